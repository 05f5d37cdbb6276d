"""Says what a fit could not give, and why, in a ringer's words."""

import numpy as np

from jaxring.design.layout import Design
from jaxring.engine.loop import Status
from jaxring.errors import listed
from jaxring.families.bound import BoundModel, RowSummary
from jaxring.inference.fitting.optimum import Optimum
from jaxring.inference.intervals.delta import is_wide
from jaxring.inference.intervals.limits import Limits
from jaxring.inference.intervals.profile_search import DROP
from jaxring.inference.tables import Numbers, named, say

_FAILURES = {
    Status.ITERATION_LIMIT: "the likelihood was still rising when the search ended. {advice}",
    Status.STALLED: "the search could not go on, yet was not at a maximum. {advice}",
    Status.NOT_FINITE: "the data are impossible at the starting values. Check any fixed values.",
    Status.IMPOSSIBLE_PROBABILITIES: "{constraint}",
}
# An interval wider than this says next to nothing about a probability.
_UNINFORMATIVE = 0.9


def explain(
    optimum: Optimum, rows: RowSummary, numbers: Numbers, limits: Limits
) -> tuple[str, ...]:
    """Every message about one fit."""
    bound, outcome = optimum.bound, optimum.outcome
    if not optimum.converged:
        reason = _FAILURES[optimum.status].format(advice=bound.advice, constraint=bound.constraint)
        return (*bound.notes, f"The fit did not converge, so no estimates are given: {reason}")
    design = bound.design
    messages = [*bound.notes, *design.notes, *not_estimable(optimum, numbers)]
    boundary = numbers.flag == "boundary"
    steady = boundary & design.deviations[design.rows] & (numbers.estimate < 1)
    delta = limits.kind == "delta"
    if steady.any():
        others = (
            ", yet the other errors assume so. Profile limits say how much there could be."
            if delta
            else ". Its upper limit says how much there may be, and the other limits allow for it."
        )
        messages.append(
            f"{named(design.labels, steady)} is estimated as 0: the recoveries vary no more "
            f"than chance explains. That does not show that there is no variation{others}"
        )
    boundary &= ~steady
    if boundary.any():
        ends = [
            design.name(row) + (" grows without limit" if np.isnan(end) else f" = {end:g}")
            for row, end in zip(np.flatnonzero(boundary), numbers.estimate[boundary], strict=True)
        ]
        known = ", and the other errors take it as known" if delta else ""
        messages.append(
            f"On a boundary: {listed(ends)}. The recoveries fit best at that limit, which usually "
            "means that too few birds of that age or year were found, not that the true rate "
            "lies there. A boundary value has no standard error"
            f"{known}. Sharing it with other years or ages may help."
        )
    weak = design.bounded[design.rows] & (numbers.upper - numbers.lower > _UNINFORMATIVE)
    if weak.any() and delta:
        messages.append(
            f"The data say almost nothing about {named(design.labels, weak)}: the interval "
            "covers nearly all of 0 to 1. Do not rely on the estimate alone."
        )
    messages += [*_weakness(design, numbers, limits), *about_profiles(optimum, limits)]
    if outcome.rival < DROP:
        messages.append(
            "Different values fit almost as well: the likelihood has a second peak, only "
            f"{outcome.rival:.2g} lower. The standard errors do not allow for it, but a bootstrap "
            f"does. {BoundModel.advice}"
        )
    return (*messages, *bound.remarks(rows))


def about_profiles(optimum: Optimum, limits: Limits) -> list[str]:
    """Why some profile limits are blank."""
    design, higher = optimum.design, limits.highest - optimum.outcome.solution.loglik
    if higher > 1e-4:
        return [
            f"Profiling found a log-likelihood {higher:.2g} above the fit's, so the fit is not at "
            "the highest peak and no limits are given. Use a simpler model."
        ]
    if not limits.profiled.any():
        return []
    endless = np.isposinf(limits.ends[1]) & ~design.bounded
    reasons = [
        (endless, "{} has no upper limit: the data allow any larger value."),
        (
            limits.impossible,
            "A limit of {} is left blank, as the profile breaks the model's constraints there.",
        ),
        (
            np.isnan(limits.ends).any(axis=0) & ~limits.impossible,
            "A limit of {} is left blank, as the search for it did not converge. Try the "
            "bootstrap, or a model with fewer parameters.",
        ),
    ]
    reasons = [((rows & limits.profiled)[design.rows], text) for rows, text in reasons]
    return say(reasons, design.labels)


def _weakness(design: Design, numbers: Numbers, limits: Limits) -> list[str]:
    weak = numbers.flag == "weak"
    if not weak.any():
        return []
    leaning, skipped = weak & limits.leaning[design.rows], weak & limits.skipped[design.rows]
    wide = weak & design.bounded[design.rows] & is_wide(numbers.lower, numbers.upper)
    reasons = [
        (
            leaning,
            "{} leans on a value that is on a boundary, and would be quite different if that were "
            "not. It is flagged weak and has no standard error: rely on its limits, and not on "
            "the estimate.",
        ),
        (
            wide & ~leaning,
            "The data say almost nothing about {}, flagged weak: the interval covers most of 0 to "
            "1. Do not rely on the estimate alone.",
        ),
        (
            skipped & ~leaning,
            "The limits of {} are flagged weak: standard errors may not hold there, and the model "
            "is too large to profile by default. Give intervals='profile', which is slow, or use "
            "fewer parameters.",
        ),
    ]
    return say(reasons, design.labels)


def not_estimable(optimum: Optimum, numbers: Numbers) -> list[str]:
    """The terms that were left out and the values that are confounded, and why."""
    design, confounded = optimum.design, numbers.flag == "confounded"
    if not confounded.any():
        return list(design.left_out)
    structural = confounded & optimum.estimates.structural[design.rows]
    causes = [
        *optimum.bound.explain(confounded, structural),
        (
            structural,
            "With birds ringed at these ages and in these years, different values predict "
            "exactly the same recoveries. Simplify a formula, or fix one of the values.",
        ),
        (
            confounded,
            "Too few birds of that age, year or group were recovered, and other values fit just "
            "as well. Let it share a value with other years or ages, or fix it.",
        ),
    ]
    messages, left = list(design.left_out), confounded.copy()
    for rows, cause in causes:
        if np.any(rows & left):
            messages.append(f"{named(design.labels, rows & left)} cannot be estimated. {cause}")
            left &= ~rows
    return messages
