"""What must be known of all ringings before any is counted: the years, and what is missing."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from jaxring.data.cohorts import Column
from jaxring.errors import listed
from jaxring.records import dates
from jaxring.records.dates import YEAR
from jaxring.records.events import UNKNOWN, Events, Vocabulary
from jaxring.records.linking import Links
from jaxring.records.options import Options
from jaxring.records.reasons import Reason

# No scheme sees this share of its birds again, unless the others were left out.
_SEEN_AGAIN, _SUSPECT = 0.9, 0.5
_FEWEST_OF_SPECIES = 30
# Birds ringed outside the half year around the mean date, or after a given start, have a first
# year of quite another length.
_FAR, _SHARE_FAR = 91, 0.2
# Days that may be missing from the end of a year.
_SLACK = 30


def exclude_releases(
    events: Events, links: Links, vocabulary: Vocabulary, options: Options, by_species: bool
) -> None:
    """Give a reason to the ringings that are no ordinary birds of known kind, in season."""
    special = [label in ("collar", "reward") for label in vocabulary["mark"].texts]
    rules = {Reason.UNUSUAL_RELEASE: events["unfit"] > 0}
    if "mark" not in options.groups:
        rules[Reason.SPECIAL_MARK] = np.take(special, events["mark"])
    if by_species:
        rules[Reason.UNKNOWN_SPECIES] = events["species"] == 0
    rules[Reason.UNKNOWN_AGE] = events["age"] == UNKNOWN
    if options.window:
        first, last = options.window
        before, after = reach(events)
        since = (events["day"] - before - first) % YEAR
        rules[Reason.OUTSIDE_WINDOW] = since + before + after > (last - first) % YEAR
    for reason, where in rules.items():
        links.reason[where & links.is_ringing & (links.reason == 0)] = reason


def reach(events: Events) -> tuple[Column, Column]:
    """How far each date may lie to either side; 0 if it is sharp enough to take as it is."""
    vague = events["after"] > dates.SHARP
    return events["before"] * vague, events["after"] * vague


class Survey:
    """The facts about all parts.

    Attributes:
        start: By species, the day on which its year starts.
        last_year: The last year of observation.
        has_totals: Whether the records give the numbers ringed.
        partial: The schemes and species, by number, of which only birds seen again are held.
        years: A row for each species: when its year starts, and from how many ringings.
    """

    def __init__(
        self,
        parts: Iterable[tuple[Events, Links]],
        vocabulary: Vocabulary,
        options: Options,
        latest_total: int | None,
        by_scheme: bool,
        notes: list[str],
    ) -> None:
        self._vocabulary, self._options, self._notes = vocabulary, options, notes
        species = len(vocabulary["species"].texts)
        # The first index is 0 for ringings that only a recovery quotes.
        self._days = np.zeros((2, species, YEAR))
        self._seen = {
            name: np.zeros((2, len(vocabulary[name].texts))) for name in ("scheme", "species")
        }
        self._latest = np.zeros((2, species), dtype=np.int32)
        for events, links in parts:
            self._add(events, links)
        days = np.where(self._days[1].any(axis=1, keepdims=True), self._days[1], self._days[0])
        self._present = np.flatnonzero(self._latest[0])
        self.start = self._starts(days)
        self.years = pd.DataFrame(
            {
                "species": [vocabulary["species"].texts[own] for own in self._present],
                "year_start": [dates.month_day(day) for day in self.start[self._present]],
            }
        )
        self.last_year = self._last_year(latest_total or 0)
        self.partial: dict[str, Column] = {}
        self.has_totals = latest_total is None and self._has_totals()
        if latest_total is not None and not by_scheme:
            self._check_schemes()

    def ring_year(self, day: Column, species: Column) -> Column:
        """The year of a ringing: that of the nearest mean date, or the interval that holds it."""
        nearest = YEAR // 2 if self._options.year_start is None else 0
        return self.year(day + nearest, species)

    def year(self, day: Column, species: Column) -> Column:
        """The survival year that holds a day, named after the year in which it starts."""
        return np.asarray((day - self.start[species]) // YEAR)

    def _add(self, events: Events, links: Links) -> None:
        birds, species, day = events["birds"], events["species"], events["day"]
        kept = links.is_ringing & (links.reason == 0)
        dated = kept & (events["after"] <= dates.SHARP)
        cell = day % YEAR + species * np.int32(YEAR)
        quoted = dated & (birds == 0)
        self._days[0].flat += np.bincount(cell[quoted], minlength=self._days[0].size)
        self._days[1].flat += np.bincount(cell, birds * dated, self._days[0].size)

        seen, ringed = links.seen_again, birds * links.is_ringing
        for name, counts in self._seen.items():
            counts[0] += np.bincount(events[name], ringed, counts.shape[1])
            counts[1] += np.bincount(events[name][seen], ringed[seen], counts.shape[1])

        np.maximum.at(self._latest[0], species, day * dated)
        np.maximum.at(
            self._latest[0], species[kept & ~dated], (day - events["before"])[kept & ~dated]
        )
        later = links.later[kept[links.ringing]]
        earliest = day[later] - events["before"][later] * (events["after"][later] > dates.SHARP)
        np.maximum.at(self._latest[1], species[links.ringing[kept[links.ringing]]], earliest)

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

    def _has_totals(self) -> bool:
        ringed, seen = self._seen["species"].sum(axis=1)
        remedy = (
            "No numbers ringed are written, so a fit uses the Conditional family. If you have "
            "the totals, give them with --ringed."
        )
        if self._options.extract or (not ringed and self._days.any()):
            self._notes.append(f"The records hold only birds that were seen again. {remedy}")
            return False
        if self._options.extract is None and seen >= _SEEN_AGAIN * ringed > 0:
            self._notes.append(
                f"{seen:,.0f} of the {ringed:,.0f} ringed birds were seen again, so this is an "
                f"extract without the others, and would give a reporting rate near 1. {remedy} If "
                "these are truly all the birds, give --no-extract."
            )
            return False
        self._find_partial("scheme", 1)
        self._find_partial("species", _FEWEST_OF_SPECIES)
        if (
            self._options.extract is None
            and not self.partial
            and seen > max(_SUSPECT * ringed, _FEWEST_OF_SPECIES)
        ):
            self._notes.append(
                f"{seen / ringed:.0%} of the ringed birds were seen again, which is unusually "
                "many. If the records leave out birds that never were, give --extract."
            )
        return bool(ringed)

    def _check_schemes(self) -> None:
        """Totals from elsewhere are seldom those of foreign schemes too."""
        ringed, seen = self._seen["scheme"]
        if seen.sum() < _SEEN_AGAIN * ringed.sum():
            self._find_partial("scheme", 1)
        schemes = np.setdiff1d(np.flatnonzero(ringed), self.partial.get("scheme", []))
        if len(schemes) > 1:
            self._notes.append(
                "The records have rings of the schemes "
                f"{listed(sorted(self._vocabulary['scheme'].texts[own] for own in schemes))}. "
                "Unless "
                "the totals cover them all, give the totals a column scheme, and add --group "
                "scheme."
            )

    def _find_partial(self, name: str, fewest: int) -> None:
        ringed, seen = self._seen[name]
        found = np.flatnonzero((ringed >= fewest) & (seen >= _SEEN_AGAIN * ringed))
        if len(found) and self._options.extract is None:
            self.partial[name] = found
            self._notes.append(
                f"Nearly every bird of the {name} "
                f"{listed(sorted(self._vocabulary[name].texts[own] for own in found))} was seen "
                "again, as when a database holds foreign rings only for birds found in its area. "
                "They are left out. To keep them, give --extract, which takes no numbers ringed "
                "from the records, or --no-extract."
            )

    def _of(self, species: Column, word: str = "of") -> str:
        texts = self._vocabulary["species"].texts
        if len(self._present) == 1:
            return ""
        return f" {word} species {listed(sorted(texts[own] for own in species))}"
