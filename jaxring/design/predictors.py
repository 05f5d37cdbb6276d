"""One parameter's linear predictor in each of its cells, as a JAX function of the covariates."""

from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxring.arrays import Column, Floats
from jaxring.data.covariates import Covariates
from jaxring.design.language.columns import name_of
from jaxring.design.language.expressions import Evaluator
from jaxring.design.layout import Design
from jaxring.design.terms import combinations
from jaxring.errors import InputError


class Predictor:
    """A formula's design matrix is a fixed one, times the factors that hold covariates.

    Attributes:
        cells: The cells that are estimated, and not fixed.
        matrix: (cells, coefficients), at the data's covariates.
        offset: By cell.
        table_rows: By covariate in use, the rows of the table of covariates that it needs.
    """

    def __init__(self, design: Design, parameter: str, table: Covariates | None) -> None:
        regression = design.laid_out[parameter]
        self._terms, self._names = regression.source, regression.terms
        fixed = design.fixed[regression.plain]
        # The unit of a relative rate is a constant, but the other cells are measured from it.
        self._relative = self._terms.lacks_level(regression.cells)
        wanted = np.isnan(fixed) | (self._relative & (fixed == 1))
        self.cells = regression.cells.select(wanted)
        by_row = np.zeros((len(design.fixed), len(regression.terms)))
        by_row[regression.rows] = regression.matrix
        self.matrix: Floats = by_row[regression.plain[wanted]]
        offsets = np.zeros(len(design.fixed))
        offsets[regression.rows] = regression.offset
        self.offset: Floats = offsets[regression.plain[wanted]]
        self._by_formula = regression.by_formula[wanted]

        known = table.names if table is not None else []
        self._yearly = {name: to for name, to in self._terms.variables.items() if to in known}
        self.table_rows: dict[str, Column] = {}
        if table is not None and self._yearly and self.matrix.size:
            self._seen, self._factors, self._combination = combinations(
                self._terms, regression.cells, regression.by_formula
            )
            first = np.unique(self._combination, return_index=True)[1]
            examples = self.cells.select(self._by_formula).select(first)
            rows, self._weights = table.rows(examples.spans, examples.labels)
            self.table_rows = dict.fromkeys(self._yearly.values(), rows)

    def matrix_at(self, covariates: Mapping[str, Array]) -> Array | Floats:
        """The matrix, given a value for each row of the table of covariates."""
        if not self.table_rows:
            return self.matrix
        formula = self._terms.formula
        changing = [part for part in formula.expressions if set(part.names) & set(self._yearly)]
        evaluator = Evaluator(self._seen, self._factors, {})
        are_numbers = all(
            getattr(value, "ndim", 0) == 1 and value.dtype.kind in "if"
            for value in map(evaluator.value, changing)
        )
        in_random = any(set(by.names) & set(self._yearly) for _, by in formula.random)
        if not are_numbers or in_random or set(changing) & set(formula.offsets):
            raise InputError(
                f"{formula} cannot follow other covariates. Write each of its terms as one number, "
                "as in I(frost^2) or scale(frost), and keep covariates out of offsets and random "
                "terms."
            )
        given = {
            name: jnp.sum(covariates[to][self.table_rows[to]] * self._weights, axis=1)
            for name, to in self._yearly.items()
        }
        evaluator = Evaluator(self._seen | given, self._factors, {}, xp=jnp)
        count = int(self._combination.max()) + 1
        ones = {name_of(part): np.ones(count) for part in changing}
        base = self._columns(ones)
        matrix = jnp.asarray(base)
        for part in changing:
            has_it = np.any(self._columns(ones | {name_of(part): np.full(count, 2.0)}) != base, 0)
            matrix = matrix * jnp.where(has_it, evaluator.numbers(part)[:, None], 1.0)
        matrix = matrix - matrix[:1] if self._relative else matrix
        # A value with an error may have a coefficient of its own, which no covariate changes.
        combination = np.zeros(len(self.matrix), dtype=np.intp)
        combination[self._by_formula] = self._combination
        return jnp.where(self._by_formula[:, None], matrix[combination], self.matrix)

    def _columns(self, factors: Mapping[str, Floats]) -> Floats:
        build = self._terms.builder or self._terms.formula.matrix
        matrix, names = build(
            {**self._seen, **factors}, self._factors, int(self._combination.max()) + 1
        )
        apart = [fix.key for fix in self._terms.evidence]
        matrix, names = np.pad(matrix, [(0, 0), (0, len(apart))]), [*names, *apart]
        return matrix[:, [names.index(name) for name in self._names]]
