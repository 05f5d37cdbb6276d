"""Reads the information at an optimum: which rows are on a boundary, which lie on a ridge."""

from typing import Any, NamedTuple

import numpy as np

from jaxring.arrays import Flags, Floats
from jaxring.engine.members import put, take
from jaxring.engine.newton import Derivatives, Solution, derivatives_at
from jaxring.engine.problem import Problem
from jaxring.engine.space import Space, count_of_parameters, moving_rows, row_directions, scatter

# Along a direction with less curvature than this, the log-likelihood changes by under 1e-4
# over the whole range of a probability.
_FLAT = 1e-5
# No direction with this much curvature leads to infinity.
_CURVED = 1.0
# A row lies on a ridge if a unit step along the ridge moves it further than this.
_ON_RIDGE = 1e-4
# The logit of 1 - 1e-5. Rows beyond it may be on a boundary; their variance decides.
_EXTREME = 11.5
# The logit of a free row goes no further than 25.3.
_AT_LIMIT = 25.0
# The logit of 0.999.
_FOLLOWING = 6.9


class Structure(NamedTuple):
    """What no counts could give: a member's rank at a generic point, and the rows lost to it."""

    rank: Any
    confounded: Any


class Reading(NamedTuple):
    """What the information says; every field has a leading axis of members.

    Attributes:
        boundary: (rows,).
        confounded: (rows,); rows that move along a ridge.
        ridges: The number of flat directions, those that lead to a boundary not counted.
        spread: (rows,); the standard error of each value, with boundary rows held there.
        slack: Whether a boundary lies at infinity or beside a flat direction, and may be the end
            of a ridge.
    """

    boundary: Any
    confounded: Any
    ridges: Any
    spread: Any
    slack: Any


def examine(
    problem: Problem, solution: Solution, with_spread: bool = True, known: Derivatives | None = None
) -> Reading:
    """Read the information of every member, a chunk at a time. It is worked out unless `known`.

    Without `spread`, which is then NaN, a plain peak needs no further Hessian: it has no ridge,
    and each of its rows is either clear of a boundary or on it to the last digit.
    """
    size = np.where(moving_rows(problem.space), np.abs(solution.values), 0.0)
    boundary = (size > _AT_LIMIT) & (np.arange(size.shape[-1]) < problem.space.n_free)
    plain = solution.peaked & np.all(boundary | (size < _FOLLOWING), axis=1) & (not with_spread)
    reading = Reading(
        boundary,
        np.zeros_like(boundary),
        np.zeros(len(size), dtype=int),
        np.full(size.shape, np.nan),
        np.zeros(len(size), dtype=bool),
    )
    for members in problem.in_groups(np.flatnonzero(~plain)):
        points = solution.point[members]
        local = take(known, members) if known else derivatives_at(problem, points, members)
        put(reading, members, read(problem.space_of(members), points, local)[0])
    return reading


def read(
    space: Space, points: Floats, local: Derivatives, boundary: Flags | None = None
) -> tuple[Reading, Floats]:
    """The reading, and (members, rows, coordinates) factors of the rows' covariance.

    The factors are in the units of `row_directions`, which `local.slopes` turn into logits.
    The boundary rows are worked out unless they are given.
    """
    information = _finite(local.information)
    directions = np.broadcast_to(row_directions(space), (*local.values.shape, points.shape[-1]))
    flat = _flat(information)
    factor, loadings, ridges = _invert(information, directions, flat)

    free = space.n_free
    if boundary is None:
        deviation = np.linalg.norm(factor, axis=-1)
        boundary = _on_boundary(space, points, local.values, deviation, loadings)

    # At a regular boundary the free coordinate has no covariance with the others. Otherwise the
    # directions that move only boundary rows have to be set aside, as they are no ridge.
    slack = boundary.any(axis=1) & ((ridges > 0) | boundary[:, free:].any(axis=1))
    again = np.flatnonzero(slack)
    if len(again):
        inside = directions[again] * ~boundary[again, :, None]
        held = _hold_unmoved(information[again], inside, free)
        put((factor, loadings, ridges), again, _invert(held, inside, flat[again]))
    factor[boundary] = 0.0
    spread = np.abs(local.slopes) * np.sqrt(np.sum(factor**2, axis=-1))
    return Reading(boundary, loadings > _ON_RIDGE, ridges, spread, slack), factor


def spans(information: Floats, jacobian: Floats) -> tuple[Floats, Floats]:
    """(..., rows, coordinates): how rows vary within their errors, and along ridges.

    Unlike `read`, this holds no row still, so it serves functions of rows that reach a limit.
    """
    information = _finite(information)
    return _split(information, jacobian, _flat(information))[:2]


def generic_points(start: Floats, space: Space, size: float) -> Floats:
    """Points near the start at which no two rows are equal by accident."""
    return scatter(start, space, size, np.random.default_rng(0).normal(size=start.shape[-1:]))


def structure(space: Space, expected_information: Floats) -> Structure:
    """The structure, from the expected information at `generic_points`.

    That matrix has the rank of the Jacobian of the cell probabilities, and is singular to the
    last digit where that is, so a far finer threshold serves than at an optimum.
    """
    information = _finite(expected_information)
    directions = row_directions(space)
    directions = np.broadcast_to(directions, (len(information), *directions.shape[-2:]))
    flat = 1e-10 + 1e-12 * np.max(np.abs(information), axis=(1, 2))
    _, loadings, ridges = _invert(information, directions, flat)
    return Structure(count_of_parameters(space) - ridges, loadings > _ON_RIDGE)


def _on_boundary(
    space: Space, points: Floats, values: Floats, deviation: Floats, loadings: Floats
) -> Flags:
    """Free rows that cannot be told from 0 or 1, and tied rows on their way to infinity."""
    free, size = space.n_free, np.where(moving_rows(space), np.abs(values), 0.0)
    distance, with_ridges = 1 - np.abs(points[:, :free]), np.hypot(deviation, 1e6 * loadings)
    reaches = np.concatenate(
        [distance < 0.1 * with_ridges[:, :free], with_ridges[:, free:] > 100], axis=1
    )
    # Beyond a logit of 36, a probability is 0 or 1 to the last digit.
    boundary: Flags = size > np.where(reaches, _EXTREME, np.where(space.bounded, 36, np.inf))
    # Rows can approach a limit together, in a fixed ratio, and then some stop further from it.
    follows = (size[:, :free] > _FOLLOWING) & (distance < 0.1 * deviation[:, :free])
    boundary[:, :free] |= follows & boundary.any(axis=1, keepdims=True)
    return boundary


def _flat(information: Floats) -> Floats:
    return np.asarray(_FLAT + 1e-13 * np.max(np.abs(information), axis=(-2, -1)))


def _finite(information: Floats) -> Floats:
    usable: Flags = np.asarray(np.isfinite(information).all(axis=(-2, -1), keepdims=True))
    return np.where(usable, information, np.eye(information.shape[-1]))


def _invert(information: Floats, directions: Floats, flat: Floats) -> tuple[Floats, Floats, Any]:
    """The rows' covariance factors, how far ridges move each row, and the number of ridges."""
    loadings = np.zeros(directions.shape[:2])
    try:
        # Most chunks hold only peaks, and a factorisation costs a tenth of `eigh`.
        inverse = np.linalg.inv(np.linalg.cholesky(information))
        if np.all(np.sum(inverse**2, axis=(1, 2)) * flat < 1):
            return directions @ inverse.swapaxes(1, 2), loadings, np.zeros(len(flat), dtype=int)
    except np.linalg.LinAlgError:
        pass
    factor, along, ridges = _split(information, directions, flat)
    return factor, np.linalg.norm(along, axis=-1), ridges


def _split(information: Floats, directions: Floats, flat: Floats) -> tuple[Floats, Floats, Any]:
    """As `_invert`, with each row's movement along each ridge."""
    curvatures, axes = np.linalg.eigh(information)
    ridge = (curvatures < flat[..., None])[..., None, :]
    along = directions @ axes
    factor = np.where(ridge, 0.0, along / np.sqrt(np.where(ridge, 1.0, curvatures[..., None, :])))
    return factor, along * ridge, np.sum(ridge, axis=(-2, -1))


def _hold_unmoved(information: Floats, directions: Floats, free: int) -> Floats:
    """The information with the directions that move none of these rows held still.

    Odds can grow without limit in a ratio that the data determine. That stays to be estimated.
    """
    weights, axes = np.linalg.eigh(directions.swapaxes(1, 2) @ directions)
    unmoved = (axes * (weights < 1e-10)[:, None, :]) @ axes.swapaxes(1, 2)
    tied = unmoved * (np.arange(unmoved.shape[-1]) >= free)
    curvatures, axes = np.linalg.eigh(tied @ information @ tied)
    unmoved -= (axes * (curvatures > _CURVED)[:, None, :]) @ axes.swapaxes(1, 2)
    moved = np.eye(information.shape[-1]) - unmoved
    return np.asarray(moved @ information @ moved + unmoved)
