"""The Causes family: several causes of death, each with its own reporting rate."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd

from jaxring.arrays import Column, Flags, Floats
from jaxring.checks.year_scores import YearByYear
from jaxring.data.recoveries import CohortData
from jaxring.data.table import canonical
from jaxring.design.derived import Derived
from jaxring.design.fixed import Fixed
from jaxring.design.layout import Design, lay_out
from jaxring.design.shares import Shares, last_and_others
from jaxring.design.terms import Terms, variables_of
from jaxring.engine.space import Link, Objective
from jaxring.errors import InputError, listed
from jaxring.families.base import Binder
from jaxring.families.bound import BoundModel, Reason, RowSummary, for_each
from jaxring.families.cohorts.bound import CellList, LaidOut
from jaxring.families.cohorts.family import CohortFamily
from jaxring.families.cohorts.followed import Followed
from jaxring.families.cohorts.grid import Grid
from jaxring.families.recovery import CAUSES
from jaxring.families.recovery.bound import BoundRecoveries
from jaxring.likelihoods import pooled, recovery
from jaxring.likelihoods.arrays import Same, probability, shares
from jaxring.likelihoods.pooled import ByCause

# With nothing known from elsewhere, a reporting rate whose logit has a larger standard error
# than this has intervals that cannot be trusted.
_WEAK = 0.25


class Causes(CohortFamily):
    """Survival, the shares of the causes of death, and their reporting rates (Cavé 1977).

    A bird that dies does so of cause c with probability m[c], and is then reported with
    probability r[c]. The fit also gives ``mortality``, (1 - S) m[c]. Without numbers ringed it is
    conditional on recovery, and r is relative to its first value.

    A formula that is left out is supplied, as for `Seber`.

    Args:
        S: The formula for survival.
        m: The formula for the shares, which applies to each cause: a multinomial logit.
        r: The formula for the reporting rates.
        age_classes: As for `Seber`.
        fixed: As for `Seber`, such as ``{"r[cause=shot]": (0.3, 0.05)}``.
        link: That of S and r.

    Examples:
        >>> found, ringed = jr.datasets.tables("mallards").values()
        >>> shot = found.assign(cause="shot", count=found["count"] // 2)
        >>> other = found.assign(cause="other", count=found["count"] - shot["count"])
        >>> data = jr.read(pd.concat([shot, other]), ringed)
        >>> fit = jr.fit(jr.Causes(S="~ age", fixed={"r[cause=shot]": 0.3}), data)
        >>> fit.estimates["estimate"][:2].round(2).tolist()
        [0.54, 0.65]
    """

    def __init__(
        self,
        S: str | None = None,
        m: str | None = None,
        r: str | None = None,
        *,
        age_classes: int = 2,
        fixed: Fixed | None = None,
        link: Link = "logit",
    ) -> None:
        super().__init__(CAUSES, {"S": S, "m": m, "r": r}, age_classes, fixed, link)

    def _binder(self, strata: Sequence[CohortData]) -> Binder:
        _require_causes(strata)
        terms, asked = self._terms(strata[0]), self._inner
        if strata[0].cohorts.ringed is None:
            terms["r"] = terms["r"]._replace(scale="relative", evidence=())
        anything_known = any(fix.parameter != "S" for fix in asked.fixes)
        designs: dict[Hashable, tuple[Design, Shares]] = {}

        def bind_one(data: CohortData) -> BoundModel:
            cohorts = data.cohorts.occurring()
            grid = Grid(cohorts, variables_of(terms), asked.age_classes, data.covariates)
            key = (grid.layout, cohorts.kinds)
            if key not in designs:
                designs[key] = self._by_cause(terms, grid, np.array(cohorts.kinds, dtype=object))
            design, share = designs[key]
            return _Bound(LaidOut(data, cohorts, grid, design, asked.link), share, anything_known)

        return bind_one

    def _found_in_plans(self, cells: pd.DataFrame, labels: list[dict[str, str]]) -> pd.DataFrame:
        named = [key[name] for key in labels for name in key if canonical(name) == "cause"]
        if len(set(named)) < 2:
            raise InputError(
                "Name two or more causes in the assumed values, as in 'r[cause=shot]' and "
                "'r[cause=other]'."
            )
        cells = super()._found_in_plans(cells, labels)
        return pd.concat([cells.assign(cause=cause) for cause in dict.fromkeys(named)])

    def _by_cause(
        self, terms: Mapping[str, Terms], grid: Grid, causes: Column
    ) -> tuple[Design, Shares]:
        cells = {name: grid.cells(grid.reached, part.used) for name, part in terms.items()}
        share = Shares(terms["m"], cells["m"], "cause", causes, self._inner.link)
        cells |= {"m": share.cells, "r": cells["r"].times("cause", causes)}
        design = lay_out({**terms, "m": share.terms}, cells, self._inner.link)
        design = share.reported(design.reporting("S", cells["S"], terms["S"].used))
        design = design.reporting("r", cells["r"], terms["r"].used)

        rows, roles = share.arguments(design)
        survival = np.repeat(design.rows_of("S", cells["S"]), len(causes))
        arguments = np.column_stack([rows, survival])
        roles = np.column_stack([roles, np.ones(len(rows))])
        design, rows = design.deriving(Derived(_logit_of_mortality, arguments, roles, bounded=True))
        used = [*terms["S"].used, *share.terms.used]
        by_cause = grid.cells(grid.reached, used).times("cause", causes)
        return design.reporting("mortality", by_cause, used, rows), share


def _logit_of_mortality(values: Same, roles: Same) -> Same:
    share, others = last_and_others(values[..., :-1], roles[..., :-1])
    survival, death = probability(values[..., -1:])[..., 0], probability(-values[..., -1:])[..., 0]
    xp = values.__array_namespace__()
    return xp.log(death) + xp.log(share) - xp.log(survival + death * others)


def _require_causes(strata: Sequence[CohortData]) -> None:
    source, causes = strata[0].source, strata[0].cohorts.kinds
    if causes == (None,):
        raise InputError(
            f"The Causes family needs a column 'cause' in {source}. Add it, or use the Seber "
            "family."
        )
    found = {causes[kind] for data in strata for kind in set(data.cohorts.kind)}
    if len(found) == 1:
        never = [repr(cause) for cause in causes if cause not in found]
        others = f", and {listed(never)} never occurs" if never else ""
        raise InputError(
            f"Every recovery in {source} has the cause {found.pop()!r}{others}, so there are no "
            "causes to tell apart. Add the recoveries of other causes, or use the Seber family."
        )


class _Bound(BoundRecoveries):
    """The counts are `ByCause`."""

    def __init__(self, laid_out: LaidOut, share: Shares, anything_known: bool) -> None:
        self._roles, self._share, self._anything_known = share.roles, share, anything_known
        conditional = laid_out.cohorts.ringed is None
        loglik = pooled.conditional_causes if conditional else pooled.causes
        super().__init__(laid_out, recovery.causes, Objective(loglik, laid_out.link), conditional)
        by_cause = np.stack(self._by_kind(self.filled, self.cohorts.count), axis=-1)
        self.counts = ByCause(self._pooled, by_cause, self._roles)
        absent = [
            repr(cause) for cause in self.data.cohorts.kinds if cause not in self.cohorts.kinds
        ]
        if absent:
            self.notes = (
                f"No recovery has the cause {listed(absent)}, so it is left out of the model. "
                "That does not show that no bird died of it: any such deaths count towards the "
                "other causes, as deaths that were not reported.",
            )

    def expected_counts(self, values: Floats) -> ByCause:
        totals = super().expected_counts(values)
        by_cause = totals.recovered[..., None] * self._given_recovery(values)
        return ByCause(totals, by_cause, self._roles)

    def draw(self, values: Floats, rng: np.random.Generator, count: int) -> ByCause:
        totals = super().draw(values, rng, count)
        by_cause = rng.multinomial(totals.recovered.astype(np.int64), self._given_recovery(values))
        return ByCause(totals, by_cause.astype(np.float64), for_each(count, self._roles))

    def _counts_from(self, listed: CellList, cells: Floats, sizes: Floats) -> ByCause:
        by_cause = np.stack(self._by_kind(listed, cells), axis=-1)
        return ByCause(
            self._pool(listed, cells, sizes), by_cause, for_each(len(cells), self._roles)
        )

    def cell_function(self, followed: Followed) -> tuple[YearByYear, dict[str, Column]]:
        cell_function, known = super().cell_function(followed)
        by_cell = self._roles.reshape(-1, self._roles.shape[-1])
        return cell_function, known | {"roles": by_cell[self.paths[0][followed.cohort]]}

    def explain(self, confounded: Flags, structural: Flags) -> list[Reason]:
        parameter = self.design.label("parameter")
        if not {"r", "m"} <= set(parameter[confounded]):
            return super().explain(confounded, structural)
        spared = " The other values of S are unaffected." if "S" in parameter[~confounded] else ""
        totals = "give the numbers ringed, and " if self.conditional else ""
        cause = (
            "A common cause that is seldom reported looks the same as a rare one that is often "
            f"reported.{spared} To tell them apart, {totals}fix one reporting rate or give it "
            "with its standard error."
        )
        return [(confounded, cause)]

    def remarks(self, rows: RowSummary) -> list[str]:
        r = self.design.rows[self.design.label("parameter") == "r"]
        weak = len(r) > 1 and np.any(rows.boundary[r] | (rows.link_se[r] > _WEAK))
        if self._anything_known or not weak:
            return super().remarks(rows)
        return [
            *super().remarks(rows),
            "The reporting rates are only weakly determined: nothing but the variation in the "
            "share of causes tells them apart, and the model is nearly singular. Do not rely on "
            "r, m, mortality or first-year survival, nor on their errors. Fix one reporting rate "
            "or give it with its standard error, or try a range of them with `sensitivity`.",
        ]

    def _is_concave(self) -> bool:
        return False

    def _rates(self, values: Floats) -> dict[str, Floats]:
        return self.design.rates(values) | {
            "m": shares(self.design.by_cell(values)["m"], self._roles)
        }

    def _given_recovery(self, values: Floats) -> Floats:
        chances = self._recovery(self._rates(values))
        return chances / np.maximum(chances.sum(axis=-1, keepdims=True), 1e-300)

    def _guesses(self) -> dict[str, Floats]:
        found = np.bincount(self.cohorts.kind, self.cohorts.count)
        return super()._guesses() | {"m": self._share.guess(found)}
