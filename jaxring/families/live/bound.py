"""A model of live recaptures on one stratum."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jax import Array
from scipy.special import expit

from jaxring.arrays import Column, Flags, Floats, Indices
from jaxring.checks.cell_scores import CellFunction
from jaxring.checks.verdicts import TableTest
from jaxring.checks.year_scores import YearByYear
from jaxring.data.captures import Captures
from jaxring.data.cohorts import left_over
from jaxring.data.dataset import Dataset
from jaxring.data.observed import ObservedCells
from jaxring.engine.space import Objective
from jaxring.families.base import Specification
from jaxring.families.bound import Counts, Reason
from jaxring.families.cohorts.bound import CellList, LaidOut
from jaxring.families.cohorts.followed import Followed
from jaxring.families.live import checks, messages, simulation
from jaxring.families.live.m_array import as_m_array, of_whole_histories, typical_rates
from jaxring.families.live.occasions import Occasions
from jaxring.families.live.releases import BoundReleases
from jaxring.families.recovery.pooling import known_survivors
from jaxring.likelihoods.exposure import exposed
from jaxring.likelihoods.forward import Model
from jaxring.likelihoods.live import Next, Recaptures
from jaxring.likelihoods.paths import AlongPaths, over_interval
from jaxring.likelihoods.pooled import Pooled


class Mathematics(NamedTuple):
    """All that differs between the families.

    Attributes:
        kinds: The ways in which a bird can next be met.
        survival: The parameter that is per unit of time.
        chances: The cell function.
        for_checks: The same from logits, for one release.
        of_releases: The log-likelihood along paths.
        on_grid: A faster one of `Recaptures`, if there is one.
        anchors: As in `Objective`.
        as_states: The same model for the forward pass.
    """

    kinds: tuple[str, ...]
    survival: str
    chances: Callable[..., Next[Any]]
    for_checks: CellFunction | YearByYear
    of_releases: Callable[..., Array]
    on_grid: Callable[..., Array] | None
    anchors: tuple[tuple[str, ...], ...]
    as_states: Model


class BoundLive(BoundReleases):
    """CJS or Burnham's model."""

    def __init__(
        self,
        laid_out: LaidOut,
        mathematics: Mathematics,
        captures: Captures,
        cautions: Sequence[str],
    ) -> None:
        assert isinstance(laid_out.grid, Occasions)
        unequal = np.any(captures.durations != 1)
        super().__init__(laid_out, laid_out.grid.durations - 1 if unequal else None)
        self._mathematics, self._captures, self.cautions = mathematics, captures, tuple(cautions)
        self.objective = Objective(self._loglik(), laid_out.link, mathematics.anchors)
        history = [*np.packbits(captures.caught, axis=1).T.astype(int), captures.death]
        self.saturated_loglik = of_whole_histories(laid_out, captures, [captures.first], history)
        self.start = self._start_from(typical_rates(self.cohorts, self.grid))

    @cached_property
    def observed(self) -> ObservedCells:
        return as_m_array(super().observed, self.cohorts, self.grid, {})

    def simulate(self, values: Floats, rng: np.random.Generator) -> Dataset:
        return simulation.simulated(self._marked(values), rng)

    def expected_data(self, values: Floats) -> Dataset:
        return simulation.expected(self._marked(values))

    def tests_of_tables(self, asked: Specification, c_hat: float) -> list[TableTest]:
        return checks.of_tables(self.cohorts, self.released, self.grid.age_classes, asked, c_hat)

    def cell_function(
        self, followed: Followed
    ) -> tuple[CellFunction | YearByYear, dict[str, Column]]:
        return self._mathematics.for_checks, self.when_released(followed)

    def explain(self, confounded: Flags, structural: Flags) -> list[Reason]:
        return messages.causes_of_confounding(
            self.design, confounded, structural, self.cohorts, self.grid
        )

    def _loglik(self) -> Callable[..., Array]:
        mathematics, link = self._mathematics, self._laid_out.link
        return AlongPaths(mathematics.of_releases, link, mathematics.survival, tuple(self._weights))

    def _chances_of(self, values: Floats, cohorts: Indices) -> Floats:
        released = self.cohorts.ring_year[cohorts] - self.grid.first_year
        return self._next_encounters(self.logits_along(values, cohorts), released)

    def _next_encounters(self, logits: dict[str, Floats], released: Indices) -> Floats:
        """(..., birds, years, kinds), from the logits on their paths and their years of release."""
        logits = dict(exposed(logits))
        if self._longer is not None:
            survival = self._mathematics.survival
            logits = logits | {survival: over_interval(logits[survival], self._longer)}
        by_year = {name: np.moveaxis(along, -1, 0) for name, along in logits.items()}
        rates = {name: (expit(along), expit(-along)) for name, along in by_year.items()}
        years = np.arange(self.grid.shape[1]).reshape(-1, *[1] * (by_year["p"].ndim - 1))
        found = self._mathematics.chances(rates, 1.0 * (years == released)).found
        return np.moveaxis(np.stack(found, axis=-1), 0, -2)

    def _marked(self, values: Floats) -> simulation.Marked:
        first = np.flatnonzero(self.released.pieces.is_first)
        logits = self.logits_along(values, self.released.cohort[first])

        def chances(birds: Indices, year: int) -> Floats:
            of_birds = {name: along[birds] for name, along in logits.items()}
            return self._next_encounters(of_birds, np.full(len(birds), year))

        data, records = self.released.data, self.released.pieces.record[first]
        # Birds that are marked at the last occasion have no fate to draw.
        records = np.r_[records, np.flatnonzero(self._captures.first == self._captures.intervals)]
        skipped = self.grid.first_year - data.first_year
        return simulation.Marked(data, self._captures, records, skipped, chances)


class BoundOnGrid(BoundLive):
    """The fast path without individual covariates. Its counts are `Recaptures`."""

    def _loglik(self) -> Callable[..., Array]:
        assert self._mathematics.on_grid is not None
        return self._mathematics.on_grid

    def _counts_from(self, listed: CellList, cells: Floats, sizes: Floats) -> Counts:
        grid = self.grid
        caught = grid.total(listed.exit, cells)
        entering, birds = (
            grid.total(grid.entry[listed.cohort], cells),
            grid.total(grid.entry, sizes),
        )
        never = left_over(birds, entering)
        pooled = Pooled(caught, known_survivors(entering, caught), never)
        return Recaptures(pooled, self._longer_for(sizes))
