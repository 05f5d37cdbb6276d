"""The cheap method for members that lie near one optimum, as bootstrap replicates do.

The information at that optimum is factorised once and whitens the coordinates. A few
limited-memory BFGS steps, of one gradient each, then make up the difference. The log-likelihood
itself costs as much again, so it is worked out only at the end.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxring.arrays import Floats
from jaxring.engine.lanes import Vectors, logliks_at, scores_at
from jaxring.engine.loop import Status
from jaxring.engine.newton import Solution
from jaxring.engine.problem import Problem
from jaxring.engine.queue import Job
from jaxring.engine.space import Objective, Space, fold, values_at
from jaxring.engine.step import PEAKED, TOLERANCE
from jaxring.engine.threads import one_blas_thread

# How many steps are remembered.
_MEMORY = 2
# Members wait for the slowest, so they get no more gradients than a Newton climb is worth.
_GRADIENTS, _GRADIENTS_WITH_EFFECTS = (30, 80), 40
# In whitened coordinates a replicate lies about one unit from the centre along each axis.
_LONGEST_STEP = 3.0
# In those units, how far a member is pushed along each axis, and how near it must come back. It
# would come so near by chance on under 3 ridges in 1,000.
_PUSH, _BACK = 0.3, 1e-3
_PUSHES = 4096


class Centre(NamedTuple):
    """Where members start, and square roots of the inverse information there and of itself."""

    point: Floats
    whitening: Floats
    metric: Floats


class _Shared(NamedTuple):
    whitening: Any
    transposed_whitening: Any
    transposed_basis: Any
    tolerance: Any


class _State(NamedTuple):
    position: Vectors
    score: Vectors
    moves: tuple[Vectors, ...]
    changes: tuple[Vectors, ...]
    length: Float[Array, " members"]
    # The squared score; infinite until there is one.
    gain: Float[Array, " members"]


@one_blas_thread()
def centre_at(space: Space, point: Floats, information: Floats) -> Centre:
    """Prepare one optimum to be shared."""
    curvatures, axes = np.linalg.eigh(information)
    # A ridge bends, so it is not flat for the members: give it an ordinary curvature.
    curvatures = np.where(curvatures > PEAKED, curvatures, np.mean(np.abs(curvatures)) + 1)
    # The score is zero on a boundary, so no member could leave one.
    free = space.n_free
    start = np.concatenate([np.clip(point[:free], -0.98, 0.98), point[free:]])
    return Centre(start, axes / np.sqrt(curvatures), axes * np.sqrt(curvatures))


def from_centre(problem: Problem, centre: Centre) -> Solution:
    """Climb briefly. `CONVERGED` here trusts that a member's curvature is like the centre's."""
    return _climb(problem, centre, np.tile(centre.point, (len(problem), 1)), TOLERANCE)


def returning(problem: Problem, centre: Centre, found: Solution) -> Solution:
    """Test without a Hessian that members are on peaks: push each away, and see if it comes back.

    Along a ridge it would stay where it was pushed, and from a saddle it would climb on. Those that
    come back are `peaked`.
    """
    points, free = found.point, problem.space.n_free
    push = _pushes(found.loglik, len(centre.point)) @ centre.whitening.T * problem.space.active
    # A member's curvature may be far less than the centre's, so it must end nearer to the top.
    back = _climb(problem, centre, points + push, TOLERANCE / 100)
    away = np.linalg.norm((back.point - points) @ centre.metric, axis=1)
    peaked = (back.status == Status.CONVERGED) & (away < _BACK)

    # These steps close in on a boundary, but never land on it.
    reach = _BACK * np.minimum(np.linalg.norm(centre.whitening[:free], axis=1), 1.0)
    ends = back.point[:, :free]
    back.point[:, :free] = np.where(1 - np.abs(ends) < reach, np.sign(ends), ends)
    values = values_at(problem.objective.link, back.point, problem.space)
    return back._replace(values=values, peaked=peaked)


def _pushes(logliks: Floats, size: int) -> Floats:
    """Each member's own, so that no ridge lies across them all. None depends on its company."""
    noise = np.random.default_rng(0).normal(0, _PUSH, _PUSHES + size)
    first = (1000 * np.nan_to_num(logliks, neginf=0.0) % _PUSHES).astype(np.intp)
    return noise[first[:, None] + np.arange(size)]


def _climb(problem: Problem, centre: Centre, starts: Floats, tolerance: float) -> Solution:
    shared = _Shared(
        centre.whitening, centre.whitening.T, problem.space.basis.T, np.array(tolerance)
    )
    point, loglik, converged = problem.run_together(ascend, shared, starts)
    status = np.where(converged, Status.CONVERGED, Status.ITERATION_LIMIT)
    values = values_at(problem.objective.link, point, problem.space)
    return Solution(point, loglik, status, values, np.zeros(len(problem), bool))


def ascend(objective: Objective, space: Space, data: Any, shared: _Shared, start: Vectors) -> Job:
    """It gives members' points, their log-likelihoods, and whether their scores vanished."""
    size, count = start.shape

    def score_at(position: Vectors) -> Vectors:
        points = start + shared.whitening @ position
        scores = scores_at(objective, points, space, data, shared.transposed_basis)
        return shared.transposed_whitening @ scores

    most = np.clip(2 * size, *_GRADIENTS) if space.effects is None else _GRADIENTS_WITH_EFFECTS
    # With a zero score the first step stays put, and so evaluates the start.
    zeros, ones = jnp.zeros((size, count)), jnp.ones(count)
    nothing = (zeros,) * _MEMORY
    first = _State(zeros, zeros, nothing, nothing, ones, jnp.inf * ones)

    def result(loop: tuple[Array, _State]) -> tuple[Array, ...]:
        points = start + shared.whitening @ loop[1].position
        reached = logliks_at(objective, points, space, data)
        possible = jnp.isfinite(reached)
        points = fold(jnp.where(possible, points, start).T, space).T
        return points, reached, possible & (loop[1].gain < shared.tolerance)

    return Job(
        first=(0, first),
        goes_on=lambda loop: (loop[0] < most) & jnp.any(loop[1].gain >= shared.tolerance),
        advance=lambda loop: (loop[0] + 1, _advanced(loop[1], score_at, shared.tolerance)),
        result=result,
    )


def _advanced(state: _State, score_at: Callable[[Vectors], Vectors], tolerance: Array) -> _State:
    """After one more step. A member that has converged stays, whoever else goes on."""
    move = _direction(state)
    move *= state.length * jnp.minimum(1.0, _LONGEST_STEP / jnp.max(jnp.abs(move), axis=0))
    score = score_at(state.position + move)
    change = state.score - score
    bend = _dot(move, change)
    # Scaled so that move . change = 1; a pair that bends the wrong way is stored as zeros.
    scale = jnp.where(bend > 0, jax.lax.rsqrt(bend), 0.0)
    accepted = _State(
        position=state.position + move,
        score=score,
        moves=(move * scale, *state.moves[:-1]),
        changes=(change * scale, *state.changes[:-1]),
        length=jnp.ones_like(state.length),
        gain=_dot(score, score),
    )
    # The mean of the slopes at its ends shows whether a step climbed.
    climbed = jnp.isfinite(bend) & (_dot(move, state.score + score) >= 0)
    taken = climbed & (state.gain >= tolerance)
    rejected = state._replace(length=state.length / 4)
    chosen: _State = jax.tree.map(partial(jnp.where, taken), accepted, rejected)
    return chosen


def _direction(state: _State) -> Vectors:
    """The two-loop recursion, with the identity as the first inverse information."""
    direction, weights = state.score, []
    for move, change in zip(state.moves, state.changes, strict=True):
        weights.append(_dot(move, direction))
        direction = direction - weights[-1] * change
    for move, change, weight in reversed(
        list(zip(state.moves, state.changes, weights, strict=True))
    ):
        direction = direction + (weight - _dot(change, direction)) * move
    return direction


def _dot(first: Vectors, second: Vectors) -> Array:
    return jnp.sum(first * second, axis=0)
