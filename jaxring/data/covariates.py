"""Yearly covariates. A value is checked when a model first needs it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxring.arrays import Column
from jaxring.data.cohorts import distinct
from jaxring.data.groups import refuse_reserved
from jaxring.data.table import Table, canonical, caseless
from jaxring.errors import InputError, listed


class CovariateError(InputError):
    """A fault in the covariates, which stops all strata and not only the one that met it."""


class Covariates:
    """A table with a row per year, or per year and group.

    Attributes:
        keys: The grouping columns of the data by which the covariates differ.
        names: The covariates.
    """

    def __init__(self, table: Table, groups: Sequence[str]) -> None:
        table.require("year")
        self.table = table
        self.keys = [name for name in groups if name in table]
        self.names = table.others({"year", *map(canonical, self.keys)})
        refuse_reserved(table, self.names)
        self._rows: dict[tuple[Any, ...], int] = {}
        columns = [table.years("year"), *(table.labels(name) for name in self.keys)]
        for row, labels in enumerate(zip(*columns, strict=True)):
            earlier = self._rows.setdefault(_key(labels), row)
            if earlier != row:
                raise InputError(
                    f"{table.place(row)}: {self._describe(labels)} is also in {table.unit} "
                    f"{table.cells.index[earlier]}. Keep one row for each year, or for each year "
                    "and group if the recoveries have the same grouping column."
                )

    def values(self, name: str, cells: Mapping[str, Column]) -> Column:
        """The covariate in each cell, given the cells' years and groups."""
        rows, row_of_cell = np.unique(self.rows(cells, name), return_inverse=True)
        try:
            return self.table.numbers(name, rows)[row_of_cell]
        except InputError as error:
            raise CovariateError(str(error)) from None

    def rows(self, cells: Mapping[str, Column], name: str = "a covariate") -> Column:
        """The row of the table for each cell."""
        columns = [cells[key] for key in ("year", *self.keys)]
        codes, first = distinct(columns, len(columns[0]))
        wanted = list(zip(*(column[first] for column in columns), strict=True))
        missing = [self._describe(labels) for labels in wanted if _key(labels) not in self._rows]
        if missing:
            raise CovariateError(
                f"{self.table.source} has no row for {listed(missing)}, so {name} is unknown "
                "there. Add a row for every year from the first ringing to the last year of "
                "observation."
            )
        return np.array([self._rows[_key(labels)] for labels in wanted], dtype=np.intp)[codes]

    def _describe(self, labels: Sequence[Any]) -> str:
        pairs = zip(self.keys, labels[1:], strict=True)
        groups = ", ".join(f"{name} {label!r}" for name, label in pairs)
        return f"{labels[0]} ({groups})" if groups else str(labels[0])


def _key(labels: Sequence[Any]) -> tuple[str, ...]:
    return tuple(map(caseless, labels))
