"""Growth, recruitment and numbers: models in which the first captures are data too."""

from jaxring.families.description import HISTORIES, Description, Option, Parameter
from jaxring.families.live import OF_CLASSES, PHI, SHARES

_BY_YEAR = ("year", "trend", "Time")
_PHI = PHI._replace(variables=_BY_YEAR)
_CAPTURE = Parameter(
    "p",
    "capture rate",
    (*_BY_YEAR, "caught", "mixture"),
    topic="capture",
    role="follows",
    timing="occasion",
    # A change in capture would otherwise pass for one in numbers.
    usual="~ trend",
)
_SHARES = SHARES._replace(variables=("mixture",))
_NUMBER = Parameter("N", "number of birds", (), "positive", is_optional=True)


def _of_gains(name: str, meaning: str, topic: str, **fields: object) -> Parameter:
    gains = Parameter(name, meaning, _BY_YEAR, topic=topic, role="follows", leads=True)
    return gains._replace(**fields)  # type: ignore[arg-type]


_OF_PRADEL = (
    _PHI,
    _CAPTURE,
    _of_gains("f", "recruitment per bird", "recruitment", scale="positive"),
    _of_gains("growth", "growth of the population", "growth", scale="positive", is_optional=True),
    _of_gains("seniority", "share of birds that were there before", "seniority", is_optional=True),
    Parameter(
        "transients",
        "share of transients",
        _BY_YEAR,
        topic="transients",
        timing="occasion",
        is_optional=True,
    ),
    _SHARES,
)
_OF_POPAN = (
    _PHI,
    _CAPTURE,
    _of_gains(
        "pent", "share of entries", "entries", usual="~ year", timing="occasion", leads=False
    ),
    _NUMBER,
    _SHARES,
)
_IN_SESSION = ("visit", "Time", "marked", "caught", "mixture")
_OF_CLOSED = (
    _CAPTURE._replace(variables=(*_IN_SESSION, "ring_age"), usual="~ visit"),
    _NUMBER._replace(variables=("ring_age",)),
    _SHARES._replace(variables=("mixture", "ring_age")),
)
_APPARENT = "S is apparent survival: a bird that leaves the study area for good counts as dead."
_OF_ROBUST = (
    _PHI._replace(name="S", footnote=_APPARENT),
    _CAPTURE._replace(variables=("year", "trend", *_IN_SESSION), usual="~ year + visit"),
    Parameter("leave", "chance of being away", _BY_YEAR, topic="leaving", role="follows"),
    Parameter(
        "stay_away", "chance of staying away", _BY_YEAR, topic="staying_away", role="follows"
    ),
    _NUMBER,
    SHARES._replace(variables=("mixture", "year")),
)

_LOSSES = Option("losses", "--losses", "RULE", "link_barker (default), or pradel as in MARK's.")
_LIKELIHOOD = Option("likelihood", "--likelihood", "FORM", "huggins (default) or full.")
_MOVEMENT = Option("movement", "--movement", "KIND", "random (default), markov or none.")

PRADEL = Description("Pradel", "pradel", HISTORIES, _OF_PRADEL, (*OF_CLASSES, _LOSSES))
POPAN = Description("POPAN", "popan", HISTORIES, _OF_POPAN, OF_CLASSES)
CLOSED = Description("Closed", "closed", HISTORIES, _OF_CLOSED, (*OF_CLASSES, _LIKELIHOOD))
ROBUST = Description(
    "Robust", "robust", HISTORIES, _OF_ROBUST, (*OF_CLASSES, _LIKELIHOOD, _MOVEMENT)
)
