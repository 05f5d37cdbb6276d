"""Yearly covariates. A value is checked when a model first needs it."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxring.arrays import Column, Floats
from jaxring.data.calendar import LEEWAY
from jaxring.data.cohorts import distinct
from jaxring.data.groups import refuse_reserved
from jaxring.data.table import Table, canonical, caseless
from jaxring.errors import InputError, listed


class CovariateError(InputError):
    """A fault in the covariates, which stops all strata and not only the one that met it."""


class Spans(NamedTuple):
    """For each of some cells, its label of ``year``, and when it begins and ends, in years."""

    name: Column
    start: Floats
    end: Floats


class Covariates:
    """A table with a row per year, or per year and group.

    Attributes:
        keys: The grouping columns of the data by which the covariates differ.
        names: The covariates.
    """

    def __init__(self, table: Table, groups: Sequence[str]) -> None:
        table.require("year")
        self.table = table
        self.keys = [name for name in groups if name in table]
        self.names = table.others({"year", *map(canonical, self.keys)})
        refuse_reserved(table, self.names)
        self._rows: dict[tuple[Any, ...], int] = {}
        times = table.numbers("year") if table.holds_numbers("year") else np.zeros(0)
        # Occasions that are shorter than a year have labels with decimals.
        self._is_by_label = bool(np.any(times % 1))
        years = times if self._is_by_label else table.years("year")
        columns = [years, *(table.labels(name) for name in self.keys)]
        for row, labels in enumerate(zip(*columns, strict=True)):
            earlier = self._rows.setdefault(_key(labels), row)
            if earlier != row:
                raise InputError(
                    f"{table.place(row)}: {self._describe(labels)} is also in {table.unit} "
                    f"{table.cells.index[earlier]}. Keep one row for each year, or for each year "
                    "and group if the recoveries have the same grouping column."
                )

    def values(self, name: str, spans: Spans, groups: Mapping[str, Column]) -> Column:
        """The covariate in each of some cells."""
        rows, weights = self.rows(spans, groups, name)
        used, place = np.unique(rows.ravel(), return_inverse=True)
        try:
            numbers = self.table.numbers(name, used)[place].reshape(rows.shape)
        except InputError as error:
            raise CovariateError(str(error)) from None
        return np.asarray(np.sum(numbers * weights, axis=1))

    def rows(
        self, spans: Spans, groups: Mapping[str, Column], name: str = "a covariate"
    ) -> tuple[Column, Floats]:
        """(cells, years): the rows of the table whose mean each cell takes, and their weights."""
        columns = [groups[key] for key in self.keys]
        kind, first = distinct([spans.name, *columns], len(spans.name))
        found, missing = [], []
        for cell in first:
            labels = [column[cell] for column in columns]
            shares = self._years_of(Spans._make(part[cell] for part in spans), labels)
            missing += [(year, *labels) for year in shares if self._row(year, labels) is None]
            found.append([(self._row(year, labels), share) for year, share in shares.items()])
        if missing:
            raise CovariateError(
                f"{self.table.source} has no row for "
                f"{listed(dict.fromkeys(map(self._describe, missing)))}, so {name} is unknown "
                "there. Add a row for every year from the first ringing to the last year of "
                "observation."
            )
        width = max(map(len, found))
        padded = np.array([own + [(own[0][0], 0.0)] * (width - len(own)) for own in found])
        return padded[kind, :, 0].astype(np.intp), padded[kind, :, 1]

    def _years_of(self, span: Spans, labels: Sequence[Any]) -> dict[float, float]:
        """The years of the table that one cell takes its value from, with the share of each."""
        name, start, end = (float(part) for part in span)
        if self._is_by_label:
            return {name: 1.0}
        if start == end:
            return {np.floor(start): 1.0}
        years = np.arange(np.floor(start + 1e-9), end - 1e-9)
        lengths = np.minimum(years + 1, end) - np.maximum(years, start)
        is_named_by_time = abs(name - start) < 1e-3
        if is_named_by_time:
            # Visits come some weeks early or late, and those weeks of another year do not count.
            kept = lengths > LEEWAY * min(end - start, 1) + 1e-9
            years, lengths = years[kept], lengths[kept]
        # A table may also have one row for each interval, under the year in which that starts.
        if is_named_by_time and all(self._row(year, labels) is None for year in years[1:]):
            return {years[0]: 1.0}
        return dict(zip(years, lengths / lengths.sum(), strict=True))

    def _row(self, year: float, labels: Sequence[Any]) -> int | None:
        return self._rows.get(_key((year, *labels)))

    def _describe(self, labels: Sequence[Any]) -> str:
        pairs = zip(self.keys, labels[1:], strict=True)
        groups = ", ".join(f"{name} {label!r}" for name, label in pairs)
        return f"{labels[0]:.12g} ({groups})" if groups else f"{labels[0]:.12g}"


def _key(labels: Sequence[Any]) -> tuple[Any, ...]:
    return float(labels[0]), *map(caseless, labels[1:])
