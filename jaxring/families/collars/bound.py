"""The collar model applied to one stratum: its counts, its start and its simulator."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import logit

from jaxring.data.cohorts import Column
from jaxring.data.recoveries import FATES, Data
from jaxring.design.layout import Design
from jaxring.engine.space import Flags, Floats, Objective, moving_rows
from jaxring.errors import InputError, listed
from jaxring.families.bound import Findings, for_each
from jaxring.families.cohorts.bound import CohortStudy, Listed
from jaxring.families.cohorts.grid import Grid
from jaxring.families.collars import em as collar_em
from jaxring.families.recovery import pooling
from jaxring.likelihoods.collars import Fates, Observed, branches, chances


class CollarStudy(CohortStudy):
    """See `Study`. The counts are `Observed`, and each group of the grid is one release."""

    constraint = (
        "at the best fit S + f or g + f passes 1. Give S and g a value of their own wherever f "
        "has one, as with S ~ year and g ~ year, or keep f constant: the fit can then rest on "
        "that limit."
    )

    def __init__(
        self,
        objective: Objective,
        design: Design,
        grid: Grid,
        data: Data,
        spared: Mapping[str, Column],
    ) -> None:
        super().__init__(objective, design, grid, data, data._cohorts, conditional=False)
        forms = {name: 1.0 * (own[design.space.index[name]] >= 0) for name, own in spared.items()}
        # Cells out of reach have no constraint to keep.
        forms["S"][:, -1] = 1
        forms = {name: np.where(grid.reached, own, 1.0) for name, own in forms.items()}
        self.counts = Observed(
            self._by_fate(self._found, self._cohorts.count, self._sizes), 1.0 * grid.ringing, forms
        )
        self._released = grid.total(grid.entry, self._sizes).sum(axis=1, keepdims=True)
        self.start = self._start()

    def expected(self, values: Floats) -> Any:
        """See `Study`."""
        return self.counts._replace(
            fates=Fates(*(self._released * own for own in self._fates(values)))
        )

    def draw(self, values: Floats, rng: np.random.Generator, count: int) -> Any:
        """See `Study`."""
        grid = self._grid
        birds = grid.total(
            grid.entry, pooling.whole_birds(self._sizes, rng, count).astype(float)
        ).sum(axis=(1, 2))
        cells = np.maximum(self._fates(values), 0).reshape(-1, grid.shape[2]).T
        drawn = rng.multinomial(birds.astype(np.int64), cells / cells.sum(axis=1, keepdims=True))
        by_fate = drawn.transpose(0, 2, 1).reshape(count, 4, *grid.shape).swapaxes(0, 1)
        return self._replicates(Fates(*by_fate.astype(np.float64)))

    def as_stated(self, counts: Observed) -> Observed:
        """See `Study`."""
        index, out_of_reach = self.design.space.index, len(self.start) - 1
        forms = {
            name: own * (index[name] == out_of_reach)
            for name, own in counts.unless_recovered.items()
        }
        return counts._replace(unless_recovered=forms)

    def by_em(self) -> tuple[Floats, Floats]:
        """See `Study`."""
        return collar_em.run(self.design, self.counts, self.start)

    def possible(self, values: Floats) -> Flags:
        """Values that share coefficients are not kept within S + f <= 1 and g + f <= 1."""
        tree = branches(self.cells(values), self.counts)
        return np.asarray(np.all((tree["S"][1] > -1e-8) & (tree["g"][1] > -1e-8), axis=(1, 2, 3)))

    def explain(self, confounded: Flags, structural: Flags) -> list[tuple[Flags, str]]:
        """See `Study`."""
        parameter, year = self.design.label("parameter"), self.design.label("year")
        if np.any(self._cohorts.kind != FATES.index("last_sighted")) or not np.any(
            confounded & (parameter == "P")
        ):
            return []
        ratios = (
            " S_ratio compares survival between years, and is unaffected."
            if np.any(~confounded & (parameter == "S_ratio"))
            else ""
        )
        last_year = self._cohorts.last_year
        last = confounded & (parameter == "g") & (year == last_year)
        last |= last.any() & confounded & (parameter == "S_ratio") & (year == last_year - 1)
        return [
            (
                confounded & np.isin(parameter, ["S", "P"]),
                "With resightings alone, a bird that lost its collar looks the same as one that "
                f"died.{ratios} Add recoveries, or fix one value of P.",
            ),
            (
                last,
                "In the last year, few survivors often sighted look the same as many seldom "
                "sighted. Let the last two years share g.",
            ),
        ]

    def remarks(self, found: Findings) -> list[str]:
        """See `Study`."""
        design = self.design
        limited = np.flatnonzero(
            found.boundary[design.rows] & (found.estimate[design.rows] % 1 > 0)
        )
        if not len(limited):
            return []
        return [
            f"The limit of {listed(map(design.name, limited))} is 1 - f: a bird that is recovered "
            "can neither survive nor count as sighted."
        ]

    def _fates(self, values: Floats) -> Fates:
        return chances(branches(self.cells(values), self.counts), self.counts.release)

    def _cell_chances(self, values: Floats) -> Floats:
        if values.ndim > 1:
            return np.stack([self._cell_chances(own) for own in values])
        path, _ = self._paths
        return np.stack([own.flat[path] for own in self._fates(values)[: len(FATES)]], axis=-1)

    def _counts_from(self, listed: Listed, cells: Floats, sizes: Floats) -> Observed:
        return self._replicates(self._by_fate(listed, cells, sizes))

    def _by_fate(self, listed: Listed, cells: Floats, sizes: Floats) -> Fates:
        grid = self._grid
        never = grid.total(grid.entry, sizes) - grid.total(grid.entry[listed.cohort], cells)
        return Fates._make([*self._by_kind(listed, cells), np.where(never > 1e-9, never, 0.0)])

    def _replicates(self, fates: Fates) -> Observed:
        count, own = len(fates.never_seen), self.counts
        forms = {name: for_each(count, form) for name, form in own.unless_recovered.items()}
        return Observed(fates, for_each(count, own.release), forms)

    def _start(self) -> Floats:
        with_collar, without, sighted, _ = (
            own.sum() / self.sample_size for own in self.counts.fates
        )
        recovery = np.clip((with_collar + without) / 2, 1e-3, 0.2)
        guesses = {"S": 0.6, "f": recovery, "g": np.clip(sighted / 1.5, 0.01, 0.6), "P": 0.8}
        values = self.design.with_constants(
            self.from_guesses({name: logit(own) for name, own in guesses.items()})
        )
        moving = moving_rows(self.design.space)
        # Fixed values can break the constraints until the others come down.
        for _ in range(12):
            if self.possible(values[None] + 0.5 * moving)[0]:
                break
            values[moving] -= 1
        else:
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
                    f"{self._grid.describe(tuple(position))}, and they make that impossible. Free "
                    "the parameter, or fix it at another value."
                )
        return np.where(moving, values, 0.0)
