"""Live recaptures, alone and with dead recoveries."""

from collections.abc import Collection
from typing import Any

from jaxring.families.cohorts import OPTIONS, SURVIVAL, VARIABLES
from jaxring.families.description import HISTORIES, Description, Parameter


def _only_recaptures(data: Any, formulas: Collection[str]) -> bool:
    return "phi" in formulas or not (data.has_deaths or set(formulas) - {"p"})


_VARIABLES = (*VARIABLES, "new")
_APPARENT = "phi is apparent survival: a bird that leaves the study area for good counts as dead."
_PHI = Parameter("phi", "apparent survival", _VARIABLES, footnote=_APPARENT)
_P = Parameter("p", "recapture rate", _VARIABLES)
_OF_BURNHAM = (
    SURVIVAL._replace(variables=_VARIABLES),
    _P,
    Parameter("r", "reporting rate", _VARIABLES),
    Parameter("F", "fidelity to the study area", _VARIABLES),
)

CJS = Description("CJS", "cjs", HISTORIES, (_PHI, _P), OPTIONS, is_default=_only_recaptures)
BURNHAM = Description("Burnham", "burnham", HISTORIES, _OF_BURNHAM, OPTIONS, is_default=True)
