"""Runs TMB on a workload. Each template NAME.cpp has a script NAME.R."""

import shutil
import subprocess
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.workloads import Table, Workload
from jaxring.engine.threads import usable_cores

MISSING = "TMB is missing, so there are no ratios. Run: apt-get install r-cran-tmb r-base-dev"
_HERE = Path(__file__).parent


class Answer(NamedTuple):
    """The optimiser that TMB did best with, its time, and the figures that the script gives."""

    method: str
    seconds: float
    figures: Any


def is_installed() -> bool:
    """Whether R can load TMB."""
    command = ["Rscript", "-e", "library(TMB)"]
    return (
        bool(shutil.which("Rscript"))
        and subprocess.run(command, capture_output=True).returncode == 0
    )


class Peer:
    """The templates, each compiled once in a scratch folder."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        for pattern in ("*.cpp", "*.h", "*.R"):
            for path in _HERE.glob(pattern):
                shutil.copy(path, folder)

    def run(
        self, template: str, workload: Workload, replicates: Sequence[Table] = (), script: str = ""
    ) -> Answer:
        """Run a script, by default the template's own, on a workload."""
        with (self._folder / "jobs.bin").open("wb") as file:
            for numbers in _vectors(workload, replicates):
                np.r_[np.size(numbers), np.ravel(numbers, order="F")].astype(np.float64).tofile(
                    file
                )
        return self.run_script(template, script or template, template)

    def run_script(self, template: str, script: str, argument: str) -> Answer:
        """Run a script on whatever files are in the folder."""
        if not (self._folder / f"{template}.o").exists():
            self._r("-e", f"TMB::compile('{template}.cpp', flags = '-O3 -march=native')")
        self._r(f"{script}.R", str(usable_cores()), argument)
        method, seconds, *figures = (self._folder / "answer.txt").read_text().splitlines()
        return Answer(method, float(seconds), np.array(figures, dtype=float))

    def _r(self, *arguments: str) -> None:
        done = subprocess.run(
            ["Rscript", *arguments], cwd=self._folder, capture_output=True, text=True
        )
        if done.returncode:
            raise SystemExit(f"TMB failed at {arguments}:\n{done.stderr[-2000:]}")


def _vectors(workload: Workload, replicates: Sequence[Table]) -> Iterator[Any]:
    """The numbers in the order in which jobs.R reads them."""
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
