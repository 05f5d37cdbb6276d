"""The Causes family: several causes of death, each with its own reporting rate."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from jaxring.data.cohorts import Cohorts, Column
from jaxring.data.recoveries import Data
from jaxring.design.derived import Derived
from jaxring.design.fixed import Fixed
from jaxring.design.layout import Design, lay_out
from jaxring.design.shares import Shares, own_and_others
from jaxring.design.terms import Scale, Terms, variables_of
from jaxring.engine.space import Flags, Floats, Link, Objective
from jaxring.errors import InputError, listed
from jaxring.families.bound import Findings, Study, for_each
from jaxring.families.cohorts.bound import Listed
from jaxring.families.cohorts.grid import BUILT_IN, Grid, resolve
from jaxring.families.recovery.bound import RecoveryStudy
from jaxring.families.recovery.seber import AgeFamily
from jaxring.likelihoods import recovery as likelihoods
from jaxring.likelihoods.arrays import probability, shares
from jaxring.likelihoods.recovery import ByCause

# With nothing known from elsewhere, a reporting rate whose logit has a larger standard error
# than this has intervals that cannot be trusted.
_WEAK = 0.25


class Causes(AgeFamily):
    """Survival, the shares of the causes of death, and their reporting rates (Cavé 1977).

    A bird that dies does so of cause c with probability m[c], and is then reported with
    probability r[c]. The fit also gives ``mortality``, (1 - S) m[c]. Without numbers ringed it is
    conditional on recovery, and r is relative to its first value.

    Args:
        S: The formula for survival.
        m: The formula for the shares, which applies to each cause: a multinomial logit.
        r: The formula for the reporting rates.
        age_classes: As for `Seber`.
        fixed: As for `Seber`, such as ``{"r[cause=shot]": (0.3, 0.05)}``.
        link: That of S and r.
    """

    _scales: ClassVar[Mapping[str, Scale]] = {"S": "probability", "m": "odds", "r": "probability"}

    def __init__(
        self,
        S: str = "~ 1",
        m: str = "~ 1",
        r: str = "~ cause",
        *,
        age_classes: int = 2,
        fixed: Fixed | None = None,
        link: Link = "logit",
    ) -> None:
        super().__init__({"S": S, "m": m, "r": r}, age_classes, fixed, link)

    def _applier(self, strata: Sequence[Data]) -> Callable[[Data], Study]:
        first = strata[0]
        _require_causes(strata)
        terms = self._terms(
            lambda own, name, context: resolve(
                first, name, context, (*BUILT_IN, *["cause"] * (own != "S"))
            )
        )
        conditional = first._cohorts.ringed is None
        if conditional:
            terms["r"] = terms["r"]._replace(scale="relative")
        objective = Objective(
            likelihoods.conditional_causes if conditional else likelihoods.causes, self._link
        )
        anything_known = any(fix.parameter != "S" for fix in self._fixes)
        designs: dict[Hashable, tuple[Design, Shares]] = {}

        def apply(data: Data) -> Study:
            cohorts = data._cohorts.occurring()
            grid = Grid(cohorts, variables_of(terms), self._age_classes, data._covariates)
            key = (grid.layout, cohorts.kinds)
            if key not in designs:
                designs[key] = self._design(terms, grid, np.array(cohorts.kinds, dtype=object))
            return _CausesStudy(objective, *designs[key], grid, data, cohorts, anything_known)

        return apply

    def _design(
        self, terms: Mapping[str, Terms], grid: Grid, causes: Column
    ) -> tuple[Design, Shares]:
        cells = {name: grid.cells(grid.reached, own.used) for name, own in terms.items()}
        share = Shares(terms["m"], cells["m"], "cause", causes, self._link)
        cells |= {"m": share.cells, "r": cells["r"].times("cause", causes)}
        design = lay_out({**terms, "m": share.terms}, cells, self._link)
        design = share.reported(design.reporting("S", cells["S"], terms["S"].used))
        design = design.reporting("r", cells["r"], terms["r"].used)

        rows, roles = share.arguments(design)
        survival = np.repeat(design.rows_of("S", cells["S"]), len(causes))
        arguments = (
            np.column_stack([rows, survival]),
            np.column_stack([roles, np.ones(len(rows))]),
        )
        design, rows = design.deriving(Derived(_logit_of_mortality, *arguments, bounded=True))
        used = [*terms["S"].used, *share.terms.used]
        return design.reporting(
            "mortality", grid.cells(grid.reached, used).times("cause", causes), used, rows
        ), share


def _logit_of_mortality(values: Any, roles: Any) -> Any:
    own, others = own_and_others(values[..., :-1], roles[..., :-1])
    survival, death = probability(values[..., -1:])[..., 0], probability(-values[..., -1:])[..., 0]
    xp = values.__array_namespace__()
    return xp.log(death) + xp.log(own) - xp.log(survival + death * others)


def _require_causes(strata: Sequence[Data]) -> None:
    source, causes = strata[0]._source, strata[0]._cohorts.kinds
    if causes == (None,):
        raise InputError(
            f"The Causes family needs a column 'cause' in {source}. Add it, or use the Seber "
            "family."
        )
    found = {causes[kind] for data in strata for kind in set(data._cohorts.kind)}
    if len(found) == 1:
        never = [repr(cause) for cause in causes if cause not in found]
        others = f", and {listed(never)} never occurs" if never else ""
        raise InputError(
            f"Every recovery in {source} has the cause {found.pop()!r}{others}, so there are no "
            "causes to tell apart. Add the recoveries of other causes, or use the Seber family."
        )


class _CausesStudy(RecoveryStudy):
    """See `Study`. The counts are `ByCause`."""

    def __init__(
        self,
        objective: Objective,
        design: Design,
        share: Shares,
        grid: Grid,
        data: Data,
        cohorts: Cohorts,
        anything_known: bool,
    ) -> None:
        self._share, self._anything_known = share, anything_known
        super().__init__(objective, design, grid, data, cohorts, conditional=cohorts.ringed is None)
        self.counts = ByCause(self._pooled, self._by_cause(self._found, cohorts.count), share.roles)
        absent = [repr(cause) for cause in data._cohorts.kinds if cause not in cohorts.kinds]
        if absent:
            self.notes = (
                f"No recovery has the cause {listed(absent)}, so it is left out of the model. "
                "That does not show that no bird died of it: any such deaths count towards the "
                "other causes, as deaths that were not reported.",
            )

    def expected(self, values: Floats) -> ByCause:
        pooled = super().expected(values)
        return ByCause(
            pooled, pooled.recovered[..., None] * self._given_recovery(values), self._share.roles
        )

    def draw(self, values: Floats, rng: np.random.Generator, count: int) -> ByCause:
        pooled = super().draw(values, rng, count)
        recovered = rng.multinomial(pooled.recovered.astype(np.int64), self._given_recovery(values))
        return ByCause(pooled, recovered.astype(np.float64), for_each(count, self._share.roles))

    def _counts_from(self, listed: Listed, cells: Floats, sizes: Floats) -> ByCause:
        roles = for_each(len(cells), self._share.roles)
        return ByCause(self._pool(listed, cells, sizes), self._by_cause(listed, cells), roles)

    def explain(self, confounded: Flags, structural: Flags) -> list[tuple[Flags, str]]:
        parameter = self.design.label("parameter")
        if not np.any(confounded & (parameter == "r")) or not np.any(
            confounded & (parameter == "m")
        ):
            return super().explain(confounded, structural)
        spared = (
            " The other values of S are unaffected."
            if np.any(~confounded & (parameter == "S"))
            else ""
        )
        remedy = (
            "give the numbers ringed, and " * self._conditional
            + "fix one reporting rate or give it with its standard error"
        )
        cause = (
            "A common cause that is seldom reported looks the same as a rare one that is often "
            f"reported.{spared} To tell them apart, {remedy}."
        )
        return [(confounded, cause)]

    def remarks(self, found: Findings) -> list[str]:
        rows = self.design.rows[self.design.label("parameter") == "r"]
        weak = len(rows) > 1 and np.any(found.boundary[rows] | (found.deviation[rows] > _WEAK))
        if self._anything_known or not weak:
            return super().remarks(found)
        return [
            *super().remarks(found),
            "The reporting rates are only weakly determined: nothing but the variation in the "
            "share of causes tells them apart, and the model is nearly singular. Do not rely on "
            "r, m, mortality or first-year survival, nor on their errors. Fix one reporting rate "
            "or give it with its standard error, or try a range of them with `sensitivity`.",
        ]

    def _recovery(self, values: Floats) -> Floats:
        rates = self.rates(values)
        return np.asarray(
            (1 - rates["S"][..., None])
            * shares(self.cells(values)["m"], self._share.roles)
            * rates["r"]
        )

    def _given_recovery(self, values: Floats) -> Floats:
        recovery = self._recovery(values)
        return np.asarray(recovery / np.maximum(recovery.sum(axis=-1, keepdims=True), 1e-300))

    def _by_cause(self, listed: Listed, cells: Floats) -> Floats:
        return np.stack(self._by_kind(listed, cells), axis=-1)

    def _guesses(self) -> dict[str, Any]:
        return super()._guesses() | {
            "m": self._share.guess(np.bincount(self._cohorts.kind, self._cohorts.count))
        }
