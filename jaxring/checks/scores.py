"""Score tests on the residuals of the observed cells, for several strata at once.

A *departure* from the model is the change that it would make in the log of each cell's expectation.
Scaled by the root of that expectation, scores are inner products with the Pearson residuals, and
allowing for a parameter is projecting its direction out (Neyman's C(alpha) test).
"""

import copy
from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import ndtr

from jaxring.arrays import Column, Flags, Floats
from jaxring.checks.expectations import STEP, Expectations
from jaxring.checks.tails import saddlepoint_roots, skewed_tail
from jaxring.data.observed import ObservedCells
from jaxring.engine.padding import stack

# A cell that expects less is empty because an estimate is on a boundary.
_EMPTY = 1e-9
# A departure is the model's own if less than this share of its squared length is left.
_LEFT = 1e-6
# A random effect counts as one more cell, which expects so many that it is normal.
_NORMAL = 1e6
# Counts that are overdispersed at this level make every other test more lenient.
_OVERDISPERSED = 0.02


class Residuals:
    """What the fits of some strata leave unexplained. Departures are (strata, directions, cells).

    The strata have the same slots, parameters and number of random `effects`. One with fewer units
    than the others has empty ones in front.

    Attributes:
        expected: (strata, units, slots); the expectation of every observed cell.
        unit: For each cell that some stratum uses, its unit.
        slot: For each, its slot.
        used: (strata, cells); whether this stratum does.
    """

    def __init__(
        self, observed: Sequence[ObservedCells], expected: Sequence[Expectations], effects: int
    ) -> None:
        self.counts, possible = stack([(each.counts, each.possible) for each in observed])
        self.expected, nearby = stack(expected)
        self._fixed_totals, self._by_bird = observed[0].fixed_totals, observed[0].by_bird
        self._effects = effects

        used = possible & (self.expected > _EMPTY)
        self.unit, self.slot = np.nonzero(used.any(axis=0))
        self._firsts = np.flatnonzero(np.diff(self.unit, prepend=-1))
        self._sizes = np.diff(self._firsts, append=len(self.unit))
        self.used: Flags = self._in_use(used)
        means = np.where(self.used, self._in_use(self.expected), 0.0)
        self._roots, self._rounding = np.sqrt(means), 1e-16 * means.sum(axis=1)
        self._shares = means / np.maximum(self._unit_totals(means), _EMPTY)

        logs = np.log(np.maximum(self._in_use(nearby), 1e-300))
        directions = self._scaled((logs[:, 1:] - logs[:, :1]) / STEP)
        # A cell that is not used has no direction and no residual, whatever it is said to expect.
        self._due = _extended(np.where(self.used, means, 1.0), effects, _NORMAL)
        self._left = _extended((self._in_use(self.counts) - means) * self.used, effects)
        self._left /= np.sqrt(self._due)
        if effects:
            # The likeliest effects are those at which the data and their prior pull equally.
            self._left[:, -effects:] = -np.vecdot(directions[:, -effects:], self._left[:, None])
            directions[:, -effects:, -effects:] = np.eye(effects)
        self._found = self._due + self._left * np.sqrt(self._due)
        self._freedom = self.used - self._shares * self._fixed_totals
        self._basis = directions[:, :0]
        self._project_out(directions)

    def __len__(self) -> int:
        return len(self.expected)

    def only(self, stratum: int) -> "Residuals":
        """Those of one stratum, with the same cells."""
        other: Residuals = copy.copy(self)
        one = slice(stratum, stratum + 1)
        other.counts, other.expected = self.counts[one], self.expected[one]
        other.used, other._shares = self.used[one], self._shares[one]
        other._roots, other._rounding = self._roots[one], self._rounding[one]
        other._due, other._found, other._left = self._due[one], self._found[one], self._left[one]
        other._basis, other._freedom = self._basis[one], self._freedom[one]
        return other

    def allowing_for(self, departure: Floats) -> "Residuals":
        """What would be left if the model had these directions too."""
        other: Residuals = copy.copy(self)
        other._project_out(self._scaled(departure))
        return other

    def inflated(self, sizes: Floats | float) -> "Residuals":
        """The same, if each stratum's counts have so many times their usual variance."""
        if np.all(sizes == 1):
            return self
        other: Residuals = copy.copy(self)
        column = np.reshape(sizes, (-1, 1))
        other._left = self._left / np.sqrt(column)
        other._due, other._found = self._due / column, self._found / column
        return other

    def inflation(self, c_hat: float, departures: Callable[[int], Floats] | None = None) -> Floats:
        """The factor in the variance of the counts that no departure of a stratum accounts for."""
        residuals = self.inflated(c_hat)
        factors, p_values = residuals.dispersion()
        if departures is not None:
            for stratum in np.flatnonzero(p_values < _OVERDISPERSED).tolist():
                rest = residuals.only(stratum).allowing_for(departures(stratum))
                (factors[stratum],), (p_values[stratum],) = rest.dispersion()
        return np.where(p_values < _OVERDISPERSED, c_hat * factors, c_hat)

    def gain(self, departure: Floats) -> Floats:
        """How much lower the AIC would be with these directions."""
        axes = _orthonormal(self._beyond_model(self._scaled(departure)))
        scores = np.vecdot(axes, self._left[:, None])
        return np.sum(scores**2 - 2 * axes.any(axis=2), axis=1)

    def test_slope(self, departure: Floats) -> Floats:
        """The two-sided p-value of one direction, or NaN if the model has it already."""
        direction = self._beyond_model(self._scaled(departure))[:, 0]
        lengths = np.sqrt(np.vecdot(direction, direction))
        lengths[lengths == 0] = np.nan
        scores = np.vecdot(direction, self._left) / lengths
        far = np.abs(scores) > 1
        by_bird = direction[far] / (lengths[far, None] * np.sqrt(self._due[far]))
        scores[far] = saddlepoint_roots(scores[far], by_bird, self._due[far])
        return 2 * ndtr(-np.abs(scores))

    def test_spread(self, by_cell: Floats, stratum: int) -> float:
        """The p-value for independent effects in one stratum, or NaN as for `test_slope`.

        It is the sum of squared scores, less what each bird adds alone. The directions are the
        columns of `by_cell`, which must be `centred`, and is overwritten.
        """
        due, basis = self._due[stratum], self._basis[stratum]
        by_cell *= self._roots[stratum, :, None]
        if self._effects:
            by_cell = np.pad(by_cell, [(0, self._effects), (0, 0)])
        along = basis @ by_cell
        powers = basis.T @ along
        by_cell -= powers
        covariance = by_cell.T @ by_cell
        kept = _is_new(np.diag(covariance), np.vecdot(along.T, along.T), self._rounding[stratum])
        if not kept.any():
            return np.nan
        covariance *= np.outer(kept, kept)

        np.square(by_cell, out=powers)
        alone = (self._found[stratum] / due) @ powers
        statistic = ((self._left[stratum] @ by_cell) ** 2 - alone) @ kept
        powers *= by_cell
        skewness = (1 / np.sqrt(due)) @ powers
        third = 8 * np.vdot(covariance @ covariance, covariance) + 4 * skewness**2 @ kept
        return float(skewed_tail(statistic, 2 * np.vdot(covariance, covariance), third))

    def dispersion(self) -> tuple[Floats, Floats]:
        """The factor in the variance of the counts, and the p-value of its being above 1."""
        cells, free = len(self.unit), np.maximum(self._freedom, 0)
        due, found, left = self._due[:, :cells], self._found[:, :cells], self._left[:, :cells]
        # A cell that expects few birds counts for little, or one odd bird would decide.
        weight = due / (due + 1)
        total, squares = np.vecdot(weight, free), weight**2 * free
        unknown = np.where((total < 0.5) | self._by_bird, np.nan, 0.0)
        excess = np.vecdot(weight, left**2 - free * found / due)
        variance, third = 2 * squares.sum(axis=1), np.vecdot(squares, weight * (8 + 4 / due))
        return 1 + excess / (total + unknown), skewed_tail(excess, variance + unknown, third)

    def centred(self, departure: Floats) -> Floats:
        """The departure that leaves each unit's total as it is, if those are fixed."""
        if not self._fixed_totals:
            return departure
        return departure - self._unit_totals(departure * self._shares[:, None])

    def _in_use(self, cells: Column) -> Column:
        places = self.unit * cells.shape[-1] + self.slot
        return cells.reshape(*cells.shape[:-2], -1).take(places, axis=-1)

    def _unit_totals(self, cells: Floats) -> Floats:
        """For each cell, the total of its unit."""
        return np.add.reduceat(cells, self._firsts, axis=-1).repeat(self._sizes, axis=-1)

    def _scaled(self, departure: Floats) -> Floats:
        return _extended(self.centred(departure) * self._roots[:, None], self._effects)

    def _beyond_model(self, directions: Floats) -> Floats:
        """What is left of the directions: nothing, of the model's own. They are overwritten."""
        along = directions @ self._basis.mT
        directions -= along @ self._basis
        after, within = np.vecdot(directions, directions), np.vecdot(along, along)
        directions[~_is_new(after, within, self._rounding[:, None])] = 0.0
        return directions

    def _project_out(self, directions: Floats) -> None:
        axes = _orthonormal(self._beyond_model(directions))
        self._basis = np.concatenate([self._basis, axes], axis=1)
        self._left = self._left - (self._left[:, None] @ axes.mT @ axes)[:, 0]
        self._freedom = self._freedom - np.einsum("sdc,sdc->sc", axes, axes)[:, : len(self.unit)]


def _is_new(beyond: Floats, within: Floats, rounding: Floats) -> Flags:
    """From a direction's squared lengths beyond the model and within it."""
    return beyond > _LEFT * (beyond + within) + rounding


def _extended(cells: Floats, effects: int, filler: float = 0.0) -> Floats:
    """With a cell for each random effect."""
    if not effects:
        return cells
    return np.concatenate([cells, np.full((*cells.shape[:-1], effects), filler)], axis=-1)


def _orthonormal(directions: Floats) -> Floats:
    """Axes that span the directions. A stratum that needs fewer than others has some of zeros."""
    products = directions @ directions.mT
    lengths = np.sqrt(np.diagonal(products, axis1=1, axis2=2))[:, None]
    lengths = np.where(lengths > 0, lengths, 1.0)
    squares, axes = np.linalg.eigh(products / (lengths * lengths.mT))
    kept = squares > 1e-9
    weights = axes.mT / np.sqrt(np.where(kept, squares, np.inf))[..., None] / lengths
    return weights[:, kept.any(axis=0)] @ directions
