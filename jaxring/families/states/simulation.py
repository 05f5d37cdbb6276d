"""Whole histories from a model on the forward pass: each bird goes from state to state."""

from dataclasses import replace

import numpy as np

from jaxring.arrays import Column, Floats
from jaxring.data.live import MISSED, NO_SEARCH, HistoryData
from jaxring.data.observed import whole_birds
from jaxring.families.states.family import Cut
from jaxring.likelihoods.forward import Matrices


def simulated(
    cut: Cut, path: Column, along: Matrices[Floats], rng: np.random.Generator
) -> HistoryData:
    """The marked birds with new fates. None is lost on capture. `path` is by row of the m-array."""
    data, symbols, pieces = cut.released.data, cut.symbols, cut.released.pieces
    captures, path_of = symbols.captures, np.full(len(symbols.first), -1)
    path_of[pieces.record[pieces.is_first]] = path[cut.released.cohort[pieces.is_first]]
    # Birds that are marked at the last occasion have no fate to draw.
    kept = (path_of >= 0) | (captures.first == captures.intervals)
    record = np.repeat(np.arange(len(kept)), whole_birds(data.birds.count * kept, rng, 1)[0])
    first, path = captures.first[record], path_of[record]
    during, at_end = np.array([(MISSED, MISSED), *(kind[1:3] for kind in symbols.kinds)]).T
    step = data.birds.codes.shape[1] // captures.caught.shape[1]
    codes = np.full((len(record), captures.caught.shape[1] + 1, 2), MISSED, dtype=np.uint8)
    codes[np.arange(len(record)), first, 0] = at_end[symbols.first[record]]

    state, own_class = np.zeros((2, len(record)), dtype=np.intp)

    def one_of(weights: Floats) -> Column:
        sums = np.cumsum(weights, axis=1)
        return np.sum(sums < sums[:, -1:] * rng.random((len(sums), 1)), axis=1)

    def drawn(matrix: Floats, rows: Column, birds: Column) -> Column:
        return one_of(matrix[rows, :, own_class[birds], path[birds], 0])

    skipped = captures.intervals - len(along.transition)
    for year, interval in enumerate(range(skipped, captures.intervals)):
        new, out = first == interval, first <= interval
        if along.start.shape[3] > 1:
            own_class[new] = one_of(along.start[year, 0].sum(axis=0)[:, path[new], 0].T)
        state[new] = drawn(along.start[year], symbols.first[record[new]] - 1, new)
        state[out] = drawn(along.transition[year], state[out], out)
        symbol = drawn(along.observation[year], state[out], out)
        codes[out, interval, 1], codes[out, interval + 1, 0] = during[symbol], at_end[symbol]

    birds = data.birds.select(record)
    histories = codes[:, :-1, :step].reshape(len(record), -1)
    histories[birds.codes == NO_SEARCH] = NO_SEARCH
    birds = replace(
        birds, codes=histories, visits=None, count=np.ones(len(record)), lost=record < 0
    )
    return replace(data, birds=birds.merged())
