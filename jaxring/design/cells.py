"""The labelled cells of a parameter, and the fewest rows that report them without ambiguity."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from jaxring.arrays import Column, Flags, Floats
from jaxring.data.cohorts import distinct
from jaxring.data.covariates import Spans

# Variables of the cells that no formula can name: when each begins and ends, in years.
BEGINS, ENDS = "the beginning", "the end"


class Variable(NamedTuple):
    """Something that a formula may name.

    Attributes:
        values: By cell.
        axes: The labels on which it depends.
        factor: Whether its values are levels, not numbers.
        names_rows: Whether it may label a row that its axes cannot, as a 0/1 variable can.
        of_birds: For an individual covariate, the least and the greatest value of the birds.
    """

    values: Column
    axes: tuple[str, ...]
    factor: bool = False
    names_rows: bool = False
    of_birds: tuple[float, float] | None = None


@dataclass(frozen=True)
class Cells:
    """The cells of one argument of a likelihood that birds can reach.

    Attributes:
        shape: The shape of the whole argument.
        position: Each cell's flat position in it.
        variables: By name; each axis is also a variable, which depends on itself.
        axes: The names of the axes, in the order in which rows are sorted.
        exposure: Over the first three axes of the argument, the share of a year that each cell is.
        has_groups: Whether the third axis is groups of birds, each with a likelihood of its own.
    """

    shape: tuple[int, ...]
    position: Column
    variables: Mapping[str, Variable]
    axes: Sequence[str]
    exposure: Floats | None = None
    has_groups: bool = False

    @property
    def groups(self) -> Column | None:
        """That of each cell."""
        return np.unravel_index(self.position, self.shape)[2] if self.has_groups else None

    @property
    def labels(self) -> dict[str, Column]:
        """By axis, each cell's label."""
        return {axis: self.variables[axis].values for axis in self.axes}

    @property
    def spans(self) -> Spans:
        """When each is, for looking up yearly covariates."""
        return Spans._make(self.variables[name].values for name in ("year", BEGINS, ENDS))

    def select(self, chosen: Column) -> "Cells":
        """Some of the cells."""
        variables = {
            name: variable._replace(values=variable.values[chosen])
            for name, variable in self.variables.items()
        }
        return replace(self, position=self.position[chosen], variables=variables)

    def times(self, name: str, levels: Column) -> "Cells":
        """Every cell at each level of a factor, which becomes the last axis of the argument."""
        cell, level = np.divmod(np.arange(len(self.position) * len(levels)), len(levels))
        copies = self.select(cell)
        variables = {**copies.variables, name: Variable(levels[level], (name,), factor=True)}
        position = copies.position * len(levels) + level
        shape = (*self.shape, len(levels))
        return replace(
            self, shape=shape, position=position, variables=variables, axes=[name, *self.axes]
        )


def label_rows(
    cells: Cells, used: Sequence[str], value: Column, fixed: Flags
) -> tuple[dict[str, Column], Column]:
    """Rows for the cells, given which distinct `value` each has: their labels, and a cell of each.

    Cells of one value share a row, with blanks (None) for the labels in which they differ. Such a
    row is split again if its labels would also fit other cells, as when two winters happen to
    have the same frost.
    """
    needed = {axis for name in used for axis in cells.variables[name].axes}
    axes = [axis for axis in cells.axes if axis in needed]
    extras = [name for name in dict.fromkeys(used) if cells.variables[name].names_rows]
    columns = {name: cells.variables[name].values for name in [*axes, *extras]}
    codes = np.array(
        [distinct([column], len(value))[0] for column in columns.values()], dtype=int
    ).reshape(-1, len(value))

    row, first = distinct([value], len(value))
    for axis in range(len(axes)):
        unclear = _unclear(row, first, codes, fixed)
        if not unclear.any():
            break
        row, first = distinct([row, np.where(unclear[row], codes[axis], -1)], len(row))

    filled = _constant(row, first, codes)
    labels = {
        name: np.where(known, column[first].astype(object), np.array(None))
        for (name, column), known in zip(columns.items(), filled, strict=True)
    }
    for name in extras:
        if all(filled[axes.index(axis)].all() for axis in cells.variables[name].axes):
            del labels[name]
    order = np.lexsort([first, *np.where(filled, codes[:, first], -1)[::-1]])
    return {name: column[order] for name, column in labels.items()}, first[order]


def _constant(row: Column, first: Column, codes: Column) -> Flags:
    """(labels, rows): whether all the cells of a row have the same label."""
    differing = [np.bincount(row, code != code[first][row], len(first)) for code in codes]
    return np.reshape(differing, (len(codes), len(first))) == 0


def _unclear(row: Column, first: Column, codes: Column, fixed: Flags) -> Flags:
    """The rows whose labels also fit cells of another row. Fixed rows are read as exceptions."""
    filled = _constant(row, first, codes)
    unclear = np.zeros(len(first), dtype=bool)
    for number in np.flatnonzero(~filled.all(axis=0)):
        known = codes[filled[:, number]]
        fits = np.all(known == known[:, first[number], None], axis=0)
        unclear[number] = np.any(fits & (row != number) & (fixed[first[number]] | ~fixed))
    return unclear
