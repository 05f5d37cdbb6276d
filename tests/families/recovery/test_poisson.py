"""Manly's (1981) situation (b): the Poisson family and his explicit estimates."""

from functools import cache

import numpy as np
import pytest
from pytest import approx

import jaxring as jr
from tests import birds
from tests.support import (
    assert_cells_agree,
    assert_errors_agree,
    assert_near,
    fit,
    load,
    quietly,
    row,
    rows,
)

MODEL = jr.Poisson("~ age", age_classes=3)
RINGED, SURVIVAL = [900_000, 500_000, 700_000], [0.4, 0.6, 0.7]


@cache
def simulated():
    found, _ = birds.deaths(
        RINGED, 8, lambda age, _: SURVIVAL[min(age, 2)], lambda *_: {"any": (1, 0.02)}, seed=1
    )
    return jr.read(found.drop(columns="cause"))


def cohort(year, data=None, **options):
    table = jr.explicit_estimates(data or load("herons"), **{"age_classes": 3} | options).cohorts
    return table[table["ring_year"] == year]


def test_survival_is_that_of_the_conditional_family():
    found = rows(fit(MODEL, "herons"), "S")
    assert list(found["estimate"]) == approx([0.44132, 0.53155, 0.69649], abs=1e-5)
    assert list(found["se"]) == approx([0.01841, 0.02868, 0.02731], abs=1e-5)


def test_the_cells_agree_with_birds_followed_one_by_one():
    fixed = {f"S[age={age}]": rate for age, rate in enumerate(SURVIVAL)}
    fixed |= {f"B[cohort={year}]": 0.02 * birds for year, birds in enumerate(RINGED)}
    assert_cells_agree(fit(jr.Poisson(age_classes=3, fixed=fixed), simulated()), 21)


def test_a_large_study_and_its_simulation_return_the_truth():
    result = fit(MODEL, simulated())
    truth = [("S", {"age": age}, rate) for age, rate in enumerate(SURVIVAL)]
    truth += [("B", {"cohort": year}, 0.02 * birds) for year, birds in enumerate(RINGED)]
    assert_near(result, truth)
    assert_near(fit(MODEL, jr.simulate(result, seed=1)), truth, errors=5)
    assert_errors_agree(result)
    assert_errors_agree(result, method="birds")


@pytest.mark.parametrize(
    ("year", "classes", "expected"),
    [
        (1956, 3, [0.517, 0.667, 0.524]),
        (1959, 3, [0.540, 0.464, 0.597]),
        (1970, 3, [0.496, 0.569, 0.626]),
        (1971, 3, [0.672, 0.723, 0.891]),
        (1955, 3, [0.797]),
        (1957, 3, [0.805]),
        (1963, 3, [0.748]),
        (1965, 2, [0.557, 0.878]),
        (1968, 2, [0.396, 0.702]),
        (1973, 2, [0.281, 0.600]),
    ],
)
def test_table_six(year, classes, expected):
    found = cohort(year, age_classes=classes)["estimate"]
    assert list(found[-len(expected) :]) == approx(expected, abs=6e-4)


def test_the_1964_row_as_printed_has_one_more_year():
    longer = jr.read(load("herons").recoveries, last_year=1976)
    assert cohort(1964, longer)["estimate"].iloc[-1] == approx(0.685, abs=6e-4)


@pytest.mark.parametrize("year", [1962, 1965, 1968])
def test_a_cohort_without_an_interior_solution_says_so(year):
    assert cohort(year)["estimate"].isna().all()
    assert cohort(year)["note"].str.contains("no interior solution").all()


def test_the_weighted_means():
    means = jr.explicit_estimates(load("herons"), age_classes=3, fall_back=True).means
    # Manly averaged values that he had read off a graph.
    assert list(means["estimate"][1:]) == approx([0.527, 0.654], abs=0.003)
    assert means["manly_se"][1] == approx(0.028, abs=0.0015)


def test_explicit_estimates_are_each_cohorts_optimum():
    found = simulated().recoveries
    fits = quietly(jr.fit_many, MODEL, jr.read(found.assign(own=found["ring_year"])), "own")
    explicit = jr.explicit_estimates(simulated(), age_classes=3).cohorts
    for column in ("estimate", "se"):
        assert list(explicit[column]) == approx(list(rows(fits, "S")[column]), rel=1e-5)
    assert row(fits[0], "B")["estimate"] > found.query("ring_year == 0")["count"].sum()


def test_lacks_estimate():
    dead = load("herons").recoveries.query("ring_year == 1956")
    years = dead["recovery_year"] - 1958
    late, lived = dead["count"][years >= 0].sum(), dead["count"] @ np.maximum(years, 0)
    assert cohort(1956)["lack"].iloc[-1] == approx(lived / (lived + late))
