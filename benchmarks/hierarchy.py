"""Crossed random effects of species and year beside TMB, on recoveries and on recaptures.

Run it as ``python -m benchmarks.hierarchy``.
"""

import argparse
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import jaxring as jr
from benchmarks import peer, schemes
from benchmarks.timing import timed

_SURVIVAL = "~ age + random(species) + random(year) + random(species:year)"
SEBER = jr.Seber(_SURVIVAL, "~ age + random(species)")
CJS = jr.CJS(_SURVIVAL, "~ random(species)")


def simulated(species: int, years: int, live: bool) -> tuple[jr.Data | jr.Histories, np.ndarray]:
    """The data, and the same as (species, age at release, year of release, year or never)."""
    rng = np.random.default_rng(1)
    scheme = schemes.plain_scheme(rng, species, years, live)
    if not live:
        counts = schemes.recoveries_of(scheme, rng)
        never = scheme.ringed - counts.sum(axis=-1)
        return schemes.as_recoveries(scheme, counts), np.concatenate([counts, never[..., None]], -1)
    table = schemes.captures_of(scheme, rng)
    counts = np.zeros((species, 2, years, years + 1))
    for name, ring_age, history, birds in table.itertuples(index=False):
        captures = [occasion for occasion, code in enumerate(history) if code == "1"]
        for release, next_capture in zip(captures, [*captures[1:], years + 1], strict=True):
            age = int(ring_age == "adult" or release > captures[0])
            if release < years:
                counts[int(name[1:]), age, release, next_capture - 1] += birds
    return jr.read_histories(table, first_year=schemes.FIRST_YEAR), counts


def figures_of(fit: jr.Fit) -> np.ndarray:
    """The estimates and errors, in the order of hierarchy.R."""
    parameter = fit.estimates["parameter"]
    survival = fit.estimates[parameter == parameter[0]].sort_values(["species", "age", "year"])
    tables = [fit.coefficients, fit.estimates[parameter.str.endswith("_sd")], survival]
    return pd.concat(tables)[["estimate", "se"]].to_numpy().T


def measure(species: int, years: int, live: bool, folder: Path) -> dict[str, str]:
    """One model's figures."""
    data, counts = simulated(species, years, live)
    np.r_[species, years, live, counts.ravel()].astype(float).tofile(folder / "hierarchy.bin")
    answer = peer.Peer(folder).run_script("hierarchy", "hierarchy", "")

    fit, cold, warm = timed(partial(jr.fit, CJS if live else SEBER, data))
    ours, theirs = figures_of(fit), answer.figures[1:].reshape(2, -1)
    return {
        "log L": f"{fit.loglik:.6f}",
        "TMB's log L": f"{answer.figures[0]:.6f}",
        "estimates, most apart": f"{np.abs(ours[0] - theirs[0]).max():.0e}",
        "errors, most apart, relative": f"{np.abs(ours[1] / theirs[1] - 1).max():.0e}",
        "first call, s": f"{cold:.1f}",
        "once compiled, s": f"{warm:.2f}",
        "TMB, s": f"{answer.seconds:.1f}",
        "times faster": f"{answer.seconds / warm:.1f}",
    }


def main() -> None:
    """Print a column for each model."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--species", type=int, default=50)
    parser.add_argument("--years", type=int, default=30)
    given = parser.parse_args()
    warnings.simplefilter("ignore", jr.JaxringWarning)
    if not peer.is_installed():
        raise SystemExit(peer.MISSING)
    with tempfile.TemporaryDirectory() as scratch:
        columns = {
            name: measure(given.species, given.years, name == "CJS", Path(scratch))
            for name in ("Seber", "CJS")
        }
    print(pd.DataFrame(columns))


if __name__ == "__main__":
    main()
