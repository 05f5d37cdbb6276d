"""The releases of live birds as cohorts, and the grid of occasions on which they stand."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from jaxring.arrays import Column, Flags, Floats
from jaxring.data.captures import Captures
from jaxring.data.cohorts import Cohorts, distinct
from jaxring.data.live import HistoryData
from jaxring.data.recoveries import CohortData, age_labels
from jaxring.data.releases import Pieces, Released, Trails, as_cohorts, between_captures
from jaxring.data.table import ADULT
from jaxring.design.cells import Cells, Variable
from jaxring.design.individual import References
from jaxring.design.layout import Design
from jaxring.design.terms import Terms, variables_of
from jaxring.engine.space import Link
from jaxring.errors import InputError
from jaxring.families.cohorts import BY_AGE
from jaxring.families.cohorts.bound import LaidOut
from jaxring.families.cohorts.grid import AGE_AT_START, MADE_FROM, NEW_ADULT, Grid


def variables_in_use(terms: Mapping[str, Terms]) -> set[str]:
    """Those of the formulas, and that which says which birds may be transients."""
    return variables_of(terms) | ({NEW_ADULT} if "transients" in terms else set())


def releases_of(
    data: HistoryData,
    captures: Captures,
    kinds: tuple[str, ...],
    used: Collection[str],
    age_classes: int,
    groups: Mapping[str, Column],
    individual: Mapping[str, Floats],
    cut: tuple[Pieces, Trails | None] | None = None,
) -> tuple[Cohorts, Released]:
    """The m-array. Its rows keep apart whatever decides the birds' later rates.

    That may be their year and age of ringing, and the occasions on which they are not sought.
    Histories are cut at their captures, unless they are `cut` already.
    """
    pieces, trails = cut or (between_captures(data, captures), None)
    birds, groups = data.birds, dict(groups)
    if not len(pieces.record):
        raise InputError(f"No bird of {data.source} was released before its last occasion.")
    marked = captures.first if birds.marked is None else birds.marked
    needed = {*used, *(name for each in used for name in MADE_FROM.get(each, ()))}
    by_time = _ages_by_time(data, captures, used)
    if "ring_age" in needed or by_time:
        groups["ring_age"] = age_labels(birds.ring_age)
    if "cohort" in needed or by_time:
        groups["cohort"] = data.first_year + marked
    dots = _patterns_of_dots(captures)
    if dots.any():
        groups["dots"] = dots
    # The young are kept apart even from a model that pools them, so that its residuals show them.
    last = max(age_classes - 1, 1) if {"age", "adult"} & set(used) else 1
    ages = birds.ring_age[pieces.record] + pieces.start - marked[pieces.record]
    ages = np.where(ages < last, ages, ADULT)
    of_pieces = {}
    if NEW_ADULT in used:
        is_young = (birds.ring_age[pieces.record] == 0) & data.has_young
        of_pieces[NEW_ADULT] = 1 * (pieces.is_first & ~is_young)
    intervals = captures.intervals
    return as_cohorts(data, pieces, ages, groups, individual, kinds, intervals, trails, of_pieces)


class Occasions(Grid):
    """A grid whose years are the intervals between occasions.

    Attributes:
        searched: (intervals, groups); whether birds could be caught at the end of each.
        reportable: The same for a death within it.
        names_of_occasions: Those of the histories, which may begin before the grid does.
    """

    def __init__(
        self,
        cohorts: Cohorts,
        released: Released,
        captures: Captures,
        used: Collection[str],
        age_classes: int,
    ) -> None:
        hidden = {"cohort", "ring_age", "dots"} & set(cohorts.groups)
        super().__init__(cohorts, {*used, *hidden}, age_classes, released.data.covariates)
        first = self.first_year - released.data.first_year
        self.follow(released.data, captures.intervals)
        self.durations = captures.durations[first:]
        self.names_of_occasions = released.data.calendar_of(captures.intervals).names
        # A group's earliest bird shows all its occasions.
        _, year, group = np.unravel_index(self.entry, self.shape)
        order = np.lexsort([year, group])
        example = released.record[order[np.unique(group[order], return_index=True)[1]]]
        self.searched: Flags = captures.searched[example, first:].T
        self.reportable: Flags = captures.reportable[example, first:].T
        self._ring_age = released.data.birds.ring_age[example]
        self._by_time = _ages_by_time(released.data, captures, used)

    @property
    def arrived(self) -> Flags:
        """Where birds can be that were released in an earlier year."""
        arrived = np.zeros(self.shape, dtype=bool)
        arrived[1:, 1:] = self.reached[:-1, :-1]
        arrived[-1, 1:] |= self.reached[-1, :-1]
        return arrived

    def entering(self, parameter: str) -> Flags:
        """The cells in which a parameter matters.

        Where nobody searched, p or r is 0. Fidelity matters only if a search follows.
        """
        search_follows = np.logical_or.accumulate(self.searched[::-1])[::-1]
        where = {"p": self.searched, "F": search_follows, "F_prime": search_follows & self.arrived}
        where |= dict.fromkeys(["r", "R", "R_prime"], self.reportable)
        if parameter in where:
            return self.reached & where[parameter]
        encounter_follows = np.logical_or.accumulate((self.searched | self.reportable)[::-1])[::-1]
        if parameter == "psi":
            return self.reached & (self.searched | np.pad(encounter_follows[1:], [(0, 1), (0, 0)]))
        return self.reached & encounter_follows

    def cells_of(self, parameter: str, used: Collection[str]) -> Cells:
        """Those cells, labelled. p has the age and the year of its own occasion."""
        chosen = self.entering(parameter)
        if parameter == "transients":
            chosen = chosen & self.ringing & (self._groups[NEW_ADULT] == 1)
            if not chosen.any():
                raise InputError(
                    "All these birds were marked young, so those that pass through cannot be told "
                    "from those that die. Leave out transients, and give phi the term age."
                )
        return self.cells(chosen, used, later=int(parameter == "p"))

    def cells(self, chosen: Flags, used: Collection[str] = (), later: int = 0) -> Cells:
        cells = super().cells(chosen, used, later)
        variables, axes = dict(cells.variables), list(cells.axes)
        _, interval, group = np.nonzero(chosen)
        if self._by_time:
            marked = self._groups["cohort"][group] - self.first_year
            time, oldest = self.calendar.times, self.age_classes - 1
            born = time[marked] - self._ring_age[group] - self.calendar.leeway
            age = time[interval + later] - born
            classes = np.minimum(age.astype(int), oldest)
            by_age = {"age": classes, "young": age < 1, "adult": classes == oldest}
            by_age[AGE_AT_START] = np.minimum(time[interval] - born, oldest)
            for name, values in by_age.items():
                variables[name] = variables[name]._replace(values=values.astype(int))
        if "was_young" in used:
            variables["was_young"] = Variable(
                1 * (variables[AGE_AT_START].values == 0), ("was_young",)
            )
            axes.append("was_young")
        return replace(cells, variables=variables, axes=axes)


def laid_out_releases(
    cohorts: Cohorts,
    released: Released,
    grid: Occasions,
    design: Design,
    link: Link,
    references: Mapping[str, References],
) -> LaidOut:
    """An m-array on its grid. No bird is met in a cell that the design lacks."""
    data, design = released.data, design.with_nothing_out_of_reach()
    releases = CohortData(data.source, data.unusable, cohorts, data.covariates)
    return LaidOut(releases, cohorts, grid, design, link, released, references)


def _ages_by_time(data: HistoryData, captures: Captures, used: Collection[str]) -> bool:
    """Whether a bird's age is needed, and does not go up by one at each occasion."""
    return bool(BY_AGE & set(used)) and not data.calendar_of(captures.intervals).is_yearly


def _patterns_of_dots(captures: Captures) -> Column:
    """By record, a number that is shared by birds with the same dots from their release on."""
    unsought = np.hstack([~captures.searched, ~captures.reportable])
    released = np.tile(np.arange(captures.intervals) >= captures.first[:, None], 2)
    # An occasion on which no bird is sought divides none.
    unsought &= released & np.any(released & ~unsought, axis=0)
    return distinct(list(np.packbits(unsought, axis=1).T.astype(int)), len(unsought))[0]
