"""The interval after a bird's ringing, where captures are spread over a long season.

A returning bird counts from its first capture in one season to its first in the next, which is a
year. A new bird counts from its ringing, which on average comes later in the season than those
first captures. So its first interval is short, and its survival would come out too high.
"""

import numpy as np
import pandas as pd

from jaxring.arrays import Column, Floats
from jaxring.records.events import Age, Events
from jaxring.records.linking import Links
from jaxring.records.mortality import passed_since
from jaxring.records.recaptures import Seasons
from jaxring.records.schedule import Window
from jaxring.records.years import Years

# A season is long if the bulk of its captures spans more of a year's mortality than four even
# months do. Constant-effort sites, from May to August, thus keep the usual whole intervals.
_LONG, _BULK = 0.35, (0.025, 0.975)
# An interval is left whole unless that changes survival by this share, and by so many errors.
_MATTERS, _ERRORS = 0.015, 3.0
_FEWEST_RETURNS = 100
_SURVIVAL_WITHIN = (0.05, 0.95)


class FirstIntervals:
    """Takes every part with `add`, and then judges.

    Attributes:
        exposure: By species and age class, the length of the first interval in years.
        boundary: By species with any that is not 1, the day of the season on which intervals end.
    """

    def __init__(self, seasons: Seasons, species: int) -> None:
        self._seasons = seasons
        self._cohorts: list[pd.DataFrame] = []
        self.exposure, self.boundary = np.ones((species, 2)), np.full(species, -1)

    def add(self, events: Events, links: Links) -> None:
        """Take in one part's birds, and which were caught in the next two seasons."""
        _, ringing, later = self._seasons.returns(events, links)
        birds = np.flatnonzero(links.is_ringing & (links.reason == 0))
        first, second = (np.isin(birds, ringing[later == seasons]) for seasons in (1, 2))
        cohorts = pd.DataFrame(
            {
                "species": events["species"][birds],
                "age": events["age"][birds],
                "season": self._seasons.schedule.of(events["cohort_day"][birds]),
                "ringed": np.maximum(events["birds"][birds], 1),
                "first": first,
                "second": second,
                "both": first & second,
            }
        )
        self._cohorts.append(cohorts.groupby(["species", "age", "season"], as_index=False).sum())

    def settle(self, years: Years) -> None:
        """Work out the exposures."""
        window, cohorts = self._seasons.schedule, pd.concat(self._cohorts)
        if not isinstance(window, Window):
            return
        last = self._seasons.searched.max(initial=0) - self._seasons.renamed
        for species, own in cohorts[cohorts["season"] <= last - 2].groupby("species"):
            passed = passed_since(window.opens, years.hazard[species])
            returned = self._seasons.returned[species]
            if returned.sum() < _FEWEST_RETURNS:
                continue
            caught = returned + years.seasons[species].sum(axis=0)
            bulk = np.quantile(passed, _BULK, weights=caught, method="inverted_cdf")
            if np.ptp(bulk) <= _LONG:
                continue
            of_adults, of_first_year = _rough_hazards(own)
            at_return, return_error = _effective(passed, returned, of_adults)
            for age, hazard in of_first_year.items():
                at_ringing, error = _effective(passed, years.seasons[species, age], of_adults)
                # Around a bird's first anniversary, its risk is about an adult's.
                spared = of_adults * (at_ringing - at_return)
                if abs(spared) > max(_MATTERS, _ERRORS * of_adults * np.hypot(error, return_error)):
                    self.exposure[species, age] = np.clip(1 - spared / hazard, 0.5, 1.5).round(2)
                    self.boundary[species] = np.argmin(
                        np.abs(np.roll(passed, -window.opens) - at_return)
                    )


def _effective(passed: Floats, birds: Column, hazard: float) -> tuple[float, float]:
    """The point of the season from which these birds have their mean survival, and its error."""
    mean = np.average(passed, weights=birds)
    error = np.sqrt(np.average((passed - mean) ** 2, weights=birds) / birds.sum())
    return float(np.log(np.average(np.exp(hazard * passed), weights=birds)) / hazard), float(error)


def _rough_hazards(cohorts: pd.DataFrame) -> tuple[float, dict[int, float]]:
    """Minus the log of survival in a bird's second interval and, by age class, in its first."""
    totals = cohorts[["first", "second", "both"]].sum() + 1
    of_adults = -np.log(np.clip(totals["second"] / totals["first"], *_SURVIVAL_WITHIN))
    recapture, of_first_year = totals["both"] / totals["second"], {}
    for age, own in cohorts.groupby("age"):
        survival = own["first"].sum() / own["ringed"].sum() / recapture
        hazard = -np.log(np.clip(survival, *_SURVIVAL_WITHIN))
        of_first_year[int(age)] = float(hazard if age == Age.YOUNG else of_adults)
    return float(of_adults), of_first_year
