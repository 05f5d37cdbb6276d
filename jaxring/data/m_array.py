"""What tells an m-array from other triangles, whatever its columns are called.

An m-array (Kéry and Schaub 2012) has a row for each cohort and a column for each year of the study,
zeros below the diagonal, and a last column of the birds that were never recovered.
"""

import numpy as np

from jaxring.arrays import Column
from jaxring.errors import InputError

# A year's recoveries of the older cohorts are never this many times those of the year before.
_LEAP, _MANY = 5, 20


def ends_in_never(counts: Column, heading: str, source: str, notes: list[str]) -> bool:
    """Whether the last column counts the birds that were never recovered."""
    if counts.shape[1] < 3:
        return False
    older = counts[: (len(counts) + 1) // 2]
    before, last = older[:, -2].sum(), older[:, -1].sum()
    share = counts[:, -1].sum() / max(counts.sum(), 1)
    leaps = last >= _LEAP * before + _MANY and last >= older.sum() / 4
    # One column more than rows is the shape of an m-array, so there a lesser leap is a sign.
    leaps |= counts.shape[1] == len(counts) + 1 and last >= 2 * before + _MANY / 2
    if not leaps:
        return False
    found = f"{source}: the last column, {heading!r}, holds {share:.0%} of the birds"
    if last < older.sum() / 2 or not np.all(counts[counts.any(axis=1), -1]):
        raise InputError(
            f"{found}, far more than the year before it. If those were never recovered, head it "
            "'never recovered'. If they are recoveries, add a column 'ringed', or give the counts "
            "with the columns ring_year, recovery_year and count."
        )
    notes.append(f"{found}, so it was read as those never recovered, as in an m-array.")
    return True


def is_upper_triangle(counts: Column, ring_year: Column) -> bool:
    """Whether the columns are years of the study: no cohort has recoveries left of its own."""
    cohort = ring_year - ring_year.min()
    below = np.arange(counts.shape[1]) < cohort[:, None]
    # In columns of years since ringing, most recoveries would stand there.
    return bool(not counts[below].any() and counts[cohort > 0].sum() >= _MANY / 2)


def is_headed_by_ends(counts: Column, year: Column, ring_year: Column) -> bool:
    """Whether columns are named after the ends of their years, so that none die in their first."""
    first_year = year == ring_year[:, None]
    return bool(year.min() == ring_year.min() + 1 and counts.any() and not counts[first_year].any())
