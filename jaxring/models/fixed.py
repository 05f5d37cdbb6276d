"""Parameters held at given values, as in ``fixed={"S[age=0, year=1962]": 0}``."""

import math
import re
from collections.abc import Mapping
from numbers import Real
from typing import NamedTuple

from jaxring.errors import InputError, listed

_KEY = re.compile(r"\s*(\w+)\s*(?:\[(.*)\])?\s*")


class Fix(NamedTuple):
    """One entry of `fixed`: the cells of a parameter that have these labels take this value."""

    key: str
    parameter: str
    labels: Mapping[str, str]
    value: float


def parse_fix(key: str, value: float, bounded: Mapping[str, bool]) -> Fix:
    """Check one entry. `bounded` says which of the family's parameters are probabilities."""
    match = _KEY.fullmatch(key) if isinstance(key, str) else None
    pairs = [pair.split("=", 1) for pair in match[2].split(",")] if match and match[2] else []
    labels = {pair[0].strip(): pair[-1].strip().strip("'\"") for pair in pairs}
    if not match or any(len(pair) != 2 for pair in pairs) or len(labels) != len(pairs):
        raise InputError(
            f"The fixed parameter {key!r} cannot be read. Write it like 'r' or 'S[age=0, "
            "year=1962]'."
        )
    if match[1] not in bounded:
        raise InputError(
            f"{key!r} cannot be fixed: this family's parameters are {listed(bounded)}. Use one of "
            "them."
        )
    highest = 1.0 if bounded[match[1]] else math.inf
    if not isinstance(value, Real) or not 0 <= value <= highest or math.isinf(value):
        allowed = "a probability from 0 to 1" if bounded[match[1]] else "a number from 0 up"
        raise InputError(f"{key} is fixed at {value!r}. Give {allowed}.")
    return Fix(key, match[1], labels, float(value))
