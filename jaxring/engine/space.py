"""The coordinates in which the engine moves.

A likelihood takes *values*: the logit of each distinct probability and the log of each
positive quantity. Each value is a *row*, and rows are of two kinds.

A **free** row is a probability with a parameter of its own. Its coordinate u runs over
[-1, 1], with p = (1 + u)^2 / (2 + 2 u^2), and folds back beyond. Like MARK's sine link, this
turns a true optimum at 0 or 1 into an ordinary maximum and a false one into a saddle, whose
curvature is the slope on the probability scale. On the logit scale both look flat.

**Tied** rows share parameters, as in a trend or an additive model. They are linear in their
coordinates on the link scale, through an orthogonal basis, so the units of a covariate do not
matter. Fixed values are tied rows with an offset and no slope.

Free rows may form **wholes**: their odds are shares of 1, like the moves from one state, and the
likelihood depends on their ratios alone. Each share then reaches 0 as any free row does. Odds
against one of them would all be infinite if that one were 0, in a corner where no climb can turn.

Tied rows may also carry random **effects**, which are integrated out. Their variance is the odds
of a free row, so a variance of zero is a boundary like any other.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxring.arrays import Column, Flags, Floats, Indices
from jaxring.engine import laplace
from jaxring.engine.chances import Logits
from jaxring.engine.members import take

Link = Literal["logit", "cloglog"]
# From (values, roles) along the last axis to one value, in NumPy and JAX alike. It ignores leading
# entries whose role is 0.
Function = Callable[[Any, Any], Any]

# The logit rises by 4 per unit of a free coordinate at p = 1/2. Tied columns have this length
# too, so one step size and one threshold for flatness serve both.
UNIT = 4.0

# Stands in for the infinite logit of a value that is exactly 0 or 1.
HUGE = 300.0

# The block of a coordinate that belongs to none.
BORDER = 0

# In place of the row of a correlation, for an effect that is independent of the one before it.
UNCORRELATED = -1

# A free coordinate stops 1e-11 short of 0 and 1, so that derivatives stay finite there.
_GAP = 4e-11


@dataclass(frozen=True)
class Objective:
    """A log-likelihood of (values by name, data), and how to search it.

    Attributes:
        link: That of the tied rows.
        anchors: Sets of arguments. If any set is well determined, there is no second peak to
            look for. By default, all the arguments have to be.
        has_many_peaks: Whether even a well-determined peak may not be the highest, so that every
            fit gets restarts.
        weight: About how many times as much a cell costs as one of pooled recoveries.
        derived: The functions of several rows that a profile may have to hold.
        most_arguments: How many rows those take.
    """

    loglik: Callable[[Mapping[str, Array], Any], Array]
    link: Link = "logit"
    anchors: tuple[tuple[str, ...], ...] = ()
    has_many_peaks: bool = False
    weight: int = 1
    derived: tuple[Function, ...] = ()
    most_arguments: int = 1


class Effects(NamedTuple):
    """Normal effects on the link scale.

    Attributes:
        loadings: (rows, effects); what each effect adds to each row.
        variance: (effects,); the row whose value is the log of its variance.
        correlation: (effects,); the row whose value is the logit of (1 + c) / 2, where c is its
            correlation with the effect before it. None if all are independent.
    """

    loadings: Floats
    variance: Indices
    correlation: Indices | None = None


class Folded(NamedTuple):
    """Marks the free rows and coordinates of a space that holds them all as tied ones."""

    rows: Flags
    coordinates: Flags


class Blocks(NamedTuple):
    """Coordinates of different blocks share no data, so one direction can move one of each block.

    Attributes:
        directions: (directions, coordinates); each coordinate has a 1 in one of them.
        block: (coordinates,). One of the `BORDER` may share data with any, and moves alone.
    """

    directions: Floats
    block: Column


class Space(NamedTuple):
    """How coordinates become a likelihood's arguments. Free rows and coordinates come first.

    Attributes:
        basis: (tied rows, tied coordinates); orthogonal columns of length ``UNIT``.
        offset: (tied rows,), on the link scale.
        bounded: (rows,); true for a probability, false for a positive quantity.
        active: (coordinates,); false for padding.
        index: For each argument of the likelihood, the row of each of its cells.
        effects: The random effects, if there are any.
        folded: In a packed space, whose shape does not say how many rows are free.
        blocks: If the information is mostly zeros, where they are.
        wholes: (coordinates,); the number of the whole that each is a share of, from 1, or else 0.
    """

    basis: Floats
    offset: Floats
    bounded: Flags
    active: Flags
    index: Mapping[str, Column]  # type: ignore[assignment]
    effects: Effects | None = None
    folded: Folded | None = None
    blocks: Blocks | None = None
    wholes: Column | None = None

    @property
    def n_free(self) -> int:
        """The number of free rows, which is also the number of free coordinates."""
        return int(self.active.shape[-1] - self.basis.shape[-1])


def loglik_at(objective: Objective, point: Array, space: Space, data: Any) -> Array:
    """The log-likelihood at a point. Padding coordinates are held at zero by a parabola."""
    values = values_at(objective.link, point, space)
    padding = jnp.where(space.active, 0.0, point**2)
    return loglik_of(objective, values, space, data) - 0.5 * jnp.sum(padding)


def loglik_of(objective: Objective, values: Array, space: Space, data: Any) -> Array:
    """The log-likelihood of every row's value, with any effects integrated out."""
    if space.effects is None:
        return objective.loglik(looked_up(values, space.index), data)
    return laplace.marginal(
        partial(given_effects, objective), (values, space, data), len(space.effects.variance)
    )


def given_effects(objective: Objective, effects: Array, arguments: Any) -> Array:
    """The log-likelihood of (values, space, data), if these are the standardised effects."""
    values, space, data = arguments
    values = with_effects(objective.link, values, space, effects)
    yes, no = jax.nn.sigmoid(values), jax.nn.sigmoid(-values)
    return objective.loglik(by_argument(values, yes, no, space.index), data)


def with_effects(link: Link, values: Any, space: Space, effects: Any) -> Any:
    """Values that these standardised effects have moved, in NumPy or JAX, with any leading axes."""
    assert space.effects is not None
    xp, loadings = effects.__array_namespace__(), space.effects.loadings
    shift = in_own_units(space.effects, values, effects) @ loadings.T
    if link == "logit":
        return values + shift
    curved = space.bounded & (abs(loadings).sum(axis=1) > 0)
    predictor = xp.log(xp.logaddexp(0.0, xp.where(curved, values, 0.0)))
    return xp.where(curved, logit_of_cloglog(predictor + shift), values + shift)


def in_own_units(effects: Effects, values: Any, standard: Any) -> Any:
    """Effects with the variances and correlations in `values`, from independent standard ones."""
    xp = standard.__array_namespace__()
    if effects.correlation is not None:
        half = xp.where(effects.correlation == UNCORRELATED, 0.0, values[effects.correlation] / 2)
        carried, standard = xp.tanh(half), standard / xp.cosh(half)
        # Each is its own part, plus a share of the one before. Every pass looks twice as far back.
        for lag in 2 ** np.arange((len(half) - 1).bit_length()):
            standard = standard + carried * xp.roll(standard, lag, axis=-1)
            carried = carried * xp.roll(carried, lag)
    return xp.exp(values[..., effects.variance] / 2) * standard


def by_argument(logits: Array, yes: Array, no: Array, index: Mapping[str, Indices]) -> Logits:
    """The likelihood's arguments, from each row's logit, its probability and the complement."""
    more, less = looked_up(yes, index), looked_up(jax.lax.stop_gradient(no), index)
    # One change serves both, so only one of them has derivatives to be added up by row.
    change = {name: more[name] - jax.lax.stop_gradient(more[name]) for name in index}
    chances = {name: (more[name], less[name] - change[name]) for name in index}
    return Logits(looked_up(logits, index), chances)


def looked_up(by_row: Array, index: Mapping[str, Indices]) -> dict[str, Array]:
    """By argument of the likelihood, the row of each cell. The rows are the first axis."""
    return {name: by_row.at[rows].get(mode="promise_in_bounds") for name, rows in index.items()}


def of_rows(space: Space, rows: Array) -> Space:
    """One member's packed space with only these rows, which may repeat."""
    assert space.folded is not None
    by_row = (space.basis, space.offset, space.bounded, space.folded.rows)
    basis, offset, bounded, is_free = take(by_row, rows)
    folded = Folded(is_free, space.folded.coordinates)
    return Space(basis, offset, bounded, space.active, {}, folded=folded)


def cost_of(space: Space) -> int:
    """What one member's log-likelihood costs: its cells, or a Hessian's worth if it has effects."""
    members = space.active.ndim - 1
    cells = sum(math.prod(rows.shape[members:]) for rows in space.index.values())
    return cells * (1 if space.effects is None else 8 * space.effects.variance.shape[-1])


def values_at(link: Link, points: Any, space: Space) -> Any:
    """Every row as the likelihood takes it, in NumPy or JAX, with any leading axes."""
    return values_of(link, positions_at(points, space), space)


def values_and_slopes(link: Link, point: Array, space: Space) -> tuple[Array, Array]:
    """Every row at a point, and its slope along its row of `row_directions`."""
    positions = positions_at(point, space)
    return jax.jvp(lambda at: values_of(link, at, space), (positions,), (jnp.ones_like(positions),))


def free_coordinates(space: Space) -> Flags:
    """(coordinates,): true for those of free rows."""
    if space.folded is not None:
        return space.folded.coordinates
    return np.arange(space.active.shape[-1]) < space.n_free


def count_of_parameters(space: Space) -> Any:
    """The coordinates, less one for each whole."""
    count = np.sum(space.active, axis=-1)
    return count if space.wholes is None else count - space.wholes.max(axis=-1)


def fold(points: Array, space: Space) -> Array:
    """The same model, with free coordinates in [-1, 1] and shares that add up to 1."""
    crossed = free_coordinates(space) & (abs(points) > 1)
    points = jnp.where(crossed, 1 / jnp.where(crossed, points, 1.0), points)
    if space.wholes is None:
        return points
    # The root of the odds is (1 + u) / (1 - u).
    favour, against = 1 + points, (1 - points) * jnp.exp(log_totals(points, space.wholes) / 2)
    is_share = space.wholes > 0
    return jnp.where(
        is_share, (favour - against) / jnp.where(is_share, favour + against, 1), points
    )


def log_totals(points: Array, wholes: Column) -> Array:
    """By coordinate, the log of the sum of the odds in its whole, or 0."""
    favour, against = free_odds(jnp.where(wholes > 0, points, 0.0))
    totals = (favour / against) @ (wholes[:, None] == wholes)
    return jnp.where(wholes > 0, jnp.log(totals), 0.0)


def step_from(points: Any, change: Any, space: Space) -> tuple[Any, Any]:
    """Move points as if the logits were linear in the coordinates, in NumPy or JAX.

    Gives the new points, and the slope of each coordinate by its change.
    """
    xp = change.__array_namespace__()
    free = xp.clip(points[..., : space.n_free], -1 + 1e-12, 1 - 1e-12)
    # No logit moves by more than 40, which is far past a boundary.
    shift = xp.clip(change[..., : space.n_free] / (1 - free**2), -10, 10)
    moved, tied = xp.tanh(xp.atanh(free) + shift), (points + change)[..., space.n_free :]
    slopes = xp.concat([(1 - moved**2) / (1 - free**2), xp.ones_like(tied)], axis=-1)
    return xp.concat([moved, tied], axis=-1), slopes


def along_basis(points: Any, space: Space) -> Any:
    """What the tied coordinates add to the tied rows."""
    tied = points[..., space.n_free :]
    if space.basis.ndim == 2:
        return tied @ space.basis.T
    if tied.ndim == 3:  # The members are the second axis, and each has many points.
        return (tied.swapaxes(0, 1) @ space.basis.swapaxes(1, 2)).swapaxes(0, 1)
    return (space.basis @ tied[..., None])[..., 0]


def positions_at(points: Any, space: Space) -> Any:
    """The coordinates of the free rows, and the tied rows on the scale of the link."""
    both = [points[..., : space.n_free], along_basis(points, space) + space.offset]
    return points.__array_namespace__().concat(both, axis=-1)


def values_of(link: Link, positions: Any, space: Space) -> Any:
    """Every row as the likelihood takes it, from its position."""
    return by_kind_of_row(link, positions, space, _logit_of_free, lambda tied: tied)


def by_kind_of_row(
    link: Link,
    positions: Any,
    space: Space,
    of_free: Callable[[Any], Any],
    of_tied: Callable[[Any], Any],
) -> Any:
    """One function of the free rows' positions and another of the tied rows' values, by row."""
    xp = positions.__array_namespace__()
    tied = of_tied(tied_values(link, positions[..., space.n_free :], space))
    if space.folded is not None:
        is_free = space.folded.rows
        free = of_free(xp.where(is_free, positions, 0.0))
        return jax.tree.map(partial(xp.where, is_free), free, tied)
    free = of_free(positions[..., : space.n_free])
    return jax.tree.map(lambda *both: xp.concat(both, axis=-1), free, tied)


def tied_values(link: Link, predictors: Any, space: Space) -> Any:
    """The tied rows as the likelihood takes them, from the scale of the link."""
    if link == "logit":
        return predictors
    bounded = space.bounded[..., space.n_free :]
    return predictors.__array_namespace__().where(bounded, logit_of_cloglog(predictors), predictors)


def free_odds(position: Any) -> tuple[Any, Any]:
    """The odds of a free row, as the weights for and against."""
    # In this form, folding leaves the odds exactly as they were.
    gap = _GAP * (1 + position**2) / 2
    return gap + (1 + position) ** 2, gap + (1 - position) ** 2


def _logit_of_free(position: Any) -> Any:
    favour, against = free_odds(position)
    return position.__array_namespace__().log(favour / against)


def logit_of_cloglog(predictor: Any) -> Any:
    """From one link's scale to the other's, in NumPy or JAX."""
    xp = predictor.__array_namespace__()
    # Below -40 the two scales agree to the last digit; above 7 the probability is exactly 1.
    hazard = xp.exp(xp.clip(predictor, -40.0, 7.0))
    return xp.where(predictor < -40, predictor, hazard + xp.log(-xp.expm1(-hazard)))


def row_directions(space: Space) -> Floats:
    """(..., rows, coordinates): the combination of coordinates that moves each row."""
    free = space.n_free
    directions = np.zeros((*space.bounded.shape, space.active.shape[-1]))
    directions[..., :free, :free] = np.eye(free)
    directions[..., free:, free:] = space.basis
    return np.asarray(directions * space.active[..., None, :])


def moving_rows(space: Space) -> Flags:
    """(..., rows): true where a row is neither fixed nor padding."""
    tied = np.any(space.basis != 0, axis=-1) | varying_rows(space)[..., space.n_free :]
    return np.concatenate([space.active[..., : space.n_free], tied], axis=-1)


def varying_rows(space: Space) -> Flags:
    """(..., rows): true where a row carries random effects."""
    if space.effects is None:
        return np.zeros(space.bounded.shape, dtype=bool)
    return np.asarray(np.any(space.effects.loadings != 0, axis=-1))


def variance_coordinates(space: Space) -> Flags:
    """(..., coordinates): true for the variances and correlations of random effects."""
    if space.effects is None:
        return np.zeros(space.active.shape, dtype=bool)
    rows = np.concatenate([each for each in space.effects[1:] if each is not None], axis=-1)
    return np.asarray(np.any(rows[..., None] == np.arange(space.active.shape[-1]), axis=-2))


def locate(link: Link, values: Floats, space: Space) -> Floats:
    """The points whose rows come nearest to finite `values`, which may have leading axes."""
    free, tied = values[..., : space.n_free], values[..., space.n_free :]
    if link == "cloglog":
        tied = np.where(space.bounded[..., space.n_free :], np.log(np.logaddexp(0, tied)), tied)
    coordinates = (tied[..., None, :] @ space.basis)[..., 0, :] / UNIT**2
    return np.asarray(np.concatenate([np.tanh(free / UNIT), coordinates], axis=-1) * space.active)


def scatter(point: Floats, space: Space, size: Any, noise: Floats) -> Floats:
    """Move points so that each row shifts by about `size` logits, given standard normal noise."""
    free = space.n_free
    rows = np.sum(moving_rows(space)[..., free:], axis=-1, keepdims=True)
    columns = np.maximum(np.sum(space.active[..., free:], axis=-1, keepdims=True), 1)
    shift = size * noise * space.active / UNIT
    inside = np.arctanh(np.clip(point[..., :free], -1 + 1e-9, 1 - 1e-9))
    tied = point[..., free:] + shift[..., free:] * np.sqrt(rows / columns)
    return np.concatenate([np.tanh(inside + shift[..., :free]), tied], axis=-1)
