"""The multistate family beside a TMB forward pass over distinct histories.

Run it as ``python -m benchmarks.states``.
"""

import argparse
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import jaxring as jr
from benchmarks import peer
from benchmarks.timing import timed

SURVIVAL, RECAPTURE = np.array([0.97, 0.95, 0.98]), np.array([0.3, 0.5, 0.2])
MOVES = np.array([[0.8, 0.15, 0.05], [0.1, 0.8, 0.1], [0.05, 0.2, 0.75]])


def long_study(occasions: int, birds: int = 2000) -> jr.Histories:
    """Birds at three sites, which are marked at any occasion and followed one by one."""
    rng = np.random.default_rng(0)
    first, site = rng.integers(0, occasions - 1, birds), rng.integers(0, 3, birds)
    codes, alive = np.full((birds, occasions), ord("0"), np.uint8), np.zeros(birds, dtype=bool)
    for occasion in range(occasions):
        new = first == occasion
        caught = new | (alive & (rng.random(birds) < RECAPTURE[site]))
        codes[caught, occasion] = ord("A") + site[caught]
        alive = (alive | new) & (rng.random(birds) < SURVIVAL[site])
        reached = np.sum(MOVES.cumsum(axis=1)[site] < rng.random((birds, 1)), axis=1)
        site = np.where(alive, reached, site)
    return jr.read_histories(pd.DataFrame({"ch": codes.view(f"S{occasions}")[:, 0].astype(str)}))


def main() -> None:
    """Print the times of fits to longer and longer studies, and of a bootstrap."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.states", description=__doc__)
    parser.add_argument("--bootstrap", type=Path, help="Histories, such as R2ucare's geese.inp")
    parser.add_argument("--occasions", type=int, nargs="*", default=[100, 300, 900])
    options = parser.parse_args()
    warnings.simplefilter("ignore", jr.JaxringWarning)
    if not peer.is_installed():
        raise SystemExit(peer.MISSING)
    with tempfile.TemporaryDirectory() as scratch:
        tmb = peer.Peer(Path(scratch))

        def beside_tmb(fit: jr.Fit, data: jr.Histories, ours: float, replicates: int) -> str:
            data.table.to_csv(Path(scratch) / "histories.csv", index=False)
            answer = tmb.run_script("states", "states", str(replicates))
            return (
                f"; TMB ({answer.method}) {answer.seconds:.2f} s; {answer.seconds / ours:.1f} "
                f"times faster; log L {fit.loglik - answer.figures[0]:+.0e}"
            )

        for occasions in options.occasions:
            data = long_study(occasions)
            fit, first, warm = timed(partial(jr.fit, jr.Multistate(), data))
            rest = beside_tmb(fit, data, warm, 0) if occasions == 300 else ""
            print(f"{occasions} occasions: {warm:.2f} s, at first {first:.1f} s{rest}", flush=True)
        if options.bootstrap:
            data = jr.read_histories(options.bootstrap)
            fit = jr.fit(jr.Multistate(), data)
            result, first, warm = timed(partial(jr.bootstrap, fit, 1000, seed=1))
            print(
                f"1,000 replicates, {result.n_failed} failed: {warm:.2f} s, at first {first:.1f} s"
                f"{beside_tmb(fit, data, warm, 1000)}"
            )


if __name__ == "__main__":
    main()
