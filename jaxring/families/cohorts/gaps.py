"""Finds runs of cohorts, or of years, with impossibly few or many recoveries."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.special import betainc, xlogy

from jaxring.arrays import Column, Floats
from jaxring.checks.scores import Residuals
from jaxring.checks.verdicts import LEVEL, Check, judged
from jaxring.data.cohorts import Cohorts, distinct
from jaxring.data.recoveries import age_labels
from jaxring.errors import listed
from jaxring.families.cohorts.advice import Advice

if TYPE_CHECKING:
    from jaxring.families.cohorts.bound import BoundCohorts

# A run's recoveries are impossible if they are off by these factors, and beyond chance. A hard
# winter can treble a year's.
_FEW, _MANY_IN_COHORTS, _MANY_IN_YEARS = 1 / 4, 3.0, 5.0
# Over half of a series can be the odd part only if it has next to nothing.
_NEXT_TO_NONE = 1 / 20
_MOST_GAPS = 5
# A gap inflates the dispersion, which must not then excuse it.
MOST_INFLATION = 3.0


class Gap(NamedTuple):
    """A run of years, of ringing or of recovery.

    Attributes:
        example: One of the cohorts, if the run is of one kind of bird among several.
        due: The recoveries that the other years lead one to expect.
    """

    of_cohorts: bool
    example: int | None
    first: int
    last: int
    found: float
    due: float
    p_value: float


class _Run(NamedTuple):
    line: int
    first: int
    last: int
    found: float
    due: float
    p_value: float
    evidence: float


def check_gaps(
    bound: "BoundCohorts", residuals: Residuals, advice: Advice, inflation: float
) -> Check:
    """The check, if the counts have `inflation` times their usual variance."""
    years, kinds = bound.grid.shape[1], len(bound.cohorts.kinds)
    observed, expected = (
        cells[:, : years * kinds].reshape(-1, kinds, years).sum(axis=1)
        for cells in (bound.observed.counts, residuals.expected)
    )
    inflation = min(inflation, max(advice.c_hat, MOST_INFLATION))
    gaps, p_value = find_gaps(bound.cohorts, observed, expected, inflation)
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


def find_gaps(
    cohorts: Cohorts, observed: Floats, expected: Floats, inflation: float
) -> tuple[list[Gap], float]:
    """The gaps in (cohorts, years) recoveries, the clearest first, and the least p-value."""
    observed, expected = observed / inflation, expected / inflation
    years = np.arange(cohorts.last_year - observed.shape[1], cohorts.last_year) + 1
    kind, examples = distinct([*cohorts.groups.values(), cohorts.ring_age], len(observed))
    # The lines are all birds, and then each kind if there are several.
    lines = np.ones((1, len(kind)), dtype=bool)
    if len(examples) > 1:
        lines = np.vstack([lines, kind == np.arange(len(examples))[:, None]])
    ringed_in = cohorts.ring_year[:, None] == years

    gaps: list[Gap] = []
    for _ in range(_MOST_GAPS):
        both = np.stack([observed, expected])
        by_cohort = (lines * both.sum(axis=2)[:, None]) @ ringed_in
        by_year = both.sum(axis=1, keepdims=True)
        runs = [
            _oddest(by_cohort[0], by_cohort[1], _MANY_IN_COHORTS),
            _oddest(by_year[0], by_year[1], _MANY_IN_YEARS),
        ]
        run = max(runs, key=lambda run: (2 * run.p_value < LEVEL, run.evidence))
        p_value = min(2 * run.p_value, 1.0)
        if p_value >= LEVEL:
            break
        of_cohorts, within = run is runs[0], slice(run.first, run.last + 1)
        example = int(examples[run.line - 1]) if run.line else None
        span = int(years[run.first]), int(years[run.last])
        found, due = run.found * inflation, run.due * inflation
        gaps.append(Gap(of_cohorts, example, *span, found, due, p_value))
        if of_cohorts:
            chosen = lines[run.line] & ringed_in[:, within].any(axis=1)
            observed[chosen] = expected[chosen] = 0
        else:
            observed[:, within] = expected[:, within] = 0
    return gaps, gaps[0].p_value if gaps else p_value


def _oddest(observed: Floats, expected: Floats, many: float) -> _Run:
    """Of all runs in these (lines, years) series, the one most unlike the rest of its line."""
    first, last = np.triu_indices(observed.shape[1])
    used = expected > 1e-6

    def in_runs(series: Floats) -> tuple[Floats, Floats]:
        sums = np.cumsum(series, axis=1)
        within = sums[:, last] - sums[:, first] + series[:, first]
        return within, np.maximum(sums[:, -1:] - within, 0)

    (found, others), (due, others_due) = in_runs(observed), in_runs(expected)
    length, rest = in_runs(used.astype(float))
    with np.errstate(all="ignore"):
        ratio = found / due / (others / others_due)
    few = ratio < np.where(length <= rest, _FEW, _NEXT_TO_NONE)
    odd = (few | ((ratio > many) & (length < rest))) & used[:, first] & used[:, last] & (rest > 0)
    line, run = np.nonzero(odd)
    if not len(line):
        return _Run(0, 0, 0, 0.0, 0.0, 1.0, 0.0)

    found, others, length = found[odd], others[odd], length[odd]
    due, others_due = due[odd], others_due[odd]
    share, total = due / (due + others_due), found + others
    evidence = xlogy(found, found / (total * share)) + xlogy(others, others / (total * (1 - share)))
    best = int(np.argmax(evidence))
    if few[line[best], run[best]]:
        tail = betainc(others[best], found[best] + 1, 1 - share[best])
    else:
        tail = betainc(found[best], others[best] + 1, share[best])
    # Half the level goes to single years, a sixth to pairs, and so on.
    p_value = tail * used.sum() * length[best] * (length[best] + 1)
    if p_value < 0.1 and _of_trend(observed[line[best]], expected[line[best]]) > evidence[best]:
        p_value = 1.0
    should_be = due[best] * others[best] / others_due[best] if others[best] else due[best]
    span = int(first[run[best]]), int(last[run[best]])
    return _Run(int(line[best]), *span, found[best], should_be, p_value, evidence[best])


def _of_trend(observed: Floats, expected: Floats) -> float:
    """What a steady change gains in log-likelihood, up to 30-fold over the series."""
    time: Column = np.linspace(-0.5, 0.5, len(observed))
    slopes = np.log(30) * np.linspace(-1, 1, 61)[:, None]
    shares = expected / expected.sum()
    gains = (slopes * time) @ observed - observed.sum() * np.log(np.exp(slopes * time) @ shares)
    return float(gains.max())
