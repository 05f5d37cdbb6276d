"""Finds runs of cohorts, or of years, with impossibly few or many recoveries."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, xlogy

from jaxring.arrays import Column, Flags, Floats
from jaxring.checks.verdicts import LEVEL
from jaxring.data.cohorts import Cohorts, distinct
from jaxring.engine.padding import pad, stack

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
    """

    of_cohorts: bool
    example: int | None
    first: int
    last: int
    found: float
    due: float


class Gaps(NamedTuple):
    """Those of one stratum, the clearest first, and the p-value of its oddest run."""

    gaps: list[Gap]
    p_value: float


class _Run(NamedTuple):
    line: int
    first: int
    last: int
    found: float
    due: float
    p_value: float
    evidence: float


_NO_RUN = _Run(0, 0, 0, 0.0, 0.0, 1.0, 0.0)


def find_gaps(
    strata: Sequence[Cohorts], observed: Floats, expected: Floats, inflation: Floats
) -> list[Gaps]:
    """The gaps in (strata, cohorts, years) recoveries. Each stratum's own cohorts come last."""
    both = np.stack([observed, expected]) / inflation[:, None, None]
    years = observed.shape[2]
    by_cohort = stack([_kinds_and_years(cohorts, years) for cohorts in strata])
    kind, ring_year = (pad(column, observed.shape[:2]) for column in by_cohort)
    # The lines are all birds, and then each kind if there are several.
    lines = kind[:, None] == np.arange(kind.max() + 1)[:, None]
    lines[:, 0] = True
    ringed_in = ring_year[..., None] == np.arange(years)

    found: list[Gaps] = []
    for stratum, (run, of_cohorts) in enumerate(_oddest_of_each(both, lines, ringed_in)):
        found.append(Gaps([], min(2 * run.p_value, 1.0)))
        cohorts, size, one = strata[stratum], inflation[stratum], slice(stratum, stratum + 1)
        while 2 * run.p_value < LEVEL and len(found[-1].gaps) < _MOST_GAPS:
            of_kind = lines[stratum, run.line, -len(cohorts.ring_year) :]
            example = int(np.argmax(of_kind)) if run.line else None
            first, last = (cohorts.last_year + 1 - years + year for year in (run.first, run.last))
            gap = Gap(of_cohorts, example, first, last, run.found * size, run.due * size)
            found[-1].gaps.append(gap)

            within = slice(run.first, run.last + 1)
            if of_cohorts:
                chosen = lines[stratum, run.line] & ringed_in[stratum, :, within].any(axis=1)
                both[:, stratum, chosen] = 0
            else:
                both[:, stratum, :, within] = 0
            ((run, of_cohorts),) = _oddest_of_each(both[:, one], lines[one], ringed_in[one])
    return found


def _kinds_and_years(cohorts: Cohorts, years: int) -> tuple[Column, Column]:
    """By cohort: its kind of bird from 1, or 0 if all are alike; and its place among the years."""
    columns = [*cohorts.groups.values(), cohorts.ring_age]
    kind, examples = distinct(columns, len(cohorts.ring_age))
    return kind + (len(examples) > 1), cohorts.ring_year - (cohorts.last_year + 1 - years)


def _oddest_of_each(both: Floats, lines: Flags, ringed_in: Flags) -> list[tuple[_Run, bool]]:
    """Each stratum's oddest run, and whether that is one of cohorts."""
    by_cohort = (lines * both.sum(axis=3)[:, :, None]) @ (1.0 * ringed_in)
    by_year = both.sum(axis=2, keepdims=True)
    runs = []
    pairs = zip(_oddest(by_cohort, _MANY_IN_COHORTS), _oddest(by_year, _MANY_IN_YEARS), strict=True)
    for of_cohorts, of_years in pairs:
        run = max(of_cohorts, of_years, key=lambda run: (2 * run.p_value < LEVEL, run.evidence))
        runs.append((run, run is of_cohorts))
    return runs


def _oddest(both: Floats, many: float) -> list[_Run]:
    """By stratum, the run that is most unlike the rest of its line.

    The series are (observed and expected, strata, lines, years).
    """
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

    runs = [_NO_RUN] * len(observed)
    ends = np.searchsorted(stratum, np.arange(len(observed) + 1))
    for number in np.flatnonzero(np.diff(ends)):
        best = ends[number] + np.argmax(evidence[ends[number] : ends[number + 1]])
        if few[best]:
            tail = betainc(others[best], found[best] + 1, 1 - share[best])
        else:
            tail = betainc(found[best], others[best] + 1, share[best])
        # Half the level goes to single years, a sixth to pairs, and so on.
        p_value = tail * used[number].sum() * length[best] * (length[best] + 1)
        series = (number, line[best])
        if p_value < 0.1 and _of_trend(observed[series], expected[series]) > evidence[best]:
            p_value = 1.0
        should_be = due[best] * others[best] / others_due[best] if others[best] else due[best]
        span = int(first[run[best]]), int(last[run[best]])
        runs[number] = _Run(int(line[best]), *span, found[best], should_be, p_value, evidence[best])
    return runs


def _of_trend(observed: Floats, expected: Floats) -> float:
    """What a steady change gains in log-likelihood, up to 30-fold over the series."""
    time: Column = np.linspace(-0.5, 0.5, len(observed))
    slopes = np.log(30) * np.linspace(-1, 1, 61)[:, None]
    shares = expected / expected.sum()
    gains = (slopes * time) @ observed - observed.sum() * np.log(np.exp(slopes * time) @ shares)
    return float(gains.max())
