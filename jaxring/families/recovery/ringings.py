"""Encounter histories as ringed cohorts and their dead recoveries."""

from collections.abc import Mapping

import numpy as np

from jaxring.data.captures import Captures
from jaxring.data.live import HistoryData
from jaxring.data.recoveries import CohortData
from jaxring.data.releases import Pieces, Released, as_cohorts, from_ringing
from jaxring.design.individual import Uses
from jaxring.design.terms import Terms
from jaxring.errors import InputError
from jaxring.families.cohorts.individual import covariates_of, groups_of


def ringings_of(
    data: HistoryData, captures: Captures, terms: Mapping[str, Terms], uses: Uses
) -> tuple[CohortData, Released]:
    """The cohorts, divided as the model needs, up to the last year in which deaths were sought."""
    if not data.calendar_of(captures.intervals).is_yearly:
        raise InputError(
            "This family needs intervals of one year. Leave the durations out, or fit Burnham, "
            "with p fixed at 0 if there are no recaptures."
        )
    if np.all(captures.death < 0):
        raise InputError(f"No bird of {data.source} was found dead. For recaptures, fit CJS.")
    after_ringing = np.arange(captures.intervals) >= captures.first[:, None]
    years = int(np.flatnonzero(np.any(captures.reportable & after_ringing, axis=0)).max()) + 1
    unsought = np.any((after_ringing & ~captures.reportable)[:, :years], axis=1)
    if unsought.any():
        raise InputError(
            f"{data.place(np.argmax(unsought))} has a dot for a death before the last year, which "
            "this family cannot use. Write 0 and fix that year's rate at 0, or fit Burnham."
        )
    pieces = from_ringing(data, captures)
    pieces = Pieces._make(column[pieces.start < years] for column in pieces)
    cohorts, released = as_cohorts(
        data,
        pieces,
        ages=data.birds.ring_age[pieces.record],
        groups=groups_of(data, terms, uses),
        individual=covariates_of(data, terms, uses),
        kinds=(None,),
        intervals=years,
    )
    return CohortData(data.source, data.unusable, cohorts, data.covariates), released


def what_is_ignored(data: HistoryData, captures: Captures) -> tuple[str, ...]:
    """A note, if the histories hold more than a model of recoveries uses."""
    recaptures = data.birds.count @ (captures.caught.sum(axis=1) - 1)
    lost = data.birds.count[data.birds.lost].sum()
    notes = []
    if recaptures:
        notes.append(
            f"The {recaptures:,.10g} live recaptures are not used. Burnham would use them."
        )
    if lost:
        notes.append(
            f"{lost:,.10g} birds were not released at their last capture. Those that were at an "
            "earlier one count as never recovered, and the others are left out."
        )
    return tuple(notes)
