"""From formulas and fixed values to the engine's space and the rows that users see."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from jaxring.data.cohorts import Column, distinct
from jaxring.engine.space import UNIT, Flags, Floats, Link, Space, moving_rows
from jaxring.errors import InputError
from jaxring.models.cells import Cells, label_rows
from jaxring.models.fixed import Fix
from jaxring.models.formulas import Formula, independent_columns

# A relative rate is positive and log-linear, and its level cancels from the likelihood.
Scale = Literal["probability", "relative"]


class Terms(NamedTuple):
    """One parameter's formula and fixed values, with their names resolved against the data.

    Attributes:
        variables: The variable that each name in the formula means.
        fixes: Their labels are variables.
    """

    scale: Scale
    formula: Formula
    variables: Mapping[str, str]
    fixes: Sequence[Fix]

    @property
    def used(self) -> list[str]:
        """The variables by which the parameter's value may differ."""
        return [*self.variables.values(), *(name for fix in self.fixes for name in fix.labels)]


@dataclass(frozen=True)
class Regression:
    """A parameter's coefficients: the link of these engine rows is `matrix` times them."""

    rows: Column
    matrix: Floats
    terms: Sequence[str]


@dataclass(frozen=True)
class Design:
    """A model laid out on one stratum's years and groups.

    Attributes:
        space: The engine's coordinates. Its last row is a constant, for cells out of reach.
        regressions: By parameter.
        labels: The reported rows: "parameter", then each label, with None for "any".
        rows: The engine row of each reported row.
        fixed: The value of each reported row that is fixed; NaN for the others.
        matched: The keys of `fixed` that met a cell.
    """

    space: Space
    regressions: Mapping[str, Regression]
    labels: Mapping[str, Column]
    rows: Column
    fixed: Floats
    matched: frozenset[str]

    def with_constants(self, values: Floats) -> Floats:
        """These values, with the fixed rows put right."""
        values = np.where(moving_rows(self.space), values, 0.0)
        for row, real in zip(
            self.rows[~np.isnan(self.fixed)], self.fixed[~np.isnan(self.fixed)], strict=True
        ):
            values[row] = _on_link_scale(real, "logit" if self.space.bounded[row] else "log")
        return values

    def name(self, row: int | np.integer) -> str:
        """A reported row as `fixed` would select it, such as "S[age=0, year=1962]"."""
        parameter, *labels = ((name, column[row]) for name, column in self.labels.items())
        inside = ", ".join(f"{name}={label}" for name, label in labels if label is not None)
        return f"{parameter[1]}[{inside}]" if inside else str(parameter[1])


class _Values(NamedTuple):
    """A parameter's distinct values: first those that are estimated, then the constants."""

    of_cell: Column
    matrix: Floats
    terms: list[str]
    free: Flags
    tied_basis: Floats
    constants: Floats


def lay_out(parameters: Mapping[str, Terms], cells: Mapping[str, Cells], link: Link) -> Design:
    """Build the design. Values with a coefficient to themselves become the engine's free rows."""
    matched: set[str] = set()
    values = {
        name: _distinct_values(terms, cells[name], matched) for name, terms in parameters.items()
    }
    n_free = sum(int(own.free.sum()) for own in values.values())
    next_free, next_tied = 0, n_free
    last = sum(len(own.free) + len(own.constants) for own in values.values())
    bounded, offset = np.ones(last + 1, dtype=bool), np.zeros(last + 1)
    index, regressions, bases, reported = {}, {}, [], []
    for name, own in values.items():
        terms, estimated = parameters[name], len(own.free)
        free = np.concatenate([own.free, np.zeros(len(own.constants), dtype=bool)])
        rows = np.where(free, next_free + np.cumsum(free), next_tied + np.cumsum(~free)) - 1
        next_free, next_tied = next_free + free.sum(), next_tied + (~free).sum()
        bounded[rows] = terms.scale == "probability"
        offset[rows[estimated:]] = _on_link_scale(
            own.constants, link if terms.scale == "probability" else "log"
        )
        bases.append(np.pad(own.tied_basis, [(0, len(own.constants)), (0, 0)]))
        index[name] = np.full(cells[name].shape, last, dtype=np.int32)
        index[name].flat[cells[name].position] = rows[own.of_cell]
        regressions[name] = Regression(rows[:estimated], own.matrix, own.terms)

        fixed = np.concatenate([np.full(estimated, np.nan), own.constants])
        if len(own.of_cell) and (terms.scale == "probability" or len(fixed) > 1):
            labels, examples = label_rows(
                cells[name], terms.used, own.of_cell, own.of_cell >= estimated
            )
            value = own.of_cell[examples]
            reported.append(
                (
                    {"parameter": np.full(len(value), name, dtype=object), **labels},
                    rows[value],
                    fixed[value],
                )
            )

    basis = UNIT * block_diag(*bases, np.zeros((1, 0)))
    space = Space(
        basis, offset[n_free:], bounded, np.ones(n_free + basis.shape[1], dtype=bool), index
    )
    axes = [axis for own in cells.values() for axis in own.axes]
    all_labels, all_rows, all_fixed = zip(*reported, strict=True)
    return Design(
        space,
        regressions,
        join_labels(all_labels, ["parameter", *axes]),
        np.concatenate(all_rows),
        np.concatenate(all_fixed),
        frozenset(matched),
    )


def join_labels(
    parts: Sequence[Mapping[str, Column]], order: Sequence[str] = ()
) -> dict[str, Column]:
    """Stack tables of labels, with None where a table lacks a column."""
    present = dict.fromkeys(name for part in parts for name in part)
    names = dict.fromkeys([*(name for name in order if name in present), *present])
    return {
        name: np.concatenate(
            [part.get(name, np.full(len(part["parameter"]), None)) for part in parts]
        )
        for name in names
    }


def _distinct_values(terms: Terms, cells: Cells, matched: set[str]) -> _Values:
    fixed = _fixed_cells(terms.fixes, cells, matched)
    matrix, names, row = _design_rows(terms, cells, np.isnan(fixed))
    if terms.scale == "relative" and not np.any(fixed > 0):
        # Nothing sets the level, so the first value is the unit of the others.
        matrix = matrix - matrix[:1]
        fixed[np.isnan(fixed)] = np.where(row == 0, 1.0, np.nan)
        matrix, row = matrix[1:], row[row > 0] - 1
    kept, basis = independent_columns(matrix)
    # A value has a coefficient to itself exactly when its leverage is 1.
    free = (np.sum(basis**2, axis=1) > 1 - 1e-12) & (terms.scale == "probability")
    tied_basis = np.linalg.svd(basis[~free], full_matrices=False)[0][:, : len(kept) - free.sum()]
    tied_basis[~matrix[~free].any(axis=1)] = 0.0

    constants, constant = np.unique(fixed[~np.isnan(fixed)], return_inverse=True)
    of_cell = np.zeros(len(fixed), dtype=np.intp)
    of_cell[np.isnan(fixed)], of_cell[~np.isnan(fixed)] = row, len(matrix) + constant
    return _Values(
        of_cell, matrix[:, kept], [names[column] for column in kept], free, tied_basis, constants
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
    matrix, names = terms.formula.matrix(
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


def _fixed_cells(fixes: Sequence[Fix], cells: Cells, matched: set[str]) -> Floats:
    fixed = np.full(len(cells.position), np.nan)
    owner = np.full(len(fixed), "", dtype=object)
    for fix in fixes:
        chosen = np.ones(len(fixed), dtype=bool)
        for name, label in fix.labels.items():
            chosen &= np.char.lower(cells.variables[name].values.astype(str)) == label.lower()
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


def _on_link_scale(real: Floats, link: str) -> Floats:
    with np.errstate(divide="ignore"):
        if link == "cloglog":
            return np.log(-np.log1p(-real))
        return np.log(real) - (np.log1p(-real) if link == "logit" else 0.0)
