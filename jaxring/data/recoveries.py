"""The checked data that a model is fitted to."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from jaxring.data.cohorts import Cohorts, Column
from jaxring.data.covariates import Covariates
from jaxring.data.dataset import Dataset
from jaxring.data.table import ADULT
from jaxring.errors import listed

# The columns that say when and how a bird was last observed.
RECOVERY_COLUMNS = ("recovery_year", "cause")
COLLAR_COLUMNS = ("last_seen_year", "fate")
FATES = ("recovered_with_collar", "recovered_without_collar", "last_sighted")


@dataclass(frozen=True, repr=False, eq=False)
class Data(Dataset):
    """Recoveries or collar observations, with any numbers ringed and covariates. Made by `read`.

    The tables are copies: to change the data, edit them and pass them to `read`.
    """

    _cohorts: Cohorts
    _covariates: Covariates | None

    @property
    def recoveries(self) -> pd.DataFrame:
        """A row for each cell that holds recoveries, or last observations of collared birds."""
        cohorts = self._cohorts
        year, kind = self._last_observed
        table = self._labels(cohorts.cohort).assign(**{year: cohorts.recovery_year})
        if cohorts.kinds != (None,):
            table[kind] = [cohorts.kinds[own] for own in cohorts.kind]
        return table.assign(count=whole(cohorts.count))

    @property
    def ringed(self) -> pd.DataFrame | None:
        """A row for each cohort, or None if numbers ringed are unknown."""
        ringed = self._cohorts.ringed
        if ringed is None:
            return None
        return self._labels(np.arange(len(ringed))).assign(ringed=whole(ringed))

    @property
    def last_year(self) -> int:
        """The last year of observation."""
        return self._cohorts.last_year

    def __repr__(self) -> str:
        cohorts = self._cohorts
        ringed = "unknown numbers" if cohorts.ringed is None else f"{cohorts.ringed.sum():,.10g}"
        found = "birds seen again" if cohorts.kinds == FATES else "recoveries"
        groups = f", by {listed(cohorts.groups)}" if cohorts.groups else ""
        return (
            f"{cohorts.count.sum():,.10g} {found} of {ringed} ringed in "
            f"{cohorts.ring_year.min()}-{cohorts.ring_year.max()}, observed to "
            f"{cohorts.last_year}{groups}"
        )

    @property
    def _holds(self) -> str:
        return "observations of collars" if self._cohorts.kinds == FATES else "dead recoveries"

    @property
    def _last_observed(self) -> tuple[str, str]:
        return COLLAR_COLUMNS if self._cohorts.kinds == FATES else RECOVERY_COLUMNS

    @property
    def _groups(self) -> list[str]:
        return list(self._cohorts.groups)

    @property
    def _found(self) -> float:
        return float(self._cohorts.count.sum())

    def _split(self, by: Sequence[str]) -> dict[tuple[Any, ...], Self]:
        return {key: replace(self, _cohorts=cohorts) for key, cohorts in self._cohorts.split(by)}

    def _tables(self) -> list[pd.DataFrame]:
        ringed, yearly = self.ringed, self._covariates
        return [
            self.recoveries,
            self._labels(np.arange(len(self._cohorts.ring_year))) if ringed is None else ringed,
            pd.DataFrame({"last_year": [self.last_year]}),
            *([] if yearly is None else [yearly.table.cells]),
        ]

    def _labels(self, rows: Column) -> pd.DataFrame:
        columns = {name: labels[rows] for name, labels in cohort_labels(self._cohorts).items()}
        return pd.DataFrame(columns).infer_objects()


def cohort_labels(cohorts: Cohorts) -> dict[str, Column]:
    """What names each cohort in a table: its groups, its age at ringing and its year."""
    return {
        **cohorts.groups,
        "ring_age": age_labels(cohorts.ring_age),
        "ring_year": cohorts.ring_year,
    }


def age_labels(ages: Column) -> Column:
    """Ages at ringing as a table spells them."""
    return np.where(ages == 0, "young", np.where(ages == ADULT, "adult", ages.astype(str))).astype(
        object
    )


def whole(counts: Column) -> Column:
    """Counts as integers, unless some are fractions."""
    return counts.astype(np.int64) if np.all(counts == np.round(counts)) else counts
