"""What all bound models of ringed cohorts share: each cohort is one multinomial."""

from abc import abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.special import xlogy

from jaxring.arrays import Column, Flags, Floats, Indices
from jaxring.checks.cell_scores import CellFunction
from jaxring.checks.verdicts import Check, TableTest
from jaxring.checks.year_scores import YearByYear
from jaxring.data.cohorts import Cohorts, distinct
from jaxring.data.dataset import Dataset
from jaxring.data.observed import ObservedCells, require_room, whole_birds
from jaxring.data.recoveries import CohortData, cohort_labels
from jaxring.data.releases import Released
from jaxring.design.individual import References
from jaxring.design.layout import Design
from jaxring.engine.space import Link
from jaxring.families.base import Specification
from jaxring.families.bound import BoundModel, Counts
from jaxring.families.cohorts.advice import Advice
from jaxring.families.cohorts.alternatives import Alternative
from jaxring.families.cohorts.checks import checks_of
from jaxring.families.cohorts.followed import Followed
from jaxring.families.cohorts.gaps import on_gaps_in_recoveries
from jaxring.families.cohorts.grid import Grid
from jaxring.families.cohorts.odd_runs import Gap


class LaidOut(NamedTuple):
    """A stratum on its grid. `cohorts` have only the kinds that the model tells apart.

    Attributes:
        released: How the cohorts were made, if the data are histories.
        references: By parameter with individual covariates.
    """

    data: CohortData
    cohorts: Cohorts
    grid: Grid
    design: Design
    link: Link
    released: Released | None = None
    references: Mapping[str, References] = {}


class CellList(NamedTuple):
    """Some cells: the cohort of each, its flat position on the grid, and its cause or fate."""

    cohort: Column
    exit: Column
    kind: Column


class BoundCohorts(BoundModel):
    """The observed slots are every year of each kind, and then the birds never seen again.

    Attributes:
        conditional: Whether the likelihood is given recovery.
        sizes: The birds of each cohort that the likelihood is about.
        filled: The cells that hold birds.
        ages_are_of_marks: Whether a formula's age counts from marking, whatever the bird's age.
    """

    _fixed_totals = True
    ages_are_of_marks = False

    def __init__(self, laid_out: LaidOut, conditional: bool) -> None:
        self.data, self.cohorts, self.grid, self.design = laid_out[:4]
        self.released = laid_out.released
        self.conditional, cohorts = conditional, self.cohorts
        self.filled = CellList(cohorts.cohort, self.grid.exit, cohorts.kind)
        recovered = cohorts.recovered
        self.sizes = sizes = recovered if conditional or cohorts.ringed is None else cohorts.ringed
        self.sample_size = float(sizes.sum())
        self.whole_birds = not ((sizes % 1).any() or (cohorts.count % 1).any())
        never = np.maximum(sizes - recovered, 0)
        of_found = xlogy(cohorts.count, cohorts.count).sum()
        self.saturated_loglik = float(of_found + (xlogy(never, never) - xlogy(sizes, sizes)).sum())

    @abstractmethod
    def _cell_chances(self, values: Floats) -> Floats:
        """(..., cohorts, years, kinds): the chance that a ringed bird is last observed so."""

    @abstractmethod
    def _counts_from(self, listed: CellList, cells: Floats, sizes: Floats) -> Counts:
        """The counts of replicates, from their listed cells and their cohorts' sizes."""

    @abstractmethod
    def cell_function(
        self, followed: Followed
    ) -> tuple[CellFunction | YearByYear, dict[str, Column]]:
        """The same chances in JAX, for one release; and what that must know of each of these."""

    def cell_chances(self, values: Floats) -> Floats:
        """The same, but given recovery if the likelihood is conditional."""
        return self._cells_of(np.where(self.sizes > 0, 1.0, 0.0), values)

    def _cells_of(self, birds: Floats, values: Floats) -> Floats:
        """The expected cells of so many birds in each cohort."""
        chances = np.maximum(self._cell_chances(values), 0)
        total = np.einsum("...yk->...", chances)
        chances *= (birds / np.maximum(total, 1e-300 if self.conditional else 1))[..., None, None]
        return chances

    @cached_property
    def paths(self) -> tuple[Column, Flags]:
        """(cohorts, years): where on the grid each cohort is, and whether it has been ringed."""
        return self.grid.paths(self.grid.entry)

    @cached_property
    def observed(self) -> ObservedCells:
        cohorts, grid = self.cohorts, self.grid
        shape = (len(self.sizes), grid.shape[1], len(cohorts.kinds))
        require_room(shape[0], shape[1] * shape[2])
        found = np.zeros(shape)
        found[cohorts.cohort, cohorts.recovery_year - grid.first_year, cohorts.kind] = cohorts.count
        kind, year = np.divmod(np.arange(shape[1] * shape[2]), shape[1])
        year += grid.first_year
        slots = len(year) if self.conditional else len(year) + 1
        possible = np.append(year, cohorts.last_year)[:slots] >= cohorts.ring_year[:, None]
        possible &= (self.sizes > 0)[:, None]

        when, how = self.data.last_observed
        labels = {name: row.astype(object)[:, None] for name, row in cohort_labels(cohorts).items()}
        labels[when] = np.array([*year.tolist(), None], dtype=object)[:slots]
        kind = np.append(kind, -1)[:slots]
        if cohorts.kinds != (None,):
            labels[how] = np.array([*cohorts.kinds, None], dtype=object)[kind]
        counts = self._as_slots(found, self.sizes)
        return ObservedCells(
            counts,
            possible,
            self._fixed_totals,
            labels,
            runs=kind,
            ring_year=cohorts.ring_year,
            by_bird=bool(cohorts.individual),
        )

    @property
    def fingerprint(self) -> Hashable:
        if self.released is None:
            return super().fingerprint
        return replace(self.released.data, covariates=None).digest(), self.cohorts.kinds

    def units_within(self, other: BoundModel) -> Indices | None:
        if self.released is None:
            return super().units_within(other)
        assert isinstance(other, BoundCohorts)
        assert other.released is not None
        within = other.released.cohort[self.released.example]
        is_finer = np.array_equal(within[self.released.cohort], other.released.cohort)
        return within if is_finer else None

    @property
    def gives_ages(self) -> bool:
        """Whether the data say at what age the birds were marked."""
        return (self.data if self.released is None else self.released.data).gives_ages

    @property
    def origin_of_pieces(self) -> Indices:
        """For each piece of a history, the latest one up to it that begins with a release."""
        assert self.released is not None
        return np.arange(len(self.released.cohort))

    @property
    def capture_of_pieces(self) -> Indices:
        """The same for any capture, which is no release if the bird's class stays hidden."""
        return self.origin_of_pieces

    def logits_along(
        self, values: Floats, cohorts: Indices, link: Link | None = None
    ) -> dict[str, Floats]:
        """By parameter, (..., cohorts, years, *its own axes): the values on the cohorts' paths.

        Individual covariates act on the scale of the `link`, which by default is the model's.
        """
        path = self.grid.paths(self.grid.entry[cohorts])[0]
        return {
            name: values.take(rows.reshape(-1, *rows.shape[3:])[path], axis=-1)
            for name, rows in self.design.space.index.items()
        }

    def when_released(self, followed: Followed) -> dict[str, Column]:
        """What most cell functions must know: the year of each release, and the durations."""
        year = self.cohorts.ring_year[followed.cohort, None] - self.grid.first_year
        released = 1.0 * (year == np.arange(self.grid.shape[1]))
        extra_years = np.broadcast_to(self.grid.durations - 1, released.shape)
        return {"released": released, "extra_years": extra_years}

    def expected_data(self, values: Floats) -> Dataset:
        """Data whose counts are their expectations."""
        return self.as_data(self._cells_of(self.sizes, values), self.sizes)

    def expected_cells(self, values: Floats) -> Floats:
        return self.cells_expected_of(self.expected_sizes(values), values)

    def cells_expected_of(self, sizes: Floats, values: Floats) -> Floats:
        """The same if the cohorts have these sizes, which may have leading axes too."""
        return self._as_slots(self._cells_of(sizes, values), sizes)

    def counts_of(self, cells: Floats, rng: np.random.Generator | None = None) -> Counts:
        years, kinds = self.grid.shape[1], len(self.cohorts.kinds)
        cohort, slot = np.nonzero(self.observed.possible[:, : years * kinds])
        kind, year = np.divmod(slot, years)
        listed = CellList(cohort, self.paths[0][cohort, year], kind)
        return self._counts_from(listed, cells[:, cohort, slot], cells.sum(axis=-1))

    def simulate(self, values: Floats, rng: np.random.Generator) -> Dataset:
        chances, birds = self.cell_chances(values), self._birds_to_follow(values, rng)
        rest = np.zeros((len(birds), 1))
        drawn = rng.multinomial(birds, np.hstack([chances.reshape(len(birds), -1), rest]))
        return self.as_data(drawn[:, :-1].reshape(chances.shape), birds)

    def resample(self, rng: np.random.Generator, count: int) -> Counts:
        """Each cohort's birds are dealt to its filled cells, and the rest are never found."""
        birds, cohort = whole_birds(self.sizes, rng, count), self.cohorts.cohort
        slot = np.arange(len(cohort)) - np.searchsorted(cohort, cohort)
        shares = np.zeros((len(self.sizes), slot.max() + 2))
        shares[cohort, slot] = self.cohorts.count / self.sizes[cohort]
        shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1)
        seen = np.unique(cohort)
        cells = rng.multinomial(birds[:, seen], shares[seen])[
            :, np.searchsorted(seen, cohort), slot
        ]
        return self._counts_from(self.filled, cells.astype(float), birds.astype(float))

    @property
    def checked_with(self) -> Hashable:
        """Tables of recoveries that have one design and the same cohorts differ only in numbers."""
        if self.released is not None or self.n_effects or self.design.partition is not None:
            return id(self)
        cohorts = self.cohorts
        groups = [distinct([labels], len(labels))[0] for labels in cohorts.groups.values()]
        columns = [self.grid.entry, self.sizes > 0, cohorts.ring_age, cohorts.ring_year, *groups]
        return id(self.design), self.gives_ages, *(column.tobytes() for column in columns)

    @classmethod
    def checks_of_all(
        cls, models: Sequence[Self], values: Floats, asked: Specification, c_hat: float
    ) -> list[list[Check]]:
        return checks_of(models, values, asked, c_hat)

    def tests_of_tables(self, asked: Specification, c_hat: float) -> list[TableTest]:
        """The family's tests of contingency tables, which can be made however large a model is."""
        return []

    def checks_of_own(self, advice: Advice, inflation: float) -> list[Check]:
        """The family's checks of what the data hold, and its likelihood does not."""
        return []

    def check_of_effort(
        self, expected: Floats, inflation: float, asked: Specification
    ) -> list[Check]:
        """For live birds, that of sites and states in which nobody searched for a time."""
        return []

    def other_alternatives(
        self, asked: Specification, followed: Followed
    ) -> dict[Alternative, Floats]:
        """Changes that are in none of its rates, each with its (1, releases, slots) scores."""
        return {}

    def rates_of_kinds(self) -> list[str]:
        """For each kind of encounter, a name for its rate. Gaps are sought in each rate's total."""
        return ["r"] * len(self.cohorts.kinds)

    def on_gaps(self, gaps: Sequence[tuple[str, Gap]], advice: Advice) -> str:
        """The message for these gaps, each of which comes after its rate."""
        return on_gaps_in_recoveries([gap for _, gap in gaps], self, advice)

    def as_data(self, found: Column, birds: Column) -> CohortData:
        """The stratum with these (cohorts, years, kinds) recoveries, of so many birds."""
        cohort, year, kind = np.nonzero(found)
        count = found[cohort, year, kind]
        cohorts = self.cohorts.with_cells(cohort, self.grid.first_year + year, kind, count)
        ringed = None if self.conditional else birds.astype(float)
        return replace(self.data, cohorts=replace(cohorts, ringed=ringed))

    def _as_slots(self, found: Floats, sizes: Floats) -> Floats:
        slots = found.swapaxes(-1, -2).reshape(*found.shape[:-2], -1)
        if self.conditional:
            return slots
        never = np.maximum(sizes - np.einsum("...s->...", slots), 0)
        return np.concatenate([slots, never[..., None]], axis=-1)

    def _by_kind(self, listed: CellList, cells: Floats) -> list[Floats]:
        """For each cause or fate, its cells' counts on the grid."""
        return [
            self.grid.total(listed.exit[listed.kind == kind], cells[..., listed.kind == kind])
            for kind in range(len(self.cohorts.kinds))
        ]

    def expected_sizes(self, values: Floats) -> Floats:
        """The birds in each cohort, unless the model estimates those."""
        return self.sizes

    def _birds_to_follow(self, values: Floats, rng: np.random.Generator) -> Column:
        return whole_birds(self.sizes, rng, 1)[0]
