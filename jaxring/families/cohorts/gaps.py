"""The check for gaps in the recoveries, and its advice."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from jaxring.arrays import Floats
from jaxring.checks.scores import Residuals
from jaxring.checks.verdicts import Check, judged
from jaxring.data.cohorts import Cohorts
from jaxring.data.recoveries import age_labels
from jaxring.errors import listed
from jaxring.families.cohorts.advice import Advice
from jaxring.families.cohorts.odd_runs import Gap, Gaps, find_gaps

if TYPE_CHECKING:
    from jaxring.families.cohorts.bound import BoundCohorts

# A gap inflates the dispersion, which must not then excuse it.
_MOST_INFLATION = 3.0


def capped(inflation: Floats, c_hat: float) -> Floats:
    """As much of the inflation as may excuse a gap."""
    return np.minimum(inflation, max(c_hat, _MOST_INFLATION))


def by_year_of(bound: "BoundCohorts", cells: Floats) -> Floats:
    """(..., cohorts, years): the birds that are found, of all kinds, in cells like the model's."""
    years, kinds = bound.grid.shape[1], len(bound.cohorts.kinds)
    if kinds == 1:
        return cells[..., :years]
    return cells[..., : years * kinds].reshape(*cells.shape[:-1], kinds, years).sum(axis=-2)


def check_gaps(
    models: Sequence["BoundCohorts"],
    residuals: Residuals,
    advice: Sequence[Advice],
    inflation: Floats,
) -> list[Check]:
    """That of each stratum, whose counts have `inflation` times their usual variance."""
    found = find_gaps(
        [bound.cohorts for bound in models],
        by_year_of(models[0], residuals.counts),
        by_year_of(models[0], residuals.expected),
        capped(inflation, advice[0].c_hat),
    )
    return list(map(_verdict, found, models, advice))


def _verdict(found: Gaps, bound: "BoundCohorts", advice: Advice) -> Check:
    gaps, p_value = found
    if not gaps:
        return judged("gaps", p_value)
    findings = [
        f"{_where(gap, bound.cohorts)} {gap.found:,.0f}, where the others lead one to expect "
        f"{gap.due:,.0f}"
        for gap in gaps
    ]
    remedies = dict.fromkeys(_remedy(gap, bound, advice) for gap in gaps)
    how = listed(dict.fromkeys("few" if gap.found < gap.due else "many" for gap in gaps))
    message = (
        f"Some recoveries are impossibly {how}: {'; '.join(findings)}. That biases survival. "
        f"Check for missing records and wrong totals. {' '.join(remedies)} {advice.model()}"
    )
    return Check("gaps", p_value, "failed", message.strip())


def _where(gap: Gap, cohorts: Cohorts) -> str:
    years = f"{gap.first}" if gap.first == gap.last else f"{gap.first}-{gap.last}"
    if not gap.of_cohorts:
        return f"in {years} there are"
    if gap.example is None:
        return f"the birds ringed in {years} gave"
    labels = {"ring_age": age_labels(cohorts.ring_age), **cohorts.groups}
    kind = ", ".join(f"{name} {column[gap.example]}" for name, column in labels.items())
    return f"the birds ringed in {years} ({kind}) gave"


def _remedy(gap: Gap, bound: "BoundCohorts", advice: Advice) -> str:
    first, last = bound.grid.first_year, bound.cohorts.last_year
    if gap.of_cohorts:
        return "Failing that, remove those birds from the numbers ringed and the recoveries."
    if gap.first == first:
        return f"Failing that, remove the birds ringed before {gap.last + 1}."
    if gap.last == last or advice.reporting not in advice.formulas:
        return f"Failing that, remove all ringings and recoveries from {gap.first} on."
    within = f"I((trend >= {gap.first - first}) & (trend <= {gap.last - first}))"
    advice.add(advice.reporting, within)
    return "Failing that, give those years a reporting rate of their own."
