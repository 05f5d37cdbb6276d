"""The trait model on one pair of samples."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import expit, xlogy

from jaxring.arrays import Column, Flags, Floats
from jaxring.data.cohorts import distinct
from jaxring.data.observed import ObservedCells, whole_birds
from jaxring.data.samples import Sample, SampleData
from jaxring.design.cells import Cells
from jaxring.design.layout import Design
from jaxring.engine.space import Objective
from jaxring.errors import InputError
from jaxring.families.bound import BoundModel, Reason, RowSummary, for_each
from jaxring.likelihoods.samples import ByTrait, trait_means, traits_exact, traits_sampled

_SEPARATED = (
    "the dead and the live do not overlap in some traits or combinations of them, so an ever "
    "steeper curve always fits better. Use a simpler formula, or add animals where the two meet."
)


class BoundTraits(BoundModel):
    """The counts are `ByTrait`; `cell_of` places each row with animals."""

    counts: ByTrait
    advice = f"Most likely {_SEPARATED}"

    def __init__(
        self, design: Design, data: SampleData, cells: Cells, cell_of: Column, exact: bool
    ) -> None:
        # Both likelihoods are concave.
        loglik = traits_exact if exact else traits_sampled
        self.objective = Objective(loglik, anchors=(("level",), ("mortality",)))
        self.design, self._data, self._cells, self._exact = design, data, cells, exact
        self._cell_of = cell_of
        self.counts = dead, live = ByTrait(*self._totals(cell_of, len(cells.position)))
        self.sample_size = float(dead.sum() + (0 if exact else live.sum()))
        self.whole_birds = not np.any(dead % 1) and (exact or not np.any(live % 1))
        if exact:
            # The deviance has no meaning where a dead animal is unlike every live one.
            rate = np.divide(dead, live, out=np.full(len(dead), np.nan), where=live > 0)
            self.saturated_loglik = float(np.sum((xlogy(dead, rate) - dead)[dead > 0]))
        else:
            self.saturated_loglik = float(
                np.sum(xlogy(dead, dead) + xlogy(live, live) - xlogy(dead + live, dead + live))
            )
        self.start = design.start_from({"mortality": 0.0, "level": np.log(dead.sum() / live.sum())})
        if np.any((dead > 0) & np.isinf(self._predictor(design.with_constants(self.start)))):
            raise InputError(
                "The fixed values contradict the data: mortality is 0 where dead animals were "
                "found. Fix it at another value."
            )

    def expected_counts(self, values: Floats) -> ByTrait:
        return ByTrait(*trait_means(self._predictor(values), *self.counts, self._exact))

    def draw(self, values: Floats, rng: np.random.Generator, count: int) -> ByTrait:
        """With a live sample, the animals keep their traits and it is drawn which are dead."""
        if self._exact:
            dead = _dealt(self.expected_counts(values).dead, rng, count)
            return ByTrait(dead, for_each(count, self.counts.live))
        animals = whole_birds(self.counts.dead + self.counts.live, rng, count)
        dead = rng.binomial(animals, expit(self._predictor(values))).astype(np.float64)
        return ByTrait(dead, animals - dead)

    def resample(self, rng: np.random.Generator, count: int) -> ByTrait:
        dead, live = _dealt(self.counts.dead, rng, count), self.counts.live
        return ByTrait(dead, for_each(count, live) if self._exact else _dealt(live, rng, count))

    @cached_property
    def observed(self) -> ObservedCells:
        """Animals that agree in every column of the data share a cell, whatever the formula."""
        kinds, first, columns = self._kinds
        dead, live = self._totals(kinds, len(first))
        if self._exact:
            labels = {name: column[first] for name, column in columns.items()}
            return ObservedCells(dead[None], (dead + live > 0)[None], False, labels, 0 * first)
        labels = {name: column[first, None] for name, column in columns.items()}
        labels["status"] = np.array(["dead", "live"], dtype=object)
        observed = np.column_stack([dead, live])
        return ObservedCells(observed, observed >= 0, True, labels, np.arange(2), ranked=True)

    def expected_cells(self, values: Floats) -> Floats:
        kinds, first, _ = self._kinds
        counts = ByTrait(*self._totals(kinds, len(first)))
        predictor = self._predictor(values)[..., self._cell_of[first]]
        dead, live = trait_means(predictor, *counts, self._exact)
        return dead[..., None, :] if self._exact else np.stack([dead, live], axis=-1)

    def counts_of(self, cells: Floats, rng: np.random.Generator | None = None) -> ByTrait:
        totals = np.zeros((2, len(self.counts.dead), len(cells)))
        found = cells[:, 0].T[None] if self._exact else cells.T
        for total, animals in zip(totals, found, strict=False):
            np.add.at(total, self._cell_of[self._kinds[1]], animals)
        live = for_each(len(cells), self.counts.live) if self._exact else totals[1].T
        return ByTrait(totals[0].T, live)

    def simulate(self, values: Floats, rng: np.random.Generator) -> SampleData:
        columns = self._cells.labels
        places = np.full(len(self._cells.position), "the simulated data", dtype=object)
        samples = [Sample(columns, drawn[0], places) for drawn in self.draw(values, rng, 1)]
        dead, live = (sample.select(sample.count > 0) for sample in samples)
        return replace(self._data, dead=dead, live=live)

    def explain(self, confounded: Flags, structural: Flags) -> list[Reason]:
        too_few = "The animals have too few distinct traits for this formula. Use a simpler one."
        return [(structural, too_few), (confounded, _SEPARATED[0].upper() + _SEPARATED[1:])]

    def remarks(self, rows: RowSummary) -> list[str]:
        return [f"Mortality reaches a limit because {_SEPARATED}"] if rows.boundary.any() else []

    @cached_property
    def _kinds(self) -> tuple[Column, Column, dict[str, Column]]:
        """Of the rows with animals: which kind each is, a row of each kind, and the columns."""
        data = self._data
        present = np.r_[data.dead.count, data.live.count] > 0
        columns = {name: data.both(name)[present] for name in data.groups}
        return *distinct(list(columns.values()), int(present.sum())), columns

    def _totals(self, numbers: Column, size: int) -> tuple[Column, Column]:
        """The dead and the live, added up by a number for each row with animals."""
        dead, live = (count[count > 0] for count in (self._data.dead.count, self._data.live.count))
        of_dead, of_live = np.split(numbers, [len(dead)])
        return np.bincount(of_dead, dead, size), np.bincount(of_live, live, size)

    def _predictor(self, values: Floats) -> Floats:
        cells = self.design.by_cell(values)
        return cells["level"] + cells["mortality"]


def _dealt(means: Floats, rng: np.random.Generator, count: int) -> Column:
    """Replicates with the same total, shared out in these proportions."""
    total = whole_birds(np.round(means.sum(keepdims=True), 4), rng, count)[:, 0]
    return rng.multinomial(total, means / means.sum()).astype(np.float64)
