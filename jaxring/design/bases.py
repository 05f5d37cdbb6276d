"""The columns of a design matrix that repeat no others, and an orthonormal basis of them."""

import numpy as np

from jaxring.arrays import Column, Floats
from jaxring.data.cohorts import members_of
from jaxring.engine.space import BORDER


def independent_columns(matrix: Floats, beside: Floats | None = None) -> tuple[list[int], Floats]:
    """The columns that repeat no earlier ones, and a basis that begins with any `beside` them."""
    kept: list[int] = []
    first = 0 if beside is None else beside.shape[1]
    basis = np.zeros((first + min(matrix.shape), len(matrix)))
    if beside is not None:
        basis[:first] = beside.T
    for number, column in enumerate(matrix.T):
        rest, earlier = column, basis[: first + len(kept)]
        for _ in range(2):  # The second pass removes the rounding errors of the first.
            rest = rest - (earlier @ rest) @ earlier
        length = np.linalg.norm(rest)
        if length > 1e-10 * np.linalg.norm(column):
            basis[first + len(kept)] = rest / length
            kept.append(number)
    return kept, basis[: first + len(kept)].T


def independent_by_block(matrix: Floats, block: Column) -> tuple[list[int], Floats]:
    """The same, given each column's block."""
    kept, basis = basis_by_block(matrix, block)
    if not np.isin(np.flatnonzero((block == BORDER) & matrix.any(axis=0)), kept).all():
        # Of columns that repeat each other the last must go, and that may be in a block.
        kept = independent_columns(matrix)[0]
    return kept, basis


def basis_by_block(matrix: Floats, block: Column) -> tuple[list[int], Floats]:
    """Some columns that span all, and a basis that has the same blocks and then a border."""
    kept: list[int] = []
    local = np.zeros(matrix.shape, order="F")
    for columns in members_of(block, block.max() + 1)[1:]:
        rows = np.flatnonzero(matrix[:, columns].any(axis=1))
        chosen, basis = independent_columns(matrix[np.ix_(rows, columns)])
        local[rows, len(kept) : len(kept) + len(chosen)] = basis
        kept += columns[chosen].tolist()
    border = np.flatnonzero(block == BORDER)
    chosen, basis = independent_columns(matrix[:, border], local[:, : len(kept)])
    return sorted([*kept, *border[chosen].tolist()]), basis
