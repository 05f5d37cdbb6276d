"""Samples of dead animals, beside the live ones that they came from."""

from collections.abc import Collection, Sequence
from typing import Any

from jaxring.families.description import Description, Option, Parameter
from jaxring.options import number_or_name, pairs


def _reference(texts: Sequence[str]) -> dict[str, float | str]:
    given = pairs("--reference", texts, "length=1.5")
    return {trait: number_or_name(value) for trait, value in given.items()}


def _points(texts: Sequence[str]) -> dict[str, list[float | str]]:
    given = pairs("--at", texts, "length=1.5")
    return {trait: [*map(number_or_name, values.split(","))] for trait, values in given.items()}


def _has_types(data: Any, formulas: Collection[str]) -> bool:
    return "type" in data.groups and "mortality" not in formulas


_TAKES = "samples of dead and live animals"
_BY_PERIOD = ("period", "start", "end")
_LIVE = Option("live", "--live-counts", "KIND", "exact (default for relative) or sampled.")
_BETA_HELP = "Each type's relative death rate."
_OF_TYPES = (
    Parameter("beta", "relative death rate", (*_BY_PERIOD, "type"), "odds", _BETA_HELP, "relative"),
    Parameter(
        "alpha", "mean death rate", _BY_PERIOD, "positive", "Mean rate. Default: '~ period'."
    ),
    Parameter("A", "", ("type",), "positive", has_formula=False),
)
RELATIVE = Description("RelativeMortality", "relative", _TAKES, _OF_TYPES, (_LIVE,), _has_types)
_OF_TRAITS = (
    Parameter("mortality", "mortality", (), "positive", "Such as '~ length'.", "relative"),
    Parameter("level", "", (), "positive", has_formula=False),
)
_TRAIT_OPTIONS = (
    _LIVE,
    Option("reference", "--reference", "TRAIT=X", "Where mortality is 1.", list[str], _reference),
    Option("at", "--at", "TRAIT=X,Y", "Where to give the curve.", list[str], _points),
)
TRAIT = Description("TraitMortality", "trait", _TAKES, _OF_TRAITS, _TRAIT_OPTIONS, is_default=True)
