"""Scores and information, by automatic differentiation."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxring.arrays import Floats, Indices
from jaxring.engine.batch import Batch
from jaxring.engine.linear import twice
from jaxring.engine.space import (
    Objective,
    Scales,
    Space,
    cost_of,
    loglik_at,
    row_directions,
    scales_at,
)

# The most floats in one intermediate array of a Hessian; larger ones are built in slices.
_MOST_FLOATS = 2_000_000
# From this many coordinates on, a program for the score alone is worth compiling.
_MANY = 25


class Derivatives(NamedTuple):
    """The log-likelihood around a point, and the rows there, as in `scales_at`."""

    loglik: Any
    score: Any
    information: Any
    rows: Scales
    slopes: Scales
    bends: Any


def derivatives_at(batch: Batch, points: Floats, members: Indices | None = None) -> Derivatives:
    """Those of some members, by default all, at a point each."""
    chosen = np.arange(len(points)) if members is None else members
    local: Derivatives = batch.run(derivatives, chosen, points, heavy=True)
    if batch.springs is None:
        return local
    shape = (*local.bends.shape, batch.n_coordinates)
    directions = np.broadcast_to(row_directions(batch.space_of(chosen)), shape)
    energy, gradient, hessian = batch.springs.select(chosen).energy(
        local.rows.value, local.slopes.value, local.bends, directions
    )
    return local._replace(
        loglik=local.loglik - energy,
        score=local.score - gradient,
        information=local.information + hessian,
    )


def scores_at(batch: Batch, points: Floats, members: Indices) -> tuple[Floats, Floats]:
    """The log-likelihood and the score of some members, at a point each."""
    if batch.n_coordinates < _MANY or batch.space.effects is not None:
        local = derivatives_at(batch, points, members)
        return local.loglik, local.score
    loglik, score = batch.run(_score, members, points, heavy=False)
    return loglik, score


def _score(objective: Objective, space: Space, data: Any, point: Array) -> Any:
    return jax.value_and_grad(loglik_at, argnums=1)(objective, point, space, data)


def derivatives(objective: Objective, space: Space, data: Any, point: Array) -> Derivatives:
    """Differentiate one member's log-likelihood twice."""
    slices = max(1, _MOST_FLOATS // cost_of(space))
    local = twice(lambda at: loglik_at(objective, at, space, data), point, slices)
    return Derivatives(*local, *scales_at(objective.link, point, space))
