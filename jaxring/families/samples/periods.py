"""Dead and live samples as a table of (group, period, type)."""

from dataclasses import replace

import numpy as np

from jaxring.arrays import Floats
from jaxring.data.cohorts import distinct
from jaxring.data.samples import Sample, SampleData
from jaxring.design.cells import Cells, Variable
from jaxring.errors import InputError

_MOST_CELLS = 1_000_000


class TypeTable:
    """A group is the animals that agree in every column but the type.

    Attributes:
        types: The labels of the types.
        varying: The columns in which the groups differ.
        dead: (groups, periods, types).
        live: (groups, 1, types).
        lengths: (groups, periods); 0 where a group was not searched.
        periods: The cells of `lengths` in which it was.
        groups: The groups as cells, with one period.
    """

    def __init__(self, data: SampleData) -> None:
        if "type" not in data.groups:
            raise InputError(
                f"Relative mortality needs a column 'type' in both {data.source}. Add it, or use "
                "TraitMortality for measurements."
            )
        self._data, dead, live = data, data.dead, data.live
        rows, everyone = len(dead.count), len(dead.count) + len(live.count)
        labels = {name: data.both(name) for name in data.groups if name != "type"}
        group, first = distinct(list(labels.values()), everyone)
        kind, example = distinct([data.both("type")], everyone)
        self.types = data.both("type")[example]
        self.varying = [name for name, column in labels.items() if len(set(column)) > 1]

        start = dead.columns.get("start", np.zeros(rows, dtype=int))
        end = dead.columns.get("end", np.ones(rows, dtype=int))
        period, opening = distinct([start, end], rows)
        shape = (len(first), len(opening), len(example))
        if np.prod(shape) > _MOST_CELLS:
            raise InputError(
                f"{data.source} have {shape[0]:,} groups, {shape[1]:,} periods and {shape[2]:,} "
                f"types; the limit is {_MOST_CELLS:,} multiplied. Remove columns that do not "
                "define groups."
            )
        self.dead, self.live = np.zeros(shape), np.zeros((shape[0], 1, shape[2]))
        self.lengths = np.zeros(shape[:2])
        np.add.at(self.dead, (group[:rows], period, kind[:rows]), dead.count)
        np.add.at(self.live, (group[rows:], 0 * group[rows:], kind[rows:]), live.count)
        self.lengths[group[:rows], period] = end - start

        places = np.concatenate([dead.places, live.places])
        for lacking, _, missing in np.argwhere(self.live == 0):
            inside = "".join(f" ({name} {labels[name][first[lacking]]!r})" for name in self.varying)
            raise InputError(
                f"{places[np.argmax((kind == missing) * (1 + (group == lacking)))]}: the type "
                f"{self.types[missing]!r} is missing from the live animals{inside}, so its death "
                "rate has nothing to be measured against. Add its live count, or merge it with "
                "another type."
            )
        if len(self.types) < 2:
            raise InputError(
                f"{data.source} have only the type {self.types[0]!r}. Relative rates need two or "
                "more."
            )
        order = np.lexsort([end, start, group[:rows]])
        before, after = order[:-1], order[1:]
        for row in after[
            (group[before] == group[after])
            & (period[before] != period[after])
            & (start[after] < end[before])
        ]:
            raise InputError(
                f"{places[row]}: the period from {start[row]:g} to {end[row]:g} overlaps an "
                "earlier one. Give all types the same periods, one after another."
            )

        factors = {
            name: Variable(column[first], (name,), factor=True) for name, column in labels.items()
        }
        self.groups = Cells((shape[0], 1), np.arange(shape[0]), factors, list(factors))
        where, when = np.nonzero(self.lengths)
        variables = dict(self.groups.select(where).variables)
        for name, bounds in (("start", start), ("end", end)):
            variables[name] = Variable(bounds[opening][when], ("start", "end"))
        variables["period"] = Variable(when + 1, ("start", "end"), factor=True)
        self.periods = Cells(
            shape[:2], np.flatnonzero(self.lengths), variables, [*factors, "start", "end"]
        )

    def as_samples(self, dead: Floats, live: Floats) -> SampleData:
        """The same data with other counts."""

        def sample(cells: Cells, counts: Floats) -> Sample:
            cells = cells.times("type", self.types)
            places = np.full(len(cells.position), "the simulated data", dtype=object)
            return Sample(cells.labels, counts.flat[cells.position], places)

        return replace(self._data, dead=sample(self.periods, dead), live=sample(self.groups, live))
