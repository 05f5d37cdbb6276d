"""Small helpers that several test files share."""

import ast
import os
import re
import warnings
from functools import cache
from pathlib import Path

import pandas as pd
import pytest
from scipy.stats import chi2
from typer.testing import CliRunner

import jaxring as jr
from jaxring.cli.main import app
from jaxring.facade import behind

TABLES = Path(jr.datasets.__file__).parent / "tables"
_BESIDE = Path(__file__).parents[2] / "shared" / "data" / "outside"
_OUTSIDE = Path(os.environ.get("JAXRING_OUTSIDE_DATA", _BESIDE))


def outside(name):
    """Other people's data, which the repository does not hold."""
    if not (_OUTSIDE / name).exists():
        pytest.skip(f"{name} is not at hand")
    return _OUTSIDE / name


@cache
def load(name):
    if name == "adult mallards":
        tables = jr.datasets.tables("mallards")
        return jr.read(
            *(tables[table].query("ring_age == 'adult'") for table in ("recoveries", "ringed"))
        )
    if name in jr.datasets.names():
        return jr.datasets.load(name)
    paths = [outside(name) / f"{table}.csv" for table in ("recoveries", "ringed", "covariates")]
    return jr.read(**{path.stem: path for path in paths if path.exists()})


def quietly(function, *arguments, **options):
    """Call without jaxring's warnings, which repeat the result's messages."""
    with warnings.catch_warnings(action="ignore", category=jr.JaxringWarning):
        return function(*arguments, **options)


def default_fit(model, data, **options):
    return quietly(jr.fit, model, load(data) if isinstance(data, str) else data, **options)


def fit(model, data, intervals="delta", **options):
    """With limits from the standard errors, which is what MARK and the papers give."""
    return default_fit(model, data, intervals=intervals, **options)


@cache
def mallards(S="~ age", r="~ age", **options):
    """A Seber fit that several files share."""
    return fit(jr.Seber(S, r), "mallards", **options)


def rows(result, parameter, **labels):
    table = result.estimates[result.estimates["parameter"] == parameter]
    for name, label in labels.items():
        table = table[table[name].isin([label])]
    return table


def row(result, parameter, **labels):
    table = rows(result, parameter, **labels)
    assert len(table) == 1, table
    return table.iloc[0]


def failed(result):
    """By check that failed, its message."""
    return dict(result.checks.query("result == 'failed'")[["check", "message"]].to_numpy())


def advised(model, message):
    """The model that a message's last sentence asks for, if one follows it to the letter."""
    sentence = message[message.rindex("Fit ") :]
    family = re.match(r"Fit the (\w+) family", sentence)
    options = {} if family else behind(model).arguments
    for name, value in re.findall(r"(?<!\[)\b(\w+)=('[^']*'|\{.*\}|\d+)", sentence):
        options[name] = ast.literal_eval(value)
    return (getattr(jr, family[1]) if family else type(model))(**options)


def triangle(counts, ringed=None, first=2001, **labels):
    """Recoveries and numbers ringed, from a row per cohort that starts in its ringing year."""
    cells = [
        {
            **labels,
            "ring_year": first + cohort,
            "recovery_year": first + cohort + later,
            "count": count,
        }
        for cohort, line in enumerate(counts)
        for later, count in enumerate(line)
    ]
    totals = [
        {**labels, "ring_year": first + cohort, "ringed": count}
        for cohort, count in enumerate(ringed or [])
    ]
    return pd.DataFrame(cells), pd.DataFrame(totals) if totals else None


def assert_near(result, truth, errors=4):
    """Each (parameter, labels, value) lies within some standard errors of a precise estimate."""
    for parameter, labels, value in truth:
        found = row(result, parameter, **labels)
        assert found["se"] < 0.03 * max(value, 1), found
        assert abs(found["estimate"] - value) < errors * found["se"], (found, value)


def assert_cells_agree(result, df):
    """With every value fixed at the truth, the deviance tests the cell probabilities alone."""
    assert (result.status, result.rank) == ("converged", 0)
    assert 1e-3 < chi2.sf(result.deviance, df) < 1 - 1e-4, result.deviance


def assert_errors_agree(fitted, replicates=400, method="parametric", rel=0.2):
    """On ample data the bootstrap's spread is the delta method's."""
    boot = quietly(jr.bootstrap, fitted, replicates, seed=1, method=method)
    assert boot.n_failed == 0
    assert list(boot.estimates["se"]) == pytest.approx(
        list(fitted.estimates["se"]), rel=rel, nan_ok=True
    )


def command(*arguments):
    return CliRunner().invoke(app, [*map(str, arguments)], catch_exceptions=False)
