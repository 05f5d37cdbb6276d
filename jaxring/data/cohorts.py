"""Recovery data as arrays: the cohorts that were ringed, and the cells in which birds came back."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from jaxring.arrays import Column, Floats

# With fewer labels, a call to pandas costs more than a look at each.
_FEW = 1000


@dataclass(frozen=True)
class Cohorts:
    """A cohort is the birds of one group ringed at one age in one year.

    Attributes:
        groups: Each grouping column's label, by cohort.
        ring_age: By cohort, in years; `ADULT` for adults.
        ring_year: By cohort.
        ringed: By cohort; None where numbers ringed are unknown.
        cohort: By cell, in ascending order. Only cells that hold recoveries are listed.
        recovery_year: By cell.
        count: By cell.
        kind: By cell, which of `kinds` its birds are.
        kinds: The causes of death, or the fates of collars; one None if the data have neither.
        last_year: The last year in which a recovery could have been made.
        individual: By cohort, any individual covariates, by which cohorts are then divided.
        exposure: By cohort, the share of a year's mortality that its birds meet in one of their
            years. None if all their years are whole.
        exposed_later: Whether for young birds that is their second year. Otherwise it is the first.
    """

    groups: Mapping[str, Column]
    ring_age: Column
    ring_year: Column
    ringed: Column | None
    cohort: Column
    recovery_year: Column
    kind: Column
    count: Column
    kinds: tuple[Any, ...]
    last_year: int
    individual: Mapping[str, Column] = field(default_factory=dict)
    exposure: Floats | None = None
    exposed_later: bool = False

    @property
    def recovered(self) -> Column:
        """The number recovered from each cohort."""
        return np.bincount(self.cohort, self.count, minlength=len(self.ring_year))

    def with_cells(self, cohort: Column, year: Column, kind: Column, count: Column) -> "Cohorts":
        """The same cohorts with other recoveries. Cells that repeat add up."""
        cohort, year, kind, count = (column[count > 0] for column in (cohort, year, kind, count))
        cell, first = distinct([cohort, year, kind], len(count))
        totals = np.bincount(cell, count).astype(np.float64)
        return replace(
            self, cohort=cohort[first], recovery_year=year[first], kind=kind[first], count=totals
        )

    def only(self, cells: Column) -> "Cohorts":
        """The same cohorts with only the recoveries of some cells."""
        return self.with_cells(self.cohort, self.recovery_year, self.kind, self.count * cells)

    def pooled(self) -> "Cohorts":
        """The recoveries of all kinds together."""
        if len(self.kinds) == 1:
            return self
        summed = self.with_cells(self.cohort, self.recovery_year, 0 * self.kind, self.count)
        return replace(summed, kinds=(None,))

    def occurring(self) -> "Cohorts":
        """The same without the kinds that no bird has."""
        present, kind = np.unique(self.kind, return_inverse=True)
        return replace(self, kind=kind, kinds=tuple(self.kinds[number] for number in present))

    def split(self, by: Sequence[str]) -> Iterator[tuple[tuple[Any, ...], "Cohorts"]]:
        """The strata that these grouping columns define, in the order of their labels."""
        stratum, first = distinct([self.groups[name] for name in by], len(self.ring_year))
        cohorts_of = members_of(stratum, len(first))
        cells_of = members_of(stratum[self.cohort], len(first))
        for example, cohorts, cells in zip(first, cohorts_of, cells_of, strict=True):
            yield tuple(self.groups[name][example] for name in by), self.select(cohorts, cells)

    def select(self, cohorts: Column, cells: Column) -> "Cohorts":
        """Some of the cohorts, in ascending order, and the cells that are theirs."""
        return replace(
            self,
            groups={name: labels[cohorts] for name, labels in self.groups.items()},
            ring_age=self.ring_age[cohorts],
            ring_year=self.ring_year[cohorts],
            ringed=None if self.ringed is None else self.ringed[cohorts],
            exposure=None if self.exposure is None else self.exposure[cohorts],
            cohort=np.searchsorted(cohorts, self.cohort[cells]),
            recovery_year=self.recovery_year[cells],
            count=self.count[cells],
            kind=self.kind[cells],
        )


def distinct(columns: Sequence[Column], length: int) -> tuple[Column, Column]:
    """Number the distinct rows in sorted order: each row's number, and each number's first row."""
    codes, span = np.zeros(length, dtype=np.int64), 1
    for column in columns:
        level, levels = _levels(np.asarray(column))
        if span * levels > 2**62:
            codes, span = np.unique(codes, return_inverse=True)[1], length
        codes, span = codes * levels + level, span * levels
    if span <= 4 * length:  # Counting is quicker than sorting.
        first = np.full(span, length)
        np.minimum.at(first, codes, np.arange(length))
        present = first < length
        return (present.cumsum() - 1)[codes], first[present]
    _, first, codes = np.unique(codes, return_index=True, return_inverse=True)
    return codes, first


def _levels(column: Column) -> tuple[Column, int]:
    """Numbers from 0 that sort as the labels do, and a bound on them."""
    if column.dtype.kind == "i" and len(column):
        least, most = int(column.min()), int(column.max())
        if most - least < 2**20:
            return column.astype(np.int64) - least, most - least + 1
    if column.dtype.kind == "O" and len(column) < _FEW and len(set(column.tolist())) == 1:
        return np.zeros(len(column), dtype=np.int64), 1  # As a stratum's own label is.
    level, levels = pd.factorize(column, sort=True)
    return level + 1, len(levels) + 1


def members_of(codes: Column, count: int) -> list[Column]:
    """For each number below `count`, the positions that have it."""
    ends = np.cumsum(np.bincount(codes, minlength=count))
    return np.split(np.argsort(codes, kind="stable"), ends[:-1])


def totals_by(places: Column, counts: Column, size: int) -> Floats:
    """Add counts up at their places, along the last axis. Any leading axes are kept."""
    members = math.prod(counts.shape[:-1])
    flat = places if members == 1 else (places + size * np.arange(members)[:, None]).ravel()
    totals = np.bincount(flat, counts.ravel(), members * size).astype(np.float64, copy=False)
    return totals.reshape(*counts.shape[:-1], size)


def left_over(birds: Column, found: Column) -> Column:
    """The birds that were not found. Rounding must not leave a trace of one."""
    return np.where(found < birds * (1 - 1e-12), birds - found, 0.0)
