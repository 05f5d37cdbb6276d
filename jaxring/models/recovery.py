"""The Seber, Brownie and Conditional families."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from numbers import Integral
from typing import Any, ClassVar

from jaxring.data.checks import MOST_YEARS
from jaxring.data.cohorts import Cohorts
from jaxring.data.recoveries import Data
from jaxring.engine.space import Flags, Floats, Link, Objective
from jaxring.errors import InputError
from jaxring.likelihoods import recovery as likelihoods
from jaxring.models.design import Design, Scale, Terms, lay_out
from jaxring.models.family import Family, Study
from jaxring.models.grid import Grid, resolve
from jaxring.models.recovery_study import Form, RecoveryStudy


def _died_and_reported(rates: Mapping[str, Floats]) -> Floats:
    return (1 - rates["S"]) * rates["r"]


def _recovered(rates: Mapping[str, Floats]) -> Floats:
    return rates["f"]


class _RecoveryFamily(Family):
    _loglik: ClassVar[Callable[..., Any]]
    _form: ClassVar[Form]
    _age_classes: int

    def __init__(
        self,
        formulas: Mapping[str, str],
        age_classes: int,
        fixed: Mapping[str, float] | None,
        link: Link,
    ) -> None:
        super().__init__(formulas, fixed, link)
        if not isinstance(age_classes, Integral) or not 1 <= age_classes <= MOST_YEARS:
            raise InputError(
                f"The number of age classes is {age_classes!r}. Give a whole number from 1 to "
                f"{MOST_YEARS}."
            )
        self._age_classes = int(age_classes)

    def _options(self) -> dict[str, Any]:
        return (
            {} if self._age_classes == 2 else {"age_classes": self._age_classes}
        ) | super()._options()

    def _studies(self, data: Data, strata: Sequence[Cohorts]) -> list[Study]:
        if data._cohorts.ringed is None and not self._form.conditional:
            raise InputError(
                f"The {type(self).__name__} family needs numbers ringed, and {data._source} came "
                "without. Give them as `ringed` (--ringed), or use the Conditional family."
            )
        terms = self._terms(partial(resolve, data))
        used = {name for own in terms.values() for name in own.used}
        objective = Objective(type(self)._loglik, self._link)
        designs: dict[Hashable, Design] = {}
        studies: list[Study] = []
        for cohorts in strata:
            grid = Grid(cohorts, used, self._age_classes, data._covariates)
            if grid.layout not in designs:
                designs[grid.layout] = self._design(terms, grid)
            studies.append(
                RecoveryStudy(objective, self._form, designs[grid.layout], grid, cohorts)
            )
        self._refuse_unmatched(studies)
        return studies

    def _design(self, terms: Mapping[str, Terms], grid: Grid) -> Design:
        cells = {
            name: grid.with_covariates(grid.cells(self._entering(name, grid)), own.used)
            for name, own in terms.items()
        }
        return lay_out(terms, cells, self._link)

    def _entering(self, parameter: str, grid: Grid) -> Flags:
        """The cells in which a parameter enters the likelihood."""
        return grid.reached


class Seber(_RecoveryFamily):
    """Survival and reporting, with numbers ringed known (Seber 1970).

    A bird survives a year with probability S; one that dies is reported with probability r.

    Args:
        S: The formula for survival.
        r: The formula for the reporting rate.
        age_classes: How many levels ``age`` has; the last is open-ended.
        fixed: Values to hold, such as ``{"S[age=0, year=1962]": 0}``.
        link: ``"logit"`` or ``"cloglog"``.
    """

    _scales: ClassVar[Mapping[str, Scale]] = {"S": "probability", "r": "probability"}
    _loglik = likelihoods.seber
    _form = Form(_died_and_reported, conditional=False)

    def __init__(
        self,
        S: str = "~ 1",
        r: str = "~ 1",
        *,
        age_classes: int = 2,
        fixed: Mapping[str, float] | None = None,
        link: Link = "logit",
    ) -> None:
        super().__init__({"S": S, "r": r}, age_classes, fixed, link)


class Brownie(_RecoveryFamily):
    """Survival and recovery, with numbers ringed known (Brownie et al. 1985).

    A bird alive at the start of a year is recovered in it with probability f. As in MARK, f may
    exceed 1 - S; the fit says when it does. The last year's S is not a parameter.

    The arguments are those of `Seber`, with ``f`` for ``r``.
    """

    _scales: ClassVar[Mapping[str, Scale]] = {"S": "probability", "f": "probability"}
    _loglik = likelihoods.brownie
    _form = Form(_recovered, conditional=False)

    def __init__(
        self,
        S: str = "~ 1",
        f: str = "~ 1",
        *,
        age_classes: int = 2,
        fixed: Mapping[str, float] | None = None,
        link: Link = "logit",
    ) -> None:
        super().__init__({"S": S, "f": f}, age_classes, fixed, link)

    def _entering(self, parameter: str, grid: Grid) -> Flags:
        cells = grid.reached.copy()
        cells[:, -1] &= parameter != "S"
        return cells


class Conditional(_RecoveryFamily):
    """Survival from the recoveries alone, with numbers ringed unknown (Seber 1971).

    The level of the reporting rate cancels. If r is given a formula, it is log-linear, has no
    intercept, and is reported relative to its first value.

    The arguments are those of `Seber`.
    """

    _scales: ClassVar[Mapping[str, Scale]] = {"S": "probability", "r": "relative"}
    _loglik = likelihoods.conditional
    _form = Form(_died_and_reported, conditional=True)

    def __init__(
        self,
        S: str = "~ 1",
        r: str = "~ 1",
        *,
        age_classes: int = 2,
        fixed: Mapping[str, float] | None = None,
        link: Link = "logit",
    ) -> None:
        super().__init__({"S": S, "r": r}, age_classes, fixed, link)
