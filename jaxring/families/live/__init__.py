"""Live recaptures, alone and with dead recoveries."""

from collections.abc import Collection
from typing import Any

from jaxring.families.cohorts import OPTIONS, REPORTING, SURVIVAL, VARIABLES
from jaxring.families.description import HISTORIES, Description, Option, Parameter


def _only_recaptures(data: Any, formulas: Collection[str]) -> bool:
    is_named = bool({"phi", "transients"} & set(formulas))
    return is_named or not (data.has_deaths or set(formulas) - {"p", "pi"})


_APPARENT = "phi is apparent survival: a bird that leaves the study area for good counts as dead."
# Those of a rate in which birds may differ for life, by a mixture or by random(bird).
BY_CLASS = (*VARIABLES, "mixture")
PHI = Parameter(
    "phi", "apparent survival", BY_CLASS, footnote=_APPARENT, topic="survival", role="survival"
)
RECAPTURE = Parameter(
    "p",
    "recapture rate",
    (*BY_CLASS, "was_young", "caught"),
    topic="recapture",
    role="follows",
    timing="occasion",
)
FIDELITY = Parameter("F", "fidelity to the study area", BY_CLASS, topic="fidelity", role="follows")
TRANSIENTS = Parameter(
    "transients", "share of transients", VARIABLES, topic="transients", is_optional=True
)
SHARES = Parameter("pi", "share of the class", ("cohort", "ring_age", "mixture"), is_optional=True)
OF_CLASSES = (
    Option("mixtures", "--mixtures", "N", "Hidden classes of the term mixture. Default: 2.", int),
    Option("nodes", "--nodes", "N", "Of the quadrature for random(bird). Default: 101.", int),
)
_OF_CJS = (PHI, RECAPTURE, TRANSIENTS, SHARES)
_OF_BURNHAM = (
    SURVIVAL._replace(variables=BY_CLASS),
    RECAPTURE,
    REPORTING._replace(variables=BY_CLASS),
    FIDELITY,
    SHARES,
)
LIVE_OPTIONS = (*OPTIONS, *OF_CLASSES)

CJS = Description("CJS", "cjs", HISTORIES, _OF_CJS, LIVE_OPTIONS, _only_recaptures)
BURNHAM = Description("Burnham", "burnham", HISTORIES, _OF_BURNHAM, LIVE_OPTIONS, is_default=True)
KNOWN_FATE = Description("KnownFate", "known_fate", HISTORIES, (SURVIVAL,), OPTIONS)
