"""Live recaptures, alone and with dead recoveries."""

from collections.abc import Collection
from typing import Any

from jaxring.families.cohorts import OPTIONS, REPORTING, SURVIVAL, VARIABLES
from jaxring.families.description import HISTORIES, Description, Parameter


def _only_recaptures(data: Any, formulas: Collection[str]) -> bool:
    return "phi" in formulas or not (data.has_deaths or set(formulas) - {"p"})


_APPARENT = "phi is apparent survival: a bird that leaves the study area for good counts as dead."
_PHI = Parameter(
    "phi", "apparent survival", VARIABLES, footnote=_APPARENT, topic="survival", role="survival"
)
RECAPTURE = Parameter(
    "p",
    "recapture rate",
    (*VARIABLES, "was_young"),
    topic="recapture",
    role="follows",
    timing="occasion",
)
FIDELITY = Parameter("F", "fidelity to the study area", VARIABLES, topic="fidelity", role="follows")
_OF_BURNHAM = (
    SURVIVAL,
    RECAPTURE,
    REPORTING,
    FIDELITY,
)

CJS = Description("CJS", "cjs", HISTORIES, (_PHI, RECAPTURE), OPTIONS, _only_recaptures)
BURNHAM = Description("Burnham", "burnham", HISTORIES, _OF_BURNHAM, OPTIONS, is_default=True)
