"""The checks of a fit on the forward pass that are not of its formulas."""

import numpy as np

from jaxring.arrays import Floats
from jaxring.checks.verdicts import TableTest
from jaxring.data.cohorts import distinct
from jaxring.data.releases import DEAD
from jaxring.families.base import Specification
from jaxring.families.cohorts.alternatives import Alternative
from jaxring.families.cohorts.followed import Followed
from jaxring.families.live.checks import of_total, on_new_birds, on_the_past
from jaxring.families.live.contingency import of_two_by_two
from jaxring.families.states.family import Cut

_MEMORY = (
    "Where a bird goes next depends on where it was before, as when birds return to a former site. "
    "The model has no such memory, so psi is an average and its limits are too narrow. Groups or "
    "covariates in psi may help, or HiddenStates."
)
_EMIGRATION = (
    "Birds are found dead later, or sooner, after their last capture than the model allows. Some "
    "may leave all the states for good, which biases survival. If so, add unobservable='X', let it "
    "share S and r, and fix the moves from it at 0."
)


def of_tables(cut: Cut, asked: Specification, c_hat: float) -> list[TableTest]:
    """Birds that are released together in one state should not differ by their past."""
    pieces, release, row = cut.released.pieces, cut.trails.release, cut.released.cohort
    if not any(kind.release for kind in cut.symbols.kinds):
        return []
    alike = [*cut.cohorts.groups.values(), cut.grid.entry]
    table = distinct([distinct(alike, len(cut.grid.entry))[0][row], release], len(row))[0]
    birds, met = cut.released.birds * (release > 0), pieces.end >= 0
    total = of_two_by_two(table, pieces.is_first, met, birds)
    finding = on_the_past(total.statistic / max(total.df, 1), asked, c_hat)
    if total.leaning(c_hat):
        finding = on_new_birds(asked, c_hat)
    checks = [of_total("3G.SR", total, c_hat, finding)]
    if "psi" in asked.formulas:
        state = np.array([kind.release for kind in cut.symbols.kinds])[pieces.kind]
        birds = birds * (met & (state > 0) & ~pieces.is_first)
        stayed, stays = np.roll(release, 1) == release, state == release
        total = of_two_by_two(table, stayed, stays, birds)
        checks.append(of_total("memory", total, c_hat, _MEMORY))
    return checks


def emigration(cut: Cut, asked: Specification, followed: Followed) -> dict[Alternative, Floats]:
    """Birds that leave all the states are found dead long after their last capture."""
    kinds, years = cut.cohorts.kinds, cut.grid.shape[1]
    if "psi" not in asked.formulas or DEAD not in kinds:
        return {}
    first = kinds.index(DEAD) * years
    waited = np.zeros((1, len(followed.caught), len(kinds) * years + 1))
    waited[0, :, first : first + years] = np.arange(years) - followed.caught[:, None]
    moves = asked.family.by_name["psi"]
    return {Alternative("emigration", moves, "no_term", message=_EMIGRATION): waited}
