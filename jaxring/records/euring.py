"""EURING's exchange codes: 2000 in fixed columns, and 2000+ and 2020 between bars.

Fields have fixed widths in all three, so a block of lines is read as arrays of bytes. The few lines
of another shape are first rewritten one by one.
"""

import re
from functools import partial
from itertools import accumulate

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from jaxring.arrays import Column
from jaxring.errors import InputError, listed
from jaxring.records import dates
from jaxring.records.codes import Codes
from jaxring.records.events import STATE, STATION, Events, Vocabulary, select
from jaxring.records.meanings import Meanings, Role
from jaxring.records.options import Options
from jaxring.records.reasons import Reason

# The first 28 fields, which hold everything that is read.
_WIDTHS = (3, 2, 10, 1, 1, 2, 5, 5, 1, 1, 1, 1, 1, 1, 1, 1, 1, 2, 2, 1, 8, 1, 4, 4, 15, 1, 1, 2)
_FIELDS = {
    "scheme": 0,
    "ring": 2,
    "event": 4,
    "mark": 5,
    "species_mentioned": 6,
    "species": 7,
    "release": 8,
    "sex_mentioned": 12,
    "sex": 13,
    "age_mentioned": 14,
    "age": 15,
    "date": 20,
    "accuracy": 21,
    "place": 23,
    "condition": 26,
    "cause": 27,
}
_ONE_BYTE = (
    *("event", "mark", "release", "accuracy", "condition"),
    *("sex", "sex_mentioned", "age", "age_mentioned"),
)
# The measurements of the codes between bars, by their places among the fields.
_MEASURES = {"wing": 33, "mass": 36, "bill": 40, "head": 42, "tarsus": 43, "tail": 45, "fat": 47}
_STARTS = (0, *accumulate(_WIDTHS))
_LENGTH, _MOST_FIELDS = 94, 64
# Those fields with their bars, and room to take the last as eight bytes.
_BEGINNING = _STARTS[-1] + len(_WIDTHS) + 8
# What shows that the columns of a short line have not slipped: two signs, and the code's version.
_SHORT = re.compile(rb".{60}[-+. ].{6}[-+. ].{11}[-01 ][0-6].{0,13}", re.DOTALL)
_LEAP_YEAR = 2000
_BYTES = [chr(byte) for byte in range(256)]
_BLANKS = [int.from_bytes(mark * 7) for mark in (b".", b" ", b"-")]
# Its fields have no headings, and these are the only ones that `columns` can choose between.
CHOICES = {name: (f"{name}_mentioned", f"{name}_concluded") for name in ("species", "sex", "age")}


class Reader:
    """Turns blocks of lines into events. Several threads may share one."""

    def __init__(self, meanings: Meanings, vocabulary: Vocabulary, options: Options) -> None:
        self._meanings, self._vocabulary = meanings, vocabulary
        self._codes = Codes("euring", options.codes)
        for name in vocabulary.extra.values():
            if name != "place":
                raise InputError(
                    f"EURING records cannot be grouped by {name!r}. Use scheme, place or mark."
                )
        if set(vocabulary.state.values()) - {"place"}:
            raise InputError(
                "In EURING records, only the place can be a state. Give --state place."
            )
        for name in vocabulary.measures.values():
            if name not in _MEASURES:
                raise InputError(
                    f"EURING records have no measurement {name!r}. Use one of "
                    f"{listed(_MEASURES, 10)}."
                )
        self._by_place = [*vocabulary.extra, *({STATION, STATE} & set(vocabulary))]
        # The field of the line from which each field of the events is read.
        self._source = {name: name for name in _FIELDS} | dict.fromkeys(self._by_place, "place")
        for name, (heading, *_) in options.columns.items():
            if heading not in CHOICES.get(name, ()):
                known = [f"{field}={choice}" for field, both in CHOICES.items() for choice in both]
                raise InputError(
                    f"EURING records have no header, and so no column {heading!r}. Leave --column "
                    f"out, or give one of {listed(known)}."
                )
            chosen = heading.removesuffix("_concluded")
            self._source |= {name: chosen, f"{name}_mentioned": chosen}
        self._by_byte = {name: meanings.of(name, _BYTES, self._codes) for name in _ONE_BYTE}
        # Real files write 8 August as "8 8 ".
        self._number = np.full(1 << 16, -1, dtype=np.int32)
        for value in range(100):
            for text in (f"{value:02}", f"{value:<2}", f"{value:>2}"):
                self._number[int.from_bytes(text.encode())] = value
        self._number[int.from_bytes(b"--")] = 0
        # By month and day, where 0 is unknown. The last row and column, at -1, are no date.
        self._day = np.zeros((101, 101), dtype=np.int32)
        self._width = np.zeros((101, 101), dtype=np.int16)
        for month in range(13):
            for day in range(32):
                span = dates.from_parts(f"{_LEAP_YEAR}|{month}|{day}")
                self._day[month, day], self._width[month, day] = span.day, span.after

    def read(self, first_place: int, block: bytes) -> Events:
        """The events of the lines that are not blank."""
        events = self._of_lines(first_place, block)
        if self._vocabulary.measures:
            lines = block.split(b"\n")
            fields = [lines[row].split(b"|") for row in (events["place"] - first_place).tolist()]
            for column, name in self._vocabulary.measures.items():
                cells = [b"".join(each[_MEASURES[name] : _MEASURES[name] + 1]) for each in fields]
                texts = [cell.decode("latin-1").strip(' "\r-') for cell in cells]
                events[column] = self._vocabulary[column].numbers(texts)
        return events

    def _of_lines(self, first_place: int, block: bytes) -> Events:
        ends = np.flatnonzero(np.frombuffer(block, np.uint8) == ord("\n"))
        starts = np.concatenate([[0], ends[:-1] + 1])
        barred = block.count(b"|", 0, 2000) > 20
        regular = _has_usual_length(ends - starts, barred)
        lines = _beginnings(block, starts[regular])
        in_place = _has_fields_in_place(lines, barred)
        regular[regular.copy()] = in_place
        events = self._events(lines if in_place.all() else lines[in_place], barred)
        events["place"] = first_place + np.flatnonzero(regular)
        odd = {row: block[starts[row] : ends[row]] for row in np.flatnonzero(~regular).tolist()}
        mended = {row: _mended(line) for row, line in odd.items() if line.strip(b' \t|"')}
        if not mended:
            return events
        block = b"".join((line or b"").ljust(_LENGTH) for line in mended.values())
        others = self._events(_beginnings(block, _LENGTH * np.arange(len(mended))), barred=False)
        others["place"] = first_place + np.array(list(mended))
        others["fault"][[line is None for line in mended.values()]] = Reason.DAMAGED_LINE
        both = {name: np.concatenate([column, others[name]]) for name, column in events.items()}
        return select(both, np.argsort(both["place"], kind="stable"))

    def _events(self, lines: Column, barred: bool) -> Events:
        field = partial(_field, lines, barred)
        told: dict[str, Column] = {}
        for name, tables in self._by_byte.items():
            byte = field(self._source[name], 1)
            told |= {what: table.take(byte) for what, table in tables.items()}
        for name in ("scheme", "species", "cause", *self._by_place):
            told |= self._interpret(name, field(self._source[name]))
        mentioned = field(self._source["species_mentioned"])
        if np.any(mentioned != field(self._source["species"])):
            told |= self._interpret("species_mentioned", mentioned)

        day, width = self._days(field("date", 8))
        head, tail = field("ring", 5), field("ring", 5, skip=5)
        told |= {
            "place": np.zeros(len(lines), dtype=np.int64),
            "ring_head": field("scheme") << 40 | head,
            "ring_tail": tail << 24 | 0x202020,
            "day": day,
            "before": width,
            "after": width,
            "vague": width > dates.SHARP,
            "fault": _ring_faults(head, tail),
        }
        return self._meanings.events(told, Role.EITHER)

    def _interpret(self, name: str, cells: Column) -> dict[str, Column]:
        """What a field of several bytes tells. Each distinct cell is interpreted once."""
        rows, distinct = pd.factorize(cells)
        width = _WIDTHS[_FIELDS[self._source[name]]]
        texts = [cell.to_bytes(width).decode("latin-1") for cell in distinct.tolist()]
        tables = self._meanings.of(name, texts, self._codes)
        return {what: table[rows] for what, table in tables.items()}

    def _days(self, date: Column) -> tuple[Column, Column]:
        """Each date's day, or 0, and how far off an unknown day or month may make it."""
        year_in_century, century, month, day = self._number[date.view(np.uint16).reshape(-1, 4).T]
        year, in_leap_year = 100 * century + year_in_century, self._day[month, day]
        leap_days = np.flatnonzero((day == 29) & (month == 2))
        in_leap_year[leap_days[(year[leap_days] % 4 > 0) | (year[leap_days] == 1900)]] = 0
        sound = (
            (in_leap_year > 0)
            & (year_in_century >= 0)
            & (date & 0xFF != ord("-"))
            & (year >= dates.FIRST_YEAR)
        )
        return (in_leap_year + (year - _LEAP_YEAR) * dates.YEAR) * sound, self._width[month, day]


def _beginnings(block: bytes, starts: Column) -> Column:
    """(lines, bytes): as much from the start of each line as holds every field that is read."""
    data = np.frombuffer(block + b" " * _BEGINNING, np.uint8)
    return np.asarray(sliding_window_view(data, _BEGINNING)[starts])


def _field(lines: Column, barred: bool, name: str, width: int = 0, skip: int = 0) -> Column:
    """Up to eight bytes of a field in every line, as a number."""
    number = _FIELDS[name]
    offset, width = _STARTS[number] + barred * number + skip, width or _WIDTHS[number]
    if width == 1:
        return lines[:, offset]
    words = lines[:, offset : offset + 8].view(">u8")[:, 0]
    return np.asarray(words.astype(np.uint64) >> (64 - 8 * width))


def _has_usual_length(lengths: Column, barred: bool) -> Column:
    if not barred:
        return np.asarray(lengths == _LENGTH)
    # A line much longer than the others may be two that have run together.
    is_long_enough = lengths > _STARTS[-1] + len(_WIDTHS)
    return np.asarray(is_long_enough & (lengths < np.median(lengths) + _LENGTH))


def _has_fields_in_place(lines: Column, barred: bool) -> Column:
    if not barred:
        return np.asarray(lines[:, _WIDTHS[0]] != ord("|"))
    in_place = np.ones(len(lines), dtype=bool)
    for number in _FIELDS.values():
        in_place &= lines[:, _STARTS[number + 1] + number] == ord("|")
    return in_place


def _mended(line: bytes) -> bytes | None:
    """A line in the fixed columns, or None if its fields cannot be told."""
    line = line.decode().encode("latin-1", "replace").strip()
    fields = line.split(b"|")
    if len(fields) == 1:
        return line if len(line) == _LENGTH or _SHORT.fullmatch(line) else None
    if not len(_WIDTHS) <= len(fields) <= _MOST_FIELDS + 1:
        return None
    padded = []
    for number, (cell, width) in enumerate(zip(fields, _WIDTHS, strict=False)):
        cell = cell.strip(b' "')
        if number not in _FIELDS.values():
            cell = b""
        elif number == _FIELDS["ring"]:
            series = cell.rstrip(b"0123456789")
            cell = series + cell[len(series) :].rjust(width - len(series), b".")
        elif cell.isdigit() and (number != _FIELDS["date"] or len(cell) == 7):
            # A spreadsheet drops leading zeros.
            cell = cell.zfill(width)
        if len(cell) > width:
            return None
        padded.append(cell.ljust(width))
    return b"".join(padded)


def _ring_faults(head: Column, tail: Column) -> Column:
    """From the two halves of each ring."""
    faults = np.zeros(len(head), dtype=np.int8)
    first, last = head << 24 | tail >> 16, (head & 0xFFFF) << 40 | tail
    test = (tail == int.from_bytes(b"00000")) & np.isin(
        head, [int.from_bytes(mark * 5) for mark in (b"0", b".")]
    )
    for words, shifts in ((first, (32, 24, 16, 8, 0)), (last, (8, 0))):
        for shift in shifts:
            test |= (words >> shift).astype(np.uint32) == int.from_bytes(b"TEST")
    faults[test] = Reason.TEST_RING
    for blank in _BLANKS:
        faults[last == blank] = Reason.NO_RING
    return faults
