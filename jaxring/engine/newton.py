"""Newton climbs of a problem's members. The program that climbs also gives derivatives."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxring.arrays import Column, Flags, Floats, Indices
from jaxring.engine import secant
from jaxring.engine.derivatives import derivatives
from jaxring.engine.effort import allowance
from jaxring.engine.loop import Climber, Local, Status, at_start, newton_job
from jaxring.engine.members import put, take
from jaxring.engine.packing import extended
from jaxring.engine.penalty import Penalty
from jaxring.engine.problem import Problem
from jaxring.engine.queue import Job, without_steps
from jaxring.engine.space import (
    Objective,
    Space,
    fold,
    loglik_of,
    moving_rows,
    positions_at,
    row_directions,
    values_and_slopes,
    values_at,
    values_of,
)
from jaxring.engine.step import LONG_CLIMB, Peak, arrived, moved

_MOST_ITERATIONS = 300
# Without Hessians, a climb gets so many steps for each coordinate, and so many more.
_SCORES_A_COORDINATE, _MORE_SCORES = 5, 50
# The logit of 0.999.
_NEAR_BOUNDARY = 6.9
# With so few coordinates, the equations of a step cost little beside a score.
_QUICKLY_SOLVED = 64
# A round in the quick build is not worth its while with fewer.
_USUAL_STEPS = 6
# In cells times coordinates: about as long as it takes to compile a gradient.
_WORTH_A_PROGRAM = 15_000_000


class Solution(NamedTuple):
    """Where members ended; every field has a leading axis of members.

    Attributes:
        status: A `Status`.
        values: Every row, as the likelihood takes it.
        peaked: Whether the likelihood there was seen to curve down in every direction.
    """

    point: Floats
    loglik: Floats
    status: Column
    values: Floats
    peaked: Flags


class Derivatives(NamedTuple):
    """The log-likelihood around a point, and the rows there, as in `values_and_slopes`."""

    loglik: Any
    score: Any
    information: Any
    values: Any
    slopes: Any


def newton(
    problem: Problem, start: Floats, known: Peak | None = None, most_steps: int | None = None
) -> Solution:
    """Climb from `start`. A member whose step leads onto its `known` peak ends there at once.

    If the problem has a `guess`, secant steps come first. A member that is not `peaked` then has
    its height, but needs another climb before its rank can be read.
    """
    climbers, most_steps, steps = at_start(start), most_steps or _MOST_ITERATIONS, 0
    if problem.guess is not None:
        climbers = approach(problem, start, known)
        climbers.steps[:] = LONG_CLIMB
    running = np.flatnonzero(climbers.status == Status.ITERATION_LIMIT)
    while len(running) and steps < most_steps:
        allowed = min(_next_round(problem, len(running), steps), most_steps - steps)
        before = climbers.steps.sum()
        peaks = known and take(known, running)
        put(climbers, running, _run(problem, running, take(climbers, running), peaks, allowed))
        allowance().work -= (climbers.steps.sum() - before) * problem.work_of_step
        running, steps = np.flatnonzero(climbers.status == Status.ITERATION_LIMIT), steps + allowed
    with np.errstate(all="ignore"):
        values = values_at(problem.objective.link, climbers.point, problem.space)
    return Solution(climbers.point, climbers.loglik, climbers.status, values, climbers.peaked)


def approach(problem: Problem, start: Floats, known: Peak | None = None) -> Climber:
    """Climbers where secant steps have brought them.

    Those on a `known` peak have ended, and so have those whose score vanished away from every
    boundary. Near a boundary it may vanish without a peak, which only a Hessian shows.
    """
    members, known = np.arange(len(start)), known or _no_peaks(start)
    steps = _SCORES_A_COORDINATE * problem.n_coordinates + _MORE_SCORES
    ends = _by_scores(problem, members, start, known, steps)[0]
    climbers = at_start(ends.point[:, : problem.n_coordinates])
    climbers.peaked[:] = ends.loglik == known.loglik
    with np.errstate(all="ignore"):
        values = values_at(problem.objective.link, climbers.point, problem.space)
    is_inside = np.all((np.abs(values) < _NEAR_BOUNDARY) | ~moving_rows(problem.space), axis=1)
    has_ended = climbers.peaked | (is_inside & (ends.status == Status.CONVERGED))
    climbers.loglik[has_ended] = ends.loglik[has_ended]
    climbers.status[has_ended] = Status.CONVERGED
    return climbers


def _by_scores(
    problem: Problem, members: Indices, points: Floats, known: Peak, steps: int
) -> tuple[Climber, Floats, Floats]:
    """The climbers after so many secant steps, with their log-likelihoods and scores.

    Without a guess at the information, they start from the identity.
    """
    size, padded = problem.n_coordinates, problem.shape.coordinates
    guess = np.tile(np.eye(padded), (len(members), 1, 1))
    if problem.guess is not None:
        guess[:, :size, :size] = problem.guess[members]
    climbers, known = at_start(extended(points, padded)), _extended(known, padded)
    by_member = (problem.penalty_of(members), climbers, known, guess)
    climbers, loglik, score = problem.run(
        secant.climb, members, (np.int32(steps),), by_member, steps=None
    )
    return climbers, loglik, score[:, :size]


def _no_peaks(points: Floats) -> Peak:
    return Peak(points, np.full(len(points), np.nan))


def _extended(known: Peak, size: int) -> Peak:
    return known._replace(point=extended(known.point, size))


def _next_round(problem: Problem, members: int, steps: int) -> int:
    """The steps of the next call, for members that have taken so many."""
    # Restarts, profiles and replicates of a larger model soon repay the optimised build.
    if not problem.shape.is_small and problem.space.effects is None:
        return _MOST_ITERATIONS - steps
    quick = problem.quick_steps(members)
    return min(quick if quick >= _USUAL_STEPS else _MOST_ITERATIONS, _MOST_ITERATIONS - steps)


def derivatives_at(problem: Problem, points: Floats, members: Indices | None = None) -> Derivatives:
    """Those of some members, by default all, at a point each."""
    members = np.arange(len(points)) if members is None else members
    local: Derivatives = _run(problem, members, at_start(points), None, 0)
    return local


def logliks_and_scores(problem: Problem, points: Floats, members: Indices) -> tuple[Floats, Floats]:
    """Those of members that have no penalty, where the information is not wanted."""
    takes_secant_steps = problem.guess is not None or problem.has_very_dear_hessians
    if takes_secant_steps and problem.n_coordinates <= _QUICKLY_SOLVED:
        # The first of those stays where it is, whatever the guess.
        return _by_scores(problem, members, points, _no_peaks(points), 1)[1:]
    # The program that climbs is compiled already, but it works out some rows of the information.
    is_little = len(members) * problem.work_of_step < _WORTH_A_PROGRAM
    if is_little or problem.shape.packed or problem.space.effects is not None:
        local = _run(problem, members, at_start(points), None, 0, information=False)
        return local.loglik, local.score

    # A large basis would take longer to hand over than the likelihood takes to work out.
    bare = problem.space._replace(basis=problem.space.basis[..., :0, :], blocks=None)
    loglik, score = np.zeros(len(points)), np.zeros(points.shape)
    for member in np.unique(members):
        chosen, space = members == member, problem.space_of(int(member))
        loglik[chosen], by_row = replace(problem, space=bare).run_once(
            _slopes_by_row, members[chosen], positions_at(points[chosen], space)
        )
        score[chosen] = by_row @ row_directions(space)
    return loglik, score


def _slopes_by_row(objective: Objective, space: Space, data: Any, positions: Array) -> Job:
    def loglik(at: Array) -> Array:
        return loglik_of(objective, values_of(objective.link, at, space), space, data)

    return without_steps(lambda: jax.value_and_grad(loglik)(positions))


def climb(
    objective: Objective,
    space: Space,
    data: Any,
    steps: Array,
    wanted: Array,
    penalty: Penalty,
    climber: Climber,
    known: Peak,
) -> Job:
    """Take up to so many steps. With none, give the derivatives where the climber stands."""

    def rule(climber: Climber, *reached: Array) -> Climber:
        return arrived(moved(space._replace(index={}), climber, *reached), known)

    def result(state: tuple[Climber, Local]) -> tuple[Climber, Derivatives]:
        climber, local = state
        values, slopes = values_and_slopes(objective.link, climber.point, space)
        return climber, Derivatives(*local, values, slopes)

    at = derivatives(objective, space, data, penalty, wanted)
    return newton_job(at, rule, climber, steps, partial(fold, space=space))._replace(result=result)


def _run(
    problem: Problem,
    members: Indices,
    climbers: Climber,
    known: Peak | None,
    steps: int,
    information: bool = True,
) -> Any:
    """The climbers after so many steps or, with none, their derivatives."""
    size, padded = problem.n_coordinates, problem.shape.coordinates
    rows = problem.space.bounded.shape[-1]
    known = known or _no_peaks(climbers.point)
    point, direction = extended(climbers.point, padded), extended(climbers.direction, padded)

    def unpacked(found: tuple[Climber, Derivatives]) -> Climber | Derivatives:
        climbers, local = found
        if steps:
            point, direction = np.asarray(climbers.point), np.asarray(climbers.direction)
            return climbers._replace(point=point[:, :size], direction=direction[:, :size])
        loglik, score, matrix, values, slopes = map(np.asarray, local)
        matrix = matrix[:, :size, :size] if information else matrix[:, :0, :0]
        return Derivatives(loglik, score[:, :size], matrix, values[:, :rows], slopes[:, :rows])

    return problem.run(
        climb,
        members,
        shared=(np.int32(steps), np.int32(size if information else 1)),
        by_member=(
            problem.penalty_of(members),
            climbers._replace(point=point, direction=direction),
            _extended(known, padded),
        ),
        keep=unpacked,
        steps=max(steps, 1),
    )
