"""A covariate's mean is that of the birds concerned: their stratum, and their age class."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.special import expit

import jaxring as jr
from jaxring.facade import behind
from tests.families.live import world
from tests.support import fit, quietly, row

FIRST = np.repeat(np.arange(6), 1000)
IS_NESTLING = np.arange(len(FIRST)) % 2 == 0
_SIZE = np.random.default_rng(1).integers(-2, 3, len(FIRST))
WING = np.where(IS_NESTLING, 45.0 + 4 * _SIZE, 75.0 + 2 * _SIZE)
MEANS = [WING[IS_NESTLING].mean(), WING[~IS_NESTLING].mean()]


def survival(wing, is_young):
    return expit(-1.0 + 0.04 * (wing - 45) + 0.5 * (1 - is_young))


@cache
def table():
    birds = world.follow(FIRST, 6, S=lambda at, _: survival(WING, IS_NESTLING & (at == FIRST)))
    return birds.table(deaths=False, wing=WING, ring_age=np.where(IS_NESTLING, "young", "adult"))


@cache
def by_age():
    return fit(jr.CJS("~ age + wing", "~ 1"), jr.read_histories(table()))


def test_each_age_is_reported_at_the_mean_of_its_own_birds():
    for age, mean in enumerate(MEANS):
        found = row(by_age(), "phi", age=age)
        assert found["wing"] == approx(mean, abs=1e-3)
        assert abs(found["estimate"] - survival(mean, age == 0)) < 3 * found["se"]
    pooled = fit(jr.CJS("~ wing", "~ 1"), jr.read_histories(table()))
    assert row(pooled, "phi")["wing"] == approx(WING.mean(), abs=1e-3)


def test_a_bird_keeps_its_covariate_for_life():
    intercept, older, slope = by_age().coefficients["estimate"][:3]
    nestling = intercept + slope * MEANS[0]
    (life,) = quietly(jr.survival_to, by_age(), 3).to_dict("records")
    assert life["wing"] == approx(MEANS[0], abs=1e-3)
    assert life["estimate"] == approx(expit(nestling) * expit(nestling + older) ** 2)


def test_a_prediction_holds_other_covariates_at_those_means():
    result = fit(jr.CJS("~ age + wing + trend", "~ 1"), jr.read_histories(table()))
    line = jr.predict(result, "trend", [2])
    assert list(line["wing"]) == approx(MEANS)
    rows = [row(result, "phi", age=age, year=3)["estimate"] for age in (0, 1)]
    assert list(line["estimate"]) == approx(rows)


def test_values_for_different_birds_are_not_averaged():
    pooled = fit(jr.CJS("~ wing", "~ 1"), jr.read_histories(table()))
    ranked = quietly(jr.compare, [by_age(), pooled], c_hat=20.0)
    assert set(ranked.estimates["parameter"]) == {"p"}
    assert "phi has no average" in " ".join(ranked.messages)


def test_a_gap_gets_the_mean_of_its_stratum_and_age():
    wrens = table().assign(species="wren")
    both = pd.concat([wrens, wrens.assign(species="heron", wing=10 * WING)], ignore_index=True)
    is_gap = np.arange(len(both)) % 7 == 0
    both.loc[is_gap, "wing"] = np.nan
    by_hand = both.groupby(["species", "ring_age"])["wing"].transform("mean")
    filled = jr.read_histories(both.assign(wing=both["wing"].fillna(by_hand)))
    with pytest.warns(jr.JaxringWarning, match="the mean of the birds like it"):
        data = jr.read_histories(both, missing="mean")
    model = jr.CJS("~ age + wing", "~ 1")
    fits, due = (quietly(jr.fit_many, model, each, "species") for each in (data, filled))
    pd.testing.assert_frame_equal(fits.estimates, due.estimates, atol=1e-6)
    # In one model of both species, the species is among a bird's groups.
    means = behind(data).covariate("wing", ["species"])
    assert set(means.round(6)) == set(filled.table["wing"].round(6))
