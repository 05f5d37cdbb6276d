"""Loads the needed columns of a table of records into DuckDB, as text with each row's line."""

import csv
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import duckdb
import pandas as pd

from jaxring.errors import InputError
from jaxring.io import parquet, sql

# A quoted value, such as a remark, may run over this many lines.
_MOST_LINES = 100
_SPACES = " \t\u00a0"


class Cells:
    """A table with the columns line and damaged, and a column of text for each field."""

    def __init__(
        self, database: duckdb.DuckDBPyConnection, table: str, positions: Mapping[str, int]
    ) -> None:
        self._database, self._table, self._positions = database, table, positions
        columns = ", ".join(f'"{field}" varchar' for field in positions)
        database.execute(f"create table {table} (line bigint, damaged bool, {columns})")

    def add_frame(self, frame: pd.DataFrame, lines: Iterable[int], source: str) -> None:
        """Rows that pandas holds."""
        own = {
            f"c{position}": frame.iloc[:, position].astype("string").to_numpy(object, na_value=None)
            for position in self._positions.values()
        }
        self._database.register("frame", pd.DataFrame(own | {"line": list(lines)}))
        try:
            self._insert("frame")
        except (duckdb.InvalidInputException, UnicodeError) as error:
            raise InputError(f"{source} holds text that is not valid ({error}). Mend it.") from None
        finally:
            self._database.unregister("frame")

    def add_parquet(self, file: Path, width: int, source: str) -> None:
        """Rows numbered from 1."""
        names = ", ".join(f"c{position}" for position in range(width))
        try:
            self._insert(
                f"(select *, row_number() over () as line from read_parquet({sql.path(file)}) "
                f"as own({names}))"
            )
        except (duckdb.InvalidInputException, duckdb.ConversionException, UnicodeError):
            raise parquet.unreadable(source) from None

    def add_text(
        self, blocks: Iterable[tuple[int, bytes]], header: Sequence[str], separator: str, copy: Path
    ) -> None:
        """Lines of CSV. DuckDB parses a block in which every line is one whole row."""
        names = [f"c{position}" for position in range(len(header))]
        types = ", ".join(f"{name}: 'varchar'" for name in names)
        for first, block in _between_rows(blocks):
            copy.write_bytes(block)
            try:
                self._database.execute(
                    f"""create or replace temp table block as
                    select {first - 1} + row_number() over () as line,
                        coalesce({", ".join(names)}) is null as blank,
                        {", ".join({f"c{own}" for own in self._positions.values()})}
                    from read_csv({sql.path(copy)}, columns = {{{types}}}, header = false,
                        delim = {sql.text(separator)}, quote = '"', escape = '"',
                        auto_detect = false, strict_mode = true, compression = 'none')"""
                )
                whole = self._database.table("block").shape[0] == block.count(b"\n")
            except (duckdb.InvalidInputException, duckdb.NotImplementedException, UnicodeError):
                whole = False
            if whole:
                self._insert("block where not blank")
            else:
                self._add_one_by_one(first, block, header, separator)

    def _add_one_by_one(
        self, first: int, block: bytes, header: Sequence[str], separator: str
    ) -> None:
        rows = dict(_rows(block.decode().split("\n")[:-1], header, separator))
        damaged = [first + number for number, row in rows.items() if row is None]
        sound = {first + number: row for number, row in rows.items() if row is not None}
        self.add_frame(pd.DataFrame(sound.values(), columns=range(len(header))), sound, "")
        self._database.execute(
            f"insert into {self._table} (line, damaged) select unnest(?::bigint[]), true", [damaged]
        )

    def _insert(self, rows: str) -> None:
        columns = ", ".join(_tidy(f"c{position}::varchar") for position in self._positions.values())
        self._database.execute(
            f"insert into {self._table} select line, false, {columns} from {rows}"
        )


def _tidy(cell: str) -> str:
    """SQL for a cell without spaces around it, and with 12 for a spreadsheet's 12.0."""
    # Few cells need it, and looking costs far less than mending.
    needs = " or ".join(f"contains({cell}, '{mark}')" for mark in f".{_SPACES}")
    mended = rf"regexp_replace(trim({cell}, '{_SPACES}'), '^(\d+)\.0+$', '\1')"
    return f"if({needs}, {mended}, {cell})"


def _between_rows(blocks: Iterable[tuple[int, bytes]]) -> Iterator[tuple[int, bytes]]:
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
