"""The wide triangle of the papers: a row per ringing year, and a column per year of recovery."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxring.arrays import Column
from jaxring.data import m_array, totals
from jaxring.data.table import Table, canonical, text_of
from jaxring.errors import InputError, listed

# R puts an X before a number, and a season is written 1961-62 or 1961/1962.
_YEAR = re.compile(r"(?:x|y|v|year[ _]?)?([0-9]{1,4})(?:\.0|[-/\u2013]([0-9]{2}|[0-9]{4}))?", re.I)
_RINGING = r"(ring|band|mark|releas)(e|ed|ing|ings|es)?"
_RING_YEAR = re.compile(rf"cohort|year|year_(of_)?{_RINGING}|{_RINGING}_year")
_RINGED = re.compile(rf"((number|numbers|no|num|n|total|birds)_(of_birds_)?)?{_RINGING}")
_NEVER = re.compile(r"never|(never|not)_(recovered|seen|found)(_again)?|unrecovered")
_TOTAL = re.compile(r"(total|all)_recover(ed|ies)|recover(ed|ies)(_total)?")
_NUMBERED_GROUPS = ("ring_age", "species", "sex", "group", "site", "region", "cause")


def heading_number(heading: str) -> int | None:
    """The year, or the number of years since ringing, that a heading stands for."""
    match = _YEAR.fullmatch(heading.strip())
    if not match or (match[2] and (int(match[2]) - int(match[1])) % 100 != 1):
        return None
    return int(match[1])


def names_ring_year(heading: str) -> bool:
    """Whether a heading is one of the usual ones for the year of ringing."""
    return bool(_RING_YEAR.fullmatch(canonical(heading)))


def with_usual_headings(table: Table) -> Table:
    """A table of numbers ringed, whose two columns may be headed as in a triangle."""
    renamed = {
        _named(table, pattern): name
        for name, pattern in (("ring_year", _RING_YEAR), ("ringed", _RINGED))
        if name not in table
    }
    return replace(table, cells=table.cells.rename(columns=renamed))


def is_triangle(table: Table) -> bool:
    """Whether years of recovery head the columns."""
    numbered = sum(heading_number(name) is not None for name in table.others(()))
    return numbered > 1 and "recovery_year" not in table


def unfold(table: Table, notes: list[str]) -> tuple[Table, Table | None]:
    """The recoveries as a tidy table, and the numbers ringed if a column has them."""
    wide = _Wide(_with_ring_years(replace(table, cells=table.cells.map(text_of)), notes), notes)
    year = _from_year_of_ringing(wide, _years(wide, notes), notes)
    last = _last_year(wide, year)
    if np.any(wide.filled & (year > last)):
        notes.append(
            f"{table.source}: zeros after {last} were taken as padding. If observation went on, "
            "give the last year."
        )
    elif np.all(year == year[0]) and len(year) > 1 and year.max() > last:
        notes.append(
            f"{table.source}: the columns after {last} are empty, so observation was taken to end "
            "then. If it went on, give the last year."
        )
    gaps = ~wide.filled & (year >= wide.ring_year[:, None]) & (year <= last)
    if gaps.any():
        place = wide.table.place(int(np.argmax(gaps.any(axis=1))))
        notes.append(f"{place}: empty cells inside the triangle were read as 0.")
    labels = pd.DataFrame(
        {name: wide.table.column(name) for name in wide.groups}, index=wide.table.cells.index
    ).assign(ring_year=wide.ring_year)
    rows, columns = np.nonzero(wide.filled & (year <= last))
    cells = labels.iloc[rows].assign(
        recovery_year=year[rows, columns], count=wide.counts[rows, columns]
    )
    recoveries = Table(table.source, cells, table.unit)
    if wide.ringed is None:
        return recoveries, None
    ringed = labels.assign(ringed=wide.ringed)
    if "cause" in table:
        raise InputError(
            f"{table.source} has numbers ringed in rows by cause, which could count birds twice. "
            "Put the numbers ringed in a table of their own."
        )
    return recoveries, Table(table.source, ringed, table.unit)


class _Wide:
    """A triangle's columns, once its totals have been checked and left out."""

    def __init__(self, table: Table, notes: list[str]) -> None:
        names = table.others(())
        years = [name for name in names if heading_number(name) is not None]
        ring_year, ringed, never = (_named(table, names) for names in (_RING_YEAR, _RINGED, _NEVER))
        total = _named(table, _TOTAL) or next(filter(totals.is_total, names), None)
        if ring_year is None:
            raise InputError(
                f"{table.source} has years as headings, but no column 'ring_year'. Give the "
                "column of ringing years that name. If each row is a history of captures, use "
                "read_histories (--model cjs)."
            )
        self.groups = [n for n in names if n not in (*years, ring_year, ringed, never, total)]
        labels = table.cells.iloc[:, [names.index(name) for name in (ring_year, *self.groups)]]
        adds_up = (labels.map(totals.is_total).any(axis=1) | (labels == "").all(axis=1)).to_numpy()

        self.table = replace(table, cells=table.cells[~adds_up])
        self._check_groups()
        counts = np.column_stack([self._counts(name) for name in years])
        holds_all = ringed is None or np.array_equal(counts.sum(axis=1), self._counts(ringed))
        if (
            not never
            and holds_all
            and m_array.ends_in_never(counts, years[-1], table.source, notes)
        ):
            never = years.pop()
        self.is_m_array = never is not None
        self.headings = np.array([heading_number(name) for name in years])
        self.ring_year = self._ring_years(ring_year)
        self.filled = np.column_stack(
            [~self.table.column(name).map(totals.is_blank).astype(bool) for name in years]
        )
        self.counts = counts[:, : len(years)]
        self.ringed = None
        if ringed is not None:
            # A year without releases may be a row of dashes.
            self.ringed = self._counts(ringed)
            replace(self.table, cells=self.table.cells[self.counts.any(axis=1)]).counts(ringed)

        sums = dict(zip(years, self.counts.T, strict=True))
        across = {total: self.counts.sum(axis=1)} if total else {}
        if never and self.ringed is not None:
            across[never] = self.ringed - self.counts.sum(axis=1)
        for name, columns_of in across.items():
            for row in range(len(columns_of)):
                totals.check_total(self.table, row, name, [columns_of[row]])
        sums |= across
        if ringed is not None and self.ringed is not None:
            sums[ringed] = self.ringed
        elif never:
            sums[never] = self.table.counts(never)
            self.ringed = sums[never] + self.counts.sum(axis=1)
        start = 0
        for row in np.flatnonzero(adds_up).tolist():
            end = int(np.sum(~adds_up[:row]))
            for name, columns_of in sums.items():
                totals.check_total(
                    table, row, name, [columns_of.sum(), columns_of[start:end].sum()]
                )
            start = end
        if adds_up.any():
            totals.note_totals(table, adds_up, notes)

    def _counts(self, name: str) -> Column:
        column = self.table.column(name).map(lambda cell: "0" if totals.is_blank(cell) else cell)
        heading = f"the count under {name!r}"
        return replace(self.table, cells=column.to_frame(heading)).counts(heading)

    def _ring_years(self, name: str) -> Column:
        def start(cell: str) -> str:
            return cell if (year := heading_number(cell)) is None else str(year)

        starts = self.table.column(name).map(start).to_frame(name)
        return replace(self.table, cells=starts).years(name)

    def _check_groups(self) -> None:
        """A column of counts under an unknown heading must not pass for a grouping column."""
        for name in self.groups:
            cells = self.table.column(name)
            counts = all(re.fullmatch(r"[\d.,\s]+", c) or totals.is_blank(c) for c in cells)
            if counts and len(cells) and canonical(name) not in _NUMBERED_GROUPS:
                raise InputError(
                    f"{self.table.source}: the column {name!r} holds numbers, and its heading is "
                    "no single year. Name it ringed, total or 'never recovered' if it is one of "
                    "those, or group if it holds labels. Recoveries need a column for each year."
                )


def _named(table: Table, pattern: re.Pattern[str]) -> str | None:
    names = [name for name in table.others(()) if pattern.fullmatch(canonical(name).strip("_"))]
    if len(names) > 1:
        raise InputError(
            f"{table.source} has the columns {listed(map(repr, names))}, which mean the same. "
            "Remove all but one."
        )
    return names[0] if names else None


def _years(wide: _Wide, notes: list[str]) -> Column:
    """The calendar year of every cell."""
    headings, ring_year, source = wide.headings, wide.ring_year[:, None], wide.table.source
    if not len(ring_year):
        raise InputError(f"{source} has a header, but no rows. Add a row for each ringing year.")
    first = int(ring_year.min())
    calendar: Column = headings + 0 * ring_year
    if headings.max() < 100 <= first:
        # Such as 98, 99, 00 and 01, above birds ringed from 1998.
        calendar = first - 10 + (calendar - first + 10) % 100
    since: Column = ring_year + headings - headings.min()
    if headings.min() > 1 or np.ptp(headings) > len(headings) + 10:
        return calendar
    if calendar.min() <= first <= calendar.max():
        # The headings could be either, so only the shape of the triangle can tell.
        early = calendar < ring_year
        late = since > max(calendar.max(), ring_year.max())
        if not np.any(wide.counts[early]):
            if np.any(wide.counts[late]) or np.array_equal(calendar, since):
                return calendar
            if early.any() and not np.any(wide.filled[early]):
                return calendar
            raise InputError(
                f"{source}: the columns {listed(headings, 4)} could be years of the study or years "
                "since ringing. Give calendar years, or leave the cells outside the triangle empty."
            )
    if m_array.is_upper_triangle(wide.counts, wide.ring_year):
        notes.append(
            f"{source}: the columns were read as the years of the study, from {first} on, as the "
            "cells below the diagonal hold no birds."
        )
        return np.asarray(first + headings - headings.min() + 0 * ring_year)
    notes.append(
        f"{source}: the columns were read as years since ringing, with {headings.min()} for the "
        "year of ringing itself."
    )
    return since


def _from_year_of_ringing(wide: _Wide, year: Column, notes: list[str]) -> Column:
    """The same years, named after their starts even if the table names them after their ends."""
    if not m_array.is_headed_by_ends(wide.counts, year, wide.ring_year):
        return year
    found = (
        f"{wide.table.source}: the columns start a year after the rows, and no bird is recovered "
        "in its year of ringing."
    )
    if wide.is_m_array:
        notes.append(
            f"{found} So each column was read as the year that ends at its heading, as in an "
            "m-array."
        )
        return year - 1
    raise InputError(
        f"{found} If the first column holds the first year's deaths, head each column with the "
        f"year in which it starts. If truly none died so soon, add a column {year.min() - 1} of "
        "zeros."
    )


def _with_ring_years(table: Table, notes: list[str]) -> Table:
    """An m-array may have no labels for its rows."""
    headings = [heading_number(name) for name in table.others(())]
    unlabelled = all(
        number is not None or _NEVER.fullmatch(canonical(name))
        for name, number in zip(table.others(()), headings, strict=True)
    )
    below_diagonal = table.cells.to_numpy()[np.tril_indices(len(table), -1, len(headings))]
    is_triangle = all(cell == "0" or totals.is_blank(cell) for cell in below_diagonal)
    if not (
        unlabelled and is_triangle and 1 < len(table) <= len(headings) and headings[0] is not None
    ):
        return table
    if all(str(label).isdigit() and int(label) > 1000 for label in table.cells.index):
        # A DataFrame may have its years as an index without a name.
        return replace(table, cells=table.cells.assign(ring_year=table.cells.index.astype(str)))
    notes.append(
        f"{table.source} has no column 'ring_year', so its rows were read as the successive years "
        f"from {headings[0]}."
    )
    years = [str(headings[0] + row) for row in range(len(table))]
    return replace(table, cells=table.cells.assign(ring_year=years))


def _last_year(wide: _Wide, year: Column) -> int:
    """Where the rows end. A zero beyond the end of every other row is padding."""
    ends = Counter(np.where(wide.filled, year, 0).max(axis=1).tolist())
    shared = [end for end, rows in ends.items() if rows > 1 or len(ends) == 1]
    if len(set(wide.ring_year)) > 1 and wide.filled.all() and np.ptp(year[:, 0]):
        shared = []
    return int(max([*shared, *year[wide.counts > 0], wide.ring_year.max()]))
