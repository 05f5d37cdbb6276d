"""How results look in a terminal and in a notebook."""

from abc import ABC, abstractmethod
from html import escape

import pandas as pd

_MOST_ROWS = 120


class Displayed(ABC):
    """A result that displays as some lines of text and tables."""

    @abstractmethod
    def _parts(self) -> list[str | pd.DataFrame]:
        """Those lines and tables."""

    def __repr__(self) -> str:
        return "\n".join(part if isinstance(part, str) else as_text(part) for part in self._parts())

    def _repr_html_(self) -> str:
        return "\n".join(
            f"<p>{escape(part)}</p>" if isinstance(part, str) else as_html(part)
            for part in self._parts()
        )


def as_text(table: pd.DataFrame, most_rows: int | None = _MOST_ROWS) -> str:
    """A table with blanks for what is missing."""
    text = _blanked(table).to_string(
        index=False, na_rep="", float_format=decimal, max_rows=most_rows
    )
    return "\n".join(line.rstrip() for line in text.splitlines())


def as_html(table: pd.DataFrame, most_rows: int | None = _MOST_ROWS) -> str:
    """The same as HTML, in which the table's text stays text."""
    with pd.option_context("display.max_colwidth", None):
        html: str = _blanked(table).to_html(
            index=False, na_rep="", float_format=decimal, max_rows=most_rows, border=0, escape=True
        )
    return html


def shown(table: pd.DataFrame) -> pd.DataFrame:
    """Every cell as the text that stands for it."""
    text = table.astype(object).map(
        lambda cell: decimal(cell) if isinstance(cell, float) else str(cell)
    )
    return text.mask(table.isna(), "")


def decimal(number: float) -> str:
    """Five decimals, unless that would show a small number as zero."""
    return f"{number:.2e}" if 0 < abs(number) < 1e-4 else f"{number:.5f}"


def _blanked(table: pd.DataFrame) -> pd.DataFrame:
    shown = table.astype(dict.fromkeys(table.select_dtypes(exclude="float"), "string"))
    return shown.fillna(dict.fromkeys(shown.select_dtypes("string"), ""))
