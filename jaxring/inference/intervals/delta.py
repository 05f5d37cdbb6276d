"""The delta method, which gives every standard error that is not a bootstrap's."""

import numpy as np
from scipy.special import expit, logit

from jaxring.arrays import Column, Flags, Floats
from jaxring.inference.tables import Numbers

# MARK's multiplier for a 95% interval.
Z = 1.96
# The limits of a probability that lie further apart than this say little about it.
_WIDE = 2 / 3
# For all values or for each: "logit", "log" or "identity".
Scales = str | Column


def delta_method(value: Floats, factor: Floats, scale: Scales, flag: Column) -> Numbers:
    """Real values and, where there is no flag, errors and limits that are symmetric on `scale`.

    `value` is on that scale, and its covariance there is ``factor @ factor.T``. For a function of
    some rows, the factor is its Jacobian times theirs.
    """
    error = np.where(flag == "", np.linalg.norm(factor, axis=-1), np.nan)
    with np.errstate(all="ignore"):
        points = value + np.multiply.outer([0.0, -Z, Z], np.nan_to_num(error))
        estimate, lower, upper = _by_scale(scale, expit(points), np.exp(points), points)
        se = _by_scale(scale, estimate * expit(-value), estimate, 1.0) * error
    lower[np.isnan(se)] = upper[np.isnan(se)] = np.nan
    return Numbers(estimate, se, lower, upper, flag, source_of(lower, upper, "delta"))


def from_real(estimate: Floats, factor: Floats, scale: Scales, flag: Column) -> Numbers:
    """The same from real values, and a factor of their covariance."""
    with np.errstate(all="ignore"):
        value = _by_scale(scale, logit(estimate), np.log(estimate), estimate)
        factor = factor / _by_scale(scale, estimate * (1 - estimate), estimate, 1.0)[:, None]
    return delta_method(value, factor, scale, flag)._replace(estimate=estimate)


def scale_of(bounded: Flags) -> Scales:
    """That of probabilities, and of positive values."""
    return np.where(bounded, "logit", "log")


def is_wide(lower: Floats, upper: Floats) -> Flags:
    """Whether the limits of a probability span most of its range."""
    return upper - lower > _WIDE


def source_of(lower: Floats, upper: Floats, name: str) -> Column:
    """The column `limits_from`: this name, wherever there is a limit."""
    return np.array([name, ""], dtype=object)[1 * (np.isnan(lower) & np.isnan(upper))]


def _by_scale(scale: Scales, if_logit: Floats, if_log: Floats, otherwise: Floats | float) -> Floats:
    return np.where(scale == "logit", if_logit, np.where(scale == "log", if_log, otherwise))
