"""Birds with a permanent ring, and a collar that may be lost."""

from jaxring.families.cohorts import AGE_CLASSES, BY_YEAR, RECOVERY, SURVIVAL
from jaxring.families.description import Description, Parameter

_BY_COLLAR = (*BY_YEAR, "age", "young", "collar_age")
_RESIGHTING = Parameter(
    "g",
    "resighting rate",
    BY_YEAR,
    flag_help="The resighting rate.",
    topic="resighting",
    role="follows",
)
_RETENTION = Parameter(
    "P",
    "collar retention",
    _BY_COLLAR,
    flag_help="Collar retention; age is the collar's.",
    drawn_as="curve",
    topic="retention",
    role="follows",
)
_PARAMETERS = (
    SURVIVAL._replace(variables=BY_YEAR),
    RECOVERY._replace(variables=BY_YEAR),
    _RESIGHTING,
    _RETENTION,
)
COLLARS = Description(
    "Collars", "collars", "observations of collars", _PARAMETERS, (AGE_CLASSES,), is_default=True
)
