"""Growth and numbers of birds that are followed one by one, and all that follows from a fit."""

import json

import jax
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import jaxring as jr
from benchmarks.colonies import follow
from tests.support import (
    advised,
    assert_errors_agree,
    assert_near,
    command,
    default_fit,
    failed,
    fit,
    quietly,
    row,
    rows,
)


def colony(*sizes, seed=0, **world):
    found = follow(np.random.default_rng(seed), *sizes, **world)
    is_robust = min(found.caught.shape[1:]) > 1
    return found, jr.read_histories(found.table(), durations=found.durations if is_robust else None)


def holds(found, truth):
    return found["lower"] <= truth <= found["upper"]


def test_falling_effort_does_not_pass_for_a_falling_population():
    _, data = colony(4000, 8, p=np.linspace(0.6, 0.25, 8)[:, None])
    assert holds(row(default_fit(jr.Pradel(), data), "growth"), 1.0)
    stated = default_fit(jr.Pradel(p="~ 1"), data)
    assert row(stated, "growth")["upper"] < 0.95
    assert "capture_by_year" in failed(stated)


def test_losses_do_not_raise_growth_unless_marks_rule_is_asked_for():
    _, data = colony(8000, 8, losses=0.2)
    assert row(fit(jr.Pradel(p="~ 1"), data), "growth")["estimate"] == approx(1.0, abs=0.015)
    assert row(fit(jr.Pradel(p="~ 1", losses="pradel"), data), "growth")["estimate"] > 1.03


def test_transients_are_named_and_the_advice_mends_the_rates():
    _, data = colony(4000, 7, transients=0.3)
    plain = fit(jr.Pradel(p="~ 1"), data)
    assert list(failed(plain)) == ["transients"]
    mended = fit(advised(plain.model, failed(plain)["transients"]), data)
    assert_near(mended, [("phi", {}, 0.7), ("f", {}, 0.3), ("transients", {}, 0.3)])
    assert not failed(mended)


def test_a_site_that_opens_late_is_named_and_dots_mend_growth():
    late = np.where(np.arange(7) < 3, 1e-12, 0.4)[:, None]
    early, late = (colony(1500, 7, seed=n, p=p)[0].table() for n, p in enumerate([0.4, late]))
    table = pd.concat([early.assign(site="north"), late.assign(site="south")])
    wrong = fit(jr.Pradel(p="~ 1"), jr.read_histories(table))
    assert "site south in 1-3" in failed(wrong)["idle_years"]
    table.loc[table["site"] == "south", "ch"] = "..." + late["ch"].str[3:]
    assert_near(fit(jr.Pradel(p="~ 1"), jr.read_histories(table)), [("growth", {}, 1.0)])


def test_birds_marked_young_join_the_population_when_they_return():
    table = colony(2000, 6)[0].table().assign(ring_age="adult")
    later = table["ch"].str.startswith("00")
    ringed_young = table[later].assign(ch="01" + table["ch"][later].str[2:], ring_age="young")
    never = pd.DataFrame({"ch": ["100000"], "freq": [5000], "ring_age": "young"})
    both = jr.read_histories(pd.concat([table[~later], ringed_young, never]))
    assert fit(jr.Pradel(), both).loglik == approx(
        fit(jr.Pradel(), jr.read_histories(table)).loglik
    )


@pytest.mark.parametrize(
    ("world", "check"),
    [({"of_mass": 1.0}, "unequal_catchability"), ({"if_marked": 1.5}, "capture_by_marked")],
)
def test_a_number_that_is_biased_says_why_and_the_advice_mends_it(world, check):
    _, data = colony(800, 1, 7, p=0.25, **world)
    plain = default_fit(jr.Closed(), data)
    assert not holds(row(plain, "N"), 800)
    assert check in failed(plain)
    mended = default_fit(advised(plain.model, failed(plain)[check]), data)
    assert holds(row(mended, "N"), 800)
    assert not failed(mended)


@pytest.mark.parametrize("world", [{"phi": 0.85, "f": 0.0}, {"phi": 1.0, "f": 0.15}])
def test_a_population_that_is_not_closed_is_named(world):
    (message,) = failed(fit(jr.Closed(), colony(500, 6, **world)[1])).values()
    assert "between the visits" in message


@pytest.mark.parametrize("likelihood", ["huggins", "full"])
def test_no_limit_of_a_number_is_below_the_birds_seen(likelihood):
    world, data = colony(30, 1, 5, p=0.5)
    seen = world.is_seen.sum()
    fits = [default_fit(jr.Closed(p, likelihood=likelihood), data) for p in ("~ 1", "~ marked")]
    results = [
        *fits,
        fit(fits[1].model, data),
        quietly(jr.compare, fits),
        quietly(jr.profile, fits[1]),
    ]
    for result in [*results, quietly(jr.bootstrap, fits[1], 200, seed=1)]:
        number = row(result, "N")
        assert seen <= number["lower"] <= number["estimate"] < number["upper"]
    assert quietly(jr.derive, fits[0], "2 * N")["estimate"][0] == approx(
        2 * row(fits[0], "N")["estimate"]
    )


def test_a_number_that_could_be_any_has_no_upper_limit():
    counts = {
        "1000": 9,
        "0100": 7,
        "0010": 7,
        "0001": 6,
        "1100": 2,
        "0110": 1,
        "0011": 1,
        "1011": 1,
    }
    data = jr.read_histories(pd.DataFrame(counts.items(), columns=["ch", "freq"]))
    for likelihood in ("huggins", "full"):
        number = row(default_fit(jr.Closed("~ marked", likelihood=likelihood), data), "N")
        assert (number["flag"], np.isnan(number["upper"])) == ("weak", True)
        assert 34 < number["lower"] < 50


def test_the_numbers_alive_are_never_below_the_birds_caught():
    world, data = colony(60, 6, p=0.9)
    alive = rows(default_fit(jr.POPAN(p="~ 1"), data), "N_alive")
    assert np.all(alive["lower"] >= world.caught.sum(axis=0)[:, 0])
    assert np.all(alive["upper"] >= world.here.sum(axis=0))


def test_what_no_data_could_give_is_left_blank():
    _, closed = colony(300, 1, 4)
    for likelihood in ("huggins", "full"):
        assert (
            row(fit(jr.Closed("~ time * marked", likelihood=likelihood), closed), "N")["flag"]
            == "confounded"
        )
    _, opened = colony(600, 5)
    popan, pradel = (
        fit(family("~ year", "~ year", "~ year"), opened) for family in (jr.POPAN, jr.Pradel)
    )
    assert (popan.rank, pradel.rank) == (3 * 5 - 3, 3 * 5 - 4)
    assert row(popan, "N")["flag"] == "confounded"
    ends = ["confounded", "", "", "confounded"]
    assert rows(pradel, "growth")["flag"].tolist() == ends
    assert rows(popan, "N_alive")["flag"].tolist() == ["confounded"] * 5
    _, robust = colony(800, 5, 3, leave=0.2, stay_away=0.5)
    assert fit(jr.Robust("~ year", "~ 1", "~ year", "~ year"), robust).rank == 4 + 1 + 4 + 3 - 2


def test_each_group_has_its_own_number_and_they_add_up():
    tables = [
        colony(size, 1, 5, seed=size)[0].table().assign(sex=sex)
        for sex, size in [("f", 200), ("m", 300)]
    ]
    data = jr.read_histories(pd.concat(tables))
    apart, together = fit(jr.Closed("~ 1"), data), fit(jr.Closed("~ 1", N="~ 1"), data)
    assert rows(apart, "N")["estimate"].tolist() == approx([200, 300], rel=0.06)
    total, one = row(apart, "N_total"), row(together, "N")
    assert [total["estimate"], total["se"]] == approx([one["estimate"], one["se"]], rel=1e-5)
    assert quietly(jr.likelihood_ratio, together, fit(jr.Closed("~ sex"), data)).df == 1


@pytest.mark.parametrize(
    ("model", "sizes"),
    [
        (jr.Pradel(p="~ 1"), (1500, 6)),
        (jr.POPAN(p="~ 1"), (1500, 5)),
        (jr.Closed("~ marked"), (1500, 1, 5)),
        (jr.Robust(p="~ 1", likelihood="full"), (1000, 4, 3)),
    ],
    ids=repr,
)
def test_the_bootstrap_tests_of_fit_simulation_and_embedding_follow(model, sizes):
    world, data = colony(*sizes, leave=0.2 * isinstance(model, jr.Robust))
    found = fit(model, data)
    assert_errors_agree(found)
    assert_errors_agree(found, method="birds")
    assert quietly(jr.goodness_of_fit, found, 100, seed=1).p_value > 0.01
    again = fit(model, jr.simulate(found, seed=1))
    assert np.all(
        abs(again.estimates["estimate"] - found.estimates["estimate"]) < 4 * found.estimates["se"]
    )
    with jax.enable_x64():
        pure = jr.embed(model, data)
        peak = pure.solve()
        assert float(peak.loglik) == approx(found.loglik)
        assert pure.simulate(jax.random.key(0), peak.coefficients).sum() == pure.counts.sum()
    assert world.is_seen.sum() == jr.simulate(found, seed=2).table["freq"].sum()


def test_strata_of_other_lengths_and_random_years():
    tables = [colony(500, 7, seed=n)[0].table().assign(site=f"s{n}") for n in range(3)]
    tables[2] = tables[2][tables[2]["ch"].str.startswith("00")]
    data = jr.read_histories(pd.concat(tables))
    for model in (jr.Pradel(), jr.POPAN(p="~ 1")):
        fits = quietly(jr.fit_many, model, data, "site", intervals="delta")
        alone = fit(model, jr.read_histories(tables[2].assign(ch=tables[2]["ch"].str[2:])))
        assert fits["s2"].estimates["estimate"].tolist() == approx(
            alone.estimates["estimate"].tolist(), rel=1e-5
        )
    f = 0.3 * np.exp(np.random.default_rng(1).normal(0, 0.4, 11))
    found = default_fit(jr.Pradel(p="~ 1", f="~ random(year)"), colony(2000, 12, f=f)[1])
    assert holds(row(found, "f_sd"), 0.4)
    assert rows(found, "growth")["estimate"].tolist() == approx(0.7 + f, abs=0.12)


def test_sessions_are_occasions_to_the_families_that_have_no_visits(tmp_path):
    world, data = colony(400, 5, 3)
    pooled = world._replace(caught=world.caught.any(axis=2, keepdims=True))
    for model in (jr.CJS(), jr.Pradel()):
        assert fit(model, data).loglik == approx(
            fit(model, jr.read_histories(pooled.table())).loglik
        )
    assert sorted(data.table["ch"]) == sorted(set(world.table()["ch"]))
    shorter = fit(jr.Robust(p="~ 1"), jr.where(data, "year <= 3"))
    assert rows(shorter, "N")["year"].tolist() == [1, 2, 3]
    jr.write_mark(data, tmp_path / "robust.inp")
    assert "--durations 0,0,1,0,0,1" in (tmp_path / "robust.inp").read_text()


def test_what_is_refused():
    (world, opened), robust = colony(200, 5), colony(200, 3, 2)[1]
    table = world.table()
    weighed = jr.read_histories(table.assign(mass=world.mass[world.is_seen]))
    dotted = table["ch"].str.replace("^0+", lambda zeros: "." * len(zeros[0]), regex=True)
    faults = [
        (lambda: jr.Pradel(f="~ 1", growth="~ 1"), "only one of them"),
        (lambda: jr.Robust(stay_away="~ 1", movement="random"), "no stay_away"),
        (lambda: jr.Closed(likelihood="Full"), "'huggins' or 'full'"),
        (lambda: jr.Closed(fixed={"N": 300}), "cannot be given"),
        (lambda: jr.fit(jr.Closed(mixtures=2), opened), "Name mixture"),
        (lambda: jr.fit(jr.Robust(), opened), "0 between the visits"),
        (lambda: jr.fit(jr.Closed(), robust), "Fit Robust"),
        (lambda: jr.fit(jr.POPAN("~ mass"), weighed), "never\\s+caught"),
        (lambda: jr.fit(jr.Pradel("~ age"), opened), "'age'"),
        (lambda: jr.fit(jr.Pradel(), jr.where(opened, "ring_year > 1")), "year of marking"),
        (lambda: jr.fit(jr.Pradel(), jr.read_histories(table.assign(ch=dotted))), "dots up to"),
        (
            lambda: jr.compare([jr.Closed(), jr.Closed(likelihood="full")], opened),
            "Huggins's.*full",
        ),
        (lambda: jr.compare([jr.Pradel(), jr.POPAN()], opened), "cannot be compared"),
        (lambda: jr.compare([jr.Pradel(), jr.CJS()], opened), "cannot be compared"),
    ]
    for call, words in faults:
        with pytest.raises(jr.InputError, match=words):
            quietly(call)


def test_birds_marked_without_a_search_are_no_recruits():
    table = colony(1500, 7)[0].table()
    is_new = table["ch"] == "0000001"
    unfinished = table.assign(ch=table["ch"].where(is_new, table["ch"].str[:6] + "."))
    ended = table[~is_new].assign(ch=table["ch"].str[:6])
    for model in (jr.Pradel(), jr.POPAN(p="~ 1")):
        found, expected = (fit(model, jr.read_histories(each)) for each in (unfinished, ended))
        assert found.estimates["estimate"].tolist() == approx(
            expected.estimates["estimate"].tolist(), rel=1e-5
        )
        assert f"The {is_new.sum():,} captures of 7 are not used" in " ".join(found.notes)
    # The same holds if only one of two sites was not searched.
    other = colony(1500, 7, seed=1)[0].table().assign(site="b")
    dotted = ended.assign(ch=ended["ch"] + ".")
    found, expected = (
        fit(jr.Pradel(), jr.read_histories(pd.concat([each.assign(site="a"), other])))
        for each in (unfinished, dotted)
    )
    assert found.loglik == approx(expected.loglik)


def test_numbers_are_not_made_up_for_years_or_birds_that_are_lacking():
    world, _ = colony(300, 4, 3)
    early, late = world.table().assign(site="a"), colony(300, 3, 3)[0].table().assign(site="b")
    both = pd.concat([early, late.assign(ch="..." + late["ch"])])
    data = jr.read_histories(both, durations=world.durations)
    assert rows(fit(jr.Robust(p="~ 1"), data), "N_total")["year"].tolist() == [2, 3, 4]
    with pytest.raises(jr.InputError, match="site b has dots at the first"):
        jr.fit(jr.POPAN(), data)
    weighed = early.assign(mass=np.where(np.arange(len(early)) % 3, early.index / 7, np.nan))
    with pytest.raises(jr.InputError, match="N would be too low"):
        jr.fit(jr.Closed(), quietly(jr.read_histories, weighed, missing="drop"))


def test_the_chance_of_being_away_has_profile_limits_also_where_it_is_high():
    found = default_fit(jr.Robust(), colony(200, 5, 3, p=0.35, leave=0.35)[1])
    assert row(found, "leave")["limits_from"] == "profile"


def test_marks_rule_for_losses_keeps_the_rank():
    found = fit(jr.Pradel(p="~ 1", losses="pradel"), colony(2000, 7, losses=0.3)[1])
    assert found.rank == 3
    assert found.deviance == approx(-2 * found.loglik)


def test_the_command_and_its_report(tmp_path):
    colony(400, 6)[0].table().to_csv(tmp_path / "birds.csv", index=False)
    done = command("fit", tmp_path / "birds.csv", "--formula", "growth ~ trend", "--json")
    assert json.loads(done.stdout)["model"].startswith("Pradel")
    for model in ("pradel", "popan", "closed"):
        formula = ["--formula", "f ~ year"] * (model == "pradel")
        done = command(
            "fit",
            tmp_path / "birds.csv",
            "--model",
            model,
            *formula,
            "--out",
            tmp_path / model,
            "--report",
            tmp_path / f"{model}.html",
        )
        assert done.exit_code == 0
    page = (tmp_path / "pradel.html").read_text()
    assert "Recruitment per bird (f)" in page
    assert "ecovery rate" not in page
    assert row(jr.load(tmp_path / "closed"), "N")["lower"] > 400
