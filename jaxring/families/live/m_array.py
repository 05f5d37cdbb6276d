"""What any model of releases takes from its counts: labels, a start, the deviance's base."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import xlogy

from jaxring.arrays import Column
from jaxring.data.captures import Captures
from jaxring.data.cohorts import Cohorts, distinct
from jaxring.data.observed import ObservedCells
from jaxring.data.recoveries import age_labels
from jaxring.data.releases import BETWEEN_OCCASIONS, DEAD
from jaxring.families.cohorts.bound import LaidOut
from jaxring.families.live.occasions import Occasions


def as_m_array(
    cells: ObservedCells, cohorts: Cohorts, grid: Occasions, others: Mapping[str, Column]
) -> ObservedCells:
    """The cells, labelled by release and next encounter. `others` label the releases too."""
    labels = {**cohorts.groups, **cohorts.individual, **others}
    if "cohort" in labels:
        labels["cohort"] = grid.name_of(labels["cohort"])
    labels["release_age"] = age_labels(cohorts.ring_age)
    labels["release_year"] = grid.name_of(cohorts.ring_year)
    labels = {name: column.astype(object)[:, None] for name, column in labels.items()}
    years = grid.first_year + np.arange(grid.shape[1])
    by_kind = [grid.name_of(years + (kind not in BETWEEN_OCCASIONS)) for kind in cohorts.kinds]
    labels["next_year"] = np.array([*np.concatenate(by_kind).tolist(), None], dtype=object)
    if len(cohorts.kinds) > 1:
        labels["fate"] = np.array([*cohorts.kinds, None], dtype=object)[cells.runs]
    return replace(cells, labels=labels)


def of_whole_histories(
    laid_out: LaidOut, captures: Captures, release: Sequence[Column], history: Sequence[Column]
) -> float:
    """The saturated log-likelihood, from columns that tell releases and histories apart.

    As in MARK, it has each history's share of its group and cohort, and is 0 if the model has
    individual covariates.
    """
    assert laid_out.released is not None
    if laid_out.references:
        return 0.0
    birds, in_use = laid_out.released.data.birds, laid_out.cohorts.groups
    groups = [
        labels for name, labels in {**birds.groups, **birds.individual}.items() if name in in_use
    ]
    cohort = distinct([*groups, birds.ring_age, *release], len(birds.count))[0]
    lost = birds.lost & ~captures.caught[:, captures.intervals :].any(axis=1)
    same = distinct([cohort, *history, lost], len(cohort))[0]
    alike, together = np.bincount(same, birds.count), np.bincount(cohort, birds.count)
    return float(xlogy(alike, alike).sum() - xlogy(together, together).sum())


def typical_rates(cohorts: Cohorts, grid: Occasions) -> dict[str, float]:
    """Values to start from. With constant rates, the wait for an encounter is geometric."""
    assert cohorts.ringed is not None
    waited = cohorts.recovery_year - cohorts.ring_year[cohorts.cohort]
    is_dead = (np.array(cohorts.kinds) == DEAD)[cohorts.kind]
    alive, dead, released = cohorts.count * ~is_dead, cohorts.count * is_dead, cohorts.ringed.sum()
    missed = (alive @ waited + 0.5) / (alive @ (waited + 1) + 2)
    caught = alive.sum() / released * (1 - missed)
    remains = np.clip(caught + missed, 0.1, 0.9)
    survival = np.clip(remains ** (1 / grid.durations.mean()), 1e-6, 1 - 1e-6)
    return {
        "phi": survival,
        "S": np.sqrt(survival),
        "p": np.clip(caught / remains, 1e-3, 0.9),
        "r": np.clip(dead.sum() / (released - alive.sum() + 1), 1e-3, 0.8),
        "F": 0.8,
        "transients": 0.2,
    }
