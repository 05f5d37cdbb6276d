"""One look at the likelihood at the limits from the standard errors, to see if they hold.

Each limit is tried with the other values where a quadratic likelihood would put them. The score
there says how much higher the profile lies.
"""

import numpy as np
from scipy.special import ndtr

from jaxring.arrays import Flags, Floats, Indices
from jaxring.design.derived import through
from jaxring.engine import rank
from jaxring.engine.newton import logliks_and_scores
from jaxring.engine.penalty import held_values
from jaxring.engine.space import step_from, values_at
from jaxring.engine.threads import in_parallel, on_cpu
from jaxring.inference.fitting.optimum import Optima
from jaxring.inference.intervals.delta import Z

# At a limit, the root of the rise in deviance should be 1.96. These are the least and the most that
# are near enough, and the least coverage that those of both limits may imply.
_LEAST_ROOT, _MOST_ROOT, _LEAST_COVERAGE = 1.6, 2.8, 0.935
# A look that leaves more log-likelihood than this to be gained was too far from the profile.
_MOST_GAIN = 1.0
# Tied rows that are so closely correlated, as neighbouring years on a trend are, share one look.
_ALIKE = 0.99
# The strata that are handed to a core of a CPU at a time.
_TASK = 64


def near_quadratic(roots: Floats) -> Flags:
    """From (..., 2, rows) roots of the rise in deviance at the limits from the standard errors."""
    each = (roots >= _LEAST_ROOT) & (roots <= _MOST_ROOT)
    return each.all(axis=-2) & (ndtr(roots).sum(axis=-2) - 1 >= _LEAST_COVERAGE)


def limits_hold(optima: Optima, rows: Flags) -> Flags:
    """Those of the (strata, rows) that are marked, and whose likelihood is near to quadratic."""
    hold, asked = np.zeros_like(rows), np.flatnonzero(rows.any(axis=1))
    size = _TASK if on_cpu() else len(optima)
    tasks = [asked[first : first + size] for first in range(0, len(asked), size)]

    def work(numbers: Indices) -> Flags:
        some = optima.select(numbers)
        standing_for = _representatives(some, rows[numbers])
        is_looked_at = rows[numbers] & (standing_for == np.arange(rows.shape[1]))
        with np.errstate(all="ignore"):
            seen_to_hold = _seen_to_hold(some, is_looked_at)
        return rows[numbers] & np.take_along_axis(seen_to_hold, standing_for, axis=1)

    for numbers, of_task in zip(tasks, in_parallel(work, tasks), strict=True):
        hold[numbers] = of_task
    return hold


def _listed(marked: Flags) -> tuple[Indices, Flags]:
    """Each stratum's marked rows, filled up with others to one length; and which are marked."""
    rows = np.argsort(~marked, axis=1, kind="stable")[:, : marked.sum(axis=1).max()]
    return rows, np.take_along_axis(marked, rows, axis=1)


def _unit_vectors(vectors: Floats) -> Floats:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-100)


def _representatives(optima: Optima, marked: Flags) -> Indices:
    """For each row, the one that is looked at in its place. That is mostly itself."""
    number = np.arange(marked.shape[1])
    standing_for, strata = np.tile(number, (len(optima), 1)), np.arange(len(optima))
    if optima.problem.objective.link != "logit":
        return standing_for
    is_tied = (number >= optima.problem.space.n_free) & (number < optima.strata.n_engine_rows)
    rows, waiting = _listed(marked & is_tied)
    along = _unit_vectors(optima.found.estimates.factor[strata[:, None], rows])
    are_alike = np.abs(along @ along.swapaxes(1, 2)) > _ALIKE
    are_alike |= np.eye(rows.shape[1], dtype=bool)
    while waiting.any():
        first = np.argmax(waiting, axis=1)
        stratum, place = np.nonzero(waiting & are_alike[strata, first])
        standing_for[stratum, rows[stratum, place]] = rows[stratum, first[stratum]]
        waiting[stratum, place] = False
    return standing_for


def _seen_to_hold(optima: Optima, marked: Flags) -> Flags:
    """Look at both limits of each marked row. The trials have the axes (stratum, trial)."""
    problem, found, c_hat = optima.problem, optima.found, optima.c_hat
    rows, is_marked = _listed(marked)
    factor = rank.spans(found.curvature.information, np.eye(problem.n_coordinates))[0]
    along = _unit_vectors(np.take_along_axis(_by_row(optima, factor), rows[..., None], axis=1))
    along = np.concatenate([-along, along], axis=1)
    stratum, trial = np.nonzero(np.tile(is_marked, 2))
    row = np.tile(rows, 2)[stratum, trial]

    # A free row on a boundary stays there.
    free, centres = problem.space.n_free, found.outcome.solution.point[:, None]
    factor[:, :free][found.outcome.boundary[:, :free]] = 0.0
    change = Z * np.sqrt(c_hat) * along @ factor.swapaxes(1, 2)
    points, slopes = step_from(centres, change, problem.space)
    loglik, score = np.zeros(along.shape[:2]), np.zeros(along.shape)
    loglik[stratum, trial], score[stratum, trial] = logliks_and_scores(
        problem, points[stratum, trial], stratum
    )

    # One Newton step that leaves the trial's row where it is shows how far the profile lies.
    step = (score * slopes) @ factor
    step -= np.sum(step * along, axis=2, keepdims=True) * along
    gain = np.sum(step**2, axis=2) / 2
    rise = 2 * (found.outcome.solution.loglik[:, None] - loglik - gain) / c_hat
    points = step_from(centres, change + step @ factor.swapaxes(1, 2), problem.space)[0]
    values = values_at(problem.objective.link, points.swapaxes(0, 1), problem.space)[trial, stratum]
    reached = held_values(problem.objective, optima.strata.holding(stratum, row), values)
    errors = np.ones(rise.shape)
    errors[stratum, trial] = np.abs(reached - found.estimates.value[stratum, row])
    errors[stratum, trial] /= optima.errors[stratum, row]

    roots = np.where(gain < _MOST_GAIN * c_hat, Z * np.sqrt(rise) / errors, np.nan)
    hold = np.zeros_like(marked)
    np.put_along_axis(hold, rows, near_quadratic(roots.reshape(len(rows), 2, -1)), axis=1)
    return hold & marked


def _by_row(optima: Optima, factor: Floats) -> Floats:
    """(strata, rows, axes): how each row moves along the axes of a factor of the covariance."""
    strata, estimates = optima.strata, optima.found.estimates
    is_still = (estimates.fixed | estimates.boundary)[:, : strata.n_engine_rows, None]
    by_row = np.zeros((*estimates.value.shape, factor.shape[2]))
    jacobian = np.nan_to_num(optima.found.curvature.jacobian * ~is_still)
    by_row[:, : strata.n_engine_rows] = jacobian @ factor
    for number, bound in enumerate(strata.models):
        if bound.design.derived:
            own = strata.own_rows(number)
            slopes = through(bound.design.derived, optima.found.fitted[number, own])
            by_row[number, strata.places[number]] = slopes @ by_row[number, own]
    return by_row
