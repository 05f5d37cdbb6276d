"""How time and memory grow, what a second core gives, and how soon the command answers.

Run it as ``python -m benchmarks.scaling``. It needs Linux, to choose cores.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from statistics import median

import jaxring as jr
from benchmarks import workloads
from benchmarks.timing import timed
from jaxring.facade import behind

_BARE = "import pandas, jax; jax.jit(lambda x: x + 1)(1.0)"


def bootstrap_seconds(replicates: int, years: int | None = None) -> float:
    """Of the rich workload or, for so many years, of a model of five parameters."""
    workload = workloads.yearly(years or 50, 5000, 3000)
    fit = jr.fit(jr.Seber("~ age + trend", "~ age") if years else workload.model, workload.data)
    return timed(partial(jr.bootstrap, fit, replicates, seed=1))[2]


def strata_seconds(species: int) -> float:
    """Of the strata workload."""
    workload = workloads.strata(species)
    return timed(partial(jr.fit_many, workload.model, workload.data, "species"))[2]


def working_memory(replicates: int) -> float:
    """The peak GB of a process that bootstraps the rich workload, less the replicates it keeps."""
    rich = workloads.rich()
    kept = behind(jr.bootstrap(jr.fit(rich.model, rich.data), replicates, seed=1)).values.nbytes
    return (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 - kept) / 1e9


def alone(function: Callable[[int], float], size: int, cores: int = 2) -> float:
    """A figure from a new process, which sees only so many cores."""
    everything = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(everything)[:cores])
    try:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            return pool.submit(function, size).result()
    finally:
        os.sched_setaffinity(0, everything)


def process_seconds(cache: str, *arguments: str) -> float:
    """Of a whole Python process, with its caches in this folder."""
    # An installed package has its bytecode, but a checkout may not.
    env = os.environ | {"XDG_CACHE_HOME": cache, "PYTHONPYCACHEPREFIX": cache}
    env.pop("PYTHONDONTWRITEBYTECODE", None)
    start = time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, env=env, capture_output=True)
    return time.perf_counter() - start


def in_turns(rounds: int, *measures: Callable[[], float]) -> list[float]:
    """Each measure's median. They take turns, as a shared machine's speed drifts."""
    figures = [[measure() for measure in measures] for _ in range(rounds)]
    return [median(figure) for figure in zip(*figures, strict=True)]


def show(name: str, first: float, second: float) -> None:
    """Two figures and their ratio."""
    print(f"{name:<58}{first:8.3f}{second:8.3f}{second / first:7.2f}", flush=True)


def main() -> None:
    """Print a line for each comparison."""
    warnings.simplefilter("ignore", jr.JaxringWarning)
    # A new process starts with its parent's peak, so these come before anything large.
    show(
        "10,000 and 100,000 replicates, working GB",
        *(alone(working_memory, n) for n in (10**4, 10**5)),
    )
    with tempfile.TemporaryDirectory() as cache:
        bare = partial(process_seconds, cache, "-c", _BARE)
        command = partial(process_seconds, cache, "-m", "jaxring", "fit", "gulls")
        in_turns(1, bare, command)  # This fills the caches.
        show("Bare JAX and `jaxring fit gulls`, s", *in_turns(15, bare, command))
    show(
        "Two cores and one, 20,000 replicates, s",
        *in_turns(5, *(partial(alone, bootstrap_seconds, 20_000, n) for n in (2, 1))),
    )
    show("2,000 and 20,000 replicates, s", *map(bootstrap_seconds, (2000, 20_000)))
    show("100 and 1,000 strata, s", *map(strata_seconds, (100, 1000)))
    show("20 and 200 years, 2,000 replicates, s", *(bootstrap_seconds(2000, n) for n in (20, 200)))


if __name__ == "__main__":
    main()
