"""The base of every family of ringed cohorts."""

from collections.abc import Hashable, Mapping, Sequence
from numbers import Integral
from typing import Any, ClassVar

import pandas as pd

from jaxring.arrays import Flags
from jaxring.data.dataset import Dataset
from jaxring.data.last_year import MOST_YEARS
from jaxring.data.live import HistoryData
from jaxring.data.recoveries import CohortData
from jaxring.data.table import canonical
from jaxring.design.cells import Cells
from jaxring.design.fixed import Fixed
from jaxring.design.individual import References
from jaxring.design.layout import Design, lay_out
from jaxring.design.terms import Terms, variables_of
from jaxring.engine.space import Link
from jaxring.errors import InputError
from jaxring.families.base import Binder, Family
from jaxring.families.bound import BoundModel
from jaxring.families.cohorts.bound import LaidOut
from jaxring.families.cohorts.grid import Grid
from jaxring.families.cohorts.individual import refuse_codes_as_slopes
from jaxring.families.description import Description, Parameter


class CohortFamily(Family):
    """A family whose formulas may name an age."""

    _usual_classes: ClassVar[int] = 2

    def __init__(
        self,
        family: Description,
        formulas: Mapping[str, str | None],
        age_classes: int,
        fixed: Fixed | None,
        link: Link,
        **others: Any,
    ) -> None:
        if not isinstance(age_classes, Integral) or not 1 <= age_classes <= MOST_YEARS:
            raise InputError(
                f"The number of age classes is {age_classes!r}. Give a whole number from 1 to "
                f"{MOST_YEARS}."
            )
        options = {} if age_classes == self._usual_classes else {"age_classes": int(age_classes)}
        super().__init__(family, formulas, fixed, link, options | others, int(age_classes))

    def _variable(
        self, data: CohortData | HistoryData, parameter: Parameter, name: str, context: str
    ) -> str:
        if name == "Age" and name not in parameter.variables:
            raise InputError(f"{context} 'Age', which this parameter does not have. Remove it.")
        if isinstance(data, HistoryData):
            # A column that could not be read must not be mistaken for a built-in variable.
            for column, reason in data.unusable.items():
                if canonical(column) == canonical(name) and column not in data.individual:
                    raise InputError(f"{context} {name!r}, but {reason}.")
        known = [*parameter.variables, *data.groups, *data.individual]
        if data.covariates is not None and "year" in parameter.variables:
            known += data.covariates.names
        return data.resolve("year" if name == "time" else name, known, context)

    def _terms(self, data: Dataset) -> dict[str, Terms]:
        terms = super()._terms(data)
        if isinstance(data, HistoryData):
            refuse_codes_as_slopes(terms, data)
        return terms

    def _binder(self, strata: Sequence[CohortData]) -> Binder:
        terms = self._terms(strata[0])
        designs: dict[Hashable, Design] = {}

        def bind_one(data: CohortData) -> BoundModel:
            cohorts = data.cohorts.pooled()
            grid = Grid(cohorts, variables_of(terms), self._inner.age_classes, data.covariates)
            if grid.layout not in designs:
                designs[grid.layout] = self._design(terms, grid)
            return self._bound(LaidOut(data, cohorts, grid, designs[grid.layout], self._inner.link))

        return bind_one

    def _bound(self, laid_out: LaidOut) -> BoundModel:
        """For the usual binder: a `BoundCellByCell` of the cell function, or a fast path."""
        raise NotImplementedError

    def _design(
        self,
        terms: Mapping[str, Terms],
        grid: Grid,
        references: Mapping[str, References] | None = None,
    ) -> Design:
        cells = {name: self._cells(name, terms[name], grid) for name in terms}
        terms, shown = dict(terms), dict(cells)
        for name, birds in (references or {}).items():
            terms[name], cells[name] = birds.terms, birds.in_every(cells[name])
            shown[name] = birds.of_mean_bird(cells[name])
        design = lay_out(terms, cells, self._inner.link)
        for name in terms:
            # A relative rate with one value is its own unit, and says nothing.
            if terms[name].scale != "relative" or len(set(design.rows_of(name, cells[name]))) > 1:
                design = design.reporting(name, shown[name], terms[name].used)
        return design

    def _cells(self, parameter: str, terms: Terms, grid: Grid) -> Cells:
        return grid.cells(self._entering(parameter, grid), terms.used)

    def _entering(self, parameter: str, grid: Grid) -> Flags:
        """The cells in which a parameter enters the likelihood."""
        return grid.reached

    def _truth_in_plans(self) -> "CohortFamily":
        """A model of the family that simulates a planned study."""
        return self

    def _found_in_plans(self, cells: pd.DataFrame, labels: list[dict[str, str]]) -> pd.DataFrame:
        """These cohorts' cells in their first year, given the labels of the assumed values."""
        return cells.assign(recovery_year=cells["ring_year"])

    def _study_in_plans(self, data: CohortData) -> Dataset:
        """The planned study as the kind of data that the family takes."""
        return data

    def _require_ringed(self, data: CohortData, otherwise: str = "") -> None:
        if data.cohorts.ringed is None:
            raise InputError(
                f"The {type(self).__name__} family needs numbers ringed, and {data.source} came "
                f"without. Give them as `ringed` (--ringed){otherwise}."
            )
