"""The tables of results, as arrays."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxring.arrays import Column, Flags, Floats
from jaxring.design.layout import join_labels, name_of
from jaxring.errors import listed, warn


class Numbers(NamedTuple):
    """The columns of a table of estimates. A number that the data cannot give is NaN."""

    estimate: Floats
    se: Floats
    lower: Floats
    upper: Floats
    flag: Column
    limits_from: Column


class Table(NamedTuple):
    """Labels, with None for "any", and then other columns."""

    labels: Mapping[str, Column]
    columns: Mapping[str, Column]

    def named(self) -> dict[str, Column]:
        """Every column. A label that has the name of another column gains a "_"."""
        names = [f"{name}_" if name in self.columns else name for name in self.labels]
        return dict(zip(names, self.labels.values(), strict=True)) | {**self.columns}

    def frame(self) -> pd.DataFrame:
        """As users see it. Whole-number labels stay whole next to blanks."""
        labels = {name: _typed(column) for name, column in self.labels.items()}
        return pd.DataFrame(Table(labels, self.columns).named())


class Reported(NamedTuple):
    """Estimates, and what to say about them."""

    labels: Mapping[str, Column]
    numbers: Numbers
    messages: Sequence[str] = ()

    @property
    def table(self) -> Table:
        return Table(self.labels, self.numbers._asdict())

    def for_user(self) -> pd.DataFrame:
        """What a public function returns, with each message as a warning."""
        warn(self.messages, depth=2)
        return self.table.frame()


def stacked(tables: Sequence[Table], order: Sequence[str] = ()) -> Table:
    """Tables one below the other. The labels in `order` come first."""
    columns = {
        name: np.concatenate([table.columns[name] for table in tables])
        for name in tables[0].columns
    }
    return Table(join_labels([table.labels for table in tables], order), columns)


def joined(parts: Sequence[Reported], order: Sequence[str] = ()) -> Reported:
    """The same for estimates with their messages."""
    labels, columns = stacked([part.table for part in parts], order)
    return Reported(labels, Numbers(**columns), [text for part in parts for text in part.messages])


def named(labels: Mapping[str, Column], chosen: Flags) -> str:
    """Some rows, for a sentence."""
    return listed(name_of(labels, row) for row in np.flatnonzero(chosen))


def say(reasons: Sequence[tuple[Flags, str]], labels: Mapping[str, Column]) -> list[str]:
    """The text of each reason that holds for some rows, with their names in place of {}."""
    return [text.format(named(labels, rows)) for rows, text in reasons if rows.any()]


def _typed(labels: Column) -> "Column | pd.api.extensions.ExtensionArray":
    if pd.api.types.infer_dtype(labels) != "integer":
        return labels
    return pd.array(labels, dtype="Int64") if pd.isna(labels).any() else labels.astype(np.int64)
