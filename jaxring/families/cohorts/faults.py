"""Tests a fit against every alternative, and finds the terms that its formulas lack most.

One fault shows in several tests. So the alternative that explains most is taken first, and the
others are tested again with it allowed for.
"""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from jaxring.arrays import Floats
from jaxring.checks.scores import Residuals
from jaxring.checks.verdicts import LEVEL_OF_FORMULAS
from jaxring.families.cohorts.alternatives import (
    Alternative,
    directions_of,
    last_class,
    of_further_ages,
)
from jaxring.families.cohorts.directions import TermDirections
from jaxring.families.cohorts.followed import FURTHER_AGES
from jaxring.families.cohorts.study import Study

# The tests take departures to be small, so a large one leaves traces of up to this share of itself.
TRACE = 0.05
# Directions past the first must be significant at this level, to beat a term that has only one.
_LEVEL_OF_MORE = 0.01
# A difference in chi-square that rules a rival out.
_DECISIVE = 4.0
# Where another test has shown that there is a fault, a term is named at this level.
_LEVEL_OF_SUSPECTS = 0.01

# Each alternative's directions, as `Residuals` takes them.
Tested = Mapping[Alternative, Floats]


class Fault(NamedTuple):
    """An alternative that the data call for.

    Attributes:
        gain: Its score statistic, less what its directions past the first could gain by chance.
        ages: For age, the first age that the model does not tell apart, and the first that may
            share its rate with all older birds.
        rivals: The same variable in other parameters, which would explain nearly as much.
    """

    alternative: Alternative
    p_value: float
    directions: Floats
    gain: float
    ages: tuple[int, int] = (0, 0)
    rivals: tuple["Fault", ...] = ()


class Findings(NamedTuple):
    """The faults, largest first, and the p-values of the other checks with those allowed for."""

    faults: list[Fault]
    p_values: dict[str, float]
    level: float


def find_faults(
    tested: Tested,
    residuals: Residuals,
    of_each: Mapping[Alternative, float],
    model_of: Callable[[], TermDirections],
    suspected: Collection[str],
) -> Findings:
    """Those of one fit, given its `p_values_of` each alternative. Few fits need their model.

    `suspected` are the kinds of alternative that could explain another test that has failed.
    """
    p_values = _by_check(of_each)
    level = LEVEL_OF_FORMULAS / max(sum(not math.isnan(each) for each in p_values.values()), 1)
    faults: list[Fault] = []
    while True:
        candidates = []
        for alternative, directions in tested.items():
            p_value = p_values[alternative.check]
            is_suspect = alternative.kind in suspected and not faults
            has_failed = p_value < (max(level, _LEVEL_OF_SUSPECTS) if is_suspect else level)
            # A check may fail for the sake of only one of its alternatives.
            if has_failed and of_each[alternative] <= max(p_value, _LEVEL_OF_SUSPECTS):
                fault = Fault(alternative, p_value, directions, _gain(directions, residuals))
                candidates.append(_refined(fault, residuals, model_of()))
        best = _best(candidates, model_of()) if candidates else None
        if best is None or (faults and best.gain < TRACE * faults[0].gain):
            break
        for each in (best, *best.rivals):
            residuals = residuals.allowing_for(each.directions)
        faults.append(best)
        tested = {each: tested[each] for each in tested if each.check != best.alternative.check}
        of_each = {each: float(p) for each, p in p_values_of(tested, residuals).items()}
        p_values = _by_check(of_each)
    return Findings(faults, p_values, float(level))


def p_values_of(tested: Tested, residuals: Residuals) -> dict[Alternative, Floats]:
    """That of each alternative alone in each stratum, or NaN if the model has it already."""
    single = [each for each in tested if tested[each].shape[-2] == 1]
    found: dict[Alternative, Floats] = {}
    if single:
        of_single = residuals.test_slopes(np.concatenate([tested[each] for each in single], -2))
        found = dict(zip(single, np.moveaxis(of_single, -1, 0), strict=True))
    return {
        each: found[each] if each in found else residuals.test_spread(directions)
        for each, directions in tested.items()
    }


def _by_check(p_values: Mapping[Alternative, float]) -> dict[str, float]:
    """For each check, the least p-value of its alternatives times their number, or else NaN."""
    by_check: dict[str, list[float]] = {each.check: [] for each in p_values}
    for each, p_value in p_values.items():
        if not math.isnan(p_value):
            by_check[each.check].append(p_value)
    return {
        check: min(len(made) * min(made), 1.0) if made else np.nan
        for check, made in by_check.items()
    }


def _gain(directions: Floats, residuals: Residuals) -> float:
    statistic, df = residuals.chi_square(directions)
    return statistic - chdtri(df - 1, _LEVEL_OF_MORE) if df > 1 else statistic


def _refined(fault: Fault, residuals: Residuals, model: TermDirections) -> Fault:
    """The fault in the form that is to be advised: with enough age classes, or years by age."""
    alternative, parameter = fault.alternative, fault.alternative.parameter
    first = last_class(parameter, model)
    if alternative.kind == "age":
        scores = model.scores(of_further_ages(parameter, model, FURTHER_AGES))[1]
        each_age = [residuals.directions(of_age) for of_age in scores]
        more = [np.vstack(each_age[: count + 1]) for count in range(FURTHER_AGES)]
        statistics, df = np.array([residuals.chi_square(directions) for directions in more]).T
        # A class too many costs little and one too few leaves a bias, so the AIC decides. But a
        # change in survival or in reporting leaves traces at all later ages.
        by_aic = statistics - 2 * df
        trace = TRACE * abs(by_aic.max()) if parameter.timing == "interval" else 0.0
        count = int(np.argmax(by_aic >= by_aic.max() - trace))
        gain = max(_gain(directions, residuals) for directions in more)
        return fault._replace(directions=more[count], gain=gain, ages=(first, first + count + 1))

    is_by_age = "age" in parameter.variables and first > 0
    if alternative.kind == "year" and parameter.role == "survival" and is_by_age:
        apart = alternative._replace(kind="year_by_age")
        directions = residuals.directions(model.scores([directions_of(apart, model)])[1][0])
        gain = _gain(directions, residuals)
        if gain > fault.gain + _DECISIVE:
            return Fault(apart, fault.p_value, directions, gain)
    return fault


def _best(candidates: Sequence[Fault], model: TermDirections) -> Fault | None:
    """The one that explains most, of those that would leave a model that can be estimated."""
    study = Study({each.alternative: each.ages for each in candidates}, model)
    usable = [each for each in candidates if study.separates(each.alternative)]
    if not usable:
        return None
    best = max(usable, key=lambda each: each.gain)
    margin = _DECISIVE + TRACE * abs(best.gain)
    close = [each for each in usable if each.gain > best.gain - margin]
    # With enough age classes, any rate can imitate a single change in another.
    for each in close:
        if _needs_more_ages(best, each):
            best = each
    # The traces of a steep trend look like years that vary.
    for each in close:
        if _is_trend_within(each.alternative, best.alternative):
            best = each
    # Of two that the study cannot tell apart, the earlier is taken, whatever chance makes of them.
    for each in close[: [other is best for other in close].index(True)]:
        is_alike = not study.separates(best.alternative, [each.alternative])
        if is_alike and not _needs_more_ages(each, best):
            best = each
            break
    for each in usable:
        is_rival = _are_rivals(each.alternative, best.alternative)
        is_close = each.gain > best.gain - _DECISIVE and not _needs_more_ages(each, best)
        taken = [fault.alternative for fault in (best, *best.rivals)]
        if is_rival and is_close and study.separates(each.alternative, taken):
            best = best._replace(rivals=(*best.rivals, each))
    return best


def _needs_more_ages(one: Fault, other: Fault) -> bool:
    are_of_age = one.alternative.kind == other.alternative.kind == "age"
    return are_of_age and one.ages[1] - one.ages[0] > other.ages[1] - other.ages[0]


def _is_trend_within(one: Alternative, other: Alternative) -> bool:
    return one.kind == "trend" and other.is_yearly and one.parameter == other.parameter


def _are_rivals(one: Alternative, other: Alternative) -> bool:
    """Whether they put the same variable in different parameters."""
    is_alike = one.kind == other.kind and (one.kind != "group" or one.variable == other.variable)
    return is_alike and one.parameter != other.parameter and one.kind != "no_term"
