"""One member's score and information, by automatic differentiation.

Each row is a function of one position, which is linear in the point. That function is expanded to
the second order first. The many directions of a Hessian then pass through a parabola, which has the
same two derivatives, and not through a link.
"""

from collections.abc import Callable
from functools import partial
from itertools import accumulate
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxring.arrays import Column
from jaxring.engine.chances import Logits, Pair, chances_of, odds_of
from jaxring.engine.linear import twice
from jaxring.engine.loop import Local
from jaxring.engine.members import take
from jaxring.engine.packing import Shape
from jaxring.engine.penalty import Penalty, held_value
from jaxring.engine.space import (
    BORDER,
    Blocks,
    Link,
    Objective,
    Space,
    by_kind_of_row,
    cost_of,
    free_odds,
    log_totals,
    loglik_of,
    looked_up,
    of_rows,
    positions_at,
    values_of,
)

# The most floats in one intermediate array of a Hessian, and how many of its rows go together.
_MOST_FLOATS = 2_000_000
_ROWS_AT_ONCE, _FEWEST_ROWS_AT_ONCE = 128, 8
# A penalty's Hessian is exact within this distance of its target.
_NEAR = 0.5


class _Parabola(NamedTuple):
    """A function of each row's position, near where that is."""

    value: Array
    slope: Array
    bend: Array

    def change(self, shift: Array) -> Array:
        return shift * (self.slope + shift * self.bend / 2)


class _Rows(NamedTuple):
    """The rows that a member works out.

    Attributes:
        likely: Where those of the likelihood stand among them.
        held: Where the penalty's arguments do.
        shift: How a change of the point moves the positions of the former.
        held_shift: The same for the latter.
        in_cells: From an array of the former to the likelihood's arguments.
    """

    space: Space
    likely: slice
    held: Any
    shift: Callable[[Array], Array]
    held_shift: Callable[[Array], Array]
    in_cells: Callable[[Array], dict[str, Array]]


def derivatives(
    objective: Objective, space: Space, data: Any, penalty: Penalty, wanted: Array
) -> Callable[[Array], Local]:
    """Gives the penalised log-likelihood, its score, and the `wanted` rows of its information."""
    size, is_packed = len(space.active), space.folded is not None
    is_small = Shape(size, len(space.bounded), cost_of(space), is_packed).is_small
    rows = (_by_cell if is_small else _by_row)(space, jnp.asarray(penalty.arguments))

    # Slices spare a packed member the rows of its padding, unless those cost next to nothing.
    at_once = max(_FEWEST_ROWS_AT_ONCE, size // 4) if is_packed and not is_small else _ROWS_AT_ONCE
    at_once = max(1, min(at_once, _MOST_FLOATS // cost_of(space)))

    def at(point: Array) -> Local:
        expanded = _expanded(objective.link, positions_at(point, rows.space), rows.space)
        (logit, yes, no), arguments = take(expanded, rows.likely), take(expanded[0], rows.held)

        def held_at(change: Array) -> Array:
            return held_value(
                objective, penalty, arguments.value + arguments.change(rows.held_shift(change))
            )

        def loglik_at(change: Array) -> Array:
            shift = rows.shift(change)
            logits = logit.value + logit.change(shift)
            if space.effects is not None:
                return loglik_of(objective, logits, space, data)
            more, less, gain = map(rows.in_cells, (yes.value, no, yes.change(shift)))
            chances = {name: (more[name] + gain[name], less[name] - gain[name]) for name in gain}
            return objective.loglik(Logits(rows.in_cells(logits), chances), data)

        held, slopes = jax.value_and_grad(held_at)(jnp.zeros(size))
        miss = held - penalty.target
        # Far from its target, a penalty on a logarithm curves upwards, like a false boundary. So
        # its curvature is exact only near the target, where members come to rest.
        pull = penalty.stiffness * jnp.clip(miss, -_NEAR, _NEAR)

        def pulled(change: Array) -> Array:
            # Padding coordinates are held at zero by a parabola.
            padding = jnp.sum(jnp.where(space.active, 0.0, (point + change) ** 2)) / 2
            return loglik_at(change) - padding - pull * (held_at(change) - held)

        directions = None if space.blocks is None else space.blocks.directions
        loglik, score, information = twice(pulled, jnp.zeros(size), at_once, wanted, directions)
        if space.blocks is not None:
            information = _in_full(information, space.blocks) + jnp.diag(1.0 * ~space.active)
        if space.wholes is not None:
            information += (1 + jnp.abs(loglik)) * _holding_totals(point, space.wholes)
        return (
            loglik - penalty.stiffness * miss**2 / 2,
            score - (penalty.stiffness * miss - pull) * slopes,
            information + penalty.stiffness * jnp.outer(slopes, slopes),
        )

    return at


def _holding_totals(point: Array, wholes: Column) -> Array:
    """Curvature along each whole's total, which no data determine and `fold` keeps at 1."""
    are_fellows = wholes[:, None] == wholes
    slopes = jax.grad(lambda at: jnp.sum(log_totals(at, wholes) / are_fellows.sum(axis=1)))(point)
    return jnp.outer(slopes, slopes) * are_fellows


def _in_full(along_directions: Array, blocks: Blocks) -> Array:
    """The information, from its products with the directions that move all blocks at once."""
    by_coordinate = blocks.directions.T @ along_directions
    is_border = blocks.block == BORDER
    is_known = is_border[:, None] | (blocks.block[:, None] == blocks.block)
    return jnp.where(is_known, by_coordinate, jnp.where(is_border, by_coordinate.T, 0.0))


def _by_row(space: Space, held: Array) -> _Rows:
    """Each distinct value is worked out once, and its cells look it up."""
    shift = partial(positions_at, space=space._replace(offset=np.zeros(space.offset.shape)))
    in_cells = partial(looked_up, index=space.index)
    rows = space._replace(index={})
    return _Rows(rows, slice(None), held, shift, lambda change: shift(change)[held], in_cells)


def _by_cell(space: Space, held: Array) -> _Rows:
    """Every cell has a row of its own, so that no derivative has to add cells up."""
    index = space.index
    rows = of_rows(space, jnp.concatenate([*(each.ravel() for each in index.values()), held]))
    *ends, cells = accumulate(each.size for each in index.values())

    def in_cells(by_row: Array) -> dict[str, Array]:
        pairs = zip(index, jnp.split(by_row, ends), strict=True)
        return {name: part.reshape(index[name].shape) for name, part in pairs}

    shift, held_shift = (partial(jnp.dot, part) for part in jnp.split(rows.basis, [cells]))
    return _Rows(rows, slice(cells), slice(cells, None), shift, held_shift, in_cells)


@partial(jax.jit, static_argnums=0)  # So that it is traced once for all likelihoods.
def _expanded(link: Link, positions: Array, space: Space) -> tuple[_Parabola, _Parabola, Array]:
    """Each row's logit and probability, and the value of its complement."""

    def values(at: Array) -> tuple[Array, Pair]:
        odds = by_kind_of_row(link, at, space, free_odds, odds_of)
        return values_of(link, at, space), chances_of(*odds)

    ones = jnp.ones_like(positions)
    first = partial(jax.jvp, values, tangents=(ones,))
    (value, slope), (_, bend) = jax.jvp(lambda at: first((at,)), (positions,), (ones,))
    logit = _Parabola(value[0], slope[0], bend[0])
    yes, no = (_Parabola(*parts) for parts in zip(value[1], slope[1], bend[1], strict=True))
    # The derivatives of the lesser of the two have all their digits.
    slope, bend = (jnp.where(yes.value < no.value, yes[part], -no[part]) for part in (1, 2))
    parabolas = logit, _Parabola(yes.value, slope, bend), no.value
    # XLA would work all this out again for every direction, but it does not reach into a branch.
    return jax.lax.cond(jnp.isnan(positions[0]), _unknown, lambda same: same, parabolas)


def _unknown(tree: Any) -> Any:
    return jax.tree.map(lambda array: array * jnp.nan, tree)
