"""The checked data that a model is fitted to."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from jaxring.arrays import Column
from jaxring.data.cohorts import Cohorts
from jaxring.data.covariates import Covariates
from jaxring.data.dataset import Dataset
from jaxring.data.table import ADULT, EXPOSURE
from jaxring.errors import InputError, listed
from jaxring.facade import Facade, behind

# The columns that say when and how a bird was last observed.
RECOVERY_COLUMNS = ("recovery_year", "cause")
COLLAR_COLUMNS = ("last_seen_year", "fate")
FATES = ("recovered_with_collar", "recovered_without_collar", "last_sighted")
_AGE_LABELS = np.array(["young", *map(str, range(1, ADULT)), "adult"], dtype=object)


@dataclass(frozen=True, repr=False, eq=False)
class CohortData(Dataset):
    """Ringed cohorts, and when and how their birds were last observed."""

    cohorts: Cohorts
    covariates: Covariates | None

    @property
    def recoveries(self) -> pd.DataFrame:
        cohorts = self.cohorts
        year, kind = self.last_observed
        table = self.labels(cohorts.cohort).assign(**{year: cohorts.recovery_year})
        if cohorts.kinds != (None,):
            table[kind] = [cohorts.kinds[number] for number in cohorts.kind]
        return table.assign(count=whole(cohorts.count))

    @property
    def ringed(self) -> pd.DataFrame:
        """The cohorts, with their numbers ringed if those are known."""
        table, ringed = self.labels(np.arange(len(self.cohorts.ring_year))), self.cohorts.ringed
        return table if ringed is None else table.assign(ringed=whole(ringed))

    def __repr__(self) -> str:
        cohorts = self.cohorts
        ringed = "unknown numbers" if cohorts.ringed is None else f"{cohorts.ringed.sum():,.10g}"
        found = "birds seen again" if cohorts.kinds == FATES else "recoveries"
        groups = f", by {listed(cohorts.groups)}" if cohorts.groups else ""
        return (
            f"{cohorts.count.sum():,.10g} {found} of {ringed} ringed in "
            f"{cohorts.ring_year.min()}-{cohorts.ring_year.max()}, observed to "
            f"{cohorts.last_year}{groups}"
        )

    @property
    def holds(self) -> str:
        return "observations of collars" if self.cohorts.kinds == FATES else "dead recoveries"

    @property
    def last_observed(self) -> tuple[str, str]:
        return COLLAR_COLUMNS if self.cohorts.kinds == FATES else RECOVERY_COLUMNS

    @property
    def groups(self) -> list[str]:
        return list(self.cohorts.groups)

    @property
    def has_young(self) -> bool:
        cohorts = self.cohorts
        birds = cohorts.recovered if cohorts.ringed is None else cohorts.ringed
        return self.gives_ages and bool(birds[cohorts.ring_age == 0].any())

    @property
    def found(self) -> float:
        return float(self.cohorts.count.sum())

    def split(self, by: Sequence[str]) -> dict[tuple[Any, ...], Self]:
        return {key: replace(self, cohorts=cohorts) for key, cohorts in self.cohorts.split(by)}

    def tables(self) -> list[pd.DataFrame]:
        end = pd.DataFrame({"last_year": [self.cohorts.last_year]})
        tables = [self.recoveries, self.ringed, end]
        return tables if self.covariates is None else [*tables, self.covariates.table.cells]

    def public(self) -> "Data":
        return Data(self)

    def labels(self, rows: Column) -> pd.DataFrame:
        columns = {name: labels[rows] for name, labels in cohort_labels(self.cohorts).items()}
        if self.cohorts.exposure is not None:
            columns[EXPOSURE] = self.cohorts.exposure[rows]
        return pd.DataFrame(columns).infer_objects()


class Data(Facade[CohortData]):
    """Recoveries or collar observations, with any numbers ringed and covariates. Made by `read`.

    The tables are copies: to change the data, edit them and pass them to `read`.

    Examples:
        >>> data = jr.datasets.load("mallards")
        >>> int(data.ringed["ringed"].sum())
        15576
    """

    @property
    def recoveries(self) -> pd.DataFrame:
        """A row for each cell that holds recoveries, or last observations of collared birds."""
        return self._inner.recoveries

    @property
    def ringed(self) -> pd.DataFrame | None:
        """A row for each cohort, or None if numbers ringed are unknown."""
        return None if self._inner.cohorts.ringed is None else self._inner.ringed

    @property
    def last_year(self) -> int:
        """The last year of observation."""
        return self._inner.cohorts.last_year

    def __repr__(self) -> str:
        return repr(self._inner)


def recoveries_of(data: object, refusal: str) -> CohortData:
    """What is behind data that must be dead recoveries."""
    if not isinstance(data, Data) or behind(data).holds != "dead recoveries":
        raise InputError(refusal)
    return behind(data)


def cohort_labels(cohorts: Cohorts) -> dict[str, Column]:
    """What names each cohort in a table: its groups, its age at ringing and its year."""
    ring_age = age_labels(cohorts.ring_age)
    return {
        **cohorts.groups,
        **cohorts.individual,
        "ring_age": ring_age,
        "ring_year": cohorts.ring_year,
    }


def age_labels(ages: Column) -> Column:
    """Ages at ringing as a table spells them."""
    return _AGE_LABELS[ages]


def whole(counts: Column) -> Column:
    """Counts as integers, unless some are fractions."""
    return counts.astype(np.int64) if np.all(counts == np.round(counts)) else counts
