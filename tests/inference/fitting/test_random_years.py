"""Random year effects. Each shape takes long to compile, so all these tests share the lapwings'."""

from functools import cache

import numpy as np
import pytest
from pytest import approx
from scipy.special import expit

import jaxring as jr
from benchmarks import workloads
from benchmarks.random_years import MODEL
from jaxring.inference.intervals import limits
from tests import oracle
from tests.support import fit, load, quietly, row, rows

YEARS = 35
RINGED = np.tile([[3000], [0]], YEARS)


def rates(beta, effects):
    return expit(beta[:2, None] + effects), expit(beta[2] + beta[3] * np.arange(YEARS))


@cache
def tables():
    """Years that vary; and expected counts, which vary less than chance would make them."""
    rng, beta = np.random.default_rng(1), np.array([-0.2, 1.0, -3.0, -0.02])
    survival, reporting = rates(beta, rng.normal(0, 0.4, YEARS))
    varied = workloads.simulate(survival, np.tile(reporting, (2, 1)), RINGED, rng)
    return varied, workloads.Table(RINGED, oracle.seber_means(RINGED, *rates(beta, 0)).round())


@cache
def fits():
    return quietly(jr.fit_many, MODEL, workloads.as_data(list(tables())), "species")


def test_the_laplace_approximation_by_hand():
    result, table = next(iter(fits().values())), tables()[0]
    beta, deviation = (
        result.coefficients["estimate"].to_numpy(copy=True),
        row(result, "S_sd")["estimate"],
    )
    beta[1] += beta[0]

    def joint(effects):
        return oracle.seber_loglik(table, *rates(beta, deviation * effects)) - effects @ effects / 2

    height, mode = oracle.highest(joint, np.zeros(YEARS))
    determinant = np.linalg.slogdet(-oracle.numerical_hessian(joint, mode, 1e-2))[1]
    assert result.loglik == approx(height - determinant / 2, abs=1e-3)
    shrunken = rates(beta, deviation * mode)[0][0]
    assert list(rows(result, "S", age=0)["estimate"]) == approx(shrunken, abs=1e-4)
    assert row(result, "S_sd")["lower"] < 0.4 < row(result, "S_sd")["upper"]


def test_a_variance_of_zero_is_a_boundary():
    result = list(fits().values())[1]
    assert list(row(result, "S_sd")[["estimate", "flag"]]) == [0, "boundary"]
    plain = fit(jr.Seber("~ age", "~ trend"), workloads.as_data([tables()[1]]))
    assert result.loglik == approx(plain.loglik, abs=1e-6)
    assert row(result, "S_typical", age=1)["se"] == approx(row(plain, "S", age=1)["se"], rel=1e-3)
    assert quietly(jr.likelihood_ratio, plain, result).p_value == approx(1, abs=1e-3)


def test_tmbs_fit_of_the_lapwings():
    """The figures are TMB 1.9.2's, from the benchmark of random years."""
    result = fit(MODEL, "lapwings")
    assert (result.loglik, row(result, "S_sd")["estimate"]) == approx(
        (-7168.659533, 0.343405), abs=1e-4
    )


def test_what_random_effects_rule_out():
    with pytest.raises(jr.InputError, match="count it twice"):
        jr.fit(MODEL, load("gulls"), c_hat=2)
    with pytest.raises(jr.InputError, match="observed information"):
        jr.fit(MODEL, load("gulls"), information="expected")
    with pytest.raises(jr.InputError, match="parametric bootstrap"):
        jr.bootstrap(next(iter(fits().values())), method="birds")
    with pytest.raises(jr.InputError, match="random"):
        jr.fit(jr.Seber("~ year + random(year)"), load("mallards"))


def test_a_model_too_large_to_profile_has_limits_for_its_deviation(monkeypatch):
    usual = rows(fits(), "S_sd")
    monkeypatch.setattr(limits, "_MOST_WORK", 0)
    large = rows(quietly(jr.fit_many, MODEL, workloads.as_data(list(tables())), "species"), "S_sd")
    assert list(large["upper"]) == approx(list(usual["upper"]))
    assert 0 < large["upper"].iloc[1] < 0.2
