"""`read`: from the files or DataFrames that a user holds to checked data."""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from jaxring.data.checks import check
from jaxring.data.recoveries import Data
from jaxring.data.table import Table
from jaxring.errors import InputError, JaxringWarning
from jaxring.io.delimited import parse_delimited
from jaxring.io.mark import is_mark, parse_mark
from jaxring.io.text import read_text

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame


def read(
    recoveries: Source,
    ringed: Source | None = None,
    covariates: Source | None = None,
    *,
    last_year: int | None = None,
    first_year: int | None = None,
    ring_ages: Sequence[str | int] | None = None,
) -> Data:
    """Read and check recovery data.

    Args:
        recoveries: A table with the columns ``ring_year`` and ``recovery_year``, and perhaps
            ``count``, ``ring_age`` and grouping columns; or a MARK file of recovery matrices.
        ringed: A table with ``ring_year`` and ``ringed``, and the same ages and groups.
        covariates: A table with ``year`` and numeric columns, perhaps by group.
        last_year: The last year of observation. By default, the latest year in the data.
        first_year: For a MARK file, the year of its first row. By default 1.
        ring_ages: For a MARK file, each group's age at ringing. By default all are young.

    Raises:
        InputError: Naming the file, the line and the remedy.

    Warns:
        JaxringWarning: For anything that was assumed, skipped or summed over.
    """
    notes: list[str] = []
    text = (
        None
        if isinstance(recoveries, pd.DataFrame)
        else read_text(_path(recoveries, "recoveries"), notes)
    )
    totals = None if ringed is None else _table(ringed, "ringed", "ring_year", notes)
    if text is not None and is_mark(text, str(recoveries)):
        ages = ring_ages.split(",") if isinstance(ring_ages, str) else ring_ages
        table, own_totals = parse_mark(text, str(recoveries), first_year, ages, notes)
        if own_totals is not None and totals is not None:
            raise InputError(
                f"{table.source} has its own numbers ringed. Leave out {totals.source}."
            )
        totals = own_totals if totals is None else totals
    elif first_year is not None or ring_ages is not None:
        raise InputError(
            "A first year and ages at ringing are for MARK files only. Leave them out: a table "
            "has them in its columns ring_year and ring_age."
        )
    else:
        table = _table(recoveries, "recoveries", "ring_year", notes, text)
    yearly = None if covariates is None else _table(covariates, "covariates", "year", notes)
    data, more_notes = check(table, totals, yearly, last_year)
    for note in notes + more_notes:
        warnings.warn(note, JaxringWarning, stacklevel=2)
    return data


def _path(source: object, role: str) -> Path:
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"`{role}` is a {type(source).__name__}. Give a file's path or a pandas DataFrame."
        )
    return Path(source).expanduser()


def _table(source: Source, role: str, key: str, notes: list[str], text: str | None = None) -> Table:
    if isinstance(source, pd.DataFrame):
        # A named index, as groupby leaves, holds columns.
        named = [name for name in source.index.names if name is not None and name not in source]
        return Table(
            f"the {role} DataFrame", source.reset_index(named) if named else source.copy(), "row"
        )
    text = read_text(_path(source, role), notes) if text is None else text
    return parse_delimited(text, str(source), key, notes)
