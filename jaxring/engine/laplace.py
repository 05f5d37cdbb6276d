"""Integrates standard normal effects out of a log-likelihood, by the Laplace approximation.

    log L = f(u) - |u|^2 / 2 - log det(I - f''(u)) / 2,    at the mode u

The search for the mode is not differentiated. Two steps from it with its curvature held fixed,
and a second-order expansion of the determinant, have the right first and second derivatives.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular

from jaxring.engine.linear import one_at_a_time, solve_shifted, twice
from jaxring.engine.loop import Climber, Status, at_start, ended_if, newton_job
from jaxring.engine.queue import done_alone

# From the effects and any other arguments to a log-likelihood.
Conditional = Callable[[Array, Any], Array]

_MOST_STEPS = 80
# In standard deviations of an effect.
_LONGEST_STEP = 3.0
_MOST_CHANGE = 1e-2


class Mode(NamedTuple):
    """The likeliest effects.

    Attributes:
        root: A square root of their covariance given the data; NaN if no mode was found.
        log_determinant: That of the inverse covariance.
    """

    effects: Array
    root: Array
    log_determinant: Array


def mode(conditional: Conditional, arguments: Any, size: int) -> Mode:
    """The mode. Its effects have derivatives with respect to the arguments; the rest has none."""
    found: Mode = one_at_a_time(partial(_search, conditional, size))(
        jax.lax.stop_gradient(arguments)
    )

    def chord_step(effects: Array, _: None) -> tuple[Array, None]:
        score = jax.grad(conditional)(effects, arguments) - effects
        return effects + found.root @ (score @ found.root), None

    return found._replace(effects=jax.lax.scan(chord_step, found.effects, length=2)[0])


def marginal(conditional: Conditional, arguments: Any, size: int) -> Array:
    """The log-likelihood with `size` effects integrated out."""
    effects, root, log_determinant = mode(conditional, arguments, size)
    joint, _, information = twice(partial(_joint, conditional, arguments), effects)
    change = root.T @ information @ root - jnp.eye(size)
    squares = jnp.sum(change**2)
    # The change is 0 at a true mode. Far from 0, its expansion could give any height at all.
    no_mode = jnp.where(squares < _MOST_CHANGE, 0.0, jnp.nan)
    return joint - (log_determinant + jnp.trace(change) - squares / 2) / 2 + no_mode


def _joint(conditional: Conditional, arguments: Any, effects: Array) -> Array:
    return conditional(effects, arguments) - effects @ effects / 2


def _search(conditional: Conditional, size: int, arguments: Any) -> Mode:
    derivatives = partial(twice, partial(_joint, conditional, arguments))
    last, (_, _, information) = done_alone(
        newton_job(derivatives, _moved, at_start(jnp.zeros(size)), _MOST_STEPS)
    )
    factor = jnp.linalg.cholesky(information)
    factor += jnp.where(last.status == Status.CONVERGED, 0.0, jnp.nan)
    root = solve_triangular(factor, jnp.eye(size), lower=True).T
    return Mode(last.point, root, 2 * jnp.sum(jnp.log(jnp.diag(factor))))


def _moved(
    climber: Climber, effects: Array, joint: Array, score: Array, information: Array
) -> Climber:
    shift = 1e-2 * climber.damping * jnp.minimum(jnp.linalg.norm(score), 1.0) + 1e-10
    move = solve_shifted(information, score, shift)[0]
    converged = score @ move <= 1e-12
    move *= jnp.minimum(1.0, _LONGEST_STEP / jnp.max(jnp.abs(move)))
    climber = climber._replace(
        point=effects, loglik=joint, direction=move, length=jnp.ones(()), slope=score @ move
    )
    return ended_if(converged, climber)
