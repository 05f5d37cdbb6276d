"""Values known from elsewhere with a standard error, for any family.

Each is one more observation of a parameter, normal on the logit or log scale.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxring.arrays import Flags, Floats, Indices
from jaxring.data.dataset import Dataset
from jaxring.data.observed import ObservedCells
from jaxring.design.fixed import Fix
from jaxring.design.layout import Design, on_link_scale
from jaxring.engine.members import take
from jaxring.errors import InputError, listed
from jaxring.families.bound import BoundModel, Counts, Reason, RowSummary, for_each


@dataclass(frozen=True)
class _Joint:
    """A likelihood and its evidence. Equal ones share programs, also after a trip to a worker."""

    loglik: Callable[..., Array]

    def __call__(self, rates: Mapping[str, Array], data: Counts) -> Array:
        counts, means, weights = data
        misses = [
            weights[name] * jnp.where(weights[name] > 0, rates[name] - means[name], 0.0) ** 2
            for name in rates
        ]
        return self.loglik(rates, counts) - sum(map(jnp.sum, misses)) / 2


class WithEvidence(BoundModel):
    """A model with outside evidence. Its counts are the model's, and means and weights by cell."""

    def __init__(self, unaided: BoundModel, evidence: Sequence[Fix]) -> None:
        vars(self).update({name: getattr(unaided, name) for name in BoundModel.__annotations__})
        design, self.unaided, self.other_methods = unaided.design, unaided, {}
        self.has_one_peak = False
        self._means, self._weights = np.zeros((2, len(unaided.start)))
        for fix in evidence:
            for row in _row_of(design, fix):
                if self._weights[row]:
                    raise InputError(
                        f"{fix.key} is given twice with a standard error. Combine the two into one."
                    )
                bounded = design.space.bounded[row]
                self._means[row] = on_link_scale(np.array(fix.value), "logit" if bounded else "log")
                slope = fix.value * (1 - fix.value) if bounded else fix.value
                self._weights[row] = (slope / fix.error) ** 2
                design = replace(design, matched=design.matched | {fix.key})
        self.design = design
        self.objective = replace(unaided.objective, loglik=_Joint(unaided.objective.loglik))
        # A row's weight is shared among its cells.
        rows = np.concatenate([rows.ravel() for rows in design.space.index.values()])
        cells = np.maximum(np.bincount(rows, minlength=len(self.start)), 1)
        self._by_cell = design.by_cell(self._weights / cells)
        self.counts = (unaided.counts, design.by_cell(self._means), self._by_cell)
        self.start = np.where(self._weights > 0, self._means, unaided.start)

    @property
    def observed(self) -> ObservedCells:
        return self.unaided.observed

    def expected_cells(self, values: Floats) -> Floats:
        return self.unaided.expected_cells(values)

    def counts_of(self, cells: Floats, rng: np.random.Generator | None = None) -> Counts:
        return self.unaided.counts_of(cells), *self._around(self._means, rng, len(cells))

    def simulate(self, values: Floats, rng: np.random.Generator) -> Dataset:
        return self.unaided.simulate(values, rng)

    def expected_counts(self, values: Floats) -> Counts:
        return self.unaided.expected_counts(values), *take(self._around(values, None, 1), 0)

    def counts_for_rank(self, values: Floats) -> Counts:
        return self.unaided.counts_for_rank(values), *take(self._around(values, None, 1), 0)

    def draw(self, values: Floats, rng: np.random.Generator, count: int) -> Counts:
        """The evidence is drawn again too, so that its uncertainty reaches the intervals."""
        return self.unaided.draw(values, rng, count), *self._around(values, rng, count)

    def resample(self, rng: np.random.Generator, count: int) -> Counts:
        return self.unaided.resample(rng, count), *self._around(self._means, rng, count)

    @property
    def fingerprint(self) -> Hashable:
        return self.unaided.fingerprint

    def units_within(self, other: BoundModel) -> Indices | None:
        return self.unaided.units_within(without_evidence(other))

    def as_stated(self, counts: Counts) -> Counts:
        return self.unaided.as_stated(counts[0]), *counts[1:]

    def of_cells_alone(self, counts: Counts) -> Counts:
        return self.unaided.of_cells_alone(counts[0]), *counts[1:]

    def possible(self, values: Floats) -> Flags:
        return self.unaided.possible(values)

    def explain(self, confounded: Flags, structural: Flags) -> list[Reason]:
        return self.unaided.explain(confounded, structural)

    def remarks(self, rows: RowSummary) -> list[str]:
        return self.unaided.remarks(rows)

    def _around(self, centre: Floats, rng: np.random.Generator | None, count: int) -> Counts:
        means, known = np.zeros((count, len(centre))), self._weights > 0
        means[:, known] = centre[known]
        if rng is not None:
            means[:, known] += rng.normal(0, self._weights[known] ** -0.5, (count, known.sum()))
        weights = {name: for_each(count, cells) for name, cells in self._by_cell.items()}
        return self.design.by_cell(means), weights


def without_evidence(bound: BoundModel) -> BoundModel:
    """The model of the stratum's own data alone."""
    return bound.unaided if isinstance(bound, WithEvidence) else bound


def _row_of(design: Design, fix: Fix) -> list[int]:
    """The one engine row that the evidence is about, or none if this stratum lacks it."""
    chosen = design.selected(fix.parameter, fix.labels)
    rows = np.unique(design.rows[chosen])
    if len(rows) > 1:
        raise InputError(
            f"{fix.key} is given with a standard error, but covers "
            f"{listed(map(design.name, np.flatnonzero(chosen)))}. Name one of them, or let them "
            "share a value in the formula."
        )
    if not np.isin(rows, np.flatnonzero(design.moving)).all():
        raise InputError(
            f"{fix.key} cannot be given with a standard error, as it is fixed or follows from "
            "other parameters. Give the value alone."
        )
    return [int(row) for row in rows]
