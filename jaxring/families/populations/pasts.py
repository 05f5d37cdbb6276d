"""Cuts the histories of a population into pieces, and gathers those into rows with one past."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxring.arrays import Column, Flags, Floats, Indices
from jaxring.data.cohorts import distinct, members_of
from jaxring.families.populations.study import Study
from jaxring.likelihoods.populations import Pasts

UNMARKED = NEVER = -1


class Pieces(NamedTuple):
    """Each is a wait for a capture. Every array has a row for each.

    Attributes:
        start: The occasion of the capture after which it begins, or `UNMARKED`.
        end: That of the next capture, or `NEVER`.
        session: That of its start, or that in which an unmarked bird is sought.
        birds: How many. None, if it only stands for a session in which birds are counted.
    """

    record: Indices
    start: Indices
    end: Indices
    session: Indices
    birds: Floats


class Kinds(NamedTuple):
    """What gives each record its rates.

    Attributes:
        group: Its place among the design's `groups`.
        responses: The variables of the past that p has, in the order of its axes.
        weights: As in `References`, with the occasions in place of the years.
    """

    group: Indices
    groups: int
    responses: Sequence[str]
    weights: Mapping[str, Floats]


class Rows(NamedTuple):
    """Pieces that are alike.

    Attributes:
        of_piece: The row of each piece.
        example: By row, one of its pieces.
        kind: By row, a number that is shared by birds which differ only in their past.
        cells: (rows, occasions + 1); the next captures, and then the birds without any.
    """

    pasts: Pasts
    of_piece: Indices
    example: Indices
    kind: Indices
    cells: Floats


def pieces_of(study: Study) -> Pieces:
    """Those of every history. A bird that is not released has none after its last capture."""
    birds, first = study.data.birds, study.caught.argmax(axis=1)
    record, start = np.nonzero(study.caught)
    is_last = np.diff(record, append=-1) != 0
    end = np.where(is_last, NEVER, np.roll(start, -1))
    goes_on = (start < study.occasions - 1) & ~(is_last & birds.lost[record])
    marked = Pieces(record, start, end, study.session[start], birds.count[record])

    sessions = np.arange(study.session[-1] + 1 if study.kind == "robust" else 1)
    own = study.session[first] * (study.kind == "robust")
    record, session = np.nonzero(sessions >= own[:, None])
    count = birds.count[record] * (session == own[record])
    unmarked = Pieces(record, np.full(len(record), UNMARKED), first[record], session, count)
    return Pieces._make(
        np.r_[one, other[goes_on]] for one, other in zip(unmarked, marked, strict=True)
    )


def rows_of(
    study: Study, pieces: Pieces, kinds: Kinds, labels: Sequence[Column], remembered: int
) -> Rows:
    """Birds with other `labels` are kept apart too.

    So is any difference in the first so many captures, which are `remembered`. After those, only
    the last capture matters.
    """
    dots = np.packbits(study.searched, axis=1).T.astype(int)
    weights = [
        column for each in kinds.weights.values() for column in each.reshape(len(each), -1).T
    ]
    kind = distinct([kinds.group, *labels, *dots, *weights], len(kinds.group))[0][pieces.record]
    trail, is_remembered = _trails(study, pieces, remembered)
    of_piece, example = distinct([kind, pieces.start, pieces.session, trail], len(kind))

    record, start, occasion = (
        pieces.record[example],
        pieces.start[example, None],
        np.arange(study.occasions),
    )
    caught = np.where(is_remembered[example, None], occasion <= start, occasion == start)
    pasts = pasts_of(
        study,
        kinds,
        record,
        caught & study.caught[record],
        pieces.session[example],
        is_remembered[example],
    )
    cells = np.zeros((len(example), study.occasions + 1))
    np.add.at(cells, (of_piece, pieces.end), pieces.birds)
    return Rows(pasts, of_piece, example, kind[example], cells)


def _trails(study: Study, pieces: Pieces, remembered: int) -> tuple[Indices, Flags]:
    """A number that pieces share if they have the same captures behind them, where those matter."""
    trail, is_marked = np.zeros(len(pieces.start), dtype=np.intp), pieces.start != UNMARKED
    # In the robust design a bird's class is drawn anew in each session.
    run = pieces.record * (study.session[-1] + 1) + pieces.session * (study.kind == "robust")
    number = np.arange(len(run))
    is_first = ~is_marked | ~np.roll(is_marked, 1) | (run != np.roll(run, 1))
    depth = number - np.maximum.accumulate(number * is_first)
    is_remembered = ~is_marked | (depth < remembered)
    for own in members_of(depth, depth.max() + 1)[:remembered]:
        before = np.where(is_first[own], 0, trail[own - 1])
        trail[own] = trail.max() + 1 + distinct([before, pieces.start[own]], len(own))[0]
    return trail, is_remembered


def pasts_of(
    study: Study, kinds: Kinds, record: Indices, caught: Flags, session: Indices, is_whole: Flags
) -> Pasts:
    """Those of birds like some records, with these (birds, occasions) captures behind them.

    `session` is that of the last capture, or that in which an unmarked bird is sought. A past
    `is_whole` if it goes back to when the bird was unmarked.
    """
    occasion, is_open = np.arange(study.occasions), study.kind == "open"
    is_unmarked, in_session = caught.sum(axis=1) == 0, study.session == session[:, None]
    if not is_open:
        caught = caught & in_session
    opening = study.openings[session]
    first = np.where(is_unmarked, study.occasions, caught.argmax(axis=1))
    last = np.where(is_unmarked, -1, study.occasions - 1 - caught[:, ::-1].argmax(axis=1))
    arrives = (is_whole & is_open)[:, None]
    responses = past_in_words(study, caught, in_session)
    return Pasts(
        group=(kinds.group[record] - kinds.groups).astype(np.int32),
        opening=(opening - study.occasions).astype(np.int32),
        is_unmarked=is_unmarked,
        caught=caught.T,
        begins=(~arrives & (occasion == opening[:, None])).T,
        arriving=(arrives & (occasion <= first[:, None])).T,
        listens=((occasion > last[:, None]) & (in_session | is_open | ~is_unmarked[:, None])).T,
        searched=study.searched[record].T,
        responses=tuple(responses[name].T for name in kinds.responses),
        weights={name: each[record].T for name, each in kinds.weights.items()},
        waits=study.waits,
        is_first=occasion == 0,
    )


def past_in_words(study: Study, caught: Flags, in_session: Flags) -> dict[str, Flags]:
    """The variables caught and marked, by (birds, occasions). Neither outlasts a closed session."""
    just_caught = np.pad(caught[:, :-1], [(0, 0), (1, 0)])
    if study.kind != "open":
        just_caught = just_caught & in_session
    return {"caught": just_caught, "marked": (np.cumsum(just_caught, axis=1) > 0) & in_session}
