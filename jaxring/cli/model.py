"""From the options of a command to a model."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import jaxring
from jaxring.cli import terminal
from jaxring.data.dataset import PublicData
from jaxring.errors import InputError, listed
from jaxring.facade import behind
from jaxring.families.base import Family
from jaxring.families.description import HISTORIES, Description
from jaxring.families.registry import FAMILIES, MEANINGS, takers_of


def all_formulas(given: Mapping[str, Sequence[str] | None]) -> dict[str, list[str]]:
    """By parameter, the formulas of its own flag and then those of --formula."""
    formulas = {name: list(texts) for name, texts in given.items() if texts}
    for text in formulas.pop("formula", []):
        name, tilde, terms = text.partition("~")
        if not tilde or not name.strip().isidentifier():
            raise InputError(
                f"--formula {text!r} cannot be read. Write a parameter, a ~ and its terms, as in "
                "'S ~ age'."
            )
        formulas.setdefault(name.strip(), []).append(f"~{terms}")
    return formulas


def one_formula_each(given: Mapping[str, Sequence[str] | None]) -> dict[str, str]:
    """The last formula that was given for each parameter."""
    formulas = all_formulas(given)
    for name, texts in formulas.items():
        if len(texts) > 1:
            terminal.note(
                f"The formula for {name} was given {len(texts)} times, and only {texts[-1]!r} is "
                "used. To fit several, use jaxring compare."
            )
    return {name: texts[-1] for name, texts in formulas.items()}


def choose_model(
    data: PublicData | None, formulas: Mapping[str, str], modelling: Mapping[str, Any]
) -> Family:
    """The model that the options describe. Those that are None were not given."""
    family = _family(modelling["model"], data, formulas)
    for name in formulas.keys() - set(family.formulas):
        others = f", or add --model {' or '.join(takers_of(name))}" if name in MEANINGS else ""
        raise InputError(
            f"The {family.name} family has formulas for {listed(family.formulas)}, and none for "
            f"{name}. Leave that out{others}."
        )
    arguments: dict[str, Any] = dict(formulas)
    for option in dict.fromkeys(option for each in FAMILIES.values() for option in each.options):
        value = modelling.get(f"option_{option.argument}")
        if value is not None and option not in family.options:
            raise InputError(
                f"{option.flag} does not apply to the {family.name} family. Leave it out, or add "
                f"--model {' or '.join(takers_of(option.argument))}."
            )
        if value is not None:
            arguments[option.argument] = option.convert(value) if option.convert else value
    fixed = keyed_values("--fix", modelling["fix"] or [])
    model: Family = getattr(jaxring, family.name)(**arguments, fixed=fixed)
    return model


def _family(keyword: str | None, data: PublicData | None, formulas: Collection[str]) -> Description:
    """The one that was named or else the usual one for the data, or without data the first."""
    if keyword:
        for family in FAMILIES.values():
            if family.keyword == keyword.lower():
                return family
        keywords = listed([family.keyword for family in FAMILIES.values()], 20)
        raise InputError(f"--model {keyword} is unknown. The families are {keywords}.")
    if data is None:
        return next(iter(FAMILIES.values()))
    suited = [family for family in FAMILIES.values() if family.can_take(behind(data).holds)]
    usual = next(family for family in suited if _is_usual(family, data, formulas))
    # A formula that only one family of histories has, such as that of growth, says which is meant.
    takers = [family for family in suited if set(formulas) <= set(family.formulas)]
    return takers[0] if len(takers) == 1 and usual.takes == HISTORIES else usual


def _is_usual(family: Description, data: PublicData, formulas: Collection[str]) -> bool:
    if callable(family.is_default):
        return family.is_default(behind(data), formulas)
    return family.is_default


def keyed_values(flag: str, fixes: Sequence[str]) -> dict[str, Any]:
    """Options such as ``S[age=0]=0.4``. A value with a standard error becomes a pair."""
    fixed: dict[str, Any] = {}
    for text in fixes:
        key, _, numbers = text.rpartition("=")
        try:
            value, *error = map(float, re.split(r"\+/?-|±", numbers if key else "", maxsplit=1))
        except ValueError:
            raise InputError(
                f"{flag} {text!r} cannot be read. Write it like 'S[age=0, year=1962]=0', or with a "
                "standard error like 'r[cause=shot]=0.3+-0.05'."
            ) from None
        if key.strip() in fixed:
            raise InputError(f"{flag} names {key.strip()} twice. Give it one value.")
        fixed[key.strip()] = (value, error[0]) if error else value
    return fixed
