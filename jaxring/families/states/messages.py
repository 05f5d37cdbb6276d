"""Why a value of a model of states cannot be estimated, in a ringer's words."""

import numpy as np

from jaxring.arrays import Flags
from jaxring.design.layout import Design
from jaxring.families.bound import Reason
from jaxring.families.live.messages import at_the_end
from jaxring.families.states.family import Cut


def causes_of_confounding(
    design: Design, confounded: Flags, structural: Flags, cut: Cut
) -> list[Reason]:
    """The well-known ways in which such a model asks too much, as far as they apply."""
    parameter = design.label("parameter")
    causes = at_the_end(design, structural, cut.grid, staying=["S", "phi", "psi", "F", "F_prime"])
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
