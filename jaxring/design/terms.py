"""From one parameter's formula and fixed values to its distinct values."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse import csr_array, vstack

from jaxring.arrays import Column, Flags, Floats
from jaxring.data.cohorts import distinct
from jaxring.design.bases import basis_by_block, independent_by_block, independent_columns
from jaxring.design.blocks import partition_of
from jaxring.design.cells import Cells
from jaxring.design.fixed import Fix, has_label
from jaxring.design.formulas import OFFSET, Builder, Formula
from jaxring.design.language.columns import is_computed
from jaxring.design.random_terms import RandomEffects, effects_of
from jaxring.errors import InputError

# All but a probability are log-linear. The level of a relative rate cancels from the likelihood.
# Odds are those of a share against a reference, though it is the share that a user fixes.
Scale = Literal["probability", "positive", "relative", "odds"]


class Terms(NamedTuple):
    """One parameter's formula and fixed values, with their names resolved against the data.

    Attributes:
        variables: The variable that each name in the formula means.
        fixes: Their labels are variables.
        builder: What makes the design matrix, if not the formula alone.
        levels_of: The factor to each of whose levels the formula applies, if there is one.
        individual: The variables that are individual covariates.
        evidence: The values that are given with an error, for some of the cells.
        is_moves: Whether it is the log odds of moves between states, as `Moves` lays them out.
        has_bird_effect: Whether each bird has a random effect, which the `formula` then lacks.
    """

    scale: Scale
    formula: Formula
    variables: Mapping[str, str]
    fixes: Sequence[Fix]
    builder: Builder | None = None
    levels_of: str | None = None
    individual: Sequence[str] = ()
    is_moves: bool = False
    evidence: Sequence[Fix] = ()
    has_bird_effect: bool = False

    @property
    def used(self) -> list[str]:
        """The variables by which the parameter's value may differ."""
        return [*self.variables.values(), *self._labels]

    @property
    def typically_used(self) -> list[str]:
        """The same, if every random effect is zero."""
        fixed = [self.variables[name] for name in self.formula.fixed_names]
        return [*fixed, *self._labels]

    @property
    def _labels(self) -> list[str]:
        return [name for fix in (*self.fixes, *self.evidence) for name in fix.labels]

    def lacks_level(self, cells: Cells) -> bool:
        """Whether nothing sets a relative rate's level, so that its first value is the unit."""
        return self.scale == "relative" and not np.any(fixed_cells(self.fixes, cells, set()) > 0)


def variables_of(terms: Mapping[str, Terms]) -> set[str]:
    """The variables by which any parameter may differ."""
    return {name for part in terms.values() for name in part.used}


class Values(NamedTuple):
    """A parameter's distinct values: first those that are estimated, then the constants.

    Attributes:
        plain: By cell, its value without random effects. Such values come before those with.
        typical: The same with the effects of smooths alone.
        effects: Their loadings have a row for each estimated value.
        offset: By estimated value, what is added to `matrix` times the coefficients.
        by_formula: By cell, whether the formula gives its value.
    """

    of_cell: Column
    plain: Column
    typical: Column
    matrix: Floats
    effects: RandomEffects
    terms: list[str]
    free: Flags
    tied_basis: Floats
    constants: Floats
    lost_slopes: list[str]
    by_formula: Flags
    offset: Floats


def distinct_values(terms: Terms, cells: Cells, matched: set[str]) -> Values:
    """Apply the terms to the cells. The keys of fixed values that meet a cell join `matched`."""
    fixed = fixed_cells(terms.fixes, cells, matched)
    wanted = np.isnan(fixed)
    apart = _apart_from_formula(terms, cells, wanted)
    by_formula = wanted & ~np.any([*apart.values()], axis=0)
    matrix, effects, names, of_formula = _design_rows(terms, cells, by_formula)
    rows = np.zeros((3, len(wanted)), dtype=np.intp)
    rows[:, by_formula] = of_formula
    for key, chosen in apart.items():
        rows[:, chosen] = len(matrix)
        matrix, names = block_diag(matrix, 1.0), [*names, key]
        effects.loadings.resize((len(matrix), effects.n_effects))
    has_unit = wanted.any() and terms.lacks_level(cells)
    if has_unit:
        matrix = (matrix - matrix[:1])[1:]
        effects = effects._replace(loadings=effects.loadings[1:])
    matrix, names, offset = without_offset(matrix, names)
    # Levels go first. A slope that they leave no room for must be the one to be dropped, or it
    # would be estimated from whichever level happened to go.
    slope = np.any((matrix != 0) & (matrix != 1), axis=0) | np.array(
        [is_computed(name) for name in names], dtype=bool
    )
    order = np.argsort(slope, kind="stable")
    partition = None
    if cells.groups is not None and not has_unit:
        partition = partition_of(matrix, rows[:, wanted].ravel(), np.tile(cells.groups[wanted], 3))
    if partition is None:
        independent, basis = independent_columns(matrix[:, order])
    else:
        independent, basis = independent_by_block(matrix[:, order], partition.of_column[order])
    kept = np.sort(order[independent])
    lost = [names[column] for column in np.flatnonzero(slope) if column not in kept and len(matrix)]
    # A value has a coefficient to itself exactly when its leverage is 1.
    free = (np.sum(basis**2, axis=1) > 1 - 1e-12) & (terms.scale == "probability")
    # Other birds lie on a line through the reference birds, which must not fold at a boundary.
    free &= not terms.individual
    if partition is None:
        basis = np.linalg.svd(basis[~free], full_matrices=False)[0][:, : len(kept) - free.sum()]
    elif free.any():
        basis = basis_by_block(matrix[~free], partition.of_column)[1]
    basis[~matrix[~free].any(axis=1)] = 0.0

    constants, numbers = np.unique(fixed[~wanted]), np.arange(len(matrix))
    if has_unit:
        constants = np.union1d(constants, [1.0])
        numbers = np.r_[len(matrix) + np.searchsorted(constants, 1.0), numbers]
    by_cell = np.tile(len(matrix) + np.searchsorted(constants, fixed), (3, 1))
    by_cell[:, wanted] = numbers[rows[:, wanted]]
    plain, typical, of_cell = by_cell
    matrix, names = matrix[:, kept], [names[column] for column in kept]
    return Values(
        of_cell,
        plain,
        typical,
        matrix,
        effects,
        names,
        free,
        basis,
        constants,
        lost,
        by_formula,
        offset,
    )


def without_offset(matrix: Floats, names: Sequence[str]) -> tuple[Floats, list[str], Floats]:
    """The columns that have coefficients, their names, and the sum of the other columns."""
    is_offset = np.array([name.endswith(OFFSET) for name in names], dtype=bool)
    kept = [name for name in names if not name.endswith(OFFSET)]
    return matrix[:, ~is_offset], kept, matrix[:, is_offset].sum(axis=1)


def _apart_from_formula(terms: Terms, cells: Cells, wanted: Flags) -> dict[str, Flags]:
    """By key, the cells of each value with an error that is not just one of the formula's values.

    They share a coefficient of their own. As with a fixed value, the formula applies to the rest.
    """
    if not terms.evidence:
        return {}
    value = np.full(len(wanted), -1)
    value[wanted] = _design_rows(terms, cells, wanted)[3][-1]
    apart, left = {}, wanted.copy()
    for fix in terms.evidence:
        chosen = cells_with(fix.labels, cells) & left
        if chosen.any() and not np.array_equal(chosen, value == value[chosen][0]):
            apart[fix.key] = chosen
            left &= ~chosen
    return apart


def combinations(
    terms: Terms, cells: Cells, wanted: Flags
) -> tuple[dict[str, Column], set[str], Column]:
    """What a formula sees of some cells: variables, the factors among them, and each cell's row.

    It sees each combination of its axes once, so that scale(frost) is over the years.
    """
    axes = {axis for name in terms.variables.values() for axis in cells.variables[name].axes}
    labels = [cells.variables[axis].values[wanted] for axis in cells.axes if axis in axes]
    combination, first = distinct(labels, int(wanted.sum()))
    variables = {name: cells.variables[meant] for name, meant in terms.variables.items()}
    return (
        {name: variable.values[wanted][first] for name, variable in variables.items()},
        {name for name, variable in variables.items() if variable.factor},
        combination,
    )


def _design_rows(
    terms: Terms, cells: Cells, wanted: Flags
) -> tuple[Floats, RandomEffects, list[str], Column]:
    """The distinct rows over some cells, and the terms.

    With them come (3, cells): each cell's row without random effects, with smooths, and with all.
    """
    variables, factors, combination = combinations(terms, cells, wanted)
    matrix, names = np.zeros((0, 0)), list[str]()
    if wanted.any():
        build = terms.builder or terms.formula.matrix
        matrix, names = build(variables, factors, int(combination.max()) + 1)
    estimated = without_offset(matrix, names)[0]
    if terms.scale == "probability" and not estimated.any(axis=1).all():
        raise InputError(
            f"{terms.formula} has no term for some birds, which would hold them at an arbitrary "
            "value. Keep the intercept, or add a term that covers them."
        )
    effects = effects_of(terms.formula, variables, factors, estimated, terms.levels_of)
    fixed_part = _numbered(matrix)
    if not effects.n_effects:
        matrix = matrix[np.unique(fixed_part, return_index=True)[1]] + 0.0
        effects.loadings.resize((len(matrix), 0))
        return matrix, effects, names, np.tile(fixed_part[combination], (3, 1))

    smooths = effects.only([spread.term.is_typical for spread in effects.spreads])
    loadings = csr_array(vstack([csr_array(smooths.shape), smooths, effects.loadings]))
    loadings.sort_indices()
    # Rows whose loadings differ also differ in a random mixture of them.
    mixtures = loadings @ np.random.default_rng(0).normal(size=(effects.n_effects, 2))
    row = _numbered(np.column_stack([np.tile(fixed_part, 3), mixtures]))
    first = np.unique(row, return_index=True)[1]
    effects = effects._replace(loadings=loadings[first])
    return matrix[first % len(matrix)] + 0.0, effects, names, row.reshape(3, -1)[:, combination]


def _numbered(matrix: Floats) -> Column:
    """Equal rows get equal numbers, in the order in which they first appear."""
    numbers: dict[bytes, int] = {}
    return np.array([numbers.setdefault(row.tobytes(), len(numbers)) for row in matrix + 0.0], int)


def fixed_cells(fixes: Sequence[Fix], cells: Cells, matched: set[str]) -> Floats:
    """Each cell's fixed value, or NaN."""
    fixed = np.full(len(cells.position), np.nan)
    owner = np.full(len(fixed), "", dtype=object)
    for fix in fixes:
        chosen = cells_with(fix.labels, cells)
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


def cells_with(labels: Mapping[str, str], cells: Cells) -> Flags:
    """The cells that have all these labels, as a user typed them."""
    chosen = np.ones(len(cells.position), dtype=bool)
    for name, label in labels.items():
        chosen &= has_label(cells.variables[name].values, label)
    return chosen
