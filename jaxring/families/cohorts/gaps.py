"""Finds runs of cohorts, or of years, with impossibly few or many recoveries."""

from typing import NamedTuple

import numpy as np
from scipy.special import betainc, xlogy

from jaxring.data.cohorts import Cohorts, Column, distinct
from jaxring.engine.space import Floats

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
    p_value: float


class _Run(NamedTuple):
    line: int
    first: int
    last: int
    found: float
    due: float
    p_value: float
    evidence: float


def find_gaps(
    cohorts: Cohorts, observed: Floats, expected: Floats, clumps: float, level: float
) -> tuple[list[Gap], float]:
    """The gaps in (cohorts, years) recoveries, the clearest first, and the least p-value."""
    observed, expected = observed / clumps, expected / clumps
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
        run = max(runs, key=lambda own: (2 * own.p_value < level, own.evidence))
        p_value = min(2 * run.p_value, 1.0)
        if p_value >= level:
            break
        of_cohorts, within = run is runs[0], slice(run.first, run.last + 1)
        example = int(examples[run.line - 1]) if run.line else None
        span = int(years[run.first]), int(years[run.last])
        gaps.append(Gap(of_cohorts, example, *span, run.found * clumps, run.due * clumps, p_value))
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
        own = sums[:, last] - sums[:, first] + series[:, first]
        return own, np.maximum(sums[:, -1:] - own, 0)

    (found, others), (due, others_due) = in_runs(observed), in_runs(expected)
    length, rest = in_runs(used.astype(float))
    with np.errstate(all="ignore"):
        ratio = found / due / (others / others_due)
    few = ratio < np.where(length <= rest, _FEW, _NEXT_TO_NONE)
    odd = (few | ((ratio > many) & (length < rest))) & used[:, first] & used[:, last] & (rest > 0)
    line, run = np.nonzero(odd)
    if not len(line):
        return _Run(0, 0, 0, 0.0, 0.0, 1.0, 0.0)

    found, others, due, others_due, length = (
        own[odd] for own in (found, others, due, others_due, length)
    )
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
