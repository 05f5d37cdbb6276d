"""The expected cells of a fit, and how they follow its parameters."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from jaxring.arrays import Floats
from jaxring.engine.space import Link, Space, moving_rows, row_directions

# The step of the differences that give the model's own directions.
STEP = 1e-6
# The logit of 0.9999. A value on a boundary has no direction until it is brought in.
_INSIDE = 9.0
# A free value on a boundary takes so many steps. Only the direction of a parameter matters.
_ON_BOUNDARY = 1000.0


class Expectations(NamedTuple):
    """Arrays end in the axes (unit, slot).

    Attributes:
        fitted: The expected cells.
        nearby: Those just inside any boundaries, and a `STEP` from there along each parameter and
            then along each standardised random effect.
    """

    fitted: Floats
    nearby: Floats


def inside(space: Space, values: Floats) -> Floats:
    """The values, with estimated probabilities just inside their boundaries."""
    if np.abs(values).max() <= _INSIDE:
        return values
    return np.where(moving_rows(space) & space.bounded, np.clip(values, -_INSIDE, _INSIDE), values)


def expectations(
    expected_at: Callable[[Floats], Floats], space: Space, link: Link, values: Floats
) -> Expectations:
    """Those of a model at these values."""
    centre, moves = inside(space, values), row_directions(space)
    # There a step moves a probability so little that rounding would decide its direction.
    moves[:, np.flatnonzero((centre != values)[: space.n_free])] *= _ON_BOUNDARY
    if space.effects is not None:
        deviations = np.exp(np.minimum(values[space.effects.variance], _INSIDE) / 2)
        moves = np.hstack([moves, space.effects.loadings * deviations])
    if link == "cloglog":
        logit = np.clip(centre, -_INSIDE, _INSIDE)
        moves *= np.where(space.bounded, np.logaddexp(0, logit) / expit(logit), 1.0)[:, None]
    nearby = expected_at(np.concatenate([centre[None], centre + STEP * moves.T]))
    return Expectations(nearby[0] if centre is values else expected_at(values), nearby)
