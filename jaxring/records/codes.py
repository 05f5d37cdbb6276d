"""What each format's codes mean, and the user's own groupings of them."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from jaxring.data.cohorts import Column
from jaxring.errors import InputError, listed, suggestion
from jaxring.records.events import AGES, CONDITIONS, Finding, folded

# By field, the codes of each label. A code is text, a number, or a range such as "10-16".
Groupings: TypeAlias = Mapping[str, Mapping[str, Any]]

# A field with no entry here takes any label.
_ALLOWED = {
    "condition": CONDITIONS,
    "age": AGES,
    "event": ("ringing", "encounter"),
    "release": ("normal", "unusual"),
}
_FIELDS = (*_ALLOWED, "sex", "cause", "mark", "species")
# "*" stands for every other code. A field without it keeps other codes as its labels.
_EURING: Groupings = {
    "condition": {"dead": "1-3", "alive": "4-9", "unknown": "*"},
    "age": {"young": "1,3", "adult": ["4-9", *"ABCDEFGHIJKLMNOPQRSTUVWXYZ"], "unknown": "*"},
    "event": {"ringing": "1-3", "encounter": "*"},
    "release": {"unusual": "H,K,C,F,T,M,R,E,P", "normal": "*"},
    "sex": {"male": "M", "female": "F", "unknown": "*"},
    "cause": {"shot": "10-16,19", "ring_only": "2,3", "other": "*"},
    "mark": {"collar": "C", "ring": "*"},
    "species": {"unknown": "0,99999"},
}
_BBL = {
    "condition": {"dead": "3-5", "alive": "6-14", "unknown": "*"},
    "age": {"young": "2-4", "adult": "1,5-8", "unknown": "*"},
    "event": {"ringing": "B", "encounter": "*"},
    "release": {"normal": "3", "unusual": "*"},
    # 6 and 7 were sexed at recovery, so using them would let sex predict recovery.
    "sex": {"male": "4", "female": "5", "unknown": "*"},
    "cause": {"shot": "1", "ring_only": "50,98", "other": "*"},
    "mark": {"collar": "2", "reward": "3", "ring": "*"},
    "species": {"unknown": "0"},
}
_PLAIN = {
    "condition": {"dead": "dead", "alive": "alive,live", "unknown": "*"},
    "age": {"young": "young,juvenile,chick,nestling,pullus", "adult": "adult", "unknown": "*"},
    "event": {"ringing": "ringing,ringed,banding,banded,new", "encounter": "*"},
    "release": {"unusual": "unusual", "normal": "*"},
    "sex": {"male": "m,male", "female": "f,female", "unknown": "u,?,-,na,null"},
    "cause": {
        "shot": "shot,hunted",
        "ring_only": "ring only,ring_only,band only,skeleton",
        "other": "*",
    },
    "mark": {"collar": "collar,neck collar", "reward": "reward,reward band", "ring": "*"},
    "species": {"unknown": "?,-,na,null"},
}
_DEFAULTS: Mapping[str, Groupings] = {
    "euring": _EURING,
    "bbl": _BBL,
    "gamebirds": _BBL,
    "plain": _PLAIN,
}


class Codes:
    """The label of every code of one family of formats."""

    def __init__(self, family: str, own: Groupings) -> None:
        self._usual = {name: _table(name, labels) for name, labels in _DEFAULTS[family].items()}
        self._own = checked(own)

    def labels(self, field: str, codes: Iterable[str]) -> list[str]:
        """Each code's label: the user's, or else the format's."""
        own = self._own.get(field, {})
        return [own.get(folded(code)) or own.get("*") or self._label(field, code) for code in codes]

    def choices(self, field: str, codes: Iterable[str]) -> Column:
        """For each code, which of the field's allowed labels it has."""
        return np.array([*map(_ALLOWED[field].index, self.labels(field, codes))], dtype=np.int8)

    def findings(self, causes: Sequence[str]) -> Column:
        """What each cause says: by the format's own table, unless the user's label says more."""
        said = {"shot": Finding.SHOT, "ring_only": Finding.RING_ONLY}
        found = [
            max(said.get(label, 0), said.get(self._label("cause", code), 0))
            for code, label in zip(causes, self.labels("cause", causes), strict=True)
        ]
        return np.array(found, dtype=np.int8)

    def is_own(self, field: str, code: str) -> bool:
        """Whether the user gave this code a label."""
        return bool({folded(code), "*"} & set(self._own.get(field, {})))

    def _label(self, field: str, code: str) -> str:
        usual = self._usual[field]
        return usual.get(folded(code)) or usual.get("*") or code


def checked(own: Groupings) -> dict[str, dict[str, str]]:
    """The user's groupings as a label for each code."""
    if not isinstance(own, Mapping) or not all(isinstance(one, Mapping) for one in own.values()):
        raise InputError(f"`codes` is {own!r}. Write it like {{'cause': {{'road': [40, 41]}}}}.")
    for field in own:
        if field not in _FIELDS:
            raise InputError(
                f"Codes were given for {field!r}, which is "
                f"unknown.{suggestion(str(field), _FIELDS)}"
                f" The fields are {listed(_FIELDS, 10)}."
            )
    return {field: _table(field, labels) for field, labels in own.items()}


def _table(field: str, labels: Mapping[str, Any]) -> dict[str, str]:
    table: dict[str, str] = {}
    for label, codes in labels.items():
        if not label or label not in _ALLOWED.get(field, [label]):
            allowed = listed(_ALLOWED.get(field, ["any text"]))
            raise InputError(f"The {field} {label!r} is unknown. The labels are {allowed}.")
        for code in _expanded(codes):
            if table.setdefault(code, str(label)) != str(label):
                raise InputError(
                    f"The {field} code {code!r} is both {table[code]} and {label}. Give it one."
                )
    return table


def _expanded(codes: Any) -> Sequence[str]:
    if not isinstance(codes, Iterable) or isinstance(codes, str):
        codes = str(codes).split(",")
    found: list[str] = []
    for code in map(str, codes):
        ends = re.fullmatch(r"\s*([0-9]{1,5})-([0-9]{1,5})\s*", code)
        found += map(str, range(int(ends[1]), int(ends[2]) + 1)) if ends else [folded(code)]
    return found
