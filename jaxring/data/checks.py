"""Checks tables by every rule that recoveries and numbers ringed must obey."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxring.arrays import Column
from jaxring.data.cohorts import Cohorts, distinct
from jaxring.data.covariates import Covariates
from jaxring.data.groups import refuse_reserved, shared_labels, summed_over
from jaxring.data.kinds import causes, fates
from jaxring.data.last_year import Dated, last_year_of
from jaxring.data.recoveries import COLLAR_COLUMNS, RECOVERY_COLUMNS, CohortData
from jaxring.data.table import ADULT, EXPOSURE, Table, canonical
from jaxring.errors import InputError, listed, suggestion

_CELL_COLUMNS = ("ring_year", "count", "ring_age", EXPOSURE)
_RINGED_COLUMNS = ("ring_year", "ringed", "ring_age", EXPOSURE)
_COUNT_SYNONYMS = {
    "n",
    "no",
    "num",
    "number",
    "freq",
    "frequency",
    "total",
    "birds",
    "recoveries",
    "recovered",
    "dead",
    "deaths",
}
# Enough birds for a pattern to be more than chance.
_MANY = 30


@dataclass(frozen=True)
class _Rows:
    """The parsed rows of the recoveries or of the numbers ringed."""

    table: Table
    groups: dict[str, Column]
    ring_age: Column
    ring_year: Column
    count: Column

    def describe(self, row: int) -> str:
        age = self.ring_age[row]
        as_what = {0: " as young", ADULT: " as adults"}.get(age, f" at age {age}")
        groups = ", ".join(f"{name} {labels[row]!r}" for name, labels in self.groups.items())
        return f"ringed{as_what if 'ring_age' in self.table else ''} in {self.ring_year[row]}" + (
            f" ({groups})" if groups else ""
        )


def check(
    recoveries: Table,
    ringed: Table | None,
    covariates: Table | None,
    last_year: int | None,
    notes: list[str],
) -> CohortData:
    """The checked data. Whatever was assumed or summed over joins `notes`."""
    collars = COLLAR_COLUMNS[0] in recoveries
    when, how = COLLAR_COLUMNS if collars else RECOVERY_COLUMNS
    recoveries.require("ring_year", *(COLLAR_COLUMNS if collars else [when]))
    if ringed is not None:
        ringed.require("ring_year", "ringed")
    tables = [recoveries] if ringed is None else [recoveries, ringed]
    others = recoveries.others((*_CELL_COLUMNS, when, how))
    _refuse_misnamed(others, recoveries, ringed)
    groups, unusable = _grouping_columns(others, recoveries, ringed, notes)

    years = [table.years("ring_year") for table in tables]
    recovery_year = recoveries.years(when)
    counts = [recoveries.counts("count") if "count" in recoveries else np.ones(len(recoveries))]
    counts += [] if ringed is None else [ringed.counts("ringed")]
    labels, rows = {name: shared_labels(name, tables, notes) for name in groups}, []
    for number, table in enumerate(tables):
        by_name = {name: labels[name][number] for name in groups}
        rows.append(_Rows(table, by_name, _ring_ages(table), years[number], counts[number]))
    _check_recoveries(rows[0], recovery_year)
    _check_ages(rows)
    if EXPOSURE in recoveries and ringed is not None and EXPOSURE not in ringed:
        raise InputError(
            f"{recoveries.source} has the column {EXPOSURE}, and {ringed.source} does not. Give "
            "those numbers ringed to `tabulate` (--ringed), which adds it."
        )
    dated = [Dated(part.table, part.ring_year, part.count) for part in rows]
    recovered = Dated(recoveries, recovery_year, counts[0])
    last_year = last_year_of(
        recovered, dated[0], None if ringed is None else dated[1], last_year, notes
    )
    rows[0] = replace(rows[0], count=counts[0] * (recovery_year <= last_year))
    if collars:
        kind, kinds = fates(recoveries, recovery_year == years[0], counts[0])
    else:
        kind, kinds = causes(recoveries, notes)
    cohorts = _tabulate(rows, recovery_year, kind, kinds, last_year)
    notes += _suspicions(cohorts, recoveries.source) if not collars else []
    known = None if covariates is None else Covariates(covariates, groups)
    source = listed(
        dict.fromkeys(table.source for table in (recoveries, covariates) if table is not None)
    )
    gives_ages = any("ring_age" in table for table in tables)
    return CohortData(source, unusable, cohorts, known, gives_ages=gives_ages)


def _suspicions(cohorts: Cohorts, source: str) -> list[str]:
    """Patterns that a slip in preparing the data explains better than the birds do."""
    found, ring_year = [], cohorts.ring_year[cohorts.cohort]
    could_be_later = cohorts.count[ring_year < cohorts.last_year].sum()
    if could_be_later >= _MANY and np.all(cohorts.recovery_year == ring_year):
        found.append(
            f"All {cohorts.count.sum():,.10g} recoveries in {source} fall in their year of "
            "ringing, so survival will come out as 0. The data are probably miscoded: check that "
            "each death is in the year in which the bird was found."
        )
    if cohorts.ringed is not None and cohorts.count.sum() >= max(
        0.95 * cohorts.ringed.sum(), _MANY
    ):
        found.append(
            f"Nearly every bird ringed was recovered in {source}. If the numbers ringed count "
            "only birds that were found again, leave them out: they would bias every estimate."
        )
    return found


def refuse_misnamed_count(table: Table, others: list[str]) -> None:
    """Without a column of counts each row is one animal, so a misnamed one must not pass."""
    for name in [] if "count" in table else others:
        plain = canonical(name)
        near = (
            suggestion(plain, ["count"])
            and table.column(name).astype(str).str.fullmatch(r"\s*[\d.,]+\s*").all()
        )
        if near or plain in _COUNT_SYNONYMS or plain.startswith(("n_", "no_", "number_", "count_")):
            raise InputError(
                f"{table.source} has no column 'count', but has {name!r}. If that holds the "
                "numbers of animals, name it count. If each row is one animal, add a count of 1."
            )


def _refuse_misnamed(others: list[str], recoveries: Table, ringed: Table | None) -> None:
    """An optional column under another name would be taken for a group, and its default used."""
    for name in others:
        if canonical(name) == "ringed":
            raise InputError(
                f"{recoveries.source} has a column {name!r}. Put numbers ringed in a table of "
                "their own, with a row for each cohort, and give it as `ringed`."
            )
    refuse_misnamed_count(
        recoveries, [name for name in others if ringed is None or name not in ringed]
    )
    for table in filter(None, (recoveries, ringed)):
        for name in table.others(()):
            words = canonical(name).split("_")
            if (
                "ring_age" not in table
                and canonical(name) != "age"
                and ("age" in words or words in (["ringage"], ["releaseage"]))
            ):
                raise InputError(
                    f"{table.source} has no column 'ring_age', but has {name!r}. If that is the "
                    "age at ringing, name it ring_age. If not, add a column ring_age as well."
                )


def _grouping_columns(
    groups: list[str], recoveries: Table, ringed: Table | None, notes: list[str]
) -> tuple[list[str], dict[str, str]]:
    """The columns that define groups, and the others, with the reason that they cannot."""
    refuse_reserved(
        recoveries,
        [name for name in groups if ringed is None or name in ringed or canonical(name) == "age"],
    )
    unusable = {}
    if "cause" in recoveries:
        unusable["cause"] = "only m and r of the Causes family can differ by cause"
    if ringed is None:
        return groups, unusable
    in_ringed = ringed.others(_RINGED_COLUMNS)
    refuse_reserved(ringed, [name for name in in_ringed if canonical(name) == "age"])
    for table, names, other in ((recoveries, groups, ringed), (ringed, in_ringed, recoveries)):
        for name in summed_over(table, names, other, notes):
            unusable[name] = (
                f"{other.source} has no such column. Add it there, so that both tables have the "
                "same groups"
            )
    return [name for name in groups if name in ringed], unusable


def _ring_ages(table: Table) -> Column:
    return table.ages("ring_age") if "ring_age" in table else np.zeros(len(table), dtype=np.int64)


def _check_ages(rows: list[_Rows]) -> None:
    for part, other in zip(rows, reversed(rows), strict=True):
        if "ring_age" not in other.table and np.any(part.ring_age > 0):
            row = int(np.argmax(part.ring_age > 0))
            raise InputError(
                f"{part.table.place(row)}: these birds were {part.describe(row)}, but "
                f"{other.table.source} does not give ages. Add a column ring_age to it."
            )


def _check_recoveries(rows: _Rows, recovery_year: Column) -> None:
    if not np.any(rows.count > 0):
        raise InputError(
            f"{rows.table.source} holds no recoveries, so nothing can be estimated. "
            "Check that this is the right file and that its counts are filled in."
        )
    # A full square of years, with zeros below the diagonal, is a fair way to write a table.
    early = (recovery_year < rows.ring_year) & (rows.count > 0)
    if early.any():
        row = int(np.argmax(early))
        raise InputError(
            f"{rows.table.place(row)}: a recovery in {recovery_year[row]} comes before its "
            f"ringing in {rows.ring_year[row]}. Check both years; recovery_year is a calendar "
            "year, not an age."
        )


def _tabulate(
    rows: list[_Rows], recovery_year: Column, kind: Column, kinds: tuple[Any, ...], last_year: int
) -> Cohorts:
    """Add up rows with the same key, and match the recoveries with the numbers ringed."""
    recoveries = rows[0]
    groups = {
        name: np.concatenate([part.groups[name] for part in rows]) for name in recoveries.groups
    }
    ring_age = np.concatenate([part.ring_age for part in rows])
    ring_year = np.concatenate([part.ring_year for part in rows])
    codes, first = distinct([*groups.values(), ring_age, ring_year], len(ring_year))
    of_recovery, of_ringed = np.split(codes, [len(recovery_year)])

    ringed = None
    kept = ring_year[first] <= last_year
    if len(rows) > 1:
        ringed = np.bincount(of_ringed, rows[1].count, minlength=len(first))
        _check_totals(recoveries, rows[1], of_recovery, of_ringed, ringed)
        kept &= np.isin(np.arange(len(first)), of_ringed)
    first = first[kept]

    cells = ((np.cumsum(kept) - 1)[of_recovery], recovery_year, kind, recoveries.count)
    labels = {name: labels[first] for name, labels in groups.items()}
    totals = None if ringed is None else ringed[kept]
    empty = Cohorts(labels, ring_age[first], ring_year[first], totals, *cells, kinds, last_year)
    exposure = _exposures(rows[-1], codes[-len(rows[-1].count) :], len(kept))
    if exposure is not None:
        empty = replace(empty, exposure=exposure[kept], exposed_later=True)
    return empty.with_cells(*cells)


def _exposures(rows: _Rows, cohort: Column, cohorts: int) -> Column | None:
    """By cohort, the mean of its rows."""
    if EXPOSURE not in rows.table:
        return None
    birds = np.bincount(cohort, rows.count, cohorts)
    totals = np.bincount(cohort, rows.count * rows.table.exposures(), cohorts)
    return np.divide(totals, birds, out=np.ones(cohorts), where=birds > 0).round(9)


def _check_totals(
    recoveries: _Rows, ringed: _Rows, of_recovery: Column, of_ringed: Column, totals: Column
) -> None:
    unlisted = ~np.isin(of_recovery, of_ringed) & (recoveries.count > 0)
    if unlisted.any():
        row = int(np.argmax(unlisted))
        raise InputError(
            f"{recoveries.table.place(row)}: birds {recoveries.describe(row)} were recovered, but "
            f"{ringed.table.source} has no number ringed for them. Add that row, or correct this "
            "one."
        )
    recovered = np.bincount(of_recovery, recoveries.count, minlength=len(totals))
    excess = (recovered > totals * (1 + 1e-12))[of_ringed]
    if excess.any():
        row = int(np.argmax(excess))
        raise InputError(
            f"{ringed.table.place(row)}: {totals[of_ringed[row]]:.10g} birds were "
            f"{ringed.describe(row)}, but {recoveries.table.source} has "
            f"{recovered[of_ringed[row]]:.10g} recoveries of them. Check both counts."
        )
