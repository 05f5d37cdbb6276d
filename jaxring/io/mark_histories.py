"""MARK's encounter histories, with their groups and individual covariates."""

import re
from collections.abc import Sequence
from numbers import Integral
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxring.data.table import Table
from jaxring.errors import InputError
from jaxring.io.mark import ages_of_groups, ends_in_indicator, records_in
from jaxring.io.mark_commands import data_among
from jaxring.io.mark_matrices import HEADING, Record

_WHOLE = re.compile(r"[-+]?[0-9]+(\.0*)?")


class MarkHistories(NamedTuple):
    """A table with a row for each record and group that has birds, and what the file says of it."""

    table: Table
    individual: Sequence[str]
    durations: Sequence[str]
    has_deaths: bool


def parse_histories(
    text: str,
    source: str,
    groups: int | Sequence[str] | None,
    individual: Sequence[str] | None,
    ring_ages: Sequence[str | int] | None,
    notes: list[str],
) -> MarkHistories:
    """`groups` is their number or their labels, and `individual` names the later numbers."""
    stated = data_among(records_in(text, source), source, notes, live=True)
    records = stated.records
    if any(HEADING.fullmatch(" ".join(record.words)) for record in records):
        raise InputError(f"{source} holds recovery matrices, not histories. Give it to `read`.")
    width = _width(records, source)
    labels = list(groups) if isinstance(groups, Sequence) else None
    given = len(groups) if isinstance(groups, Sequence) else groups
    if given is not None and not (isinstance(given, Integral) and given > 0):
        raise InputError(f"The number of groups is given as {groups!r}. Give one from 1 up.")
    if stated.groups and given not in (None, stated.groups):
        raise InputError(
            f"{source} says that it has {stated.groups} groups. Leave out their number."
        )
    count = given or stated.groups or (len(ring_ages) if ring_ages else None)
    if count is None:
        count = _guessed(records, source, notes) if individual is None else width - len(individual)
    if individual is None:
        individual = stated.individual or [f"x{number + 1}" for number in range(width - count)]
    if count < 1 or count + len(individual) != width:
        raise InputError(
            f"{source}, line {records[0].line}: this history has {width} numbers after it, which "
            f"does not suit {max(count, 1)} groups and {len(individual)} individual covariates. "
            "Give the number of groups (--groups), and a name for each covariate (--individual)."
        )
    if labels is None:
        fits = len(stated.labels) == count
        labels = list(stated.labels) if fits else [str(number + 1) for number in range(count)]
    if len(set(labels)) < count:
        raise InputError(f"Two groups of {source} have the same label. Give each its own.")

    words = pd.DataFrame([record.words for record in records], dtype=object)
    words.index = pd.Index([record.line for record in records])
    # All birds are young by default, which here needs no note.
    ages = ages_of_groups(ring_ages, count, source, [])
    parts = []
    for group in range(count):
        part = words[[0, group + 1, *range(count + 1, width + 1)]]
        part = part.set_axis(["ch", "freq", *individual], axis="columns")
        freq = Table(source, part).counts("freq", signed=True)
        _refuse_fractions(freq, records, source)
        part = part.assign(**ages[group], **({"group": labels[group]} if count > 1 else {}))
        parts.append(part[(freq != 0) | (group == 0)])
    table = Table(source, pd.concat(parts).sort_index(kind="stable"))
    return MarkHistories(table, individual, stated.durations, stated.has_deaths)


def _width(records: Sequence[Record], source: str) -> int:
    widths = np.array([len(record.words) - 1 for record in records])
    usual = max(int(np.argmax(np.bincount(widths))), 1)
    for record in records:
        if len(record.words) - 1 != usual:
            raise InputError(
                f"{source}, line {record.line}: this history has {len(record.words) - 1} numbers "
                f"after it, where {usual} are due. Give a frequency for each group and a value "
                "for each covariate, and end each record in a semicolon."
            )
    return usual


def _guessed(records: list[Record], source: str, notes: list[str]) -> int:
    """The number of groups, if it is plain that no number is a covariate."""
    width = len(records[0].words) - 1
    if width == 1:
        return 1
    whole = all(_WHOLE.fullmatch(word) for record in records for word in record.words[1:])
    # Were the last number a covariate, some earlier one would count birds in every record.
    alone = any(
        record.words[-1].strip("0.") and not any(word.strip("0.") for word in record.words[1:-1])
        for record in records
    )
    if not (whole and alone) or ends_in_indicator(records):
        raise InputError(
            f"{source} has {width} numbers after each history, which could be groups or "
            "covariates. Give the number of groups (--groups), or name the covariates "
            "(--individual)."
        )
    notes.append(
        f"{source}: the {width} numbers after each history were taken as {width} groups. If the "
        "last are covariates, give the number of groups (--groups)."
    )
    return width


def _refuse_fractions(freq: np.ndarray, records: Sequence[Record], source: str) -> None:
    """MARK allows them, but beside other numbers they are more likely a covariate."""
    if len(records[0].words) > 2 and np.any(freq % 1):
        row = int(np.argmax(freq % 1 != 0))
        raise InputError(
            f"{source}, line {records[row].line}: the frequency {freq[row]:g} is no whole number "
            "of birds. If it is a covariate, give fewer groups (--groups)."
        )
