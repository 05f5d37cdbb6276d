"""Groups of options that several commands take whole."""

import inspect
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxring.cli.options import LastYear, option
from jaxring.errors import listed
from jaxring.families.description import Description
from jaxring.families.registry import takers_of

# By name, each option's type and declaration. None of them has a default.
Group = Mapping[str, Any]
# The values of one group, by name.
Given = dict[str, Any]

File = Annotated[
    Path,
    typer.Argument(
        metavar="FILE",
        help="Recoveries or encounter histories, as a table, a MARK file or a folder from "
        "tabulate; observations of collars; dead animals; or the name of a bundled data set.",
    ),
]


def _optional(kind: Any, flag: str, value: str, text: str) -> Any:
    return Annotated[kind | None, option(flag, value, text)]


RECOVERIES: Group = {
    "ringed": _optional(Path, "--ringed", "FILE", "A table of numbers ringed."),
    "last_year": LastYear,
    "first_year": _optional(
        int, "--first-year", "YEAR", "The first year of a MARK file. Default: 1."
    ),
    "ring_ages": _optional(
        str,
        "--ring-ages",
        "AGES",
        "The age at ringing of each group in a MARK file, as in adult,young.",
    ),
    "groups": _optional(
        str,
        "--groups",
        "N",
        "How many numbers after each of MARK's histories are frequencies. For live recaptures, "
        "their labels will do; in a table of those, columns of numbers that are groups.",
    ),
    "where": _optional(
        list[str],
        "--where",
        "CONDITION",
        "Use only these birds, years or causes, as in 'sex == F & year >= 1990 & cause == shot'. "
        "Repeatable.",
    ),
}
HISTORIES: Group = {
    "individual": _optional(
        str, "--individual", "NAMES", "The individual covariates of histories, as in mass,wing."
    ),
    "counts": _optional(
        str, "--counts", "NAMES", "In a table of histories, the columns that count birds."
    ),
    "durations": _optional(
        str, "--durations", "LENGTHS", "The intervals between occasions, as in 1,1,2. Default: 1."
    ),
    "missing": _optional(
        str, "--missing", "RULE", "For birds without a covariate: refuse (default), drop or mean."
    ),
}
DATA: Group = {
    **RECOVERIES,
    **HISTORIES,
    "covariates": _optional(Path, "--covariates", "FILE", "A table of yearly covariates."),
    "live": _optional(Path, "--live", "FILE", "A table of live animals, to compare the dead with."),
}
_FIX = _optional(
    list[str],
    "--fix",
    "NAME=VALUE",
    "Hold a value, as in 'r[cause=shot]=0.3'; add '+-0.05' for its standard error. Repeatable.",
)


def formulas(families: Iterable[Description], repeatable: str = "") -> Group:
    """--formula, and the flags that these families' parameters have of their own."""
    text = f"Any parameter's formula, as in 'S ~ age'. Give one for each.{repeatable}"
    group = {"formula": _optional(list[str], "--formula", "'NAME ~ TERMS'", text)}
    for family in families:
        for name, parameter in family.by_name.items():
            if parameter.flag_help and name not in group:
                text = parameter.flag_help + _takers(name) + repeatable
                group[name] = _optional(list[str], f"--{name}", "FORMULA", text)
    return group


def modelling(families: Collection[Description]) -> Group:
    """--model, --fix, and these families' options."""
    keywords = listed([family.keyword for family in families], 20)
    text = (
        f"The families are {keywords}. Default: by the data; for recoveries, seber if numbers "
        "ringed are known, else conditional; with a formula for phi, cjs; for F, burnham; for psi, "
        "multistate; for R, barker."
    )
    group = {"model": _optional(str, "--model", "FAMILY", text), "fix": _FIX}
    for family in families:
        for argument, flag, metavar, text, kind, _ in family.options:
            group[f"option_{argument}"] = _optional(kind, flag, metavar, text + _takers(argument))
    return group


def _takers(argument: str) -> str:
    """For a help text, the families that take an argument, if they are few."""
    keywords = takers_of(argument)
    return f" For {listed(keywords)}." if len(keywords) < 3 else ""


def taking(**groups: Group) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Let each of these arguments of a command stand for a group of options."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @wraps(command)
        def grouped(**given: Any) -> None:
            values = {
                name: {key: given.pop(key) for key in group} for name, group in groups.items()
            }
            command(**given, **values)

        by_name = inspect.Parameter.KEYWORD_ONLY
        parameters = []
        for name, parameter in inspect.signature(command).parameters.items():
            if name not in groups:
                parameters.append(parameter.replace(kind=by_name))
            for key, kind in groups.get(name, {}).items():
                parameters.append(inspect.Parameter(key, by_name, default=None, annotation=kind))
        grouped.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        grouped.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return grouped

    return decorate
