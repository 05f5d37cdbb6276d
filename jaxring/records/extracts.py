"""Detects records that hold only birds that were seen again, and so give no numbers ringed."""

import numpy as np
from scipy.special import bdtrc

from jaxring.arrays import Column
from jaxring.errors import listed
from jaxring.records import dates
from jaxring.records.dates import FIRST_YEAR, YEAR
from jaxring.records.events import ALIVE, STATION, Events, Vocabulary
from jaxring.records.linking import Links
from jaxring.records.options import LONGEST_SEASON

# No scheme sees this share of its birds again, unless the others were left out.
_SEEN_AGAIN, _SUSPECT = 0.9, 0.5
_EVERY_ONE, _FEW_DEATHS = 0.995, 0.1
_FEWEST_OF_SPECIES = 30
# Half of the birds of some years are enough, if that is this many times the other years' share.
_TIMES_USUAL = 4
# How unlikely the share of some years must be beside the other years', and that of a year next to
# those. There are tens of thousands of years to judge in a national database.
_BEYOND_DOUBT, _UNLIKELY = 1e-6, 1e-3


class Extracts:
    """Takes every part with `add`, and then judges. `stated` is the user's word, if given."""

    def __init__(self, vocabulary: Vocabulary, stated: bool | None, notes: list[str]) -> None:
        self._vocabulary, self._stated, self._notes = vocabulary, stated, notes
        years = dates.today() // YEAR - FIRST_YEAR + 2
        # By label, age class and calendar year of ringing: the birds ringed, those of them that
        # were seen again, and those whose ringing is only quoted by a recovery.
        self._counts = {
            name: np.zeros((3, len(vocabulary[name].texts), 3, years))
            for name in ("scheme", "species")
        }
        # For histories, those of the birds seen again that were only ever met alive.
        self._alive = {name: np.zeros(counts.shape[1:]) for name, counts in self._counts.items()}
        # And those of them that were met again only within the season of their ringing.
        self._in_season = {name: np.zeros(own.shape) for name, own in self._alive.items()}
        # In the same shape, whether only birds that were seen again are held.
        self._partial = {
            name: np.zeros(counts.shape[1:], dtype=bool) for name, counts in self._counts.items()
        }

    def add(self, events: Events, links: Links) -> None:
        """Take in one part's birds."""
        seen, ringed = links.seen_again, events["birds"] * links.is_ringing
        quoted = seen[links.is_ringing[seen] & (ringed[seen] == 0)]
        alive = in_season = seen[:0]
        if STATION in events:
            died = links.ringing[events["condition"][links.later] != ALIVE]
            alive = seen[~np.isin(seen, died)]
            days = events["day"][links.later] - events["day"][links.ringing]
            in_season = alive[~np.isin(alive, links.ringing[days > LONGEST_SEASON])]
        for name, cell in self._cells(events).items():
            soon = self._in_season[name].reshape(-1)
            soon += np.bincount(cell[in_season], ringed[in_season], len(soon))
            only_alive = self._alive[name].reshape(-1)
            only_alive += np.bincount(cell[alive], ringed[alive], len(only_alive))
            counts = self._counts[name].reshape(3, -1)
            counts[0] += np.bincount(cell, ringed, counts.shape[1])
            counts[1] += np.bincount(cell[seen], ringed[seen], counts.shape[1])
            counts[2] += np.bincount(cell[quoted], minlength=counts.shape[1])

    def is_partial(self, events: Events) -> Column:
        """Which events are of a scheme, a species or a year that has only birds seen again."""
        found = np.zeros(len(events["day"]), dtype=bool)
        if any(partial.any() for partial in self._partial.values()):
            for name, cell in self._cells(events).items():
                found |= self._partial[name].take(cell)
        return found

    def give_totals(self) -> bool:
        """Whether the records give the numbers ringed."""
        self._discount_visits()
        ringed, seen, quoted = self._counts["species"].sum(axis=(1, 2, 3))
        remedy = (
            "No numbers ringed are written, so a fit to the recoveries uses the Conditional "
            "family. If you have the totals, give them with --ringed."
        )
        if self._stated or (not ringed and quoted):
            self._notes.append(f"The records hold only birds that were seen again. {remedy}")
            return False
        if self._stated is not None:
            return bool(ringed)
        if seen >= _SEEN_AGAIN * ringed > 0:
            self._notes.append(
                f"{seen:,.0f} of the {ringed:,.0f} ringed birds were seen again, so this is an "
                f"extract without the others, and would give a reporting rate near 1. {remedy} If "
                "these are truly all the birds, give --no-extract."
            )
            return False
        said = len(self._notes)
        self._find_labels("scheme", 1)
        self._find_labels("species", _FEWEST_OF_SPECIES)
        self._find_years()
        # A study of live birds may well meet most of them again.
        others = seen - self._alive["species"].sum()
        if len(self._notes) == said and others > max(_SUSPECT * ringed, _FEWEST_OF_SPECIES):
            self._notes.append(
                f"{seen / ringed:.0%} of the ringed birds were seen again, which is unusually "
                "many. If the records leave out birds that never were, give --extract."
            )
        return bool(ringed)

    def _discount_visits(self) -> None:
        """A study of live birds visits them again and again within a season, which shows nothing.

        A scheme's extract has many deaths, or has not one bird that was never seen again.
        """
        ringed, seen, _ = self._counts["species"].sum(axis=(1, 2, 3))
        died = seen - self._alive["species"].sum()
        if seen < _EVERY_ONE * ringed and died < _FEW_DEATHS * ringed:
            for name, in_season in self._in_season.items():
                self._counts[name][1] -= in_season
                self._alive[name] -= in_season
                in_season[:] = 0

    def check_schemes(self) -> None:
        """Totals from elsewhere are seldom those of foreign schemes too."""
        ringed, seen, _ = self._counts["scheme"].sum(axis=(2, 3))
        if seen.sum() < _SEEN_AGAIN * ringed.sum() and self._stated is None:
            self._find_labels("scheme", 1)
        schemes = np.flatnonzero((ringed > 0) & ~self._partial["scheme"].any(axis=(1, 2)))
        if len(schemes) > 1:
            self._notes.append(
                f"The records have rings of the schemes {self._named('scheme', schemes)}. Unless "
                "the totals cover them all, give the totals a column scheme, and add --group "
                "scheme."
            )

    def _cells(self, events: Events) -> dict[str, Column]:
        years = self._counts["species"].shape[-1]
        year = np.clip(events["day"] // YEAR - FIRST_YEAR, 0, years - 1)
        within_label = events["age"] * np.int32(years) + year
        return {name: events[name] * np.int32(3 * years) + within_label for name in self._counts}

    def _find_labels(self, name: str, fewest: int) -> None:
        ringed, seen, _ = self._counts[name].sum(axis=(2, 3))
        found = np.flatnonzero((ringed >= fewest) & (seen >= _SEEN_AGAIN * ringed))
        if len(found):
            self._partial[name][found] = True
            self._notes.append(
                f"Nearly every bird of the {name} {self._named(name, found)} was seen again, as "
                "when a database holds foreign rings only for birds found in its area. They are "
                "left out. To keep them, give --extract, which takes no numbers ringed from the "
                "records, or --no-extract."
            )

    def _find_years(self) -> None:
        """A rare species cannot show its years alone, so each scheme is judged whole too."""
        found, ringed_then = {}, 0.0
        for name, (ringed, seen, quoted) in self._counts.items():
            seen = np.minimum(seen + quoted, ringed)
            # A study of live birds may well meet most of them again, though hardly every one.
            is_every_one = (seen == ringed) & (ringed >= _FEWEST_OF_SPECIES)
            seen = np.where(is_every_one, seen, seen - self._alive[name])
            ringed = ringed * ~self._partial[name]
            found[name] = np.zeros(ringed.shape, dtype=bool)
            is_high = (seen >= _SUSPECT * ringed) & (ringed > 0)
            for label, age in np.argwhere(is_high[:, :2].any(axis=2)):
                found[name][label, age] = _extract_years(ringed[label, age], seen[label, age])
            self._partial[name] |= found[name]
            ringed_then = max(ringed_then, ringed[found[name]].sum())
        years = np.flatnonzero(sum(cells.sum(axis=(0, 1)) for cells in found.values()))
        if not len(years):
            return
        species = np.flatnonzero(found["species"].any(axis=(1, 2)))
        several = np.count_nonzero(self._counts["species"][0].any(axis=(1, 2))) > 1
        which = (
            f", of species {self._named('species', species)}" if several and len(species) else ""
        )
        self._notes.append(
            f"Most birds ringed in {_as_ranges(FIRST_YEAR + years)} were seen again, in some "
            f"or all classes of age ({ringed_then:,.0f} birds{which}). That is an extract: only "
            "recovered birds were keyed for those years. These birds and their deaths are left "
            "out. To use their deaths, give the true totals with --ringed, or give --extract."
        )

    def _named(self, name: str, labels: Column) -> str:
        return listed(sorted(self._vocabulary[name].texts[label] for label in labels))


def _extract_years(ringed: Column, seen: Column) -> Column:
    """Of one kind of bird, the years whose ringings are only those that were seen again."""
    found = np.zeros(len(ringed), dtype=bool)
    years = np.flatnonzero(ringed)
    ringed, seen = ringed[years].astype(np.int64), seen[years].astype(np.int64)
    ordinary = seen < _SUSPECT * ringed
    if not ordinary.any():
        return found
    usual = (seen[ordinary].sum() + 1) / (ringed[ordinary].sum() + 2)
    high = np.flatnonzero(seen >= np.clip(_TIMES_USUAL * usual, _SUSPECT, _SEEN_AGAIN) * ringed)
    # Keying seldom began everywhere on one day, so the years beside an extract may be half ones.
    raised = (seen > 2 * usual * ringed) & (bdtrc(seen - 1, ringed, usual) < _UNLIKELY)
    raised[high] = True
    rows = np.flatnonzero(raised)
    for run in np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1):
        core = np.intersect1d(run, high)
        # In small cohorts, the ordinary years are partly those that were low by chance.
        others = (seen.sum() - seen[run].sum() + 1) / (ringed.sum() - ringed[run].sum() + 2)
        if len(core) and bdtrc(seen[core].sum() - 1, ringed[core].sum(), others) < _BEYOND_DOUBT:
            found[years[run]] = True
    return found


def _as_ranges(years: Column) -> str:
    runs = np.split(years, np.flatnonzero(np.diff(years) > 1) + 1)
    return listed(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)
