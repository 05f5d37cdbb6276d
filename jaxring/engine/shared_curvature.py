"""The cheap method for members that lie near one optimum, as bootstrap replicates do.

The information at that optimum is factorised once and whitens the coordinates. A few
limited-memory BFGS steps, of one gradient each, then make up the difference. The log-likelihood
itself costs as much again, so it is worked out only at the end.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxring.arrays import Floats
from jaxring.engine.batch import Batch
from jaxring.engine.newton import Solution
from jaxring.engine.space import (
    UNIT,
    Objective,
    Space,
    cost_of,
    fold,
    loglik_at,
    step_from,
    values_at,
)
from jaxring.engine.step import PEAKED, TOLERANCE, Status
from jaxring.engine.threads import one_blas_thread

# How many steps are remembered near a regular centre, and near any other.
_MEMORY = (1, 3)
_MOST_GRADIENTS = 50
# In whitened coordinates a replicate lies about one unit from the centre along each axis.
_LONGEST_STEP = 3.0
# With errors under this many logits, a replicate hardly ever meets a boundary.
_WELL_DETERMINED = 0.5
# Beyond this many, multiplying by the slopes costs more than it saves.
_MOST_SLOPES = 30_000


class Centre(NamedTuple):
    """Where members start, and a square root of the inverse information there.

    Attributes:
        cells: If no member is likely to meet a boundary: the likelihood's arguments at the centre,
            and their slopes along the whitened axes. Members then move on the scale of the values.
    """

    point: Any
    whitening: Any
    cells: Any = None


class _State(NamedTuple):
    position: Array
    score: Array
    moves: tuple[Array, ...]
    changes: tuple[Array, ...]
    length: Array
    # The squared score; infinite until there is one.
    gain: Array
    gradients: Array


@one_blas_thread()
def centre_at(objective: Objective, space: Space, point: Floats, information: Floats) -> Centre:
    """Prepare one optimum to be shared."""
    curvatures, axes = np.linalg.eigh(information)
    # A ridge bends, so it is not flat for the members: give it an ordinary curvature.
    peaked = curvatures > PEAKED
    whitening = axes / np.sqrt(np.where(peaked, curvatures, np.mean(np.abs(curvatures)) + 1))
    # The score is zero on a boundary, so no member could leave one.
    free = space.n_free
    start = np.concatenate([np.clip(point[:free], -0.98, 0.98), point[free:]])
    values = values_at(objective.link, start, space)
    # The logit of a free coordinate u is UNIT * arctanh(u).
    slopes = np.vstack(
        [UNIT * whitening[:free] / (1 - start[:free, None] ** 2), space.basis @ whitening[free:]]
    )
    linear = objective.link == "logit" and space.effects is None and np.array_equal(start, point)
    linear &= cost_of(space) * len(point) <= _MOST_SLOPES and bool(peaked.all())
    if not linear or np.linalg.norm(slopes, axis=1).max() > _WELL_DETERMINED:
        return Centre(start, whitening)
    return Centre(
        start, whitening, {name: (values[rows], slopes[rows]) for name, rows in space.index.items()}
    )


def from_centre(batch: Batch, centre: Centre) -> Solution:
    """Climb briefly. `CONVERGED` here trusts that a member's curvature is like the centre's."""
    link, space = batch.objective.link, batch.space
    point, loglik, converged = batch.run(ascend, (centre,), light=centre.cells is not None)
    status = np.where(converged, Status.CONVERGED, Status.ITERATION_LIMIT)
    return Solution(
        point, loglik, status, values_at(link, point, space), np.zeros(len(batch), bool)
    )


def ascend(objective: Objective, space: Space, data: Any, centre: Centre) -> tuple[Array, ...]:
    """One member's climb: its point, its log-likelihood, and whether the score vanished."""

    def loglik(position: Array) -> Array:
        if centre.cells is None:
            return loglik_at(objective, centre.point + centre.whitening @ position, space, data)
        cells = {name: value + slopes @ position for name, (value, slopes) in centre.cells.items()}
        return objective.loglik(cells, data)

    def advance(state: _State) -> _State:
        move = _direction(state)
        move = move * state.length * jnp.minimum(1.0, _LONGEST_STEP / jnp.max(jnp.abs(move)))
        score = jax.grad(loglik)(state.position + move)
        change = state.score - score
        bend = move @ change
        # Scaled so that move . change = 1; a pair that bends the wrong way is stored as zeros.
        scale = jnp.where(bend > 0, jax.lax.rsqrt(bend), 0.0)
        moves, changes = (move * scale, *state.moves[:-1]), (change * scale, *state.changes[:-1])
        count = state.gradients + 1
        accepted = _State(
            state.position + move, score, moves, changes, jnp.ones(()), score @ score, count
        )
        rejected = state._replace(length=state.length / 4, gradients=count)
        # The mean of the slopes at its ends shows whether a step climbed.
        better = jnp.isfinite(bend) & (move @ (state.score + score) >= 0)
        chosen: _State = jax.tree.map(partial(jnp.where, better), accepted, rejected)
        return chosen

    # With a zero score the first step stays put, and so evaluates the start.
    zeros = jnp.zeros_like(centre.point)
    nothing = (zeros,) * _MEMORY[centre.cells is None]
    first = _State(
        zeros, zeros, nothing, nothing, jnp.ones(()), jnp.full((), jnp.inf), jnp.zeros((), int)
    )
    last = jax.lax.while_loop(
        lambda state: (state.gain >= TOLERANCE) & (state.gradients < _MOST_GRADIENTS),
        advance,
        first,
    )
    reached, moved = loglik(last.position), centre.whitening @ last.position
    if centre.cells is None:
        point = fold(centre.point + moved, space)
    else:
        point = step_from(centre.point, moved, space)[0]
    possible = jnp.isfinite(reached)
    return jnp.where(possible, point, centre.point), reached, possible & (last.gain < TOLERANCE)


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
