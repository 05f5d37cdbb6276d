"""The default limits hold where standard errors do not, and a weak value is flagged everywhere."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import jaxring as jr
from benchmarks import hard_cases
from benchmarks.hard_cases import BY_AGE, CASES
from jaxring.facade import behind
from tests.support import default_fit as fit
from tests.support import mallards, quietly, row, rows

LIMITS = ["lower", "upper"]


def data_of(case, seed):
    return jr.read(*hard_cases.simulate(CASES[case].world, np.random.default_rng(seed))[:2])


@cache
def on_boundary(case):
    fits = (fit(CASES[case].model, data_of(case, seed)) for seed in range(40))
    return next(result for result in fits if (rows(result, "r")["flag"] == "boundary").any())


def test_well_determined_values_keep_the_limits_of_their_errors():
    result = fit(BY_AGE, "mallards")
    pd.testing.assert_frame_equal(result.estimates, mallards(intervals="delta").estimates)
    assert set(result.estimates["limits_from"]) == {"delta"}
    with pytest.raises(jr.InputError, match="give the fit to `bootstrap`"):
        mallards(intervals="bca")


def test_a_value_that_leans_on_a_boundary():
    result = on_boundary("few_adults")
    young, plain = (
        row(fitted, "S", age=0)
        for fitted in (result, fit(BY_AGE, behind(result).data.public(), intervals="delta"))
    )
    assert (plain["flag"], plain["limits_from"]) == ("", "delta")
    assert plain["lower"] > 0.9
    assert (young["flag"], young["limits_from"]) == ("weak", "profile")
    assert young["lower"] < 0.4 < young["upper"]
    assert np.isnan(young["se"])
    assert any(
        text.startswith("Flagged weak: S[age=0]") and "leans" in text for text in result.messages
    )
    assert row(result, "S", age=1)[["flag", "limits_from"]].tolist() == ["", "delta"]
    held = fit(
        jr.Seber("~ age", "~ age", fixed={"S[age=0]": young["lower"]}), behind(result).data.public()
    )
    assert 2 * (result.loglik - held.loglik) == approx(3.841, abs=0.002)


def test_the_flag_and_the_limits_follow_a_value():
    result = on_boundary("long_lived")
    survival = row(result, "S")
    life = quietly(jr.life_expectancy, result).iloc[0]
    assert life["flag"] == "weak"
    assert list(life[LIMITS]) == approx(list(-1 / np.log(survival[LIMITS].astype(float))), rel=1e-6)
    assert quietly(jr.derive, result, "S * S")["flag"].item() == "weak"
    coefficient = result.coefficients.iloc[0]
    assert coefficient["flag"] == "weak"
    assert 1 / (1 + np.exp(-coefficient["lower"])) == approx(survival["lower"])

    boot = quietly(jr.bootstrap, result, 200, seed=1)
    assert row(boot, "S")["flag"] == "weak"
    assert row(boot, "S")["lower"] <= survival["lower"]
    averaged = row(quietly(jr.compare, [result]), "S")
    assert averaged["flag"] == "weak"
    assert list(averaged[LIMITS]) == approx(list(survival[LIMITS]))


def test_the_flag_follows_into_predictions():
    model = jr.Seber("~ age + trend", "~ age")
    fits = (fit(model, data_of("few_adults", seed)) for seed in range(40))
    result = next(fitted for fitted in fits if rows(fitted, "S", age=0)["se"].isna().all())
    line = quietly(jr.predict, result, "trend", [3]).query("age == 0").iloc[0]
    assert line["flag"] == "weak"
    assert line["lower"] <= row(result, "S", age=0, year=2003)["lower"] + 1e-6


def test_a_weak_value_is_not_drawn_like_a_sound_one(tmp_path):
    result = on_boundary("few_adults")
    weak = row(result, "S", age=0)["estimate"]
    lines = jr.plot.by_age(result).axes[0].lines
    assert [line.get_gid() for line in lines if weak in line.get_ydata()] == ["weak"]
    jr.write_report(result, tmp_path / "page.html")
    assert '<tr class="flagged"><td>S<td>0' in (tmp_path / "page.html").read_text()


def test_strata_get_the_limits_of_single_fits_and_of_the_profile():
    drawn = [
        hard_cases.simulate(CASES["twenty_recoveries"].world, np.random.default_rng(seed))
        for seed in range(4)
    ]
    tables = [
        pd.concat(both[table].assign(species=number) for number, both in enumerate(drawn))
        for table in (0, 1)
    ]
    fits = quietly(jr.fit_many, jr.Seber("~ age"), jr.read(*tables), "species")
    assert {"profile", "delta"} <= set(fits.estimates["limits_from"])
    for together in fits.values():
        alone = fit(together.model, behind(together).data.public())
        assert together.estimates[LIMITS].to_numpy() == approx(
            alone.estimates[LIMITS].to_numpy(), abs=1e-4
        )
        profiled = together.estimates["limits_from"] == "profile"
        thorough = quietly(jr.profile, alone).estimates[profiled]
        assert together.estimates[profiled][LIMITS].to_numpy() == approx(
            thorough[LIMITS].to_numpy(), abs=1e-4
        )


def test_coverage_where_the_errors_fail():
    covered = hard_cases.study("long_lived", 0, 60).groupby(["measure", "of"])["value"].mean()
    assert covered["covered, delta"].min() < 0.85
    assert covered["covered, auto"].min() > 0.88


def test_years_keep_room_to_differ_when_their_variance_is_estimated_as_zero():
    model = jr.Seber("~ age + trend + random(year)", "~ age")
    fits = (fit(model, data_of("sparse_random_years", seed)) for seed in range(40))
    result = next(fitted for fitted in fits if row(fitted, "S_sd")["flag"] == "boundary")
    plain = fit(result.model, behind(result).data.public(), intervals="delta")
    assert set(rows(result, "S")["limits_from"]) == {"integrated"}
    assert row(result, "S_sd")["upper"] > 0.1
    wide, narrow = (rows(fitted, "S", age=1).eval("upper - lower") for fitted in (result, plain))
    assert np.all(wide > narrow)
    assert wide.mean() > 1.2 * narrow.mean()
    assert list(result.estimates["estimate"]) == list(plain.estimates["estimate"])


def test_a_model_too_large_to_profile_is_flagged(monkeypatch):
    data = behind(on_boundary("few_adults")).data.public()
    monkeypatch.setattr("jaxring.inference.intervals.limits._MOST_WORK", 0)
    result = fit(BY_AGE, data)
    assert row(result, "S", age=0)["flag"] == "weak"
    assert any("too large to profile" in message for message in result.messages)
