"""Tests of fit, and the three estimates of c-hat."""

from functools import cache

import numpy as np
import pytest
from pytest import approx

import jaxring as jr
from benchmarks import workloads
from tests import oracle
from tests.support import fit, load, mallards, outside, quietly, rows


@cache
def yearly():
    return fit(jr.Brownie("~ year", "~ year"), "adult mallards")


def test_the_mark_books_figures_for_the_adult_mallards():
    test = jr.goodness_of_fit(yearly(), 2000, seed=1)
    pooled = test.tests.set_index("test").loc["pooled_chi_square"]
    assert (pooled["statistic"], pooled["df"]) == (approx(31.57, abs=0.005), 25)
    # The book's come from 100 and about 1,000 replicates.
    assert test.c_hat["bootstrap"] == approx(1.15, abs=0.04)
    assert test.c_hat["median"] == approx(1.11, abs=0.03)
    assert (test.n_failed, test.messages) == (0, ())
    assert 0.1 < test.p_value < 0.45


def test_marks_pearson_statistic_for_california():
    data = quietly(jr.read, outside("mark/california-male-mallard.inp"))
    test = quietly(jr.goodness_of_fit, fit(jr.Brownie("~ time", "~ time"), data), 0)
    assert list(test.tests["statistic"][1:]) == approx([440.37, 424.37], abs=0.005)
    assert test.tests["df"][1] == 286
    assert test.cells["deviance_residual"].pow(2).sum() == approx(440.37, abs=0.005)


def test_cells_and_fletchers_c_hat_by_hand():
    result, table = mallards(), workloads.as_table(load("mallards"), 2)
    rates = (rows(result, name)["estimate"].to_numpy()[:, None] for name in "Sr")
    means = oracle.seber_means(table.ringed, *rates)
    expected, observed = (
        np.r_[cells[means > 0], (table.ringed - cells.sum(axis=2))[table.ringed > 0]]
        for cells in (means, table.counts)
    )
    test = quietly(jr.goodness_of_fit, result, 0)
    assert np.sort(test.cells["expected"]) == approx(np.sort(expected))
    pearson = np.sum((observed - expected) ** 2 / expected)
    assert list(test.tests["statistic"][1:]) == approx([result.deviance, pearson])
    free = len(expected) - np.sum(table.ringed > 0)
    correction = 1 + np.sum(observed / expected - 1) / free
    assert test.c_hat["fletcher"] == approx(pearson / (free - 4) / correction)


def test_birds_in_pairs_give_a_c_hat_of_two():
    single = jr.simulate(mallards(), seed=1)
    pairs = jr.read(
        single.recoveries.eval("count = 2 * count"), single.ringed.eval("ringed = 2 * ringed")
    )
    alone, two = (
        quietly(jr.goodness_of_fit, fit(mallards().model, data), 300, seed=1)
        for data in (single, pairs)
    )
    assert two.c_hat["fletcher"] == approx(2 * alone.c_hat["fletcher"], rel=1e-4)
    assert two.c_hat["median"] == approx(2 * alone.c_hat["bootstrap"], rel=0.12)
    assert two.p_value < 0.01 < alone.p_value
    assert "does not fit" in two.messages[0]


def test_a_c_hat_reaches_errors_intervals_and_qaicc():
    plain, wide = mallards(), mallards(c_hat=2.25)
    for table in ("estimates", "coefficients"):
        assert list(getattr(wide, table)["se"]) == approx(list(1.5 * getattr(plain, table)["se"]))
    assert wide.qaicc == approx(plain.aicc + 2 * plain.loglik * (1 - 1 / 2.25))
    assert jr.life_expectancy(wide)["se"][0] == approx(1.5 * jr.life_expectancy(plain)["se"][0])
    for method in ("parametric", "birds"):
        boot = jr.bootstrap(wide, 1000, seed=1, method=method)
        assert list(boot.estimates["se"]) == approx(list(wide.estimates["se"]), rel=0.1)


@pytest.mark.parametrize("c_hat", [0.5, float("nan"), "median"])
def test_a_c_hat_that_makes_no_sense_is_refused(c_hat):
    with pytest.raises(jr.InputError, match="c_hat is"):
        jr.fit(jr.Seber(), load("gulls"), c_hat=c_hat)


@pytest.mark.parametrize(
    ("model", "name"),
    [
        (jr.Conditional("~ age", age_classes=3), "herons"),
        (jr.Poisson(), "gulls"),
        (jr.Collars(), "collars"),
        (jr.RelativeMortality(), "snails"),
        (jr.TraitMortality("~ length"), "daphnia"),
    ],
    ids=lambda case: case if isinstance(case, str) else "",
)
def test_each_family_fits_its_own_simulations(model, name):
    result = fit(model, jr.simulate(fit(model, name), seed=2))
    test = quietly(jr.goodness_of_fit, result, 200, seed=1)
    assert test.tests["statistic"][1] == approx(result.deviance, abs=1e-5)
    assert test.cells["expected"].sum() == approx(test.cells["observed"].sum(), rel=1e-5)
    assert (test.n_failed, test.p_value > 0.01) == (0, True)


def test_a_broad_pattern_fails_the_test_even_if_tiny_cells_hide_it_from_pearson():
    """The lapwings' reporting rate falls over the years, and this model keeps it constant."""
    test = quietly(jr.goodness_of_fit, fit(jr.Seber("~ age"), "lapwings"), 200, seed=1)
    assert test.p_value < 0.05 < test.tests["p_value"][2]


def test_one_odd_record_is_named():
    test = quietly(jr.goodness_of_fit, fit(jr.Seber("~ age"), "peregrines"), 200, seed=1)
    assert "ring_year 1969, recovery_year 1996" in " ".join(test.messages)
