"""Encounter histories in MARK's LDLD form, as a table with the column ``ch``."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxring.data.table import ROUNDED, Table, canonical, text_of
from jaxring.errors import InputError, listed

_AGE_COLUMNS = ("releaseage", "release_age", "age")
ARE_LIVE = "so these are live recaptures, not dead recoveries"


def is_encounters(table: Table) -> bool:
    """Whether a table is RMark's."""
    return "ch" in table and "ring_year" not in table


def from_histories(table: Table, first_year: int, notes: list[str]) -> tuple[Table, Table | None]:
    """The recoveries and, unless only recovered birds are listed, the numbers ringed."""
    histories = [history_in(cell) for cell in table.column("ch")]
    if not histories:
        raise InputError(f"{table.source} holds no encounter histories. Check that it is whole.")
    ringing, death = check_histories(table, histories)
    counts = table.counts("freq") if "freq" in table else np.ones(len(table))
    labels, age = pd.DataFrame(index=table.cells.index), age_column(table, notes)
    for name in table.others(("ch", "freq")):
        labels["ring_age" if name == age else name] = table.column(name).to_numpy()
    labels["ring_year"] = first_year + ringing
    # Birds that were never recovered add nothing, but their zeros mark the last year.
    last = len(histories[0]) // 2 - 1
    year = first_year + np.where(death < 0, last, death)
    cells = labels.assign(recovery_year=year, count=counts * (death >= 0))
    cells = pd.concat([cells, cells[:1].assign(recovery_year=first_year + last, count=0)])
    recoveries = replace(table, cells=cells, decimal_comma=False)
    if not np.any(counts[death < 0]):
        notes.append(
            f"Every bird in {table.source} was recovered, so it does not give the numbers ringed."
        )
        return recoveries, None
    return recoveries, replace(recoveries, cells=labels.assign(ringed=counts))


def history_in(cell: object) -> str:
    """Quotation marks keep a spreadsheet from dropping the leading zeros."""
    return text_of(cell).removeprefix("=").strip("\"'")


def damage_in(history: str) -> str:
    """What a spreadsheet has done to a history, if anything."""
    if not ROUNDED.fullmatch(history):
        return ""
    return (
        "was taken for a number by a spreadsheet, which has lost some of its digits. Go back to "
        "the original, and format the column as text before the histories are put in."
    )


def age_column(table: Table, notes: list[str]) -> str | None:
    """The column that holds the ages at ringing, if there is one."""
    if "ring_age" in table:
        return "ring_age"
    name = next((name for name in table.others(()) if canonical(name) in _AGE_COLUMNS), None)
    if name and all(text_of(cell).isdigit() for cell in table.column(name).unique()):
        ages = listed(sorted({int(text_of(cell)) for cell in table.column(name).unique()}))
        notes.append(
            f"{table.source}: the column {name!r} ({ages}) was read as the age at ringing in "
            "whole years, with 0 for young, and not as a scheme's codes. If it holds codes, "
            "write young and adult in their place. If it holds years, name it ring_age."
        )
    return name


def check_histories(table: Table, histories: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Each bird's year of ringing from 0, and its year of death or -1."""
    for row, history in enumerate(histories):
        if fault := _fault(history, len(histories[0])):
            raise InputError(f"{table.place(row)}: the history {history[:60]!r} {fault}")
    release = np.array([history[::2].find("1") for history in histories])
    return release, np.array([history[1::2].find("1") for history in histories])


def _fault(history: str, length: int) -> str:
    live, dead = history[::2], history[1::2]
    if damage := damage_in(history):
        return damage
    if not re.fullmatch("[01]+", history):
        return (
            "holds something other than 0 and 1. Recovery data have only those; for live "
            "recaptures, use read_histories (--model cjs, --model burnham)."
        )
    if len(history) != length:
        return (
            f"has {len(history)} digits, and the first has {length}. Make them equally long; a "
            "spreadsheet may have dropped leading zeros."
        )
    if length % 2 or live.count("1") > 1:
        sign = "an odd number of digits" if length % 2 else "more than one live encounter"
        return (
            f"has {sign}, {ARE_LIVE}. Read them with "
            "read_histories, and fit CJS or Burnham (--model cjs, --model burnham)."
        )
    if dead.count("1") > 1:
        return "has two deaths. Keep one or, if these are live recaptures, use read_histories."
    if "1" not in live or 0 <= dead.find("1") < live.find("1"):
        return (
            "has no ringing before its end or its death. Put a 1 in the year of ringing. If these "
            "are live recaptures, read them with read_histories (--model cjs, --model multistate)."
        )
    return ""
