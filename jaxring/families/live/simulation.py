"""Whole histories from a model: each bird is followed from one release to the next."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from jaxring.arrays import Column, Floats, Indices
from jaxring.data.captures import Captures
from jaxring.data.live import MISSED, NO_SEARCH, SEEN, Birds, HistoryData
from jaxring.data.observed import whole_birds
from jaxring.data.recoveries import CohortData


class Marked(NamedTuple):
    """The birds to follow.

    Attributes:
        records: Those of the data whose birds are released.
        skipped: The occasions before the first release of all.
        chances: For some of the records, released in a year that counts from that first release:
            (records, years, kinds), the chance of each next encounter.
    """

    data: HistoryData
    captures: Captures
    records: Indices
    skipped: int
    chances: Callable[[Indices, int], Floats]

    @property
    def step(self) -> int:
        """The characters that an occasion has in the data."""
        return self.data.birds.codes.shape[1] // self.captures.caught.shape[1]

    def unseen(self) -> Column:
        """The records' histories with their dots, and with no encounter."""
        codes = self.data.birds.codes[self.records]
        return np.where(codes == NO_SEARCH, NO_SEARCH, MISSED).astype(np.uint8)

    def as_data(self, owner: Indices, codes: Column, count: Floats) -> HistoryData:
        """Histories of birds like those of some of the records."""
        birds = self.data.birds.select(self.records[owner])
        birds = replace(birds, codes=codes, visits=None, count=count, lost=owner < 0)
        fields: dict[str, Any] = vars(self.data) | {"birds": birds}
        return HistoryData(**fields)


@dataclass(frozen=True, repr=False, eq=False)
class PlannedStudy(HistoryData):
    """Birds that are to be marked, and so have not been met again yet."""

    @property
    def found(self) -> float:
        return float(self.birds.count.sum())


def planned_study(data: CohortData, has_deaths: bool) -> PlannedStudy:
    """The birds of these cohorts, with an occasion in every year."""
    cohorts, step = data.cohorts, 2 if has_deaths else 1
    assert cohorts.ringed is not None
    first_year, rows = int(cohorts.ring_year.min()), np.arange(len(cohorts.ring_year))
    occasions = cohorts.last_year - first_year + 1
    codes = np.full((len(rows), step * occasions), MISSED, dtype=np.uint8)
    codes[rows, step * (cohorts.ring_year - first_year)] = SEEN
    birds = Birds(codes, cohorts.ringed, rows < 0, cohorts.ring_age, rows + 1, cohorts.groups, {})
    return PlannedStudy(
        source=data.source,
        unusable=data.unusable,
        birds=birds.merged(),
        unit="cohort",
        first_year=first_year,
        durations=np.ones(occasions - 1 + has_deaths),
        has_deaths=has_deaths,
        covariates=data.covariates,
        gives_ages=data.gives_ages,
    )


def simulated(marked: Marked, rng: np.random.Generator) -> HistoryData:
    """The marked birds with new fates. None is lost on capture."""
    owner, step = np.arange(len(marked.records)), marked.step
    codes, next_release = marked.unseen(), marked.captures.first[marked.records]
    codes[owner, step * next_release] = SEEN
    count = whole_birds(marked.data.birds.count[marked.records], rng, 1)[0]
    for occasion in range(marked.skipped, marked.captures.intervals):
        now = next_release == occasion
        if not now.any():
            continue
        chances = marked.chances(owner[now], occasion - marked.skipped)
        by_slot = np.pad(chances.reshape(now.sum(), -1), [(0, 0), (0, 1)])
        drawn = rng.multinomial(count[now], by_slot / np.maximum(by_slot.sum(1, keepdims=True), 1))
        parent, slot = np.nonzero(drawn)
        year, kind = np.divmod(slot, chances.shape[2])
        found, interval = year < chances.shape[1], year + marked.skipped
        new = codes[now][parent]
        new[found, (step * interval + np.where(kind == 0, step, 1))[found]] = SEEN
        again = np.where(found & (kind == 0), interval + 1, -1)
        owner = np.concatenate([owner[~now], owner[now][parent]])
        count = np.concatenate([count[~now], drawn[parent, slot]])
        codes, next_release = np.vstack([codes[~now], new]), np.r_[next_release[~now], again]
    data = marked.as_data(owner, codes, count.astype(float))
    return replace(data, birds=data.birds.merged())


def expected(marked: Marked) -> HistoryData:
    """Data whose m-array is the expected one. Each record is one piece of a history."""
    first, step, unseen = marked.captures.first[marked.records], marked.step, marked.unseen()
    released = np.zeros((len(first), marked.captures.intervals + 1))
    released[np.arange(len(first)), first] = marked.data.birds.count[marked.records]
    parts = []
    for occasion in range(marked.skipped, marked.captures.intervals):
        owners = np.flatnonzero(released[:, occasion])
        chances = marked.chances(owners, occasion - marked.skipped)
        found = released[owners, occasion, None, None] * chances
        released[owners, marked.skipped + 1 :] += found[..., 0]
        starts = unseen[owners]
        starts[:, step * occasion] = SEEN
        never = np.maximum(released[owners, occasion] - found.sum(axis=(1, 2)), 0)
        parts.append((owners, starts, never, np.zeros(len(owners), dtype=bool)))
        parent, year, kind = np.nonzero(found)
        codes, places = (
            starts[parent],
            step * (year + marked.skipped) + np.where(kind == 0, step, 1),
        )
        codes[np.arange(len(parent)), places] = SEEN
        parts.append((owners[parent], codes, found[parent, year, kind], kind == 0))
    owner, codes, count, lost = map(np.concatenate, zip(*parts, strict=True))
    data = marked.as_data(owner, codes, count)
    return replace(data, birds=replace(data.birds, lost=lost, marked=first[owner]).merged())
