"""Rows and columns of totals, which are checked and then left out."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxring.data.table import Table, caseless, text_of
from jaxring.errors import InputError, listed

# Spreadsheets write subtotals as "1961 Total".
_TOTAL = re.compile(
    r"(?:(.*?)\s+)??(?:(?:grand |row |column |sub-?)?totals?|sum|summe|gesamt|totaal):?",
    re.IGNORECASE,
)


def is_total(text: str) -> bool:
    """Whether a label or a heading says that totals follow."""
    return bool(_TOTAL.fullmatch(text))


def without_totals(table: Table, counted: str, notes: list[str]) -> Table:
    """A tidy table without the rows that add up others in the column `counted`."""
    if counted not in table or not table.others([counted]):
        return table
    keys = pd.DataFrame({name: _folded(table, name) for name in table.others([counted])})
    named = np.any(
        [keys[name].isin(filter(is_total, keys[name].unique())) for name in keys], axis=0
    )
    totals = named | (keys == "").all(axis=1).to_numpy()
    if not totals.any():
        return table
    kept = replace(table, cells=table.cells[~totals])
    counts, since = np.zeros(len(table)), 0
    counts[~totals] = kept.counts(counted)
    for row in np.flatnonzero(totals):
        labels = {name: _beside_total(label) for name, label in keys.iloc[row].items()}
        same = [keys[name] == label for name, label in labels.items() if label]
        sums = [counts[np.all(same, axis=0)].sum() if same else counts.sum()]
        check_total(table, int(row), counted, [*sums, counts[since:row].sum()])
        since = int(row)
    note_totals(table, totals, notes)
    return kept


def check_total(table: Table, row: int, column: str, sums: list[float]) -> None:
    """Refuse a total that is none of the sums that it could be. A blank one passes."""
    total_row = replace(table, cells=table.cells.iloc[[row]])
    if is_blank(text_of(total_row.column(column).iloc[0])):
        return
    stated = total_row.counts(column)[0]
    if not np.isclose(stated, sums, rtol=1e-6).any():
        raise InputError(
            f"{table.place(row)}: this looks like a total, of {stated:.10g} under {column!r}, but "
            f"the counts add up to {sums[0]:.10g}. Check the counts, or remove the total."
        )


def note_totals(table: Table, totals: np.ndarray, notes: list[str]) -> None:
    """Say which rows were left out."""
    notes.append(
        f"{table.source}, {table.unit} {listed(table.cells.index[totals])}: these totals agree "
        "with the counts, and were not counted again."
    )


def is_blank(text: str) -> bool:
    """Whether a cell is empty, or holds a mark that people put in empty cells."""
    return not text.strip("-.\u2010\u2013\u2014\u2212 ") or text.casefold() in ("na", "nan")


def _folded(table: Table, name: str) -> np.ndarray:
    codes, distinct = pd.factorize(table.column(name), use_na_sentinel=False)
    texts = np.array([caseless(text_of(cell)) for cell in distinct], dtype=object)
    return np.asarray(texts[codes])


def _beside_total(label: str) -> str:
    match = _TOTAL.fullmatch(label)
    return (match[1] or "") if match else label
