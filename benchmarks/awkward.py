"""Small fits that are hard on the engine. Run with ``python -m benchmarks.awkward``.

Each is a whole process without a cache, with default limits. Its CPU time is set against that of a
plain first fit. Three of them need public files, which are looked for in a folder that you name.
"""

import argparse
import resource
import subprocess
import sys
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.special import expit, logit

import jaxring as jr
from benchmarks import workloads

_BUZZARDS = "~ age + year + young:BCI"


def plain(_: Path) -> jr.Fit:
    """The gulls."""
    return jr.fit(jr.Seber("~ age", "~ 1"), jr.datasets.load("gulls"))


def six_states(folder: Path) -> jr.Fit:
    """Few animals, and many moves that none of them made."""
    return jr.fit(jr.Multistate(), jr.read_histories(next(folder.rglob("six_states.inp"))))


def burnham(folder: Path) -> jr.Fit:
    """An individual covariate, and survival by year."""
    model = jr.Burnham(S=_BUZZARDS, p="~ 1", r="~ young", fixed={"F": 1}, age_classes=3)
    return jr.fit(model, jr.read_histories(next(folder.rglob("buzzards_burnham.csv"))))


def barker(folder: Path) -> jr.Fit:
    """The same with resightings."""
    fixed = {"p": 0, "F": 1, "F_prime": 0, "R[year=2]": 0}
    model = jr.Barker(S=_BUZZARDS, r="~ 1", R="~ year", R_prime="~ 1", fixed=fixed, age_classes=3)
    return jr.fit(model, jr.read_histories(next(folder.rglob("buzzards_barker.csv"))))


def rare_species(_: Path) -> jr.Fits:
    """Random years for three species, of which two have a few dozen recoveries."""
    rng = np.random.default_rng(0)
    sizes = [(50, 1000, 600), (39, 8, 4), (30, 12, 8)]
    data = workloads.as_data([workloads.yearly_table(*size, rng) for size in sizes])
    model = jr.Seber("~ age + young:random(year) + adult:random(year)", "~ 1")
    return jr.fit_many(model, data, by="species")


def sites(_: Path, count: int = 1000) -> jr.Fit:
    """Sites of eight years, each with a survival of its own."""
    rng, tables = np.random.default_rng(0), []
    for _site in range(count):
        survival = np.tile(expit(logit([[0.5], [0.73]]) + rng.normal(0, 0.3)), 8)
        tables.append(workloads.simulate(survival, np.full((2, 8), 0.1), np.full((2, 8), 500), rng))
    data = workloads.as_data(tables)
    data = jr.read(
        *(table.rename(columns={"species": "site"}) for table in (data.recoveries, data.ringed))
    )
    return jr.fit(jr.Seber("~ age + site", "~ 1"), data)


FITS: dict[str, Callable[[Path], jr.Fit | jr.Fits]] = {
    fit.__name__: fit for fit in (plain, six_states, burnham, barker, rare_species, sites)
}
_WITH_FILES = ("six_states", "burnham", "barker")


def cpu_seconds(name: str, folder: Path | None) -> tuple[float, str]:
    """Those of one fit in a process of its own, and how it ended."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    command = [sys.executable, "-m", "benchmarks.awkward", "--one", name, "--files", str(folder)]
    status = subprocess.check_output(command, text=True).strip()
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, status


def main() -> None:
    """Print each fit's time as it ends."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.awkward", description=__doc__)
    parser.add_argument("--files", type=Path, help="a folder that holds the public files")
    parser.add_argument("--one", choices=FITS, help="only make this fit, and say how it ended")
    options = parser.parse_args()
    if options.one:
        warnings.simplefilter("ignore", jr.JaxringWarning)
        result = FITS[options.one](options.files)
        fits = result.values() if isinstance(result, jr.Fits) else [result]
        print(", ".join(f"{fit.status} at {fit.loglik:.4f}" for fit in fits))
        return
    usual = np.median([cpu_seconds("plain", None)[0] for _ in range(3)])
    print(f"A plain first fit takes {usual:.1f} s of CPU.")
    for name in list(FITS)[1:]:
        if options.files or name not in _WITH_FILES:
            seconds, status = cpu_seconds(name, options.files)
            print(f"{name}: {seconds:.1f} s, {seconds / usual:.1f} times; {status}", flush=True)


if __name__ == "__main__":
    main()
