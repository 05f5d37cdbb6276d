"""The survival years: in which a bird was ringed, and in which it died."""

import numpy as np
import pandas as pd

from jaxring.arrays import Column
from jaxring.records import dates
from jaxring.records.dates import YEAR
from jaxring.records.events import Events, Vocabulary
from jaxring.records.linking import Links
from jaxring.records.options import Options

_WIDEST_SEASON = 120
# A season runs across 1 January if this share of the birds are ringed in the days before it.
_DAYS_BEFORE, _SHARE_BEFORE = 60, 0.05


class Years:
    """Takes every part with `add`. After `settle` it gives years.

    Attributes:
        start: By species, the day on which its year starts. Where each bird has years of its own,
            it is the mean of their starts, after which they are named.
        seasons: The birds ringed, by species, age class and day of the year.
        latest_ringing: By species; 0 for one without any.
    """

    def __init__(self, vocabulary: Vocabulary, options: Options) -> None:
        self._vocabulary, self._options = vocabulary, options
        species = len(vocabulary["species"].texts)
        # Those that are counted, and those that only a recovery quotes.
        self._ringed, self._quoted = np.zeros((2, species, 2, YEAR))
        self.latest_ringing = np.zeros(species, dtype=np.int32)

    def add(self, events: Events, links: Links) -> None:
        """Take in one part's ringings."""
        kept = links.is_ringing & (links.reason == 0)
        species, day, birds = events["species"], events["cohort_day"], events["birds"]
        np.maximum.at(self.latest_ringing, species, day * kept)
        dated = kept & (events["after"] < _WIDEST_SEASON)
        cell = (species * np.int32(2) + events["age"] * kept) * np.int32(YEAR) + day % YEAR
        shape, size = self._ringed.shape, self._ringed.size
        self._ringed += np.bincount(cell, birds * dated, size).reshape(shape)
        self._quoted += np.bincount(cell[dated & (birds == 0)], minlength=size).reshape(shape)

    def settle(self) -> None:
        """Fix the starts."""
        is_counted = self._ringed.any(axis=(1, 2), keepdims=True)
        self.seasons = np.where(is_counted, self._ringed, self._quoted)
        by_day = self.seasons.sum(axis=1)
        self.start = mean_date(by_day)
        if self._options.year_start is not None:
            self.start[:] = self._options.year_start
        elif self._options.from_ringing:
            # A winter is named after the year in which it begins, in which its young hatched.
            in_autumn = by_day[:, -_DAYS_BEFORE:].sum(axis=1) > _SHARE_BEFORE * by_day.sum(axis=1)
            in_new_year = by_day[:, :_DAYS_BEFORE].any(axis=1) & (self.start < YEAR // 4)
            self.start[in_autumn & in_new_year] += YEAR

    @property
    def species(self) -> Column:
        """The numbers of the species that have ringings."""
        return np.flatnonzero(self.latest_ringing)

    def table(self) -> pd.DataFrame:
        """A row for each species, with the start of its year."""
        names = [self._vocabulary["species"].texts[number] for number in self.species]
        starts = [dates.month_day(day) for day in self.start[self.species]]
        return pd.DataFrame({"species": names, "year_start": starts})

    def ring_year(self, day: Column, species: Column) -> Column:
        """The year of a ringing: that of the nearest mean date, or the interval that holds it."""
        if self._options.year_start is not None:
            return self.year(day, species)
        nearest = self.year(day + YEAR // 2, species)
        # A bird with years of its own does not wait for a year that has not begun.
        return np.minimum(nearest, day // YEAR) if self._options.from_ringing else nearest

    def year(self, day: Column, species: Column) -> Column:
        """The species' year that holds a day, named after the year in which it starts."""
        return np.asarray((day - self.start[species]) // YEAR)

    def recovery_year(self, ringings: Events, day: Column) -> Column:
        """The year in which each of these birds died, on this day."""
        ring_year = self.ring_year(ringings["cohort_day"], ringings["species"])
        if self._options.from_ringing:
            year = ring_year + (day - ringings["day"]) // YEAR
        else:
            year = self.year(day, ringings["species"])
        # A death before the year starts is in the bird's first year (Cavé 1977).
        return np.asarray(np.maximum(year, ring_year))


def mean_date(by_day: Column) -> Column:
    """The circular mean of counts by day of the year, along the last axis."""
    mean = by_day @ np.exp(2j * np.pi * np.arange(YEAR) / YEAR)
    return np.asarray(np.round(np.angle(mean) * YEAR / (2 * np.pi)).astype(np.int32) % YEAR)
