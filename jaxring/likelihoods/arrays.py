"""Pieces that several likelihoods share."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

AnyArray = Array | NDArray[np.number]
# NumPy arrays give NumPy arrays, and JAX arrays give JAX arrays.
Same = TypeVar("Same", Array, NDArray[np.float64])
State = TypeVar("State")
Year = TypeVar("Year")
Rates = Mapping[str, Same]

# The role of a cell. Padding is 0.
ESTIMATED, FIXED = 1.0, 2.0


def sum_of_logs(count: AnyArray, chance: Array) -> Array:
    """The sum of count * log(chance), in which a cell without counts may have no chance."""
    # The input is masked, not the output: a masked NaN would still reach the gradient.
    return jnp.sum(count * jnp.log(jnp.where((count == 0) & (chance < 1e-100), 1.0, chance)))


def probability(logit: Same) -> Same:
    """The inverse of the logit."""
    if isinstance(logit, np.ndarray):
        return 1 / (1 + np.exp(-np.maximum(logit, -700)))
    return jax.nn.sigmoid(logit)


def shares(values: Same, roles: AnyArray) -> Same:
    """Shares that add up to 1 along the last axis.

    A fixed share arrives as its logit. The estimated ones divide the rest in proportion to the
    exponentials of their values.
    """
    xp = values.__array_namespace__()
    fixed = xp.where(roles == FIXED, probability(values), 0.0)
    weights = xp.where(roles == ESTIMATED, xp.exp(xp.clip(values, -300.0, 300.0)), 0.0)
    total = xp.sum(weights, axis=-1, keepdims=True)
    rest = xp.maximum(1 - xp.sum(fixed, axis=-1, keepdims=True), 0.0)
    # Through logs, because the derivatives of a quotient square the total.
    return fixed + rest * weights * xp.exp(-xp.log(xp.where(total > 0, total, 1.0)))


def over_years(
    step: Callable[[State, Sequence[Year]], tuple[State, tuple[Year, ...]]],
    state: State,
    yearly: Sequence[Year],
    reverse: bool = False,
) -> tuple[Year, ...]:
    """The outputs of `jax.lax.scan`, or of the same loop over NumPy arrays."""
    if not isinstance(yearly[0], np.ndarray):
        return jax.lax.scan(step, state, yearly, reverse=reverse)[1]
    outputs, order = [], slice(None, None, -1 if reverse else 1)
    for year in list(zip(*yearly, strict=True))[order]:
        state, output = step(state, year)
        outputs.append(output)
    stacked: tuple[Any, ...] = tuple(map(np.array, zip(*outputs[order], strict=True)))
    return stacked
