"""The checks of a fit on the forward pass, with advice."""

from typing import TYPE_CHECKING

import numpy as np

from jaxring.checks.scores import Residuals
from jaxring.checks.verdicts import LEVEL, Check, judged
from jaxring.data.cohorts import distinct
from jaxring.data.releases import BETWEEN_OCCASIONS, DEAD
from jaxring.engine.padding import pad
from jaxring.families.base import Specification
from jaxring.families.cohorts.gaps import capped
from jaxring.families.live.checks import of_effort, on_new_birds
from jaxring.families.live.contingency import Total, of_two_by_two
from jaxring.families.states.family import Cut

if TYPE_CHECKING:
    from jaxring.families.states.bound import BoundStates

_WIDEN = "Failing that, a c_hat from goodness_of_fit widens the limits, and leaves any bias."


def of_tables(cut: Cut, asked: Specification, c_hat: float) -> list[Check]:
    """Birds that are released together in one state should not differ by their past."""
    pieces, release, row = cut.released.pieces, cut.trails.release, cut.released.cohort
    if not any(kind.release for kind in cut.symbols.kinds):
        return []
    alike = [*cut.cohorts.groups.values(), cut.grid.entry]
    table = distinct([distinct(alike, len(cut.grid.entry))[0][row], release], len(row))[0]
    birds, met = cut.released.birds * (release > 0), pieces.end >= 0
    total = of_two_by_two(table, pieces.is_first, met, birds)
    finding = f"New birds and others differ in whether they are met again. {_WIDEN}"
    if lean := total.leaning(c_hat):
        all_young = not cut.released.data.birds.ring_age.any()
        finding = on_new_birds(lean, "S", asked, c_hat, all_young, "met")
    checks = [_of_total("3G.SR", total, c_hat, finding)]
    if "psi" in asked.formulas:
        state = np.array([kind.release for kind in cut.symbols.kinds])[pieces.kind]
        birds = birds * (met & (state > 0) & ~pieces.is_first)
        stayed, stays = np.roll(release, 1) == release, state == release
        total = of_two_by_two(table, stayed, stays, birds)
        finding = (
            "Where a bird goes next depends on where it was before, as when birds return to a "
            "former site. The model has no such memory, so psi is an average and its limits are "
            f"too narrow. Groups or covariates in psi may help, or HiddenStates. {_WIDEN}"
        )
        checks.append(_of_total("memory", total, c_hat, finding))
    return checks


def of_residuals(
    bound: "BoundStates", residuals: Residuals, asked: Specification, c_hat: float
) -> list[Check]:
    """Years without reports, a trap response, and birds that leave unnoticed."""
    cohorts, years = bound.cohorts, bound.grid.shape[1]
    (gaps,) = of_effort(bound, residuals, asked, c_hat)
    inflated = residuals.inflated(capped(residuals.inflation(c_hat), c_hat))
    number, year = np.divmod(residuals.slot, years)
    kind = np.array([*cohorts.kinds, None], dtype=object)[number]
    released = pad(cohorts.ring_year - bound.grid.first_year, residuals.counts.shape[1:2])
    waited = year - released[residuals.unit]
    is_capture = (number < len(cohorts.kinds)) & ~np.isin(kind, BETWEEN_OCCASIONS)
    trap = (
        "Birds that have just been met are caught at the next occasion more often, or less often, "
        "than the model allows. They may be trap-happy or trap-shy, skip years, or differ in how "
        f"easily they are caught. That biases survival. Try groups or covariates in p. {_WIDEN}"
    )
    tests = {"trap": (is_capture & (waited == 0), trap)}
    if "psi" in asked.formulas and DEAD in cohorts.kinds:
        leaving = (
            "Birds are found dead later, or sooner, after their last capture than the model "
            "allows. If some leave all the states for good, survival comes out too low: add "
            "unobservable='X', let it share S and r, and fix the moves from it at 0."
        )
        tests["emigration"] = ((kind == DEAD) * waited, leaving)
    checks = [gaps]
    for name, (departure, finding) in tests.items():
        p_value = inflated.test_slope(1.0 * departure[None, None]).item()
        explained = gaps.result == "failed"
        checks.append(judged(name, p_value) if explained else _verdict(name, p_value, finding))
    return checks


def _verdict(name: str, p_value: float, finding: str, figures: str = "") -> Check:
    if p_value < LEVEL:
        return Check(
            name, p_value, "failed", f"{finding} ({name}: {figures}.)" if figures else finding
        )
    return judged(name, p_value)._replace(message=figures and f"{name}: {figures}.")


def _of_total(name: str, total: Total, c_hat: float, finding: str) -> Check:
    figures = f"chi-square {total.statistic:.2f} on {total.df} df" if total.variance else ""
    return _verdict(name, total.either_way(c_hat), finding, figures)
