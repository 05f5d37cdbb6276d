"""Finds runs of cohorts, or of years, with impossibly few or many recoveries."""

from typing import NamedTuple

import numpy as np
from scipy.special import betainc, xlogy

from jaxring.arrays import Column, Floats
from jaxring.checks.verdicts import LEVEL
from jaxring.data.cohorts import Cohorts, distinct, totals_by

# A run's recoveries are impossible if they are off by these factors, and beyond chance. A hard
# winter can treble a year's.
_FEW, _MANY_IN_COHORTS, _MANY_IN_YEARS = 1 / 4, 3.0, 5.0
# Over half of a series can be the odd part only if it has next to nothing.
_NEXT_TO_NONE = 1 / 20
_MOST_GAPS = 5


class Gap(NamedTuple):
    """A run of years, of ringing or of recovery.

    Attributes:
        example: One of the cohorts, if the run is of one kind of bird among several.
        due: The recoveries that the other years lead one to expect.
        evidence: What a rate of its own would gain in log-likelihood.
    """

    of_cohorts: bool
    example: int | None
    first: int
    last: int
    found: float
    due: float
    evidence: float


class _Run(NamedTuple):
    line: int
    first: int
    last: int
    found: float
    due: float
    p_value: float
    evidence: float


_NO_RUN = _Run(0, 0, 0, 0.0, 0.0, 1.0, 0.0)


def find_gaps(cohorts: Cohorts, both: Floats, inflation: Floats) -> list[tuple[list[Gap], float]]:
    """By stratum, the gaps with the clearest first, and the p-value of the oddest run.

    `both` holds the observed and the expected recoveries, each as (strata, cohorts, years).
    """
    both, years = both / inflation[:, None, None], both.shape[3]
    first_year = cohorts.last_year + 1 - years
    kind, examples = distinct([*cohorts.groups.values(), cohorts.ring_age], len(cohorts.ring_age))
    ringed_in = cohorts.ring_year - first_year
    # A cohort without birds may be earlier than the first year.
    both[:, :, ringed_in < 0], ringed_in = 0, np.maximum(ringed_in, 0)

    found = []
    for number, (run, of_cohorts) in enumerate(_oddest_of_all(both, kind, ringed_in)):
        gaps: list[Gap] = []
        own, p_value = both[:, number], min(2 * run.p_value, 1.0)
        while 2 * run.p_value < LEVEL and len(gaps) < _MOST_GAPS:
            example = int(examples[run.line - 1]) if run.line else None
            span = first_year + run.first, first_year + run.last
            counts = run.found * inflation[number], run.due * inflation[number]
            gaps.append(Gap(of_cohorts, example, *span, *counts, run.evidence))
            if of_cohorts:
                is_in_line = (kind == run.line - 1) | (run.line == 0)
                own[:, is_in_line & (run.first <= ringed_in) & (ringed_in <= run.last)] = 0
            else:
                own[:, :, run.first : run.last + 1] = 0
            ((run, of_cohorts),) = _oddest_of_all(own[:, None], kind, ringed_in)
        found.append((gaps, p_value))
    return found


def _oddest_of_all(both: Floats, kind: Column, ringed_in: Column) -> list[tuple[_Run, bool]]:
    """Each stratum's oddest run, and whether that is one of cohorts."""
    kinds, years = kind.max() + 1, both.shape[3]
    by_kind = totals_by(kind * years + ringed_in, both.sum(axis=3), kinds * years)
    by_kind = by_kind.reshape(2, -1, kinds, years)
    # The lines are all birds, and then each kind if there are several.
    by_cohort = by_kind.sum(axis=2, keepdims=True)
    if kinds > 1:
        by_cohort = np.concatenate([by_cohort, by_kind], axis=2)
    in_cohorts = _oddest(by_cohort, _MANY_IN_COHORTS)
    in_years = _oddest(both.sum(axis=2, keepdims=True), _MANY_IN_YEARS)
    oddest = []
    for of_cohorts, of_years in zip(in_cohorts, in_years, strict=True):
        run = max(of_cohorts, of_years, key=lambda run: (2 * run.p_value < LEVEL, run.evidence))
        oddest.append((run, run is of_cohorts))
    return oddest


def _oddest(both: Floats, many: float) -> list[_Run]:
    """By stratum, the run most unlike the rest of its line. `both` is (2, strata, lines, years)."""
    observed, expected = both
    first, last = np.nonzero(np.tri(observed.shape[2], dtype=bool).T)
    used = expected > 1e-6

    def in_runs(series: Floats) -> tuple[Floats, Floats]:
        sums = series.cumsum(axis=2)
        within = sums.take(last, axis=2) - sums.take(first, axis=2) + series.take(first, axis=2)
        return within, np.maximum(sums[..., -1:] - within, 0)

    (found, others), (due, others_due) = in_runs(observed), in_runs(expected)
    length, rest = in_runs(1.0 * used)
    with np.errstate(all="ignore"):
        ratio = found / due / (others / others_due)
    few = ratio < np.where(length <= rest, _FEW, _NEXT_TO_NONE)
    odd = (few | ((ratio > many) & (length < rest))) & (rest > 0)
    odd &= used.take(first, axis=2) & used.take(last, axis=2)

    stratum, line, run = np.nonzero(odd)
    found, others, length, few = found[odd], others[odd], length[odd], few[odd]
    due, others_due = due[odd], others_due[odd]
    share, total = due / (due + others_due), found + others
    evidence = xlogy(found, found / (total * share)) + xlogy(others, others / (total * (1 - share)))

    oddest = [_NO_RUN] * len(observed)
    in_order = np.lexsort([-evidence, stratum])
    for best in in_order[np.unique(stratum[in_order], return_index=True)[1]]:
        if few[best]:
            tail = betainc(others[best], found[best] + 1, 1 - share[best])
        else:
            tail = betainc(found[best], others[best] + 1, share[best])
        # Half the level goes to single years, a sixth to pairs, and so on.
        p_value = tail * used[stratum[best]].sum() * length[best] * (length[best] + 1)
        if p_value < 0.1 and _of_trend(*both[:, stratum[best], line[best]]) > evidence[best]:
            p_value = 1.0
        should_be = due[best] * others[best] / others_due[best] if others[best] else due[best]
        where = int(line[best]), int(first[run[best]]), int(last[run[best]])
        oddest[stratum[best]] = _Run(*where, found[best], should_be, p_value, evidence[best])
    return oddest


def _of_trend(observed: Floats, expected: Floats) -> float:
    """What a steady change gains in log-likelihood, up to 30-fold over the series."""
    time: Column = np.linspace(-0.5, 0.5, len(observed))
    slopes = np.log(30) * np.linspace(-1, 1, 61)[:, None]
    shares = expected / expected.sum()
    gains = (slopes * time) @ observed - observed.sum() * np.log(np.exp(slopes * time) @ shares)
    return float(gains.max())
