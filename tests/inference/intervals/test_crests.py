"""With few recoveries, a limit lies on whichever crest of the likelihood reaches furthest."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import minimize
from scipy.special import expit

import jaxring as jr
from benchmarks import workloads
from benchmarks.safety import sparse_tables
from jaxring.facade import behind
from tests import oracle
from tests.support import quietly, row


def highest_survival(table, loglik, age, year):
    """That among the coefficients of S ~ age + trend, r ~ age which fit within 1.92 of `loglik`."""

    def logits(point):
        return point[:2, None] + point[2] * np.linspace(-1, 1, 8)

    def room(point):
        reporting = np.tile(expit(point[3:, None]), 8)
        return oracle.seber_loglik(table, expit(logits(point)), reporting) - loglik + 1.920729

    ends = [
        minimize(
            lambda point: -logits(point)[age, year],
            start,
            constraints={"type": "ineq", "fun": room},
            bounds=[(-30, 30)] * 5,
        ).x
        for start in np.random.default_rng(0).normal(0, 3, (20, 5))
    ]
    return max(expit(logits(end)[age, year]) for end in ends if room(end) > -1e-5)


@pytest.mark.parametrize(("species", "age", "year"), [(3, 0, 7), (8, 1, 0), (47, 1, 7)])
def test_default_limits_are_those_of_a_search_from_many_starts(species, age, year):
    table = sparse_tables(60, np.random.default_rng(2))[species]
    result = quietly(jr.fit, jr.Seber("~ age + trend", "~ age"), workloads.as_data([table]))
    expected = highest_survival(table, result.loglik, age, year)
    assert row(result, "S", age=age, year=2013 + year)["upper"] == approx(expected, abs=1e-3)


def test_no_profile_finds_a_point_that_fits_beyond_another_rows_limits():
    data = workloads.as_data(sparse_tables(30, np.random.default_rng(3)))
    fits = quietly(jr.fit_many, jr.Seber("~ age * trend", "~ trend"), data, "species")
    found = [behind(each).limits for each in fits.values()]
    assert sum(len(limits.points) for limits in found) > 500
    for limits in found:
        lower, upper = expit(limits.ends)
        assert not np.any(expit(limits.points) < lower - 0.003)
        assert not np.any(expit(limits.points) > upper + 0.003)
