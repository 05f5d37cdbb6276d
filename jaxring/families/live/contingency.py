"""Tests 3.SR, 3.Sm, 2.CT and 2.CL: sums of two-row tables, by the rules of program U-CARE."""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, chdtri, ndtr

from jaxring.arrays import Column, Flags, Floats
from jaxring.data.releases import Released

TESTS = ("3.SR", "3.Sm", "2.CT", "2.CL")
# A table that expects fewer in some cell is pooled, and then tested exactly.
_FEW = 2.0
# In standard errors.
_LEANS = 2.0
# Of the groups whose tables are held in memory at once.
_MOST_CELLS = 4_000_000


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
    cells = (pieces.start, np.minimum(age, classes - 1), 1 - pieces.is_first, caught_at)
    shape, groups = (occasions, classes, 2, occasions + 1), int(group.max()) + 1
    sums = {test: np.zeros((groups, len(Total._fields))) for test in TESTS}
    at_once = max(1, _MOST_CELLS // math.prod(shape))
    for first in range(0, groups, at_once):
        counts = np.zeros((min(at_once, groups - first), *shape))
        chosen = (group >= first) & (group < first + at_once)
        places = (group[chosen] - first, *(axis[chosen] for axis in cells))
        np.add.at(counts, places, released.birds[chosen])
        for test, tables in _tables(counts):
            of_each = _of_tables(tables.reshape(len(counts) * classes, *tables.shape[2:]))
            sums[test][first : first + at_once] += of_each.reshape(len(counts), classes, -1).sum(1)
    return [{test: as_total(sums[test][number]) for test in TESTS} for number in range(groups)]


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
    """Each occasion's tables, by (group, class, row, column).

    The counts are releases by (group, occasion, class, new or old, next capture).
    """
    missed = np.zeros_like(counts[:, 0, :, 0, :-1])
    for occasion, releases in enumerate(counts.swapaxes(0, 1)):
        again, never = releases[..., occasion + 1 : -1], releases[..., -1]
        yield "3.SR", np.stack([again.sum(axis=-1), never], axis=-1)
        yield "3.Sm", again
        known_alive = np.stack([missed[..., occasion + 1 :], again.sum(axis=2)], axis=2)
        at_next, later = known_alive[..., :1], known_alive[..., 1:]
        yield "2.CT", np.stack([at_next.sum(axis=-1), later.sum(axis=-1)], axis=-1)
        yield "2.CL", later
        still_out, missed = missed + releases[..., :-1].sum(axis=2), np.zeros_like(missed)
        missed[:, 1:] = still_out[:, :-1]
        missed[:, -1] += still_out[:, -1]


def _of_tables(tables: Floats) -> Floats:
    """The fields of a `Total` for each of the tables, which are by (table, row, column)."""
    found = np.zeros((len(tables), len(Total._fields)))
    is_filled = tables.sum(axis=1) > 0
    numbers = np.flatnonzero((is_filled.sum(axis=1) >= 2) & tables.sum(axis=2).all(axis=1))
    if not len(numbers):
        return found
    first_column = tables[numbers, :, is_filled[numbers].argmax(axis=1)]
    tables = tables[numbers]
    rows, first = tables.sum(axis=2), first_column.sum(axis=1)
    total = rows.sum(axis=1)
    found[numbers, 2] = first_column[:, 0] - rows[:, 0] * first / total
    margins = rows.prod(axis=1) * first * (total - first)
    found[numbers, 3] = margins / total**2 / np.maximum(total - 1, total / 2)
    for some, pooled in _pooled(tables, _FEW * total / rows.min(axis=1)):
        is_whole = pooled.sum(axis=1).all(axis=1)
        found[numbers[some[is_whole]], 0] = _chi_squares(pooled[is_whole])
        found[numbers[some[is_whole]], 1] = pooled.shape[2] - 1
    return found


def _pooled(tables: Floats, least: Floats) -> Iterator[tuple[Column, Floats]]:
    """Columns are joined at an end of a table, until none is too small or two are left.

    As in U-CARE, empty columns take part. The last two are joined first, and after that the two at
    whichever end has the smaller column; the same end again if they are equal. It yields the
    numbers of the tables that end at each width, and those tables.
    """
    numbers = np.arange(len(tables))
    while len(numbers):
        is_sparse = (tables.sum(axis=1).min(axis=1) < least[numbers]) & (tables.shape[2] > 2)
        yield numbers[~is_sparse], tables[~is_sparse]
        numbers, tables = numbers[is_sparse], tables[is_sparse]
        tables = np.dstack([tables[..., :-2], tables[..., -2:].sum(axis=2)])
        is_turned = tables[..., 0].sum(axis=1) < tables[..., -1].sum(axis=1)
        tables[is_turned] = tables[is_turned, :, ::-1]


def _chi_squares(tables: Floats) -> Floats:
    rows, columns = tables.sum(axis=2, keepdims=True), tables.sum(axis=1, keepdims=True)
    expected = rows * columns / rows.sum(axis=1, keepdims=True)
    statistics: Floats = np.sum((tables - expected) ** 2 / expected, axis=(1, 2))
    for number in np.flatnonzero((expected < _FEW).any(axis=(1, 2))):
        first, second = np.round(tables[number]).astype(np.int64).tolist()
        statistics[number] = _exact_chi_square(tuple(first), tuple(second))
    return statistics


@lru_cache(maxsize=10_000)
def _exact_chi_square(first_row: tuple[int, ...], second_row: tuple[int, ...]) -> float:
    """That which has the p-value of Fisher's test. Many sites have the same small tables."""
    from scipy.stats import fisher_exact  # Slow to import.

    return float(chdtri(1, np.clip(fisher_exact([first_row, second_row])[1], 1e-300, 1)))
