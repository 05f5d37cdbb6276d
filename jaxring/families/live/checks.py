"""The checks of a fit to live recaptures, with advice."""

from typing import TYPE_CHECKING

import numpy as np

from jaxring.checks.scores import Residuals
from jaxring.checks.verdicts import LARGE_C_HAT, LEVEL, Check, judged
from jaxring.data.cohorts import Cohorts, distinct
from jaxring.data.releases import DEAD, Released
from jaxring.errors import listed
from jaxring.families.base import Specification
from jaxring.families.cohorts.advice import Advice
from jaxring.families.cohorts.gaps import capped
from jaxring.families.cohorts.odd_runs import Gap, find_gaps
from jaxring.families.live.contingency import TESTS, Total, as_total, totals_of

if TYPE_CHECKING:
    from jaxring.families.cohorts.bound import BoundCohorts

_RATE_OF = {DEAD: "r", "resighted": "R"}
_ENCOUNTERS = {"p": "recaptures", "r": "deaths", "R": "resightings"}


def of_tables(
    cohorts: Cohorts, released: Released, classes: int, asked: Specification, c_hat: float
) -> list[Check]:
    """The four tests, among birds that neither the model nor the data's groups tell apart."""
    group = distinct(list(cohorts.groups.values()), len(cohorts.ring_age))[0][released.cohort]
    by_group = totals_of(released, group, cohorts.ring_age[released.cohort], classes)
    totals = {test: as_total(np.sum([each[test] for each in by_group], axis=0)) for test in TESTS}
    all_young = not released.data.birds.ring_age.any()
    checks: list[Check] = []
    for test, total in totals.items():
        p_value = total.either_way(c_hat)
        figures = f"Test {test}: chi-square {total.statistic:.2f} on {total.df} df"
        # Birds that differ in one way show in the test of their later captures too.
        explained = test in ("3.Sm", "2.CL") and checks[-1].result == "failed"
        if p_value < LEVEL and not explained:
            finding = _finding(test, totals, asked, c_hat, all_young)
            checks.append(Check(test, p_value, "failed", f"{finding} ({figures}.)"))
        else:
            check = judged(test, p_value)
            checks.append(check._replace(message=f"{figures}. {check.message}".strip()))
    return checks


def on_new_birds(
    lean: int, staying: str, asked: Specification, c_hat: float, all_young: bool, verb: str
) -> str:
    """For newly marked birds that are met again more often (1) or less often (-1) than others."""
    advice = Advice(asked, c_hat)
    by_age = all_young and not {"age", "young"} & set(asked.formulas[staying].names)
    advice.add(staying, "young" if by_age else "new")
    if lean > 0:
        return (
            f"Newly marked birds are {verb} again more often than others, as when survival falls "
            f"with age or marks are lost. That biases survival. {advice.model()}"
        )
    return (
        f"Newly marked birds are {verb} again less often than others: some are transients, which "
        "only pass through, or they are young and die or disperse more. The survival of residents "
        f"then comes out too low. {advice.model()}"
    )


def _finding(
    test: str, totals: dict[str, Total], asked: Specification, c_hat: float, all_young: bool
) -> str:
    lean, advice = totals[test].leaning(), Advice(asked, c_hat)
    if test == "3.SR" and lean:
        staying = "phi" if "phi" in advice.formulas else "F"
        if any(fix.parameter == staying and not fix.labels for fix in asked.fixes):
            staying = "S"
        finding = on_new_birds(lean, staying, asked, c_hat, all_young, "caught")
        if staying == "F" and lean < 0:
            finding += " If birds are found dead too, let S differ by age as well."
        return finding
    if test == "3.Sm" and lean:
        advice.add("p", "new")
        return (
            f"Newly marked birds are first caught again {'sooner' if lean > 0 else 'later'} than "
            "others, as when young birds take years to breed. That biases survival. "
            f"{advice.model()} If birds are marked as young, p='~ age' with more age classes may "
            "suit better."
        )
    if test == "2.CT" and lean:
        finding = (
            "Birds that have just been caught are less likely to be caught at the next occasion: "
            "they are trap-shy, or skip years. Survival then tends to come out too high."
        )
        if lean < 0:
            finding = (
                "Birds that have just been caught are more likely to be caught at the next "
                "occasion: they are trap-happy, or some live nearer to the traps. Survival then "
                "tends to come out too low."
            )
        return (
            f"{finding} These families have no term for such a trap response. Try groups or "
            f"covariates in p, such as the site. {_widen(totals, asked, c_hat)}"
        )
    return (
        "The birds' later captures depend on their earlier ones, which the model does not allow, "
        f"so its limits are too narrow. {_widen(totals, asked, c_hat)}"
    )


def _widen(totals: dict[str, Total], asked: Specification, c_hat: float) -> str:
    statistic, df = np.sum([total[:2] for total in totals.values()], axis=0)
    factor = statistic / df
    if asked.is_random or factor < 1.05 * c_hat:
        return "Treat the estimates with caution."
    large = " So large a value usually means a wrong model." if factor > LARGE_C_HAT else ""
    advised = min(factor, 1000)
    return f"Failing that, c_hat={advised:.1f} widens the limits, and leaves any bias.{large}"


def of_effort(
    bound: "BoundCohorts", residuals: Residuals, asked: Specification, c_hat: float
) -> list[Check]:
    """Whether some years have impossibly few or many recaptures, or deaths."""
    cohorts, years, advice = bound.cohorts, bound.grid.shape[1], Advice(asked, c_hat)
    inflation = capped(residuals.inflation(c_hat), c_hat)
    findings, p_values = [], []
    cells = np.stack([residuals.counts, residuals.expected])[..., : years * len(cohorts.kinds)]
    cells = cells.reshape(2, 1, -1, len(cohorts.kinds), years)
    # A site may well be given up, so captures in all states are taken together.
    rates = np.array([_RATE_OF.get(kind, "p") for kind in cohorts.kinds])
    for rate in dict.fromkeys(rates.tolist()):
        observed, expected = cells[..., rates == rate, :].sum(axis=3)
        ((gaps, p_value),) = find_gaps([cohorts], observed, expected, inflation)
        p_values.append(p_value)
        findings += [_where(gap, rate) for gap in gaps]
        if any(not gap.of_cohorts for gap in gaps) and rate in advice.formulas:
            advice.add(rate, "year")
    if not findings:
        return [judged("gaps", min(p_values))]
    message = (
        f"Some encounters are impossibly few or many: {listed(findings)}. Recaptures are often "
        "reported in only some years, or by only some sites, and that biases survival. Check for "
        f"missing records, and write a dot where nobody searched. {advice.model()}"
    )
    return [Check("gaps", min(p_values), "failed", message.strip())]


def _where(gap: Gap, rate: str) -> str:
    later = int(rate == "p" and not gap.of_cohorts)
    years = str(gap.first + later) + (f"-{gap.last + later}" if gap.last > gap.first else "")
    whose = "of birds released in" if gap.of_cohorts else "in"
    return (
        f"{gap.found:,.0f} {_ENCOUNTERS[rate]} {whose} {years}, where the other "
        f"years lead one to expect {gap.due:,.0f}"
    )
