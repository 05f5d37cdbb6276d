"""Runs plain TMB on a workload."""

import shutil
import subprocess
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.workloads import Table, Workload

_HERE = Path(__file__).parent


class Answer(NamedTuple):
    """The optimiser that TMB did best with, its time, and each member's log-likelihood."""

    method: str
    seconds: float
    loglik: Any


def is_installed() -> bool:
    """Whether R can load TMB."""
    command = ["Rscript", "-e", "library(TMB)"]
    return (
        bool(shutil.which("Rscript"))
        and subprocess.run(command, capture_output=True).returncode == 0
    )


class Peer:
    """The template, compiled once in a scratch folder."""

    def __init__(self, folder: Path, cores: int) -> None:
        self._folder, self._cores = folder, cores
        shutil.copy(_HERE / "plain.cpp", folder)
        self._run("compile")

    def fit(self, workload: Workload, replicates: Sequence[Table] = ()) -> Answer:
        """Refit the replicates from a warm start or, without any, fit each stratum from cold."""
        with (self._folder / "jobs.bin").open("wb") as file:
            for numbers in _vectors(workload, replicates):
                np.r_[np.size(numbers), np.ravel(numbers, order="F")].astype(np.float64).tofile(
                    file
                )
        self._run("bootstrap" if replicates else "strata", str(self._cores))
        method, seconds, *loglik = (self._folder / "answer.txt").read_text().splitlines()
        return Answer(method, float(seconds), np.array(loglik, dtype=float))

    def _run(self, *arguments: str) -> None:
        command = ["Rscript", str(_HERE / "peer.R"), *arguments]
        done = subprocess.run(command, cwd=self._folder, capture_output=True, text=True)
        if done.returncode:
            raise SystemExit(f"TMB failed at '{arguments[0]}':\n{done.stderr[-2000:]}")


def _vectors(workload: Workload, replicates: Sequence[Table]) -> Iterator[Any]:
    """The numbers in the order in which peer.R reads them."""
    conditional = workload.data.ringed is None
    yield len(workload.tables)
    for table, designs in zip(workload.tables, workload.designs, strict=True):
        yield from (
            *table.ringed.shape[::-1],
            *np.nonzero(table.ringed),
            *designs,
            _cells(table, conditional),
        )
    yield len(replicates)
    for table in replicates:
        yield _cells(table, conditional)


def _cells(table: Table, conditional: bool) -> Any:
    rows = []
    for age, year in zip(*np.nonzero(table.ringed), strict=True):
        counts = table.counts[age, year, year:]
        rows += [counts, [counts.sum() if conditional else table.ringed[age, year] - counts.sum()]]
    return np.concatenate(rows)
