"""The coefficients of a fit's formulas, on the scale of the link."""

import numpy as np
from scipy.special import expit

from jaxring.data.cohorts import Column
from jaxring.design.layout import Regression
from jaxring.engine.members import take
from jaxring.engine.space import Flags, Floats
from jaxring.inference.fitting.optimum import Optimum
from jaxring.inference.intervals.delta import Numbers, with_limits
from jaxring.inference.intervals.functions import carried
from jaxring.inference.intervals.limits import Limits

# Stands in for an infinite value in a weighted sum.
_ENDLESS = 1e30


def coefficient_numbers(
    optimum: Optimum, limits: Limits, weak: Flags
) -> tuple[dict[str, Column], Numbers]:
    """Every parameter's coefficients, and their labels. The arguments are as for `carried`."""
    regressions = optimum.study.design.regressions
    labels = {
        "parameter": np.array(
            [name for name, own in regressions.items() for _ in own.terms], dtype=object
        ),
        "term": np.array(
            [term for own in regressions.values() for term in own.terms], dtype=object
        ),
    }
    parts = [_regress(optimum, own) for own in regressions.values()]
    numbers = Numbers(*map(np.concatenate, zip(*(own[0] for own in parts), strict=True)))
    weights = np.vstack([own[1] for own in parts])
    curved = optimum.study.design.bounded & (optimum.batch.objective.link == "cloglog")

    def at(rows: Floats) -> Floats:
        predictors = np.where(curved, np.log(np.logaddexp(0.0, rows)), rows)
        sums = np.nan_to_num(predictors, posinf=_ENDLESS, neginf=-_ENDLESS) @ weights.T
        return np.asarray(np.where(np.abs(sums) > np.sqrt(_ENDLESS), sums * np.inf, sums))

    value = np.clip(np.nan_to_num(optimum.readout.value), -30, 30)
    jacobian = weights * np.where(curved, expit(value) / np.logaddexp(0.0, value), 1.0)
    return labels, carried(numbers, optimum, limits, weak, at, jacobian, weights != 0, "identity")


def _regress(optimum: Optimum, regression: Regression) -> tuple[Numbers, Floats]:
    """The numbers, and the weight of each row of the design in each coefficient.

    A coefficient is given if the rows that are neither confounded nor on a boundary fix it.
    """
    own = take(optimum.readout, regression.rows)
    confounded, sound = own.confounded, ~(own.confounded | own.boundary)
    lengths = np.linalg.norm(regression.matrix, axis=0)
    matrix = regression.matrix / lengths

    def solve_from(chosen: Flags) -> tuple[Floats, Flags]:
        inverse = np.linalg.pinv(matrix[chosen], rcond=1e-11)
        return inverse / lengths[:, None], np.einsum("ij,ji->i", inverse, matrix[chosen]) > 1 - 1e-6

    weights, determined = solve_from(sound)
    flag = np.select(
        [determined | (not optimum.converged), solve_from(~confounded)[1]],
        ["", "boundary"],
        "confounded",
    ).astype(object)
    known = determined & optimum.converged
    estimate = np.where(known, weights @ own.predictor[sound], np.nan)
    roots = weights @ own.predictor_roots[sound]
    se = np.where(known, np.linalg.norm(roots, axis=1), np.nan)

    counts = np.abs(weights) > 1e-9 * np.abs(weights).max(axis=1, keepdims=True, initial=0.0)
    by_row = np.zeros((len(flag), len(optimum.readout.value)))
    by_row[:, regression.rows[sound]] = weights * counts * known[:, None]
    return with_limits(estimate, se, flag, "identity"), by_row
