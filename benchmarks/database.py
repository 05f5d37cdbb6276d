"""From 10 million EURING records to estimates. Run with ``python -m benchmarks.database``.

It needs 4 GB in the temporary folder. Each stage runs in a process of its own.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import accumulate, pairwise
from multiprocessing import get_context
from pathlib import Path
from statistics import median

import duckdb
import pandas as pd

import jaxring as jr
from benchmarks import records

ROUNDS = 3
MODEL = ["--S", "~ age", "--r", "~ age"]


def export(path: Path, count: int, species: int, barred: bool) -> None:
    """Simulate the file."""
    records.write(path, records.simulate(count, species), barred)


def export_table(path: Path, count: int, species: int) -> None:
    """Simulate the same records under a header."""
    records.write_table(path, records.simulate(count, species))


def parse_and_count(path: Path, barred: bool, cut: bool = True) -> float:
    """DuckDB's seconds to split every line into its fields and count the rows.

    It has no reader for fixed columns, so those are cut with substr; without `cut`, they are not.
    """
    columns = ", ".join(f"c{number}: 'varchar'" for number in range(60 if barred else 1))
    ends = list(accumulate(map(len, records.FIELDS), initial=1))
    fields = [f"count(substr(c0, {start}, {end - start}))" for start, end in pairwise(ends)]
    start = time.perf_counter()
    with duckdb.connect() as database:
        database.execute("set enable_progress_bar = false")
        database.execute(
            f"select {', '.join(fields) if cut and not barred else 'count(*)'} from read_csv(?, "
            f"columns = {{{columns}}}, delim = '|', quote = '', header = false, auto_detect = "
            "false)",
            [str(path)],
        ).fetchall()
    return time.perf_counter() - start


def tabulate(path: Path, out: Path) -> float:
    """The seconds of the whole call, with its files written."""
    shutil.rmtree(out, ignore_errors=True)
    call, start = jr.tabulate, time.perf_counter()
    with warnings.catch_warnings(action="ignore", category=jr.JaxringWarning):
        call(path, out=out)
    return time.perf_counter() - start


def command(*arguments: object) -> tuple[float, float]:
    """A whole command's seconds and peak memory in GB."""
    start = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, "-m", "jaxring", *map(str, arguments)],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    _, status, usage = os.wait4(process.pid, 0)
    if os.waitstatus_to_exitcode(status) > 1:
        sys.exit(f"jaxring {arguments[0]} failed.")
    return time.perf_counter() - start, usage.ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    ) / 1e9


def main() -> None:
    """Print the times of tabulating, and then of each stage of the whole run."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.database", description=__doc__)
    parser.add_argument("--records", type=int, default=10_000_000)
    parser.add_argument("--species", type=int, default=500)
    parser.add_argument("--replicates", type=int, default=1000, help="0 stops after tabulating")
    options = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as scratch,
        ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as apart,
    ):
        path, counts, rows = Path(scratch, "export"), Path(scratch, "counts"), []
        for barred in (False, True):
            for count in (options.records // 10, options.records):
                apart.submit(export, path, count, options.species, barred).result()
                calls = [
                    (parse_and_count, path, barred),
                    (parse_and_count, path, barred, False),
                    (tabulate, path, counts),
                ]
                times = [[apart.submit(*call).result() for call in calls] for _ in range(ROUNDS)]
                parsed, uncut, ours = map(median, zip(*times, strict=True))
                shutil.rmtree(counts)
                whole, memory = command("tabulate", path, "--out", counts)
                figures = [ours, parsed, ours / parsed, uncut, ours / uncut, whole, memory]
                rows.append(["2000+" if barred else "2000", count, *figures])
        columns = ["code", "records", "tabulate s", "DuckDB s", "ratio", "uncut s", "its ratio"]
        columns += ["command s", "GB"]
        print(pd.DataFrame(rows, columns=columns).round(2).to_string(index=False), flush=True)

        table, other = Path(scratch, "table"), Path(scratch, "other counts")
        apart.submit(export_table, table, options.records, options.species).result()
        times = [
            [apart.submit(tabulate, file, other).result() for file in (table, path)]
            for _ in range(ROUNDS)
        ]
        with_header, euring = map(median, zip(*times, strict=True))
        shutil.rmtree(other)
        print(
            f"With a header: {with_header:.2f} s, {with_header / euring:.2f} times the "
            f"{euring:.2f} s of code 2000+; {command('tabulate', table, '--out', other)[1]:.2f} GB",
            flush=True,
        )
        if not options.replicates:
            return

        fit = ["fit", counts, *MODEL, "--by", "species"]
        run = [*fit, "--bootstrap", options.replicates, "--seed", 1, "--out", Path(scratch, "run")]
        stages = {
            "tabulate": (whole, memory),
            "fit alone": command(*fit),
            "fit and bootstrap": command(*run),
            "the same again, resumed": command(*run),
        }
        print(pd.DataFrame(stages, index=["s", "GB"]).T.round(2).to_string())
        summary = jr.load(Path(scratch, "run")).summary
        print(
            summary["status"].value_counts().to_dict(),
            f"{summary['n_failed'].sum()} replicates failed",
        )


if __name__ == "__main__":
    main()
