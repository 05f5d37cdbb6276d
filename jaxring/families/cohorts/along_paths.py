"""A bound model whose likelihood follows each release along its path, in blocks of birds."""

from abc import abstractmethod
from collections.abc import Mapping
from functools import cached_property

import numpy as np
from scipy.special import logit

from jaxring.arrays import Floats, Indices
from jaxring.data.cohorts import distinct, members_of, totals_by
from jaxring.data.observed import whole_birds
from jaxring.data.releases import RECAPTURED, Released
from jaxring.engine.space import Link
from jaxring.errors import InputError, listed
from jaxring.families.bound import Counts, for_each
from jaxring.families.cohorts.blocks import Arrangement
from jaxring.families.cohorts.bound import BoundCohorts, CellList, LaidOut
from jaxring.likelihoods.paths import OnPaths, of_birds

# With more cohorts than this, a few from each path show what can be estimated.
_MANY_COHORTS, _FEW_OF_A_PATH = 5000, 16


class BoundAlongPaths(BoundCohorts):
    """A model of histories. Its counts are `OnPaths`."""

    has_many_cells = True
    released: Released

    def __init__(self, laid_out: LaidOut, longer: Floats | None = None) -> None:
        super().__init__(laid_out, conditional=False)
        self._laid_out, self._longer = laid_out, longer
        self._weights = {
            name: birds.weights[self.released.record] for name, birds in laid_out.references.items()
        }
        self.counts = self._counts_from(self.filled, self.cohorts.count, self.sizes)

    @abstractmethod
    def _chances_of(self, values: Floats, cohorts: Indices) -> Floats:
        """`_cell_chances`, for some of the cohorts."""

    def counts_for_rank(self, values: Floats) -> Counts:
        if len(self.sizes) <= _MANY_COHORTS or not self._weights:
            return self.expected_counts(values)
        some = self._samples(_FEW_OF_A_PATH)
        sizes, chances = self.sizes[some], self._chances_of(values, some)
        cohort, year, kind = np.nonzero(chances)
        cells = sizes[cohort] * chances[cohort, year, kind]
        arrangement = Arrangement(self._laid_out, self._weights, some)
        return OnPaths(arrangement.filled(cohort, kind, year, cells, sizes), self._longer)

    def resample(self, rng: np.random.Generator, count: int) -> Counts:
        """Whole histories are drawn, among the birds that were marked together."""
        birds, pieces = self.released.data.birds, self.released.pieces
        records, first = np.unique(pieces.record, return_index=True)
        marked_in = distinct([self.grid.entry[self.released.cohort[first]]], len(first))[0]
        drawn = np.zeros((count, len(birds.count)))
        for members in members_of(marked_in, marked_in.max() + 1):
            sizes = birds.count[records[members]]
            total = whole_birds(sizes.sum(keepdims=True), rng, count)[:, 0]
            drawn[:, records[members]] = rng.multinomial(total, sizes / sizes.sum())
        by_piece = drawn[:, pieces.record]
        sizes = totals_by(self.released.cohort, by_piece, len(self.sizes))
        found, cohort = pieces.end >= 0, self.released.cohort
        year = pieces.end[found] + self.released.data.first_year - self.grid.first_year
        cells = CellList(cohort[found], self.paths[0][cohort[found], year], pieces.kind[found])
        return self._counts_from(cells, by_piece[:, found], sizes)

    def logits_along(
        self, values: Floats, cohorts: Indices, link: Link | None = None
    ) -> dict[str, Floats]:
        logits = super().logits_along(values, cohorts)
        for name, by_cohort in self._weights.items():
            references = np.moveaxis(logits[name], -1, 0)
            own_axes = logits[name].ndim - values.ndim - 2
            weights = np.moveaxis(by_cohort[cohorts], -1, 0)[..., *[None] * own_axes]
            of_parameter = "logit" if name in self.roles else link or self._laid_out.link
            mixed = of_birds(of_parameter, references, weights)
            logits[name] = np.where(np.isinf(references[-1]), references[-1], mixed)
        return logits

    def _cell_chances(self, values: Floats) -> Floats:
        return self._chances_of(values, np.arange(len(self.sizes)))

    def _counts_from(self, listed: CellList, cells: Floats, sizes: Floats) -> Counts:
        year = np.unravel_index(listed.exit, self.grid.shape)[1]
        blocks = self._arrangement.filled(listed.cohort, listed.kind, year, cells, sizes)
        return OnPaths(blocks, self._longer_for(sizes))

    def _longer_for(self, sizes: Floats) -> Floats | None:
        if self._longer is None or sizes.ndim == 1:
            return self._longer
        return for_each(len(sizes), self._longer)

    @cached_property
    def _arrangement(self) -> Arrangement:
        return Arrangement(self._laid_out, self._weights, np.arange(len(self.sizes)))

    def _samples(self, evenly: int) -> Indices:
        """From each path, some cohorts at even steps, and those with the extreme covariates."""
        path = distinct([self.grid.entry], len(self.sizes))[0]
        chosen = []
        for members in members_of(path, path.max() + 1):
            chosen.append(members[np.linspace(0, len(members) - 1, evenly).astype(int)])
            for weights in self._weights.values():
                own = weights[members].sum(axis=1)
                chosen += [members[own.argmin(axis=0)], members[own.argmax(axis=0)]]
        return np.unique(np.concatenate(chosen))

    def _start_from(
        self, guesses: Mapping[str, Floats | float], always_test: bool = False
    ) -> Floats:
        """Starting values from probabilities. Fixed values that rule out a history are refused."""
        design, moving = self.design, self.design.moving
        start = design.start_from({name: logit(guess) for name, guess in guesses.items()})
        values = self.within_constraints(start)
        if design.matched or always_test:
            self._refuse_impossible(values)
        return np.where(moving, values, 0.0)

    def _refuse_impossible(self, values: Floats) -> None:
        data, pieces = self.released.data, self.released.pieces
        path, examples = distinct([self.grid.entry], len(self.sizes))
        chances, path = self._chances_of(values, examples), path[self.released.cohort]
        found = pieces.end >= 0
        year = np.where(found, pieces.end + data.first_year - self.grid.first_year, 0)
        certain = chances.sum(axis=(1, 2)) > 1 - 1e-12
        wrong = np.where(found, chances[path, year, pieces.kind * found] == 0, certain[path])
        if wrong.any():
            piece = np.argmax(wrong)
            names = data.calendar_of(self.cohorts.last_year - data.first_year + 1).names
            end = pieces.end[piece]
            start = names[pieces.start[piece]]
            what = "is never met again"
            if found[piece] and self.cohorts.kinds[pieces.kind[piece]] == RECAPTURED:
                what = f"is next caught in {names[end + 1]}"
            elif found[piece]:
                what = f"is found dead in {names[end]}"
            raise InputError(
                f"{data.place(pieces.record[piece])} is impossible with the fixed values "
                f"({listed(sorted(self.design.matched))}): the bird is released in {start}, and "
                f"{what}. Free that parameter, or correct the history."
            )
