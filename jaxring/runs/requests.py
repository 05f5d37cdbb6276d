"""Derived values and predictions that are asked for in text, as on the command line."""

import re
from collections.abc import Callable
from functools import partial

from jaxring.errors import InputError
from jaxring.families.bound import BoundModel
from jaxring.inference.derived import life_tables
from jaxring.inference.derived.deriving import of_function
from jaxring.inference.derived.explained import of_variance_explained
from jaxring.inference.derived.expressions import Expression
from jaxring.inference.derived.prediction import along, covariate_named
from jaxring.inference.fitting.fitted import Fit
from jaxring.inference.intervals.bootstrap import Bootstrap
from jaxring.inference.tables import Reported

Request = Callable[[Fit | Bootstrap], Reported]

_BUILT_IN = re.compile(r"\s*(life_expectancy|survival_to|mean_survival)\s*(?:\((.*)\))?\s*")
_EXPLAINED = "variance_explained"


def check(text: str, kind: str, bound: BoundModel) -> None:
    """Refuse text that cannot be read, or that names what a model does not have."""
    if kind == "predict":
        predicted(text)
        covariate_named(bound.design, text.partition("=")[0].strip())
    elif _BUILT_IN.fullmatch(text):
        derived(text)
        life_tables.survival_in(bound.design, text)
    elif text.strip() != _EXPLAINED:
        Expression(bound.design.labels, text)


def derived(text: str) -> Request:
    """A built-in quantity such as "survival_to(3)", or else an expression for `derive`."""
    if text.strip() == _EXPLAINED:
        return of_variance_explained
    match = _BUILT_IN.fullmatch(text)
    if not match:
        return partial(of_function, function=text)
    words = [word.strip() for word in (match[2] or "").split(",")]
    numbers = [int(word) if word.isdecimal() else None for word in words if word]
    match match[1], numbers:
        case "life_expectancy", []:
            return life_tables.of_life_expectancy
        case "life_expectancy", [int(age)]:
            return partial(life_tables.of_life_expectancy, age=age)
        case "survival_to", [int(age)]:
            return partial(life_tables.of_survival_to, age=age)
        case "mean_survival", []:
            return life_tables.of_mean_survival
        case "mean_survival", [int(first), int(last)] if last - first < 1000:
            return partial(life_tables.of_mean_survival, years=range(first, last + 1))
    raise InputError(
        f"{text!r} cannot be read. Write life_expectancy, life_expectancy(AGE), survival_to(AGE), "
        "mean_survival or mean_survival(FIRST_YEAR, LAST_YEAR)."
    )


def predicted(text: str) -> Request:
    """A covariate, and perhaps its values, as in "frost=0,5,10"."""
    name, equals, values = text.partition("=")
    try:
        points = [float(word) for word in values.split(",")] if equals else None
    except ValueError:
        raise InputError(
            f"{text!r} cannot be read. Write it like 'frost' or 'frost=0,5,10'."
        ) from None
    return partial(along, covariate=name.strip(), values=points)
