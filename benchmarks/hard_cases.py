"""The default fit where data are thin or the model is wrong: coverage, false alarms and power.

These are cases of ``python -m benchmarks.calibration``.
"""

import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit

import jaxring as jr
from jaxring.engine.threads import usable_cores
from jaxring.facade import behind

_SETS_AT_ONCE = 100
BY_AGE = jr.Seber("~ age", "~ age")
AGE_IN_SURVIVAL = jr.Seber("~ age", "~ 1")


class World(NamedTuple):
    """Birds ringed each year, and what befalls them.

    Attributes:
        survival: By year of life. The last is for all older birds, and those ringed as adults.
        reporting: In the first year of life, and later.
        years_sd: That of the yearly changes in the logit of survival.
        survival_trend: The change in that logit a year.
        falling: The factor in reporting from one year to the next.
        shot: The share of deaths that are by shooting, in the first year and later. Such birds
            are reported with a chance of 0.3.
        clumps: So many birds share one fate.
        keep: Which rows of the recoveries were kept, as for `DataFrame.query`.
    """

    years: int
    young: int
    adults: int
    survival: tuple[float, ...] = (0.4, 0.7)
    reporting: tuple[float, float] = (0.1, 0.1)
    years_sd: float = 0.0
    survival_trend: float = 0.0
    falling: float = 1.0
    shot: tuple[float, float] | None = None
    clumps: int = 1
    keep: str = "count >= 0"


class Case(NamedTuple):
    """A model, fitted in a world. If the model is wrong there, `fails` is the check to say so."""

    model: Any
    world: World
    fails: str | None = None


_RANDOM = jr.Seber("~ age + random(year)", "~ 1")
_CAUSES = World(12, 10_000, 0, reporting=(0.05, 0.05), shot=(0.6, 0.3))
_KNOWN = {"r[cause=shot]": 0.3}
_FALLING = World(40, 8000, 4000, (0.4, 0.8), (0.06, 0.06), falling=0.98)
_FULL = World(10, 2000, 1000, reporting=(0.2, 0.2))
CASES = {
    "few_adults": Case(BY_AGE, World(15, 1000, 2, reporting=(0.03, 0.03))),
    "long_lived": Case(jr.Seber("~ 1", "~ 1"), World(6, 0, 400, (0.92,))),
    "twenty_recoveries": Case(AGE_IN_SURVIVAL, World(10, 30, 20, reporting=(0.047, 0.047))),
    "sparse_random_years": Case(_RANDOM, World(15, 150, 75, years_sd=0.3)),
    "plenty": Case(BY_AGE, World(25, 2000, 1000)),
    "sparse_trend": Case(jr.Seber("~ age + trend", "~ 1"), World(20, 40, 15, survival_trend=-0.02)),
    "sparse_conditional": Case(jr.Conditional("~ age", "~ 1"), World(20, 50, 0)),
    "sparse_causes": Case(AGE_IN_SURVIVAL, World(12, 50, 0, shot=(0.3, 0.3))),
    "empty_cohorts": Case(AGE_IN_SURVIVAL, _FULL._replace(keep="ring_year >= 2005"), "gaps"),
    "empty_years": Case(AGE_IN_SURVIVAL, _FULL._replace(keep="recovery_year >= 2004"), "gaps"),
    "false_trend": Case(
        jr.Seber("~ age + trend", "~ age"), World(25, 2000, 1000, years_sd=0.3), "survival_by_year"
    ),
    "falling_reporting": Case(BY_AGE, _FALLING, "reporting_by_year"),
    "falling_reporting_trend": Case(
        jr.Seber("~ age + trend", "~ age"), _FALLING, "reporting_by_year"
    ),
    "causes_pooled": Case(AGE_IN_SURVIVAL, _CAUSES, "causes_by_age"),
    "causes_alike": Case(
        jr.Causes("~ age", "~ 1", "~ cause", fixed=_KNOWN), _CAUSES, "causes_by_age"
    ),
    "third_age_class": Case(BY_AGE, World(15, 3000, 1000, (0.4, 0.55, 0.75)), "last_age_class"),
    "young_reported_more": Case(
        AGE_IN_SURVIVAL, World(15, 1000, 500, reporting=(0.15, 0.1)), "reporting_by_age"
    ),
    "broods": Case(BY_AGE, World(20, 1800, 900, clumps=2), "dispersion"),
}


def simulate(world: World, rng: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame, Any]:
    """Recoveries and numbers ringed, made without the package, and survival by (age, year)."""
    years, oldest = np.arange(world.years), len(world.survival) - 1
    by_year = rng.normal(0, world.years_sd, world.years) + world.survival_trend * years
    survival = expit(logit(world.survival)[:, None] + by_year)
    found, totals = [], []
    for ring_age, birds in (("young", world.young), ("adult", world.adults)):
        if not birds:
            continue
        totals.append(
            pd.DataFrame({"ring_age": ring_age, "ring_year": 2000 + years, "ringed": birds})
        )
        alive = np.zeros(world.years, dtype=int)
        for year in years:
            alive[year] = birds // world.clumps
            age = np.maximum(year - years, 0) if ring_age == "young" else np.full(world.years, 99)
            dead = rng.binomial(alive, 1 - survival[np.minimum(age, oldest), year])
            alive -= dead
            older = np.minimum(age, 1)
            shot = rng.binomial(dead, np.take(world.shot or (0, 0), older))
            reporting = np.take(world.reporting, older) * world.falling**year
            counts = {
                "other": rng.binomial(dead - shot, reporting),
                "shot": rng.binomial(shot, 0.3),
            }
            for cause, count in counts.items():
                found += [
                    (ring_age, 2000 + cohort, 2000 + year, cause, count[cohort] * world.clumps)
                    for cohort in np.flatnonzero(count)
                ]
    recoveries = pd.DataFrame(
        found, columns=["ring_age", "ring_year", "recovery_year", "cause", "count"]
    ).query(world.keep)
    return recoveries.drop(columns=[] if world.shot else "cause"), pd.concat(totals), survival


def _truth(world: World, survival: Any, row: dict[str, Any]) -> float:
    """The true value of a row of the estimates."""
    age, year = (row.get(name) or 0 for name in ("age", "year"))
    if row["parameter"] == "S":
        return float(survival[age, max(year - 2000, 0)])
    shot = (world.shot or (0, 0))[age]
    reporting = 0.3 * shot + (1 - shot) * world.reporting[age]
    others = {"r": reporting, "S_typical": world.survival[age], "S_sd": world.years_sd}
    return others[row["parameter"]]


def study(name: str, seed: int, sets: int) -> pd.DataFrame:
    """A row per data set and measure. A missing limit counts as a miss, unless there is none."""
    (model, world, fails), rng = CASES[name], np.random.default_rng([seed, list(CASES).index(name)])
    drawn = [simulate(world, rng) for _ in range(sets)]
    recoveries, ringed = (
        pd.concat(both[table].assign(species=number) for number, both in enumerate(drawn))
        for table in (0, 1)
    )
    records: list[tuple[str, str, Any]] = []
    with warnings.catch_warnings(action="ignore", category=jr.JaxringWarning):
        data = jr.read(recoveries, ringed, last_year=1999 + world.years)
        fits = jr.fit_many(model, data, by="species")
    for number, fit in fits.items():
        failed = {check.check for check in behind(fit).checks if check.result == "failed"}
        if fails:
            records += [("failed", "the right check", fails in failed)]
            records += [("failed", "another", bool(failed - {fails}))]
            continue
        records += [("failed", "any", bool(failed))]
        records += [("failed", check.check, check.check in failed) for check in behind(fit).checks]
        delta = jr.Fit(replace(behind(fit), intervals="delta"))
        steady = (fit.estimates.query("parameter == 'S_sd'")["flag"] == "boundary").any()
        for kind, result in (("auto", fit), ("delta", delta)):
            for row in result.estimates.to_dict("records"):
                truth = _truth(world, drawn[int(number)][2], row)
                endless = np.isnan(row["upper"]) and (row["parameter"], kind) == ("S_sd", "auto")
                held = row["lower"] <= truth and (truth <= row["upper"] or endless)
                of = row["parameter"] + ("" if row.get("age") is None else f"[{row['age']}]")
                records.append((f"covered, {kind}", of, held))
                if steady and row["parameter"] == "S":
                    records.append((f"covered, {kind}", "S where S_sd is 0", held))
        records += [("limits", "profiled", (fit.estimates["limits_from"] == "profile").mean())]
        records += [("limits", "weak", (fit.estimates["flag"] == "weak").mean())]
    return pd.DataFrame(records, columns=["measure", "of", "value"]).astype({"value": float})


def report(names: list[str], sets: int) -> None:
    """Print each case's shares."""
    batches, size = -(-sets // _SETS_AT_ONCE), min(sets, _SETS_AT_ONCE)
    with ProcessPoolExecutor(usable_cores(), get_context("spawn")) as pool:
        for name in names:
            parts = pd.concat(pool.map(study, [name] * batches, range(batches), [size] * batches))
            print(f"{name}, {batches * size} data sets: {CASES[name].model}")
            for measure, part in parts.groupby("measure", sort=False):
                shares = part.groupby("of")["value"].mean().items()
                print(
                    f"  {measure}: " + ", ".join(f"{of} {share:.3f}" for of, share in shares),
                    flush=True,
                )
