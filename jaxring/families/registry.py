"""The built-in families.

Each has one line in ``jaxring/__init__.pyi``, which also makes its class public. The
``__init__.py`` of the folder that the line names describes the family without loading it.
"""

import ast
from collections.abc import Collection, Sequence
from importlib import import_module
from pathlib import Path

from jaxring.errors import listed
from jaxring.families.description import Description


def _registered() -> list[Description]:
    stub = Path(__file__).parents[1] / "__init__.pyi"
    families = []
    for line in ast.parse(stub.read_text(encoding="utf-8")).body:
        if isinstance(line, ast.ImportFrom) and str(line.module).startswith("families."):
            folder = import_module(f"jaxring.{line.module}".rpartition(".")[0])
            for value in vars(folder).values():
                if isinstance(value, Description) and value.name == line.names[0].name:
                    families.append(value)
    return families


FAMILIES = {family.name: family for family in _registered()}
# Where families differ on the meaning of a name, the first one's holds.
PARAMETERS = {
    parameter.name: parameter
    for family in reversed(FAMILIES.values())
    for parameter in family.parameters
    if parameter.meaning
}
MEANINGS = {name: parameter.meaning for name, parameter in PARAMETERS.items()}


def meaning_among(name: str, others: Collection[str]) -> str:
    """That of a parameter in the family whose parameters are most like these, or nothing."""

    def likeness(family: Description) -> tuple[int, int]:
        needed = {each.name for each in family.parameters if not each.is_optional}
        return len(family.by_name.keys() & set(others)), -len(needed - set(others))

    families = [family for family in FAMILIES.values() if name in family.by_name]
    return (
        max(families, key=likeness).by_name[name].meaning
        if families and others
        else MEANINGS.get(name, "")
    )


def takers_of(argument: str) -> list[str]:
    """The keywords of the families that take a formula or an option of this name."""
    return [family.keyword for family in FAMILIES.values() if argument in family.arguments]


def footnotes_of(model: str) -> list[str]:
    """What goes under the estimates of a built-in model, from its text."""
    family = FAMILIES.get(model.partition("(")[0])
    return [] if family is None else family.footnotes


def on_supplied(parameters: Sequence[str]) -> list[str]:
    """A sentence on the formulas that the user did not give, if there are any."""
    if len(parameters) > 1:
        return [f"The formulas for {listed(parameters, 12)} were supplied by default."]
    return [f"The formula for {name} was supplied by default." for name in parameters]
