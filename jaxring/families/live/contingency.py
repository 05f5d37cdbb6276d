"""Tests 3.SR, 3.Sm, 2.CT and 2.CL: sums of two-row tables, by the rules of program U-CARE."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, chdtri, ndtr

from jaxring.arrays import Column, Flags, Floats
from jaxring.data.cohorts import members_of
from jaxring.data.releases import Released

TESTS = ("3.SR", "3.Sm", "2.CT", "2.CL")
# A table that expects fewer in some cell is pooled, and then tested exactly.
_FEW = 2.0
# In standard errors.
_LEANS = 2.0


class Total(NamedTuple):
    """The sum of one test's tables.

    Attributes:
        excess: What the first cells hold, less what they expect.
        variance: That of the excess.
    """

    statistic: float
    df: int
    excess: float
    variance: float

    @property
    def p_value(self) -> float:
        return float(chdtrc(self.df, self.statistic)) if self.df else np.nan

    def either_way(self, c_hat: float) -> float:
        """A p-value that also looks for the same small excess in every table (Mantel-Haenszel)."""
        if not self.variance:
            return np.nan
        summed = chdtrc(self.df, self.statistic / c_hat) if self.df else 1.0
        deviate = max(abs(self.excess) - 0.5, 0) / np.sqrt(c_hat * self.variance)
        return float(min(2 * min(summed, 2 * ndtr(-deviate)), 1))

    def leaning(self, c_hat: float = 1.0) -> int:
        """The sign of the excess, or 0 unless it is large enough to show the way of a fault."""
        return int(np.sign(self.excess)) * (self.excess**2 > _LEANS**2 * c_hat * self.variance)


def totals_of(
    released: Released, group: Column, age: Column, classes: int
) -> list[dict[str, Total]]:
    """Each group's tests. Only birds of one class of age are compared; both are given by piece."""
    pieces = released.pieces
    occasions = int(max(pieces.start.max(), pieces.end.max())) + 2
    # The last column holds the birds that are not caught again.
    caught_at = np.where((pieces.end >= 0) & (pieces.kind == 0), pieces.end + 1, occasions)
    totals = []
    for members in members_of(group, group.max() + 1):
        counts = np.zeros((occasions, classes, 2, occasions + 1))
        cells = (pieces.start, np.minimum(age, classes - 1), 1 - pieces.is_first, caught_at)
        np.add.at(counts, tuple(axis[members] for axis in cells), released.birds[members])
        sums = {test: np.zeros(4) for test in TESTS}
        for test, table in _tables(counts):
            sums[test] += _of_table(table)
        totals.append({test: as_total(sums[test]) for test in TESTS})
    return totals


def of_two_by_two(table: Column, first_row: Flags, first_column: Flags, birds: Floats) -> Total:
    """The sum of some numbered tables. One that expects few counts only towards the excess."""
    total, row, column, both = (
        np.bincount(table, birds * chosen)
        for chosen in (True, first_row, first_column, first_row & first_column)
    )
    margins = row * (total - row) * column * (total - column)
    used = margins > 0
    total, row, column, both, margins = (each[used] for each in (total, row, column, both, margins))
    excess = both - row * column / total
    large = np.minimum(row, total - row) * np.minimum(column, total - column) >= _FEW * total
    statistic = np.sum((excess**2 * total**3 / margins)[large])
    variance = np.sum(margins / total**2 / np.maximum(total - 1, total / 2))
    return Total(float(statistic), int(large.sum()), float(excess.sum()), float(variance))


def as_total(sums: Floats) -> Total:
    """From the sums of the fields."""
    return Total(float(sums[0]), round(sums[1]), float(sums[2]), float(sums[3]))


def _tables(counts: Floats) -> Iterator[tuple[str, Floats]]:
    """From releases by (occasion, class, new or old, next capture)."""
    missed = np.zeros((counts.shape[1], counts.shape[3] - 1))
    for occasion, releases in enumerate(counts):
        for age_class in np.flatnonzero(releases.any(axis=(1, 2))):
            again, never = releases[age_class, :, occasion + 1 : -1], releases[age_class, :, -1]
            yield "3.SR", np.column_stack([again.sum(axis=1), never])
            yield "3.Sm", again
            known_alive = np.vstack([missed[age_class, occasion + 1 :], again.sum(axis=0)])
            yield "2.CT", np.column_stack([known_alive[:, :1], known_alive[:, 1:].sum(axis=1)])
            yield "2.CL", known_alive[:, 1:]
        still_out, missed = missed + releases[..., :-1].sum(axis=1), np.zeros_like(missed)
        missed[1:] = still_out[:-1]
        missed[-1] += still_out[-1]


def _of_table(table: Floats) -> tuple[float, int, float, float]:
    filled = table[:, table.any(axis=0)]
    if filled.shape[1] < 2 or not filled.any(axis=1).all():
        return 0.0, 0, 0.0, 0.0
    rows, total = table.sum(axis=1), table.sum()
    first = filled[:, 0].sum()
    excess = filled[0, 0] - rows[0] * first / total
    variance = rows.prod() * first * (total - first) / total**2 / max(total - 1, total / 2)
    table = _pooled(table, _FEW * total / rows.min())
    if not table.any(axis=0).all():
        return 0.0, 0, excess, variance
    expected = np.outer(rows, table.sum(axis=0)) / total
    if expected.min() < _FEW:
        from scipy.stats import fisher_exact  # Slow to import.

        chance = fisher_exact(np.round(table).astype(np.int64))[1]
        return float(chdtri(1, np.clip(chance, 1e-300, 1))), 1, excess, variance
    return float(np.sum((table - expected) ** 2 / expected)), table.shape[1] - 1, excess, variance


def _pooled(table: Floats, least: float) -> Floats:
    """Columns are joined at an end of the table, until none is too small or two are left.

    As in U-CARE, empty columns take part. The last two are joined first, and after that the two at
    whichever end has the smaller column; the same end again if they are equal.
    """
    while table.shape[1] > 2 and table.sum(axis=0).min() < least:
        table = np.column_stack([table[:, :-2], table[:, -2:].sum(axis=1)])
        if table[:, 0].sum() < table[:, -1].sum():
            table = table[:, ::-1]
    return table
