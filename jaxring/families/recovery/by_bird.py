"""Seber's and Brownie's models where each bird has rates of its own."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit

from jaxring.arrays import Column, Flags, Floats, Indices
from jaxring.checks.year_scores import YearByYear
from jaxring.data.dataset import Dataset
from jaxring.data.live import MISSED, SEEN
from jaxring.data.observed import whole_birds
from jaxring.engine.space import Objective
from jaxring.families.bound import Reason, RowSummary
from jaxring.families.cohorts.along_paths import BoundAlongPaths
from jaxring.families.cohorts.bound import LaidOut
from jaxring.families.cohorts.followed import Followed
from jaxring.families.recovery import messages
from jaxring.families.recovery.brownie import BoundBrownie
from jaxring.likelihoods.exposure import exposed
from jaxring.likelihoods.paths import AlongPaths, AsPooled
from jaxring.likelihoods.recovery import InOneYear


class BoundByBird(BoundAlongPaths):
    """It has the cell function and the pooled log-likelihood of the model without covariates."""

    constraint = BoundBrownie.constraint

    def __init__(
        self,
        laid_out: LaidOut,
        chances: Callable[..., Any],
        objective: Objective,
    ) -> None:
        super().__init__(laid_out)
        self._chances, self.saturated_loglik = chances, 0.0
        loglik = AlongPaths(
            AsPooled(objective.loglik), laid_out.link, "S", tuple(laid_out.references)
        )
        self.objective = replace(objective, loglik=loglik)
        cohorts = self.cohorts
        lived = cohorts.count @ (cohorts.recovery_year - cohorts.ring_year[cohorts.cohort])
        survival = np.clip((lived + 1) / (lived + cohorts.count.sum() + 2), 0.1, 0.9)
        reporting = min(cohorts.count.sum() / self.sample_size, 0.8)
        guesses = {"S": survival, "r": reporting, "f": (1 - survival) * reporting}
        self.start = self._start_from(guesses)

    def cell_function(self, followed: Followed) -> tuple[YearByYear, dict[str, Column]]:
        return YearByYear(InOneYear(self._chances, self.conditional)), self.when_released(followed)

    def possible(self, values: Floats) -> Flags:
        if "f" not in self.design.space.index:
            return super().possible(values)
        ever = self._chances_of(values, self._extremes).sum(axis=(-2, -1))
        return np.all(ever < 1 + 1e-6, axis=1)

    def simulate(self, values: Floats, rng: np.random.Generator) -> Dataset:
        data, chances = self.released.data, self.cell_chances(values)[..., 0]
        drawn = rng.multinomial(
            whole_birds(self.sizes, rng, 1)[0], np.pad(chances, [(0, 0), (0, 1)])
        )
        cohort, year = np.nonzero(drawn)
        codes = np.full((len(cohort), data.birds.codes.shape[1]), MISSED, dtype=np.uint8)
        codes[np.arange(len(cohort)), 2 * (self.cohorts.ring_year[cohort] - data.first_year)] = SEEN
        dead = np.flatnonzero(year < chances.shape[1])
        codes[dead, 2 * (year[dead] + self.grid.first_year - data.first_year) + 1] = SEEN
        birds = data.birds.select(self.released.record[cohort])
        birds = replace(
            birds,
            codes=codes,
            visits=None,
            count=drawn[cohort, year].astype(float),
            lost=cohort < 0,
        )
        return replace(data, birds=birds)

    def explain(self, confounded: Flags, structural: Flags) -> list[Reason]:
        return messages.causes_of_confounding(self.design, structural, self.cohorts, False)

    def remarks(self, rows: RowSummary) -> list[str]:
        return messages.remarks(self.cohorts)

    @cached_property
    def _extremes(self) -> Indices:
        return self._samples(2)

    def _chances_of(self, values: Floats, cohorts: Indices) -> Floats:
        ringed = self.grid.paths(self.grid.entry[cohorts])[1]
        logits = exposed(self.logits_along(values, cohorts))
        rates = {name: expit(along) for name, along in logits.items()}
        rates["S"] = np.where(ringed, rates["S"], 1.0)
        return (self._chances(rates) * ringed)[..., None]
