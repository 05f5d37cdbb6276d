"""What the families of live recaptures share: from histories to a model on their releases."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from jaxring.data.captures import Captures, doubts_about_layout
from jaxring.data.dataset import Dataset
from jaxring.data.live import MISSED, SEEN, HistoryData
from jaxring.data.recoveries import CohortData
from jaxring.data.releases import DEAD, RECAPTURED
from jaxring.data.symbols import Symbol, by_state
from jaxring.design.cells import Cells
from jaxring.design.individual import Uses
from jaxring.design.terms import Terms
from jaxring.errors import InputError
from jaxring.families.base import Binder
from jaxring.families.bound import BoundModel
from jaxring.families.cohorts.bound import LaidOut
from jaxring.families.cohorts.family import CohortFamily
from jaxring.families.cohorts.grid import Grid
from jaxring.families.cohorts.individual import covariates_of, groups_of, references_of
from jaxring.families.live.bound import BoundLive, BoundOnGrid, Mathematics
from jaxring.families.live.m_array import typical_rates
from jaxring.families.live.occasions import (
    Occasions,
    laid_out_releases,
    releases_of,
    variables_in_use,
)
from jaxring.families.live.simulation import PlannedStudy, planned_study
from jaxring.families.states.bound import BoundStates, Setting
from jaxring.families.states.family import OnForwardPass


class LiveFamily(CohortFamily):
    """A family whose birds are released again at each capture."""

    _mathematics: ClassVar[Mathematics]

    @abstractmethod
    def _captures(self, data: HistoryData) -> Captures:
        """What the histories mean."""

    def _binder(self, strata: Sequence[Any]) -> Binder:
        terms = self._terms(strata[0])
        forward = OnForwardPass(self._inner, terms, strata[0])
        # A fault in the histories stops all strata.
        captures = {stratum: self._captures(stratum) for stratum in strata}
        cautions = [] if DEAD in self._mathematics.kinds else doubts_about_layout(strata)
        cautions += on_young_recaptures(terms["p"], self._inner.age_classes, strata[0])
        if forward.has_classes or forward.has_response:
            return self._binder_of_unequal_birds(forward, cautions)

        def bind_one(data: HistoryData) -> BoundModel:
            laid_out = self._laid_out(data, captures[data], terms, forward.uses)
            if laid_out.references or self._mathematics.on_grid is None:
                return BoundLive(laid_out, self._mathematics, captures[data], cautions)
            return BoundOnGrid(laid_out, self._mathematics, captures[data], cautions)

        return bind_one

    def _binder_of_unequal_birds(self, forward: OnForwardPass, cautions: Sequence[str]) -> Binder:
        """A capture then leaves a trace on what follows, so the m-array is not enough."""
        mathematics, has_deaths = self._mathematics, DEAD in self._mathematics.kinds
        caught = [Symbol(RECAPTURED, MISSED, SEEN, release=1)]
        likelihood = forward.likelihood(mathematics.as_states, caught, {})

        def bind_one(data: HistoryData) -> BoundModel:
            if isinstance(data, PlannedStudy):
                raise InputError("A plan takes all birds of a cohort to be alike. Fix no class.")
            cut = forward.cut(data, by_state(data, caught, has_deaths))
            guesses = forward.guesses(typical_rates(cut.cohorts, cut.grid))
            setting = Setting(guesses, cautions, anchors=mathematics.anchors)
            return BoundStates(cut, forward.design(cut, self._cells), likelihood, setting)

        return bind_one

    def _laid_out(
        self, data: HistoryData, captures: Captures, terms: Mapping[str, Terms], uses: Uses
    ) -> LaidOut:
        used, classes = variables_in_use(terms), self._inner.age_classes
        groups, individual = groups_of(data, terms, uses), covariates_of(data, terms, uses)
        cohorts, released = releases_of(
            data, captures, self._mathematics.kinds, used, classes, groups, individual
        )
        if not len(cohorts.count) and not isinstance(data, PlannedStudy):
            raise InputError(
                f"No bird of {data.source} was recaptured. For dead recoveries alone, fit Seber."
            )
        grid = Occasions(cohorts, released, captures, used, classes)
        references = references_of(data, captures, terms, uses, self._inner, grid)
        design = self._design(terms, grid, references)
        return laid_out_releases(cohorts, released, grid, design, self._inner.link, references)

    def _cells(self, parameter: str, terms: Terms, grid: Grid) -> Cells:
        assert isinstance(grid, Occasions)
        return grid.cells_of(parameter, terms.used)

    def _study_in_plans(self, data: CohortData) -> Dataset:
        return planned_study(data, has_deaths=DEAD in self._mathematics.kinds)


def on_young_recaptures(terms: Terms, classes: int, data: HistoryData) -> list[str]:
    """A bird is a year old at its first recapture, which a formula for p easily overlooks."""
    named = set(terms.variables.values())
    if data.durations is not None and np.any(
        np.diff(data.calendar_of(len(data.durations)).times) < 1
    ):
        return []
    if "young" not in named and not (named & {"age", "adult"} and classes <= 2):
        return []
    return [
        f"{terms.formula} tells no ages apart: a bird is in age class 1 when it can first be "
        "recaptured. To give that occasion a rate of its own, use was_young."
    ]
