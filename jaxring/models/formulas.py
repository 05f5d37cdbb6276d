"""Formulas to design matrices.

A formula is Python code, so it comes only from the caller. Names and labels from the data reach
it as values, never as text to be evaluated.
"""

import warnings
from collections.abc import Mapping

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError

from jaxring.data.cohorts import Column
from jaxring.engine.space import Floats
from jaxring.errors import InputError

MOST_PARAMETERS = 5000
_MOST_ENTRIES = 50_000_000


class Formula:
    """One parameter's formula, such as ``"~ age * trend"``.

    Attributes:
        text: The formula as written.
        names: The variables in it.
    """

    def __init__(self, parameter: str, text: str) -> None:
        self.parameter, self.text = parameter, text
        remedy = (
            "Write it like '~ 1', '~ age + year' or '~ age * trend', with nothing before the ~."
        )
        if not isinstance(text, str) or not text.strip(" ~"):
            raise InputError(f"The formula for {parameter} is {text!r}. {remedy}")
        try:
            self._parsed = formulaic.Formula(text)
            self.names = sorted(str(name) for name in self._parsed.required_variables)
        except (FormulaicError, SyntaxError) as error:
            raise InputError(f"{self} cannot be read: {_first_line(error)}. {remedy}") from None
        if not isinstance(self._parsed, formulaic.SimpleFormula) or not len(self._parsed):
            raise InputError(f"{self} is not a list of terms. {remedy}")

    def __str__(self) -> str:
        return f"The formula {self.text!r} for {self.parameter}"

    def matrix(
        self, variables: Mapping[str, Column], factors: set[str], rows: int
    ) -> tuple[Floats, list[str]]:
        """The design matrix and the names of its columns."""
        columns = {
            name: _factor(values) if name in factors else values
            for name, values in variables.items()
        }
        frame = pd.DataFrame(columns, index=pd.RangeIndex(rows))
        try:
            with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
                sparse = self._parsed.get_model_matrix(
                    frame, context={}, na_action="ignore", output="sparse"
                )
        except (FormulaicError, TypeError, ValueError) as error:
            raise InputError(
                f"{self} cannot be evaluated: {_first_line(error)}. Note that age, year, cohort "
                "and groups are factors; trend and covariates are numbers."
            ) from None
        used = np.flatnonzero(sparse.getnnz(axis=0))
        if len(used) > MOST_PARAMETERS or rows * len(used) > _MOST_ENTRIES:
            raise InputError(
                f"{self} has {len(used):,} coefficients for {rows:,} values. The limits are "
                f"{MOST_PARAMETERS:,} coefficients and {_MOST_ENTRIES:,} of the two multiplied. "
                "Use fewer interactions, or fit the groups apart with fit_many (--by)."
            )
        matrix = np.asarray(sparse[:, used].toarray(), dtype=np.float64)
        terms = [str(sparse.model_spec.column_names[column]) for column in used]
        if not np.isfinite(matrix).all():
            row, column = np.argwhere(~np.isfinite(matrix))[0]
            where = ", ".join(f"{name} is {values[row]}" for name, values in variables.items())
            raise InputError(
                f"{self}: {terms[column]} is not a finite number where {where}. Change the term "
                "or the data."
            )
        return matrix, terms


def independent_columns(matrix: Floats) -> tuple[list[int], Floats]:
    """The columns that repeat no earlier ones, and an orthonormal basis of them."""
    kept: list[int] = []
    basis = np.zeros((min(matrix.shape), len(matrix)))
    for number, column in enumerate(matrix.T):
        rest, earlier = column, basis[: len(kept)]
        for _ in range(2):  # The second pass removes the rounding errors of the first.
            rest = rest - (earlier @ rest) @ earlier
        length = np.linalg.norm(rest)
        if length > 1e-10 * np.linalg.norm(column):
            basis[len(kept)] = rest / length
            kept.append(number)
    return kept, basis[: len(kept)].T


def _factor(labels: Column) -> pd.Categorical:
    # formulaic takes a level that starts with two underscores for its own, and leaves it out.
    levels = pd.Categorical(labels, ordered=True)
    return levels.rename_categories(
        lambda level: f" {level}" if str(level).startswith("__") else level
    )


def _first_line(error: Exception) -> str:
    return str(error).strip().split("\n")[0].rstrip(". ")
