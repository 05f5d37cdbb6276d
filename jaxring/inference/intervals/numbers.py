"""The estimates of many strata, each with the error, the limits and the flag that suit it."""

import numpy as np

from jaxring.design.layout import real_values
from jaxring.inference.fitting.optimum import Optima
from jaxring.inference.fitting.rows import real_or_blank
from jaxring.inference.intervals.delta import Z, delta_method, is_wide, scale_of
from jaxring.inference.intervals.limits import LimitsOfStrata
from jaxring.inference.tables import Numbers

# Limits that allow for uncertain random effects replace others if they are so much wider.
WIDER = 1.02
# A number of birds that may be so many times its estimate is weak.
_MANY_TIMES = 10

_FLAGS = np.array(["", "fixed", "confounded", "boundary"], dtype=object)


def by_delta_method(optima: Optima) -> Numbers:
    """Every row, as (strata, rows). There is an error only where there is no flag."""
    value, _, boundary, confounded, _, fixed = optima.found.estimates
    kinds, failed = optima.strata.kinds, np.broadcast_to(~optima.converged[:, None], value.shape)
    known = np.where(fixed & np.isnan(value), 0.0, value)
    estimate = real_or_blank(known, kinds.bounded, kinds.given, (confounded | failed) & ~fixed)
    errors = np.where(boundary | confounded | fixed | failed, np.nan, optima.errors)
    flag = _FLAGS[np.select([fixed, failed, confounded, boundary], [1, 0, 2, 3], 0)]
    numbers = delta_method(value, errors[..., None], scale_of(kinds.bounded), flag)
    return numbers._replace(estimate=estimate)


def with_limits(optima: Optima, numbers: Numbers, limits: LimitsOfStrata) -> Numbers:
    """The same, put right wherever the delta method does not hold."""
    if limits.kind == "delta":
        return numbers
    estimate, se, lower, upper, flag, limits_from = (column.copy() for column in numbers)
    kinds, profiled = optima.strata.kinds, limits.profiled
    if limits.squared_errors:
        errors = np.full(se.shape, np.nan)
        for number, squared_error in limits.squared_errors.items():
            errors[number, optima.strata.places[number]] = squared_error.errors
        value = optima.found.estimates.value
        wider = delta_method(value, errors[..., None], scale_of(kinds.bounded), flag)
        used = (flag == "") & ~profiled & ~kinds.deviations & ~np.isnan(errors)
        used &= kinds.varying | (wider.se > WIDER * se)
        lower[used], upper[used] = wider.lower[used], wider.upper[used]
        limits_from[used] = "integrated"
    ends = real_values(limits.ends.swapaxes(0, 1)[:, profiled], kinds.bounded[profiled])
    lower[profiled], upper[profiled] = np.where(np.isinf(ends), np.nan, ends)
    limits_from[profiled] = np.where(np.isfinite(ends).any(axis=0), "profile", "")
    se[limits.leaning] = np.nan

    endless = ~kinds.bounded & profiled & np.isnan(upper)
    doubtful = limits.leaning | limits.unsettled
    wide = kinds.bounded & ~kinds.deviations & is_wide(lower, upper)
    wide |= (kinds.seen > 0) & (kinds.seen + upper > _MANY_TIMES * (kinds.seen + estimate))
    flag[(flag == "") & (doubtful | endless | wide)] = "weak"
    return Numbers(estimate, se, lower, upper, flag, limits_from)


def of_rows_reported(optima: Optima, numbers: Numbers, stratum: int) -> Numbers:
    """Those of one stratum, in the order in which users see them."""
    design = optima.strata.models[stratum].design
    rows = optima.strata.places[stratum][design.rows]
    own = Numbers._make(column[stratum, rows] for column in numbers)
    if design.seen.any():
        # MARK's limits take the birds unseen to be log-normal, with their estimate and its error.
        by_error = (design.added[design.rows] > 0) & (own.limits_from == "delta")
        unseen = own.estimate[by_error]
        factor = np.exp(Z * np.sqrt(np.log1p((own.se[by_error] / unseen) ** 2)))
        own.lower[by_error], own.upper[by_error] = unseen / factor, unseen * factor
    if design.effects.n_effects or design.seen.any():
        own.se[design.correlations[design.rows]] *= 2
        for column in (own.estimate, own.lower, own.upper):
            column[:] = design.as_reported(column, design.rows)
    return own
