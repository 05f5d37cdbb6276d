"""Tests whether the formulas of a recovery model are too simple, and finds what they lack most.

One fault shows in several tests. So the departure that explains most is taken first, and the others
are tested again with it allowed for.
"""

from collections.abc import Callable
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


class _Alternative(NamedTuple):
    """A departure to test: one direction for a slope, or several for a spread."""

    check: str
    departure: Floats
    mend: Callable[[], str] | None


class _Fault(NamedTuple):
    """What an alternative that failed its test would add to the model."""

    alternative: _Alternative
    gain: float


class Alternatives:
    """The departures to test. Without `reporting`, only those of survival."""

    def __init__(self, departures: Departures, advice: RecoveryAdvice, reporting: bool) -> None:
        self._departures, self._advice = departures, advice
        by_year = departures.survival_by_year()
        self._all = [
            _Alternative("last_age_class", departures.new_age_classes(1), None),
            _Alternative("last_age_class", departures.ageing(), None),
            _Alternative("survival_by_year", departures.trend_in(by_year), advice.survival_trend),
            _Alternative("survival_by_year", by_year, advice.survival_by_year),
        ]
        if reporting:
            by_year, mend = departures.reporting_by_year(), advice.reporting_by_year
            trend, of_young = departures.trend_in(by_year), departures.reporting_of_young()
            self._all += [
                _Alternative("reporting_by_year", trend, partial(mend, "trend")),
                _Alternative("reporting_by_year", by_year, partial(mend, "year")),
                _Alternative("reporting_by_age", of_young, advice.reporting_by_age),
            ]

    def together(self) -> Floats:
        """Every direction that any of them has."""
        return np.hstack([each.departure for each in self._all])

    def checks(self, residuals: Residuals) -> list[Check]:
        """A verdict for each check. Those that failed come first, the largest fault leading."""
        failed: list[Check] = []
        alternatives, largest = self._all, 0.0
        while True:
            p_values = _tested(alternatives, residuals)
            failing = [each for each in alternatives if p_values[each.check] < LEVEL]
            if not failing:
                break
            # Of faults that explain the same, the first in the list is taken.
            fault = max((self._fault(each, residuals) for each in failing), key=_nearly_gain)
            if fault.gain < _TRACE * largest and failed:
                break
            check, departure, mend = fault.alternative
            assert mend is not None
            failed.append(Check(check, p_values[check], "failed", mend()))
            alternatives = [each for each in alternatives if each.check != check]
            residuals, largest = residuals.allowing_for(departure), max(largest, fault.gain)
        return failed + [judged(check, p_value) for check, p_value in p_values.items()]

    def _fault(self, alternative: _Alternative, residuals: Residuals) -> _Fault:
        if alternative.mend is not None:
            return _Fault(alternative, residuals.gain(alternative.departure))
        classes = self._departures.new_age_classes(MOST_NEW_CLASSES)
        gains = [residuals.gain(classes[:, : more + 1]) for more in range(MOST_NEW_CLASSES)]
        # The fewest classes that do nearly as well as any number.
        enough = max(gains) - _TRACE * abs(max(gains)) - _CHANCE
        more = int(np.argmax(np.array(gains) >= enough)) + 1
        mend = partial(self._advice.last_age_class, self._departures.last_class, more)
        return _Fault(_Alternative(alternative.check, classes[:, :more], mend), max(gains))


def _nearly_gain(fault: _Fault) -> float:
    return float(f"{fault.gain:.4g}")


def _tested(alternatives: list[_Alternative], residuals: Residuals) -> dict[str, float]:
    """By check, the least p-value of its tests times their number; NaN if none can be made."""
    found: dict[str, list[float]] = {}
    for check, departure, _ in alternatives:
        test = residuals.test_slope if departure.shape[1] == 1 else residuals.test_spread
        p_value = test(departure)
        found.setdefault(check, []).extend([] if np.isnan(p_value) else [p_value])
    return {
        check: min(len(tests) * min(tests), 1.0) if tests else np.nan
        for check, tests in found.items()
    }
