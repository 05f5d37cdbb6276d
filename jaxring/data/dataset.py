"""What every kind of checked data can do."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import pandas as pd

from jaxring.data.table import canonical
from jaxring.errors import InputError, listed, suggestion


@dataclass(frozen=True, repr=False, eq=False)
class Dataset(ABC):
    """Checked data. A stratum is data of the same kind."""

    _source: str
    # Columns that were summed over, and why no model can use them.
    _unusable: Mapping[str, str]
    # What was assumed, skipped or summed over in reading.
    _notes: tuple[str, ...] = field(default=(), kw_only=True)
    # If the counts were made from records: the notes from that, and its rules in words.
    _record_notes: tuple[str, ...] = field(default=(), kw_only=True)
    _rules: str = field(default="", kw_only=True)

    @property
    @abstractmethod
    def _holds(self) -> str:
        """The kind of data, in words."""

    @property
    @abstractmethod
    def _groups(self) -> list[str]:
        """The columns by which the data can be split."""

    @property
    @abstractmethod
    def _found(self) -> float:
        """How many animals were found."""

    @abstractmethod
    def _split(self, by: Sequence[str]) -> dict[tuple[Any, ...], Self]:
        """The strata that these columns define, in the order of their labels."""

    @abstractmethod
    def _tables(self) -> list[pd.DataFrame]:
        """Everything in the data that a fit can depend on."""

    def _digest(self) -> str:
        """The same for the same counts, however their files were named or saved."""
        digest = hashlib.sha256()
        for table in self._tables():
            digest.update(table.to_csv(index=False, lineterminator="\n").encode(errors="replace"))
        return f"sha256:{digest.hexdigest()}"

    def _resolve(self, name: str, known: list[str], context: str) -> str:
        """The one of the `known` names that a user means. `context` begins the error."""
        for own in sorted(known, key=lambda own: own != name):
            if canonical(own) == canonical(name):
                return own
        for own, reason in self._unusable.items():
            if canonical(own) == canonical(name):
                raise InputError(f"{context} {name!r}, but {reason}.")
        choices = f"Use {listed(known, 20).replace(' and ', ' or ')}, or add" if known else "Add"
        raise InputError(
            f"{context} {name!r}, which is unknown in {self._source}.{suggestion(name, known)} "
            f"{choices} a column of that name to the data."
        )
