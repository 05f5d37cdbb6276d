"""The Barker family."""

from collections.abc import Sequence
from typing import Any

from jaxring.data.live import HistoryData
from jaxring.data.symbols import OF_BARKER, with_resightings
from jaxring.design.cells import Cells
from jaxring.design.fixed import Fixed
from jaxring.design.terms import Terms
from jaxring.engine.space import Link
from jaxring.families.base import Binder
from jaxring.families.bound import BoundModel
from jaxring.families.cohorts.grid import Grid
from jaxring.families.live.family import on_young_recaptures
from jaxring.families.live.m_array import typical_rates
from jaxring.families.live.occasions import Occasions
from jaxring.families.states import BARKER
from jaxring.families.states.bound import BoundStates, Setting
from jaxring.families.states.family import ForwardFamily, OnForwardPass
from jaxring.families.unequal import options_of_classes
from jaxring.likelihoods import states as likelihoods


class Barker(ForwardFamily):
    """Survival from recaptures, dead recoveries and resightings between occasions (Barker 1997).

    It is `Burnham`'s model, in which a survivor is also resighted during an interval with
    probability R, wherever it is. A bird that dies unreported was resighted first with probability
    R_prime, and one that is away comes back with probability F_prime. Histories have a pair for
    each occasion (LDLD), whose second character is 1 for a death and 2 for a resighting.

    An interval that ends in a reported death gives (1 - S) r, and a last resighting

        S R chi + (1 - S) (1 - r) R_prime,  where chi is the chance of no later encounter

    A formula that is left out is supplied, as for `Seber`.

    Args:
        S: The formula for survival.
        p: The formula for recapture, as for `CJS`.
        r: The formula for the reporting of the dead.
        R: The formula for the resighting of survivors.
        R_prime: The formula for resighting before an unreported death.
        F: The formula for fidelity.
        F_prime: The formula for return.
        pi: As for `CJS`.
        mixtures: As for `CJS`.
        nodes: As for `CJS`.
        age_classes: As for `Seber`.
        fixed: As for `Seber`.
        link: As for `Seber`.

    Examples:
        >>> counts = {"1000": 330, "1100": 60, "1200": 130, "1010": 125, "1210": 55}
        >>> counts |= {"1002": 60, "1012": 55, "1202": 25, "1212": 25, "1001": 15, "1011": 15}
        >>> data = jr.read_histories(pd.DataFrame(counts.items(), columns=["ch", "freq"]))
        >>> fit = jr.fit(jr.Barker(fixed={"F": 1, "R_prime": 0.1}), data)
        >>> fit.estimates["estimate"][:4].round(2).tolist()
        [0.73, 0.42, 0.22, 0.32]
    """

    def __init__(
        self,
        S: str | None = None,
        p: str | None = None,
        r: str | None = None,
        R: str | None = None,
        R_prime: str | None = None,
        F: str | None = None,
        F_prime: str | None = None,
        *,
        pi: str | None = None,
        mixtures: int | None = None,
        nodes: int | None = None,
        age_classes: int = 2,
        fixed: Fixed | None = None,
        link: Link = "logit",
    ) -> None:
        formulas = {"S": S, "p": p, "r": r, "R": R, "R_prime": R_prime, "F": F, "F_prime": F_prime}
        options = options_of_classes(mixtures, nodes)
        super().__init__(BARKER, formulas | {"pi": pi}, age_classes, fixed, link, **options)

    def _binder(self, strata: Sequence[Any]) -> Binder:
        asked, terms = self._inner, self._terms(strata[0])
        forward = OnForwardPass(asked, terms, strata[0])
        # A fault in the histories stops all strata.
        symbols = {stratum: with_resightings(stratum) for stratum in strata}
        cautions = on_young_recaptures(terms["p"], asked.age_classes, strata[0])
        likelihood = forward.likelihood(likelihoods.Barker(), OF_BARKER, {})

        def bind_one(data: HistoryData) -> BoundModel:
            cut = forward.cut(data, symbols[data])
            guesses = typical_rates(cut.cohorts, cut.grid)
            met, cohorts = guesses["p"], cut.cohorts
            caught, both, resighted = (cohorts.count @ (cohorts.kind == kind) for kind in range(3))
            total = caught + both + resighted + 1
            guesses["p"] = met * (caught + both + 0.5) / total
            guesses["R"] = met * (resighted + both + 0.5) / total
            guesses |= {"R_prime": guesses["R"] / 2, "F_prime": 0.2}
            design = forward.design(cut, self._cells)
            return BoundStates(cut, design, likelihood, Setting(forward.guesses(guesses), cautions))

        return bind_one

    def _cells(self, parameter: str, terms: Terms, grid: Grid) -> Cells:
        assert isinstance(grid, Occasions)
        return grid.cells_of(parameter, terms.used)
