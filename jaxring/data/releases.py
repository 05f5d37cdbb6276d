"""Cuts histories into pieces, each from a release to the next encounter, and counts those.

A capture shows that a bird is alive and present, so its pieces are independent. Birds that are
released together are then a cohort like any other: a row of the m-array.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxring.arrays import Column, Flags, Floats
from jaxring.data.captures import Captures
from jaxring.data.cohorts import Cohorts, distinct
from jaxring.data.live import HistoryData

RECAPTURED, DEAD = "recaptured", "dead"
# These encounters have the year of their interval, and any other that of the occasion after it.
BETWEEN_OCCASIONS = (DEAD, "resighted")


class Pieces(NamedTuple):
    """Every array has a row per piece.

    Attributes:
        start: The occasion of the release.
        end: The interval at whose end the bird was next caught, or in which it died; or -1.
        kind: Which of the `kinds` of encounter that was.
        is_first: Whether the piece starts with the bird's marking.
    """

    record: Column
    start: Column
    end: Column
    kind: Column
    is_first: Flags


class Trails(NamedTuple):
    """What came before each piece, where an encounter may leave the bird's state in doubt.

    Attributes:
        origin: The bird's latest piece, up to this one, that begins with a release.
        release: The symbol of the release with which this piece begins, or 0.
        trail: A number that pieces share if all is the same since their origins.
    """

    origin: Column
    release: Column
    trail: Column


class Released(NamedTuple):
    """How cohorts were made from histories.

    Attributes:
        cohort: By piece.
        example: By cohort, one of its pieces.
    """

    data: HistoryData
    pieces: Pieces
    cohort: Column
    example: Column

    @property
    def birds(self) -> Floats:
        """By piece."""
        return self.data.birds.count[self.pieces.record]

    @property
    def record(self) -> Column:
        """By cohort, a record that it has birds of."""
        return self.pieces.record[self.example]


def between_captures(data: HistoryData, captures: Captures) -> Pieces:
    """A piece for each release. A recapture is of the kind 0, and a death of the kind 1."""
    record, start = np.nonzero(captures.caught)
    is_last = np.diff(record, append=-1) != 0
    end = np.where(is_last, captures.death[record], np.roll(start, -1) - 1)
    marked = captures.first if data.birds.marked is None else data.birds.marked
    pieces = Pieces(record, start, end, 1 * is_last, start == marked[record])
    released = (start < captures.intervals) & ~(is_last & data.birds.lost[record])
    return Pieces._make(column[released] for column in pieces)


def from_ringing(data: HistoryData, captures: Captures) -> Pieces:
    """A piece for each bird that was released at all, from its ringing to any death."""
    record = np.flatnonzero(~data.birds.lost | (captures.caught.sum(axis=1) > 1))
    start, end = captures.first[record], captures.death[record]
    return Pieces(record, start, end, 0 * record, np.ones(len(record), dtype=bool))


def as_cohorts(
    data: HistoryData,
    pieces: Pieces,
    ages: Column,
    groups: Mapping[str, Column],
    individual: Mapping[str, Floats],
    kinds: tuple[Any, ...],
    intervals: int,
    trails: Trails | None = None,
    of_pieces: Mapping[str, Column] | None = None,
) -> tuple[Cohorts, Released]:
    """Count the pieces, which have these `ages` and any further labels `of_pieces`.

    The `groups` and covariates are by record.
    """
    record, of_pieces = pieces.record, of_pieces or {}
    group = distinct(list(groups.values()), len(data.birds.count))[0]
    pattern = distinct(list(individual.values()), len(group))[0]
    alike = [group[record], ages, pieces.start, pattern[record], *of_pieces.values()]
    exposure = np.ones(len(record))
    if data.birds.exposure is not None:
        exposure = np.where(pieces.is_first, data.birds.exposure[record], 1.0)
        alike += [exposure] if trails is None else [exposure, exposure[trails.origin]]
    if trails is not None:
        alike += [trails.trail, ages[trails.origin]]
    cohort, example = distinct(alike, len(record))
    released = Released(data, pieces, cohort, example)
    labels = {name: column[released.record] for name, column in groups.items()}
    none = np.zeros(0, dtype=np.intp)
    cohorts = Cohorts(
        groups=labels | {name: column[example] for name, column in of_pieces.items()},
        ring_age=ages[example],
        ring_year=data.first_year + pieces.start[example],
        ringed=np.bincount(cohort, released.birds),
        cohort=none,
        recovery_year=none,
        kind=none,
        count=none,
        kinds=kinds,
        last_year=data.first_year + intervals - 1,
        individual={name: values[released.record] for name, values in individual.items()},
        exposure=exposure[example],
    )
    found = released.birds * (pieces.end >= 0)
    return cohorts.with_cells(cohort, data.first_year + pieces.end, pieces.kind, found), released
