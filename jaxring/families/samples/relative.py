"""The RelativeMortality family: which types of animal die more, period by period."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Literal

import numpy as np
from scipy.special import xlogy

from jaxring.arrays import Column, Floats
from jaxring.data.observed import ObservedCells
from jaxring.data.samples import SampleData
from jaxring.design.fixed import Fixed
from jaxring.design.formulas import one_each
from jaxring.design.layout import Design, lay_out
from jaxring.design.shares import Shares
from jaxring.design.terms import Terms
from jaxring.engine.space import Objective
from jaxring.errors import InputError
from jaxring.families.base import Binder
from jaxring.families.bound import BoundModel, for_each
from jaxring.families.description import Parameter
from jaxring.families.samples import RELATIVE
from jaxring.families.samples.family import SampleFamily
from jaxring.families.samples.periods import TypeTable
from jaxring.likelihoods.samples import ByType, relative_mortality, type_means


class RelativeMortality(SampleFamily):
    """Relative death rates of types, from the dead among a large population (Manly 1981).

    The dead of a type in a period are Poisson with mean A * length * K * alpha * beta. A is the
    type's live count, K the number of types, alpha the mean rate at which deaths are found, and
    beta the type's relative death rate. The betas of a period add up to 1.

    Args:
        beta: The formula for the relative rates, which applies to each type: a multinomial
            logit. ``"~ 1"`` gives each type its own rate, and ``"~ 0"`` gives all the same.
        alpha: The formula for the log of the mean rate.
        live: Whether the live counts are ``"exact"``, or ``"sampled"`` so that A is estimated.
        fixed: As for `Seber`, such as ``{"beta[type=yellow]": 0.5}``.

    Examples:
        >>> fit = jr.fit(jr.RelativeMortality(beta="~ start"), jr.datasets.load("snails"))
        >>> fit.coefficients["estimate"][:2].round(2).tolist()
        [-1.36, 0.08]
    """

    _usual_live = "exact"

    def __init__(
        self,
        beta: str = "~ 1",
        alpha: str = "~ period",
        *,
        live: Literal["exact", "sampled"] = "exact",
        fixed: Fixed | None = None,
    ) -> None:
        super().__init__(RELATIVE, {"beta": beta, "alpha": alpha}, live, fixed)

    def _variable(self, data: SampleData, parameter: Parameter, name: str, context: str) -> str:
        groups = [column for column in data.groups if column != "type"]
        return data.resolve(name, [*parameter.variables, *groups], context)

    def _binder(self, strata: Sequence[SampleData]) -> Binder:
        terms = self._terms(strata[0])

        def bind_one(data: SampleData) -> BoundModel:
            table = TypeTable(data)
            return _Bound(*self._design(terms, table), table, sampled=not self._exact)

        return bind_one

    def _design(self, terms: Mapping[str, Terms], table: TypeTable) -> tuple[Design, Shares]:
        share = Shares(terms["beta"], table.periods, "type", table.types)
        live = table.groups.times("type", table.types)
        cells = {
            "beta": share.cells,
            "alpha": replace(table.periods, shape=(*table.periods.shape, 1)),
            "A": live.select(np.full(len(live.position), not self._exact)),
        }
        counts = terms["A"]._replace(
            variables={axis: axis for axis in [*table.varying, "type"]}, builder=one_each
        )
        design = share.reported(
            lay_out({"beta": share.terms, "alpha": terms["alpha"], "A": counts}, cells, "logit")
        )
        design = design.reporting("alpha", cells["alpha"], terms["alpha"].used)
        design = design.reporting("A", cells["A"], counts.used)
        return design.with_coefficients_of("beta", "alpha"), share


class _Bound(BoundModel):
    """The counts are `ByType`."""

    def __init__(self, design: Design, share: Shares, table: TypeTable, sampled: bool) -> None:
        self.objective = Objective(relative_mortality, anchors=(("beta",),))
        self.design, self._table = design, table
        dead, live = table.dead, table.live
        exposure = table.lengths[..., None] * len(table.types)
        self.counts = ByType(dead, exposure, share.roles, live, np.full(live.shape, float(sampled)))
        random = np.concatenate([dead.ravel(), (live * self.counts.sampled).ravel()])
        self.sample_size, self.whole_birds = float(random.sum()), True
        self.saturated_loglik = float(np.sum(xlogy(random, random) - random))
        rates = (dead.sum(axis=(0, 1)) + 0.5) / np.sum(live * table.lengths[..., None], axis=(0, 1))
        self.start = design.start_from(
            {"beta": share.guess(rates), "alpha": np.log(rates.mean()), "A": np.log(live)}
        )
        expected = self.expected_counts(design.with_constants(self.start))
        if np.any((dead > 0) & (expected.dead < 1e-100)) or not expected.live.all():
            raise InputError(
                "The fixed values contradict the data: they allow no animals where some were "
                "found. Free the parameter, or fix it at another value."
            )

    def draw(self, values: Floats, rng: np.random.Generator, count: int) -> ByType:
        return _poisson(self.expected_counts(values), rng, count)

    def resample(self, rng: np.random.Generator, count: int) -> ByType:
        """Totals are random here, so each animal is drawn a Poisson number of times."""
        return _poisson(self.counts, rng, count)

    @cached_property
    def observed(self) -> ObservedCells:
        """A unit is a type in a group. Its slots are the periods, and then any live sample."""
        table = self._table
        searched = np.broadcast_to(self.counts.exposure > 0, table.dead.shape)
        periods, labels = table.dead.shape[1], {}
        for name in table.groups.axes:
            labels[name] = np.repeat(table.groups.variables[name].values, len(table.types))[:, None]
        labels["type"] = np.tile(table.types, len(table.dead))[:, None]
        for name in ("start", "end"):
            labels[name] = np.full(periods + 1, None)
            labels[name][table.periods.position % periods] = table.periods.variables[name].values
        labels["status"] = np.array(["dead"] * periods + ["live"], dtype=object)
        counts = self._as_slots(table.dead, table.live)
        runs = np.r_[np.zeros(periods, dtype=int), 1]
        possible = self._as_slots(searched, np.ones_like(table.live)) > 0
        return ObservedCells(counts, possible, False, labels, runs)

    def expected_cells(self, values: Floats) -> Floats:
        return self._as_slots(*type_means(self.design.by_cell(values), self.counts))

    def counts_of(self, cells: Floats, rng: np.random.Generator | None = None) -> ByType:
        each = ByType(*(for_each(len(cells), array) for array in self.counts))
        both = cells.reshape(len(cells), len(self._table.dead), -1, cells.shape[-1]).swapaxes(2, 3)
        live = np.where(each.sampled > 0, both[:, :, -1:], each.live)
        return each._replace(dead=both[:, :, :-1], live=live)

    def _as_slots(self, dead: Column, live: Floats) -> Floats:
        both = np.concatenate([dead, live * self.counts.sampled], axis=-2).swapaxes(-1, -2)
        return both.reshape(*both.shape[:-3], -1, both.shape[-1])

    def simulate(self, values: Floats, rng: np.random.Generator) -> SampleData:
        drawn = self.draw(values, rng, 1)
        return self._table.as_samples(drawn.dead[0], drawn.live[0])


def _poisson(means: ByType, rng: np.random.Generator, count: int) -> ByType:
    each = ByType(*(for_each(count, array) for array in means))
    live = np.where(each.sampled > 0, rng.poisson(each.live), each.live)
    return each._replace(dead=rng.poisson(each.dead).astype(np.float64), live=live)
