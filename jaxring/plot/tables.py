"""Finds the rows to draw in any result."""

from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from jaxring import Fits, Run
from jaxring.errors import InputError, listed
from jaxring.facade import behind
from jaxring.inference.tables import Numbers
from jaxring.plot.canvas import described
from jaxring.plot.words import in_words

_NEEDED = {"parameter", "estimate", "se", "lower", "upper", "flag"}


def rows_of(result: Any, parameter: str) -> pd.DataFrame:
    """One parameter's estimates, from a result or a table, without labels that say nothing."""
    table = result if isinstance(result, pd.DataFrame) else getattr(result, "estimates", None)
    if not isinstance(table, pd.DataFrame) or not set(table) >= _NEEDED:
        raise InputError(
            f"A {type(result).__name__} without estimates was given. Give a result, such as that "
            "of fit or bootstrap, or rows of its estimates."
        )
    rows = table[table["parameter"] == parameter].drop(columns="parameter")
    if rows.empty:
        known = listed(table["parameter"].unique(), 12) or "none"
        raise InputError(f"There are no estimates of {parameter!r}. The parameters are {known}.")
    if rows["estimate"].isna().all() and (rows["flag"] == "").all():
        raise InputError("No fit converged, so there is nothing to draw. Fit a simpler model.")
    rows = rows.drop(columns=[name for name in labels_in(rows) if rows[name].isna().all()])
    return in_words(rows, result)


def labels_in(table: pd.DataFrame, *but: str) -> list[str]:
    """The columns that label the rows."""
    return [name for name in table if name not in (*Numbers._fields, *but)]


def split(table: pd.DataFrame, names: Sequence[str]) -> Iterator[tuple[str, pd.DataFrame]]:
    """The rows that share these labels, with the labels in words."""
    if not names:
        yield "", table
        return
    for key, rows in table.groupby(list(names), dropna=False, sort=False):
        yield described(zip(names, key, strict=True)), rows


def strata_of(result: Any) -> list[str]:
    """The columns that tell a result's strata apart."""
    if isinstance(result, Fits):
        return list(behind(result).by)
    return list(result.manifest["by"]) if isinstance(result, Run) else []


def survival_of(result: Any) -> str:
    """The parameter that is drawn by default."""
    table = getattr(result, "estimates", result)
    names = set(table.get("parameter", ())) if isinstance(table, pd.DataFrame) else set()
    return next((name for name in ("S", "phi", "N") if name in names), "S")
