"""Why a value of a live model cannot be estimated, in a ringer's words."""

import numpy as np
from numpy.typing import ArrayLike

from jaxring.arrays import Flags
from jaxring.data.cohorts import Cohorts
from jaxring.design.layout import Design
from jaxring.families.bound import Reason
from jaxring.families.live.occasions import Occasions


def causes_of_confounding(
    design: Design, confounded: Flags, structural: Flags, cohorts: Cohorts, grid: Occasions
) -> list[Reason]:
    """The well-known ways in which such a model asks too much, as far as they apply."""
    parameter, year = design.label("parameter"), design.label("year")

    def rows(names: list[str], years: ArrayLike) -> Flags:
        return structural & np.isin(parameter, names) & np.isin(year, years)

    causes: list[Reason] = []
    if "F" in parameter and not np.any(cohorts.kind == 1):
        cause = (
            "No bird was found dead, and only such birds tell those that died from those that "
            "left. Fit CJS, whose apparent survival is S times F."
        )
        causes.append((confounded & np.isin(parameter, ["S", "F"]), cause))
    if "F" in parameter and not np.any(cohorts.kind == 0):
        cause = "No bird was recaptured, so nothing shows whether any stayed. Fit Seber."
        causes.append((confounded & np.isin(parameter, ["p", "F"]), cause))

    sought = grid.first_year + np.flatnonzero(grid.searched.any(axis=1))
    last = sought.max(initial=0)
    staying, caught = rows(["phi", "F"], last), rows(["p"], last + 1)
    if staying.any() and caught.any():
        cause = (
            "At the last occasion, few birds that are often caught look the same as many that are "
            "seldom caught: only later captures could tell them apart. Let the last two occasions "
            "share p, or fix it."
        )
        causes.append((staying | caught, cause))
    reported = grid.first_year + np.flatnonzero(grid.reportable.any(axis=1))
    dying, found = (rows([name], reported.max(initial=0)) for name in ("S", "r"))
    if dying.any() and found.any():
        cause = (
            "In the last interval, few deaths well reported look the same as many deaths poorly "
            "reported. Let the last two years share r, or fix it."
        )
        causes.append((dying | found, cause))
    unsought = grid.first_year + np.flatnonzero(~grid.searched[:-1].any(axis=1))
    cause = (
        "Nobody searched at the occasion between these intervals, so only their product is known. "
        "Let them share a value, or derive the product."
    )
    return [*causes, (rows(["phi", "F"], np.r_[unsought, unsought + 1]), cause)]
