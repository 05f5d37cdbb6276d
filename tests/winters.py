"""Birds in continuous time, whose deaths are crowded into winters of differing hardness."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit

FIRST, YEARS = 1990, 16
# An adult's survival over a usual winter, the slope of its logit on frost, and that of the young.
SURVIVAL, SLOPE, OF_YOUNG = 0.7, -0.6, 0.4
_OUTSIDE_WINTER = -np.log(0.92)
_MONTHS = np.arange(12 * (YEARS + 4) + 1)


class World(NamedTuple):
    """Times are months from the January of the first year. Winter n falls in the year FIRST + n.

    Attributes:
        winter: The month in which the two deadly ones begin.
        season: The first month of catching, and how many months that goes on.
    """

    winter: int
    season: tuple[float, float]
    frost: np.ndarray

    @classmethod
    def at_random(cls, rng, winter, longest_season):
        season = rng.uniform(0, 12), rng.uniform(1, longest_season)
        return cls(winter, season, rng.permutation(np.linspace(-1.7, 1.7, YEARS + 4)))

    def deaths(self, rng, ringed, survival=SURVIVAL):
        """When birds die that are alive at these times."""
        yearly = -np.log(expit(logit(survival) + SLOPE * self.frost)) - _OUTSIDE_WINTER
        is_winter = np.isin(_MONTHS[:-1] % 12, (self.winter, self.winter + 1))
        risk = np.r_[
            0, np.cumsum(_OUTSIDE_WINTER / 12 + is_winter * yearly[_MONTHS[:-1] // 12] / 2)
        ]
        luck = np.interp(ringed, _MONTHS, risk) + rng.exponential(size=len(ringed))
        return np.interp(luck, risk, _MONTHS, right=np.inf)

    def in_season(self, rng, years):
        return 12 * years + self.season[0] + rng.uniform(0, self.season[1], len(years))

    def weather(self, year_start):
        """The table that a user makes, on being told on which day year t starts."""
        is_next = int(year_start[:2]) - 1 + int(year_start[3:]) / 31 > self.winter + 1
        frost = np.r_[0, self.frost]
        return pd.DataFrame({"year": FIRST - 1 - is_next + np.arange(len(frost)), "frost": frost})


def rows(birds, months, condition, **labels):
    whole, part = np.divmod(months, 1)
    first = np.datetime64(f"{FIRST}-01") + whole.astype(int)
    length = (first + 1).astype("datetime64[D]") - first.astype("datetime64[D]")
    date = first.astype("datetime64[D]") + (part * length.astype(int)).astype(int)
    return pd.DataFrame({"ring": birds + 1, "date": date, "condition": condition, **labels})


def recoveries(world, rng, adults=4000, young=2000):
    """Adults are ringed in the season, and the young in their first summer."""
    of_adults = world.in_season(rng, np.repeat(np.arange(YEARS), adults))
    summers = 12 * np.repeat(np.arange(YEARS), young) + (world.winter + 5) % 12
    of_young = summers + rng.uniform(0, 2, len(summers))
    in_first_year = world.deaths(rng, of_young, OF_YOUNG)
    later = np.where(in_first_year < of_young + 12, in_first_year, world.deaths(rng, of_young + 12))
    ringed, died = np.r_[of_adults, of_young], np.r_[world.deaths(rng, of_adults), later]
    age = np.where(np.arange(len(ringed)) < len(of_adults), "adult", "young")
    end = 12 * (YEARS + 1) + rng.uniform(0, 12)
    found = np.flatnonzero((died < end) & (rng.random(len(died)) < 0.4))
    ringings = rows(np.arange(len(ringed)), ringed, "alive", age=age)
    return pd.concat([ringings, rows(found, died[found], "dead")])


def captures(world, rng, sites=30, a_year=250):
    """Sites open and close. One that is open catches its birds at random times in the season."""
    opens = rng.integers(-5, YEARS - 3, sites)
    year = np.arange(YEARS)
    is_open = (year >= opens[:, None]) & (year < (opens + rng.integers(6, 14, sites))[:, None])
    is_open[0] = True
    site, marked = np.repeat(np.argwhere(is_open), a_year, axis=0).T
    ringed = world.in_season(rng, marked)
    died = world.deaths(rng, ringed)
    bird, year = np.nonzero(is_open[site] & (year > marked[:, None]))
    bird, year = np.repeat([bird, year], rng.poisson(0.7, len(bird)), axis=1)
    caught = world.in_season(rng, year)
    bird, caught = bird[caught < died[bird]], caught[caught < died[bird]]
    end = 12 * (YEARS - 1) + sum(world.season) + 1
    found = np.flatnonzero((died < end) & (rng.random(len(died)) < 0.1))
    return pd.concat(
        [
            rows(np.arange(len(site)), ringed, "alive", age="adult", site=site + 1),
            rows(bird, caught, "alive", site=site[bird] + 1),
            rows(found, died[found], "dead"),
        ]
    )
