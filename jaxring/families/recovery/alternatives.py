"""Tests whether the formulas of a recovery model are too simple, and finds what they lack most.

One fault shows in several tests. So the departure that explains most is taken first, and the others
are tested again with it allowed for.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from jaxring.arrays import Floats
from jaxring.checks.scores import Residuals
from jaxring.checks.verdicts import LEVEL, Check, judged
from jaxring.families.recovery.advice import RecoveryAdvice
from jaxring.families.recovery.departures import MOST_NEW_CLASSES, Departures

# The tests take departures to be small, so a large one leaves traces of up to this share of itself.
_TRACE = 0.05
# A difference in AIC that is no reason for another parameter.
_CHANCE = 2.0

Mend = Callable[[RecoveryAdvice], str]


class Slope(NamedTuple):
    """A departure in one direction. Without a `mend`, it calls for more age classes."""

    check: str
    of: Callable[[Departures], Floats]
    mend: Mend | None

    def directions(self, departures: Departures) -> Floats:
        return self.of(departures)

    def p_values(self, departures: Departures, residuals: Residuals) -> list[float]:
        return residuals.test_slope(self.of(departures)).tolist()


class Spread(NamedTuple):
    """A departure with a direction for each year. Those are worked out a stratum at a time."""

    check: str
    of: Callable[[Departures, int], Floats]
    mend: Mend

    def directions(self, departures: Departures) -> Floats:
        strata = range(len(departures.last_class))
        return np.stack([self.of(departures, stratum).T for stratum in strata])

    def p_values(self, departures: Departures, residuals: Residuals) -> list[float]:
        if departures.years == 1:
            return residuals.test_slope(self.directions(departures)).tolist()
        strata = range(len(residuals))
        return [residuals.test_spread(self.of(departures, stratum), stratum) for stratum in strata]


Alternatives = Sequence[Slope | Spread]

OF_SURVIVAL: Alternatives = (
    Slope("last_age_class", Departures.new_age_classes, None),
    Slope("last_age_class", Departures.ageing, None),
    Slope("survival_by_year", Departures.survival_trend, RecoveryAdvice.survival_trend),
    Spread("survival_by_year", Departures.survival_by_year, RecoveryAdvice.survival_by_year),
)
OF_REPORTING: Alternatives = (
    Slope("reporting_by_year", Departures.reporting_trend, RecoveryAdvice.reporting_trend),
    Spread("reporting_by_year", Departures.reporting_by_year, RecoveryAdvice.reporting_by_year),
    Slope("reporting_by_age", Departures.reporting_of_young, RecoveryAdvice.reporting_by_age),
)


class _Fault(NamedTuple):
    """What an alternative that failed its test would add to the model."""

    check: str
    departure: Floats
    mend: Mend
    gain: float


def together(alternatives: Alternatives, departures: Departures) -> Floats:
    """Every direction that any of them has."""
    return np.concatenate([each.directions(departures) for each in alternatives], axis=1)


def tested(
    alternatives: Alternatives, departures: Departures, residuals: Residuals
) -> list[dict[str, float]]:
    """By stratum and check: the least p-value of its tests times their number, or else NaN."""
    tests: dict[str, list[list[float]]] = {}
    for each in alternatives:
        tests.setdefault(each.check, []).append(each.p_values(departures, residuals))
    by_stratum: list[dict[str, float]] = [{} for _ in range(len(residuals))]
    for check, p_values in tests.items():
        made = np.sum(~np.isnan(p_values), axis=0)
        adjusted = np.minimum(made * np.fmin.reduce(p_values), 1.0)
        for found, p_value in zip(by_stratum, adjusted.tolist(), strict=True):
            found[check] = p_value
    return by_stratum


def verdicts(
    alternatives: Alternatives,
    p_values: dict[str, float],
    departures: Departures,
    residuals: Residuals,
    advice: RecoveryAdvice,
) -> list[Check]:
    """Those of one stratum, from its first tests. The failed come first, the largest leading."""
    failed: list[Check] = []
    largest = 0.0
    while failing := [each for each in alternatives if p_values[each.check] < LEVEL]:
        # Of faults that explain the same, the first in the list is taken.
        fault = max((_fault(each, departures, residuals) for each in failing), key=_nearly_gain)
        if fault.gain < _TRACE * largest and failed:
            break
        failed.append(Check(fault.check, p_values[fault.check], "failed", fault.mend(advice)))
        alternatives = [each for each in alternatives if each.check != fault.check]
        residuals, largest = residuals.allowing_for(fault.departure), max(largest, fault.gain)
        (p_values,) = tested(alternatives, departures, residuals)
    return failed + [judged(check, p_value) for check, p_value in p_values.items()]


def _fault(alternative: Slope | Spread, departures: Departures, residuals: Residuals) -> _Fault:
    if alternative.mend is not None:
        departure = alternative.directions(departures)
        gain = residuals.gain(departure).item()
        return _Fault(alternative.check, departure, alternative.mend, gain)
    classes = departures.new_age_classes(MOST_NEW_CLASSES)
    gains = [residuals.gain(classes[:, : more + 1]).item() for more in range(MOST_NEW_CLASSES)]
    # The fewest classes that do nearly as well as any number.
    enough = max(gains) - _TRACE * abs(max(gains)) - _CHANCE
    more = int(np.argmax(np.array(gains) >= enough)) + 1
    last_class = departures.last_class.item()
    mend = partial(RecoveryAdvice.last_age_class, last_class=last_class, more=more)
    return _Fault(alternative.check, classes[:, :more], mend, max(gains))


def _nearly_gain(fault: _Fault) -> float:
    return float(f"{fault.gain:.4g}")
