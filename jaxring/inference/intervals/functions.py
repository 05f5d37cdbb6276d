"""Carries a fit's limits and its weak values over to functions of its rows."""

from collections.abc import Callable

import numpy as np

from jaxring.engine.space import Flags, Floats
from jaxring.inference.fitting.optimum import Optimum
from jaxring.inference.intervals.delta import Numbers, is_wide, with_limits
from jaxring.inference.intervals.limits import WIDER, Limits


def weak_rows(optimum: Optimum, numbers: Numbers) -> Flags:
    """By row of the design, from the reported rows."""
    weak = np.zeros(len(optimum.readout.value), dtype=bool)
    weak[optimum.study.design.rows[numbers.flag == "weak"]] = True
    return weak


def carried(
    numbers: Numbers,
    optimum: Optimum,
    limits: Limits,
    weak: Flags,
    at: Callable[[Floats], Floats],
    jacobian: Floats,
    uses: Flags,
    scale: str,
) -> Numbers:
    """Some functions' numbers by the delta method, put right where that does not hold.

    Args:
        numbers: Those from the standard errors.
        optimum: The fit's.
        limits: The fit's.
        weak: The rows whose flag passes to any function that uses them.
        at: From (sets, rows) to the (sets, functions) values.
        jacobian: (functions, rows).
        uses: (functions, rows); whether a function depends on a row, on a boundary or not.
        scale: As for `with_limits`.
    """
    if limits.kind == "delta":
        return numbers
    estimate, se, lower, upper, flag, limits_from = (own.copy() for own in numbers)
    sound = flag == ""
    if limits.roots is not None:
        error = np.linalg.norm(jacobian @ limits.roots, axis=1)
        wider = with_limits(estimate, error, flag, scale)
        own = sound & (error > WIDER * se)
        lower[own], upper[own], limits_from[own] = wider.lower[own], wider.upper[own], "integrated"

    uses = uses & ~optimum.readout.fixed
    # The limits of a row with random effects hold those effects, and the points do not.
    varying = uses @ optimum.study.design.varying
    own = (uses @ limits.profiled) & (sound | (flag == "boundary")) & ~varying
    alone = own & (uses.sum(axis=1) == 1)
    endless = np.zeros(len(flag), dtype=bool)
    if own.any() and len(limits.points):
        with np.errstate(all="ignore"):
            values = at(np.vstack([optimum.readout.value, limits.points]))
        lowest, highest = np.fmin.reduce(values), np.fmax.reduce(values)
        # Every point fits the data, so the limits reach at least as far as the function does there.
        beyond = own & ~alone & sound & ((lowest < lower) | (highest > upper))
        lower[beyond], upper[beyond] = (
            np.fmin(lowest, lower)[beyond],
            np.fmax(highest, upper)[beyond],
        )
        lower[alone], upper[alone] = lowest[alone], highest[alone]
        limits_from[beyond], limits_from[alone] = "combined", "profile"
        endless = own & (np.isinf(lower) | np.isinf(upper))
    missing = alone & (uses @ limits.unsettled)
    lower[missing | np.isinf(lower)] = upper[missing | np.isinf(upper)] = np.nan
    limits_from[np.isnan(lower) & np.isnan(upper)] = ""

    se[uses @ limits.leaning] = np.nan
    doubtful = uses @ (weak | limits.leaning | limits.unsettled | optimum.readout.boundary)
    wide = is_wide(lower, upper) & (scale == "logit")
    flag[sound & (doubtful | endless | wide)] = "weak"
    return Numbers(estimate, se, lower, upper, flag, limits_from)
