"""The log-likelihood given the random effects, and its first three derivatives, from JAX.

It is a function of the *predictors*: each block's rows, on the scale of the link. Blocks share no
birds, so one direction can hold an axis of every block.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxring.arrays import Flags, Floats, Indices
from jaxring.engine.programs import on_numpy
from jaxring.engine.space import Objective, by_argument, logit_of_cloglog
from jaxring.engine.threads import in_parallel
from jaxring.hierarchy.blocks import Blocks

# A call takes so many directions, or as many as have these cells between them.
_FEWEST, _MOST, _CELLS_AT_ONCE = 4, 32, 400_000
_MOST_PROGRAMS = 12


class _Given(NamedTuple):
    """What a program takes beside the predictors. Rows that are `curved` have the cloglog link."""

    cells: Mapping[str, Indices]
    curved: Flags
    counts: Any


class Conditional:
    """That of some counts."""

    def __init__(self, objective: Objective, counts: Any, blocks: Blocks, curved: Flags) -> None:
        self._blocks, self._given = blocks, _Given(blocks.cells, curved, counts)
        arrays, structure = jax.tree.flatten(self._given)
        shapes = (structure, *((np.shape(array), np.result_type(array)) for array in arrays))
        self._program = partial(_compiled, objective=objective, shapes=shapes)

        cells = max(sum(map(np.size, blocks.cells.values())), max(map(np.size, arrays)))
        most = int(np.clip(_CELLS_AT_ONCE // cells, _FEWEST, _MOST))
        calls = -(-blocks.width // most)
        self._shape = (calls, -(-blocks.width // calls), len(blocks.rows))
        self._axes = self._as_directions([block.axes for block in blocks.each])

    def loglik_and_score(self, predictors: Floats) -> tuple[float, Floats]:
        """The log-likelihood and its slope by each predictor."""
        loglik, score = self._program(_loglik_and_score)(predictors, self._given)
        return float(loglik), score

    def curvatures(self, predictors: Floats) -> list[Floats]:
        """By block, minus the Hessian along its axes."""
        program = self._program(_changes_in_score)
        parts = in_parallel(lambda axes: program(predictors, self._given, axes), [*self._axes])
        changes = np.concatenate(list(parts))

        def of_block(number: int) -> Floats:
            block = self._blocks.each[number]
            hessian = changes[: block.axes.shape[1], block.rows] @ block.axes
            return -(hessian + hessian.T) / 2

        return self._blocks.for_each(of_block)

    def slope_of_trace(self, predictors: Floats, covariances: Sequence[Floats]) -> Floats:
        """By predictor, that of the sum of each block's Hessian times its covariance."""
        each, program = self._blocks.each, self._program(_third_derivative)
        others = self._as_directions(self._blocks.for_each(lambda n: each[n].axes @ covariances[n]))
        pairs = list(zip(self._axes, others, strict=True))
        parts = in_parallel(lambda pair: program(predictors, self._given, *pair), pairs)
        return np.sum(list(parts), axis=0)

    def _as_directions(self, by_block: Sequence[Floats]) -> Floats:
        """(calls, directions, predictors), in which direction j has column j of every block."""
        calls, at_once, rows = self._shape
        directions = np.zeros((calls * at_once, rows))
        for block, columns in zip(self._blocks.each, by_block, strict=True):
            directions[: columns.shape[1], block.rows] = columns.T
        return directions.reshape(self._shape)


@lru_cache(_MOST_PROGRAMS)
def _compiled(
    function: Callable[..., Any], objective: Objective, shapes: Hashable
) -> Callable[..., Any]:
    return on_numpy(partial(function, objective))


def _loglik(objective: Objective, predictors: Array, given: _Given) -> Array:
    values = predictors
    if objective.link == "cloglog":
        values = jnp.where(given.curved, logit_of_cloglog(predictors), predictors)
    yes, no = jax.nn.sigmoid(values), jax.nn.sigmoid(-values)
    return objective.loglik(by_argument(values, yes, no, given.cells), given.counts)


def _loglik_and_score(objective: Objective, predictors: Array, given: _Given) -> Any:
    return jax.value_and_grad(partial(_loglik, objective))(predictors, given)


def _changes_in_score(objective: Objective, predictors: Array, given: _Given, axes: Array) -> Any:
    score = jax.grad(lambda at: _loglik(objective, at, given))
    return jax.vmap(lambda axis: jax.jvp(score, (predictors,), (axis,))[1])(axes)


def _third_derivative(
    objective: Objective, predictors: Array, given: _Given, axes: Array, others: Array
) -> Any:
    """The slope of the sum of the second derivatives along each axis and its other direction."""
    score = jax.grad(lambda at: _loglik(objective, at, given))

    def along(axis: Array, other: Array) -> Any:
        def change(at: Array) -> Any:
            return jax.jvp(score, (at,), (axis,))[1]

        return jax.jvp(change, (predictors,), (other,))[1]

    return jax.vmap(along)(axes, others).sum(axis=0)
