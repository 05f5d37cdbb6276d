"""The checks of a fit to recoveries."""

import numpy as np

from jaxring.checks.scores import Residuals
from jaxring.checks.verdicts import LEVEL, Check, judged
from jaxring.families.bound import Checked
from jaxring.families.cohorts import BY_AGE
from jaxring.families.cohorts.bound import BoundCohorts
from jaxring.families.cohorts.gaps import check_gaps
from jaxring.families.recovery.advice import RecoveryAdvice
from jaxring.families.recovery.alternatives import (
    OF_REPORTING,
    OF_SURVIVAL,
    tested,
    together,
    verdicts,
)
from jaxring.families.recovery.departures import Departures
from jaxring.families.recovery.pitfall import age_patterns

_ORDER = ["gaps", "causes_by_age", "last_age_class", "survival_by_year"]
_ORDER += ["reporting_by_year", "reporting_by_age"]


def check_recoveries(strata: Checked[BoundCohorts]) -> tuple[list[list[Check]], Residuals]:
    """The checks, and the residuals with any fixed levels set free."""
    models, asked, values, residuals, c_hat = strata
    departures = Departures(models, values, residuals)
    has_fixed = np.array([bool(bound.design.matched) for bound in models])
    if has_fixed.any():
        residuals = residuals.allowing_for(departures.levels() * has_fixed[:, None, None])
    alternatives = OF_SURVIVAL if models[0].conditional else [*OF_SURVIVAL, *OF_REPORTING]
    inflation = residuals.inflation(
        c_hat, lambda stratum: together(alternatives, departures.only(stratum))
    )
    inflated = residuals.inflated(inflation)

    advice = [RecoveryAdvice(asked, c_hat, bound) for bound in models]
    gaps, found = check_gaps(models, residuals, advice, inflation), []
    for stratum, p_values in enumerate(tested(alternatives, departures, inflated)):
        bound = models[stratum]
        checks = [gaps[stratum], *_causes(bound, advice[stratum], inflation[stratum])]
        of_formulas = [judged(check, p_value) for check, p_value in p_values.items()]
        if any(p_value < LEVEL for p_value in p_values.values()):
            one = (departures.only(stratum), inflated.only(stratum))
            of_formulas = verdicts(alternatives, p_values, *one, advice[stratum])
        # Faults in the records show in every test, and call for no new formula.
        if gaps[stratum].result == "failed":
            of_formulas = [judged(check.check, check.p_value) for check in of_formulas]
        assumed = [Check("reporting_by_year", np.nan, "assumed", t) for t in bound.assumptions]
        found.append(_in_order([*checks, *of_formulas, *assumed]))
    return found, residuals


def _in_order(checks: list[Check]) -> list[Check]:
    failed = [check for check in checks if check.result == "failed"]
    rest = [check for check in checks if check.result != "failed"]
    return failed + sorted(rest, key=lambda check: _ORDER.index(check.check))


def _causes(bound: BoundCohorts, advice: RecoveryAdvice, inflation: float) -> list[Check]:
    """Cavé's (1977) pitfall, if the data have causes of death."""
    if len(bound.data.cohorts.kinds) < 2:
        return []
    reporting = [cells for name, cells in bound.design.shown.items() if name in ("m", "r", "f")]
    if any(BY_AGE & set(cells.used) for cells in reporting):
        return [Check("causes_by_age", np.nan, "untested", "The model allows for it.")]
    # If the shares change over the years, ages are compared among the deaths of one year.
    by_year = len(bound.cohorts.kinds) > 1 and any("year" in cells.axes for cells in reporting)
    test = age_patterns(bound.data.cohorts, max(bound.grid.shape[0], 2), by_year, inflation)
    if test.p_value < LEVEL:
        return [Check("causes_by_age", test.p_value, "failed", advice.causes(test))]
    return [judged("causes_by_age", test.p_value)]
