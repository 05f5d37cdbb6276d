"""What the studies of ringed cohorts have in common: each cohort is one multinomial."""

from abc import abstractmethod
from dataclasses import replace

import numpy as np
from scipy.special import xlogy

from jaxring.data.cohorts import Cohorts, Column
from jaxring.data.recoveries import Data
from jaxring.engine.space import Floats, Objective
from jaxring.models import pooling
from jaxring.models.design import Design
from jaxring.models.grid import Grid
from jaxring.models.study import Study


class CohortStudy(Study):
    """See `Study`. `cohorts` are those of `data`, with the kinds that the model tells apart."""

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
        """(cohorts, years, kinds): the chance that a ringed bird is last observed so."""

    def cell_chances(self, values: Floats) -> Floats:
        """The same, but given recovery if the likelihood is conditional."""
        chances = np.maximum(self._cell_chances(values), 0) * (self._sizes > 0)[:, None, None]
        total = chances.sum(axis=(1, 2), keepdims=True)
        return np.asarray(chances / np.maximum(total, 1e-300 if self._conditional else 1))

    def simulate(self, values: Floats, rng: np.random.Generator) -> Data:
        """See `Study`."""
        chances, birds = self.cell_chances(values), self._birds_to_follow(values, rng)
        rest = np.zeros((len(birds), 1))
        drawn = rng.multinomial(birds, np.hstack([chances.reshape(len(birds), -1), rest]))[
            :, :-1
        ].reshape(chances.shape)
        cohort, year, kind = np.nonzero(drawn)
        cohorts = self._cohorts.with_cells(
            cohort, self._grid.first_year + year, kind, drawn[cohort, year, kind]
        )
        return replace(
            self._data,
            _cohorts=replace(cohorts, ringed=None if self._conditional else birds.astype(float)),
        )

    def _by_kind(self, cells: Floats) -> list[Floats]:
        """For each cause or fate, its cells' counts on the grid."""
        grid, cohorts = self._grid, self._cohorts
        return [
            grid.total(grid.exit, cells * (cohorts.kind == own))
            for own in range(len(cohorts.kinds))
        ]

    def _birds_to_follow(self, values: Floats, rng: np.random.Generator) -> Column:
        return np.asarray(pooling.whole_birds(self._sizes, rng, 1)[0])

    def _resampled(self, rng: np.random.Generator, count: int) -> tuple[Floats, Floats]:
        """Replicates of the cells and of the cohorts' sizes, which stay as they are."""
        birds = pooling.whole_birds(self._sizes, rng, count)
        cells = pooling.resample_cells(
            self._cohorts.cohort, self._cohorts.count, self._sizes, birds, rng
        )
        return cells, birds.astype(float)
