"""From one parameter's formula and fixed values to its distinct values."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np

from jaxring.data.cohorts import Column, distinct
from jaxring.engine.space import Flags, Floats
from jaxring.errors import InputError
from jaxring.models.cells import Cells
from jaxring.models.fixed import Fix, has_label
from jaxring.models.formulas import Builder, Formula, independent_columns, is_computed

# All but a probability are log-linear. The level of a relative rate cancels from the likelihood.
# Odds are those of a share against a reference, though it is the share that a user fixes.
Scale = Literal["probability", "positive", "relative", "odds"]


class Terms(NamedTuple):
    """One parameter's formula and fixed values, with their names resolved against the data.

    Attributes:
        variables: The variable that each name in the formula means.
        fixes: Their labels are variables.
        builder: What makes the design matrix, if not the formula alone.
    """

    scale: Scale
    formula: Formula
    variables: Mapping[str, str]
    fixes: Sequence[Fix]
    builder: Builder | None = None

    @property
    def used(self) -> list[str]:
        """The variables by which the parameter's value may differ."""
        return [*self.variables.values(), *(name for fix in self.fixes for name in fix.labels)]


def variables_of(terms: Mapping[str, Terms]) -> set[str]:
    """The variables by which any parameter may differ."""
    return {name for own in terms.values() for name in own.used}


class Values(NamedTuple):
    """A parameter's distinct values: first those that are estimated, then the constants."""

    of_cell: Column
    matrix: Floats
    terms: list[str]
    free: Flags
    tied_basis: Floats
    constants: Floats
    lost_slopes: list[str]


def distinct_values(terms: Terms, cells: Cells, matched: set[str]) -> Values:
    """Apply the terms to the cells. The keys of fixed values that meet a cell join `matched`."""
    fixed = fixed_cells(terms.fixes, cells, matched)
    matrix, names, row = _design_rows(terms, cells, np.isnan(fixed))
    if terms.scale == "relative" and not np.any(fixed > 0):
        # Nothing sets the level, so the first value is the unit of the others.
        matrix = matrix - matrix[:1]
        fixed[np.isnan(fixed)] = np.where(row == 0, 1.0, np.nan)
        matrix, row = matrix[1:], row[row > 0] - 1
    # Levels go first. A slope that they leave no room for must be the one to be dropped, or it
    # would be estimated from whichever level happened to go.
    slope = np.any((matrix != 0) & (matrix != 1), axis=0) | np.array(
        [is_computed(name) for name in names], dtype=bool
    )
    order = np.argsort(slope, kind="stable")
    independent, basis = independent_columns(matrix[:, order])
    kept = np.sort(order[independent])
    lost = [names[column] for column in np.flatnonzero(slope) if column not in kept and len(matrix)]
    # A value has a coefficient to itself exactly when its leverage is 1.
    free = (np.sum(basis**2, axis=1) > 1 - 1e-12) & (terms.scale == "probability")
    tied_basis = np.linalg.svd(basis[~free], full_matrices=False)[0][:, : len(kept) - free.sum()]
    tied_basis[~matrix[~free].any(axis=1)] = 0.0

    constants, constant = np.unique(fixed[~np.isnan(fixed)], return_inverse=True)
    of_cell = np.zeros(len(fixed), dtype=np.intp)
    of_cell[np.isnan(fixed)], of_cell[~np.isnan(fixed)] = row, len(matrix) + constant
    return Values(
        of_cell,
        matrix[:, kept],
        [names[column] for column in kept],
        free,
        tied_basis,
        constants,
        lost,
    )


def _design_rows(terms: Terms, cells: Cells, wanted: Flags) -> tuple[Floats, list[str], Column]:
    """The distinct rows of the design matrix over some cells, its terms, and each cell's row."""
    if not wanted.any():
        return np.zeros((0, 0)), [], np.zeros(0, dtype=np.intp)
    variables = {name: cells.variables[own].values[wanted] for name, own in terms.variables.items()}
    factors = {name for name, own in terms.variables.items() if cells.variables[own].factor}
    # The formula sees each combination of its axes once, so scale(frost) is over the years.
    axes = {axis for own in terms.variables.values() for axis in cells.variables[own].axes}
    combination, first = distinct(
        [cells.variables[axis].values[wanted] for axis in cells.axes if axis in axes],
        int(wanted.sum()),
    )
    matrix, names = (terms.builder or terms.formula.matrix)(
        {name: values[first] for name, values in variables.items()}, factors, len(first)
    )
    numbers: dict[bytes, int] = {}
    row = np.array(
        [numbers.setdefault((entries + 0.0).tobytes(), len(numbers)) for entries in matrix]
    )
    matrix = matrix[np.unique(row, return_index=True)[1]]
    if terms.scale == "probability" and not matrix.any(axis=1).all():
        raise InputError(
            f"{terms.formula} has no term for some birds, which would hold them at an arbitrary "
            "value. Keep the intercept, or add a term that covers them."
        )
    return matrix, names, row[combination]


def fixed_cells(fixes: Sequence[Fix], cells: Cells, matched: set[str]) -> Floats:
    """Each cell's fixed value, or NaN."""
    fixed = np.full(len(cells.position), np.nan)
    owner = np.full(len(fixed), "", dtype=object)
    for fix in fixes:
        chosen = np.ones(len(fixed), dtype=bool)
        for name, label in fix.labels.items():
            chosen &= has_label(cells.variables[name].values, label)
        clash = chosen & ~np.isnan(fixed) & (fixed != fix.value)
        if clash.any():
            raise InputError(
                f"{owner[clash][0]} and {fix.key} fix the same value at {fixed[clash][0]:g} and at "
                f"{fix.value:g}. Add labels so that they do not overlap."
            )
        fixed[chosen], owner[chosen] = fix.value, fix.key
        if chosen.any():
            matched.add(fix.key)
    return fixed
