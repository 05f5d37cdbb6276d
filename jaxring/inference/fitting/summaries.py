"""The estimates and errors of many optima, worked out as one long table."""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from jaxring.families.bound import RowSummary
from jaxring.inference.fitting.optimum import Optimum
from jaxring.inference.fitting.rows import real_or_blank
from jaxring.inference.intervals.delta import delta_method, scale_of
from jaxring.inference.tables import Numbers

_FLAGS = np.array(["", "fixed", "confounded", "boundary"], dtype=object)


class Summary(NamedTuple):
    """One optimum. There is an error only where there is no flag.

    Attributes:
        rows: Every row of the design.
        by_delta_method: Its reported rows.
    """

    rows: RowSummary
    by_delta_method: Numbers


def summaries_of(optima: Sequence[Optimum]) -> list[Summary]:
    """That of each."""
    if not optima:
        return []
    columns = zip(*map(_columns, optima), strict=True)
    value, se, boundary, confounded, fixed, bounded, given = map(np.concatenate, columns)
    sizes = [len(optimum.estimates.value) for optimum in optima]
    failed = np.repeat([not optimum.converged for optimum in optima], sizes)

    known = np.where(fixed & np.isnan(value), 0.0, value)
    estimate = real_or_blank(known, bounded, given, (confounded | failed) & ~fixed)
    se[boundary | confounded | fixed | failed] = np.nan
    flag = _FLAGS[np.select([fixed, failed, confounded, boundary], [1, 0, 2, 3], 0)]
    numbers = delta_method(value, se[:, None], scale_of(bounded), flag)._replace(estimate=estimate)

    summaries = []
    for optimum, (first, end) in zip(optima, pairwise(accumulate(sizes, initial=0)), strict=True):
        rows = RowSummary(estimate[first:end], se[first:end], boundary[first:end])
        reported = first + optimum.design.rows
        summaries.append(Summary(rows, Numbers._make(column[reported] for column in numbers)))
    return summaries


def _columns(optimum: Optimum) -> tuple[Any, ...]:
    rows, design = optimum.estimates, optimum.design
    flags = (rows.boundary, rows.confounded, rows.fixed)
    return rows.value, rows.se, *flags, design.bounded, design.fixed_by_row
