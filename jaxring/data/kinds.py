"""How birds were last observed: their causes of death, or the fates of their collars."""

from typing import Any

import numpy as np

from jaxring.arrays import Column
from jaxring.data.cohorts import distinct
from jaxring.data.groups import shared_labels
from jaxring.data.recoveries import FATES
from jaxring.data.table import Table
from jaxring.errors import InputError


def causes(table: Table, notes: list[str]) -> tuple[Column, tuple[Any, ...]]:
    """Each row's cause of death as a number, and the causes."""
    if "cause" not in table:
        return np.zeros(len(table), dtype=np.intp), (None,)
    (labels,) = shared_labels("cause", [table], notes, blank="unknown")
    empty = table.column("cause").fillna("").astype(str).str.strip() == ""
    if empty.any():
        notes.append(
            f"{table.place(int(np.argmax(empty)))}: an empty cause is read as the cause 'unknown'."
        )
    kind, first = distinct([labels], len(labels))
    return kind, tuple(labels[first])


def fates(table: Table, in_ringing_year: Column, count: Column) -> tuple[Column, tuple[Any, ...]]:
    """Each row's fate as a number, and the fates."""
    kind = table.choices("fate", FATES)
    too_soon = (kind == FATES.index("recovered_without_collar")) & in_ringing_year & (count > 0)
    if too_soon.any():
        raise InputError(
            f"{table.place(int(np.argmax(too_soon)))}: a bird was recovered without its collar in "
            "the year of its release. The model lets collars be lost only from one year to the "
            "next: record it as recovered_with_collar."
        )
    return kind, FATES
