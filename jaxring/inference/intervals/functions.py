"""Carries a fit's limits and its weak values over to functions of its rows."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxring.arrays import Flags, Floats
from jaxring.inference.fitting.optimum import Optimum
from jaxring.inference.intervals.delta import from_real, is_wide
from jaxring.inference.intervals.limits import Limits
from jaxring.inference.intervals.numbers import WIDER
from jaxring.inference.tables import Numbers


class Function(NamedTuple):
    """Some values that follow from the rows of a design.

    Attributes:
        at: From (sets, rows) to (sets, values).
        jacobian: (values, rows).
        uses: (values, rows); whether a value depends on a row, on a boundary or not.
        scale: Where its limits are symmetric.
    """

    at: Callable[[Floats], Floats]
    jacobian: Floats
    uses: Flags
    scale: str


def with_limits_of_fit(
    numbers: Numbers, function: Function, optimum: Optimum, limits: Limits, weak: Flags
) -> Numbers:
    """A function's numbers by the delta method, put right where that does not hold.

    `weak` marks the reported rows whose flag passes to any value that uses them.
    """
    at, jacobian, uses, scale = function
    if limits.kind == "delta":
        return numbers
    estimate, se, lower, upper, flag, limits_from = (column.copy() for column in numbers)
    sound = flag == ""
    if limits.squared_error is not None:
        wider = from_real(estimate, limits.squared_error.errors_of(jacobian)[:, None], scale, flag)
        rows = sound & (wider.se > WIDER * se)
        lower[rows], upper[rows] = wider.lower[rows], wider.upper[rows]
        limits_from[rows] = "integrated"

    uses = uses & ~optimum.estimates.fixed
    # The limits of a row with random effects hold those effects, and the points do not.
    varying = uses @ optimum.design.varying
    profiled = (uses @ limits.profiled) & (sound | (flag == "boundary")) & ~varying
    alone = profiled & (uses.sum(axis=1) == 1)
    endless = np.zeros(len(flag), dtype=bool)
    if profiled.any() and len(limits.points):
        with np.errstate(all="ignore"):
            values = at(np.vstack([optimum.estimates.value, limits.points]))
        lowest, highest = np.fmin.reduce(values), np.fmax.reduce(values)
        # Every point fits the data, so the limits reach at least as far as the function does there.
        beyond = profiled & ~alone & sound & ((lowest < lower) | (highest > upper))
        lower[beyond] = np.fmin(lowest, lower)[beyond]
        upper[beyond] = np.fmax(highest, upper)[beyond]
        lower[alone], upper[alone] = lowest[alone], highest[alone]
        limits_from[beyond], limits_from[alone] = "combined", "profile"
        endless = profiled & (np.isinf(lower) | np.isinf(upper))
    missing = alone & (uses @ limits.unsettled)
    lower[missing | np.isinf(lower)] = upper[missing | np.isinf(upper)] = np.nan
    limits_from[np.isnan(lower) & np.isnan(upper)] = ""

    se[uses @ limits.leaning] = np.nan
    doubtful = uses @ (limits.leaning | limits.unsettled | optimum.estimates.boundary)
    doubtful |= uses[:, optimum.design.rows] @ weak
    wide = is_wide(lower, upper) & (scale == "logit")
    flag[sound & (doubtful | endless | wide)] = "weak"
    return Numbers(estimate, se, lower, upper, flag, limits_from)
