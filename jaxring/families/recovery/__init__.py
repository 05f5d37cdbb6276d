"""Dead recoveries."""

from collections.abc import Collection
from typing import Any

from jaxring.families.cohorts import OPTIONS, RECOVERY, REPORTING, SURVIVAL, VARIABLES
from jaxring.families.description import HISTORIES, Description, Parameter


def _has_ringed(data: Any, formulas: Collection[str]) -> bool:
    if data.holds == HISTORIES:
        return bool(formulas) and set(formulas) <= {"S", "r"}
    return data.cohorts.ringed is not None


_TAKES = "dead recoveries"
_BY_CAUSE = (*VARIABLES, "cause")
_R = REPORTING._replace(
    flag_help="The reporting rate of dead birds. By default it has the variables of survival."
)
_F = RECOVERY._replace(
    flag_help="The recovery rate. By default it has the variables of survival.", holds_survival=True
)
_M = Parameter(
    "m",
    "share of deaths",
    _BY_CAUSE,
    "odds",
    "Each cause's share of the deaths.",
    topic="causes",
    role="follows",
)
_R_BY_CAUSE = _R._replace(variables=_BY_CAUSE, usual="~ cause")
_B = Parameter("B", "", ("cohort", "ring_age"), "positive", has_formula=False)

SEBER = Description(
    "Seber", "seber", _TAKES, (SURVIVAL, _R), OPTIONS, is_default=_has_ringed, also_takes=HISTORIES
)
BROWNIE = Description("Brownie", "brownie", _TAKES, (SURVIVAL, _F), OPTIONS, also_takes=HISTORIES)
CONDITIONAL = Description(
    "Conditional",
    "conditional",
    _TAKES,
    (SURVIVAL, _R._replace(scale="relative")),
    OPTIONS,
    is_default=True,
)
CAUSES = Description("Causes", "causes", _TAKES, (SURVIVAL, _M, _R_BY_CAUSE), OPTIONS)
POISSON = Description("Poisson", "poisson", _TAKES, (SURVIVAL, _B), OPTIONS)
