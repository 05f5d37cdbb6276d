"""Birds with a permanent ring, and a collar that may be lost."""

from jaxring.families.cohorts import AGE_CLASSES, SURVIVAL
from jaxring.families.description import Description, Parameter

_BY_YEAR = ("year", "cohort", "trend", "ring_age")
_BY_COLLAR = (*_BY_YEAR, "age", "young", "collar_age")
_P_HELP = "Collar retention; age is the collar's."
_PARAMETERS = (
    SURVIVAL._replace(variables=_BY_YEAR),
    Parameter("f", "recovery rate", _BY_YEAR),
    Parameter("g", "resighting rate", _BY_YEAR, flag_help="The resighting rate."),
    Parameter("P", "collar retention", _BY_COLLAR, flag_help=_P_HELP, drawn_as="curve"),
)
COLLARS = Description(
    "Collars", "collars", "observations of collars", _PARAMETERS, (AGE_CLASSES,), is_default=True
)
