"""Score tests on the residuals of the observed cells, with tails that hold for sparse counts.

A *departure* from the model is the change that it would make in the log of each cell's expectation.
Scaled by the root of that expectation, scores are inner products with the Pearson residuals, and
allowing for a parameter is projecting its direction out (Neyman's C(alpha) test).
"""

import copy
from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array
from scipy.special import expit, gammaincc, ndtr

from jaxring.arrays import Floats
from jaxring.data.observed import ObservedCells
from jaxring.engine.space import Link, Space, moving_rows, row_directions

# A cell that expects less is empty because an estimate is on a boundary.
_EMPTY = 1e-9
# The step of the differences that give the model's own directions.
_STEP = 1e-6
# A departure is the model's own if less than this share of its squared length is left.
_LEFT = 1e-6
# The logit of 0.9999. A value on a boundary has no direction until it is brought in.
_INSIDE = 9.0
# A random effect counts as one more cell, which expects so many that it is normal.
_NORMAL = 1e6
# Counts that are overdispersed at this level make every other test more lenient.
_OVERDISPERSED = 0.02


def inside(space: Space, values: Floats) -> Floats:
    """The values, with estimated probabilities just inside their boundaries."""
    return np.where(moving_rows(space) & space.bounded, np.clip(values, -_INSIDE, _INSIDE), values)


class Residuals:
    """What a fit leaves unexplained. Departures are (cells, directions).

    Attributes:
        expected: The expectation of every observed cell.
        unit: For each cell that is in use, its unit.
        slot: For each, its slot.
    """

    def __init__(
        self,
        observed: ObservedCells,
        expected_at: Callable[[Floats], Floats],
        space: Space,
        link: Link,
        values: Floats,
    ) -> None:
        self.expected = expected_at(values)
        self.unit, self.slot = np.nonzero(observed.possible & (self.expected > _EMPTY))
        self._fixed_totals, self._by_bird = observed.fixed_totals, observed.by_bird
        self._means = self.expected[self.unit, self.slot]
        self._roots, self._rounding = np.sqrt(self._means), 1e-16 * self._means.sum()
        cells, firsts = len(self.unit), np.flatnonzero(np.diff(self.unit, prepend=-1))
        self._sizes = np.diff(firsts, append=cells)
        self._shares = self._means / np.repeat(np.add.reduceat(self._means, firsts), self._sizes)
        self._unit_means = csr_array(
            (self._shares, np.arange(cells), np.r_[firsts, cells]), shape=(len(firsts), cells)
        )

        parameters, effects = self._directions_of_model(expected_at, space, link, values)
        self._effects = effects.shape[1]
        pearson = (observed.counts[self.unit, self.slot] - self._means) / self._roots
        effects = self._scaled(effects)
        # The likeliest effects are those at which the data and their prior pull equally.
        self._left = np.r_[pearson, -pearson @ effects[: len(pearson)]]
        self._due = np.r_[self._means, np.full(self._effects, _NORMAL)]
        self._found = self._due + self._left * np.sqrt(self._due)
        effects[len(pearson) :] = np.eye(self._effects)
        self._basis = np.zeros((len(self._left), 0))
        self._project_out(np.hstack([self._scaled(parameters), effects]))

    def allowing_for(self, departure: Floats) -> "Residuals":
        """What would be left if the model had these directions too."""
        other: Residuals = copy.copy(self)
        other._project_out(self._scaled(departure))
        return other

    def inflated(self, size: float) -> "Residuals":
        """The same, if each count has `size` times its usual variance."""
        other: Residuals = copy.copy(self)
        other._left = self._left / np.sqrt(size)
        other._due, other._found = self._due / size, self._found / size
        return other

    def inflation(self, c_hat: float, departures: Callable[[], Floats] | None = None) -> float:
        """The factor in the variance of the counts that none of the departures accounts for."""
        residuals = self.inflated(c_hat)
        factor, p_value = residuals.dispersion()
        if p_value < _OVERDISPERSED and departures is not None:
            factor, p_value = residuals.allowing_for(departures()).dispersion()
        return c_hat * factor if p_value < _OVERDISPERSED else c_hat

    def gain(self, departure: Floats) -> float:
        """How much lower the AIC would be with these directions."""
        axes = _orthonormal(self._beyond_model(self._scaled(departure)))
        return float(np.sum((self._left @ axes) ** 2) - 2 * axes.shape[1])

    def test_slope(self, departure: Floats) -> float:
        """The two-sided p-value of one direction, or NaN if the model has it already."""
        direction = self._beyond_model(self._scaled(departure))
        if not direction.size:
            return np.nan
        direction = direction[:, 0] / np.linalg.norm(direction)
        score = float(direction @ self._left)
        if abs(score) > 1:
            score = _saddlepoint_root(score, direction / np.sqrt(self._due), self._due)
        return float(2 * ndtr(-abs(score)))

    def test_spread(self, departure: Floats) -> float:
        """The p-value for independent effects in these directions, or NaN as for `test_slope`.

        It is the sum of squared scores, less what each bird adds alone.
        """
        directions = self._beyond_model(self._scaled(departure))
        if not directions.size:
            return np.nan
        covariance, powers = directions.T @ directions, np.square(directions)
        alone = np.sum((self._found / self._due) @ powers)
        statistic = np.sum((self._left @ directions) ** 2) - alone
        powers *= directions
        third = 8 * np.sum((covariance @ covariance) * covariance)
        third += 4 * np.sum((self._due**-0.5 @ powers) ** 2)
        return _skewed_tail(statistic, 2 * np.sum(covariance**2), third)

    def dispersion(self) -> tuple[float, float]:
        """The factor in the variance of the counts, and the p-value of its being above 1."""
        cells = len(self._means)
        due, found, left = self._due[:cells], self._found[:cells], self._left[:cells]
        free = 1 - np.sum(self._basis[:cells] ** 2, axis=1)
        free = np.maximum(free - self._shares if self._fixed_totals else free, 0)
        # A cell that expects few birds counts for little, or one odd bird would decide.
        weight = due / (due + 1)
        if weight @ free < 0.5 or self._by_bird:
            return np.nan, np.nan
        excess = weight @ (left**2 - free * found / due)
        variance, third = 2 * weight**2 @ free, (weight**3 * (8 + 4 / due)) @ free
        return float(1 + excess / (weight @ free)), _skewed_tail(excess, variance, third)

    def _directions_of_model(
        self, expected_at: Callable[[Floats], Floats], space: Space, link: Link, values: Floats
    ) -> tuple[Floats, Floats]:
        """Those of its parameters, and of its standardised random effects."""
        centre, moves = inside(space, values), row_directions(space)
        parameters = moves.shape[1]
        if space.effects is not None:
            deviations = np.exp(np.minimum(values[space.effects.variance], _INSIDE) / 2)
            moves = np.hstack([moves, space.effects.loadings * deviations])
        if link == "cloglog":
            logit = np.clip(centre, -_INSIDE, _INSIDE)
            moves *= np.where(space.bounded, np.logaddexp(0, logit) / expit(logit), 1.0)[:, None]
        means = expected_at(np.vstack([centre, centre + _STEP * moves.T]))
        logs = np.log(np.maximum(means[:, self.unit, self.slot], 1e-300))
        slopes = (logs[1:] - logs[0]).T / _STEP
        return slopes[:, :parameters], slopes[:, parameters:]

    def _scaled(self, departure: Floats) -> Floats:
        scaled = departure.copy()
        if self._fixed_totals:
            scaled -= np.repeat(self._unit_means @ departure, self._sizes, axis=0)
        scaled *= self._roots[:, None]
        return np.pad(scaled, [(0, self._effects), (0, 0)]) if self._effects else scaled

    def _beyond_model(self, directions: Floats) -> Floats:
        """What is left of those directions of which anything is. They are overwritten."""
        along = self._basis.T @ directions
        directions -= self._basis @ along
        after = np.einsum("cd,cd->d", directions, directions)
        kept = after > _LEFT * (after + np.sum(along**2, axis=0)) + self._rounding
        return directions if kept.all() else directions.compress(kept, axis=1)

    def _project_out(self, directions: Floats) -> None:
        axes = _orthonormal(self._beyond_model(directions))
        self._basis = np.hstack([self._basis, axes])
        self._left = self._left - axes @ (self._left @ axes)


def _orthonormal(directions: Floats) -> Floats:
    products = directions.T @ directions
    lengths = np.sqrt(np.diag(products))
    squares, axes = np.linalg.eigh(products / np.outer(lengths, lengths))
    kept = squares > 1e-9
    return directions @ (axes[:, kept] / np.sqrt(squares[kept]) / lengths[:, None])


def _skewed_tail(statistic: float, variance: float, third: float) -> float:
    """The upper tail of the gamma distribution that has a mean of 0 and these cumulants."""
    scale = third / (2 * variance)
    shape = variance / scale**2
    return float(gammaincc(shape, max(shape + statistic / scale, 0.0)))


def _saddlepoint_root(score: float, by_bird: Floats, means: Floats) -> float:
    """The normal deviate that is as rare as this score, a weighted sum of Poisson counts."""
    tilt, longest = 0.0, 2 / np.abs(by_bird).max()
    for _ in range(50):
        tilted = means * np.exp(np.minimum(tilt * by_bird, 100))
        step = (score - (tilted - means) @ by_bird) / (tilted @ by_bird**2)
        tilt += float(np.clip(step, -longest, longest))
        if abs(step) < 1e-3:
            break
    exponents = np.minimum(tilt * by_bird, 100)
    return float(np.sqrt(max(2 * (tilt * score - means @ (np.expm1(exponents) - exponents)), 0)))
