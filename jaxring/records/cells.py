"""The needed columns of a table of records, with a number for each distinct cell.

A table is read whole before it is interpreted, because its last line may show the order of its
dates or the first ring of a bird. Until then its rows wait in a scratch file.
"""

import pickle
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from jaxring.arrays import Column
from jaxring.errors import InputError
from jaxring.records import lines, rings
from jaxring.records.headers import DATE_PARTS, Header

_MOST_DISTINCT = 1_000_000
_RING_FIELDS = ("ring", "original_ring", "other_rings")
_SPACES = " \t\u00a0"
_BETWEEN_PARTS = "\x1f"
_WHOLE_NUMBER = re.compile(r"([0-9]+)\.0+")


class Batch(NamedTuple):
    """Some rows.

    Attributes:
        numbers: By field, which of its `texts` each row has.
        texts: By field, the distinct cells.
        rings: By field, each row's ring in its one spelling.
    """

    line: Column
    damaged: Column
    numbers: dict[str, Column]
    texts: dict[str, list[str]]
    rings: dict[str, Column]


class Cells:
    """A table. Any thread may make a batch; one thread adds them.

    Attributes:
        source: What to call the table.
    """

    def __init__(
        self, header: Header, source: str, unit: str, file: Path, aliases: rings.Aliases
    ) -> None:
        self.header, self.source = header, source
        self._unit, self._file, self._aliases = unit, file, aliases
        self._columns = _columns_of(header.positions)
        self._ring_columns = {
            field: header.positions[field] for field in _RING_FIELDS if field in header.positions
        }
        # By field: the number of each cell as it was read, of each tidied cell, and its first line.
        self._known: dict[str, dict[str, int]] = {field: {} for field in self._columns}
        self._texts: dict[str, dict[str, int]] = {field: {} for field in self._columns}
        self._first_line: dict[str, list[int]] = {field: [] for field in self._columns}
        self._batches = 0

    @property
    def positions(self) -> list[int]:
        """The columns that are read."""
        return sorted(set(self.header.positions.values()))

    @property
    def texts(self) -> dict[str, list[str]]:
        """By field, its distinct cells. A date in parts is written "year|month|day"."""
        return {field: list(texts) for field, texts in self._texts.items()}

    def forget(self, field: str) -> None:
        """Leave a field out of `texts`, so that it is not interpreted."""
        self._texts.pop(field, None)

    def place(self, field: str, text: str) -> str:
        """Where a cell first stands."""
        line = self._first_line[field][self._texts[field][text]]
        return f"{self.source}, {self._unit} {line}"

    def batches_of_text(self, first_line: int, block: bytes, separator: str) -> list[Batch]:
        """From lines of CSV."""
        cut = lines.cut(block, self.header.cells, separator, self.positions)
        batches = [self._batch_of(cut.cells, first_line + cut.lines)]
        if cut.others:
            blank = [""] * len(self.header.cells)
            frame = pd.DataFrame([row or blank for row in cut.others.values()])
            batch = self.batch_of_frame(frame, first_line + np.array(list(cut.others)))
            batches.append(batch._replace(damaged=np.array([not r for r in cut.others.values()])))
        return batches

    def batch_of_frame(self, frame: pd.DataFrame, line: Column) -> Batch:
        """From rows that pandas holds, in columns that are named by their positions."""
        try:
            return self._batch_of({own: _as_text(frame[own]) for own in self.positions}, line)
        except UnicodeError as error:
            raise InputError(
                f"{self.source} holds text that is not valid ({error}). Mend it."
            ) from None

    def _batch_of(self, columns: Mapping[int, Any], line: Column) -> Batch:
        """From Arrow's arrays of text, by position."""
        numbers, texts = {}, {}
        for field, positions in self._columns.items():
            cells = columns[positions[0]]
            if len(positions) > 1:
                cells = pc.binary_join_element_wise(*map(columns.get, positions), _BETWEEN_PARTS)
            elif field in DATE_PARTS:
                cells = _without_time(cells)
            distinct = cells.dictionary_encode()
            numbers[field] = distinct.indices.to_numpy()
            texts[field] = distinct.dictionary.to_pylist()
        spelled = {
            field: rings.spelled(_as_bytes(columns[position]))
            for field, position in self._ring_columns.items()
        }
        return Batch(line, np.zeros(len(line), dtype=bool), numbers, texts, spelled)

    def add(self, batch: Batch) -> None:
        """Keep a batch, with its cells numbered as in the whole table."""
        numbers = {field: self._numbered(field, batch) for field in self._columns}
        self._aliases.add(batch.rings)
        kept = {"line": batch.line, "damaged": batch.damaged}
        if "ring" in batch.rings:
            kept["ring"] = rings.worn(batch.rings)
        if "other_rings" in batch.rings:
            kept["has_other_rings"] = batch.rings["other_rings"] != b""
        with self._file.open("ab") as file:
            pickle.dump((kept, numbers), file, pickle.HIGHEST_PROTOCOL)
        self._batches += 1

    def rows(self) -> Iterator[tuple[dict[str, Column], dict[str, Column]]]:
        """Each batch again, once: its lines and rings, and by field the numbers of its `texts`."""
        if self._batches:
            with self._file.open("rb") as file:
                for _ in range(self._batches):
                    yield pickle.load(file)
            self._file.unlink()

    def _numbered(self, field: str, batch: Batch) -> Column:
        known, texts, cells = self._known[field], self._texts[field], batch.texts[field]
        numbers = np.array([known.get(cell, -1) for cell in cells], dtype=np.int32)
        if np.any(numbers < 0):
            first_row = np.empty(len(cells), dtype=np.intp)
            first_row[batch.numbers[field][::-1]] = np.arange(len(batch.line))[::-1]
            for new in np.flatnonzero(numbers < 0).tolist():
                text = _tidy(cells[new])
                if text not in texts:
                    texts[text] = len(texts)
                    self._first_line[field].append(int(batch.line[first_row[new]]))
                numbers[new] = known[cells[new]] = texts[text]
        if len(texts) > _MOST_DISTINCT:
            raise InputError(
                f"{self.source} has over {_MOST_DISTINCT:,} different values of {field}, which is "
                "the limit. Check that the right column was named."
            )
        if len(known) > _MOST_DISTINCT:
            known.clear()
        return np.asarray(numbers.astype(np.min_scalar_type(len(texts)))[batch.numbers[field]])


def _columns_of(positions: Mapping[str, int]) -> dict[str, list[int]]:
    """The columns of each field but the rings. The parts of a date make one field."""
    columns = {field: [position] for field, position in positions.items()}
    if "day_code" in columns:
        columns.setdefault("ring_day", columns.pop("day_code"))
    for date, names in DATE_PARTS.items():
        parts = [columns.pop(name, None) for name in names]
        if parts[0] and date not in columns:
            known = parts[: parts.index(None)] if None in parts else parts
            columns[date] = [position for part in known for position in part or []]
    return {field: found for field, found in columns.items() if field not in _RING_FIELDS}


def _as_text(column: "pd.Series[object]") -> Any:
    """Cells as a text file would hold them, in an Arrow array."""
    if pd.api.types.is_datetime64_any_dtype(column):
        column = column.dt.tz_localize(None).dt.normalize()
    rows, distinct = pd.factorize(column.astype("string") if column.dtype == object else column)
    texts = [rings.shortened(text) for text in pd.Series(distinct).astype("string").tolist()]
    return pa.array([*texts, ""], pa.string()).take(rows % (len(texts) + 1))


def _as_bytes(cells: Any) -> Column:
    """An Arrow array of text as NumPy's, whose cells are all equally wide."""
    width = max(pc.max(pc.binary_length(cells)).as_py() or 0, 1)
    padded = pc.ascii_rpad(cells, width, "\0")
    return np.frombuffer(padded.buffers()[2] or b"", f"S{width}", len(cells))


def _without_time(cells: Any) -> Any:
    """Dates cut off before the hour. Times would make nearly every cell distinct."""
    if b":" not in (cells.buffers()[2] or pa.py_buffer(b"")).to_pybytes():
        return cells
    return pc.replace_substring_regex(cells, r"[ T]+\d\d?:\d\d.*", "", max_replacements=1)


def _tidy(cell: str) -> str:
    """Without quotation marks or spaces around it, and with 12 for a spreadsheet's 12.0."""
    parts = []
    for part in cell.split(_BETWEEN_PARTS):
        text = part.strip(_SPACES)
        # After a space, a reader takes quotation marks for a part of the cell.
        if part.startswith(tuple(_SPACES)) and text.startswith('"'):
            text = text[1:].removesuffix('"').replace('""', '"').strip(_SPACES)
        if whole := _WHOLE_NUMBER.fullmatch(text):
            text = whole[1]
        parts.append(text)
    return "|".join(parts)
