"""Where a series of records ends, judged by its bulk, so that a mistyped year cannot move the end.

A series is a count for each step of time: a day for records, and a year for tables of counts.
"""

from typing import Any

import numpy as np
from scipy.special import betainc

from jaxring.arrays import Column

# Strays are this many at most, or this share of the records of the year before them. After a gap
# of a whole year, they may be this share of all records.
_FEW = 3
_SHARE_AFTER_GAP, _SHARE_WITHOUT_GAP = 0.05, 0.03
_SHARE_OF_ALL, _SHARE_SPREAD = 0.1, 0.02
_SHORTEST_GAP = 7 / 365
# When ringing stops, records dwindle from year to year at the birds' survival rate.
_SURVIVAL_RATES = np.linspace(0.2, 0.95, 16)
_UNLIKELY = 1e-3
_YEARS_BEFORE = 3
# Deaths have stopped if this many were due, even at half of each year's number in the next.
_DUE = 10


def end_of_records(deaths: Column, others: Column, steps_in_year: int) -> int:
    """The last step in which deaths could be reported; -1 without any records.

    `others` are ringings and live encounters. They show that observation went on after the last
    death, unless the deaths that should have come with them are missing.
    """
    last_death = end_of_bulk(deaths, steps_in_year)
    last_other = end_of_bulk(others, steps_in_year)
    if last_other <= last_death:
        return last_death
    if last_death >= 0 and _due(deaths, last_death, last_other, steps_in_year, 0.5) >= _DUE:
        return last_death
    return last_other


def end_of_bulk(counts: Column, steps_in_year: int) -> int:
    """The last step that has records, but for a few that no dwindling of the others explains."""
    filled = np.flatnonzero(counts)
    if not len(filled):
        return -1
    up_to = np.concatenate([[0], np.cumsum(counts)])
    ends, last = filled[:-1], int(filled[-1])
    in_year = up_to[ends + 1] - up_to[np.maximum(ends + 1 - steps_in_year, 0)]
    later = up_to[-1] - up_to[ends + 1]
    gap = (np.diff(filled) - 1) / steps_in_year
    few = (gap >= _SHORTEST_GAP) & (later <= np.maximum(_FEW, _SHARE_AFTER_GAP * in_year))
    few |= (gap >= 1) & (later <= _SHARE_OF_ALL * up_to[-1])
    # Many slips, spread over the years to come, leave no long gap.
    few |= (gap >= _SHORTEST_GAP) & (later <= _SHARE_SPREAD * up_to[-1])
    if steps_in_year == 1:
        few |= later <= _SHARE_WITHOUT_GAP * in_year
    few &= later < up_to[-1] / 2
    for number in np.flatnonzero(few):
        end, following = int(ends[number]), int(filled[number + 1])
        # A far stray must not take the last true records with it.
        if all(
            _chance_of_tail(counts, end, until, steps_in_year) < _UNLIKELY
            for until in (following, last)
        ):
            return end
    return last


def _chance_of_tail(counts: Column, end: int, last: int, steps_in_year: int) -> float:
    """The chance of so few records after `end`, and yet one as late as `last`, at its highest.

    The rate at `end` is known only from the years before it, so counts are negative binomial.
    """
    between = np.ceil(counts[end + 1 : last].sum())
    in_all = np.ceil(counts[end + 1 : last + 1].sum())
    ago = (end - np.arange(end + 1)) // steps_in_year
    by_year = np.bincount(ago, counts[: end + 1])
    by_year = by_year[: min(_YEARS_BEFORE, np.flatnonzero(by_year)[-1] + 1)]
    seen, survival = by_year.sum(), _SURVIVAL_RATES
    # The years that they were seen in. The rate is no higher than in the last of them.
    watched = max(len(by_year), seen / by_year[0])
    before_last = _due(counts, end, last - 1, steps_in_year, survival) / by_year[0]
    to_last = _due(counts, end, last, steps_in_year, survival) / by_year[0]
    afterwards = np.maximum(survival / (1 - survival) - before_last, 0)
    so_few = betainc(seen, between + 1, watched / (watched + before_last))
    so_late = 1 - (1 + afterwards / (watched + before_last)) ** -(seen + between)
    # The last step may itself be far emptier than it should be.
    so_few_in_all = betainc(seen, in_all + 1, watched / (watched + to_last))
    return float(np.minimum(so_few * so_late, so_few_in_all).max())


def _due(counts: Column, end: int, until: int, steps_in_year: int, survival: Any) -> Any:
    """The records due after `end`, if the year before it repeats, less by `survival` each time."""
    steps = np.arange(max(end + 1 - steps_in_year, 0), end + 1)
    by_repeats = np.bincount((until - steps) // steps_in_year, counts[steps])
    dwindled = np.power.outer(survival, np.arange(len(by_repeats)))
    return (1 - dwindled) @ by_repeats * survival / (1 - survival)
