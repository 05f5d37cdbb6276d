"""Which ringed birds a model may count."""

import numpy as np

from jaxring.records.dates import YEAR
from jaxring.records.events import UNKNOWN, Events, Vocabulary, reach
from jaxring.records.linking import Links
from jaxring.records.options import Options
from jaxring.records.reasons import Reason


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
