"""Errors that allow for the standard deviations of random effects being uncertain.

Usual errors take those as known, and so give every year the typical year's limits when one is
estimated as 0. Here the squared error is averaged over the deviations that the data allow.
"""

import numpy as np

from jaxring.arrays import Floats
from jaxring.design.covariance import Covariance
from jaxring.design.derived import through
from jaxring.engine import effects, rank
from jaxring.engine.newton import derivatives_at
from jaxring.engine.space import UNIT, variance_coordinates
from jaxring.inference.fitting.optimum import Optimum
from jaxring.inference.intervals.delta import Z

_POINTS = 6
# On the scale of the link. It stands in for a limit that the data do not give.
_LARGEST = 3.0


def squared_error(optimum: Optimum, ends: Floats) -> Covariance | None:
    """The mean squared error of the design's rows, or None if it cannot be found.

    `ends` holds every row of the design at each profile limit, those of the deviations among them.
    """
    design, space = optimum.design, optimum.problem.space_of(0)
    if not design.effects.n_effects:
        return None
    sound = ~(optimum.estimates.fixed | optimum.estimates.boundary)[: len(optimum.fitted)]
    if optimum.among.in_blocks is not None:
        return optimum.among.in_blocks.squared_error(sound)
    ends = _with_variances(optimum, ends)
    sizes = design.effects.sizes
    points = np.tile(optimum.outcome.solution.point, (_POINTS, 1))
    for row in np.unique(design.effects.variance):
        with np.errstate(over="ignore"):
            deviations = sizes[row] * np.exp(np.r_[optimum.estimates.value[row], ends[:, row]] / 2)
        typical = _quantiles(deviations[0], deviations.min(), deviations.max()) / sizes[row]
        points[:, optimum.rows[row]] = np.tanh(2 * np.log(typical) / UNIT)

    problem = optimum.problem.select(np.zeros(_POINTS, dtype=np.intp))
    local, predicted = derivatives_at(problem, points), effects.predict(problem, points)
    others = ~variance_coordinates(space)
    parts = []
    for point in np.flatnonzero(np.isfinite(local.loglik)):
        # With the deviations held, the other coordinates take one Newton step.
        information = local.information[point][np.ix_(others, others)]
        axes = rank.spans(information, np.eye(len(information)))[0]
        block = (optimum.rows[sound], others)
        factor = predicted.jacobian[point][np.ix_(*block)] @ axes
        values = predicted.values[point, block[0]] + factor @ (local.score[point, others] @ axes)
        shift = (values - optimum.fitted[sound])[:, None]
        parts.append(np.hstack([factor, predicted.factor[point, block[0]], shift]))
    if not parts:
        return None
    by_sound = np.hstack(parts) / np.sqrt(len(parts))
    by_row = through(design.derived, optimum.fitted)[:, np.flatnonzero(sound)] @ by_sound
    return Covariance.of_factor(by_row)


def _with_variances(optimum: Optimum, points: Floats) -> Floats:
    """The points, in which a variance has no limit where its deviation has none."""
    points, first = points.copy(), len(optimum.fitted)
    deviations = optimum.design.deviations
    for derived in optimum.design.derived:
        rows = first + np.arange(len(derived.arguments))
        if deviations[rows].all():
            points[:, derived.arguments[:, -1]] = 2 * points[:, rows]
        first += len(rows)
    return points


def _quantiles(estimate: float, lowest: float, highest: float) -> Floats:
    """Equally likely deviations, if the likelihood is a normal curve on each side of its peak.

    Each is also weighted by its size, as maximum likelihood finds too little variation (Chung et
    al. 2013).
    """
    estimate = min(estimate, _LARGEST)
    above = max(min(highest, _LARGEST + estimate) - estimate, estimate / 10, 1e-3) / Z
    below = (estimate - lowest) / Z if lowest > 1e-3 * estimate else max(estimate, above)
    grid = np.linspace(0, estimate + 5 * above, 500)
    width = np.where(grid < estimate, max(below, 1e-6), above)
    areas = np.cumsum(grid * np.exp(-(((grid - estimate) / width) ** 2) / 2))
    return np.interp((np.arange(_POINTS) + 0.5) / _POINTS, areas / areas[-1], grid)
