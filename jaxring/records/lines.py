"""Cuts lines of CSV into cells, and keeps the number of each row's line.

Arrow's reader takes the lines that are one whole row, which is nearly all of them. The others go
to Python's, where the damaged ones are told from rows that run over several lines.
"""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from jaxring.arrays import Column

# A quoted value, such as a remark, may run over this many lines.
_MOST_LINES = 100
_LONGEST_CELL = 128


class Cut(NamedTuple):
    """A block's rows. Lines count from 0.

    Attributes:
        lines: Those that are one whole row.
        cells: By position, their cells as an Arrow array of text, with any spaces.
        others: By first line, the other rows that are not blank. A damaged line is None.
    """

    lines: Column
    cells: dict[int, Any]
    others: dict[int, list[str] | None]


def cut(block: bytes, header: Sequence[str], separator: str, positions: Sequence[int]) -> Cut:
    """The cells in these positions."""
    ragged: list[int] = []

    def set_aside(row: Any) -> str:
        ragged.append(row.number - 1)
        return "skip"

    wanted = [str(position) for position in positions]
    table = pyarrow.csv.read_csv(
        pa.BufferReader(block),
        pyarrow.csv.ReadOptions(
            use_threads=False,
            block_size=len(block) + 1,
            column_names=[str(position) for position in range(len(header))],
        ),
        pyarrow.csv.ParseOptions(
            delimiter=separator, ignore_empty_lines=False, invalid_row_handler=set_aside
        ),
        pyarrow.csv.ConvertOptions(
            check_utf8=False,
            column_types=dict.fromkeys(wanted, pa.string()),
            include_columns=wanted,
        ),
    )
    is_whole = np.ones(block.count(b"\n"), dtype=bool)
    if len(table) + len(ragged) == len(is_whole):
        is_whole[ragged] = False
    else:
        # Some quoted value runs on, so the rows are no longer the lines.
        table, is_whole = table[:0], ~is_whole
    # A row of nothing but spaces may be a blank one.
    longest = np.max([pc.binary_length(column).to_numpy() for column in table.columns], axis=0)
    is_usual = (longest > 2) & (longest <= _LONGEST_CELL)
    is_whole[is_whole] = is_usual
    table = table if is_usual.all() else table.filter(is_usual)
    cells = {position: table[str(position)].combine_chunks() for position in positions}
    others = _other_rows(block, np.flatnonzero(~is_whole), header, separator)
    return Cut(np.flatnonzero(is_whole), cells, others)


def _other_rows(
    block: bytes, lines: Column, header: Sequence[str], separator: str
) -> dict[int, list[str] | None]:
    rows: dict[int, list[str] | None] = {}
    if not len(lines):
        return rows
    texts = block.decode().split("\n")
    for run in np.split(lines, np.flatnonzero(np.diff(lines) > 1) + 1):
        found = _rows(texts[run[0] : run[-1] + 1], header, separator)
        rows |= {int(run[number]): row for number, row in found}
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
