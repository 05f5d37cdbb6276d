"""The tables of a fit: real parameters and coefficients, with delta-method errors."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from jaxring.data.cohorts import Column
from jaxring.engine.space import Flags, Floats
from jaxring.inference.optimum import Optimum
from jaxring.models.design import Regression
from jaxring.models.family import real_values

# MARK's multiplier for a 95% interval.
_Z = 1.96


class Numbers(NamedTuple):
    """The columns that follow the labels. A number that the data cannot give is NaN."""

    estimate: Floats
    se: Floats
    lower: Floats
    upper: Floats
    flag: Column


def reportable(values: Floats, bounded: Flags, boundary: Flags, confounded: Flags) -> Floats:
    """Real values, exact on a boundary, and NaN where confounded or without limit."""
    real = real_values(values, bounded)
    real = np.where(boundary, np.where(values < 0, 0.0, np.where(bounded, 1.0, np.nan)), real)
    return np.where(confounded, np.nan, real)


def real_parameters(optimum: Optimum) -> Numbers:
    """The design's reported rows. Intervals are symmetric on the logit or log scale."""
    design, outcome = optimum.study.design, optimum.outcome
    rows, fixed = optimum.rows[design.rows], ~np.isnan(design.fixed)
    bounded, value = design.space.bounded[design.rows], optimum.scales.value[rows]
    boundary, confounded = (
        outcome.boundary[rows] & optimum.converged,
        outcome.confounded[rows] & optimum.converged,
    )
    estimate = reportable(value, bounded, boundary, confounded | (not optimum.converged))
    flag = np.select([fixed, confounded, boundary], ["fixed", "confounded", "boundary"], "").astype(
        object
    )

    deviation = np.where(
        (flag == "") & optimum.converged, np.linalg.norm(optimum.roots[rows], axis=1), np.nan
    )
    reach = _Z * np.abs(optimum.slopes.value[rows]) * deviation
    with np.errstate(over="ignore"):
        lower, upper = (
            np.where(bounded, expit(limit), np.exp(limit))
            for limit in (value - reach, value + reach)
        )
    return Numbers(
        np.where(fixed, design.fixed, estimate),
        np.abs(optimum.slopes.real[rows]) * deviation,
        lower,
        upper,
        flag,
    )


def coefficients(optimum: Optimum) -> pd.DataFrame:
    """Every parameter's coefficients, on the scale of the link."""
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
    return frame(labels, Numbers(*(np.concatenate(column) for column in zip(*parts, strict=True))))


def _regress(optimum: Optimum, regression: Regression) -> Numbers:
    """A coefficient is given if the rows that are neither confounded nor on a boundary fix it."""
    rows = optimum.rows[regression.rows]
    confounded = optimum.outcome.confounded[rows]
    sound = ~(confounded | optimum.outcome.boundary[rows])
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
    own, known = rows[sound], determined & optimum.converged
    estimate = np.where(known, weights @ optimum.scales.predictor[own], np.nan)
    roots = weights @ (optimum.slopes.predictor[own, None] * optimum.roots[own])
    se = np.where(known, np.linalg.norm(roots, axis=1), np.nan)
    return Numbers(estimate, se, estimate - _Z * se, estimate + _Z * se, flag)


def frame(labels: Mapping[str, Column], numbers: Numbers) -> pd.DataFrame:
    """The table that users see. Whole-number labels stay whole next to blanks."""
    return pd.DataFrame(
        {**{name: label_column(column) for name, column in labels.items()}, **numbers._asdict()}
    )


def label_column(labels: Column) -> "Column | pd.api.extensions.ExtensionArray":
    """Labels with the type that suits them."""
    if pd.api.types.infer_dtype(labels) != "integer":
        return labels
    return pd.array(labels, dtype="Int64") if pd.isna(labels).any() else labels.astype(np.int64)
