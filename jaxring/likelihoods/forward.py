"""The forward pass of a hidden Markov model, on which any model of states is built.

A bird is in one of some states, which may be hidden, and each interval ends in a *symbol*; 0 is no
encounter. With T the transitions and e the chance of the symbol in each state,

    alpha[t + 1] = (alpha[t] T[t]) * e[t] / scale[t]

where the scale keeps the sum at 1, so that no history is long enough to underflow. The chance of
never being met again comes from the same step, run backwards.

Birds with the same rates stand in one *block*. Each of its *lanes* holds pieces of histories that
do not overlap in time, and the birds that share a piece's beginning are counted along it. So the
work grows with the occasions, and not with their square. The arrays may be NumPy's or JAX's.
"""

from collections.abc import Mapping, Sequence
from typing import Generic, NamedTuple, Protocol

import jax
import numpy as np
from jax import Array

from jaxring.likelihoods.arrays import AnyArray, Same, over_years

# A piece with a smaller chance than this in one step is impossible.
_NONE = 1e-200


class Model(Protocol):
    """Three functions of one bird's rates in one interval."""

    def start(self, rates: Mapping[str, Array]) -> Array:
        """(symbols, states): the chance of each state, given the symbol at a release."""

    def transition(self, rates: Mapping[str, Array]) -> Array:
        """(states, states): the chance of going from each to each."""

    def observation(self, rates: Mapping[str, Array]) -> Array:
        """(states, 1 + symbols): that of no encounter, and of each symbol, in the state reached."""


class Matrices(NamedTuple, Generic[Same]):
    """What those functions give, as (years, rows, columns, blocks, 1)."""

    start: Same
    transition: Same
    observation: Same


class Chances(NamedTuple, Generic[Same]):
    """What may follow each place in a lane, given all that came before it.

    Attributes:
        next: (years, 1 + symbols, blocks, lanes); the chance of each symbol in this interval.
        never: (years, blocks, lanes); that of no encounter in this interval or any later one.
    """

    next: Same
    never: Same


def forward(matrices: Matrices[Same], begins: AnyArray, seen: AnyArray) -> Chances[Same]:
    """Follow every lane. Both other arrays are (years, blocks, lanes).

    `begins` is the symbol of a release, where a piece begins, and `seen` that of each interval.
    """
    start, transition, observation = matrices
    xp = transition.__array_namespace__()
    released = _chosen(start, begins - 1)
    goes_on = xp.roll(begins, -1, axis=0) == 0
    emitted = _chosen(xp.moveaxis(observation, 2, 1), seen) * goes_on[:, None]
    alpha = _forwards(released, transition, emitted * _scales(released, transition, emitted))

    missed = observation[:, :, 0]
    is_last = 1.0 * (np.arange(len(missed)) == len(missed) - 1)[:, None, None, None]
    chi = _backwards(is_last * _brought_back(transition, missed), transition, missed)

    # From each state, the chance of each symbol. It is the same for all lanes of a block.
    ahead = xp.sum(transition[:, :, :, None] * observation[:, None], axis=2)
    total = xp.sum(alpha, axis=1, keepdims=True)
    alpha = alpha * (1 / xp.where(total > _NONE, total, 1.0))
    return Chances(_carried(alpha, ahead), xp.sum(alpha * chi, axis=1))


def _chosen(by_symbol: Same, symbol: AnyArray) -> Same:
    """(years, states, blocks, lanes): the row that each lane's symbol picks, or zeros."""
    picked = symbol[:, None] == np.arange(by_symbol.shape[1])[:, None, None]
    return _carried(1.0 * picked, by_symbol)


def _carried(vector: Same, matrix: Same) -> Same:
    """A row vector times a matrix, in each lane. There may be a leading axis of years."""
    return (vector[..., :, None, :, :] * matrix).sum(axis=-4)


def _brought_back(matrix: Same, vector: Same) -> Same:
    """A matrix times a column vector."""
    return (matrix * vector[..., None, :, :, :]).sum(axis=-3)


def _scales(released: Same, transition: Same, emitted: Same) -> Same:
    """One over each step's chance. They cancel from every result, so they need no derivatives."""
    xp = transition.__array_namespace__()
    yearly = (released, transition, emitted)
    if not isinstance(transition, np.ndarray):
        yearly = jax.lax.stop_gradient(yearly)

    def step(before: Same, year: Sequence[Same]) -> tuple[Same, tuple[Same]]:
        after = _carried(before + year[0], year[1]) * year[2]
        chance = xp.sum(after, axis=0, keepdims=True)
        scale = 1 / xp.where(chance > _NONE, chance, 1.0)
        return after * scale, (scale,)

    return over_years(step, xp.zeros_like(yearly[0][0]), yearly)[0]


def _forwards(added: Same, transition: Same, weight: Same) -> Same:
    """Solve x[t + 1] = added[t + 1] + (x[t] transition[t]) * weight[t]."""
    if isinstance(added, np.ndarray):
        return _loop_forwards(added, transition, weight)

    def left_side(x: Array) -> Array:
        return x - _shifted(_carried(x, transition) * weight, later=True)

    # Once JAX knows this to be a linear system, every derivative is one more plain loop.
    solved: Same = jax.lax.custom_linear_solve(
        left_side,
        added,
        solve=lambda _, terms: _loop_forwards(terms, transition, weight),
        transpose_solve=lambda _, terms: _loop_backwards(terms, transition, weight),
    )
    return solved


def _backwards(added: Same, transition: Same, weight: Same) -> Same:
    """Solve x[t] = added[t] + transition[t] (weight[t] * x[t + 1]), which is the transpose."""
    if isinstance(added, np.ndarray):
        return _loop_backwards(added, transition, weight)

    def left_side(x: Array) -> Array:
        return x - _brought_back(transition, weight * _shifted(x, later=False))

    solved: Same = jax.lax.custom_linear_solve(
        left_side,
        added,
        solve=lambda _, terms: _loop_backwards(terms, transition, weight),
        transpose_solve=lambda _, terms: _loop_forwards(terms, transition, weight),
    )
    return solved


def _shifted(values: Array, later: bool) -> Array:
    nothing = jax.numpy.zeros_like(values[:1])
    return jax.numpy.concatenate([nothing, values[:-1]] if later else [values[1:], nothing])


def _loop_forwards(added: Same, transition: Same, weight: Same) -> Same:
    def step(before: Same, year: Sequence[Same]) -> tuple[Same, tuple[Same]]:
        now = before + year[0]
        return _carried(now, year[1]) * year[2], (now,)

    nothing = added.__array_namespace__().zeros_like(added[0])
    return over_years(step, nothing, (added, transition, weight))[0]


def _loop_backwards(added: Same, transition: Same, weight: Same) -> Same:
    def step(after: Same, year: Sequence[Same]) -> tuple[Same, tuple[Same]]:
        now = year[0] + _brought_back(year[1], year[2] * after)
        return now, (now,)

    nothing = added.__array_namespace__().zeros_like(added[0])
    return over_years(step, nothing, (added, transition, weight), reverse=True)[0]
