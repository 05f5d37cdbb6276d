"""Cuts a run into parts, and computes one. A part gives the same numbers wherever it runs."""

import hashlib
import json
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxring.engine.effort import allowing, for_fits
from jaxring.engine.threads import taking_turns
from jaxring.facade import behind
from jaxring.families.bound import BoundModel, Unfit
from jaxring.inference.fitting.fit import Stratum, bound_models, fit_strata
from jaxring.inference.fitting.fitted import Fitted, finish_together
from jaxring.inference.fitting.progress import Progress
from jaxring.inference.fitting.stacking import in_classes
from jaxring.inference.results import Result
from jaxring.runs.analysis import MOST_IN_DETAIL, analysed
from jaxring.runs.settings import Settings
from jaxring.runs.stored import plain

# The stragglers among so many replicates take about as many climbs as one fit.
_REPLICATES_A_FIT = 200
_REPLICATES_A_PART = 12_000


class Part(NamedTuple):
    """Strata of like size, by their places among all.

    Attributes:
        detail: Whether the run is small enough to keep everything that a report can show.
        largest: The models that set the shape of its class, so that all share their programs.
        allowance: Its share of its class's work in programs that are compiled quickly.
    """

    strata: Mapping[int, Stratum]
    settings: Settings
    detail: bool
    largest: Sequence[BoundModel]
    allowance: float = 0.0


def plan(strata: Sequence[Stratum], settings: Settings) -> list[Part]:
    """The parts. They depend on the model and the data, and not on the machine."""
    # A kill loses the parts under way, so slow strata go in small parts.
    size = min(math.ceil(len(strata) / 4), 256)
    is_slow = settings.intervals == "profile" or behind(strata[0].model).is_random
    if is_slow or settings.goodness_of_fit:
        size = min(math.ceil(len(strata) / 32), 4)
    elif settings.bootstrap:
        size = min(math.ceil(len(strata) / 6), math.ceil(_REPLICATES_A_PART / settings.bootstrap))
    detail, models = len(strata) <= MOST_IN_DETAIL, bound_models(strata)
    unfit = {n: stratum for n, stratum in enumerate(strata) if isinstance(stratum.bound, Unfit)}
    numbers = [number for number in range(len(strata)) if number not in unfit]
    parts = [Part(unfit, settings, detail, [])] if unfit else []
    work = for_fits(len(strata) * (1 + (settings.bootstrap or 0) // _REPLICATES_A_FIT))
    by_class: list[list[Part]] = []
    for members in in_classes(models):
        by_class.append([])
        sizes = np.array([_sizes(models[member]) for member in members])
        largest = [models[members[row]] for row in np.unique(sizes.argmax(axis=0))]
        for first in range(0, len(members), size):
            some = {numbers[n]: strata[numbers[n]] for n in members[first : first + size]}
            share = work * len(some) / len(members)
            by_class[-1].append(Part(some, settings, detail, largest, share))
    return parts + taking_turns(by_class)


def _sizes(bound: BoundModel) -> list[int]:
    arrays = jax.tree.leaves((bound.design.space, bound.counts))
    return [bound.design.space.n_free, *(length for array in arrays for length in array.shape)]


def compute(part: Part, progress: Progress | None = None) -> dict[int, Result]:
    """Fit and bootstrap a part's strata. `progress` follows each one's replicates."""
    with allowing(part.allowance):
        return _compute(part, progress)


def _compute(part: Part, progress: Progress | None) -> dict[int, Result]:
    settings, strata = part.settings, list(part.strata.values())
    fits = fit_strata(
        strata,
        settings.information,
        settings.method,
        # A c_hat that is still to be estimated is put in later.
        c_hat=1.0 if isinstance(settings.c_hat, str) else settings.c_hat,
        intervals="delta" if settings.intervals == "delta" else "auto",
        restart="unanchored" if strata[0].labels else "all",
        like=part.largest,
    )
    if not isinstance(settings.c_hat, str):
        finish_together([fitted for fitted in fits if isinstance(fitted, Fitted)])
    results = {}
    for number, outcome in zip(part.strata, fits, strict=True):
        if isinstance(outcome, Fitted):
            seed = None
            if settings.seed is not None and outcome.labels:
                seed = _seed_of(outcome.labels, settings.seed)
            asked = settings if seed is None else settings._replace(seed=seed)
            outcome = analysed(outcome, asked, part.detail, progress)._replace(seed=seed)
        results[number] = outcome
    return results


def _seed_of(labels: Sequence[Any], seed: int) -> int:
    """A stratum's seed, which does not depend on what other strata there are."""
    text = json.dumps([seed, *map(str, plain(labels))])
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:6], "big")
