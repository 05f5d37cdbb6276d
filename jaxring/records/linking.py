"""Follows each ring: which record is its ringing, which its death, and why the rest are not."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxring.arrays import Column
from jaxring.records import dates
from jaxring.records.events import ALIVE, DEAD, Age, Claim, Events, Finding, select
from jaxring.records.reasons import WITHOUT_RING, Reason

_MIX = (0x9E3779B97F4A7C15, 0xC2B2AE3D27D4EB4F)
_FILTER_BITS = 26
_IN_CACHE = 1 << 15
_ORDERED_BY = ("ring_head", "ring_tail", "day", "claim", "birds", "age")


class Links(NamedTuple):
    """What each event is.

    Attributes:
        reason: By event; 0 for ringings and deaths.
        is_ringing: By event.
        later: The other events of each ring that has a ringing, whether or not they are sound.
        ringing: For each of `later`, the event of the ringing.
        seen_again: The ringings whose ring has another record, even a faulty one.
    """

    reason: Column
    is_ringing: Column
    later: Column
    ringing: Column
    seen_again: Column


def link(events: Events, claims_hold: Column, kin: Column) -> Links:
    """Link the events of each ring.

    `claims_hold` says, by scheme, whether a YES means it. Species that finders and schemes take
    for one another have the same `kin`.
    """
    reason, sound = events["fault"].copy(), events["fault"] == 0
    is_ringing = sound & (events["claim"] != Claim.NO)
    np.putmask(reason, sound & ~is_ringing, np.int8(Reason.NO_RINGING))

    hashes = _hashes(events["ring_head"], events["ring_tail"])
    rows = _may_repeat(hashes)
    rows = rows[~np.isin(reason[rows], WITHOUT_RING) & (events["ring_head"][rows] > 0)]
    order, bird = _by_bird(select(events, rows, _ORDERED_BY), hashes[rows])
    rows = rows[order]
    followed = select(events, rows)

    why, ringing = _follow(
        followed, bird, claims_hold[followed["scheme"]], kin[followed["species"]]
    )
    first = ringing == np.arange(len(rows))
    reason[rows], is_ringing[rows] = why, first & (why == 0)
    later = (ringing >= 0) & ~first
    again = np.zeros(len(rows), dtype=bool)
    again[ringing[later & (why != Reason.DUPLICATE)]] = True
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
    bits = min(len(short).bit_length() + 6, _FILTER_BITS)
    repeated = np.zeros(1 << bits, dtype=bool)
    repeated[ordered[1:][ordered[1:] == ordered[:-1]] >> 32 - bits] = True
    return np.flatnonzero(repeated[short >> 32 - bits])


def _by_bird(events: Events, hashes: Column) -> tuple[Column, Column]:
    """The order by ring and date, and each event's bird in it.

    Within a day a ringing is first, and its own record comes before one that only quotes it.
    """

    def changes(order: Column) -> Column:
        head, tail = events["ring_head"][order], events["ring_tail"][order]
        return np.asarray((head[1:] != head[:-1]) | (tail[1:] != tail[:-1]))

    order = np.argsort(hashes)
    new = changes(order)
    if np.any(new & (np.diff(hashes[order]) == 0)):
        # Two rings share a hash, so only the slower sort keeps each one's events together.
        order = np.lexsort([events["ring_tail"], events["ring_head"]])
        new = changes(order)
    bird = np.zeros(len(order), dtype=np.int64)
    bird[order[1:]] = np.cumsum(new)
    within_day = 4 * events["claim"] + 2 * (events["birds"] == 0) + (events["age"] == Age.UNKNOWN)
    order = np.argsort((bird << 23 | events["day"]) << 4 | within_day, kind="stable")
    return order, bird[order]


def _follow(
    events: Events, bird: Column, claims_hold: Column, species: Column
) -> tuple[Column, Column]:
    """Each event's reason, and the row of its bird's ringing or -1."""
    row, day = np.arange(len(bird)), events["day"]
    condition, finding, claims = events["condition"], events["finding"], events["claim"] != Claim.NO
    reason = events["fault"].copy()
    claims &= reason == 0

    def exclude(where: Column, why: Reason) -> None:
        reason[where & (reason == 0)] = why

    def first(where: Column) -> Column:
        found = np.full(len(bird), -1)
        found[bird[where][::-1]] = row[where][::-1]
        return found[bird]

    exclude(_repeats(events, bird), Reason.DUPLICATE)
    ringing = first(claims)
    exclude(ringing < 0, Reason.NO_RINGING)

    again = claims & (row != ringing)
    differs = (species != species[ringing]) & (species > 0) & (species[ringing] > 0)
    certain = (events["claim"] == Claim.YES) & claims_hold
    same = (day == day[ringing]) & (events["age"] == events["age"][ringing]) & ~differs
    grown = (ringing >= 0) & (events["fault"] == 0) & (day > day[ringing] + dates.YEAR)
    young_again = grown & (events["age"] == Age.YOUNG)
    # Some tables repeat the age at ringing in every record, and then it shows nothing.
    young_again &= 2 * young_again.sum() <= np.sum(grown & (events["age"][ringing] == Age.YOUNG))
    exclude(again & certain & same, Reason.DUPLICATE)
    second_bird = again & (differs | np.where(certain, ~same, young_again))
    exclude(first(second_bird) >= 0, Reason.RING_ON_TWO_BIRDS)

    later = row != ringing
    earliest, latest = day - events["before"], day + events["after"]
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
    # Of two reports of one death, that with a usable date counts.
    exclude(later & events["vague"], Reason.VAGUE_DATE)
    exclude(later & (row != first(later & (reason == 0))), Reason.SECOND_DEATH)
    reason[alive & (finding == Finding.NEW_RING)] = Reason.REPLACED_RING
    return reason, ringing


def _repeats(events: Events, bird: Column) -> Column:
    """The events that equal an earlier one in all that was read."""
    same_day = (bird[1:] == bird[:-1]) & (events["day"][1:] == events["day"][:-1])
    rows = np.flatnonzero(np.append(same_day, False) | np.append(False, same_day))[: len(bird)]
    repeats = np.zeros(len(bird), dtype=bool)
    repeats[rows] = pd.DataFrame(select(events, rows)).drop(columns="place").duplicated()
    return repeats
