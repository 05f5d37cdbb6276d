"""Parameters held at given values, as in ``fixed={"S[age=0, year=1962]": 0}``."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from numbers import Real
from typing import NamedTuple, TypeAlias

import numpy as np

from jaxring.arrays import Column, Flags
from jaxring.data.table import caseless
from jaxring.errors import InputError, listed

# A value, or a value and its standard error.
Fixed: TypeAlias = Mapping[str, float | tuple[float, float]]

_KEY = re.compile(r"\s*(\w+)\s*(?:\[(.*)\])?\s*", re.DOTALL)
# A label ends at the comma before the next name and its =. One in quotation marks may hold those.
_NEXT = r"(?:,(?=[^,=]+=)|$)"
_PAIR = re.compile(
    rf"""([^,=]+)=\s*(?:'(.*?)'\s*{_NEXT}|"(.*?)"\s*{_NEXT}|(.*?){_NEXT})""", re.DOTALL
)


class Fix(NamedTuple):
    """One entry of `fixed`: the cells of a parameter that have these labels take this value.

    With a standard error above 0, the value is evidence from elsewhere and holds nothing still.
    """

    key: str
    parameter: str
    labels: Mapping[str, str]
    value: float
    error: float


def parse_key(key: str, what: str) -> tuple[str, dict[str, str]]:
    """The parameter and the labels in a key such as "S[age=0]". `what` names it in an error."""
    match = _KEY.fullmatch(key) if isinstance(key, str) else None
    inside = match[2] if match and match[2] else ""
    pairs = list(_PAIR.finditer(inside))
    labels = {pair[1].strip(" `"): "".join(pair.groups("")[1:]).strip() for pair in pairs}
    if not match or "".join(pair[0] for pair in pairs) != inside or len(labels) != len(pairs):
        raise InputError(
            f"The {what} {key!r} cannot be read. Write it like 'r' or 'S[age=0, year=1962]'."
        )
    return match[1], labels


def parse_fix(key: str, given: float | tuple[float, float], bounded: Mapping[str, bool]) -> Fix:
    """Check one entry. `bounded` says which of the family's parameters are probabilities."""
    parameter, labels = parse_key(key, "fixed parameter")
    if parameter not in bounded:
        raise InputError(
            f"{key!r} cannot be fixed: this family's parameters are {listed(bounded)}. Use one of "
            "them."
        )
    value, error = given if isinstance(given, tuple | list) and len(given) == 2 else (given, 0.0)
    highest = 1.0 if bounded[parameter] else math.inf
    if not isinstance(value, Real) or not 0 <= value <= highest or math.isinf(value):
        allowed = "a probability from 0 to 1" if bounded[parameter] else "a number from 0 up"
        raise InputError(
            f"{key} is fixed at {given!r}. Give {allowed}, or that and its standard error."
        )
    if (
        not isinstance(error, Real)
        or not 0 <= error < math.inf
        or (error and value in (0, highest))
    ):
        raise InputError(
            f"{key} is given as {value} with the standard error {error!r}. Give a positive error, "
            "and none for a value on a boundary."
        )
    return Fix(key, parameter, labels, float(value), float(error))


def has_label(column: Column, label: str) -> Flags:
    """Where a column has the label that a user typed. Text ignores case, and 2 is 2.0."""
    same: Flags = np.array([caseless(cell) for cell in column], dtype=str) == caseless(label)
    with suppress(ValueError):
        same |= column == float(label)
    return same


def key_of(parameter: str, labels: Mapping[str, object]) -> str:
    """The key that `parse_key` reads as these."""
    pairs = []
    for name, label in labels.items():
        needs_quotes = re.search(r",[^,=]+=|^['\"]", str(label))
        pairs.append(f"{name}='{label}'" if needs_quotes else f"{name}={label}")
    return f"{parameter}[{', '.join(pairs)}]" if pairs else parameter
