"""A Newton solver that is one pure function, with derivatives by implicit differentiation."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxring.engine.linear import inverse, solve_shifted, twice
from jaxring.engine.precision import require_float64

_MOST_STEPS = 200
_NO_GAIN = 1e-10
# In an information matrix that is scaled to a unit diagonal, less than this marks a ridge.
_LEAST_CURVATURE = 1e-9


class Maximum(NamedTuple):
    """Where a log-likelihood is highest. Made by `maximise` and `Embedded.solve`.

    Attributes:
        coefficients: NaN unless it `converged`.
        loglik: NaN unless it `converged`.
        converged: Whether the search ended on a peak: not on a ridge, nor on its way to infinity.
    """

    coefficients: Array
    loglik: Array
    converged: Array


class _State(NamedTuple):
    point: Array
    calm_steps: Array
    at_peak: Array
    steps: Array


def maximise(loglik: Callable[..., Array], start: ArrayLike, *data: Any) -> Maximum:
    """Maximise ``loglik(coefficients, *data)`` over a vector, uphill from `start`.

    This is a pure function, for use under `jax.jit`, `jax.vmap` and `jax.grad`. The result has
    derivatives with respect to `data`, and to anything that `loglik` closes over.
    """
    first = jnp.asarray(start) * 1.0
    require_float64(first)
    if first.ndim != 1 or not first.size:
        raise ValueError(f"The start has the shape {first.shape}. Give a vector; batch with vmap.")

    def height(point: Array) -> Array:
        return loglik(point, *data)

    point, at_peak = jax.lax.custom_root(
        jax.grad(height), first, lambda _, at: _climb(height, at), _solve_linear, has_aux=True
    )
    known = jnp.where(at_peak > 0, 1.0, jnp.nan)
    return Maximum(point * known, height(point) * known, at_peak > 0)


def _solve_linear(change_of_score: Callable[[Array], Array], change: Array) -> Array:
    return inverse(jax.jacfwd(change_of_score)(jnp.zeros(change.shape))) @ change


def _climb(loglik: Callable[[Array], Array], start: Array) -> tuple[Array, Array]:
    """A second step without gain takes the score to rounding level, where a ridge shows."""
    none = jnp.zeros((), int)
    last = jax.lax.while_loop(
        lambda state: (state.calm_steps < 2) & (state.steps < _MOST_STEPS),
        partial(_step, loglik),
        _State(start, none, jnp.zeros((), bool), none),
    )
    return last.point, 1.0 * (last.at_peak & (last.calm_steps == 2))


def _step(loglik: Callable[[Array], Array], state: _State) -> _State:
    value, score, information = twice(loglik, state.point)
    finite = jnp.isfinite(value + jnp.sum(score) + jnp.sum(information))
    diagonal = jnp.abs(jnp.diag(information))
    unit = jax.lax.rsqrt(jnp.where(diagonal > 1e-100, diagonal, 1.0))
    scaled = jnp.where(finite, information * unit * unit[:, None], jnp.eye(score.size))
    slope = jnp.where(finite, score * unit, 0.0)
    move, shift, curvature = solve_shifted(
        scaled, slope, 1e-4 * jnp.minimum(jnp.linalg.norm(slope), 1.0) + 1e-13
    )
    calm = slope @ move < _NO_GAIN
    # On the way to infinity the gain vanishes too, but the steps stay long.
    reach = jnp.max(jnp.abs(move * unit) / (4 + jnp.abs(state.point)))
    move *= unit * jnp.minimum(1.0, 0.5 / reach)

    def falls(length: Array) -> Array:
        reached = loglik(state.point + length * move)
        return ~(reached >= value - 1e-13 * jnp.abs(value)) & (length > 1e-12)

    length = jax.lax.while_loop(falls, lambda length: length / 2, jnp.ones(()))
    at_peak = finite & (reach < 1e-5) & (curvature > jnp.maximum(shift, _LEAST_CURVATURE))
    return _State(
        state.point + length * move, calm * (state.calm_steps + 1), at_peak, state.steps + 1
    )
