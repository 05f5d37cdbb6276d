"""Records what every family and every kind of inference gives, to hold a change of code to it.

    python -m benchmarks.recorded before.json     # before the change: writes the file
    python -m benchmarks.recorded before.json     # after it: compares, and lists what differs

Text must be the same, and numbers must agree to 1e-9. Only public names are used.
"""

import argparse
import json
import math
import re
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import chdir
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd
from typer.testing import CliRunner

import jaxring as jr
from jaxring.cli.main import app

_TOLERANCE = 1e-9
_ATTRIBUTES = (
    *("status", "loglik", "rank", "deviance", "aicc", "c_hat", "qaicc", "trace", "messages"),
    *("estimates", "coefficients", "checks", "summary", "derived", "tests", "residuals", "cells"),
    *("table", "statistic", "df", "p_value", "conclusion", "age", "n_failed", "manifest"),
)
_COMMANDS = (
    "fit mallards --S ~age --r ~age --bootstrap 200 --seed 1 --derive life_expectancy",
    "fit mallards --model brownie --f ~year --fix S=0.6 --goodness-of-fit 0 --json",
    "fit herons --S ~age+trend --age-classes 3 --link cloglog --predict trend=0,5",
    "fit snails --beta ~start --live-counts sampled",
    "fit daphnia --mortality ~length --reference length=1.5 --at length=1,2",
    "fit collars --P ~age --method em --json",
    "fit gulls --model poisson --r ~age",
    "compare mallards --S ~1 --S ~age --r ~1 --r ~age --tests --c-hat fletcher",
)
Calls = Iterator[tuple[str, Callable[[], Any]]]


class Late(jr.CustomFamily):
    """Some reports come a year late."""

    parameters = {"S": 0.6, "r": 0.1, "late": 0.2}  # noqa: RUF012

    @staticmethod
    def chances(rates: Any) -> Any:
        """Seber's, with a share moved on by a year."""
        alive = jax.numpy.cumprod(jax.numpy.append(1.0, rates["S"][:-1]))
        reported = alive * (1 - rates["S"]) * rates["r"]
        delayed = reported * rates["late"]
        return reported - delayed + jax.numpy.append(0.0, delayed[:-1])


def scheme(birds: dict[str, int], conditional: bool = False) -> jr.Data:
    """Twelve years of young and adults by species, with two causes of death and a covariate."""
    rng = np.random.default_rng(1)
    frost, tables = rng.normal(size=12).round(2), []
    for species, count in birds.items():
        ring_year, adult = np.repeat(np.arange(12), count), rng.random(12 * count) < 0.4
        died = np.full(12 * count, -1)
        for year in range(12):
            young = ~adult & (ring_year == year)
            survival = 1 / (1 + np.exp(np.where(young, 0.3, -0.8) + 0.3 * frost[year]))
            died[(died < 0) & (ring_year <= year) & (rng.random(len(died)) > survival)] = year
        shot = rng.random(len(died)) < np.where(adult, 0.3, 0.5)
        columns = {
            "species": species,
            "ring_age": np.where(adult, "adult", "young"),
            "ring_year": 2000 + ring_year,
            "recovery_year": 2000 + died,
            "cause": np.where(shot, "shot", "other"),
            "found": (died >= 0) & (rng.random(len(died)) < np.where(shot, 0.3, 0.1)),
        }
        tables.append(pd.DataFrame(columns))
    everyone = pd.concat(tables)
    recoveries = everyone[everyone["found"]].drop(columns="found").value_counts().reset_index()
    ringed = everyone.iloc[:, :3].value_counts().rename("ringed").reset_index()
    covariates = pd.DataFrame({"year": range(2000, 2012), "frost": frost})
    return jr.read(recoveries, None if conditional else ringed, covariates)


def models() -> dict[str, tuple[Any, Any]]:
    """A model and its data for every family, and for each feature that families share."""
    load = jr.datasets.load
    coots, unknown = scheme({"coot": 600}), scheme({"coot": 600}, conditional=True)
    sighted = jr.datasets.tables("collars")
    sightings = jr.read(sighted["observations"].query("fate == 'last_sighted'"), sighted["ringed"])
    return {
        "seber": (jr.Seber("~ age + frost", "~ age"), coots),
        "cloglog": (jr.Seber("~ age + frost", "~ age", link="cloglog"), coots),
        "evidence": (jr.Seber("~ age", "~ age", fixed={"r[age=0]": (0.1, 0.02)}), load("gulls")),
        "confounded": (jr.Seber("~ age", "~ age"), load("gulls")),
        "sparse": (jr.Seber("~ age + trend", "~ age"), scheme({"rail": 8})),
        "random": (jr.Seber("~ age + random(year)", "~ age"), coots),
        "brownie": (jr.Brownie("~ age", "~ year", fixed={"S[age=0]": 0.5}), load("mallards")),
        "conditional": (jr.Conditional("~ age", age_classes=3), load("herons")),
        "relative r": (jr.Conditional("~ age", "~ frost"), unknown),
        "causes": (jr.Causes("~ age", "~ age + frost", fixed={"r[cause=shot]": 0.3}), coots),
        "causes unknown": (jr.Causes("~ age", "~ age"), unknown),
        "poisson": (jr.Poisson("~ age"), load("gulls")),
        "collars": (jr.Collars(P="~ age"), load("collars")),
        "sightings": (jr.Collars("~ year"), sightings),
        "types": (jr.RelativeMortality("~ start"), load("snails")),
        "types sampled": (jr.RelativeMortality(live="sampled"), load("snails")),
        "traits": (jr.TraitMortality("~ length + I(length**2)"), load("daphnia")),
        "traits exact": (jr.TraitMortality("~ length", live="exact"), load("daphnia")),
        "custom": (Late(S="~ age"), coots),
        "custom unknown": (Late(S="~ age", fixed={"r": 0.1, "late": 0.1}), unknown),
    }


def calls_on(model: Any, data: Any) -> Calls:
    """Every kind of inference, on one model. A refusal is recorded like any result."""
    fit, few = jr.fit(model, data), 10 if "random" in repr(model) else 100
    yield "fit", lambda: fit
    yield "expected", lambda: jr.fit(model, data, information="expected", c_hat=1.5)
    yield "em", lambda: jr.fit(model, data, method="em", intervals="delta")
    yield "profile", lambda: jr.profile(fit) if len(fit.estimates) < 12 else None
    yield "bootstrap", lambda: jr.bootstrap(fit, few, seed=1)
    yield "birds", lambda: jr.bootstrap(fit, few, seed=1, method="birds", intervals="bca")
    yield "cohorts", lambda: jr.bootstrap(fit, few, seed=1, method="cohorts")
    yield "goodness", lambda: jr.goodness_of_fit(fit, few // 2, seed=1)
    yield "simulate", lambda: jr.simulate(fit, seed=1)
    yield "life", lambda: [jr.life_expectancy(fit), jr.survival_to(fit, 2), jr.mean_survival(fit)]
    yield "predict", lambda: jr.predict(fit, "frost", [-1, 0, 3])
    first = fit.estimates["parameter"][0]
    yield "derive", lambda: jr.derive(fit, f"mean({first})", scale="log")
    yield "embed", lambda: _embedded(jr.embed(model, data))
    yield "files", lambda: _stored(fit)


def other_calls() -> Calls:
    """What takes several models or strata, and the command."""
    load, by_age = jr.datasets.load, jr.Seber("~ age + frost", "~ age")
    coots, many = scheme({"coot": 600}), scheme({"coot": 600, "rail": 8, "teal": 100, "wren": 1})
    candidates = [jr.Seber("~ age", "~ age"), by_age, jr.Brownie("~ age", "~ age")]
    simple, general = (jr.fit(model, coots) for model in candidates[:2])
    asked = {"derive": ["life_expectancy", "both = S[age=0, year=2001] * 2"], "predict": "frost"}
    yield "fit_many", lambda: jr.fit_many(by_age, many, "species", c_hat=1.2)
    yield "many files", lambda: _stored(jr.fit_many(by_age, many, "species", intervals="delta"))
    yield "run", lambda: _stored(jr.run(by_age, many, "species", bootstrap=50, seed=1, **asked))
    yield "run c_hat", lambda: jr.run(by_age, many, "species", c_hat="fletcher", min_recoveries=5)
    yield "run profile", lambda: _stored(jr.run(simple.model, coots, intervals="profile"))
    yield "bootstrap files", lambda: _stored(jr.bootstrap(general, 50, seed=2, intervals="bca"))
    yield "clumps", lambda: jr.bootstrap(jr.fit(by_age, coots, c_hat=2.5), 50, seed=1)
    yield "compare", lambda: jr.compare(candidates, coots)
    yield "sparse compare", lambda: jr.compare(candidates[:2], scheme({"rail": 8}))
    yield "ratio", lambda: [jr.likelihood_ratio(simple, general, n, seed=1) for n in (0, 50)]
    yield "sensitivity", lambda: _stored(jr.sensitivity(simple, "r[age=0]", [0, 0.1, 0.2]))
    yield "cave", lambda: [jr.constant_survival(load("herons")), jr.compare_causes(coots)]
    yield "manly", lambda: jr.explicit_estimates(load("herons"), age_classes=3, fall_back=True)
    yield "direct", lambda: jr.direct_estimates(load("snails"))
    ringed = pd.DataFrame({"ring_year": range(2000, 2008), "ringed": 500})
    plans = [
        (jr.Seber("~ age + trend", "~ age"), {"S": 0.6, "S:trend": -0.03, "r": 0.1, "S_sd": 0.1}),
        (jr.Conditional(), {"S": 0.6, "r": 0.1}),
        (jr.Causes(), {"S": 0.6, "m[cause=a]": 0.3, "r[cause=a]": 0.3, "r[cause=b]": 0.1}),
        (jr.Collars(), {"S": 0.6, "f": 0.1, "g": 0.3, "P": 0.9}),
    ]
    yield "plans", lambda: [jr.plan_study(m, ringed, truth, 20, seed=1) for m, truth in plans]
    for command in _COMMANDS:
        yield command, lambda words=command.split(): _command(words)  # noqa: B008


def _command(words: list[str]) -> Any:
    result = CliRunner().invoke(app, words, catch_exceptions=False)
    printed = json.loads(result.stdout) if "--json" in words else result.stdout
    return [result.exit_code, printed, result.stderr]


def _embedded(pure: jr.Embedded) -> Any:
    with jax.enable_x64():
        loglik = jax.jit(pure.loglik)(pure.start, pure.counts * 2)
    return [pure.names, pure.start, pure.cells, pure.labels, float(loglik)]


def _stored(result: Any) -> Any:
    """A result's folder, what is read back from it, and the words of its report."""
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        jr.save(result, "run")
        jr.write_report(result, "report.html")
        page = re.sub(r"base64,[^\"]*", "", Path("report.html").read_text(encoding="utf-8"))
        parts = [json.loads(path.read_text()) for path in sorted(Path("run/parts").iterdir())]
        return [sorted(path.name for path in Path("run").iterdir()), parts, jr.load("run"), page]


def plain(result: Any) -> Any:
    """A result as what JSON can hold."""
    if isinstance(result, pd.DataFrame):
        return [[name, str(cells.dtype), plain(list(cells))] for name, cells in result.items()]
    if isinstance(result, dict):
        return {str(name): plain(value) for name, value in result.items()}
    if isinstance(result, list | tuple | np.ndarray):
        return [plain(value) for value in result]
    if result is None or result is pd.NA:
        return None
    if isinstance(result, str | int | float | np.generic):
        return result.item() if isinstance(result, np.generic) else result
    names = (*_ATTRIBUTES, "recoveries", "ringed", "dead", "live")
    return plain({name: getattr(result, name) for name in names if hasattr(result, name)})


def record(call: Callable[[], Any]) -> Any:
    """What a call gives or says, with its warnings."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            result = plain(call())
        except jr.InputError as error:
            result = f"InputError: {error}"
    notes = [str(note.message) for note in caught if isinstance(note.message, jr.JaxringWarning)]
    return [result, notes]


def differences(before: Any, after: Any, place: str) -> Iterator[str]:
    """Where two records differ."""
    if isinstance(before, dict) and isinstance(after, dict) and set(before) == set(after):
        for name in before:
            yield from differences(before[name], after[name], f"{place}.{name}")
    elif isinstance(before, list) and isinstance(after, list) and len(before) == len(after):
        for number, pair in enumerate(zip(before, after, strict=True)):
            yield from differences(*pair, f"{place}[{number}]")
    elif isinstance(before, float) and isinstance(after, float):
        close = math.isclose(before, after, rel_tol=_TOLERANCE, abs_tol=_TOLERANCE)
        if not close and not (math.isnan(before) and math.isnan(after)):
            yield f"{place}: {before!r} is now {after!r}"
    elif before != after:
        old, new = str(before), str(after)
        first = next((n for n, (a, b) in enumerate(zip(old, new, strict=False)) if a != b), 0)
        shown = slice(max(first - 40, 0), first + 100)
        yield f"{place}: {old[shown]!r} is now {new[shown]!r}"


def main() -> None:
    """Write the file, or compare with it if it exists."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.recorded", description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--only", nargs="+", help="Models by name, or 'other'.")
    options = parser.parse_args()
    warnings.simplefilter("ignore", jr.JaxringWarning)
    groups = {name: calls_on(*pair) for name, pair in models().items()} | {"other": other_calls()}
    records = {
        f"{group}: {name}": record(call)
        for group in options.only or groups
        for name, call in groups[group]
    }
    if not options.file.exists():
        options.file.write_text(json.dumps(records))
        print(f"{len(records)} results are recorded in {options.file}.")
        return
    before, changed = json.loads(options.file.read_text()), 0
    for name, after in records.items():
        found = list(differences(before[name], after, name))
        if found:
            changed += 1
            print(*found[:3], sep="\n")
    print(f"{changed} of {len(records)} results differ.")
    sys.exit(bool(changed))


if __name__ == "__main__":
    main()
