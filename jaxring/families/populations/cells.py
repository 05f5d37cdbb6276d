"""The labelled cells of a population's parameters, by occasion and group."""

from collections.abc import Collection, Mapping

import numpy as np

from jaxring.arrays import Column, Flags, Indices
from jaxring.data.cohorts import distinct
from jaxring.design.cells import BEGINS, ENDS, Cells, Variable
from jaxring.errors import InputError, listed
from jaxring.families.populations.study import Study

_MOST_CELLS = 1_000_000


class Groups:
    """The groups of birds that a model tells apart.

    Attributes:
        of_record: The number of each record's group.
        labels: By grouping column, that of each group.
        searched: (occasions, groups); whether any of its birds could be caught.
        seen: (sessions, groups); the birds that were caught.
    """

    def __init__(self, study: Study, columns: Mapping[str, Column]) -> None:
        self._study, birds = study, study.data.birds.count
        self.of_record, examples = distinct(list(columns.values()), len(birds))
        self.labels = {name: column[examples] for name, column in columns.items()}
        self.count = len(examples)
        if self.count * study.occasions > _MOST_CELLS:
            raise InputError(
                f"This model has {self.count:,} groups (by {listed(columns)}) over "
                f"{study.occasions} occasions; the limit is {_MOST_CELLS:,} of the two multiplied. "
                "Fit the groups apart with fit_many (--by)."
            )
        self.searched: Flags = self.totals(study.searched) > 0
        self.seen = self.totals(np.logical_or.reduceat(study.caught, study.openings, axis=1))

    def totals(self, by_record: Flags) -> Column:
        """(columns, groups): the birds for which each column of a table of records holds."""
        totals = np.zeros((self.count, by_record.shape[1]))
        np.add.at(totals, self.of_record, by_record * self._study.data.birds.count[:, None])
        return totals.T

    def at_occasions(self, chosen: Flags, used: Collection[str] = ()) -> Cells:
        """Cells with the year of their occasion. `chosen` broadcasts to (occasions, groups)."""
        return self._cells(chosen, used, is_interval=False)

    def of_intervals(self, used: Collection[str], first: int = 0) -> Cells:
        """Those of the intervals between sessions, from one on. Each has the year of its start."""
        chosen = (self._study.waits > 0) & (self._study.session > first)
        return self._cells(chosen[:, None], used, is_interval=True)

    def _cells(self, chosen: Flags, used: Collection[str], is_interval: bool) -> Cells:
        study, shape = self._study, (1, self._study.occasions, self.count)
        chosen = np.broadcast_to(chosen, shape[1:])
        occasion, group = np.nonzero(chosen)
        labels = {name: column[group] for name, column in self.labels.items()}
        variables = {name: Variable(each, (name,), factor=True) for name, each in labels.items()}
        variables |= self._of_time(occasion, is_interval)
        axes = [*labels, *(name for name in ("year", "visit") if name in variables)]
        cells = Cells(shape, np.flatnonzero(chosen), variables, axes, has_groups=True)
        table = study.data.covariates
        for name in [] if table is None else table.names:
            if table is not None and name in used and len(group):
                values = table.values(name, cells.spans, labels)
                by = ("visit" if study.kind == "closed" else "year", *table.keys)
                variables[name] = Variable(values, by, names_rows=len(set(values)) <= 2)
        return cells

    def _of_time(self, occasion: Indices, is_interval: bool) -> dict[str, Variable]:
        study, calendar = self._study, self._study.calendar
        step = occasion if study.kind == "closed" else study.session[occasion] - is_interval
        begins = calendar.times[step] + calendar.leeway * (not is_interval)
        elapsed = calendar.elapsed(calendar.times[0])[step]
        variables = {
            "year": Variable(calendar.names[step], ("year",), factor=True),
            "trend": Variable(elapsed, ("year",)),
            "Time": Variable(elapsed, ("year",)),
            BEGINS: Variable(begins, ("year",)),
            ENDS: Variable(calendar.times[step + 1] if is_interval else begins, ("year",)),
        }
        if study.kind != "open" and not is_interval:
            visit = study.visit[occasion]
            variables["visit"] = Variable(visit, ("visit",), factor=True)
            variables["Time"] = Variable(visit - 1, ("visit",))
        return variables
