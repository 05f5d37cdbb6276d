"""Recognises each file of records from its content, and reads it into the store."""

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from itertools import chain
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd

from jaxring.data.cohorts import Column
from jaxring.data.table import Table
from jaxring.errors import InputError, listed
from jaxring.io import parquet, sheet, sql, text
from jaxring.io.delimited import cells_of, find_header
from jaxring.io.tables import EURING, Source, as_path, from_frame
from jaxring.io.workbook import parse_workbook
from jaxring.records import euring, layouts
from jaxring.records.cells import Cells
from jaxring.records.codes import Codes
from jaxring.records.events import LINE_BITS, Events, Vocabulary
from jaxring.records.options import Options
from jaxring.records.store import Store
from jaxring.records.tabular import Interpreter

_BLOCK = 1 << 22
_THREADS = min(os.cpu_count() or 1, 4)
_FAMILIES = {
    "euring": "EURING records",
    "bbl": "Bird Banding Laboratory events",
    "gamebirds": "GameBirds records",
    "plain": "a plain table",
}


class Loader:
    """Reads files of one family of formats.

    Attributes:
        names: What to call each file.
        fields: The fields that some file has.
    """

    def __init__(self, store: Store, scratch: Path, options: Options, notes: list[str]) -> None:
        self._store, self._scratch, self._options, self._notes = store, scratch, options, notes
        self._database, self._family = store.database, ""
        self._is_header = partial(layouts.is_header, columns=options.columns)
        self.names: list[str] = []
        self.fields: set[str] = set()
        self._euring: euring.Reader | None = None
        self._waiting: list[tuple[int, Interpreter]] = []

    @property
    def _vocabulary(self) -> Vocabulary:
        return self._store.vocabulary

    def load(self, sources: Sequence[Source], progress: Callable[[int, int], None] | None) -> None:
        """Read files and DataFrames. `progress` gets the bytes read and their total."""
        sizes = [_size(source) for source in sources]
        for number, source in enumerate(sources):

            def report(done: int, earlier: int = sum(sizes[:number])) -> None:
                if progress:
                    progress(earlier + done, sum(sizes))

            self._load_one(source, report)
            # In plain tables, one file may tell of a ring that another's bird wears.
            if self._family != "plain" or number == len(sources) - 1:
                self._interpret()
        if "age" not in self.fields:
            self._notes.append("The records have no column 'age', so all birds count as young.")
        if self._euring and self._euring.pooled:
            self._notes.append(
                f"The subspecies {listed(sorted(self._euring.pooled))} were counted with the "
                "species whose code ends in 0. Some are species in their own right: to keep them "
                "apart, give --subspecies."
            )

    def groups(self) -> dict[str, str]:
        """The grouping columns of the events, and the heading of each in the counts."""
        for name in self._options.groups:
            if name not in (*self.fields, *self._vocabulary.extra.values()):
                raise InputError(f"{listed(self.names)} has no {name} to group by. Leave it out.")
        wanted = dict.fromkeys(["species", "sex", *self._options.groups])
        return {name: name for name in wanted if name in self.fields & set(self._vocabulary)} | (
            self._vocabulary.extra
        )

    def labels(self, column: str, texts: Sequence[str]) -> Column:
        """The numbers of labels from another table, such as totals, under the records' rules."""
        if column == "species" and self._euring:
            texts = [self._euring.species_of(own) if own.isdigit() else own for own in texts]
        elif column in ("species", "sex"):
            texts = Codes("plain", self._options.codes).labels(column, texts)
        return self._vocabulary[column].numbers(texts)

    def claims_hold(self) -> Column:
        """By scheme, whether a record marked as a ringing is one. Some mark every record so."""
        schemes = np.arange(len(self._vocabulary["scheme"].texts))
        return np.isin(schemes, self._euring.trusted_schemes() if self._euring else schemes)

    def _load_one(self, source: Source, on_bytes: Callable[[int], None]) -> None:
        if isinstance(source, pd.DataFrame):
            table = from_frame(source, "records")
            self.names.append(table.source)
            self._load_table(table, range(1, len(table) + 1))
            return
        name, path = str(source), as_path(source, "records")
        self.names.append(name)
        chunks = text.chunks(path, _BLOCK, on_bytes)
        first = next(chunks, b"")
        if text.kind_of(first) == "workbook":
            raw = b"".join([first, *chunks])
            table = parse_workbook(raw, name, "records", self._is_header, self._notes)
            self._load_table(table, table.cells.index)
        elif text.kind_of(first) == "parquet":
            with text.reading(path), path.open("rb") as file:
                packed = text.kind_of(file.read(4)) != "parquet"
            if packed:
                with (path := self._scratch / "unpacked").open("wb") as copy:
                    copy.writelines(chain([first], chunks))
            self._load_parquet(path, name)
        else:
            self._load_text(text.blocks(chain([first], chunks), name, self._notes), name)

    def _load_table(self, table: Table, lines: Sequence[int]) -> None:
        self._load_rows(
            table.others(()), "row", lambda cells: cells.add_frame(table.cells, lines, table.source)
        )

    def _load_parquet(self, path: Path, name: str) -> None:
        try:
            header = self._database.sql(f"from read_parquet({sql.path(path)})").columns
        except (duckdb.Error, UnicodeError):
            raise parquet.unreadable(name) from None
        self._load_rows(header, "row", lambda cells: cells.add_parquet(path, len(header), name))

    def _load_text(self, blocks: Iterator[tuple[int, bytes]], name: str) -> None:
        _, first = next(blocks, (1, b""))
        if not first.strip():
            raise InputError(f"{name} is empty. Check that this is the right file.")
        found = EURING.search(first[:20_000].decode(errors="replace"))
        if found and not self._options.columns:
            blocks = chain([(1, first)], blocks)
            if (between := found["separator"]) not in (None, "|"):
                blocks = ((line, own.replace(between.encode(), b"|")) for line, own in blocks)
            self._load_euring(blocks)
            return
        *top, _ = first.split(b"\n", sheet.LINES_ABOVE_HEADER + 1)
        lines = [line.decode() for line in top]
        if any("\0" in line for line in lines[:1]):
            raise InputError(f"{name} is not a text file. Save the records as CSV.")
        above, separator = find_header(lines, self._is_header)
        sheet.note_title(lines[:above], above + 1, name, self._notes)
        header = cells_of(lines[above], separator)
        rest = chain([(above + 2, first.split(b"\n", above + 1)[-1])], blocks)
        copy = self._scratch / "block.csv"
        self._load_rows(header, "line", lambda cells: cells.add_text(rest, header, separator, copy))

    def _load_rows(self, header: Sequence[str], unit: str, fill: Callable[[Cells], None]) -> None:
        layout, name = layouts.recognise(header), self.names[-1]
        columns = {**self._options.columns, **self._vocabulary.extra}
        positions = layouts.positions(layout, header, columns, name)
        self._require_family(layout.family)
        self.fields |= set(positions)
        table = f"cells{len(self.names)}"
        fill(Cells(self._database, table, positions))
        interpreter = Interpreter(self._database, table, layout, positions, name, unit)
        self._waiting.append((self._place_of(0), interpreter))

    def _interpret(self) -> None:
        codes, order = Codes(self._family, self._options.codes), self._options.date_order
        for place, interpreter in self._waiting:
            for events in interpreter.events(
                codes, self._vocabulary, order, "age" in self.fields, self._notes
            ):
                self._store.add(events | {"place": events["place"] + place})
        self._waiting.clear()

    def _load_euring(self, blocks: Iterator[tuple[int, bytes]]) -> None:
        self._require_family("euring")
        self._euring = self._euring or euring.Reader(
            Codes("euring", self._options.codes), self._vocabulary, self._options.subspecies
        )
        self.fields |= {"species", "age", "sex", "cause", "scheme", "mark"}
        waiting: deque[Future[Events]] = deque()
        with ThreadPoolExecutor(_THREADS) as pool:
            for line, block in blocks:
                waiting.append(pool.submit(self._euring.read, self._place_of(line), block))
                if len(waiting) > _THREADS:
                    self._store.add(waiting.popleft().result())
            for future in waiting:
                self._store.add(future.result())

    def _place_of(self, line: int) -> int:
        return (len(self.names) - 1 << LINE_BITS) + line

    def _require_family(self, family: str) -> None:
        self._family = self._family or family
        if family != self._family:
            raise InputError(
                f"{self.names[-1]} holds {_FAMILIES[family]}, and {self.names[0]} holds "
                f"{_FAMILIES[self._family]}. Their rings and codes differ: tabulate them apart."
            )


def _size(source: Source) -> int:
    """A missing file is refused before the others are read."""
    if isinstance(source, pd.DataFrame):
        return 0
    path = as_path(source, "records")
    with text.reading(path):
        return path.stat().st_size
