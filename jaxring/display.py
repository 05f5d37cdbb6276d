"""How results look in a terminal and in a notebook."""

import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from html import escape

import pandas as pd

IN_ATTRIBUTES = "The attributes `estimates` and `coefficients` have all."
_MOST_ROWS = 120
# With more estimates than this, each parameter of each stratum shows only a few.
_MOST_ESTIMATES, _OF_EACH = 40, 6
# The estimates of several strata are cut after so many rows.
_MOST_OF_STRATA = 200
_LEVEL = re.compile(
    r"Intercept|young|adult|was_young|new|log sd.*|([\w.]+|(C|(as\.)?factor)\(.*\))\[.*\]"
)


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


def is_slope(term: str) -> bool:
    """Whether a coefficient is of a trend or a covariate, and not of levels alone."""
    factors = re.split(r":(?![^\[(]*[\])])", term)
    return not all(map(_LEVEL.fullmatch, factors))


def slopes_first(
    coefficients: pd.DataFrame, estimates: pd.DataFrame, rest: str, by: Sequence[str] = ()
) -> list[str | pd.DataFrame]:
    """Any slopes, and then the estimates. `rest` says where rows that are left out can be had."""
    slopes = coefficients.loc[[is_slope(term) for term in coefficients["term"]]]
    parts: list[str | pd.DataFrame] = []
    if len(slopes):
        parts += ["Slopes, on the scale of the link:", *cut_short(slopes, rest, by), "Estimates:"]
    return [*parts, *cut_short(estimates, rest, by)]


def cut_short(table: pd.DataFrame, rest: str, by: Sequence[str] = ()) -> list[str | pd.DataFrame]:
    """A table or, if it is long, its first rows and a word on the others."""
    if len(table) <= _MOST_ESTIMATES:
        return [table]
    kept = (
        table.groupby([*by, "parameter"], sort=False).head(_OF_EACH)
        if "parameter" in table
        else table
    )
    kept = kept.head(_MOST_OF_STRATA)
    if len(kept) == len(table):
        return [table]
    return [kept, f"{len(table) - len(kept):,} of {len(table):,} rows are not shown. {rest}"]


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


def decimal(number: float) -> str:
    """Five decimals, unless that would show a small number as zero."""
    return f"{number:.2e}" if 0 < abs(number) < 1e-4 else f"{number:.5f}"


def _blanked(table: pd.DataFrame) -> pd.DataFrame:
    shown = table.astype(dict.fromkeys(table.select_dtypes(exclude="float"), "string"))
    return shown.fillna(dict.fromkeys(shown.select_dtypes("string"), ""))
