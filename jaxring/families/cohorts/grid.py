"""The grid of (age class, year, group) on which cohorts are pooled, and its variables."""

import math
from collections.abc import Collection, Hashable

import numpy as np

from jaxring.arrays import Column, Flags, Floats
from jaxring.data.cohorts import Cohorts, distinct, totals_by
from jaxring.data.covariates import Covariates
from jaxring.data.recoveries import age_labels
from jaxring.design.cells import Cells, Variable
from jaxring.errors import InputError, listed

_MOST_CELLS = 1_000_000
_LEEWAY = 0.1
# A variable of the cells that no formula can name: the age class as the interval begins.
AGE_AT_START = "the age at the start"


class Grid:
    """One stratum's cohorts, pooled as far as the variables in use allow.

    Cohorts share a group here unless the model tells them apart, and there are only as many age
    classes as it needs. A cohort effect makes each ringing year a group.

    Attributes:
        shape: (age classes, years, groups).
        first_year: The year of the first ringing.
        entry: By cohort, the flat position at which its birds start.
        exit: By cell of recoveries, the flat position at which its birds died.
        ringing: Where birds were ringed.
        reached: Where birds can be.
        durations: The length of each year, which is 1 unless the years are intervals.
    """

    def __init__(
        self,
        cohorts: Cohorts,
        used: Collection[str],
        age_classes: int,
        covariates: Covariates | None,
    ) -> None:
        known = [] if covariates is None else covariates.names
        self._covariates = [name for name in known if name in used]
        self._table = covariates
        keys = covariates.keys if covariates is not None and self._covariates else []
        ring_age = age_labels(cohorts.ring_age)
        # Birds that are released again bring the age and the year of their ringing as groups.
        built_in = {"ring_age": ring_age, "cohort": cohorts.ring_year}
        columns = {**cohorts.groups, **built_in, **cohorts.groups}
        columns = {name: labels for name, labels in columns.items() if name in used or name in keys}

        marked = np.ones(len(ring_age), bool) if cohorts.ringed is None else cohorts.ringed > 0
        group = np.zeros(len(marked), dtype=np.intp)
        columns = {name: labels[marked] for name, labels in columns.items()}
        group[marked], first = distinct(list(columns.values()), int(marked.sum()))
        self._groups = {name: labels[first] for name, labels in columns.items()}
        self.first_year = int(cohorts.ring_year[marked].min())
        classes = age_classes
        if "age" not in used and "adult" not in used:
            classes = min(age_classes, 2 if "young" in used or "was_young" in used else 1)
        self.shape = (classes, cohorts.last_year - self.first_year + 1, len(first))
        self.durations: Floats = np.ones(self.shape[1])
        if math.prod(self.shape) > _MOST_CELLS:
            raise InputError(
                f"This model has {self.shape[2]:,} groups (by {listed(columns)}) over "
                f"{self.shape[1]} years and {classes} age classes; the limit is {_MOST_CELLS:,} "
                "of the three multiplied. Fit the groups apart with fit_many (--by)."
            )

        age = np.minimum(cohorts.ring_age, classes - 1)
        year = np.maximum(cohorts.ring_year - self.first_year, 0)
        self.entry = np.ravel_multi_index((age, year, group), self.shape)
        cohort, later = cohorts.cohort, cohorts.recovery_year - cohorts.ring_year[cohorts.cohort]
        at_death = np.minimum(age[cohort] + later, classes - 1), year[cohort] + later, group[cohort]
        self.exit = np.ravel_multi_index(at_death, self.shape)

        self.ringing: Flags = self.total(self.entry, marked.astype(float)) > 0
        self.reached = self.ringing.copy()
        for older in range(1, classes):
            self.reached[older, 1:] |= self.reached[older - 1, :-1]
        self.reached[-1] = np.logical_or.accumulate(self.reached[-1])

    @property
    def leeway(self) -> float:
        """A bird this near its birthday has had it, as yearly visits differ by some weeks."""
        return min(_LEEWAY, self.durations.min() / 2) + 1e-9

    @property
    def layout(self) -> Hashable:
        """Equal for strata that can share one design."""
        groups = map(tuple, self._groups.values())
        return self.first_year, self.shape, self.reached.tobytes(), *groups

    def total(self, positions: Column, counts: Column) -> Floats:
        """Add counts up on the grid. They may have one leading axis, which is kept."""
        totals = totals_by(positions, counts, math.prod(self.shape))
        return totals.reshape(*counts.shape[:-1], *self.shape)

    def paths(self, entries: Column) -> tuple[Column, Flags]:
        """(entries, years): where birds that start there would be, and whether they are ringed."""
        age, first, group = (axis[:, None] for axis in np.unravel_index(entries, self.shape))
        year = np.arange(self.shape[1])
        age = np.minimum(np.maximum(age - first + year, 0), self.shape[0] - 1)
        return (age * self.shape[1] + year) * self.shape[2] + group, year >= first

    def cells(self, chosen: Flags, used: Collection[str] = (), later: int = 0) -> Cells:
        """Label these cells with the built-in variables, the groups and the covariates in use.

        The age and the year are those of so many years `later`.
        """
        at_start, year, group = np.nonzero(chosen)
        age, year = np.minimum(at_start + later, self.shape[0] - 1), year + later
        labels = {name: values[group] for name, values in self._groups.items()}
        cohort = {"cohort": labels.pop("cohort")} if "cohort" in labels else {}
        labels |= {"age": age, **cohort, "year": year + self.first_year}
        variables = {
            name: Variable(values, (name,), factor=True) for name, values in labels.items()
        }
        variables["young"] = Variable(1 * (age + later == 0), ("age",), names_rows=True)
        variables["adult"] = Variable(1 * (age == self.shape[0] - 1), ("age",), names_rows=True)
        variables[AGE_AT_START] = Variable(at_start, ("age",))
        variables["trend"] = Variable(year, ("year",))
        # Only the years of these cells need have values.
        for name in self._covariates:
            if self._table is not None and name in used and len(age):
                values = self._table.values(name, labels)
                axes = ("year", *self._table.keys)
                variables[name] = Variable(values, axes, names_rows=len(set(values)) <= 2)
        return Cells(self.shape, np.flatnonzero(chosen), variables, list(labels))

    def describe(self, position: tuple[int, ...]) -> str:
        """A cell in words."""
        age, year, group = position
        inside = [f"{name} {values[group]}" for name, values in self._groups.items()]
        if self.shape[0] > 1:
            inside.insert(0, f"age class {age}")
        return f"{self.first_year + year}" + (f" ({', '.join(inside)})" if inside else "")
