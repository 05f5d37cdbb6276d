"""Ranking, averaging and testing models against each other."""

from functools import cache

import numpy as np
import pytest
from pytest import approx
from scipy.stats import chi2

import jaxring as jr
from tests.support import fit, load, mallards, quietly, row


@cache
def adults(survival):
    return fit(jr.Brownie(survival, "~ year"), "adult mallards")


def test_the_mark_books_likelihood_ratio():
    test = jr.likelihood_ratio(adults("~ year"), adults("~ 1"))
    assert (test.statistic, test.df) == (approx(11.42, abs=0.005), 7)
    assert test.p_value == approx(chi2.sf(test.statistic, 7))
    simulated = jr.likelihood_ratio(adults("~ 1"), adults("~ year"), 1000, seed=1)
    assert simulated.p_value == approx(test.p_value, abs=0.035)


@pytest.mark.parametrize("c_hat", [1.0, 1.5])
def test_the_table_and_the_average_by_hand(c_hat):
    fits = {"yearly": adults("~ year"), "constant": adults("~ 1")}
    result = quietly(jr.compare, fits, c_hat=c_hat)
    birds = load("adult mallards").ringed["ringed"].sum()
    order = [fits[name] for name in result.table["model"]]
    scores = np.array(
        [
            -2 * fitted.loglik / c_hat + 2 * fitted.rank * birds / (birds - fitted.rank - 1)
            for fitted in order
        ]
    )
    weights = np.exp((scores[0] - scores) / 2) / np.exp((scores[0] - scores) / 2).sum()
    assert list(result.table["model"]) == ["constant", "yearly"]
    assert list(result.table["aicc" if c_hat == 1 else "qaicc"]) == approx(scores)
    assert list(result.table["weight"]) == approx(weights)

    each = np.array(
        [line[["estimate", "se"]] for line in (row(order[0], "S"), row(order[1], "S", year=1965))],
        float,
    )
    mean = weights @ each[:, 0]
    error = np.sqrt(weights @ (c_hat * each[:, 1] ** 2 + (each[:, 0] - mean) ** 2))
    assert list(row(result, "S", year=1965)[["estimate", "se"]]) == approx([mean, error])


def test_candidates_fitted_in_one_call_equal_single_fits():
    models = [jr.Brownie(formula, "~ year") for formula in ("~ 1", "~ year")]
    # Their direct recoveries do differ: the likelihood ratio is 6.74 on 1 df.
    with pytest.warns(jr.JaxringWarning, match="f='~ year \\+ new'"):
        result = jr.compare(models, load("adult mallards"))
    assert list(result.table["loglik"]) == approx([adults("~ 1").loglik, adults("~ year").loglik])


def test_a_value_that_a_likely_model_confounds_has_no_average():
    fits = [fit(jr.Seber("~ age", formula), "gulls") for formula in ("~ 1", "~ age")]
    result = quietly(jr.compare, fits)
    young, adult = (row(result, "S", age=age) for age in (0, 1))
    assert (young["flag"], np.isnan(young["estimate"])) == ("confounded", True)
    assert adult["estimate"] == approx(0.80931, abs=1e-5)


@pytest.mark.parametrize(
    ("other", "words"),
    [
        (lambda: jr.Conditional("~ age"), "given recovery"),
        (lambda: jr.Poisson("~ age"), "Poisson counts"),
        (lambda: jr.Seber(fixed={"r": (0.2, 0.01)}), "are data too"),
        (lambda: fit(jr.Seber("~ age"), "gulls"), "counts, cohorts or last years differ"),
    ],
)
def test_likelihoods_of_different_data_are_refused(other, words):
    with pytest.raises(jr.InputError, match=words):
        jr.compare([jr.Seber("~ age"), other()], load("mallards"))


def test_a_test_needs_nested_models_and_one_c_hat():
    with pytest.raises(jr.InputError, match="not a special case"):
        jr.likelihood_ratio(mallards(), mallards("~ age + trend", "~ trend"))
    with pytest.raises(jr.InputError, match="one and the same"):
        jr.likelihood_ratio(mallards(c_hat=2.25), mallards("~ age + trend"))
