"""A dead-recovery model applied to one stratum: its counts, its start and its simulator."""

from typing import Any

import numpy as np
from scipy.special import logit

from jaxring.data.cohorts import Cohorts, Column
from jaxring.data.recoveries import Data
from jaxring.design.layout import Design
from jaxring.engine.space import Flags, Floats, Objective, moving_rows
from jaxring.errors import InputError
from jaxring.families.bound import Findings, for_each
from jaxring.families.cohorts.bound import CohortStudy, Listed
from jaxring.families.cohorts.grid import Grid
from jaxring.families.recovery import messages as recovery_advice
from jaxring.families.recovery import pooling
from jaxring.likelihoods.recovery import Pooled


class RecoveryStudy(CohortStudy):
    """See `Study`. The counts are `Pooled`."""

    constraint = (
        "the best fit gives a cohort more than a certain chance of recovery, as can happen when "
        "all its birds were recovered. Use the Seber family."
    )

    def __init__(
        self,
        objective: Objective,
        design: Design,
        grid: Grid,
        data: Data,
        cohorts: Cohorts,
        conditional: bool,
    ) -> None:
        super().__init__(objective, design, grid, data, cohorts, conditional)
        self._birds = grid.total(grid.entry, self._sizes)
        self._pooled = self._pool(self._found, cohorts.count, self._sizes)
        self.counts = self._pooled
        self.start = self._start()

    def expected(self, values: Floats) -> Any:
        """See `Study`."""
        return self._expected_of(self._birds, values)

    def draw(self, values: Floats, rng: np.random.Generator, count: int) -> Any:
        """See `Study`."""
        birds = for_each(count, self._birds)
        if not self.whole_birds:
            rounded = pooling.whole_birds(self._sizes, rng, count).astype(float)
            birds = self._grid.total(self._grid.entry, rounded)
        return self._drawn_from(birds, values, rng)

    def possible(self, values: Floats) -> Flags:
        """Where a whole cohort was recovered, nothing keeps Brownie's chances from passing 1."""
        if "f" not in self.design.regressions:
            return super().possible(values)
        rates = self.rates(values)
        ever = pooling.ever_recovered(rates["S"], rates["f"])
        return np.asarray(np.all(ever[:, self._grid.ringing] < 1 + 1e-6, axis=1))

    def explain(self, confounded: Flags, structural: Flags) -> list[tuple[Flags, str]]:
        """See `Study`."""
        return recovery_advice.causes_of_confounding(
            self.design, structural, self._cohorts, self._conditional
        )

    def remarks(self, found: Findings) -> list[str]:
        """See `Study`."""
        return recovery_advice.remarks(self.design, found.estimate, self._cohorts, self._grid)

    def _recovery(self, values: Floats) -> Floats:
        """By cell and cause, the chance that a bird alive at the start of a year is recovered."""
        rates = self.rates(values)
        return (rates["f"] if "f" in rates else (1 - rates["S"]) * rates.get("r", 1.0))[..., None]

    def _cell_chances(self, values: Floats) -> Floats:
        (path, ringed), members = self._paths, values.shape[:-1]
        survival = np.where(ringed, self.rates(values)["S"].reshape(*members, -1)[..., path], 1.0)
        alive = np.ones_like(survival)
        alive[..., 1:] = np.cumprod(survival[..., :-1], axis=-1)
        recovery = self._recovery(values)
        recovery = recovery.reshape(*members, -1, recovery.shape[-1])[..., path, :]
        return np.asarray((ringed * alive)[..., None] * recovery)

    def _chances(self, values: Floats) -> tuple[Floats, Floats]:
        """By cell, the chance of ever being recovered and, given that, of being recovered now."""
        recovery = self._recovery(values).sum(axis=-1)
        ever = pooling.ever_recovered(self.rates(values)["S"], recovery)
        return ever, np.divide(recovery, ever, out=np.ones_like(ever), where=ever > 0)

    def _expected_of(self, birds: Floats, values: Floats) -> Pooled:
        ever, now = self._chances(values)
        entering = birds if self._conditional else birds * ever
        return self._counts(birds, entering, *pooling.expected(entering, now))

    def _drawn_from(self, birds: Column, values: Floats, rng: np.random.Generator) -> Pooled:
        """Draw the pooled statistics directly: two binomials a cell, and no multinomial."""
        ever, now = self._chances(values)
        # NumPy draws fastest if neighbours have the same chances, so the replicates go last.
        birds = entering = np.moveaxis(birds, 0, -1).astype(np.int64, order="C")
        if not self._conditional:
            entering = rng.binomial(birds, np.minimum(ever, 1)[..., None])
        released = entering if self._conditional else birds - entering
        counts = (*pooling.drawn(entering, now, rng), released)
        return Pooled(*(np.moveaxis(own, -1, 0).astype(np.float64, order="C") for own in counts))

    def _counts_from(self, listed: Listed, cells: Floats, sizes: Floats) -> Any:
        return self._pool(listed, cells, sizes)

    def _pool(self, listed: Listed, cells: Floats, sizes: Floats) -> Pooled:
        grid = self._grid
        recovered = grid.total(listed.exit, cells)
        entering = grid.total(grid.entry[listed.cohort], cells)
        return self._counts(
            grid.total(grid.entry, sizes), entering, *pooling.observed(entering, recovered)
        )

    def _counts(
        self, birds: Floats, entering: Floats, recovered: Floats, survived: Floats
    ) -> Pooled:
        never = np.where(entering < birds * (1 - 1e-12), birds - entering, 0.0)
        return Pooled(recovered, survived, entering if self._conditional else never)

    def _guesses(self) -> dict[str, Any]:
        """Lack's estimate of survival in each age class, and the share of birds recovered."""
        recovered, survived = (
            np.sum(counts, axis=(1, 2), keepdims=True) for counts in self._pooled[:2]
        )
        survival = np.clip((survived + 1) / (survived + recovered + 2), 0.1, 0.9)
        reporting = min(recovered.sum() / self.sample_size, 0.8)
        return {
            "S": logit(survival),
            "r": 0.0 if self._conditional else logit(reporting),
            "f": logit((1 - survival) * reporting),
        }

    def _start(self) -> Floats:
        moving = moving_rows(self.design.space)
        values = self.design.with_constants(self.from_guesses(self._guesses()))
        # Fixed values can leave Brownie's chances above 1 until the others come down.
        for _ in range(8):
            if self.possible(values[None] + 0.5 * moving)[0]:
                break
            values[moving] -= 1
        if self.design.matched:
            self._refuse_impossible(values)
        return np.where(moving, values, 0.0)

    def _refuse_impossible(self, values: Floats) -> None:
        survival, recovery, grid = self.rates(values)["S"], self._recovery(values), self._grid
        chance = recovery.reshape(-1, recovery.shape[-1])[grid.exit, self._cohorts.kind]
        certain = (pooling.ever_recovered(survival, recovery.sum(axis=-1)) > 1 - 1e-12) & (
            not self._conditional
        )
        for ruled_out, what in (
            (grid.total(grid.exit, 1.0 * (chance < 1e-100)), "birds were recovered in"),
            (self._pooled.survived * (survival == 0), "birds that were recovered later survived"),
            (self._pooled.released * certain, "some birds were never recovered of those ringed in"),
        ):
            for position in np.argwhere(ruled_out):
                raise InputError(
                    f"The fixed values contradict the data: {what} "
                    f"{grid.describe(tuple(position))}, and they make that impossible. Free the "
                    "parameter, or fix it at another value."
                )
