"""Birds that differ for life, that respond to the trap, or whose covariates change."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.special import expit

import jaxring as jr
from benchmarks.colonies import follow
from tests.support import advised, assert_near, default_fit, failed, fit, quietly, row


def histories(birds, occasions, **world):
    return follow(np.random.default_rng(0), birds, occasions, **world).table()


def test_a_trap_response_is_named_and_the_advice_mends_survival():
    data = jr.read_histories(histories(8000, 8, if_caught=1.5))
    plain = fit(jr.CJS(), data)
    assert row(plain, "phi")["upper"] < 0.7
    mended = fit(advised(plain.model, failed(plain)["trap"]), data)
    assert_near(mended, [("phi", {}, 0.7), ("p", {"caught": 1}, expit(np.log(0.4 / 0.6) + 1.5))])
    assert not failed(mended)


def test_a_column_of_rings_gives_the_effect_of_the_bird_and_new_data_have_it_too():
    table = histories(1500, 7, of_mass=1.0)
    plain = default_fit(jr.CJS("~ 1", "~ random(bird)"), jr.read_histories(table))
    assert row(plain, "p_bird_sd")["lower"] < 1 < row(plain, "p_bird_sd")["upper"]
    named = jr.read_histories(table.assign(ring=[f"A{number}" for number in range(len(table))]))
    assert fit(jr.CJS("~ 1", "~ (1 | ring)"), named).loglik == approx(plain.loglik)
    again = row(fit(plain.model, jr.simulate(plain, seed=1)), "p_bird_sd")
    assert again["estimate"] == approx(row(plain, "p_bird_sd")["estimate"], abs=3 * again["se"])


def test_birds_that_are_alike_get_a_spread_of_nothing_with_an_upper_limit():
    table = pd.DataFrame({"ch": ["1111", "1110", "1101", "1100", "1011", "1010", "1001", "1000"]})
    data = jr.read_histories(table.assign(freq=[20, 60, 40, 120, 40, 70, 20, 330]))
    spread = row(default_fit(jr.CJS("~ 1", "~ random(bird)"), data), "p_bird_sd")
    assert (spread["estimate"], spread["flag"]) == (0, "boundary")
    assert 0 < spread["upper"] < 2


@pytest.mark.parametrize("family", [jr.Burnham, jr.Barker, jr.Multistate])
def test_the_other_live_families_agree_with_cjs_where_they_are_the_same_model(family):
    table = histories(600, 6, of_mass=1.5, in_two_classes=True)
    expected = fit(jr.CJS("~ 1", "~ mixture + caught"), jr.read_histories(table))
    fixed = {"r": 0, "F": 1} | ({"R": 0, "R_prime": 0, "F_prime": 0} if family is jr.Barker else {})
    if family is jr.Multistate:
        fixed = {}
    else:
        table["ch"] = table["ch"].map("0".join) + "0"
    found = fit(family("~ 1", "~ mixture + caught", fixed=fixed), jr.read_histories(table))
    assert found.loglik == approx(expected.loglik, abs=1e-6)
    assert row(found, "pi", mixture=1)["se"] == approx(
        row(expected, "pi", mixture=1)["se"], rel=1e-3
    )


def test_recapture_follows_a_mixture_in_survival():
    found = fit(jr.CJS("~ mixture"), jr.read_histories(histories(300, 6)))
    assert found.supplied == {"p": "~ mixture"}


def test_a_users_own_column_comes_before_a_variable_of_that_name():
    table = histories(300, 5)
    table["caught"] = np.where(np.arange(len(table)) % 2, "by net", "by hand")
    found = fit(jr.CJS("~ 1", "~ caught"), jr.read_histories(table))
    assert set(found.estimates["caught"].dropna()) == {"by net", "by hand"}


def changing_masses(birds=6000, occasions=6):
    rng = np.random.default_rng(0)
    mass, marked = rng.normal(size=(birds, occasions)), rng.integers(0, occasions - 1, birds)
    caught, alive = np.zeros((birds, occasions), dtype=int), np.zeros(birds, dtype=bool)
    for occasion in range(occasions):
        caught[:, occasion] = (marked == occasion) | (alive & (rng.random(birds) < 0.5))
        alive |= marked == occasion
        alive &= rng.random(birds) < expit(0.8 + 0.7 * mass[:, occasion])
    mass[np.arange(occasions) < marked[:, None]] = np.nan
    columns = {f"mass_{2001 + occasion}": mass[:, occasion] for occasion in range(occasions - 1)}
    return pd.DataFrame({"ch": ["".join(map(str, each)) for each in caught]} | columns), caught


def test_a_mass_for_each_year_has_one_slope_and_needs_no_value_before_marking():
    found = fit(jr.CJS("~ mass"), jr.read_histories(changing_masses()[0], first_year=2001))
    slopes = found.coefficients.query("term == 'mass'")
    assert np.all(abs(slopes["estimate"] - [0.7, 0]) < 3 * slopes["se"])
    assert quietly(jr.predict, found, "mass", [1.0])["estimate"][0] == approx(expit(1.5), abs=0.03)


@pytest.mark.parametrize(
    ("filler", "words"), [(np.nan, "has no mass_2002"), (0.0, "only at captures")]
)
@pytest.mark.parametrize("missing", ["refuse", "mean"])
def test_a_mass_that_is_known_only_at_captures_is_refused(filler, words, missing):
    table, caught = changing_masses(300)
    table.iloc[:, 1:] = np.where(caught[:, :-1], table.iloc[:, 1:], filler)
    data = quietly(jr.read_histories, table, first_year=2001, missing=missing)
    with pytest.raises(jr.InputError, match=rf"{words}.*Multistate"):
        jr.fit(jr.CJS("~ mass", "~ 1"), data)


def test_known_fates_have_ages_checks_and_a_bootstrap():
    rng = np.random.default_rng(0)
    tagged, is_young = rng.integers(0, 4, 3000), rng.random(3000) < 0.5
    alive, pairs = np.ones(3000, dtype=bool), []
    for year in range(5):
        followed = alive & (tagged <= year) & ((tagged == year) | (rng.random(3000) < 0.9))
        dies = (tagged <= year) & (
            rng.random(3000) > np.where(is_young & (tagged == year), 0.5, 0.8)
        )
        pairs.append(np.where(followed, np.where(dies, "11", "10"), "00"))
        alive &= ~dies
    table = pd.DataFrame({"ch": map("".join, zip(*pairs, strict=True))})
    data = jr.read_histories(table.assign(ring_age=np.where(is_young, "young", "adult")))
    found = fit(jr.KnownFate(), data)
    truth = [("S", {"age": 0}, 0.5), ("S", {"age": 1}, 0.8)]
    assert_near(found, truth)
    assert_near(quietly(jr.bootstrap, found, 200, seed=1), truth)
    assert_near(fit(found.model, jr.simulate(found, seed=1)), truth)
    assert not failed(found)
    assert "last_age_class" in failed(fit(jr.KnownFate("~ 1"), data))
    assert quietly(jr.goodness_of_fit, found, 0).p_value > 0.01
    with pytest.raises(jr.InputError, match=r"not\s+followed"):
        jr.fit(jr.KnownFate(), jr.read_histories(pd.DataFrame({"ch": ["1001", "1010"]})))
