"""Binds a model of recoveries that has a cell function and no fast path."""

from collections.abc import Callable, Mapping
from functools import cache

import jax
import numpy as np
from scipy.special import logit

from jaxring.arrays import Column, Flags, Floats
from jaxring.checks.cell_scores import CellFunction
from jaxring.data.cohorts import left_over
from jaxring.engine.members import take
from jaxring.engine.programs import on_numpy
from jaxring.engine.space import HUGE, Objective
from jaxring.families.bound import for_each
from jaxring.families.cohorts.bound import BoundCohorts, CellList, LaidOut
from jaxring.families.cohorts.followed import Followed
from jaxring.likelihoods.cohorts import ByYear, Chances, FromRinging, Multinomial, Paths
from jaxring.likelihoods.exposure import exposed


class BoundCellByCell(BoundCohorts):
    """Without numbers ringed, the likelihood is given recovery."""

    constraint = (
        "at the best fit, a cohort's chances are negative or add up to more than 1. Check "
        "`chances`."
    )

    def __init__(self, laid_out: LaidOut, chances: Chances, typical: Mapping[str, float]) -> None:
        super().__init__(laid_out, conditional=laid_out.cohorts.ringed is None)
        self._likelihood = Multinomial(chances, self.conditional)
        self.objective = Objective(self._likelihood, laid_out.link)
        classes, years, groups = self.grid.shape
        age, first, group = np.unravel_index(self.grid.entry[:, None], self.grid.shape)
        since = np.arange(years)[::-1]
        self._year = np.minimum(first + since, years - 1)
        place = (
            np.minimum(age + self._year - first, classes - 1) - classes,
            self._year - years,
            group - groups + 0 * since,
        )
        self._along = Paths(place, 1.0 * ((first + since < years) & (self.sizes[:, None] > 0)))
        counts = self._counts_from(self.filled, self.cohorts.count[None], self.sizes[None])
        self.counts = take(counts, 0)
        self.start = self.design.start_from({name: logit(rate) for name, rate in typical.items()})

    def cell_function(self, followed: Followed) -> tuple[CellFunction, dict[str, Column]]:
        return FromRinging(self._likelihood.chances), self.when_released(followed)

    def possible(self, values: Floats) -> Flags:
        chances = self._cell_chances(values)[..., 0]
        within = self.conditional | np.all(chances.sum(axis=-1) < 1 + 1e-6, axis=-1)
        return within & np.all(chances > -1e-9, axis=(-2, -1))

    def _cell_chances(self, values: Floats) -> Floats:
        sets = np.clip(values, -HUGE, HUGE).reshape(-1, values.shape[-1])
        # A few sizes, so that few programs are compiled.
        padded = np.resize(sets, (16 ** -(-(len(sets) - 1).bit_length() // 4), sets.shape[1]))
        along = _compiled(self._likelihood)(exposed(self.design.by_cell(padded)), self._along)
        chances, observed = np.zeros((len(sets), *self._year.shape)), self._along.observed > 0
        chances[:, np.nonzero(observed)[0], self._year[observed]] = along[: len(sets), observed]
        return chances.reshape(*values.shape[:-1], *self._year.shape, 1)

    def _counts_from(self, listed: CellList, cells: Floats, sizes: Floats) -> ByYear:
        entered = np.unravel_index(self.grid.entry[listed.cohort], self.grid.shape)[1]
        left = np.unravel_index(listed.exit, self.grid.shape)[1]
        recovered = np.zeros((len(cells), *self._year.shape))
        recovered[:, listed.cohort, entered - left - 1] = cells
        rest = recovered.sum(axis=-1)
        if not self.conditional:
            rest = left_over(sizes, rest)
        paths = jax.tree.map(lambda array: for_each(len(cells), array), self._along)
        return ByYear(paths, recovered, rest)


@cache
def _compiled(likelihood: Multinomial) -> Callable[..., Floats]:
    return on_numpy(jax.vmap(likelihood.along, in_axes=(0, None)))
