"""One look at the likelihood at the limits from the standard errors, to see if they hold.

Each limit is tried with the other values where a quadratic likelihood would put them. The score
there says how much higher the profile lies.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from jaxring.arrays import Flags, Floats, Indices
from jaxring.design.derived import through
from jaxring.engine import rank
from jaxring.engine.batch import by_shape, joined
from jaxring.engine.newton import logliks_and_scores
from jaxring.engine.space import step_from, values_at
from jaxring.inference.fitting.optimum import Optimum
from jaxring.inference.intervals.delta import Z

# At a limit, the root of the rise in deviance should be 1.96. These are the least and the most that
# are near enough, and the least coverage that those of both limits may imply.
_LEAST_ROOT, _MOST_ROOT, _LEAST_COVERAGE = 1.6, 2.8, 0.935
# A look that leaves more log-likelihood than this to be gained was too far from the profile.
_MOST_GAIN = 1.0
# Tied rows that are so closely correlated, as neighbouring years on a trend are, share one look.
_ALIKE = 0.99


class _Look(NamedTuple):
    """One optimum's trials, the lower limits first.

    Attributes:
        factor: (coordinates, axes); a factor of the covariance of the coordinates.
        along: (trials, axes); the unit vector along which each trial's row varies.
        change: (trials, coordinates); from the optimum.
    """

    factor: Floats
    along: Floats
    change: Floats


def near_quadratic(roots: Floats) -> Flags:
    """From (2, rows) roots of the rise in deviance at the limits from the standard errors."""
    each = (roots >= _LEAST_ROOT) & (roots <= _MOST_ROOT)
    return each.all(axis=0) & (ndtr(roots).sum(axis=0) - 1 >= _LEAST_COVERAGE)


def limits_hold(optima: Sequence[Optimum], rows: Sequence[Indices]) -> list[Flags]:
    """For each optimum's rows, whether the likelihood is clearly near enough to quadratic."""
    leaders = [_leaders(optimum, asked) for optimum, asked in zip(optima, rows, strict=True)]
    looked_at = [np.unique(leader) for leader in leaders]
    hold = _each_holds(optima, looked_at)
    return [
        held[np.searchsorted(seen, leader)]
        for held, seen, leader in zip(hold, looked_at, leaders, strict=True)
    ]


def _leaders(optimum: Optimum, rows: Indices) -> Indices:
    """For each row, the one whose look serves it."""
    leaders = rows.copy()
    if optimum.batch.objective.link != "logit":
        return leaders
    factor = optimum.estimates.factor[rows]
    along = factor / np.maximum(np.linalg.norm(factor, axis=1, keepdims=True), 1e-100)
    waiting = (rows >= optimum.design.space.n_free) & (rows < len(optimum.fitted))
    are_alike = np.abs(along @ along.T) > _ALIKE
    while waiting.any():
        first = int(np.argmax(waiting))
        alike = waiting & are_alike[first]
        alike[first] = True
        leaders[alike], waiting = rows[first], waiting & ~alike
    return leaders


def _each_holds(optima: Sequence[Optimum], rows: Sequence[Indices]) -> list[Flags]:
    hold = [np.zeros(len(wanted), dtype=bool) for wanted in rows]
    asked = [number for number, wanted in enumerate(rows) if len(wanted)]
    for alike in by_shape([optima[number].batch for number in asked]):
        numbers = [asked[member] for member in alike]
        batch = joined([optima[number].batch for number in numbers])
        looks = [_look(optima[number], rows[number]) for number in numbers]
        owner = np.repeat(np.arange(len(looks)), [len(look.change) for look in looks])
        centres = np.array([optima[number].outcome.solution.point for number in numbers])
        change = np.concatenate([look.change for look in looks])
        with np.errstate(all="ignore"):
            points, slopes = step_from(centres[owner], change, batch.space)
            loglik, score = logliks_and_scores(batch, points, owner)
            for member, number in enumerate(numbers):
                trials = owner == member
                found = (loglik[trials], score[trials] * slopes[trials])
                hold[number] = _judge(optima[number], rows[number], looks[member], *found)
    return hold


def _look(optimum: Optimum, rows: Indices) -> _Look:
    curvature, estimates = optimum.curvature, optimum.estimates
    factor = rank.spans(curvature.information, np.eye(len(curvature.information)))[0]
    still = (estimates.fixed | estimates.boundary)[: len(optimum.fitted)]
    by_row = np.nan_to_num(curvature.jacobian * ~still[:, None]) @ factor
    if rows.max() >= len(by_row):
        by_row = through(optimum.design.derived, optimum.fitted) @ by_row
    along = np.concatenate([-by_row[rows], by_row[rows]])
    along /= np.maximum(np.linalg.norm(along, axis=1, keepdims=True), 1e-100)
    # A free row on a boundary stays there.
    free = optimum.batch.space.n_free
    factor[:free][optimum.outcome.boundary[:free]] = 0.0
    return _Look(factor, along, Z * np.sqrt(optimum.c_hat) * along @ factor.T)


def _judge(optimum: Optimum, rows: Indices, look: _Look, loglik: Floats, score: Floats) -> Flags:
    """Take one Newton step that leaves each trial's row where it is, and see how far that lies."""
    step = score @ look.factor
    step -= np.sum(step * look.along, axis=1, keepdims=True) * look.along
    gain = np.sum(step**2, axis=1) / 2
    solution, space = optimum.outcome.solution, optimum.batch.space_of(0)
    rise = 2 * (solution.loglik - loglik - gain) / optimum.c_hat

    points = step_from(solution.point, look.change + step @ look.factor.T, space)[0]
    values = values_at(optimum.batch.objective.link, points, space)[:, optimum.rows]
    both = np.tile(rows, 2)
    reached = optimum.design.with_derived(values)[np.arange(len(both)), both]
    errors = np.abs(reached - optimum.estimates.value[both])
    errors /= optimum.estimates.se[both]
    roots = np.where(gain < _MOST_GAIN * optimum.c_hat, Z * np.sqrt(rise) / errors, np.nan)
    return near_quadratic(roots.reshape(2, -1))
