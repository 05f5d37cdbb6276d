"""The Poisson family: cohorts of unknown size, whose deaths are counted."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import xlogy

from jaxring.arrays import Column, Floats
from jaxring.data.recoveries import CohortData
from jaxring.design.cells import Cells
from jaxring.design.derived import Derived
from jaxring.design.fixed import Fixed
from jaxring.design.formulas import one_each
from jaxring.design.individual import References
from jaxring.design.layout import Design, lay_out
from jaxring.design.terms import Terms, variables_of
from jaxring.engine.space import Link, Objective
from jaxring.errors import InputError
from jaxring.families.base import Binder
from jaxring.families.bound import BoundModel, for_each
from jaxring.families.cohorts.bound import CellList, LaidOut
from jaxring.families.cohorts.family import CohortFamily
from jaxring.families.cohorts.grid import Grid
from jaxring.families.recovery import POISSON
from jaxring.families.recovery.bound import BoundRecoveries
from jaxring.families.recovery.seber import Seber
from jaxring.likelihoods import pooled, recovery
from jaxring.likelihoods.arrays import ESTIMATED, FIXED, Same
from jaxring.likelihoods.pooled import ByCohort


class Poisson(CohortFamily):
    """Survival from Poisson counts of the dead, with numbers ringed unknown (Manly 1981).

    Each cohort has its own B, the number of its birds that will ever be reported. Survival is the
    same as in the Conditional family. Cohorts without recoveries have no B.

    The count of cohort i in year j has the mean

        B[i] S[i] ... S[j - 1] (1 - S[j])

    Args:
        S: The formula for survival.
        age_classes: As for `Seber`.
        fixed: As for `Seber`.
        link: As for `Seber`.

    Examples:
        >>> fit = jr.fit(jr.Poisson("~ age", age_classes=3), jr.datasets.load("herons"))
        >>> fit.estimates["estimate"][:3].round(2).tolist()
        [0.44, 0.53, 0.7]
    """

    def __init__(
        self,
        S: str | None = None,
        *,
        age_classes: int = 2,
        fixed: Fixed | None = None,
        link: Link = "logit",
    ) -> None:
        super().__init__(POISSON, {"S": S}, age_classes, fixed, link)
        if any(fix.parameter == "B" and not fix.value for fix in self._inner.fixes):
            raise InputError(
                "B cannot be fixed at 0, as its cohort has recoveries. Give a positive number."
            )

    def _binder(self, strata: Sequence[CohortData]) -> Binder:
        terms, asked = self._terms(strata[0]), self._inner

        def bind_one(data: CohortData) -> BoundModel:
            cohorts = data.cohorts.pooled()
            # No two cohorts may start in one cell of the grid.
            columns = {**cohorts.groups, "ring_age": cohorts.ring_age}
            apart = [name for name, labels in columns.items() if len(set(labels)) > 1]
            used = (variables_of(terms) - {"cohort"}) | {*terms["S"].used, *apart}
            found = replace(cohorts, ringed=cohorts.recovered)
            grid = Grid(found, used, asked.age_classes, data.covariates)
            return _Bound(LaidOut(data, cohorts, grid, self._design(terms, grid), asked.link))

        return bind_one

    def _truth_in_plans(self) -> CohortFamily:
        return Seber()

    def _design(
        self,
        terms: Mapping[str, Terms],
        grid: Grid,
        references: Mapping[str, References] | None = None,
    ) -> Design:
        entries = grid.cells(grid.ringing)
        axes = [*(axis for axis in entries.axes if axis not in ("age", "cohort", "year")), "cohort"]
        variables = {
            **entries.variables,
            "cohort": entries.variables["year"]._replace(axes=("cohort",)),
        }
        cells = {
            "S": grid.cells(grid.reached, terms["S"].used),
            "B": Cells(entries.shape, entries.position, variables, axes),
        }
        sizes = terms["B"]._replace(variables={axis: axis for axis in axes}, builder=one_each)
        design = lay_out({"S": terms["S"], "B": sizes}, cells, self._inner.link)
        design = design.reporting("S", cells["S"], terms["S"].used)

        path, ringed = grid.paths(entries.position)
        totals = design.rows_of("B", cells["B"])
        arguments = np.column_stack([design.space.index["S"].flat[path], totals])
        lived = ringed if grid.exposure is None else ringed * grid.exposure.flat[path]
        roles = np.column_stack([lived, np.ones(len(totals))])
        design, rows = design.deriving(Derived(_log_of_size, arguments, roles, bounded=False))
        rows = np.where(np.isnan(design.fixed[totals]), rows, totals)
        return design.reporting("B", cells["B"], axes, rows).with_coefficients_of("S")


def _log_of_size(values: Same, roles: Same) -> Same:
    """Log B, from survival in each year and the log of the expected recoveries."""
    xp = values.__array_namespace__()
    hazard = xp.sum(roles[..., :-1] * xp.logaddexp(0.0, -values[..., :-1]), axis=-1)
    return values[..., -1] - xp.log(-xp.expm1(-hazard))


class _Bound(BoundRecoveries):
    """The counts are `ByCohort`. A cohort's total is Poisson, and is spread as in Conditional."""

    _fixed_totals = False

    def __init__(self, laid_out: LaidOut) -> None:
        objective = Objective(pooled.poisson, laid_out.link, anchors=(("S",),))
        super().__init__(laid_out, recovery.seber, objective, conditional=True)
        is_free = np.isnan(self.design.by_cell(self.design.fixed)["B"])
        self._roles = np.where(self.grid.ringing, np.where(is_free, ESTIMATED, FIXED), 0.0)
        self.counts, found = ByCohort(self._pooled, self._roles), self.cohorts.count
        self.saturated_loglik = float(np.sum(xlogy(found, found) - found))

    def expected_counts(self, values: Floats) -> ByCohort:
        pooled_counts = self._expected_of(self._recoveries(values), self._rates(values))
        return ByCohort(pooled_counts, self._roles)

    def draw(self, values: Floats, rng: np.random.Generator, count: int) -> ByCohort:
        birds = rng.poisson(for_each(count, self._recoveries(values)))
        return ByCohort(self._drawn_from(birds, values, rng), for_each(count, self._roles))

    def resample(self, rng: np.random.Generator, count: int) -> ByCohort:
        """Totals are random here, so each bird is drawn a Poisson number of times."""
        cells = rng.poisson(for_each(count, self.cohorts.count)).astype(np.float64)
        return self._counts_from(self.filled, cells, for_each(count, self.sizes))

    def as_stated(self, counts: ByCohort) -> ByCohort:
        return counts._replace(roles=FIXED * (counts.roles > 0))

    def _counts_from(self, listed: CellList, cells: Floats, sizes: Floats) -> ByCohort:
        return ByCohort(self._pool(listed, cells, sizes), for_each(len(cells), self._roles))

    def expected_sizes(self, values: Floats) -> Floats:
        by_cell = self._recoveries(values).reshape(*values.shape[:-1], -1)
        return by_cell[..., self.grid.entry] * (self.sizes > 0)

    def _recoveries(self, values: Floats) -> Floats:
        """The expected recoveries of the cohort that starts in each cell."""
        rates = self._rates(values)
        ever = self._ever_and_now(rates)[0]
        return rates["B"] * np.where(self._roles == FIXED, ever, self._roles)

    def _birds_to_follow(self, values: Floats, rng: np.random.Generator) -> Column:
        return rng.poisson(self.expected_sizes(values))

    def _guesses(self) -> dict[str, Floats]:
        return super()._guesses() | {"B": np.log(np.where(self._birds > 0, self._birds, 1))}
