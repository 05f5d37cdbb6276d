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
from jaxring.engine.batch import Batch
from jaxring.engine.lanes import logliks_at
from jaxring.engine.loop import Status
from jaxring.engine.newton import Solution
from jaxring.engine.space import Objective, Space, fold, values_at
from jaxring.engine.step import PEAKED, TOLERANCE
from jaxring.engine.threads import one_blas_thread

# How many steps are remembered.
_MEMORY = 2
# Members wait for the slowest, so they get no more gradients than a Newton climb is worth.
_GRADIENTS = (14, 40)
# In whitened coordinates a replicate lies about one unit from the centre along each axis.
_LONGEST_STEP = 3.0

Vectors = Float[Array, "members coordinates"]


class Centre(NamedTuple):
    """Where members start, and a square root of the inverse information there."""

    point: Floats
    whitening: Floats


class _State(NamedTuple):
    position: Vectors
    score: Vectors
    moves: tuple[Vectors, ...]
    changes: tuple[Vectors, ...]
    length: Float[Array, "members 1"]
    # The squared score; infinite until there is one.
    gain: Float[Array, "members 1"]


@one_blas_thread()
def centre_at(space: Space, point: Floats, information: Floats) -> Centre:
    """Prepare one optimum to be shared."""
    curvatures, axes = np.linalg.eigh(information)
    # A ridge bends, so it is not flat for the members: give it an ordinary curvature.
    curvatures = np.where(curvatures > PEAKED, curvatures, np.mean(np.abs(curvatures)) + 1)
    # The score is zero on a boundary, so no member could leave one.
    free = space.n_free
    start = np.concatenate([np.clip(point[:free], -0.98, 0.98), point[free:]])
    return Centre(start, axes / np.sqrt(curvatures))


def from_centre(batch: Batch, centre: Centre) -> Solution:
    """Climb briefly. `CONVERGED` here trusts that a member's curvature is like the centre's."""
    point, loglik, converged = batch.run_together(ascend, centre)
    status = np.where(converged, Status.CONVERGED, Status.ITERATION_LIMIT)
    values = values_at(batch.objective.link, point, batch.space)
    return Solution(point, loglik, status, values, np.zeros(len(batch), bool))


def ascend(objective: Objective, space: Space, data: Any, centre: Centre) -> tuple[Array, ...]:
    """Members' points, their log-likelihoods, and whether their scores vanished."""
    size, count = len(centre.point), len(jax.tree.leaves(data)[0])
    data = jax.tree.map(lambda array: jnp.moveaxis(array, 0, -1), data)

    def logliks(position: Vectors) -> Array:
        points = position @ centre.whitening.T + centre.point
        return logliks_at(objective, points, space, data)

    score_at = jax.grad(lambda position: jnp.sum(logliks(position)))
    most = np.clip(2 * size, *_GRADIENTS)
    if space.effects is not None:
        most = _GRADIENTS[1]
    # With a zero score the first step stays put, and so evaluates the start.
    zeros, ones = jnp.zeros((count, size)), jnp.ones((count, 1))
    nothing = (zeros,) * _MEMORY
    first = _State(zeros, zeros, nothing, nothing, ones, jnp.inf * ones)
    _, last = jax.lax.while_loop(
        lambda loop: (loop[0] < most) & jnp.any(loop[1].gain >= TOLERANCE),
        lambda loop: (loop[0] + 1, _advanced(loop[1], score_at)),
        (0, first),
    )
    reached = logliks(last.position)
    possible = jnp.isfinite(reached)
    moved = jnp.where(possible[:, None], last.position @ centre.whitening.T, 0.0)
    return fold(centre.point + moved, space), reached, possible & (last.gain[:, 0] < TOLERANCE)


def _advanced(state: _State, score_at: Callable[[Vectors], Vectors]) -> _State:
    """After one more step. A member that has converged stays, whoever else goes on."""
    move = _direction(state)
    move *= state.length * jnp.minimum(
        1.0, _LONGEST_STEP / jnp.max(jnp.abs(move), axis=1, keepdims=True)
    )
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
    taken = climbed & (state.gain >= TOLERANCE)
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
    return jnp.sum(first * second, axis=1, keepdims=True)
