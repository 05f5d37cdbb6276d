"""The coefficients of a fit's formulas, on the scale of the link."""

import numpy as np
from scipy.special import expit

from jaxring.arrays import Column, Flags, Floats
from jaxring.design.layout import Regression
from jaxring.inference.fitting.optimum import Optimum
from jaxring.inference.intervals.delta import delta_method
from jaxring.inference.intervals.functions import Function, with_limits_of_fit
from jaxring.inference.intervals.limits import Limits
from jaxring.inference.tables import Numbers, Reported

# Stands in for an infinite value in a weighted sum.
_ENDLESS = 1e30


def coefficients_of(optimum: Optimum, limits: Limits, of_rows: Numbers) -> tuple[Reported, Floats]:
    """Every parameter's coefficients, given the limits and the numbers of the reported rows.

    With them comes a factor of their covariance.
    """
    regressions, rows = optimum.design.regressions, optimum.estimates
    terms = [(name, term) for name in regressions for term in regressions[name].terms]
    parameter, term = np.array(terms, dtype=object).reshape(-1, 2).T
    parts = [_weights(optimum, regression) for regression in regressions.values()]
    weights, flag = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    offset = np.zeros(len(rows.value))
    for regression in regressions.values():
        offset[regression.rows] = regression.offset

    def at(values: Floats) -> Floats:
        predictors = optimum.on_link_scale(values) - offset
        sums = np.nan_to_num(predictors, posinf=_ENDLESS, neginf=-_ENDLESS) @ weights.T
        return np.where(np.abs(sums) > np.sqrt(_ENDLESS), sums * np.inf, sums)

    sound = ~(rows.confounded | rows.boundary) & np.isfinite(rows.value)
    value = np.where(sound, rows.value, 0.0)
    jacobian = weights * np.where(optimum.is_cloglog, expit(value) / np.logaddexp(0.0, value), 1.0)
    known = (flag == "") & optimum.converged
    estimate = np.where(known, weights @ (optimum.on_link_scale(value) - offset), np.nan)
    factor = np.where(known[:, None], jacobian[:, sound] @ rows.factor[sound], np.nan)
    numbers = delta_method(estimate, factor, "identity", flag)
    function = Function(at, jacobian, weights != 0, "identity")
    numbers = with_limits_of_fit(numbers, function, optimum, limits, of_rows.flag == "weak")
    factor = np.where(np.isnan(numbers.se)[:, None], 0.0, factor)
    return Reported({"parameter": parameter, "term": term}, numbers), factor


def _weights(optimum: Optimum, regression: Regression) -> tuple[Floats, Column]:
    """The weight of each row of the design in each coefficient, and the coefficients' flags.

    A coefficient is given if the rows that are neither confounded nor on a boundary fix it.
    """
    confounded = optimum.estimates.confounded[regression.rows]
    sound = ~(confounded | optimum.estimates.boundary[regression.rows])
    lengths = np.linalg.norm(regression.matrix, axis=0)
    matrix = regression.matrix / lengths

    def solve_from(chosen: Flags) -> tuple[Floats, Flags]:
        inverse = np.linalg.pinv(matrix[chosen], rcond=1e-11)
        return inverse / lengths[:, None], np.einsum("ij,ji->i", inverse, matrix[chosen]) > 1 - 1e-6

    weights, determined = solve_from(sound)
    conditions = [determined | (not optimum.converged), solve_from(~confounded)[1]]
    flag = np.select(conditions, ["", "boundary"], "confounded").astype(object)
    matters = np.abs(weights) > 1e-9 * np.abs(weights).max(axis=1, keepdims=True, initial=0.0)
    by_row = np.zeros((len(flag), len(optimum.estimates.value)))
    if optimum.converged:
        by_row[:, regression.rows[sound]] = weights * matters * determined[:, None]
    return by_row, flag
