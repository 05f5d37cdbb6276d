"""The yearly report of simulated schemes: how often its limits hold the truth, and its time.

Run it as ``python -m benchmarks.trends coverage`` or ``python -m benchmarks.trends time``.
"""

import argparse
import multiprocessing
import resource
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from scipy.special import expit, log_expit

import jaxring as jr
from benchmarks import schemes

# Whichever of these comes nearer to the truth stands for the separate fits.
_SEPARATE = ("~ age + trend", "~ age + trend + random(year)")
_TRANSIENTS = 0.3


def simulated(
    seed: int, species: int, years: int, live: bool = False
) -> tuple[schemes.Scheme, jr.Data | jr.Histories]:
    """A scheme, and its data."""
    rng = np.random.default_rng(seed)
    scheme = schemes.national_scheme(rng, species, years, live)
    if live:
        table = schemes.captures_of(scheme, rng, _TRANSIENTS)
        return scheme, jr.read_histories(table, first_year=schemes.FIRST_YEAR)
    return scheme, schemes.as_recoveries(scheme, schemes.recoveries_of(scheme, rng))


def beside_truth(report: jr.Trends, scheme: schemes.Scheme) -> pd.DataFrame:
    """Every value of a report that has limits, with its kind and its truth."""
    yearly, changes = report.yearly.dropna(subset="estimate"), report.changes.dropna(subset="se")
    of_smooth = yearly.assign(
        estimate=yearly["smooth"], lower=yearly["smooth_lower"], upper=yearly["smooth_upper"]
    )
    logs = log_expit(scheme.smooth)
    change = logs[_places(changes, "last_year")] - logs[_places(changes, "first_year")]
    parts = [
        yearly.assign(kind="yearly", truth=expit(scheme.survival[_places(yearly, "year")])),
        of_smooth.assign(kind="smooth", truth=expit(scheme.smooth[_places(yearly, "year")])),
        changes.assign(kind="changes", truth=100 * np.expm1(change)),
    ]
    table = pd.concat(parts, ignore_index=True)
    number = table["species"].str[1:].astype(int)
    found = report.species.groupby("species")["found"].sum()
    rarest = found.index[found.rank(method="first") <= len(found) / 5]
    table = table.assign(odd=scheme.is_odd[number], rare=table["species"].isin(rarest))

    steps = report.yearly.assign(step=logs[_places(report.yearly, "year")])
    steps["step"] = steps.groupby(["species", "age"])["step"].diff()
    index = 100 * np.exp(steps.groupby(["age", "year"])["step"].mean().groupby("age").cumsum())
    indicator = report.indicator.join(index.rename("truth"), on=["age", "year"]).dropna()
    return pd.concat([table, indicator.assign(kind="indicator", odd=False, rare=False)])


def _places(table: pd.DataFrame, year: str) -> tuple[np.ndarray, ...]:
    years = table[year].to_numpy(int) - schemes.FIRST_YEAR
    return table["species"].str[1:].to_numpy(int), table["age"].to_numpy(int), years


def _separately(data: jr.Data | jr.Histories, yearly: pd.DataFrame) -> pd.DataFrame:
    """The yearly values of the rarest species, with what each separate model gives for them."""
    rarest = jr.where(data, f"species %in% c({', '.join(map(repr, yearly['species'].unique()))})")
    family = jr.CJS if isinstance(data, jr.Histories) else jr.Seber
    for formula in _SEPARATE:
        fits = jr.fit_many(family(formula), rarest, "species", intervals="delta").estimates
        survival = fits[fits["parameter"] == fits["parameter"][0]].dropna(subset=["age", "year"])
        survival = survival.astype({"age": int, "year": int}).set_index(["species", "age", "year"])
        yearly = yearly.join(survival["estimate"].rename(formula), on=["species", "age", "year"])
    return yearly.dropna(subset=list(_SEPARATE))


def coverage(count: int, species: int, years: int, live: bool, separately: int) -> None:
    """Print the percentage of limits that hold the truth, and the errors of the rarest species."""
    tables, rare = [], []
    for seed in range(count):
        scheme, data = simulated(seed, species, years, live)
        table = beside_truth(jr.trends(data), scheme)
        tables.append(table.assign(seed=seed))
        if seed < separately:
            rare.append(_separately(data, table[table["rare"] & (table["kind"] == "yearly")]))
    table = pd.concat(tables, ignore_index=True)
    table["held"] = 100.0 * table["truth"].between(table["lower"], table["upper"])
    parts = {"all": table, "odd": table[table["odd"]], "rarest fifth": table[table["rare"]]}
    shares = {name: part.groupby("kind")["held"].mean() for name, part in parts.items()}
    by_scheme = table.groupby(["kind", "seed"])["held"].mean().groupby("kind")
    print(pd.DataFrame(shares | {"error of all": by_scheme.sem()}).round(1).to_string(na_rep=""))
    if rare:
        both = pd.concat(rare)
        misses = both[["estimate", *_SEPARATE]].sub(both["truth"], axis=0)
        print("Root mean squared error of the rarest fifth:")
        print(((misses**2).mean() ** 0.5).rename({"estimate": "trends"}).round(4).to_string())


def _timed(species: int, years: int) -> dict[str, float]:
    data, began = simulated(0, species, years)[1], time.perf_counter()
    jr.trends(data)
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return {"species": species, "seconds": time.perf_counter() - began, "GB": gigabytes}


def times(species: int, years: int) -> None:
    """Print the time and the memory of a first call, for so many species and for half as many."""
    rows = []
    for count in (species // 2, species):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            rows.append(fresh.submit(_timed, count, years).result())
    print(pd.DataFrame(rows).round(1).to_string(index=False))


def main() -> None:
    """Run the part that was named."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["coverage", "time"])
    parser.add_argument("--species", type=int, help="Default: 30 for coverage, and 300 for time.")
    parser.add_argument("--years", type=int, help="Default: 30 for coverage, and 50 for time.")
    parser.add_argument("--schemes", type=int, default=60)
    parser.add_argument("--separately", type=int, default=10, help="Schemes with separate fits.")
    parser.add_argument("--live", action="store_true", help="Recaptures, with transients.")
    given = parser.parse_args()
    warnings.simplefilter("ignore", jr.JaxringWarning)
    if given.part == "time":
        times(given.species or 300, given.years or 50)
    else:
        sizes = (given.species or 30, given.years or 30)
        coverage(given.schemes, *sizes, given.live, given.separately)


if __name__ == "__main__":
    main()
