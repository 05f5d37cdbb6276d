"""Penalised smooths and autoregressions."""

from functools import cache

import jax
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import brentq, minimize
from scipy.special import expit, logit
from scipy.stats import multivariate_normal, nct

import jaxring as jr
from tests.support import fit, quietly, row, rows

YEARS = np.arange(1990, 2020)


def known_fates(survival, birds, seed, covariates=None, **labels):
    """Young birds of which every death is found, and survivors that never die: a binomial GAM."""
    deaths = np.random.default_rng(seed).binomial(birds, 1 - survival)
    cohorts = pd.DataFrame(
        {**labels, "ring_age": "young", "ring_year": np.resize(YEARS, len(deaths))}
    )
    recoveries = cohorts.assign(recovery_year=cohorts["ring_year"], count=deaths)
    return quietly(jr.read, recoveries, cohorts.assign(ringed=birds), covariates), deaths


def model_of(formula):
    return jr.Seber(formula, fixed={"r": 1, "S[age=1]": 1})


def wave():
    return known_fates(expit(0.3 + 0.6 * np.sin((YEARS - 1990) / 4)), 150, seed=1)


@cache
def smoothed():
    return quietly(jr.fit, model_of("~ s(year)"), wave()[0])


def test_mgcvs_smooth_and_its_errors():
    """From mgcv 1.8-41: gam(cbind(150 - deaths, deaths) ~ s(year), binomial, method = "ML").

    These are every fourth year's fitted value, and its error with unconditional = TRUE.
    """
    found = rows(smoothed(), "S", age=0)[::4]
    assert list(found["estimate"]) == approx(
        [0.5983, 0.6804, 0.6884, 0.6123, 0.4542, 0.4411, 0.5496, 0.6245], abs=1e-3
    )
    assert list(found["se"]) == approx(
        [0.0305, 0.0173, 0.0166, 0.0186, 0.0194, 0.0185, 0.0189, 0.021], rel=0.03
    )
    assert "S_typical" not in set(smoothed().estimates["parameter"])


def test_a_prediction_follows_the_smooth():
    yearly = rows(smoothed(), "S", age=0)
    predicted = jr.predict(smoothed(), "trend", [6, 6.5, 7])
    for column in ("estimate", "se"):
        assert list(predicted[column][::2]) == approx(list(yearly[column][6:8]), rel=1e-6)
    assert predicted["estimate"][1] == approx(yearly["estimate"][6:8].mean(), abs=2e-3)


def test_each_group_has_its_own_curve_of_a_covariate():
    frost = np.random.default_rng(2).uniform(0, 30, len(YEARS)).round(1)
    shapes = [0.8 - ((frost - 15) / 10) ** 2, 0.5 - frost / 30]
    species = np.repeat(list("abcdef"), len(YEARS))
    truth = expit(np.concatenate(shapes * 3))
    weather = pd.DataFrame({"year": YEARS, "frost": frost})
    data = known_fates(truth, 2000, 3, weather, species=species)[0]
    result = fit(model_of("~ species + s(frost, by=species) + random(species:year)"), data)
    deviations = rows(result, "S_sd").set_index("term")["estimate"]
    assert deviations["species[a]:s(frost)"] > 0.3 > 0.05 > deviations["species[b]:s(frost)"]
    predicted = jr.predict(result, "frost", [5, 15]).query("species in ('a', 'b')")
    assert list(logit(predicted["estimate"])) == approx([-0.2, 0.8, 1 / 3, 0], abs=0.06)


@cache
def autoregressive():
    rng, effects = np.random.default_rng(4), [0.0]
    for _ in YEARS[1:]:
        effects.append(-0.6 * effects[-1] + rng.normal(0, 0.4))
    data, deaths = known_fates(expit(0.2 + np.array(effects)), 20_000, seed=4)
    return quietly(jr.fit, model_of("~ ar1(year)"), data), data, logit(1 - deaths / 20_000)


def test_an_autoregression_of_well_known_years_is_that_of_a_time_series():
    result, _, logits = autoregressive()
    lags = np.abs(np.subtract.outer(YEARS, YEARS))

    def deviance(values):
        covariance = np.exp(2 * values[1]) * np.tanh(values[2]) ** lags + np.eye(30) / 5000
        return -2 * multivariate_normal.logpdf(logits, np.full(30, values[0]), covariance)

    best = minimize(deviance, [0, -1, 0]).x
    correlation = row(result, "S_correlation")
    assert correlation["estimate"] == approx(np.tanh(best[2]), abs=2e-3)
    assert row(result, "S_sd")["estimate"] == approx(np.exp(best[1]), rel=5e-3)
    for limit in correlation[["lower", "upper"]]:
        held = minimize(lambda others, at=limit: deviance([*others, np.arctanh(at)]), best[:2])
        assert held.fun - deviance(best) == approx(3.84, abs=0.05)


def test_an_embedded_autoregression_has_the_fits_likelihood():
    result, data, _ = autoregressive()
    pure = jr.embed(result.model, data)
    assert pure.names[1:] == ("S:log sd of ar1(year)", "S:atanh correlation of ar1(year)")
    spreads = (
        np.log(row(result, "S_sd")["estimate"]),
        np.arctanh(row(result, "S_correlation")["estimate"]),
    )
    with jax.enable_x64():
        loglik = jax.jit(pure.loglik)(np.r_[result.coefficients["estimate"], spreads])
    assert float(loglik) == approx(result.loglik, abs=1e-6)


def test_the_share_of_the_variance_that_a_covariate_explains():
    """With very many birds it is the R squared of a regression of the yearly logits."""
    rng = np.random.default_rng(5)
    frost = rng.normal(10, 4, len(YEARS)).round(1)
    weather = pd.DataFrame({"year": YEARS, "frost": frost})
    survival = expit(1 - 0.08 * frost + rng.normal(0, 0.3, len(YEARS)))
    data, deaths = known_fates(survival, 200_000, 5, weather)
    result = quietly(jr.fit, model_of("~ frost + random(year)"), data)
    (share,) = jr.variance_explained(result).to_dict("records")
    correlation = np.corrcoef(frost, logit(deaths / 200_000))[0, 1]
    assert (share["parameter"], share["covariate"]) == ("S_explained", "frost")
    assert share["estimate"] == approx(correlation**2, abs=2e-3)
    # Its exact limits come from the noncentral t distribution of the slope.
    statistic = abs(correlation) * np.sqrt(28 / (1 - correlation**2))
    exact = np.array(
        [brentq(lambda c, p=p: nct.cdf(statistic, 28, c) - p, 0, 12) for p in (0.975, 0.025)]
    )
    assert [share["lower"], share["upper"]] == approx(exact**2 / (exact**2 + 30), abs=0.03)
    with pytest.raises(jr.InputError, match=r"frost \+ random\(year\)"):
        jr.variance_explained(smoothed())
