"""Cuts lines of CSV into cells.

Nearly all lines are one whole row, and a block of those is cut as arrays of bytes. The few others
go through Python's own reader, which tells the damaged ones from rows that run over several lines.
"""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from jaxring.arrays import Column

# A quoted value, such as a remark, may run over this many lines.
_MOST_LINES = 100
_LONGEST_CELL = 128
_QUOTE, _LINE_FEED = b'"\n'
# The first 0 to 8 bytes of a word.
_MASKS = np.array([(1 << 8 * size) - 1 for size in range(9)], dtype="<u8")


class Cut(NamedTuple):
    """A block's rows. Lines count from 0.

    Attributes:
        lines: Those that are one whole row.
        cells: By position, their cells as bytes, with any spaces and quotation marks.
        others: By first line, the other rows that are not blank. A damaged line is None.
    """

    lines: Column
    cells: dict[int, Column]
    others: dict[int, list[str] | None]


def cut(block: bytes, header: Sequence[str], separator: str, positions: Iterable[int]) -> Cut:
    """The cells in these positions."""
    data = np.frombuffer(block, np.uint8)
    is_end = data == _LINE_FEED
    line_ends = np.flatnonzero(is_end)
    is_end |= data == ord(separator)
    whole = np.ones(len(line_ends), dtype=bool)
    if b'"' in block:
        quoted, whole = _quoted_bytes(data, line_ends)
        is_end &= ~quoted
    cell_ends = np.flatnonzero(is_end)
    last_cell = np.searchsorted(cell_ends, line_ends)
    whole &= np.diff(last_cell, prepend=-1) == len(header)

    lines, bounds = np.flatnonzero(whole), np.concatenate([[-1], cell_ends])
    first_cell = last_cell[lines] - len(header) + 1
    starts = {position: bounds[first_cell + position] + 1 for position in positions}
    lengths = {
        position: cell_ends[first_cell + position] - start for position, start in starts.items()
    }
    # A row of nothing but "" may be a blank one.
    longest = np.max([*lengths.values()], axis=0)
    usual = (longest > 2) & (longest <= _LONGEST_CELL)
    whole[lines[~usual]] = False
    padded = block + bytes(_LONGEST_CELL + 8)
    cells = {
        position: as_bytes(padded, start[usual], lengths[position][usual])
        for position, start in starts.items()
    }
    others = _other_rows(block, line_ends, np.flatnonzero(~whole), header, separator)
    return Cut(lines[usual], cells, others)


def as_bytes(padded: bytes, starts: Column, lengths: Column) -> Column:
    """Stretches of a block, as an array whose width is a whole number of 8-byte words."""
    words = np.ndarray(len(padded) - 7, "<u8", padded, 0, (1,))
    count = max(-(-int(lengths.max(initial=0)) // 8), 1)
    cells = np.empty((len(starts), count), dtype="<u8")
    for number in range(count):
        cells[:, number] = words[starts + 8 * number] & _MASKS[np.clip(lengths - 8 * number, 0, 8)]
    return cells.view(f"S{8 * count}").ravel()


def _quoted_bytes(data: Column, line_ends: Column) -> tuple[Column, Column]:
    """The bytes between quotation marks, and the lines that no open quotation mark touches."""
    is_quote = data == _QUOTE
    quoted = np.logical_xor.accumulate(is_quote)
    odd = np.flatnonzero(np.diff(quoted[line_ends], prepend=False))
    closed = np.ones(len(line_ends), dtype=bool)
    if len(odd):
        closed[odd] = False
        for first, last in zip(odd[:-1].tolist(), odd[1:].tolist(), strict=True):
            if last - first < _MOST_LINES:
                closed[first:last] = False
        is_quote[line_ends[odd]] = True
        quoted = np.logical_xor.accumulate(is_quote)
    return quoted, closed


def _other_rows(
    block: bytes, line_ends: Column, lines: Column, header: Sequence[str], separator: str
) -> dict[int, list[str] | None]:
    rows: dict[int, list[str] | None] = {}
    for run in np.split(lines, np.flatnonzero(np.diff(lines) > 1) + 1):
        if len(run):
            start = line_ends[run[0] - 1] + 1 if run[0] else 0
            texts = block[start : line_ends[run[-1]]].decode().split("\n")
            rows |= {int(run[number]): row for number, row in _rows(texts, header, separator)}
    return rows


def between_rows(blocks: Iterable[tuple[int, bytes]]) -> Iterator[tuple[int, bytes]]:
    """The same lines, in blocks that do not end inside a quoted value."""
    rest, start = b"", 0
    for first, block in blocks:
        start, block = first - rest.count(b"\n"), rest + block
        end = len(block)
        if block.count(b'"') % 2:
            last_lines = block.rsplit(b"\n", _MOST_LINES)[-_MOST_LINES:]
            odd = [number for number, line in enumerate(last_lines) if line.count(b'"') % 2]
            end -= len(b"\n".join(last_lines[odd[-1] :])) if odd else 0
        if end:
            yield start, block[:end]
        rest, start = block[end:], start + block.count(b"\n", 0, end) if end < len(block) else 0
    if rest:
        yield start, rest


def _rows(
    lines: list[str], header: Sequence[str], separator: str
) -> Iterator[tuple[int, list[str] | None]]:
    """Each row that is not blank, with its first line from 0. A damaged line is None."""
    width, number = len(header), 0
    named = max(position for position, name in enumerate(header, 1) if name)
    while number < len(lines):
        row, used = lines[number].split(separator), 1
        if '"' in lines[number]:
            row, used = _quoted(lines[number : number + _MOST_LINES], separator)
        # A stray quotation mark swallows the rows that follow it, which have their years.
        swallowed = any(
            line.count(separator) >= named - 1 and re.search(r"\d{4}", line)
            for line in lines[number + 1 : number + used]
        ) and any("\n" in cell and cell.count(separator) >= named - 1 for cell in row)
        if not "".join(row).strip():
            pass
        elif len(row) < named or "".join(row[width:]).strip() or swallowed:
            yield number, None
            used = 1
        else:
            yield number, (row + [""] * width)[:width]
        number += used


def _quoted(lines: list[str], separator: str) -> tuple[list[str], int]:
    """The row that starts in the first line, and the lines that it takes."""
    # Only a row that is quoted strictly by the rules is trusted to run on.
    for ahead, strict in ((lines, True), (lines[: 1 - lines[0].count('"') % 2], False)):
        reader = csv.reader(
            (f"{line}\n" for line in ahead),
            delimiter=separator,
            skipinitialspace=True,
            strict=strict,
        )
        with suppress(csv.Error, StopIteration):
            return next(reader), reader.line_num
    return ["?"], 1
