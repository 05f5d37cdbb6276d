"""The Seber, Brownie and Conditional families."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from numbers import Integral
from typing import Any, ClassVar

from jaxring.data.cohorts import Cohorts
from jaxring.data.last_year import MOST_YEARS
from jaxring.data.recoveries import Data
from jaxring.design.fixed import Fixed
from jaxring.design.layout import Design, lay_out
from jaxring.design.terms import Scale, Terms, variables_of
from jaxring.engine.space import Flags, Link, Objective
from jaxring.errors import InputError
from jaxring.families.base import Family
from jaxring.families.bound import Study
from jaxring.families.cohorts.grid import Grid, resolve
from jaxring.families.recovery.bound import RecoveryStudy
from jaxring.likelihoods import recovery as likelihoods


class AgeFamily(Family):
    """A family of ringed cohorts, whose formulas may name an age."""

    _age_classes: int
    _usual_classes: ClassVar[int] = 2

    def __init__(
        self, formulas: Mapping[str, str], age_classes: int, fixed: Fixed | None, link: Link
    ) -> None:
        super().__init__(formulas, fixed, link)
        if not isinstance(age_classes, Integral) or not 1 <= age_classes <= MOST_YEARS:
            raise InputError(
                f"The number of age classes is {age_classes!r}. Give a whole number from 1 to "
                f"{MOST_YEARS}."
            )
        self._age_classes = int(age_classes)

    def _options(self) -> dict[str, Any]:
        usual = self._age_classes == self._usual_classes
        return ({} if usual else {"age_classes": self._age_classes}) | super()._options()

    def _require_ringed(self, data: Data, otherwise: str = "") -> None:
        if data._cohorts.ringed is None:
            raise InputError(
                f"The {type(self).__name__} family needs numbers ringed, and {data._source} came "
                f"without. Give them as `ringed` (--ringed){otherwise}."
            )


class OneCause(AgeFamily):
    """A family of recoveries whose causes are not told apart."""

    _loglik: ClassVar[Callable[..., Any]]
    _conditional: ClassVar[bool] = False

    def _applier(self, strata: Sequence[Data]) -> Callable[[Data], Study]:
        objective = self._objective(strata[0])
        terms = self._terms(lambda _, name, context: resolve(strata[0], name, context))
        designs: dict[Hashable, Design] = {}

        def apply(data: Data) -> Study:
            cohorts = data._cohorts.pooled()
            grid = Grid(cohorts, variables_of(terms), self._age_classes, data._covariates)
            if grid.layout not in designs:
                designs[grid.layout] = self._design(terms, grid)
            return self._study(objective, designs[grid.layout], grid, data, cohorts)

        return apply

    def _objective(self, data: Data) -> Objective:
        if not self._conditional:
            self._require_ringed(data, ", or use the Conditional family")
        return Objective(type(self)._loglik, self._link, tuple((name,) for name in self._scales))

    def _study(
        self, objective: Objective, design: Design, grid: Grid, data: Data, cohorts: Cohorts
    ) -> Study:
        return RecoveryStudy(objective, design, grid, data, cohorts, self._conditional)

    def _design(self, terms: Mapping[str, Terms], grid: Grid) -> Design:
        cells = {
            name: grid.cells(self._entering(name, grid), own.used) for name, own in terms.items()
        }
        design = lay_out(terms, cells, self._link)
        for name, own in terms.items():
            # A relative rate with one value is its own unit, and says nothing.
            if own.scale != "relative" or len(set(design.rows_of(name, cells[name]))) > 1:
                design = design.reporting(name, cells[name], own.used)
        return design

    def _entering(self, parameter: str, grid: Grid) -> Flags:
        """The cells in which a parameter enters the likelihood."""
        return grid.reached


class Seber(OneCause):
    """Survival and reporting, with numbers ringed known (Seber 1970).

    A bird survives a year with probability S; one that dies is reported with probability r.

    Args:
        S: The formula for survival.
        r: The formula for the reporting rate.
        age_classes: How many levels ``age`` has; the last is open-ended.
        fixed: Values to hold, such as ``{"S[age=0, year=1962]": 0}``. A pair is a value known
            from elsewhere and its standard error.
        link: ``"logit"`` or ``"cloglog"``.
    """

    _scales: ClassVar[Mapping[str, Scale]] = {"S": "probability", "r": "probability"}
    _loglik = likelihoods.seber

    def __init__(
        self,
        S: str = "~ 1",
        r: str = "~ 1",
        *,
        age_classes: int = 2,
        fixed: Fixed | None = None,
        link: Link = "logit",
    ) -> None:
        super().__init__({"S": S, "r": r}, age_classes, fixed, link)


class Brownie(OneCause):
    """Survival and recovery, with numbers ringed known (Brownie et al. 1985).

    A bird alive at the start of a year is recovered in it with probability f. As in MARK, f may
    exceed 1 - S; the fit says when it does. The last year's S is not a parameter.

    The arguments are those of `Seber`, with ``f`` for ``r``.
    """

    _scales: ClassVar[Mapping[str, Scale]] = {"S": "probability", "f": "probability"}
    _loglik = likelihoods.brownie

    def __init__(
        self,
        S: str = "~ 1",
        f: str = "~ 1",
        *,
        age_classes: int = 2,
        fixed: Fixed | None = None,
        link: Link = "logit",
    ) -> None:
        super().__init__({"S": S, "f": f}, age_classes, fixed, link)

    def _entering(self, parameter: str, grid: Grid) -> Flags:
        cells = grid.reached.copy()
        cells[:, -1] &= parameter != "S"
        return cells


class Conditional(OneCause):
    """Survival from the recoveries alone, with numbers ringed unknown (Seber 1971).

    The level of the reporting rate cancels. If r is given a formula, it is log-linear, has no
    intercept, and is reported relative to its first value.

    The arguments are those of `Seber`.
    """

    _scales: ClassVar[Mapping[str, Scale]] = {"S": "probability", "r": "relative"}
    _loglik = likelihoods.conditional
    _conditional = True

    def __init__(
        self,
        S: str = "~ 1",
        r: str = "~ 1",
        *,
        age_classes: int = 2,
        fixed: Fixed | None = None,
        link: Link = "logit",
    ) -> None:
        super().__init__({"S": S, "r": r}, age_classes, fixed, link)
