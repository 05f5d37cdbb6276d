"""The calculus and linear algebra inside compiled programs."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_batching import sequential_vmap
from jax.lax.linalg import cholesky
from jax.scipy.linalg import cho_solve

from jaxring.arrays import Floats

# Up to this size, plain loops factorise a matrix as fast as a call to LAPACK does.
WITHOUT_LAPACK = 24


def twice(
    function: Callable[[Array], Array],
    point: Array,
    at_once: int | None = None,
    wanted: Array | None = None,
    directions: Floats | None = None,
) -> tuple[Array, Array, Array]:
    """A function's value, its gradient and minus its Hessian, or some `directions` times that.

    With `at_once`, so many rows of that are worked out at a time, until there are the `wanted`.
    The others are those of the identity.
    """
    size = point.size
    axes = jnp.eye(size) if directions is None else jnp.asarray(directions)

    def along(axis: Array) -> tuple[Array, Array, Array]:
        (value, score), (_, change) = jax.jvp(jax.value_and_grad(function), (point,), (axis,))
        return value, score, -change

    along_each = jax.vmap(along, out_axes=(None, None, 0))
    if at_once is None or at_once >= len(axes):
        return along_each(axes)

    def add_rows(number: Array, so_far: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        first = jnp.minimum(number * at_once, len(axes) - at_once)
        value, score, rows = along_each(jax.lax.dynamic_slice_in_dim(axes, first, at_once))
        return value, score, jax.lax.dynamic_update_slice_in_dim(so_far[2], rows, first, axis=0)

    slices = -(-jnp.minimum(size if wanted is None else wanted, len(axes)) // at_once)
    return jax.lax.fori_loop(0, slices, add_rows, (jnp.zeros(()), jnp.zeros(size), axes))


def one_at_a_time(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function that factorises matrices, made safe under `vmap`.

    On a CPU, a batched LAPACK call blocks a thread of XLA's pool while it waits for the others.
    Two programs that do so at once deadlock, so there the members take turns.
    """
    return partial(jax.lax.platform_dependent, cpu=sequential_vmap(function), default=function)


def inverse(matrix: Array) -> Array:
    """That of a definite matrix, by elimination: safe under `vmap`, and with every derivative."""

    def eliminate(both: Array, pivot: Array) -> tuple[Array, None]:
        row = both[pivot] / both[pivot, pivot]
        return (both - both[:, pivot, None] * row).at[pivot].set(row), None

    size = len(matrix)
    return jax.lax.scan(eliminate, jnp.hstack([matrix, jnp.eye(size)]), jnp.arange(size))[0][
        :, size:
    ]


def solve_shifted(information: Array, score: Array, shift: Array) -> tuple[Array, Array, Array]:
    """Solve (information + shift) x = score, raising the shift until that is positive definite.

    Returns x, the shift used, and an estimate of the information's least eigenvalue.
    """
    if len(information) <= WITHOUT_LAPACK:
        return _solve(_inverse_root, _times_roots, information, score, shift)
    by_lapack = partial(_solve, _cholesky, lambda factor, right: cho_solve((factor, True), right))
    solved: tuple[Array, Array, Array] = one_at_a_time(by_lapack)(information, score, shift)
    return solved


def _solve(
    factorise: Callable[[Array], Array],
    divide: Callable[[Array, Array], Array],
    information: Array,
    score: Array,
    shift: Array,
) -> tuple[Array, Array, Array]:
    identity = jnp.eye(len(information))

    def failed(state: tuple[Array, Array]) -> Array:
        return jnp.isnan(state[0][-1, -1]) & (state[1] < 1e100)

    def retry(state: tuple[Array, Array]) -> tuple[Array, Array]:
        larger = 10 * state[1]
        return factorise(information + larger * identity), larger

    factor, shift = jax.lax.while_loop(failed, retry, (identity * jnp.nan, shift / 10))
    # Two rounds of inverse iteration: far cheaper than `eigh`, and sharp where it matters.
    probe = divide(factor, jnp.asarray(np.random.default_rng(0).normal(size=len(factor))))
    probe = divide(factor, probe / jnp.linalg.norm(probe))
    return divide(factor, score), shift, 1 / jnp.linalg.norm(probe) - shift


def _cholesky(matrix: Array) -> Array:
    # LAPACK reads by columns, so the transpose needs no copy.
    return cholesky(matrix.T, symmetrize_input=False)


def _inverse_root(matrix: Array) -> Array:
    """The inverse of the Cholesky factor, by elimination; NaN unless the matrix is definite."""
    size = len(matrix)
    numbers = jnp.arange(size)

    def pivot_is_positive(state: tuple[Array, Array]) -> Array:
        pivot, matrix = state
        return (pivot < size) & (_row(matrix, pivot) @ (numbers == pivot) > 0)

    def eliminate(state: tuple[Array, Array]) -> tuple[Array, Array]:
        """The column that is cleared makes room for a column of the inverse."""
        pivot, matrix = state
        row, is_pivot = _row(matrix, pivot), numbers == pivot
        row = jnp.where(is_pivot, 1.0, row) * jax.lax.rsqrt(row @ is_pivot)
        below = jnp.where(numbers > pivot, row, 0.0)
        others = jnp.where(is_pivot, 0.0, matrix) - below[:, None] * row
        return pivot + 1, jnp.where(is_pivot[:, None], row, others)

    done, matrix = jax.lax.while_loop(pivot_is_positive, eliminate, (jnp.zeros((), int), matrix))
    return jnp.where(done == size, jnp.tril(matrix), jnp.nan)


def _row(matrix: Array, number: Array) -> Array:
    return jax.lax.dynamic_index_in_dim(matrix, number, keepdims=False)


def _times_roots(root: Array, vector: Array) -> Array:
    return (root @ vector) @ root
