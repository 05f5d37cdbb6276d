"""A result's tables as text, made without pandas because there may be thousands."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any, NamedTuple

import pandas as pd
from markupsafe import Markup

from jaxring.display import decimal
from jaxring.errors import printable


class Grid(NamedTuple):
    """A table. A row is flagged if it has a flag, or is of a check that failed."""

    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    flagged: Sequence[bool]

    @property
    def body(self) -> Markup:
        """The rows as HTML, in which all text stays text."""
        starts = ['<tr class="flagged"><td>' if flag else "<tr><td>" for flag in self.flagged]
        cells = ("<td>".join(map(escape, row)) for row in self.rows)
        return Markup("\n".join(start + row for start, row in zip(starts, cells, strict=True)))


def grid_of(columns: Mapping[str, Iterable[Any]] | pd.DataFrame, *but: str) -> Grid:
    """From these columns, except some."""
    texts = {name: [*map(_as_text, columns[name])] for name in columns if name not in but}
    rows = list(zip(*texts.values(), strict=True))
    flagged = [outcome == "failed" for outcome in texts.get("result", [""] * len(rows))]
    return Grid(list(texts), rows, [*map(bool, texts["flag"])] if "flag" in texts else flagged)


def _as_text(cell: Any) -> str:
    if isinstance(cell, float):
        return decimal(cell) if cell == cell else ""
    return "" if cell is None or cell is pd.NA else printable(str(cell))
