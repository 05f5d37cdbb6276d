"""Packs small members into a few shapes, so that programs do not depend on a model's formulas.

Free rows become a mask, not a shape. Rows and coordinates are padded at the end; cells and data at
the front of each axis, which a likelihood must ignore.
"""

import math
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxring.engine.linear import WITHOUT_LAPACK
from jaxring.engine.padding import rounded, with_rounded_axes
from jaxring.engine.space import Folded, Space, cost_of, row_directions

_COORDINATES = (8, 24, 64)
# With up to so many cells, every cell could have a row of its own at little cost.
_FEW_CELLS = 256
# Beyond this cost, a member takes longer to run than to compile.
MUCH_DATA = 30_000
# The most cells times coordinates of a small member.
_SMALL = 8_192


class Shape(NamedTuple):
    """The sizes with which members run, and whether they are packed to have them."""

    coordinates: int
    rows: int
    cost: int
    packed: bool

    @property
    def is_small(self) -> bool:
        """Whether a step's arithmetic costs little beside the handling of its many operations."""
        is_cheap = self.cost * self.coordinates <= _SMALL
        return self.packed and self.coordinates <= WITHOUT_LAPACK and is_cheap


def cost_of_data(data: Any) -> int:
    """That of a member whose cost lies in its data, as with individual covariates: a power of 2."""
    size = sum(math.prod(array.shape[1:]) for array in jax.tree.leaves(data))
    return 2 ** max(size.bit_length() - 2, 0)


def shape_of(space: Space, data: Any) -> Shape:
    """A large model, or one with random effects, costs too much to be padded."""
    coordinates, rows = space.active.shape[-1], space.bounded.shape[-1]
    of_data = cost_of_data(data)
    if space.effects is not None or coordinates > _COORDINATES[-1] or of_data > MUCH_DATA:
        return Shape(coordinates, rows, max(cost_of(space), of_data), packed=False)
    axes = space.active.ndim - 1
    cells = sum(math.prod(map(rounded, cell.shape[axes:])) for cell in space.index.values())
    rows = max(rounded(rows), min(cells, _FEW_CELLS) + 8)
    coordinates = next(size for size in _COORDINATES if size >= coordinates)
    return Shape(coordinates, rows, max(cells, of_data), packed=True)


def pack(space: Space, data: Any, shape: Shape) -> tuple[Space, Any]:
    """The spaces and data of some members, in that shape."""
    if not shape.packed:
        return space, data
    count, rows = space.bounded.shape
    basis = np.zeros((count, shape.rows, shape.coordinates))
    basis[:, :rows, : space.active.shape[1]] = row_directions(space)
    offset = np.zeros((count, shape.rows))
    offset[:, space.n_free : rows] = space.offset
    bounded, active = extended(space.bounded, shape.rows), extended(space.active, shape.coordinates)
    folded = Folded(np.zeros_like(bounded), np.zeros_like(active))
    folded.rows[:, : space.n_free] = folded.coordinates[:, : space.n_free] = True
    # Added cells take the last row, as those out of reach do.
    index = {
        name: with_rounded_axes(cells, rounded, rows - 1) for name, cells in space.index.items()
    }
    wholes = None if space.wholes is None else extended(space.wholes, shape.coordinates)
    packed = Space(basis, offset, bounded, active, index, folded=folded, wholes=wholes)
    return packed, jax.tree.map(lambda array: with_rounded_axes(array, rounded), data)


def extended(array: Any, length: int) -> Any:
    """(members, length), with zeros at the end."""
    longer = np.zeros((len(array), length), dtype=array.dtype)
    longer[:, : array.shape[1]] = array
    return longer
