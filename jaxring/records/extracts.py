"""Detects records that hold only birds that were seen again, and so give no numbers ringed."""

import numpy as np

from jaxring.data.cohorts import Column
from jaxring.errors import listed
from jaxring.records.events import Events, Vocabulary
from jaxring.records.linking import Links

# No scheme sees this share of its birds again, unless the others were left out.
_SEEN_AGAIN, _SUSPECT = 0.9, 0.5
_FEWEST_OF_SPECIES = 30


class Extracts:
    """Takes every part with `add`, and then judges. `stated` is the user's word, if given.

    Attributes:
        partial: The schemes and species, by number, of which only birds seen again are held.
    """

    def __init__(self, vocabulary: Vocabulary, stated: bool | None, notes: list[str]) -> None:
        self._vocabulary, self._stated, self._notes = vocabulary, stated, notes
        # The birds ringed, and those of them that were seen again.
        self._seen = {
            name: np.zeros((2, len(vocabulary[name].texts))) for name in ("scheme", "species")
        }
        self._any_ringing = False
        self.partial: dict[str, Column] = {}

    def add(self, events: Events, links: Links) -> None:
        """Take in one part's birds."""
        seen, ringed = links.seen_again, events["birds"] * links.is_ringing
        self._any_ringing |= bool(links.is_ringing.any())
        for name, counts in self._seen.items():
            counts[0] += np.bincount(events[name], ringed, counts.shape[1])
            counts[1] += np.bincount(events[name][seen], ringed[seen], counts.shape[1])

    def give_totals(self) -> bool:
        """Whether the records give the numbers ringed."""
        ringed, seen = self._seen["species"].sum(axis=1)
        remedy = (
            "No numbers ringed are written, so a fit uses the Conditional family. If you have "
            "the totals, give them with --ringed."
        )
        if self._stated or (not ringed and self._any_ringing):
            self._notes.append(f"The records hold only birds that were seen again. {remedy}")
            return False
        if self._stated is None and seen >= _SEEN_AGAIN * ringed > 0:
            self._notes.append(
                f"{seen:,.0f} of the {ringed:,.0f} ringed birds were seen again, so this is an "
                f"extract without the others, and would give a reporting rate near 1. {remedy} If "
                "these are truly all the birds, give --no-extract."
            )
            return False
        self._find_partial("scheme", 1)
        self._find_partial("species", _FEWEST_OF_SPECIES)
        if (
            self._stated is None
            and not self.partial
            and seen > max(_SUSPECT * ringed, _FEWEST_OF_SPECIES)
        ):
            self._notes.append(
                f"{seen / ringed:.0%} of the ringed birds were seen again, which is unusually "
                "many. If the records leave out birds that never were, give --extract."
            )
        return bool(ringed)

    def check_schemes(self) -> None:
        """Totals from elsewhere are seldom those of foreign schemes too."""
        ringed, seen = self._seen["scheme"]
        if seen.sum() < _SEEN_AGAIN * ringed.sum():
            self._find_partial("scheme", 1)
        schemes = np.setdiff1d(np.flatnonzero(ringed), self.partial.get("scheme", []))
        if len(schemes) > 1:
            self._notes.append(
                "The records have rings of the schemes "
                f"{listed(sorted(self._vocabulary['scheme'].texts[own] for own in schemes))}. "
                "Unless the totals cover them all, give the totals a column scheme, and add "
                "--group scheme."
            )

    def _find_partial(self, name: str, fewest: int) -> None:
        ringed, seen = self._seen[name]
        found = np.flatnonzero((ringed >= fewest) & (seen >= _SEEN_AGAIN * ringed))
        if len(found) and self._stated is None:
            self.partial[name] = found
            self._notes.append(
                f"Nearly every bird of the {name} "
                f"{listed(sorted(self._vocabulary[name].texts[own] for own in found))} was seen "
                "again, as when a database holds foreign rings only for birds found in its area. "
                "They are left out. To keep them, give --extract, which takes no numbers ringed "
                "from the records, or --no-extract."
            )
