"""Reads histories as captures alone (LLLL), or as captures and deaths (LDLD)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxring.arrays import Column, Flags, Floats
from jaxring.data.live import MISSED, NO_SEARCH, SEEN, HistoryData
from jaxring.errors import InputError

_NOT_PAIRS = "If these are captures alone (LLLL), fit CJS, or Multistate without r."


class Captures(NamedTuple):
    """What histories say. Every array has a row per record, and occasions count from 0.

    Attributes:
        caught: (records, occasions).
        first: The occasion of the first capture.
        death: The interval in which the bird was reported dead, or -1.
        searched: (records, intervals); whether it could be caught at the end of each interval.
        reportable: (records, intervals); whether its death could be reported in each.
        durations: By interval.
    """

    caught: Flags
    first: Column
    death: Column
    searched: Flags
    reportable: Flags
    durations: Floats

    @property
    def intervals(self) -> int:
        return len(self.durations)


def live_captures(data: HistoryData, codes: Column | None = None) -> Captures:
    """Captures alone. Histories that are known to have deaths too lose those.

    A family that knows other characters gives `codes` in which every encounter is a 1.
    """
    codes = require_binary(data, data.birds.codes) if codes is None else codes
    if is_in_pairs(data):
        both = captures_and_deaths(data, codes)
        searched, durations = both.searched[:, :-1], both.durations[:-1]
        no_deaths = np.full(len(searched), -1)
        return Captures(both.caught, both.first, no_deaths, searched, searched & False, durations)
    searched = codes[:, 1:] != NO_SEARCH
    caught, durations = codes == SEEN, _durations(data, codes.shape[1] - 1)
    no_deaths = np.full(len(codes), -1)
    return Captures(caught, caught.argmax(axis=1), no_deaths, searched, searched & False, durations)


def captures_and_deaths(data: HistoryData, codes: Column | None = None) -> Captures:
    """A pair for each occasion: caught then, and reported dead before the next."""
    codes = require_binary(data, data.birds.codes) if codes is None else codes
    if codes.shape[1] % 2:
        raise InputError(
            f"{data.place(0)} has an odd number of characters, and this family needs a pair for "
            f"each occasion: caught then, and dead before the next (LDLD). {_NOT_PAIRS}"
        )
    caught, dead = codes[:, ::2] == SEEN, codes[:, 1::2] == SEEN
    first, death = caught.argmax(axis=1), np.where(dead.any(axis=1), dead.argmax(axis=1), -1)
    last = caught.shape[1] - 1 - caught[:, ::-1].argmax(axis=1)
    faults = {
        "has a death, and no release before it. Put a 1 where the bird was marked.": (
            ~caught.any(axis=1) | ((death >= 0) & (death < first))
        ),
        "has an encounter after a death. Remove whichever of the two is wrong.": (
            (death >= 0) & ((last > death) | (dead.sum(axis=1) > 1))
        ),
        "ends in a death, but its negative frequency says that the bird was never released. "
        "Remove the death or the sign.": (death >= 0) & data.birds.lost,
    }
    for fault, wrong in faults.items():
        if wrong.any():
            hint = f" {_NOT_PAIRS}" if wrong.mean() > 0.1 and not data.has_deaths else ""
            raise InputError(f"{data.place(np.argmax(wrong))} {fault}{hint}")
    searched = np.pad(codes[:, 2::2] != NO_SEARCH, [(0, 0), (0, 1)])
    durations = _durations(data, caught.shape[1])
    return Captures(caught, first, death, searched, codes[:, 1::2] != NO_SEARCH, durations)


def doubts_about_layout(
    strata: Sequence[HistoryData], instead: str = "fit Burnham", family: str = "CJS"
) -> list[str]:
    """Pairs that are read as single occasions give estimates that look right, and are not."""
    data, codes = strata[0], np.concatenate([stratum.birds.codes for stratum in strata])
    characters = codes.shape[1]
    if data.has_deaths or data.durations is not None or not could_be_pairs(codes):
        return []
    first = ((codes != MISSED) & (codes != NO_SEARCH)).argmax(axis=1)
    doubt = (
        f"{data.source} looks like pairs for alive and dead (LDLD): no bird is first released at "
        f"an even place, or met again after one. If so, {instead}, or give "
        f"{characters // 2} durations to have {family} skip the deaths. If it has {characters} "
        f"occasions of capture, say so with {characters - 1} durations, which may all be 1."
    )
    if len(np.unique(first)) > 1:
        raise InputError(doubt)
    return [doubt]


def could_be_pairs(codes: Column) -> bool:
    """Whether no bird is first released at an even place, or met again after one."""
    characters, seen = codes.shape[1], (codes != MISSED) & (codes != NO_SEARCH)
    first, last = seen.argmax(axis=1), characters - 1 - seen[:, ::-1].argmax(axis=1)
    goes_on = seen[:, 1::2].sum(axis=1) > last % 2
    return not (characters % 2 or characters < 4 or np.any(first % 2) or goes_on.any())


def is_in_pairs(data: HistoryData) -> bool:
    """Whether the histories are known to have deaths, if only by the number of durations."""
    characters = data.birds.codes.shape[1]
    given = data.durations is not None and 2 * len(data.durations) == characters > 2
    return data.has_deaths or given


def require_binary(data: HistoryData, codes: Column) -> Column:
    """The characters of some histories, if they are only 0, 1 and a dot."""
    other = (codes != MISSED) & (codes != SEEN) & (codes != NO_SEARCH)
    if other.any():
        record, place = divmod(int(np.argmax(other)), codes.shape[1])
        raise InputError(
            f"{data.place(record)} has a {chr(codes[record, place])!r}, and this family knows only "
            "0, 1 and a dot. If it is a state in which the bird was caught, fit Multistate or "
            "write 1; if it is a resighting between occasions, fit Barker or write 0."
        )
    return codes


def _durations(data: HistoryData, intervals: int) -> Floats:
    if data.durations is None:
        return np.ones(intervals)
    if len(data.durations) != intervals:
        raise InputError(
            f"{len(data.durations)} durations were given, and the histories of {data.source} have "
            f"{intervals} intervals. Give one for each. With deaths, an interval follows the last "
            "occasion too."
        )
    return data.durations
