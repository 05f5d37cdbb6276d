"""One parameter's linear predictor in each of its cells, as a JAX function of the covariates."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxring.arrays import Column, Floats
from jaxring.data.covariates import Covariates
from jaxring.design.layout import Design
from jaxring.design.terms import combinations
from jaxring.errors import InputError

_FUNCTIONS = ("log", "log2", "log10", "exp", "exp2")


class Predictor:
    """A formula's design matrix is a fixed one, times the factors that hold covariates.

    Attributes:
        cells: The cells that are estimated, and not fixed.
        matrix: (cells, coefficients), at the data's covariates.
        table_rows: By covariate in use, the rows of the table of covariates that it needs.
    """

    def __init__(self, design: Design, parameter: str, table: Covariates | None) -> None:
        regression = design.laid_out[parameter]
        self._terms, self._names = regression.source, regression.terms
        fixed = design.fixed[regression.typical]
        # The unit of a relative rate is a constant, but the other cells are measured from it.
        self._relative = self._terms.lacks_level(regression.cells)
        wanted = np.isnan(fixed) | (self._relative & (fixed == 1))
        self.cells = regression.cells.select(wanted)
        by_row = np.zeros((len(design.fixed), len(regression.terms)))
        by_row[regression.rows] = regression.matrix
        self.matrix: Floats = by_row[regression.typical[wanted]]

        self._by_formula = regression.by_formula[wanted]

        known = table.names if table is not None else []
        self._yearly = {name: to for name, to in self._terms.variables.items() if to in known}
        self.table_rows: dict[str, Column] = {}
        if table is not None and self._yearly and self.matrix.size:
            self._seen, self._factors, self._combination = combinations(
                self._terms, regression.cells, regression.by_formula
            )
            first = np.unique(self._combination, return_index=True)[1]
            rows = table.rows(self.cells.select(self._by_formula).select(first).labels)
            self.table_rows = dict.fromkeys(self._yearly.values(), rows)

    def matrix_at(self, covariates: Mapping[str, Array]) -> Array | Floats:
        """The matrix, given a value for each row of the table of covariates."""
        if not self.table_rows:
            return self.matrix
        try:
            sound = np.allclose(self._evaluated(self._seen, np), self.matrix, rtol=1e-9, atol=1e-9)
        except (NameError, SyntaxError, TypeError, ValueError, AttributeError):
            sound = False
        formula = self._terms.formula
        if not sound or any(set(by.names) & set(self._yearly) for _, by in formula.random):
            raise InputError(
                f"{formula} cannot follow other covariates. Write its terms with arithmetic, log, "
                "exp, center and scale alone, as in I(frost**2), and keep covariates out of "
                "random terms."
            )
        given = {name: covariates[to][self.table_rows[to]] for name, to in self._yearly.items()}
        return self._evaluated(self._seen | given, jnp)

    def _evaluated(self, variables: Mapping[str, Any], xp: Any) -> Any:
        count = int(self._combination.max()) + 1
        ones = dict.fromkeys(self._terms.formula.factors_with(self._yearly), np.ones(count))
        matrix = base = self._columns(ones)
        names = {name: getattr(xp, name) for name in _FUNCTIONS} | {
            "np": xp,
            "I": lambda values: values,
            "center": lambda values: values - values.mean(),
            "scale": lambda values: (values - values.mean()) / values.std(ddof=1),
        }
        for factor in ones:
            has_it = np.any(self._columns(ones | {factor: 2 * ones[factor]}) != base, axis=0)
            # A formula is the caller's own code, and formulaic has run it already.
            values = (
                variables[factor] if factor in variables else eval(factor, {**names, **variables})
            )
            matrix = matrix * xp.where(has_it, values[:, None], 1.0)
        matrix = matrix - matrix[:1] if self._relative else matrix
        # A value with an error may have a coefficient of its own, which no covariate changes.
        combination = np.zeros(len(self.matrix), dtype=np.intp)
        combination[self._by_formula] = self._combination
        return xp.where(self._by_formula[:, None], matrix[combination], self.matrix)

    def _columns(self, factors: Mapping[str, Floats]) -> Floats:
        build = self._terms.builder or self._terms.formula.matrix
        matrix, names = build(
            {**self._seen, **factors}, self._factors, int(self._combination.max()) + 1
        )
        apart = [fix.key for fix in self._terms.evidence]
        matrix, names = np.pad(matrix, [(0, 0), (0, len(apart))]), [*names, *apart]
        return matrix[:, [names.index(name) for name in self._names]]
