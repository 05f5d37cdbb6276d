"""Bandings that are summed over several days, and the recoveries that belong to them."""

import numpy as np

from jaxring.arrays import Column
from jaxring.records import dates
from jaxring.records.events import Events

_MONTH = 31


class Summaries:
    """Takes every part with `add`, and then gives the day by which each bird is in or out.

    A summary may cover five days or a month, while its recoveries give their banding days. A window
    or a year's start must not cut between the two, so all take the middle of the summary.
    """

    def __init__(self) -> None:
        self._spans: set[tuple[int, int]] = set()

    def add(self, events: Events) -> None:
        """Take in one part's summaries, which are the records without rings."""
        rows = (events["ring_head"] == 0) & (events["fault"] == 0)
        day = events["day"][rows]
        first, last = day - events["before"][rows], day + events["after"][rows]
        self._spans |= set(zip(first.tolist(), last.tolist(), strict=True))

    def middles(self, day: Column) -> Column:
        """For each day, the middle of the widest summary that covers it, or else the day itself."""
        if not self._spans:
            return day
        middle = np.arange(10_000 * dates.YEAR + dates.YEAR, dtype=np.int32)
        for first, last in sorted(self._spans, key=lambda span: span[1] - span[0]):
            if last - first < _MONTH:
                middle[first : last + 1] = (first + last) // 2
        return np.asarray(middle[day])
