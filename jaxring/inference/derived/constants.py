"""Adds the errors of constants, such as a reporting rate from reward rings, to derived values."""

import numpy as np
from scipy.special import expit, logit

from jaxring.arrays import Floats
from jaxring.inference.derived.expressions import Expression
from jaxring.inference.intervals.delta import Z
from jaxring.inference.tables import Numbers, Reported, say

_SCALES = {"identity": (np.positive, np.positive), "log": (np.log, np.exp), "logit": (logit, expit)}
# In standard errors, the step of the difference that gives a slope.
_STEP = 1e-4


def with_errors_of_constants(
    reported: Reported, expression: Expression, real: Floats, scale: str
) -> Reported:
    """The values, given the real estimates that they take.

    The distances from an estimate to its limits, and to where each constant's own limits take it,
    add in squares on each side (Zou and Donner 2008).
    """
    estimate, se, lower, upper, flag, limits_from = reported.numbers
    values, errors = expression.constants.T
    if not errors.any():
        return reported
    to_scale, from_scale = _SCALES[scale]
    is_fixed, has_no_limit = flag == "fixed", np.zeros(len(flag), dtype=bool)
    with np.errstate(all="ignore"):
        centre = to_scale(estimate)
        below, above = np.where(is_fixed, 0.0, (to_scale([lower, upper]) - centre) ** 2)
        variance, added = np.where(is_fixed, 0.0, se**2), np.zeros(len(se))
        for step in np.diag(errors):
            moved = [
                expression.at(real[None], values + z * step)[0] for z in (-Z, Z, -_STEP, _STEP)
            ]
            added += ((moved[3] - moved[2]) / (2 * _STEP)) ** 2
            low, high = np.sort(to_scale(moved[:2]) - centre, axis=0)
            has_no_limit |= ~(low * high <= 1e-20) & np.isfinite(estimate)
            below, above = below + low**2, above + high**2
        ends = from_scale([centre - np.sqrt(below), centre + np.sqrt(above)])
    is_moved = (added > 0) | has_no_limit
    lower, upper = np.where(has_no_limit, np.nan, np.where(is_moved, ends, [lower, upper]))
    flag = np.where(has_no_limit, "weak", np.where(is_fixed & is_moved, "", flag))
    limits_from = np.where(is_moved, np.where(np.isnan(lower + upper), "", "combined"), limits_from)
    se = np.where(is_moved, np.sqrt(variance + added), se)
    text = (
        "{} has no limits: within the limits of a constant it turns back or leaves its range, as "
        "when a divisor may be 0."
    )
    messages = [*reported.messages, *say([(has_no_limit, text)], reported.labels)]
    return Reported(
        reported.labels, Numbers(estimate, se, lower, upper, flag, limits_from), messages
    )
