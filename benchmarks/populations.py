"""Growth, numbers and unequal catchability: their speed, and how often their limits hold the truth.

Run it as ``python -m benchmarks.populations speed``, ``... coverage`` or ``... sites``.
"""

import argparse
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import jaxring as jr
from benchmarks import colonies, peer
from benchmarks.colonies import Colony
from benchmarks.timing import timed


class Case(NamedTuple):
    """A model, the arguments of the world that it is right for, and its true rates."""

    model: Any
    world: dict[str, Any]
    truth: dict[str, float]


_OPEN = {"birds": 300, "sessions": 7, "phi": 0.7, "f": 0.35, "p": 0.4}
_RATES = {"phi": 0.7, "f": 0.35, "growth": 1.05, "seniority": 0.7 / 1.05}
_ROBUST = {"birds": 200, "sessions": 5, "visits": 3, "p": 0.35, "leave": 0.2}
CASES = {
    "Pradel": Case(jr.Pradel(), _OPEN, _RATES),
    "Pradel, 10% losses": Case(jr.Pradel(p="~ 1"), _OPEN | {"losses": 0.1}, _RATES),
    "Pradel, transients": Case(
        jr.Pradel(p="~ 1", transients="~ 1"),
        _OPEN | {"transients": 0.3},
        _RATES | {"transients": 0.3},
    ),
    "POPAN": Case(jr.POPAN(p="~ 1"), _OPEN, {"phi": 0.7, "p": 0.4}),
    "Closed": Case(jr.Closed(), {"birds": 100, "visits": 5, "p": 0.25}, {"p": 0.25}),
    "Closed, nearly all seen": Case(
        jr.Closed("~ 1"), {"birds": 40, "visits": 6, "p": 0.45}, {"p": 0.45}
    ),
    "Closed, full, trap-happy": Case(
        jr.Closed("~ marked", likelihood="full"),
        {"birds": 150, "visits": 6, "p": 0.25, "if_marked": 1},
        {},
    ),
    "Closed, mixture": Case(
        jr.Closed("~ mixture"),
        {"birds": 400, "visits": 8, "of_mass": 1.0, "in_two_classes": True},
        {"pi": 0.5},
    ),
    "Closed, random(bird)": Case(
        jr.Closed("~ random(bird)"),
        {"birds": 300, "visits": 7, "p": 0.3, "of_mass": 0.8},
        {"p": 0.3, "p_bird_sd": 0.8},
    ),
    "Robust": Case(jr.Robust(), _ROBUST, {"S": 0.7, "p": 0.35, "leave": 0.2}),
    "Robust, full, Markov": Case(
        jr.Robust(p="~ 1", movement="markov", likelihood="full"),
        _ROBUST | {"birds": 400, "sessions": 7, "stay_away": 0.5},
        {"S": 0.7, "p": 0.35, "leave": 0.2, "stay_away": 0.5},
    ),
    "CJS, trap-happy": Case(jr.CJS("~ 1", "~ caught"), _OPEN | {"if_caught": 1.0}, {"phi": 0.7}),
}


def beside_truth(estimates: pd.DataFrame, case: Case, colony: Colony) -> pd.DataFrame:
    """Those whose truth is known. A number's is that of the birds which were really there."""
    table = estimates.assign(truth=estimates["parameter"].map(case.truth).astype(float))
    is_number, by_session = table["parameter"].isin(["N", "N_alive"]), colony.here.sum(axis=0)
    year = table["year"] if "year" in table else pd.Series(None, table.index, object)
    ever = colony.here.any(axis=1).sum()
    table.loc[is_number, "truth"] = [
        ever if pd.isna(y) else by_session[y - 1] for y in year[is_number]
    ]
    if "growth" in case.truth:
        # Births and deaths are chance events, so a population strays from its expected growth.
        slope = np.polyfit(np.arange(len(by_session)), np.log(colony.residents), 1)[0]
        realised = table[table["parameter"] == "growth"].assign(truth=np.exp(slope))
        table = pd.concat([table.replace({"parameter": {"growth": "expected growth"}}), realised])
    return table.dropna(subset="truth")


def coverage(studies: int, names: list[str]) -> None:
    """Print the percentage of default limits that hold the truth, and of fits that fail a check."""
    for name in names:
        case, rng = CASES[name], np.random.default_rng(0)
        worlds = [colonies.follow(rng, **case.world) for _ in range(studies)]
        table = pd.concat(world.table().assign(study=f"s{n:04}") for n, world in enumerate(worlds))
        durations = worlds[0].durations if isinstance(case.model, jr.Robust) else None
        fits = jr.fit_many(case.model, jr.read_histories(table, durations=durations), "study")
        by_study = fits.estimates.groupby("study")
        both = pd.concat(
            beside_truth(own, case, world) for (_, own), world in zip(by_study, worlds, strict=True)
        )
        # A blank limit leaves that side open.
        is_missed = (both["truth"] < both["lower"] - 1e-3) | (both["truth"] > both["upper"] + 1e-3)
        given = both.assign(held=100.0 * ~is_missed).dropna(subset="estimate")
        held = given.groupby("parameter", sort=False)["held"].mean()
        alarms = fits.checks.query("result == 'failed'")["study"].nunique() / studies
        blank = both[["estimate", "lower", "upper"]].isna().any(axis=1).mean()
        figures = ", ".join(f"{parameter} {share:.1f}" for parameter, share in held.items())
        print(f"{name}: {figures}; {blank:.1%} blank; a check fails in {alarms:.1%}", flush=True)


def sites(schemes: int) -> None:
    """Print the same for the yearly report of constant-effort sites, from their records."""
    tables = []
    for seed in range(schemes):
        captures, effort, truth = colonies.constant_effort(np.random.default_rng(seed), 4, 12, 10)
        growth = jr.trends(jr.tabulate(captures, histories=True, effort=effort).histories).growth
        truth = truth.melt(["species", "year"], var_name="rate", value_name="truth")
        means = np.exp(np.log(truth["truth"]).groupby([truth["species"], truth["rate"]]).mean())
        truth = pd.concat([truth, means.reset_index()]).astype({"year": "Int64"})
        tables.append(growth.merge(truth, on=["species", "rate", "year"]).assign(seed=seed))
    table = pd.concat(tables)
    table["held"] = 100.0 * table["truth"].between(table["lower"], table["upper"])
    table["value"] = np.where(table["year"].isna(), "mean", "yearly")
    table["bias"] = table["estimate"] - table["truth"]
    print(table.groupby(["value", "rate"])[["held", "bias", "se"]].mean().round(3).to_string())


def _bootstrap_beside_tmb(
    tmb: peer.Peer, folder: Path, model: Any, colony: Colony, count: int
) -> None:
    visits = colony.caught.shape[2]
    data = jr.read_histories(colony.table(), durations=colony.durations)
    fit = jr.fit(model, data)
    result, _, ours = timed(partial(jr.bootstrap, fit, count, seed=1))
    data.table.to_csv(folder / "histories.csv", index=False)
    answer = tmb.run_script("populations", "populations", f"{count},{visits}")
    print(
        f"{model}, {colony.is_seen.sum():,} birds in {len(data.table):,} histories: bootstrap "
        f"{ours:.2f} s, {result.n_failed} failed; TMB ({answer.method}) {answer.seconds:.1f} s; "
        f"{answer.seconds / ours:.0f} times faster; log L {fit.loglik - answer.figures[0]:+.0e}",
        flush=True,
    )


def _seconds(call: Callable[[], Any]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def speed(replicates: int) -> None:
    """Print the times of two bootstraps beside TMB's, and of fits with an effect of each bird."""
    if not peer.is_installed():
        raise SystemExit(peer.MISSING)
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as scratch:
        race = partial(
            _bootstrap_beside_tmb, peer.Peer(Path(scratch)), Path(scratch), count=replicates
        )
        race(jr.Pradel("~ year", "~ 1", "~ year"), colonies.follow(rng, 10_000, 20))
        race(jr.Robust("~ year", "~ year", "~ 1"), colonies.follow(rng, 10_000, 8, 4, leave=0.2))
    for sessions in (8, 20):
        table = (
            colonies.follow(rng, 2000, sessions, of_mass=1.0).table().sample(2000, random_state=0)
        )
        data = jr.read_histories(table)
        first, again = (
            _seconds(partial(jr.fit, jr.CJS("~ 1", "~ random(bird)"), data)) for _ in "12"
        )
        print(f"random(bird), 2,000 birds, {sessions} occasions: {first:.1f} s, then {again:.1f} s")


def main() -> None:
    """Run the part that was named."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["speed", "coverage", "sites"])
    parser.add_argument(
        "--count", type=int, help="Replicates (1000), studies (400) or schemes (15)."
    )
    parser.add_argument("--cases", nargs="*", default=list(CASES), choices=list(CASES))
    given = parser.parse_args()
    warnings.simplefilter("ignore", jr.JaxringWarning)
    if given.part == "speed":
        speed(given.count or 1000)
    elif given.part == "coverage":
        coverage(given.count or 400, given.cases)
    else:
        sites(given.count or 15)


if __name__ == "__main__":
    main()
