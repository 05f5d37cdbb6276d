"""The seasons in which each site was worked. In the others, its birds get dots."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxring.arrays import Column, Flags
from jaxring.data.groups import refuse_reserved
from jaxring.data.idle import idle_occasions
from jaxring.data.notes import BOOKKEEPING, marked
from jaxring.data.table import Table, canonical, text_of
from jaxring.errors import InputError, listed
from jaxring.io.tables import Source, load_table
from jaxring.records.events import STATE, STATION, Age, Events, Vocabulary
from jaxring.records.layouts import SITES
from jaxring.records.linking import Links
from jaxring.records.recaptures import Seasons
from jaxring.records.visits import not_made

# A place that has fewer grown birds in a usual season may be a nest or a territory. It is then
# empty because its birds have died, and dots would keep them alive.
_FEWEST_BIRDS = 3
# So does a group that no new birds join, unless it still has this many when it is last met.
_MANY_BIRDS = 10
# If more of the returning birds are at another site, a site that closes does not hide its birds.
_SHARE_MOVING = 0.2
_SHARE_WORTH_A_WARNING = 0.1
# With up to so many sites, the histories keep a column of them, and the checks look at each.
_MOST_KEPT = 100
# What a table of effort has in some column, if it lists a year in which a site was not worked.
_NOTHING = re.compile(r"|0|0[.,]0*|-|na|no|n|false", re.IGNORECASE)


class Sites:
    """Takes every part with `add`, and then judges.

    Attributes:
        idle: By site and occasion, whether its birds get a dot. None if no bird gets one.
        idle_states: By the number of a state, the occasions at which nobody searched there.
        column: The heading of the sites in the histories, if they are to be added to those.
        covariates: The columns of the table of effort that are covariates, after site and year.
        in_words: Where the years that were worked came from.
    """

    def __init__(
        self, seasons: Seasons, vocabulary: Vocabulary, heading: str, has_ages: bool
    ) -> None:
        self._seasons, self._vocabulary = seasons, vocabulary
        self._heading, self._has_ages = heading, has_ages
        self._are_states = heading in vocabulary.state.values()
        self._parts: dict[str, list[pd.DataFrame]] = {STATION: [], STATE: []}
        self._returns = self._moves = 0
        self.idle: Flags | None = None
        self.idle_states: dict[int, list[int]] = {}
        self.column, self.in_words = "", ""
        self.covariates: dict[str, list[Any]] = {}

    def add(self, events: Events, links: Links) -> None:
        """Take in one part's captures, of all species and whether or not they are counted."""
        event, ringing, _ = self._seasons.returns(events, links)
        now, at_ringing = events[STATION][event], events[STATION][ringing]
        self._returns += int(np.count_nonzero((now > 0) & (at_ringing > 0)))
        self._moves += int(np.count_nonzero((now > 0) & (at_ringing > 0) & (now != at_ringing)))
        is_new = links.is_ringing & ((events["age"] != Age.YOUNG) | (not self._has_ages))
        is_grown = is_new.copy()
        is_grown[event] = True
        labels = {name: events[name] for name in self._parts.keys() & events.keys()}
        # Some tables give the site only with the ringing.
        unplaced = events[STATION][links.later] == 0
        labels[STATION] = events[STATION].copy()
        labels[STATION][links.later[unplaced]] = events[STATION][links.ringing[unplaced]]
        rows = np.flatnonzero(self._seasons.are_captures(events, links))
        season = self._seasons.schedule.of(events["day"][rows])
        visit = self._seasons.visit_of(events["day"][rows])
        for name in labels:
            columns = {"label": labels[name][rows], "season": season, "visit": visit}
            columns |= {"grown": is_grown[rows], "new": is_new[rows]}
            captures = pd.DataFrame(columns).assign(caught=1)
            self._parts[name].append(
                captures.groupby(["label", "season", "visit"], as_index=False).sum()
            )

    def settle(self, table: Source | None, has_totals: bool, notes: list[str]) -> None:
        """Find the idle seasons, from any `table` of effort. Totals say nothing of sites."""
        effort = None if table is None else load_table(table, "effort", notes)
        occasions = self._seasons.count
        if self._parts[STATE]:
            caught = self._by_occasion(STATE, "caught", occasions)
            self.idle_states = dict(enumerate(map(idle_occasions, caught)))
        idle: Flags | None
        if effort is not None:
            idle = self._from_table(effort, occasions)
            source = effort.source
        else:
            idle, source = self._from_records(occasions, notes), "the records of all species"
        if idle is None:
            return
        if self._are_states:
            if effort is not None:
                states = self._vocabulary[STATE].numbers(self._vocabulary[STATION].texts)
                self.idle_states = {
                    int(state): (np.flatnonzero(own[1:]) + 1).tolist()
                    for state, own in zip(states, idle, strict=True)
                }
            self.in_words = f"The seasons in which each site was worked come from {source}."
            return

        has_begun = np.cumsum(self._by_occasion(STATION, "caught", occasions), axis=1) > 0
        is_searched = np.isin(self._seasons.first + np.arange(occasions), self._seasons.searched)
        closed = np.flatnonzero(np.any(idle & has_begun & is_searched, axis=1))
        names = listed(sorted(self._vocabulary[STATION].texts[site] for site in closed))
        if has_totals:
            if len(closed):
                notes.append(
                    f"The site {names} was not worked in some seasons, and its birds then count as "
                    "dead. Totals do not say where birds were ringed, so give every ringing in "
                    "place of --ringed."
                )
            return
        self.idle = idle
        self.in_words = f"The seasons in which each site was worked come from {source}."
        if len(closed):
            note = f"{self.in_words} The birds of {names} have dots where their site was not."
            notes.append(marked(note, BOOKKEEPING))
        is_group = self._heading in self._vocabulary.extra.values()
        is_few = np.count_nonzero(has_begun[:, -1]) <= _MOST_KEPT
        if not is_group and (is_few or self.covariates):
            self.column = self._heading

    def visits_not_made(self) -> Flags:
        """By site, season and visit, whether nobody searched."""
        return not_made(self._by_visit(STATION, "caught", self._seasons.count))

    def _by_occasion(self, name: str, counted: str, occasions: int) -> Column:
        return self._by_visit(name, counted, occasions).sum(axis=2)

    def _by_visit(self, name: str, counted: str, occasions: int) -> Column:
        table = pd.concat(self._parts[name])
        occasion = table["season"].to_numpy() + self._seasons.renamed - self._seasons.first
        table = table.assign(season=occasion)[(occasion >= 0) & (occasion < occasions)]
        totals = np.zeros(
            (len(self._vocabulary[name].texts), occasions, max(self._seasons.visits, 1))
        )
        np.add.at(totals, (table["label"], table["season"], table["visit"]), table[counted])
        return totals

    def _from_records(self, occasions: int, notes: list[str]) -> Flags | None:
        """A site was idle when it caught nothing. None if the places are no sites."""
        is_worked = self._by_occasion(STATION, "caught", occasions) > 0
        by_season = self._by_occasion(STATION, "grown", occasions)
        grown, seasons = by_season.sum(axis=1), np.maximum(is_worked.sum(axis=1), 1)
        if np.count_nonzero(is_worked[1:].any(axis=1)) < 2:
            return None
        with_new = np.count_nonzero(self._by_occasion(STATION, "new", occasions), axis=1)
        at_last = by_season[
            np.arange(len(grown)), occasions - 1 - is_worked[:, ::-1].argmax(axis=1)
        ]
        has_recruits = with_new >= np.maximum(seasons / 2, 2)
        is_site = (grown >= _FEWEST_BIRDS * seasons) & (has_recruits | (at_last >= _MANY_BIRDS))
        is_site[0] = False
        is_searched = np.isin(self._seasons.first + np.arange(occasions), self._seasons.searched)
        has_gap = np.any(~is_worked & is_searched & (np.cumsum(is_worked, axis=1) > 0), axis=1)
        has_gap[0] = False
        remedy = "If some were not worked for a time, survival is too low: give"
        if self._moves > _SHARE_MOVING * self._returns and not self._are_states:
            if np.any(has_gap & is_site):
                notes.append(
                    f"{self._moves / self._returns:.0%} of the returning birds are at another "
                    f"{self._heading} than at ringing, so all were taken as one study area. "
                    f"{remedy} --state {self._heading} and fit Multistate."
                )
            return None
        if grown[has_gap & ~is_site].sum() > _SHARE_WORTH_A_WARNING * grown.sum():
            notes.append(
                f"Many labels of {self._heading} have too few birds, or too few new ones, to show "
                f"when they were worked. {remedy} a table of the years with --effort."
            )
        return ~is_worked & is_site[:, None] if is_site.any() else None

    def _from_table(self, effort: Table, occasions: int) -> Flags:
        """A site was worked if it has a row, unless it caught nothing and that has a 0 or a gap."""
        site = next((name for name in (self._heading, *SITES) if name and name in effort), "site")
        effort.require(site, "year")
        if not self._heading:
            raise InputError(
                f"{effort.source} is by site, and the records have no column of sites. Name it, "
                "as in --column site=NAME."
            )
        labels, others = self._vocabulary[STATION], effort.others((canonical(site), "year"))
        refuse_reserved(effort, others)
        number, year = labels.numbers(effort.labels(site)), effort.years("year")
        is_zero = np.zeros(len(effort), dtype=bool)
        for name in others:
            is_zero |= [bool(_NOTHING.fullmatch(text_of(cell))) for cell in effort.column(name)]
        occasion, caught = (
            year - self._seasons.first,
            self._by_occasion(STATION, "caught", occasions),
        )
        worked = (occasion >= 0) & (occasion < occasions)
        worked[worked] = ~is_zero[worked] | (caught[number[worked], occasion[worked]] > 0)
        idle = np.ones((len(labels.texts), occasions), dtype=bool)
        idle[number[worked], occasion[worked]], idle[0] = False, False
        if np.any(idle & (caught > 0)):
            cells = (
                f"{labels.texts[site]} in {self._seasons.first + occasion}"
                for site, occasion in np.argwhere(idle & (caught > 0))
            )
            raise InputError(
                f"Birds were caught at {listed(cells)}, which {effort.source} does not list as "
                "worked. Add a row for every site and year that was, or correct the records."
            )
        if others:
            self.covariates = {
                self._heading: [labels.texts[own] for own in number],
                "year": year.tolist(),
                **{name: [text_of(cell) for cell in effort.column(name)] for name in others},
            }
        return idle

    def in_rules(self, characters: Mapping[int, str]) -> dict[str, Any]:
        """What a fit needs to know. `characters` are those of the states, by their numbers."""
        idle = {characters[own]: self.idle_states.get(own, []) for own in characters}
        return {
            "sites_in_words": self.in_words,
            "idle": {code: occasions for code, occasions in idle.items() if occasions},
            "effort": {} if self._are_states else self.covariates,
        }
