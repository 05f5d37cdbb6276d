"""From rows of cells to a table: the header, the title above it and the cells beside it."""

import re
from collections.abc import Iterable, Sequence
from itertools import pairwise, zip_longest

import pandas as pd

from jaxring.data.table import Table, canonical
from jaxring.data.triangle import heading_number, names_ring_year
from jaxring.errors import InputError

LINES_ABOVE_HEADER = 30
# A row's line number, and its cells without the spaces around them.
Row = tuple[int, list[str]]


def is_header(cells: Sequence[str], keys: Sequence[str], triangles: bool) -> bool:
    """Whether a row names one of the `keys`, or the successive years of a triangle."""
    # A table of histories may have no other column.
    named = set(keys) & set(map(canonical, cells))
    if named and (len(cells) > 1 or named & {"ch", "history"}):
        return True
    numbers = [heading_number(cell) for cell in cells]
    years = [number for number in numbers if number is not None]
    successive = len(years) > 1 and all((b - a) % 100 == 1 for a, b in pairwise(years))
    return triangles and successive and numbers[0] is None


def with_upper_heading(header: list[str], upper: Sequence[str]) -> list[str]:
    """Fill a triangle's header from the row above, where headings span both rows."""
    years = [place for place, cell in enumerate(header) if heading_number(cell) is not None]
    if len(years) < 2 or sum(map(bool, upper)) < 2:
        return header
    return [
        f"{above} {heading}".strip() if not heading or header.count(heading) > 1 else heading
        for heading, above in zip_longest(header, upper, fillvalue="")
    ]


def table_of(
    header: list[str],
    rows: Iterable[Row],
    source: str,
    notes: list[str],
    separator: str | None = None,
) -> Table:
    """The rows under a header. Without a separator they come from a workbook."""
    triangle = sum(heading_number(name) is not None for name in header) > 1
    if triangle and not header[0] and not any(map(names_ring_year, header)):
        header = ["ring_year", *header[1:]]
    named = [position for position, name in enumerate(header) if name]
    numbers, kept, row_names = [], [], False
    for number, row in rows:
        if row == header or not any(row):
            continue
        # R and pandas write their row labels under an empty first heading.
        row_names |= bool(row[0]) and 0 not in named
        stray = [
            cell for position, cell in enumerate(row) if cell and position and position not in named
        ]
        if triangle and separator != " ":
            row = row + [""] * (len(header) - len(row))
        if stray or len(row) <= max(named, default=0):
            raise InputError(f"{source}, line {number}: {_misfit(stray, row, named, separator)}")
        numbers.append(number)
        kept.append([row[position] for position in named])
    if row_names:
        notes.append(f"{source}: the first column has no heading, and was not read.")
    cells = pd.DataFrame(
        kept, index=numbers, columns=[header[position] for position in named], dtype=object
    )
    return Table(source, cells, decimal_comma=separator not in (",", None))


def note_title(above: Iterable[str], line: int, source: str, notes: list[str]) -> None:
    """Say so if there is text above the header."""
    if any(re.search(r"\w", text) and not text.lower().startswith("sep=") for text in above):
        notes.append(f"{source}: the header is in line {line}; the text above it was not read.")


def _misfit(stray: list[str], row: list[str], named: list[int], separator: str | None) -> str:
    fault = f"there are {len(row)} values for {max(named, default=0) + 1} headings"
    if stray:
        fault = f"{stray[0][:40]!r} stands under no heading"
    if separator is None:
        return f"{fault}. Give its column a heading, or remove it."
    return (
        f"{fault}. Give every row one value for each heading, put quotes around a value that "
        f"holds {separator!r}, and remove notes."
    )
