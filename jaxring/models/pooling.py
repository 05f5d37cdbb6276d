"""Follows the birds that are recovered through the grid, for real, expected or drawn counts.

Arrays end in the axes (age class, year, group), and may have a leading axis of replicates.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxring.data.cohorts import Column
from jaxring.engine.space import Floats


def ever_recovered(survival: Floats, recovery: Floats) -> Floats:
    """The chance that a bird in each cell is recovered then or later."""
    chance = np.array(recovery, dtype=np.float64)
    older = np.minimum(np.arange(1, chance.shape[-3] + 1), chance.shape[-3] - 1)
    for year in range(chance.shape[-2] - 2, -1, -1):
        chance[..., year, :] += survival[..., year, :] * chance[..., older, year + 1, :]
    return chance


def follow(entering: Column, dying: Callable[[Column, int], Any]) -> tuple[Floats, Floats]:
    """The recovered and the known survivors in every cell.

    `entering` holds the birds ringed in each cell that will be recovered, and
    `dying(at_risk, year)` says how many of those alive at the start of a year die in it.
    """
    recovered, survived = np.zeros(entering.shape), np.zeros(entering.shape)
    alive = np.zeros_like(entering[..., 0, :])
    for year in range(entering.shape[-2]):
        at_risk = entering[..., year, :].copy()
        at_risk[..., 1:, :] += alive[..., :-1, :]
        at_risk[..., -1, :] += alive[..., -1, :]
        recovered[..., year, :] = dead = dying(at_risk, year)
        alive = at_risk - dead
        # With fractional counts, rounding would leave a trace of a bird where there is none.
        alive[alive < 1e-12 * at_risk] = 0
        survived[..., year, :] = alive
    return recovered, survived


def whole_birds(counts: Floats, rng: np.random.Generator, replicates: int) -> Column:
    """(replicates, ...) whole numbers with these means: fractions go up or down at random."""
    whole = np.floor(counts).astype(np.int64)
    if np.all(whole == counts):
        return np.broadcast_to(whole, (replicates, *counts.shape))
    return np.asarray(whole + (rng.random((replicates, *counts.shape)) < counts - whole))


def resample_cells(
    cohort: Column, count: Floats, sizes: Floats, birds: Column, rng: np.random.Generator
) -> Floats:
    """(replicates, cells): `birds` of each cohort dealt to its cells in their observed shares.

    `cohort` is by cell and ascending. What a cohort's cells leave of its size is never recovered.
    """
    slot = np.arange(len(cohort)) - np.searchsorted(cohort, cohort)
    shares = np.zeros((len(sizes), slot.max() + 2))
    shares[cohort, slot] = count / sizes[cohort]
    shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1)
    seen = np.unique(cohort)
    drawn = rng.multinomial(birds[:, seen], shares[seen])
    return np.asarray(drawn[:, np.searchsorted(seen, cohort), slot], dtype=np.float64)
