"""The Collars family: birds with a permanent ring and a collar that may be lost."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxring.arrays import Column
from jaxring.data.cohorts import distinct
from jaxring.data.last_year import MOST_YEARS
from jaxring.data.recoveries import FATES, CohortData
from jaxring.design.cells import Cells, Variable
from jaxring.design.derived import Derived
from jaxring.design.fixed import Fix, Fixed
from jaxring.design.layout import Design, lay_out
from jaxring.design.terms import Terms, variables_of
from jaxring.families.base import Binder
from jaxring.families.bound import BoundModel
from jaxring.families.cohorts.bound import LaidOut
from jaxring.families.cohorts.family import CohortFamily
from jaxring.families.cohorts.grid import Grid
from jaxring.families.collars import COLLARS
from jaxring.families.collars.bound import BoundCollars
from jaxring.likelihoods.arrays import Same, probability


class Collars(CohortFamily):
    """Survival, recovery, resighting and the loss of collars (Kremers 1984).

    In a year a bird survives with probability S and is recovered with probability f. One that has
    its collar is sighted, and not recovered, with probability g. A survivor's collar lasts with
    probability P. Without recoveries the fit also gives ``S_ratio``: S over its first value.

    A formula that is left out is supplied, as for `Seber`.

    Args:
        S: The formula for survival.
        f: The formula for recovery.
        g: The formula for resighting.
        P: The formula for retention, in which ``age`` is the collar's, from 0.
        age_classes: How many levels ``age`` has. By default, every age is one.
        fixed: As for `Seber`.

    Examples:
        >>> model = jr.Collars(S="~ year", f="~ year", g="~ year", P="~ age")
        >>> fit = jr.fit(model, jr.datasets.load("collars"))
        >>> fit.estimates["estimate"][:3].round(2).tolist()
        [0.8, 0.8, 0.7]
    """

    _usual_classes = MOST_YEARS

    def __init__(
        self,
        S: str | None = None,
        f: str | None = None,
        g: str | None = None,
        P: str | None = None,
        *,
        age_classes: int | None = None,
        fixed: Fixed | None = None,
    ) -> None:
        classes = MOST_YEARS if age_classes is None else age_classes
        super().__init__(COLLARS, {"S": S, "f": f, "g": g, "P": P}, classes, fixed, "logit")

    def _binder(self, strata: Sequence[CohortData]) -> Binder:
        self._require_ringed(strata[0])
        terms = self._terms(strata[0])
        f_is_free = all(fix.parameter != "f" for fix in self._inner.fixes)

        def bind_one(data: CohortData) -> BoundModel:
            grid = Grid(data.cohorts, variables_of(terms) | {"cohort"}, 1, data.covariates)
            cells = {name: self._cells(name, terms[name], grid) for name in terms}
            sightings_alone = bool(np.all(data.cohorts.kind == FATES.index("last_sighted")))
            fitted_terms, notes = dict(terms), []
            if sightings_alone and f_is_free:
                # Left to fall to 0, f would draw S and P to the very end of their ridge.
                fitted_terms["f"] = terms["f"]._replace(fixes=[Fix("f", "f", {}, 0.0, 0.0)])
                notes.append("No bird was recovered, so f is fixed at 0.")
            design = lay_out(fitted_terms, cells, "logit")
            spared = {name: _unless_recovered(design, name) for name in ("S", "g")}
            design = _reported(design, terms, cells, spared, sightings_alone)
            return BoundCollars(LaidOut(data, data.cohorts, grid, design, "logit"), spared, notes)

        return bind_one

    def _found_in_plans(self, cells: pd.DataFrame, labels: list[dict[str, str]]) -> pd.DataFrame:
        cells = cells.assign(last_seen_year=cells["ring_year"])
        return pd.concat([cells.assign(fate=fate) for fate in FATES[::2]])

    def _cells(self, parameter: str, terms: Terms, grid: Grid) -> Cells:
        chosen = grid.reached.copy()
        chosen[:, -1] &= parameter in ("f", "g")
        cells = grid.cells(chosen, terms.used)
        worn = cells.variables["year"].values - cells.variables["cohort"].values
        ages = {
            "age": Variable(np.minimum(worn, self._inner.age_classes - 1), ("age",), factor=True),
            "young": Variable((worn == 0).astype(int), ("age",), names_rows=True),
            "collar_age": Variable(worn + 1, ("collar_age",)),
        }
        axes = [*cells.axes, "collar_age"]
        return replace(cells, variables={**cells.variables, **ages}, axes=axes)


def _unless_recovered(design: Design, parameter: str) -> Column:
    """By engine row: its one row of f, if it can be estimated as a share of 1 - f; otherwise -1.

    That needs a coefficient of its own. It is the same model, and cannot break the constraints.
    """
    rows, recovery = (design.space.index[name].ravel() for name in (parameter, "f"))
    first = distinct([rows, recovery], len(rows))[1]
    partner = np.full(len(design.fixed), -1)
    partner[rows[first]] = recovery[first]
    alone = np.bincount(rows[first], minlength=len(partner)) == 1
    return np.where(alone & (np.arange(len(partner)) < design.space.n_free), partner, -1)


def _reported(
    design: Design,
    terms: Mapping[str, Terms],
    cells: Mapping[str, Cells],
    spared: Mapping[str, Column],
    with_ratios: bool,
) -> Design:
    """Report S and g themselves, whichever form the engine has them in."""
    for name, formula in terms.items():
        shown = np.arange(len(design.fixed))
        rows = np.flatnonzero(spared[name] >= 0) if name in spared else shown[:0]
        if len(rows):
            arguments = np.column_stack([spared[name][rows], rows])
            roles = np.ones(arguments.shape)
            whole = Derived(_logit_of_whole, arguments, roles, bounded=True, pinned=True)
            design, shown[rows] = design.deriving(whole)
            regression = design.regressions[name].renumbered(shown)
            design = replace(design, regressions={**design.regressions, name: regression})
        rows = shown[design.rows_of(name, cells[name])]
        design = design.reporting(name, cells[name], formula.used, rows)

    rows = design.rows_of("S", cells["S"])
    if with_ratios and len(set(rows)) > 1 and design.moving[rows].all():
        pairs = np.column_stack([spared["S"][rows], rows])
        arguments = np.hstack([np.tile(pairs[0], (len(rows), 1)), pairs])
        design, ratios = design.deriving(
            Derived(_log_of_ratio, np.maximum(arguments, 0), 1.0 * (arguments >= 0), bounded=False)
        )
        others = rows != rows[0]
        design = design.reporting(
            "S_ratio", cells["S"].select(others), terms["S"].used, ratios[others]
        )
    return design


def _logit_of_whole(values: Same, roles: Same) -> Same:
    """The logit of (1 - f) q, from those of f and q."""
    xp, yes, no = values.__array_namespace__(), probability(values), probability(-values)
    rest = yes[..., -2] + no[..., -2] * no[..., -1]
    return xp.log(no[..., -2]) + xp.log(yes[..., -1]) - xp.log(rest)


def _log_of_ratio(values: Same, roles: Same) -> Same:
    """The log of one (1 - f) q over another, from f and q of the divisor, then the dividend."""
    xp, values, roles = values.__array_namespace__(), values[..., -4:], roles[..., -4:]
    logs = -roles * xp.logaddexp(0.0, values * xp.asarray([1.0, -1.0, 1.0, -1.0]))
    return logs[..., 2] + logs[..., 3] - logs[..., 0] - logs[..., 1]
