"""Arranges cohorts in the blocks that `likelihoods.paths` takes."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxring.arrays import Column, Floats, Indices
from jaxring.data.cohorts import distinct, totals_by
from jaxring.families.bound import for_each
from jaxring.families.cohorts.bound import LaidOut
from jaxring.likelihoods.paths import Blocks

_LARGEST_BLOCK = 512
# With more cells than this, whole counts are held in as few bytes as will do.
_MANY_CELLS = 5_000_000


class Arrangement:
    """Where some cohorts stand in blocks. Those of one path and equal covariates share a place."""

    def __init__(self, laid_out: LaidOut, weights: Mapping[str, Floats], cohorts: Indices) -> None:
        grid, entry = laid_out.grid, laid_out.grid.entry[cohorts]
        covariates = [values[cohorts] for values in laid_out.cohorts.individual.values()]
        column, first = distinct([entry, *covariates], len(cohorts))
        entries, path, sizes = np.unique(entry[first], return_inverse=True, return_counts=True)
        # Each path's last block is partly empty, which wastes under a quarter in all.
        width = int(np.clip(2 ** np.floor(np.log2(sizes.mean() / 2)), 1, _LARGEST_BLOCK))
        blocks = -(-sizes // width)
        rank = np.arange(len(first)) - (np.cumsum(sizes) - sizes)[path]
        self._block = ((np.cumsum(blocks) - blocks)[path] + rank // width)[column]
        self._place = (rank % width)[column]
        self._shape = (int(blocks.sum()), len(laid_out.cohorts.kinds), grid.shape[1], width)

        places, ringed = grid.paths(np.repeat(entries, blocks))
        age, _, group = np.unravel_index(places, grid.shape)
        by_block = {}
        for name, by_cohort in weights.items():
            by_block[name] = np.zeros((len(places), *by_cohort.shape[1:], width))
            by_block[name][self._block, :, :, self._place] = by_cohort[cohorts]
        self._constants: dict[str, Any] = {
            "group": (group[:, 0] - grid.shape[2]).astype(np.int32),
            "age": (age - grid.shape[0]).astype(np.int32),
            "released": np.diff(1.0 * ringed, axis=1, prepend=0.0),
            "weights": by_block,
        }

    def filled(
        self, cohort: Column, kind: Column, year: Column, cells: Floats, sizes: Floats
    ) -> Blocks:
        """The blocks with these counts, which may have a leading axis of replicates."""
        replicates, (blocks, *_, width) = sizes.shape[:-1], self._shape
        column, cells_in_all = self._block * width + self._place, int(np.prod(self._shape))
        rest = sizes - totals_by(cohort, cells, sizes.shape[-1])
        never = totals_by(column, np.where(rest > 1e-12 * sizes, rest, 0.0), blocks * width)
        places = (self._block[cohort], kind, year, self._place[cohort])
        flat = np.ravel_multi_index(places, self._shape)
        found: Column
        if cells_in_all > _MANY_CELLS and not (replicates or np.any(cells % 1)):
            found = np.zeros(
                cells_in_all, np.min_scalar_type(int(np.bincount(column, sizes).max()))
            )
            np.add.at(found, flat, cells.astype(found.dtype))
        else:
            found = totals_by(flat, cells, cells_in_all)
        never = never.reshape(*replicates, blocks, width)
        constants = self._constants
        if replicates:
            constants = jax.tree.map(lambda array: for_each(len(sizes), array), constants)
        return Blocks(**constants, found=found.reshape(*replicates, *self._shape), never=never)
