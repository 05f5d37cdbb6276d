"""The one Newton loop. Each of its users gives it derivatives, and a rule for the next step.

A step is judged by the derivatives at its end, which the next step needs anyway, so a good step
costs no line search.
"""

from collections.abc import Callable
from enum import IntEnum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxring.engine.queue import Job, chosen

_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 0.1, 1e-3, 1e12
_SHORTEST = 1e-5

# The log-likelihood, the score and the information.
Local = tuple[Array, Array, Array]


class Status(IntEnum):
    """How a member ended. Users see the name in lower case."""

    CONVERGED = 0
    ITERATION_LIMIT = 1
    STALLED = 2
    NOT_FINITE = 3
    # Set by the caller, for an optimum that breaks a constraint of its model.
    IMPOSSIBLE_PROBABILITIES = 4
    # Likewise, for random effects that are too wide for the data to pin down.
    TOO_FEW_FOR_EFFECTS = 5


class Climber(NamedTuple):
    """Where a member is. It next tries `length` times a `direction`, in which it has this `slope`.

    Its `status` is the iteration limit for as long as it climbs. It has taken so many `steps`.
    """

    point: Any
    loglik: Any
    status: Any
    peaked: Any
    direction: Any
    length: Any
    slope: Any
    damping: Any
    steps: Any


# From a climber, and the point that it has reached with the log-likelihood, score and information
# there, to the climber at that point: converged, or with its next step.
Rule = Callable[[Climber, Array, Array, Array, Array], Climber]


def at_start(points: Any) -> Climber:
    """Climbers that have yet to look at these points, in NumPy or JAX, with any leading axes."""
    xp, shape = points.__array_namespace__(), points.shape[:-1]
    return Climber(
        point=points.copy(),
        loglik=xp.full(shape, xp.nan, dtype=float),
        status=xp.full(shape, int(Status.ITERATION_LIMIT), dtype=int),
        peaked=xp.zeros(shape, dtype=bool),
        direction=xp.zeros(points.shape),
        length=xp.zeros(shape),
        slope=xp.zeros(shape),
        damping=xp.full(shape, _FIRST_DAMPING, dtype=float),
        steps=xp.zeros(shape, dtype=int),
    )


def newton_job(
    derivatives: Callable[[Array], Local],
    rule: Rule,
    climber: Climber,
    steps: Array | int,
    confine: Callable[[Array], Array] = lambda point: point,
) -> Job:
    """It gives the climber after up to so many steps, and the derivatives that were found last.

    With no steps, those are the derivatives where it stands.
    """
    last_step = climber.steps + jnp.maximum(steps, 1)

    def advance(state: tuple[Climber, Local]) -> tuple[Climber, Local]:
        climber = state[0]
        point = confine(climber.point + climber.length * climber.direction)
        local = loglik, score, information = derivatives(point)
        finite = jnp.isfinite(loglik + jnp.sum(score) + jnp.sum(information))
        climber, accepted = judged(climber, loglik, finite)
        # The rule is always worked out, so it must have harmless numbers if it is not wanted.
        wanted = accepted & (steps > 0)
        score = jnp.where(wanted, score, 0.0)
        information = jnp.where(wanted, information, jnp.eye(len(score)))
        onwards = rule(climber, point, loglik, score, information)
        return chosen(wanted, onwards, climber), local

    size = len(climber.point)
    nothing = (jnp.zeros(()), jnp.zeros(size), jnp.zeros((size, size)))
    return Job((climber, nothing), lambda state: goes_on(state[0], last_step), advance)


def goes_on(climber: Climber, last_step: Array) -> Array:
    """Whether it has neither ended nor used up its steps."""
    is_climbing: Array = climber.status == Status.ITERATION_LIMIT
    return is_climbing & jnp.less(climber.steps, last_step)


def ended_if(converged: Array, climber: Climber) -> Climber:
    """The climber, which if it has converged takes its last step. That needs no trial."""
    return climber._replace(
        point=jnp.where(converged, climber.point + climber.direction, climber.point),
        loglik=jnp.where(converged, climber.loglik + climber.slope / 2, climber.loglik),
        status=jnp.where(converged, int(Status.CONVERGED), climber.status),
    )


@jax.jit  # So that it is traced once for all likelihoods.
def judged(climber: Climber, loglik: Array, finite: Array) -> tuple[Climber, Array]:
    """The climber after its trial, with a shorter step if that fell, and whether it is accepted."""
    length, stayed, noise = climber.length, climber.length == 0, rounding(loglik)
    gain = jnp.where(finite, loglik - climber.loglik, -jnp.inf)
    accepted = finite & (stayed | (gain >= -10 * noise))

    # The top of a parabola through what is known of the line.
    promised = climber.slope * length
    share = promised / (2 * (promised - gain))
    share = jnp.where(share > 0.1, jnp.minimum(share, 0.5), 0.1)
    shorter = jnp.where(length > 1, 1.0, share * length)
    hopeless = ~accepted & (shorter < _SHORTEST)

    good = (length >= 1) & (gain >= climber.slope / 4 - 10 * noise)
    factor = jnp.where(good, 0.2, jnp.clip(1 / length, 3.0, 10.0))
    factor = jnp.where(hopeless, 100.0, jnp.where(accepted & ~stayed, factor, 1.0))
    damping = jnp.clip(climber.damping * factor, _LEAST_DAMPING, _MOST_DAMPING)
    status = jnp.where(damping >= _MOST_DAMPING, int(Status.STALLED), climber.status)
    status = jnp.where(stayed & ~finite, int(Status.NOT_FINITE), status)
    length = jnp.where(accepted, length, jnp.where(hopeless, 0.0, shorter))
    steps = climber.steps + 1
    return climber._replace(length=length, damping=damping, status=status, steps=steps), accepted


def rounding(loglik: Array) -> Array:
    """How much of a log-likelihood may be rounding error."""
    return 1e-15 * (1 + abs(loglik))
