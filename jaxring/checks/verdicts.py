"""The outcome of a check, and the check of dispersion that every family gets."""

import math
from typing import Literal, NamedTuple

# Under a true model, at most one fit in twenty fails any check. The checks of its formulas share
# 2% between them, and there are at most seven others. What is left goes to the check of years where
# the significance of a slope hangs on it, which can be so in about half of all studies.
LEVEL_OF_FORMULAS, LEVEL, LEVEL_FOR_SLOPES = 0.02, 0.002, 0.025
# Beyond this, a wrong model is a likelier cause than dependence among birds.
LARGE_C_HAT = 3.0


class Check(NamedTuple):
    """A row of `Fit.checks`. A check is unclear if another that failed may account for it."""

    check: str
    p_value: float
    result: Literal["passed", "failed", "unclear", "assumed", "untested"]
    message: str = ""


class TableTest(NamedTuple):
    """A test of contingency tables, which needs no fit.

    Attributes:
        finding: What it says if it fails, and no term of a formula is found to explain that. It is
            empty if another test of tables explains it.
    """

    name: str
    p_value: float
    figures: str
    finding: str

    def as_check(self, explanation: str = "") -> Check:
        """The `explanation` is the message of a failed check that accounts for this test too."""
        if self.p_value < LEVEL and self.finding:
            message = f"{self.figures} {explanation or self.finding}"
            return Check(self.name, self.p_value, "failed", message)
        check = judged(self.name, self.p_value)
        return check._replace(message=f"{self.figures} {check.message}".strip())


def judged(check: str, p_value: float, level: float = LEVEL) -> Check:
    """A check that is not held against the model."""
    if math.isnan(p_value):
        return Check(check, p_value, "untested")
    if p_value < level:
        return Check(check, p_value, "unclear", "Mend the checks that failed, and fit again.")
    return Check(check, p_value, "passed")


def warnings_of(checks: list[Check]) -> list[str]:
    """The messages of those that failed, without any that only repeats an earlier one's advice."""
    messages: list[str] = []
    for check in checks:
        if check.result == "failed" and not check.message.endswith(tuple(messages)):
            messages.append(check.message)
    return messages


def with_dispersion(
    checks: list[Check], factor: float, p_value: float, c_hat: float, is_random: bool
) -> list[Check]:
    """The other checks, and that of whether the counts vary more than the `c_hat` allows."""
    if not p_value < LEVEL or warnings_of(checks):
        return [*checks, judged("dispersion", p_value)]
    message = (
        f"The counts vary {factor:.1f} times as much as the model allows, and no term that was "
        "tested explains that, so its limits are too narrow. Animals may differ, or share their "
        f"fates as broods do. {on_c_hat(factor * c_hat, is_random)}"
    )
    return [Check("dispersion", p_value, "failed", message), *checks]


def on_c_hat(factor: float, is_random: bool) -> str:
    """The advice for counts that have so many times their usual variance."""
    if is_random:
        return (
            "No c_hat can be used with random effects: look in the residuals for a pattern that "
            "the model should have."
        )
    advice = f"Fit with c_hat={min(factor, 1000):.1f}, which widens the limits and leaves any bias."
    if factor > LARGE_C_HAT:
        advice += " So large a value usually means a wrong model, so look at the residuals too."
    return advice
