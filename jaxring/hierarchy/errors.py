"""The errors of any values that random effects move, and limits that trust no variance too far.

A normal distribution of species takes a species that differs from all the rest to be impossible,
and shrinks it towards them with a false certainty. So each block is also fitted as a *departure*:
with much wider variances of its own. Its squared error is the mean over the usual fit and those,
each weighted by how well it explains the block's data.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import roots_sh_legendre, softmax

from jaxring.arrays import Flags, Floats, Indices
from jaxring.data.cohorts import members_of
from jaxring.design.covariance import Covariance
from jaxring.hierarchy.blocks import BORDER
from jaxring.hierarchy.climbing import Place
from jaxring.hierarchy.laplace import Marginal, Mode

# Before its data are seen, the chance that a block departs in one term, and that it does in any.
_CHANCE, _MOST_CHANCE = 0.05, 0.25
_POINTS_OF_QUADRATURE, _TOLERANCE = 5, 1e-3
# How many times as wide the effects of a departure are, and how far they move a value at the least.
_WIDER, _LEAST_MOVE = 3.0, 0.4


class Departure(NamedTuple):
    """Other spreads that a block may have, and the chance of that before its data are seen."""

    spreads: Floats
    chance: float


class Parts(NamedTuple):
    """How some values vary. Each array has a row for each value.

    Attributes:
        by_coordinate: Their slopes, with the effects following.
        of_border: A factor of the covariance that the border gives them.
        own: One of what their own block adds.
        block: That block's number, or `BORDER` if none moves them.
    """

    by_coordinate: Floats
    of_border: Floats
    own: Floats
    block: Indices


class Errors:
    """Those at one place. Values are given by their `loadings` and their `directions`."""

    def __init__(self, marginal: Marginal, place: Place) -> None:
        self.marginal, self.place = marginal, place

    @cached_property
    def _effects_by_coordinate(self) -> Floats:
        return self.marginal.effects_by_coordinate(self.place.point, self.place.mode)

    def parts(self, loadings: csr_array, directions: csr_array) -> Parts:
        """Those of values on the scale of the link."""
        blocks, posterior = self.marginal.blocks, self.place.mode.posterior
        by_coordinate = directions.toarray() * self.marginal.stretch(self.place.point)
        by_coordinate += loadings @ self._effects_by_coordinate
        own, block = self.own_factor(loadings, self.place.mode)
        by_border = loadings[:, blocks.border].toarray()
        for number, values in _by_block(block):
            coupling = posterior.each[number].coupling
            touched = blocks.each[number].touched
            by_border[values[:, None], touched] -= own[values, : len(coupling)] @ coupling
        return Parts(by_coordinate, by_border @ posterior.border_root, own, block)

    def own_factor(self, loadings: csr_array, mode: Mode) -> tuple[Floats, Indices]:
        """The factor that each value has from its own block at some mode, and that block."""
        blocks, entries = self.marginal.blocks, loadings.tocoo()
        is_own = blocks.of_effect[entries.col] != BORDER
        value, effect = entries.row[is_own], entries.col[is_own]
        block = np.full(loadings.shape[0], BORDER)
        block[value] = blocks.of_effect[effect]
        own = np.zeros((len(block), max(len(each.effects) for each in blocks.each)))
        own[value, self._places[effect]] = entries.data[is_own]
        for number, values in _by_block(block):
            root = mode.posterior.each[number].root
            own[values, : len(root)] = own[values, : len(root)] @ root
        return own, block

    @cached_property
    def _places(self) -> Indices:
        """By effect, its place in its block."""
        places = np.zeros(len(self.place.mode.effects), dtype=np.intp)
        for block in self.marginal.blocks.each:
            places[block.effects] = np.arange(len(block.effects))
        return places


class Departures:
    """The blocks fitted with each of some other sets of spreads, and the border as it is.

    Attributes:
        weights: (blocks, 1 + departures); the usual fit comes first.
        effects: Their mean over the fits.
    """

    def __init__(self, errors: Errors, root: Floats, departures: Sequence[Departure]) -> None:
        """`root` times its own transpose is the covariance of the coordinates."""
        self._errors, self._root = errors, root
        marginal, usual = errors.marginal, errors.place.mode
        blocks = marginal.blocks
        self._is_own = blocks.of_effect != BORDER
        offset = usual.offset + blocks.loadings @ (usual.effects * ~self._is_own)
        is_held = spreads_of(marginal, ~self._is_own)
        self._modes, chances = [usual], [1 - sum(chance for _, chance in departures)]
        for spreads, chance in departures:
            mode = marginal.mode(offset, np.where(is_held, -np.inf, spreads), usual, _TOLERANCE)
            self._modes.append(mode or usual)
            chances.append(chance)
        gains = np.column_stack([self._gain(mode) for mode in self._modes])
        self.weights: Floats = softmax(gains + np.log(chances), axis=1)
        self._shifts = np.column_stack([mode.effects - usual.effects for mode in self._modes])
        self._shifts *= self._is_own[:, None]
        self.effects = usual.effects + np.vecdot(self._shifts, self.weights[blocks.of_effect])

    def _gain(self, mode: Mode) -> Floats:
        """By block, its marginal log-likelihood at a mode, up to a constant."""
        marginal, usual = self._errors.marginal, self._errors.place.mode
        blocks, gain = marginal.blocks, np.zeros(len(marginal.blocks.each))
        move = blocks.loadings @ ((mode.effects - usual.effects) * self._is_own)
        # A family gives only the total of its log-likelihood, but a score for every row.
        for share, weight in zip(*roots_sh_legendre(_POINTS_OF_QUADRATURE), strict=True):
            score = marginal.conditional.loglik_and_score(usual.predictors + share * move)[1]
            gain += weight * blocks.totals(np.where(move == 0, 0.0, score) * move)
        penalties = (mode.effects * mode.pull)[self._is_own]
        gain -= np.bincount(blocks.of_effect[self._is_own], penalties, len(gain)) / 2
        return gain - np.array([each.log_determinant for each in mode.posterior.each]) / 2

    def covariance(self, loadings: csr_array, directions: csr_array, around: Floats) -> Covariance:
        """The squared error of some values, if they are estimated by the effects `around`."""
        parts = self._errors.parts(loadings, directions)
        shared = np.hstack([parts.by_coordinate @ self._root, parts.of_border])
        misses = self._errors.place.mode.effects - around
        shared = np.column_stack([shared, loadings @ (misses * ~self._is_own)])
        misses = loadings @ (self._shifts + (misses * self._is_own)[:, None])
        own = []
        for number, mode in enumerate(self._modes):
            factor = self._errors.own_factor(loadings, mode)[0] if number else parts.own
            weight = np.sqrt(self.weights[parts.block, number])[:, None]
            own.append(weight * np.column_stack([factor, misses[:, number]]))
        return Covariance(shared, np.hstack(own), parts.block)

    def borrowed(self, loadings: csr_array, contrasts: Floats) -> Floats:
        """For some contrasts of one block's values, the share that comes from the other blocks.

        It is the variance of the block's own part given the data, over that without any.
        """
        marginal, shares = self._errors.marginal, np.zeros(len(contrasts))
        if len(marginal.blocks.each) == 1:
            return shares
        for number, mode in enumerate(self._modes):
            own, block = self._errors.own_factor(loadings, mode)
            before = loadings[:, marginal.blocks.each[block[0]].effects].toarray()
            before = before @ mode.posterior.prior_root(block[0])
            variances = [np.sum((contrasts @ each) ** 2, axis=1) for each in (own, before)]
            share = np.minimum(variances[0] / np.maximum(variances[1], 1e-300), 1.0)
            shares += self.weights[block[0], number] * share
        return shares


def spreads_of(marginal: Marginal, effects: Flags) -> Flags:
    """By spread, whether it is the variance of any of these effects."""
    return np.isin(np.arange(marginal.n_spreads), marginal.design.effects.variance[effects])


def each_term_wider(marginal: Marginal, spreads: Floats) -> list[Departure]:
    """A departure for each random term that the blocks have to themselves."""
    if len(marginal.blocks.each) == 1:
        return []
    is_own = spreads_of(marginal, marginal.blocks.of_effect != BORDER)
    terms = [(each.parameter, each.term.written) for each in marginal.design.effects.spreads]
    least = 2 * np.log(_LEAST_MOVE / marginal.design.effects.sizes)
    widened, wider = np.maximum(spreads + 2 * np.log(_WIDER), least), []
    for term in dict.fromkeys(terms[number] for number in np.flatnonzero(is_own)):
        is_in_term = is_own & np.array([each == term for each in terms])
        wider.append(np.where(is_in_term, widened, spreads))
    return [Departure(each, min(_CHANCE, _MOST_CHANCE / len(wider))) for each in wider]


def _by_block(block: Indices) -> list[tuple[int, Indices]]:
    """Each block that has any of some values, and those values."""
    numbers, member = np.unique(block, return_inverse=True)
    pairs = zip(numbers.tolist(), members_of(member, len(numbers)), strict=True)
    return [(number, values) for number, values in pairs if number != BORDER]
