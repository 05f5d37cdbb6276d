"""Tidy tables in CSV and its relatives."""

import csv
import io
from collections.abc import Iterator, Sequence

import pandas as pd

from jaxring.data.table import Table, canonical
from jaxring.errors import InputError

_SEPARATORS = ",;\t| "
_LINES_ABOVE_HEADER = 30


def parse_delimited(text: str, source: str, keys: Sequence[str], notes: list[str]) -> Table:
    """Parse a table whose header is the first line with one of the `keys`, if any has one."""
    lines = text.split("\n")
    if not text.strip():
        raise InputError(f"{source} is empty. It needs a header that names the columns, and rows.")
    above, separator = _find_header(lines, keys)
    if any(
        line.strip(_SEPARATORS) and not line.lower().startswith("sep=") for line in lines[:above]
    ):
        notes.append(
            f"{source}: the header is in line {above + 1}; the text above it was not read."
        )

    records = _records("\n".join(lines[above:]), separator, source, above)
    _, header = next(records, (0, []))
    named = [position for position, name in enumerate(header) if name]
    numbers, rows = [], []
    for number, row in records:
        if row == header:
            continue
        # R and pandas write their row labels under an empty first heading.
        stray = [
            cell for position, cell in enumerate(row) if cell and position and position not in named
        ]
        if stray or len(row) <= max(named):
            fault = (
                f"{stray[0][:40]!r} stands under no heading"
                if stray
                else f"there are {len(row)} values for {max(named) + 1} headings"
            )
            raise InputError(
                f"{source}, line {number}: {fault}. Give every row one value for each heading, "
                f"put quotes around a value that holds {separator!r}, and remove notes."
            )
        numbers.append(number)
        rows.append([row[position] for position in named])
    if header and not header[0] and rows:
        notes.append(f"{source}: the first column has no heading, and was not read.")
    cells = pd.DataFrame(
        rows, index=numbers, columns=[header[position] for position in named], dtype=object
    )
    return Table(source, cells, decimal_comma=separator != ",")


def _find_header(lines: list[str], keys: Sequence[str]) -> tuple[int, str]:
    """The number of lines above the header, and the separator."""
    for above, line in enumerate(lines[:_LINES_ABOVE_HEADER]):
        for separator in _SEPARATORS:
            names = [canonical(name.strip().strip('"')) for name in line.split(separator)]
            # A title is words with spaces between too, but its next line is not as long.
            if separator == " " and len(line.split()) != len(
                "".join(lines[above + 1 : above + 2]).split()
            ):
                continue
            if set(keys) & set(names) and len(names) > 1:
                return above, separator
    # Read on regardless: the error about the missing column can then list those that are there.
    above = next(number for number, line in enumerate(lines) if line.strip())
    separator = max(_SEPARATORS[:-1], key=lines[above].count)
    # In a table of one column, a comma can only be a decimal mark.
    return above, separator if separator in lines[above] else ";"


def _records(text: str, separator: str, source: str, above: int) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not empty, with the number of its first line."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    number = above + 1
    try:
        for row in reader:
            if any("\n" in cell and separator in cell for cell in row):
                raise csv.Error("a quotation mark is not closed")
            cells = [cell.strip() for cell in row]
            if any(cells):
                yield number, cells
            number = above + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{source}, line {number}: {error}. Check its quotation marks.") from None
