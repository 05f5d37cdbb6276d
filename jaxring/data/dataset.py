"""What every kind of checked data can do."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import pandas as pd

from jaxring.data.notes import BOOKKEEPING, ON_DEATHS, without
from jaxring.data.table import canonical
from jaxring.errors import InputError, listed, suggestion
from jaxring.facade import Facade, behind


@dataclass(frozen=True, repr=False, eq=False)
class Dataset(ABC):
    """Checked data. A stratum is data of the same kind."""

    source: str
    # Columns that were summed over, and why no model can use them.
    unusable: Mapping[str, str]
    # What was assumed, skipped or summed over in reading.
    notes: tuple[str, ...] = field(default=(), kw_only=True)
    # If the counts were made from records: the notes from that, and its rules in words.
    record_notes: tuple[str, ...] = field(default=(), kw_only=True)
    rules: str = field(default="", kw_only=True)
    rules_without_deaths: str = field(default="", kw_only=True)
    # Which months each year covers, if that is known.
    years_in_words: str = field(default="", kw_only=True)
    # The name of each species' code, where the records gave one.
    species_names: Mapping[str, str] = field(default_factory=dict, kw_only=True)
    # Where the data give no age at marking, all birds count as young.
    gives_ages: bool = field(default=False, kw_only=True)

    @property
    @abstractmethod
    def holds(self) -> str:
        """The kind of data, in words."""

    @property
    @abstractmethod
    def groups(self) -> list[str]:
        """The columns by which the data can be split."""

    @property
    def individual(self) -> list[str]:
        """The covariates that each animal has a value of."""
        return []

    def names_birds(self, name: str) -> bool:
        """Whether a name in a random term stands for each single animal."""
        return False

    @property
    def has_young(self) -> bool:
        """Whether the data say that some animals were marked young."""
        return False

    @property
    @abstractmethod
    def found(self) -> float:
        """How many animals were found."""

    @abstractmethod
    def split(self, by: Sequence[str]) -> dict[tuple[Any, ...], Self]:
        """The strata that these columns define, in the order of their labels."""

    @abstractmethod
    def tables(self) -> list[pd.DataFrame]:
        """Everything in the data that a fit can depend on."""

    @abstractmethod
    def public(self) -> "PublicData":
        """The same as users hold it."""

    @property
    def record_warnings(self) -> tuple[str, ...]:
        """The notes on the records that call for action."""
        return without(BOOKKEEPING, self.record_notes)

    @property
    def record_bookkeeping(self) -> tuple[str, ...]:
        """The others."""
        return tuple(note for note in self.record_notes if note not in self.record_warnings)

    def without_word_of_deaths(self) -> Self:
        """The same data, for a model that has no use for dead recoveries."""
        notes = without(ON_DEATHS, self.record_notes)
        return replace(self, record_notes=notes, rules=self.rules_without_deaths)

    def digest(self) -> str:
        """The same for the same counts, however their files were named or saved."""
        digest = hashlib.sha256()
        for table in self.tables():
            digest.update(table.to_csv(index=False, lineterminator="\n").encode(errors="replace"))
        return f"sha256:{digest.hexdigest()}"

    def resolve(self, name: str, known: list[str], context: str) -> str:
        """The one of the `known` names that a user means. `context` begins the error."""
        for candidate in sorted(known, key=lambda candidate: candidate != name):
            if canonical(candidate) == canonical(name):
                return candidate
        for column, reason in self.unusable.items():
            if canonical(column) == canonical(name):
                raise InputError(f"{context} {name!r}, but {reason}.")
        choices = f"Use {listed(known, 20).replace(' and ', ' or ')}, or add" if known else "Add"
        raise InputError(
            f"{context} {name!r}, which is unknown in {self.source}.{suggestion(name, known)} "
            f"{choices} a column of that name to the data."
        )


PublicData = Facade[Dataset]


def dataset_of(data: object) -> Dataset:
    """What is behind the data that a user gave."""
    dataset = behind(data) if isinstance(data, Facade) else data
    if not isinstance(dataset, Dataset):
        raise InputError(
            f"The data are a {type(data).__name__}. Pass files or DataFrames through `read` or "
            "`read_histories` first."
        )
    return dataset
