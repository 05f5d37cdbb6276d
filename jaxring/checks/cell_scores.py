"""The score of a bird in each cell along any directions, from a family's own likelihood.

A *direction* is a change in the logits of the rates that some birds meet, year by year: one of the
model's coefficients, or a term that the model lacks. JAX gives the change that it makes in the log
of each cell's chance. Every score test is made of these numbers; see `scores`.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxring.arrays import Column, Floats
from jaxring.engine.members import take
from jaxring.engine.padding import rounded
from jaxring.engine.programs import on_numpy

# For birds that are released together: from their logits by parameter, and from what else is known
# of them, to (years, kinds), the chance that they are next met in each year and way. Every argument
# has the year as its first axis. Years in front, in which all is 0, must change nothing.
CellFunction = Callable[[Mapping[str, Array], Mapping[str, Array]], Array]
# By parameter, arrays that broadcast to (directions, releases, years, *the parameter's own axes).
Directions = Mapping[str, Floats]

# One compiled program takes so many at a time, whatever the data and the model.
_RELEASES_AT_ONCE, _DIRECTIONS_AT_ONCE = 32, 16
_FEWEST_YEARS = 12
NO_CHANCE = 1e-100


class EachYear(NamedTuple):
    """Many directions: each of these in the first year alone, in the second, and so on."""

    directions: Directions


class Likelihood(NamedTuple):
    """A fitted model, release by release. The arrays start with the axes (release, year).

    Attributes:
        conditional: Whether the chances are given that a bird is met again.
        weights: By parameter, the change in each logit for a unit of a direction.
    """

    conditional: bool
    logits: Mapping[str, Floats]
    known: Mapping[str, Column]
    weights: Mapping[str, Floats]


def cell_scores(
    cell_function: CellFunction,
    conditional: bool,
    logits: Mapping[str, Float[Array, "year ..."]],
    known: Mapping[str, Array],
    directions: Mapping[str, Float[Array, "direction year ..."]],
) -> tuple[Float[Array, " cell"], Float[Array, "direction cell"]]:
    """The chance of each cell of one release, and the score of a bird in it along each direction.

    The cells are every year of each kind of encounter and then, unless the likelihood is
    conditional, the birds that are never met again.
    """

    def log_chances(logits: Mapping[str, Array]) -> tuple[Array, Array]:
        found = cell_function(logits, known).T.ravel()
        if conditional:
            chances = found / jnp.maximum(found.sum(), NO_CHANCE)
        else:
            chances = jnp.append(found, 1 - found.sum())
        return jnp.log(jnp.where(chances > NO_CHANCE, chances, 1.0)), chances

    def along(direction: Mapping[str, Array]) -> tuple[Array, Array]:
        _, scores, chances = jax.jvp(log_chances, (logits,), (direction,), has_aux=True)
        return chances, scores

    return jax.vmap(along, out_axes=(None, 0))(directions)


class CellScores:
    """`cell_scores` of all the releases of one fit."""

    def __init__(self, cell_function: CellFunction, likelihood: Likelihood) -> None:
        self._likelihood = likelihood
        self._compiled = _compiled(cell_function, likelihood.conditional)

    def along(self, directions: Sequence[Directions | EachYear]) -> tuple[Floats, list[Floats]]:
        """The chances by (release, cell), and for each set of directions its scores in those."""
        likelihood = self._likelihood
        releases, years = next(iter(likelihood.logits.values())).shape[:2]
        padded_years = rounded(max(years, _FEWEST_YEARS))
        in_full = [_written_out(each, years) for each in directions]
        ends = np.cumsum([0, *(len(next(iter(each.values()))) for each in in_full)])

        chances, scores = [], []
        for first in range(0, releases, _RELEASES_AT_ONCE):
            some = slice(first, min(first + _RELEASES_AT_ONCE, releases))
            pad = partial(_padded, some=some, years=padded_years)
            logits, known = jax.tree.map(pad, (likelihood.logits, likelihood.known))
            changes = _changes(likelihood, in_full, some, padded_years)
            parts = []
            for start in range(0, max(ends[-1], 1), _DIRECTIONS_AT_ONCE):
                chunk = slice(start, start + _DIRECTIONS_AT_ONCE)
                of_some, part = self._compiled(logits, known, take(changes, chunk))
                parts.append(part[:, : some.stop - first])
            # The years that were put in front of each kind hold nothing.
            cell = np.arange(of_some.shape[1])
            is_real = cell % padded_years >= padded_years - years
            is_real[-1] = True
            chances.append(of_some[: some.stop - first, is_real])
            scores.append(np.concatenate(parts)[: ends[-1]].compress(is_real, axis=2))
        return np.concatenate(chances), np.split(np.concatenate(scores, axis=1), ends)[1:-1]


def _written_out(directions: Directions | EachYear, years: int) -> Directions:
    if not isinstance(directions, EachYear):
        return directions
    in_full = {}
    for name, change in directions.directions.items():
        one_year = np.eye(years).reshape(years, 1, years, *[1] * (change.ndim - 3))
        by_year = change[:, None] * one_year
        in_full[name] = by_year.reshape(-1, *by_year.shape[2:])
    return in_full


def _padded(array: Column, some: slice, years: int) -> Column:
    """Some releases in the shape for which the program is compiled."""
    padded = np.zeros((_RELEASES_AT_ONCE, years, *array.shape[2:]), array.dtype)
    padded[: some.stop - some.start, years - array.shape[1] :] = array[some]
    return padded


def _changes(
    likelihood: Likelihood, directions: Sequence[Directions], some: slice, years: int
) -> dict[str, Floats]:
    """Every direction's change in the logits of some releases, padded likewise."""
    sizes = [len(next(iter(each.values()))) for each in directions]
    # Even without any direction, the program has to run once for the chances.
    count = max(sum(sizes) + -sum(sizes) % _DIRECTIONS_AT_ONCE, _DIRECTIONS_AT_ONCE)
    changes = {}
    for name, weights in likelihood.weights.items():
        changes[name] = np.zeros((count, _RELEASES_AT_ONCE, years, *weights.shape[2:]))
        real = changes[name][:, : some.stop - some.start, years - weights.shape[1] :]
        first = 0
        for each, size in zip(directions, sizes, strict=True):
            if name in each:
                change = each[name] if each[name].shape[1] == 1 else each[name][:, some]
                np.multiply(change, weights[some], out=real[first : first + size])
            first += size
    return changes


@cache
def _compiled(cell_function: CellFunction, conditional: bool) -> Callable[..., list[Floats]]:
    of_one = partial(cell_scores, cell_function, conditional)
    return on_numpy(jax.vmap(of_one, in_axes=(0, 0, 1), out_axes=(0, 1)))
