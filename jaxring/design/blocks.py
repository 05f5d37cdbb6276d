"""Finds the structure of a model in which many groups each have coefficients of their own.

With a coefficient for each of a thousand sites, the coefficients fall into small *blocks* that
share no birds, and a *border* of those that many groups have in common. Work that respects this
grows far more slowly with the sites than work on one large matrix.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import block_array, csc_array, csr_array
from scipy.sparse.csgraph import connected_components

from jaxring.arrays import Column, Flags, Floats
from jaxring.engine.space import BORDER, Blocks

# Fewer columns than this are quickly dealt with as they are.
FEWEST_COLUMNS = 65
# Blocks are used if the border and the largest block together hold at most this share of all.
_MOST_SHARE = 1 / 3
_BORDERS_TRIED = 20


class Partition(NamedTuple):
    """The block of each column, and of each group of birds. Blocks are numbered from 1."""

    of_column: Column
    of_group: Column

    @property
    def width(self) -> int:
        """The columns of the border and of the largest block."""
        sizes = np.bincount(self.of_column)
        return int(sizes[BORDER] + sizes[1:].max(initial=0))

    def for_engine(self) -> Blocks:
        """The first column of every block forms one direction, the second another, and so on."""
        order = np.argsort(self.of_column, kind="stable")
        block = self.of_column[order]
        place = np.arange(len(order)) - np.searchsorted(block, block)
        directions = np.zeros((self.width, len(order)))
        directions[place + (block != BORDER) * np.sum(block == BORDER), order] = 1.0
        return Blocks(directions, self.of_column)


def partition_of(matrix: Floats, rows: Column, groups: Column) -> Partition | None:
    """That of a matrix whose `rows` are used by these `groups`; None if it would gain little."""
    columns = matrix.shape[1]
    if columns < FEWEST_COLUMNS or not len(rows):
        return None
    uses = csr_array((np.ones(len(rows)), (groups, rows)), shape=(groups.max() + 1, len(matrix)))
    touches = csc_array(uses @ csr_array(1.0 * (matrix != 0)))
    # The columns that touch the most groups are the border. How many is found by trial.
    reach = np.diff(touches.indptr)
    limits = np.unique(reach)[:_BORDERS_TRIED]
    best = min((_without(touches, reach > limit) for limit in limits), key=lambda each: each.width)
    return best if best.width <= _MOST_SHARE * columns else None


def _without(touches: csc_array, is_border: Flags) -> Partition:
    """The blocks into which the other columns fall."""
    local = touches[:, np.flatnonzero(~is_border)]
    block = 1 + connected_components(block_array([[None, local], [local.T, None]]))[1]
    of_column = np.full(len(is_border), BORDER)
    of_column[~is_border] = block[local.shape[0] :]
    return Partition(of_column, block[: local.shape[0]])
