"""Models on the forward pass: movement between states, resightings, and a user's own."""

from collections.abc import Collection
from typing import Any

from jaxring.families.cohorts import REPORTING, SURVIVAL, VARIABLES
from jaxring.families.description import HISTORIES, Description, Option, Parameter
from jaxring.families.live import BY_CLASS, FIDELITY, LIVE_OPTIONS, RECAPTURE, SHARES


def _has_resightings(data: Any, formulas: Collection[str]) -> bool:
    codes = data.birds.codes
    is_two = codes == ord("2")
    only_between = is_two.any() and not is_two[:, ::2].any() and codes.max() == ord("2")
    return bool({"R", "R_prime", "F_prime"} & set(formulas)) or bool(only_between)


def _has_states(data: Any, formulas: Collection[str]) -> bool:
    if set(formulas) - {"S", "p", "psi", "r", "pi"} or _has_resightings(data, formulas):
        return False
    return "psi" in formulas or bool(data.birds.codes.max() > ord("1"))


_BY_STATE = (*BY_CLASS, "state")
_APPARENT = (
    "S belongs to the state that a bird leaves. Without r it is apparent survival: a bird that "
    "leaves all the states for good counts as dead."
)
_MOVEMENT = Parameter(
    "psi",
    "chance of moving",
    (*VARIABLES, "state", "to"),
    drawn_as="moves",
    topic="movement",
    role="follows",
    usual="~ state:to",
)
_OF_MULTISTATE = (
    SURVIVAL._replace(variables=_BY_STATE, footnote=_APPARENT, usual="~ state"),
    RECAPTURE._replace(variables=(*RECAPTURE.variables, "state"), usual="~ state"),
    _MOVEMENT,
    REPORTING._replace(variables=_BY_STATE),
    SHARES,
)
_UNOBSERVABLE = Option(
    "unobservable", "--unobservable", "NAMES", "States in which no bird is ever caught, as in X,Y."
)
_BEFORE_DEATH = "resighting rate before an unreported death"
_OF_BARKER = (
    SURVIVAL._replace(variables=BY_CLASS),
    RECAPTURE,
    REPORTING._replace(variables=BY_CLASS),
    Parameter("R", "resighting rate of survivors", BY_CLASS, topic="resighting", role="follows"),
    Parameter("R_prime", _BEFORE_DEATH, BY_CLASS, topic="last_resighting", role="follows"),
    FIDELITY,
    Parameter(
        "F_prime", "rate of return to the study area", BY_CLASS, topic="return", role="follows"
    ),
    SHARES,
)

MULTISTATE = Description(
    "Multistate",
    "multistate",
    HISTORIES,
    _OF_MULTISTATE,
    (*LIVE_OPTIONS, _UNOBSERVABLE),
    _has_states,
)
BARKER = Description("Barker", "barker", HISTORIES, _OF_BARKER, LIVE_OPTIONS, _has_resightings)
