"""The KnownFate family: birds that are followed, as by radio, so that no death goes unseen."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import expit

from jaxring.arrays import Column, Floats, Indices
from jaxring.checks.cell_scores import CellFunction
from jaxring.data.captures import Captures, captures_and_deaths
from jaxring.data.cohorts import distinct
from jaxring.data.dataset import Dataset
from jaxring.data.live import MISSED, SEEN, HistoryData
from jaxring.data.observed import whole_birds
from jaxring.data.releases import DEAD, Pieces
from jaxring.design.cells import Cells
from jaxring.design.derived import Derived, logit_of_product
from jaxring.design.fixed import Fixed
from jaxring.design.individual import uses_of
from jaxring.design.layout import Design
from jaxring.design.terms import Terms, variables_of
from jaxring.engine.space import Link, Objective
from jaxring.errors import InputError
from jaxring.families.base import Binder
from jaxring.families.bound import BoundModel
from jaxring.families.cohorts.along_paths import BoundAlongPaths
from jaxring.families.cohorts.bound import LaidOut
from jaxring.families.cohorts.family import CohortFamily
from jaxring.families.cohorts.followed import Followed
from jaxring.families.cohorts.grid import Grid
from jaxring.families.cohorts.individual import covariates_of, groups_of, references_of
from jaxring.families.live import KNOWN_FATE
from jaxring.families.live.occasions import Occasions, laid_out_releases, releases_of
from jaxring.likelihoods.exposure import exposed
from jaxring.likelihoods.live import known_fate, known_fate_after_release
from jaxring.likelihoods.paths import AlongPaths, over_interval


class KnownFate(CohortFamily):
    """Survival of birds whose fate is known in every interval in which they are followed.

    Histories have a pair for each interval: ``10`` if the bird survived it, ``11`` if it died in
    it, and ``00`` if it was not followed. So birds may enter late, and be lost for a time. The
    likelihood is that of a logistic regression (Pollock et al. 1989). The fit also gives
    ``S_overall``, the chance of surviving the whole study.

    Args:
        S: The formula for survival.
        age_classes: As for `Seber`.
        fixed: As for `Seber`.
        link: As for `Seber`.

    Examples:
        >>> counts = {"1010": 30, "1011": 5, "1100": 5, "0010": 8, "0011": 2}
        >>> data = jr.read_histories(pd.DataFrame(counts.items(), columns=["ch", "freq"]))
        >>> jr.fit(jr.KnownFate(), data).estimates["estimate"].round(2).tolist()
        [0.86, 0.74]
    """

    def __init__(
        self,
        S: str | None = None,
        *,
        age_classes: int = 2,
        fixed: Fixed | None = None,
        link: Link = "logit",
    ) -> None:
        super().__init__(KNOWN_FATE, {"S": S}, age_classes, fixed, link)

    def _binder(self, strata: Sequence[Any]) -> Binder:
        asked, terms = self._inner, self._terms(strata[0])
        uses, used = uses_of(terms, strata[0].individual), variables_of(terms)
        # A fault in the histories stops all strata.
        fates = {stratum: _fates(stratum) for stratum in strata}

        def bind_one(data: HistoryData) -> BoundModel:
            captures = fates[data]
            record, start = np.nonzero(captures.caught)
            end = np.where(captures.death[record] == start, start, -1)
            pieces = Pieces(record, start, end, 0 * record, start == captures.first[record])
            groups, individual = groups_of(data, terms, uses), covariates_of(data, terms, uses)
            # Dots say no more than that a bird was not followed.
            plain = captures._replace(
                searched=np.ones_like(captures.caught), reportable=np.ones_like(captures.caught)
            )
            cohorts, released = releases_of(
                data, plain, (DEAD,), used, asked.age_classes, groups, individual, (pieces, None)
            )
            grid = Occasions(cohorts, released, plain, used, asked.age_classes)
            references = references_of(data, captures, terms, uses, asked, grid)
            design = _with_overall(self._design(terms, grid, references), grid)
            laid_out = laid_out_releases(cohorts, released, grid, design, asked.link, references)
            return BoundKnownFate(laid_out, captures)

        return bind_one

    def _has_evidence(self, stratum: HistoryData) -> bool:
        """That a bird lived through its one interval is evidence too."""
        return True

    def _cells(self, parameter: str, terms: Terms, grid: Grid) -> Cells:
        return grid.cells(grid.ringing, terms.used)

    def _study_in_plans(self, data: Any) -> Dataset:
        raise InputError(
            "A study cannot be planned with KnownFate. Use Seber, with r assumed as 1."
        )


class BoundKnownFate(BoundAlongPaths):
    """Each interval in which a bird is followed is a release, which ends in a death or in none."""

    grid: Occasions

    def __init__(self, laid_out: LaidOut, captures: Captures) -> None:
        is_unequal = np.any(laid_out.grid.durations != 1)
        super().__init__(laid_out, laid_out.grid.durations - 1 if is_unequal else None)
        self._captures = captures
        loglik = AlongPaths(known_fate, laid_out.link, "S", tuple(laid_out.references))
        self.objective = Objective(loglik, laid_out.link, anchors=(("S",),))
        # With unequal intervals or random effects, the log-likelihood need not be concave.
        self.has_one_peak = not is_unequal and not self.n_effects
        deaths = (self.cohorts.count.sum() + 0.5) / (
            self.sizes @ self.grid.durations[self._year] + 1
        )
        self.start = self._start_from({"S": np.exp(-min(deaths, 5.0))})

    @property
    def _year(self) -> Indices:
        return np.asarray(self.cohorts.ring_year - self.grid.first_year)

    @property
    def fingerprint(self) -> Hashable:
        return super().fingerprint, KNOWN_FATE.name

    def cell_function(self, followed: Followed) -> tuple[CellFunction, dict[str, Column]]:
        return known_fate_after_release, self.when_released(followed)

    def rates_of_kinds(self) -> list[str]:
        """No death can be missing from the records."""
        return []

    def simulate(self, values: Floats, rng: np.random.Generator) -> Dataset:
        """Each bird is followed when it was in the data. One that died there, to the end."""
        data, captures, released = self.released.data, self._captures, self.released
        record = np.repeat(np.arange(len(captures.first)), whole_birds(data.birds.count, rng, 1)[0])
        first = released.cohort[released.pieces.is_first]
        dying = np.zeros(captures.caught.shape)
        dying[:, captures.intervals - self.grid.shape[1] :] = self._dying(values, first)
        after_death = (captures.death >= 0)[:, None] & (
            np.arange(captures.intervals) > captures.death[:, None]
        )
        followed = (captures.caught | (after_death & (dying < 1)))[record]
        dies = followed & (rng.random(followed.shape) < dying[record])
        followed &= np.cumsum(dies, axis=1) - dies == 0
        codes = np.where(np.stack([followed, followed & dies], axis=-1), SEEN, MISSED).astype(
            np.uint8
        )
        ones = np.ones(len(record))
        birds = replace(data.birds.select(record), codes=codes.reshape(len(record), -1), count=ones)
        return replace(data, birds=birds.merged())

    def _dying(self, values: Floats, cohorts: Indices) -> Floats:
        """(..., cohorts, years): the chance of a death in each year of these cohorts' paths."""
        survival = exposed(self.logits_along(values, cohorts))["S"]
        return np.asarray(
            expit(-(survival if self._longer is None else over_interval(survival, self._longer)))
        )

    def _chances_of(self, values: Floats, cohorts: Indices) -> Floats:
        is_followed = np.arange(self.grid.shape[1]) == self._year[cohorts, None]
        return (self._dying(values, cohorts) * is_followed)[..., None]


def _fates(data: HistoryData) -> Captures:
    """The pairs. A bird counts as caught at the start of each interval in which it is followed."""
    captures = captures_and_deaths(data)
    died = np.flatnonzero(captures.death >= 0)
    unseen = died[~captures.caught[died, captures.death[died]]]
    if len(unseen):
        raise InputError(
            f"{data.place(unseen[0])} has a death in an interval in which the bird was not "
            "followed. Write 11 for that interval if it was. If birds can be missed, fit Burnham."
        )
    if data.birds.lost.any():
        raise InputError(
            f"{data.place(np.argmax(data.birds.lost))} has a negative frequency. Remove the sign: "
            "00 says that a bird was no longer followed."
        )
    return captures._replace(searched=captures.caught, reportable=captures.caught)


def _with_overall(design: Design, grid: Occasions) -> Design:
    """The design that also gives the product over all intervals, for groups that have all."""
    shown = design.shown["S"]
    if {"age", "cohort", "new", "Age"} & set(shown.axes):
        return design
    cells, years = shown.cells, grid.shape[1]
    by = [axis for axis in shown.axes if axis != "year"]
    group, examples = distinct([cells.variables[axis].values for axis in by], len(shown.rows))
    rows = np.full((len(examples), years), -1)
    year = np.unravel_index(cells.position, cells.shape)[1]
    rows[group, year] = shown.rows
    if "year" not in shown.axes:
        rows[:] = shown.rows[examples, None]
    is_whole = np.all(rows >= 0, axis=1)
    if not is_whole.any():
        return design
    durations = np.tile(grid.durations, (is_whole.sum(), 1))
    design, overall = design.deriving(
        Derived(logit_of_product, rows[is_whole], durations, bounded=True)
    )
    return design.reporting("S_overall", cells.select(examples[is_whole]), by, overall)
