"""Climbs from scattered starts, which find the other peaks of sparse data, and hidden ridges."""

from typing import Any, NamedTuple

import jax
import numpy as np

from jaxring.arrays import Flags, Floats, Indices
from jaxring.engine.effects import are_too_wide
from jaxring.engine.effort import allowance
from jaxring.engine.loop import Status
from jaxring.engine.members import concatenated, put, take
from jaxring.engine.newton import Solution, newton
from jaxring.engine.problem import Problem
from jaxring.engine.space import locate, moving_rows, scatter, variance_coordinates
from jaxring.engine.step import Peak
from jaxring.engine.threads import in_parallel, on_cpu

# The cells of the restarts that are held in memory at once.
_MOST_CELLS = 1_000_000
# The work of one step of all the climbs that are handed to a core at a time.
_WORK_OF_A_TASK = 400_000
# A new peak this near the best in log-likelihood calls for another round.
_RUGGED = 5.0
_MOST_ROUNDS = 8
MOST_OTHER_PEAKS = 4
# Most climbs with random effects end within so many steps.
_STEPS_WITH_EFFECTS = 15
# Two optima differ in a row if the square root of its probability, or of its complement, does
# by this much.
_DIFFERENT = 0.01
# With a handful of animals, a trend may fit best as a step between 0 and 1. Starts that are
# scattered by so many logits reach such peaks, where the tied coordinates are few.
_STEEP, _FEW_TIED = (10.0, 30.0), 8
# The coordinates of standard deviations from 0.05 to 1.5.
_PLAUSIBLE_VARIANCE = (-0.9, 0.2)


class Search(NamedTuple):
    """What the restarts found; every field has a leading axis of members.

    Attributes:
        best: The highest point reached.
        undecided: (rows,); rows that differ between equally high optima.
        rival: How far below the best the next peak lies; infinite if none was seen.
    """

    best: Solution
    undecided: Any
    rival: Any


def starts_per_round(problem: Problem) -> int:
    """More for more parameters, until the cost of a Hessian forbids it."""
    affordable = 2_000_000 // (problem.n_coordinates * problem.cost)
    return int(np.clip(min(8 * problem.n_coordinates, affordable), 4, 32))


def search(
    problem: Problem,
    start: Floats,
    found: Solution,
    loose: Flags,
    count: int,
    rounds: int = _MOST_ROUNDS,
) -> Search:
    """Try to better `found`, with `count` restarts in each round.

    `start` holds the first starting points and `loose` marks rows on a boundary or a ridge.
    A member gets further rounds for as long as they show new peaks that are nearly the highest.
    """
    result = Search(
        take(found, np.arange(len(start))), np.zeros_like(loose), np.full(len(start), np.inf)
    )
    heights = np.full((len(start), 1 + rounds * count), -np.inf)
    heights[:, 0] = np.nan_to_num(found.loglik, nan=-np.inf)
    members, size = np.arange(len(start)), max(1, _MOST_CELLS // (count * problem.cost))
    for number in range(rounds):
        rugged = np.zeros(len(start), dtype=bool)
        for first in range(0, len(members), size):
            group = members[first : first + size]
            so_far = take(result, group)
            ends = _climb_again(
                problem.select(group), start[group], so_far.best, loose[group], count, number
            )
            put(result, group, _judge(so_far, ends))
            known = 1 + number * count
            rugged[group] = _shows_more(ends, heights[group, :known])
            heights[group, known : known + count] = np.nan_to_num(ends.loglik, nan=-np.inf)
        members = np.flatnonzero(rugged)
    return result


def _shows_more(ends: Solution, known: Floats) -> Flags:
    """Whether a member's climbs passed its known heights, or met a new peak near their top."""
    top = known.max(axis=1, keepdims=True)
    with np.errstate(invalid="ignore"):
        new = np.all(np.abs(ends.loglik[..., None] - known[:, None]) > 1e-3, axis=2)
    near = new & (ends.status == Status.CONVERGED) & (ends.loglik > top - _RUGGED)
    return np.asarray(np.any(near | (ends.loglik > top + 1e-6), axis=1))


def equal_optima(problem: Problem, start: Floats, found: Solution, loose: Flags) -> Solution:
    """Other points as high as one member's optimum, which differ from it in the `loose` rows."""
    ends = take(_climb_again(problem, start, found, loose, max(starts_per_round(problem), 8), 0), 0)
    level = np.abs(ends.loglik - found.loglik) < 1e-7 + 1e-14 * np.abs(found.loglik)
    equal: Solution = take(ends, level & (ends.status == Status.CONVERGED))
    return equal


def other_peaks(
    problem: Problem, start: Floats, found: Solution, loose: Flags, drop: float
) -> Floats:
    """(members, peaks, coordinates): a few that lie less than `drop` below `found`; else NaN."""
    ends = _climb_again(problem, start, found, loose, max(starts_per_round(problem), 8), 0)
    below = np.where(ends.status == Status.CONVERGED, found.loglik[:, None] - ends.loglik, np.inf)
    order = np.argsort(below, axis=1, kind="stable")
    below = np.take_along_axis(below, order, axis=1)
    is_new = (np.diff(np.minimum(below, drop), axis=1, prepend=0.0) > 1e-3) & (below < drop)
    place = np.cumsum(is_new, axis=1) - 1
    member, end = np.nonzero(is_new & (place < MOST_OTHER_PEAKS))
    peaks = np.full((len(start), MOST_OTHER_PEAKS, problem.n_coordinates), np.nan)
    peaks[member, place[member, end]] = ends.point[member, order[member, end]]
    return peaks


def _climb_again(
    problem: Problem, start: Floats, best: Solution, loose: Flags, tries: int, seed: int
) -> Solution:
    """The ends of `tries` climbs for each member, with the axes (member, try)."""
    # Every member gets the same random numbers, so its result does not depend on its company.
    rng = np.random.default_rng(seed)
    points = np.stack(
        [_restart(problem, start, best, loose, rng, number) for number in range(tries)], axis=1
    )
    variance = variance_coordinates(problem.space)[..., None, :]
    points = np.where(variance, np.clip(points, *_PLAUSIBLE_VARIANCE), points)
    owners = np.repeat(np.arange(len(start)), tries)
    points = points.reshape(len(owners), -1)
    known = Peak(best.point, np.where(best.peaked, best.loglik, np.nan))
    may_be_wide = (best.status == Status.CONVERGED) & are_too_wide(problem.space, best.values)

    def climb_from(chosen: Indices) -> Solution:
        members = owners[chosen]
        some, peaks = problem.select(members), take(known, members)
        if problem.space.effects is None:
            return _climb_on_all_cores(some, points[chosen], peaks)
        return _climb_with_effects(some, points[chosen], peaks, may_be_wide[members])

    ends = climb_from(np.arange(len(owners)))
    for _ in range(3):
        impossible = np.flatnonzero(ends.status == Status.NOT_FINITE)
        if not len(impossible):
            break
        points[impossible] = (points[impossible] + start[owners[impossible]]) / 2
        put(ends, impossible, climb_from(impossible))
    return jax.tree.map(lambda field: field.reshape(len(start), tries, *field.shape[1:]), ends)


def _climb_on_all_cores(problem: Problem, points: Floats, known: Peak) -> Solution:
    """Climbs are shared out if they are long. The quick build's allowance cannot be shared."""
    size = max(1, _WORK_OF_A_TASK // problem.work_of_step)
    if problem.shape.is_small or not on_cpu() or size >= len(problem):
        return newton(problem, points, known)

    def work(members: Indices) -> Solution:
        return newton(problem.select(members), points[members], take(known, members))

    tasks = np.split(np.arange(len(problem)), range(size, len(problem), size))
    ends: Solution = concatenated(list(in_parallel(work, tasks)))
    return ends


def _climb_with_effects(
    problem: Problem, points: Floats, known: Peak, may_be_wide: Flags
) -> Solution:
    """With sparse data, the Laplace approximation rises falsely as the effects grow very wide.

    A climb that goes there is given up, unless its member's optimum shows that they `may_be_wide`.
    """
    if problem.quick_steps(len(points)) < 2 * _STEPS_WITH_EFFECTS:
        allowance().work = 0.0  # It would run out part of the way.
    ends = newton(problem, points, known, _STEPS_WITH_EFFECTS)
    for is_last in (False, True):
        is_astray = ~may_be_wide & are_too_wide(problem.space, ends.values)
        ends.status[is_astray], ends.loglik[is_astray] = Status.STALLED, -np.inf
        going = np.flatnonzero(ends.status == Status.ITERATION_LIMIT)
        if len(going) and not is_last:
            some, peaks = problem.select(going), take(known, going)
            put(ends, going, newton(some, ends.point[going], peaks, 3 * _STEPS_WITH_EFFECTS))
    return ends


def _restart(
    problem: Problem,
    start: Floats,
    best: Solution,
    loose: Flags,
    rng: np.random.Generator,
    number: int,
) -> Floats:
    """One starting point for each member. The kinds take turns, as each finds peaks others miss."""
    space, link = problem.space, problem.objective.link
    noise = rng.normal(size=problem.n_coordinates)
    free = np.arange(problem.n_coordinates) < space.n_free
    values = np.where(moving_rows(space), np.nan_to_num(best.values), 0.0)
    near_best = np.where(space.bounded | loose, np.clip(values, -3, 3), values)
    few_tied = np.sum(space.active & ~free, axis=-1, keepdims=True) <= _FEW_TIED
    steep = np.where(few_tied, _STEEP[number // 4 % 2], 3.0)
    match number % 8:
        case 0 | 4:  # Only the loose rows move: first a little way in, later anywhere.
            dealt = rng.choice([-7.0, 0.0, 7.0], size=values.shape[-1]) if number else near_best
            centre = locate(link, np.where(loose, dealt, np.clip(values, -7, 7)), space)
            size = np.where(loose.any(axis=1, keepdims=True), 0.3, np.where(free, 1.5, steep))
            return scatter(centre, space, size, noise)
        case 1 | 5:  # Around the first start, near and far.
            size = np.where(free, 1.5 if number % 8 == 1 else 3.0, steep)
            return scatter(start, space, size, noise)
        case 2:  # Around the best so far.
            return scatter(locate(link, near_best, space), space, 2.0, noise)
        case _:  # Every probability about one level, whatever the data say.
            level = 2.5 if number % 8 == 3 else rng.normal(0.5, 2.0)
            centre = locate(link, np.where(space.bounded, level, near_best), space)
            size = np.where(free, 1.5, steep / 3 if number % 8 == 7 else 3.0)
            return scatter(centre, space, size, noise)


def _judge(so_far: Search, ends: Solution) -> Search:
    """Take the highest end, and compare the other optima with it."""
    ends = Solution(
        *(
            np.concatenate([old[:, None], new], axis=1)
            for old, new in zip(so_far.best, ends, strict=True)
        )
    )
    converged = ends.status == Status.CONVERGED
    height = np.where(np.isfinite(ends.loglik), ends.loglik, -np.inf)
    top = np.max(height, axis=1, keepdims=True)
    level = height >= top - (1e-7 + 1e-14 * np.abs(top))
    # Of the optima at the top, that with the fewest rows near a limit wins: a ridge shows best
    # away from its ends. An unfinished climb that is clearly higher than every optimum wins too,
    # as it proves that none of them is the answer.
    merit = 2 * (converged & level) + 2 * (converged & (height >= top - 1e-5)) + level
    merit = merit - np.mean(np.abs(ends.values) > 5, axis=2) / 2
    best = take(ends, (np.arange(len(top)), np.argmax(merit, axis=1)))

    with np.errstate(invalid="ignore"):
        differs = np.abs(_angle(ends.values) - _angle(best.values)[:, None]) > _DIFFERENT
        below = top - height
        gained = best.loglik - so_far.best.loglik
    undecided = np.any(differs & (converged & level)[..., None], axis=1)
    undecided |= so_far.undecided & (gained < 1e-6)[:, None]
    rival = np.min(np.where(converged & ~level & differs.any(axis=2), below, np.inf), axis=1)
    return Search(best, undecided, np.fmin(rival, so_far.rival + gained))


def _angle(values: Floats) -> Floats:
    """The arcsine of the square root of a probability, from its logit."""
    return np.asarray(np.arctan(np.exp(np.clip(values, -100, 100) / 2)))
