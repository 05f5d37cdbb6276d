"""The tables of a fit: real parameters, with delta-method errors."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from jaxring.data.cohorts import Column
from jaxring.design.layout import real_values
from jaxring.engine.members import take
from jaxring.engine.space import Flags, Floats
from jaxring.families.bound import Findings
from jaxring.inference.fitting.optimum import Optimum
from jaxring.inference.fitting.rows import reportable

# MARK's multiplier for a 95% interval.
Z = 1.96
# The limits of a probability that lie further apart than this say little about it.
_WIDE = 2 / 3


class Numbers(NamedTuple):
    """The columns that follow the labels. A number that the data cannot give is NaN."""

    estimate: Floats
    se: Floats
    lower: Floats
    upper: Floats
    flag: Column
    limits_from: Column


def is_wide(lower: Floats, upper: Floats) -> Flags:
    """Whether the limits of a probability span most of its range."""
    return upper - lower > _WIDE


def source_of(lower: Floats, upper: Floats, name: str) -> Column:
    """The column `limits_from`: this name, wherever there is a limit."""
    return np.where(np.isnan(lower) & np.isnan(upper), "", name).astype(object)


def findings(optimum: Optimum) -> Findings:
    """Every row of the design. There is an error only where there is no flag."""
    own, failed = optimum.readout, not optimum.converged
    value = np.where(own.fixed, np.nan_to_num(own.value, posinf=np.inf, neginf=-np.inf), own.value)
    estimate = reportable(optimum.study.design, value, (own.confounded | failed) & ~own.fixed)
    flagged = own.boundary | own.confounded | own.fixed | failed
    return Findings(
        estimate, np.where(flagged, np.nan, np.linalg.norm(own.roots, axis=1)), own.boundary
    )


def real_parameters(optimum: Optimum) -> Numbers:
    """The design's reported rows. Intervals are symmetric on the logit or log scale."""
    design = optimum.study.design
    own, (estimate, deviation, _), bounded = take(
        (optimum.readout, findings(optimum), design.bounded), design.rows
    )
    flags = [own.fixed, own.confounded & optimum.converged, own.boundary & optimum.converged]
    flag = np.select(flags, ["fixed", "confounded", "boundary"], "").astype(object)
    lower, upper = (real_values(own.value + side * Z * deviation, bounded) for side in (-1, 1))
    slope = estimate * np.where(bounded, expit(-own.value), 1.0)
    return Numbers(
        estimate, slope * deviation, lower, upper, flag, source_of(lower, upper, "delta")
    )


def with_limits(estimate: Floats, se: Floats, flag: Column, scale: Any) -> Numbers:
    """Where there is no flag, limits that are symmetric on "logit", "log" or "identity"."""
    se = np.where(flag == "", se, np.nan)
    with np.errstate(all="ignore"):
        limits = [
            np.select(
                [np.equal(scale, "logit"), np.equal(scale, "log")],
                [
                    expit(logit(estimate) + side * se / (estimate * (1 - estimate))),
                    estimate * np.exp(side * se / estimate),
                ],
                estimate + side * se,
            )
            for side in (-Z, Z)
        ]
    return Numbers(
        estimate, se, limits[0], limits[1], flag, source_of(limits[0], limits[1], "delta")
    )


def frame(labels: Mapping[str, Column], numbers: Numbers) -> pd.DataFrame:
    """The table that users see. Whole-number labels stay whole next to blanks."""
    return table_of(labels, numbers._asdict())


def table_of(labels: Mapping[str, Column], columns: Mapping[str, Any]) -> pd.DataFrame:
    """Labels and then other columns. A label that has the name of one of those gains a "_"."""
    own = {name + "_" * (name in columns): label_column(one) for name, one in labels.items()}
    return pd.DataFrame({**own, **columns})


def label_column(labels: Column) -> "Column | pd.api.extensions.ExtensionArray":
    """Labels with the type that suits them."""
    if pd.api.types.infer_dtype(labels) != "integer":
        return labels
    return pd.array(labels, dtype="Int64") if pd.isna(labels).any() else labels.astype(np.int64)
