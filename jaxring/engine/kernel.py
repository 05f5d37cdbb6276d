"""Compiles a small program for a CPU as one piece of machine code.

XLA usually makes a kernel of every few operations, and hands the kernels from thread to thread. In
a small climb that takes several times as long as the arithmetic. Each array costs time too, so a
member's arguments travel as one row of floats, and so do its results.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxring.engine import xla

# What needs XLA's runtime, and so cannot be part of a kernel.
_NEEDS_RUNTIME = ("custom_call", "sort", "fft", "convolution", "rng")
# In a kernel, a product of larger matrices than this does not use the vector units.
LONGEST_SIDE = 128


def as_one_kernel(
    of_member: Callable[[Any, Any], Any], shared: Any, by_member: Any, options: dict[str, Any]
) -> Callable[[int, Any, Any], Any] | None:
    """A one-member program for chunks like these arguments; None if it cannot be one kernel.

    The result takes the number of members that matter and the arguments, and gives NumPy arrays.
    """
    if not xla.has_kernels():
        return None
    takes = jax.tree.map(
        lambda array: jax.ShapeDtypeStruct(array.shape[1:], array.dtype), by_member
    )
    all_take = jax.tree.map(
        lambda array: jax.ShapeDtypeStruct(array.shape, array.dtype), (np.int32(0), shared)
    )
    gives = jax.eval_shape(of_member, all_take[1], takes)
    width = sum(math.prod(like.shape) for like in jax.tree.leaves(gives))

    # XLA aborts if a kernel has an argument that it does not use.
    @jax.jit
    def in_turn(for_all: Array, rows: Array) -> Array:
        count, shared = _from_rows(for_all, all_take)

        def fill(number: Array, results: Array) -> Array:
            row = jax.lax.dynamic_index_in_dim(rows, number, keepdims=False)
            found = jax.tree.leaves(of_member(shared, _from_rows(row, takes)))
            row = jnp.concatenate([array.ravel() for array in found], dtype=float)
            return jax.lax.dynamic_update_index_in_dim(results, row, number, axis=0)

        return jax.lax.fori_loop(0, count, fill, jnp.zeros((len(rows), width)))

    def marked(for_all: Array, rows: Array) -> Array:
        return xla.in_one_kernel(in_turn(for_all, rows))

    lowered = jax.jit(marked).lower(_as_row(0, shared), _as_rows(0, by_member))
    text = lowered.as_text()
    if any(f"stablehlo.{operation}" in text for operation in _NEEDS_RUNTIME):
        return None
    try:
        compiled = lowered.compile(options)
    except jax.errors.JaxRuntimeError:
        return None

    def call(count: int, shared: Any, by_member: Any) -> Any:
        rows = compiled(_as_row(count, shared), _as_rows(count, by_member))
        return _from_rows(np.asarray(rows)[:count], gives)

    return call


def _as_row(count: int, tree: Any) -> Any:
    return np.concatenate([count, *jax.tree.leaves(tree)], axis=None, dtype=float)


def _as_rows(count: int, tree: Any) -> Any:
    """(members, floats), with so many filled. Whole numbers and flags are exact as floats."""
    arrays = jax.tree.leaves(tree)
    widths = [math.prod(array.shape[1:]) for array in arrays]
    rows = np.empty((len(arrays[0]), sum(widths)))
    parts = [array[:count].reshape(count, w) for array, w in zip(arrays, widths, strict=True)]
    np.concatenate(parts, axis=1, out=rows[:count])
    return rows


def _from_rows(rows: Any, like: Any) -> Any:
    """The reverse, in NumPy or JAX, given one member's shapes and types."""
    shapes, structure = jax.tree.flatten(like)
    arrays, first = [], 0
    for each in shapes:
        part = rows[..., first : first + math.prod(each.shape)]
        arrays.append(part.reshape((*rows.shape[:-1], *each.shape)).astype(each.dtype))
        first += math.prod(each.shape)
    return jax.tree.unflatten(structure, arrays)
