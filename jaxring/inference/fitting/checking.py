"""The checks of a fit, with what its model assumes and no data could check."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from jaxring.checks.verdicts import LEVEL_FOR_SLOPES, Check, warnings_of
from jaxring.engine.threads import in_parallel
from jaxring.facade import behind
from jaxring.families.base import Specification
from jaxring.families.bound import Assumption, BoundModel
from jaxring.families.cohorts.advice import Advice
from jaxring.families.evidence import without_evidence
from jaxring.inference.fitting.yearly import doubts_about
from jaxring.inference.intervals.delta import Z

if TYPE_CHECKING:
    from jaxring.inference.fitting.fitted import Fitted

# The most strata that are handed to a core at a time.
_AT_ONCE = 64


def checks_of(fits: Sequence["Fitted"]) -> list[list[Check]]:
    """Those of each fit, with the failed first. Strata that are alike are checked together."""
    alike: dict[Hashable, list[int]] = {}
    for number, fitted in enumerate(fits):
        optimum = fitted.optimum
        if optimum.converged and optimum.design.moving.any():
            kind = (fitted.model, optimum.c_hat, without_evidence(optimum.bound).checked_with)
            alike.setdefault(kind, []).append(number)
    tasks = [
        numbers[first : first + _AT_ONCE]
        for numbers in alike.values()
        for first in range(0, len(numbers), _AT_ONCE)
    ]

    def work(numbers: list[int]) -> list[list[Check]]:
        some = [fits[number] for number in numbers]
        models = [without_evidence(fitted.optimum.bound) for fitted in some]
        values = np.array([fitted.optimum.fitted for fitted in some])
        asked, c_hat = behind(some[0].model), some[0].optimum.c_hat
        return list(map(_completed, some, models[0].checks_of_all(models, values, asked, c_hat)))

    checks: list[list[Check]] = [[] for _ in fits]
    for numbers, found in zip(tasks, in_parallel(work, tasks), strict=True):
        for number, own in zip(numbers, found, strict=True):
            checks[number] = own
    return checks


def _completed(fitted: "Fitted", checks: list[Check]) -> list[Check]:
    """The family's checks, with what the fit's slopes and its assumptions add to them."""
    optimum, asked = fitted.optimum, behind(fitted.model)
    if not warnings_of(checks):
        checks = [_where_a_slope_hangs_on_it(check, fitted) for check in checks]
        checks.sort(key=lambda check: check.result != "failed")
    assumed = [
        Check(each.check, np.nan, "assumed", each.text)
        for each in assumptions_of(optimum.bound, asked)
    ]
    names = {check.check for check in assumed}
    made = [check for check in checks if check.result != "untested" or check.check not in names]
    return [*made, *assumed]


def _where_a_slope_hangs_on_it(check: Check, fitted: "Fitted") -> Check:
    """Years that vary fail more readily if that alone makes a slope in survival significant."""
    asked = behind(fitted.model)
    if check.check != "survival_by_year" or not check.p_value < LEVEL_FOR_SLOPES:
        return check
    assert asked.survival is not None
    for doubt in doubts_about(fitted, asked.survival.name):
        if doubt.deviate > Z:
            advice = Advice(asked, fitted.optimum.c_hat)
            advice.add(asked.survival.name, "random(year)")
            finding = f"The effect of {doubt.name} on survival may be no more than chance."
            return check._replace(result="failed", message=f"{finding} {doubt} {advice.model()}")
    return check


def assumptions_of(bound: BoundModel, asked: Specification) -> list[Assumption]:
    """Those of the family, and those of the formulas that were supplied."""
    return [*bound.assumptions, *asked.assumed]


def unstated_assumptions(bound: BoundModel, asked: Specification) -> list[str]:
    """Those that a user has not made by giving a formula, and so is warned of."""
    stated = set(asked.formulas) - set(asked.supplied)
    return [each.text for each in assumptions_of(bound, asked) if each.parameter not in stated]
