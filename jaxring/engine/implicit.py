"""A Newton solver that is one pure function, with derivatives by implicit differentiation."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxring.engine.linear import inverse, solve_shifted, twice
from jaxring.engine.loop import Climber, at_start, ended_if, newton_job
from jaxring.engine.precision import require_float64
from jaxring.engine.queue import done_alone

_MOST_STEPS = 300
_NO_GAIN = 1e-10
# In an information matrix that is scaled to a unit diagonal, less than this marks a ridge.
_LEAST_CURVATURE = 1e-9


class Maximum(NamedTuple):
    """Where a log-likelihood is highest. Made by `maximise` and `Embedded.solve`.

    Attributes:
        coefficients: NaN unless it `converged`.
        loglik: NaN unless it `converged`.
        converged: Whether the search ended on a peak: not on a ridge, nor on its way to infinity.

    Examples:
        >>> import jax
        >>> with jax.enable_x64():
        ...     found = jr.maximise(lambda x, y: -((x - y) ** 2).sum(), np.zeros(2), np.ones(2))
        >>> bool(found.converged)
        True
    """

    coefficients: Array
    loglik: Array
    converged: Array


def maximise(loglik: Callable[..., Array], start: ArrayLike, *data: Any) -> Maximum:
    """Maximise ``loglik(coefficients, *data)`` over a vector, uphill from `start`.

    This is a pure function, for use under `jax.jit`, `jax.vmap` and `jax.grad`. The result has
    derivatives with respect to `data`, and to anything that `loglik` closes over.

    Args:
        loglik: A pure function that gives one number.
        start: The vector to climb from.
        data: Any further arguments of `loglik`.

    Examples:
        >>> import jax
        >>> with jax.enable_x64():
        ...     found = jr.maximise(lambda x, y: -((x - y) ** 2).sum(), np.zeros(2), np.ones(2))
        >>> np.round(found.coefficients.tolist(), 6).tolist()
        [1.0, 1.0]
    """
    first = jnp.asarray(start) * 1.0
    require_float64(first)
    if first.ndim != 1 or not first.size:
        raise ValueError(
            f"The start has the shape {first.shape}. Give a vector; problem with vmap."
        )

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
    last, _ = done_alone(newton_job(partial(twice, loglik), _moved, at_start(start), _MOST_STEPS))
    return last.point, 1.0 * last.peaked


def _moved(
    climber: Climber, point: Array, loglik: Array, score: Array, information: Array
) -> Climber:
    """The coefficients may have any units, so the information is scaled to a unit diagonal."""
    diagonal = jnp.abs(jnp.diag(information))
    unit = jax.lax.rsqrt(jnp.where(diagonal > 1e-100, diagonal, 1.0))
    slope = score * unit
    least_shift = 1e-3 * climber.damping * jnp.minimum(jnp.linalg.norm(slope), 1.0) + 1e-13
    move, shift, curvature = solve_shifted(information * unit * unit[:, None], slope, least_shift)
    # A second step without gain takes the score to rounding level, where a ridge shows.
    converged = (slope @ move < _NO_GAIN) & (climber.slope < _NO_GAIN) & (climber.length > 0)

    # On the way to infinity the gain vanishes too, but the steps stay long.
    reach = jnp.max(jnp.abs(move * unit) / (4 + jnp.abs(point)))
    at_peak = (reach < 1e-5) & (curvature > jnp.maximum(shift, _LEAST_CURVATURE))
    move *= unit * jnp.minimum(1.0, 0.5 / reach)
    climber = climber._replace(
        point=point,
        loglik=loglik,
        peaked=converged & at_peak,
        direction=move,
        length=jnp.ones(()),
        slope=score @ move,
    )
    return ended_if(converged, climber)
