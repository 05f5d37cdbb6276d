"""The terms that a model's formulas lack: every parameter against every variable."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from jaxring.arrays import Floats
from jaxring.checks.cell_scores import Directions, EachYear
from jaxring.design.formulas import RandomTerm
from jaxring.families.cohorts.directions import TermDirections
from jaxring.families.cohorts.followed import FURTHER_AGES
from jaxring.families.description import HISTORIES, Parameter
from jaxring.likelihoods.classes import SHARES

Kind = Literal["age", "new", "trend", "year", "year_by_age", "group", "no_term"]
TRAP_RESPONSE = (
    "Birds that have just been caught are caught at the next occasion more often, or less often, "
    "than others. They may be trap-happy or trap-shy, skip years, or differ in how easily they are "
    "caught. That biases survival."
)

_FIRST_YEAR = (
    "The model takes {} to be the same in the year of release as later, and it is not. That biases "
    "survival, and this family has no term for it. It suits only birds that are full-grown, and "
    "are released shortly before the season in which they are sighted and shot."
)


class Alternative(NamedTuple):
    """A term that one parameter may need.

    Attributes:
        check: The row of `Fit.checks` that it belongs to.
        variable: For a group, its column. For age, "age" if it is that of the next class, and
            "ageing" if it is a steady change within the last.
        message: What to say if it is a change that no term of a formula can make.
    """

    check: str
    parameter: Parameter
    kind: Kind
    variable: str = ""
    message: str = ""

    @property
    def is_yearly(self) -> bool:
        return self.kind in ("year", "year_by_age")


def name_of_check(parameter: Parameter, variable: str) -> str:
    """Such as "reporting_by_year"."""
    if parameter.role == "survival" and variable == "age":
        return "last_age_class"
    return f"{parameter.topic}_by_{variable}"


def alternatives_of(model: TermDirections) -> list[Alternative]:
    """Where two explain the same, the earlier is advised. So survival comes first."""
    parameters = sorted(model.asked.parameters, key=lambda parameter: parameter.role != "survival")
    found: list[Alternative] = []
    for parameter in parameters:
        # Without numbers ringed, reporting can change only as survival might.
        is_relative = model.bound.design.laid_out[parameter.name].source.scale == "relative"
        if not is_relative and parameter.name != SHARES:
            found += _of_parameter(parameter, model)
    return found


def _of_parameter(parameter: Parameter, model: TermDirections) -> Iterator[Alternative]:
    def alternative(topic: str, kind: Kind, variable: str = "") -> Alternative:
        return Alternative(name_of_check(parameter, topic), parameter, kind, variable)

    variables = () if parameter.timing == "both" else parameter.variables
    by_age = [alternative("age", "age", "age"), alternative("age", "age", "ageing")]
    by_age = by_age if "age" in variables else []
    new = (
        [alternative("new", "new")] if "new" in variables and _may_be_new(parameter, model) else []
    )
    # Birds whose ages were not given may well be adults.
    yield from [*by_age, *new] if model.bound.gives_ages else [*new, *by_age]
    if variables and "age" not in variables:
        message = _FIRST_YEAR.format(parameter.in_words)
        yield Alternative(name_of_check(parameter, "new"), parameter, "no_term", "new", message)
    if parameter.name == "p" and parameter.timing == "occasion":
        yield Alternative("trap", parameter, "no_term", "trap")

    random = model.asked.formulas[parameter.name].random
    multipliers = [term.multiplier.names for term in random if _has_factor(term, "year", "time")]
    if "year" in variables:
        yield alternative("year", "trend")
        if [] not in multipliers:
            yield alternative("year", "year")
        elif "age" in variables and not any(multipliers):
            yield alternative("year", "year_by_age")

    for name in own_axis(parameter, model):
        yield alternative(name, "group", name)
    for name, labels in model.followed.labels.items():
        is_random = any(_has_factor(term, name.lower()) for term in random)
        if name != "ring_age" and len(set(labels)) > 1 and not is_random:
            yield alternative(name, "group", name)


def _may_be_new(parameter: Parameter, model: TermDirections) -> bool:
    """Among dead recoveries, direct ones matter to the recovery rate of hunted adults."""
    if model.asked.family.takes == HISTORIES:
        return True
    has_older = bool(np.any(model.followed.labels["ring_age"] != "young"))
    return parameter.holds_survival and has_older


def _has_factor(term: RandomTerm, *names: str) -> bool:
    return any(factor.lower() in names for factor in term.factors)


def own_axis(parameter: Parameter, model: TermDirections) -> list[str]:
    """The variable "state" or "cause", if a parameter can have a value for each and is no share."""
    source = model.bound.design.laid_out[parameter.name].source
    if source.levels_of or source.is_moves:
        return []
    return [name for name in ("state", "cause") if name in parameter.variables]


def directions_of(alternative: Alternative, model: TermDirections) -> Directions | EachYear:
    """Those that the alternative would add to the model."""
    parameter, variable = alternative.parameter, alternative.variable
    if variable in own_axis(parameter, model):
        return model.of_own_axis(parameter.name)
    age = _ages_of(model)
    match alternative.kind:
        case "age" if variable == "age":
            columns = (age == last_class(parameter, model))[None]
        case "age":
            columns = np.clip(age - last_class(parameter, model), 0, FURTHER_AGES)[None]
        case "no_term":
            columns = model.columns(variable, 1, 0)
        case "year":
            return EachYear(model.of_term(parameter.name, np.ones((1, 1, 1))))
        case "year_by_age":
            return EachYear(model.of_term(parameter.name, np.stack([age == 0, age != 0])))
        case "group":
            columns = model.columns(variable, 1, 0)
            # Two groups differ in only one way.
            columns = columns[:1] if len(columns) == 2 else columns
        case kind:
            columns = model.columns(kind, 1, 0)
    return model.of_term(parameter.name, columns)


def of_further_ages(parameter: Parameter, model: TermDirections, count: int) -> list[Directions]:
    """Those of each of the first ages in a parameter's last class."""
    ages = last_class(parameter, model) + np.arange(count)[:, None, None, None]
    return [model.of_term(parameter.name, column) for column in _ages_of(model) == ages]


def _ages_of(model: TermDirections) -> Floats:
    """(releases, years): the birds' ages as each year begins, or -1 if those are not known."""
    age = model.followed.age()
    return np.where(np.isinf(age), -1, age)


def last_class(parameter: Parameter, model: TermDirections) -> int:
    """The age at the start of a year from which a parameter is the same for all older birds."""
    used = set(model.bound.design.laid_out[parameter.name].source.used)
    oldest = model.asked.age_classes - 1
    if parameter.timing == "occasion":
        by_age = oldest - 1 if used & {"age", "adult"} else 0
        return max(by_age, min(int("was_young" in used), oldest))
    return oldest if used & {"age", "adult"} else min(int("young" in used), oldest)
