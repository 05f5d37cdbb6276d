"""Live recaptures beside a TMB template over distinct histories.

Run it as ``python -m benchmarks.live``.
"""

import argparse
import resource
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

import jaxring as jr
from benchmarks import peer
from benchmarks.timing import timed

OCCASIONS = 30
BY_YEAR = jr.CJS("~ age + year", "~ year")
BY_MASS = jr.CJS("~ age + trend + mass", "~ trend")


def histories(birds: int, with_mass: bool) -> pd.DataFrame:
    """Birds that are marked as young, and followed one by one through years that vary."""
    rng = np.random.default_rng(0)
    by_year, recapture = rng.normal(0, 0.2, OCCASIONS), expit(rng.normal(0, 0.3, OCCASIONS))
    first, mass = rng.integers(0, OCCASIONS - 1, birds), rng.normal(size=birds)
    codes, alive = np.full((birds, OCCASIONS), ord("0"), np.uint8), np.zeros(birds, dtype=bool)
    for occasion in range(OCCASIONS):
        new = first == occasion
        codes[new | (alive & (rng.random(birds) < recapture[occasion])), occasion] = ord("1")
        survival = expit(np.where(new, -0.4, 0.85) + by_year[occasion] + 0.3 * with_mass * mass)
        alive = (alive | new) & (rng.random(birds) < survival)
    table = pd.DataFrame({"ch": codes.view(f"S{OCCASIONS}")[:, 0].astype(str)})
    return table.assign(mass=mass) if with_mass else table


def with_tmb(tmb: peer.Peer, folder: Path, data: jr.Histories, replicates: int) -> peer.Answer:
    """The same model of the same histories."""
    data.table.to_csv(folder / "histories.csv", index=False)
    years = np.eye(OCCASIONS - 1)
    if "mass" in data.table:
        years = np.column_stack([np.ones(OCCASIONS - 1), np.linspace(-1, 1, OCCASIONS - 1)])
    phi = np.column_stack([np.vstack([years, years]), np.repeat([0, 1], OCCASIONS - 1)])
    for name, design in (("phi", phi), ("p", years)):
        np.savetxt(folder / f"{name}.csv", design, delimiter=",")
    return tmb.run_script("live", "live", str(replicates))


def fit_with_mass(birds: int, times: int) -> tuple[list[float], float, float]:
    """In a process of its own: the seconds of each fit, their log L, and the peak memory in GB."""
    warnings.simplefilter("ignore", jr.JaxringWarning)
    data, fit, seconds = jr.read_histories(histories(birds, with_mass=True)), jr.fit, []
    for _ in range(times):
        start = time.perf_counter()
        loglik = fit(BY_MASS, data).loglik
        seconds.append(time.perf_counter() - start)
    return seconds, loglik, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def main() -> None:
    """Print the times of a bootstrap, and of fits to more and more birds."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.live", description=__doc__)
    parser.add_argument("--replicates", type=int, default=1000)
    parser.add_argument("--birds", type=int, nargs="*", default=[100_000, 1_000_000])
    parser.add_argument("--most-for-tmb", type=int, default=100_000, help="Its tape is large")
    options = parser.parse_args()
    warnings.simplefilter("ignore", jr.JaxringWarning)
    if not peer.is_installed():
        raise SystemExit(peer.MISSING)
    with tempfile.TemporaryDirectory() as scratch:
        tmb, folder = peer.Peer(Path(scratch)), Path(scratch)
        for birds in (5_000, 50_000, 500_000) if options.replicates else ():
            data = jr.read_histories(histories(birds, with_mass=False))
            fit, _, warm = timed(partial(jr.fit, BY_YEAR, data))
            print(f"{birds:,} birds, {len(data.table):,} histories: a fit takes {warm:.3f} s")
            if birds == 50_000:
                result, _, ours = timed(partial(jr.bootstrap, fit, options.replicates, seed=1))
                answer = with_tmb(tmb, folder, data, options.replicates)
                print(
                    f"  bootstrap {ours:.3f} s, {result.n_failed} failed; TMB ({answer.method}) "
                    f"{answer.seconds:.1f} s; {answer.seconds / ours:.0f} times faster; log L "
                    f"{fit.loglik - answer.figures[0]:+.0e}",
                    flush=True,
                )
        for birds in options.birds:
            with_peer = birds <= options.most_for_tmb
            with ProcessPoolExecutor(1, get_context("spawn")) as apart:
                seconds, loglik, memory = apart.submit(fit_with_mass, birds, 1 + with_peer).result()
            print(f"{birds:,} birds with a mass: {seconds[0]:.1f} s, {memory:.2f} GB", flush=True)
            if with_peer:
                answer = with_tmb(tmb, folder, jr.read_histories(histories(birds, True)), 0)
                print(
                    f"  once compiled {seconds[1]:.1f} s; "
                    f"TMB ({answer.method}) {answer.seconds:.1f} s; "
                    f"{answer.seconds / seconds[1]:.1f} times faster; log L "
                    f"{loglik - answer.figures[0]:+.0e}"
                )


if __name__ == "__main__":
    main()
