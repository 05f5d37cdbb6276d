"""Tests a fit against every alternative, and finds the terms that its formulas lack most.

One fault shows in several tests. So the alternative that explains most is taken first, and the
others are tested again with it allowed for.
"""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from jaxring.arrays import Floats
from jaxring.checks.scores import Residuals
from jaxring.checks.verdicts import LEVEL_OF_FORMULAS
from jaxring.families.base import Specification
from jaxring.families.cohorts.alternatives import (
    Alternative,
    ages_of,
    directions_of,
    last_class,
)
from jaxring.families.cohorts.directions import TermDirections
from jaxring.families.cohorts.followed import FURTHER_AGES

# The tests take departures to be small, so a large one leaves traces of up to this share of itself.
_TRACE = 0.05
# Directions past the first must be significant at this level, to beat a term that has only one.
_LEVEL_OF_MORE = 0.01
# A difference in chi-square that rules a rival out.
_DECISIVE = 4.0
# Alternatives whose gains differ by less than this share are the same to the data.
_SAME = 1e-3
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
    asked: Specification,
    model: TermDirections,
    suspected: Collection[str],
) -> Findings:
    """`suspected` are the kinds of alternative that could explain another test that has failed."""
    p_values = _p_values(tested, residuals)
    level = LEVEL_OF_FORMULAS / max(np.sum(~np.isnan(list(p_values.values()))), 1)
    faults: list[Fault] = []
    while True:
        candidates = []
        for alternative, directions in tested.items():
            p_value = p_values[alternative.check]
            is_suspect = alternative.kind in suspected and not faults
            if p_value < (max(level, _LEVEL_OF_SUSPECTS) if is_suspect else level):
                fault = Fault(alternative, p_value, directions, _gain(directions, residuals))
                candidates.append(_refined(fault, residuals, asked, model))
        if not candidates:
            break
        most = max(each.gain for each in candidates)
        if faults and most < _TRACE * faults[0].gain:
            break
        best = next(each for each in candidates if each.gain >= most - _SAME * abs(most))
        residuals = residuals.allowing_for(best.directions)
        for rival in candidates:
            if _is_rival(rival, best, residuals):
                best = best._replace(rivals=(*best.rivals, rival))
                residuals = residuals.allowing_for(rival.directions)
        faults.append(best)
        tested = {each: tested[each] for each in tested if each.check != best.alternative.check}
        p_values = _p_values(tested, residuals)
    return Findings(faults, p_values, float(level))


def _p_values(tested: Tested, residuals: Residuals) -> dict[str, float]:
    """By check: the least p-value of its alternatives times their number, or else NaN."""
    single = [each for each in tested if len(tested[each]) == 1]
    found: dict[Alternative, float] = {}
    if single:
        of_single = residuals.test_slopes(np.vstack([tested[each] for each in single]))
        found = dict(zip(single, of_single.tolist(), strict=True))
    by_check: dict[str, list[float]] = {each.check: [] for each in tested}
    for each, directions in tested.items():
        p_value = found[each] if each in found else residuals.test_spread(directions)
        if not np.isnan(p_value):
            by_check[each.check].append(float(p_value))
    return {
        check: min(len(made) * min(made), 1.0) if made else np.nan
        for check, made in by_check.items()
    }


def _gain(directions: Floats, residuals: Residuals) -> float:
    statistic, df = residuals.chi_square(directions)
    return statistic - chdtri(df - 1, _LEVEL_OF_MORE) if df > 1 else statistic


def _refined(
    fault: Fault, residuals: Residuals, asked: Specification, model: TermDirections
) -> Fault:
    """The fault in the form that is to be advised: with enough age classes, or years by age."""
    alternative, parameter = fault.alternative, fault.alternative.parameter
    if alternative.kind == "age":
        first = last_class(parameter, asked, model)
        ages = first + np.arange(FURTHER_AGES)[:, None, None, None]
        by_age = [model.of_term(parameter.name, column) for column in ages_of(model) == ages]
        each_age = [residuals.directions(scores) for scores in model.scores(by_age)[1]]
        more = [np.vstack(each_age[: count + 1]) for count in range(FURTHER_AGES)]
        statistics, df = np.array([residuals.chi_square(directions) for directions in more]).T
        # A class too many costs little, and one too few leaves a bias. So the AIC decides.
        count = int(np.argmax(statistics - 2 * df))
        gain = max(_gain(directions, residuals) for directions in more)
        return fault._replace(directions=more[count], gain=gain, ages=(first, first + count + 1))

    is_by_age = "age" in parameter.variables and last_class(parameter, asked, model) > 0
    if alternative.kind == "year" and parameter.role == "survival" and is_by_age:
        apart = alternative._replace(kind="year_by_age")
        directions = residuals.directions(model.scores([directions_of(apart, asked, model)])[1][0])
        gain = _gain(directions, residuals)
        if gain > fault.gain + _DECISIVE:
            return Fault(apart, fault.p_value, directions, gain)
    return fault


def _is_rival(other: Fault, best: Fault, left: Residuals) -> bool:
    """Whether the data cannot choose between them, and yet a model can have both."""
    theirs, ours = other.alternative, best.alternative
    is_alike = theirs.kind == ours.kind and (
        ours.kind != "group" or theirs.variable == ours.variable
    )
    if not is_alike or theirs.parameter == ours.parameter or ours.kind == "no_term":
        return False
    if other.gain < best.gain - _DECISIVE:
        return False
    return left.chi_square(other.directions)[1] >= len(other.directions) - ours.is_yearly
