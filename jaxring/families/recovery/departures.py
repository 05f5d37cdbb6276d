"""The ways in which a model of dead recoveries is commonly too simple, as `scores` takes them."""

import copy
from collections.abc import Sequence

import numpy as np

from jaxring.arrays import Floats
from jaxring.checks.expectations import inside
from jaxring.checks.scores import Residuals
from jaxring.data.table import ADULT
from jaxring.engine.padding import stack
from jaxring.families.cohorts.bound import BoundCohorts
from jaxring.families.cohorts.gaps import by_year_of

# No more age classes than this are ever added, as older birds are too few.
MOST_NEW_CLASSES = 12


class Departures:
    """Each is (strata, directions, cells), for the cells of these residuals.

    Attributes:
        last_class: By stratum, the age at which its last class of survival begins.
    """

    def __init__(
        self, models: Sequence[BoundCohorts], values: Sequence[Floats], residuals: Residuals
    ) -> None:
        self.years = years = models[0].grid.shape[1]
        self._residuals, self._has_f = residuals, "f" in models[0].design.space.index
        self.last_class = np.array([_last_class(bound) for bound in models])
        # Birds never seen again have a year of their own, after the last.
        recoveries = years * len(models[0].cohorts.kinds)
        self._unit = residuals.unit
        self._year = np.where(residuals.slot < recoveries, residuals.slot % years, years)
        self._found = np.flatnonzero(self._year < years)
        self._never = np.flatnonzero(self._year == years)

        # These have the axes (stratum, direction, cohort, year), with one direction.
        never = residuals.expected[..., recoveries:].sum(axis=2, keepdims=True)
        self._odds = (by_year_of(models[0], residuals.expected) / np.maximum(never, 1e-9))[:, None]
        survival, first, ring_age = stack(list(map(_of_cohorts, models, values)))
        since = np.arange(years) - first[:, None, :, None]
        ring_age, self._ringed = ring_age[:, None, :, None], since >= 0
        self._age = np.where((ring_age < ADULT) & self._ringed, ring_age + since, -1)
        self._lives = self._ringed * (1 - survival[:, None])

    def only(self, stratum: int) -> "Departures":
        """Those of one stratum."""
        other: Departures = copy.copy(self)
        one = slice(stratum, stratum + 1)
        other._residuals, other.last_class = self._residuals.only(stratum), self.last_class[one]
        other._odds, other._ringed = self._odds[one], self._ringed[one]
        other._age, other._lives = self._age[one], self._lives[one]
        return other

    def levels(self) -> Floats:
        """Of survival and of reporting. A model lacks them only if the user has fixed them."""
        everywhere = np.ones(self._age.shape)
        both = [self._of_survival(everywhere), self._of_reporting(everywhere)]
        return np.concatenate(both, axis=1)

    def survival_trend(self) -> Floats:
        """One direction."""
        return self._of_survival(self._trend(), keeping_f=self._has_f)

    def reporting_trend(self) -> Floats:
        """One direction."""
        return self._of_reporting(self._trend())

    def reporting_of_young(self) -> Floats:
        """One direction."""
        return self._of_reporting(1.0 * (self._age == 0))

    def new_age_classes(self, count: int = 1) -> Floats:
        """A direction for each of the first ages of the last class."""
        ages = self.last_class[:, None] + np.arange(count)
        return self._of_survival(1.0 * (self._age == ages[..., None, None]))

    def ageing(self) -> Floats:
        """One direction: a steady change with age within the last class."""
        years = self._age - self.last_class[:, None, None, None]
        return self._of_survival(1.0 * np.clip(years, 0, MOST_NEW_CLASSES))

    def survival_by_year(self, stratum: int) -> Floats:
        """(cells, years) for one stratum, as `test_spread` takes them."""
        lives, odds = self._lives[stratum, 0], self._odds[stratum, 0]
        dies = (self._ringed[stratum, 0] - lives) * (not self._has_f)
        later = odds[:, ::-1].cumsum(axis=1)[:, ::-1] - odds
        by_cell = lives.take(self._unit, axis=0)
        by_cell *= np.tri(self.years + 1, self.years, -1).take(self._year, axis=0)
        unit, year = self._unit[self._found], self._year[self._found]
        by_cell[self._found, year] = -dies[unit, year]
        by_cell[self._never] = (dies * odds - lives * later)[self._unit[self._never]]
        return self._centred(by_cell, stratum)

    def reporting_by_year(self, stratum: int) -> Floats:
        """The same for reporting."""
        by_cell = np.eye(self.years + 1, self.years).take(self._year, axis=0)
        by_cell[self._never] = -self._odds[stratum, 0, self._unit[self._never]]
        return self._centred(by_cell, stratum)

    def _centred(self, by_cell: Floats, stratum: int) -> Floats:
        """Where birds are never found, they have taken up the change in their cohort's total."""
        used = self._residuals.used[stratum]
        with_never = np.zeros(self._odds.shape[2], dtype=bool)
        with_never[self._unit[self._never]] = used[self._never]
        if np.all(with_never[self._unit] | ~used):
            return by_cell
        return self._residuals.only(stratum).centred(by_cell.T[None])[0].T

    def _trend(self) -> Floats:
        return np.broadcast_to(np.arange(self.years) - self.years / 2, self._age.shape)

    def _of_survival(self, change: Floats, keeping_f: bool = False) -> Floats:
        """From changes in its logit. More deaths give more reports, unless f is kept."""
        lived = change * self._lives
        return self._of_reporting(lived.cumsum(axis=-1) - (lived if keeping_f else change))

    def _of_reporting(self, change: Floats) -> Floats:
        """From changes in the log of the chance of recovery, by cohort and year."""
        never = -np.vecdot(self._odds, change)[..., None]
        by_slot = np.concatenate([change, never], axis=-1).reshape(*change.shape[:2], -1)
        return by_slot.take(self._unit * (self.years + 1) + self._year, axis=-1)


def _of_cohorts(bound: BoundCohorts, values: Floats) -> tuple[Floats, Floats, Floats]:
    """Each one's survival in every year, its year of ringing from the first, and its age then."""
    survival = bound.survival_along(inside(bound.design.space, values))
    return survival, bound.cohorts.ring_year - bound.grid.first_year, bound.cohorts.ring_age


def _last_class(bound: BoundCohorts) -> int:
    used = set(bound.design.shown["S"].used) if "S" in bound.design.shown else set()
    oldest = bound.grid.shape[0] - 1
    return oldest if used & {"age", "adult"} else min(int("young" in used), oldest)
