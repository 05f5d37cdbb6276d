"""No number that the data cannot give, and right errors for the rest."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import jaxring as jr
from jaxring.engine import newton
from jaxring.facade import behind
from tests.support import fit, load, quietly, row, rows, triangle

NUMBERS = ["estimate", "se", "lower", "upper"]


def flagged(result, flag):
    design = behind(result).optimum.design
    return {design.name(number) for number in np.flatnonzero(result.estimates["flag"] == flag)}


def test_by_year_only_the_last_s_and_r_are_confounded():
    seber = fit(jr.Seber("~ year", "~ year"), "adult mallards")
    brownie = fit(jr.Brownie("~ year", "~ year"), "adult mallards")
    assert seber.rank == 17
    assert flagged(seber, "confounded") == {"S[year=1971]", "r[year=1971]"}
    assert seber.estimates.query("flag != ''")[NUMBERS].isna().all(axis=None)
    assert "last year" in seber.messages[0]
    # The same model in other parameters, none of them redundant.
    assert rows(seber, "S")[NUMBERS][:8].to_numpy() == approx(
        rows(brownie, "S")[NUMBERS].to_numpy(), abs=1e-6
    )


def test_with_only_young_ringed_adult_survival_alone_is_left():
    with pytest.warns(
        jr.JaxringWarning, match="only young birds were ringed.*Adult survival is unaffected"
    ):
        result = jr.fit(jr.Seber("~ age", "~ age"), load("gulls"))
    assert result.rank == 3
    assert flagged(result, "confounded") == {"S[age=0]", "r[age=0]", "r[age=1]"}
    assert result.estimates.query("flag != ''")[NUMBERS].isna().all(axis=None)
    assert result.coefficients["estimate"].isna().all()
    assert result.aicc == approx(fit(jr.Seber("~ age"), "gulls").aicc)


def test_fixing_one_reporting_rate_mends_it():
    result = fit(jr.Seber("~ age", "~ age", fixed={"r[age=0]": 0.10472}), "gulls")
    assert list(result.estimates["flag"]) == ["", "", "fixed", ""]
    assert result.estimates["estimate"].to_numpy() == approx(
        [0.70308, 0.80931, 0.10472, 0.10472], abs=1e-4
    )
    assert result.rank == 3


def test_a_boundary_counts_in_the_rank_and_is_not_confounding():
    formula = "~ age + young:year"
    result = fit(jr.Conditional(formula, age_classes=3), "herons")
    held = fit(jr.Conditional(formula, age_classes=3, fixed={"S[age=0, year=1962]": 0}), "herons")
    assert flagged(result, "boundary") == flagged(held, "fixed") == {"S[age=0, year=1962]"}
    assert not flagged(result, "confounded")
    assert (result.rank, held.rank) == (22, 21)
    assert result.loglik == approx(held.loglik, abs=1e-7)
    pd.testing.assert_frame_equal(result.estimates[NUMBERS], held.estimates[NUMBERS], atol=1e-6)


def test_a_trend_in_reporting_is_confounded_with_constant_survival_given_recovery():
    result = fit(jr.Conditional("~ 1", "~ trend"), "herons")
    assert result.rank == 1
    assert result.loglik == approx(-1023.89628, abs=1e-4)
    assert row(result, "S")["flag"] == "confounded"


def test_one_year_of_data_gives_no_survival():
    data = jr.read(*triangle([[12]], [100]))
    assert set(fit(jr.Seber(), data).estimates["flag"]) == {"confounded"}
    assert row(fit(jr.Brownie(), data), "f")[["estimate", "se"]].to_list() == approx(
        [0.12, np.sqrt(0.12 * 0.88 / 100)]
    )


def test_a_group_without_recoveries_has_no_survival():
    found, lost = (
        triangle([[9, 5, 2], [8, 4], [7]], [99] * 3, sex="F"),
        triangle([[0]], [99] * 3, sex="M"),
    )
    data = jr.read(*(pd.concat(tables) for tables in zip(found, lost, strict=True)))
    result = fit(jr.Seber("~ sex", "~ sex"), data)
    # Either none died or none was reported: two boundaries that fit equally well.
    assert rows(result, "S", sex="M")["estimate"].isna().all()
    assert rows(result, "r", sex="M")["estimate"].isna().all()
    alone = fit(jr.Seber(), jr.read(*found))
    assert result.estimates.query("sex == 'F'")[NUMBERS].to_numpy() == approx(
        alone.estimates[NUMBERS].to_numpy(), abs=1e-6
    )


def test_a_shared_coefficient_that_runs_off_is_a_boundary():
    lived, died = (
        triangle([[9, 5, 2], [8, 4], [7]], [99] * 3, sex="F"),
        triangle([[9], [11], [8]], [99] * 3, sex="M"),
    )
    result = fit(
        jr.Seber("~ sex + trend", "~ 1"),
        jr.read(*(pd.concat(tables) for tables in zip(lived, died, strict=True))),
    )
    assert list(rows(result, "S", sex="M")["estimate"]) == [0, 0, 0]
    assert list(result.coefficients["flag"]) == ["", "boundary", "", ""]
    assert result.rank == 4


def test_rates_that_reach_one_together_are_on_the_boundary():
    counts = [[0], [0] * 6 + [1], [2, 0, 0, 1, 0, 1], [0], [0, 1, 0, 1], [1], [2], [0], [1]]
    result = fit(jr.Conditional("~ age + young:year"), jr.read(*triangle(counts)))
    assert result.status == "converged"
    assert row(result, "S", year=2003)["flag"] == "boundary"
    assert not (result.estimates["se"] < 0.01).any()


def test_a_rare_recovery_is_no_boundary():
    result = fit(jr.Brownie(), jr.read(*triangle([[9, 5, 2], [8, 4], [7]], [10**8] * 3)))
    assert list(result.estimates["flag"]) == ["", ""]
    assert row(result, "f")["estimate"] == approx(8e-8, rel=0.05)


def test_recoveries_all_in_the_ringing_year_are_questioned():
    result = fit(jr.Seber(), jr.read(*triangle([[9], [11], [8]], [99] * 3)))
    assert row(result, "S")[["estimate", "flag"]].to_list() == [0, "boundary"]
    assert any("Check that recovery_year" in message for message in result.messages)


def test_brownie_says_when_more_are_recovered_than_die():
    result = fit(jr.Brownie(), jr.read(*triangle([[20, 18, 17], [20, 19], [20]], [100] * 3)))
    assert any("f exceeds 1 - S" in message for message in result.messages)


def test_reporting_fixed_at_one_gives_known_fates():
    result = fit(jr.Seber(fixed={"r": 1}), jr.read(*triangle([[30, 20, 10]], [100])))
    at_risk = 100 + 70 + 50
    survival = 1 - 60 / at_risk
    assert row(result, "S")[["estimate", "se"]].to_list() == approx(
        [survival, np.sqrt(survival * (1 - survival) / at_risk)]
    )


def test_a_wholly_fixed_model_gives_its_likelihood():
    result = fit(jr.Seber(fixed={"S": 0.5, "r": 0.2}), jr.read(*triangle([[3, 1]], [10])))
    assert (result.status, result.rank) == ("converged", 0)
    assert result.loglik == approx(3 * np.log(0.1) + np.log(0.05) + 6 * np.log(0.85))


def test_a_fit_that_did_not_converge_gives_no_numbers(monkeypatch):
    monkeypatch.setattr(newton, "_MOST_ITERATIONS", 0)
    result = fit(jr.Seber(), "gulls")
    assert result.status == "iteration_limit"
    assert result.estimates[NUMBERS].isna().all(axis=None)
    assert result.coefficients[NUMBERS].isna().all(axis=None)
    assert np.isnan([result.loglik, result.deviance, result.aicc]).all()
    with pytest.raises(jr.InputError, match="did not converge"):
        quietly(jr.bootstrap, result)


@pytest.mark.parametrize("formula", ["~ frost + year", "~ I(0 * frost)"])
def test_a_slope_that_other_terms_absorb_is_not_reported(formula):
    gulls = load("gulls")
    frost = pd.DataFrame({"year": range(1961, 1967), "frost": [3, 9, 1, 4, 2, 7]})
    result = fit(jr.Seber(formula), jr.read(gulls.recoveries, gulls.ringed, frost))
    assert not result.coefficients["term"].str.contains("frost").any()
    assert any("frost" in note for note in result.notes)
    assert not any("frost" in message for message in result.messages)


def test_a_boundary_value_that_changes_nothing_is_confounded():
    young = triangle([[0, 2], [0], [0]], [20, 2, 2], first=1, ring_age="young")
    adult = triangle([[0]], [3, 0, 2], first=1, ring_age="adult")
    data = jr.read(*map(pd.concat, zip(young, adult, strict=True)), last_year=4)
    assert "r[age=0]" in flagged(fit(jr.Seber("~ age + trend", "~ age"), data), "confounded")


def test_transforms_of_a_variable_give_the_same_model():
    plain = fit(jr.Seber("~ trend + I(trend**2)"), "gulls").loglik
    for formula in ("~ poly(trend, 2)", "~ scale(trend) + I(trend**2)"):
        assert fit(jr.Seber(formula), "gulls").loglik == approx(plain, abs=1e-7)
