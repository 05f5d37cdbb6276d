"""Cavé's (1977) two checks on survival by age."""

import warnings
from dataclasses import replace
from numbers import Integral, Real

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from jaxring.data.cohorts import Column
from jaxring.data.recoveries import Data
from jaxring.data.table import ADULT
from jaxring.engine.space import Floats
from jaxring.errors import InputError, JaxringWarning
from jaxring.families.cohorts.bound import CohortStudy
from jaxring.families.recovery.pitfall import age_patterns
from jaxring.families.recovery.seber import Conditional
from jaxring.inference.fitting.fit import Jobs, fit_together
from jaxring.inference.fitting.fitted import Fit
from jaxring.inference.selection.chi_square import ChiSquare

_LEAST_EXPECTED = 5


def constant_survival(data: Data, *, oldest: int = 4, level: float = 0.05) -> ChiSquare:
    """Test for constant survival from each age up to `oldest`; choose the first that passes.

    Each test fits the Conditional family with a survival for every younger age. It compares the
    recoveries at that age and older, summed over cohorts, with their expectations, pooling cells
    until each expects at least 5. Age 0 is the first year of life.
    """
    data = known_ages(data, "constant_survival")
    if not (
        isinstance(oldest, Integral)
        and 0 <= oldest <= 50
        and isinstance(level, Real)
        and 0 < level < 1
    ):
        raise InputError(
            f"oldest is {oldest!r} and level is {level!r}. Give an age from 0 to 50, and a level "
            "such as 0.05."
        )
    models = {age: Conditional("~ age", age_classes=age + 1) for age in range(oldest + 1)}
    jobs = {(age,): (model, data, model._studies([data])[0]) for age, model in models.items()}
    table = pd.DataFrame(
        [
            _test_from(age, fit)
            for age, fit in fit_together(
                (models[0], data), ["age"], jobs, intervals="delta", one_shape=True
            ).items()
        ]
    )
    passed = table[table["p_value"] >= level]
    if passed.empty:
        reason = (
            "No age passes"
            if table["p_value"].notna().any()
            else "There are too few recoveries of older birds for a test"
        )
        return ChiSquare(
            np.nan,
            0,
            np.nan,
            table,
            f"{reason}, so survival cannot be taken as constant from any age up to {oldest}.",
        )
    first = passed.iloc[0]
    age = int(first["age"])
    conclusion = (
        f"Survival can be taken as constant from age {age} (p = {first['p_value']:.2g}): use "
        f"age_classes={age + 1}."
    )
    return ChiSquare(
        float(first["chi_square"]),
        int(first["df"]),
        float(first["p_value"]),
        table,
        conclusion,
        age,
    )


def compare_causes(data: Data, *, age_classes: int = 2) -> ChiSquare:
    """Fit survival by age to each cause of death alone, and test whether the causes agree.

    All are estimates of one survival, so if they differ, each is biased, and so is a fit to all
    causes together (Cavé's Table 1). The table has each cause's Conditional fit.
    """
    _require_recoveries(data, "compare_causes")
    model, cohorts = Conditional("~ age", age_classes=age_classes), data._cohorts.occurring()
    if len(cohorts.kinds) < 2:
        raise InputError(
            f"{data._source} has fewer than two causes of death. Give the recoveries a column "
            "'cause'."
        )
    jobs: Jobs = {}
    for kind, cause in enumerate(cohorts.kinds):
        own = cohorts.with_cells(
            cohorts.cohort,
            cohorts.recovery_year,
            cohorts.kind,
            cohorts.count * (cohorts.kind == kind),
        )
        alone = replace(data, _cohorts=own.pooled())
        jobs[cause,] = (model, alone, model._studies([alone])[0])
    table = fit_together((model, data), ["cause"], jobs, one_shape=True).estimates
    recoveries = dict(zip(cohorts.kinds, np.bincount(cohorts.kind, cohorts.count), strict=True))
    table.insert(1, "recoveries", pd.to_numeric(table["cause"].map(recoveries), downcast="integer"))
    statistic, df, p_value = test = age_patterns(cohorts, age_classes)
    if not df:
        return ChiSquare(
            np.nan,
            0,
            np.nan,
            table,
            "No cohort has recoveries of different ages and causes, so they cannot be compared.",
        )
    verdict = (
        "differ, so none of these estimates can be trusted"
        if p_value < 0.05
        else "do not differ significantly"
    )
    conclusion = f"The age patterns of the causes {verdict} ({test})."
    return ChiSquare(statistic, df, p_value, table, conclusion)


def known_ages(data: Data, purpose: str) -> Data:
    """The recoveries of birds whose age is known, with all causes as one."""
    _require_recoveries(data, purpose)
    cohorts = data._cohorts.pooled()
    known = cohorts.ring_age[cohorts.cohort] != ADULT
    if not known.any():
        raise InputError(
            f"{purpose} needs birds of known age, and all in {data._source} were ringed as "
            "adults. Give ring_age in years."
        )
    if not known.all():
        message = (
            f"{cohorts.count[~known].sum():,.10g} recoveries of birds ringed as adults are left "
            "out, as their age is unknown."
        )
        warnings.warn(message, JaxringWarning, stacklevel=3)
    return replace(
        data,
        _cohorts=cohorts.with_cells(
            cohorts.cohort, cohorts.recovery_year, cohorts.kind, cohorts.count * known
        ),
    )


def _require_recoveries(data: object, purpose: str) -> None:
    if not isinstance(data, Data) or data._holds != "dead recoveries":
        raise InputError(
            f"{purpose} takes dead recoveries. Give it what `read` makes of a table of them."
        )


def _test_from(start: int, fit: Fit) -> dict[str, float]:
    study = fit._optimum.study
    assert isinstance(study, CohortStudy)
    cohorts, years = study._cohorts, study._grid.first_year + np.arange(study._grid.shape[1])
    expected = cohorts.recovered[:, None] * study.cell_chances(fit._optimum.values)[..., 0]
    age = cohorts.ring_age[:, None] + years - cohorts.ring_year[:, None]
    expected_by_age = np.bincount(age[expected > 0], expected[expected > 0])
    observed = np.bincount(
        age[cohorts.cohort, cohorts.recovery_year - years[0]], cohorts.count, len(expected_by_age)
    )
    cells = _pooled(observed[start:], expected_by_age[start:])
    # One degree of freedom goes to the total, and one to the constant survival.
    df = max(len(cells) - 2, 0) * (fit.status == "converged")
    statistic = sum((found - due) ** 2 / due for found, due in cells) if df else np.nan
    constant = fit.estimates[fit.estimates["age"] == start]
    survival, se = constant[["estimate", "se"]].to_numpy()[0] if len(constant) else (np.nan, np.nan)
    return {
        "age": start,
        "survival": survival,
        "se": se,
        "chi_square": statistic,
        "df": df,
        "p_value": chdtrc(df, statistic),
    }


def _pooled(observed: Column, expected: Column) -> list[Floats]:
    """Pairs of observed and expected counts, added up from the oldest age down."""
    cells: list[Floats] = []
    running = np.zeros(2)
    for pair in np.column_stack([observed, expected])[::-1]:
        running = running + pair
        if running[1] >= _LEAST_EXPECTED:
            cells, running = [*cells, running], np.zeros(2)
    return [*cells[:-1], cells[-1] + running] if cells else []
