"""U-CARE's tests as checks of a fit to live recaptures.

The messages here are for a test that fails where no term of a formula is found to explain it.
"""

import numpy as np

from jaxring.checks.verdicts import LEVEL, TableTest, on_c_hat
from jaxring.data.cohorts import Cohorts, distinct
from jaxring.data.releases import Released
from jaxring.families.base import Specification
from jaxring.families.cohorts.advice import Advice
from jaxring.families.live.contingency import TESTS, Total, as_total, totals_of


def of_tables(
    cohorts: Cohorts, released: Released, classes: int, asked: Specification, c_hat: float
) -> list[TableTest]:
    """The four tests, among birds that neither the model nor the data's groups tell apart."""
    group = distinct(list(cohorts.groups.values()), len(cohorts.ring_age))[0][released.cohort]
    by_group = totals_of(released, group, cohorts.ring_age[released.cohort], classes)
    totals = {test: as_total(np.sum([each[test] for each in by_group], axis=0)) for test in TESTS}
    statistic, df = np.sum([total[:2] for total in totals.values()], axis=0)
    checks: list[TableTest] = []
    for test, total in totals.items():
        if total.leaning(c_hat) and test in ("3.SR", "3.Sm"):
            finding = on_new_birds(asked, c_hat)
        elif total.leaning(c_hat) and test == "2.CT":
            finding = Advice(asked, c_hat).on_trap_response()
        else:
            finding = on_the_past(statistic / max(df, 1), asked, c_hat)
        # Birds that differ in one way show in the test of their later captures too.
        is_explained = test in ("3.Sm", "2.CL") and checks[-1].p_value < LEVEL
        checks.append(of_total(test, total, c_hat, "" if is_explained else finding))
    return checks


def of_total(test: str, total: Total, c_hat: float, finding: str) -> TableTest:
    """The test that some tables make together."""
    figures = f"Test {test}: chi-square {total.statistic:.2f} on {total.df} df."
    return TableTest(test, total.either_way(c_hat), figures, finding)


def on_new_birds(asked: Specification, c_hat: float) -> str:
    """For newly marked birds that differ from others, where nothing shows in which rate."""
    advice = Advice(asked, c_hat)
    for parameter in asked.parameters:
        may_differ = parameter.role == "survival" or parameter.name in ("p", "F")
        if may_differ and not asked.is_one_value(parameter.name) and parameter.timing != "both":
            advice.add(parameter.name, "new")
    return (
        "Newly marked birds differ from others in whether, or when, they are met again, as "
        f"transients and young birds do. That biases survival. {advice.model()}"
    ).strip()


def on_the_past(factor: float, asked: Specification, c_hat: float) -> str:
    """For tables that differ in no one way, and vary by this factor."""
    remedy = "Treat the estimates with caution."
    if factor > 1.05 * c_hat:
        remedy = on_c_hat(factor, asked.is_random)
    return (
        "The birds' later captures depend on their earlier ones, which the model does not allow, "
        f"so its limits are too narrow. {remedy}"
    )
