"""The check for gaps in the recoveries, and its advice."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxring.arrays import Floats
from jaxring.data.cohorts import Cohorts
from jaxring.data.recoveries import age_labels
from jaxring.errors import listed
from jaxring.families.cohorts.advice import Advice
from jaxring.families.cohorts.odd_runs import Gap, find_gaps

if TYPE_CHECKING:
    from jaxring.families.cohorts.bound import BoundCohorts

# A gap inflates the dispersion, which must not then excuse it.
_MOST_INFLATION = 3.0


class Gaps(NamedTuple):
    """Those of one stratum, each after the rate of the encounters in which it lies.

    Attributes:
        evidence: Twice what they would gain in log-likelihood together.
    """

    found: list[tuple[str, Gap]]
    p_value: float
    evidence: float


def find_gaps_in(
    models: Sequence["BoundCohorts"], expected: Floats, inflation: Floats, c_hat: float
) -> list[Gaps]:
    """Those of each fit, if it expects these cells and they have `inflation` times the variance."""
    years, rates = models[0].grid.shape[1], np.array(models[0].rates_of_kinds())
    if not len(rates):
        return [Gaps([], np.nan, 0.0)] * len(models)
    cells = np.array([[bound.observed.counts for bound in models], expected])
    cells = cells[..., : years * len(rates)].reshape(2, len(models), -1, len(rates), years)
    inflation = np.minimum(inflation, max(c_hat, _MOST_INFLATION))
    by_rate = {
        rate: find_gaps(models[0].cohorts, cells[..., rates == rate, :].sum(axis=3), inflation)
        for rate in dict.fromkeys(rates.tolist())
    }
    of_strata = []
    for number in range(len(models)):
        found = [(rate, gap) for rate in by_rate for gap in by_rate[rate][number][0]]
        p_value = min(of_rate[number][1] for of_rate in by_rate.values())
        of_strata.append(Gaps(found, p_value, 2 * sum(gap.evidence for _, gap in found)))
    return of_strata


def on_gaps_in_recoveries(gaps: Sequence[Gap], bound: "BoundCohorts", advice: Advice) -> str:
    """Where they are, and what to do."""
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
    return message.strip()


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
