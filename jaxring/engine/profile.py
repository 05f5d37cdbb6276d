"""Profile-likelihood limits, for many values at once.

Each member has a penalty that holds one value near a target. Wherever the member comes to rest,
no other point with that value is higher, so it lies on the profile. The penalty's slope there is
the profile's slope, which guides the next target.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxring.arrays import Flags, Floats
from jaxring.engine import restarts
from jaxring.engine.effects import are_too_wide
from jaxring.engine.loop import Status
from jaxring.engine.members import put, take
from jaxring.engine.newton import Solution, newton
from jaxring.engine.penalty import held_values
from jaxring.engine.problem import Problem

_TOLERANCE = 1e-5
_MOST_ROUNDS = 60
_STEPS_WITH_EFFECTS = 25
_LONGEST_STEP = 4.0


class Search(NamedTuple):
    """Where each member looks. Positions are targets times `side`, so the profile falls in them.

    Attributes:
        inside: A position within the interval.
        first: The position to try first.
        far: Beyond this, a profile that has levelled off is taken to stay level.
        furthest: Beyond this, the value is taken to have no limit.
        height: The log-likelihood at the peak.
        drop: How far below that the limit lies.
        around: The point around which restarts are scattered.
        peaks: (peaks, coordinates); the likelihood's other high peaks, from each of which the
            limit is tried too. NaN stands for none.
        rugged: Whether the limit is searched for a higher peak even if all goes well.
        patience: After so many targets without an optimum, the search gives up.
    """

    side: Any
    inside: Any
    first: Any
    far: Any
    furthest: Any
    height: Any
    drop: Any
    around: Any
    peaks: Any
    rugged: Any
    patience: Any


class Reached(NamedTuple):
    """Every field has a leading axis of members.

    Attributes:
        value: The limit; infinite if there is none, and NaN if it was not found.
        values: Every row there.
        point: The coordinates at which it last came to rest, which are those of a limit.
        highest: The highest log-likelihood met on the way.
    """

    value: Any
    values: Any
    point: Any
    highest: Any


def at_targets(
    problem: Problem, start: Floats, targets: Floats, most_steps: int | None = None
) -> tuple[Solution, Floats, Floats]:
    """Where members come to rest, the value there, and the log-likelihood without the penalty."""
    solution = newton(_aimed(problem, targets), start, most_steps=most_steps)
    return solution, *_at_rest(problem, solution, targets)


def limits(problem: Problem, start: Floats, search: Search) -> Reached:
    """Where the profile of what each member's penalty holds has fallen by its `drop`."""
    assert problem.penalty is not None
    count, side = len(start), search.side
    points, position = start.copy(), search.first.copy()
    inside, outside = search.inside.copy(), np.full(count, np.inf)
    last_step, last_gap = np.zeros(count), np.full(count, np.inf)
    found = Reached(
        np.full(count, np.nan),
        np.zeros(problem.space.bounded.shape),
        points,
        np.full(count, -np.inf),
    )
    running, failures = np.arange(count), np.zeros(count)
    # Far from the peak of sparse data, the Laplace approximation has spikes without a top. A climb
    # up one never ends, and nor would its restarts.
    may_spike = problem.space.effects is not None
    most_steps = _STEPS_WITH_EFFECTS if may_spike else None
    for _ in range(_MOST_ROUNDS):
        some, here = problem.select(running), position[running]
        height, drop = search.height[running], search.drop[running]
        targets = side[running] * here
        solution, value, loglik = at_targets(some, points[running], targets, most_steps)
        is_at_limit = np.abs(height - loglik - drop) < _TOLERANCE
        aimed = _aimed(some, targets)
        has_risen = _from_other_peaks(aimed, search.peaks[running], solution, is_at_limit)
        doubtful = search.rugged[running] & is_at_limit & ~has_risen
        doubtful |= (solution.status != Status.CONVERGED) & (not may_spike)
        if doubtful.any():
            higher = _restart(aimed, search.around[running], solution, np.flatnonzero(doubtful))
            has_risen[higher] = True
        outside[running[has_risen]] = np.inf
        if has_risen.any() or doubtful.any():
            value, loglik = _at_rest(some, solution, targets)

        failed = solution.status != Status.CONVERGED
        failed |= are_too_wide(some.space, solution.values) & (loglik > height + _TOLERANCE)
        fallen = np.where(failed, np.inf, np.maximum(height - loglik, 1e-12))
        within = fallen < drop
        reached = np.abs(fallen - drop) < _TOLERANCE
        pull = problem.penalty.stiffness[running] * (here - side[running] * value)
        # Towards 0 or 1 the slope dies away exponentially, so it is about all that is left to fall.
        level = (here >= search.far[running]) & (100 * np.abs(pull) < drop - fallen)
        endless = within & (level | (here >= search.furthest[running])) & ~reached
        # A value that its constraints keep from the target has reached a limit of its own.
        value = np.where(endless & (np.abs(value - targets) < 1), side[running] * np.inf, value)
        done = reached | endless
        put(found[:2], running[done], (value[done], solution.values[done]))
        found.highest[running] = np.fmax(found.highest[running], np.where(failed, np.nan, loglik))
        points[running[~failed]] = solution.point[~failed]
        inside[running[within]], outside[running[~within]] = here[within], here[~within]

        # The square root of the fall is nearly linear in the value.
        gap = np.sqrt(drop) - np.sqrt(fallen)
        with np.errstate(all="ignore"):
            step = np.where(pull > 0, 2 * gap * np.sqrt(fallen) / pull, np.inf)
        slow = np.abs(gap) > 0.7 * last_gap[running]
        step = np.where(slow & within, np.maximum(step, 2 * last_step[running]), step)
        step = np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
        low, high = inside[running], outside[running]
        bisect = ~((low < here + step) & (here + step < high)) | (slow & np.isfinite(high))
        position[running] = np.minimum(
            np.where(bisect, (low + high) / 2, here + step), search.furthest[running]
        )
        last_step[running], last_gap[running] = np.abs(step), np.abs(gap)
        failures[running] += failed
        running = running[~done & (high - low > 1e-9) & (failures < search.patience)[running]]
        if not len(running):
            break
    return found


def _aimed(problem: Problem, targets: Floats) -> Problem:
    assert problem.penalty is not None
    return replace(problem, penalty=problem.penalty._replace(target=targets))


def _at_rest(problem: Problem, solution: Solution, targets: Floats) -> tuple[Floats, Floats]:
    assert problem.penalty is not None
    value = held_values(problem.objective, problem.penalty, solution.values)
    return value, solution.loglik + problem.penalty.stiffness * (value - targets) ** 2 / 2


def _from_other_peaks(problem: Problem, peaks: Floats, solution: Solution, chosen: Flags) -> Flags:
    """Better the chosen members' solutions in place, and say which of them rose."""
    has_risen = np.zeros(len(chosen), dtype=bool)
    for starts in peaks.swapaxes(0, 1):
        members = np.flatnonzero(chosen & ~np.isnan(starts[:, 0]))
        if len(members):
            ends = newton(problem.select(members), starts[members])
            is_higher = ends.loglik > solution.loglik[members] + _TOLERANCE
            is_higher &= ends.status == Status.CONVERGED
            put(solution, members[is_higher], take(ends, is_higher))
            has_risen[members[is_higher]] = True
    return has_risen


def _restart(problem: Problem, around: Floats, solution: Solution, members: Any) -> Any:
    """Better these members' solutions in place, and say which of them rose."""
    before = take(solution, members)
    loose = np.abs(before.values) > 10
    some = problem.select(members)
    tries = min(8, restarts.starts_per_round(some))
    best = restarts.search(some, around[members], before, loose, tries, rounds=2).best
    rose = (best.loglik > before.loglik + _TOLERANCE) | (before.status != Status.CONVERGED)
    put(solution, members[rose], take(best, rose))
    return members[rose & (best.status == Status.CONVERGED)]
