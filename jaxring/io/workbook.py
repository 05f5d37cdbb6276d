"""Tables in workbooks: xlsx, xls and ods."""

import io
import re
import zipfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from python_calamine import CalamineSheet, CalamineWorkbook

from jaxring.data.table import Table, canonical, text_of
from jaxring.errors import InputError, listed
from jaxring.io import sheet
from jaxring.io.failed_cells import column_number, failed_cells

_MOST_UNPACKED = 2_000_000_000
_MOST_CELLS = 200_000_000


def parse_workbook(
    raw: bytes,
    source: str,
    role: str,
    named: str | None,
    is_header: Callable[[Sequence[str]], bool],
    notes: list[str],
) -> list[Table]:
    """The sheet that the user `named`, or that is named after the role, or that has its header.

    Only records may lie on several sheets.
    """
    sheets = _sheets(raw, source)
    if b"xl/workbook.bin" in raw:
        notes.append(
            f"{source} is a binary workbook, in which a failed formula looks like an empty cell. "
            "If it has formulas, save it as xlsx."
        )
    headers = {
        name: next(
            (n for n, row in enumerate(rows[: sheet.LINES_ABOVE_HEADER]) if is_header(row)), None
        )
        for name, rows in sheets.items()
    }
    chosen = [name for name in sheets if canonical(name) == canonical(named or role)]
    if named and not chosen:
        raise InputError(
            f"{source} has no sheet {named!r} with a table in it. Name one of "
            f"{listed(map(repr, sheets), 12)}."
        )
    headed = [name for name in sheets if headers[name] is not None]
    chosen = chosen or headed or list(sheets)
    if not chosen:
        raise InputError(f"{source} is empty. Put the table in a sheet named {role!r}.")
    if len(chosen) > 1 and not (role == "records" and headed):
        raise InputError(
            f"{source} has the sheets {listed(map(repr, chosen))}. Name one, as in "
            f"'{source}#{chosen[0]}', or put the table in a sheet named {role!r}."
        )
    if len(sheets) > 1 and not named:
        others = listed(repr(name) for name in sheets if name not in chosen)
        notes.append(
            f"{source}: the {role} table was read from the sheet {listed(map(repr, chosen))}"
            + (f", not {others}." if others else ".")
        )
        if role == "recoveries" and "ringed" in map(canonical, sheets):
            notes[-1] += " For its numbers ringed, give this file as `ringed` (--ringed) too."
    places = {name: f"{source}, sheet {name!r}" if len(sheets) > 1 else source for name in chosen}
    return [_table(sheets[name], headers[name], places[name], notes) for name in chosen]


def _table(rows: list[list[str]], above: int | None, source: str, notes: list[str]) -> Table:
    above = above or next(number for number, row in enumerate(rows) if any(row))
    sheet.note_title(map("".join, rows[:above]), above + 1, source, notes)
    header = sheet.with_upper_heading(rows[above], rows[above - 1] if above else [])
    table = sheet.table_of(header, enumerate(rows[above + 1 :], above + 2), source, notes)
    return replace(table, unit="row")


def _sheets(raw: bytes, source: str) -> dict[str, list[list[str]]]:
    """The cells of each sheet that has any, from its first row and its first filled column."""
    try:
        parts = zipfile.ZipFile(io.BytesIO(raw)).infolist() if raw.startswith(b"PK") else []
        if sum(part.file_size for part in parts) > _MOST_UNPACKED:
            raise ValueError("it unpacks to more than 2 GB")
        if any(_is_vast(raw, part) for part in parts if "worksheets/" in part.filename):
            raise ValueError("a sheet has a stray cell far below and beside its table")
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        failed = failed_cells(raw)
        sheets = {
            name: _cells(
                book.get_sheet_by_name(name, load_merged_cells=False), failed.get(name, {})
            )
            for name in book.sheet_names
        }
        return {name: rows for name, rows in sheets.items() if any(map(any, rows))}
    # A fault inside the reader arrives as a panic, which is no Exception.
    except BaseException as error:
        if isinstance(error, KeyboardInterrupt | SystemExit):
            raise
        raise InputError(
            f"{source} is a workbook or zip archive that cannot be read ({error}). Unpack it, or "
            "save the table again as xlsx or CSV."
        ) from None


def _cells(sheet: CalamineSheet, failed: Mapping[tuple[int, int], str]) -> list[list[str]]:
    top, left = sheet.start or (0, 0)
    rows: list[list[str]] = [[] for _ in range(top)]
    rows += [[*map(text_of, row)] for row in sheet.to_python()]
    if failed:
        before = max(left - min(column for _, column in failed), 0)
        rows, left = [[""] * before + row for row in rows], left - before
    for (row, column), text in failed.items():
        rows += [[] for _ in range(row + 1 - len(rows))]
        rows[row] += [""] * (column - left + 1 - len(rows[row]))
        rows[row][column - left] = text
    width = max(map(len, rows), default=0)
    return [row + [""] * (width - len(row)) for row in rows]


def _is_vast(raw: bytes, part: zipfile.ZipInfo) -> bool:
    """The reader makes room for every cell up to the last one, however few are filled."""
    with zipfile.ZipFile(io.BytesIO(raw)).open(part) as file:
        last = re.search(rb'dimension ref="[A-Z0-9]+:([A-Z]+)([0-9]+)"', file.read(4096))
    if last is None:
        return False
    return column_number(last[1].decode()) * int(last[2]) > _MOST_CELLS
