"""Cavé's (1977) two checks on survival by age."""

from dataclasses import replace
from numbers import Integral, Real

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from jaxring.arrays import Column, Floats
from jaxring.data.recoveries import CohortData, Data, recoveries_of
from jaxring.data.table import ADULT
from jaxring.errors import InputError, warn
from jaxring.families.base import bind_whole
from jaxring.families.cohorts.bound import BoundCohorts
from jaxring.families.recovery.pitfall import age_patterns
from jaxring.families.recovery.seber import Conditional
from jaxring.inference.fitting.fit import Stratum, fit_strata
from jaxring.inference.fitting.fitted import Fitted, FittedStrata
from jaxring.inference.selection.chi_square import ChiSquare

_REFUSAL = "{} takes dead recoveries. Give it what `read` makes of a table of them."
_LEAST_EXPECTED = 5


def constant_survival(data: Data, *, oldest: int = 4, level: float = 0.05) -> ChiSquare:
    """Test for constant survival from each age up to `oldest`; choose the first that passes.

    Each test fits the Conditional family with a survival for every younger age. It compares the
    recoveries at that age and older, summed over cohorts, with their expectations, pooling cells
    until each expects at least 5. Age 0 is the first year of life.

    Args:
        data: Recoveries.
        oldest: The last age from which to test.
        level: The p-value below which a test fails.

    Examples:
        >>> jr.constant_survival(jr.datasets.load("herons")).age
        2
    """
    known = known_ages(data, "constant_survival")
    is_age = isinstance(oldest, Integral) and 0 <= oldest <= 50
    if not (is_age and isinstance(level, Real) and 0 < level < 1):
        raise InputError(
            f"oldest is {oldest!r} and level is {level!r}. Give an age from 0 to 50, and a level "
            "such as 0.05."
        )
    strata = []
    for age in range(oldest + 1):
        model = Conditional("~ age", age_classes=age + 1)
        strata.append(Stratum((age,), model, known, bind_whole(model, known)))
    fits = fit_strata(strata, intervals="delta", like=[])
    tests = [_test_from(fitted) for fitted in fits if isinstance(fitted, Fitted)]
    table = pd.DataFrame(tests, columns=["age", "survival", "se", "chi_square", "df", "p_value"])
    passed = table[table["p_value"] >= level]
    if passed.empty:
        reason = "No age passes"
        if table["p_value"].isna().all():
            reason = "There are too few recoveries of older birds for a test"
        conclusion = (
            f"{reason}, so survival cannot be taken as constant from any age up to {oldest}."
        )
        return ChiSquare(np.nan, 0, np.nan, table, conclusion)
    age, _, _, statistic, df, p_value = map(float, passed.iloc[0])
    conclusion = (
        f"Survival can be taken as constant from age {age:.0f} (p = {p_value:.2g}): use "
        f"age_classes={age + 1:.0f}."
    )
    return ChiSquare(statistic, int(df), p_value, table, conclusion, int(age))


def compare_causes(data: Data, *, age_classes: int = 2) -> ChiSquare:
    """Fit survival by age to each cause of death alone, and test whether the causes agree.

    All are estimates of one survival, so if they differ, each is biased, and so is a fit to all
    causes together (Cavé's Table 1). The table has each cause's Conditional fit.

    Args:
        data: Recoveries with a cause.
        age_classes: As for `Seber`.

    Examples:
        >>> found, ringed = jr.datasets.tables("mallards").values()
        >>> shot = found.assign(cause="shot", count=found["count"] // 2)
        >>> other = found.assign(cause="other", count=found["count"] - shot["count"])
        >>> data = jr.read(pd.concat([shot, other]), ringed)
        >>> jr.compare_causes(data).df
        1
    """
    whole = recoveries_of(data, _REFUSAL.format("compare_causes"))
    model, cohorts = Conditional("~ age", age_classes=age_classes), whole.cohorts.occurring()
    if len(cohorts.kinds) < 2:
        raise InputError(
            f"{whole.source} has fewer than two causes of death. Give the recoveries a column "
            "'cause'."
        )
    strata = []
    for kind, cause in enumerate(cohorts.kinds):
        alone = replace(whole, cohorts=cohorts.only(cohorts.kind == kind).pooled())
        strata.append(Stratum((cause,), model, alone, bind_whole(model, alone)))
    fits = FittedStrata(model, whole, ["cause"], fit_strata(strata, like=[]))
    table = fits.results.table("estimates")
    recoveries = dict(zip(cohorts.kinds, np.bincount(cohorts.kind, cohorts.count), strict=True))
    table.insert(1, "recoveries", pd.to_numeric(table["cause"].map(recoveries), downcast="integer"))
    statistic, df, p_value = test = age_patterns(cohorts, age_classes)
    if not df:
        reason = "No cohort has recoveries of different ages and causes"
        return ChiSquare(np.nan, 0, np.nan, table, f"{reason}, so they cannot be compared.")
    verdict = "do not differ significantly"
    if p_value < 0.05:
        verdict = "differ, so none of these estimates can be trusted"
    conclusion = f"The age patterns of the causes {verdict} ({test})."
    return ChiSquare(statistic, df, p_value, table, conclusion)


def known_ages(data: Data, purpose: str) -> CohortData:
    """The recoveries of birds whose age is known, with all causes as one."""
    whole = recoveries_of(data, _REFUSAL.format(purpose))
    cohorts = whole.cohorts.pooled()
    known = cohorts.ring_age[cohorts.cohort] != ADULT
    if not known.any():
        raise InputError(
            f"{purpose} needs birds of known age, and all in {whole.source} were ringed as "
            "adults. Give ring_age in years."
        )
    if not known.all():
        message = f"{cohorts.count[~known].sum():,.10g} recoveries of birds ringed as adults"
        warn([f"{message} are left out, as their age is unknown."], depth=2)
    return replace(whole, cohorts=cohorts.only(known))


def _test_from(fitted: Fitted) -> tuple[float, ...]:
    (start,), optimum, bound = fitted.labels, fitted.optimum, fitted.optimum.bound
    assert isinstance(bound, BoundCohorts)
    cohorts, years = bound.cohorts, bound.grid.first_year + np.arange(bound.grid.shape[1])
    expected = cohorts.recovered[:, None] * bound.cell_chances(optimum.values)[..., 0]
    age = cohorts.ring_age[:, None] + years - cohorts.ring_year[:, None]
    expected_by_age = np.bincount(age[expected > 0], expected[expected > 0])
    observed = np.bincount(
        age[cohorts.cohort, cohorts.recovery_year - years[0]], cohorts.count, len(expected_by_age)
    )
    cells = _pooled(observed[start:], expected_by_age[start:])
    # One degree of freedom goes to the total, and one to the constant survival.
    df = max(len(cells) - 2, 0) if optimum.converged else 0
    statistic = sum((found - due) ** 2 / due for found, due in cells) if df else np.nan
    survival = se = np.nan
    for row in np.flatnonzero(optimum.design.label("age") == start):
        survival, se = fitted.numbers.estimate[row], fitted.numbers.se[row]
    return start, survival, se, statistic, df, chdtrc(df, statistic)


def _pooled(observed: Column, expected: Column) -> list[Floats]:
    """Pairs of observed and expected counts, added up from the oldest age down."""
    cells: list[Floats] = []
    running = np.zeros(2)
    for pair in np.column_stack([observed, expected])[::-1]:
        running = running + pair
        if running[1] >= _LEAST_EXPECTED:
            cells, running = [*cells, running], np.zeros(2)
    return [*cells[:-1], cells[-1] + running] if cells else []
