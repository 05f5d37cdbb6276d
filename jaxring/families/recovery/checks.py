"""The check of Cavé's (1977) pitfall, for a model that takes all causes of death as one."""

import numpy as np

from jaxring.checks.verdicts import LEVEL, Check, judged
from jaxring.families.cohorts import BY_AGE
from jaxring.families.cohorts.advice import Advice
from jaxring.families.cohorts.bound import BoundCohorts
from jaxring.families.recovery.pitfall import age_patterns


def check_pooled_causes(bound: BoundCohorts, advice: Advice, inflation: float) -> list[Check]:
    """Whether the causes differ by age. The likelihood of such a model cannot show that."""
    if len(bound.data.cohorts.kinds) < 2 or "m" in advice.formulas:
        return []
    reporting = bound.design.shown.get(advice.reporting)
    if reporting is not None and BY_AGE & set(reporting.used):
        return [Check("causes_by_age", np.nan, "untested", "The model allows for it.")]
    test = age_patterns(bound.data.cohorts, max(bound.grid.age_classes, 2), inflation)
    if not test.p_value < LEVEL:
        return [judged("causes_by_age", test.p_value)]

    finding = (
        f"The causes of death have different age patterns ({test}). Unless all causes are reported "
        "equally well, survival by age is then biased (Cavé 1977)."
    )
    if not BY_AGE & set(bound.design.laid_out["S"].source.used):
        advice.add_ages("S", shared_from=1)
    if not bound.conditional and bound.cohorts.ring_age[bound.sizes > 0].max() > 0:
        advice.add_ages(advice.reporting, shared_from=1)
        remedy = advice.model()
    else:
        remedy = (
            f"Fit the Causes family with S={advice.formulas['S']!r}, m='~ age' and one known "
            "reporting rate, as in fixed={'r[cause=shot]': 0.3}."
        )
        if bound.cohorts.ringed is None:
            remedy = f"Give the numbers ringed. {remedy}"
    return [Check("causes_by_age", test.p_value, "failed", f"{finding} {remedy}")]
