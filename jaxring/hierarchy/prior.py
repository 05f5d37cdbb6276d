"""The covariance of the random effects before any data are seen, and its slopes.

Effects i and j of one series have the covariance sd[i] sd[j] c^|i - j|, and others have none. So
every matrix here is a list of entries, one for each *pair* of effects in a series.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from jaxring.arrays import Floats, Indices
from jaxring.data.cohorts import members_of
from jaxring.design.random_terms import RandomEffects
from jaxring.engine.space import UNCORRELATED
from jaxring.hierarchy.blocks import Blocks


class Pairs(NamedTuple):
    """Those of one block or of the border, and where each stands among its `size` effects."""

    numbers: Indices
    places: tuple[Indices, Indices]
    size: int

    def matrix(self, entries: Floats) -> Floats:
        """Its square matrix, from the entries of all pairs."""
        matrix = np.zeros((self.size, self.size))
        matrix[self.places] = entries[self.numbers]
        return matrix


class Prior:
    """`spreads` are the log of each variance, and the logit of (1 + c) / 2 for each correlation.

    Attributes:
        first: By pair, its first effect.
        second: Its second. Each pair stands in both orders, and each effect is paired with itself.
    """

    def __init__(self, effects: RandomEffects, blocks: Blocks) -> None:
        self._variance, self._spreads = effects.variance, len(effects.spreads)
        self._begins = effects.correlation == UNCORRELATED
        series = np.cumsum(self._begins) - 1
        start, length = np.flatnonzero(self._begins)[series], np.bincount(series)[series]
        self.first = np.repeat(np.arange(effects.n_effects), length)
        within = np.arange(len(self.first)) - (np.cumsum(length) - length)[self.first]
        self.second = start[self.first] + within
        self._lag = np.abs(self.first - self.second)
        self._correlation = effects.correlation[start + length - 1][self.first]

        members = [blocks.border, *(block.effects for block in blocks.each)]
        place = np.zeros(effects.n_effects, dtype=np.intp)
        for own in members:
            place[own] = np.arange(len(own))
        by_block = members_of(blocks.of_effect[self.first] + 1, len(members))
        self.of_border, *self.of_blocks = (
            Pairs(numbers, (place[self.first[numbers]], place[self.second[numbers]]), len(own))
            for numbers, own in zip(by_block, members, strict=True)
        )

    def covariance(self, spreads: Floats) -> Floats:
        """By pair."""
        return self._deviations(spreads) * np.tanh(self._halves(spreads)) ** self._lag

    def root(self, spreads: Floats) -> Floats:
        """By pair, the triangular matrix that times its own transpose is the covariance."""
        halves, deviation = self._halves(spreads), np.exp(spreads[self._variance] / 2)
        own_part = np.where(self._begins[self.second], 1.0, 1 / np.cosh(halves))
        entries = deviation[self.first] * np.tanh(halves) ** self._lag * own_part
        return np.where(self.first >= self.second, entries, 0.0)

    def slopes(self, spreads: Floats) -> csr_array:
        """(pairs, spreads): those of the covariance."""
        halves, half_covariance = self._halves(spreads), self.covariance(spreads) / 2
        by_correlation = self._lag * np.tanh(halves) ** np.maximum(self._lag - 1, 0)
        by_correlation *= self._deviations(spreads) / np.cosh(halves) ** 2 / 2
        pairs = np.tile(np.arange(len(self.first)), 3)
        variances = self._variance[self.first], self._variance[self.second]
        columns = np.concatenate([*variances, np.maximum(self._correlation, 0)])
        entries = np.concatenate([half_covariance, half_covariance, by_correlation])
        return csr_array((entries, (pairs, columns)), (len(self.first), self._spreads))

    def slopes_times(self, spreads: Floats, vector: Floats) -> Floats:
        """(effects, spreads): the slopes of the covariance times a vector."""
        pairs = np.arange(len(self.first))
        weights = csr_array((vector[self.second], (self.first, pairs)))
        return np.asarray((weights @ self.slopes(spreads)).toarray())

    def as_matrix(self, entries: Floats) -> csr_array:
        """That of all effects."""
        return csr_array((entries, (self.first, self.second)))

    def _halves(self, spreads: Floats) -> Floats:
        """By pair, the number whose hyperbolic tangent is the correlation of its series."""
        return np.where(self._correlation == UNCORRELATED, 0.0, spreads[self._correlation] / 2)

    def _deviations(self, spreads: Floats) -> Floats:
        """By pair, the product of its standard deviations."""
        deviation = np.exp(spreads[self._variance] / 2)
        return deviation[self.first] * deviation[self.second]
