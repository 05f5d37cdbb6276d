"""Runs every check that suits a study."""

from collections.abc import Sequence

import numpy as np

from jaxring.checks.scores import Residuals
from jaxring.checks.table import LEVEL, ORDER, Check, judged
from jaxring.engine.space import Floats, moving_rows
from jaxring.errors import InputError
from jaxring.families.base import Family
from jaxring.families.bound import Study
from jaxring.families.cohorts.bound import CohortStudy
from jaxring.families.cohorts.gaps import find_gaps
from jaxring.families.recovery.advice import CONSTANT_REPORTING, Advice, about_dispersion
from jaxring.families.recovery.alternatives import Suspects
from jaxring.families.recovery.bound import RecoveryStudy
from jaxring.families.recovery.departures import Departures
from jaxring.families.recovery.pitfall import age_patterns

# The most cells times directions that are held at once.
_MOST_ENTRIES = 40_000_000
_TOO_LARGE = "The model is too large to be checked. Fit its groups apart with fit_many (--by)."
# Counts that are overdispersed at this level make every other test more lenient.
_CLUMPED = 0.02
# A gap inflates the dispersion, which must not then excuse it.
_MOST_CLUMPS_IN_GAPS = 3.0
_BY_AGE = {"age", "young", "adult"}


def check_assumptions(model: Family, study: Study, values: Floats, c_hat: float) -> list[Check]:
    """The checks of a study at its fitted values. Those that failed come first."""
    study, space = study.unaided(), study.design.space
    if not moving_rows(space).any():
        return []
    try:
        units, slots = study.tally.observed.shape
    except InputError:
        return [Check("all", np.nan, "untested", _TOO_LARGE)]
    if units * slots * (len(space.active) + 2 * slots) > _MOST_ENTRIES:
        return [Check("all", np.nan, "untested", _TOO_LARGE)]

    residuals = Residuals(study, values)
    checks: list[Check] = []
    if isinstance(study, CohortStudy):
        checks, residuals = _of_cohorts(model, study, values, residuals, c_hat)
    factor, p_value = residuals.in_clumps(c_hat).dispersion()
    if p_value < LEVEL and not any(own.result == "failed" for own in checks):
        message = about_dispersion(factor, c_hat, model._is_random)
        return [Check("dispersion", p_value, "failed", message), *checks]
    return [*checks, judged("dispersion", p_value)]


def assumptions(studies: Sequence[Study]) -> list[str]:
    """What these studies take for granted and cannot check. It is said once for them all."""
    return [CONSTANT_REPORTING] * any(_assumes_reporting(own.unaided()) for own in studies)


def _assumes_reporting(study: Study) -> bool:
    if not (isinstance(study, RecoveryStudy) and study._conditional):
        return False
    return "r" not in study.design.shown or "year" not in study.design.shown["r"].axes


def _of_cohorts(
    model: Family, study: CohortStudy, values: Floats, residuals: Residuals, c_hat: float
) -> tuple[list[Check], Residuals]:
    """The checks, and the residuals with any fixed levels set free."""
    advice, suspects = Advice(model, study, c_hat), None
    if isinstance(study, RecoveryStudy):
        departures = Departures(study, values, residuals)
        if study.design.matched:
            residuals = residuals.allowing_for(departures.levels())
        suspects = Suspects(departures, advice, reporting=not study._conditional)
    clumps = _clumps(residuals, suspects, c_hat)

    checks = [_gaps(study, residuals, advice, min(clumps, max(c_hat, _MOST_CLUMPS_IN_GAPS)))]
    if isinstance(study, RecoveryStudy) and suspects is not None:
        checks += _causes(study, advice, clumps)
        others = suspects.checks(residuals.in_clumps(clumps))
        # Faults in the records show in every test, and call for no new formula.
        if checks[0].result == "failed":
            others = [judged(own.check, own.p_value) for own in others]
        checks += others
        if _assumes_reporting(study):
            checks.append(Check("reporting_by_year", np.nan, "assumed", CONSTANT_REPORTING))
    failed = [own for own in checks if own.result == "failed"]
    rest = [own for own in checks if own.result != "failed"]
    return failed + sorted(rest, key=lambda own: ORDER.index(own.check)), residuals


def _clumps(residuals: Residuals, suspects: Suspects | None, c_hat: float) -> float:
    """The factor in the variance of the counts that no formula would account for."""
    residuals = residuals.in_clumps(c_hat)
    factor, p_value = residuals.dispersion()
    if p_value < _CLUMPED and suspects is not None:
        factor, p_value = residuals.allowing_for(suspects.together()).dispersion()
    return c_hat * factor if p_value < _CLUMPED else c_hat


def _gaps(study: CohortStudy, residuals: Residuals, advice: Advice, clumps: float) -> Check:
    years, kinds = study._grid.shape[1], len(study._cohorts.kinds)
    observed, expected = (
        own[:, : years * kinds].reshape(-1, kinds, years).sum(axis=1)
        for own in (study.tally.observed, residuals.expected)
    )
    gaps, p_value = find_gaps(study._cohorts, observed, expected, clumps, LEVEL)
    return Check("gaps", p_value, "failed", advice.gaps(gaps)) if gaps else judged("gaps", p_value)


def _causes(study: RecoveryStudy, advice: Advice, clumps: float) -> list[Check]:
    """Cavé's (1977) pitfall, if the data have causes of death."""
    if len(study._data._cohorts.kinds) < 2:
        return []
    shown = [own for name, own in study.design.shown.items() if name in ("m", "r", "f")]
    if any(_BY_AGE & set(own.used) for own in shown):
        return [Check("causes_by_age", np.nan, "untested", "The model allows for it.")]
    # If the shares change over the years, ages are compared among the deaths of one year.
    by_year = len(study._cohorts.kinds) > 1 and any("year" in own.axes for own in shown)
    test = age_patterns(study._data._cohorts, max(study._grid.shape[0], 2), by_year, clumps)
    if test.p_value < LEVEL:
        return [Check("causes_by_age", test.p_value, "failed", advice.causes(test))]
    return [judged("causes_by_age", test.p_value)]
