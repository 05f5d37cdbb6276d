"""The collar model on one stratum."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
from scipy.special import logit

from jaxring.arrays import Column, Flags, Floats
from jaxring.checks.cell_scores import CellFunction
from jaxring.data.cohorts import distinct
from jaxring.data.observed import whole_birds
from jaxring.data.recoveries import FATES
from jaxring.design.derived import Derived, logit_of_product
from jaxring.design.layout import Shown
from jaxring.engine.space import Objective
from jaxring.errors import InputError, listed
from jaxring.families.bound import Counts, Curve, Reason, RowSummary, for_each
from jaxring.families.cohorts.bound import BoundCohorts, CellList, LaidOut
from jaxring.families.cohorts.followed import Followed
from jaxring.families.collars import em
from jaxring.likelihoods.collars import Fates, Observed, after_release, branches, chances, collars


class BoundCollars(BoundCohorts):
    """The counts are `Observed`, and each group of the grid is one release."""

    ages_are_of_marks = True
    constraint = (
        "at the best fit S + f or g + f passes 1. Give S and g a value of their own wherever f "
        "has one, as with S ~ year and g ~ year, or keep f constant: the fit can then rest on "
        "that limit."
    )

    def __init__(
        self, laid_out: LaidOut, spared: Mapping[str, Column], notes: Sequence[str]
    ) -> None:
        super().__init__(laid_out, conditional=False)
        self.objective, self.notes = Objective(collars), tuple(notes)
        design, grid = self.design, self.grid
        forms = {
            name: 1.0 * (partner[design.space.index[name]] >= 0) for name, partner in spared.items()
        }
        # Cells out of reach have no constraint to keep.
        forms["S"][:, -1] = 1
        forms = {name: np.where(grid.reached, form, 1.0) for name, form in forms.items()}
        fates = self._by_fate(self.filled, self.cohorts.count, self.sizes)
        self.counts = Observed(fates, 1.0 * grid.ringing, forms)
        self.start = self._start()
        self.other_methods = {"em": partial(em.run, design, self.counts, self.start)}
        if "P" in design.shown:
            self.curves = {"retained": partial(_retention, design.shown["P"])}

    def expected_counts(self, values: Floats) -> Counts:
        released = self.grid.total(self.grid.entry, self.sizes).sum(axis=1, keepdims=True)
        return self.counts._replace(fates=Fates(*(released * np.array(self._fates(values)))))

    def draw(self, values: Floats, rng: np.random.Generator, count: int) -> Counts:
        grid = self.grid
        birds = grid.total(grid.entry, 1.0 * whole_birds(self.sizes, rng, count)).sum(axis=(1, 2))
        cells = np.maximum(self._fates(values), 0).reshape(-1, grid.shape[2]).T
        drawn = rng.multinomial(birds.astype(np.int64), cells / cells.sum(axis=1, keepdims=True))
        by_fate = drawn.transpose(0, 2, 1).reshape(count, 4, *grid.shape).swapaxes(0, 1)
        return self._replicates(Fates(*by_fate.astype(np.float64)))

    def as_stated(self, counts: Counts) -> Counts:
        index, out_of_reach = self.design.space.index, len(self.start) - 1
        forms = {
            name: form * (index[name] == out_of_reach)
            for name, form in counts.unless_recovered.items()
        }
        return counts._replace(unless_recovered=forms)

    def cell_function(self, followed: Followed) -> tuple[CellFunction, dict[str, Column]]:
        path = self.paths[0][followed.cohort]
        forms = {name: form.take(path) for name, form in self.counts.unless_recovered.items()}
        return after_release, self.when_released(followed) | forms

    def possible(self, values: Floats) -> Flags:
        """Values that share coefficients are not kept within S + f <= 1 and g + f <= 1."""
        tree = branches(self.design.by_cell(values), self.counts.unless_recovered)
        return np.all((tree["S"][1] > -1e-8) & (tree["g"][1] > -1e-8), axis=(1, 2, 3))

    def explain(self, confounded: Flags, structural: Flags) -> list[Reason]:
        parameter, year = self.design.label("parameter"), self.design.label("year")
        if (
            np.any(self.cohorts.kind != FATES.index("last_sighted"))
            or "P" not in parameter[confounded]
        ):
            return []
        ratios = ""
        if "S_ratio" in parameter[~confounded]:
            ratios = " S_ratio compares survival between years, and is unaffected."
        last_year = self.cohorts.last_year
        last = confounded & (parameter == "g") & (year == last_year)
        last |= last.any() & confounded & (parameter == "S_ratio") & (year == last_year - 1)
        lost_or_dead = (
            "With resightings alone, a bird that lost its collar looks the same as one that "
            f"died.{ratios} Add recoveries, or fix one value of P."
        )
        few_or_unseen = (
            "In the last year, few survivors often sighted look the same as many seldom sighted. "
            "Let the last two years share g."
        )
        return [(confounded & np.isin(parameter, ["S", "P"]), lost_or_dead), (last, few_or_unseen)]

    def remarks(self, rows: RowSummary) -> list[str]:
        design = self.design
        limited = np.flatnonzero(rows.boundary[design.rows] & (rows.estimate[design.rows] % 1 > 0))
        if not len(limited):
            return []
        return [
            f"The limit of {listed(map(design.name, limited))} is 1 - f: a bird that is recovered "
            "can neither survive nor count as sighted."
        ]

    def _fates(self, values: Floats) -> Fates[Floats]:
        return chances(
            branches(self.design.by_cell(values), self.counts.unless_recovered), self.counts.release
        )

    def _cell_chances(self, values: Floats) -> Floats:
        if values.ndim > 1:
            return np.stack([self._cell_chances(one_set) for one_set in values])
        path, _ = self.paths
        return np.stack([fate.flat[path] for fate in self._fates(values)[: len(FATES)]], axis=-1)

    def _counts_from(self, listed: CellList, cells: Floats, sizes: Floats) -> Counts:
        return self._replicates(self._by_fate(listed, cells, sizes))

    def _by_fate(self, listed: CellList, cells: Floats, sizes: Floats) -> Fates[Floats]:
        grid = self.grid
        never = grid.total(grid.entry, sizes) - grid.total(grid.entry[listed.cohort], cells)
        return Fates._make([*self._by_kind(listed, cells), np.where(never > 1e-9, never, 0.0)])

    def _replicates(self, fates: Fates[Floats]) -> Counts:
        count, counts = len(fates.never_seen), self.counts
        forms = {name: for_each(count, form) for name, form in counts.unless_recovered.items()}
        return Observed(fates, for_each(count, counts.release), forms)

    def _start(self) -> Floats:
        with_collar, without, sighted, _ = np.sum(self.counts.fates, (1, 2, 3)) / self.sample_size
        recovery = np.clip((with_collar + without) / 2, 1e-3, 0.2)
        guesses = {"S": 0.6, "f": recovery, "g": np.clip(sighted / 1.5, 0.01, 0.6), "P": 0.8}
        start = self.design.start_from({name: logit(guess) for name, guess in guesses.items()})
        values, moving = self.within_constraints(start), self.design.moving
        if not self.has_room(values):
            raise InputError(
                "The fixed values break the model's constraints, S + f <= 1 and g + f <= 1. "
                "Lower one of them."
            )
        for name, count, chance in zip(
            [*FATES, "never seen"], self.counts.fates, self._fates(values), strict=True
        ):
            for position in np.argwhere((count > 0) & (chance < 1e-100)):
                raise InputError(
                    f"The fixed values contradict the data: birds have the fate {name} in "
                    f"{self.grid.describe(tuple(position))}, and they make that impossible. Free "
                    "the parameter, or fix it at another value."
                )
        return np.where(moving, values, 0.0)


def _retention(retention: Shown) -> Curve:
    """The chance that a survivor still has its collar, for the first release of each group."""
    columns = {name: variable.values for name, variable in retention.cells.variables.items()}
    groups = [axis for axis in retention.axes if axis not in ("age", "collar_age", "year")]
    group = distinct([columns[axis] for axis in groups], len(retention.rows))[0]
    first_release = np.full(group.max() + 1, columns["cohort"].max())
    np.minimum.at(first_release, group, columns["cohort"])
    cells = np.flatnonzero(columns["cohort"] == first_release[group])
    cells = cells[distinct([group[cells], columns["collar_age"][cells]], len(cells))[1]]
    age = columns["collar_age"][cells]
    roles = 1.0 * ((group[cells] == group[cells, None]) & (age <= age[:, None]))
    rows = np.where(roles > 0, retention.rows[cells], retention.rows[cells, None])
    labels = {axis: columns[axis][cells].astype(object) for axis in (*groups, "collar_age")}
    return Curve(labels, Derived(logit_of_product, rows, roles, bounded=True))
