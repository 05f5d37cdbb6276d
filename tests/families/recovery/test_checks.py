"""Each check names its fault, and its advice, followed to the letter, removes the bias."""

import re

import numpy as np
import pandas as pd
import pytest

import jaxring as jr
from benchmarks import hard_cases
from benchmarks.hard_cases import AGE_IN_SURVIVAL, BY_AGE, CASES, World
from tests.support import advised, failed, fit, quietly, rows


def tables(world, seed=1):
    return hard_cases.simulate(world, np.random.default_rng(seed))[:2]


def misses(result, survival):
    """How many errors each age's survival is from the truth."""
    found = rows(result, "S")
    return np.abs(found["estimate"] - np.take(survival, found["age"], mode="clip")) / found["se"]


_AGED = World(15, 30_000, 10_000, (0.4, 0.55, 0.75))
_SHOT = CASES["causes_pooled"].world
WRONG = {
    "falling": (BY_AGE, CASES["falling_reporting"].world, "reporting_by_year"),
    "falling f": (
        jr.Brownie("~ age", "~ age"),
        World(20, 20_000, 10_000, falling=0.95),
        "reporting_by_year",
    ),
    "young": (AGE_IN_SURVIVAL, World(15, 5000, 2500, reporting=(0.15, 0.1)), "reporting_by_age"),
    "third class": (BY_AGE, _AGED, "last_age_class"),
    "third class, f": (jr.Brownie("~ age", "~ age"), _AGED, "last_age_class"),
    "third class, no totals": (jr.Conditional("~ age"), _AGED, "last_age_class"),
    "causes as one": (AGE_IN_SURVIVAL, _SHOT, "causes_by_age"),
    "causes as one, no totals": (jr.Poisson("~ age"), _SHOT, "causes_by_age"),
    "causes, with adults": (AGE_IN_SURVIVAL, _SHOT._replace(adults=5000), "causes_by_age"),
    "causes": (CASES["causes_alike"].model, _SHOT, "causes_by_age"),
}


@pytest.mark.parametrize("name", WRONG)
def test_the_advice_removes_the_bias(name):
    model, world, check = WRONG[name]
    data = jr.read(*tables(world))
    wrong = fit(model, data)
    assert check in failed(wrong)
    assert misses(wrong, world.survival).max() > 4
    mended = fit(advised(model, list(failed(wrong).values())[-1]), data)
    assert misses(mended, world.survival).max() < 3
    assert not failed(mended)


def test_a_model_without_age_is_told_so():
    data = jr.read(*tables(World(15, 1000, 500)))
    (message,) = failed(fit(jr.Seber("~ 1", "~ 1"), data)).values()
    assert message.endswith("Fit S='~ age'.")


def test_a_trend_in_survival_is_not_blamed_on_reporting():
    data = jr.read(*tables(World(25, 2000, 1000, survival_trend=-0.03)))
    wrong = fit(BY_AGE, data)
    assert list(failed(wrong)) == ["survival_by_year"]
    slope = fit(advised(BY_AGE, wrong.messages[0]), data).coefficients.query("term == 'trend'")
    assert slope["lower"].item() < -0.03 < slope["upper"].item()


def test_years_that_vary_make_the_error_of_a_trend_too_small():
    model, world, _ = CASES["false_trend"]
    world = world._replace(years=15)
    data = jr.read(*tables(world))
    with pytest.warns(jr.JaxringWarning, match=r"limits are then too narrow.*random\(year"):
        wrong = jr.fit(model, data)
    mended = fit(advised(model, wrong.messages[0]), data)
    before, after = (
        result.coefficients.query("term == 'trend'")["se"].item() for result in (wrong, mended)
    )
    # That of a regression on the true yearly effects.
    least = world.years_sd / np.sqrt(np.sum((np.arange(15) - 7) ** 2))
    assert before < 0.6 * least < after
    assert not failed(mended)


@pytest.mark.parametrize(
    ("lost", "words"),
    [
        ("ring_year < 2005", "ringed in 2000-2004 gave 0.*remove those birds"),
        ("ring_year == 2003 and ring_age == 'adult'", r"2003 \(ring_age adult\) gave 0"),
        ("recovery_year < 2004", "in 2000-2003 there are 0.*remove the birds ringed before 2004"),
    ],
)
def test_missing_recoveries_are_named(lost, words):
    found, ringed = tables(CASES["empty_cohorts"].world._replace(keep="count >= 0"))
    found = found.query(f"not ({lost})")
    wrong = fit(AGE_IN_SURVIVAL, jr.read(found, ringed))
    assert re.search(words, *failed(wrong).values())
    kept = f"not ({lost.replace('recovery_year', 'ring_year')})"
    mended = fit(wrong.model, jr.read(found.query(kept), ringed.query(kept)))
    assert misses(mended, (0.4, 0.7)).max() < 3
    assert not mended.messages


def test_a_missing_year_gets_a_reporting_rate_of_its_own():
    data = jr.read(*tables(World(10, 8000, 4000, keep="recovery_year != 2001")))
    wrong = fit(AGE_IN_SURVIVAL, data)
    assert "in 2001 there are 0" in failed(wrong)["gaps"]
    mended = fit(advised(wrong.model, failed(wrong)["gaps"]), data)
    assert misses(mended, (0.4, 0.7)).max() < 3
    assert not failed(mended)


def test_a_total_that_lost_a_digit_is_named():
    found, ringed = tables(World(10, 2000, 0, reporting=(0.05, 0.05)))
    ringed.loc[ringed["ring_year"] == 2006, "ringed"] = 200
    message = failed(fit(AGE_IN_SURVIVAL, jr.read(found, ringed)))["gaps"]
    assert "impossibly many: the birds ringed in 2006 gave" in message


def test_broods_call_for_a_c_hat():
    data = jr.read(*tables(CASES["broods"].world))
    (message,) = failed(fit(BY_AGE, data)).values()
    c_hat = float(re.search(r"c_hat=(\d\.\d)", message)[1])
    assert c_hat == pytest.approx(2, abs=0.4)
    assert not failed(fit(BY_AGE, data, c_hat=c_hat))


@pytest.mark.parametrize("name", ["twenty_recoveries", "sparse_causes"])
def test_a_true_model_is_seldom_warned_of(name):
    found = hard_cases.study(name, 0, 120).query("measure == 'failed' and of == 'any'")
    assert len(found) == 120
    assert found["value"].mean() <= 0.05


def test_a_score_test_is_near_the_likelihood_ratio_test():
    data = jr.read(*tables(World(15, 2000, 1000, reporting=(0.105, 0.1))))
    simple, general = fit(AGE_IN_SURVIVAL, data), fit(BY_AGE, data)
    score = simple.checks.set_index("check")["p_value"]["reporting_by_age"]
    # The check also tests for a steady change with age, and so doubles the smaller p-value.
    assert score == pytest.approx(2 * jr.likelihood_ratio(simple, general).p_value, rel=0.1)


def test_rounding_does_not_decide_the_checks_on_a_boundary():
    found, ringed = tables(World(8, 3000, 3000, (0.5, 0.999), (0.15, 0.15)), seed=5)
    usual = fit(AGE_IN_SURVIVAL, jr.read(found, ringed))
    assert list(rows(usual, "r")["flag"]) == ["boundary"]
    nudged = ringed.assign(ringed=ringed["ringed"] * (1 + 1e-9))
    other = fit(usual.model, jr.read(found, nudged)).checks["p_value"]
    assert list(other) == pytest.approx(list(usual.checks["p_value"]), rel=1e-5, nan_ok=True)


def test_what_a_conditional_fit_assumes_is_said_once():
    found = pd.concat(tables(World(8, 2000, 0), seed)[0].assign(species=seed) for seed in (1, 2))
    for function, by in ((jr.fit, ()), (jr.fit_many, ("species",)), (jr.run, ("species",))):
        with pytest.warns(jr.JaxringWarning, match="assumption that reporting") as said:
            result = function(jr.Conditional("~ age"), jr.read(found), *by)
        assert len(said) == 1
        assert set(result.checks.query("check == 'reporting_by_year'")["result"]) == {"assumed"}


def test_runs_keep_the_checks_and_the_report_rests_on_them(tmp_path):
    data = jr.read(*tables(World(12, 4000, 2000, falling=0.95)))
    quietly(jr.run, BY_AGE, data, out=tmp_path / "run")
    stored = jr.load(tmp_path / "run")
    pd.testing.assert_frame_equal(stored.checks, fit(BY_AGE, data).checks, check_dtype=False)
    jr.write_report(stored, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert "fails the check of reporting_by_year" in page
    assert "does not fit" not in page
