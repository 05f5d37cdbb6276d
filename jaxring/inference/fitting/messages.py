"""Says what a fit could not give, and why, in a ringer's words."""

from typing import NamedTuple

import numpy as np

from jaxring.arrays import Flags
from jaxring.design.layout import Design
from jaxring.engine.loop import Status
from jaxring.errors import listed
from jaxring.families.base import Specification
from jaxring.families.bound import BoundModel, RowSummary
from jaxring.inference.fitting.optimum import Optimum
from jaxring.inference.fitting.rows import reportable
from jaxring.inference.intervals.delta import is_wide
from jaxring.inference.intervals.limits import Limits
from jaxring.inference.intervals.profile_search import DROP
from jaxring.inference.tables import Numbers, named, say

_FAILURES = {
    Status.ITERATION_LIMIT: "the likelihood was still rising when the search ended. {advice}",
    Status.STALLED: "the search could not go on, yet was not at a maximum. {advice}",
    Status.NOT_FINITE: "the data are impossible at the starting values. Check any fixed values.",
    Status.IMPOSSIBLE_PROBABILITIES: "{constraint}",
    Status.TOO_FEW_FOR_EFFECTS: (
        "the data are too few for its random effects, whose standard deviation runs off to a size "
        "at which the likelihood cannot be worked out. Leave a random term out."
    ),
}
_ON_CORRELATIONS = {
    "boundary": "{} is estimated as 1 or -1, as is usual with few levels. See its limits.",
    "confounded": "{} cannot be estimated, as the effects that it relates do not vary.",
}
# An interval wider than this says next to nothing about a probability.
_UNINFORMATIVE = 0.9


class Said(NamedTuple):
    """What a user should act on, and what there is only to know."""

    warnings: list[str]
    notes: list[str]


def explain(optimum: Optimum, asked: Specification, numbers: Numbers, limits: Limits) -> Said:
    """Every message about one fit, apart from its checks."""
    bound, design = optimum.bound, optimum.design
    said = Said([*bound.cautions], [*bound.notes])
    if not optimum.converged:
        reason = _FAILURES[optimum.status].format(advice=bound.advice, constraint=bound.constraint)
        said.warnings.append(f"The fit did not converge, so no estimates are given: {reason}")
        return said
    said.warnings.extend(formula_notes(design, asked))
    said.notes.extend(design.left_out)

    # The limits of survival allow for what the data leave open of the other rates. So those need
    # no action, unless the limits come from the errors alone or the user asked for those values.
    parameter, delta = design.label("parameter"), limits.kind == "delta"
    other_rates = [
        each.name for each in asked.parameters if each.role == "follows" and not each.leads
    ]
    is_other = np.isin(parameter, other_rates)
    is_correlation = design.correlations[design.rows]
    for flag, text in _ON_CORRELATIONS.items():
        said.notes.extend(say([(is_correlation & (numbers.flag == flag), text)], design.labels))
    numbers = numbers._replace(flag=np.where(is_correlation, "", numbers.flag))
    confounded = numbers.flag == "confounded"
    is_aside = (is_other & np.isin(parameter, asked.supplied))[confounded].all()
    (said.notes if is_aside else said.warnings).extend(not_estimable(optimum, numbers))
    for chosen, messages in (
        (~is_other | delta, said.warnings),
        (is_other & (not delta), said.notes),
    ):
        messages += _on_boundaries(design, numbers, chosen, delta)
        messages += _weakness(design, numbers, limits, chosen)

    steady = (numbers.flag == "boundary") & _is_steady(design, numbers)
    if steady.any():
        others = ". Its upper limit says how much there may be, and the other limits allow for it."
        if delta:
            others = ", yet the other errors assume so. Profile limits say how much there could be."
        elif np.isnan(numbers.upper[steady]).any():
            others = "."
        (said.warnings if delta else said.notes).append(
            f"{named(design.labels, steady)} is estimated as 0: the counts vary no more than "
            f"chance explains. That does not show that there is no variation{others}"
        )
    all_seen = "{} is estimated as the birds seen. A profile limit says how many more there may be."
    (said.warnings if delta else said.notes).extend(
        say([(_is_all_seen(design, numbers), all_seen)], design.labels)
    )
    said.warnings.extend(about_profiles(optimum, limits))
    if optimum.rival < DROP:
        said.warnings.append(
            "Different values fit almost as well: the likelihood has a second peak, only "
            f"{optimum.rival:.2g} lower. The standard errors do not allow for it, but a "
            f"bootstrap does. {BoundModel.advice}"
        )
    said.warnings.extend(bound.remarks(_summary_of(optimum)))
    return said


def _summary_of(optimum: Optimum) -> RowSummary:
    rows, design = optimum.estimates, optimum.design
    value = np.where(rows.fixed & np.isnan(rows.value), 0.0, rows.value)
    estimate = reportable(design, value, rows.confounded & ~rows.fixed)
    has_no_error = rows.boundary | rows.confounded | rows.fixed
    return RowSummary(estimate, np.where(has_no_error, np.nan, rows.se), rows.boundary)


def formula_notes(design: Design, asked: Specification) -> list[str]:
    """On the user's own formulas, where they may not mean what their writer thinks."""
    return [
        text for name in design.notes if name not in asked.supplied for text in design.notes[name]
    ]


def _is_steady(design: Design, numbers: Numbers) -> Flags:
    """The standard deviations that, if they are on a boundary, are 0."""
    return design.deviations[design.rows] & (numbers.estimate < 1)


def _is_all_seen(design: Design, numbers: Numbers) -> Flags:
    """The numbers of birds that are estimated as those seen."""
    seen = design.added[design.rows]
    return (seen > 0) & (numbers.estimate == seen)


def _on_boundaries(design: Design, numbers: Numbers, chosen: Flags, delta: bool) -> list[str]:
    boundary = chosen & (numbers.flag == "boundary") & ~_is_steady(design, numbers)
    boundary &= ~_is_all_seen(design, numbers)
    if not boundary.any():
        return []
    ends = [
        design.name(row) + (" grows without limit" if np.isnan(end) else f" = {end:g}")
        for row, end in zip(np.flatnonzero(boundary), numbers.estimate[boundary], strict=True)
    ]
    known = ", and the other errors take it as known" if delta else ""
    return [
        f"On a boundary: {listed(ends)}. The data fit best at that limit, which usually means that "
        "too few birds of that age or year were met again, not that the true rate lies there. A "
        f"boundary value has no standard error{known}. Sharing it with other years or ages may "
        "help."
    ]


def about_profiles(optimum: Optimum, limits: Limits) -> list[str]:
    """Why some profile limits are blank."""
    design, higher = optimum.design, limits.highest - optimum.loglik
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


def _weakness(design: Design, numbers: Numbers, limits: Limits, chosen: Flags) -> list[str]:
    if limits.kind == "delta":
        width = numbers.upper - numbers.lower
        text = (
            "The data say almost nothing about {}: the interval covers nearly all of 0 to 1. Do "
            "not rely on the estimate alone."
        )
        is_probability = (design.bounded & ~design.correlations)[design.rows]
        is_wide_open = chosen & is_probability & (width > _UNINFORMATIVE)
        return say([(is_wide_open, text)], design.labels)
    weak = chosen & (numbers.flag == "weak")
    if not weak.any():
        return []
    leaning, skipped = weak & limits.leaning[design.rows], weak & limits.skipped[design.rows]
    wide = weak & design.bounded[design.rows] & is_wide(numbers.lower, numbers.upper)
    reasons = [
        (
            leaning,
            "Flagged weak: {}. Such an estimate leans on a value that is on a boundary, and would "
            "be quite different if that were not. It has no standard error: rely on its limits, "
            "and not on the estimate.",
        ),
        (
            wide & ~leaning,
            "The data say almost nothing about {}, flagged weak: the interval covers most of 0 to "
            "1. Do not rely on the estimate alone.",
        ),
        (
            weak & ~(leaning | skipped) & (design.added[design.rows] > 0),
            "The data say little about {}, flagged weak: there could be far more birds, which are "
            "hardly ever caught. Rely on the lower limit, and not on the estimate.",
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
    """The values that are confounded, and why."""
    design, confounded = optimum.design, numbers.flag == "confounded"
    if not confounded.any():
        return []
    structural = confounded & optimum.estimates.structural[design.rows]
    causes = [
        *optimum.bound.explain(confounded, structural),
        (
            structural,
            "With birds marked at these ages and in these years, different values predict "
            "exactly the same data. Simplify a formula, or fix one of the values.",
        ),
        (
            confounded,
            "Too few birds of that age, year or group were met again, and other values fit just "
            "as well. Let it share a value with other years or ages, or fix it.",
        ),
    ]
    messages, left = [], confounded.copy()
    for rows, cause in causes:
        if np.any(rows & left):
            messages.append(f"{named(design.labels, rows & left)} cannot be estimated. {cause}")
            left &= ~rows
    return messages
