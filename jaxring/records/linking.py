"""Follows each ring: which record is its ringing, which its death, and why the rest are not."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxring.data.cohorts import Column
from jaxring.records import dates
from jaxring.records.events import (
    ALIVE,
    DEAD,
    UNKNOWN,
    YOUNG,
    Claim,
    Events,
    Finding,
    select,
)
from jaxring.records.reasons import WITHOUT_RING, Reason

_MIX = (0x9E3779B97F4A7C15, 0xC2B2AE3D27D4EB4F)
_FILTER_BITS = 26
_IN_CACHE = 1 << 15


class Links(NamedTuple):
    """What each event is.

    Attributes:
        reason: By event; 0 for ringings and deaths.
        is_ringing: By event.
        later: The events that show a ringed bird, or its ring, again.
        ringing: For each of `later`, the event of the ringing.
        seen_again: The ringings whose ring has another record, even a faulty one.
    """

    reason: Column
    is_ringing: Column
    later: Column
    ringing: Column
    seen_again: Column


def link(events: Events, claims_hold: Column) -> Links:
    """Link the events of each ring. `claims_hold` says, by scheme, whether a YES means it."""
    reason, sound = events["fault"].copy(), events["fault"] == 0
    is_ringing = sound & (events["claim"] != Claim.NO)
    np.putmask(reason, sound & ~is_ringing, np.int8(Reason.NO_RINGING))

    hashes = _hashes(events["ring_head"], events["ring_tail"])
    rows = _may_repeat(hashes)
    rows = rows[~np.isin(reason[rows], WITHOUT_RING) & (events["ring_head"][rows] > 0)]
    own = select(events, rows)
    order, bird = _by_bird(own, hashes[rows])
    own, rows = select(own, order), rows[order]

    why, ringing = _follow(own, bird, claims_hold[own["scheme"]])
    first = ringing == np.arange(len(rows))
    reason[rows], is_ringing[rows] = why, first & (why == 0)
    later = (own["fault"] == 0) & ~first & ((why == 0) | (why >= Reason.SEEN_ALIVE))
    again = np.zeros(len(rows), dtype=bool)
    again[ringing[(ringing >= 0) & ~first & (why != Reason.DUPLICATE)]] = True
    return Links(reason, is_ringing, rows[later], rows[ringing[later]], rows[again])


def _hashes(head: Column, tail: Column) -> Column:
    hashes = np.empty_like(head)
    for start in range(0, len(head), _IN_CACHE):
        rows = slice(start, start + _IN_CACHE)
        mixed = head[rows] * _MIX[0]
        mixed = (mixed ^ mixed >> 32) + tail[rows]
        hashes[rows] = (mixed ^ mixed >> 29) * _MIX[1]
    return hashes


def _may_repeat(hashes: Column) -> Column:
    """Every event whose ring has another, and a few more. Most rings have only their ringing."""
    short = (hashes >> 32).astype(np.uint32)
    ordered = np.sort(short)
    repeated = np.zeros(1 << _FILTER_BITS, dtype=bool)
    repeated[ordered[1:][ordered[1:] == ordered[:-1]] >> 32 - _FILTER_BITS] = True
    return np.flatnonzero(repeated[short >> 32 - _FILTER_BITS])


def _by_bird(own: Events, hashes: Column) -> tuple[Column, Column]:
    """The order by ring and date, and each event's bird in it. Within a day a ringing is first."""

    def changes(order: Column) -> Column:
        head, tail = own["ring_head"][order], own["ring_tail"][order]
        return np.asarray((head[1:] != head[:-1]) | (tail[1:] != tail[:-1]))

    order = np.argsort(hashes)
    new = changes(order)
    if np.any(new & (np.diff(hashes[order]) == 0)):
        # Two rings share a hash, so only the slower sort keeps each one's events together.
        order = np.lexsort([own["ring_tail"], own["ring_head"]])
        new = changes(order)
    bird = np.zeros(len(order), dtype=np.int64)
    bird[order[1:]] = np.cumsum(new)
    within_day = 2 * own["claim"] + (own["age"] == UNKNOWN)
    order = np.argsort((bird << 23 | own["day"]) << 3 | within_day, kind="stable")
    return order, bird[order]


def _follow(own: Events, bird: Column, claims_hold: Column) -> tuple[Column, Column]:
    """Each event's reason, and the row of its bird's ringing or -1."""
    row, day, species = np.arange(len(bird)), own["day"], own["species"]
    condition, finding, claims = own["condition"], own["finding"], own["claim"] != Claim.NO
    reason = own["fault"].copy()
    claims &= reason == 0

    def exclude(where: Column, why: Reason) -> None:
        reason[where & (reason == 0)] = why

    def first(where: Column) -> Column:
        found = np.full(len(bird), -1)
        found[bird[where][::-1]] = row[where][::-1]
        return found[bird]

    exclude(_repeats(own, bird), Reason.DUPLICATE)
    ringing = first(claims)
    exclude(ringing < 0, Reason.NO_RINGING)

    again = claims & (row != ringing)
    differs = (species != species[ringing]) & (species > 0) & (species[ringing] > 0)
    certain = (own["claim"] == Claim.YES) & claims_hold
    same = (day == day[ringing]) & (own["age"] == own["age"][ringing]) & ~differs
    grown = (ringing >= 0) & (own["fault"] == 0) & (day > day[ringing] + dates.YEAR)
    young_again = grown & (own["age"] == YOUNG)
    # Some tables repeat the age at ringing in every record, and then it shows nothing.
    young_again &= 2 * young_again.sum() <= np.sum(grown & (own["age"][ringing] == YOUNG))
    exclude(again & certain & same, Reason.DUPLICATE)
    second_bird = again & (differs | np.where(certain, ~same, young_again))
    exclude(first(second_bird) >= 0, Reason.RING_ON_TWO_BIRDS)

    later = row != ringing
    earliest, latest = day - own["before"], day + own["after"]
    exclude(later & (latest < earliest[ringing]), Reason.BEFORE_RINGING)
    exclude(later & (condition == ALIVE) & (finding == Finding.SHOT), Reason.SHOT_BUT_ALIVE)
    exclude(later & (condition != ALIVE) & (finding == Finding.RING_ONLY), Reason.RING_ONLY)
    exclude(later & (condition == ALIVE), Reason.SEEN_ALIVE)
    exclude(later & (condition != DEAD), Reason.UNKNOWN_CONDITION)
    exclude(later & differs, Reason.OTHER_SPECIES)

    alive = (reason == Reason.SEEN_ALIVE) & ~differs & (finding != Finding.RING_ONLY)
    last_alive = np.zeros(len(bird), dtype=earliest.dtype)
    np.maximum.at(last_alive, bird[alive], earliest[alive])
    exclude(later & (latest < last_alive[bird]), Reason.ALIVE_AFTER_DEATH)
    exclude(later & (row != first(later & (reason == 0))), Reason.SECOND_DEATH)
    reason[alive & (finding == Finding.NEW_RING)] = Reason.REPLACED_RING
    return reason, ringing


def _repeats(own: Events, bird: Column) -> Column:
    """The events that equal an earlier one in all that was read."""
    same_day = (bird[1:] == bird[:-1]) & (own["day"][1:] == own["day"][:-1])
    rows = np.flatnonzero(np.append(same_day, False) | np.append(False, same_day))[: len(bird)]
    repeats = np.zeros(len(bird), dtype=bool)
    repeats[rows] = pd.DataFrame(select(own, rows)).drop(columns="place").duplicated()
    return repeats
