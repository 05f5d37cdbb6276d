"""From the cells of any format to events: what each field tells, and what they tell together."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from enum import Enum, auto

import numpy as np

from jaxring.arrays import Column
from jaxring.data.table import SPREADSHEET_ERROR
from jaxring.records import dates
from jaxring.records.codes import Codes
from jaxring.records.events import (
    ALIVE,
    DEAD,
    STATE,
    UNKNOWN,
    Age,
    Claim,
    Events,
    Finding,
    Vocabulary,
    folded,
)
from jaxring.records.options import Options
from jaxring.records.reasons import Reason
from jaxring.records.species import species_of

# By EURING's accuracy of a date.
_DAYS_TO_EITHER_SIDE = {"1": 1, "2": 3, "3": 7, "4": 14, "5": 42, "6": 91, "7": 183}
# The circumstances with which schemes record a ringing whose condition they leave unknown.
_AT_RINGING = ("0", "20", "27", "99", "--", "")
_CONCLUDED = ("species", "sex", "age")


class Role(Enum):
    """What a batch of records is known to hold."""

    RINGINGS = auto()
    ENCOUNTERS = auto()
    EITHER = auto()


class Meanings:
    """Interprets the records of all files. Several threads may share one.

    Attributes:
        pooled: The codes of subspecies that were taken as their species.
        has_conclusions: Whether any species, sex or age differs from what the ringer mentioned.
    """

    def __init__(self, vocabulary: Vocabulary, options: Options) -> None:
        self._vocabulary, self._options = vocabulary, options
        self.pooled: set[str] = set()
        self.has_conclusions = False
        self._species: dict[str, str] = {}
        self._names: Counter[tuple[str, str]] = Counter()
        # For each batch, by scheme: records marked as already ringed, less dead ones marked as new.
        self._evidence: list[Column] = []

    def of(self, field: str, texts: Sequence[str], codes: Codes) -> dict[str, Column]:
        """For each thing that a field tells, its value for each of the field's distinct cells."""
        texts = ["" if SPREADSHEET_ERROR.fullmatch(text) else text for text in texts]
        name = field.removesuffix("_mentioned")
        if name == "age":
            return {field: codes.choices("age", texts)}
        if name in ("species", "sex"):
            return {field: self.numbers(name, texts, codes)}
        if field == "condition":
            return self._conditions(texts, codes)
        if field == "other_condition":
            return {field: codes.choices("condition", texts)}
        if field == "event":
            return _marked_events(texts, codes, self._options.histories)
        if field == "release":
            return {"unusual_release": codes.choices("release", texts) > 0}
        if field == "mark":
            return self._marks(texts, codes)
        if field == "cause":
            return self._causes(texts, codes)
        if field == "accuracy":
            return _accuracies(texts, codes)
        if field in ("birds", "replaced"):
            return {field: np.array([*map(_whole_number, texts)], dtype=np.int32)}
        if field == STATE:
            texts = codes.regrouped("state", texts)
        return {field: self._vocabulary[field].numbers(texts)}

    def name_species(self, label: int, code: str, name: str, records: int) -> None:
        """Note the name that some records give a species. One that was regrouped takes none."""
        text = self._vocabulary["species"].texts[label]
        is_regrouped = "species" in self._options.codes and folded(text) != folded(code)
        if label and not is_regrouped and folded(name) not in ("", folded(text)):
            self._names[text, " ".join(name.split())] += records

    def species_names(self) -> dict[str, str]:
        """By label, the name that most of its records give."""
        rarest_first = sorted(self._names, key=lambda pair: (self._names[pair], pair))
        return dict(sorted(dict(rarest_first).items()))

    def numbers(self, field: str, texts: Sequence[str], codes: Codes) -> Column:
        """The numbers of the labels that these species or sexes have in the counts."""
        if field == "species" and codes.coding == "euring":
            labels = [self._euring_species(text, codes) for text in texts]
        else:
            labels = codes.labels(field, texts)
        return self._vocabulary[field].numbers(labels)

    def events(self, told: Mapping[str, Column], role: Role) -> Events:
        """Events from what each record's fields tell, with its place, ring and date."""
        zeros = np.zeros(len(told["place"]), dtype=np.int8)
        no = zeros.astype(bool)
        condition = _condition(told, role, zeros)
        claim = _claim(told, role, condition)
        finding = told.get("finding", zeros)
        if "ring_only" in told:
            finding = np.where(told["ring_only"], np.int8(Finding.RING_ONLY), finding)
        if "new_ring" in told:
            new_ring = told["new_ring"] & (finding == Finding.OTHER)
            finding = np.where(new_ring, np.int8(Finding.NEW_RING), finding)
        events = {name: told.get(name, zeros) for name in self._vocabulary}
        events |= {name: told[name] for name in ("place", "ring_head", "ring_tail", "day")}
        events |= self._precision(told)
        events |= {
            "claim": claim,
            "condition": condition,
            "age": told.get("age", zeros + np.int8(Age.UNKNOWN)),
            "finding": finding,
            "fault": np.where(told["day"] > 0, told["fault"], np.int8(Reason.BAD_DATE)),
            "unusual": told.get("unusual_release", no)
            | told.get("unusual_mark", no)
            | told.get("unwell", no),
            "birds": told.get("birds", zeros + 1),
        }
        if self._options.histories:
            events["reading"] = told.get("reading", no) | told.get("reading_event", no)
            events["removed"] = told.get("removed", no) | told.get("ring_removed", no)
        events["fault"][told["fault"] == Reason.DAMAGED_LINE] = Reason.DAMAGED_LINE
        for name in _CONCLUDED:
            events[f"{name}_mentioned"] = told.get(f"{name}_mentioned", events[name])
            if np.any(events[f"{name}_mentioned"] != events[name]):
                self.has_conclusions = True
        if "ringed_before" in told:
            dead_as_new = (told["event"] == 0) & (condition == DEAD)
            weights = told["ringed_before"].astype(np.int8) - dead_as_new
            self._evidence.append(np.bincount(events["scheme"], weights))
        return events

    def claims_hold(self) -> Column:
        """By scheme, whether a record marked as a ringing is one. Some mark every record so."""
        total = np.zeros(len(self._vocabulary["scheme"].texts))
        for evidence in self._evidence:
            total[: len(evidence)] += evidence
        return total > 0 if self._evidence else total == 0

    def kin(self) -> Column:
        """By species, a number that it shares with those of the same four digits in EURING."""
        codes, first = set(self._species.values()), dict[str, int]()
        kin = [
            first.setdefault(text[:4] if text in codes and text.isdigit() else f" {text}", number)
            for number, text in enumerate(self._vocabulary["species"].texts)
        ]
        return np.array(kin, dtype=np.int16)

    def _precision(self, told: Mapping[str, Column]) -> Events:
        before, after, vague = told["before"], told["after"], told["vague"]
        if self._options.year_start == 0:
            # Where years start on 1 January, a year alone is as good as a day.
            vague = vague & (before + after != dates.YEAR - 1)
        if "days_before" in told:
            before = np.maximum(before, told["days_before"])
            after = np.maximum(after, told["days_after"])
            vague = vague | told["inaccurate"]
        if "undated" in told:
            vague = vague | told["undated"]
        return {"before": before, "after": after, "vague": vague}

    def _conditions(self, texts: Sequence[str], codes: Codes) -> dict[str, Column]:
        told = {
            "condition": codes.choices("condition", texts),
            "unwell": codes.says("health", "unusual", texts),
        }
        if self._options.histories:
            told["removed"] = codes.says("fate", "removed", texts)
        if codes.coding == "plain":
            told["ring_only"] = codes.findings(texts) == Finding.RING_ONLY
        return told

    def _marks(self, texts: Sequence[str], codes: Codes) -> dict[str, Column]:
        if codes.coding == "euring":
            texts = [text if codes.is_given("mark", text) else text[:1] for text in texts]
        return {
            "mark": self._vocabulary["mark"].numbers(codes.labels("mark", texts)),
            "unusual_mark": codes.says("mark", "unusual", texts),
        }

    def _causes(self, texts: Sequence[str], codes: Codes) -> dict[str, Column]:
        told = {
            "cause": self._vocabulary["cause"].numbers(codes.labels("cause", texts)),
            "finding": codes.findings(texts),
            "undated": codes.says("cause", "undated", texts),
        }
        if self._options.histories:
            told["reading"] = codes.says("manner", "reading", texts)
        if codes.coding == "euring":
            told["found"] = np.array([folded(text) not in _AT_RINGING for text in texts], bool)
        return told

    def _euring_species(self, text: str, codes: Codes) -> str:
        if text not in self._species:
            code = text.strip().zfill(5)
            (label,) = codes.labels("species", [code])
            if codes.is_given("species", code):
                pass
            elif not re.fullmatch("[0-9]{5}", code):
                # A table may have names in place of codes.
                label = text if re.search(r"[^\W\d]{3}", text) else "unknown"
            elif label != "unknown" and species_of(code) != code and not self._options.subspecies:
                self.pooled.add(code)
                (label,) = codes.labels("species", [species_of(code)])
            self._species[text] = label
        return self._species[text]


def _marked_events(texts: Sequence[str], codes: Codes, histories: bool) -> dict[str, Column]:
    told = {"event": codes.choices("event", texts)}
    if codes.coding == "euring":
        told["ringed_before"] = np.isin(texts, ["4", "5", "6", "7"])
        told["new_ring"] = np.isin(texts, ["5", "7"])
    if histories and codes.coding == "euring":
        told["ring_removed"] = np.isin(texts, ["6"])
    elif histories and codes.coding == "plain":
        told["reading_event"] = codes.says("manner", "reading", texts)
    return told


def _accuracies(texts: Sequence[str], codes: Codes) -> dict[str, Column]:
    vague = codes.says("accuracy", "vague", texts)
    days = np.where(vague, dates.YEARS_OUT, 0).astype(np.int16)
    if codes.coding == "bbl":
        # A letter comes after the death that it reports.
        return {"inaccurate": vague, "days_before": days, "days_after": np.zeros_like(days)}
    if codes.coding == "euring":
        for number, text in enumerate(texts):
            days[number] = _DAYS_TO_EITHER_SIDE.get(text, days[number])
    return {"inaccurate": vague, "days_before": days, "days_after": days}


def _condition(told: Mapping[str, Column], role: Role, zeros: Column) -> Column:
    """A list of recoveries without a condition is one of dead birds."""
    condition = told.get("condition", zeros + (DEAD if role == Role.ENCOUNTERS else ALIVE))
    if "other_condition" in told:
        return np.where(condition == UNKNOWN, told["other_condition"], condition)
    return condition


def _claim(told: Mapping[str, Column], role: Role, condition: Column) -> Column:
    no = np.int8(Claim.NO)
    if role == Role.ENCOUNTERS:
        return np.full(len(condition), no)
    if role == Role.EITHER and "event" not in told:
        return np.where(condition == ALIVE, np.int8(Claim.IF_FIRST), no)
    ringing = condition != DEAD
    if "event" in told:
        ringing &= told["event"] == 0
    if "found" in told:
        ringing &= ~(told["found"] & (condition == UNKNOWN))
    return np.where(ringing, np.int8(Claim.YES), no)


def _whole_number(text: str) -> int:
    """0 if it is none."""
    digits = re.sub(r"(?<=\d)[,' ](?=\d{3}\b)", "", text)
    return int(digits) if re.fullmatch("[0-9]{1,9}", digits) else 0
