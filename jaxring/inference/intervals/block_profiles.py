"""The profile limits of a fit by blocks."""

import numpy as np

from jaxring.design.layout import Design
from jaxring.inference.fitting.optimum import Optima
from jaxring.inference.fitting.progress import Progress
from jaxring.inference.intervals.profile_search import DROP, SIDES, Ends, Wanted


def ends_by_blocks(optima: Optima, wanted: Wanted, progress: Progress | None) -> Ends:
    """Search for each limit. A row that is derived from several others gets none."""
    assert optima.in_blocks is not None
    climb, peak = optima.in_blocks.climb, optima.in_blocks.peak
    design, count = climb.marginal.design, len(wanted.row)
    found = Ends(
        value=np.full(count, np.nan),
        impossible=np.zeros(count, dtype=bool),
        points=np.full((count, len(design.bounded)), np.nan),
        coordinates=np.tile(peak.point, (count, 1)),
        highest=np.full(count, -np.inf),
    )
    for number, (end, row) in enumerate(zip(wanted.end, wanted.row, strict=True)):
        side, held = SIDES[end, 0], _engine_row(design, row)
        if side * optima.found.estimates.value[0, row] == np.inf:
            found.value[number] = side * np.inf
        elif held is not None:
            limit, place = climb.limit(peak, held, side, DROP)
            found.coordinates[number], found.highest[number] = place.point, place.height
            if not np.isnan(limit):
                found.points[number] = design.with_derived(optima.in_blocks.values_at(place))
                if np.isinf(limit):
                    found.points[number, row] = limit
                found.value[number] = found.points[number, row]
        if progress:
            progress(number + 1, count)
    return found


def _engine_row(design: Design, row: int) -> int | None:
    """The row itself, or the variance of which it is the standard deviation."""
    if row < len(design.fixed):
        return row
    if not design.deviations[row]:
        return None
    last_arguments = np.concatenate([step.arguments[:, -1] for step in design.derived])
    return int(last_arguments[row - len(design.fixed)])
