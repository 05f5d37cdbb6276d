"""Each example runs, and shows what it says it shows."""

import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

from tests.support import assert_near, mallards, quietly, row, rows

EXAMPLES = Path(__file__).parents[1] / "examples"


def run(name):
    with mock.patch.object(sys, "argv", [name]):
        return quietly(runpy.run_path, str(EXAMPLES / name), run_name="__main__")


def test_cave():
    names = run("cave_1977.py")
    alone = names["each_alone"].table.query("age == 0").set_index("cause")["estimate"]
    assert alone["shot"] < 0.25 < 0.6 < alone["found dead"]
    assert list(rows(names["known"], "S")["estimate"]) == approx([0.45, 0.7], abs=0.015)


def test_manly():
    names = run("manly_1981.py")
    assert list(rows(names["gulls"], "S")["estimate"]) == approx([0.70308, 0.80931], abs=1e-5)
    assert names["sampled"].coefficients["se"][0] > names["known"].coefficients["se"][0]
    assert row(names["daphnia"], "mortality", length=0.5)["estimate"] == approx(1.769, abs=5e-4)


def test_kremers():
    names = run("kremers_1984.py")
    assert names["em"].trace[-1] == approx(-5374.5155, abs=1e-4)
    assert all(rows(names["naive"], "S")["estimate"] < [0.75, 0.75, 0.65])
    ratio = row(names["ratios"], "S_ratio", year=3)
    assert ratio["lower"] < 0.7 / 0.8 < ratio["upper"]


def test_a_new_family():
    names = run("new_family.py")
    for species, survival in names["truth"].items():
        assert_near(
            names["fits"][species], [("S", {}, survival), ("r", {}, 0.1), ("late", {}, 0.25)]
        )
    assert list(names["boot"].estimates["se"]) == approx(
        list(names["fits"]["teal"].estimates["se"]), rel=0.15
    )


def test_hidden_states():
    result = run("hidden_states.py")["result"]
    truth = {
        "S": 0.85,
        "skips": 0.2,
        "resumes": 0.6,
        "p_breeder": 0.7,
        "p_other": 0.3,
        "known": 0.7,
    }
    assert_near(result, [(name, {}, value) for name, value in truth.items()], errors=3)


def test_a_bayesian_fit():
    table = run("bayesian.py")["table"]
    assert (
        (table["posterior mean"] - table["maximum likelihood"]).abs() < 0.35 * table["se"]
    ).all()
    assert list(table["sd"]) == approx(list(table["se"]), rel=0.15)
    assert table.loc["S:frost", "posterior mean"] == approx(
        -0.3, abs=3 * table.loc["S:frost", "sd"]
    )


def test_a_joint_model():
    """With constant rates the counts fix the growth rate alone, as a Poisson regression does."""
    names = run("joint_model.py")
    table, counts = names["table"], names["COUNTS"]
    assert list(table["estimate"][:4]) == approx(
        list(mallards().coefficients["estimate"]), abs=1e-6
    )
    years = np.arange(len(counts))
    growth = brentq(
        lambda survival: (
            np.average(years, weights=survival**years) - np.average(years, weights=counts)
        ),
        0.5,
        2,
    )
    young, adult = rows(mallards(), "S")["estimate"]
    assert table["estimate"].iloc[4] == approx(np.log((growth - adult) / young), abs=1e-6)


def test_a_call_from_r():
    if (
        not shutil.which("Rscript")
        or subprocess.run(["Rscript", "-e", "library(jsonlite)"]).returncode
    ):
        pytest.skip("needs R and its package jsonlite")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    shown = subprocess.check_output(
        ["Rscript", EXAMPLES / "from_r.R"], env=os.environ | {"PATH": path}, text=True
    )
    estimates = [float(line.split()[3]) for line in shown.splitlines()[1:]]
    assert estimates == approx(list(mallards().estimates["estimate"]), abs=1e-6)
