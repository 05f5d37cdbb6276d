"""The rule for a step in the engine's coordinates, and the test of convergence."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxring.engine.linear import solve_shifted
from jaxring.engine.loop import Climber, ended_if, rounding
from jaxring.engine.space import Space, along_basis, fold, free_coordinates

# A peak has at least this much curvature in every direction. Anything flatter may be a ridge
# or a tied boundary, and is polished until its score vanishes, so that its rank can be read.
PEAKED = 1e-2
# At a peak, converged means that a full Newton step promises half this gain, or less.
TOLERANCE = 1e-9
# After so many steps, that is enough on a ridge too.
_LONG_CLIMB = 60
# On the scale of the link.
_LONGEST_TIED_STEP = 4.0
# Towards an infinite coefficient, or a flat peak, Newton's steps are this many times too short.
_STRIDE = 3.0
# Where no bird stays in a state, the odds of its moves grow without limit, and their ratios matter.
# Their coordinates meet in a corner, with so many times the curvature that the counts would give.
_IN_A_CORNER = 100.0
# A step covers at most this share of the way to a corner, in which the ratios would be lost.
_TOWARDS_CORNER = 0.7


@jax.jit
def moved(
    space: Space, climber: Climber, point: Array, loglik: Array, score: Array, information: Array
) -> Climber:
    """The climber at an accepted point with these derivatives, converged or with its next step."""
    noise = rounding(loglik)

    # Upward curvature along a free coordinate marks a false boundary. The score is zero there,
    # so the way out has to be pushed. Where the score leads outwards, a push would only fall.
    diagonal, slight = jnp.diagonal(information), 1e-6 + 1e3 * noise
    upward = diagonal < -slight
    trapped = upward & free_coordinates(space) & (jnp.abs(point) > 0.9) & (score * point < slight)
    is_sharp = jnp.abs(diagonal) > _IN_A_CORNER * (1 + jnp.abs(loglik))
    cornered = is_sharp & free_coordinates(space) & (point > 0.9) & (point < 1 - 1e-8)
    information = information - 2 * jnp.diag(jnp.where(upward, diagonal, 0.0))

    # Damping in proportion to the score keeps convergence quadratic, on a ridge too.
    steepness = jnp.linalg.norm(jnp.where(cornered, score * (1 - point), score))
    least_shift = climber.damping * steepness + 1e-10 + 10 * noise
    direction, shift, curvature = solve_shifted(information, score, least_shift)
    gain = score @ direction
    at_peak = (curvature > PEAKED) & (shift < curvature) & (gain < TOLERANCE + noise)
    level = (jnp.max(jnp.abs(score)) < 1e-8 + 100 * noise) | (gain < 1e-3 * noise)
    on_ridge = level & (shift < 1e-5 + 1e3 * noise)
    # Where a ridge bends, or ends in a corner at which odds grow together, rounding keeps the score
    # from vanishing. So less and less is asked of a long climb, down to what is asked at a peak.
    allowed = TOLERANCE * 10 ** jnp.minimum((climber.steps - _LONG_CLIMB) / 6, 0.0)
    on_ridge |= (gain < allowed) & (shift < 1e-5 + 1e-11 * jnp.max(diagonal))
    converged = ~jnp.any(upward) & (at_peak | on_ridge)

    push = -jnp.sign(point) * jnp.clip(jnp.abs(direction), 0.1, 0.3)
    direction = jnp.where(trapped & ~cornered, push, direction)
    # A last step sharpens a peak, but along a ridge that bends it would leave the crest.
    direction = jnp.where(converged & ~at_peak, 0.0, direction)
    tied = along_basis(jnp.where(free_coordinates(space), 0.0, direction), space)
    direction *= jnp.minimum(1.0, _LONGEST_TIED_STEP / jnp.max(jnp.abs(tied), initial=0.0))
    share = jnp.max(jnp.where(cornered & ~converged, direction / (1 - point), 0.0))
    direction *= _TOWARDS_CORNER / jnp.maximum(share, _TOWARDS_CORNER)
    slope = score @ direction

    # It strides out where the direction has hardly changed.
    new, old = jnp.linalg.norm(direction), jnp.linalg.norm(climber.direction)
    onwards = (direction @ climber.direction > 0.95 * new * old) & (new > 0.6 * old)
    onwards &= _STRIDE * share < _TOWARDS_CORNER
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
