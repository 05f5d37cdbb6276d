"""The check that every family gets: whether its counts are overdispersed."""

from jaxring.checks.scores import Residuals
from jaxring.checks.table import LEVEL, Check, judged

# Beyond this, a wrong model is a likelier cause than dependence among birds.
LARGE_C_HAT = 3.0


def with_dispersion(
    checks: list[Check], residuals: Residuals, c_hat: float, is_random: bool
) -> list[Check]:
    """A family's checks, and that of whether the counts vary more than its `c_hat` allows."""
    factor, p_value = residuals.inflated(c_hat).dispersion()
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
