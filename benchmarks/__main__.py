"""Times whole public calls beside TMB, on the same data, in one run."""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

import jaxring as jr
from benchmarks import peer, workloads
from benchmarks.timing import counting_compilations, timed
from jaxring.engine.members import repeat
from jaxring.engine.programs import vectorise
from jaxring.engine.threads import in_parallel, usable_cores
from jaxring.facade import behind

_WORKLOADS = ("national", "small", "rich", "sparse", "strata")
_SEED = 1


def measure(name: str, replicates: int, tmb: peer.Peer | None) -> dict[str, str]:
    """One workload's figures."""
    workload, tables = getattr(workloads, name)(), []
    if name == "national":

        def call() -> pd.DataFrame:
            return jr.run(
                workload.model, workload.data, "species", bootstrap=1000, seed=_SEED
            ).summary
    elif name == "strata":

        def call() -> pd.DataFrame:
            return jr.fit_many(workload.model, workload.data, "species", intervals="delta").summary
    else:
        fit = jr.fit(workload.model, workload.data)
        tables = workloads.replicate_tables(fit, workload.tables[0], replicates * bool(tmb), _SEED)

        def call() -> pd.DataFrame:
            return jr.bootstrap(fit, replicates, seed=_SEED).summary

    jax.clear_caches()
    vectorise.cache_clear()
    with counting_compilations() as compilations:
        result, cold, warm = timed(call)
    figures = {
        "fits": f"{len(result):,}",
        "failed": str((result["status"] != "converged").sum()),
        "compilations": str(len(compilations)),
        "first call, s": f"{cold:.2f}",
        "once compiled, s": f"{warm:.3f}",
    }
    if name == "national":
        command = seconds_as_command(workload.data)
        figures["as a first command, s"] = f"{command:.2f}"
        figures["fits"] = f"{1001 * len(result):,}"
        figures["failed"] = str(int(figures["failed"]) + int(result["n_failed"].sum()))
    elif name == "strata":
        start = time.perf_counter()
        _ = jr.fit_many(workload.model, workload.data, "species").summary
        figures["with the default limits, s"] = f"{time.perf_counter() - start:.3f}"
    else:
        gradient = seconds_per_gradient(fit)
        figures["gradients' worth"] = f"{warm / replicates / gradient:.0f}"
    for template in ["plain", *["tuned"] * (name in ("national", "rich"))] if tmb else []:
        answer = tmb.run(template, workload, tables, "national" if name == "national" else "")
        lead = result["loglik"].to_numpy() - answer.figures
        print(f"{name}, {template}: {answer.method}", file=sys.stderr)
        figures |= {
            f"{template} TMB, s": f"{answer.seconds:.2f}",
            f"times faster than {template}": f"{answer.seconds / warm:.1f}",
            f"log L most below {template}": f"{max(0, -np.nanmin(lead)):.1e}",
            f"log L most above {template}": f"{max(0, np.nanmax(lead)):.1e}",
        }
        if name == "national":
            figures[f"command, times faster than {template}"] = f"{answer.seconds / command:.1f}"
    return figures


def seconds_as_command(data: jr.Data) -> float:
    """The national job from files, from start to exit and without a cache: the median of three."""
    command = [sys.executable, "-m", "jaxring", "fit", "recoveries.csv", "--ringed", "ringed.csv"]
    command += ["--S", "~ age", "--r", "~ age", "--last-year", str(data.last_year)]
    command += ["--by", "species", "--bootstrap", "1000", "--seed", str(_SEED)]
    environment = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
    seconds = []
    with tempfile.TemporaryDirectory() as folder:
        data.recoveries.to_csv(Path(folder, "recoveries.csv"), index=False)
        data.ringed.to_csv(Path(folder, "ringed.csv"), index=False)
        for _ in range(3):
            start = time.perf_counter()
            subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True)
            seconds.append(time.perf_counter() - start)
    return statistics.median(seconds)


def seconds_per_gradient(fit: jr.Fit) -> float:
    """What one replicate's gradient of the bare likelihood costs, in batches on every core."""
    optimum, lanes, rounds = behind(fit).optimum, 125, 50
    bound, batches = optimum.bound, 2 * usable_cores()
    counts = bound.draw(optimum.values, np.random.default_rng(0), lanes)
    gradient = jax.vmap(jax.grad(bound.objective.loglik))

    @jax.jit
    def repeated(cells: Any, counts: Any) -> Any:
        def nudge(_: int, at: Any) -> Any:
            return jax.tree.map(
                lambda value, slope: value + 1e-12 * slope, at, gradient(at, counts)
            )

        return jax.lax.fori_loop(0, rounds, nudge, cells)

    def work(_: int) -> None:
        with jax.enable_x64():
            jax.block_until_ready(
                repeated(repeat(bound.design.by_cell(optimum.values), lanes), counts)
            )

    return timed(lambda: list(in_parallel(work, range(batches))))[2] / (batches * lanes * rounds)


def main() -> None:
    """Run the workloads that the command line names."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=_WORKLOADS, default=_WORKLOADS)
    parser.add_argument("--replicates", type=int, default=2000)
    options = parser.parse_args()
    names = [name for name in _WORKLOADS if name in options.only]
    warnings.simplefilter("ignore", jr.JaxringWarning)

    print(f"jaxring {jr.__version__}, JAX {jax.__version__}, {usable_cores()} cores")
    with tempfile.TemporaryDirectory() as folder:
        tmb = peer.Peer(Path(folder)) if peer.is_installed() else None
        if not tmb:
            print(peer.MISSING)
        table = pd.DataFrame({name: measure(name, options.replicates, tmb) for name in names})
    print(table.fillna("").to_string())


main()
