"""Why a value of a model of states cannot be estimated, in a ringer's words."""

import numpy as np
from numpy.typing import ArrayLike

from jaxring.arrays import Flags
from jaxring.design.layout import Design
from jaxring.families.bound import Reason
from jaxring.families.states.family import Cut


def causes_of_confounding(
    design: Design, confounded: Flags, structural: Flags, cut: Cut
) -> list[Reason]:
    """The well-known ways in which such a model asks too much, as far as they apply."""
    parameter, year, grid = design.label("parameter"), design.label("year"), cut.grid

    def rows(names: list[str], years: ArrayLike) -> Flags:
        return structural & np.isin(parameter, names) & np.isin(year, years)

    causes: list[Reason] = []
    last = grid.first_year + np.flatnonzero(grid.searched.any(axis=1)).max(initial=0)
    staying, caught = rows(["S", "psi", "F", "F_prime"], last), rows(["p"], last + 1)
    if staying.any() and caught.any():
        cause = (
            "At the last occasion, few birds that are often caught look the same as many that are "
            "seldom caught: only later captures could tell them apart. Let the last two occasions "
            "share p, or fix it."
        )
        causes.append((staying | caught, cause))
    last = grid.first_year + np.flatnonzero(grid.reportable.any(axis=1)).max(initial=0)
    dying, found = rows(["S"], last), rows(["r", "R", "R_prime"], last)
    if dying.any() and found.any():
        cause = (
            "In the last interval, few deaths well reported look the same as many deaths poorly "
            "reported. Let the last two years share r, or fix it."
        )
        causes.append((dying | found, cause))
    if "F_prime" in parameter[confounded]:
        cause = (
            "A bird that is away and may come back looks much like one that is here and was "
            "missed. If birds leave for good, fix F_prime at 0; if none leaves, also fix F at 1."
        )
        causes.append((confounded & np.isin(parameter, ["F", "F_prime", "p"]), cause))
    seen = [kind.label for kind in cut.symbols.kinds]
    if any(state not in (None, *seen) for state in design.label("to")):
        cause = (
            "No bird is caught in an unobservable state, so only returns from it, and any deaths, "
            "show what happens there. Let it share S with another state, or fix some moves."
        )
        causes.append((structural, cause))
    return causes
