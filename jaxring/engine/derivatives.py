"""Scores and information, by automatic differentiation."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxring.engine.space import Objective, Scales, Space, loglik_at, scales_at

# The most floats in one intermediate array of a Hessian; larger ones are built in slices.
_MOST_FLOATS = 2_000_000


class Derivatives(NamedTuple):
    """The log-likelihood around a point, and the rows there."""

    loglik: Any
    score: Any
    information: Any
    rows: Scales
    slopes: Scales


def derivatives(objective: Objective, space: Space, data: Any, point: Array) -> Derivatives:
    """Differentiate one member's log-likelihood twice."""

    def loglik(at: Array) -> Array:
        return loglik_at(objective, at, space, data)

    value, score = jax.value_and_grad(loglik)(point)
    cells = sum(rows.size for rows in space.index.values())
    if cells * point.size <= _MOST_FLOATS:
        hessian = jax.hessian(loglik)(point)
    else:
        _, column = jax.linearize(jax.grad(loglik), point)
        hessian = jax.lax.map(column, jnp.eye(point.size), batch_size=max(1, _MOST_FLOATS // cells))
    return Derivatives(value, score, -hessian, *scales_at(objective.link, point, space))
