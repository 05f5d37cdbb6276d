"""The grid of (age class, year, group) on which cohorts are pooled, and its variables."""

import math
from collections.abc import Collection, Hashable
from typing import Any

import numpy as np

from jaxring.arrays import Column, Flags, Floats
from jaxring.data.calendar import Calendar
from jaxring.data.cohorts import Cohorts, distinct, totals_by
from jaxring.data.covariates import Covariates
from jaxring.data.live import HistoryData
from jaxring.data.recoveries import age_labels
from jaxring.design.cells import BEGINS, ENDS, Cells, Variable
from jaxring.errors import InputError, listed

_MOST_CELLS = 1_000_000
# A variable of the cells that no formula can name: the age class as the interval begins.
AGE_AT_START = "the age at the start"
# A group that no formula can name: the releases at marking of birds that may be transients.
NEW_ADULT = "newly_marked_adult"
# By variable, the groups that it needs.
MADE_FROM = {"Age": ("cohort", "ring_age"), "Cohort": ("cohort",), "new": ("cohort",)}


class Grid:
    """One stratum's cohorts, pooled as far as the variables in use allow.

    Cohorts share a group here unless the model tells them apart, and there are only as many age
    classes as it needs. A cohort effect makes each ringing year a group.

    Birds for which some year is not whole need a cell of their own in it. So with exposures, each
    age at release is a group, and the first axis counts the years since release. So it is for
    birds that may be transients.

    Attributes:
        shape: (age classes, years, groups).
        first_year: The year of the first ringing.
        entry: By cohort, the flat position at which its birds start.
        exit: By cell of recoveries, the flat position at which its birds died.
        ringing: Where birds were ringed.
        reached: Where birds can be.
        durations: The length of each year, which is 1 unless the years are intervals.
        calendar: When each year begins, and what it is called.
        age_classes: Those that the model tells apart.
        exposure: By cell, the share of a year that it is. None if all are whole.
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
        needed = {*used, *keys, *(name for each in used for name in MADE_FROM.get(each, ()))}
        columns = {name: labels for name, labels in columns.items() if name in needed}
        self.age_classes = classes = age_classes
        if "age" not in used and "adult" not in used:
            is_by_youth = "young" in used or "was_young" in used
            self.age_classes = classes = min(age_classes, 2 if is_by_youth else 1)

        marked = np.ones(len(ring_age), bool) if cohorts.ringed is None else cohorts.ringed > 0
        age, exposure = np.minimum(cohorts.ring_age, classes - 1), cohorts.exposure
        skipped, apart = np.zeros(len(age), dtype=np.int64), []
        wait = None
        if exposure is not None and np.any(exposure[marked] != 1):
            wait = 1 * (cohorts.exposed_later & (cohorts.ring_age == 0))
            skipped, age, apart = age, 0 * age, [age, wait, exposure != 1]
            classes = max(classes, int(wait[marked].max()) + 2)
        elif NEW_ADULT in columns:
            skipped = age * columns[NEW_ADULT]
            age, apart, classes = age - skipped, [skipped], max(classes, 2)
        group = np.zeros(len(marked), dtype=np.intp)
        alike = [labels[marked] for labels in (*columns.values(), *apart)]
        group[marked], first = distinct(alike, int(marked.sum()))
        self._groups = {name: labels[marked][first] for name, labels in columns.items()}
        # By group, the age class of the birds that stand first along the first axis.
        self._youngest = skipped[marked][first]
        self.first_year = int(cohorts.ring_year[marked].min())
        self.shape = (classes, cohorts.last_year - self.first_year + 1, len(first))
        self.durations: Floats = np.ones(self.shape[1])
        self.calendar = Calendar.yearly(self.first_year, self.shape[1])
        # When the first interval of the study begins, and when it ends.
        self._first_interval = self.calendar.times[:2]
        if math.prod(self.shape) > _MOST_CELLS:
            raise InputError(
                f"This model has {self.shape[2]:,} groups (by {listed(columns)}) over "
                f"{self.shape[1]} years and {classes} age classes; the limit is {_MOST_CELLS:,} "
                "of the three multiplied. Fit the groups apart with fit_many (--by)."
            )

        year = np.maximum(cohorts.ring_year - self.first_year, 0)
        self.entry = np.ravel_multi_index((age, year, group), self.shape)
        cohort, later = cohorts.cohort, cohorts.recovery_year - cohorts.ring_year[cohorts.cohort]
        at_death = np.minimum(age[cohort] + later, classes - 1), year[cohort] + later, group[cohort]
        self.exit = np.ravel_multi_index(at_death, self.shape)
        self.exposure = None if wait is None else self._mean_exposures(cohorts, wait)

        self.ringing: Flags = self.total(self.entry, marked.astype(float)) > 0
        self.reached = self.ringing.copy()
        for older in range(1, classes):
            self.reached[older, 1:] |= self.reached[older - 1, :-1]
        self.reached[-1] = np.logical_or.accumulate(self.reached[-1])

    def _mean_exposures(self, cohorts: Cohorts, wait: Column) -> Floats:
        """By cell, that of the cohorts which reach it so many years after their release."""
        assert cohorts.exposure is not None
        _, year, group = np.unravel_index(self.entry, self.shape)
        inside = year + wait < self.shape[1]
        cell = np.ravel_multi_index((wait, year + wait, group), self.shape, mode="clip")
        birds = inside * (cohorts.recovered if cohorts.ringed is None else cohorts.ringed)
        totals, weights = self.total(cell, birds * cohorts.exposure), self.total(cell, birds)
        return np.divide(totals, weights, out=np.ones(self.shape), where=weights > 0).round(9)

    @property
    def layout(self) -> Hashable:
        """Equal for strata that can share one design."""
        groups = map(tuple, (self._youngest, *self._groups.values()))
        exposure = None if self.exposure is None else self.exposure.tobytes()
        return self.first_year, self.shape, self.reached.tobytes(), exposure, *groups

    def follow(self, data: HistoryData, intervals: int) -> None:
        """Take the calendar of histories that have so many intervals, and may begin earlier."""
        whole = data.calendar_of(intervals)
        self.calendar = whole.part(self.first_year - data.first_year, self.shape[1])
        self._first_interval = whole.times[:2]

    def name_of(self, year: Any) -> Any:
        """What the results call some years, which here go up by 1 from `first_year`."""
        return self.calendar.names[year - self.first_year]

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
        place, interval, group = np.nonzero(chosen)
        oldest, times, year = self.age_classes - 1, self.calendar.times, interval + later
        at_start = np.minimum(self._youngest[group] + place, oldest)
        age = np.minimum(at_start + later, oldest)
        labels = {name: values[group] for name, values in self._groups.items()}
        marked = labels.pop("cohort") - self.first_year if "cohort" in labels else None
        cohort = {} if marked is None else {"cohort": self.calendar.names[marked]}
        labels |= {"age": age, **cohort, "year": self.calendar.names[year]}
        variables = {
            name: Variable(values, (name,), factor=True) for name, values in labels.items()
        }
        variables["young"] = Variable(1 * (age + later == 0), ("age",), names_rows=True)
        variables["adult"] = Variable(1 * (age == oldest), ("age",), names_rows=True)
        variables[AGE_AT_START] = Variable(at_start, ("age",))
        variables["trend"] = Variable(self.calendar.elapsed(times[0])[year], ("year",))
        variables["Time"] = Variable(
            self.calendar.elapsed(self._first_interval[later])[year], ("year",)
        )
        begins = times[year] + self.calendar.leeway * later
        variables[BEGINS] = Variable(begins, ("year",))
        variables[ENDS] = Variable(begins if later else times[year + 1], ("year",))
        axes = list(labels)
        if marked is not None:
            since_first = self.calendar.elapsed(self._first_interval[0])
            variables["Cohort"] = Variable(since_first[marked], ("cohort",))
        if marked is not None and "Age" in used:
            since_ringing = np.round(since_first[year] - since_first[marked], 6)
            variables["Age"] = Variable(_in_years(labels["ring_age"]) + since_ringing, ("Age",))
            axes.append("Age")
        if marked is not None:
            variables["new"] = Variable(1 * (interval == marked), ("new",))
            axes.append("new")
        cells = Cells(
            self.shape, np.flatnonzero(chosen), variables, axes, self.exposure, has_groups=True
        )
        # Only the years of these cells need have values.
        for name in self._covariates:
            if self._table is not None and name in used and len(age):
                values = self._table.values(name, cells.spans, labels)
                by = ("year", *self._table.keys)
                variables[name] = Variable(values, by, names_rows=len(set(values)) <= 2)
        return cells

    def describe(self, position: tuple[int, ...]) -> str:
        """A cell in words."""
        place, year, group = position
        inside = [f"{name} {values[group]}" for name, values in self._groups.items()]
        if self.age_classes > 1:
            age = min(self._youngest[group] + place, self.age_classes - 1)
            inside.insert(0, f"age class {age}")
        return f"{self.calendar.names[year]}" + (f" ({', '.join(inside)})" if inside else "")


def _in_years(ring_age: Column) -> Column:
    """From the labels of ages at ringing."""
    if np.any(ring_age == "adult"):
        raise InputError(
            "Age is a bird's age in years, and that of the birds which were ringed as adults is "
            "not known. Leave those out, or write an age in years for their ring_age, or use the "
            "classes of age."
        )
    return np.where(ring_age == "young", "0", ring_age).astype(np.int64)
