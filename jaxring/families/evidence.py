"""Values known from elsewhere with a standard error, for any family.

Each is one more observation of a parameter, normal on the logit or log scale.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxring.data.dataset import Dataset
from jaxring.data.observed import Tally
from jaxring.design.fixed import Fix
from jaxring.design.layout import Design, on_link_scale
from jaxring.engine.space import Flags, Floats, moving_rows
from jaxring.errors import InputError, listed
from jaxring.families.bound import Findings, Study, for_each


@dataclass(frozen=True)
class _WithEvidence:
    """A likelihood and its evidence. Equal ones share programs, also after a trip to a worker."""

    loglik: Callable[..., Array]

    def __call__(self, rates: Mapping[str, Array], data: Any) -> Array:
        counts, means, weights = data
        misses = [
            weights[name] * jnp.where(weights[name] > 0, rates[name] - means[name], 0.0) ** 2
            for name in rates
        ]
        return self.loglik(rates, counts) - sum(jnp.sum(own) for own in misses) / 2


class Informed(Study):
    """A study with outside evidence. Its counts are the study's, and means and weights by cell."""

    def __init__(self, study: Study, evidence: Sequence[Fix]) -> None:
        vars(self).update({name: getattr(study, name) for name in Study.__annotations__})
        design, self._study = study.design, study
        self._means, self._weights = np.zeros((2, len(study.start)))
        for fix in evidence:
            for row in _row_of(design, fix):
                if self._weights[row]:
                    raise InputError(
                        f"{fix.key} is given twice with a standard error. Combine the two into one."
                    )
                bounded = design.space.bounded[row]
                self._means[row] = on_link_scale(np.array(fix.value), "logit" if bounded else "log")
                self._weights[row] = (fix.value * (1 - fix.value * bounded) / fix.error) ** 2
                design = replace(design, matched=design.matched | {fix.key})
        self.design = design
        self.objective = replace(study.objective, loglik=_WithEvidence(study.objective.loglik))
        # A row's weight is shared among its cells.
        cells = np.concatenate([rows.ravel() for rows in design.space.index.values()])
        self._by_cell = self.cells(
            self._weights / np.maximum(np.bincount(cells, minlength=len(self.start)), 1)
        )
        self.counts = (study.counts, self.cells(self._means), self._by_cell)
        self.start = np.where(self._weights > 0, self._means, study.start)

    def expected(self, values: Floats) -> Any:
        """See `Study`."""
        return (
            self._study.expected(values),
            self.cells(np.where(self._weights > 0, values, 0.0)),
            self._by_cell,
        )

    def draw(self, values: Floats, rng: np.random.Generator, count: int) -> Any:
        """The evidence is drawn again too, so that its uncertainty reaches the intervals."""
        return self._study.draw(values, rng, count), *self._around(values, rng, count)

    def resample(self, rng: np.random.Generator, count: int) -> Any:
        """See `draw`."""
        return self._study.resample(rng, count), *self._around(self._means, rng, count)

    def as_stated(self, counts: Any) -> Any:
        """See `Study`."""
        return self._study.as_stated(counts[0]), *counts[1:]

    def unaided(self) -> Study:
        """See `Study`."""
        return self._study

    @property
    def tally(self) -> Tally:
        """See `Study`."""
        return self._study.tally

    def means(self, values: Floats) -> Floats:
        """See `Study`."""
        return self._study.means(values)

    def counts_of(self, cells: Floats, rng: np.random.Generator | None = None) -> Any:
        """See `Study`."""
        return self._study.counts_of(cells), *self._around(self._means, rng, len(cells))

    def simulate(self, values: Floats, rng: np.random.Generator) -> Dataset:
        """See `Study`."""
        return self._study.simulate(values, rng)

    def possible(self, values: Floats) -> Flags:
        """See `Study`."""
        return self._study.possible(values)

    def explain(self, confounded: Flags, structural: Flags) -> list[tuple[Flags, str]]:
        """See `Study`."""
        return self._study.explain(confounded, structural)

    def remarks(self, found: Findings) -> list[str]:
        """See `Study`."""
        return self._study.remarks(found)

    def _around(
        self, centre: Floats, rng: np.random.Generator | None, count: int
    ) -> tuple[Any, Any]:
        means, known = np.zeros((count, len(centre))), self._weights > 0
        means[:, known] = centre[known]
        if rng is not None:
            means[:, known] += rng.normal(0, self._weights[known] ** -0.5, (count, known.sum()))
        return self.cells(means), {
            name: for_each(count, own) for name, own in self._by_cell.items()
        }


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
    if not np.isin(rows, np.flatnonzero(moving_rows(design.space))).all():
        raise InputError(
            f"{fix.key} cannot be given with a standard error, as it is fixed or follows from "
            "other parameters. Give the value alone."
        )
    return [int(row) for row in rows]
