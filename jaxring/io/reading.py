"""`read`: from the files or DataFrames that a user holds to checked data."""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias, overload

import pandas as pd

from jaxring.data.checks import check
from jaxring.data.histories import is_histories, last_observations
from jaxring.data.recoveries import Data
from jaxring.data.samples import Samples, check_samples
from jaxring.data.table import Table
from jaxring.errors import InputError, JaxringWarning
from jaxring.io.delimited import parse_delimited
from jaxring.io.mark import is_mark, parse_mark
from jaxring.io.text import read_text

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame


@overload
def read(recoveries: Source, *, live: Source) -> Samples: ...
@overload
def read(
    recoveries: Source,
    ringed: Source | None = None,
    covariates: Source | None = None,
    *,
    last_year: int | None = None,
    first_year: int | None = None,
    ring_ages: Sequence[str | int] | None = None,
) -> Data: ...
def read(
    recoveries: Source,
    ringed: Source | None = None,
    covariates: Source | None = None,
    *,
    live: Source | None = None,
    last_year: int | None = None,
    first_year: int | None = None,
    ring_ages: Sequence[str | int] | None = None,
) -> Data | Samples:
    """Read and check data.

    Args:
        recoveries: A table with the columns ``ring_year`` and ``recovery_year``, and perhaps
            ``count``, ``ring_age`` and grouping columns; or a MARK file of recovery matrices;
            or observations of collared birds; or, with `live`, a table of dead animals.
        ringed: A table with ``ring_year`` and ``ringed``, and the same ages and groups.
        covariates: A table with ``year`` and numeric columns, perhaps by group.
        live: The live animals that the dead are compared with, by type or by measurement.
        last_year: The last year of observation. By default, the latest year in the data.
        first_year: For a MARK file, the year of its first row. By default 1.
        ring_ages: For a MARK file, each group's age at ringing. By default all are young.

    Raises:
        InputError: Naming the file, the line and the remedy.

    Warns:
        JaxringWarning: For anything that was assumed, skipped or summed over.
    """
    notes: list[str] = []
    data: Data | Samples
    if live is None:
        table, totals = _cohort_tables(recoveries, ringed, first_year, ring_ages, notes)
        yearly = None if covariates is None else _table(covariates, "covariates", ["year"], notes)
        data = check(table, totals, yearly, last_year, notes)
    elif any(own is not None for own in (ringed, covariates, last_year, first_year, ring_ages)):
        raise InputError(
            "Dead and live samples have no numbers ringed, covariates, years or ages at ringing. "
            "Leave those out."
        )
    else:
        keys = ["count", "type"]
        data = check_samples(
            _table(recoveries, "dead", keys, notes), _table(live, "live", keys, notes), notes
        )
    for note in notes:
        warnings.warn(note, JaxringWarning, stacklevel=2)
    return data


def _cohort_tables(
    recoveries: Source,
    ringed: Source | None,
    first_year: int | None,
    ring_ages: Sequence[str | int] | None,
    notes: list[str],
) -> tuple[Table, Table | None]:
    """The recoveries and the numbers ringed, in whichever form they came."""
    text = (
        None
        if isinstance(recoveries, pd.DataFrame)
        else read_text(_path(recoveries, "recoveries"), notes)
    )
    totals = None if ringed is None else _table(ringed, "ringed", ["ring_year"], notes)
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
        table = _table(recoveries, "recoveries", ["ring_year", "event"], notes, text)
    if is_histories(table):
        table, own_totals = last_observations(table, notes)
        totals = own_totals if totals is None else totals
    return table, totals


def _path(source: object, role: str) -> Path:
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"`{role}` is a {type(source).__name__}. Give a file's path or a pandas DataFrame."
        )
    return Path(source).expanduser()


def _table(
    source: Source, role: str, keys: Sequence[str], notes: list[str], text: str | None = None
) -> Table:
    if isinstance(source, pd.DataFrame):
        # A named index, as groupby leaves, holds columns.
        named = [name for name in source.index.names if name is not None and name not in source]
        return Table(
            f"the {role} DataFrame", source.reset_index(named) if named else source.copy(), "row"
        )
    text = read_text(_path(source, role), notes) if text is None else text
    return parse_delimited(text, str(source), keys, notes)
