"""Climbs to the peak of a marginal likelihood, and finds its information and profile limits."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxring.arrays import Floats
from jaxring.engine.loop import Status
from jaxring.engine.space import UNIT
from jaxring.hierarchy.laplace import Marginal, Mode, Slopes

_MOST_STEPS, _MOST_HALVINGS, _MOST_TARGETS = 300, 12, 15
# While a step gains more than this, the information is guessed afresh. Then the scores correct it.
_FAR = 1.0
# In `units`. With less information than this, an error is over 30 on the scale of the link.
_FLAT = 1e-3
# The step of the differences that give the information, and the most coordinates that get one.
_STEP, _MOST_DIFFERENCES = 1e-4, 40
# On the scale of the link: a long step, and the highest limit of a standard deviation.
_LONG, _WIDEST = 2.0, 10.0
# A free coordinate beyond this is a probability within 0.003 of a boundary.
_NEAR_BOUNDARY = 0.9


class Place(NamedTuple):
    """A point, and all that is known there. The `height` and `score` are those that are climbed."""

    point: Floats
    height: float
    score: Floats
    mode: Mode
    slopes: Slopes


@dataclass(frozen=True)
class Climb:
    """How a marginal likelihood is climbed.

    Attributes:
        tolerance: A climb ends when a Newton step promises less than this.
        weight: The likelihood is multiplied by each standard deviation to this power. Alone it
            finds too little variation, and often none; with a weight never (Chung et al. 2013).
        usual: By spread, the scale of a half-normal curve that then weights it too. It is how far
            the effects move a value, and keeps one that the data leave open from growing.
        held: A combination of the coordinates that must stay as it is.
        watch: Called after each step with the place, and the gain that the step promised.
    """

    marginal: Marginal
    tolerance: float = 1e-9
    weight: Floats | float = 0.0
    usual: Floats | float = 1.0
    held: Floats | None = None
    watch: Callable[[Place, float], None] | None = None

    def peak(self, start: Floats, near: Mode | None = None) -> tuple[Place | None, Status]:
        """Newton's method, with an information that is guessed and then corrected (BFGS)."""
        place = self.place_at(start, near, np.inf)
        if place is None:
            return None, Status.NOT_FINITE
        information, is_guess = self._usable(place), True
        for _ in range(_MOST_STEPS):
            step = self._step(information, place.score)
            promise = float(place.score @ step) / 2
            if promise < self.tolerance:
                return self._folded(place), Status.CONVERGED
            higher = self._higher(place, step, promise)
            if higher is None and is_guess:
                # Rounding can hide the last of the gain.
                return self._folded(place), Status.CONVERGED if promise < 1e-6 else Status.STALLED
            is_guess = higher is None or higher.height - place.height > _FAR
            if higher is not None and not is_guess:
                information = _corrected(information, place, higher)
            place = higher or place
            if is_guess:
                information = self._usable(place)
            if self.watch:
                self.watch(place, promise)
        return self._folded(place), Status.ITERATION_LIMIT

    def place_at(self, point: Floats, near: Mode | None, promise: float = 0.0) -> Place | None:
        """Where much is still to be gained, the mode need not be found so exactly."""
        mode = self._mode_at(point, near, promise)
        return None if mode is None else self._place(point, mode)

    def _mode_at(self, point: Floats, near: Mode | None, promise: float) -> Mode | None:
        tolerance = np.clip(1e-3 * max(promise, self.tolerance), 1e-9, 1e-3)
        return self.marginal.at(point, near, tolerance)

    def _place(self, point: Floats, mode: Mode) -> Place:
        slopes, (weight, by_spread) = self.marginal.slopes(point, mode), self._weight(mode)
        score, count = slopes.score.copy(), len(by_spread)
        score[:count] += by_spread * self.marginal.stretch(point)[:count]
        return Place(point, mode.loglik + weight, score, mode, slopes)

    def _weight(self, mode: Mode) -> tuple[float, Floats]:
        """The log of the weight, and its slope by each spread.

        A correlation c has the weight sqrt(1 - c^2), as in Chung et al. (2015).
        """
        halves = mode.spreads / 2
        if not np.any(self.weight):
            return 0.0, np.zeros(len(halves))
        is_correlation = self.marginal.design.correlations[: len(halves)]
        squares = self._squares(mode.spreads)
        logs = np.where(is_correlation, -np.log(np.cosh(halves)), halves)
        slopes = np.where(is_correlation, -np.tanh(halves), 1.0)
        return float(np.sum(self.weight * logs - squares / 2)), (self.weight * slopes - squares) / 2

    def _squares(self, spreads: Floats) -> Floats:
        """Each variance over its usual size; 0 for a correlation."""
        squares = np.exp(spreads) * (self._sizes / self.usual) ** 2
        return np.where(self.marginal.design.correlations[: len(spreads)], 0.0, squares)

    def _higher(self, place: Place, step: Floats, promise: float) -> Place | None:
        """As much of a step as is safe, and does not lead down."""
        length = min(1.0, 1 / np.abs(step * self.units(place.point)).max())
        for _ in range(_MOST_HALVINGS):
            point = place.point + length * step
            mode = self._mode_at(point, place.mode, promise)
            rounding = 1e-8 + 1e-13 * abs(place.height)
            if mode and mode.loglik + self._weight(mode)[0] > place.height - rounding:
                return self._place(point, mode)
            length /= 3
        return None

    def _step(self, information: Floats, score: Floats) -> Floats:
        step = np.linalg.solve(information, score)
        if self.held is not None:
            along = np.linalg.solve(information, self.held)
            step -= along * (self.held @ step) / (self.held @ along)
        return np.asarray(step, dtype=float)

    def _folded(self, place: Place) -> Place:
        """The same place, with its free coordinates between -1 and 1."""
        point = place.point
        crossed = (np.arange(len(point)) < self.marginal.n_free) & (np.abs(point) > 1)
        if not crossed.any():
            return place
        return self._place(np.where(crossed, 1 / np.where(crossed, point, 1), point), place.mode)

    @cached_property
    def _sizes(self) -> Floats:
        return self.marginal.design.effects.sizes

    def units(self, point: Floats) -> Floats:
        """By coordinate, about how far a unit of it moves any row on the scale of the link."""
        marginal, count = self.marginal, self.marginal.n_spreads
        units = abs(marginal.directions).max(axis=0).toarray().ravel()
        units[: marginal.n_free] = UNIT
        of_deviations = UNIT * self._sizes / np.maximum((1 - point[:count]) ** 2, 1e-12)
        units[:count] = np.where(marginal.design.correlations[:count], UNIT, of_deviations)
        return np.asarray(units)

    def guess(self, place: Place) -> Floats:
        """The information, as well as it can be had without any further mode."""
        marginal, point = self.marginal, place.point
        information = marginal.rough_information(point, place.mode)
        # A free coordinate folds back at a boundary, which turns a slope there into a curvature.
        free, added = point[: marginal.n_free], np.zeros(len(point))
        bending = 2 * free / np.maximum(np.abs(1 - free**2), 1e-12)
        added[: marginal.n_free] = np.abs(place.score[: marginal.n_free] * bending)
        if np.any(self.weight):
            count, squares = marginal.n_spreads, self._squares(place.mode.spreads)
            added[:count] += (self.weight + squares) * marginal.stretch(point)[:count] ** 2 / 2
        return information + np.diag(added)

    def _usable(self, place: Place) -> Floats:
        """The guess, made to curve down in every direction."""
        units = self.units(place.point)
        sizes, axes = np.linalg.eigh(self.guess(place) / units / units[:, None])
        axes *= units[:, None]
        return np.asarray((axes * np.maximum(np.abs(sizes), _FLAT / 10)) @ axes.T)

    def information(self, place: Place) -> Floats:
        """The information at a peak, from differences of the exact score. Ridges get none at all.

        With many coefficients, only the spreads and values near a boundary get a difference. The
        determinant's curvature, which the guess lacks, matters little to the others.
        """
        point, units = place.point, self.units(place.point)
        information = self.guess(place) / units / units[:, None]
        if len(point) <= _MOST_DIFFERENCES:
            axes = np.linalg.eigh(information)[1]
        else:
            number = np.arange(len(point))
            is_near = (number < self.marginal.n_free) & (np.abs(point) > _NEAR_BOUNDARY)
            axes = np.eye(len(point))[:, is_near | (number < self.marginal.n_spreads)]
        errors = np.zeros(axes.shape)
        for column, axis in enumerate(axes.T):
            if nearby := self.place_at(point + _STEP * axis / units, place.mode):
                errors[:, column] = (
                    place.score - nearby.score
                ) / units / _STEP - information @ axis
        both = axes.T @ errors
        information += errors @ axes.T + axes @ errors.T - axes @ (both + both.T) @ axes.T / 2
        sizes, axes = np.linalg.eigh(information)
        axes *= units[:, None]
        return np.asarray((axes * np.where(sizes > _FLAT, sizes, 0.0)) @ axes.T)

    def root(self, place: Place) -> Floats:
        """Times its own transpose, a guess at the covariance of the coordinates."""
        return np.linalg.inv(np.linalg.cholesky(self._usable(place))).T

    def limit(self, peak: Place, row: int, side: float, drop: float) -> tuple[float, Place]:
        """A row's profile limit on the scale of its link, and the last place of the search.

        The limit is infinite if the likelihood never drops so far, and NaN if it was not found.
        """
        held = side * self.marginal.directions[[row]].toarray()[0]
        root = self.root(peak)
        along = root @ (held @ root)
        error = np.sqrt(held @ along)
        climb, wanted = replace(self, tolerance=1e-5, held=held), np.sqrt(2 * drop)
        furthest = self._room(peak.point, row, side)
        # Each is a distance from the estimate, and the root of the rise in deviance there.
        inside, outside = (0.0, 0.0), None
        distance, last = min(wanted * error, furthest, 1.0), peak
        for _ in range(_MOST_TARGETS):
            shift = along * (distance - held @ (last.point - peak.point)) / error**2
            if np.abs(shift * self.units(last.point)).max() > _LONG:
                shift = held * (held @ shift) / (held @ held)
            place, status = climb.peak(last.point + shift, last.mode)
            if place is None or status != Status.CONVERGED:
                distance = (inside[0] + distance) / 2
                continue
            if place.height > peak.height + 1e-3:
                return np.nan, place
            last, reached = place, np.sqrt(2 * max(peak.height - place.height, 1e-12))
            if abs(reached - wanted) < 2e-3:
                return float(self.marginal.rows_at(place.point)[row]), place
            if reached < wanted and distance >= furthest:
                return side * np.inf, place
            if reached < wanted:
                inside = (distance, reached)
            else:
                outside = (distance, reached)
            if outside is None:
                distance = min(distance * min(wanted / reached, 3.0), furthest)
            else:
                share = (wanted - inside[1]) / (outside[1] - inside[1])
                distance = inside[0] + (outside[0] - inside[0]) * np.clip(share, 0.02, 0.98)
        return np.nan, last

    def _room(self, point: Floats, row: int, side: float) -> float:
        """How far a row's position can go before it is as good as infinite."""
        marginal = self.marginal
        if row >= marginal.n_free:
            return 25.0
        end = side
        if side > 0 and row < marginal.n_spreads and not marginal.design.correlations[row]:
            end = np.tanh(2 * np.log(_WIDEST / self._sizes[row]) / UNIT)
        return float(max(side * (end - point[row]), 0.0))


def _corrected(information: Floats, old: Place, new: Place) -> Floats:
    """The information that would have foretold the change in the score."""
    step, fall = new.point - old.point, old.score - new.score
    foretold = information @ step
    if step @ fall < 0.1 * step @ foretold:
        # The likelihood hardly curves down along this step, so the next may be ten times as long.
        fall = 0.1 * foretold
    removed = np.outer(foretold, foretold) / (step @ foretold)
    return np.asarray(information - removed + np.outer(fall, fall) / (step @ fall))
