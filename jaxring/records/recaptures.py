"""Which live encounters are captures of a season, and why the others are not."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxring.arrays import Column
from jaxring.records.dates import YEAR, today
from jaxring.records.events import ALIVE, STATE, Events, Finding
from jaxring.records.last_year import LastYear
from jaxring.records.linking import Links
from jaxring.records.options import Options
from jaxring.records.reasons import Reason

# The last season is whole if no more of the usual captures come after the day of its last.
_SHARE_TO_COME = 0.1


class Recaptures(NamedTuple):
    """One part's live encounters that count.

    Attributes:
        event: The event of each.
        ringing: That of its bird's ringing.
        is_resighting: Whether it is a reading after its season, and no capture.
        lost: The ringings of birds whose last capture did not release them.
        removed: Those of all birds that were removed, in season or not.
    """

    event: Column
    ringing: Column
    season: Column
    is_resighting: Column
    lost: Column
    removed: Column


class Seasons:
    """Takes every part with `add`. After `settle` it sorts their live encounters.

    Attributes:
        first: The first season with a ringing. A season is named by the year in which it opens.
        searched: The seasons in which any bird was caught, up to the last whole one.
    """

    def __init__(self, options: Options, kin: Column) -> None:
        assert options.window is not None
        self._opens, self._days = options.window[0], (options.window[1] - options.window[0]) % YEAR
        self._options, self._kin = options, kin
        self._caught_by_day, self.first = np.zeros(today() + 2 * YEAR), today() // YEAR

    def of(self, day: Column) -> Column:
        """The season that opened last before each day."""
        return (day - self._opens) // YEAR

    def add(self, events: Events, links: Links) -> None:
        """Take in one part's dates."""
        ringings = links.is_ringing & (links.reason == 0)
        self.first = int(self.of(events["cohort_day"][ringings]).min(initial=self.first))
        alive = (events["condition"] == ALIVE) & (events["fault"] == 0) & ~events["vague"]
        alive &= ~events["reading"] | self._options.readings
        day = events["day"][(ringings | alive) & self._in_season(events["day"])]
        self._caught_by_day += np.bincount(day, minlength=len(self._caught_by_day))

    def settle(self, last: LastYear, totals: pd.DataFrame | None) -> None:
        """Find the seasons that can be used. `totals` may have cohorts that the records lack."""
        if totals is not None:
            self.first = min(self.first, int(totals["ring_year"].min()))
        self._strays_after, self._last_year = last.strays_after, last.year
        days = np.flatnonzero(self._caught_by_day[: last.strays_after + 1])
        self.searched = np.unique(self.of(days))
        if last.is_given:
            self.searched = self.searched[self.searched <= last.year]
        elif len(days):
            into_season = (days - self._opens) % YEAR
            earlier = self._caught_by_day[days] * (self.of(days) < self.searched[-1])
            is_over = last.end >= self.searched[-1] * YEAR + self._opens + self._days
            if (
                not is_over
                and earlier @ (into_season > into_season[-1]) > _SHARE_TO_COME * earlier.sum()
            ):
                self.searched = self.searched[:-1]

    def sort(self, events: Events, links: Links) -> Recaptures:
        """Give every live encounter its reason. Its bird's ringing must have its last one."""
        reason = links.reason
        live = np.isin(reason[links.later], (Reason.SEEN_ALIVE, Reason.REPLACED_RING))
        event, ringing = links.later[live], links.ringing[live]
        day, why = events["day"][event], reason[ringing].copy()

        def exclude(where: Column, because: Reason) -> None:
            why[where & (why == 0)] = because

        species, at_ringing = (self._kin[events["species"][rows]] for rows in (event, ringing))
        exclude((species != at_ringing) & (species > 0) & (at_ringing > 0), Reason.OTHER_SPECIES)
        exclude(events["vague"][event], Reason.VAGUE_DATE)
        exclude(day - events["before"][event] > self._strays_after, Reason.STRAY_DATE)

        # A ring that is taken off and replaced on the same day removes no bird.
        visit = ringing.astype(np.int64) << 24 | day
        replaced = np.isin(visit, visit[events["finding"][event] == Finding.NEW_RING])
        removal = events["removed"][event] & ~replaced & (why == 0)
        removed_on = np.full(len(reason), np.iinfo(np.int32).max, dtype=np.int32)
        np.minimum.at(removed_on, ringing[removal], day[removal])
        exclude(day > removed_on[ringing], Reason.AFTER_REMOVAL)
        in_season, reading = self._in_season(day), events["reading"][event]
        between = reading & ~in_season & self._options.resightings
        exclude(reading & ~between & (not self._options.readings), Reason.FIELD_READING)
        exclude(~in_season & ~between, Reason.OUT_OF_SEASON)
        marked_in = self.of(events["cohort_day"][ringing])
        season = np.maximum(self.of(day), marked_in)
        last = np.where(between, self._last_year, self.searched.max(initial=0))
        exclude(season > last, Reason.AFTER_LAST_YEAR)
        if STATE in events:
            unknown = (events[STATE][event] == 0) | (events[STATE][ringing] == 0)
            exclude(unknown, Reason.UNKNOWN_STATE)

        lost = removal & (why == 0) & ~between
        open_rows = np.flatnonzero((why == 0) & ((season > marked_in) | between))
        keys = (ringing.astype(np.int64) << 14 | season) << 1 | between
        counted = open_rows[np.unique(keys[open_rows], return_index=True)[1]]
        why[counted], why[lost] = Reason.RECAPTURE, Reason.RECAPTURE
        exclude(why == 0, Reason.SAME_SEASON)
        reason[event] = why
        used = why == Reason.RECAPTURE
        return Recaptures(
            event[used], ringing[used], season[used], between[used], ringing[lost], ringing[removal]
        )

    def _in_season(self, day: Column) -> Column:
        return (day - self._opens) % YEAR <= self._days
