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
    oldest = np.s_[..., -1, ::-1, :]
    chance[oldest] = _carried(chance[oldest], survival[oldest][..., 1:, :])
    for age in range(chance.shape[-3] - 2, -1, -1):
        chance[..., age, :-1, :] += survival[..., age, :-1, :] * chance[..., age + 1, 1:, :]
    return chance


def observed(entering: Floats, recovered: Floats) -> tuple[Floats, Floats]:
    """The recovered and the known survivors in every cell.

    `entering` holds the birds ringed in each cell that will be recovered.
    """

    def oldest(arriving: Floats) -> Floats:
        return np.cumsum(arriving - recovered[..., -1, :, :], axis=-2)

    survived = _follow(entering, lambda at_risk, age: at_risk - recovered[..., age, :, :], oldest)[
        1
    ]
    # With fractional counts, rounding would leave a trace of a bird where there is none.
    so_far = np.cumsum(entering.sum(axis=-3, keepdims=True), axis=-2)
    return recovered, np.where(survived < 1e-13 * so_far, 0.0, survived)


def expected(entering: Floats, now: Floats) -> tuple[Floats, Floats]:
    """Their expectations, if each bird at risk has the chance `now` of being recovered."""
    later = np.where(now < 1 - 1e-12, 1 - now, 0.0)
    at_risk, survived = _follow(
        entering,
        lambda at_risk, age: at_risk * later[age],
        lambda arriving: _carried(arriving * later[-1], later[-1, 1:]),
    )
    return at_risk * now, survived


def drawn(entering: Column, now: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """A draw of them. Here, and in `entering`, the axis of replicates is the last."""
    shape = entering.shape
    later = np.repeat(1 - np.minimum(now, 1), shape[-1], axis=-1)

    def oldest(arriving: Column) -> Column:
        alive = np.zeros_like(arriving)
        for year, chance in enumerate(later[-1]):
            alive[year] = rng.binomial(arriving[year] + alive[year - 1], chance)
        return alive

    at_risk, survived = _follow(
        entering.reshape(later.shape),
        lambda at_risk, age: rng.binomial(at_risk, later[age]),
        oldest,
    )
    return (at_risk - survived).reshape(shape), survived.reshape(shape)


def _follow(
    entering: Column, younger: Callable[[Column, int], Any], oldest: Callable[[Column], Any]
) -> tuple[Column, Column]:
    """The birds at risk in every cell, and its survivors.

    `younger(at_risk, age)` gives one class's survivors in all years. `oldest(arriving)` gives those
    of the last class, which stay in it.
    """
    at_risk, survived = entering.copy(), np.empty_like(entering)
    for age in range(entering.shape[-3] - 1):
        survived[..., age, :, :] = younger(at_risk[..., age, :, :], age)
        at_risk[..., age + 1, 1:, :] += survived[..., age, :-1, :]
    survived[..., -1, :, :] = oldest(at_risk[..., -1, :, :])
    at_risk[..., -1, 1:, :] += survived[..., -1, :-1, :]
    return at_risk, survived


def _carried(added: Floats, kept: Floats) -> Floats:
    """Solve x[t] = added[t] + kept[t - 1] * x[t - 1] over the years, in doubling strides."""
    total, stride = added.copy(), 1
    while stride < total.shape[-2]:
        total[..., stride:, :] += kept * total[..., :-stride, :]
        kept = kept[..., stride:, :] * kept[..., :-stride, :]
        stride *= 2
    return total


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
