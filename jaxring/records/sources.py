"""Recognises each file of records from its content, and reads it into the store."""

import os
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TypeVar

import duckdb
import numpy as np
import pandas as pd

from jaxring.data.table import Table
from jaxring.errors import InputError
from jaxring.io import parquet, sheet, sql, text
from jaxring.io.delimited import cells_of, find_header
from jaxring.io.tables import EURING, Source, as_path, file_and_sheet, from_frame
from jaxring.io.workbook import parse_workbook
from jaxring.records import euring, headers, lines, roles
from jaxring.records.cells import Cells
from jaxring.records.codes import Codes
from jaxring.records.events import LINE_BITS, SPECIES_NAME, STATION
from jaxring.records.layouts import SITES
from jaxring.records.meanings import Meanings
from jaxring.records.options import Options
from jaxring.records.rings import Aliases
from jaxring.records.store import Store
from jaxring.records.tabular import Interpreter

_BLOCK = 1 << 22
_ROWS = 1 << 18
_THREADS = min(os.cpu_count() or 1, 4)
_FAMILIES = {
    "euring": "EURING records",
    "euring_table": "EURING's fields under a header",
    "bbl": "Bird Banding Laboratory events",
    "gamebirds": "GameBirds records or the Laboratory's older files",
    "demon": "a DemOn export",
    "plain": "a plain table",
}
# The headings under which tables name a species beside its code.
_NAMES = ["species_name", "b_species_name", "common_name", "species_game_birds_species"]
Result = TypeVar("Result")


class Loader:
    """Reads files of one family of formats.

    Attributes:
        names: What to call each file.
        fields: The fields that some file has.
        family: One of `_FAMILIES`.
        site_heading: That of the column which says where each bird was caught, if there is one.
    """

    def __init__(self, store: Store, scratch: Path, options: Options, notes: list[str]) -> None:
        self._store, self._scratch, self._options, self._notes = store, scratch, options, notes
        self._vocabulary, self._aliases = store.vocabulary, Aliases()
        self._is_header = partial(headers.is_header, named=options.columns)
        self._named = {
            **{
                STATION if field == "site" else field: names
                for field, names in options.columns.items()
            },
            **{column: [name] for column, name in store.vocabulary.named.items()},
        }
        self.meanings = Meanings(store.vocabulary, options)
        self.names: list[str] = []
        self.fields: set[str] = set()
        self.family = self.site_heading = ""
        self._euring: euring.Reader | None = None
        self._tables: list[Cells] = []

    @property
    def format(self) -> str:
        """In words."""
        return _FAMILIES[self.family]

    def load(self, sources: Sequence[Source], progress: Callable[[int, int], None] | None) -> None:
        """Read files and DataFrames. `progress` gets the bytes read and their total."""
        sizes = [_size(source) for source in sources]
        paths = [
            as_path(source, "records") for source in sources if not isinstance(source, pd.DataFrame)
        ]
        for path, times in Counter(path.resolve() for path in paths).items():
            if times > 1:
                raise InputError(f"{path.name} was given {times} times. Give each file once.")
        for number, source in enumerate(sources):

            def report(done: int, earlier: int = sum(sizes[:number])) -> None:
                if progress:
                    progress(earlier + done, sum(sizes))

            self._load_one(source, report)
        if self._tables:
            self._interpret()

    def groups(self) -> dict[str, str]:
        """The grouping columns of the events, and the heading of each in the counts."""
        for name in self._options.groups:
            if name not in (*self.fields, *self._vocabulary.extra.values()):
                raise InputError(f"{self.names[0]} has no {name} to group by. Leave it out.")
        wanted = dict.fromkeys(["species", "sex", *self._options.groups])
        return {name: name for name in wanted if name in self.fields & set(self._vocabulary)} | (
            self._vocabulary.extra
        )

    def labels(self, column: str, texts: Sequence[str]) -> np.ndarray:
        """The numbers of labels from another table, such as totals, under the records' rules."""
        if column not in ("species", "sex"):
            return self._vocabulary[column].numbers(texts)
        by_code = column == "species" and self.family.startswith("euring")
        codes = Codes("euring" if by_code else "plain", self._options.codes)
        return self.meanings.numbers(column, texts, codes)

    def _load_one(self, source: Source, on_bytes: Callable[[int], None]) -> None:
        if isinstance(source, pd.DataFrame):
            table = from_frame(source, "records")
            self.names.append(table.source)
            self._load_table(table, np.arange(1, len(table) + 1))
            return
        path, sheet_name = file_and_sheet(source, "records")
        name = str(source if sheet_name is None else path)
        self.names.append(name)
        chunks = text.chunks(path, _BLOCK, on_bytes)
        first = next(chunks, b"")
        if text.kind_of(first) == "workbook":
            raw = b"".join([first, *chunks])
            tables = parse_workbook(raw, name, "records", sheet_name, self._is_header, self._notes)
            self.names.pop()
            for table in tables:
                self.names.append(table.source)
                self._load_table(table, table.cells.index.to_numpy(np.int64))
        elif text.kind_of(first) == "parquet":
            with text.reading(path), path.open("rb") as file:
                packed = text.kind_of(file.read(4)) != "parquet"
            if packed:
                with (path := self._scratch / "unpacked").open("wb") as copy:
                    copy.writelines(chain([first], chunks))
            self._load_parquet(path, name)
        else:
            self._load_text(text.blocks(chain([first], chunks), name, self._notes), name)

    def _load_table(self, table: Table, line: np.ndarray) -> None:
        cells = self._new_table(table.others(()), "row")
        frame = table.cells.set_axis(range(table.cells.shape[1]), axis="columns")
        for start in range(0, len(frame), _ROWS):
            rows = slice(start, start + _ROWS)
            cells.add(cells.batch_of_frame(frame.iloc[rows], line[rows]))

    def _load_parquet(self, path: Path, name: str) -> None:
        try:
            table = self._store.database.sql(f"from {sql.parquet(path)}")
            cells = self._new_table(table.columns, "row")
            kinds = ["date" if "TIMESTAMP" in str(kind) else "text" for kind in table.types]
            wanted = ", ".join(f"#{column + 1}::{kinds[column]}" for column in cells.positions)
            result = self._store.database.execute(f"select {wanted} from {sql.parquet(path)}")
            done = 0
            while len(frame := result.fetch_df_chunk(_ROWS // 2048)):
                frame = frame.set_axis(cells.positions, axis="columns")
                cells.add(cells.batch_of_frame(frame, done + 1 + np.arange(len(frame))))
                done += len(frame)
        except (duckdb.Error, UnicodeError):
            raise parquet.unreadable(name) from None

    def _load_text(self, blocks: Iterator[tuple[int, bytes]], name: str) -> None:
        _, first = next(blocks, (1, b""))
        if not first.strip():
            raise InputError(f"{name} is empty. Check that this is the right file.")
        *top_lines, _ = first.split(b"\n", sheet.LINES_ABOVE_HEADER + 1)
        top = [line.decode() for line in top_lines]
        above, separator = find_header(top, self._is_header)
        header = cells_of(top[above], separator) if top else []
        found = EURING.search(first[:20_000].decode(errors="replace"))
        if found and not self._is_readable(header):
            blocks = chain([(1, first)], blocks)
            if (between := found["separator"]) not in (None, "|"):
                blocks = ((line, block.replace(between.encode(), b"|")) for line, block in blocks)
            self._load_euring(blocks)
            return
        if "\0" in top[0]:
            raise InputError(f"{name} is not a text file. Save the records as CSV.")
        sheet.note_title(top[:above], above + 1, name, self._notes)
        cells = self._new_table(header, "line")
        rest = lines.between_rows(chain([(above + 2, first.split(b"\n", above + 1)[-1])], blocks))
        jobs = (partial(cells.batches_of_text, line, block, separator) for line, block in rest)
        for batch in chain.from_iterable(_in_threads(jobs)):
            cells.add(batch)

    def _is_readable(self, header: Sequence[str]) -> bool:
        """Whether a line above EURING's fields names them in a way that can be used."""
        with suppress(InputError):
            headers.read_header(header, self._named, "")
            return True
        chosen = {name for names in self._options.columns.values() for name in names}
        return self._is_header(header) and bool(chosen - set(chain(*euring.CHOICES.values())))

    def _new_table(self, names: Sequence[str], unit: str) -> Cells:
        named = {SPECIES_NAME: _NAMES, STATION: SITES, **self._named}
        if not self._options.histories:
            del named[STATION]
        header = headers.read_header(names, named, self.names[-1])
        if STATION in header.positions:
            self.site_heading = headers.heading(names[header.positions[STATION]])
        self._require_family(header.layout.family)
        self.fields |= set(header.positions)
        file = self._scratch / f"table{len(self.names)}"
        self._tables.append(Cells(header, self.names[-1], unit, file, self._aliases))
        return self._tables[-1]

    def _interpret(self) -> None:
        """One table may tell of a ring that another's bird wears, so all are read first."""
        roles.check_columns(self._tables, self._named, self._options.histories, self._notes)
        for field in roles.unshared_fields(self._tables, self._notes):
            self.fields.remove(field)
            for cells in self._tables:
                cells.forget(field)
        for number, cells in enumerate(self._tables):
            interpreter = Interpreter(
                cells,
                self.meanings,
                self._aliases,
                self._options,
                role=roles.role_of(
                    cells, self._tables, self._named, self._options.histories, self._notes
                ),
                all_young="age" not in self.fields,
                by_scheme=all("scheme" in table.header.positions for table in self._tables),
            )
            for events in interpreter.events(self._notes):
                self._store.add(events | {"place": events["place"] + (number << LINE_BITS)})

    def _load_euring(self, blocks: Iterator[tuple[int, bytes]]) -> None:
        self._require_family("euring")
        reader = self._euring or euring.Reader(self.meanings, self._vocabulary, self._options)
        self._euring, self.site_heading = reader, "place"
        self.fields |= {"species", "age", "sex", "cause", "scheme", "mark"}
        file = len(self.names) - 1 << LINE_BITS
        for events in _in_threads(partial(reader.read, file + n, block) for n, block in blocks):
            self._store.add(events)

    def _require_family(self, family: str) -> None:
        self.family = self.family or family
        if family != self.family:
            raise InputError(
                f"{self.names[-1]} holds {_FAMILIES[family]}, and {self.names[0]} holds "
                f"{_FAMILIES[self.family]}. Their rings and codes differ: tabulate them apart."
            )


def _in_threads(jobs: Iterable[Callable[[], Result]]) -> Iterator[Result]:
    """The results in order, with only a few jobs in memory at once."""
    waiting: deque[Future[Result]] = deque()
    with ThreadPoolExecutor(_THREADS) as pool:
        for job in jobs:
            waiting.append(pool.submit(job))
            if len(waiting) > _THREADS:
                yield waiting.popleft().result()
        for future in waiting:
            yield future.result()


def _size(source: Source) -> int:
    """A missing file is refused before the others are read."""
    if isinstance(source, pd.DataFrame):
        return 0
    path = file_and_sheet(source, "records")[0]
    with text.reading(path):
        return path.stat().st_size
