"""What every format is read into: a row of small integers for each record."""

import threading
from collections.abc import Iterable, Sequence
from enum import IntEnum
from typing import Any, TypeAlias

import numpy as np

from jaxring.arrays import Column
from jaxring.data.table import caseless
from jaxring.errors import InputError

Events: TypeAlias = dict[str, Column]

# A record's place is its file's number above these bits, and its line in them.
LINE_BITS = 40
_MOST_LABELS = 30_000
COLUMNS: dict[str, Any] = {
    "place": np.int64,
    # The ring's first 16 characters. A longer ring has a hash for its tail, ending in byte 255.
    "ring_head": np.uint64,
    "ring_tail": np.uint64,
    # See `dates.Span`.
    "day": np.int32,
    "before": np.int16,
    "after": np.int16,
    # Whether the date is too vague to count.
    "vague": np.bool_,
    "claim": np.int8,
    "condition": np.int8,
    "age": np.int8,
    "finding": np.int8,
    # The reason why the record is of no use.
    "fault": np.int8,
    # Whether a bird that is released like this is no normal wild bird.
    "unusual": np.bool_,
    # What the ringer wrote down. `species`, `sex` and `age` may be the scheme's conclusions.
    "species_mentioned": np.int16,
    "sex_mentioned": np.int16,
    "age_mentioned": np.int8,
    # The birds that a ringing stands for; 0 for one that is only quoted by its recovery.
    "birds": np.int32,
}
# Only histories need these: whether a live bird was read and not caught, and was not released.
_OF_HISTORIES: dict[str, Any] = {"reading": np.bool_, "removed": np.bool_}
# The column of labels that tells where a bird was ringed.
STATION = "station"
SPECIES_NAME = "species_name"
# The one that gives each capture its state.
STATE = "state_at_capture"
CONDITIONS = ("alive", "dead", "unknown")
ALIVE, DEAD, UNKNOWN = range(3)


class Age(IntEnum):
    """The last two count calendar years, and become one of the others by the date of ringing."""

    YOUNG = 0
    ADULT = 1
    UNKNOWN = 2
    SECOND_YEAR = 3
    AFTER_FIRST_YEAR = 4


class Claim(IntEnum):
    """Whether a record is a ringing."""

    YES = 0
    IF_FIRST = 1
    NO = 2


class Finding(IntEnum):
    """What the circumstances say, however the user groups the causes."""

    OTHER = 0
    SHOT = 1
    RING_ONLY = 2
    NEW_RING = 3


def folded(text: str) -> str:
    """A code or a label without regard to case, spacing and a number's leading zeros."""
    text = " ".join(caseless(text).split())
    return (text.lstrip("0") or "0") if text.isdigit() else text


class Labels:
    """The distinct labels of one column, numbered as they come. 0 is the unknown one."""

    def __init__(self, name: str) -> None:
        self.name, self.texts = name, ["unknown"]
        self._numbers, self._lock = {"": 0, "unknown": 0}, threading.Lock()

    def numbers(self, labels: Iterable[str]) -> Column:
        """Each label's number. Case, spacing and a number's leading zeros do not matter."""
        with self._lock:
            return np.array([self._number(label) for label in labels], dtype=np.int16)

    def _number(self, label: str) -> int:
        if label not in self._numbers:
            text = " ".join(label.split())
            if self.name == STATION and len(self.texts) > _MOST_LABELS:
                return self._numbers.get(folded(text), 0)  # Stations only serve a note.
            number = self._numbers.setdefault(folded(text), len(self.texts))
            if number > _MOST_LABELS:
                raise InputError(
                    f"The records have more than {_MOST_LABELS:,} labels of {self.name}, which is "
                    "the limit. Check that the right column was named."
                )
            if number == len(self.texts):
                self.texts.append(text)
            self._numbers[label] = number
        return self._numbers[label]


class Vocabulary(dict[str, Labels]):
    """The labels of each column of events that has them. The user's are group0, measure0..."""

    def __init__(
        self,
        groups: Sequence[str],
        measures: Sequence[str] = (),
        histories: bool = False,
        state: str | None = None,
    ) -> None:
        built_in = ("species", "sex", "cause", "mark", "scheme", *([STATION] if histories else []))
        super().__init__({name: Labels(name) for name in built_in})
        asked = [name for name in groups if name not in built_in[:5]]
        self.extra = {f"group{number}": name for number, name in enumerate(asked)}
        self.measures = {f"measure{number}": name for number, name in enumerate(measures)}
        self.state = {} if state is None else {STATE: state}
        self.update({column: Labels(name) for column, name in self.named.items()})

    @property
    def named(self) -> dict[str, str]:
        """The heading of each column that the user asked for."""
        return self.extra | self.measures | self.state

    @property
    def types(self) -> dict[str, Any]:
        """The type of every column of events."""
        of_histories = _OF_HISTORIES if STATION in self else {}
        return COLUMNS | of_histories | dict.fromkeys(self, np.int16)


def select(events: Events, rows: Column | slice, names: Iterable[str] | None = None) -> Events:
    """These rows, of these columns."""
    return {name: events[name][rows] for name in names or events}
