"""Says what a fit could not give, and why, in a ringer's words."""

import numpy as np

from jaxring.design.layout import Design
from jaxring.engine.newton import Status
from jaxring.engine.space import Flags
from jaxring.errors import listed
from jaxring.families.bound import Study
from jaxring.inference.fitting.optimum import Optimum
from jaxring.inference.intervals.delta import Numbers, findings, is_wide
from jaxring.inference.intervals.limits import Limits

_FAILURES = {
    Status.ITERATION_LIMIT: "the likelihood was still rising when the search ended. {advice}",
    Status.STALLED: "the search could not go on, yet was not at a maximum. {advice}",
    Status.NOT_FINITE: "the data are impossible at the starting values. Check any fixed values.",
    Status.IMPOSSIBLE_PROBABILITIES: "{constraint}",
}
# Half of 3.84: a second peak within this lies inside the 95% likelihood interval.
_AS_GOOD = 1.92
# An interval wider than this says next to nothing about a probability.
_UNINFORMATIVE = 0.9


def explain(optimum: Optimum, numbers: Numbers, limits: Limits) -> tuple[str, ...]:
    """Every message about one fit."""
    study, outcome = optimum.study, optimum.outcome
    if not optimum.converged:
        reason = _FAILURES[Status(outcome.solution.status)].format(
            advice=study.advice, constraint=study.constraint
        )
        return (*study.notes, f"The fit did not converge, so no estimates are given: {reason}")
    design = study.design
    messages = [*study.notes, *design.notes, *_confounding(optimum, numbers.flag == "confounded")]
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
            f"{named(design, steady)} is estimated as 0: the recoveries vary no more than chance "
            f"explains. That does not show that there is no variation{others}"
        )
    boundary &= ~steady
    if boundary.any():
        ends = [
            design.name(row) + (" grows without limit" if np.isnan(end) else f" = {end:g}")
            for row, end in zip(np.flatnonzero(boundary), numbers.estimate[boundary], strict=True)
        ]
        messages.append(
            f"On a boundary: {listed(ends)}. The recoveries fit best at that limit, which usually "
            "means that too few birds of that age or year were found, not that the true rate "
            "lies there. A boundary value has no standard error"
            + ", and the other errors take it as known" * delta
            + ". Sharing it with other years or ages may help."
        )
    weak = design.bounded[design.rows] & (numbers.upper - numbers.lower > _UNINFORMATIVE)
    if weak.any() and delta:
        messages.append(
            f"The data say almost nothing about {named(design, weak)}: the interval covers nearly "
            "all of 0 to 1. Do not rely on the estimate alone."
        )
    messages += [*_weakness(design, numbers, limits), *about_profiles(optimum, limits)]
    if outcome.rival < _AS_GOOD:
        messages.append(
            "Different values fit almost as well: the likelihood has a second peak, only "
            f"{outcome.rival:.2g} lower. The standard errors do not allow for it, but a bootstrap "
            f"does. {Study.advice}"
        )
    return (*messages, *study.remarks(findings(optimum)))


def about_profiles(optimum: Optimum, limits: Limits) -> list[str]:
    """Why some profile limits are blank."""
    design, higher = optimum.study.design, limits.highest - optimum.outcome.solution.loglik
    if higher > 1e-4:
        return [
            f"Profiling found a log-likelihood {higher:.2g} above the fit's, so the fit is not at "
            "the highest peak and no limits are given. Use a simpler model."
        ]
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
    return [text.format(named(design, rows)) for rows, text in reasons if rows.any()]


def _weakness(design: Design, numbers: Numbers, limits: Limits) -> list[str]:
    weak = numbers.flag == "weak"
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
    return [text.format(named(design, rows)) for rows, text in reasons if rows.any()]


def named(design: Design, chosen: Flags) -> str:
    """Some reported rows, for a sentence."""
    return listed(design.name(row) for row in np.flatnonzero(chosen))


def _confounding(optimum: Optimum, confounded: Flags) -> list[str]:
    design = optimum.study.design
    structural = confounded & optimum.readout.structural[design.rows]
    causes = [
        *(optimum.study.explain(confounded, structural) if confounded.any() else []),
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
    messages, left = [], confounded.copy()
    for rows, cause in causes:
        if np.any(rows & left):
            messages.append(f"{named(design, rows & left)} cannot be estimated. {cause}")
            left &= ~rows
    return messages
