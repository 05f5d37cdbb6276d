"""How often each kind of 95% interval holds the truth, and how often the fit tests reject it.

Run it as ``python -m benchmarks.calibration [CASE ...] [--sets N]``. The cases of `hard_cases`,
which judge the default limits and the checks, follow those here.
"""

import argparse
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit

import jaxring as jr
from benchmarks import hard_cases, workloads
from jaxring.engine.threads import usable_cores
from jaxring.facade import behind
from jaxring.inference.intervals.profile_search import from_optima, other_peaks, profile_ends
from jaxring.inference.selection.goodness import GoodnessOfFit

MODEL = jr.Seber("~ age + trend", "~ 1")
REPORTING = 0.08
_SETS_AT_ONCE = 50


class Case(NamedTuple):
    """Years, and young and adults ringed a year. Equal shares go in `clumps` of each size."""

    years: int
    young: int
    adults: int
    clumps: tuple[int, ...] = (1,)


CASES = {
    "rich": Case(40, 2000, 1000),
    "sparse": Case(20, 40, 15),
    # The variance is twice the multinomial's.
    "overdispersed": Case(20, 1800, 900, (1, 2, 3)),
}


def survival(years: int) -> Any:
    """(age class, year): about 0.4 and 0.7, and falling by 0.4 logits over the study."""
    return expit(logit([[0.4], [0.7]]) + np.linspace(0.2, -0.2, years))


def simulate(case: Case, rng: np.random.Generator) -> workloads.Table:
    """One data set, made without the package's help."""
    ringed = np.tile([[case.young], [case.adults]], case.years)
    rates = survival(case.years), np.full(ringed.shape, REPORTING)
    parts = [
        size * workloads.simulate(*rates, ringed // (size * len(case.clumps)), rng).counts
        for size in case.clumps
    ]
    return workloads.Table(ringed, sum(parts))


def study(name: str, seed: int, sets: int, replicates: int = 500) -> pd.DataFrame:
    """A row per data set and measure. A missing interval counts as a miss."""
    case, rng = CASES[name], np.random.default_rng([seed, list(CASES).index(name)])
    # Each age class in the first, middle and last year, and the reporting rate.
    years = [0, case.years // 2, case.years - 1]
    rows = [*years, *(case.years + year for year in years), 2 * case.years]
    truth = np.r_[survival(case.years).ravel(), REPORTING][rows]
    records = []
    with warnings.catch_warnings(action="ignore", category=jr.JaxringWarning):
        data = workloads.as_data([simulate(case, rng) for _ in range(sets)])
        for number, fit in jr.fit_many(MODEL, data, by="species", intervals="delta").items():
            own_seed = seed * sets + int(number)
            test = GoodnessOfFit(fit, 199, own_seed, median=False)
            found = {
                f"rejected: {row.test}": row.p_value <= 0.05 for row in test.tests.itertuples()
            }
            found |= {f"c_hat: {kind}": test.c_hat[kind] for kind in ("bootstrap", "fletcher")}
            c_hat = max(test.c_hat["fletcher"], 1.0) if len(case.clumps) > 1 else None
            for kind, limits in _intervals(fit, rows, c_hat, replicates, own_seed):
                lower, upper = np.asarray(limits, dtype=float).T
                held = (lower <= truth) & (truth <= upper)
                records += [(f"covered: {kind}", row, covers) for row, covers in enumerate(held)]
            records += [(measure, 0, value) for measure, value in found.items()]
    return pd.DataFrame(records, columns=["measure", "row", "value"]).astype({"value": float})


def _intervals(
    fit: jr.Fit, rows: list[int], c_hat: float | None, count: int, seed: int
) -> Iterator[tuple[str, Any]]:
    def limits(result: Any) -> Any:
        return result.estimates.loc[rows, ["lower", "upper"]]

    def profiled(fitted: jr.Fit) -> Any:
        """As `profile` gives them, without the cost of the other rows."""
        optimum = behind(fitted).optimum
        optima, chosen = optimum.alone, optimum.places[optimum.design.rows[rows]]
        wanted = from_optima(optima, np.isin(np.arange(optima.errors.shape[1]), chosen)[None])
        ends = np.zeros((optima.errors.shape[1], 2))
        found = profile_ends(optima, wanted, other_peaks(optima), thorough=True)
        ends[wanted.row, wanted.end] = found.value
        return expit(ends[chosen])

    def both(label: str, fitted: jr.Fit, method: Any) -> Iterator[tuple[str, Any]]:
        boot = jr.bootstrap(fitted, count, seed=seed, method=method, intervals="bca")
        yield (
            f"{label}, percentile",
            np.nanquantile(boot.replicates.iloc[:, rows], behind(boot).tails, axis=0).T,
        )
        yield f"{label}, BCa", limits(boot)

    yield "standard errors", limits(fit)
    yield "profile", profiled(fit)
    yield from both("parametric", fit, "parametric")
    yield "birds, percentile", limits(jr.bootstrap(fit, count, seed=seed, method="birds"))
    yield from both("cohorts", fit, "cohorts")
    if c_hat is not None:
        (inflated,) = jr.compare([fit], c_hat=c_hat).fits.values()
        yield "standard errors, with c_hat", limits(inflated)
        yield "profile, with c_hat", profiled(inflated)
        yield from both("parametric with c_hat", inflated, "parametric")


def main() -> None:
    """Print each case's means, with the lowest and highest over the seven values."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=[*CASES, *hard_cases.CASES])
    parser.add_argument("--sets", type=int, default=2000)
    options = parser.parse_args()
    batches = -(-options.sets // _SETS_AT_ONCE)
    with ProcessPoolExecutor(usable_cores(), get_context("spawn")) as pool:
        for name in (case for case in options.cases if case in CASES):
            parts = pool.map(study, [name] * batches, range(batches), [_SETS_AT_ONCE] * batches)
            by_row = pd.concat(parts).groupby(["measure", "row"], sort=False)["value"]
            table = by_row.mean().groupby("measure", sort=False).agg(["mean", "min", "max"])
            table["sets"] = by_row.count().groupby("measure").min()
            print(f"{name}: {CASES[name]}\n{table.round(4).to_string()}\n", flush=True)
    hard_cases.report([case for case in options.cases if case not in CASES], options.sets)


if __name__ == "__main__":
    main()
