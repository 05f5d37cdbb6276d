"""Individual covariates that change with time: the columns mass1, mass2 and so on are ``mass``."""

import re
from collections.abc import Collection, Iterable

from jaxring.data.groups import RESERVED
from jaxring.data.table import canonical

# The variables of live encounters that no series of columns may hide.
_BUILT_IN = {"new", "was_young", "state", "to", "mixture", "caught", "marked", "visit", "session"}
_NUMBERED = re.compile(r"(.*[^0-9_.])[_.]?([0-9]{1,4})")


def series_among(columns: Iterable[str], others: Collection[str]) -> dict[str, dict[int, str]]:
    """By the name of each series, its columns by their numbers. `others` are names in use."""
    found: dict[str, dict[int, str]] = {}
    for column in columns:
        if heading := _NUMBERED.fullmatch(column):
            found.setdefault(heading[1], {})[int(heading[2])] = column
    taken = RESERVED | _BUILT_IN | set(map(canonical, others))
    return {
        name: series
        for name, series in found.items()
        if len(series) > 1 and canonical(name) not in taken
    }
