"""The outcome of a check, and the check of dispersion that every family gets."""

import math
from typing import Literal, NamedTuple

# There are seven checks, so under a true model at most one fit in twenty fails any.
LEVEL = 0.05 / 7
# Beyond this, a wrong model is a likelier cause than dependence among birds.
LARGE_C_HAT = 3.0


class Check(NamedTuple):
    """A row of `Fit.checks`. A check is unclear if another that failed may account for it."""

    check: str
    p_value: float
    result: Literal["passed", "failed", "unclear", "assumed", "untested"]
    message: str = ""


def judged(check: str, p_value: float) -> Check:
    """A check that is not held against the model."""
    if math.isnan(p_value):
        return Check(check, p_value, "untested")
    if p_value < LEVEL:
        return Check(check, p_value, "unclear", "Mend the checks that failed, and fit again.")
    return Check(check, p_value, "passed")


def with_dispersion(
    checks: list[Check], factor: float, p_value: float, c_hat: float, is_random: bool
) -> list[Check]:
    """A family's checks, and that of whether the counts vary more than its `c_hat` allows."""
    if not p_value < LEVEL or any(check.result == "failed" for check in checks):
        return [*checks, judged("dispersion", p_value)]
    message = (
        f"The counts vary {factor:.1f} times as much as the model allows, so its limits are too "
        "narrow. "
    )
    if is_random:
        message += (
            "No c_hat can be used with random effects: look in the residuals for a pattern that "
            "the model should have."
        )
    else:
        advised = min(factor * c_hat, 1000)
        message += f"Animals may share their fates, as broods do. Fit with c_hat={advised:.1f}."
        if advised > LARGE_C_HAT:
            message += (
                " So large a value usually means a wrong model, so look at the residuals too."
            )
    return [Check("dispersion", p_value, "failed", message), *checks]
