"""Pieces that several likelihoods share."""

from collections.abc import Callable, Mapping, Sequence
from operator import itemgetter
from typing import TYPE_CHECKING, Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxring.engine.chances import Logits

AnyArray = Array | np.ndarray
# NumPy arrays give NumPy arrays, and JAX arrays give JAX arrays.
if TYPE_CHECKING:
    Same = TypeVar("Same", Array, np.typing.NDArray[np.float64])
else:
    # jaxtyping needs classes, and NDArray is not one in the newest NumPy.
    Same = TypeVar("Same", Array, np.ndarray)
State = TypeVar("State")
Year = TypeVar("Year")
Rates = Mapping[str, Same]

# The role of a cell. Padding is 0. A reference has log odds of 0, whatever its value.
ESTIMATED, FIXED, REFERENCE = 1.0, 2.0, 3.0


def sum_of_logs(count: AnyArray, chance: Array) -> Array:
    """The sum of count * log(chance), in which a cell without counts may have no chance."""
    # The input is masked, not the output: a masked NaN would still reach the gradient.
    return jnp.sum(count * jnp.log(jnp.where((count == 0) & (chance < 1e-100), 1.0, chance)))


def probability(logit: Same) -> Same:
    """The inverse of the logit."""
    if isinstance(logit, np.ndarray):
        return 1 / (1 + np.exp(-np.maximum(logit, -700)))
    return jax.nn.sigmoid(logit)


def yes_and_no(rates: Rates[Array], name: str) -> tuple[Array, Array]:
    """A probability and its complement, each to full precision, from its logits."""
    if isinstance(rates, Logits):
        return rates.chances[name]
    return jax.nn.sigmoid(rates[name]), jax.nn.sigmoid(-rates[name])


def shares(values: Same, roles: AnyArray) -> Same:
    """Shares that add up to 1 along the last axis.

    A fixed share arrives as its logit. The estimated ones divide the rest in proportion to the
    exponentials of their values.
    """
    xp = values.__array_namespace__()
    fixed = xp.where(roles == FIXED, probability(values), 0.0)
    weights = xp.where(roles == ESTIMATED, xp.exp(xp.clip(values, -300.0, 300.0)), 0.0)
    weights = weights + (roles == REFERENCE)
    total = xp.sum(weights, axis=-1, keepdims=True)
    rest = xp.maximum(1 - xp.sum(fixed, axis=-1, keepdims=True), 0.0)
    # Through logs, because the derivatives of a quotient square the total.
    return fixed + rest * weights * xp.exp(-xp.log(xp.where(total > 0, total, 1.0)))


def from_the_end(added: Same, carried: Same) -> Same:
    """Solve x[t] = added[t] + carried[t] * x[t + 1] along the first axis, with 0 after its end."""
    if isinstance(added, np.ndarray):
        return _recur(added, carried, reverse=True)

    def next_year(values: Array) -> Array:
        return jnp.concatenate([values[1:], jnp.zeros_like(values[:1])])

    # Once JAX knows this to be a linear system, every derivative is one more of these plain
    # loops. The derivatives of a loop itself take three times as long.
    solved: Same = jax.lax.custom_linear_solve(
        lambda values: values - carried * next_year(values),
        added,
        solve=lambda _, terms: _recur(terms, carried, reverse=True),
        transpose_solve=lambda _, terms: _recur(terms, jnp.roll(carried, 1, axis=0)),
    )
    return solved


def from_the_start(added: Same, carried: Same) -> Same:
    """Solve x[t] = added[t] + carried[t - 1] * x[t - 1], with 0 before the first year."""
    before = carried.__array_namespace__().roll(carried, 1, axis=0)
    return from_the_end((added + 0 * carried)[::-1], before[::-1])[::-1]


def _recur(added: Same, carried: Same, reverse: bool = False) -> Same:
    def step(before: Same, year: Sequence[Same]) -> tuple[Same, tuple[Same]]:
        value = year[0] + year[1] * before
        return value, (value,)

    nothing = added.__array_namespace__().zeros_like(added[0])
    return over_years(step, nothing, (added, carried), reverse)[0]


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
    for year in range(len(yearly[0]))[order]:
        state, output = step(state, jax.tree.map(itemgetter(year), yearly))
        outputs.append(output)
    stacked: tuple[Any, ...] = tuple(map(np.array, zip(*outputs[order], strict=True)))
    return stacked
