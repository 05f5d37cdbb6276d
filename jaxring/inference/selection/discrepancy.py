"""How far counts lie from their expectations. Arrays end in the axes (unit, slot)."""

from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from jaxring.arrays import Column, Floats
from jaxring.data.observed import ObservedCells

# Expectations of a pool: the tail of a run, as in program ESTIMATE, and any other.
_LEAST_IN_TAIL, _LEAST = 2.0, 1.0
# A cell that expects less is empty because an estimate is on a boundary, or nearly so.
_EMPTY = 1e-6


class Discrepancy(NamedTuple):
    """The deviance and Pearson's statistic, with what their degrees of freedom start from.

    Attributes:
        filled: The cells that hold animals, less the fixed totals.
        cells: The cells that could, less the fixed totals.
        excess: The sum of (observed - expected) / expected.
    """

    deviance: Floats
    pearson: Floats
    filled: Column
    cells: Column
    excess: Floats


def discrepancy(observed: Floats, expected: Floats, fixed_totals: bool) -> Discrepancy:
    """Over all cells, unpooled."""
    totals = np.sum(observed.any(axis=-1), axis=-1) if fixed_totals else 0
    counted = (expected > _EMPTY) | (observed > 0)
    relative = (observed - expected) / np.where(counted, np.maximum(expected, 1e-100), np.inf)
    cells = (-2, -1)
    return Discrepancy(
        deviance=np.sum(deviances(observed, expected), cells),
        pearson=np.sum(relative * (observed - expected), cells),
        filled=np.sum(observed > 0, cells) - totals,
        cells=np.sum(counted, cells) - totals,
        excess=np.sum(relative, cells),
    )


def deviances(observed: Floats, expected: Floats) -> Floats:
    """Each cell's share of the deviance."""
    terms, filled = expected - observed, observed > 0
    terms[filled] += xlogy(
        observed[filled], observed[filled] / np.maximum(expected[filled], 1e-100)
    )
    return np.maximum(2 * terms, 0.0)


def fletcher(measured: Discrepancy, parameters: float) -> float:
    """Pearson's c-hat, corrected for sparseness (Fletcher 2012; Afroz et al. 2020)."""
    df, correction = (
        measured.cells - parameters,
        1 + measured.excess / max(float(measured.cells), 1),
    )
    return float(measured.pearson / df / correction) if df >= 1 and correction > 0 else np.nan


def pooled_chi_square(observed: ObservedCells, expected: Floats) -> tuple[float, int]:
    """Pearson's statistic over pools of cells, and the number of pools less the fixed totals."""
    pool, totals = _pooled_units(expected) if observed.ranked else _pooled_slots(observed, expected)
    found, due = (np.bincount(pool.ravel(), cells.ravel()) for cells in (observed.counts, expected))
    used = due > _EMPTY
    return float(np.sum((found - due)[used] ** 2 / due[used])), int(used.sum() - totals)


def _pooled_slots(observed: ObservedCells, expected: Floats) -> tuple[Column, int]:
    """Within each unit, from the end of each run backwards.

    What is left of a run joins the pool before it or, failing that, the next run.
    """
    units, slots = expected.shape
    pool = np.zeros((units, slots), dtype=np.intp)
    current, waiting = np.zeros(units, dtype=np.intp), np.zeros(units)
    runs = list(dict.fromkeys(observed.runs))
    for run in runs:
        first = current.copy()
        for slot in np.flatnonzero(observed.runs == run)[::-1]:
            pool[:, slot] = current
            waiting += expected[:, slot]
            full = waiting >= np.where(current == first, _LEAST_IN_TAIL, _LEAST)
            current, waiting = current + full, waiting * ~full
        joins = current > (0 if run == runs[-1] else first)
        pool -= joins[:, None] & (pool == current[:, None])
        waiting *= ~joins
    totals = np.sum(expected.sum(axis=1) > _EMPTY) if observed.fixed_totals else 0
    return pool + slots * np.arange(units)[:, None], int(totals)


def _pooled_units(expected: Floats) -> tuple[Column, int]:
    """Neighbours in the order of their rates, until each slot expects enough."""
    pool, current, waiting = np.zeros(len(expected), dtype=np.intp), 0, np.zeros(expected.shape[1])
    for unit in np.argsort(expected[:, 0] / expected.sum(axis=1), kind="stable"):
        pool[unit], waiting = current, waiting + expected[unit]
        if waiting.min() >= _LEAST_IN_TAIL:
            current, waiting = current + 1, 0 * waiting
    pool = np.minimum(pool, max(current - 1, 0))
    return pool[:, None] * expected.shape[1] + np.arange(expected.shape[1]), max(current, 1)
