"""The visits within each season, which make a robust design."""

import numpy as np

from jaxring.arrays import Column, Flags
from jaxring.data.live import END_OF_SESSION, MISSED, NO_SEARCH, SEEN
from jaxring.records.dates import YEAR
from jaxring.records.schedule import Window

# A site that has so many birds at a usual visit does not have none by chance.
_MANY_BIRDS = 5


def visit_of(day: Column, window: Window, visits: int) -> Column:
    """The one of so many equal parts of its season in which each day falls, from 0."""
    into_season = (day.astype(np.int64) - window.opens) % YEAR
    return np.minimum(into_season * visits // (window.days + 1), visits - 1)


def not_made(caught: Column) -> Flags:
    """From the captures by (site, season, visit), the visits at which nobody searched.

    Where birds are few, an empty visit counts as made, unless no site had any bird then.
    """
    made = np.maximum(np.count_nonzero(caught, axis=(1, 2)), 1)
    has_many = caught.sum(axis=(1, 2)) >= _MANY_BIRDS * made
    in_all = caught.sum(axis=0)
    nowhere = (in_all == 0) & (in_all.sum() >= _MANY_BIRDS * np.count_nonzero(in_all))
    return np.asarray(((caught == 0) & has_many[:, None, None]) | nowhere)


def as_characters(caught: Flags, unsought: Flags) -> Column:
    """(birds, characters), from (birds, seasons, visits)."""
    characters = np.where(caught, SEEN, np.where(unsought, NO_SEARCH, MISSED))
    ends = [(0, 0), (0, 0), (0, 1)]
    characters = np.pad(characters, ends, constant_values=ord(END_OF_SESSION))
    return characters.reshape(len(caught), characters.shape[1] * characters.shape[2]).astype(
        np.uint8
    )
