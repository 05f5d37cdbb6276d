"""Newton climbs of a batch. One compiled program climbs, and gives derivatives at a point."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxring.arrays import Column, Flags, Floats, Indices
from jaxring.engine.batch import Batch
from jaxring.engine.derivatives import derivatives
from jaxring.engine.effort import allowance
from jaxring.engine.loop import Climber, Status, at_start, newton_loop
from jaxring.engine.members import put, take
from jaxring.engine.packing import MUCH_DATA, extended
from jaxring.engine.penalty import Penalty, no_penalty
from jaxring.engine.space import (
    Objective,
    Space,
    fold,
    loglik_of,
    positions_at,
    row_directions,
    values_and_slopes,
    values_at,
    values_of,
)
from jaxring.engine.step import moved

_MOST_ITERATIONS = 300
# Members that run side by side wait for the slowest, so stragglers are gathered at these steps.
_ROUNDS = (12, 40)
# A round in the quick build is not worth its while with fewer.
_USUAL_STEPS = 6
_SAME_POINT = 0.01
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


class Peak(NamedTuple):
    """One that a member is known to have; its height is NaN if there is none."""

    point: Any
    loglik: Any


def newton(
    batch: Batch, start: Floats, known: Peak | None = None, most_steps: int | None = None
) -> Solution:
    """Climb from `start`. A member whose step leads onto its `known` peak ends there at once."""
    climbers, running, steps = at_start(start), np.arange(len(start)), 0
    most_steps = most_steps or _MOST_ITERATIONS
    while len(running) and steps < most_steps:
        allowed = min(_next_round(batch, len(running), steps), most_steps - steps)
        before = climbers.steps.sum()
        peaks = known and take(known, running)
        put(climbers, running, _run(batch, running, take(climbers, running), peaks, allowed))
        allowance().work -= (climbers.steps.sum() - before) * batch.work_of_step
        running, steps = np.flatnonzero(climbers.status == Status.ITERATION_LIMIT), steps + allowed
    with np.errstate(all="ignore"):
        values = values_at(batch.objective.link, climbers.point, batch.space)
    return Solution(climbers.point, climbers.loglik, climbers.status, values, climbers.peaked)


def _next_round(batch: Batch, members: int, steps: int) -> int:
    """The steps of the next call, for members that have taken so many."""
    if not batch.in_turn():
        return next(limit for limit in (*_ROUNDS, _MOST_ITERATIONS) if limit > steps) - steps
    # Restarts, profiles and replicates of a larger model soon repay the optimised build.
    if not batch.shape.is_small and batch.space.effects is None:
        return _MOST_ITERATIONS - steps
    quick = batch.quick_steps(members)
    return min(quick if quick >= _USUAL_STEPS else _MOST_ITERATIONS, _MOST_ITERATIONS - steps)


def derivatives_at(batch: Batch, points: Floats, members: Indices | None = None) -> Derivatives:
    """Those of some members, by default all, at a point each."""
    members = np.arange(len(points)) if members is None else members
    if batch.cost <= MUCH_DATA:
        return _run(batch, members, at_start(points), None, 0)
    # With so much data a Hessian takes seconds, and that at the optimum is asked for twice.
    asked = (members.tobytes(), points.tobytes())
    if asked not in batch.remembered:
        batch.remembered.clear()
        batch.remembered[asked] = _run(batch, members, at_start(points), None, 0)
    return batch.remembered[asked]


def logliks_and_scores(batch: Batch, points: Floats, members: Indices) -> tuple[Floats, Floats]:
    """Those of members that have no penalty, where the information is not wanted."""
    # The program that climbs is compiled already, but it works out some rows of the information.
    is_little = len(members) * batch.work_of_step < _WORTH_A_PROGRAM
    if is_little or batch.shape.packed or batch.space.effects is not None:
        local = _run(batch, members, at_start(points), None, 0, information=False)
        return local.loglik, local.score

    # A large basis would take longer to hand over than the likelihood takes to work out.
    bare = batch.space._replace(basis=batch.space.basis[..., :0, :], blocks=None)
    loglik, score = np.zeros(len(points)), np.zeros(points.shape)
    for member in np.unique(members):
        chosen, space = members == member, batch.space_of(int(member))
        loglik[chosen], by_row = replace(batch, space=bare).run_packed(
            _slopes_by_row, members[chosen], (), (positions_at(points[chosen], space),)
        )
        score[chosen] = by_row @ row_directions(space)
    return loglik, score


def _slopes_by_row(
    objective: Objective, space: Space, data: Any, positions: Array
) -> tuple[Array, Array]:
    def loglik(at: Array) -> Array:
        return loglik_of(objective, values_of(objective.link, at, space), space, data)

    return jax.value_and_grad(loglik)(positions)


def climb(
    objective: Objective,
    space: Space,
    data: Any,
    steps: Array,
    wanted: Array,
    penalty: Penalty,
    climber: Climber,
    known: Peak,
) -> tuple[Climber, Derivatives]:
    """Take up to so many steps. With none, give the derivatives where the climber stands."""

    def rule(climber: Climber, *reached: Array) -> Climber:
        return _arrived(moved(space._replace(index={}), climber, *reached), known)

    at = derivatives(objective, space, data, penalty, wanted)
    climber, local = newton_loop(at, rule, climber, steps, partial(fold, space=space))
    return climber, Derivatives(*local, *values_and_slopes(objective.link, climber.point, space))


def _arrived(climber: Climber, known: Peak) -> Climber:
    """The climber on the known peak, if its step leads there and promises just what it lacks."""
    near = jnp.max(jnp.abs(climber.point + climber.direction - known.point)) < _SAME_POINT
    promised, lacking = climber.slope / 2, known.loglik - climber.loglik
    there = near & (jnp.abs(lacking - promised) < 0.1 * promised) & (promised < 0.1)
    return climber._replace(
        point=jnp.where(there, known.point, climber.point),
        loglik=jnp.where(there, known.loglik, climber.loglik),
        status=jnp.where(there, int(Status.CONVERGED), climber.status),
        peaked=climber.peaked | there,
    )


def _run(
    batch: Batch,
    members: Indices,
    climbers: Climber,
    known: Peak | None,
    steps: int,
    information: bool = True,
) -> Any:
    """The climbers after so many steps or, with none, their derivatives."""
    size, rows, padded = batch.n_coordinates, batch.space.bounded.shape[-1], batch.shape.coordinates
    known = known or Peak(climbers.point, np.full(len(members), np.nan))
    penalty = no_penalty(len(members)) if batch.penalty is None else take(batch.penalty, members)
    point, direction = extended(climbers.point, padded), extended(climbers.direction, padded)

    def unpacked(found: tuple[Climber, Derivatives]) -> Climber | Derivatives:
        climbers, local = found
        if steps:
            point, direction = np.asarray(climbers.point), np.asarray(climbers.direction)
            return climbers._replace(point=point[:, :size], direction=direction[:, :size])
        loglik, score, matrix, values, slopes = map(np.asarray, local)
        matrix = matrix[:, :size, :size] if information else matrix[:, :0, :0]
        return Derivatives(loglik, score[:, :size], matrix, values[:, :rows], slopes[:, :rows])

    return batch.run_packed(
        climb,
        members,
        shared=(np.int32(steps), np.int32(size if information else 1)),
        by_member=(
            penalty,
            climbers._replace(point=point, direction=direction),
            known._replace(point=extended(known.point, padded)),
        ),
        keep=unpacked,
        steps=max(steps, 1),
    )
