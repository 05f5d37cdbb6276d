"""The rule for a step in the engine's coordinates, and the test of convergence."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxring.engine.linear import solve_shifted
from jaxring.engine.loop import Climber, Status, ended_if, rounding
from jaxring.engine.space import Space, along_basis, fold, free_coordinates

# A peak has at least this much curvature in every direction. Anything flatter may be a ridge
# or a tied boundary, and is polished until its score vanishes, so that its rank can be read.
PEAKED = 1e-2
# At a peak, converged means that a full Newton step promises half this gain, or less.
TOLERANCE = 1e-9
# Where the information is only guessed, a step must promise no more than this share of that.
_SHARE_WITHOUT_HESSIAN = 0.1
# After so many steps, the tolerance is enough on a ridge too.
LONG_CLIMB = 60
# On the scale of the link.
_LONGEST_TIED_STEP = 4.0
# Towards an infinite coefficient, or a flat peak, Newton's steps are this many times too short.
_STRIDE = 3.0
# A step that ends this near a known peak, in every coordinate, may lead onto it.
_SAME_POINT = 0.01


class Peak(NamedTuple):
    """One that a member is known to have; its height is NaN if there is none."""

    point: Any
    loglik: Any


@partial(jax.jit, static_argnames="is_exact")
def moved(
    space: Space,
    climber: Climber,
    point: Array,
    loglik: Array,
    score: Array,
    information: Array,
    is_exact: bool = True,
) -> Climber:
    """The climber at an accepted point with these derivatives, converged or with its next step."""
    noise = rounding(loglik)

    # Upward curvature along a free coordinate marks a false boundary. The score is zero there,
    # so the way out has to be pushed. Where the score leads outwards, a push would only fall.
    diagonal, slight = jnp.diagonal(information), 1e-6 + 1e3 * noise
    upward = diagonal < -slight
    trapped = upward & free_coordinates(space) & (jnp.abs(point) > 0.9) & (score * point < slight)
    information = information - 2 * jnp.diag(jnp.where(upward, diagonal, 0.0))

    # Damping in proportion to the score keeps convergence quadratic, on a ridge too.
    steepness = jnp.linalg.norm(score)
    least_shift = climber.damping * steepness + 1e-10 + 10 * noise
    direction, shift, curvature = solve_shifted(information, score, least_shift)
    gain = score @ direction
    at_peak = (curvature > PEAKED) & (shift < curvature) & (gain < TOLERANCE + noise)
    level = (jnp.max(jnp.abs(score)) < 1e-8 + 100 * noise) | (gain < 1e-3 * noise)
    on_ridge = level & (shift < 1e-5 + 1e3 * noise)
    # Where a ridge bends, rounding keeps the score from vanishing. So less and less is asked of a
    # long climb, down to what is asked at a peak.
    allowed = TOLERANCE * 10 ** jnp.minimum((climber.steps - LONG_CLIMB) / 6, 0.0)
    on_ridge |= (gain < allowed) & (shift < 1e-5 + 1e-11 * jnp.max(diagonal))
    converged = ~jnp.any(upward) & (at_peak | on_ridge)
    if not is_exact:
        converged = at_peak = gain < _SHARE_WITHOUT_HESSIAN * TOLERANCE + noise

    push = -jnp.sign(point) * jnp.clip(jnp.abs(direction), 0.1, 0.3)
    direction = jnp.where(trapped, push, direction)
    # A last step sharpens a peak, but along a ridge that bends it would leave the crest.
    direction = jnp.where(converged & ~at_peak, 0.0, direction)
    tied = along_basis(jnp.where(free_coordinates(space), 0.0, direction), space)
    direction *= jnp.minimum(1.0, _LONGEST_TIED_STEP / jnp.max(jnp.abs(tied), initial=0.0))
    slope = score @ direction

    # Where the direction has hardly changed since the last step, a longer step is tried.
    new, old = jnp.linalg.norm(direction), jnp.linalg.norm(climber.direction)
    onwards = (direction @ climber.direction > 0.95 * new * old) & (new > 0.6 * old)
    climber = climber._replace(
        point=point,
        loglik=loglik,
        peaked=converged & at_peak,
        direction=direction,
        length=jnp.where(onwards & (climber.length >= 1), _STRIDE, 1.0),
        slope=slope,
    )
    climber = ended_if(converged, climber)
    return climber._replace(point=fold(climber.point, space))


def arrived(climber: Climber, known: Peak) -> Climber:
    """The climber on the known peak, if its step leads there and promises just what it lacks."""
    near = jnp.max(jnp.abs(climber.point + climber.direction - known.point)) < _SAME_POINT
    promised, lacking = climber.slope / 2, known.loglik - climber.loglik
    there = near & (jnp.abs(lacking - promised) < 0.1 * promised) & (promised < 0.1)
    return climber._replace(
        point=jnp.where(there, known.point, climber.point),
        loglik=jnp.where(there, known.loglik, climber.loglik),
        status=jnp.where(there, int(Status.CONVERGED), climber.status),
        peaked=climber.peaked | there,
    )
