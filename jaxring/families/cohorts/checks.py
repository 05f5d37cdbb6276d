"""Makes every check of a fit to ringed birds, and decides which of them it is warned of."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxring.arrays import Floats, Indices
from jaxring.checks.cell_scores import Directions, EachYear
from jaxring.checks.scores import Residuals
from jaxring.checks.verdicts import LEVEL, Check, TableTest, judged, warnings_of, with_dispersion
from jaxring.errors import InputError
from jaxring.families.base import Specification
from jaxring.families.cohorts.advice import Advice
from jaxring.families.cohorts.alternatives import Alternative, alternatives_of, directions_of
from jaxring.families.cohorts.directions import TermDirections, count_of_own
from jaxring.families.cohorts.faults import Fault, Tested, find_faults
from jaxring.families.cohorts.followed import counts_of, followed_in
from jaxring.families.cohorts.gaps import find_gaps_in

if TYPE_CHECKING:
    from jaxring.families.cohorts.bound import BoundCohorts

# The most cells times directions that the checks of one stratum may hold.
MOST_ENTRIES = 40_000_000
# A sample of releases leaves room for so many terms, and has at least so many releases.
_YEARLY_TERMS, _OTHER_TERMS, _FEWEST_RELEASES = 3, 20, 5000
# Counts that are overdispersed at this level, under every formula, make each test more lenient.
_OVERDISPERSED = 0.02
_TOO_LARGE = "The model is too large to be checked. Fit its groups apart with fit_many (--by)."
_OF_UNLIKE_BIRDS = "It takes all birds to be alike, and so is no check of individual covariates."
# The kinds of alternative in which a bird's past shows.
_OF_THE_PAST = ("age", "new", "no_term")


class Examined(NamedTuple):
    """A fit's residuals, and the directions of the alternatives that are small enough to test."""

    model: TermDirections
    expected: Floats
    residuals: Residuals
    tested: Tested
    too_large: list[Alternative]
    share_of_birds: float


def examined(bound: "BoundCohorts", values: Floats, asked: Specification) -> Examined | None:
    """None if even the model's own directions are too large."""
    try:
        slots = bound.observed.counts.shape[1]
    except InputError:
        return None
    followed, release = followed_in(bound, asked.age_classes)
    rows = _releases_to_check(bound, len(followed.size), slots)
    room = MOST_ENTRIES // (len(rows) * slots) - count_of_own(bound)
    if room < 0:
        return None
    share = followed.size[rows].sum() / followed.size.sum()
    counts, followed = counts_of(bound, followed, release)[rows], followed.select(rows)
    model = TermDirections(bound, asked, values, followed)
    expected = bound.expected_cells(values)
    chances = expected[followed.cohort] / expected[followed.cohort].sum(axis=1, keepdims=True)
    means = chances * followed.size[:, None]
    _, (own, *levels) = model.scores([model.own(), *model.of_fixed_levels()])
    residuals = model.residuals_of(counts, means, own, bound.n_effects)
    # A fixed value that is wrong is no reason to change a formula.
    for scores in levels:
        residuals = residuals.allowing_for(residuals.directions(scores))

    directions: dict[Alternative, Directions | EachYear] = {}
    too_large = []
    # Those with a direction for each year or group are the first to be left out.
    alternatives = alternatives_of(model)
    for alternative in sorted(alternatives, key=lambda each: _size(each, model)):
        if (stand_in := _if_in_model(alternative, model, residuals)) is not None:
            directions[alternative] = stand_in
            continue
        room -= _size(alternative, model)
        if room < 0:
            too_large.append(alternative)
        else:
            directions[alternative] = directions_of(alternative, model)

    found = dict(zip(directions, model.scores([*directions.values()])[1], strict=True))
    tested = {each: residuals.directions(found[each]) for each in alternatives if each in found}
    for alternative, scores in bound.other_alternatives(asked, followed).items():
        tested[alternative] = residuals.directions(scores)
    return Examined(model, expected, residuals, tested, too_large, float(share))


def _releases_to_check(bound: "BoundCohorts", count: int, slots: int) -> Indices:
    """All of them, unless individual covariates make so many that even steps through them will do.

    A score test holds for any releases that are chosen without regard to their fate. But random
    effects are predicted from all the birds.
    """
    directions = count_of_own(bound) + _YEARLY_TERMS * bound.grid.shape[1] + _OTHER_TERMS
    most = max(MOST_ENTRIES // (slots * directions), _FEWEST_RELEASES)
    if count <= most or not bound.cohorts.individual or bound.n_effects:
        return np.arange(count)
    return np.linspace(0, count - 1, most).astype(np.intp)


def _if_in_model(
    alternative: Alternative, model: TermDirections, residuals: Residuals
) -> Directions | None:
    """For a group of many levels that the model has already, one direction in place of all."""
    if alternative.kind != "group" or alternative.variable not in model.followed.labels:
        return None
    mixture = model.mixture_of(alternative.variable)
    if mixture is None:
        return None
    direction = model.of_term(alternative.parameter.name, mixture)
    new = residuals.chi_square(residuals.directions(model.scores([direction])[1][0]))[1]
    return None if new else direction


def _size(alternative: Alternative, model: TermDirections) -> int:
    """About how many directions it has."""
    if alternative.is_yearly:
        return model.years * (2 if alternative.kind == "year_by_age" else 1)
    labels = (
        model.followed.labels.get(alternative.variable) if alternative.kind == "group" else None
    )
    return 1 if labels is None else len(set(labels))


def checks_of(
    bound: "BoundCohorts", values: Floats, asked: Specification, c_hat: float
) -> list[Check]:
    """Those of one fit, with the failed first."""
    of_tables, fit = bound.tests_of_tables(asked, c_hat), examined(bound, values, asked)
    if bound.cohorts.individual:
        of_tables = [
            test._replace(p_value=np.nan, figures=f"{test.figures} {_OF_UNLIKE_BIRDS}")
            for test in of_tables
        ]
    if fit is None:
        rest = Check("others" if of_tables else "all", np.nan, "untested", _TOO_LARGE)
        return _failed_first([*(test.as_check() for test in of_tables), rest])

    inflation = _inflation(fit, c_hat)
    suspected = _OF_THE_PAST if any(test.p_value < LEVEL for test in of_tables) else ()
    residuals = fit.residuals.inflated(inflation)
    faults, p_values, level = find_faults(fit.tested, residuals, fit.model, suspected)
    advice, gaps = Advice(asked, c_hat), find_gaps_in(bound, fit.expected, inflation, c_hat)
    # A fault in the records shows in every test, and calls for no new formula. But a large fault
    # of age or of a group can look like a gap too.
    is_of_time = not faults or faults[0].alternative.kind in ("trend", "year", "year_by_age")
    checks = bound.check_of_effort(fit.expected, inflation, asked)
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
    unmade = {each.check for each in fit.too_large} - {check.check for check in checks}
    checks += [Check(check, np.nan, "untested", _TOO_LARGE) for check in sorted(unmade)]
    if fit.share_of_birds < 1:
        sample = f"The formulas were checked on a sample: {fit.share_of_birds:.0%} of the releases."
        checks.append(Check("all_birds", np.nan, "untested", sample))
    factor, p_value = _dispersion(fit, fit.residuals.inflated(c_hat))
    return with_dispersion(_failed_first(checks), factor, p_value, c_hat, asked.is_random)


def years_left(
    bound: "BoundCohorts", values: Floats, asked: Specification, parameter: str
) -> tuple[list[tuple[float, int]], float]:
    """Chi-squares and their df for a parameter's years: of all birds, the young, and the rest.

    With them comes the share of the birds from which they were worked out.
    """
    fit = examined(bound, values, asked)
    if fit is None or not any(
        each.parameter.name == parameter and each.kind == "year" for each in fit.tested
    ):
        return [], 1.0
    is_young = fit.model.columns("young", 2, 0)
    kinds_of_birds = [np.ones_like(is_young), is_young, ~is_young]
    terms = [EachYear(fit.model.of_term(parameter, birds)) for birds in kinds_of_birds]
    directions = map(fit.residuals.directions, fit.model.scores(terms)[1])
    return [fit.residuals.chi_square(each) for each in directions], fit.share_of_birds


def _dispersion(fit: Examined, residuals: Residuals) -> tuple[float, float]:
    """Single birds, into which individual covariates divide the cohorts, cannot show any."""
    return (np.nan, np.nan) if fit.model.bound.cohorts.individual else residuals.dispersion()


def _inflation(fit: Examined, c_hat: float) -> float:
    """The factor in the variance of the counts that no alternative accounts for."""
    residuals = fit.residuals.inflated(c_hat)
    factor, p_value = _dispersion(fit, residuals)
    if p_value < _OVERDISPERSED and fit.tested:
        factor, p_value = residuals.allowing_for(np.vstack([*fit.tested.values()])).dispersion()
    return c_hat * factor if p_value < _OVERDISPERSED else c_hat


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
