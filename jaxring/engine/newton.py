"""Safeguarded Newton steps.

A step is judged by the derivatives at its end, which the next step needs anyway. So a model has
only one program to compile, and a good step costs no line search.
"""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from jaxring.arrays import Floats, Indices
from jaxring.engine.batch import Batch
from jaxring.engine.derivatives import derivatives_at
from jaxring.engine.members import put, take
from jaxring.engine.space import Space, along_basis, fold, values_at
from jaxring.engine.step import plans, rounding

# On the scale of the link.
_LONGEST_TIED_STEP = 4.0
# Towards an infinite coefficient, or a flat peak, Newton's steps are this many times too short.
_STRIDE = 3.0
_SHORTEST = 1e-5
_SAME_POINT = 0.01
_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 0.1, 1e-3, 1e12
_MOST_ITERATIONS = 300


class Status(IntEnum):
    """How a member ended. Users see the name in lower case."""

    CONVERGED = 0
    ITERATION_LIMIT = 1
    STALLED = 2
    NOT_FINITE = 3
    # Set by the caller, for an optimum that breaks a constraint of its model.
    IMPOSSIBLE_PROBABILITIES = 4


class Solution(NamedTuple):
    """Where members ended; every field has a leading axis of members.

    Attributes:
        point: The coordinates.
        loglik: The log-likelihood there.
        status: A `Status`.
        values: Every row, as the likelihood takes it.
        peaked: Whether the Hessian there was seen to curve down in every direction.
    """

    point: Any
    loglik: Any
    status: Any
    values: Any
    peaked: Any


class _Step(NamedTuple):
    """What each member tries next: `length` times a `direction`, in which it has this `slope`."""

    direction: Any
    length: Any
    slope: Any
    damping: Any


def newton(batch: Batch, start: Floats, known: Solution | None = None) -> Solution:
    """Climb from `start`. Finished members leave after every step, so none waits for another.

    A member whose step leads onto its `known` peak ends there, without the last few steps.
    """
    count = len(start)
    solution = Solution(
        point=start.copy(),
        loglik=np.full(count, np.nan),
        status=np.full(count, Status.ITERATION_LIMIT),
        values=None,
        peaked=np.zeros(count, dtype=bool),
    )
    steps = _Step(
        np.zeros(start.shape), np.zeros(count), np.zeros(count), np.full(count, _FIRST_DAMPING)
    )
    running = np.arange(count)
    # A trial may lie anywhere, and its log-likelihood may be anything.
    with np.errstate(all="ignore"):
        for _ in range(_MOST_ITERATIONS):
            for members in batch.in_groups(running):
                _advance(batch, members, solution, steps)
            if known is not None:
                _arrive(running, solution, steps, known)
            running = running[solution.status[running] == Status.ITERATION_LIMIT]
            if not len(running):
                break
        return solution._replace(
            values=values_at(batch.objective.link, solution.point, batch.space)
        )


def _advance(batch: Batch, members: Indices, solution: Solution, steps: _Step) -> None:
    """Try these members' steps. Those that climbed get a new one, and the others a shorter one."""
    step: _Step = take(steps, members)
    trials = fold(solution.point[members] + step.length[:, None] * step.direction, batch.space)
    loglik, score, information, *_ = derivatives_at(batch, trials, members)
    finite = np.isfinite(loglik + score.sum(axis=1) + information.sum(axis=(1, 2)))
    gain, stayed = np.where(finite, loglik - solution.loglik[members], -np.inf), step.length == 0
    accepted = finite & (stayed | (gain >= -10 * rounding(loglik)))

    step = _judged(step, gain, accepted, rounding(loglik))
    put(steps, members, step)
    solution.status[members[step.damping >= _MOST_DAMPING]] = Status.STALLED
    solution.status[members[stayed & ~finite]] = Status.NOT_FINITE
    if not accepted.any():
        return

    if not accepted.all():
        members, step, trials, loglik, score, information = take(
            (members, step, trials, loglik, score, information), accepted
        )
    plan = plans(trials[:, : batch.space.n_free], loglik, score, information, step.damping)
    basis = batch.space.basis if batch.shares_space else batch.space.basis[members]
    step = _following(step, plan.direction, score, batch.space._replace(basis=basis))
    put(steps, members, step)
    # The last step promises so little that it needs no trial.
    done = plan.converged
    solution.point[members] = fold(trials + done[:, None] * step.direction, batch.space)
    solution.loglik[members] = loglik + done * step.slope / 2
    solution.status[members[done]] = Status.CONVERGED
    solution.peaked[members] = done & plan.at_peak


def _arrive(members: Indices, solution: Solution, steps: _Step, known: Solution) -> None:
    apart = solution.point[members] + steps.direction[members] - known.point[members]
    left, lacking = steps.slope[members] / 2, known.loglik[members] - solution.loglik[members]
    there = known.peaked[members] & (np.abs(apart).max(axis=1) < _SAME_POINT)
    members = members[there & (lacking >= 0) & (np.abs(lacking - left) < 0.1 * left) & (left < 0.1)]
    put(solution._replace(values=None), members, take(known._replace(values=None), members))


def _judged(step: _Step, gain: Floats, accepted: Any, noise: Floats) -> _Step:
    """Steps with their next damping and, for those that were not accepted, their next length."""
    promised = step.slope * step.length
    # The top of a parabola through what is known of the line.
    share = np.clip(np.nan_to_num(promised / (2 * (promised - gain))), 0.1, 0.5)
    shorter = np.where(step.length > 1, 1.0, share * step.length)
    hopeless = ~accepted & (shorter < _SHORTEST)
    good = (step.length >= 1) & (gain >= step.slope / 4 - 10 * noise)
    factor = np.select(
        [hopeless, ~accepted | (step.length == 0), good],
        [100.0, 1.0, 0.2],
        np.clip(1 / step.length, 3.0, 10.0),
    )
    return step._replace(
        length=np.select([accepted, hopeless], [step.length, 0.0], shorter),
        damping=np.clip(step.damping * factor, _LEAST_DAMPING, _MOST_DAMPING),
    )


def _following(last: _Step, direction: Floats, score: Floats, space: Space) -> _Step:
    """The steps after these, which stride out where the direction has hardly changed."""
    reach = np.max(np.abs(along_basis(direction, space)), axis=1, initial=0.0)
    direction = direction * np.minimum(1.0, _LONGEST_TIED_STEP / reach)[:, None]
    new, old = (np.linalg.norm(own, axis=1) for own in (direction, last.direction))
    onwards = (np.sum(direction * last.direction, axis=1) > 0.95 * new * old) & (new > 0.6 * old)
    length = np.where(onwards & (last.length >= 1), _STRIDE, 1.0)
    return _Step(direction, length, np.sum(score * direction, axis=1), last.damping)
