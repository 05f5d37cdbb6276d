"""When in the year each species' birds die, as far as their recoveries show it."""

import numpy as np
from scipy.special import chdtrc

from jaxring.arrays import Column, Floats
from jaxring.records.dates import MONTH_LENGTHS, MONTH_STARTS, SHARP, YEAR
from jaxring.records.events import Age, Events
from jaxring.records.linking import Links

# Deaths count as spread evenly over the year, unless the months differ at this level.
_BEYOND_DOUBT = 1e-4


class Mortality:
    """Takes every part with `add`. Each month's deaths are set against the days lived in it.

    The first year of a young bird is left out, as its risk follows its age more than the season.
    """

    def __init__(self, species: int) -> None:
        # By species and day of the year, the recovered birds that came to be at risk, and died.
        self._entered, self._died = np.zeros((2, species, YEAR))
        self._new_years = np.zeros(species)

    def add(self, events: Events, links: Links) -> None:
        """Take in one part's deaths."""
        counted = (links.reason[links.later] == 0) & (links.reason[links.ringing] == 0)
        deaths, ringings = links.later[counted], links.ringing[counted]
        entered = events["day"][ringings] + YEAR * (events["age"][ringings] == Age.YOUNG)
        died = events["day"][deaths]
        used = (died >= entered) & (events["after"][deaths] <= SHARP)
        species, entered, died = events["species"][ringings][used], entered[used], died[used]
        np.add.at(self._entered, (species, entered % YEAR), 1)
        np.add.at(self._died, (species, died % YEAR), 1)
        np.add.at(self._new_years, species, died // YEAR - entered // YEAR)

    def hazard(self) -> Floats:
        """By species and day of the year, that day's share of a year's mortality."""
        alive = np.cumsum(self._entered - self._died, axis=1) + self._died
        alive += self._new_years[:, None]
        deaths, lived = (
            np.add.reduceat(days, MONTH_STARTS, axis=1) for days in (self._died, alive)
        )
        rate = (deaths.sum(axis=1, keepdims=True) + 1) / (lived.sum(axis=1, keepdims=True) + 1)
        chi_square = np.sum((deaths - rate * lived) ** 2 / (rate * lived + 1), axis=1)
        has_season = chdtrc(len(MONTH_STARTS) - 1, chi_square) < _BEYOND_DOUBT
        by_month = np.where(has_season[:, None], (deaths + 1) / (rate * lived + 1), 1.0)
        by_day = np.repeat(by_month, MONTH_LENGTHS, axis=1)
        return np.asarray(by_day / by_day.sum(axis=1, keepdims=True))


def passed_since(start: int, by_day: Floats) -> Floats:
    """For each day of the year, the sum of some daily amounts since the last `start`."""
    totals = np.cumsum(by_day) - by_day
    since: Floats = totals - totals[start]
    since[:start] += by_day.sum()
    return since


def distance_from(start: int, hazard: Floats, by_day: Floats) -> Floats:
    """For each day of the year, the same sum to whichever start is nearer in mortality."""
    since = passed_since(start, by_day)
    return np.where(passed_since(start, hazard) > 0.5, by_day.sum() - since, since)


def quiet_start(hazard: Floats, ringed: Column) -> int:
    """The first of a month that is clear of the season of deaths, and near to most ringings."""
    by_month = hazard[MONTH_STARTS]
    around = np.mean([np.roll(by_month, months) for months in (-1, 0, 1, 2)], axis=0)
    months = np.flatnonzero(around <= max(around.min(), 1 / YEAR) * (1 + 1e-9))
    # If it can be, a season of deaths belongs to the year in which it falls.
    earlier = months[months <= np.argmax(by_month)]
    has_season = np.ptp(by_month) > 1e-12
    starts = MONTH_STARTS[earlier if has_season and len(earlier) else months]
    return int(min(starts, key=lambda start: ringed @ distance_from(start, hazard, hazard)))
