"""Cuts a run into parts, and computes one. A part gives the same numbers wherever it runs."""

import hashlib
import json
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxring.data.dataset import Dataset
from jaxring.engine import padding
from jaxring.families.base import Family
from jaxring.families.bound import Study, Unfit
from jaxring.inference.fitting.fit import fit_study
from jaxring.inference.fitting.fitted import Fit, find_limits
from jaxring.inference.fitting.optimum import Progress, optimise
from jaxring.inference.intervals.limits import Intervals
from jaxring.runs import analysis as records
from jaxring.runs.analysis import Record
from jaxring.runs.settings import Settings

# The most strata in a part, if each is slow and if not. A kill loses at most one part a worker.
_MOST_STRATA = (4, 256)
_PARTS_OF_A_SMALL_RUN = (32, 4)


class Stratum(NamedTuple):
    """A stratum, with its place among all."""

    number: int
    labels: tuple[Any, ...]
    data: Dataset
    study: Study | Unfit


class Part(NamedTuple):
    """Strata of like size.

    Attributes:
        detail: Whether the run is small enough to keep everything that a report can show.
        largest: The studies that set the shape of its class, so that all share their programs.
        version: The format of the run, which is an earlier one if such a run is resumed.
    """

    model: Family
    settings: Settings
    detail: bool
    strata: Sequence[Stratum]
    largest: Sequence[Study]
    version: int


def plan(model: Family, strata: Sequence[Stratum], settings: Settings, version: int) -> list[Part]:
    """The parts. They depend on the model and the data, and not on the machine."""
    kind = 0 if settings.is_random or settings.intervals == "profile" or model._is_random else 1
    detail = len(strata) <= records.MOST_IN_DETAIL
    size = min(math.ceil(len(strata) / _PARTS_OF_A_SMALL_RUN[kind]), _MOST_STRATA[kind])
    fit = [own for own in strata if isinstance(own.study, Study)]
    studies = [own.study for own in fit if isinstance(own.study, Study)]
    unfit = [own for own in strata if isinstance(own.study, Unfit)]
    parts = [Part(model, settings, detail, unfit, [], version)] * bool(unfit)
    for members in padding.by_size([study.design.space for study in studies]):
        sizes = np.array([_sizes(studies[member]) for member in members])
        largest = [studies[members[row]] for row in np.unique(sizes.argmax(axis=0))]
        parts += [
            Part(
                model,
                settings,
                detail,
                [fit[member] for member in members[start : start + size]],
                largest,
                version,
            )
            for start in range(0, len(members), size)
        ]
    return parts


def _sizes(study: Study) -> list[int]:
    space = study.design.space
    return [space.n_free, *(n for own in jax.tree.leaves((space, study.counts)) for n in own.shape)]


def compute(part: Part, progress: Progress | None = None) -> list[Record]:
    """Fit and bootstrap a part's strata. `progress` follows each one's replicates."""
    fits, done = iter(_fits(part)), []
    for stratum in part.strata:
        record = {"number": stratum.number, "labels": records.plain(stratum.labels)}
        if isinstance(stratum.study, Unfit):
            record |= records.of_unfit(stratum.study)
        else:
            settings = part.settings
            if settings.seed is not None and stratum.labels and part.version >= 3:
                settings = settings._replace(
                    seed=_own_seed(settings.seed, records.plain(stratum.labels))
                )
                record["seed"] = settings.seed
            record |= records.analysed(
                next(fits), settings, part.detail, not stratum.labels, progress
            )
        done.append(record if part.version >= 3 else records.in_version_2(record))
    return done


def _own_seed(seed: int, labels: list[Any]) -> int:
    """A stratum's seed, which does not depend on what other strata there are."""
    text = json.dumps([seed, *map(str, labels)])
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:6], "big")


def _fits(part: Part) -> list[Fit]:
    """A part holds either strata that can all be fitted, or none that can."""
    settings, first = part.settings, part.strata[0]
    studies = [own.study for own in part.strata if isinstance(own.study, Study)]
    if not studies:
        return []
    kind: Intervals = "delta" if settings.intervals == "delta" or part.version < 3 else "auto"
    # A c_hat that is still to be estimated is put in later.
    c_hat = 1.0 if isinstance(settings.c_hat, str) else settings.c_hat
    if not first.labels:
        options = (settings.information, settings.method, c_hat, kind)
        return [fit_study(part.model, first.data, studies[0], *options)]
    optima = optimise(studies, settings.information, "unanchored", like=part.largest)
    fits = [
        Fit(part.model, own.data, one.inflated(c_hat), intervals=kind)
        for own, one in zip(part.strata, optima, strict=True)
    ]
    if not isinstance(settings.c_hat, str):
        find_limits(fits)
    return fits
