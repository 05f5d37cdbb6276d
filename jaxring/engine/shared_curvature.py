"""The cheap method for members that lie near one optimum, as bootstrap replicates do.

The information at that optimum is factorised once and whitens the coordinates. A few
limited-memory BFGS steps, of one gradient each, then make up the difference.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxring.engine.batch import Batch
from jaxring.engine.newton import PEAKED, TOLERANCE, Solution, Status
from jaxring.engine.space import Floats, Objective, Space, fold, loglik_at, scales_at

_MEMORY = 2
_MOST_GRADIENTS = 50
# In whitened coordinates a replicate lies about one unit from the centre along each axis.
_LONGEST_STEP = 3.0


class Centre(NamedTuple):
    """Where members start, and a square root of the inverse information there."""

    point: Any
    whitening: Any


class _State(NamedTuple):
    position: Array
    loglik: Array
    score: Array
    moves: tuple[Array, ...]
    changes: tuple[Array, ...]
    length: Array
    gradients: Array


def centre_at(point: Floats, information: Floats, n_free: int) -> Centre:
    """Prepare one optimum to be shared."""
    curvatures, axes = np.linalg.eigh(information)
    # A ridge bends, so it is not flat for the members: give it an ordinary curvature.
    curvatures = np.where(curvatures > PEAKED, curvatures, np.mean(np.abs(curvatures)) + 1)
    # The score is zero on a boundary, so no member could leave one.
    start = np.concatenate([np.clip(point[:n_free], -0.98, 0.98), point[n_free:]])
    return Centre(start, axes / np.sqrt(curvatures))


def from_centre(batch: Batch, centre: Centre) -> Solution:
    """Climb briefly. `CONVERGED` here trusts that a member's curvature is like the centre's."""
    members = np.arange(len(batch))
    solution: Solution = batch.run(
        ascend, members, lanes=batch.lanes(second_order=False), shared=centre
    )
    return solution


def ascend(
    objective: Objective, space: Space, data: Any, start: Array, whitening: Array
) -> Solution:
    """One member's climb."""

    def loglik(position: Array) -> Array:
        return loglik_at(objective, start + whitening @ position, space, data)

    def converged(state: _State) -> Array:
        return (state.gradients > 0) & (state.score @ state.score < TOLERANCE)

    def advance(state: _State) -> _State:
        move = _direction(state)
        move = move * state.length * jnp.minimum(1.0, _LONGEST_STEP / jnp.max(jnp.abs(move)))
        value, score = jax.value_and_grad(loglik)(state.position + move)
        change = state.score - score
        bend = move @ change
        # Scaled so that move . change = 1; a pair that bends the wrong way is stored as zeros.
        scale = jnp.where(bend > 0, jax.lax.rsqrt(bend), 0.0)
        moves, changes = (move * scale, *state.moves[:-1]), (change * scale, *state.changes[:-1])
        accepted = _State(
            state.position + move, value, score, moves, changes, jnp.ones(()), state.gradients + 1
        )
        rejected = state._replace(length=state.length / 4, gradients=state.gradients + 1)
        better = jnp.isfinite(value + bend) & (value >= state.loglik - 1e-14 * jnp.abs(value))
        chosen: _State = jax.tree.map(
            lambda new, old: jnp.where(better, new, old), accepted, rejected
        )
        return chosen

    # With a zero score the first step stays put, and so evaluates the start.
    zeros = jnp.zeros_like(start)
    nothing = (zeros,) * _MEMORY
    first = _State(
        zeros, jnp.full((), -jnp.inf), zeros, nothing, nothing, jnp.ones(()), jnp.zeros((), int)
    )
    last = jax.lax.while_loop(
        lambda state: ~converged(state) & (state.gradients < _MOST_GRADIENTS), advance, first
    )
    point = fold(start + whitening @ last.position, space)
    status = jnp.where(
        converged(last) & jnp.isfinite(last.loglik), Status.CONVERGED, Status.ITERATION_LIMIT
    )
    values = scales_at(objective.link, point, space)[0].value
    return Solution(point, last.loglik, status, values, peaked=jnp.zeros((), bool))


def _direction(state: _State) -> Array:
    """The two-loop recursion, with the identity as the first inverse information."""
    direction, weights = state.score, []
    for move, change in zip(state.moves, state.changes, strict=True):
        weights.append(move @ direction)
        direction = direction - weights[-1] * change
    for move, change, weight in reversed(
        list(zip(state.moves, state.changes, weights, strict=True))
    ):
        direction = direction + (weight - change @ direction) * move
    return direction
