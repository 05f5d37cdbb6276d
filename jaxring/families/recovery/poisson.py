"""The Poisson family: cohorts of unknown size, whose deaths are counted."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from scipy.special import xlogy

from jaxring.data.cohorts import Cohorts, Column
from jaxring.data.recoveries import Data
from jaxring.design.cells import Cells
from jaxring.design.derived import Derived
from jaxring.design.fixed import Fixed
from jaxring.design.formulas import one_each
from jaxring.design.layout import Design, lay_out
from jaxring.design.terms import Scale, Terms, variables_of
from jaxring.engine.space import Floats, Link, Objective
from jaxring.errors import InputError
from jaxring.families.bound import Study, for_each
from jaxring.families.cohorts.bound import Listed
from jaxring.families.cohorts.grid import BUILT_IN, Grid, resolve
from jaxring.families.recovery.bound import RecoveryStudy
from jaxring.families.recovery.seber import AgeFamily
from jaxring.likelihoods import recovery as likelihoods
from jaxring.likelihoods.arrays import ESTIMATED, FIXED
from jaxring.likelihoods.recovery import ByCohort


class Poisson(AgeFamily):
    """Survival from Poisson counts of the dead, with numbers ringed unknown (Manly 1981).

    Each cohort has its own B, the number of its birds that will ever be reported. Survival is the
    same as in the Conditional family. Cohorts without recoveries have no B.

    The arguments are those of `Seber`, without ``r``.
    """

    _scales: ClassVar[Mapping[str, Scale]] = {"S": "probability", "B": "positive"}

    def __init__(
        self,
        S: str = "~ 1",
        *,
        age_classes: int = 2,
        fixed: Fixed | None = None,
        link: Link = "logit",
    ) -> None:
        super().__init__({"S": S}, age_classes, fixed, link)
        if any(fix.parameter == "B" and not fix.value for fix in self._fixes):
            raise InputError(
                "B cannot be fixed at 0, as its cohort has recoveries. Give a positive number."
            )

    def _applier(self, strata: Sequence[Data]) -> Callable[[Data], Study]:
        names = {"S": BUILT_IN, "B": ("cohort", "ring_age")}
        terms = self._terms(
            lambda own, name, context: resolve(strata[0], name, context, names[own])
        )
        objective = Objective(likelihoods.poisson, self._link, anchors=(("S",),))

        def apply(data: Data) -> Study:
            cohorts = data._cohorts.pooled()
            # No two cohorts may start in one cell of the grid.
            apart = [
                name
                for name, labels in {**cohorts.groups, "ring_age": cohorts.ring_age}.items()
                if len(set(labels)) > 1
            ]
            used = (variables_of(terms) - {"cohort"}) | {*terms["S"].used, *apart}
            grid = Grid(
                replace(cohorts, ringed=cohorts.recovered),
                used,
                self._age_classes,
                data._covariates,
            )
            return _PoissonStudy(objective, self._design(terms, grid), grid, data, cohorts)

        return apply

    def _design(self, terms: Mapping[str, Terms], grid: Grid) -> Design:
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
        design = lay_out({"S": terms["S"], "B": sizes}, cells, self._link).reporting(
            "S", cells["S"], terms["S"].used
        )

        path, ringed = grid.paths(entries.position)
        own = design.rows_of("B", cells["B"])
        arguments = (
            np.column_stack([design.space.index["S"].flat[path], own]),
            np.column_stack([ringed, np.ones(len(own))]),
        )
        design, rows = design.deriving(Derived(_log_of_size, *arguments, bounded=False))
        design = design.reporting(
            "B", cells["B"], axes, np.where(np.isnan(design.fixed[own]), rows, own)
        )
        return replace(design, regressions={"S": design.regressions["S"]})


def _log_of_size(values: Any, roles: Any) -> Any:
    """Log B, from survival in each year and the log of the expected recoveries."""
    xp = values.__array_namespace__()
    hazard = xp.sum(roles[..., :-1] * xp.logaddexp(0.0, -values[..., :-1]), axis=-1)
    return values[..., -1] - xp.log(-xp.expm1(-hazard))


class _PoissonStudy(RecoveryStudy):
    """See `Study`. The counts are `ByCohort`."""

    _fixed_totals = False

    def __init__(
        self, objective: Objective, design: Design, grid: Grid, data: Data, cohorts: Cohorts
    ) -> None:
        super().__init__(objective, design, grid, data, cohorts, conditional=True)
        self._roles = grid.ringing * np.where(
            np.isnan(design.fixed[design.space.index["B"]]), ESTIMATED, FIXED
        )
        self.counts = ByCohort(self._pooled, self._roles)
        self.saturated_loglik = float(np.sum(xlogy(cohorts.count, cohorts.count) - cohorts.count))

    def expected(self, values: Floats) -> ByCohort:
        return ByCohort(self._expected_of(self._recoveries(values), values), self._roles)

    def draw(self, values: Floats, rng: np.random.Generator, count: int) -> ByCohort:
        birds = rng.poisson(for_each(count, self._recoveries(values)))
        return ByCohort(self._drawn_from(birds, values, rng), for_each(count, self._roles))

    def resample(self, rng: np.random.Generator, count: int) -> ByCohort:
        """Totals are random here, so each bird is drawn a Poisson number of times."""
        cells = rng.poisson(for_each(count, self._cohorts.count)).astype(np.float64)
        return self._counts_from(self._found, cells, for_each(count, self._sizes))

    def as_stated(self, counts: ByCohort) -> ByCohort:
        return counts._replace(roles=FIXED * (counts.roles > 0))

    def _counts_from(self, listed: Listed, cells: Floats, sizes: Floats) -> ByCohort:
        return ByCohort(self._pool(listed, cells, sizes), for_each(len(cells), self._roles))

    def _expected_sizes(self, values: Floats) -> Floats:
        by_cell = self._recoveries(values).reshape(*values.shape[:-1], -1)
        return np.asarray(by_cell[..., self._grid.entry] * (self._sizes > 0))

    def _recoveries(self, values: Floats) -> Floats:
        """The expected recoveries of the cohort that starts in each cell."""
        return np.asarray(
            self.rates(values)["B"]
            * np.where(self._roles == FIXED, self._chances(values)[0], self._roles)
        )

    def _birds_to_follow(self, values: Floats, rng: np.random.Generator) -> Column:
        return rng.poisson(self._expected_sizes(values))

    def _guesses(self) -> dict[str, Any]:
        return super()._guesses() | {"B": np.log(np.where(self._birds > 0, self._birds, 1))}
