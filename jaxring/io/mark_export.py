"""`write_mark`: recovery matrices that Program MARK can read."""

import os
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from jaxring.data.cohorts import Cohorts, distinct
from jaxring.data.recoveries import CohortData, Data, age_labels, recoveries_of
from jaxring.data.table import caseless
from jaxring.errors import InputError, listed
from jaxring.io.files import write_new
from jaxring.io.tables import as_path


def write_mark(
    data: Data, path: str | os.PathLike[str], *, only: Mapping[str, Any] | None = None
) -> None:
    """Write recoveries as a MARK input file, with a matrix for each group and age at ringing.

    Causes are added up. A comment at the top gives the years and each matrix's labels.

    Args:
        data: Dead recoveries, from `read`.
        path: A file that does not exist yet.
        only: The stratum to write, such as ``{"species": 15150}``.
    """
    refusal = "Only dead recoveries can be written for MARK. Give what `read` makes of those."
    stratum = _stratum(recoveries_of(data, refusal), only or {})
    cohorts = stratum.cohorts.pooled()
    counts = np.concatenate([cohorts.count, [] if cohorts.ringed is None else cohorts.ringed])
    if np.any(counts % 1):
        raise InputError(
            f"{stratum.source} has fractional counts, and MARK's matrices hold whole birds. Round "
            "them first."
        )
    text = "".join(f"{line}\n" for line in _lines(cohorts))
    write_new(as_path(path, "path"), text.encode("ascii", "backslashreplace"))


def _stratum(data: CohortData, only: Mapping[str, Any]) -> CohortData:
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
    for number, example in enumerate(examples, 1):
        named = ", ".join(f"{name} {column[example]}" for name, column in labels.items())
        # A label must not end the comment.
        yield f"group {number}: {ascii(named)[1:-1].replace('*', '_').replace(';', ',')}"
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
