"""What each format's codes mean, and the user's own groupings of them."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from jaxring.arrays import Column
from jaxring.errors import InputError, listed, suggestion
from jaxring.records.events import CONDITIONS, Age, Finding, folded

# By field, the codes of each label. A code is text, a number, or a range such as "10-16".
Groupings: TypeAlias = Mapping[str, Mapping[str, Any]]

# A field with no entry here takes any label.
_ALLOWED = {
    "condition": CONDITIONS,
    "age": tuple(age.name.lower() for age in Age),
    "event": ("ringing", "encounter"),
    "release": ("normal", "unusual"),
    # What the code of the condition says about a bird that is being ringed.
    "health": ("normal", "unusual"),
    "accuracy": ("sharp", "vague"),
    # How a live bird was met, by the code of the circumstances; and its fate, by its condition.
    "manner": ("capture", "reading"),
    "fate": ("released", "removed"),
}
_FIELDS = (*_ALLOWED, "sex", "cause", "mark", "species", "state")
# "*" stands for every other code. A field without it keeps other codes as its labels.
_EURING = {
    "condition": {"dead": "1-3", "alive": "4-9", "unknown": "*"},
    "health": {"unusual": "4-6", "normal": "*"},
    "age": {
        "young": "1,3",
        "second_year": "5",
        "after_first_year": "4",
        "adult": ",".join(["6-9", *"ABCDEFGHIJKLMNOPQRSTUVWXYZ"]),
        "unknown": "*",
    },
    "event": {"ringing": "1-3", "encounter": "*"},
    "release": {"unusual": "H,K,C,F,T,M,R,E,P", "normal": "*"},
    "accuracy": {"vague": "6-9", "sharp": "*"},
    "sex": {"male": "M", "female": "F", "unknown": "*"},
    "cause": {"shot": "10-16,19", "ring_only": "2,3", "other": "*"},
    # By the first of its two letters. E, F, K and L are transmitters and loggers.
    "mark": {"collar": "C", "unusual": "E,F,K,L", "ring": "*"},
    "species": {"unknown": "0,99999"},
    "manner": {"reading": "28,29,80-89", "capture": "*"},
    "fate": {"removed": "5,6", "released": "*"},
}
# DemOn adds J to an age for juvenile plumage, and joins two conditions where either may hold. Its
# types of record also tell a condition: N and S are in the hand, and X is dead.
_DEMON = _EURING | {
    "condition": {"dead": "1-3,12,13,23,X", "alive": "4-9,45,79,N,S,T", "unknown": "*"},
    "health": {"unusual": "4-6,45", "normal": "*"},
    "age": _EURING["age"] | {"young": "1,1J,3,3J", "second_year": "5,5J"},
    "event": {"ringing": "N", "encounter": "*"},
}
_BBL = {
    "condition": {"dead": "3-5", "alive": "6-14", "unknown": "*"},
    "health": {"normal": "*"},
    "age": {
        "young": "2-4",
        "second_year": "5",
        "after_first_year": "1",
        "adult": "6-8",
        "unknown": "*",
    },
    "event": {"ringing": "B", "encounter": "*"},
    "release": {"normal": "3", "unusual": "*"},
    # By the code of the day. These give the date of a letter whose writer gave none.
    "accuracy": {"vague": "51-81", "sharp": "*"},
    # 6 and 7 were sexed at recovery, so using them would let sex predict recovery.
    "sex": {"male": "4", "female": "5", "unknown": "*"},
    "cause": {"shot": "1", "ring_only": "50,98", "undated": "56", "other": "*"},
    # Clipped, operated on, oiled, or carrying a transmitter or a logger.
    "mark": {"collar": "2", "reward": "3", "unusual": "9-12,40,41,80,81,89,90", "ring": "*"},
    "species": {"unknown": "0"},
    "manner": {"reading": "29,52,58", "capture": "*"},
    "fate": {"removed": "8-11", "released": "*"},
}
_UNWELL = "sick,injured,oiled,clipped,captive,unreleased,not released"
_TAGGED = "tagged,radio,radio-tagged,radio tag,transmitter,logger,geolocator,gps"
_READ = "sighted,resighted,sighting,resighting,seen,read,reading,ring read,field reading"
_PLAIN = {
    "condition": {"dead": "dead", "alive": f"alive,live,{_UNWELL}", "unknown": "*"},
    "health": {"unusual": _UNWELL, "normal": "*"},
    "age": {"young": "young,juvenile,chick,nestling,pullus", "adult": "adult", "unknown": "*"},
    "event": {"ringing": "ringing,ringed,banding,banded,new", "encounter": "*"},
    "release": {
        "unusual": f"unusual,{_UNWELL},{_TAGGED},hand-reared,rehabilitated",
        "normal": "*",
    },
    "accuracy": {"vague": "vague,unknown", "sharp": "*"},
    "sex": {"male": "m,male", "female": "f,female", "unknown": "u,?,-,na,null"},
    "cause": {
        "shot": "shot,hunted",
        "ring_only": "ring only,ring_only,band only,skeleton",
        "other": "*",
    },
    "mark": {
        "collar": "collar,neck collar",
        "reward": "reward,reward band",
        "unusual": _TAGGED,
        "ring": "*",
    },
    "species": {"unknown": "?,-,na,null"},
    "manner": {"reading": _READ, "capture": "*"},
    "fate": {"removed": "captive,unreleased,not released", "released": "*"},
}
_DEFAULTS: Mapping[str, Groupings] = {
    "euring": _EURING,
    "demon": _DEMON,
    "bbl": _BBL,
    "plain": _PLAIN,
}


class Codes:
    """The label of every code of one `coding`: euring, demon, bbl or plain."""

    def __init__(self, coding: str, given: Groupings) -> None:
        self.coding = coding
        self._usual = {name: _table(name, labels) for name, labels in _DEFAULTS[coding].items()}
        self._given = checked(given)

    def labels(self, field: str, codes: Iterable[str]) -> list[str]:
        """Each code's label: the user's, or else the format's."""
        given = self._given.get(field, {})
        return [
            given.get(folded(code)) or given.get("*") or self._label(field, code) for code in codes
        ]

    def regrouped(self, field: str, codes: Iterable[str]) -> list[str]:
        """The user's label for each code, or else the code. A blank one stays unknown."""
        given, texts = self._given.get(field, {}), [code.strip(" -.") and code for code in codes]
        return [code and (given.get(folded(code)) or given.get("*") or code) for code in texts]

    def choices(self, field: str, codes: Iterable[str]) -> Column:
        """For each code, which of the field's allowed labels it has."""
        return np.array([*map(_ALLOWED[field].index, self.labels(field, codes))], dtype=np.int8)

    def says(self, field: str, label: str, codes: Iterable[str]) -> Column:
        """Which codes have a label that leaves a record out. The user's "*" does not undo it."""
        given = self._given.get(field, {})
        found = []
        for code in codes:
            if folded(code) in given:
                found.append(given[folded(code)] == label)
            else:
                found.append(label in (given.get("*"), self._label(field, code)))
        return np.array(found, dtype=bool)

    def findings(self, causes: Sequence[str]) -> Column:
        """What each cause says: by the format's own table, unless the user's label says more."""
        said = {"shot": Finding.SHOT, "ring_only": Finding.RING_ONLY}
        found = [
            max(said.get(label, 0), said.get(self._label("cause", code), 0))
            for code, label in zip(causes, self.labels("cause", causes), strict=True)
        ]
        return np.array(found, dtype=np.int8)

    def is_given(self, field: str, code: str) -> bool:
        """Whether the user gave this code a label."""
        return bool({folded(code), "*"} & set(self._given.get(field, {})))

    def _label(self, field: str, code: str) -> str:
        usual = self._usual[field]
        if field == "mark" and self.coding == "euring":
            code = code[:1]
        return usual.get(folded(code)) or usual.get("*") or code


def checked(groupings: Groupings) -> dict[str, dict[str, str]]:
    """The user's groupings as a label for each code."""
    if not isinstance(groupings, Mapping) or not all(
        isinstance(labels, Mapping) for labels in groupings.values()
    ):
        raise InputError(
            f"`codes` is {groupings!r}. Write it like {{'cause': {{'road': [40, 41]}}}}."
        )
    for field in groupings:
        if field not in _FIELDS:
            raise InputError(
                f"Codes were given for {field!r}, which is "
                f"unknown.{suggestion(str(field), _FIELDS)}"
                f" The fields are {listed(_FIELDS, 20)}."
            )
    return {field: _table(field, labels) for field, labels in groupings.items()}


def _table(field: str, labels: Mapping[str, Any]) -> dict[str, str]:
    table: dict[str, str] = {}
    for label, codes in labels.items():
        if not label or label not in _ALLOWED.get(field, [label]):
            usual = _ALLOWED.get(field, ["any text"])
            allowed = "; also ".join(filter(None, [listed(usual[:3]), listed(usual[3:])]))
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
