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
    parameter = design.label("parameter")
    causes: list[Reason] = []
    if "F" in parameter and not np.any(cohorts.kind == 1):
        cause = (
            "No bird in these histories was found dead, and only such birds tell those that died "
            "from those that left. Fit CJS, whose apparent survival is S times F."
        )
        causes.append((confounded & np.isin(parameter, ["S", "F"]), cause))
    if "F" in parameter and not np.any(cohorts.kind == 0):
        cause = "No bird was recaptured, so nothing shows whether any stayed. Fit Seber."
        causes.append((confounded & np.isin(parameter, ["p", "F"]), cause))

    causes += at_the_end(design, structural, grid, staying=["phi", "F"])
    unsought = grid.first_year + np.flatnonzero(~grid.searched[:-1].any(axis=1))
    cause = (
        "Nobody searched at the occasion between these intervals, so only their product is known. "
        "Let them share a value, or derive the product."
    )
    between = _rows(design, ["phi", "F"], grid.name_of(np.r_[unsought, unsought + 1]))
    return [*causes, (structural & between, cause)]


def at_the_end(
    design: Design, structural: Flags, grid: Occasions, staying: list[str]
) -> list[Reason]:
    """What only later years could tell apart. `staying` decide who is there to be caught."""
    causes: list[Reason] = []
    last = grid.first_year + np.flatnonzero(grid.searched.any(axis=1)).max(initial=0)
    present = structural & _rows(design, staying, grid.name_of(last))
    caught = structural & _rows(design, ["p"], grid.name_of(last + 1))
    if present.any() and caught.any():
        cause = (
            "At the last occasion, few birds that are often caught look the same as many that are "
            "seldom caught: only later captures could tell them apart. Let the last two occasions "
            "share p, or fix it."
        )
        causes.append((present | caught, cause))
    last = grid.first_year + np.flatnonzero(grid.reportable.any(axis=1)).max(initial=0)
    dying = structural & _rows(design, ["S"], grid.name_of(last))
    found = structural & _rows(design, ["r", "R", "R_prime"], grid.name_of(last))
    if dying.any() and found.any():
        cause = (
            "In the last interval, few deaths well reported look the same as many deaths poorly "
            "reported. Let the last two years share r, or fix it."
        )
        causes.append((dying | found, cause))
    return causes


def _rows(design: Design, parameters: list[str], years: ArrayLike) -> Flags:
    return np.isin(design.label("parameter"), parameters) & np.isin(design.label("year"), years)
