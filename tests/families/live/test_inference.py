"""Checks, intervals, model choice, planning and output, for live recaptures."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.special import expit
from typer.testing import CliRunner

import jaxring as jr
from jaxring.cli.main import app
from tests.families.live import world
from tests.support import (
    assert_errors_agree,
    assert_near,
    default_fit,
    failed,
    fit,
    quietly,
    row,
    rows,
)

K = 8
FIRST = np.repeat(np.arange(K), 500)
APPARENT = "phi is apparent survival"


def live(birds, **columns):
    return jr.read_histories(birds.table(deaths=False, **columns))


@cache
def young_and_old():
    birds = world.follow(FIRST, K, S=lambda occasion, _: np.where(occasion == FIRST, 0.4, 0.7))
    return fit(jr.CJS("~ age"), live(birds))


def test_transients_are_found_and_the_advice_removes_the_bias():
    passing = np.arange(len(FIRST)) % 3 == 0
    data = live(world.follow(FIRST, K, F=lambda *_: 1.0 - passing), ring_age="adult")
    plain = fit(jr.CJS(), data)
    assert row(plain, "phi")["upper"] < 0.68
    assert "transients" in failed(plain)["3.SR"]
    assert "phi='~ new'" in failed(plain)["3.SR"]
    mended = fit(jr.CJS("~ new"), data)
    assert_near(mended, [("phi", {"new": 0}, 0.7), ("phi", {"new": 1}, 0.7 * 2 / 3)])
    assert not failed(mended)


@pytest.mark.parametrize("after_capture", [0.75, 0.25])
def test_a_trap_response_is_named(after_capture):
    birds = world.follow(
        FIRST, K, p=lambda at, caught: np.where(caught[:, at - 1], after_capture, 0.5)
    )
    result = fit(jr.CJS("~ age"), live(birds))
    assert {"trap", "2.CT"} <= set(failed(result))
    assert "trap-happy or trap-shy" in result.messages[0]


def test_years_without_reported_recaptures_are_named():
    birds = world.follow(FIRST, K, p=lambda occasion, _: 0.5 * (occasion not in (3, 4)))
    message = failed(fit(jr.CJS("~ age", "~ 1"), live(birds)))["gaps"]
    assert "0 recaptures in 4-5" in message
    assert "p='~ year'" in message


@pytest.mark.parametrize("family", ["CJS", "Burnham"])
def test_default_limits_cover_and_a_true_model_is_seldom_warned_of(family):
    studies, first = 150, np.repeat(np.arange(K), 40)
    many = np.tile(first, studies)
    birds = world.follow(many, K, S=lambda at, _: np.where(many == at, 0.4, 0.7), F=0.85, seed=5)
    table = birds.table(family == "Burnham", study=np.repeat(np.arange(studies), len(first)))
    data = jr.read_histories(table, groups=["study"])
    constant = ["~ 1"] * (1 if family == "CJS" else 3)
    fits = quietly(jr.fit_many, getattr(jr, family)("~ age", *constant), data, "study")
    truth = [0.4 * 0.85, 0.7 * 0.85, 0.5] if family == "CJS" else [0.4, 0.7, 0.5, 0.2, 0.85]
    table, truth = fits.estimates, np.tile(truth, studies)
    assert 0.93 <= np.mean((table["lower"] <= truth) & (truth <= table["upper"])) <= 0.99
    assert fits.checks.query("result == 'failed'")["study"].nunique() <= 0.06 * studies


@pytest.mark.parametrize("method", ["parametric", "birds"])
def test_the_bootstrap(method):
    assert_errors_agree(young_and_old(), method=method)


def test_simulated_histories_give_the_model_back_and_fit_it():
    result = young_and_old()
    data = jr.simulate(result, seed=1)
    assert data.table["freq"].sum() == len(FIRST)
    again = fit(result.model, data)
    assert_near(
        again, [("phi", {"age": age}, row(result, "phi", age=age)["estimate"]) for age in (0, 1)]
    )
    test = quietly(jr.goodness_of_fit, again, 200, seed=1)
    assert test.p_value > 0.01
    assert list(test.cells)[:3] == ["release_age", "release_year", "next_year"]


def test_a_covariate_is_compared_and_tested_against_a_model_without_it():
    mass = np.random.default_rng(0).normal(size=len(FIRST)).round(1)
    data = live(world.follow(FIRST, K, S=lambda *_: expit(0.8 + 0.3 * mass)), mass=mass)
    models = [jr.CJS(phi, "~ 1") for phi in ("~ 1", "~ mass", "~ age + trend")]
    comparison = quietly(jr.compare, models, data)
    simple, general, other = (comparison.fits[repr(model)] for model in models)
    assert comparison.table["model"][0] == repr(general.model)
    test = jr.likelihood_ratio(simple, general)
    assert (test.statistic, test.df) == (approx(2 * (general.loglik - simple.loglik)), 1)
    with pytest.raises(jr.InputError, match="not a special case"):
        jr.likelihood_ratio(general, other)


def test_phi_is_called_apparent_wherever_it_is_printed(tmp_path):
    result = young_and_old()
    for shown in (result, quietly(jr.bootstrap, result, 10, seed=1), jr.profile(result)):
        assert APPARENT in repr(shown)
    with pytest.warns(jr.JaxringWarning, match=APPARENT):
        expectancy = jr.life_expectancy(result, 1)["estimate"].item()
    assert expectancy == approx(-1 / np.log(row(result, "phi", age=1)["estimate"]))
    assert "Apparent survival" in jr.plot.by_age(result).axes[0].get_ylabel()
    jr.write_report(result, tmp_path / "page.html")
    assert APPARENT in (tmp_path / "page.html").read_text()


@pytest.mark.parametrize(
    ("model", "assumed"),
    [
        (jr.CJS("~ age", "~ 1"), {"phi[age=0]": 0.4, "phi[age=1]": 0.7, "p": 0.5}),
        (
            jr.Burnham("~ age", "~ 1", "~ 1", "~ 1"),
            {"S[age=0]": 0.4, "S[age=1]": 0.7, "p": 0.5, "r": 0.2, "F": 0.8},
        ),
    ],
    ids=["CJS", "Burnham"],
)
def test_a_plan(model, assumed):
    ringed = pd.DataFrame({"ring_year": range(2001, 2001 + K), "ringed": 500})
    plan = jr.plan_study(model, ringed, assumed, 60, seed=1)
    assert list(plan.estimates["truth"]) == approx(list(assumed.values()), abs=1e-6)
    assert list(plan.estimates["sd"]) == approx(list(plan.estimates["se"]), rel=0.35)


def test_the_command_reads_what_the_library_does(tmp_path):
    mass = np.random.default_rng(0).normal(size=len(FIRST)).round(1)
    data = live(world.follow(FIRST, K, S=lambda *_: expit(0.8 + 0.3 * mass)), mass=mass)
    jr.write_mark(data, tmp_path / "birds.inp")
    words = ["fit", tmp_path / "birds.inp", "--individual", "mass", "--formula", "phi ~ mass"]
    words += ["--predict", "mass=0,1", "--report", tmp_path / "page.html", "--json"]
    ran = CliRunner().invoke(app, [*map(str, words)], catch_exceptions=False)
    printed, result = json.loads(ran.stdout), default_fit(jr.CJS("~ mass"), data)
    assert printed["loglik"] == approx(result.loglik)
    assert [line["mass"] for line in printed["derived"]] == [0, 1, 0, 1]
    assert APPARENT in " ".join(printed["messages"])
    assert "Apparent survival (phi) along mass" in (tmp_path / "page.html").read_text()
    assert len(rows(result, "phi")) == 1
