"""The outcome of a check, and the table of them."""

from typing import Literal, NamedTuple

import numpy as np

# There are seven checks, so under a true model at most one fit in twenty fails any.
LEVEL = 0.05 / 7


class Check(NamedTuple):
    """A row of `Fit.checks`. A check is unclear if another that failed may account for it."""

    check: str
    p_value: float
    result: Literal["passed", "failed", "unclear", "assumed", "untested"]
    message: str = ""


def judged(check: str, p_value: float) -> Check:
    """A check that is not held against the model."""
    if np.isnan(p_value):
        return Check(check, p_value, "untested")
    if p_value < LEVEL:
        return Check(check, p_value, "unclear", "Mend the checks that failed, and fit again.")
    return Check(check, p_value, "passed")
