"""A model of dead recoveries on one stratum, with the fast path of pooled counts."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import numpy as np
from scipy.special import logit

from jaxring.arrays import Column, Flags, Floats
from jaxring.checks.verdicts import Check
from jaxring.checks.year_scores import YearByYear
from jaxring.data.cohorts import left_over
from jaxring.data.observed import whole_birds
from jaxring.engine.padding import stack
from jaxring.engine.space import Objective
from jaxring.errors import InputError
from jaxring.families.bound import Counts, Reason, RowSummary, for_each
from jaxring.families.cohorts.advice import Advice
from jaxring.families.cohorts.bound import BoundCohorts, CellList, LaidOut
from jaxring.families.cohorts.followed import Followed
from jaxring.families.recovery import messages, pooling
from jaxring.families.recovery.checks import check_pooled_causes
from jaxring.likelihoods.pooled import Pooled, over_lifetime
from jaxring.likelihoods.recovery import InOneYear

Rates = Mapping[str, Floats]


class BoundRecoveries(BoundCohorts):
    """The counts are `Pooled`."""

    def __init__(
        self,
        laid_out: LaidOut,
        chances: Callable[..., Any],
        objective: Objective,
        conditional: bool,
    ) -> None:
        super().__init__(laid_out, conditional)
        self._chances, self.objective = chances, objective
        self._birds = self.grid.total(self.grid.entry, self.sizes)
        self.counts = self._pooled = self._pool(self.filled, self.cohorts.count, self.sizes)
        self.start = self._start()
        self.has_one_peak = not conditional and self._is_concave()
        reporting = self.design.shown.get("r")
        if conditional and (reporting is None or "year" not in reporting.axes):
            self.assumptions = (messages.CONSTANT_REPORTING,)

    def expected_counts(self, values: Floats) -> Counts:
        return self._expected_of(self._birds, self._rates(values))

    @classmethod
    def stacked_for_rank(cls, models: Sequence[Self], values: Sequence[Floats]) -> Counts:
        """Strata are independent, as groups are, so one pass over the years serves them all."""
        if not isinstance(models[0].counts, Pooled):
            return super().stacked_for_rank(models, values)
        pairs = zip(models, values, strict=True)
        birds, rates = stack([(each._birds, each._rates(at)) for each, at in pairs])  # noqa: SLF001
        return models[0]._expected_of(birds, rates)  # noqa: SLF001

    def draw(self, values: Floats, rng: np.random.Generator, count: int) -> Counts:
        birds = for_each(count, self._birds)
        if not self.whole_birds:
            birds = self.grid.total(self.grid.entry, whole_birds(self.sizes, rng, count) * 1.0)
        return self._drawn_from(birds, values, rng)

    def cell_function(self, followed: Followed) -> tuple[YearByYear, dict[str, Column]]:
        return YearByYear(InOneYear(self._chances, self.conditional)), self.when_released(followed)

    def checks_of_own(self, advice: Advice, inflation: float) -> list[Check]:
        return check_pooled_causes(self, advice, inflation)

    def explain(self, confounded: Flags, structural: Flags) -> list[Reason]:
        return messages.causes_of_confounding(
            self.design, structural, self.cohorts, self.conditional
        )

    def remarks(self, rows: RowSummary) -> list[str]:
        return messages.remarks(self.cohorts)

    def _is_concave(self) -> bool:
        """Whether every value of S and of f = (1 - S) r can move alone.

        The log-likelihood is concave in their logs, and S + f <= 1 is a convex constraint.
        """
        space = self.design.space
        if space.basis.shape[1] or self.n_effects:
            return False
        if "r" not in space.index:
            return True
        survival, reporting = (space.index[name][self.grid.reached] for name in ("S", "r"))
        pairs = np.unique(reporting.astype(np.int64) * len(space.bounded) + survival)
        return reporting.max() < space.n_free and len(pairs) == len(np.unique(reporting))

    def _rates(self, values: Floats) -> dict[str, Floats]:
        """What the cell function takes, on the grid."""
        return self.design.rates(values)

    def _cell_chances(self, values: Floats) -> Floats:
        (path, ringed), sets = self.paths, values.shape[:-1]
        rates = {}
        for name, on_grid in self._rates(values).items():
            cause = on_grid.shape[len(sets) + 3 :]
            rates[name] = on_grid.reshape(*sets, -1, *cause).take(path, axis=len(sets))
        np.copyto(rates["S"], 1.0, where=~ringed)
        chances = self._chances(rates).reshape(*sets, *path.shape, -1)
        chances *= ringed[..., None]
        return chances

    def _recovery(self, rates: Rates) -> Floats:
        """By cell and cause, the chance that a bird alive at the start of a year is recovered."""
        first_year = rates["S"].ndim
        chances = self._chances({name: np.expand_dims(rates[name], first_year) for name in rates})
        return chances.reshape(*rates["S"].shape, -1)

    def _ever_and_now(self, rates: Rates) -> tuple[Floats, Floats]:
        """By cell, the chance of ever being recovered and, given that, of being recovered now."""
        recovery = self._recovery(rates).sum(axis=-1)
        ever = _grid_last(over_lifetime(_grid_first(recovery), _grid_first(rates["S"]), 0.0))
        return ever, np.divide(recovery, ever, out=np.ones_like(ever), where=ever > 0)

    def _expected_of(self, birds: Floats, rates: Rates) -> Pooled:
        ever, now = self._ever_and_now(rates)
        entering = birds if self.conditional else birds * ever
        later = np.where(now < 1 - 1e-12, 1 - now, 0.0)
        followed = pooling.follow(_grid_first(entering), _grid_first(later), np.multiply)
        at_risk, survived = map(_grid_last, followed)
        return Pooled(at_risk * now, survived, self._released(birds, entering))

    def _drawn_from(self, birds: Column, values: Floats, rng: np.random.Generator) -> Pooled:
        """Draw the pooled statistics directly: two binomials a cell, and no multinomial."""
        ever, now = self._ever_and_now(self._rates(values))
        # NumPy draws fastest if neighbours have the same chances, so the replicates go last.
        birds = entering = np.moveaxis(birds, 0, -1).astype(np.int64, order="C")
        if not self.conditional:
            entering = rng.binomial(birds, np.minimum(ever, 1)[..., None])
        later = np.repeat(1 - np.minimum(now, 1)[..., None], birds.shape[-1], axis=-1)
        at_risk, survived = pooling.follow(entering, later, rng.binomial)
        counts = (at_risk - survived, survived, entering if self.conditional else birds - entering)
        return Pooled(*(np.moveaxis(array, -1, 0).astype(float, order="C") for array in counts))

    def _counts_from(self, listed: CellList, cells: Floats, sizes: Floats) -> Counts:
        return self._pool(listed, cells, sizes)

    def _pool(self, listed: CellList, cells: Floats, sizes: Floats) -> Pooled:
        grid = self.grid
        recovered = grid.total(listed.exit, cells)
        entering = grid.total(grid.entry[listed.cohort], cells)
        released = self._released(grid.total(grid.entry, sizes), entering)
        return Pooled(recovered, pooling.known_survivors(entering, recovered), released)

    def _released(self, birds: Floats, entering: Floats) -> Floats:
        if self.conditional:
            return entering
        return left_over(birds, entering)

    def _guesses(self) -> dict[str, Floats]:
        """Lack's estimate of survival in each age class, and the share of birds recovered."""
        recovered, survived, _ = np.array(self._pooled).sum(axis=(2, 3), keepdims=True)
        survival = ((survived + 1) / (survived + recovered + 2)).clip(0.1, 0.9)
        reporting = min(recovered.sum() / self.sample_size, 0.8)
        return {
            "S": logit(survival),
            "r": np.zeros(1) if self.conditional else logit(reporting),
            "f": logit((1 - survival) * reporting),
        }

    def _start(self) -> Floats:
        moving = self.design.moving
        values = self.within_constraints(self.design.start_from(self._guesses()))
        if self.design.matched:
            self._refuse_impossible(values)
        return np.where(moving, values, 0.0)

    def _refuse_impossible(self, values: Floats) -> None:
        rates, grid = self._rates(values), self.grid
        survival, recovery = rates["S"], self._recovery(rates)
        chance = recovery.reshape(-1, recovery.shape[-1])[grid.exit, self.cohorts.kind]
        certain = (self._ever_and_now(rates)[0] > 1 - 1e-12) & (not self.conditional)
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


def _grid_first(array: Floats) -> Floats:
    """The recursions take the age class and the year before any other axis."""
    return np.moveaxis(array, (-3, -2), (0, 1))


def _grid_last(array: Floats) -> Floats:
    return np.moveaxis(array, (0, 1), (-3, -2))
