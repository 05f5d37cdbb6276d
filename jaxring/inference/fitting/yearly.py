"""Whether a trend or a yearly covariate looks significant only because the years vary.

Years that differ at random make any covariate look better than chance, as the likelihood counts
birds and not years. So its effect is set against the variation that it leaves between the years,
as in an analysis of deviance.
"""

import re
from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.special import chdtrc, stdtr

from jaxring.arrays import Flags
from jaxring.facade import behind
from jaxring.families.cohorts.bound import BoundCohorts
from jaxring.families.cohorts.checks import years_left
from jaxring.families.evidence import without_evidence

if TYPE_CHECKING:
    from jaxring.inference.fitting.fitted import Fitted

_LEVEL = 0.05


class Doubt(NamedTuple):
    """A yearly covariate that the years do not bear out.

    Attributes:
        name: As the formula has it.
        deviate: Its largest coefficient, in the fit's own standard errors.
        factor: How many times as much the years still vary as the model allows.
        p_value: That of the covariate against this variation.
    """

    name: str
    deviate: float
    factor: float
    p_value: float

    def __str__(self) -> str:
        return (
            f"The years still vary {self.factor:.1f} times as much as the model allows, and "
            f"against that {self.name} explains no more than chance would (p = {self.p_value:.2g})."
        )


def doubts_about(fitted: "Fitted", parameter: str) -> list[Doubt]:
    """Those of one parameter, if its years are seen to vary."""
    bound, c_hat = without_evidence(fitted.optimum.bound), fitted.optimum.c_hat
    names = yearly_covariates(fitted, parameter)
    if not names or not fitted.optimum.converged or not isinstance(bound, BoundCohorts):
        return []
    left, share = years_left(bound, fitted.optimum.fitted, behind(fitted.model), parameter)
    # What the years add to a chi-square grows with the number of birds.
    factors = [
        (1 + (statistic / (c_hat * df) - 1) / share, df)
        for statistic, df in left
        if df and chdtrc(df, statistic / c_hat) < _LEVEL
    ]
    if not factors:
        return []
    (factor, df), doubts = max(factors), []
    for name in names:
        deviate = _largest_deviate(fitted, parameter, name)
        p_value = float(2 * stdtr(df, -deviate / np.sqrt(factor)))
        if p_value > _LEVEL:
            doubts.append(Doubt(name, deviate, factor, p_value))
    return doubts


def yearly_covariates(fitted: "Fitted", parameter: str) -> dict[str, str]:
    """By their names in a parameter's formula, the numbers that change with the year."""
    regression = fitted.optimum.design.regressions.get(parameter)
    if regression is None:
        return {}
    found = {}
    for name in regression.source.formula.fixed_names:
        meant = regression.source.variables[name]
        variable = regression.cells.variables[meant]
        if "year" in variable.axes and not variable.factor:
            found[name] = meant
    return found


def terms_naming(name: str, terms: Iterable[str]) -> Flags:
    """Which of some terms of a formula name a variable."""
    return np.array([re.search(rf"(?<!\w){re.escape(name)}(?!\w)", term) for term in terms], bool)


def _largest_deviate(fitted: "Fitted", parameter: str, name: str) -> float:
    """That of the coefficients whose terms name a covariate, or NaN if they have no errors."""
    labels, numbers, _ = fitted.coefficients
    rows = (labels["parameter"] == parameter) & terms_naming(name, labels["term"])
    return float(np.fmax.reduce(np.abs(numbers.estimate / numbers.se)[rows], initial=np.nan))
