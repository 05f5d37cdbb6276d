"""Covariances, values derived from a stored run, and what hunted species need."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.special import expit

import jaxring as jr
from benchmarks import workloads
from jaxring.runs.saving import as_run
from tests import oracle
from tests.support import command, fit, load, quietly, row, rows

MODEL = jr.Seber("~ age + trend", "~ age")


@cache
def mallards():
    return quietly(jr.fit, MODEL, load("mallards"))


def test_the_covariances_are_the_inverse_of_the_hessian():
    table, years = workloads.as_table(load("mallards"), classes=2), np.arange(9)

    def survival(beta):
        return expit(beta[0] + beta[1] * np.arange(2)[:, None] + beta[2] * years)

    def loglik(beta):
        reporting = expit(beta[3] + beta[4] * np.arange(2)[:, None] + 0 * years)
        return oracle.seber_loglik(table, survival(beta), reporting)

    beta = mallards().coefficients["estimate"].to_numpy()
    wanted = np.linalg.inv(-oracle.numerical_hessian(loglik, beta, 1e-4))
    found = mallards().covariance()
    assert list(found) == ["S:Intercept", "S:age[T.1]", "S:trend", "r:Intercept", "r:age[T.1]"]
    assert found.to_numpy() == approx(wanted, rel=1e-3, abs=1e-8)
    slopes = np.array([survival(beta + s) - survival(beta - s) for s in 1e-6 * np.eye(5)]) / 2e-6
    slopes = slopes.reshape(5, -1)
    yearly = mallards().covariance("S")
    assert yearly.index[10] == "S[age=1, year=1964]"
    assert yearly.to_numpy() == approx(slopes.T @ wanted @ slopes, rel=1e-3, abs=1e-8)
    with pytest.raises(jr.InputError, match="which have S and r"):
        mallards().covariance("phi")


def test_a_value_without_an_error_is_blank_and_a_fixed_one_is_zero():
    model = jr.Seber("~ age * year", "~ age * year", fixed={"S[age=0, year=1963]": 0.5})
    result = fit(model, "mallards")
    survival, diagonal = rows(result, "S"), np.diag(result.covariance("S"))
    assert "confounded" in set(survival["flag"])
    wanted = survival["se"].mask(survival["flag"] == "fixed", 0.0) ** 2
    assert diagonal == approx(wanted.to_numpy(), nan_ok=True)
    derived = quietly(jr.derive, as_run(result), "S[age=1]")
    assert list(derived["se"]) == approx(list(rows(result, "S", age=1)["se"]), nan_ok=True)


def test_a_stored_run_gives_each_stratum_what_its_fit_gives(tmp_path):
    found, ringed = jr.datasets.tables("mallards").values()
    early = [table.query("ring_year < 1968").assign(site="B") for table in (found, ringed)]
    both = [pd.concat([t.assign(site="A"), e]) for t, e in zip((found, ringed), early, strict=True)]
    quietly(jr.run, MODEL, jr.read(*both), "site", out=tmp_path / "run")
    run, text = jr.load(tmp_path / "run"), "ratio = S[age=0] / S[age=1, year=1965]"
    pd.testing.assert_frame_equal(run.covariance("S", "A"), mallards().covariance("S"), rtol=1e-6)
    derived = jr.derive(run, text, scale="log")
    assert derived["site"].value_counts().to_dict() == {"A": 9, "B": 5}
    of_fit = jr.derive(mallards(), text, scale="log")
    assert list(of_fit["year"]) == list(range(1963, 1972))
    pd.testing.assert_frame_equal(derived.iloc[:9, 1:], of_fit, rtol=1e-6)
    with pytest.warns(jr.JaxringWarning, match="B is left out"):
        assert len(jr.derive(run, "S[age=0, year=1970]")) == 1
    with pytest.raises(jr.InputError, match="'A' and 'B'"):
        run.covariance()


def test_a_stored_covariance_opens():
    folder = Path(oracle.__file__).with_name("stored") / "run-4-covariances"
    stored = jr.load(folder)
    data = jr.where(jr.read(folder / "recoveries.csv", folder / "ringed.csv"), "species == coot")
    again = quietly(jr.fit, jr.Seber("~ age", "~ 1"), data, c_hat=1.5)
    pd.testing.assert_frame_equal(stored.covariance("S", "coot"), again.covariance("S"), rtol=1e-4)


def test_an_earlier_run_says_that_it_has_no_covariance():
    with pytest.raises(jr.InputError, match="kept no covariance"):
        jr.derive(quietly(jr.load, Path(oracle.__file__).with_name("stored") / "run-3"), "S")


def test_json_has_both_matrices():
    done = command("fit", "mallards", "--S", "~ age + trend", "--r", "~ age", "--json")
    printed = json.loads(done.stdout)["covariance"]
    assert np.array(printed["coefficients"]) == approx(mallards().covariance().to_numpy())
    assert np.array(printed["estimates"])[:18, :18] == approx(mallards().covariance("S").to_numpy())


def test_a_harvest_rate_has_the_error_of_its_reporting_rate():
    result = fit(jr.Brownie("~ age", "~ age"), "mallards")
    harvest = jr.derive(result, "harvest = f / (0.4 +- 0.04)")
    rng, recovery = np.random.default_rng(1), rows(result, "f")
    assert list(harvest["age"]) == [0, 1]
    for found, (estimate, se) in zip(
        harvest.to_dict("records"), recovery[["estimate", "se"]].to_numpy(), strict=True
    ):
        assert found["se"] == approx(estimate / 0.4 * np.hypot(se / estimate, 0.1), rel=1e-5)
        drawn = rng.normal(estimate, se, 200_000) / rng.normal(0.4, 0.04, 200_000)
        assert [found["lower"], found["upper"]] == approx(np.quantile(drawn, [0.025, 0.975]), 0.01)
    in_python = jr.derive(result, lambda p: {"harvest": p["f"] / p["0.4 +- 0.04"]})
    pd.testing.assert_frame_equal(in_python, harvest)
    with pytest.raises(jr.InputError, match="between a number and its standard error"):
        jr.derive(result, "f +- 0.1")
    with pytest.warns(jr.JaxringWarning, match="divisor may be 0"):
        assert jr.derive(result, "f / (0.1 +- 0.1)")["upper"].isna().all()


def test_direct_recoveries_have_a_rate_of_their_own():
    """Adults are shot more often in the season after their ringing."""
    years = np.arange(8)
    since = years - years[:, None]
    cells = 5000 * 0.6**since * np.where(since == 0, 0.09, 0.05) * (since >= 0)
    ringed, found = np.nonzero(cells)
    table = {"ring_year": 2000 + ringed, "recovery_year": 2000 + found, "count": cells[cells > 0]}
    totals = pd.DataFrame({"ring_year": 2000 + years, "ringed": 5000, "ring_age": "adult"})
    data = jr.read(pd.DataFrame(table).assign(ring_age="adult"), totals)
    result = jr.fit(jr.Brownie("~ 1", "~ new"), data)
    assert row(result, "S")["estimate"] == approx(0.6, abs=1e-6)
    assert list(rows(result, "f")["estimate"]) == approx([0.05, 0.09], abs=1e-6)
    with pytest.warns(jr.JaxringWarning, match="just been marked.*f='~ new'"):
        jr.fit(jr.Brownie("~ 1", "~ 1"), data)
