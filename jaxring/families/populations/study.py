"""One stratum's histories as the captures of a population, by occasion and session."""

from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from jaxring.arrays import Column, Flags, Floats, Indices
from jaxring.data.calendar import Calendar
from jaxring.data.captures import is_in_pairs, live_captures, require_binary
from jaxring.data.cohorts import distinct, members_of
from jaxring.data.live import MISSED, NO_SEARCH, SEEN, HistoryData
from jaxring.errors import InputError, listed

# Whether birds come and go between all occasions, between none, or between sessions.
Kind = Literal["open", "closed", "robust"]

_MOST_OCCASIONS = 500
# If so many birds have dots up to their first capture, and none has a 0, dots are no effort.
_MANY_BIRDS = 20


class Study(NamedTuple):
    """Its arrays have a row for each record of the `data`, and a column for each occasion.

    Attributes:
        data: Without any birds that never joined the population.
        session: By occasion, from 0.
        waits: By occasion, the length of the interval before it. It is 0 within a session.
        calendar: That of the sessions or, in a closed study, of the occasions.
        places: By occasion, its place in the data's histories or visits.
        skipped: The sessions of the data before the first that has a capture.
    """

    data: HistoryData
    kind: Kind
    caught: Flags
    searched: Flags
    session: Indices
    waits: Floats
    calendar: Calendar
    places: Indices
    notes: tuple[str, ...] = ()
    skipped: int = 0

    @property
    def occasions(self) -> int:
        return len(self.session)

    @property
    def openings(self) -> Indices:
        """By session, its first occasion."""
        return np.flatnonzero(np.diff(self.session, prepend=-1))

    @property
    def visit(self) -> Indices:
        """By occasion, its number within its session, from 1."""
        return np.asarray(np.arange(self.occasions) - self.openings[self.session] + 1)

    @property
    def last(self) -> Indices:
        """By record, the occasion of its last capture."""
        return np.asarray(self.occasions - 1 - self.caught[:, ::-1].argmax(axis=1))

    def with_histories(self, records: Indices, caught: Flags) -> HistoryData:
        """Data of single birds like those of some records, with these captures and no losses."""
        data, birds = self.data, self.data.birds.select(records)
        by_visit = self.kind != "open" and birds.visits is not None
        like = birds.visits if by_visit and birds.visits is not None else birds.codes
        codes = np.where(like == NO_SEARCH, NO_SEARCH, MISSED).astype(np.uint8)
        missed = np.where(self.searched[records], MISSED, NO_SEARCH)
        codes[:, self.places] = np.where(caught, SEEN, missed)
        ring_age = birds.ring_age
        if self.kind != "closed" and data.has_young:
            ring_age = np.maximum(ring_age, 1)
        ones = np.ones(len(records))
        birds = replace(
            birds, codes=codes, visits=None, count=ones, lost=ones < 0, ring_age=ring_age
        )
        if not by_visit:
            return replace(data, birds=birds.merged())
        assert data.sessions is not None
        durations = None if data.durations is None else data.durations[: data.sessions[-1]]
        birds = birds.in_sessions(data.sessions).merged()
        return replace(data, birds=birds, durations=durations, has_deaths=False)


def study_of(data: HistoryData, kind: Kind) -> Study:
    """The captures as a family of this kind takes them."""
    if data.lacks_birds:
        raise InputError(
            f"{data.source} lacks some of the birds that were caught, as {data.lacks_birds}. First "
            "captures then say nothing of numbers or recruitment. Use whole histories of all birds."
        )
    if kind == "open" or data.birds.visits is None:
        study = _by_occasion(data, kind)
    else:
        study = _by_visit(data, kind)
    _refuse_dots_until_marking(study)
    is_unsought = _captures_without_a_search(study)
    if kind != "closed" and data.has_young:
        study = _without_the_young(study)
    study = _without_captures(study, is_unsought)
    if not study.caught.any():
        raise InputError(f"No adult of {data.source} was caught in a search.")
    study = _trimmed(study)
    _require_usable(study)
    return study


def _by_occasion(data: HistoryData, kind: Kind) -> Study:
    if kind == "robust":
        raise InputError(
            f"The robust design needs sessions of several visits, and {data.source} has none. Give "
            "the durations, with 0 between the visits of a session, or tabulate with --visits."
        )
    captures = live_captures(data)
    count, step = captures.caught.shape[1], 2 if is_in_pairs(data) else 1
    places = step * np.arange(count)
    session, waits = np.arange(count), np.r_[0.0, captures.durations]
    if kind == "closed":
        session, waits = 0 * session, 0 * waits
    searched, calendar = data.birds.codes[:, places] != NO_SEARCH, data.calendar_of(count - 1)
    return Study(data, kind, captures.caught, searched, session, waits, calendar, places)


def _by_visit(data: HistoryData, kind: Kind) -> Study:
    visits, session = data.birds.visits, data.sessions
    assert visits is not None
    assert session is not None
    require_binary(data, visits)
    if kind == "closed" and session[-1] > 0:
        raise InputError(
            f"{data.source} has {session[-1] + 1} sessions, between which birds may come and go. "
            "Fit Robust, which gives the number of birds in each."
        )
    waits, calendar = np.zeros(len(session)), Calendar.yearly(1, len(session) - 1)
    if kind == "robust":
        waits[np.flatnonzero(np.diff(session)) + 1] = live_captures(data).durations
        calendar = data.calendar_of(int(session[-1]))
    caught, searched, places = visits == SEEN, visits != NO_SEARCH, np.arange(len(session))
    return Study(data, kind, caught, searched, session, waits, calendar, places)


def _refuse_dots_until_marking(study: Study) -> None:
    before: Column = np.arange(study.occasions) < study.caught.argmax(axis=1)[:, None]
    late = study.data.birds.count @ before.any(axis=1)
    if late >= _MANY_BIRDS and not np.any(before & study.searched):
        raise InputError(
            f"In {study.data.source}, every bird has dots up to its first capture. This family "
            "needs to know when a bird could have been caught: write 0 wherever somebody searched."
        )


def _without_the_young(study: Study) -> Study:
    """Marked and unmarked birds must share their rates, and so the population is of adults."""
    birds = study.data.birds
    is_young, marked_in = birds.ring_age == 0, study.session[study.caught.argmax(axis=1)]
    caught = study.caught & ~(is_young[:, None] & (study.session == marked_in[:, None]))
    joining = birds.count @ (is_young & caught.any(axis=1))
    note = (
        f"The population is that of adults. Of the {birds.count[is_young].sum():,.10g} birds that "
        f"were marked young, {joining:,.10g} join it when they are caught in a later season."
    )
    return study._replace(caught=caught, notes=(*study.notes, note))


def _captures_without_a_search(study: Study) -> Flags:
    """Those at which birds were marked, while the others like them have dots.

    That is so in a season that has not ended. It shows as an occasion at which no bird was missed.
    """
    searched, missed = study.searched, study.searched & ~study.caught
    unsought = study.caught & ~missed.any(axis=0) & ~searched.all(axis=0)
    # The same can hold for one group only, such as a site.
    dots = np.packbits(searched, axis=1).T.astype(int)
    group = distinct([*study.data.birds.groups.values()], len(searched))[0]
    pattern, examples = distinct([group, *dots], len(searched))
    known = {(group[example], searched[example].tobytes()) for example in examples}
    for example, members in zip(examples, members_of(pattern, len(examples)), strict=True):
        if study.data.birds.count[members].sum() < _MANY_BIRDS:
            continue
        for occasion in np.flatnonzero(study.caught[members].all(axis=0)):
            with_a_dot = searched[example] & (np.arange(study.occasions) != occasion)
            unsought[members, occasion] |= (group[example], with_a_dot.tobytes()) in known
    return np.asarray(unsought)


def _without_captures(study: Study, unsought: Flags) -> Study:
    """These become dots, and the birds that then have no capture are left out."""
    birds, notes = study.data.birds, study.notes
    if unsought.any():
        occasions = np.flatnonzero(unsought.any(axis=0))
        steps = occasions if study.kind == "closed" else np.unique(study.session[occasions])
        notes += (
            f"The {birds.count @ unsought.sum(axis=1):,.10g} captures of "
            f"{listed(study.calendar.names[steps].tolist())} are not used, as the birds that were "
            "not caught then have dots. They say nothing of numbers or recruitment.",
        )
    caught, searched = study.caught & ~unsought, study.searched & ~unsought
    kept = np.flatnonzero(caught.any(axis=1))
    data = replace(study.data, birds=birds.select(kept))
    return study._replace(data=data, caught=caught[kept], searched=searched[kept], notes=notes)


def _trimmed(study: Study) -> Study:
    """A stratum's study runs from its first session with a capture to its last with a search."""
    first = int(study.session[study.caught.any(axis=0).argmax()])
    last = int(study.session[study.searched.any(axis=0)].max())
    kept = (study.session >= first) & (study.session <= last)
    return study._replace(
        caught=study.caught[:, kept],
        searched=study.searched[:, kept],
        session=study.session[kept] - first,
        waits=np.r_[0.0, study.waits[kept][1:]],
        calendar=study.calendar
        if study.kind == "closed"
        else study.calendar.part(first, last - first),
        places=study.places[kept],
        skipped=first,
    )


def _require_usable(study: Study) -> None:
    data, sessions = study.data, int(study.session[-1]) + 1
    if study.occasions > _MOST_OCCASIONS:
        raise InputError(
            f"{data.source} has {study.occasions:,} occasions; this family's limit is "
            f"{_MOST_OCCASIONS}. Pool neighbouring occasions, or fit parts of the study."
        )
    if study.kind != "closed" and sessions < 2:
        raise InputError(
            f"{data.source} has only one session, which gives no survival. Fit Closed."
        )
    is_removal = study.kind == "closed" and data.birds.lost.any()
    if not is_removal and not np.any(study.caught.sum(axis=1) > 1):
        raise InputError(f"No bird of {data.source} was caught twice, so nothing can be estimated.")
