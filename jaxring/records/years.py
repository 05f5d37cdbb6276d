"""The survival years: when each species' year starts, and which is the last."""

import numpy as np
import pandas as pd

from jaxring.data.cohorts import Column
from jaxring.errors import listed
from jaxring.records import dates
from jaxring.records.dates import YEAR
from jaxring.records.events import Events, Vocabulary, reach
from jaxring.records.linking import Links
from jaxring.records.options import Options

# Birds ringed outside the half year around the mean date, or after a given start, have a first
# year of quite another length.
_FAR, _SHARE_FAR = 91, 0.2
# Days that may be missing from the end of a year.
_SLACK = 30


class Years:
    """Takes every part with `add`. After `settle` it gives years.

    Attributes:
        start: By species, the day on which its year starts.
        last_year: The last year of observation.
    """

    def __init__(self, vocabulary: Vocabulary, options: Options, notes: list[str]) -> None:
        self._vocabulary, self._options, self._notes = vocabulary, options, notes
        species = len(vocabulary["species"].texts)
        # Ringings by species and day: those that only a recovery quotes, and the others.
        self._days = np.zeros((2, species, YEAR))
        # By species, the last day of a ringing, and of a later record.
        self._latest = np.zeros((2, species), dtype=np.int32)

    def add(self, events: Events, links: Links) -> None:
        """Take in one part's dates."""
        birds, species, day = events["birds"], events["species"], events["day"]
        kept = links.is_ringing & (links.reason == 0)
        dated = kept & (events["after"] <= dates.SHARP)
        cell = day % YEAR + species * np.int32(YEAR)
        self._days[0].flat += np.bincount(cell[dated & (birds == 0)], minlength=self._days[0].size)
        self._days[1].flat += np.bincount(cell, birds * dated, self._days[0].size)

        earliest, counts = day - reach(events)[0], kept[links.ringing]
        np.maximum.at(self._latest[0], species, earliest * kept)
        np.maximum.at(
            self._latest[1], species[links.ringing[counts]], earliest[links.later[counts]]
        )

    def settle(self, latest_total: int) -> None:
        """Fix the starts and the last year. A table of totals may have a later year of ringing."""
        days = np.where(self._days[1].any(axis=1, keepdims=True), self._days[1], self._days[0])
        self._present = np.flatnonzero(self._latest[0])
        self.start = self._starts(days)
        self.last_year = self._last_year(latest_total)

    def table(self) -> pd.DataFrame:
        """A row for each species, with the start of its year."""
        return pd.DataFrame(
            {
                "species": [self._vocabulary["species"].texts[own] for own in self._present],
                "year_start": [dates.month_day(day) for day in self.start[self._present]],
            }
        )

    def ring_year(self, day: Column, species: Column) -> Column:
        """The year of a ringing: that of the nearest mean date, or the interval that holds it."""
        nearest = YEAR // 2 if self._options.year_start is None else 0
        return self.year(day + nearest, species)

    def year(self, day: Column, species: Column) -> Column:
        """The survival year that holds a day, named after the year in which it starts."""
        return np.asarray((day - self.start[species]) // YEAR)

    def _starts(self, days: Column) -> Column:
        """The given day, or each species' circular mean."""
        if self._options.year_start is None:
            mean = days @ np.exp(2j * np.pi * np.arange(YEAR) / YEAR)
            start: Column = np.round(np.angle(mean) * YEAR / (2 * np.pi)).astype(np.int32) % YEAR
            first = start - _FAR
        else:
            start = np.full(len(days), self._options.year_start, dtype=np.int32)
            first = start
        outside = (np.arange(YEAR) - first[:, None]) % YEAR > 2 * _FAR
        spread = np.sum(days * outside, axis=1) > _SHARE_FAR * days.sum(axis=1)
        if spread.any():
            self._notes.append(
                f"Over {_SHARE_FAR:.0%} of the birds{self._of(np.flatnonzero(spread))} were "
                "ringed months away from the start of their year, so their first year is too "
                "short or too long. Keep one season, as with --window 05-01:08-31."
            )
        return start

    def _last_year(self, latest_total: int) -> int:
        species = self._present
        if not len(species):
            return self._options.last_year or latest_total
        ringing, later = self._latest[:, species]
        last_year = self._options.last_year or int(
            max(latest_total, *self.ring_year(ringing, species), *self.year(later, species))
        )
        end = int(self._latest.max())
        complete = self.year(np.array(end + 1 + _SLACK), species) - 1
        if np.any(complete < last_year):
            self._notes.append(
                f"The records end on {end // YEAR}-{dates.month_day(end)}, before the year "
                f"{last_year} does{self._of(species[complete < last_year], 'for')}. Deaths that "
                "are still to be reported bias survival downwards. Unless none are, give "
                f"--last-year {complete.min()}."
            )
        return last_year

    def _of(self, species: Column, word: str = "of") -> str:
        texts = self._vocabulary["species"].texts
        if len(self._present) == 1:
            return ""
        return f" {word} species {listed(sorted(texts[own] for own in species))}"
