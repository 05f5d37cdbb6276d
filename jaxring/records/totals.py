"""Numbers ringed from a table of their own, in the labels of the records."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from jaxring.data.table import Table
from jaxring.errors import InputError, listed
from jaxring.records.events import Vocabulary


def cohorts_of(
    table: Table, groups: Mapping[str, str], vocabulary: Vocabulary, notes: list[str]
) -> pd.DataFrame:
    """A row for each cohort. `groups` gives the heading of each grouping column of the events."""
    table.require("ring_year", "ringed")
    columns = {}
    for column, name in groups.items():
        if name in table:
            # A spreadsheet drops the leading zeros of a code.
            padded = {own.lstrip("0"): own for own in vocabulary[column].texts if own.isdigit()}
            usual = {"m": "male", "f": "female", "u": "unknown"} if column == "sex" else padded
            labels = [
                usual.get(own.casefold().lstrip("0")) or str(own) for own in table.labels(name)
            ]
            columns[column] = vocabulary[column].numbers(labels)
    if "species" in groups and "species" not in table and len(vocabulary["species"].texts) > 2:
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
