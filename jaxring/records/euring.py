"""EURING's exchange codes: 2000 in fixed columns, and 2000+ and 2020 between bars.

Fields have fixed widths in all three, so a block of lines is read as arrays of bytes. The few lines
of another shape are first rewritten one by one.
"""

import re
from collections.abc import Callable
from functools import partial
from itertools import accumulate

import numpy as np
import pandas as pd

from jaxring.data.cohorts import Column
from jaxring.errors import InputError
from jaxring.records import dates
from jaxring.records.codes import Codes
from jaxring.records.events import DEAD, UNKNOWN, Claim, Events, Finding, Vocabulary, select
from jaxring.records.reasons import Reason

# The first 28 fields, which hold everything that is read.
_WIDTHS = (3, 2, 10, 1, 1, 2, 5, 5, 1, 1, 1, 1, 1, 1, 1, 1, 1, 2, 2, 1, 8, 1, 4, 4, 15, 1, 1, 2)
_FIELDS = {
    **{"scheme": 0, "ring": 2, "event": 4, "mark": 5, "species": 7, "release": 8, "sex": 13},
    **{"age": 15, "date": 20, "accuracy": 21, "place": 23, "condition": 26, "cause": 27},
}
_STARTS = (0, *accumulate(_WIDTHS))
_LENGTH, _MOST_FIELDS = 94, 64
# What shows that the columns of a short line have not slipped: two signs, and the code's version.
_SHORT = re.compile(rb".{60}[-+. ].{6}[-+. ].{11}[-01 ][2-5].{0,13}", re.DOTALL)
_DAYS_TO_EITHER_SIDE = {"1": 1, "2": 3, "3": 7, "4": 14, "5": 42, "6": 91, "7": 183}
_LEAP_YEAR = 2000
_YEARS_OUT = 3 * dates.YEAR
# The circumstances with which schemes record a ringing whose condition they leave unknown.
_AT_RINGING = ("00", "20", "27", "99", "--", "  ")
_BYTES = [chr(byte) for byte in range(256)]
_BLANKS = [int.from_bytes(mark * 7) for mark in (b".", b" ", b"-")]


class Reader:
    """Turns blocks of lines into events. Several threads may share one.

    Attributes:
        pooled: The codes of subspecies that were taken as their species.
    """

    def __init__(self, codes: Codes, vocabulary: Vocabulary, subspecies: bool) -> None:
        self._codes, self._vocabulary, self._subspecies = codes, vocabulary, subspecies
        # For each block, by scheme: records marked as already ringed, less dead ones marked as new.
        self._evidence: list[Column] = []
        self.pooled: set[str] = set()
        self._species: dict[str, str] = {}
        for name in vocabulary.extra.values():
            if name != "place":
                raise InputError(
                    f"EURING records cannot be grouped by {name!r}. Use scheme, place or mark."
                )
        self._choices = {
            name: codes.choices(name, _BYTES) for name in ("event", "release", "age", "condition")
        }
        self._labels = {
            name: vocabulary[name].numbers(codes.labels(name, _BYTES)) for name in ("sex", "mark")
        }
        vague = _DAYS_TO_EITHER_SIDE | dict.fromkeys("89", _YEARS_OUT)
        self._vague = np.array([vague.get(own, 0) for own in _BYTES], dtype=np.int16)
        # Real files write 8 August as "8 8 ".
        self._number = np.full(1 << 16, -1, dtype=np.int32)
        for value in range(100):
            for text in (f"{value:02}", f"{value:<2}", f"{value:>2}"):
                self._number[int.from_bytes(text.encode())] = value
        self._number[int.from_bytes(b"--")] = 0
        # By month and day, where 0 is unknown. The last row and column, at -1, are no date.
        spans = [
            [dates.from_parts(f"{_LEAP_YEAR}|{month}|{day}") for day in range(32)]
            for month in range(13)
        ]
        self._spans = np.zeros((2, 101, 101), dtype=np.int32)
        self._spans[:, :13, :32] = np.transpose(spans)[::2].swapaxes(1, 2)

    def read(self, first_place: int, block: bytes) -> Events:
        """The events of the lines that are not blank."""
        ends = np.flatnonzero(np.frombuffer(block, np.uint8) == ord("\n"))
        starts = np.concatenate([[0], ends[:-1] + 1])
        barred = block.count(b"|", 0, 2000) > 20
        block += b" " * 2 * _LENGTH
        regular = _is_regular(block, starts, ends - starts, barred)
        events = self._events(block, starts[regular], barred)
        events["place"] = first_place + np.flatnonzero(regular)
        odd = {row: block[starts[row] : ends[row]] for row in np.flatnonzero(~regular).tolist()}
        mended = {row: _mended(line) for row, line in odd.items() if line.strip(b' \t|"')}
        if not mended:
            return events
        lines = b"".join((line or b"").ljust(_LENGTH) for line in mended.values())
        others = self._events(lines, _LENGTH * np.arange(len(mended)), barred=False)
        others["place"] = first_place + np.array(list(mended))
        others["fault"][[line is None for line in mended.values()]] = Reason.DAMAGED_LINE
        both = {name: np.concatenate([own, others[name]]) for name, own in events.items()}
        return select(both, np.argsort(both["place"], kind="stable"))

    def trusted_schemes(self) -> Column:
        """The numbers of the schemes that mark only ringings as first fitted."""
        total = np.zeros(len(self._vocabulary["scheme"].texts))
        for own in self._evidence:
            total[: len(own)] += own
        return np.flatnonzero(total > 0)

    def _events(self, block: bytes, starts: Column, barred: bool) -> Events:
        field = partial(_field, block, starts, barred)
        small = {name: field(name, 1) for name in ("accuracy", *self._choices, *self._labels)}
        events = {name: table[small[name]] for name, table in self._labels.items()}
        chosen = {name: table[small[name]] for name, table in self._choices.items()}

        def by_text(name: str) -> tuple[Column, list[str]]:
            rows, distinct = pd.factorize(field(name))
            width = _WIDTHS[_FIELDS[name]]
            return rows, [own.to_bytes(width).decode("latin-1") for own in distinct.tolist()]

        def label(column: str, name: str, meaning: Callable[[str], str] = str) -> None:
            rows, texts = by_text(name)
            events[column] = self._vocabulary[column].numbers(map(meaning, texts))[rows]

        label("scheme", "scheme")
        label("species", "species", self.species_of)
        for column in self._vocabulary.extra:
            label(column, "place")
        rows, causes = by_text("cause")
        events["cause"] = self._vocabulary["cause"].numbers(self._codes.labels("cause", causes))[
            rows
        ]
        events["finding"] = self._codes.findings(causes)[rows]
        refitted = (small["event"] == ord("5")) | (small["event"] == ord("7"))
        events["finding"][refitted & (events["finding"] == Finding.OTHER)] = Finding.NEW_RING

        condition, first_fitted = chosen["condition"], chosen["event"] == 0
        later = (small["event"] >= ord("4")) & (small["event"] <= ord("7"))
        self._evidence.append(
            np.bincount(events["scheme"], 1.0 * later - (first_fitted & (condition == DEAD)))
        )
        found = (condition == UNKNOWN) & ~np.isin(causes, _AT_RINGING)[rows]
        ringing = first_fitted & (condition != DEAD) & ~found
        day, vague = self._days(field("date", 8))
        vague = np.maximum(vague, self._vague[small["accuracy"]])
        head, tail = field("ring", 5), field("ring", 5, skip=5)
        fault = np.where(day > 0, _ring_faults(head, tail), np.int8(Reason.BAD_DATE))
        return events | {
            "ring_head": field("scheme") << 40 | head,
            "ring_tail": tail << 24 | 0x202020,
            "day": day,
            "before": vague,
            "after": vague,
            "claim": np.where(ringing, np.int8(Claim.YES), np.int8(Claim.NO)),
            "condition": condition,
            "age": chosen["age"],
            "fault": fault,
            "unfit": chosen["release"] * np.int8(Reason.UNUSUAL_RELEASE),
            "birds": np.ones(len(starts), dtype=np.int32),
        }

    def _days(self, date: Column) -> tuple[Column, Column]:
        """Each date's day, or 0, and how vague an unknown day or month makes it."""
        year_in_century, century, month, day = self._number[date.view(np.uint16).reshape(-1, 4).T]
        year, (own, vague) = 100 * century + year_in_century, self._spans[:, month, day]
        leap_days = np.flatnonzero((day == 29) & (month == 2))
        own[leap_days[(year[leap_days] % 4 > 0) | (year[leap_days] == 1900)]] = 0
        sound = (
            (own > 0)
            & (year_in_century >= 0)
            & (date & 0xFF != ord("-"))
            & (year >= dates.FIRST_YEAR)
        )
        return (own + (year - _LEAP_YEAR) * dates.YEAR) * sound, vague.astype(np.int16)

    def species_of(self, code: str) -> str:
        """The label of a species' code."""
        if code not in self._species:
            species = code.strip().zfill(5)
            (label,) = self._codes.labels("species", [species])
            if not self._codes.is_own("species", species):
                if not re.fullmatch("[0-9]{5}", species):
                    label = "unknown"
                # A last digit of 9 marks a bird that could be one of several species.
                elif species[-1] in "12345678" and not self._subspecies:
                    self.pooled.add(species)
                    (label,) = self._codes.labels("species", [species[:-1] + "0"])
            self._species[code] = label
        return self._species[code]


def _field(
    block: bytes, starts: Column, barred: bool, name: str, width: int = 0, skip: int = 0
) -> Column:
    """Up to eight bytes of a field in every line, as a number."""
    number = _FIELDS[name]
    offset, width = _STARTS[number] + barred * number + skip, width or _WIDTHS[number]
    if width == 1:
        return np.frombuffer(block, np.uint8, offset=offset).take(starts)
    words = np.ndarray(len(block) - offset - 7, ">u8", block, offset, (1,))
    return np.asarray(words[starts].astype(np.uint64) >> (64 - 8 * width))


def _is_regular(block: bytes, starts: Column, lengths: Column, barred: bool) -> Column:
    """The lines whose fields stand where they should."""
    data = np.frombuffer(block, np.uint8)
    if not barred:
        return np.asarray((lengths == _LENGTH) & (data[starts + _WIDTHS[0]] != ord("|")))
    # A line much longer than the others may be two that have run together.
    regular = (lengths > _STARTS[-1] + len(_WIDTHS)) & (lengths < np.median(lengths) + _LENGTH)
    for number in _FIELDS.values():
        regular &= data[_STARTS[number + 1] + number :].take(starts) == ord("|")
    return np.asarray(regular)


def _mended(line: bytes) -> bytes | None:
    """A line in the fixed columns, or None if its fields cannot be told."""
    line = line.decode().encode("latin-1", "replace").strip()
    fields = line.split(b"|")
    if len(fields) == 1:
        return line if len(line) == _LENGTH or _SHORT.fullmatch(line) else None
    if not len(_WIDTHS) <= len(fields) <= _MOST_FIELDS + 1:
        return None
    padded = []
    for number, (own, width) in enumerate(zip(fields, _WIDTHS, strict=False)):
        own = own.strip(b' "')
        if number not in _FIELDS.values():
            own = b""
        elif number == _FIELDS["ring"]:
            series = own.rstrip(b"0123456789")
            own = series + own[len(series) :].rjust(width - len(series), b".")
        elif own.isdigit() and (number != _FIELDS["date"] or len(own) == 7):
            # A spreadsheet drops leading zeros.
            own = own.zfill(width)
        if len(own) > width:
            return None
        padded.append(own.ljust(width))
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
