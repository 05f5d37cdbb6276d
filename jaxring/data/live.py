"""Encounter histories, as they were read. A family says what their characters mean."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from jaxring.arrays import Column, Flags, Floats
from jaxring.data.calendar import Calendar
from jaxring.data.changing import series_among
from jaxring.data.cohorts import distinct, members_of
from jaxring.data.covariates import Covariates
from jaxring.data.dataset import Dataset
from jaxring.data.recoveries import age_labels, whole
from jaxring.data.table import EXPOSURE, canonical
from jaxring.errors import listed
from jaxring.facade import Facade

MISSED, SEEN, NO_SEARCH = b"01."
# The columns in which `tabulate` marks birds that were soon caught again, and keeps their visits.
RESIDENT, VISITS = "resident", "visits"
END_OF_SESSION = "|"
_IDENTITY = re.compile(r"(.*_)?(bird|individual|ind|animal|id|ring|band|tag)(_.*)?")


def as_texts(codes: Column) -> Column:
    """Each row of characters as bytes."""
    return np.ascontiguousarray(codes).view(f"S{codes.shape[1]}")[:, 0]


@dataclass(frozen=True)
class Birds:
    """A record stands for birds that are alike in everything. Each array has a row per record.

    Attributes:
        codes: (records, characters); the histories, in ASCII.
        lost: Whether its birds were not released at their last capture.
        ring_age: At first release, in years; `ADULT` for adults.
        line: Where it first stands in its source.
        individual: Each individual covariate; NaN where it is missing.
        marked: The occasion of first release, if a record may hold only a later part of a history.
        exposure: The length of the interval after marking, as a share of the usual one. None if 1.
        visits: (records, visits); the characters of each, if an occasion is a session of several.
    """

    codes: Column
    count: Floats
    lost: Flags
    ring_age: Column
    line: Column
    groups: Mapping[str, Column]
    individual: Mapping[str, Floats]
    marked: Column | None = None
    exposure: Floats | None = None
    visits: Column | None = None

    @property
    def texts(self) -> Column:
        """The histories as bytes."""
        return as_texts(self.codes)

    def in_sessions(self, sessions: Column) -> "Birds":
        """The same birds, if each character is a visit in one of these sessions.

        A session has the highest character of its visits: an encounter, or else a 0, or else a dot.
        """
        pooled = np.maximum.reduceat(
            self.codes, np.flatnonzero(np.diff(sessions, prepend=-1)), axis=1
        )
        return replace(self, codes=pooled, visits=self.codes)

    def select(self, rows: Column) -> "Birds":
        """Some of the records."""
        return Birds(
            codes=self.codes[rows],
            count=self.count[rows],
            lost=self.lost[rows],
            ring_age=self.ring_age[rows],
            line=self.line[rows],
            groups={name: labels[rows] for name, labels in self.groups.items()},
            individual={name: values[rows] for name, values in self.individual.items()},
            marked=None if self.marked is None else self.marked[rows],
            exposure=None if self.exposure is None else self.exposure[rows],
            visits=None if self.visits is None else self.visits[rows],
        )

    def merged(self) -> "Birds":
        """The same birds in as few records as can hold them, in the order of their lines."""
        some = self.select(np.flatnonzero(self.count > 0))
        history = np.unique(some.texts, return_inverse=True)[1]
        alike = [history, some.lost, some.ring_age, *some.groups.values()]
        alike += some.individual.values()
        if some.visits is not None:
            alike.append(np.unique(as_texts(some.visits), return_inverse=True)[1])
        alike += [column for column in (some.marked, some.exposure) if column is not None]
        record, first = distinct(alike, len(history))
        order = np.argsort(first)
        return replace(
            some.select(first[order]), count=np.bincount(record, some.count).astype(float)[order]
        )


@dataclass(frozen=True, repr=False, eq=False)
class HistoryData(Dataset):
    """Marked birds, and when each was met again.

    Attributes:
        unit: What the records' lines count.
        durations: The length of each interval, if they were given.
        has_deaths: Whether the histories are known to be pairs for alive and dead (LDLD).
        state_names: What each character stands for, if `tabulate` chose them.
        calendar: When the occasions fell, if the durations do not say that.
        idle: By the character of a state, the occasions at which nobody searched there, if known.
        may_be_codes: The individual covariates whose numbers may only stand for groups.
        fills_gaps: Whether a bird without a covariate is given the mean of the birds like it.
        sessions: If the birds have `visits`, the occasion that each of those belongs to.
        lacks_birds: Why birds that were caught are missing for their time of marking, if any are.
        lacks_unmeasured: Whether birds were dropped for want of a covariate.
    """

    birds: Birds
    unit: str
    first_year: int
    durations: Floats | None
    has_deaths: bool
    covariates: Covariates | None
    state_names: Mapping[str, str] = field(default_factory=dict, kw_only=True)
    calendar: Calendar | None = field(default=None, kw_only=True)
    idle: Mapping[str, Sequence[int]] | None = field(default=None, kw_only=True)
    may_be_codes: Sequence[str] = field(default=(), kw_only=True)
    fills_gaps: bool = field(default=False, kw_only=True)
    sessions: Column | None = field(default=None, kw_only=True)
    lacks_birds: str = field(default="", kw_only=True)
    lacks_unmeasured: bool = field(default=False, kw_only=True)

    def __repr__(self) -> str:
        birds = self.birds
        characters = birds.codes.shape[1]
        length = f"{characters} characters"
        if self.has_deaths:
            names = self.calendar_of(characters // 2).names
            length = f"{names[0]}-{names[-2]}"
        if birds.visits is not None:
            sessions = length if self.has_deaths else f"{characters} sessions"
            length = f"{birds.visits.shape[1]} visits in {sessions}"
        groups = f", by {listed(birds.groups)}" if birds.groups else ""
        individual = f", with {listed(birds.individual)}" if birds.individual else ""
        return (
            f"{birds.count.sum():,.10g} birds in histories of {length}, {self.found:,.10g} of "
            f"them met again{groups}{individual}"
        )

    @property
    def holds(self) -> str:
        return "encounter histories"

    @property
    def groups(self) -> list[str]:
        return list(self.birds.groups)

    @property
    def individual(self) -> list[str]:
        return [*self.birds.individual, *self.changing]

    @property
    def changing(self) -> dict[str, dict[int, str]]:
        """By each individual covariate that changes with time, its numbered columns."""
        yearly = [] if self.covariates is None else self.covariates.names
        others = [*self.birds.groups, *self.birds.individual, *self.unusable, *yearly]
        return series_among(self.birds.individual, others)

    def names_birds(self, name: str) -> bool:
        columns = {**self.birds.groups, **self.birds.individual}
        own = [values for column, values in columns.items() if canonical(column) == canonical(name)]
        if not own:
            return name in ("bird", "individual")
        label = distinct(own[:1], len(own[0]))[0]
        is_one_each = np.bincount(label, self.birds.count).max() <= 1
        return bool(is_one_each and _IDENTITY.fullmatch(canonical(name)))

    @property
    def has_young(self) -> bool:
        return self.gives_ages and bool(np.any(self.birds.ring_age == 0))

    @property
    def found(self) -> float:
        codes = self.birds.codes if self.birds.visits is None else self.birds.visits
        met = (codes != MISSED) & (codes != NO_SEARCH)
        return float(self.birds.count[np.count_nonzero(met, axis=1) > 1].sum())

    @property
    def table(self) -> pd.DataFrame:
        birds = self.birds
        columns = {**birds.groups, "ring_age": age_labels(birds.ring_age), **birds.individual}
        if birds.exposure is not None:
            columns[EXPOSURE] = birds.exposure
        freq = whole(np.where(birds.lost, -birds.count, birds.count))
        if birds.visits is not None and self.has_deaths:
            assert self.sessions is not None
            ends = np.flatnonzero(np.diff(self.sessions, append=-1)) + 1
            columns[VISITS] = as_texts(
                np.insert(birds.visits, ends, ord(END_OF_SESSION), axis=1)
            ).astype(str)
        return pd.DataFrame(columns | {"ch": self.as_written[0].astype(str), "freq": freq})

    @property
    def as_written(self) -> tuple[Column, Floats | None]:
        """The histories as bytes and their durations, with 0 between the visits of a session."""
        if self.birds.visits is None or self.has_deaths:
            return self.birds.texts, self.durations
        assert self.sessions is not None
        durations = 1.0 * np.diff(self.sessions)
        if self.durations is not None:
            durations[durations > 0] = self.durations
        return as_texts(self.birds.visits), durations

    def calendar_of(self, intervals: int) -> Calendar:
        """That of so many intervals from the first occasion."""
        if self.calendar is not None:
            return self.calendar.part(0, intervals)
        if self.durations is None:
            return Calendar.yearly(self.first_year, intervals)
        return Calendar.at(self.first_year + np.r_[0.0, np.cumsum(self.durations[:intervals])])

    def place(self, record: int | np.integer) -> str:
        """Where a record stands, and its history, to begin an error."""
        history = self.as_written[0][record].decode()[:80]
        return f"{self.source}, {self.unit} {self.birds.line[record]}: the history {history!r}"

    def covariate(self, name: str, groups: Collection[str]) -> Floats:
        """An individual covariate by record, with its gaps filled if the user asked for that.

        A gap gets the mean of the birds with the same labels in `groups` and the same age at
        marking. Where none of those was measured, the labels and then the age are given up.
        """
        birds, values = self.birds, self.birds.individual[name]
        if not self.fills_gaps:
            return values
        measured = birds.count * ~np.isnan(values)
        totals = measured * np.nan_to_num(values)
        labels = [column for group, column in birds.groups.items() if group in groups]
        is_young = birds.ring_age == 0
        for alike in ([*labels, birds.ring_age], [*labels, is_young], labels, [is_young], []):
            kind = distinct(alike, len(values))[0]
            with np.errstate(invalid="ignore"):
                means = np.bincount(kind, totals) / np.bincount(kind, measured)
            values = np.where(np.isnan(values), means[kind], values)
        return values

    def split(self, by: Sequence[str]) -> dict[tuple[Any, ...], Self]:
        columns = [self.birds.groups[name] for name in by]
        stratum, first = distinct(columns, len(self.birds.count))
        strata = {}
        for example, rows in zip(first, members_of(stratum, len(first)), strict=True):
            labels = tuple(column[example] for column in columns)
            strata[labels] = replace(self, birds=self.birds.select(rows))
        return strata

    def tables(self) -> list[pd.DataFrame]:
        given = self.as_written[1]
        durations = [] if given is None else list(given)
        names = [*self.state_names.values(), *(["gaps are filled"] if self.fills_gaps else [])]
        names += [] if self.calendar is None else map(str, self.calendar.times)
        names += [str(self.idle)] if self.idle else []
        study = pd.DataFrame({"study": [self.first_year, self.has_deaths, *durations, *names]})
        tables = [self.table, study]
        return tables if self.covariates is None else [*tables, self.covariates.table.cells]

    def public(self) -> "Histories":
        return Histories(self)


class Histories(Facade[HistoryData]):
    """Encounter histories, with any groups and covariates. Made by `read_histories`.

    Examples:
        >>> counts = {"111": 30, "110": 42, "101": 14, "100": 114, "011": 61, "010": 89}
        >>> data = jr.read_histories(pd.DataFrame(counts.items(), columns=["ch", "freq"]))
        >>> list(data.table.columns)
        ['ring_age', 'ch', 'freq']
    """

    @property
    def table(self) -> pd.DataFrame:
        """A copy, with a row for birds that are alike: groups, ring_age, covariates, ch and freq.

        A negative freq is birds that were not released at their last capture.
        """
        return self._inner.table

    def __repr__(self) -> str:
        return repr(self._inner)
