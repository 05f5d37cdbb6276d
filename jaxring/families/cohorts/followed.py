"""The birds of a fit, divided as finely as any term that its model lacks would divide them.

A model pools the birds that it cannot tell apart. The checks need their ages, and whether they
have just been marked, so each cohort is cut into *releases* of birds that are alike in those too.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxring.arrays import Column, Flags, Floats, Indices
from jaxring.data.cohorts import distinct, members_of, totals_by
from jaxring.data.recoveries import age_labels
from jaxring.data.table import ADULT

if TYPE_CHECKING:
    from jaxring.families.cohorts.bound import BoundCohorts

# Birds of known age are told apart up to so many years past the model's age classes.
FURTHER_AGES = 8
# So many releases of each kind of bird show what a study can separate as well as all of them.
_FEW_OF_A_KIND = 6


class Followed(NamedTuple):
    """Every array has a row for each release. Years count from the first of the grid.

    Attributes:
        cohort: The model's cohort that holds the birds.
        origin: That of their last release, which is an earlier one if their state is in doubt.
        caught: The year of their last capture.
        is_new: Whether they were marked at it.
        born: When they were born; minus infinity if they were marked as adults.
        labels: By grouping column, with ring_age among them.
        time: When each year begins, and when the last ends. It is the same for all releases.
    """

    cohort: Indices
    origin: Indices
    size: Floats
    caught: Column
    is_new: Flags
    born: Floats
    labels: Mapping[str, Column]
    time: Floats

    def age(self, later: int = 0) -> Floats:
        """(releases, years): in whole years, as each year begins or, if `later`, as it ends."""
        when = self.time[1:] if later else self.time[:-1]
        return np.maximum(np.floor(when - self.born[:, None]), 0)

    def examples(self, age_classes: int) -> "Followed":
        """Of each kind of bird, a few releases at even steps through the study."""
        age = np.minimum(self.age()[np.arange(len(self.size)), self.caught], age_classes)
        alike = [age, self.is_new, self.cohort == self.origin, *self.labels.values()]
        kind, firsts = distinct(alike, len(age))
        chosen = []
        for members in members_of(kind, len(firsts)):
            in_order = members[np.argsort(self.caught[members], kind="stable")]
            chosen.append(in_order[np.linspace(0, len(members) - 1, _FEW_OF_A_KIND).astype(int)])
        return self.select(np.unique(np.concatenate(chosen)))

    def select(self, rows: Indices) -> "Followed":
        """Only these releases."""
        labels = {name: column[rows] for name, column in self.labels.items()}
        columns: list[Any] = [column[rows] for column in self[:-2]]
        return Followed._make([*columns, labels, self.time])


def followed_in(bound: "BoundCohorts", age_classes: int) -> tuple[Followed, Column]:
    """The releases and, if the data are histories, the release of each of their pieces."""
    cohorts, grid, released = bound.cohorts, bound.grid, bound.released
    time, year = grid.calendar.times - grid.calendar.times[0], cohorts.ring_year - grid.first_year
    if released is None:
        rows = np.flatnonzero(bound.sizes > 0)
        ring_age = cohorts.ring_age[rows]
        labels = {name: column[rows] for name, column in cohorts.groups.items()}
        labels["ring_age"] = age_labels(ring_age)
        born = _birth(
            time[year[rows]] - grid.calendar.leeway, ring_age * (not bound.ages_are_of_marks)
        )
        return Followed(
            rows, rows, bound.sizes[rows], year[rows], rows >= 0, born, labels, time
        ), rows

    pieces, birds, origin = released.pieces, released.data.birds, bound.origin_of_pieces
    capture = bound.capture_of_pieces
    caught, is_new = year[released.cohort[capture]], pieces.is_first[capture]
    marked = np.zeros(len(birds.count), dtype=np.intp)
    marked[pieces.record[pieces.is_first]] = caught[pieces.is_first]
    if birds.marked is not None:
        marked = birds.marked + released.data.first_year - grid.first_year
    ring_age = birds.ring_age[pieces.record]
    born = _birth(time[marked[pieces.record]] - grid.calendar.leeway, ring_age)
    earliest = time[caught] - grid.calendar.leeway - age_classes - FURTHER_AGES
    born = np.where(np.isinf(born), born, np.maximum(born, earliest))

    release, one = distinct([released.cohort, is_new, born], len(born))
    cohort, size = released.cohort[one], totals_by(release, released.birds, len(one))
    groups = [name for name in birds.groups if name in cohorts.groups]
    labels = {name: cohorts.groups[name][cohort] for name in groups}
    labels["ring_age"] = age_labels(ring_age[one])
    origins = released.cohort[origin[one]]
    followed = Followed(cohort, origins, size, caught[one], is_new[one], born[one], labels, time)
    return followed, release


def counts_of(bound: "BoundCohorts", followed: Followed, release: Column) -> Floats:
    """(releases, slots): the observed cells, given what `followed_in` gave."""
    if bound.released is None:
        return bound.observed.counts[followed.cohort]
    pieces, data, grid = bound.released.pieces, bound.released.data, bound.grid
    counts = np.zeros((len(followed.size), bound.observed.counts.shape[1]))
    slot = pieces.kind * grid.shape[1] + pieces.end + data.first_year - grid.first_year
    np.add.at(counts, (release, np.where(pieces.end < 0, -1, slot)), bound.released.birds)
    return counts


def _birth(marked: Floats, ring_age: Column) -> Floats:
    return np.where(ring_age < ADULT, marked - ring_age, -np.inf)
