"""Trees of arrays whose leading axis is the members of a problem."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxring.arrays import Indices


def take(tree: Any, members: Any) -> Any:
    """These members of every array in a tree."""
    return jax.tree.map(lambda array: array[members], tree)


def concatenated(trees: Sequence[Any]) -> Any:
    """The members of like trees, one after another."""
    if len(trees) == 1:
        return trees[0]
    return jax.tree.map(lambda *arrays: np.concatenate(arrays), *trees)


def repeat(tree: Any, count: int) -> Any:
    """Copies of every array in a tree, along a new leading axis of members."""
    return jax.tree.map(lambda array: np.repeat(np.asarray(array)[None], count, axis=0), tree)


def put(tree: Any, members: Indices | slice, new: Any) -> None:
    """Overwrite these members of every array in a tree."""
    for array, values in zip(jax.tree.leaves(tree), jax.tree.leaves(new), strict=True):
        array[members] = values
