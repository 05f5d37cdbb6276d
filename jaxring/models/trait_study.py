"""The trait model applied to one pair of samples: its counts, its start and its simulator."""

from dataclasses import replace

import numpy as np
from scipy.special import expit, xlogy

from jaxring.data.cohorts import Column
from jaxring.data.samples import Sample, Samples
from jaxring.engine.space import Flags, Floats, Objective
from jaxring.errors import InputError
from jaxring.likelihoods.samples import ByTrait, traits_exact, traits_sampled
from jaxring.models.cells import Cells
from jaxring.models.design import Design
from jaxring.models.pooling import whole_birds
from jaxring.models.study import Findings, Study, for_each

_SEPARATED = (
    "the dead and the live do not overlap in some traits or combinations of them, so an ever "
    "steeper curve always fits better. Use a simpler formula, or add animals where the two meet."
)


class TraitStudy(Study):
    """See `Study`. The counts are `ByTrait`."""

    advice = f"Most likely {_SEPARATED}"

    def __init__(
        self, design: Design, data: Samples, cells: Cells, dead: Column, live: Column, exact: bool
    ) -> None:
        # Both likelihoods are concave.
        self.objective = Objective(
            traits_exact if exact else traits_sampled, anchors=(("level",), ("mortality",))
        )
        self.design, self._data, self._cells, self._exact = design, data, cells, exact
        self.counts = ByTrait(dead, live)
        self.sample_size = float(dead.sum() + live.sum() * (not exact))
        self.whole_birds = not np.any(dead % 1) and (exact or not np.any(live % 1))
        if exact:
            # The deviance has no meaning where a dead animal is unlike every live one.
            rate = np.divide(dead, live, out=np.full(len(dead), np.nan), where=live > 0)
            self.saturated_loglik = float(np.sum((xlogy(dead, rate) - dead)[dead > 0]))
        else:
            self.saturated_loglik = float(
                np.sum(xlogy(dead, dead) + xlogy(live, live) - xlogy(dead + live, dead + live))
            )
        self.start = self.from_guesses({"mortality": 0.0, "level": np.log(dead.sum() / live.sum())})
        if np.any((dead > 0) & np.isinf(self._predictor(design.with_constants(self.start)))):
            raise InputError(
                "The fixed values contradict the data: mortality is 0 where dead animals were "
                "found. Fix it at another value."
            )

    def expected(self, values: Floats) -> ByTrait:
        """See `Study`."""
        dead, live = self.counts
        if self._exact:
            return ByTrait(live * np.exp(np.where(live > 0, self._predictor(values), 0.0)), live)
        return ByTrait(*((dead + live) * expit(side * self._predictor(values)) for side in (1, -1)))

    def draw(self, values: Floats, rng: np.random.Generator, count: int) -> ByTrait:
        """With a live sample, the animals keep their traits and it is drawn which are dead."""
        if self._exact:
            return ByTrait(
                _dealt(self.expected(values).dead, rng, count), for_each(count, self.counts.live)
            )
        animals = whole_birds(self.counts.dead + self.counts.live, rng, count)
        dead = rng.binomial(animals, expit(self._predictor(values))).astype(np.float64)
        return ByTrait(dead, animals - dead)

    def resample(self, rng: np.random.Generator, count: int) -> ByTrait:
        """See `Study`."""
        dead, live = self.counts
        return ByTrait(
            _dealt(dead, rng, count),
            for_each(count, live) if self._exact else _dealt(live, rng, count),
        )

    def simulate(self, values: Floats, rng: np.random.Generator) -> Samples:
        """See `Study`."""
        columns = {axis: self._cells.variables[axis].values for axis in self._cells.axes}
        places = np.full(len(self._cells.position), "the simulated data", dtype=object)
        dead, live = (
            Sample(columns, own[0], places).select(own[0] > 0) for own in self.draw(values, rng, 1)
        )
        return replace(self._data, _dead=dead, _live=live)

    def explain(self, confounded: Flags, structural: Flags) -> list[tuple[Flags, str]]:
        """See `Study`."""
        return [
            (
                structural,
                "The animals have too few distinct traits for this formula. Use a simpler one.",
            ),
            (confounded, _SEPARATED[0].upper() + _SEPARATED[1:]),
        ]

    def remarks(self, found: Findings) -> list[str]:
        """See `Study`."""
        return [f"Mortality reaches a limit because {_SEPARATED}"] * bool(found.boundary.any())

    def _predictor(self, values: Floats) -> Floats:
        cells = self.cells(values)
        return cells["level"] + cells["mortality"]


def _dealt(means: Floats, rng: np.random.Generator, count: int) -> Column:
    """Replicates with the same total, shared out in these proportions."""
    total = whole_birds(np.round(means.sum(keepdims=True), 4), rng, count)[:, 0]
    return rng.multinomial(total, means / means.sum()).astype(np.float64)
