"""The convergence test that every method answers to, and the direction of a Newton step."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxring.arrays import Floats
from jaxring.engine.linear import solve_shifted
from jaxring.engine.programs import run_alone

# A peak has at least this much curvature in every direction. Anything flatter may be a ridge
# or a tied boundary, and is polished until its score vanishes, so that its rank can be read.
PEAKED = 1e-2
# At a peak, converged means that a full Newton step promises half this gain, or less.
TOLERANCE = 1e-9


class Plan(NamedTuple):
    """What a member's derivatives say: where to go, and whether it has arrived."""

    direction: Any
    converged: Any
    at_peak: Any


def plans(
    free: Floats, loglik: Floats, score: Floats, information: Floats, damping: Floats
) -> Plan:
    """A plan needs no likelihood, so a few padded sizes of one program serve every model."""
    count, size = score.shape
    padded = max(8, 2 ** (size - 1).bit_length()) if size <= 32 else -(-size // 16) * 16
    vectors, matrices = np.zeros((2, count, padded)), np.zeros((count, padded, padded))
    vectors[0, :, : free.shape[1]], vectors[1, :, :size] = free, score
    matrices[:, :size, :size] = information
    matrices[:, range(size, padded), range(size, padded)] = 1.0
    lanes = int(np.clip(60_000 // padded**2, 1, 256))
    plan: Plan = run_alone(
        plan_step, vectors[0], loglik, vectors[1], matrices, damping, lanes=lanes
    )
    return plan._replace(direction=plan.direction[:, :size])


def plan_step(free: Array, loglik: Array, score: Array, information: Array, damping: Array) -> Plan:
    """Test one member for convergence, and choose its direction.

    `free` is its point, with zeros for the tied coordinates.
    """
    noise = rounding(loglik)

    # Upward curvature along a free coordinate marks a false boundary. The score is zero there,
    # so the way out has to be pushed.
    diagonal = jnp.diag(information)
    upward = diagonal < -(1e-6 + 1e3 * noise)
    trapped = upward & (jnp.abs(free) > 0.9)
    information = information - 2 * jnp.diag(jnp.where(upward, diagonal, 0.0))

    # Damping in proportion to the score keeps convergence quadratic, on a ridge too.
    least_shift = damping * jnp.linalg.norm(score) + 1e-10 + 10 * noise
    direction, shift, curvature = solve_shifted(information, score, least_shift)
    gain = score @ direction

    at_peak = (curvature > PEAKED) & (shift < curvature) & (gain < TOLERANCE + noise)
    level = (jnp.max(jnp.abs(score)) < 1e-8 + 100 * noise) | (gain < 1e-3 * noise)
    converged = ~jnp.any(upward) & (at_peak | (level & (shift < 1e-5 + 1e3 * noise)))

    direction = jnp.where(
        trapped, -jnp.sign(free) * jnp.clip(jnp.abs(direction), 0.1, 0.3), direction
    )
    # A last step sharpens a peak, but along a ridge that bends it would leave the crest.
    direction = jnp.where(converged & ~at_peak, 0.0, direction)
    return Plan(direction, converged, at_peak)


def rounding(loglik: Any) -> Any:
    """How much of a log-likelihood may be rounding error."""
    return 1e-15 * (1 + abs(loglik))
