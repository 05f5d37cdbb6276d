"""Score tests of one fit along any directions, with tails that hold for sparse counts.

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
# A random effect counts as one more cell, which expects so many that it is normal.
_NORMAL = 1e6


class InBlocks(NamedTuple):
    """Scores, each of which stands for many directions: itself within each block of units alone."""

    scores: Floats
    block: Column


class Residuals:
    """What a fit leaves unexplained.

    Args:
        counts: (units, slots).
        expected: The same, at the fit.
        fixed_totals: Whether each unit is a multinomial. Otherwise each cell is Poisson.
        own: (directions, units, slots); the cells' scores along the model's own parameters.
        effects: How many of those, at the end, are standardised random effects.
        in_blocks: Further parameters of the model, of which each concerns only one block of units.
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
        self._places = np.flatnonzero(expected > _EMPTY)
        self._firsts = np.flatnonzero(np.diff(self._places // expected.shape[1], prepend=-1))
        self._sizes = np.diff(self._firsts, append=len(self._places))
        self._fixed_totals, self._effects = fixed_totals, effects
        means = self._in_use(expected)
        self._roots, self._rounding = np.sqrt(means), 1e-16 * means.sum()
        self._shares = means / self._unit_totals(means)

        directions = self.directions(own)
        self._due = np.append(means, np.full(effects, _NORMAL))
        self._left = np.append((self._in_use(counts) - means) / self._roots, np.zeros(effects))
        if effects:
            # The likeliest effects are those at which the data and their prior pull equally.
            self._left[-effects:] = -directions[-effects:] @ self._left
            directions[-effects:, -effects:] = np.eye(effects)
        self._found = self._due + self._left * np.sqrt(self._due)
        self._freedom = 1 - self._shares * fixed_totals
        self._basis = directions[:0]
        self._of_blocks: csr_array | None = None
        if in_blocks is not None:
            block = in_blocks.block[self._places // expected.shape[1]]
            axes = _orthonormal_in_blocks(self.directions(in_blocks.scores), block, self._rounding)
            self._of_blocks = axes
            self._left -= (axes @ self._left) @ axes
            self._freedom -= (axes * axes).sum(axis=0)
        self._project_out(directions)

    def directions(self, scores: Floats) -> Floats:
        """(directions, cells), as the other methods take them, from scores like `own`."""
        directions = self._in_use(scores)
        if self._fixed_totals:
            directions -= self._unit_totals(directions * self._shares)
        directions *= self._roots
        return np.pad(directions, [(0, 0), (0, self._effects)]) if self._effects else directions

    def allowing_for(self, directions: Floats) -> "Residuals":
        """What would be left if the model had these directions too."""
        other: Residuals = copy.copy(self)
        other._project_out(directions)
        return other

    def inflated(self, factor: float) -> "Residuals":
        """The same, if the counts have so many times their usual variance."""
        other: Residuals = copy.copy(self)
        other._left = self._left / np.sqrt(factor)
        other._due, other._found = self._due / factor, self._found / factor
        return other

    def chi_square(self, directions: Floats) -> tuple[float, int]:
        """The score statistic of some directions, and how many of them the model lacks."""
        axes = _orthonormal(self._beyond_model(directions))
        return float(np.sum((axes @ self._left) ** 2)), len(axes)

    def test_slopes(self, directions: Floats) -> Floats:
        """The two-sided p-value of each direction alone, or NaN if the model has it already."""
        directions = self._beyond_model(directions)
        lengths = np.linalg.norm(directions, axis=1)
        lengths[lengths == 0] = np.nan
        scores = directions @ self._left / lengths
        far = np.abs(scores) > 1
        by_bird = directions[far] / (lengths[far, None] * np.sqrt(self._due))
        scores[far] = saddlepoint_roots(scores[far], by_bird, self._due)
        return 2 * ndtr(-np.abs(scores))

    def test_spread(self, directions: Floats) -> float:
        """The p-value for an independent effect along each direction, or NaN as for `test_slopes`.

        The statistic is the sum of the squared scores, less what each bird adds alone.
        """
        directions = self._beyond_model(directions)
        covariance = directions @ directions.T
        if not covariance.any():
            return np.nan
        squares = directions * directions
        alone = squares @ (self._found / self._due)
        statistic = np.sum((directions @ self._left) ** 2 - alone)
        squares *= directions
        skewness = squares @ (1 / np.sqrt(self._due))
        third = 8 * np.vdot(covariance @ covariance, covariance) + 4 * skewness @ skewness
        return skewed_tail(statistic, 2 * np.vdot(covariance, covariance), third)

    def dispersion(self) -> tuple[float, float]:
        """The factor in the variance of the counts, and the p-value of its being above 1."""
        cells, free = len(self._places), np.maximum(self._freedom, 0)
        due, found, left = self._due[:cells], self._found[:cells], self._left[:cells]
        # A cell that expects few birds counts for little, or one odd bird would decide.
        weight = due / (due + 1)
        total, squares = weight @ free, weight**2 * free
        if total < 0.5:
            return np.nan, np.nan
        excess = weight @ (left**2 - free * found / due)
        variance, third = 2 * squares.sum(), squares @ (weight * (8 + 4 / due))
        return float(1 + excess / total), skewed_tail(excess, variance, third)

    def _in_use(self, cells: Column) -> Floats:
        flat = cells.reshape(*cells.shape[:-2], cells.shape[-2] * cells.shape[-1])
        return flat.take(self._places, axis=-1)

    def _unit_totals(self, cells: Floats) -> Floats:
        """For each cell, the total of its unit."""
        return np.add.reduceat(cells, self._firsts, axis=-1).repeat(self._sizes, axis=-1)

    def _beyond_model(self, directions: Floats) -> Floats:
        """What is left of the directions: nothing, of the model's own."""
        along = directions @ self._basis.T
        beyond = directions - along @ self._basis
        within = np.vecdot(along, along)
        if self._of_blocks is not None:
            along = directions @ self._of_blocks.T
            beyond -= along @ self._of_blocks
            within += np.vecdot(along, along)
        after = np.vecdot(beyond, beyond)
        is_new: Flags = after > _LEFT * (after + within) + self._rounding
        beyond[~is_new] = 0.0
        return beyond

    def _project_out(self, directions: Floats) -> None:
        axes = _orthonormal(self._beyond_model(directions))
        self._basis = np.concatenate([self._basis, axes])
        self._left = self._left - (axes @ self._left) @ axes
        self._freedom = self._freedom - np.sum(axes**2, axis=0)[: len(self._places)]


def _orthonormal(directions: Floats) -> Floats:
    """Axes that span the directions."""
    products = directions @ directions.T
    lengths = np.sqrt(np.diag(products))
    lengths = np.where(lengths > 0, lengths, 1.0)
    squares, axes = np.linalg.eigh(products / np.outer(lengths, lengths))
    kept = squares > 1e-9
    return (axes[:, kept].T / np.sqrt(squares[kept])[:, None] / lengths) @ directions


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
