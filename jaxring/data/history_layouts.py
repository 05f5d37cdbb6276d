"""Brings a table of histories, as people lay one out, to the columns ``ch`` and ``freq``."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from jaxring.data.table import Table, canonical, text_of
from jaxring.errors import InputError, listed

HISTORY_HEADING = re.compile(
    r"ch|eh|((cap(ture)?|enc(ounter)?|sighting|detection)_?)?hist(ory|ories)?"
)
_ANIMALS = "(birds|animals|individuals|inds?|indiv)"
_PLAINLY_COUNTS = re.compile(
    rf"freq(s|uency|uencies)?|counts?|(n|no|nr|num|number)_?(of_)?{_ANIMALS}"
)
# These may also number the birds, or be their sums of captures.
_PERHAPS_COUNTS = re.compile(rf"n|no|nr|num|number|total|{_ANIMALS}")
_COUNTS_OF_GROUP = re.compile(r"(?:freq|count)_(.+)|(.+)_(?:freq|count)")
_NAMES_BIRDS = re.compile(r"(.*_)?(id|ring|band|tag)(_.*)?")
# By the grouping column that they make, headings that count the birds of one group.
_GROUPS = {
    "sex": {"m": "male", "male": "male", "males": "male", "f": "female", "female": "female"}
    | {"females": "female", "unknown": "unknown", "unsexed": "unknown"},
    "ring_age": dict.fromkeys(["young", "juvenile", "juveniles", "chicks"], "young")
    | dict.fromkeys(["adult", "adults"], "adult"),
}
_NUMBERED = re.compile(r"(\D*)([0-9]{1,4})")
_NO_SEARCH = ("", "NA", "NaN", "-", ".")
_FIRST_CALENDAR_YEAR = 1800
# Among more rows than this, single birds would repeat some history.
_FEW_ROWS = 3
# A column of so few different numbers may label groups.
_MOST_CODES = 12
# A column is an occasion if this share of its cells is one character. The others are slips.
_MOSTLY = 0.8


def with_history(table: Table, notes: list[str]) -> tuple[Table, list[int]]:
    """The table with a column ``ch``, if it holds histories; and any years in its headings."""
    named = [name for name in table.cells if HISTORY_HEADING.fullmatch(_plain(name))]
    if "ch" in table or len(named) > 1:
        return table, []
    if named:
        return replace(table, cells=table.cells.rename(columns={named[0]: "ch"})), []
    occasions = _occasions(table)
    if not occasions:
        return table, []
    table.refuse_totals()
    cells = table.cells[occasions].map(_as_code)
    for name in occasions:
        for row in np.flatnonzero(~_is_character(cells[name])).tolist():
            raise InputError(
                f"{table.place(row)}: {name} is {cells[name].iloc[row][:40]!r}. Write 1 for an "
                "encounter, 0 for none and a dot for no search."
            )
    # Some people write only the captures, and leave the other cells empty.
    blank = "." if (cells == "0").any(axis=None) else "0"
    is_blank = cells.isin(_NO_SEARCH) & (cells != ".")
    histories = cells.mask(is_blank, blank).sum(axis="columns")
    note = f"{table.source}: the columns {occasions[0]} to {occasions[-1]} were read as occasions."
    if is_blank.any(axis=None):
        meaning = "nobody searched for the bird" if blank == "." else "the bird was not met"
        note += f" An empty cell was taken to mean that {meaning}."
    notes.append(note)
    years = [int(re.sub(r"\D", "", str(name))) for name in occasions]
    table = replace(table, cells=table.cells.drop(columns=occasions).assign(ch=histories))
    return table, years if years[0] >= _FIRST_CALENDAR_YEAR else []


def _occasions(table: Table) -> list[str]:
    """The neighbouring columns, such as y2011 and y2012, whose cells are single characters."""

    def series_of(name: str) -> str | None:
        heading = _NUMBERED.fullmatch(str(name).strip())
        return heading[1] if heading and _is_character(table.cells[name]).mean() > _MOSTLY else None

    runs = [list(run) for series, run in groupby(table.cells, series_of) if series is not None]
    runs = [run for run in runs if len(run) > 1]
    if len(runs) > 1:
        raise InputError(
            f"{table.source} has several series of columns that could be the occasions: "
            f"{listed(f'{run[0]} to {run[-1]}' for run in runs)}. Keep one of them."
        )
    numbers = [int(re.sub(r"\D", "", str(name))) for run in runs for name in run]
    if numbers and min(numbers) >= _FIRST_CALENDAR_YEAR and len(set(numbers)) == len(numbers):
        return [name for _, name in sorted(zip(numbers, runs[0], strict=True))]
    if np.any(np.diff(numbers) <= 0):
        raise InputError(
            f"{table.source}: the columns {listed(runs[0], 12)} are not in the order of their "
            "numbers. Put the occasions in order, from the first."
        )
    return runs[0] if runs else []


def _as_code(cell: object) -> str:
    """Beside empty cells, pandas and spreadsheets write 1.0 for 1."""
    text = text_of(cell)
    return text[0] if re.fullmatch(r"[0-9][.,]0+", text) else text


def _is_character(column: "pd.Series[Any]") -> "pd.Series[bool]":
    texts = column.map(_as_code)
    return (texts.str.len() == 1) | texts.isin(_NO_SEARCH)


def with_frequency(
    table: Table, counts: Sequence[str] | None, others: Collection[str], notes: list[str]
) -> Table:
    """The table with its numbers of birds in a column ``freq``, if it has any.

    The user may have named the columns that are `counts`, and `others` that are not.
    """
    if counts is None and "freq" in table:
        return table
    if counts is None:
        counts = _count_columns(table, {"ch", *map(canonical, others)})
        if counts and not _PLAINLY_COUNTS.fullmatch(_plain(counts[0])):
            notes.append(f"{table.source}: {listed(map(repr, counts))} gave the numbers of birds.")
    table.require(*counts)
    if not counts:
        return table
    taken = set(map(canonical, counts))
    rest = table.cells[[name for name in table.cells if canonical(name) not in taken]]
    if len(counts) == 1:
        table.counts(counts[0], signed=True)
        return replace(table, cells=rest.assign(freq=table.column(counts[0])))
    column, labels = _group_of(counts)
    if column in table:
        raise InputError(
            f"{table.source} has a count for each group, and a column {column!r} too. Rename that."
        )
    parts = [
        rest.assign(**{column: label}, freq=table.counts(name, signed=True))
        for name, label in zip(counts, labels, strict=True)
    ]
    return replace(table, cells=pd.concat(parts).sort_index(kind="stable"))


def _count_columns(table: Table, known: Collection[str]) -> list[str]:
    names = table.others(known)
    plain = [name for name in names if _PLAINLY_COUNTS.fullmatch(_plain(name))]
    numbers = [name for name in names if table.holds_numbers(name)]
    whole = [name for name in numbers if _may_count(table, name)]
    # Where each row has a ring of its own, a "count" may be that of the bird's captures.
    has_rings = any(_NAMES_BIRDS.fullmatch(_plain(name)) for name in table.others(()))
    if len(plain) == 1 and (not has_rings or _is_summed(table, plain)):
        return plain
    by_group = [name for name in numbers if _COUNTS_OF_GROUP.fullmatch(_plain(name))]
    for headings in _GROUPS.values():
        own = [name for name in numbers if _plain(name) in headings]
        by_group += own if len(own) > 1 else []
    if len(by_group) > 1 and set(whole) <= set(by_group) and _is_summed(table, by_group):
        return by_group
    perhaps = [name for name in whole if _PERHAPS_COUNTS.fullmatch(_plain(name))]
    if not plain and len(perhaps) == 1 and _is_summed(table, perhaps):
        return perhaps
    doubtful = [name for name in plain if set(map(text_of, table.column(name))) != {"1"}]
    doubtful = doubtful or [name for name in perhaps if not table.column(name).is_unique]
    doubtful = doubtful or [name for name in by_group if name in whole]
    if len(table) > _FEW_ROWS:
        doubtful = doubtful or [name for name in whole if _is_summed(table, [name])]
    if doubtful:
        names_given = ",".join(doubtful)
        raise InputError(
            f"{table.source} has no column 'freq', and {listed(map(repr, doubtful))} may count "
            f"birds. If so, say that with counts (--counts {names_given}); several columns are a "
            "group each. If each row is one bird, name its covariates with individual "
            f"(--individual {names_given})."
        )
    return []


def _is_summed(table: Table, counts: Collection[str]) -> bool:
    """Whether each history stands once for each kind of bird, as it does beside its counts."""
    kinds = [table.column("ch")]
    for name in table.others(("ch", *map(canonical, counts))):
        column = table.column(name)
        is_label = not table.holds_numbers(name) or column.nunique() <= _MOST_CODES
        kinds += [column] if is_label and not column.is_unique else []
    return not pd.concat(kinds, axis="columns").duplicated().any()


def _may_count(table: Table, name: str) -> bool:
    values = pd.to_numeric(table.column(name), errors="coerce").dropna().to_numpy(float)
    is_whole = len(values) > 0 and not np.any(values % 1) and np.abs(values).max() > 1
    return bool(is_whole) and not _NAMES_BIRDS.fullmatch(_plain(name))


def _group_of(counts: Sequence[str]) -> tuple[str, list[str]]:
    """The grouping column that some columns of counts stand for, and the label of each."""
    labels = []
    for name in counts:
        named = _COUNTS_OF_GROUP.fullmatch(_plain(name))
        labels.append(named[1] or named[2] if named else name)
    for column, known in _GROUPS.items():
        if all(_plain(label) in known for label in labels):
            return column, [known[_plain(label)] for label in labels]
    return "group", labels


def _plain(heading: object) -> str:
    return canonical(heading).strip("_")
