"""Grouping columns: which there are, and one spelling of each label across the tables."""

import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from jaxring.arrays import Column
from jaxring.data.table import Table, canonical, caseless
from jaxring.errors import InputError, listed

# Names that mean something else in a table of results, or in a formula.
RESULT_COLUMNS = {
    *("parameter", "term", "estimate", "se", "lower", "upper", "flag"),
    *("status", "loglik", "rank", "deviance", "aicc", "message", "n_failed", "fixed_at"),
}
_VARIABLES = {"age", "young", "adult", "year", "cohort", "trend", "time", "collar_age"}
RESERVED = RESULT_COLUMNS | _VARIABLES
# Numbers under such a heading are more likely codes than amounts.
OF_CODES = re.compile(
    r"(.*_)?(site|region|area|colony|plot|station|group|habitat|treatment|code|type|species)(_.*)?"
)


def refuse_reserved(
    table: Table, names: Sequence[str], reserved: Collection[str] = RESERVED
) -> None:
    """Refuse columns that would hide one of jaxring's own names."""
    for name in names:
        if canonical(name) in reserved:
            remedy = "Rename"
            if canonical(name) == "age":
                remedy = "If it is the age at ringing, name it ring_age; if not, rename"
            raise InputError(
                f"{table.source} has a column {name!r}, a name that jaxring uses in formulas or "
                f"results. {remedy} or remove it."
            )


def summed_over(table: Table, names: Sequence[str], other: Table, notes: list[str]) -> list[str]:
    """Those of a table's columns that the other table lacks, with a note if there are any."""
    alone = [name for name in names if name not in other]
    if alone:
        notes.append(
            f"Rows of {table.source} were summed over {listed(map(repr, alone))}, which "
            f"{other.source} does not have."
        )
    return alone


def shared_labels(
    name: str, tables: Sequence[Table], notes: list[str], blank: str = ""
) -> list[Column]:
    """One column's labels in each table. Case is ignored; whole numbers become numbers."""
    columns = [table.labels(name, blank) for table in tables]
    codes, spellings = pd.factorize(np.concatenate(columns))
    first: dict[str, str] = {}
    labels: list[object] = [first.setdefault(caseless(text), text) for text in spellings]
    pairs = zip(spellings, labels, strict=True)
    merged = [f"{text!r} as {label!r}" for text, label in pairs if text != label]
    if merged:
        notes.append(
            f"Labels of {name} that differ only in case, or in how accents are stored, were taken "
            f"as one: {listed(merged)}."
        )
    if all(re.fullmatch(r"0|-?[1-9][0-9]{0,17}", text) for text in spellings):
        labels = [int(text) for text in spellings]
    joined = np.array(labels, dtype=object)[codes]
    return np.split(joined, np.cumsum([len(column) for column in columns])[:-1])
