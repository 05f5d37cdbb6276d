"""What the studies of ringed cohorts have in common: each cohort is one multinomial."""

from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import xlogy

from jaxring.data.cohorts import Cohorts, Column
from jaxring.data.observed import Tally, require_room
from jaxring.data.recoveries import Data, cohort_labels
from jaxring.design.layout import Design
from jaxring.engine.space import Flags, Floats, Objective
from jaxring.families.bound import Study
from jaxring.families.cohorts.grid import Grid
from jaxring.families.recovery import pooling


class Listed(NamedTuple):
    """Some cells: the cohort of each, its flat position on the grid, and its cause or fate."""

    cohort: Column
    exit: Column
    kind: Column


class CohortStudy(Study):
    """See `Study`. `cohorts` are those of `data`, with the kinds that the model tells apart.

    The slots of the tally are every year of each kind, and then the birds never seen again.
    """

    _fixed_totals = True

    def __init__(
        self,
        objective: Objective,
        design: Design,
        grid: Grid,
        data: Data,
        cohorts: Cohorts,
        conditional: bool,
    ) -> None:
        self.objective, self.design = objective, design
        self._grid, self._data, self._cohorts, self._conditional = grid, data, cohorts, conditional
        self._found = Listed(cohorts.cohort, grid.exit, cohorts.kind)
        recovered = cohorts.recovered
        # The birds of each cohort that the likelihood is about.
        self._sizes = sizes = recovered if conditional or cohorts.ringed is None else cohorts.ringed
        self.sample_size = float(sizes.sum())
        self.whole_birds = not (np.any(sizes % 1) or np.any(cohorts.count % 1))
        never = np.maximum(sizes - recovered, 0)
        self.saturated_loglik = float(
            xlogy(cohorts.count, cohorts.count).sum()
            + (xlogy(never, never) - xlogy(sizes, sizes)).sum()
        )

    @abstractmethod
    def _cell_chances(self, values: Floats) -> Floats:
        """(..., cohorts, years, kinds): the chance that a ringed bird is last observed so."""

    @abstractmethod
    def _counts_from(self, listed: Listed, cells: Floats, sizes: Floats) -> Any:
        """The counts of replicates, from their listed cells and their cohorts' sizes."""

    def cell_chances(self, values: Floats) -> Floats:
        """The same, but given recovery if the likelihood is conditional."""
        chances = np.maximum(self._cell_chances(values), 0) * (self._sizes > 0)[:, None, None]
        total = chances.sum(axis=(-2, -1), keepdims=True)
        return np.asarray(chances / np.maximum(total, 1e-300 if self._conditional else 1))

    def resample(self, rng: np.random.Generator, count: int) -> Any:
        """See `Study`."""
        return self._counts_from(self._found, *self._resampled(rng, count))

    @cached_property
    def tally(self) -> Tally:
        """See `Study`."""
        cohorts, grid = self._cohorts, self._grid
        shape = (len(self._sizes), grid.shape[1], len(cohorts.kinds))
        require_room(shape[0], shape[1] * shape[2])
        found = np.zeros(shape)
        found[cohorts.cohort, cohorts.recovery_year - grid.first_year, cohorts.kind] = cohorts.count
        kind, year = np.divmod(np.arange(shape[1] * shape[2]), shape[1])
        year += grid.first_year
        slots = shape[1] * shape[2] + (not self._conditional)
        possible = np.r_[year, cohorts.last_year][:slots] >= cohorts.ring_year[:, None]

        when, how = self._data._last_observed
        labels = {name: own.astype(object)[:, None] for name, own in cohort_labels(cohorts).items()}
        labels[when] = np.array([*year.tolist(), None], dtype=object)[:slots]
        if cohorts.kinds != (None,):
            labels[how] = np.array([*(cohorts.kinds[own] for own in kind), None], dtype=object)[
                :slots
            ]
        return Tally(
            self._as_slots(found, self._sizes),
            possible & (self._sizes > 0)[:, None],
            self._fixed_totals,
            labels,
            np.r_[kind, -1][:slots],
            cohorts.ring_year,
        )

    def means(self, values: Floats) -> Floats:
        """See `Study`."""
        sizes = self._expected_sizes(values)
        return self._as_slots(sizes[..., None, None] * self.cell_chances(values), sizes)

    def counts_of(self, cells: Floats, rng: np.random.Generator | None = None) -> Any:
        """See `Study`."""
        years, kinds = self._grid.shape[1], len(self._cohorts.kinds)
        cohort, slot = np.nonzero(self.tally.possible[:, : years * kinds])
        kind, year = np.divmod(slot, years)
        listed = Listed(cohort, self._paths[0][cohort, year], kind)
        return self._counts_from(listed, cells[:, cohort, slot], cells.sum(axis=-1))

    def simulate(self, values: Floats, rng: np.random.Generator) -> Data:
        """See `Study`."""
        chances, birds = self.cell_chances(values), self._birds_to_follow(values, rng)
        rest = np.zeros((len(birds), 1))
        drawn = rng.multinomial(birds, np.hstack([chances.reshape(len(birds), -1), rest]))
        return self._as_data(drawn[:, :-1].reshape(chances.shape), birds)

    def expected_data(self, values: Floats) -> Data:
        """Data in which every cell holds its expectation."""
        return self._as_data(self._sizes[:, None, None] * self.cell_chances(values), self._sizes)

    @cached_property
    def _paths(self) -> tuple[Column, Flags]:
        return self._grid.paths(self._grid.entry)

    def _as_data(self, found: Column, birds: Column) -> Data:
        cohort, year, kind = np.nonzero(found)
        cohorts = self._cohorts.with_cells(
            cohort, self._grid.first_year + year, kind, found[cohort, year, kind]
        )
        return replace(
            self._data,
            _cohorts=replace(cohorts, ringed=None if self._conditional else birds.astype(float)),
        )

    def _as_slots(self, found: Floats, sizes: Floats) -> Floats:
        slots = found.swapaxes(-1, -2).reshape(*found.shape[:-2], -1)
        if self._conditional:
            return slots
        never = np.maximum(sizes - slots.sum(axis=-1), 0)
        return np.concatenate([slots, never[..., None]], axis=-1)

    def _by_kind(self, listed: Listed, cells: Floats) -> list[Floats]:
        """For each cause or fate, its cells' counts on the grid."""
        return [
            self._grid.total(listed.exit[listed.kind == own], cells[..., listed.kind == own])
            for own in range(len(self._cohorts.kinds))
        ]

    def _expected_sizes(self, values: Floats) -> Floats:
        return self._sizes

    def _birds_to_follow(self, values: Floats, rng: np.random.Generator) -> Column:
        return np.asarray(pooling.whole_birds(self._sizes, rng, 1)[0])

    def _resampled(self, rng: np.random.Generator, count: int) -> tuple[Floats, Floats]:
        """Replicates of the cells and of the cohorts' sizes, which stay as they are."""
        birds = pooling.whole_birds(self._sizes, rng, count)
        cells = pooling.resample_cells(
            self._cohorts.cohort, self._cohorts.count, self._sizes, birds, rng
        )
        return cells, birds.astype(float)
