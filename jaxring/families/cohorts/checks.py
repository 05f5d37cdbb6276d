"""Makes every check of a fit to ringed birds, and decides which of them it is warned of."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxring.arrays import Floats
from jaxring.checks.cell_scores import EachYear
from jaxring.checks.verdicts import LEVEL, Check, TableTest, judged, warnings_of, with_dispersion
from jaxring.families.base import Specification
from jaxring.families.cohorts.advice import Advice
from jaxring.families.cohorts.alternatives import Alternative
from jaxring.families.cohorts.directions import TermDirections
from jaxring.families.cohorts.examining import Examined, examined
from jaxring.families.cohorts.faults import Fault, find_faults, p_values_of
from jaxring.families.cohorts.gaps import Gaps, find_gaps_in

if TYPE_CHECKING:
    from jaxring.families.cohorts.bound import BoundCohorts

# The cells times years of the strata that are examined at once, which bounds the memory.
_AT_ONCE = 2_000_000
# Counts that are overdispersed at this level, under every formula, make each test more lenient.
_OVERDISPERSED = 0.02
_TOO_LARGE = "The model is too large to be checked. Fit its groups apart with fit_many (--by)."
_OF_UNLIKE_BIRDS = "It takes all birds to be alike, and so is no check of individual covariates."
# The kinds of alternative in which a bird's past shows.
_OF_THE_PAST = ("age", "new", "no_term")


class _Tests(NamedTuple):
    """What the tests gave for one stratum.

    Attributes:
        inflation: The factor in the variance of its counts that the other tests allow for.
        dispersion: That factor over c_hat if no alternative is allowed for, and its p-value.
    """

    number: int
    inflation: float
    dispersion: tuple[float, float]
    p_values: Mapping[Alternative, float]
    gaps: Gaps


def checks_of(
    models: Sequence["BoundCohorts"], values: Floats, asked: Specification, c_hat: float
) -> list[list[Check]]:
    """Those of strata that are `checked_with` each other, from (strata, rows) values."""
    cohorts, years = models[0].cohorts, models[0].grid.shape[1]
    size = max(_AT_ONCE // (len(cohorts.ring_year) * len(cohorts.kinds) * years**2), 1)
    checks = []
    for first in range(0, len(models), size):
        some, of_some = models[first : first + size], values[first : first + size]
        fits = examined(some, of_some, asked)
        if fits is None:
            checks += [_if_too_large(bound, asked, c_hat) for bound in some]
            continue
        for bound, own, tests in zip(some, of_some, _tests_of(some, fits, c_hat), strict=True):
            model_of = cache(
                partial(TermDirections, bound, asked, own, fits.followed[tests.number])
            )
            checks.append(_verdicts(bound, fits, tests, model_of, asked, c_hat))
    return checks


def _tests_of(models: Sequence["BoundCohorts"], fits: Examined, c_hat: float) -> list[_Tests]:
    factors, of_dispersion = fits.residuals.inflated(c_hat).dispersion()
    if models[0].cohorts.individual:
        # Single birds, into which individual covariates divide the cohorts, cannot show any.
        factors = of_dispersion = np.full(len(models), np.nan)
    inflation = np.full(len(models), c_hat)
    for number in np.flatnonzero(of_dispersion < _OVERDISPERSED).tolist():
        inflation[number] *= _unexplained_dispersion(fits, number, c_hat)

    p_values = p_values_of(fits.tested, fits.residuals.inflated(inflation))
    gaps = find_gaps_in(models, fits.expected, inflation, c_hat)
    return [
        _Tests(
            number,
            float(inflation[number]),
            (float(factors[number]), float(of_dispersion[number])),
            {each: float(by_stratum[number]) for each, by_stratum in p_values.items()},
            gaps[number],
        )
        for number in range(len(models))
    ]


def _unexplained_dispersion(fits: Examined, number: int, c_hat: float) -> float:
    """The factor in the variance of a stratum's counts that no alternative accounts for."""
    residuals, tested = fits.of_stratum(number)
    residuals = residuals.inflated(c_hat)
    if tested:
        residuals = residuals.allowing_for(np.vstack([*tested.values()]))
    factor, p_value = residuals.dispersion()
    return float(factor) if p_value < _OVERDISPERSED else 1.0


def _of_tables(bound: "BoundCohorts", asked: Specification, c_hat: float) -> list[TableTest]:
    tests = bound.tests_of_tables(asked, c_hat)
    if not bound.cohorts.individual:
        return tests
    return [
        test._replace(p_value=np.nan, figures=f"{test.figures} {_OF_UNLIKE_BIRDS}")
        for test in tests
    ]


def _if_too_large(bound: "BoundCohorts", asked: Specification, c_hat: float) -> list[Check]:
    of_tables = _of_tables(bound, asked, c_hat)
    rest = Check("others" if of_tables else "all", np.nan, "untested", _TOO_LARGE)
    return _failed_first([*(test.as_check() for test in of_tables), rest])


def _verdicts(
    bound: "BoundCohorts",
    fits: Examined,
    tests: _Tests,
    model_of: Callable[[], TermDirections],
    asked: Specification,
    c_hat: float,
) -> list[Check]:
    """The checks of one stratum, with the failed first."""
    of_tables, inflation, gaps = _of_tables(bound, asked, c_hat), tests.inflation, tests.gaps
    suspected = _OF_THE_PAST if any(test.p_value < LEVEL for test in of_tables) else ()
    residuals, tested = fits.of_stratum(tests.number)
    faults, p_values, level = find_faults(
        tested, residuals.inflated(inflation), tests.p_values, model_of, suspected
    )
    advice = Advice(asked, c_hat)
    # A fault in the records shows in every test, and calls for no new formula. But a large fault
    # of age or of a group can look like a gap too.
    is_of_time = not faults or faults[0].alternative.kind in ("trend", "year", "year_by_age")
    checks = bound.check_of_effort(fits.expected[tests.number], inflation, asked)
    is_gap = bool(gaps.found) and (is_of_time or gaps.evidence > faults[0].gain)
    if is_gap and not warnings_of(checks):
        checks.append(Check("gaps", gaps.p_value, "failed", bound.on_gaps(gaps.found, advice)))
    else:
        checks.append(judged("gaps", gaps.p_value))
    if warnings_of(checks):
        p_values |= {fault.alternative.check: fault.p_value for fault in faults}
        faults = []

    checks += bound.checks_of_own(advice, inflation)
    failed = [
        Check(each.alternative.check, each.p_value, "failed", advice.on(each)) for each in faults
    ]
    checks += [*failed, *_explained(of_tables, faults, failed)]
    checks += [judged(check, p_value, level) for check, p_value in p_values.items()]
    unmade = {each.check for each in fits.too_large} - {check.check for check in checks}
    checks += [Check(check, np.nan, "untested", _TOO_LARGE) for check in sorted(unmade)]
    if fits.share_of_birds < 1:
        sample = (
            f"The formulas were checked on a sample: {fits.share_of_birds:.0%} of the releases."
        )
        checks.append(Check("all_birds", np.nan, "untested", sample))
    return with_dispersion(_failed_first(checks), *tests.dispersion, c_hat, asked.is_random)


def years_left(
    bound: "BoundCohorts", values: Floats, asked: Specification, parameter: str
) -> tuple[list[tuple[float, int]], float]:
    """Chi-squares and their df for a parameter's years: of all birds, the young, and the rest.

    With them comes the share of the birds from which they were worked out.
    """
    fits = examined([bound], values[None], asked)
    if fits is None or not any(
        each.parameter.name == parameter and each.kind == "year" for each in fits.tested
    ):
        return [], 1.0
    model, residuals = TermDirections(bound, asked, values, fits.followed[0]), fits.of_stratum(0)[0]
    is_young = model.columns("young", 2, 0)
    kinds_of_birds = [np.ones_like(is_young), is_young, ~is_young]
    terms = [EachYear(model.of_term(parameter, birds)) for birds in kinds_of_birds]
    directions = map(residuals.directions, model.scores(terms)[1])
    return [residuals.chi_square(each) for each in directions], fits.share_of_birds


def _explained(
    of_tables: Sequence[TableTest], faults: Sequence[Fault], failed: Sequence[Check]
) -> list[Check]:
    """The tests of tables, of which one that fails takes the advice of a fault that explains it."""
    reasons = [
        check.message
        for fault, check in zip(faults, failed, strict=True)
        if fault.alternative.kind in _OF_THE_PAST
    ]
    # No term gives birds a memory.
    explanation = reasons[0] if reasons else ""
    return [test.as_check("" if test.name == "memory" else explanation) for test in of_tables]


def _failed_first(checks: list[Check]) -> list[Check]:
    return sorted(checks, key=lambda check: check.result != "failed")
