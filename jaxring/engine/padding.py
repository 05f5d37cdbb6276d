"""Brings members of different sizes to a few common shapes, so that few programs are compiled.

Arrays grow at the front of every axis. Added data are zeros and added cells take the last row,
so a likelihood must ignore leading cells that have no counts.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from jaxring.arrays import Flags, Indices
from jaxring.engine.space import BORDER, UNCORRELATED, Blocks, Effects, Space

# Below this many cells, running a program costs so little that one shape serves all.
_SMALLEST = 64


def by_size(spaces: Sequence[Space]) -> list[list[int]]:
    """Sort members into classes, within each of which sizes differ by a factor of two at most.

    Members with random effects share no class with the others.
    """
    sizes = np.array([sum(rows.size for rows in space.index.values()) for space in spaces])
    halvings = np.floor(np.log2(max(sizes.max(), _SMALLEST) / np.maximum(sizes, _SMALLEST)))
    halvings += 0.5 * np.array([space.effects is not None for space in spaces])
    return [np.flatnonzero(halvings == level).tolist() for level in np.unique(halvings)]


def stack_spaces(spaces: Sequence[Space], may_round: bool = True) -> tuple[Space, list[Indices]]:
    """One space with a leading axis of members, and where each member's own rows now lie."""
    free = max(space.n_free for space in spaces)
    tied, columns = np.max([space.basis.shape for space in spaces], axis=0)
    columns = max(columns, 1 - free)  # A model that is wholly fixed still needs a coordinate.
    shapes = {
        name: np.max([space.index[name].shape for space in spaces], axis=0)
        for name in spaces[0].index
    }
    most_effects = max(len(space.effects.variance) if space.effects else 0 for space in spaces)
    if most_effects and may_round:
        # Their programs take the longest to compile, so studies of nearly one length share them.
        tied, most_effects = rounded(tied), slightly_rounded(most_effects)
        shapes = {name: [*map(slightly_rounded, shape)] for name, shape in shapes.items()}
    has_blocks = any(space.blocks is not None for space in spaces)
    has_wholes = any(space.wholes is not None for space in spaces)
    has_correlations = any(each.effects and each.effects.correlation is not None for each in spaces)
    padded, places = [], []
    for space in spaces:
        n_tied, n_columns = space.basis.shape
        rows = np.r_[free - space.n_free : free, free + tied - n_tied : free + tied]
        bounded = np.ones(free + tied, dtype=bool)
        bounded[rows] = space.bounded
        active = np.zeros(free + columns, dtype=bool)
        active[free - space.n_free : free] = active[free + columns - n_columns :] = True
        index = {
            name: pad(rows[cells], shapes[name], rows[-1]) for name, cells in space.index.items()
        }
        basis, offset = pad(space.basis, (tied, columns)), pad(space.offset, (tied,))
        effects = None
        if space.effects is not None:
            loadings = np.zeros((free + tied, most_effects))
            loadings[rows, most_effects - len(space.effects.variance) :] = space.effects.loadings
            variance = rows[space.effects.variance]
            effects = Effects(loadings, pad(variance, (most_effects,), variance[0]))
            if has_correlations:
                correlation = np.full(most_effects, UNCORRELATED)
                if (own_rows := space.effects.correlation) is not None:
                    in_place = np.where(own_rows == UNCORRELATED, UNCORRELATED, rows[own_rows])
                    correlation[-len(in_place) :] = in_place
                effects = effects._replace(correlation=correlation)
        blocks = _blocks_among(space, active) if has_blocks else None
        wholes = np.zeros(len(active), dtype=np.intp)
        wholes[active] = 0 if space.wholes is None else space.wholes
        own = Space(basis, offset, bounded, active, index, effects, blocks=blocks)
        padded.append(own._replace(wholes=wholes) if has_wholes else own)
        places.append(rows)
    return stack(padded), places


def _blocks_among(space: Space, active: Flags) -> Blocks:
    """Those of a member whose own coordinates are the `active` ones. It may have only a border."""
    count = len(space.active)
    own = space.blocks or Blocks(np.eye(count), np.full(count, BORDER))
    blocks = Blocks(np.zeros((len(own.directions), len(active))), np.full(len(active), BORDER))
    blocks.directions[:, active], blocks.block[active] = own
    return blocks


def stack(trees: Sequence[Any]) -> Any:
    """Stack like trees of arrays along a new leading axis, padding each to the largest."""

    def stack_leaves(*arrays: Any) -> Any:
        shapes = {array.shape for array in arrays}
        if len(shapes) == 1:
            return np.array(arrays)
        largest = tuple(map(max, *shapes))
        stacked = np.zeros((len(arrays), *largest), np.result_type(*{a.dtype for a in arrays}))
        places = {shape: _at_the_end(shape, largest) for shape in shapes}
        for padded, array in zip(stacked, arrays, strict=True):
            padded[places[array.shape]] = array
        return stacked

    return jax.tree.map(stack_leaves, *trees)


def pad_like(members: Any, stacked: Any) -> Any:
    """Pad a tree with a leading axis of members to at least the other axes of `stacked`."""

    def padded(new: Any, old: Any) -> Any:
        return pad(new, (len(new), *map(max, new.shape[1:], old.shape[1:])))

    return jax.tree.map(padded, members, stacked)


def pad(array: Any, shape: Any, filler: Any = 0) -> Any:
    """An array that has grown to this shape at the front of every axis."""
    if array.shape == tuple(shape):
        return array
    padded = np.full(shape, filler, dtype=array.dtype)
    padded[_at_the_end(array.shape, shape)] = array
    return padded


def with_rounded_axes(array: Any, rounding: Callable[[int], int], filler: int = 0) -> Any:
    """An array in which every axis but that of the members has grown to a round length."""
    return pad(array, (len(array), *map(rounding, array.shape[1:])), filler)


def rounded(length: int) -> int:
    """Up to 4 as it is, and then 8, 12, 16, 24, 32, 48, 64, 96 and so on."""
    if length <= 4:
        return length
    power = max(8, 2 ** int(length - 1).bit_length())
    return 3 * power // 4 if 8 < length <= 3 * power // 4 else power


def slightly_rounded(length: int) -> int:
    """Up to 8 as it is, and then 10, 12, 14, 16, 20, 24, 28, 32, 40 and so on."""
    step = 2 ** max(int(length - 1).bit_length() - 3, 0)
    return int(length + -length % step)


def _at_the_end(shape: Sequence[int], within: Sequence[int]) -> tuple[slice, ...]:
    return tuple(slice(whole - part, None) for part, whole in zip(shape, within, strict=True))
