"""A sample of dead animals, and the live population that they came from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from jaxring.arrays import Column
from jaxring.data.checks import refuse_misnamed_count
from jaxring.data.cohorts import distinct, members_of
from jaxring.data.dataset import Dataset
from jaxring.data.groups import RESULT_COLUMNS, refuse_reserved, shared_labels, summed_over
from jaxring.data.recoveries import whole
from jaxring.data.table import Table, canonical
from jaxring.errors import InputError, listed
from jaxring.facade import Facade

_PERIOD = ("start", "end")


@dataclass(frozen=True)
class Sample:
    """Rows of animals. `places` says where each stands in its file."""

    columns: Mapping[str, Column]
    count: Column
    places: Column

    def select(self, rows: Column) -> "Sample":
        """These rows, which may repeat."""
        columns = {name: column[rows] for name, column in self.columns.items()}
        return Sample(columns, self.count[rows], self.places[rows])

    def frame(self) -> pd.DataFrame:
        return pd.DataFrame({**self.columns, "count": whole(self.count)}).infer_objects()


@dataclass(frozen=True, repr=False, eq=False)
class SampleData(Dataset):
    """Dead animals and live ones, by type or by measurement."""

    dead: Sample
    live: Sample

    def __repr__(self) -> str:
        dead, live = self.dead.count.sum(), self.live.count.sum()
        return f"{dead:,.10g} dead and {live:,.10g} live animals, by {listed(self.dead.columns)}"

    @property
    def holds(self) -> str:
        return "samples of dead and live animals"

    @property
    def groups(self) -> list[str]:
        return list(self.live.columns)

    @property
    def found(self) -> float:
        return float(self.dead.count.sum())

    def tables(self) -> list[pd.DataFrame]:
        return [self.dead.frame(), self.live.frame()]

    def public(self) -> "Samples":
        return Samples(self)

    def both(self, name: str) -> Column:
        """A column of the dead, and then of the live."""
        return np.concatenate([self.dead.columns[name], self.live.columns[name]])

    def split(self, by: Sequence[str]) -> dict[tuple[Any, ...], Self]:
        columns, dead = [self.both(name) for name in by], len(self.dead.count)
        stratum, first = distinct(columns, len(columns[0]))
        strata = {}
        for example, rows in zip(first, members_of(stratum, len(first)), strict=True):
            labels = tuple(column[example] for column in columns)
            of_dead = self.dead.select(rows[rows < dead])
            of_live = self.live.select(rows[rows >= dead] - dead)
            strata[labels] = replace(self, dead=of_dead, live=of_live)
        return strata


class Samples(Facade[SampleData]):
    """Dead animals and live ones, by type or by measurement. Made by `read`.

    Examples:
        >>> samples = jr.datasets.load("snails")
        >>> list(samples.live.columns)
        ['type', 'count']
    """

    @property
    def dead(self) -> pd.DataFrame:
        """The dead animals."""
        return self._inner.dead.frame()

    @property
    def live(self) -> pd.DataFrame:
        """The live animals."""
        return self._inner.live.frame()

    def __repr__(self) -> str:
        return repr(self._inner)


def check_samples(dead: Table, live: Table, notes: list[str]) -> SampleData:
    """Check both tables. A column is a measurement if it holds numbers, and labels if not."""
    periods = [name for name in _PERIOD if name in dead]
    if periods:
        dead.require(*_PERIOD)
    names = [name for name in dead.others(("count", *_PERIOD)) if name in live]
    if not names:
        raise InputError(
            f"{dead.source} and {live.source} have no column in common but the counts. Give both "
            "the column 'type', or the same measurements."
        )
    unusable: dict[str, str] = {}
    for table, other in ((dead, live), (live, dead)):
        others = table.others(("count", *periods))
        refuse_misnamed_count(table, others)
        refuse_reserved(
            table, [name for name in others if name in other], {*RESULT_COLUMNS, "period"}
        )
        alone = summed_over(table, others, other, notes)
        unusable |= dict.fromkeys(alone, f"{other.source} has no such column. Add it there")

    columns = {
        "type" if canonical(name) == "type" else name: _column(name, (dead, live), notes)
        for name in names
    }
    samples = []
    for number, table in enumerate((dead, live)):
        count = table.counts("count") if "count" in table else np.ones(len(table))
        if not count.any():
            raise InputError(
                f"{table.source} holds no animals. Check that this is the right file and that its "
                "counts are filled in."
            )
        by_name = {name: both[number] for name, both in columns.items()}
        if table is dead:
            by_name |= {name: whole(dead.numbers(name)) for name in periods}
        places = np.array([table.place(row) for row in range(len(table))], dtype=object)
        samples.append(Sample(by_name, count, places))
    if periods:
        backwards = samples[0].columns["end"] <= samples[0].columns["start"]
        if backwards.any():
            raise InputError(
                f"{dead.place(int(np.argmax(backwards)))}: the period does not end after it "
                "starts. Give start and end as days or other numbers."
            )
    return SampleData(listed([dead.source, live.source]), unusable, *samples)


def _column(name: str, tables: Sequence[Table], notes: list[str]) -> list[Column]:
    # Where most cells are numbers, the others are slips or gaps, and no labels.
    text = pd.concat([table.column(name) for table in tables]).astype(str)
    numeric = text.str.fullmatch(r"\s*[-+\u2212]?[\d.,]*\d([eE][-+]?\d+)?\s*")
    numeric &= ~text.str.match(r"\s*0\d")
    if canonical(name) == "type" or numeric.mean() <= 0.5:
        return shared_labels(name, tables, notes)
    numbers = whole(np.concatenate([table.numbers(name) for table in tables]))
    return np.split(numbers, [len(tables[0])])
