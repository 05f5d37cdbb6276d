"""From a table with the column ``ch`` to checked records of birds."""

import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from jaxring.arrays import Column
from jaxring.data.encounters import age_column, damage_in, history_in
from jaxring.data.groups import OF_CODES, RESERVED, shared_labels
from jaxring.data.live import MISSED, NO_SEARCH, Birds
from jaxring.data.table import EXPOSURE, Table, canonical
from jaxring.errors import InputError, listed

Missing = Literal["refuse", "drop", "mean"]

_MOST_CHARACTERS = 2000
# The variables that only live encounters have, and the labels of releases.
_OWN_NAMES = {"new", "was_young", "dots", "ring_year", "next_year", "fate"}
_OWN_NAMES |= {"release_year", "release_age", "released_as"}


# A column of so few whole numbers from 0 or 1 up may be codes. So may any with such a heading.
_MOST_CODES = 12


class Read(NamedTuple):
    """The birds of a table, and what is wrong with its other columns.

    Attributes:
        unusable: By column, why no model can use it.
        may_be_codes: The covariates whose numbers may only stand for groups.
    """

    birds: Birds
    unusable: dict[str, str]
    may_be_codes: list[str]


def birds_of(
    table: Table,
    groups: Sequence[str] | None,
    individual: Sequence[str] | None,
    typed: bool,
    notes: list[str],
) -> Read:
    """The records. Numbers are known by their looks or, in a `typed` table, by their type."""
    table.require("ch", *(groups or ()), *(individual or ()))
    if not len(table):
        raise InputError(f"{table.source} holds no encounter histories. Check that it is whole.")
    table.refuse_totals()
    age = age_column(table, notes)
    others = table.others({"ch", "freq", EXPOSURE, canonical(age or "ch")})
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
    labels, numbers, unusable = {}, {}, {}
    for name in others:
        try:
            _refuse_own_name(table, name)
            if is_covariate(name):
                numbers[name] = table.measurements(name)
            else:
                labels[name] = shared_labels(name, [table], notes)[0]
        except InputError as fault:
            # A column that nobody has asked for matters only if a formula names it.
            if canonical(name) in as_groups | as_numbers:
                raise
            unusable[name] = f"that column cannot be used. {str(fault).rstrip('.')}"
    doubtful = [name for name in numbers if individual is None and _are_codes(name, numbers[name])]
    if table.source.lower().endswith(".txt"):
        for name in [name for name in doubtful if not np.isnan(numbers[name]).any()]:
            labels[name] = numbers.pop(name).astype(np.int64).astype(object)
            doubtful.remove(name)
            notes.append(
                f"{table.source}: {name} was read as the codes of groups, as RMark reads it. For "
                f"a slope, write as.numeric({name}) in the formula."
            )
    birds = Birds(
        codes=codes,
        count=np.abs(freq),
        lost=freq < 0,
        ring_age=table.ages(age) if age else np.zeros(len(table), dtype=np.int64),
        line=table.cells.index.to_numpy(),
        groups=labels,
        individual=numbers,
        exposure=table.exposures() if EXPOSURE in table else None,
    )
    return Read(birds, unusable, doubtful)


def _refuse_own_name(table: Table, name: str) -> None:
    if canonical(name) in RESERVED | _OWN_NAMES:
        raise InputError(
            f"{table.source} has a column {name!r}, a name that jaxring uses in formulas or "
            "results. Rename or remove it."
        )


def _are_codes(name: str, values: Column) -> bool:
    """With two values, a slope and a factor are the same model."""
    levels = np.unique(values[~np.isnan(values)])
    if len(levels) < 3 or np.any(levels % 1) or levels[0] < 0:
        return False
    is_counted_up = levels[0] <= 1 and levels[-1] <= _MOST_CODES
    return bool(is_counted_up or OF_CODES.fullmatch(canonical(name)))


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
    # What a spreadsheet has done to one history explains the faults of the others.
    for number, history in sorted(enumerate(histories), key=lambda pair: not damage_in(pair[1])):
        if fault := _fault(history, usual):
            place = table.place(int(np.argmax(row == number)))
            raise InputError(f"{place}: the history {history[:80]!r} {fault}")
    return np.frombuffer("".join(histories).encode(), np.uint8).reshape(-1, usual)[row]


def _fault(history: str, usual: int) -> str:
    if damage := damage_in(history):
        return damage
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
