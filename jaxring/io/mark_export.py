"""`write_mark`: recovery matrices or encounter histories that Program MARK can read."""

import os
from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

import numpy as np

from jaxring.arrays import Column
from jaxring.data.cohorts import Cohorts, distinct
from jaxring.data.dataset import Dataset
from jaxring.data.live import Histories, HistoryData
from jaxring.data.recoveries import Data, age_labels, recoveries_of
from jaxring.data.table import EXPOSURE, caseless
from jaxring.errors import InputError, listed, warn
from jaxring.facade import behind
from jaxring.io.files import write_new
from jaxring.io.tables import as_path

Kind = TypeVar("Kind", bound=Dataset)


def write_mark(
    data: Data | Histories, path: str | os.PathLike[str], *, only: Mapping[str, Any] | None = None
) -> None:
    """Write a MARK input file, with a group for each of the data's groups and ages at ringing.

    Recoveries become matrices, with their causes added up. A comment at the top gives the years,
    each group's labels, and any covariates and durations.

    Args:
        data: Dead recoveries from `read`, or histories from `read_histories`.
        path: A file that does not exist yet.
        only: The stratum to write, such as ``{"species": 15150}``.

    Examples:
        >>> jr.write_mark(jr.datasets.load("mallards"), "mallards.inp")
    """
    if isinstance(data, Histories):
        histories = _stratum(behind(data), only or {})
        if histories.birds.exposure is not None and np.any(histories.birds.exposure != 1):
            warn(
                [
                    f"MARK's files have no place for the column {EXPOSURE}. MARK will take the "
                    "interval after marking to be whole, and so give slightly other estimates."
                ]
            )
        source, counts, lines = histories.source, histories.birds.count, _history_lines(histories)
    else:
        refusal = "Only dead recoveries and encounter histories can be written for MARK."
        stratum = _stratum(recoveries_of(data, f"{refusal} Give one of those."), only or {})
        cohorts = stratum.cohorts.pooled()
        if cohorts.exposure is not None and np.any(cohorts.exposure != 1):
            raise InputError(
                f"Some birds of {stratum.source} live only a part of a year after their ringing, "
                "which MARK's files cannot say. Tabulate the records with --year-start ringing."
            )
        counts = np.concatenate([cohorts.count, [] if cohorts.ringed is None else cohorts.ringed])
        source, lines = stratum.source, _lines(cohorts)
    if np.any(counts % 1):
        raise InputError(
            f"{source} has fractional counts, and MARK's files hold whole birds. Round them first."
        )
    text = "".join(f"{line}\n" for line in lines)
    write_new(as_path(path, "path"), text.encode("ascii", "backslashreplace"))


def _stratum(data: Kind, only: Mapping[str, Any]) -> Kind:
    for name, label in only.items():
        column = data.resolve(name, data.groups, "The stratum to write is chosen by")
        strata = {caseless(key[0]): part for key, part in data.split([column]).items()}
        if caseless(label) not in strata:
            raise InputError(f"No birds have the {column} {label!r}. Use one of {listed(strata)}.")
        data = strata[caseless(label)]
    return data


def _lines(cohorts: Cohorts) -> Iterator[str]:
    """MARK takes a full triangle, so years without releases are rows of zeros."""
    first = int(cohorts.ring_year.min())
    years, start = cohorts.last_year - first + 1, cohorts.ring_year - first
    labels = {**cohorts.groups, "ring_age": age_labels(cohorts.ring_age)}
    group, examples = distinct(list(labels.values()), len(start))
    yield f"/* Dead recoveries: {years} encounter occasions from {first}, {len(examples)} groups."
    yield from _group_lines(labels, examples)
    if cohorts.ringed is None:
        yield "Numbers ringed are unknown: choose the data type BTO Ring Recoveries."
    ages = ",".join(labels["ring_age"][examples])
    yield f"In jaxring: --first-year {first} --ring-ages {ages} */"
    for number in range(len(examples)):
        matrix, cells = np.zeros((years, years), dtype=np.int64), group[cohorts.cohort] == number
        matrix[start[cohorts.cohort[cells]], cohorts.recovery_year[cells] - first] = cohorts.count[
            cells
        ]
        yield f"recovery matrix group={number + 1};"
        yield from (" ".join(map(str, row[cohort:])) + ";" for cohort, row in enumerate(matrix))
        if cohorts.ringed is not None:
            ringed = np.bincount(start, cohorts.ringed * (group == number), years)
            yield " ".join(f"{count:.0f}" for count in ringed) + ";"


def _history_lines(data: HistoryData) -> Iterator[str]:
    birds = data.birds
    labels = {**birds.groups, "ring_age": age_labels(birds.ring_age)}
    group, examples = distinct(list(labels.values()), len(birds.count))
    layout = " (LDLD)" if data.has_deaths else ""
    yield f"/* Encounter histories{layout} from {data.first_year}, {len(examples)} groups."
    yield from _group_lines(labels, examples)
    options = f"--first-year {data.first_year}"
    if data.gives_ages:
        options += f" --ring-ages {','.join(labels['ring_age'][examples])}"
    if birds.individual:
        options += f" --individual {','.join(map(_in_comment, birds.individual))}"
    histories, durations = data.as_written
    if durations is not None:
        options += f" --durations {','.join(f'{length:.15g}' for length in durations)}"
    yield f"In jaxring: {options} */"
    individual = {name: data.covariate(name, birds.groups) for name in birds.individual}
    for name, values in individual.items():
        if np.isnan(values).any():
            raise InputError(
                f"{data.place(np.argmax(np.isnan(values)))} has no {name}, and MARK needs every "
                "value. Give it, or read the histories with `missing` (--missing)."
            )
    for record, history in enumerate(histories):
        freq = ["0"] * len(examples)
        freq[group[record]] = f"{'-' if birds.lost[record] else ''}{birds.count[record]:.0f}"
        covariates = [repr(float(values[record])) for values in individual.values()]
        yield " ".join([history.decode(), *freq, *covariates]) + ";"


def _group_lines(labels: Mapping[str, Column], examples: Column) -> Iterator[str]:
    for number, example in enumerate(examples, 1):
        named = ", ".join(f"{name} {column[example]}" for name, column in labels.items())
        yield f"group {number}: {_in_comment(named)}"


def _in_comment(text: str) -> str:
    """A label must not end the comment."""
    return ascii(text)[1:-1].replace("*", "_").replace(";", ",")
