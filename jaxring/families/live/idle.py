"""Sites and states in which nobody searched at some occasions, though the histories have zeros."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxring.arrays import Flags, Floats
from jaxring.checks.verdicts import LEVEL, Check, judged
from jaxring.data.cohorts import distinct, members_of
from jaxring.data.idle import runs_of
from jaxring.design.fixed import key_of
from jaxring.errors import listed
from jaxring.families.base import Specification

if TYPE_CHECKING:
    from jaxring.families.live.releases import BoundReleases

_FEWEST_DUE = 5.0


class _Place(NamedTuple):
    """A label of a group, or a state. Each array is by interval.

    Attributes:
        is_empty: Whether it ends without any capture there.
        due: The recaptures that the fit expects at its end.
        marked: The birds that were newly marked at its start.
    """

    name: str
    label: object
    is_empty: Flags
    due: Floats
    marked: Floats


def check_idle(
    bound: "BoundReleases", expected: Floats, inflation: float, asked: Specification
) -> list[Check]:
    """It fails if a group or a state has a run of occasions without any of the captures due."""
    grid, places = bound.grid, list(_places(bound, expected))
    if not places:
        return []
    tests, least = len(places) * grid.shape[1], 1.0
    findings, fixed = [], dict(asked.fixed)
    for name, label, is_empty, due, marked in places:
        for run in runs_of(is_empty):
            lacking = due[run].sum()
            # Where birds were being marked at every occasion, that their marking stops counts too.
            if lacking >= _FEWEST_DUE and run[0] >= 1:
                lacking += marked[run[0] - 1 : run[0] + 1].min()
            p_value = min(tests * np.exp(-lacking / inflation), 1.0)
            least = min(least, p_value)
            if p_value < LEVEL:
                years = grid.calendar.names[run + 1].tolist()
                when = f"{years[0]}-{years[-1]}" if len(years) > 1 else years[0]
                findings.append(f"{name} {label} in {when}")
                fixed |= {key_of("p", {name: label, "year": year}): 0 for year in years}
    if not findings:
        return [judged("idle_years", least)]
    message = (
        f"No bird at all was caught for {listed(findings)}, where many were due. If nobody "
        "searched there, its birds count as dead, and survival comes out too low. Write dots for "
        "them, as `tabulate` does, or hold their recapture at 0."
    )
    if "p" in asked.formulas:
        message += f" Fit fixed={fixed!r}."
    return [Check("idle_years", least, "failed", message)]


def _places(bound: "BoundReleases", expected: Floats) -> Iterator[_Place]:
    cohorts, years = bound.cohorts, bound.grid.shape[1]
    kinds = np.flatnonzero(np.array(bound.rates_of_kinds()) == "p")
    cells = np.stack([bound.observed.counts, expected])[..., : years * len(cohorts.kinds)]
    found, due = cells.reshape(2, -1, len(cohorts.kinds), years)[:, :, kinds]
    released, start = bound.released, cohorts.ring_year - bound.grid.first_year
    new = np.bincount(released.cohort, released.birds * released.pieces.is_first)
    for name in released.data.groups:
        if name not in cohorts.groups:
            continue
        labels = cohorts.groups[name]
        level, examples = distinct([labels], len(labels))
        members = sorted(members_of(level, len(examples)), key=min)
        for own in members if len(members) > 1 else ():
            marked = np.bincount(start[own], new[own], years + 1).astype(np.float64)
            is_empty = ~found[own].any(axis=(0, 1)) & (marked[1:] == 0)
            yield _Place(name, labels[own[0]], is_empty, due[own].sum(axis=(0, 1)), marked[:-1])
    for place, kind in enumerate(kinds if bound.has_states and len(kinds) > 1 else ()):
        is_empty, of_state = ~found[:, place].any(axis=0), due[:, place].sum(axis=0)
        yield _Place("state", cohorts.kinds[kind], is_empty, of_state, np.zeros(years))
