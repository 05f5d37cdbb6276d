"""The checks of a fit on the forward pass, with advice."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.special import chdtrc, ndtr

from jaxring.arrays import Column, Flags, Floats
from jaxring.checks.scores import Residuals
from jaxring.checks.verdicts import LEVEL, Check, judged
from jaxring.data.cohorts import distinct
from jaxring.data.releases import BETWEEN_OCCASIONS, DEAD
from jaxring.families.base import Specification
from jaxring.families.cohorts.advice import Advice
from jaxring.families.cohorts.gaps import MOST_INFLATION
from jaxring.families.live.checks import of_effort
from jaxring.families.states.family import Cut

if TYPE_CHECKING:
    from jaxring.families.states.bound import BoundStates

# A table that expects fewer in some cell counts only towards the common excess.
_FEW = 2.0
# Tables that lean so many standard errors to one side show which way the fault goes.
_LEANS = 2.0
_WIDEN = "Failing that, a c_hat from goodness_of_fit widens the limits, and leaves any bias."


def of_tables(cut: Cut, asked: Specification, c_hat: float) -> list[Check]:
    """Birds that are released together in one state should not differ by their past."""
    pieces, release, row = cut.released.pieces, cut.trails.release, cut.released.cohort
    if not any(kind.release for kind in cut.symbols.kinds):
        return []
    alike = [*cut.cohorts.groups.values(), cut.grid.entry]
    table = distinct([distinct(alike, len(cut.grid.entry))[0][row], release], len(row))[0]
    birds, met = cut.released.birds * (release > 0), pieces.end >= 0
    p_value, lean, figures = _two_by_two(table, pieces.is_first, met, birds, c_hat)
    checks = [_verdict("3G.SR", p_value, _on_new_birds(lean, cut, asked, c_hat), figures)]
    if "psi" in asked.formulas:
        state = np.array([kind.release for kind in cut.symbols.kinds])[pieces.kind]
        birds = birds * (met & (state > 0) & ~pieces.is_first)
        stayed, stays = np.roll(release, 1) == release, state == release
        p_value, _, figures = _two_by_two(table, stayed, stays, birds, c_hat)
        finding = (
            "Where a bird goes next depends on where it was before, as when birds return to a "
            "former site. The model has no such memory, so psi is an average and its limits are "
            f"too narrow. Groups or covariates in psi may help, or HiddenStates. {_WIDEN}"
        )
        checks.append(_verdict("memory", p_value, finding, figures))
    return checks


def of_residuals(
    bound: "BoundStates", residuals: Residuals, asked: Specification, c_hat: float
) -> list[Check]:
    """Years without reports, a trap response, and birds that leave unnoticed."""
    cohorts, years = bound.cohorts, bound.grid.shape[1]
    gaps = of_effort(bound, residuals, asked, c_hat)
    inflated = residuals.inflated(min(residuals.inflation(c_hat), max(c_hat, MOST_INFLATION)))
    number, year = np.divmod(residuals.slot, years)
    kind = np.array([*cohorts.kinds, None], dtype=object)[number]
    waited = year - (cohorts.ring_year - bound.grid.first_year)[residuals.unit]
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
        p_value = inflated.test_slope(1.0 * departure[:, None])
        explained = gaps.result == "failed"
        checks.append(judged(name, p_value) if explained else _verdict(name, p_value, finding))
    return checks


def _verdict(name: str, p_value: float, finding: str, figures: str = "") -> Check:
    if p_value < LEVEL:
        return Check(
            name, p_value, "failed", f"{finding} ({name}: {figures}.)" if figures else finding
        )
    return judged(name, p_value)._replace(message=figures and f"{name}: {figures}.")


def _two_by_two(
    table: Column, first_row: Flags, first_column: Flags, birds: Floats, c_hat: float
) -> tuple[float, float, str]:
    """A p-value for some tables, the way in which they lean, and their chi-square in words.

    It is twice the smaller of Pearson's, summed, and that of a common excess (Mantel-Haenszel).
    """
    total, row, column, both = (
        np.bincount(table, birds * chosen)
        for chosen in (True, first_row, first_column, first_row & first_column)
    )
    margins = row * (total - row) * column * (total - column)
    used = margins > 0
    if not used.any():
        return np.nan, 0.0, ""
    total, row, column, both, margins = (each[used] for each in (total, row, column, both, margins))
    excess = both - row * column / total
    large = np.minimum(row, total - row) * np.minimum(column, total - column) >= _FEW * total
    statistic, df = np.sum((excess**2 * total**3 / margins)[large]), int(large.sum())
    deviation = np.sqrt(c_hat * np.sum(margins / total**2 / np.maximum(total - 1, total / 2)))
    common = 2 * ndtr(-max(abs(excess.sum()) - 0.5, 0) / deviation)
    p_value = min(2 * min(chdtrc(df, statistic / c_hat) if df else 1, common), 1)
    return float(p_value), excess.sum() / deviation, f"chi-square {statistic:.2f} on {df} df"


def _on_new_birds(lean: float, cut: Cut, asked: Specification, c_hat: float) -> str:
    if abs(lean) < _LEANS:
        return f"New birds and others differ in whether they are met again. {_WIDEN}"
    advice, all_young = Advice(asked, c_hat), not cut.released.data.birds.ring_age.any()
    by_age = all_young and not {"age", "young"} & set(asked.formulas["S"].names)
    advice.add("S", "young" if by_age else "new")
    if lean > 0:
        return (
            "Newly marked birds are met again more often than others, as when survival falls with "
            f"age or marks are lost. That biases survival. {advice.model()}"
        )
    return (
        "Newly marked birds are met again less often than others: some are transients, which only "
        "pass through, or they are young and die or disperse more. The survival of residents then "
        f"comes out too low. {advice.model()}"
    )
