"""The checked data that a model is fitted to."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxring.data.cohorts import Cohorts, Column
from jaxring.data.covariates import Covariates
from jaxring.data.table import ADULT, canonical
from jaxring.errors import InputError, listed, suggestion


@dataclass(frozen=True, repr=False, eq=False)
class Data:
    """Recoveries, with numbers ringed and covariates where known. Made by `read`.

    The tables are copies: to change the data, edit them and pass them to `read`.
    """

    _cohorts: Cohorts
    _covariates: Covariates | None
    _source: str
    # Columns that were summed over, and why no model can use them.
    _unusable: Mapping[str, str]

    @property
    def recoveries(self) -> pd.DataFrame:
        """A row for each cell that holds recoveries."""
        cohorts = self._cohorts
        table = self._labels(cohorts.cohort)
        return table.assign(recovery_year=cohorts.recovery_year, count=_whole(cohorts.count))

    @property
    def ringed(self) -> pd.DataFrame | None:
        """A row for each cohort, or None if numbers ringed are unknown."""
        ringed = self._cohorts.ringed
        if ringed is None:
            return None
        return self._labels(np.arange(len(ringed))).assign(ringed=_whole(ringed))

    @property
    def last_year(self) -> int:
        """The last year of observation."""
        return self._cohorts.last_year

    def __repr__(self) -> str:
        cohorts = self._cohorts
        ringed = "unknown numbers" if cohorts.ringed is None else f"{cohorts.ringed.sum():,.10g}"
        groups = f", by {listed(cohorts.groups)}" if cohorts.groups else ""
        return (
            f"{cohorts.count.sum():,.10g} recoveries of {ringed} ringed in "
            f"{cohorts.ring_year.min()}-{cohorts.ring_year.max()}, observed to "
            f"{cohorts.last_year}{groups}"
        )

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

    def _labels(self, rows: Column) -> pd.DataFrame:
        cohorts = self._cohorts
        groups = {name: labels[rows] for name, labels in cohorts.groups.items()}
        columns = {
            **groups,
            "ring_age": age_labels(cohorts.ring_age[rows]),
            "ring_year": cohorts.ring_year[rows],
        }
        return pd.DataFrame(columns).infer_objects()


def age_labels(ages: Column) -> Column:
    """Ages at ringing as a table spells them."""
    return np.where(ages == 0, "young", np.where(ages == ADULT, "adult", ages.astype(str))).astype(
        object
    )


def _whole(counts: Column) -> Column:
    return counts.astype(np.int64) if np.all(counts == np.round(counts)) else counts
