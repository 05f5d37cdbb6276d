"""Functions of the parameters, predictions, and planned studies."""

from functools import cache

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.integrate import quad
from scipy.special import expit
from scipy.stats import norm

import jaxring as jr
from benchmarks import workloads
from tests import oracle
from tests.support import fit, load, mallards, quietly, row, rows


@cache
def covariance():
    """Of the mallards' two survivals, from a numerical Hessian."""
    table, point = (
        workloads.as_table(load("mallards"), 2),
        mallards().estimates["estimate"].to_numpy(),
    )
    hessian = oracle.numerical_hessian(
        lambda p: oracle.seber_loglik(table, p[:2, None], p[2:, None]), point
    )
    return point[:2], np.linalg.inv(-hessian)[:2, :2]


def lifetime(young, adult):
    return quad(lambda t: young**t, 0, 1)[0] + young * quad(lambda t: adult**t, 0, np.inf)[0]


@pytest.mark.parametrize(
    ("ours", "function"),
    [
        (jr.life_expectancy, lifetime),
        (lambda result: jr.life_expectancy(result, 1), lambda _, adult: -1 / np.log(adult)),
        (lambda result: jr.survival_to(result, 3), lambda young, adult: young * adult**2),
        (
            lambda result: jr.derive(result, "gap = S[age=1] - S[age=0]"),
            lambda young, adult: adult - young,
        ),
        (
            lambda result: jr.derive(result, lambda p: jnp.prod(p["S"])),
            lambda young, adult: young * adult,
        ),
    ],
)
def test_the_delta_method_and_the_bootstrap(ours, function):
    point, variance = covariance()
    slopes = (
        np.array(
            [function(*(point + step)) - function(*(point - step)) for step in 1e-5 * np.eye(2)]
        )
        / 2e-5
    )
    expected = [function(*point), np.sqrt(slopes @ variance @ slopes)]
    assert list(ours(mallards()).loc[0, ["estimate", "se"]]) == approx(expected, rel=1e-4)
    boot = jr.bootstrap(mallards(), 200, seed=1)
    each = [function(*replicate) for replicate in boot.replicates.to_numpy()[:, :2]]
    assert list(ours(boot).loc[0, ["lower", "upper"]]) == approx(np.quantile(each, [0.025, 0.975]))


def test_a_function_of_confounded_values_is_given_only_if_it_is_estimable():
    result = fit(jr.Seber("~ age", "~ age"), "gulls")

    def functions(p):
        return {
            "first year": (1 - p["S[age=0]"]) * p["r[age=0]"],
            "later": p["S[age=0]"] * p["r[age=1]"],
            "neither": p["S[age=0]"] * p["S[age=1]"],
        }

    table = quietly(jr.derive, result, functions)
    assert list(table["flag"]) == ["", "", "confounded"]
    assert np.isnan(table["estimate"][2])
    # With one r, the model has the same fitted values and nothing is confounded.
    same = jr.derive(fit(jr.Seber("~ age"), "gulls"), "(1 - S[age=0]) * r")
    assert list(table.loc[0, ["estimate", "se"]]) == approx(
        list(same.loc[0, ["estimate", "se"]]), rel=1e-4
    )
    assert quietly(jr.life_expectancy, result)["flag"][0] == "confounded"
    boot = quietly(jr.derive, quietly(jr.bootstrap, result, 300, seed=1), functions)
    assert boot["se"][0] == approx(table["se"][0], rel=0.2)
    assert list(boot["lower"].notna()) == [True, True, False]


def test_mean_survival_and_prediction():
    result = mallards("~ age + trend")
    young = rows(result, "S", age=0)
    assert jr.mean_survival(result)["estimate"][0] == approx(young["estimate"].mean())
    assert jr.mean_survival(result, [1963, 1964])["estimate"][0] == approx(
        young["estimate"][:2].mean()
    )
    columns = ["estimate", "se", "lower", "upper"]
    line = jr.predict(result, "trend", range(9)).query("age == 0")
    assert line[columns].to_numpy() == approx(young[columns].to_numpy())
    with pytest.warns(jr.JaxringWarning, match="trend from 0 to 8"):
        beyond = jr.predict(result, "trend", [12.5])
    beta = result.coefficients.query("parameter == 'S'").set_index("term")["estimate"]
    assert beyond["estimate"][0] == approx(expit(beta.iloc[0] + 12.5 * beta["trend"]))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda result: jr.derive(result, "S[age=5]"), "matches no estimate"),
        (lambda result: jr.derive(result, "open(S)"), "open is unknown"),
        (lambda result: jr.derive(result, lambda p: np.log(p["S"])), "without `if` or NumPy"),
        (lambda result: jr.derive(result, "-S", scale="log"), "has no log"),
        (lambda result: jr.predict(result, "frost"), "no covariate"),
        (lambda result: jr.survival_to(result, 0), "from 1"),
        (lambda result: jr.mean_survival(result, [1900]), "1963 to 1971"),
    ],
)
def test_bad_requests(call, words):
    with pytest.raises(jr.InputError, match=words):
        call(mallards())


def to_ring(*ages):
    return pd.DataFrame(
        [(age, year, 1000) for age in ages for year in range(2030, 2039)],
        columns=["ring_age", "ring_year", "ringed"],
    )


def test_a_plan_gives_the_precision_and_power_of_the_expected_information():
    assumed = {"S[age=0]": 0.4, "S[age=1]": 0.7, "r": 0.1, "S:trend": -0.03}
    plan = jr.plan_study(
        jr.Seber("~ age + trend", "~ age"), to_ring("young", "adult"), assumed, 250, seed=1
    )

    def rates(beta):
        return expit(beta[:2, None] + beta[2] * np.arange(9)), expit(beta[3:, None])

    beta = np.array([np.log(4 / 6), np.log(7 / 3), -0.03, np.log(1 / 9), np.log(1 / 9)])
    ringed = np.full((2, 9), 1000)
    ideal = workloads.Table(ringed, oracle.seber_means(ringed, *rates(beta)))
    hessian = oracle.numerical_hessian(
        lambda point: oracle.seber_loglik(ideal, *rates(point)), beta
    )
    error = np.sqrt(np.linalg.inv(-hessian)[2, 2])
    slope = plan.coefficients.set_index("term").loc["trend"]
    assert (slope["truth"], plan.recoveries) == approx((-0.03, ideal.counts.sum()), rel=1e-5)
    assert (slope["se"], slope["sd"]) == (approx(error, rel=0.03), approx(error, rel=0.15))
    assert slope["power"] == approx(norm.cdf(0.03 / error - 1.96), abs=0.1)
    assert row(plan, "S", age=0, year=2030)["truth"] == approx(0.4)
    assert plan.estimates["coverage"].between(0.9, 0.99).all()


def test_a_plan_says_what_no_amount_of_data_would_give():
    ringed, assumed = to_ring("young")[:4], {"S[age=0]": 0.4, "S[age=1]": 0.7, "r": 0.1}
    with pytest.warns(jr.JaxringWarning, match="only young birds were ringed"):
        plan = jr.plan_study(
            jr.Seber("~ age", "~ age"), ringed, assumed, 10, last_year=2035, seed=1
        )
    assert list(plan.estimates["flag"]) == ["confounded", "", "confounded", "confounded"]
    assert list(plan.estimates["mean"].notna()) == [False, True, False, False]


def test_no_survival_leaves_no_life():
    result = fit(jr.Seber("~ age", "~ age", fixed={"S[age=0]": 0}), first_year_deaths_only())
    assert list(quietly(jr.life_expectancy, result)["estimate"]) == [0]


def test_a_boundary_value_is_pointed_out_after_a_bootstrap_too():
    result = fit(jr.Seber("~ age", "~ age"), first_year_deaths_only())
    for source in (result, quietly(jr.bootstrap, result, 200, seed=1)):
        with pytest.warns(jr.JaxringWarning, match="too narrow"):
            jr.derive(source, "both = S[age=0] + S[age=1]")


def first_year_deaths_only():
    tables = jr.datasets.tables("mallards")
    found = tables["recoveries"].query("ring_age == 'adult' or ring_year == recovery_year")
    return jr.read(found, tables["ringed"])


def test_a_step_is_refused_and_min_takes_several_values():
    with pytest.raises(jr.InputError, match="no slope"):
        jr.derive(mallards(), lambda p: p["S[age=0]"] > 0.53)
    lowest = jr.derive(mallards(), "min(S[age=1], S[age=0], 0.9)").iloc[0]
    assert list(lowest[["estimate", "se"]]) == approx(
        list(row(mallards(), "S", age=0)[["estimate", "se"]])
    )
