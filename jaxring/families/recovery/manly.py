"""Manly's (1981) survival estimates that need no search."""

import math
from collections.abc import Iterator
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit, softmax

from jaxring.arrays import Floats
from jaxring.data.recoveries import Data
from jaxring.engine.programs import on_numpy
from jaxring.errors import InputError
from jaxring.families.recovery.cave import known_ages
from jaxring.likelihoods.recovery import seber

# The root is sought for logits of survival within this.
_REACH = 30.0


class Explicit(NamedTuple):
    """Made by `explicit_estimates`.

    Attributes:
        cohorts: A row per cohort and age class: estimate, se, manly_se, lack, weight and note.
        means: A row per age class: the weighted mean of the cohorts that have an estimate.
    """

    cohorts: pd.DataFrame
    means: pd.DataFrame


def explicit_estimates(data: Data, *, age_classes: int = 2, fall_back: bool = False) -> Explicit:
    """Each cohort's own survival by age, in the Poisson model, and the means over cohorts.

    Survival is constant from the last of the age classes, so Manly's r is ``age_classes - 1``.
    The means are weighted by the recoveries at that age or older. ``lack`` is Lack's estimate and
    ``manly_se`` is Manly's approximate error; both take every bird to be dead by the end of the
    study, and are too low for late cohorts. ``se`` allows for the end.

    A cohort without an interior solution has a note and no estimates. With `fall_back` it is
    fitted with fewer age classes instead, as in Manly's Table 6.

    Args:
        data: Recoveries.
        age_classes: As for `Seber`.
        fall_back: Whether to try fewer classes for a cohort without a solution.

    Examples:
        >>> herons = jr.datasets.load("herons")
        >>> found = jr.explicit_estimates(herons, age_classes=3, fall_back=True)
        >>> len(found.means)
        3
    """
    if not (isinstance(age_classes, Integral) and age_classes >= 1):
        raise InputError(
            f"The number of age classes is {age_classes!r}. Give a whole number from 1 up."
        )
    known = known_ages(data, "explicit_estimates")
    cohorts, rows = known.cohorts, []
    found = np.flatnonzero(cohorts.recovered)
    for cohort, labels in zip(found, known.labels(found).to_dict("records"), strict=True):
        cells, first = cohorts.cohort == cohort, cohorts.ring_year[cohort]
        since = cohorts.recovery_year[cells] - first
        dead = np.bincount(since, cohorts.count[cells], cohorts.last_year - first + 1)
        age = min(int(cohorts.ring_age[cohort]), age_classes - 1)
        asked = list(_one_cohort(dead, age_classes - 1 - age))
        rows += [
            labels | {"age": age + later} | row
            for later, row in _simplified(asked, dead, fall_back)
        ]
    table = pd.DataFrame(rows)
    means = [_mean(age, rows[rows["estimate"].notna()]) for age, rows in table.groupby("age")]
    return Explicit(table, pd.DataFrame(means))


def _mean(age: int, cohorts: pd.DataFrame) -> dict[str, float]:
    share = cohorts["weight"] / cohorts["weight"].sum()
    errors = {
        name: np.sqrt(((share * cohorts[name]) ** 2).sum(min_count=1))
        for name in ("se", "manly_se")
    }
    estimate = (share * cohorts["estimate"]).sum(min_count=1)
    return {"age": age, "estimate": estimate, **errors, "cohorts": len(cohorts)}


def _simplified(
    asked: list[dict[str, Any]], dead: Floats, fall_back: bool
) -> list[tuple[int, dict[str, Any]]]:
    """A cohort's rows by years since ringing, from the most classes that have a solution."""
    reason = asked[0]["note"]
    for free in range(len(asked) - 2, 0, -1) if reason and fall_back else []:
        rows = list(_one_cohort(dead, free))
        if not rows[0]["note"]:
            # The constant survival speaks for the last class only if the birds spent years in it.
            last = len(asked) - 1 if len(dead) > len(asked) else free
            note = {"note": f"{reason}; taken as constant from year {free + 1} after ringing"}
            return [
                (later, row | note) for later, row in zip([*range(free), last], rows, strict=True)
            ]
    return list(enumerate(asked))


def _one_cohort(dead: Floats, free: int) -> Iterator[dict[str, Any]]:
    """The rows of a cohort whose first `free` years each have their own survival."""
    older = np.array([dead[age:].sum() for age in range(free + 1)])
    late, years = dead[free:], np.arange(len(dead) - free)
    with np.errstate(invalid="ignore"):
        lack = np.append(older[1:] / older[:-1], late @ years / (late @ years + late.sum()))
    estimate, se, manly_se = np.full((3, free + 1), np.nan)
    if len(late) < 2:
        note = "too few years of observation"
    elif not late[1:].any():
        note = (
            "no interior solution: no bird is known to have survived a year in the last age class"
        )
    elif late @ years / late.sum() >= years.mean() * (1 - 1e-9):
        note = "no interior solution: the recoveries do not fall with age"
    else:
        note = ""

        def excess_age(logit: float) -> float:
            return softmax(years * np.log(expit(logit))) @ years - late @ years / late.sum()

        constant = expit(brentq(excess_age, -_REACH, _REACH, xtol=1e-13))
        # The birds, of those that will ever be reported, that are alive at each age.
        alive = older + late.sum() * constant ** len(late) / (1 - constant ** len(late))
        estimate = np.append(alive[1:] / alive[:-1], constant)
        se = _errors(estimate, alive[0], len(dead))
        manly_se = np.sqrt(
            estimate * (1 - estimate) * np.append(np.ones(free), 1 - constant) / alive
        )
    columns = {"estimate": estimate, "se": se, "manly_se": manly_se, "lack": lack, "weight": older}
    for age in range(free + 1):
        yield {name: column[age] for name, column in columns.items()} | {"note": note}


def _errors(survival: Floats, birds: float, years: int) -> Floats:
    """Standard errors from the information of the Poisson counts. A survival of 1 has none."""
    # Later years are computed and dropped, so that few shapes are compiled.
    age = np.minimum(np.arange(32 * math.ceil(years / 32)), len(survival) - 1)
    slopes, means = _slopes_and_means(np.append(survival, birds), age)
    inside, counted = survival < 1, (means > 0) & (np.arange(len(age)) < years)
    slopes = slopes[counted][:, np.append(inside, True)]
    errors = np.full(len(survival), np.nan)
    errors[inside] = np.sqrt(np.diag(np.linalg.inv(slopes.T / means[counted] @ slopes)))[:-1]
    return errors


@on_numpy
@partial(jax.jacfwd, has_aux=True)
def _slopes_and_means(survival_and_birds: jax.Array, age: jax.Array) -> tuple[jax.Array, jax.Array]:
    means = survival_and_birds[-1] * seber({"S": survival_and_birds[age]})
    return means, means
