"""When the occasions of a study fall, and what the results call them."""

from typing import NamedTuple

import numpy as np

from jaxring.arrays import Column, Floats

# Yearly visits differ by some weeks. A time this near the end of a year counts for the next.
LEEWAY = 0.1
_FEWEST_DECIMALS, _MOST_DECIMALS = 3, 9


class Calendar(NamedTuple):
    """Each array has an entry for the start of each interval, and one for the end of the last.

    Attributes:
        times: In years, such that year t runs from t to t + 1.
        names: The labels of ``year`` and ``cohort``.
    """

    times: Floats
    names: Column

    @classmethod
    def at(cls, times: Floats) -> "Calendar":
        """The one whose occasions are named by their times."""
        for decimals in range(_FEWEST_DECIMALS, _MOST_DECIMALS + 1):
            names = np.round(times, decimals)
            if np.all(np.diff(names) > 0):
                break
        return cls(times, names if np.any(names % 1) else names.astype(np.int64))

    @classmethod
    def yearly(cls, first_year: int, intervals: int, late: float = 0.0) -> "Calendar":
        """One with an occasion in each year, which falls so `late` in it."""
        years = first_year + np.arange(intervals + 1)
        return cls(years.astype(np.float64) + late, years)

    @property
    def is_yearly(self) -> bool:
        return bool(np.allclose(np.diff(self.times), 1, rtol=0, atol=1e-9))

    @property
    def leeway(self) -> float:
        """A bird that is this near its birthday has had it."""
        return float(min(LEEWAY, np.diff(self.times).min() / 2)) + 1e-9

    def part(self, first: int, intervals: int) -> "Calendar":
        """So many intervals, from one of them on."""
        kept = slice(first, first + intervals + 1)
        return Calendar(self.times[kept], self.names[kept])

    def elapsed(self, since: float) -> Column:
        """The years from a time to each of its own, as whole numbers if they all are."""
        years = np.round(self.times - since, _MOST_DECIMALS)
        return years if np.any(years % 1) else years.astype(np.int64)
