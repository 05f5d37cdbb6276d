"""Gathers each bird's captures and its death into a history, and counts the birds of each."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxring.arrays import Column
from jaxring.data.live import MISSED, NO_SEARCH, SEEN
from jaxring.data.recoveries import whole
from jaxring.errors import listed
from jaxring.records.dates import YEAR
from jaxring.records.events import STATION, Age, Events, Labels, Vocabulary, select
from jaxring.records.linking import Links
from jaxring.records.recaptures import Seasons

# If more of an extract's recaptured birds were found dead, it was chosen by their deaths.
_CHOSEN_BY_DEATH = 0.5


class Encounters:
    """Takes every part with `add`. Labels stay numbers.

    Attributes:
        ringed: For each part, the birds by their labels, station and season.
        seen: For each part, a row for each bird that was met again: the same, and its encounters.
    """

    def __init__(
        self, seasons: Seasons, last_year: int, groups: Sequence[str], vocabulary: Vocabulary
    ) -> None:
        self.seasons, self._last_year = seasons, last_year
        self._labels = [*groups, "age", *vocabulary.measures]
        self.ringed: list[pd.DataFrame] = []
        self.seen: list[pd.DataFrame] = []
        self._codes: list[Column] = []
        self._recaptures: list[pd.DataFrame] = []
        # Deaths are complete up to the counts' last year, which may have another name here.
        self._last_interval = last_year
        self._occasions = max(seasons.searched.max(initial=0), last_year, seasons.first) + 1
        self._occasions -= seasons.first

    def add(self, events: Events, links: Links, ring_year: Column, deaths: Events) -> None:
        """Take in one part. `deaths` has the `day` and the `ringing` of each that is counted."""
        first, marked_in = self.seasons.first, self.seasons.of(events["cohort_day"])
        live = self.seasons.sort(events, links)
        kept = np.flatnonzero(links.is_ringing & (links.reason == 0))
        behind = (marked_in[kept] - ring_year[kept]).min(initial=0)
        self._last_interval = min(self._last_interval, self._last_year + int(behind))

        def described(rows: Column) -> pd.DataFrame:
            labels = select(events, rows, [*self._labels, STATION])
            return pd.DataFrame(labels | {"ring_year": marked_in[rows]})

        ringed = described(kept).assign(ringed=events["birds"][kept].astype(np.int64))
        self.ringed.append(ringed.groupby([*ringed][:-1], as_index=False).sum())

        deaths = select(deaths, ~np.isin(deaths["ringing"], live.removed))
        birds = np.union1d(live.ringing, deaths["ringing"])
        codes = np.full((len(birds), self._occasions, 2), MISSED, dtype=np.uint8)
        start = np.minimum(marked_in[birds] - first, self._occasions - 1)
        codes[np.arange(len(birds)), start, 0] = SEEN
        codes[np.searchsorted(birds, live.ringing), live.season - first, 0] = SEEN
        last = self._occasions - 1 - np.argmax(codes[:, ::-1, 0] == SEEN, axis=1)
        # A bird's intervals run from its ringing date, but it cannot die before its last capture.
        dead = np.searchsorted(birds, deaths["ringing"])
        lived = (deaths["day"] - events["day"][deaths["ringing"]]) // YEAR
        interval = np.maximum(start[dead] + lived, last[dead])
        within = interval < self._occasions
        codes[dead[within], interval[within], 1] = SEEN

        bird = sum(map(len, self.seen)) + np.searchsorted(birds, live.ringing)
        self._recaptures.append(pd.DataFrame({"place": events["place"][live.event], "bird": bird}))
        self.seen.append(described(birds).assign(lost=np.isin(birds, live.lost)))
        self._codes.append(codes)

    def birds(self) -> tuple[pd.DataFrame, Column]:
        """The birds that were met again, and whether each was caught in each season."""
        return pd.concat(self.seen, ignore_index=True), np.concatenate(self._codes)[..., 0] == SEEN

    def with_totals(
        self, totals: pd.DataFrame, notes: list[str]
    ) -> tuple[pd.DataFrame, pd.DataFrame, Column]:
        """The numbers ringed, the histories of birds met again, and recaptures without a number."""
        seen, keys = self.birds()[0], [*self._labels, "ring_year"]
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
        seen = seen.assign(ch=self._texts(np.concatenate(self._codes)))[fits]
        return totals, seen.groupby([*keys, "ch", "lost"]).size().reset_index(name="count"), unused

    def table(self, totals: pd.DataFrame, seen: pd.DataFrame) -> pd.DataFrame:
        """All histories. The birds of each cohort that were not met again make up its total."""
        keys = [*self._labels, "ring_year"]
        met = totals[keys].merge(seen.groupby(keys, as_index=False)["count"].sum(), how="left")
        codes = np.full((len(totals), self._occasions, 2), MISSED, dtype=np.uint8)
        codes[np.arange(len(totals)), totals["ring_year"].to_numpy() - self.seasons.first, 0] = SEEN
        count = totals["ringed"].to_numpy() - met["count"].fillna(0).to_numpy()
        never = totals[keys].assign(ch=self._texts(codes), lost=False, count=count)
        return self._added_up(pd.concat([seen, never]))

    def from_first_recapture(self, notes: list[str]) -> pd.DataFrame:
        """Without the birds that were never met again, only what follows a recapture holds."""
        (seen, caught), codes = self.birds(), np.concatenate(self._codes)
        codes[np.arange(len(codes)), caught.argmax(axis=1), 0] = MISSED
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
        table = birds.groupby([*self._labels, "ch", "lost"], as_index=False)["count"].sum()
        table = table[table["count"] > 0]
        freq = table["count"].where(~table["lost"].astype(bool), -table["count"]).to_numpy(float)
        return table[[*self._labels, "ch"]].assign(freq=whole(freq))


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
