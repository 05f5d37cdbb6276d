"""Whether a scheme's conclusions about species, sex and age may group its birds.

EURING gives each twice: as the ringer mentioned it, and as the scheme concluded it. A conclusion
that was drawn from a recovery would let a bird's group predict its recovery.
"""

import numpy as np

from jaxring.records.events import Events
from jaxring.records.linking import Links

_FIELDS = ("species", "sex", "age")
_WORTH_A_NOTE = 0.02


class Conclusions:
    """Takes every part with `add`, and then judges.

    Attributes:
        set_aside: The fields in which the ringer's word counts.
    """

    def __init__(self) -> None:
        # Each of these counts birds that were never seen again, and the others.
        self._birds = np.zeros(2)
        self._changed = {field: np.zeros(2) for field in _FIELDS}
        self.set_aside: list[str] = []

    def add(self, events: Events, links: Links) -> None:
        """Take in one part's birds."""
        seen = links.seen_again[links.is_ringing[links.seen_again]]
        self._birds += np.array([np.count_nonzero(links.is_ringing) - len(seen), len(seen)])
        for field, changed in self._changed.items():
            differs = (events[field] != events[f"{field}_mentioned"]) & links.is_ringing
            of_seen = np.count_nonzero(differs[seen])
            changed += [np.count_nonzero(differs) - of_seen, of_seen]

    def settle(self, notes: list[str]) -> None:
        """Conclusions count only if birds that were never seen again have them as often."""
        unseen, seen = self._birds
        for field, (of_unseen, of_seen) in self._changed.items():
            if not of_seen:
                continue
            share = (of_unseen + of_seen) / (unseen + seen)
            spread = np.sqrt(seen * share * (1 - share) * unseen / (unseen + seen))
            if of_unseen and of_seen <= seen * share + 2 * spread:
                continue
            self.set_aside.append(field)
            if of_seen > _WORTH_A_NOTE * seen:
                notes.append(
                    f"For {of_seen:,.0f} of the {seen:,.0f} birds that were seen again, the scheme "
                    f"concluded another {field} than the ringer gave. It may have been learnt at "
                    f"recovery, so all birds are grouped by the ringer's {field}."
                )

    def at_ringing(self, events: Events) -> Events:
        """The events, with what was known of each bird when it was ringed."""
        return events | {field: events[f"{field}_mentioned"] for field in self.set_aside}
