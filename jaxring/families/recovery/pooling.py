"""Follows the birds that are recovered through the grid, for real, expected or drawn counts.

Arrays start with the axes (age class, year). `entering` holds the birds ringed in each cell that
will be recovered.
"""

from collections.abc import Callable

import numpy as np

from jaxring.arrays import Column, Floats


def known_survivors(entering: Floats, recovered: Floats) -> Floats:
    """The birds in every cell that are recovered later. Any axis of replicates is first."""
    survived = entering - recovered
    for age in range(entering.shape[-3] - 1):
        survived[..., age + 1, 1:, :] += survived[..., age, :-1, :]
    # The survivors of the last class stay in it.
    survived[..., -1, :, :] = survived[..., -1, :, :].cumsum(axis=-2)
    # With fractional counts, rounding would leave a trace of a bird where there is none.
    so_far = entering.sum(axis=-3, keepdims=True).cumsum(axis=-2)
    return np.where(survived < 1e-13 * so_far, 0.0, survived)


def follow(
    entering: Column, by_cell: Floats, survivors: Callable[[Column, Floats], Column]
) -> tuple[Column, Column]:
    """The birds at risk in every cell, and its `survivors(at_risk, by_cell)`."""
    at_risk, survived = entering.copy(), np.empty_like(entering)
    for age in range(len(entering) - 1):
        survived[age] = survivors(at_risk[age], by_cell[age])
        at_risk[age + 1, 1:] += survived[age, :-1]
    # The survivors of the last class stay in it.
    staying = np.zeros_like(entering[-1, 0])
    for year in range(entering.shape[1]):
        at_risk[-1, year] += staying
        staying = survived[-1, year] = survivors(at_risk[-1, year], by_cell[-1, year])
    return at_risk, survived
