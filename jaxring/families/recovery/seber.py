"""The Seber, Brownie and Conditional families."""

from collections.abc import Sequence
from typing import Any

from jaxring.arrays import Flags
from jaxring.data.captures import captures_and_deaths
from jaxring.data.live import HistoryData
from jaxring.design.fixed import Fixed
from jaxring.design.individual import uses_of
from jaxring.design.terms import variables_of
from jaxring.engine.space import Link, Objective
from jaxring.families.base import Binder
from jaxring.families.bound import BoundModel
from jaxring.families.cohorts.bound import LaidOut
from jaxring.families.cohorts.family import CohortFamily
from jaxring.families.cohorts.grid import Grid
from jaxring.families.cohorts.individual import references_of
from jaxring.families.recovery import BROWNIE, CONDITIONAL, SEBER
from jaxring.families.recovery.bound import BoundRecoveries
from jaxring.families.recovery.brownie import BoundBrownie
from jaxring.families.recovery.by_bird import BoundByBird
from jaxring.families.recovery.ringings import ringings_of, what_is_ignored
from jaxring.likelihoods import pooled, recovery


class _WithNumbersRinged(CohortFamily):
    def _binder(self, strata: Sequence[Any]) -> Binder:
        if isinstance(strata[0], HistoryData):
            return self._binder_of_histories(strata)
        self._require_ringed(strata[0], ", or use the Conditional family")
        return super()._binder(strata)

    def _binder_of_histories(self, strata: Sequence[HistoryData]) -> Binder:
        terms = self._terms(strata[0])
        uses = uses_of(terms, strata[0].individual)
        captures = {stratum: captures_and_deaths(stratum) for stratum in strata}

        def bind_one(histories: HistoryData) -> BoundModel:
            data, released = ringings_of(histories, captures[histories], terms, uses)
            grid = Grid(data.cohorts, variables_of(terms), self._inner.age_classes, data.covariates)
            grid.follow(histories, captures[histories].intervals)
            references = references_of(
                histories, captures[histories], terms, uses, self._inner, grid
            )
            design, link = self._design(terms, grid, references), self._inner.link
            bound = self._bound(
                LaidOut(data, data.cohorts, grid, design, link, released, references)
            )
            bound.notes = what_is_ignored(histories, captures[histories])
            return bound

        return bind_one


class Seber(_WithNumbersRinged):
    """Survival and reporting, with numbers ringed known (Seber 1970).

    A bird survives a year with probability S; one that dies is reported with probability r. With
    data from `read_histories`, a formula may name individual covariates.

    A bird that is ringed in year i is recovered in year j with the chance

        S[i] ... S[j - 1] (1 - S[j]) r[j]

    Args:
        S: The formula for survival. By default it has ``age`` if some birds were marked young.
        r: The formula for the reporting rate. By default it has survival's variables as main
            effects, with ``trend`` for any that change with time. ``"~ 1"`` is a constant.
        age_classes: How many levels ``age`` has; the last is open-ended.
        fixed: Values to hold, such as ``{"S[age=0, year=1962]": 0}``. A pair is a value known
            from elsewhere and its standard error.
        link: ``"logit"`` or ``"cloglog"``.

    Examples:
        >>> fit = jr.fit(jr.Seber(S="~ age", r="~ age"), jr.datasets.load("mallards"))
        >>> fit.estimates["estimate"].round(2).tolist()
        [0.54, 0.65, 0.22, 0.19]
    """

    def __init__(
        self,
        S: str | None = None,
        r: str | None = None,
        *,
        age_classes: int = 2,
        fixed: Fixed | None = None,
        link: Link = "logit",
    ) -> None:
        super().__init__(SEBER, {"S": S, "r": r}, age_classes, fixed, link)

    def _bound(self, laid_out: LaidOut) -> BoundModel:
        objective = Objective(pooled.seber, laid_out.link, anchors=(("S",), ("r",)))
        if laid_out.references:
            return BoundByBird(laid_out, recovery.seber, objective)
        return BoundRecoveries(laid_out, recovery.seber, objective, conditional=False)


class Brownie(_WithNumbersRinged):
    """Survival and recovery, with numbers ringed known (Brownie et al. 1985).

    A bird alive at the start of a year is recovered in it with probability f. As in MARK, f may
    exceed 1 - S; the fit says when it does. The last year's S is not a parameter.

    A bird that is ringed in year i is recovered in year j with the chance

        S[i] ... S[j - 1] f[j]

    Args:
        S: The formula for survival.
        f: The formula for the recovery rate. The defaults of both are as for `Seber`.
        age_classes: As for `Seber`.
        fixed: As for `Seber`.
        link: As for `Seber`.

    Examples:
        >>> data = jr.datasets.load("mallards")
        >>> fit = jr.fit(jr.Brownie(S="~ age", f="~ age"), data)
        >>> fit.estimates["estimate"].round(2).tolist()
        [0.54, 0.65, 0.1, 0.07]
    """

    def __init__(
        self,
        S: str | None = None,
        f: str | None = None,
        *,
        age_classes: int = 2,
        fixed: Fixed | None = None,
        link: Link = "logit",
    ) -> None:
        super().__init__(BROWNIE, {"S": S, "f": f}, age_classes, fixed, link)

    def _bound(self, laid_out: LaidOut) -> BoundModel:
        objective = Objective(pooled.brownie, laid_out.link, anchors=(("S",), ("f",)))
        if laid_out.references:
            return BoundByBird(laid_out, recovery.brownie, objective)
        return BoundBrownie(laid_out, recovery.brownie, objective, conditional=False)

    def _entering(self, parameter: str, grid: Grid) -> Flags:
        cells = grid.reached.copy()
        cells[:, -1] &= parameter != "S"
        return cells


class Conditional(CohortFamily):
    """Survival from the recoveries alone, with numbers ringed unknown (Seber 1971).

    The level of the reporting rate cancels. If r is given a formula, it is log-linear, has no
    intercept, and is reported relative to its first value.

    A recovery in year j of a bird that was ringed in year i has a chance in proportion to

        S[i] ... S[j - 1] (1 - S[j]) r[j]

    Args:
        S: The formula for survival, with the default of `Seber`.
        r: The formula for relative reporting, which by default is constant.
        age_classes: As for `Seber`.
        fixed: As for `Seber`.
        link: As for `Seber`.

    Examples:
        >>> fit = jr.fit(jr.Conditional("~ age", age_classes=3), jr.datasets.load("herons"))
        >>> fit.estimates["estimate"].round(2).tolist()
        [0.44, 0.53, 0.7]
    """

    def __init__(
        self,
        S: str | None = None,
        r: str | None = None,
        *,
        age_classes: int = 2,
        fixed: Fixed | None = None,
        link: Link = "logit",
    ) -> None:
        super().__init__(CONDITIONAL, {"S": S, "r": r}, age_classes, fixed, link)

    def _bound(self, laid_out: LaidOut) -> BoundModel:
        objective = Objective(pooled.conditional, laid_out.link, anchors=(("S",), ("r",)))
        return BoundRecoveries(laid_out, recovery.seber, objective, conditional=True)

    def _truth_in_plans(self) -> CohortFamily:
        return Seber()
