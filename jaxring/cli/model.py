"""From the options of a command to a model."""

import inspect
import re
from collections.abc import Mapping, Sequence
from typing import Any

from jaxring.cli.options import number_or_name, pairs
from jaxring.data.dataset import Dataset
from jaxring.data.recoveries import Data
from jaxring.errors import InputError, listed
from jaxring.families.base import Family
from jaxring.families.collars.family import Collars
from jaxring.families.recovery.causes import Causes
from jaxring.families.recovery.poisson import Poisson
from jaxring.families.recovery.seber import Brownie, Conditional, Seber
from jaxring.families.samples.relative import RelativeMortality
from jaxring.families.samples.traits import TraitMortality

_FAMILIES: Mapping[str, type[Family]] = {
    "seber": Seber,
    "brownie": Brownie,
    "conditional": Conditional,
    "causes": Causes,
    "poisson": Poisson,
    "collars": Collars,
    "relative": RelativeMortality,
    "trait": TraitMortality,
}
# Arguments of a family whose flags have other names.
_FLAGS = {"live": "live-counts"}


def choose_model(
    data: Dataset | None,
    formulas: Mapping[str, str | None],
    model: str | None,
    fix: Sequence[str] | None,
    live_counts: str | None = None,
    reference: Sequence[str] | None = None,
    at: Sequence[str] | None = None,
    **options: Any,
) -> Family:
    """The model that the options describe. Those that are None were not given."""
    name = model or ("seber" if data is None else _usual_family(data, formulas))
    options |= {
        "live": live_counts,
        "reference": _trait_values("--reference", reference, several=False),
        "at": _trait_values("--at", at, several=True),
    }
    if name.lower() not in _FAMILIES:
        raise InputError(f"--model {name} is unknown. The families are {listed(_FAMILIES, 10)}.")
    family = _FAMILIES[name.lower()]
    given = {key: value for key, value in {**formulas, **options}.items() if value is not None}
    for key in given:
        if key not in inspect.signature(family).parameters:
            takers = [
                other
                for other, own in _FAMILIES.items()
                if key in inspect.signature(own).parameters
            ]
            raise InputError(
                f"--{_FLAGS.get(key, key).replace('_', '-')} does not apply to the "
                f"{family.__name__} family. Leave it out, or add --model {' or '.join(takers)}."
            )
    return family(**given, fixed=keyed_values("--fix", fix or []))


def _usual_family(data: Dataset, formulas: Mapping[str, str | None]) -> str:
    if not isinstance(data, Data):
        return "relative" if "type" in data._groups and formulas["mortality"] is None else "trait"
    if data._holds == Collars._takes:
        return "collars"
    return "conditional" if data._cohorts.ringed is None else "seber"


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


def _trait_values(flag: str, texts: Sequence[str] | None, several: bool) -> dict[str, Any] | None:
    """Options such as ``length=1.56`` or, if there may be several values, ``length=0.5,3.1``."""
    found = {
        name: [*map(number_or_name, values.split(","))] if several else number_or_name(values)
        for name, values in pairs(flag, texts, "length=1.5").items()
    }
    return found or None
