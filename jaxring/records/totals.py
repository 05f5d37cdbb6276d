"""Numbers ringed from a table of their own, in the labels of the records."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from jaxring.arrays import Column
from jaxring.data.table import Table
from jaxring.errors import InputError, listed


def cohorts_of(
    table: Table,
    groups: Mapping[str, str],
    numbers: Callable[[str, Sequence[str]], Column],
    species: int,
    notes: list[str],
) -> pd.DataFrame:
    """A row for each cohort. `groups` gives the heading of each grouping column of the events,
    `numbers` numbers a column's labels, and `species` is how many the records have.
    """
    table.require("ring_year", "ringed")
    columns = {}
    for column, name in groups.items():
        if name in table:
            rows, texts = pd.factorize(table.labels(name))
            columns[column] = numbers(column, texts.tolist())[rows]
    if lacking := [name for name in groups.values() if name not in table and name != "species"]:
        notes.append(
            f"{table.source} has no {listed(lacking)}, so the recoveries were summed over that."
        )
    if "species" in groups and "species" not in table and species > 1:
        raise InputError(
            f"{table.source} has no column 'species', and the records have several. Add it."
        )
    if others := table.others({"ring_year", "ringed", "ring_age", *groups.values()}):
        notes.append(
            f"Rows of {table.source} were summed over {listed(map(repr, others))}, by which the "
            "records are not grouped."
        )
    ages = table.ages("ring_age") if "ring_age" in table else np.zeros(len(table), dtype=int)
    if "ring_age" not in table:
        notes.append(f"{table.source} has no column 'ring_age', so all its birds count as young.")
    cohorts = pd.DataFrame(
        columns
        | {
            "age": (ages > 0).astype(np.int8),
            "ring_year": table.years("ring_year"),
            "ringed": table.counts("ringed"),
        }
    )
    return cohorts.groupby([*columns, "age", "ring_year"], as_index=False).sum()


def up_to(cohorts: pd.DataFrame, last_year: int, notes: list[str]) -> pd.DataFrame:
    """The cohorts that were ringed by the last year."""
    later = cohorts["ring_year"] > last_year
    if birds := cohorts["ringed"][later].sum():
        notes.append(
            f"The totals have {birds:,.10g} birds that were ringed after {last_year}, the last "
            "year. They are left out."
        )
    return cohorts[~later]
