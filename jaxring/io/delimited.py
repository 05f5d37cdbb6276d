"""Tables in CSV and its relatives."""

import csv
import io
from collections.abc import Callable, Iterator, Sequence

from jaxring.data.table import Table
from jaxring.errors import InputError
from jaxring.io import sheet

_SEPARATORS = ",;\t| "


def parse_delimited(
    text: str, source: str, is_header: Callable[[Sequence[str]], bool], notes: list[str]
) -> Table:
    """Parse a table from its header down."""
    lines = text.split("\n")
    if not text.strip():
        raise InputError(f"{source} is empty. It needs a header that names the columns, and rows.")
    above, separator = find_header(lines, is_header)
    sheet.note_title(lines[:above], above + 1, source, notes)
    rows = _rows("\n".join(lines[above:]), separator, source, above)
    _, header = next(rows, (0, []))
    # R's write.table has no heading, not even an empty one, over its row names.
    below = cells_of("".join(lines[above + 1 : above + 2]), separator)
    if lines[above].startswith('"') and len(below) == len(header) + 1 and below[0].isdigit():
        header = ["", *header] if lines[above + 1].startswith(f'"{below[0]}"') else header
    if above and separator != " ":
        header = sheet.with_upper_heading(header, cells_of(lines[above - 1], separator))
    return sheet.table_of(header, rows, source, notes, separator)


def find_header(lines: list[str], is_header: Callable[[Sequence[str]], bool]) -> tuple[int, str]:
    """The number of lines above the header, and the separator."""
    for separators in (_SEPARATORS[:-1], " "):
        for above, line in enumerate(lines[: sheet.LINES_ABOVE_HEADER]):
            for separator in separators:
                if separator == " " and not _heads_next_line(line, lines[above + 1 : above + 2]):
                    continue
                if is_header(cells_of(line, separator)):
                    return above, separator
    # Read on regardless: the error about the missing column can then list those that are there.
    above = next((number for number, line in enumerate(lines) if line.strip()), 0)
    separator = max(_SEPARATORS[:-1], key=lines[above].count)
    # In a table of one column, a comma can only be a decimal mark.
    return above, separator if separator in lines[above] else ";"


def _heads_next_line(line: str, below: list[str]) -> bool:
    """A title is words with spaces between too, but its next line is not as long."""
    spare = len(cells_of("".join(below).strip(), " ")) - len(cells_of(line.strip(), " "))
    return spare in (0, line.startswith('"'))


def cells_of(line: str, separator: str) -> list[str]:
    """The cells of one line."""
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]
    return [cell.strip() for cell in cells] or [""]


def _rows(text: str, separator: str, source: str, above: int) -> Iterator[sheet.Row]:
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
