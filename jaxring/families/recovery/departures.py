"""The ways in which a model of dead recoveries is commonly too simple, as `scores` takes them."""

import numpy as np

from jaxring.arrays import Floats
from jaxring.checks.scores import Residuals, inside
from jaxring.data.table import ADULT
from jaxring.families.cohorts.bound import BoundCohorts

# No more age classes than this are ever added, as older birds are too few.
MOST_NEW_CLASSES = 12


class Departures:
    """Each is (cells, directions), for the cells of these residuals."""

    def __init__(self, bound: BoundCohorts, values: Floats, residuals: Residuals) -> None:
        cohorts, grid = bound.cohorts, bound.grid
        path, ringed = bound.paths
        self._years = years = grid.shape[1]
        self._unit, self._ringed = residuals.unit, ringed
        self._survival = bound.survival_along(inside(bound.design.space, values))
        self._has_f = "f" in bound.design.space.index
        # Birds never seen again have a year of their own, after the last.
        recoveries = years * len(cohorts.kinds)
        self._year = np.where(residuals.slot < recoveries, residuals.slot % years, years)
        self._found = np.flatnonzero(self._year < years)
        self._never = np.flatnonzero(self._year == years)
        by_year = residuals.expected[:, :recoveries].reshape(len(path), -1, years).sum(axis=1)
        never = residuals.expected[:, recoveries:].sum(axis=1, keepdims=True)
        self._odds = by_year / np.maximum(never, 1e-9)

        since = np.arange(years) + grid.first_year - cohorts.ring_year[:, None]
        known = (cohorts.ring_age < ADULT)[:, None] & ringed
        self._age = np.where(known, cohorts.ring_age[:, None] + since, -1)
        used = set(bound.design.shown["S"].used) if "S" in bound.design.shown else set()
        self.last_class = grid.shape[0] - 1 if used & {"age", "adult"} else int("young" in used)
        self.last_class = min(self.last_class, grid.shape[0] - 1)

    def levels(self) -> Floats:
        """Of survival and of reporting. A model lacks them only if the user has fixed them."""
        everywhere = np.ones((*self._age.shape, 1))
        return np.hstack([self._of_survival(everywhere), self._of_reporting(everywhere)])

    def survival_by_year(self) -> Floats:
        """A direction for each year."""
        years = np.arange(self._years)
        lives, dies = self._ringed * (1 - self._survival), self._ringed * self._survival
        if self._has_f:
            dies = np.zeros_like(dies)
        later = np.cumsum(self._odds[:, ::-1], axis=1)[:, ::-1] - self._odds
        departure = lives[self._unit]
        departure *= years < self._year[:, None]
        unit, year = self._unit[self._found], self._year[self._found]
        departure[self._found, year] = -dies[unit, year]
        departure[self._never] = (dies * self._odds - lives * later)[self._unit[self._never]]
        return departure

    def reporting_by_year(self) -> Floats:
        """A direction for each year."""
        departure = np.zeros((len(self._year), self._years))
        departure[self._found, self._year[self._found]] = 1.0
        departure[self._never] = -self._odds[self._unit[self._never]]
        return departure

    def trend_in(self, by_year: Floats) -> Floats:
        """One direction, from those of each year."""
        return by_year @ (np.arange(self._years) - self._years / 2)[:, None]

    def reporting_of_young(self) -> Floats:
        """One direction."""
        return self._of_reporting(1.0 * (self._age == 0)[..., None])

    def new_age_classes(self, count: int) -> Floats:
        """A direction for each of the first ages of the last class."""
        ages = self.last_class + np.arange(count)
        return self._of_survival(1.0 * (self._age[..., None] == ages))

    def ageing(self) -> Floats:
        """One direction: a steady change with age within the last class."""
        years = np.clip(self._age - self.last_class, 0, MOST_NEW_CLASSES)
        return self._of_survival(1.0 * years[..., None])

    def _of_survival(self, change: Floats) -> Floats:
        """From (cohorts, years, directions) changes in its logit. More deaths give more reports."""
        change = change * self._ringed[..., None]
        lived = change * (1 - self._survival[..., None])
        return self._of_reporting(np.cumsum(lived, axis=1) - change)

    def _of_reporting(self, change: Floats) -> Floats:
        """From such changes in the log of the chance of recovery."""
        never = -np.einsum("cy,cyd->cd", self._odds, change)[:, None]
        return np.concatenate([change, never], axis=1)[self._unit, self._year]
