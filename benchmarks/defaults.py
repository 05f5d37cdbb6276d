"""Whether the default model's limits hold survival, and whether the checks name the right fault.

Run it as ``python -m benchmarks.defaults [coverage] [alarms] [faults] [--sets N]``.
"""

import argparse
import re
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from multiprocessing import get_context
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

import jaxring as jr
from benchmarks import birds
from benchmarks.birds import World
from jaxring.checks.verdicts import warnings_of
from jaxring.engine.threads import usable_cores
from jaxring.facade import behind

# By family: its survival, and its other rates with the name that each has in the world.
FAMILIES = {
    "Seber": ("S", {"r": "r"}),
    "Brownie": ("S", {"f": "r"}),
    "CJS": ("phi", {"p": "p"}),
    "Burnham": ("S", {name: name for name in ("p", "r", "F")}),
    "Barker": ("S", {name: name for name in ("p", "r", "R", "R_prime", "F", "F_prime")}),
    "Multistate": ("S", {"p": "p", "psi": "psi"}),
}
# By term: its variable in the world, and its effect on the logit of survival.
TERMS = {"age": ("young", -1.0), "sex": ("male", 0.3), "trend": ("trend", -0.4)}
SIZES = {"nothing": 0.0, "a little": 0.3, "a lot": 1.0}
# Birds that are less often caught also stay less and move more, and are more often found dead.
_SIGNS = {"r": 1, "psi": 1}
_USUAL_TERMS = {"p": "state", "psi": "state:to"}
_BIRDS_A_YEAR = {"sparse": 30, "usual": 400}
_SETS_AT_ONCE, _SEEDS_A_CASE = 50, 1000


def data_of(world: World, studies: int, seed: int) -> Any:
    """So many studies, as the world's family takes them."""
    table = birds.follow(world, studies, np.random.default_rng(seed))
    table = table.value_counts().rename("freq").reset_index()
    if world.family in ("Seber", "Brownie"):
        return jr.read(table, first_year=birds.FIRST_YEAR)
    durations = [1] * (world.years - (world.family in ("CJS", "Multistate")))
    return jr.read_histories(table, first_year=birds.FIRST_YEAR, durations=durations)


def world_of(family: str, term: str, effects: dict[tuple[str, str], float], marked: int) -> World:
    """One in which survival differs by a term. Young birds are marked only if that is age."""
    variable, on_survival = TERMS[term]
    young = marked // 2 if term == "age" else 0
    return World(family, young, marked - young, {("S", variable): on_survival, **effects})


def stated(family: str, survival: str, **terms: str) -> Any:
    """The model in which every other rate is constant, but for these terms."""
    name, rates = FAMILIES[family]
    formulas = {name: f"~ {survival}"}
    for rate in rates:
        usual = _USUAL_TERMS[rate] if family == "Multistate" else "1"
        formulas[rate] = " + ".join([f"~ {usual}", *([terms[rate]] if rate in terms else [])])
    return getattr(jr, family)(**formulas)


def fits_of(model: Any, data: Any, **options: Any) -> list[jr.Fit]:
    """That of each study."""
    return list(jr.fit_many(model, data, by="study", **options).values())


def coverage(family: str, term: str, size: str, seed: int, sets: int) -> list[dict[str, Any]]:
    """Every rate but survival is unstated, and differs by the term. A blank limit is a miss."""
    (variable, effect), (survival, rates) = TERMS[term], FAMILIES[family]
    effects = {(rate, variable): _SIGNS.get(rate, -1) * SIZES[size] for rate in rates.values()}
    world = world_of(family, term, effects, _BIRDS_A_YEAR["usual"])
    data, rows = data_of(world, sets, seed), []
    slope = effect / {"age": -1, "sex": 1, "trend": world.years - 1}[term]
    models = {"default": getattr(jr, family)(f"~ {term}")}
    # The first studies of a case are enough to show what constant rates would give.
    if seed % _SEEDS_A_CASE == 0:
        models["constant"] = stated(family, term)
    for name, model in models.items():
        for fit in fits_of(model, data):
            found = fit.estimates[fit.estimates["parameter"] == survival]
            truth = expit(logit(birds.USUAL["S"]) + effect * _variable_of(found, term, world))
            coefficient = fit.coefficients[fit.coefficients["parameter"] == survival].tail(1)
            for of, table, true in (("S", found, truth), ("slope", coefficient, slope)):
                held = (table["lower"] <= true) & (true <= table["upper"])
                for row, width in enumerate(table["upper"] - table["lower"]):
                    rows.append({"model": name, "of": of, "row": row, "width": width})
                    rows[-1]["held"] = held.iloc[row]
    return rows


def _variable_of(estimates: pd.DataFrame, term: str, world: World) -> Any:
    if term == "trend":
        return (estimates["year"].to_numpy(float) - birds.FIRST_YEAR) / (world.years - 1) - 0.5
    return (estimates[term] == {"age": 0, "sex": "male"}[term]).to_numpy(float)


def alarms(family: str, term: str, size: str, seed: int, sets: int) -> list[dict[str, Any]]:
    """The true model, with every formula stated."""
    # Brownie's f is (1 - S) r, and so differs as survival does.
    model = stated(family, term, **({"f": term} if family == "Brownie" else {}))
    world, rows = world_of(family, term, {}, _BIRDS_A_YEAR[size]), []
    for fit in fits_of(model, data_of(world, sets, seed)):
        failed = any(check.result == "failed" for check in behind(fit).checks)
        rows.append({"fails a check": failed, "has any warning": bool(fit.messages)})
    return rows


def faults_of(family: str) -> Iterator[tuple[str, str]]:
    """Each is a parameter, and the variable of the world by which it differs."""
    survival, rates = FAMILIES[family]
    for rate in rates:
        if rate in ("r", "f", "p", "F", "R", "psi"):
            yield from ((rate, variable) for variable in ("young", "male", "trend"))
    yield survival, "year"
    yield survival, "second"
    if "p" in rates:
        yield "p", "immature"
        yield "F" if "F" in rates else survival, "new"


def faults(
    marked: int, family: str, rate: str, variable: str, seed: int, sets: int
) -> list[dict[str, Any]]:
    """The model lacks one term. The first warning's advice must give that parameter that term."""
    term = {"male": "sex", "trend": "trend", "year": "trend", "new": "sex"}.get(variable, "age")
    in_world = FAMILIES[family][1].get(rate, "S")
    effect = {"year": 0.3, "second": -0.6, "immature": -3.0}.get(variable, _SIGNS.get(in_world, -1))
    world = world_of(family, term, {(in_world, variable): effect}, marked)
    # Brownie's f is (1 - S) r, and so differs wherever survival does.
    of_f = "year" if variable == "year" else term
    true_otherwise = {"f": of_f} if family == "Brownie" and rate != "f" else {}
    wanted = {"year": r"random\(year\)", "new": "new"}.get(
        variable, term.replace("age", "(age|young)")
    )
    rows = []
    for fit in fits_of(
        stated(family, term, **true_otherwise), data_of(world, sets, seed), intervals="delta"
    ):
        said = warnings_of(behind(fit).checks)
        is_named = bool(said) and f"({rate})" in said[0]
        is_advised = bool(said) and re.search(rf"\b{rate}='[^']*{wanted}", said[0]) is not None
        rows.append({"named": is_named and is_advised, "a second warning": len(said) > 1})
    return rows


def _quietly(study: Callable[..., Any], *arguments: Any) -> pd.DataFrame:
    jr.use_cache()
    with warnings.catch_warnings(action="ignore", category=jr.JaxringWarning):
        return pd.DataFrame(study(*arguments))


def _on_coverage(table: pd.DataFrame) -> str:
    by_row = table.groupby(["model", "of", "row"]).agg({"held": "mean", "width": "median"})
    held = by_row["held"].groupby(["model", "of"]).min()
    width = (by_row["width"]["default"] / by_row["width"]["constant"]).groupby("of").max()
    return "; ".join(
        f"{of}: held {held['default', of]:.3f}, with constants {held['constant', of]:.3f}, "
        f"{width[of]:.2f} times as wide"
        for of in ("S", "slope")
    )


def _on_shares(table: pd.DataFrame) -> str:
    return ", ".join(f"{name} {share:.3f}" for name, share in table.mean().items())


def main() -> None:
    """Print a line for each case. Of several values of survival, it gives the worst."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["coverage", "alarms", "faults"])
    parser.add_argument("--families", nargs="+", default=list(FAMILIES))
    parser.add_argument("--sets", type=int, default=500)
    parser.add_argument("--birds", type=int, default=4000, help="marked a year, for the faults")
    options = parser.parse_args()
    size = min(options.sets, _SETS_AT_ONCE)
    for family, part in product(options.families, options.parts):
        study, cases = {
            "coverage": (coverage, product(TERMS, SIZES)),
            "alarms": (alarms, product(TERMS, ("sparse", "usual"))),
            "faults": (partial(faults, options.birds), faults_of(family)),
        }[part]
        # New processes hold only the compiled programs that they need.
        with ProcessPoolExecutor(usable_cores(), get_context("spawn")) as pool:
            jobs = {}
            for number, case in enumerate(cases):
                seeds = _SEEDS_A_CASE * number + np.arange(-(-options.sets // size))
                jobs[case] = [pool.submit(_quietly, study, family, *case, s, size) for s in seeds]
            for case, problems in jobs.items():
                table = pd.concat(problem.result() for problem in problems)
                found = _on_coverage(table) if study is coverage else _on_shares(table)
                print(f"{part}, {family}, {', '.join(case)}: {found}", flush=True)


if __name__ == "__main__":
    main()
