"""Which live encounters are captures of a season, and why the others are not."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxring.arrays import Column
from jaxring.records.dates import YEAR, today
from jaxring.records.events import ALIVE, STATE, Age, Events, Finding
from jaxring.records.last_year import LastYear
from jaxring.records.linking import Links
from jaxring.records.mortality import passed_since
from jaxring.records.options import Options
from jaxring.records.reasons import Reason
from jaxring.records.schedule import Schedule, Sessions, Window
from jaxring.records.visits import visit_of
from jaxring.records.years import Years

# The last season is whole if no more of the usual captures come after the day of its last.
_SHARE_TO_COME = 0.1
# A season that is within this share of a year's mortality from the year's start is at that start.
_ON_TIME = 0.04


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


class Returns(NamedTuple):
    """Each bird's first capture at each occasion after that of its ringing.

    Attributes:
        later: How many occasions after the ringing it is.
    """

    event: Column
    ringing: Column
    later: Column


class Seasons:
    """Takes every part with `add`. After `settle` it sorts their live encounters.

    Attributes:
        first: The first season with a ringing. Yearly seasons are named as the years are.
        searched: The seasons in which any bird was caught, up to the last whole one.
        last_interval: The last season after which deaths and resightings are complete.
        late: How far into its year a yearly season falls, if the years are shared.
        returned: By species and day of the year, the birds that `returns` gives.
        mean_day: The day of the year around which the captures of a yearly season fall.
        visits: As in `Options`.
        residents: As in `Options`.
    """

    def __init__(self, schedule: Schedule, options: Options, kin: Column) -> None:
        self.schedule, self._options, self._kin = schedule, options, kin
        self._caught_by_day, self._first_day = np.zeros(today() + 2 * YEAR), today()
        self.visits, self.residents = options.visits, options.residents
        self.returned = np.zeros((len(kin), YEAR))
        # What the name of a season has beyond its number in the schedule.
        self.renamed, self.late, self.mean_day = 0, 0.0, 0

    def of(self, day: Column) -> Column:
        """The season that opened last before each day."""
        return self.schedule.of(day) + self.renamed

    def visit_of(self, day: Column) -> Column:
        """That of each day within its season, from 0. Unless visits are kept, a season is one."""
        if not self.visits:
            return np.zeros(len(day), dtype=np.int64)
        assert isinstance(self.schedule, Window)
        return visit_of(day, self.schedule, self.visits)

    def shows_residence(self, days: Column) -> Column:
        """Whether a capture so many days after ringing marks a bird as a resident."""
        return (days >= self.residents) & (self.residents > 0)

    def are_captures(self, events: Events, links: Links) -> Column:
        """By event, whether it shows that birds were being caught, of whatever kind."""
        is_live = (events["condition"] == ALIVE) | links.is_ringing
        is_live &= (events["fault"] == 0) & ~events["vague"]
        is_live &= ~events["reading"] | self._options.readings | links.is_ringing
        return is_live & self.schedule.holds(events["day"])

    def returns(self, events: Events, links: Links) -> Returns:
        """Those of the birds that count."""
        event, ringing = links.later, links.ringing
        later = self.of(events["day"][event]) - self.of(events["cohort_day"][ringing])
        is_return = self.are_captures(events, links)[event] & (later > 0)
        rows = np.flatnonzero(is_return & (links.reason[ringing] == 0))
        visits = ringing[rows].astype(np.int64) << 14 | later[rows]
        rows = rows[np.unique(visits, return_index=True)[1]]
        return Returns(event[rows], ringing[rows], later[rows])

    def add(self, events: Events, links: Links) -> None:
        """Take in one part's dates."""
        ringed = events["cohort_day"][links.is_ringing & (links.reason == 0)]
        self._first_day = int(ringed.min(initial=self._first_day))
        day = events["day"][self.are_captures(events, links)]
        self._caught_by_day += np.bincount(day, minlength=len(self._caught_by_day))
        event, ringing, _ = self.returns(events, links)
        np.add.at(self.returned, (events["species"][ringing], events["day"][event] % YEAR), 1)

    def settle(self, years: Years, last: LastYear, totals: pd.DataFrame | None) -> None:
        """Find the seasons that can be used. `totals` may have cohorts that the records lack."""
        days = np.flatnonzero(self._caught_by_day[: last.strays_after + 1])
        if isinstance(self.schedule, Window) and len(days) and len(years.species):
            self._name_as_years(self.schedule, days, years, totals is not None)
        self.first = int(self.of(np.array(self._first_day)))
        if totals is not None:
            self.first = min(self.first, int(totals["ring_year"].min()))
        self._strays_after, self.searched = last.strays_after, np.unique(self.of(days))
        if isinstance(self.schedule, Sessions):
            if last.is_given:
                self.searched = np.unique(self.of(days[days // YEAR <= last.year]))
            self.last_interval = int(self.searched.max(initial=self.first)) - 1
            return
        self.last_interval = last.year
        if self._reach_into_next_year(self.schedule, years):
            self.last_interval -= 1
        if last.is_given:
            self.searched = self.searched[self.searched <= last.year]
        elif len(days) and self._is_cut_short(self.schedule, days, last.end):
            self.searched = self.searched[:-1]

    @property
    def count(self) -> int:
        """The occasions of the histories, which go on for as long as deaths are known."""
        return (
            int(max(self.searched.max(initial=0), self.last_interval, self.first)) + 1 - self.first
        )

    def _name_as_years(self, window: Window, days: Column, years: Years, has_totals: bool) -> None:
        """A season has the name of the year of most birds that are ringed in the middle of it."""
        species = np.asarray(np.argmax(years.seasons.sum(axis=(1, 2))))
        into_season = np.average((days - window.opens) % YEAR, weights=self._caught_by_day[days])
        middle = np.array(window.opens + round(into_season))
        self.mean_day = int(middle % YEAR)
        self.renamed = int(years.ring_year(middle, species, np.array(Age.YOUNG)))
        if not years.is_shared[species] or not self.returned[species].any():
            return
        varying = years.varying_mortality(int(species))
        late = float(years.year(np.array(window.opens), species))
        late += passed_since(int(years.start[species]), varying)[window.opens]
        # An interval starts with a bird's ringing or its first capture in one season, and ends with
        # its first capture in the next.
        passed, returned = passed_since(window.opens, varying), self.returned[species]
        at_start = np.average(passed, weights=returned + years.seasons[species].sum(axis=0))
        late += (at_start + np.average(passed, weights=returned)) / 2
        self.renamed = self.renamed if has_totals else round(late)
        self.late = round(late - self.renamed, 2) if abs(late - self.renamed) > _ON_TIME else 0.0

    def _reach_into_next_year(self, window: Window, years: Years) -> bool:
        """Whether interval t holds deaths of a shared year t + 1, which may not be counted yet."""
        middle = np.array(window.opens + (self.mean_day - window.opens) % YEAR)
        for species in np.flatnonzero(years.is_shared):
            passed = passed_since(int(years.start[species]), years.hazard[species])
            year = years.year(middle, np.asarray(species)) - self.renamed
            if year + passed[self.mean_day] > _ON_TIME:
                return True
        return False

    def _is_cut_short(self, window: Window, days: Column, end: int) -> bool:
        """Whether the records end before most of the last season's usual captures."""
        into_season, season = (days - window.opens) % YEAR, window.of(days)
        earlier = self._caught_by_day[days] * (season < season[-1])
        is_over = end >= season[-1] * YEAR + window.opens + window.days
        to_come = earlier @ (into_season > into_season[-1])
        return not is_over and bool(to_come > _SHARE_TO_COME * earlier.sum())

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
        handling = ringing.astype(np.int64) << 24 | day
        replaced = np.isin(handling, handling[events["finding"][event] == Finding.NEW_RING])
        removal = events["removed"][event] & ~replaced & (why == 0)
        removed_on = np.full(len(reason), np.iinfo(np.int32).max, dtype=np.int32)
        np.minimum.at(removed_on, ringing[removal], day[removal])
        exclude(day > removed_on[ringing], Reason.AFTER_REMOVAL)
        in_season, reading = self.schedule.holds(day), events["reading"][event]
        between = reading & ~in_season & self._options.resightings
        exclude(reading & ~between & (not self._options.readings), Reason.FIELD_READING)
        exclude(~in_season & ~between, Reason.OUT_OF_SEASON)
        marked_in = self.of(events["cohort_day"][ringing])
        season = np.maximum(self.of(day), marked_in)
        last = np.where(between, self.last_interval, self.searched.max(initial=0))
        exclude(season > last, Reason.AFTER_LAST_YEAR)
        if STATE in events:
            unknown = (events[STATE][event] == 0) | (events[STATE][ringing] == 0)
            exclude(unknown, Reason.UNKNOWN_STATE)

        lost = removal & (why == 0) & ~between
        visit, ringed_on = self.visit_of(day) * ~between, events["day"][ringing]
        is_late = (season == marked_in) & ~between & self.shows_residence(day - ringed_on)
        is_news = (season > marked_in) | between | is_late | (visit != self.visit_of(ringed_on))
        open_rows = np.flatnonzero((why == 0) & is_news)
        keys = ((ringing.astype(np.int64) << 14 | season) << 5 | visit) << 2 | 2 * is_late | between
        counted = open_rows[np.unique(keys[open_rows], return_index=True)[1]]
        why[counted], why[lost] = Reason.RECAPTURE, Reason.RECAPTURE
        exclude(why == 0, Reason.SAME_SEASON)
        reason[event] = why
        used = why == Reason.RECAPTURE
        return Recaptures(
            event[used], ringing[used], season[used], between[used], ringing[lost], ringing[removal]
        )
