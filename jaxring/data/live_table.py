"""From a table with the column ``ch`` to checked records of birds."""

import re
from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd

from jaxring.arrays import Column
from jaxring.data.encounters import age_column, history_in
from jaxring.data.groups import RESERVED, refuse_reserved, shared_labels
from jaxring.data.live import MISSED, NO_SEARCH, Birds
from jaxring.data.table import Table, canonical
from jaxring.errors import InputError, listed

Missing = Literal["refuse", "drop", "mean"]

_MOST_CHARACTERS = 2000
# The variables that only live encounters have, and the labels of releases.
_OWN_NAMES = {"new", "was_young", "dots", "ring_year", "next_year", "fate"}
_OWN_NAMES |= {"release_year", "release_age", "released_as"}


def birds_of(
    table: Table,
    groups: Sequence[str] | None,
    individual: Sequence[str] | None,
    typed: bool,
    notes: list[str],
) -> Birds:
    """The records. Numbers are known by their looks or, in a `typed` table, by their type."""
    table.require("ch", *(groups or ()), *(individual or ()))
    if not len(table):
        raise InputError(f"{table.source} holds no encounter histories. Check that it is whole.")
    age = age_column(table, notes)
    others = table.others({"ch", "freq", canonical(age or "ch")})
    refuse_reserved(table, others, RESERVED | _OWN_NAMES)
    if "freq" not in table and (counts := [name for name in ("count", "n") if name in table]):
        raise InputError(
            f"{table.source} has a column {counts[0]!r}, and none named freq. If it counts birds, "
            "name it freq; if not, give it another name."
        )
    as_groups, as_numbers = (set(map(canonical, names or ())) for names in (groups, individual))
    if both := as_groups & as_numbers:
        raise InputError(f"{listed(both)} is named as a group and as a covariate. Choose one.")

    def is_covariate(name: str) -> bool:
        if individual is not None or canonical(name) in as_groups:
            return canonical(name) in as_numbers
        return table.column(name).dtype.kind in "fiu" if typed else table.holds_numbers(name)

    codes = _codes(table)
    freq = table.counts("freq", signed=True) if "freq" in table else np.ones(len(table))
    never = np.all((codes == MISSED) | (codes == NO_SEARCH), axis=1) & (freq != 0)
    if never.any():
        raise InputError(
            f"{table.place(int(np.argmax(never)))}: this history has no encounter. Mark the "
            "occasion of the bird's first release, or remove the record."
        )
    if not freq.any():
        raise InputError(f"{table.source} has no birds: every frequency is 0. Check the counts.")
    covariates = [name for name in others if is_covariate(name)]
    return Birds(
        codes=codes,
        count=np.abs(freq),
        lost=freq < 0,
        ring_age=table.ages(age) if age else np.zeros(len(table), dtype=np.int64),
        line=table.cells.index.to_numpy(),
        groups={
            name: shared_labels(name, [table], notes)[0]
            for name in others
            if name not in covariates
        },
        individual={name: table.measurements(name) for name in covariates},
    )


def without_gaps(birds: Birds, missing: Missing, source: str, notes: list[str]) -> Birds:
    """The birds, with missing covariates treated as the user asked."""
    if missing not in ("refuse", "drop", "mean"):
        raise InputError(f"`missing` is {missing!r}. Use 'refuse', 'drop' or 'mean'.")
    for name in birds.individual if missing != "refuse" else ():
        values = birds.individual[name]
        gaps = np.isnan(values)
        lacking, known = birds.count[gaps].sum(), birds.count[~gaps]
        if not lacking:
            continue
        if not known.any():
            raise InputError(f"No bird in {source} has a value of {name}. Remove that column.")
        found = f"{source}: {lacking:,.10g} of {birds.count.sum():,.10g} birds have no {name}, and"
        if missing == "drop":
            birds = birds.select(np.flatnonzero(~gaps))
            notes.append(f"{found} are left out. The estimates are of the measured birds alone.")
        else:
            notes.append(
                f"{found} a fit gives each the mean of the birds like it: those of its stratum, "
                "of its groups in the model, and of its age at marking. That misleads if the "
                "birds that were not measured differ from the rest."
            )
    return birds


def _codes(table: Table) -> Column:
    """Each distinct history is checked once."""
    row, cells = pd.factorize(table.column("ch"), use_na_sentinel=False)
    histories = [history_in(cell) for cell in cells]
    usual = int(np.argmax(np.bincount(np.array([len(text) for text in histories])[row])))
    for number, history in enumerate(histories):
        if fault := _fault(history, usual):
            place = table.place(int(np.argmax(row == number)))
            raise InputError(f"{place}: the history {history[:80]!r} {fault}")
    return np.frombuffer("".join(histories).encode(), np.uint8).reshape(-1, usual)[row]


def _fault(history: str, usual: int) -> str:
    if not re.fullmatch(r"[0-9A-Za-z.]+", history) or history.casefold() in ("na", "nan"):
        return "cannot be read. Write 1 for an encounter, 0 for none and a dot for no search."
    if len(history) != usual:
        return (
            f"has {len(history)} characters, and most have {usual}. Make them equally long. A "
            "spreadsheet or pandas may have dropped leading zeros: keep the column as text."
        )
    if not 2 <= usual <= _MOST_CHARACTERS:
        return f"has {usual:,} characters. A history needs 2 to {_MOST_CHARACTERS:,}."
    return ""
