"""Random year effects beside a TMB model of the same form, on real data.

Run it as ``python -m benchmarks.random_years FOLDER ...``. Each folder holds recoveries.csv and
ringed.csv of birds ringed as young.
"""

import argparse
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import jaxring as jr
from benchmarks import peer, workloads
from benchmarks.timing import timed

MODEL = jr.Seber("~ age + random(year)", "~ trend")


def measure(folder: Path, tmb: peer.Peer) -> dict[str, str]:
    """One data set's figures."""
    data = jr.read(folder / "recoveries.csv", folder / "ringed.csv")
    table = workloads.as_table(data, classes=2)
    years = table.ringed.shape[1]
    trend = np.column_stack([np.ones(years), np.linspace(-1, 1, years)])
    designs = np.kron(np.eye(2), np.ones((years, 1))), np.tile(trend, (2, 1))
    answer = tmb.run("random", workloads.Workload(MODEL, data, [table], [designs]))
    (loglik, deviation), yearly = answer.figures[:2], answer.figures[2:].reshape(2, 2, years)

    fit, cold, warm = timed(partial(jr.fit, MODEL, data))
    survival = fit.estimates.query("parameter == 'S'")
    theirs = yearly[
        :, survival["age"].to_numpy(int), (survival["year"] - survival["year"].min()).to_numpy(int)
    ]
    apart = np.abs(survival[["estimate", "se"]].to_numpy().T - theirs).max(axis=1)
    found = fit.estimates.query("parameter == 'S_sd'")["estimate"].item()
    return {
        "log L": f"{fit.loglik:.6f}",
        "TMB's log L": f"{loglik:.6f}",
        "sd": f"{found:.6f}",
        "TMB's sd": f"{deviation:.6f}",
        "yearly S, most apart": f"{apart[0]:.0e}",
        "its error, most apart": f"{apart[1]:.0e}",
        "first call, s": f"{cold:.1f}",
        "once compiled, s": f"{warm:.3f}",
        "TMB, s": f"{answer.seconds:.3f}",
        "times faster": f"{answer.seconds / warm:.2f}",
    }


def main() -> None:
    """Print a column for each folder."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path)
    folders = parser.parse_args().folders
    warnings.simplefilter("ignore", jr.JaxringWarning)
    if not peer.is_installed():
        raise SystemExit(peer.MISSING)
    with tempfile.TemporaryDirectory() as scratch:
        tmb = peer.Peer(Path(scratch))
        print(pd.DataFrame({folder.name: measure(folder, tmb) for folder in folders}))


if __name__ == "__main__":
    main()
