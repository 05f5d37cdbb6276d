"""One member's score and information, by automatic differentiation."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxring.engine.linear import WITHOUT_LAPACK, twice
from jaxring.engine.loop import Local
from jaxring.engine.penalty import Penalty
from jaxring.engine.space import Objective, Space, cost_of, loglik_of, of_rows, values_at

# The most floats in one intermediate array of a Hessian, and the most of its rows at a time.
_MOST_FLOATS = 2_000_000
_ROWS_AT_ONCE, _PACKED_ROWS_AT_ONCE = 128, 16
# A penalty's Hessian is exact within this distance of its target.
_NEAR = 0.5
# With up to so many cells, each is worked out from the point, and none is looked up.
_FEW_CELLS = 1024

# From a point to one number.
OfPoint = Callable[[Array], Array]


def derivatives(
    objective: Objective, space: Space, data: Any, penalty: Penalty, wanted: Array
) -> Callable[[Array], Local]:
    """Gives the penalised log-likelihood, its score, and the `wanted` rows of its information."""
    size = len(space.active)
    is_small = space.folded is not None and size <= WITHOUT_LAPACK and cost_of(space) <= _FEW_CELLS
    loglik_at, held_at = (_by_cell if is_small else _by_row)(objective, space, data, penalty)

    # Slices spare a packed member the rows of its padding, if there can be many of those.
    in_slices = space.folded is not None and size >= 2 * _PACKED_ROWS_AT_ONCE
    at_once = _PACKED_ROWS_AT_ONCE if in_slices else _ROWS_AT_ONCE
    at_once = max(1, min(at_once, _MOST_FLOATS // cost_of(space)))

    def at(point: Array) -> Local:
        held, slopes = jax.value_and_grad(held_at)(point)
        miss = held - penalty.target
        # Far from its target, a penalty on a logarithm curves upwards, like a false boundary. So
        # its curvature is exact only near the target, where members come to rest.
        pull = penalty.stiffness * jnp.clip(miss, -_NEAR, _NEAR)

        def pulled(near: Array) -> Array:
            # Padding coordinates are held at zero by a parabola.
            padding = jnp.sum(jnp.where(space.active, 0.0, near**2)) / 2
            return loglik_at(near) - padding - pull * (held_at(near) - held)

        loglik, score, information = twice(pulled, point, at_once, wanted)
        return (
            loglik - penalty.stiffness * miss**2 / 2,
            score - (penalty.stiffness * miss - pull) * slopes,
            information + penalty.stiffness * jnp.outer(slopes, slopes),
        )

    return at


def _by_row(
    objective: Objective, space: Space, data: Any, penalty: Penalty
) -> tuple[OfPoint, OfPoint]:
    """The log-likelihood, and what the penalty holds."""
    values = partial(values_at, objective.link, space=space)
    return (
        lambda point: loglik_of(objective, values(point), space, data),
        lambda point: penalty.of_arguments(values(point)[penalty.arguments]),
    )


def _by_cell(
    objective: Objective, space: Space, data: Any, penalty: Penalty
) -> tuple[OfPoint, OfPoint]:
    """The same without looking rows up, whose derivative not every XLA can put in a kernel."""
    rows = list(space.index.values())
    of_cells = of_rows(space, jnp.concatenate([each.ravel() for each in rows]))
    of_penalty = of_rows(space, jnp.asarray(penalty.arguments))

    def loglik_at(point: Array) -> Array:
        values = values_at(objective.link, point, of_cells)
        parts = jnp.split(values, np.cumsum([each.size for each in rows])[:-1])
        cells = [part.reshape(each.shape) for part, each in zip(parts, rows, strict=True)]
        return objective.loglik(dict(zip(space.index, cells, strict=True)), data)

    def held_at(point: Array) -> Array:
        return penalty.of_arguments(values_at(objective.link, point, of_penalty))

    return loglik_at, held_at
