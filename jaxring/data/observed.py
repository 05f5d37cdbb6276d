"""A stratum's counts cell by cell, whatever the model, and ways to draw others like them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from jaxring.arrays import Column, Flags, Floats
from jaxring.errors import InputError

_MOST_CELLS = 5_000_000


@dataclass(frozen=True)
class ObservedCells:
    """Counts with the axes (unit, slot). A unit is a cohort, or a kind of animal in a sample.

    Attributes:
        possible: The cells that the design of the study allows.
        fixed_totals: Whether each unit is a multinomial. Otherwise each cell is Poisson.
        labels: Arrays that broadcast to the cells, with None where a label does not apply.
        runs: By slot. Neighbours with the same number are alike, and may be pooled first.
        ring_year: By unit, if the units are cohorts.
        ranked: Whether small units, and not slots, are to be pooled, in order of their rates.
        by_bird: Whether individual covariates divide the units, down to single birds.
    """

    counts: Floats
    possible: Flags
    fixed_totals: bool
    labels: Mapping[str, Column]
    runs: Column
    ring_year: Column | None = None
    ranked: bool = False
    by_bird: bool = False

    def labels_of_possible(self) -> dict[str, Column]:
        """The labels of the possible cells."""
        return {
            name: np.broadcast_to(column, self.possible.shape)[self.possible]
            for name, column in self.labels.items()
        }

    def draw(
        self, means: Floats, rng: np.random.Generator, count: int, inflation: float = 1.0
    ) -> Floats:
        """(replicates, units, slots): counts with these means, which may differ by replicate.

        With an `inflation` above 1, animals share their fates in clumps of two neighbouring sizes,
        so that each count has that many times its usual variance.
        """
        means = np.broadcast_to(means, (count, *self.counts.shape))
        if self.by_bird and inflation > 1:
            # A single bird cannot share its fate, so fewer birds count for more each.
            return inflation * rng.poisson(means / inflation).astype(float)
        size, larger = int(inflation), inflation % 1
        if not self.fixed_totals:
            clumps = [(size, 1 - larger), (size + 1, larger)]
            return np.asarray(sum(n * rng.poisson(means * part / n) for n, part in clumps), float)
        totals = means.sum(axis=-1, keepdims=True)
        shares = means / np.where(totals > 0, totals, 1)
        left = whole_birds(self.counts.sum(axis=-1).round(6), rng, count)
        if inflation == 1:
            return _dealt(left, shares, rng)
        large = whole_birds(left * larger / (size + 1), rng, 1)[0]
        large = np.minimum(large, left // (size + 1))
        small, rest = np.divmod(left - large * (size + 1), size)
        cells = (size + 1) * _dealt(large, shares, rng) + size * _dealt(small, shares, rng)
        return cells + rest[..., None] * _dealt(np.sign(rest), shares, rng) if size > 1 else cells


def require_room(units: int, slots: int) -> None:
    """Refuse a table too large to hold cell by cell."""
    if units * slots > _MOST_CELLS:
        raise InputError(
            f"This needs the data cell by cell, and they have {units * slots:,} cells; the limit "
            f"is {_MOST_CELLS:,}. Remove grouping columns, or fit the groups apart (--by)."
        )


def whole_birds(counts: Floats, rng: np.random.Generator, replicates: int) -> Column:
    """(replicates, ...) whole numbers with these means: fractions go up or down at random."""
    whole = np.floor(counts).astype(np.int64)
    if np.all(whole == counts):
        return np.broadcast_to(whole, (replicates, *counts.shape))
    return whole + (rng.random((replicates, *counts.shape)) < counts - whole)


def _dealt(animals: Column, shares: Floats, rng: np.random.Generator) -> Floats:
    # NumPy stops at the slot that takes the last animal, and gives the last slot any rounding
    # error. Both call for the likeliest slots first.
    order = np.argsort(-shares[0], axis=-1, kind="stable")[None]
    drawn = np.zeros(shares.shape)
    ordered = np.take_along_axis(shares, order, axis=-1)
    np.put_along_axis(drawn, order, rng.multinomial(animals, ordered), axis=-1)
    return drawn
