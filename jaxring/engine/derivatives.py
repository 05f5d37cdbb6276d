"""One member's score and information, by automatic differentiation."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxring.engine.linear import twice
from jaxring.engine.penalty import Penalty
from jaxring.engine.space import Objective, Space, cost_of, loglik_of, values_at

# The most floats in one intermediate array of a Hessian, and the most of its rows at a time.
_MOST_FLOATS = 2_000_000
_ROWS_AT_ONCE, _PACKED_ROWS_AT_ONCE = 128, 16
# A penalty's Hessian is exact within this distance of its target.
_NEAR = 0.5


def derivatives(
    objective: Objective, space: Space, data: Any, penalty: Penalty, point: Array, wanted: Array
) -> tuple[Array, Array, Array]:
    """The penalised log-likelihood, its score, and the first `wanted` rows of its information."""
    held, slopes = jax.value_and_grad(
        lambda at: penalty.of_member(values_at(objective.link, at, space))
    )(point)
    miss = held - penalty.target
    # Far from its target, a penalty on a logarithm curves upwards, like a false boundary. So its
    # curvature is exact only near the target, where members come to rest.
    pull = penalty.stiffness * jnp.clip(miss, -_NEAR, _NEAR)

    def pulled(at: Array) -> Array:
        values = values_at(objective.link, at, space)
        # Padding coordinates are held at zero by a parabola.
        padding = jnp.sum(jnp.where(space.active, 0.0, at**2)) / 2
        loglik = loglik_of(objective, values, space, data) - padding
        return loglik - pull * (penalty.of_member(values) - held)

    # Slices spare a packed member the rows of its padding, if there can be many of those.
    in_slices = space.folded is not None and len(point) >= 2 * _PACKED_ROWS_AT_ONCE
    at_once = _PACKED_ROWS_AT_ONCE if in_slices else _ROWS_AT_ONCE
    at_once = max(1, min(at_once, _MOST_FLOATS // cost_of(space)))
    loglik, score, information = twice(pulled, point, at_once, wanted)
    return (
        loglik - penalty.stiffness * miss**2 / 2,
        score - (penalty.stiffness * miss - pull) * slopes,
        information + penalty.stiffness * jnp.outer(slopes, slopes),
    )
