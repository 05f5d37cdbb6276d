"""The last year of observation in tables of counts."""

from collections.abc import Sequence
from numbers import Integral
from typing import NamedTuple

import numpy as np

from jaxring.arrays import Column
from jaxring.data.ending import end_of_bulk, end_of_records
from jaxring.data.table import Table
from jaxring.errors import InputError, listed

MOST_YEARS = 300
# After this many years without a record, the next is more likely a slip than a bird.
_LONG_GAP = 20
# A last year with under this share of the recoveries of the year before was probably cut short.
_SHORT, _ENOUGH = 0.5, 50


class Dated(NamedTuple):
    """A column of years in a table, with each row's birds."""

    table: Table
    year: Column
    birds: Column

    def by_year(self, years: int) -> Column:
        """The birds of each year from 0."""
        return np.bincount(self.year, self.birds, years)


def last_year_of(
    recovered: Dated, of_cohorts: Dated, ringed: Dated | None, given: object, notes: list[str]
) -> int:
    """The given year, or that in which the bulk of the counts ends. Later rows do not count.

    `of_cohorts` holds the recoveries by their years of ringing.
    """
    columns = [recovered, of_cohorts, *([ringed] if ringed else [])]
    years = np.unique(np.concatenate([column.year for column in columns]))
    _check_span(columns, years, notes if given is not None else [])
    if given is not None:
        return _checked(columns, given, int(years[0]))
    last = _by_bulk(recovered, ringed, int(years[-1]), notes)
    _check_span(columns, years[years <= last], notes)
    return last


def _by_bulk(recovered: Dated, ringed: Dated | None, latest: int, notes: list[str]) -> int:
    deaths = recovered.by_year(latest + 1)
    releases = np.zeros(latest + 1) if ringed is None else ringed.by_year(latest + 1)
    end, end_of_deaths = end_of_records(deaths, releases, 1), end_of_bulk(deaths, 1)
    # Rows of no birds say that observation went on, unless they only fill up a stray's own year.
    listed_empty = np.unique(recovered.year[(recovered.year > end) & (recovered.birds == 0)])
    stated = np.any(deaths[listed_empty] == 0) or len(listed_empty) == latest - end
    strays = _places(recovered, recovered.year > (end_of_deaths if stated else end))
    if strays:
        found = (
            f"{strays}: after {deaths[end_of_deaths]:,.10g} recoveries in {end_of_deaths}, only "
            f"{deaths[end_of_deaths + 1 :].sum():,.10g} more follow, up to {latest}."
        )
        if stated:
            notes.append(
                f"{found} The table lists those years as observed, which biases survival if "
                f"they were not. If so, remove all that follows {end_of_deaths}."
            )
        else:
            notes.append(
                f"{found} Such strays are left out, and the last year is {end}. Check for a "
                f"mistyped year. If observation truly went on, give the last year (--last-year)."
            )
    if stated or not (strays or releases[end + 1 :].any()):
        _note_short_year(recovered.table, deaths, releases, notes)
        return latest
    if ringed is not None and releases[end + 1 :].any():
        notes.append(
            f"{_places(ringed, ringed.year > end)}: these {releases[end + 1 :].sum():,.10g} birds "
            f"were ringed after {end}, when the recoveries end, and are left out. If observation "
            "truly went on, give the last year (--last-year)."
        )
    return end


def _note_short_year(table: Table, deaths: Column, releases: Column, notes: list[str]) -> None:
    """Counts have no dates to show an incomplete year, but its recoveries fall short."""
    if len(deaths) < 3 or not releases[-1] >= 0.8 * releases[-3:-1].min() > 0:
        return
    usual = deaths[-3:-1].min()
    if usual >= _ENOUGH and 0 < deaths[-1] < _SHORT * usual:
        notes.append(
            f"{table.source} has {deaths[-1]:,.10g} recoveries in its last year, "
            f"{len(deaths) - 1}, after {deaths[-2]:,.10g} in the year before. If that year is "
            "incomplete, it biases survival: remove its recoveries and its numbers ringed."
        )


def _places(column: Dated, rows: Column) -> str:
    lines = column.table.cells.index[rows & (column.birds > 0)].unique()
    return f"{column.table.source}, {column.table.unit} {listed(lines)}" if len(lines) else ""


def _check_span(columns: Sequence[Dated], years: Column, notes: list[str]) -> None:
    if len(years) < 2:
        return
    gap = int(np.argmax(np.diff(years)))
    stray = years[gap] if gap < len(years) / 2 - 1 else years[gap + 1]
    column = next(column for column in columns if stray in column.year)
    place = column.table.place(int(np.argmax(column.year == stray)))
    if years[-1] - years[0] >= MOST_YEARS:
        raise InputError(
            f"{place}: with the year {stray} the study runs from {years[0]} to {years[-1]}, and "
            f"the limit is {MOST_YEARS} years. Check that year."
        )
    if years[gap + 1] - years[gap] > _LONG_GAP:
        notes.append(
            f"{place}: nothing is recorded between {years[gap]} and {years[gap + 1]}. Check the "
            f"year {stray}: the years between count as observed, with no recoveries."
        )


def _checked(columns: Sequence[Dated], given: object, first: int) -> int:
    if not isinstance(given, Integral) or int(given) - first >= MOST_YEARS:
        raise InputError(
            f"The last year is given as {given!r}. Give a year within {MOST_YEARS} of the first, "
            f"{first}."
        )
    for table, year, count in columns:
        late = (year > given) & (count > 0)
        if late.any():
            row = int(np.argmax(late))
            raise InputError(
                f"{table.place(row)}: {year[row]} is after the last year of observation, given as "
                f"{given}. Give a later last year, or remove the later rows."
            )
    return int(given)
