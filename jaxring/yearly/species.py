"""The species of a scheme: their names, and the groups within which they are alike."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from jaxring.arrays import Column
from jaxring.data.live import RESIDENT, HistoryData
from jaxring.data.recoveries import CohortData
from jaxring.data.table import Table, canonical, caseless
from jaxring.errors import InputError, listed
from jaxring.io.tables import Source, load_table

Ringed = TypeVar("Ringed", CohortData, HistoryData)

# The variables by which the model's formulas know them.
SPECIES, GROUP = "species", "species_group"
# The label of data that have no column of species, and the group of the indicator of all.
ALL = "all"
_UNGROUPED = "ungrouped"


class Species(NamedTuple):
    """By label, each one's name and its group. Either may be blank."""

    names: Mapping[str, str]
    groups: Mapping[str, str]

    @property
    def has_groups(self) -> bool:
        """Whether the groups say more than the species do, and than nothing does."""
        return 1 < len(set(self.groups.values())) < len(self.groups)


def with_species(
    data: Ringed, column: str | None, site: str, source: Source | None, messages: list[str]
) -> tuple[Ringed, Species]:
    """The data with the grouping columns `SPECIES` and `GROUP`, and the species.

    Of their own columns they keep only those of the `site` and of the residents.
    """
    records = data.birds if isinstance(data, HistoryData) else data.cohorts
    labels = np.full(len(records.ring_age), ALL, dtype=object)
    if column is not None:
        labels = records.groups[column].astype(str).astype(object)
    known = {_key(code): name for code, name in data.species_names.items()}
    names = {label: known.get(_key(label), "") for label in sorted(set(labels))}
    species = Species(names, dict.fromkeys(names, ""))
    if source is not None:
        species = _from_table(load_table(source, "species", messages), species, messages)

    groups = {SPECIES: labels, GROUP: np.array([species.groups[each] for each in labels], object)}
    # Birds that differ in other columns stay apart here, and the model's grid pools them.
    if isinstance(data, HistoryData):
        groups |= {
            name: records.groups[name] for name in (site, RESIDENT) if name in records.groups
        }
        return replace(data, birds=replace(data.birds, groups=groups)), species
    return replace(data, cohorts=replace(data.cohorts, groups=groups)), species


def column_of_species(
    data: CohortData | HistoryData, by: str | None, messages: list[str]
) -> str | None:
    """None if the data are of one species."""
    if by is not None or SPECIES in map(canonical, [*data.groups, *data.unusable]):
        return data.resolve(str(by or SPECIES), data.groups, "The species are to be told apart by")
    if data.groups:
        messages.append(
            f"The data have no column species, so all birds count as one, whatever their "
            f"{listed(data.groups)}. If that is where the species are, name it in `by` (--by)."
        )
    return None


def _from_table(table: Table, species: Species, messages: list[str]) -> Species:
    table.require(SPECIES)
    if "name" not in table and "group" not in table:
        table.require(SPECIES, "name", "group")
    if others := table.others([SPECIES, "name", "group"]):
        messages.append(f"{table.source}: {listed(others)} is not used. Only name and group are.")
    entries: dict[str, tuple[str, str]] = {}
    columns = [table.labels(SPECIES), _texts(table, "name"), _texts(table, "group")]
    for row, (label, name, group) in enumerate(zip(*columns, strict=True)):
        if entries.setdefault(_key(label), (name, group)) != (name, group):
            raise InputError(
                f"{table.place(row)}: the species {label!r} stands twice, with another name or "
                "group. Keep one of its rows."
            )
    missing = [label for label in species.names if _key(label) not in entries]
    if len(missing) == len(species.names):
        raise InputError(
            f"{table.source} has none of the species of the data, which are {listed(missing)}. "
            "Write those in its column species, and names in a column name."
        )
    names, groups = {}, {}
    for label, known in species.names.items():
        name, groups[label] = entries.get(_key(label), ("", ""))
        names[label] = name or known
    if any(groups.values()):
        groups = _completed(groups, table.source, messages)
    elif missing:
        messages.append(f"{table.source} has no name for {listed(missing)}.")
    return Species(names, groups)


def _completed(groups: Mapping[str, str], source: str, messages: list[str]) -> dict[str, str]:
    """Groups in one spelling each, with one more for the species that have none."""
    if lacking := [label for label, group in groups.items() if not group]:
        messages.append(
            f"{source} gives no group for {listed(lacking)}, so they form the group {_UNGROUPED}."
        )
    spellings = {caseless(group): group for group in reversed([*groups.values()])}
    if ALL in spellings:
        raise InputError(f"{source} has a group {ALL!r}, which stands for all species. Rename it.")
    return {label: spellings[caseless(group)] or _UNGROUPED for label, group in groups.items()}


def _texts(table: Table, name: str) -> Column:
    """A column in which cells may be blank, as may the whole."""
    return table.labels(name, blank=" ") if name in table else np.full(len(table), "", dtype=object)


def _key(label: str) -> str:
    """A spreadsheet drops the zeros in front of a code."""
    return label.lstrip("0") if label.isdecimal() else caseless(label)
