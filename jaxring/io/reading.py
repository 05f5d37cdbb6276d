"""`read`: from the files or DataFrames that a user holds to checked data."""

import os
from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from typing import TypeVar, overload

import pandas as pd

from jaxring.data.checks import check
from jaxring.data.dataset import Dataset
from jaxring.data.encounters import from_histories, is_encounters
from jaxring.data.histories import is_histories, last_observations
from jaxring.data.history_layouts import HISTORY_HEADING, with_frequency, with_history
from jaxring.data.recoveries import CohortData, Data
from jaxring.data.samples import SampleData, Samples, check_samples
from jaxring.data.table import Table, canonical
from jaxring.data.totals import without_totals
from jaxring.data.triangle import is_triangle, unfold, with_usual_headings
from jaxring.errors import InputError, warn
from jaxring.facade import behind
from jaxring.io.counts_folder import Origin, origin_of
from jaxring.io.mark import parse_mark
from jaxring.io.tables import MarkFile, Source, as_path, load, load_table

_RECORD_COLUMNS = (
    *("ring", "band", "original_band", "count_of_birds"),
    *("ring_no", "band_num", "identification_number"),
)
Kind = TypeVar("Kind", bound=Dataset)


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
    groups: int | None = None,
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
    groups: int | None = None,
) -> Data | Samples:
    """Read and check data.

    Args:
        recoveries: A table with the columns ``ring_year`` and ``recovery_year``, and perhaps
            ``count``, ``ring_age`` and grouping columns; or a wide triangle; or a file for MARK
            or RMark; or a folder that `tabulate` wrote; or observations of collared birds; or,
            with `live`, a table of dead animals.
        ringed: A table with ``ring_year`` and ``ringed``, and the same ages and groups.
        covariates: A table with ``year`` and numeric columns, perhaps by group.
        live: The live animals that the dead are compared with, by type or by measurement.
        last_year: The last year of observation. By default, where the bulk of the data ends.
        first_year: For a MARK file, the year of its first row. By default 1.
        ring_ages: For a MARK file, each group's age at ringing. By default all are young.
        groups: For MARK's encounter histories, how many numbers after each are frequencies.

    Raises:
        InputError: Naming the file, the line and the remedy.

    Warns:
        JaxringWarning: For anything that was assumed, skipped or summed over. The notes that
            `tabulate` left with its counts are kept, and raised by each fit.

    Examples:
        >>> tables = jr.datasets.tables("mallards")  # or the names of files
        >>> jr.read(tables["recoveries"], tables["ringed"]).last_year
        1971
    """
    notes: list[str] = []
    data: CohortData | SampleData
    origin = None
    if live is None:
        recoveries, ringed = _in_folder(recoveries, ringed, notes)
        if not isinstance(recoveries, pd.DataFrame):
            origin = origin_of(as_path(recoveries, "recoveries"))
        table, totals = _cohort_tables(recoveries, ringed, first_year, ring_ages, groups, notes)
        yearly = None if covariates is None else load_table(covariates, "covariates", notes)
        if last_year is None and origin is not None:
            last_year = origin.last_year
        data = check(table, totals, yearly, last_year, notes)
    elif any(
        option is not None
        for option in (ringed, covariates, last_year, first_year, ring_ages, groups)
    ):
        raise InputError(
            "Dead and live samples have no numbers ringed, covariates, years or ages at ringing. "
            "Leave those out."
        )
    else:
        dead, alive = (
            without_totals(load_table(source, role, notes), "count", notes)
            for source, role in ((recoveries, "dead"), (live, "live"))
        )
        data = check_samples(dead, alive, notes)
    if origin is not None:
        data = with_origin(data, origin)
    warn(notes)
    return replace(data, notes=tuple(notes)).public()


def read_counts(recoveries: pd.DataFrame, ringed: pd.DataFrame | None, origin: Origin) -> Data:
    """Counts that `tabulate` has just made, and whose notes it has raised."""
    data = behind(read(recoveries, ringed, last_year=origin.last_year))
    return with_origin(data, origin).public()


def with_origin(data: Kind, origin: Origin) -> Kind:
    """The data with the notes and the rules of their tabulation."""
    return replace(
        data,
        record_notes=origin.notes,
        rules=origin.rules_in_words,
        rules_without_deaths=origin.rules_without_deaths,
        gives_ages=data.gives_ages and origin.gives_ages,
        species_names=origin.species_names,
        years_in_words=origin.years_in_words,
    )


def read_ringed(source: Source, notes: list[str]) -> Table:
    """A table of numbers ringed, without its totals."""
    return without_totals(with_usual_headings(load_table(source, "ringed", notes)), "ringed", notes)


def _in_folder(
    recoveries: Source, ringed: Source | None, notes: list[str]
) -> tuple[Source, Source | None]:
    """The tables in a folder, if that is what was given."""
    if not isinstance(recoveries, str | os.PathLike):
        return recoveries, ringed
    folder = as_path(recoveries, "recoveries")
    if not os.path.isdir(folder):
        return recoveries, ringed
    if ringed is None and os.path.lexists(folder / "ringed.csv"):
        ringed = folder / "ringed.csv"
    elif ringed is None:
        notes.append(
            f"{folder} has no ringed.csv, as when the records hold only birds that were seen "
            "again. Without numbers ringed, survival comes from the Conditional family."
        )
    return folder / "recoveries.csv", ringed


def _cohort_tables(
    recoveries: Source,
    ringed: Source | None,
    first_year: int | None,
    ring_ages: Sequence[str | int] | None,
    groups: int | None,
    notes: list[str],
) -> tuple[Table, Table | None]:
    """The recoveries and the numbers ringed, in whichever form they came."""
    first = checked_first_year(first_year)
    found = load(recoveries, "recoveries", notes)
    given = None if ringed is None else read_ringed(ringed, notes)
    if isinstance(found, Table) and "ring_year" not in found:
        found = _as_rmark_heads_it(found, notes)
    if isinstance(found, MarkFile):
        ages = ring_ages.split(",") if isinstance(ring_ages, str) else ring_ages
        table, included = parse_mark(*found, first, ages, groups, notes)
    elif (ring_ages, groups) != (None, None) or not (first_year is None or is_encounters(found)):
        raise InputError(
            "A first year, ages at ringing and a number of groups are for MARK files only. Leave "
            "them out: a table has them in its columns ring_year and ring_age."
        )
    elif is_encounters(found):
        table, included = from_histories(found, first, notes)
    elif is_triangle(found):
        table, included = unfold(found, notes)
    elif is_histories(found):
        table, included = last_observations(found, notes)
        return table, included if given is None else given
    else:
        refuse_records(found)
        table, included = without_totals(found, "count", notes), None
    if included is not None and given is not None:
        raise InputError(f"{table.source} has its own numbers ringed. Leave out {given.source}.")
    return table, included if given is None else given


def _as_rmark_heads_it(table: Table, notes: list[str]) -> Table:
    """A table of histories with the columns ch and freq. Any other stays as it is."""
    if not any(HISTORY_HEADING.fullmatch(canonical(name)) for name in table.cells):
        return table
    table = with_history(table, notes)[0]
    return with_frequency(table, None, (), notes) if "ch" in table else table


def checked_first_year(first_year: int | None) -> int:
    """The number of a file's first occasion."""
    if first_year is None:
        return 1
    if not (isinstance(first_year, Integral) and 0 <= first_year <= 9000):
        raise InputError(f"The first year is given as {first_year!r}. Give a year such as 1963.")
    return int(first_year)


def refuse_records(table: Table) -> None:
    """Refuse a table that has yet to be tabulated."""
    if "ring_year" not in table and any(name in table for name in _RECORD_COLUMNS):
        raise InputError(
            f"{table.source} holds individual records, not counts. Make the counts with `jaxring "
            "tabulate`, and fit those."
        )
