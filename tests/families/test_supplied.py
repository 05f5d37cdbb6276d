"""A rate without a formula follows survival, as far as the study could separate the two."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.special import expit, logit
from typer.testing import CliRunner

import jaxring as jr
from benchmarks import birds, defaults
from benchmarks.birds import World
from jaxring.cli.main import app
from jaxring.facade import behind
from jaxring.families.supplied import completed
from tests.support import default_fit, failed, fit, load, outside, quietly, row

YOUNG = {("S", "young"): -1.0}
FIRST_YEAR, ADULT = expit(logit(0.65) - 1), 0.65


def table(family, young=300, adults=300, effects=YOUNG, years=8, seed=1):
    world = World(family, young, adults, effects, years)
    return birds.follow(world, 1, np.random.default_rng(seed)).drop(columns="study")


def histories(family, young=50, adults=50, years=8):
    """With a mass and a site for each bird, and a frost for each year."""
    found = table(family, young, adults, years=years)
    found = found.assign(mass=np.arange(len(found)) % 7, site=np.arange(len(found)) % 3)
    frost = pd.DataFrame({"year": range(1, years + 2), "frost": np.arange(years + 1) ** 2 % 5})
    return jr.read_histories(found, covariates=frost)


def assumed(result):
    return result.checks.query("result == 'assumed'")["check"].tolist()


@pytest.mark.parametrize(
    ("model", "formulas"),
    [
        (jr.Seber(), {"S": "~ age", "r": "~ age"}),
        (jr.Seber("~ 1"), {"r": "~ 1"}),
        (jr.Seber("~ age * year + sex"), {"r": "~ age + sex + trend"}),
        (jr.Seber("~ young:frost + cohort"), {"r": "~ young + trend"}),
        (jr.Seber("~ sex + random(year)"), {"r": "~ sex + trend"}),
        (jr.Seber("~ random(sex)"), {"r": "~ random(sex)"}),
        (jr.Seber("~ C(site) + young:scale(mass)"), {"r": "~ young + C(site) + scale(mass)"}),
        (jr.Seber("~ age", age_classes=3), {"r": "~ young"}),
        (jr.Seber("~ age", fixed={"r": 0.2}), {"r": "~ 1"}),
        (jr.Seber("~ age", fixed={"r": (0.2, 0.02)}), {"r": "~ 1"}),
        (jr.Seber(fixed={"S": 0.6}), {"S": "~ 1", "r": "~ 1"}),
        (jr.Brownie("~ sex + Time"), {"f": "~ sex + trend"}),
        (jr.CJS("~ new + time"), {"p": "~ new + trend"}),
        (jr.CJS("~ age", age_classes=4), {"p": "~ age"}),
        (jr.Burnham("~ age", r="~ 1"), {"p": "~ was_young", "F": "~ age"}),
    ],
    ids=repr,
)
def test_the_formulas_that_are_supplied(model, formulas):
    whole = behind(completed(model, behind(histories(type(model).__name__))))
    assert whole.supplied_formulas == formulas


def test_those_of_states_keep_their_usual_terms():
    whole = completed(jr.Multistate(), behind(histories("Multistate")))
    assert repr(whole) == (
        "Multistate(S='~ state + age', p='~ state + was_young', psi='~ state:to + age')"
    )
    # No bird is away in the year in which it is marked.
    supplied = behind(completed(jr.Barker(), behind(histories("Barker")))).supplied_formulas
    assert (supplied["R_prime"], supplied["F"], supplied["F_prime"]) == ("~ age", "~ age", "~ 1")


def test_survival_takes_age_only_where_the_data_say_that_birds_were_young(tmp_path):
    def survival(data):
        return behind(completed(jr.CJS(), behind(data))).supplied_formulas["phi"]

    young = table("CJS", 50, 0)
    without_ages = jr.read_histories(young.drop(columns="ring_age"))
    assert survival(jr.read_histories(young)) == "~ age"
    assert survival(jr.read_histories(young.assign(ring_age="adult"))) == "~ 1"
    assert survival(without_ages) == "~ 1"
    jr.write_mark(without_ages, tmp_path / "birds.inp")
    assert survival(jr.read_histories(tmp_path / "birds.inp", groups=2)) == "~ 1"
    assert survival(jr.read_histories(tmp_path / "birds.inp", ring_ages=[0, "adult"])) == "~ age"


def test_young_birds_that_disperse_are_not_taken_for_dead():
    data = jr.read_histories(table("Burnham", 600, 200, YOUNG | {("F", "young"): -2.5}))
    result = default_fit(jr.Burnham("~ age"), data)
    for age, truth in enumerate([FIRST_YEAR, ADULT]):
        assert row(result, "S", age=age)["lower"] < truth < row(result, "S", age=age)["upper"]
    assert result.messages == ()
    constant = fit(jr.Burnham("~ age", "~ 1", "~ 1", "~ 1"), data)
    assert row(constant, "S", age=0)["upper"] < FIRST_YEAR - 0.1


def test_falling_effort_makes_up_no_trend():
    world = World("CJS", 0, 300, {("p", "trend"): -1.2})
    fits = quietly(defaults.fits_of, jr.CJS("~ trend"), defaults.data_of(world, 60, seed=1))
    slopes = pd.concat(each.coefficients.query("parameter == 'phi'").tail(1) for each in fits)
    assert np.mean((slopes["lower"] < 0) & (slopes["upper"] > 0)) > 0.88


def test_what_the_study_could_never_separate_is_listed_as_assumed():
    with pytest.warns(jr.JaxringWarning, match=r"assumed that the reporting rate \(r\) does not"):
        result = jr.fit(jr.Seber("~ age + trend"), jr.read(table("Seber", 2000, 0)))
    # The trend bends the link, which must not pass for a way to tell r by age from S.
    assert (result.supplied, assumed(result)) == ({"r": "~ trend"}, ["reporting_by_age"])
    assert not set(result.estimates["flag"]) - {""}
    assert assumed(fit(result.model, jr.read(table("Seber", 2000, 0)))) == ["reporting_by_age"]
    assert assumed(fit(result.model, load("mallards"))) == []

    without_totals = fit(jr.Conditional("~ age + trend"), "herons")
    assert (without_totals.supplied, assumed(without_totals)) == (
        {"r": "~ 1"},
        ["reporting_by_year"],
    )
    short = completed(jr.CJS("~ year"), behind(histories("CJS", years=3)))
    assert [each.check for each in behind(short).assumed] == ["recapture_by_year"]


def test_brownies_f_is_never_taken_to_be_constant_where_survival_is_not():
    result = fit(jr.Brownie(), "gulls")
    assert row(result, "S", age=0)["flag"] == "confounded"
    assert "fit Seber" in " ".join(result.messages)


def test_each_stratum_gets_the_model_that_it_would_get_alone():
    kinds = {"both": (500, 500), "nestlings": (1000, 0), "adults": (0, 1000)}
    tables = {name: table("Seber", *numbers).drop(columns="sex") for name, numbers in kinds.items()}
    data = jr.read(pd.concat(each.assign(species=name) for name, each in tables.items()))
    with pytest.warns(jr.JaxringWarning, match="For nestlings: It is assumed") as said:
        fits = jr.fit_many(jr.Seber(), data, "species")
    assert len(said) == 1
    assert repr(fits.model) == "Seber(S='~ age', r='~ age')"
    summary = fits.summary.set_index("species")
    assert set(summary["message"]) == {""}
    for name, each in tables.items():
        alone = fit(jr.Seber(), jr.read(each))
        assert summary["model"][name] == repr(alone.model)
        assert fits[name].loglik == approx(alone.loglik)
    assert summary["model"].nunique() == 3


def test_a_value_with_an_error_leaves_the_other_cells_free_to_differ():
    data, key = load("mallards"), "r[age=1]"
    exact = fit(jr.Seber("~ age + trend", fixed={key: 0.2}), data)
    nearly = fit(jr.Seber("~ age + trend", fixed={key: (0.2, 1e-4)}), data)
    assert nearly.supplied == exact.supplied == {"r": "~ trend"}
    assert list(nearly.estimates["estimate"]) == approx(list(exact.estimates["estimate"]), abs=1e-4)
    lines = [jr.predict(each, "trend", [0, 8])["estimate"].tolist() for each in (nearly, exact)]
    assert lines[0] == approx(lines[1], abs=1e-4)


def test_nearly_yearly_visits_give_the_ages_of_yearly_ones():
    found = table("CJS")
    yearly, nearly = (
        fit(jr.CJS(), jr.read_histories(found, durations=durations))
        for durations in ([1] * 7, [0.97, 1.02, 0.98, 1.03, 0.99, 0.97, 1.04])
    )
    assert list(nearly.estimates["estimate"]) == approx(
        list(yearly.estimates["estimate"]), abs=0.01
    )


def test_candidates_are_all_supplied_the_same():
    """Only reporting differs by sex, so sex must win no place in survival."""
    data = jr.read(table("Seber", 0, 4000, {("r", "male"): 0.8}))
    models = [jr.Seber("~ 1"), jr.Seber("~ sex")]
    fits = [fit(model, data) for model in models]
    for ranked in (quietly(jr.compare, models, data), quietly(jr.compare, fits)):
        assert list(ranked.fits) == ["Seber(S='~ 1', r='~ sex')", "Seber(S='~ sex', r='~ sex')"]
        assert "r='~ sex'." in repr(ranked)
    test = jr.likelihood_ratio(*fits)
    assert (test.df, test.p_value > 0.05) == (1, True)


def test_every_output_shows_the_whole_model_and_what_was_supplied(tmp_path):
    whole, sentence = "Seber(S='~ age', r='~ age')", "The formula for r was supplied by default."
    result, data = fit(jr.Seber("~ age"), "mallards"), load("mallards")
    jr.save(result, tmp_path / "run")
    plan = jr.plan_study(jr.Seber("~ age"), data.ringed, {"S": 0.6, "r": 0.2}, 5, seed=1)
    shown = [result, quietly(jr.bootstrap, result, 10), jr.profile(result), plan]
    shown += [jr.load(tmp_path / "run"), jr.embed(jr.Seber("~ age"), data)]
    for each in shown:
        assert repr(each).startswith(f"{whole}\n{sentence}\n")
    jr.write_report(result, tmp_path / "page.html")
    assert sentence in (tmp_path / "page.html").read_text()

    words = ["fit", "mallards", "--S", "~ age"]
    assert f"{whole}\n            {sentence}" in CliRunner().invoke(app, words).stdout
    body = json.loads(CliRunner().invoke(app, [*words, "--json"]).stdout)
    assert (body["model"], body["supplied"]) == (whole, ["r"])


def test_bookkeeping_is_a_note_and_marks_no_stratum():
    found = table("Seber", 0, 2000, {})
    fits = jr.fit_many(jr.Seber("~ year + trend", "~ 1"), jr.read(found), "sex")
    assert set(fits.summary["message"]) == {""}
    assert fits.summary["note"].str.contains("trend cannot be estimated and was left out").all()


def test_the_brants_sex_effect_belongs_to_f():
    files = [outside(f"bbl/brant_{name}.csv") for name in ("bandings", "recoveries")]
    counts = quietly(jr.tabulate, files, window=("07-01", "08-31"), last_year=2019)
    found, ringed = (
        each.query("ring_year >= 2000 and sex != 'unknown'")
        for each in (counts.recoveries, counts.ringed)
    )
    data = quietly(jr.read, found.query("cause == 'shot'"), ringed)

    def males(result):
        return result.coefficients.query("parameter == 'S' and term.str.contains('sex')").iloc[0]

    default = fit(jr.Brownie("~ age + sex + year"), data, c_hat=1.3)
    assert males(default)["lower"] < 0 < males(default)["upper"]
    stated = fit(jr.Brownie("~ age + sex + year", "~ age + year"), data, c_hat=1.3)
    assert males(stated)["lower"] > 0
    assert "f='~ age + year + sex'" in failed(stated)["reporting_by_sex"]
