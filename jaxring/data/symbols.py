"""Reads histories as a symbol for each interval: the state of a capture, a resighting, a death."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxring.arrays import Column, Flags
from jaxring.data.captures import Captures, captures_and_deaths, is_in_pairs, live_captures
from jaxring.data.cohorts import distinct, members_of
from jaxring.data.live import MISSED, NO_SEARCH, SEEN, HistoryData
from jaxring.data.releases import DEAD, RECAPTURED, Pieces, Trails
from jaxring.errors import InputError, listed

RESIGHTED = ord("2")


class Symbol(NamedTuple):
    """One way in which an interval can end in an encounter.

    Attributes:
        during: The character for the interval itself, in histories that have pairs.
        at_end: The character for the occasion at its end.
        release: If it shows the bird's state, the release that it amounts to, from 1.
    """

    label: str
    during: int
    at_end: int
    release: int = 0


FOUND_DEAD = Symbol(DEAD, SEEN, MISSED)
OF_BARKER = (
    Symbol(RECAPTURED, MISSED, SEEN, release=1),
    Symbol("resighted and recaptured", RESIGHTED, SEEN, release=1),
    Symbol("resighted", RESIGHTED, MISSED),
    FOUND_DEAD,
)


class Symbols(NamedTuple):
    """What histories say, with symbols that count from 1. The first ones are those of releases.

    Attributes:
        first: By record, the symbol at its first release.
        seen: (records, intervals); that of each interval after the release, or 0.
    """

    captures: Captures
    kinds: tuple[Symbol, ...]
    first: Column
    seen: Column


def states_in(strata: Sequence[HistoryData], with_deaths: bool) -> list[str]:
    """The characters with which birds are caught."""
    step = 2 if with_deaths or is_in_pairs(strata[0]) else 1
    counts = sum(np.bincount(data.birds.codes[:, ::step].ravel(), minlength=256) for data in strata)
    return [chr(code) for code in np.flatnonzero(counts) if code not in (MISSED, NO_SEARCH)]


def by_state(data: HistoryData, states: Sequence[Symbol], with_deaths: bool) -> Symbols:
    """Captures that each have the character of one of these, and perhaps deaths."""
    codes, in_pairs = data.birds.codes, with_deaths or is_in_pairs(data)
    known = [chr(symbol.at_end) for symbol in states]
    _refuse_others(data, "".join(known), "1" if in_pairs else None, listed(known, 30))
    binary = np.where((codes == MISSED) | (codes == NO_SEARCH), codes, SEEN)
    captures = (captures_and_deaths if with_deaths else live_captures)(data, binary)
    kinds = (*states, FOUND_DEAD) if with_deaths else tuple(states)
    return _symbols(captures, kinds, codes, in_pairs)


def with_resightings(data: HistoryData) -> Symbols:
    """Pairs in which the second character is 1 for a death, and 2 for a resighting."""
    codes = data.birds.codes
    _refuse_others(data, "1", "12", "1")
    captures = captures_and_deaths(data, np.where(codes == RESIGHTED, MISSED, codes))
    resighted, interval = codes[:, 1::2] == RESIGHTED, np.arange(captures.intervals)
    last = captures.intervals - 1 - captures.caught[:, ::-1].argmax(axis=1)
    faults = {
        "has a resighting before its first release. Put a 1 where the bird was marked.": (
            interval < captures.first[:, None]
        ),
        "has an encounter after a death. Remove whichever of the two is wrong.": (
            (captures.death[:, None] >= 0) & (interval > captures.death[:, None])
        ),
        "ends in a resighting, but its negative frequency says that the bird was never released. "
        "Remove the resighting or the sign.": (
            data.birds.lost[:, None] & (interval >= last[:, None])
        ),
    }
    for fault, places in faults.items():
        wrong = np.any(resighted & places, axis=1)
        if wrong.any():
            raise InputError(f"{data.place(np.argmax(wrong))} {fault}")
    return _symbols(captures, OF_BARKER, codes, in_pairs=True)


def _refuse_others(data: HistoryData, live: str, between: str | None, wanted: str) -> None:
    codes = data.birds.codes
    if between is not None and codes.shape[1] % 2:
        return  # That is refused with better advice.
    allowed: Flags = np.isin(codes, list(f"0.{live}".encode()))
    if between is not None:
        allowed[:, 1::2] = np.isin(codes[:, 1::2], list(f"0.{between}".encode()))
    if allowed.all():
        return
    record, place = divmod(int(np.argmin(allowed)), codes.shape[1])
    found = f"{data.place(record)} has a {chr(codes[record, place])!r} at place {place + 1}"
    if between is None or place % 2 == 0:
        raise InputError(f"{found}. For a capture, this family knows only {wanted}. Correct it.")
    other = ", and 2 for a resighting" if "2" in between else "; resightings are for Barker"
    raise InputError(
        f"{found}, which is the second of a pair (LDLD). Write 1 there for a death{other}. If "
        "every place is an occasion of capture (LLLL), fit Multistate without r."
    )


def _symbols(
    captures: Captures, kinds: tuple[Symbol, ...], codes: Column, in_pairs: bool
) -> Symbols:
    codes, intervals = np.where(codes == NO_SEARCH, MISSED, codes), captures.intervals
    at_occasion = codes[:, ::2] if in_pairs else codes
    at_end = np.pad(at_occasion[:, 1:], [(0, 0), (0, 1)], constant_values=MISSED)[:, :intervals]
    during = codes[:, 1::2] if FOUND_DEAD in kinds else np.full_like(at_end, MISSED)
    number = np.zeros((128, 128), dtype=np.int8)
    for symbol, kind in enumerate(kinds, 1):
        number[kind.during, kind.at_end] = symbol
    first = number[MISSED, at_occasion[np.arange(len(codes)), captures.first]]
    seen = number[during, at_end] * (np.arange(intervals) >= captures.first[:, None])
    return Symbols(captures, kinds, first, seen)


def between_encounters(
    data: HistoryData, symbols: Symbols, has_classes: bool
) -> tuple[Pieces, Trails]:
    """A piece from each encounter that a bird may outlive, to the next.

    No capture shows a hidden class, so in a model that `has_classes` only marking is a release.
    """
    captures = symbols.captures
    met = np.pad(symbols.seen, [(0, 0), (1, 0)])
    met[np.arange(len(met)), captures.first] = symbols.first
    record, start = np.nonzero(met)
    # Symbols are stored as bytes, which would overflow in a product with the number of years.
    symbol = met[record, start].astype(np.intp)
    is_last = np.diff(record, append=-1) != 0
    end = np.where(is_last, -1, np.roll(start, -1) - 1)
    kind = np.where(is_last, 0, np.roll(symbol, -1) - 1)
    pieces = Pieces(record, start, end, kind, start == captures.first[record])
    is_dead = np.array([False, *(each == FOUND_DEAD for each in symbols.kinds)])[symbol]
    goes_on = (start < captures.intervals) & ~is_dead & ~(is_last & data.birds.lost[record])
    pieces, symbol = Pieces._make(column[goes_on] for column in pieces), symbol[goes_on]

    release = np.array([0, *(each.release for each in symbols.kinds)])[symbol]
    release = np.where(pieces.is_first, symbol, release * (not has_classes))
    number = np.arange(len(release))
    origin = np.maximum.accumulate(np.where(release > 0, number, 0))
    trail, depth = distinct([pieces.start, release], len(number))[0], number - origin
    for later in members_of(depth, depth.max(initial=0) + 1)[1:]:
        alike = distinct([trail[later - 1], pieces.start[later], symbol[later]], len(later))[0]
        trail[later] = trail.max() + 1 + alike
    return pieces, Trails(origin, release, trail)
