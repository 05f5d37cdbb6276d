"""Each likelihood against every path of hidden states, and against birds followed one by one."""

from itertools import product

import jax
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.special import expit, logit

import jaxring as jr
from jaxring.facade import behind
from jaxring.families.base import bind_whole
from jaxring.families.cohorts import along_paths, blocks
from jaxring.likelihoods import paths
from tests.families.live import world
from tests.support import assert_errors_agree, assert_near, fit, quietly, row

K = 4
FORMULA = "~ age + trend"
BETA = {"Intercept": 0.3, "age[T.1]": 0.5, "age[T.2]": -0.4, "trend": -0.2, "mass": 0.7}
SHIFT = {"S": 0.4, "phi": 0.4, "p": 0.0, "r": -1.0, "F": 1.0, "f": -3.0}


def every_history(deaths):
    for live in map("".join, product("01", repeat=K)):
        if "1" in live:
            yield live, "0" * K
            for death in range(live.rindex("1"), K) if deaths else ():
                yield live, "0" * death + "1" + "0" * (K - 1 - death)


def true_rates(first, ring_age, mass, durations, link, slope):
    inverse = expit if link == "logit" else lambda x: 1 - np.exp(-np.exp(x))
    since = np.r_[0, np.cumsum(durations)]
    age = np.clip((ring_age + since - since[first] + 1e-9).astype(int), 0, 2)[:K]
    linear = np.array([0, BETA["age[T.1]"], BETA["age[T.2]"]])[age] + BETA["Intercept"]
    linear = linear + BETA["trend"] * since[:K] + slope * mass
    rates = {name: inverse(linear + SHIFT[name]) for name in ("S", "p", "r", "F")}
    return rates | {"S": rates["S"] ** durations}


def loglik_at_the_truth(model, data):
    embedded = quietly(jr.embed, model, data)
    beta = []
    for name in embedded.names:
        parameter, term = name.split(":")
        beta.append(BETA[term] + SHIFT[parameter] * (term == "Intercept"))
        if parameter == "p" and "p:age[T.1]" not in embedded.names:
            # The first age of p is 1, so that is its intercept.
            beta[-1] += {"Intercept": 1, "age[T.2]": -1}.get(term, 0) * BETA["age[T.1]"]
    with jax.enable_x64():
        return float(jax.jit(embedded.loglik)(np.array(beta)))


@pytest.mark.parametrize(
    ("family", "covariate", "durations", "link"),
    [
        ("CJS", False, [1, 1, 1, 1], "logit"),
        ("CJS", False, [0.5, 2, 1, 1], "cloglog"),
        ("CJS", True, [0.5, 2, 1, 1], "logit"),
        ("Burnham", False, [1, 1, 1, 1], "logit"),
        ("Burnham", True, [0.5, 2, 1, 1.5], "cloglog"),
    ],
)
def test_every_history_with_dots_and_losses(family, covariate, durations, link):
    rng, deaths, records, expected = np.random.default_rng(0), family == "Burnham", [], 0.0
    for ring_age, mass in ((0, -1.0), (0, 0.3), (1, 0.3), (5, 2.0)):
        totals = np.zeros(K)
        for live, dead in every_history(deaths):
            first = live.index("1")
            rates = true_rates(first, ring_age, mass, np.array(durations), link, 0.7 * covariate)
            rates |= {} if deaths else {"r": np.zeros(K), "F": np.ones(K)}
            totals[first] += world.chance(live, dead, **rates)
            lost = "1" not in dead and rng.random() < 0.3
            live, dead = (
                "".join("." if code == "0" and rng.random() < 0.2 else code for code in codes)
                for codes in (live, dead)
            )
            count = int(rng.integers(1, 9))
            expected += count * np.log(world.chance(live, dead, **rates, lost=lost))
            history = "".join(map("".join, zip(live, dead, strict=True))) if deaths else live
            records.append((history, -count if lost else count, ring_age, mass))
        assert totals == approx(1)
    table = pd.DataFrame(records, columns=["ch", "freq", "ring_age", "mass"])
    data = jr.read_histories(table, durations=durations[: K - 1 + deaths])
    formulas = [FORMULA + " + mass" * covariate] * (4 if deaths else 2)
    model = getattr(jr, family)(*formulas, age_classes=3, link=link)
    assert loglik_at_the_truth(model, data) == approx(expected, abs=1e-8)


def birds_with_mass(count, occasions=8, seed=0):
    rng = np.random.default_rng(seed)
    first, mass = rng.integers(0, occasions, count), rng.normal(20, 2, count).round(1)
    adult = rng.random(count) < 0.4

    def survival(occasion, _):
        return np.where((first == occasion) & ~adult, expit(logit(0.4) + 0.3 * (mass - 20)), 0.7)

    birds = world.follow(first, occasions, S=survival, F=0.85, seed=seed + 1)
    return birds, {"mass": mass, "ring_age": np.where(adult, "adult", "young")}


@pytest.mark.parametrize("family", ["Seber", "Brownie", "Burnham"])
def test_a_slope_comes_back_from_birds_followed_one_by_one(family):
    birds, columns = birds_with_mass(40_000)
    data = jr.read_histories(birds.table(deaths=True, **columns))
    constant = {"Seber": ["r"], "Burnham": ["p", "r", "F"]}.get(family, [])
    others = {"f": "~ age + young:mass"} if family == "Brownie" else dict.fromkeys(constant, "~ 1")
    result = fit(getattr(jr, family)("~ age + young:mass", **others), data)
    slope = result.coefficients.set_index(["parameter", "term"]).loc["S", "young:mass"]
    assert abs(slope["estimate"] - 0.3) < 3.5 * slope["se"] < 0.1
    assert_near(result, [("S", {"age": 0}, 0.4), ("S", {"age": 1}, 0.7)])
    assert row(result, "S", age=0)["mass"] == approx(
        columns["mass"][columns["ring_age"] == "young"].mean(), abs=1e-3
    )
    assert "failed" not in set(result.checks["result"])
    if family == "Burnham":
        assert_near(result, [("p", {}, 0.5), ("r", {}, 0.2), ("F", {}, 0.85)])
    line = jr.predict(result, "mass").query("parameter == 'S' and age == 0")
    assert list(line["mass"].iloc[[0, -1]]) == [columns["mass"].min(), columns["mass"].max()]
    assert np.diff(logit(line["estimate"])) / np.diff(line["mass"]) == approx(slope["estimate"])


def test_a_covariate_of_two_values_is_a_group():
    birds, columns = birds_with_mass(3000)
    data = jr.read_histories(birds.table(deaths=False, x=5.0 + 3 * (columns["mass"] > 20)))
    slope, levels = fit(jr.CJS("~ scale(x)", "~ 1"), data), fit(jr.CJS("~ C(x)", "~ 1"), data)
    assert slope.loglik == approx(levels.loglik, abs=1e-7)
    line = jr.predict(slope, "x", [5, 8])
    for column in ("estimate", "se"):
        assert list(line[column]) == approx(list(levels.estimates[column][:2]), abs=1e-6)
    # scale() takes its constants from the birds.
    change = np.diff(logit(levels.estimates["estimate"][:2]))[0] / 3
    spread = np.std(3 * (columns["mass"] > 20), ddof=1)
    assert slope.coefficients["estimate"][1] == approx(change * spread, abs=1e-5)
    assert_errors_agree(slope, 250)
    assert_errors_agree(slope, 250, method="birds")
    assert_errors_agree(fit(jr.CJS("~ scale(x)", "~ 1"), data, c_hat=2.0), 250)


def test_many_birds_are_held_compactly_and_taken_in_parts(monkeypatch):
    birds, columns = birds_with_mass(3000)
    data = jr.read_histories(birds.table(deaths=False, **columns))
    model = jr.CJS("~ age + young:mass + I(1 * (mass > 26))")

    def loglik_and_score():
        bound = bind_whole(model, behind(data))
        with jax.enable_x64():
            both = jax.jit(jax.value_and_grad(lambda *given: bound.objective.loglik(*given)))
            loglik, score = both(bound.design.by_cell(bound.start), bound.counts)
        return bound, np.r_[loglik, np.ravel(score["phi"])]

    _, whole = loglik_and_score()
    monkeypatch.setattr(paths, "_AT_ONCE", 700)
    monkeypatch.setattr(blocks, "_MANY_CELLS", 0)
    monkeypatch.setattr(along_paths, "_MANY_COHORTS", 0)
    bound, in_parts = loglik_and_score()
    assert bound.counts.blocks.found.dtype == np.uint8
    assert in_parts == approx(whole)
    # The few birds that show the rank include those of the rare value.
    few = bound.counts_for_rank(bound.start).blocks
    assert few.never.size < bound.counts.blocks.never.size
    assert np.linalg.matrix_rank(np.hstack(few.weights["phi"][:, 0])) == 2


def test_burnham_holds_cjs_and_seber():
    birds, _ = birds_with_mass(5000)
    both = jr.read_histories(birds.table(deaths=True))
    live = jr.read_histories(birds._replace(dead=0 * birds.dead).table(deaths=True))
    dead = jr.read_histories(
        birds._replace(caught=birds.caught & (birds.caught.cumsum(1) == 1)).table(True)
    )
    cjs = fit(jr.CJS("~ age"), jr.read_histories(both.table, durations=[1] * 8))
    assert fit(jr.Burnham("~ age", fixed={"r": 0, "F": 1}), live).loglik == approx(cjs.loglik)
    seber = fit(jr.Seber("~ age"), both)
    assert fit(jr.Burnham("~ age", fixed={"p": 0, "F": 1}), dead).loglik == approx(seber.loglik)
    assert "live recaptures are not used" in " ".join(seber.notes)
    hidden = fit(jr.Burnham("~ age"), live)
    assert set(hidden.estimates.query("parameter in ('S', 'F')")["flag"]) == {"confounded"}
    assert "Fit CJS" in " ".join(hidden.messages)


def test_only_models_of_one_shape_share_a_batch():
    birds, columns = birds_with_mass(300)
    data = behind(jr.read_histories(birds.table(deaths=True, **columns)))
    models = [jr.Burnham(), jr.Burnham("~ age"), jr.Burnham("~ mass"), jr.Burnham(p="~ mass")]
    assert len({bind_whole(model, data).objective for model in models}) == 3
