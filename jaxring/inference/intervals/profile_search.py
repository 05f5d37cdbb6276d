"""Finds profile-likelihood limits of any rows of any strata. Each limit is one job in the queue."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from jaxring.arrays import Flags, Floats, Indices
from jaxring.engine import profile as engine
from jaxring.engine import restarts
from jaxring.engine.loop import Status
from jaxring.engine.members import concatenated, put, take
from jaxring.engine.penalty import Penalty
from jaxring.engine.space import locate, moving_rows
from jaxring.engine.threads import in_parallel, on_cpu
from jaxring.inference.fitting.optimum import Optima, Optimum
from jaxring.inference.fitting.progress import Progress

RISE = float(chdtri(1, 0.05))
DROP = RISE / 2
# The penalty is this many times as sharply curved as the likelihood.
_STIFFNESS = 100.0
# The logits of 0.998 and of 1 - 1e-7.
_FAR, _AT_LIMIT = 6.0, 16.0
# Unless it is thorough, a search gives up after so many targets at which no optimum is found.
_PATIENCE = 3
# In a larger model, restarts at the limits of more rows take a hundred times as long as the fit.
_FEW_ROWS = 6
# A core of a CPU is handed so many limits at a time, or as many as have this much work in a step.
_TASK, _WORK_OF_A_TASK = 128, 400_000
# The direction of each end from the estimate.
SIDES = np.array([[-1.0], [1.0]])


class Wanted(NamedTuple):
    """A list of limits, in the order of their strata, and where the search for each begins.

    Attributes:
        end: 0 for a lower limit, and 1 for an upper one.
        origin: A value of the row that lies within its interval.
        start: The engine's coordinates there.
    """

    stratum: Indices
    end: Indices
    row: Indices
    origin: Floats
    start: Floats


class Ends(NamedTuple):
    """What was found for each of those.

    Attributes:
        value: A logit or log; infinite if there is no limit, and NaN if it was not found.
        impossible: Whether it is NaN because the profile breaks the model's constraints there.
        points: Every row at that limit; NaN where there was nothing to search for.
        coordinates: The engine's, at that limit.
        highest: The highest log-likelihood met on the way.
    """

    value: Floats
    impossible: Flags
    points: Floats
    coordinates: Floats
    highest: Floats


def from_optima(optima: Optima, rows: Flags) -> Wanted:
    """Both limits of the rows that are marked in (strata, rows)."""
    stratum, end, row = np.nonzero(np.stack([rows, rows], axis=1))
    origin = optima.found.estimates.value[stratum, row]
    return Wanted(stratum, end, row, origin, _starts(optima, stratum, row))


def other_peaks(optima: Optima) -> Floats:
    """(strata, peaks, coordinates): those that lie within the 95% region; NaN stands for none.

    A profile follows one crest of the likelihood, and the crest of such a peak may reach further.
    With random effects, the peaks that restarts find are often false.
    """
    problem, outcome, drop = optima.problem, optima.found.outcome, DROP * optima.c_hat
    numbers = np.flatnonzero(optima.converged & (outcome.rival < drop))
    if not len(numbers) or problem.space.effects is not None:
        return np.zeros((len(optima), 0, problem.n_coordinates))
    peaks = np.full((len(optima), restarts.MOST_OTHER_PEAKS, problem.n_coordinates), np.nan)
    start, solution = take((optima.found.start, outcome.solution), numbers)
    loose = (outcome.boundary | outcome.confounded)[numbers]
    peaks[numbers] = restarts.other_peaks(problem.select(numbers), start, solution, loose, drop)
    return peaks


def profile_ends(
    optima: Optima, wanted: Wanted, peaks: Floats, thorough: bool, progress: Progress | None = None
) -> Ends:
    """Search for each limit, and try it from the `other_peaks` too.

    A `thorough` search looks for a higher peak at each limit, unless the fit is well determined.
    Another does so in a small model with a second peak, and for a few rows of any model whose
    second peak is nearly as high.
    """
    found, side = _unsearched(optima, wanted), SIDES[wanted.end, 0]
    asked = np.flatnonzero(side * found.value < np.inf)
    if not len(asked):
        return found
    is_rugged = _has_rugged_profiles(optima, wanted, thorough)
    wanted = take(wanted, asked)
    search = _search_for(optima, wanted, peaks, is_rugged[wanted.stratum], thorough)
    penalties, problem = _penalties(optima, wanted.stratum, wanted.row), optima.problem

    def work(members: Indices) -> engine.Reached:
        some = replace(problem.select(wanted.stratum[members]), penalty=take(penalties, members))
        return engine.limits(some, wanted.start[members], take(search, members))

    size = int(np.clip(min(_WORK_OF_A_TASK // problem.work_of_step, len(asked) / 4), 1, _TASK))
    if not on_cpu():
        size = len(asked)
    elif problem.space.effects is not None:
        size = 1
    tasks, parts = np.split(np.arange(len(asked)), range(size, len(asked), size)), []
    for members, part in zip(tasks, in_parallel(work, tasks), strict=True):
        parts.append(part)
        if progress:
            progress(int(members[-1]) + 1, len(asked))
    put(found, asked, _with_every_row(optima, wanted, concatenated(parts)))
    return found


def curve(optimum: Optimum, row: int, targets: Floats) -> tuple[Floats, Floats]:
    """Values of one row of a design near these targets, and the profile log-likelihood at each."""
    optima, strata = optimum.alone, np.zeros(len(targets), dtype=np.intp)
    rows = np.full(len(targets), optimum.places[row])
    problem = replace(optima.problem.select(strata), penalty=_penalties(optima, strata, rows))
    solution, value, loglik = engine.at_targets(problem, _starts(optima, strata, rows), targets)
    found = solution.status == Status.CONVERGED
    return value[found], loglik[found]


def _unsearched(optima: Optima, wanted: Wanted) -> Ends:
    """A row on a boundary is its own limit on that side. So is one that gets as good as there."""
    values, side, count = optima.found.estimates.value, SIDES[wanted.end, 0], len(wanted.row)
    is_endless = side * wanted.origin > _as_good_as_limit(side * values[wanted.stratum, wanted.row])
    return Ends(
        value=np.where(is_endless, side * np.inf, wanted.origin),
        impossible=np.zeros(count, bool),
        points=np.full((count, values.shape[1]), np.nan),
        coordinates=wanted.start.copy(),
        highest=np.full(count, -np.inf),
    )


def _with_every_row(optima: Optima, wanted: Wanted, ends: engine.Reached) -> Ends:
    is_broken = ~np.isnan(ends.value) & ~optima.strata.possible(wanted.stratum, ends.values)
    value = np.where(is_broken, np.nan, ends.value)
    points = optima.strata.with_derived(wanted.stratum, ends.values)
    points[np.arange(len(value)), wanted.row] = value
    points[np.isnan(value)] = np.nan
    return Ends(value, is_broken, points, ends.point, np.where(is_broken, -np.inf, ends.highest))


def _is_regular(optima: Optima) -> Flags:
    """By stratum, whether it is well determined, and no coefficient has run off to infinity."""
    outcome = optima.found.outcome
    has_run_off = outcome.boundary[:, optima.problem.space.n_free :].any(axis=1)
    return np.asarray(outcome.anchored & ~has_run_off)


def _has_rugged_profiles(optima: Optima, wanted: Wanted, thorough: bool) -> Flags:
    """By stratum, whether each of its limits gets restarts."""
    rival: Floats = optima.found.outcome.rival
    if thorough:
        return np.isfinite(rival) | ~_is_regular(optima)
    if optima.problem.shape.is_small and optima.problem.space.effects is None:
        return np.isfinite(rival)
    are_few = np.bincount(wanted.stratum, minlength=len(optima)) <= 2 * _FEW_ROWS
    return (rival < DROP * optima.c_hat) & are_few


def _search_for(
    optima: Optima, wanted: Wanted, peaks: Floats, is_rugged: Flags, thorough: bool
) -> engine.Search:
    stratum, end, row, origin, start = wanted
    kinds, side, at_limit = optima.strata.kinds, SIDES[end, 0], np.isinf(origin)
    bounded = kinds.bounded[stratum, row]
    inside = np.where(at_limit, -_AT_LIMIT - 10, side * origin)
    first = np.where(at_limit, -2.0, inside + np.sqrt(RISE) * _scale(optima, stratum, row))
    furthest = np.where(bounded, _as_good_as_limit(inside), first + 25)
    far = np.where(bounded, np.maximum(inside + 2, _FAR), furthest)

    # A deviation is the root of a free row's odds, and so nears 0 as a probability does.
    to_zero = kinds.deviations[stratum, row] & (side < 0)
    furthest = np.where(to_zero, np.maximum(inside + 2.5, _AT_LIMIT / 2), furthest)
    far = np.where(to_zero, inside + 1, far)

    is_smooth = _is_regular(optima)[stratum] & ~is_rugged
    return engine.Search(
        side,
        inside,
        first,
        far,
        furthest,
        height=optima.found.outcome.solution.loglik[stratum],
        drop=np.full(len(row), DROP * optima.c_hat),
        around=np.where(is_smooth[:, None], start, optima.found.start[stratum]),
        peaks=peaks[stratum],
        rugged=is_rugged,
        patience=np.full(len(row), np.inf if thorough else _PATIENCE),
    )


def _as_good_as_limit(inside: Floats) -> Floats:
    """The position beyond which a probability counts as 0 or 1, for a search from `inside`."""
    return np.maximum(inside + 5, _AT_LIMIT)


def _scale(optima: Optima, strata: Indices, rows: Indices) -> Floats:
    """About how far each row can move."""
    errors = np.clip(optima.errors[strata, rows], 1e-6, 1.0)
    return np.where(optima.found.estimates.boundary[strata, rows], 0.5, errors)


def _penalties(optima: Optima, strata: Indices, rows: Indices) -> Penalty:
    stiffness = _STIFFNESS * optima.c_hat / _scale(optima, strata, rows) ** 2
    return optima.strata.holding(strata, rows)._replace(stiffness=stiffness)


def _starts(optima: Optima, strata: Indices, rows: Indices) -> Floats:
    """The optimum, but a boundary row that a penalty must move starts a little way in.

    So does a tied one that has run off, which no slope would bring back.
    """
    outcome, problem = optima.found.outcome, optima.problem
    points: Floats = outcome.solution.point[strata]
    held = optima.strata.holding(strata, rows)
    inwards = np.zeros((len(rows), optima.strata.n_engine_rows), dtype=bool)
    inwards[:, problem.space.n_free :] = True
    inwards[np.nonzero(held.roles)[0], held.arguments[held.roles != 0]] = True
    inwards &= outcome.boundary[strata]
    for members in problem.in_groups(np.flatnonzero(inwards.any(axis=1))):
        space = problem.space_of(strata[members])
        values = np.where(moving_rows(space), outcome.solution.values[strata[members]], 0.0)
        values = np.where(inwards[members], np.clip(values, -4, 4), values)
        points[members] = locate(problem.objective.link, values, space)
    return points
