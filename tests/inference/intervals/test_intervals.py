"""Profile, BCa and cohort intervals, and a quick run of the calibration study."""

import numpy as np
import pytest
from pytest import approx
from scipy.special import expit, logit, xlogy
from scipy.stats import binom, chi2, norm

import jaxring as jr
from benchmarks import calibration, workloads
from tests import oracle
from tests.support import fit, load, mallards, quietly, row, rows, triangle

RISE = chi2.ppf(0.95, 1)


def test_profile_limits_on_and_past_boundaries():
    counts = [[5, 0, 2, 1, 1], [0, 3, 1, 1], [6, 1, 2], [1, 3], [5]]
    data = jr.read(*triangle(counts, [30] * 5, ring_age="adult"))
    result, table = fit(jr.Seber("~ year", "~ 1"), data), workloads.as_table(data, 1)
    limits = quietly(jr.profile, result).estimates
    assert list(limits["flag"]) == [
        "boundary" if row == 1 else "weak" * bool(width > 2 / 3)
        for row, width in enumerate(limits["upper"] - limits["lower"])
    ]
    assert (limits["upper"][1], limits["lower"][4], limits["upper"][5]) == (1, 0, 1)

    met_a_boundary = 0
    for held, value in limits[["lower", "upper"]].stack().items():
        if held == (1, "upper"):
            continue
        bounds = [(1e-9, 1 - 1e-9)] * 6
        bounds[held[0]] = (value, value)
        start = limits["estimate"].clip(0.05, 0.95).to_numpy(copy=True)
        start[held[0]] = value
        best, point = oracle.highest(
            lambda p: oracle.seber_loglik(table, p[:5], p[5]), start, bounds
        )
        rise = 2 * (result.loglik - best)
        assert rise < RISE if value in (0, 1) else rise == approx(RISE, abs=1e-3)
        met_a_boundary += np.any(np.delete(point, [1, held[0]]) > 1 - 1e-6)
    assert met_a_boundary


@pytest.mark.parametrize("c_hat", [1.0, 2.25])
def test_profile_limits_of_values_that_share_coefficients(c_hat):
    result = mallards("~ age + trend", c_hat=c_hat)
    table, limits = workloads.as_table(load("mallards"), 2), jr.profile(result)
    for value in row(limits, "S", age=0, year=1970)[["lower", "upper"]]:

        def loglik(beta, value=value):
            logits = logit(value) + np.array([[0], [beta[0]]]) + beta[1] * (np.arange(9) - 7) / 9
            return oracle.seber_loglik(table, expit(logits), expit(beta[2:, None]))

        best = oracle.highest(loglik, [0.5, 0, -1.5, -1.5])[0]
        assert 2 * (result.loglik - best) / c_hat == approx(RISE, abs=1e-3)


def test_profile_limits_of_a_value_that_is_derived():
    """The engine holds a cohort's expected recoveries, and B follows from those and S."""
    result, counts = (
        fit(jr.Poisson("~ 1"), "gulls"),
        workloads.as_table(load("gulls"), 1).counts[0, :4],
    )
    age = np.arange(6) - np.arange(4)[:, None]

    def loglik(survival, totals):
        means = (age >= 0) * np.array(totals)[:, None] * survival ** np.abs(age) * (1 - survival)
        return np.sum(xlogy(counts, means) - means)

    best = oracle.highest(lambda p: loglik(expit(p[0]), np.exp(p[1:])), [1, 4, 4, 4, 4])[0]
    for value in row(jr.profile(result), "B", cohort=1961)[["lower", "upper"]]:
        held = oracle.highest(
            lambda p, B=value: loglik(expit(p[0]), [B, *np.exp(p[1:])]), [1, 4, 4, 4]
        )
        assert 2 * (best - held[0]) == approx(RISE, abs=1e-3)


def test_a_confounded_value_has_no_profile():
    limits = quietly(jr.profile, fit(jr.Seber("~ age", "~ age"), "gulls")).estimates
    assert list(limits["lower"].notna()) == [False, True, False, False]


def test_bca_limits_of_a_proportion_have_their_closed_form():
    found, ringed = 30, 400
    data = jr.read(*triangle([[found]], [ringed], ring_age="adult"))
    result = fit(jr.Seber(fixed={"S": 0.0}), data)
    boot = jr.bootstrap(result, 40_000, seed=1, intervals="bca")
    p = found / ringed
    bias = norm.ppf(binom.cdf(found, ringed, p) - binom.pmf(found, ringed, p) / 2)
    skew = (1 - 2 * p) / np.sqrt(ringed * p * (1 - p)) / 6
    z = bias + norm.ppf([0.025, 0.975])
    exact = binom.ppf(norm.cdf(bias + z / (1 - skew * z)), ringed, p) / ringed
    assert list(exact) != list(binom.ppf([0.025, 0.975], ringed, p) / ringed)
    assert list(row(boot, "r")[["lower", "upper"]]) == approx(exact)


def test_resampled_cohorts_give_the_error_of_a_mean_of_cohorts():
    found = np.random.default_rng(1).poisson(np.linspace(20, 80, 25))
    data = quietly(jr.read, *triangle(found[:, None], [500] * 25, ring_age="adult"))
    result = fit(jr.Seber(fixed={"S": 0.0}), data)
    boot = jr.bootstrap(result, 2000, seed=1, method="cohorts")
    assert row(boot, "r")["se"] == approx(np.std(found / 500, ddof=1) / 5, rel=0.05)
    # Student's t on 24 degrees of freedom, not the normal 1.96.
    limits = np.quantile(boot.replicates["r"], [0.0195, 0.9805])
    assert list(row(boot, "r")[["lower", "upper"]]) == approx(limits, rel=1e-3)
    assert row(boot, "r")["se"] > 2 * row(result, "r")["se"]


def test_few_cohorts_are_refused_or_warned_of():
    with pytest.raises(jr.InputError, match="at least 5 ringing years"):
        jr.bootstrap(fit(jr.Seber("~ age"), "gulls"), method="cohorts")
    with pytest.warns(jr.JaxringWarning, match="only 9 ringing years"):
        assert (
            rows(jr.bootstrap(mallards(), 200, seed=1, method="cohorts"), "S")["se"].notna().all()
        )


def test_a_quick_calibration(monkeypatch):
    """With 30 data sets, a mean coverage under 0.8 is far outside chance."""
    monkeypatch.setitem(calibration.CASES, "overdispersed", calibration.Case(9, 3600, 1800, (2, 4)))
    means = calibration.study("overdispersed", 0, 30, 100).groupby("measure")["value"].mean()
    assert means["covered: standard errors"] < 0.85
    assert means.filter(like="with c_hat").min() > 0.86
    assert means["covered: cohorts, percentile"] > 0.8
    assert means.filter(like="rejected").min() == 1
    assert means["c_hat: fletcher"] == approx(3, rel=0.1)


def test_the_fit_tests_have_their_size():
    found = np.array(
        [
            quietly(jr.goodness_of_fit, fitted, 0).p_value
            for fitted in quietly(jr.fit_many, calibration.MODEL, _studies(200), "species").values()
        ]
    )
    assert 0.02 <= np.mean(found < 0.05) <= 0.09
    assert np.mean(found) == approx(0.5, abs=0.06)


def _studies(count):
    case, rng = calibration.Case(9, 3600, 1800), np.random.default_rng(1)
    return workloads.as_data([calibration.simulate(case, rng) for _ in range(count)])


def test_resampled_cohorts_warn_of_values_for_one_year():
    boot = quietly(jr.bootstrap, mallards("~ age * year"), 200, seed=1, method="cohorts")
    assert any("one year or cohort" in message for message in boot.messages)
