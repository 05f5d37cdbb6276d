"""Which ringed birds a model may count, and in which class of age."""

import numpy as np

from jaxring.arrays import Column
from jaxring.records import dates
from jaxring.records.dates import YEAR
from jaxring.records.events import Age, Events, Vocabulary
from jaxring.records.linking import Links
from jaxring.records.options import Options
from jaxring.records.reasons import Reason

_END_OF_WINTER = dates.day_of_year(4, 1)


def age_classes(events: Events, options: Options) -> Column:
    """Young, adult or unknown, where codes count calendar years.

    A bird that hatched last year is young until the winter ends or, if years start on a fixed day,
    until that day. In winter, one that hatched last year or earlier could be of either class.
    """
    age = events["age"].copy()
    rows = np.flatnonzero(age > Age.UNKNOWN)
    day = events["cohort_day"][rows] % YEAR
    in_winter = day < _END_OF_WINTER
    still_young = in_winter if options.year_start is None else day < options.year_start
    if_second_year = np.where(still_young, np.int8(Age.YOUNG), np.int8(Age.ADULT))
    if_older = np.where(still_young & in_winter, np.int8(Age.UNKNOWN), np.int8(Age.ADULT))
    age[rows] = np.where(age[rows] == Age.SECOND_YEAR, if_second_year, if_older)
    return age


def exclude_releases(
    events: Events, links: Links, vocabulary: Vocabulary, options: Options, by_species: bool
) -> None:
    """Give a reason to the ringings that are no ordinary birds of known kind, in season."""
    special = [label in ("collar", "reward") for label in vocabulary["mark"].texts]
    rules = {Reason.UNUSUAL_RELEASE: events["unusual"]}
    if "mark" not in options.groups:
        rules[Reason.SPECIAL_MARK] = np.take(special, events["mark"])
    if by_species:
        rules[Reason.UNKNOWN_SPECIES] = events["species"] == 0
    if options.window:
        first, last = options.window
        margin = np.where(events["after"] > dates.SHARP, events["after"], 0)
        since = (events["cohort_day"] - margin - first) % YEAR
        rules[Reason.OUTSIDE_WINDOW] = since + 2 * margin > (last - first) % YEAR
    rules[Reason.UNKNOWN_AGE] = events["age"] == Age.UNKNOWN
    rules[Reason.VAGUE_DATE] = events["vague"]
    for reason, where in rules.items():
        rows = np.flatnonzero(where)
        links.reason[rows[links.is_ringing[rows] & (links.reason[rows] == 0)]] = reason
