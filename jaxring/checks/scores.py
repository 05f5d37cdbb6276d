"""Score tests of fits along any directions, with tails that hold for sparse counts.

They start from the score of a bird in each cell, as `cell_scores` gives it. Times the root of the
cell's expectation, a direction's score is its inner product with the Pearson residuals, and its
information is its squared length. Allowing for a parameter is then projecting its direction out
(Neyman's C(alpha) test), so no test needs another fit.
"""

import copy
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import ndtr

from jaxring.arrays import Column, Flags, Floats
from jaxring.checks.tails import saddlepoint_roots, skewed_tail

# A cell that expects less is empty because an estimate is on a boundary.
_EMPTY = 1e-9
# A direction is the model's own if less than this share of its squared length is left.
_LEFT = 1e-6
# A score that is only rounding.
_NO_SCORE = 1e-13
# A random effect counts as one more cell, which expects so many that it is normal.
_NORMAL = 1e6


class InBlocks(NamedTuple):
    """Scores, each of which stands for many directions: itself within each block of units alone."""

    scores: Floats
    block: Column


class Residuals:
    """What a fit leaves unexplained, or several fits to strata that have the same cells.

    With several, every array has an axis of strata where the shapes below have "...".

    Args:
        counts: (..., units, slots).
        expected: The same, at the fit.
        fixed_totals: Whether each unit is a multinomial. Otherwise each cell is Poisson.
        own: (directions, ..., units, slots); the cells' scores along the model's own parameters.
        effects: How many of those, at the end, are standardised random effects.
        in_blocks: For one fit, further parameters of which each concerns only one block of units.
    """

    def __init__(
        self,
        counts: Floats,
        expected: Floats,
        fixed_totals: bool,
        own: Floats,
        effects: int = 0,
        in_blocks: InBlocks | None = None,
    ) -> None:
        self._fixed_totals, self._effects = fixed_totals, effects
        means = np.where(expected > _EMPTY, expected, 0.0)
        self._places = np.flatnonzero(means.reshape(-1, *means.shape[-2:]).any(axis=0))
        self._units = self._places // means.shape[-1]
        self._shares = means / np.maximum(means.sum(axis=-1, keepdims=True), _EMPTY)
        means = self._in_use(means)
        self._roots, self._rounding = np.sqrt(means), 1e-16 * means.sum(axis=-1, keepdims=True)

        # A cell that is empty in only some strata stays there, with no direction and no freedom.
        is_filled, directions = means > 0, self.directions(own)
        means = np.where(is_filled, means, 1.0)
        self._due = self._with_effects(means, _NORMAL)
        self._left = self._with_effects(is_filled * (self._in_use(counts) - means) / np.sqrt(means))
        if effects:
            # The likeliest effects are those at which the data and their prior pull equally.
            self._left[..., -effects:] = -_times(directions[..., -effects:, :], self._left)
            directions[..., -effects:, -effects:] = np.eye(effects)
        self._found = self._due + self._left * np.sqrt(self._due)
        self._freedom = is_filled * (1 - self._in_use(self._shares) * fixed_totals)
        self._basis = directions[..., :0, :]
        self._of_blocks: csr_array | None = None
        if in_blocks is not None:
            of_all = self.directions(in_blocks.scores).reshape(-1, len(self._places))
            block, rounding = in_blocks.block[self._units], self._rounding.item()
            self._of_blocks = axes = _orthonormal_in_blocks(of_all, block, rounding)
            self._left -= (axes @ self._left.ravel()) @ axes
            self._freedom -= (axes * axes).sum(axis=0)
        self._project_out(directions)

    def of_stratum(self, number: int) -> "Residuals":
        """Those of one of several fits."""
        other: Residuals = copy.copy(self)
        other._shares, other._roots = self._shares[number], self._roots[number]
        other._due, other._found = self._due[number], self._found[number]
        other._left, other._freedom = self._left[number], self._freedom[number]
        other._basis, other._rounding = self._basis[number], self._rounding[number]
        return other

    def directions(self, scores: Floats) -> Floats:
        """(..., directions, cells), as the other methods take them, from scores like `own`."""
        directions = self._in_use(scores)
        if self._fixed_totals:
            # A unit's mean score is 0 already, unless a value had to be brought in from a boundary.
            means = np.vecdot(scores, self._shares)
            if np.any(np.abs(means) > _NO_SCORE):
                directions -= means.take(self._units, axis=-1)
        directions *= self._roots
        return np.moveaxis(self._with_effects(directions), 0, -2)

    def allowing_for(self, directions: Floats) -> "Residuals":
        """What would be left if the model had these directions too."""
        other: Residuals = copy.copy(self)
        other._project_out(directions)
        return other

    def inflated(self, factor: Floats | float) -> "Residuals":
        """The same, if the counts have so many times their usual variance."""
        other: Residuals = copy.copy(self)
        by_cell = np.asarray(factor)[..., None]
        other._left = self._left / np.sqrt(by_cell)
        other._due, other._found = self._due / by_cell, self._found / by_cell
        return other

    def chi_square(self, directions: Floats) -> tuple[float, int]:
        """For one fit, the score statistic of some directions, and how many the model lacks."""
        axes = _orthonormal(self._beyond_model(directions))
        return float(np.sum((axes @ self._left) ** 2)), len(axes)

    def test_slopes(self, directions: Floats, is_one_sided: bool = False) -> Floats:
        """The p-value of each direction alone, or NaN if the model has it already."""
        directions = self._beyond_model(directions)
        lengths = np.sqrt(np.vecdot(directions, directions))
        lengths[lengths == 0] = np.nan
        scores = _times(directions, self._left) / lengths
        far = np.abs(scores) > 1
        due = np.broadcast_to(self._due[..., None, :], directions.shape)[far]
        by_bird = directions[far] / (lengths[far, None] * np.sqrt(due))
        scores[far] = saddlepoint_roots(scores[far], by_bird, due)
        return ndtr(-scores) if is_one_sided else 2 * ndtr(-np.abs(scores))

    def test_spread(self, directions: Floats) -> Floats:
        """The p-value for an independent effect along each direction, or NaN as for `test_slopes`.

        The statistic is the sum of the squared scores, less what each bird adds alone.
        """
        directions = self._beyond_model(directions)
        covariance = directions @ directions.swapaxes(-1, -2)
        powers = directions * directions
        alone = _times(powers, self._found / self._due)
        statistic = np.sum(_times(directions, self._left) ** 2 - alone, axis=-1)
        powers *= directions
        skewness = _times(powers, 1 / np.sqrt(self._due))
        variance = 2 * np.sum(covariance**2, axis=(-2, -1))
        third = 8 * np.sum((covariance @ covariance) * covariance, axis=(-2, -1))
        return skewed_tail(statistic, variance, third + 4 * np.vecdot(skewness, skewness))

    def dispersion(self) -> tuple[Floats, Floats]:
        """The factor in the variance of the counts, and the p-value of its being above 1."""
        cells, free = np.s_[..., : len(self._places)], np.maximum(self._freedom, 0)
        due, found, left = self._due[cells], self._found[cells], self._left[cells]
        # A cell that expects few birds counts for little, or one odd bird would decide.
        weight = due / (due + 1)
        total, squares = np.vecdot(weight, free), weight**2 * free
        excess = np.where(total < 0.5, np.nan, np.vecdot(weight, left**2 - free * found / due))
        variance, third = 2 * squares.sum(axis=-1), np.vecdot(squares, weight * (8 + 4 / due))
        return 1 + excess / np.maximum(total, 0.5), skewed_tail(excess, variance, third)

    def _in_use(self, cells: Column) -> Floats:
        flat = cells.reshape(*cells.shape[:-2], cells.shape[-2] * cells.shape[-1])
        return flat.take(self._places, axis=-1)

    def _with_effects(self, by_cell: Floats, filler: float = 0.0) -> Floats:
        if not self._effects:
            return by_cell
        of_effects = np.full((*by_cell.shape[:-1], self._effects), filler)
        return np.concatenate([by_cell, of_effects], axis=-1)

    def _beyond_model(self, directions: Floats) -> Floats:
        """What is left of the directions: nothing, of the model's own."""
        along = directions @ self._basis.swapaxes(-1, -2)
        beyond = along @ self._basis
        np.subtract(directions, beyond, out=beyond)
        within = np.vecdot(along, along)
        if self._of_blocks is not None:
            along = directions.reshape(-1, directions.shape[-1]) @ self._of_blocks.T
            beyond -= along @ self._of_blocks
            within += np.vecdot(along, along)
        after = np.vecdot(beyond, beyond)
        is_new: Flags = after > _LEFT * (after + within) + self._rounding
        beyond[~is_new] = 0.0
        return beyond

    def _project_out(self, directions: Floats) -> None:
        axes = _orthonormal(self._beyond_model(directions))
        self._basis = np.concatenate([self._basis, axes], axis=-2)
        self._left = self._left - _times(axes.swapaxes(-1, -2), _times(axes, self._left))
        self._freedom = self._freedom - np.sum(axes**2, axis=-2)[..., : len(self._places)]


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return (matrices @ vectors[..., None])[..., 0]


def _orthonormal(directions: Floats) -> Floats:
    """Axes that span the directions. A stratum that needs fewer than another has some of 0."""
    products = directions @ directions.swapaxes(-1, -2)
    lengths = np.sqrt(np.diagonal(products, axis1=-2, axis2=-1))
    lengths = np.where(lengths > 0, lengths, 1.0)[..., None, :]
    squares, axes = np.linalg.eigh(products / lengths / lengths.swapaxes(-1, -2))
    is_kept = squares > 1e-9
    weights = axes.swapaxes(-1, -2) / np.sqrt(np.where(is_kept, squares, np.inf))[..., None]
    is_needed = is_kept.any(axis=tuple(range(is_kept.ndim - 1)))
    return (weights / lengths)[..., is_needed, :] @ directions


def _orthonormal_in_blocks(directions: Floats, block: Column, rounding: float) -> csr_array:
    """The same within each block of cells. Each of these axes is a row, which may be empty."""
    axes = np.zeros(directions.shape)
    for number, direction in enumerate(directions):
        rest = direction.copy()
        for axis in axes[:number]:
            rest -= axis * np.bincount(block, axis * rest)[block]
        before, after = np.bincount(block, direction**2), np.bincount(block, rest**2)
        is_new = after > _LEFT * before + rounding
        axes[number] = rest * (is_new / np.sqrt(np.where(is_new, after, 1.0)))[block]
    count = block.max(initial=0) + 1
    numbers, cells = np.nonzero(axes)
    places = (numbers * count + block[cells], cells)
    return csr_array((axes[numbers, cells], places), shape=(len(axes) * count, len(block)))
