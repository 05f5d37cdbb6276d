"""A dead-recovery model applied to one stratum: its counts, its start and its simulator."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import logit, xlogy

from jaxring.data.cohorts import Cohorts, Column
from jaxring.engine.space import Flags, Floats, Objective, moving_rows
from jaxring.errors import InputError
from jaxring.likelihoods.recovery import Pooled
from jaxring.models import pooling, recovery_advice
from jaxring.models.design import Design
from jaxring.models.family import Study
from jaxring.models.grid import Grid


class Form(NamedTuple):
    """How the recovery families differ.

    Attributes:
        recovery: The chance f that a bird alive at the start of a year is recovered in it.
        conditional: Whether the likelihood is conditional on recovery.
    """

    recovery: Callable[[Mapping[str, Floats]], Floats]
    conditional: bool


class RecoveryStudy(Study):
    """See `Study`. The counts are `Pooled`."""

    def __init__(
        self, objective: Objective, form: Form, design: Design, grid: Grid, cohorts: Cohorts
    ) -> None:
        self.objective, self.design = objective, design
        self._form, self._grid, self._cohorts = form, grid, cohorts
        recovered = cohorts.recovered
        # The birds of each cohort that the likelihood is about.
        self._sizes = recovered if form.conditional or cohorts.ringed is None else cohorts.ringed
        self._birds = grid.total(grid.entry, self._sizes)
        self.counts = self._pool(cohorts.count, self._sizes)
        self.sample_size = float(self._sizes.sum())
        self.whole_birds = not (np.any(self._sizes % 1) or np.any(cohorts.count % 1))
        never = np.maximum(self._sizes - recovered, 0)
        self.saturated_loglik = float(
            xlogy(cohorts.count, cohorts.count).sum()
            + (xlogy(never, never) - xlogy(self._sizes, self._sizes)).sum()
        )
        self.start = self._start()

    def expected(self, values: Floats) -> Pooled:
        """See `Study`."""
        ever, now = self._chances(values)
        entering = self._birds if self._form.conditional else self._birds * ever
        return self._counts(self._birds, entering, lambda at_risk, year: at_risk * now[:, year])

    def draw(self, values: Floats, rng: np.random.Generator, count: int) -> Pooled:
        """Draw the pooled statistics directly: two binomials a cell, and no multinomial."""
        ever, now = self._chances(values)
        birds = self._grid.total(
            self._grid.entry, pooling.whole_birds(self._sizes, rng, count).astype(float)
        ).astype(np.int64)
        entering = birds if self._form.conditional else rng.binomial(birds, np.minimum(ever, 1))
        return self._counts(
            birds, entering, lambda at_risk, year: rng.binomial(at_risk, now[:, year])
        )

    def resample(self, rng: np.random.Generator, count: int) -> Pooled:
        """Resample within each cohort, whose size stays as it is."""
        birds = pooling.whole_birds(self._sizes, rng, count)
        cells = pooling.resample_cells(
            self._cohorts.cohort, self._cohorts.count, self._sizes, birds, rng
        )
        return self._pool(cells, birds.astype(float))

    def possible(self, values: Floats) -> Flags:
        """Where a whole cohort was recovered, nothing keeps Brownie's chances from passing 1."""
        if "f" not in self.design.regressions:
            return super().possible(values)
        rates = self.rates(values)
        ever = pooling.ever_recovered(rates["S"], rates["f"])
        return np.asarray(np.all(ever[:, self._grid.ringing] < 1 + 1e-6, axis=1))

    def explain(self, confounded: Flags) -> list[tuple[Flags, str]]:
        """See `Study`."""
        return recovery_advice.causes_of_confounding(
            self.design, confounded, self._cohorts, self._form.conditional
        )

    def remarks(self, estimates: Floats) -> list[str]:
        """See `Study`."""
        return recovery_advice.remarks(self.design, estimates, self._cohorts, self._grid)

    def _chances(self, values: Floats) -> tuple[Floats, Floats]:
        """By cell, the chance of ever being recovered and, given that, of being recovered now."""
        rates = self.rates(values)
        recovery = self._form.recovery(rates)
        ever = pooling.ever_recovered(rates["S"], recovery)
        return ever, np.divide(recovery, ever, out=np.ones_like(ever), where=ever > 0)

    def _pool(self, cells: Floats, sizes: Floats) -> Pooled:
        grid = self._grid
        recovered = grid.total(grid.exit, cells)
        entering = grid.total(grid.entry[self._cohorts.cohort], cells)
        return self._counts(
            grid.total(grid.entry, sizes), entering, lambda _, year: recovered[..., year, :]
        )

    def _counts(
        self, birds: Column, entering: Column, dying: Callable[[Column, int], Column]
    ) -> Pooled:
        released = (
            entering
            if self._form.conditional
            else np.where(entering < birds * (1 - 1e-12), birds - entering, 0)
        )
        return Pooled(*pooling.follow(entering, dying), released.astype(np.float64))

    def _start(self) -> Floats:
        """Lack's estimate of survival in each age class, and the share of birds recovered."""
        recovered, survived = (
            np.sum(counts, axis=(1, 2), keepdims=True) for counts in self.counts[:2]
        )
        survival = np.clip((survived + 1) / (survived + recovered + 2), 0.1, 0.9)
        reporting = min(recovered.sum() / self.sample_size, 0.8)
        space = self.design.space
        guesses = {
            "S": logit(survival),
            "r": 0.0 if self._form.conditional else logit(reporting),
            "f": logit((1 - survival) * reporting),
        }
        start = np.zeros(len(space.bounded))
        for name, rows in space.index.items():
            start[rows] = guesses[name]
        moving = moving_rows(space)
        values = self.design.with_constants(start)
        # Fixed values can leave Brownie's chances above 1 until the others come down.
        for _ in range(8):
            if "f" not in space.index or self.possible(values[None] + 0.5 * moving)[0]:
                break
            values[moving] -= 1
        self._refuse_impossible(values)
        return np.where(moving, values, 0.0)

    def _refuse_impossible(self, values: Floats) -> None:
        if not self.design.matched:
            return
        rates = self.rates(values)
        recovery = self._form.recovery(rates)
        certain = (pooling.ever_recovered(rates["S"], recovery) > 1 - 1e-12) & (
            not self._form.conditional
        )
        for counts, ruled_out, what in (
            (self.counts.recovered, recovery == 0, "birds were recovered in"),
            (self.counts.survived, rates["S"] == 0, "birds that were recovered later survived"),
            (self.counts.released, certain, "some birds were never recovered of those ringed in"),
        ):
            for position in np.argwhere((counts > 0) & ruled_out):
                raise InputError(
                    f"The fixed values contradict the data: {what} "
                    f"{self._grid.describe(tuple(position))}, and they make that impossible. Free "
                    "the parameter, or fix it at another value."
                )
