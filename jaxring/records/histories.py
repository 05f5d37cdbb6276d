"""Gathers each bird's captures and its death into a history, and counts the birds of each."""

import re
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from jaxring.arrays import Column, Flags
from jaxring.data.live import MISSED, NO_SEARCH, RESIDENT, SEEN, VISITS, as_texts
from jaxring.data.recoveries import whole
from jaxring.data.symbols import RESIGHTED
from jaxring.errors import InputError, listed
from jaxring.records.dates import YEAR
from jaxring.records.events import STATE, STATION, Age, Events, Labels, Vocabulary, select
from jaxring.records.first_intervals import FirstIntervals
from jaxring.records.linking import Links
from jaxring.records.recaptures import Recaptures, Seasons
from jaxring.records.schedule import Window
from jaxring.records.sites import Sites
from jaxring.records.visits import as_characters

# If more of an extract's recaptured birds were found dead, it was chosen by their deaths.
_CHOSEN_BY_DEATH = 0.5
_FIRST_VISIT = "the visit of ringing"
_CHARACTERS = "ABCDEFGHIJKLMNOPQRSTUVWXYZ2345"


class Encounters:
    """Takes every part with `add`. Labels stay numbers.

    Attributes:
        ringed: For each part, the birds by their labels, station and season.
        seen: For each part, a row for each bird that was met again: the same, and its encounters.
    """

    def __init__(
        self,
        seasons: Seasons,
        sites: Sites,
        first_intervals: FirstIntervals,
        groups: Sequence[str],
        vocabulary: Vocabulary,
    ) -> None:
        self.seasons, self.sites, self.first_intervals = seasons, sites, first_intervals
        self._labels = [*groups, *([STATION] if sites.column else []), "age", *vocabulary.measures]
        self._labels += [RESIDENT] if seasons.residents else []
        self._state = vocabulary.get(STATE)
        # A cohort's birds also share the state and the site at which they were ringed.
        has_dots = sites.idle is not None or bool(seasons.visits)
        of_sites = [STATION] if has_dots and not sites.column else []
        of_visits = [_FIRST_VISIT] if seasons.visits else []
        self._keys = [*self._labels, *of_sites, *of_visits, *vocabulary.state, "ring_year"]
        self._states: list[Column] = []
        self.ringed: list[pd.DataFrame] = []
        self.seen: list[pd.DataFrame] = []
        self._codes: list[Column] = []
        self._visits: list[Column] = []
        self._recaptures: list[pd.DataFrame] = []
        # Deaths are complete up to the counts' last year, which may have another name here.
        self._last_interval, self._occasions = seasons.last_interval, seasons.count

    def add(self, events: Events, links: Links, ring_year: Column, deaths: Events) -> None:
        """Take in one part. `deaths` has the `day` and the `ringing` of each that is counted."""
        first, marked_in = self.seasons.first, self.seasons.of(events["cohort_day"])
        live = self.seasons.sort(events, links)
        kept = np.flatnonzero(links.is_ringing & (links.reason == 0))
        if isinstance(self.seasons.schedule, Window):
            behind = int((marked_in[kept] - ring_year[kept]).min(initial=0))
            self._last_interval = min(self._last_interval, self.seasons.last_interval + behind)
        events = {**events, **self._of_first_seasons(events, live, marked_in)}

        def described(rows: Column) -> pd.DataFrame:
            labels = select(events, rows, [*self._keys[:-1], STATION])
            return pd.DataFrame(labels | {"ring_year": marked_in[rows]})

        ringed = described(kept).assign(ringed=events["birds"][kept].astype(np.int64))
        self.ringed.append(ringed.groupby([*ringed][:-1], as_index=False).sum())

        deaths = select(deaths, ~np.isin(deaths["ringing"], live.removed))
        birds = np.union1d(live.ringing, deaths["ringing"])
        codes = np.full((len(birds), self._occasions, 2), MISSED, dtype=np.uint8)
        start = np.minimum(marked_in[birds] - first, self._occasions - 1)
        codes[np.arange(len(birds)), start, 0] = SEEN
        met, between = np.searchsorted(birds, live.ringing), live.is_resighting
        codes[met[~between], live.season[~between] - first, 0] = SEEN
        codes[met[between], live.season[between] - first, 1] = RESIGHTED

        def at_captures(name: str) -> Column:
            """By bird and season, the label of its first capture then, or 0."""
            labels = np.zeros(codes.shape[:2], dtype=np.int16)
            cell = (met * self._occasions + live.season - first)[~between]
            cells, earliest = np.unique(cell, return_index=True)
            labels.flat[cells] = events[name][live.event[~between][earliest]]
            labels[np.arange(len(birds)), start] = events[name][birds]
            return labels

        if self._state is not None:
            self._states.append(at_captures(STATE))
        if self.sites.idle is not None:
            self._dot_idle(codes, at_captures(STATION))
        if self.seasons.visits:
            caught = np.zeros((*codes.shape[:2], self.seasons.visits), dtype=bool)
            caught[np.arange(len(birds)), start, events[_FIRST_VISIT][birds]] = True
            visit = self.seasons.visit_of(events["day"][live.event])
            caught[met[~between], live.season[~between] - first, visit[~between]] = True
            self._visits.append(self._by_visit(caught, codes, at_captures(STATION)))
        last = self._occasions - 1 - np.argmax(codes[:, ::-1, 0] == SEEN, axis=1)
        np.maximum.at(last, met, live.season - first)
        # A bird cannot die before its last capture.
        dead = np.searchsorted(birds, deaths["ringing"])
        interval = np.maximum(self._interval_of(deaths, events) - first, last[dead])
        within = interval < self._occasions
        codes[dead[within], interval[within], 1] = SEEN

        bird = sum(map(len, self.seen)) + met
        self._recaptures.append(pd.DataFrame({"place": events["place"][live.event], "bird": bird}))
        self.seen.append(described(birds).assign(lost=np.isin(birds, live.lost)))
        self._codes.append(codes)

    def _interval_of(self, deaths: Events, events: Events) -> Column:
        """The season after which each bird died."""
        schedule, ringing, day = self.seasons.schedule, deaths["ringing"], deaths["day"]
        if not isinstance(schedule, Window):
            return self.seasons.of(day)
        # A bird's intervals run from its ringing date, unless its first has an exposure.
        own = (
            self.seasons.of(events["cohort_day"][ringing]) + (day - events["day"][ringing]) // YEAR
        )
        boundary = self.first_intervals.boundary[events["species"][ringing]]
        return np.where(boundary < 0, own, self.seasons.of(day - boundary))

    def _of_first_seasons(self, events: Events, live: Recaptures, marked_in: Column) -> Events:
        """By event, its visit, and whether its bird was shown to be a resident."""
        days = events["day"][live.event] - events["day"][live.ringing]
        in_first_season = (live.season == marked_in[live.ringing]) & ~live.is_resighting
        is_resident = np.zeros(len(marked_in), dtype=bool)
        is_resident[live.ringing[in_first_season & self.seasons.shows_residence(days)]] = True
        return {_FIRST_VISIT: self.seasons.visit_of(events["day"]), RESIDENT: is_resident}

    def _dot_idle(self, codes: Column, sites: Column) -> None:
        """`sites` has that of each capture, or 0."""
        assert self.sites.idle is not None
        is_idle = self.sites.idle[_site_in_each_season(sites), np.arange(self._occasions)]
        codes[..., 0][is_idle & (codes[..., 0] == MISSED)] = NO_SEARCH

    def _by_visit(self, caught: Flags, codes: Column, sites: Column) -> Column:
        """The characters of the visits of birds with these captures, histories and sites."""
        occasion = np.arange(self._occasions)
        unsought = self._visits_not_made[_site_in_each_season(sites), occasion]
        is_searched = np.isin(self.seasons.first + occasion, self.seasons.searched)
        unsought |= ((codes[..., 0] == NO_SEARCH) | ~is_searched)[..., None]
        return as_characters(caught, unsought)

    @cached_property
    def _visits_not_made(self) -> Flags:
        return self.sites.visits_not_made()

    def birds(self) -> tuple[pd.DataFrame, Column]:
        """The birds that were met again, and whether each was caught in each season."""
        return pd.concat(self.seen, ignore_index=True), np.concatenate(self._codes)[..., 0] == SEEN

    def with_totals(
        self, totals: pd.DataFrame, notes: list[str]
    ) -> tuple[pd.DataFrame, pd.DataFrame, Column]:
        """The numbers ringed, the histories of birds met again, and recaptures without a number."""
        seen, keys = self.birds()[0], self._keys
        totals = totals.groupby(keys, as_index=False)["ringed"].sum()
        totals = totals[totals["ring_year"].between(self.seasons.first, self._last_occasion)]
        met = seen.groupby(keys)["lost"].transform("size")
        fits = (met <= seen[keys].merge(totals, how="left")["ringed"]).to_numpy()
        if not fits.all():
            notes.append(
                f"The histories leave out {np.sum(~fits):,} birds, and their cohorts, for which "
                "the numbers ringed are missing or are below the birds that were met again."
            )
        wrong = totals.merge(seen.loc[~fits, keys].drop_duplicates(), how="left", indicator=True)
        totals = totals[(wrong["_merge"] == "left_only").to_numpy()]
        recaptures = pd.concat(self._recaptures)
        unused = recaptures["place"].to_numpy()[~fits[recaptures["bird"].to_numpy()]]
        seen = seen.assign(ch=self._texts(self._all_codes()))
        if self.seasons.visits:
            seen[VISITS] = as_texts(np.concatenate(self._visits)).astype(str)
        seen = seen[fits]
        if self._state is not None:
            _note_unknown(totals["ringed"][totals[STATE] == 0].sum(), self._state, notes)
            totals, seen = totals[totals[STATE] > 0], seen[seen[STATE] > 0]
        counted = seen.groupby([*keys, *self._histories, "lost"]).size().reset_index(name="count")
        return totals, counted, unused

    @property
    def _histories(self) -> list[str]:
        """The columns that hold them."""
        return [VISITS, "ch"] if self.seasons.visits else ["ch"]

    def table(self, totals: pd.DataFrame, seen: pd.DataFrame) -> pd.DataFrame:
        """All histories. The birds of each cohort that were not met again make up its total."""
        keys = self._keys
        met = totals[keys].merge(seen.groupby(keys, as_index=False)["count"].sum(), how="left")
        codes = np.full((len(totals), self._occasions, 2), MISSED, dtype=np.uint8)
        marks = SEEN if self._state is None else self._characters[totals[STATE].to_numpy()]
        ringing = np.arange(len(totals)), totals["ring_year"].to_numpy() - self.seasons.first
        codes[*ringing, 0] = marks
        sites = np.zeros(codes.shape[:2], dtype=np.int16)
        sites[ringing] = totals.get(STATION, 0)
        if self.sites.idle is not None:
            self._dot_idle(codes, sites)
        count = totals["ringed"].to_numpy() - met["count"].fillna(0).to_numpy()
        never = totals[keys].assign(ch=self._texts(codes), lost=False, count=count)
        if self.seasons.visits:
            caught = np.zeros((*codes.shape[:2], self.seasons.visits), dtype=bool)
            caught[*ringing, totals[_FIRST_VISIT].to_numpy()] = True
            never[VISITS] = as_texts(self._by_visit(caught, codes, sites)).astype(str)
        return self._added_up(pd.concat([seen, never]))

    def from_first_recapture(self, notes: list[str]) -> pd.DataFrame:
        """Without the birds that were never met again, only what follows a recapture holds."""
        if self.seasons.visits or self.seasons.residents:
            raise InputError(
                "The records lack the birds that were never met again, and visits and residents "
                "need those too. Give every ringing, or leave out --visits and --residents."
            )
        (seen, caught), codes = self.birds(), self._all_codes()
        codes[np.arange(len(codes)), caught.argmax(axis=1), 0] = MISSED
        too_early = np.cumsum(caught, axis=1) < 2
        codes[..., 1][too_early] = MISSED
        again = caught.sum(axis=1) > 1
        found = (
            "The records lack the birds that were never met again, so histories from ringing "
            "would make survival look far too high."
        )
        dead = np.sum(codes[again, :, 1] == SEEN)
        if not again.any():
            notes.append(f"{found} No bird was caught in a later season, so there are none.")
        elif dead > _CHOSEN_BY_DEATH * again.sum():
            notes.append(f"{found} They seem to hold birds because those died, so there are none.")
            again[:] = False
        else:
            notes.append(
                f"{found} Each history therefore starts at the bird's first recapture in a later "
                f"season, as an adult: {again.sum():,} birds. That is right only if the records "
                "hold every later capture of those birds."
            )
        birds = seen.assign(age=np.int8(Age.ADULT), ch=self._texts(codes), count=1)
        return self._added_up(birds[again])

    def state_names(self, notes: list[str]) -> dict[str, str]:
        """What each character stands for, if the histories have states."""
        if self._state is None:
            return {}
        states = np.concatenate(self._states)
        highest = states.max(axis=1, keepdims=True)
        if np.all((states == highest) | (states == 0)):
            notes.append(
                f"No bird ever changes its {self._state.name}. Check that this column tells where "
                "each capture was made, and not only the ringing."
            )
        return dict(
            sorted((code, self._state.texts[own]) for own, code in self.characters().items())
        )

    def characters(self) -> dict[int, str]:
        """By the number of each state, its character."""
        if self._state is None:
            return {}
        return {int(own): chr(self._characters[own]) for own in np.flatnonzero(self._characters)}

    @cached_property
    def _characters(self) -> Column:
        """By label, the character of its state, or 0."""
        assert self._state is not None
        ringed = [part[STATE].to_numpy() for part in self.ringed]
        used = np.setdiff1d(np.concatenate([*ringed, *map(np.unique, self._states)]), 0).tolist()
        names = [(self._state.texts[number], number) for number in used]
        names.sort(key=lambda pair: pair[0].casefold())
        if any(map(len, ringed)) and not 0 < len(names) <= len(_CHARACTERS):
            raise InputError(
                f"The captures have {len(names):,} labels of {self._state.name}, and a model takes "
                f"1 to {len(_CHARACTERS)} states. Check the column, or pool its labels, as in "
                "--code state:north=A1,A2 --code state:south=*."
            )
        as_they_are = all(re.fullmatch("[1-9A-Za-z]", name) for name, _ in names)
        characters = np.zeros(len(self._state.texts), dtype=np.uint8)
        for (name, number), letter in zip(names, _CHARACTERS, strict=False):
            characters[number] = ord(name if as_they_are else letter)
        return characters

    def _all_codes(self) -> Column:
        codes = np.concatenate(self._codes)
        if self._state is not None:
            states = np.concatenate(self._states)
            codes[..., 0] = np.where(states > 0, self._characters[states], codes[..., 0])
        return codes

    @property
    def _last_occasion(self) -> int:
        return int(self.seasons.first + self._occasions - 1)

    def _texts(self, codes: Column) -> Column:
        """With dots where nobody searched, and where deaths have yet to be reported."""
        years = self.seasons.first + np.arange(self._occasions)
        codes = codes.copy()
        unsought = ~np.isin(years, self.seasons.searched) & (codes[..., 0] == MISSED)
        codes[..., 0][unsought] = NO_SEARCH
        codes[:, years > self._last_interval, 1] = NO_SEARCH
        characters = 2 * self._occasions
        return codes.reshape(len(codes), characters).view(f"S{characters}")[:, 0].astype(str)

    def _added_up(self, birds: pd.DataFrame) -> pd.DataFrame:
        table = birds.groupby([*self._labels, *self._histories, "lost"], as_index=False)[
            "count"
        ].sum()
        table = table[table["count"] > 0]
        freq = table["count"].where(~table["lost"].astype(bool), -table["count"]).to_numpy(float)
        if self.seasons.residents:
            table = table.assign(**{RESIDENT: np.where(table[RESIDENT], "yes", "no")})
        return table[[*self._labels, *self._histories]].assign(freq=whole(freq))


def _site_in_each_season(sites: Column) -> Column:
    """A bird belongs to the site of its last capture or, until it is ringed, of its first."""
    occasion, is_known = np.arange(sites.shape[1]), sites > 0
    last_known = np.maximum.accumulate(
        np.where(is_known, occasion, is_known.argmax(axis=1)[:, None]), axis=1
    )
    return np.take_along_axis(sites, last_known, axis=1)


def _note_unknown(birds: float, state: Labels, notes: list[str]) -> None:
    if birds:
        notes.append(
            f"The histories leave out {birds:,.10g} birds that have no {state.name} at ringing."
        )


def as_numbers(labels: Labels, numbers: Column, birds: Column, notes: list[str]) -> Column:
    """A measurement's values, from the numbers of its labels. What is no number is missing."""
    texts = pd.Series(labels.texts)
    values = pd.to_numeric(texts.str.replace(",", "."), errors="coerce").to_numpy(float, copy=True)
    used = np.isin(np.arange(len(values)), numbers)
    unusable = used & ~np.isfinite(values)
    # Scores start at 0, and sizes do not come near it.
    others = values[used & ~unusable & (values != 0)]
    if len(others) and others.min() > 0 and (others.min() > 1 or np.any(others % 1)):
        unusable |= used & (values == 0)
    values[unusable] = np.nan
    if odd := [repr(text) for text in texts[1:][unusable[1:]]]:
        notes.append(f"The {labels.name} {listed(odd)} is no measurement, and counts as missing.")
    if lacking := birds[np.isnan(values[numbers])].sum():
        notes.append(
            f"{lacking:,.10g} of {birds.sum():,.10g} birds have no {labels.name} at ringing. A "
            "model that needs it must be told what to do with those, by --missing drop or mean."
        )
    return values[numbers]
