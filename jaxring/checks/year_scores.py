"""The same scores as `cell_scores`, far more quickly, for a model that goes year by year.

In such a model a bird's chances in a year do not depend on how it came to that year. The chance of
a cell is then that of passing each earlier year unseen, times that of being met in its own. So JAX
need only give the slopes of single years, and each direction's scores are running sums of those.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from jaxring.arrays import Column, Floats
from jaxring.checks.cell_scores import NO_CHANCE, Directions, EachYear, Likelihood
from jaxring.engine.programs import on_numpy

# From the logits of one year, and what else is known of it, to (1 + kinds,): the chance that a bird
# passes it unseen and can still be met, and then the chances that it is met in each way.
YearFunction = Callable[[Mapping[str, Array], Mapping[str, Array]], Array]

# One compiled program takes so many years of releases at a time, whatever the data and the model.
_YEARS_AT_ONCE = 1024


class YearByYear(NamedTuple):
    """What a family that goes year by year gives in place of a cell function."""

    function: YearFunction


class YearScores:
    """Those of one fit. Its likelihood must know the year in which the birds are ``released``."""

    def __init__(self, in_one_year: YearFunction, likelihood: Likelihood) -> None:
        self._conditional = likelihood.conditional
        is_free = np.cumsum(likelihood.known["released"], axis=1) > 0
        chances, slopes = _of_single_years(in_one_year, likelihood, is_free)

        # By parameter, (1 + kinds, releases, years, *its own axes): the slopes of the logs.
        self._slopes = {}
        for name, weights in likelihood.weights.items():
            chance = chances.reshape(*chances.shape, *[1] * (weights.ndim - 2))
            self._slopes[name] = _ratio(slopes[name] * weights, chance)

        reached = np.ones(is_free.shape)
        np.cumprod(np.where(is_free, chances[0], 1.0)[:, :-1], axis=1, out=reached[:, 1:])
        self._found = np.hstack(list(reached * chances[1:]))
        ever = self._found.sum(axis=1, keepdims=True)
        if self._conditional:
            self._found /= np.maximum(ever, NO_CHANCE)
            self._chances = self._found
        else:
            self._chances = np.hstack([self._found, 1 - ever])

    def along(self, directions: Sequence[Directions | EachYear]) -> tuple[Floats, list[Floats]]:
        """As `CellScores.along`."""
        scores = []
        for each in directions:
            if isinstance(each, EachYear):
                scores.append(self._with_the_rest(self._of_each_year(each.directions)))
            else:
                scores.append(self._with_the_rest(self._of_all_years(each)))
        return self._chances, scores

    def _changes(self, directions: Directions) -> Floats:
        """(directions, 1 + kinds, releases, years): those in the logs of single years' chances."""
        changes = []
        for name, direction in directions.items():
            change = direction[:, None] * self._slopes[name]
            changes.append(change.sum(axis=tuple(range(4, change.ndim))))
        return sum(changes[1:], start=changes[0])

    def _of_all_years(self, directions: Directions) -> Floats:
        """(directions, releases, cells), in which only the birds that are met are filled in."""
        changes = self._changes(directions)
        count, outcomes, _, years = changes.shape
        scores = np.empty((count, *self._chances.shape))
        passing = np.cumsum(changes[:, 0], axis=-1) - changes[:, 0]
        for kind in range(outcomes - 1):
            cells = slice(kind * years, (kind + 1) * years)
            np.add(passing, changes[:, 1 + kind], out=scores[:, :, cells])
        return scores

    def _of_each_year(self, directions: Directions) -> Floats:
        """The same if each direction acts in only one year, for every year."""
        changes = self._changes(directions).swapaxes(2, 3)
        count, outcomes, years, _ = changes.shape
        scores = np.empty((count, years, *self._chances.shape))
        year = np.arange(years)
        is_later = 1.0 * (year > year[:, None])
        for kind in range(outcomes - 1):
            of_kind = scores[..., kind * years : (kind + 1) * years]
            np.multiply(changes[:, 0, :, :, None], is_later[:, None], out=of_kind)
            of_kind[:, year, :, year] = changes[:, 1 + kind].swapaxes(0, 1)
        return scores.reshape(count * years, *self._chances.shape)

    def _with_the_rest(self, scores: Floats) -> Floats:
        """Complete the scores in place, so that each release's chances still add up to 1."""
        more_found = np.vecdot(scores[:, :, : self._found.shape[1]], self._found)
        if self._conditional:
            scores -= more_found[:, :, None]
        else:
            scores[:, :, -1] = _ratio(-more_found, self._chances[:, -1])
        return scores


def _ratio(change: Floats, chance: Floats) -> Floats:
    """The change in the log of a chance, or 0 if there is no chance."""
    return change * ((chance > NO_CHANCE) / np.maximum(chance, NO_CHANCE))


def _of_single_years(
    in_one_year: YearFunction, likelihood: Likelihood, is_free: Column
) -> tuple[Floats, dict[str, Floats]]:
    """(1 + kinds, releases, years): the chances, and their slopes. All are 0 before the release."""
    count = int(is_free.sum())

    def in_chunks(array: Column) -> Column:
        padded = np.zeros((count + -count % _YEARS_AT_ONCE, *array.shape[2:]))
        padded[:count] = array[is_free]
        return padded.reshape(-1, _YEARS_AT_ONCE, *array.shape[2:])

    def by_release(*chunks: Floats) -> Floats:
        joined = np.concatenate(chunks)[:count]
        whole = np.zeros((joined.shape[1], *is_free.shape, *joined.shape[2:]))
        whole[:, is_free] = joined.swapaxes(0, 1)
        return whole

    arguments = jax.tree.map(in_chunks, (likelihood.logits, likelihood.known))
    found = []
    for number in range(-(-count // _YEARS_AT_ONCE)):
        logits, known = ({name: each[name][number] for name in each} for each in arguments)
        found.append(_compiled(in_one_year)(logits, known))
    slopes, chances = jax.tree.map(by_release, *found)
    return chances, slopes


def _twice(in_one_year: YearFunction, *arguments: Mapping[str, Array]) -> tuple[Array, Array]:
    chances = in_one_year(*arguments)
    return chances, chances


@cache
def _compiled(in_one_year: YearFunction) -> Callable[..., tuple[dict[str, Floats], Floats]]:
    return on_numpy(jax.vmap(jax.jacfwd(partial(_twice, in_one_year), has_aux=True)))
