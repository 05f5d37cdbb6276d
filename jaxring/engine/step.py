"""One member's safeguarded Newton step, and the convergence test that every method answers to.

A step is judged by the derivatives at its end, which the next step needs anyway, so a good step
costs no line search.
"""

from enum import IntEnum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxring.engine.linear import solve_shifted
from jaxring.engine.space import Space, along_basis, fold, free_coordinates

# A peak has at least this much curvature in every direction. Anything flatter may be a ridge
# or a tied boundary, and is polished until its score vanishes, so that its rank can be read.
PEAKED = 1e-2
# At a peak, converged means that a full Newton step promises half this gain, or less.
TOLERANCE = 1e-9
FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 0.1, 1e-3, 1e12
# On the scale of the link.
_LONGEST_TIED_STEP = 4.0
# Towards an infinite coefficient, or a flat peak, Newton's steps are this many times too short.
_STRIDE = 3.0
_SHORTEST = 1e-5


class Status(IntEnum):
    """How a member ended. Users see the name in lower case."""

    CONVERGED = 0
    ITERATION_LIMIT = 1
    STALLED = 2
    NOT_FINITE = 3
    # Set by the caller, for an optimum that breaks a constraint of its model.
    IMPOSSIBLE_PROBABILITIES = 4


class Climber(NamedTuple):
    """Where a member is. It next tries `length` times a `direction`, in which it has this `slope`.

    Its `status` is the iteration limit for as long as it climbs.
    """

    point: Any
    loglik: Any
    status: Any
    peaked: Any
    direction: Any
    length: Any
    slope: Any
    damping: Any

    def trial(self, space: Space) -> Array:
        return fold(self.point + self.length * self.direction, space)


@jax.jit  # So that it is traced once for all likelihoods.
def judged(climber: Climber, loglik: Array, finite: Array) -> tuple[Climber, Array]:
    """The climber after its trial, with a shorter step if that fell, and whether it is accepted."""
    length, stayed, noise = climber.length, climber.length == 0, _rounding(loglik)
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
    return climber._replace(length=length, damping=damping, status=status), accepted


@jax.jit
def moved(
    climber: Climber, space: Space, point: Array, loglik: Array, score: Array, information: Array
) -> Climber:
    """The climber at an accepted point with these derivatives, converged or with its next step."""
    noise = _rounding(loglik)

    # Upward curvature along a free coordinate marks a false boundary. The score is zero there,
    # so the way out has to be pushed.
    diagonal = jnp.diagonal(information)
    upward = diagonal < -(1e-6 + 1e3 * noise)
    trapped = upward & free_coordinates(space) & (jnp.abs(point) > 0.9)
    information = information - 2 * jnp.diag(jnp.where(upward, diagonal, 0.0))

    # Damping in proportion to the score keeps convergence quadratic, on a ridge too.
    least_shift = climber.damping * jnp.linalg.norm(score) + 1e-10 + 10 * noise
    direction, shift, curvature = solve_shifted(information, score, least_shift)
    gain = score @ direction
    at_peak = (curvature > PEAKED) & (shift < curvature) & (gain < TOLERANCE + noise)
    level = (jnp.max(jnp.abs(score)) < 1e-8 + 100 * noise) | (gain < 1e-3 * noise)
    converged = ~jnp.any(upward) & (at_peak | (level & (shift < 1e-5 + 1e3 * noise)))

    push = -jnp.sign(point) * jnp.clip(jnp.abs(direction), 0.1, 0.3)
    direction = jnp.where(trapped, push, direction)
    # A last step sharpens a peak, but along a ridge that bends it would leave the crest.
    direction = jnp.where(converged & ~at_peak, 0.0, direction)
    tied = along_basis(jnp.where(free_coordinates(space), 0.0, direction), space)
    direction *= jnp.minimum(1.0, _LONGEST_TIED_STEP / jnp.max(jnp.abs(tied), initial=0.0))
    slope = score @ direction

    # It strides out where the direction has hardly changed.
    new, old = jnp.linalg.norm(direction), jnp.linalg.norm(climber.direction)
    onwards = (direction @ climber.direction > 0.95 * new * old) & (new > 0.6 * old)
    return Climber(
        # The last step promises so little that it needs no trial.
        point=fold(jnp.where(converged, point + direction, point), space),
        loglik=jnp.where(converged, loglik + slope / 2, loglik),
        status=jnp.where(converged, int(Status.CONVERGED), climber.status),
        peaked=converged & at_peak,
        direction=direction,
        length=jnp.where(onwards & (climber.length >= 1), _STRIDE, 1.0),
        slope=slope,
        damping=climber.damping,
    )


def _rounding(loglik: Array) -> Array:
    """How much of a log-likelihood may be rounding error."""
    return 1e-15 * (1 + abs(loglik))
