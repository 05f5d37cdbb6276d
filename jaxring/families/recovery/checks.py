"""The checks of a fit to recoveries."""

import numpy as np

from jaxring.arrays import Floats
from jaxring.checks.scores import Residuals
from jaxring.checks.verdicts import LEVEL, Check, judged
from jaxring.families.base import Specification
from jaxring.families.cohorts import BY_AGE
from jaxring.families.cohorts.bound import BoundCohorts
from jaxring.families.cohorts.gaps import check_gaps
from jaxring.families.recovery.advice import RecoveryAdvice
from jaxring.families.recovery.alternatives import Alternatives
from jaxring.families.recovery.departures import Departures
from jaxring.families.recovery.pitfall import age_patterns

_ORDER = ["gaps", "causes_by_age", "last_age_class", "survival_by_year"]
_ORDER += ["reporting_by_year", "reporting_by_age"]


def check_recoveries(
    bound: BoundCohorts, asked: Specification, values: Floats, residuals: Residuals, c_hat: float
) -> tuple[list[Check], Residuals]:
    """The checks, and the residuals with any fixed levels set free."""
    advice, departures = RecoveryAdvice(asked, c_hat, bound), Departures(bound, values, residuals)
    if bound.design.matched:
        residuals = residuals.allowing_for(departures.levels())
    alternatives = Alternatives(departures, advice, reporting=not bound.conditional)
    inflation = residuals.inflation(c_hat, alternatives.together)

    checks = [check_gaps(bound, residuals, advice, inflation), *_causes(bound, advice, inflation)]
    of_formulas = alternatives.checks(residuals.inflated(inflation))
    # Faults in the records show in every test, and call for no new formula.
    if checks[0].result == "failed":
        of_formulas = [judged(check.check, check.p_value) for check in of_formulas]
    checks += of_formulas
    checks += [Check("reporting_by_year", np.nan, "assumed", text) for text in bound.assumptions]
    failed = [check for check in checks if check.result == "failed"]
    rest = [check for check in checks if check.result != "failed"]
    return failed + sorted(rest, key=lambda check: _ORDER.index(check.check)), residuals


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
