"""Crossed and nested random effects, and the fit by blocks."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.special import expit, logit

import jaxring as jr
from benchmarks import hierarchy, schemes
from benchmarks.workloads import Table
from jaxring.design import layout
from jaxring.facade import behind
from jaxring.families.base import bind_whole
from jaxring.families.supplied import completed
from jaxring.hierarchy.climbing import Climb
from jaxring.hierarchy.laplace import Marginal
from tests import oracle
from tests.support import fit, quietly, row, rows

SPECIES, YEARS = 12, 10


@cache
def scheme(live=False):
    return hierarchy.simulated(SPECIES, YEARS, live)[0]


@cache
def crossed(live=False):
    return quietly(jr.fit, hierarchy.CJS if live else hierarchy.SEBER, scheme(live))


# From TMB 1.9.2 by benchmarks/hierarchy.cpp: log L; the standard deviations; their errors; and the
# first species' first-year survival in the first year, with its error.
TMB = {
    False: (
        -23366.767981,
        [0.24043, 0.10637, 0.101, 0.36577],
        [0.0804, 0.04221, 0.04461, 0.0848],
        [0.4523, 0.05809],
    ),
    True: (
        -16730.809995,
        [0.2812, 0.07013, 0.10984, 0.31644],
        [0.06755, 0.03923, 0.04542, 0.07199],
        [0.39866, 0.03579],
    ),
}


@pytest.mark.parametrize("live", [False, True])
def test_tmbs_fit_of_crossed_effects(live):
    result, (loglik, deviations, errors, first) = crossed(live), TMB[live]
    found = result.estimates[result.estimates["parameter"].str.endswith("_sd")]
    assert result.loglik == approx(loglik, abs=1e-5)
    assert list(found["estimate"]) == approx(deviations, abs=2e-4)
    assert list(found["se"]) == approx(errors, rel=2e-3)
    assert list(result.estimates.iloc[0][["estimate", "se"]]) == approx(first, rel=2e-3)


def test_every_kind_of_term_against_one_full_matrix():
    """The Laplace approximation is worked out here cohort by cohort, with finite differences."""
    truth = schemes.plain_scheme(np.random.default_rng(3), 3, 5)
    counts = schemes.recoveries_of(truth, np.random.default_rng(4))
    model = jr.Seber("~ age + (trend | species) + ar1(species:year) + random(year)", "~ 1")
    bound = bind_whole(model, behind(schemes.as_recoveries(truth, counts)))
    marginal = Marginal(bound.objective, bound.design, bound.counts)
    assert (len(marginal.blocks.each), len(marginal.blocks.border)) == (3, 5)
    point = np.r_[-0.4, -0.8, -0.3, -0.6, 0.35, -0.5, -0.65, 0.3, -0.2]
    at = marginal.rows_at(point)
    names = [spread.name for spread in bound.design.effects.spreads]
    spread = dict(zip(range(len(names)), at, strict=False))
    assert names[2:5] == ["random(species) with trend:random(species)", *["ar1(species:year)"] * 2]

    years, (level, slope, _, of_series, _, of_year) = np.arange(5), np.exp(at[:6] / 2)
    mixed = np.tanh(spread[2] / 2) * level * slope * np.add.outer(years, years)
    within = level**2 + mixed + slope**2 * np.outer(years, years)
    within += of_series**2 * np.tanh(spread[4] / 2) ** np.abs(np.subtract.outer(years, years))
    prior = np.kron(np.eye(3), within) + of_year**2 * np.kron(np.ones((3, 3)), np.eye(5))
    survival = at[bound.design.laid_out["S"].rows]
    reporting = np.full((2, 5), expit(at[bound.design.laid_out["r"].rows[0]]))

    def joint(standard):
        shifts = (np.linalg.cholesky(prior) @ standard).reshape(3, 1, 5)
        tables = map(Table, truth.ringed, counts)
        rates = expit(survival[:, None] + shifts)
        total = sum(map(oracle.seber_loglik, tables, rates, [reporting] * 3))
        return total - standard @ standard / 2

    height, mode = oracle.highest(joint, np.zeros(15))
    determinant = np.linalg.slogdet(-oracle.numerical_hessian(joint, mode, 1e-2))[1]
    place = Climb(marginal).place_at(point, None)
    assert place.height == approx(height - determinant / 2, abs=1e-3)
    for number, step in enumerate(1e-5 * np.eye(len(point))):
        above, below = (marginal.at(point + side * step, place.mode, 1e-10) for side in (1, -1))
        assert place.score[number] == approx((above.loglik - below.loglik) / 2e-5, 1e-4, 1e-4)


def test_the_engine_and_the_blocks_give_one_fit(monkeypatch):
    truth = schemes.national_scheme(np.random.default_rng(5), 6, 8)
    data = schemes.as_recoveries(truth, schemes.recoveries_of(truth, np.random.default_rng(5)))
    model = jr.Seber("~ age + (young | species)", "~ trend", link="cloglog")
    by_blocks = fit(model, data)
    monkeypatch.setattr(layout, "_SEVERAL_GROUPS", 100)
    by_engine = fit(model, data)
    assert behind(by_blocks).optimum.among.in_blocks
    assert not behind(by_engine).optimum.among.in_blocks
    assert by_blocks.loglik == approx(by_engine.loglik, abs=1e-6)
    pd.testing.assert_frame_equal(by_blocks.estimates, by_engine.estimates, rtol=2e-3, atol=1e-4)
    correlation = row(by_blocks, "S_correlation")["estimate"]
    assert quietly(jr.derive, by_blocks, "S_correlation")["estimate"][0] == approx(correlation)


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("(1 | species/year)", ["random(species)", "random(species:year)"]),
        ("random(species/year)", ["random(species)", "random(species:year)"]),
        ("(1 | species:year)", ["random(species:year)"]),
        ("(0 + trend | species)", ["trend:random(species)"]),
        ("(1 + trend || species)", ["random(species)", "trend:random(species)"]),
        ("ar1(year + 0 | species)", ["ar1(species:year)"] * 2),
        ("s(year):random(species)", ["center(trend):random(species)", "s(year):random(species)"]),
    ],
)
def test_the_spellings_of_random_terms(written, meant):
    design = bind_whole(jr.Seber(f"~ age + {written}", "~ 1"), behind(scheme())).design
    assert [name for _, name in design.random_terms] == meant


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("~ (age + trend | species)", r"Write \|\|"),
        ("~ random(species) + (trend | species)", "twice"),
        ("~ species + random(species)", "nothing is left"),
        ("~ random(trend)", "need a factor"),
        ("~ ar1(species)", r"Write it like ar1\(year\)"),
        ("~ I(s(year) * 2)", "Make it a term"),
        ("~ s(year, bs = 'cr')", "may have k and by"),
        ("~ s(young)", "only 2 different values"),
    ],
)
def test_random_terms_that_are_refused(formula, words):
    with pytest.raises(jr.InputError, match=words):
        jr.fit(jr.Seber(formula, "~ 1"), scheme())


def test_reporting_follows_random_species_in_level_and_trend():
    model = completed(jr.Seber("~ age + random(species:year)"), behind(scheme()))
    wanted = "~ age + random(species) + center(trend):random(species) + trend"
    assert behind(model).formulas["r"].text == wanted


def test_a_variance_of_zero_has_an_upper_limit_from_its_profile():
    """Expected counts vary less than chance would make them."""
    ringed = np.full((2, YEARS), 400)
    survival, reporting = np.tile([[0.4], [0.7]], YEARS), np.full((2, YEARS), 0.1)
    counts = np.tile(oracle.seber_means(ringed, survival, reporting), (SPECIES, 1, 1, 1))
    truth = schemes.plain_scheme(np.random.default_rng(1), SPECIES, YEARS)
    data = schemes.as_recoveries(truth._replace(ringed=np.tile(ringed, (SPECIES, 1, 1))), counts)
    result = quietly(jr.fit, jr.Seber("~ age + random(species)", "~ 1"), data)
    deviation = row(result, "S_sd")
    assert list(deviation[["estimate", "lower", "flag"]]) == [0, 0, "boundary"]
    # With no scatter at all, log L falls by n log(1 + sd^2 / se^2) / 2 for n species of that error.
    alone = jr.where(data, "species == s0000")
    known = {"r": 0.1}
    information = np.linalg.inv(fit(jr.Seber("~ age", fixed=known), alone).covariance())[0, 0]
    assert deviation["upper"] == approx(np.sqrt(np.expm1(3.841 / SPECIES) / information), rel=0.02)
    yearly = rows(result, "S")
    assert np.all(yearly["upper"] - yearly["lower"] > 1.15 * 3.92 * yearly["se"])


def test_a_species_unlike_the_rest_keeps_its_truth_within_its_limits():
    rng = np.random.default_rng(2)
    truth = schemes.plain_scheme(rng, 40, YEARS)
    level = rng.normal(0.5, 0.1, (40, 1, 1))
    level[0] = 1.2
    ringed = np.full(truth.ringed.shape, 1500)
    ringed[0] = 110
    survival = level + np.zeros(truth.survival.shape)
    truth = truth._replace(survival=survival, ringed=ringed, finding=0 * survival - 3)
    counts = 1.0 * schemes.recoveries_of(truth, rng)
    counts[0] = oracle.seber_means(ringed[0], expit(survival[0]), expit(truth.finding[0]))
    result = quietly(
        jr.fit, jr.Seber("~ random(species)", "~ 1"), schemes.as_recoveries(truth, counts)
    )
    estimate, se, lower, upper = row(result, "S", species="s0000")[
        ["estimate", "se", "lower", "upper"]
    ]
    assert logit(estimate) + 1.96 * se / (estimate * (1 - estimate)) < 1.2
    assert lower < expit(1.2) < upper


def test_functions_of_several_species_have_the_errors_of_their_covariance(tmp_path):
    result = crossed()
    covariance, survival = result.covariance("S"), rows(result, "S")
    assert np.diag(covariance) == approx(survival["se"].to_numpy() ** 2)
    keys = [
        f"S[species=s000{n}, age=1, year={year}]" for n, year in ((0, 1977), (0, 1980), (1, 1977))
    ]
    weights = np.array([2, -1, -1])
    wanted = np.sqrt(weights @ covariance.loc[keys, keys] @ weights)
    text = f"2 * {keys[0]} - {keys[1]} - {keys[2]}"
    assert jr.derive(result, text)["se"][0] == approx(wanted)
    jr.save(result, tmp_path / "kept")
    assert jr.derive(jr.load(tmp_path / "kept"), text)["se"][0] == approx(wanted)
    pd.testing.assert_frame_equal(jr.load(tmp_path / "kept").covariance("S"), covariance)


def test_what_needs_the_engine_is_refused_beyond_its_limit():
    data = hierarchy.simulated(52, YEARS, live=False)[0]
    model = jr.Seber("~ age + random(species:year)", "~ 1")
    result = fit(model, data)
    for attempt in (
        lambda: jr.bootstrap(result, 10),
        lambda: jr.goodness_of_fit(result, 10),
        lambda: jr.embed(model, data),
    ):
        with pytest.raises(jr.InputError, match="520 random effects"):
            attempt()
    assert jr.simulate(result, seed=1).recoveries["species"].nunique() == 52
