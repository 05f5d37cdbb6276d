"""Fits a second on whatever device JAX has, beside the CPU, and how well the two agree.

It needs only the package: ``python -m benchmarks.device [--replicates N] [--strata N]``.
"""

import argparse
import warnings
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import pandas as pd

import jaxring as jr
from benchmarks import workloads
from benchmarks.timing import timed


def bootstrap_of(name: str, replicates: int) -> Callable[[], pd.DataFrame]:
    """The call that bootstraps a workload. Every device gets the same replicates."""
    workload = getattr(workloads, name)()
    fit = jr.fit(workload.model, workload.data)
    return lambda: jr.bootstrap(fit, replicates, seed=1).summary


def fits_of_strata(count: int) -> Callable[[], pd.DataFrame]:
    """The call that fits and checks so many species."""
    workload = workloads.strata(count)
    return lambda: jr.fit_many(workload.model, workload.data, "species", intervals="delta").summary


def measure(call: Callable[[], pd.DataFrame], devices: list[Any]) -> list[dict[str, Any]]:
    """A row for each device, of which the first is the CPU."""
    rows, logliks = [], []
    for device in devices:
        with jax.default_device(device):
            summary, first, compiled = timed(call)
        logliks.append(summary["loglik"].to_numpy())
        row = {
            "device": device.device_kind,
            "fits": len(summary),
            "failed": int((summary["status"] != "converged").sum()),
            "first call, s": round(first, 2),
            "fits a second": round(len(summary) / compiled),
        }
        if rows:
            row["log L, most apart"] = f"{np.nanmax(np.abs(logliks[-1] - logliks[0])):.1e}"
        rows.append(row)
    return rows


def main() -> None:
    """Print a row for each job and device."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=10_000)
    parser.add_argument("--strata", type=int, default=1000)
    options = parser.parse_args()
    warnings.simplefilter("ignore", jr.JaxringWarning)

    devices = list(dict.fromkeys([jax.devices("cpu")[0], jax.devices()[-1]]))
    print(f"jaxring {jr.__version__}, JAX {jax.__version__}")
    if len(devices) == 1:
        print("JAX has found no device but the CPU, so there is nothing to compare.")
    calls = {name: bootstrap_of(name, options.replicates) for name in ("rich", "sparse")}
    calls["strata"] = fits_of_strata(options.strata)
    rows = [{"job": job, **row} for job in calls for row in measure(calls[job], devices)]
    print(pd.DataFrame(rows).fillna("").to_string(index=False))


if __name__ == "__main__":
    main()
