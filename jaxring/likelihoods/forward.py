"""The forward pass of a hidden Markov model, on which any model of states is built.

A bird is in one of some states, which may be hidden, and each interval ends in a *symbol*; 0 is no
encounter. With T the transitions and e the chance of the symbol in each state,

    alpha[t + 1] = (alpha[t] T[t]) * e[t] / scale[t]

where the scale keeps the sum at 1, so that no history is long enough to underflow. The chance of
never being met again comes from the same step, run backwards.

A bird may also belong for life to a hidden class, whose rates it has. The pass then runs for all
classes side by side, and they share the scale.

Birds with the same rates stand in one *block*. Each of its *lanes* holds pieces of histories that
do not overlap in time, and the birds that share a piece's beginning are counted along it. So the
work grows with the occasions, and not with their square. The arrays may be NumPy's or JAX's.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Generic, NamedTuple, Protocol

import jax
import numpy as np
from jax import Array

from jaxring.likelihoods.arrays import Same, over_years

# One step with a smaller chance is impossible. Random effects need the fifth power of its inverse.
NO_CHANCE = 1e-60


class Model(Protocol):
    """Three functions of one bird's rates in one interval."""

    def start(self, rates: Mapping[str, Array]) -> Array:
        """(symbols, states): the chance of each state, given the symbol at a release."""

    def transition(self, rates: Mapping[str, Array]) -> Array:
        """(states, states): the chance of going from each to each."""

    def observation(self, rates: Mapping[str, Array]) -> Array:
        """(states, 1 + symbols): that of no encounter, and of each symbol, in the state reached."""


class Matrices(NamedTuple, Generic[Same]):
    """What those functions give, as (years, rows, columns, classes, blocks, 1).

    Each class's `start` is times its share of the birds.
    """

    start: Same
    transition: Same
    observation: Same


class Chances(NamedTuple, Generic[Same]):
    """What may follow a place in a lane, given all that came before it.

    Attributes:
        next: (1 + symbols, blocks, lanes); the chance of each symbol in this interval.
        never: (blocks, lanes); that of no encounter in this interval or any later one.
    """

    next: Same
    never: Same


def forward(
    matrices: Matrices[Same],
    begins: Any,
    seen: Any,
    keep: Callable[..., tuple[Same, ...]] = tuple,
    counts: Sequence[Any] = (),
) -> tuple[Same, ...]:
    """Follow every lane, and give for each year what is kept of its `Chances` and its `counts`.

    Both `begins` and `seen` are (years, blocks, lanes). The first is the symbol of a release, where
    a piece begins, and the second that of each interval.
    """
    xp = matrices.transition.__array_namespace__()

    def step(before: Same, year: Sequence[Same]) -> tuple[Same, tuple[Same, ...]]:
        start, transition, observation, never, begins, seen, *counts = year
        alpha = before * (begins == 0) + _carried(_picked(begins - 1, len(start)), start)
        moved = _carried(alpha, transition)
        of_symbols = _carried(moved, observation).sum(axis=1)
        chances = Chances(of_symbols, xp.sum(alpha * never, axis=(0, 1)))
        after = moved * _brought_back(observation, _picked(seen, observation.shape[1]))
        scale = xp.sum(after, axis=(0, 1))
        return after * (1 / xp.where(scale > NO_CHANCE, scale, 1.0)), keep(chances, *counts)

    nobody = xp.zeros((*matrices.transition.shape[2:4], *begins.shape[1:]))
    yearly: Any = (*matrices, _never_met_again(matrices), begins, seen, *counts)
    # Derivatives work each step out again, which is quicker than fetching it from memory.
    kept: tuple[Same, ...] = over_years(
        step if xp is np else jax.checkpoint(step, prevent_cse=False), nobody, yearly
    )
    return kept


def _never_met_again(matrices: Matrices[Same]) -> Same:
    """(years, states, classes, blocks, 1): the chance, from each state as the interval begins."""

    def step(later: Same, year: Sequence[Same]) -> tuple[Same, tuple[Same]]:
        transition, missed = year
        now = _brought_back(transition, missed * later)
        return now, (now,)

    missed = matrices.observation[:, :, 0]
    after_study = missed.__array_namespace__().ones_like(missed[0])
    return over_years(step, after_study, (matrices.transition, missed), reverse=True)[0]


def _picked(symbol: Any, count: int) -> Any:
    return symbol == np.arange(count, dtype=np.int8)[:, None, None, None]


def _carried(vector: Same, matrix: Same) -> Same:
    """A row vector times a matrix, in each lane."""
    return (vector[:, None] * matrix).sum(axis=0)


def _brought_back(matrix: Same, vector: Same) -> Same:
    """A matrix times a column vector."""
    return (matrix * vector).sum(axis=1)
