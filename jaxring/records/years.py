"""The survival years: in which a bird was ringed, and in which it died.

Counted from each bird's own ringing, its years are whole, and survival has the right level. But if
birds are ringed during the season of deaths, or all the year round, that splits each winter between
two years. Such a species gets *shared* years, which start on one day for all its birds. An adult
then lives only a part of the year of its ringing: its *exposure*. A young bird keeps the twelve
months after its ringing as its first year, and has the exposure in its second.
"""

import numpy as np
import pandas as pd

from jaxring.arrays import Column, Floats
from jaxring.errors import listed
from jaxring.records import dates
from jaxring.records.dates import YEAR
from jaxring.records.events import Age, Events, Vocabulary
from jaxring.records.linking import Links
from jaxring.records.mortality import Mortality, distance_from, passed_since, quiet_start
from jaxring.records.options import Options

_WIDEST_SEASON = 120
# A season with its mean in January is a winter's, if this share is ringed in the days before.
_DAYS_BEFORE, _SHARE_BEFORE = 60, 0.05
# Birds keep years of their own unless those would put, on average, so much of a year's mortality
# into another year; or so much of it from the season of deaths. Half a year of ringing gives 0.125.
_MOST_MISPLACED, _MOST_OF_SEASON = 0.15, 0.03
# An adult that is ringed with less than this left of a shared year counts for the next.
_LEAST_EXPOSURE = 0.15
_WEIGHT_OF_YOUNG = 3


class Years:
    """Takes every part with `add`. After `settle` it gives years.

    Attributes:
        start: By species, the day on which its year starts. Where each bird has years of its own,
            it is the mean of their starts, after which they are named.
        is_shared: By species.
        hazard: By species and day of the year, the share of a year's mortality.
        seasons: The birds ringed, by species, age class and day of the year.
        exposure: In that shape, the exposure of each.
        latest_ringing: By species; 0 for one without any.
    """

    def __init__(self, vocabulary: Vocabulary, options: Options) -> None:
        self._vocabulary, self._options = vocabulary, options
        species = len(vocabulary["species"].texts)
        # Those that are counted, and those that only a recovery quotes.
        self._ringed, self._quoted = np.zeros((2, species, 2, YEAR))
        self.latest_ringing = np.zeros(species, dtype=np.int32)
        self._mortality = Mortality(species)

    def add(self, events: Events, links: Links) -> None:
        """Take in one part's ringings and deaths."""
        kept = links.is_ringing & (links.reason == 0)
        species, day, birds = events["species"], events["cohort_day"], events["birds"]
        np.maximum.at(self.latest_ringing, species, day * kept)
        dated = kept & (events["after"] < _WIDEST_SEASON)
        cell = (species * np.int32(2) + events["age"] * kept) * np.int32(YEAR) + day % YEAR
        shape, size = self._ringed.shape, self._ringed.size
        self._ringed += np.bincount(cell, birds * dated, size).reshape(shape)
        self._quoted += np.bincount(cell[dated & (birds == 0)], minlength=size).reshape(shape)
        self._mortality.add(events, links)

    def settle(self, has_totals: bool) -> None:
        """Fix the starts. Totals from elsewhere have years of ringing that must be kept."""
        is_counted = self._ringed.any(axis=(1, 2), keepdims=True)
        self.seasons = np.where(is_counted, self._ringed, self._quoted)
        self.hazard, by_day = self._mortality.hazard(), self.seasons.sum(axis=1)
        self.start, self.is_shared = mean_date(by_day), np.zeros(len(by_day), dtype=bool)
        if self._options.year_start is not None:
            self.start[:] = self._options.year_start
        elif self._options.from_ringing:
            # A winter is named after the year in which it begins, in which its young hatched.
            in_autumn = by_day[:, -_DAYS_BEFORE:].sum(axis=1) > _SHARE_BEFORE * by_day.sum(axis=1)
            self.start[in_autumn & (self.start < dates.MONTH_STARTS[1])] = YEAR - 1
        # By species, age class and day of the year: the year of ringing, less the calendar's.
        self._ahead = np.zeros(self.seasons.shape, dtype=np.int8)
        self.exposure = np.ones(self.seasons.shape)
        for species in self.species:
            self._settle_one(species, has_totals)

    def _settle_one(self, species: int, has_totals: bool) -> None:
        options, start, day = self._options, int(self.start[species]), np.arange(YEAR)
        hazard, ringed = self.hazard[species], self.seasons[species].sum(axis=0)
        ahead = self._ahead[species]
        if options.year_start is not None:
            ahead[:] = -1 * (day < start)
            return
        ahead[:] = (day + YEAR // 2 - start) // YEAR
        if options.from_mean_date:
            return
        if has_totals:
            ahead[:] = np.minimum(ahead, 0)
        else:
            ahead[:] = 1 * (passed_since(start, hazard) > 0.5) - (day < start)
        if not options.may_share_years or not ringed.any():
            return

        start = quiet_start(hazard, ringed)
        misplaced = np.average(distance_from(start, hazard, hazard), weights=ringed)
        of_season = np.average(self.season_misplaced(species, start), weights=ringed)
        if misplaced <= _MOST_MISPLACED and of_season <= _MOST_OF_SEASON:
            return
        # The first year of the young has no exposure, so it matters most to start near them.
        start = quiet_start(hazard, ringed + _WEIGHT_OF_YOUNG * self.seasons[species, Age.YOUNG])
        self.start[species], self.is_shared[species] = start, True
        passed = passed_since(start, hazard)
        if not has_totals:
            ahead[Age.YOUNG] = 1 * (passed > 0.5) - (day < start)
            ahead[Age.ADULT] = 1 * (passed > 1 - _LEAST_EXPOSURE) - (day < start)
        self.exposure[species] = np.maximum(1 - passed + ahead + (day < start), 0.01)

    def season_misplaced(self, species: int, start: int) -> Floats:
        """By day of ringing, the season's mortality that a bird's own years would misplace."""
        hazard = self.hazard[species]
        return distance_from(start, hazard, np.maximum(hazard - np.median(hazard), 0))

    def varying_mortality(self, species: int) -> Floats:
        """By day, the share of what differs between years: any season of deaths, or else all."""
        hazard = self.hazard[species]
        excess = np.maximum(hazard - np.median(hazard), 0)
        return excess / excess.sum() if excess.sum() > 1e-9 else hazard

    @property
    def species(self) -> Column:
        """The numbers of the species that have ringings."""
        return np.flatnonzero(self.latest_ringing)

    def table(self) -> pd.DataFrame:
        """A row for each species, with the start of its year."""
        names = [self._vocabulary["species"].texts[number] for number in self.species]
        starts = [dates.month_day(day) for day in self.start[self.species]]
        table = pd.DataFrame({"species": names, "year_start": starts})
        if self.is_shared.any():
            table["years"] = np.where(self.is_shared[self.species], "shared", "own")
        return table

    def in_words(self) -> str:
        """Which months each year covers."""
        by_start: dict[str, list[str]] = {}
        for species in self.species:
            start = self.start[species]
            month, day = dates.month_name(start), int(dates.month_day(start)[3:])
            is_exact = self.is_shared[species] or not self._options.from_ringing
            when = f"{day} {month}" if is_exact else f"ringing, on average in {month}"
            by_start.setdefault(when, []).append(self._vocabulary["species"].texts[species])
        if len(by_start) == 1:
            return f"Year t is the twelve months from {next(iter(by_start))} of t."
        parts = [
            f"{when} of t for {listed(sorted(by_start[when]), 3)}" for when in sorted(by_start)
        ]
        if len(parts) > 4:
            return "Year t is the twelve months from a day in t, which years.csv gives by species."
        return f"Year t is the twelve months from {'; from '.join(parts)}."

    def ring_year(self, day: Column, species: Column, age: Column) -> Column:
        """The year for which a ringing counts."""
        calendar_year, day_of_year = np.divmod(day, YEAR)
        cell = (species * np.int32(2) + (age != Age.YOUNG)) * np.int32(YEAR) + day_of_year
        return np.asarray(calendar_year + self._ahead.take(cell))

    def year(self, day: Column, species: Column) -> Column:
        """The species' year that holds a day, named after the year in which it starts."""
        return np.asarray((day - self.start[species]) // YEAR)

    def recovery_year(self, ringings: Events, day: Column) -> Column:
        """The year in which each of these birds died, on this day."""
        species, is_young = ringings["species"], ringings["age"] == Age.YOUNG
        ring_year = self.ring_year(ringings["cohort_day"], species, ringings["age"])
        year, lived = self.year(day, species), (day - ringings["day"]) // YEAR
        if self._options.from_ringing:
            shared = np.where(is_young, np.maximum(year, ring_year + 1), year)
            is_own = ~self.is_shared[species] | (is_young & (lived < 1))
            year = np.where(is_own, ring_year + lived, shared)
        # A death before the year starts is in the bird's first year (Cavé 1977).
        return np.asarray(np.maximum(year, ring_year))


def mean_date(by_day: Column) -> Column:
    """The circular mean of counts by day of the year, along the last axis."""
    mean = by_day @ np.exp(2j * np.pi * np.arange(YEAR) / YEAR)
    return np.asarray(np.round(np.angle(mean) * YEAR / (2 * np.pi)).astype(np.int32) % YEAR)
