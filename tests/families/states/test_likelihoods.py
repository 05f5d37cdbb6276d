"""The forward pass against sums over every path, and against the families that it contains."""

from itertools import product

import jax
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.special import expit, logit, softmax

import jaxring as jr
from examples.hidden_states import Breeding, colony
from jaxring.facade import behind
from jaxring.families.base import bind_whole
from jaxring.families.states import bound as bound_module
from tests.families.live import world as live_world
from tests.families.states import world
from tests.support import quietly


def loglik(model, table, rate=None, **reading):
    """At the fixed values, and with `rate(parameter, labels)` as the link of any others."""
    bound = bind_whole(model, behind(quietly(jr.read_histories, table, **reading)))
    design = bound.design
    values = design.with_constants(bound.start)
    for name, regression in design.laid_out.items():
        rows = design.rows_of(name, regression.cells)
        labels = {name: each.values for name, each in regression.cells.variables.items()}
        free = np.isnan(design.fixed[rows])
        if free.any():
            values[rows[free]] = (rate(name, labels) + 0.0 * rows)[free]
    with jax.enable_x64():
        return float(jax.jit(bound.objective.loglik)(design.by_cell(values), bound.counts))


def number(states):
    return np.array([ord(state) - ord("A") for state in states])


@pytest.fixture(params=["whole", "short"])
def lanes(request, monkeypatch):
    monkeypatch.setattr(bound_module, "_FEW_PLACES", 1e9 if request.param == "whole" else 0)


@pytest.mark.parametrize("deaths", [False, True])
def test_multistate_agrees_with_enumeration(deaths, lanes):
    """With ages, a covariate, dots, losses, unequal intervals, and moves fixed at 0 and 0.15."""
    rng, birds = np.random.default_rng(0), np.arange(120)
    psi = [[0.55, 0.3, 0.15], [0.3, 0.5, 0.2], [0.0, 0.4, 0.6]]
    r = [0.4] * 3 if deaths else None
    table = world.moving(birds % 3, birds // 3 % 3, 4, [0.8] * 3, [0.6] * 3, psi, r)
    step, texts = 1 + deaths, [list(text) for text in table["ch"]]
    for text in texts[::5]:
        text[2 * step] = text[2 * step].replace("0", ".")
    table["ch"], table["mass"] = ["".join(text) for text in texts], rng.integers(0, 3, 120)
    table["freq"] = np.where((birds % 7 == 0) & ~table["ch"].str.contains("1"), -2, 1)
    durations = np.array([1, 1, 1, 1][: 3 + deaths]) * 0.5
    effects = {name: rng.normal(0, 0.7, (6, 3, 3)) for name in ("S", "p", "psi", "r")}

    def link(name, year, state, to, new, mass):
        return effects[name][year, state, to] + 0.4 * new + 0.3 * mass * (name in ("S", "psi"))

    def rate(name, cells):
        to = number(cells["to"]) if name == "psi" else 0
        year, state = (2 * cells["year"] - 1).astype(int), number(cells["state"])
        return link(name, year, state, to, cells["new"], cells.get("mass", 0))

    due = 0.0
    for text, mass, freq in table[["ch", "mass", "freq"]].itertuples(index=False):
        live = text[::step]
        first = min(place for place, code in enumerate(live) if code.isalpha())
        year, state, to = np.ogrid[1:5, :3, :3]
        S, p, r = (
            expit(link(name, year, state, 0, year == first + 1 + (name == "p"), mass))[..., 0]
            for name in ("S", "p", "r")
        )
        odds = np.where(state == to, 0.0, link("psi", year, state, to, year == first + 1, mass))
        odds[:, 0, 2] = odds[:, 2, 0] = -np.inf
        moves = softmax(odds, axis=2)
        moves[:, 0] = 0.85 * moves[:, 0] + [0, 0, 0.15]
        dead = text[1::2] if deaths else None
        due += abs(freq) * np.log(world.of_moves(live, dead, S**0.5, p, moves, r, lost=freq < 0))
    model = jr.Multistate(
        S="~ state * year + new + mass",
        p="~ state * year + new",
        psi="~ state:to:year + new + mass",
        r="~ state * year + new" if deaths else None,
        fixed={"psi[state=C, to=A]": 0, "psi[state=A, to=C]": 0.15},
    )
    assert loglik(model, table, rate, durations=durations, individual=["mass"]) == approx(
        due, abs=1e-8
    )


def test_barker_agrees_with_enumeration(lanes):
    rng, birds = np.random.default_rng(1), np.arange(300)
    names = ("S", "p", "r", "R", "R_prime", "F", "F_prime")
    table = world.resighted(birds % 4, 4, 0.8, 0.5, 0.3, 0.4, 0.3, 0.7, 0.3)
    table["ch"] = [
        text[:3] + text[3:5].replace("0", ".") + text[5:] if bird % 5 == 0 else text
        for bird, text in enumerate(table["ch"])
    ]
    ends_caught = table["ch"].map(lambda text: len(text.rstrip("0.")) % 2 == 1)
    table["freq"] = np.where((birds % 3 == 0) & ends_caught, -1, 2)
    effects = {name: rng.normal(0, 0.7, 6) for name in names}
    due = 0.0
    for text, freq in zip(table["ch"], table["freq"], strict=True):
        age = np.clip(np.arange(4) - text[::2].index("1"), 0, 2)
        rates = {name: expit(effects[name][1:5] + 0.3 * age) for name in names}
        due += abs(freq) * np.log(world.of_resightings(text, **rates, lost=freq < 0))
    model = jr.Barker(**dict.fromkeys(names, "~ year + age"), age_classes=3)
    found = loglik(
        model, table, lambda name, cells: effects[name][cells["year"]] + 0.3 * cells["age"]
    )
    assert found == approx(due, abs=1e-8)


def test_a_users_family_agrees_with_enumeration(lanes):
    table = colony(150, 5)
    table["ch"] = [text[:3] + text[3].replace("0", ".") + text[4] for text in table["ch"]]
    rates = Breeding.parameters
    with jax.enable_x64():
        moves, shows = np.array(Breeding.transition(rates)), np.array(Breeding.observation(rates))
    due = 0.0
    for text in table["ch"]:
        text, chance = text.lstrip("0."), 0.0
        for path in product(range(3), repeat=len(text) - 1):
            states = ["BN".index(text[0]), *path]
            seen = [1 if code == "." else shows[state, "0BNU".index(code)]
                    for state, code in zip(path, text[1:], strict=True)]  # fmt: skip
            chance += np.prod(moves[states[:-1], states[1:]]) * np.prod(seen)
        due += np.log(chance)
    assert loglik(Breeding(fixed=rates), table) == approx(due, abs=1e-9)


def by_year(name, cells):
    shift = {"S": 1.0, "phi": 1.0, "p": 0.0, "r": -1.0, "F": 1.5, "psi": -1.5}[name]
    return shift + (-1 if name == "psi" else 1) * 0.2 * np.sin(cells["year"])


def test_special_cases_are_cjs_and_burnham():
    birds, formula = live_world.follow(np.arange(500) % 5, 5, F=0.8), "~ year"
    live, both = birds.table(deaths=False), birds.table(deaths=True)
    one_state = loglik(jr.Multistate(formula, formula), live, by_year)
    assert one_state == approx(loglik(jr.CJS(formula, formula), live, by_year), abs=1e-9)

    burnham = loglik(jr.Burnham(*[formula] * 4), both, by_year)
    away = {"unobservable": "away", "fixed": {"psi[state=away, to=1]": 0}}
    assert loglik(jr.Multistate(*[formula] * 4, **away), both, by_year) == approx(burnham, abs=1e-9)
    none = dict.fromkeys(["R", "R_prime", "F_prime"], 0)
    barker = jr.Barker(*[formula] * 3, F=formula, fixed=none)
    assert loglik(barker, both, by_year) == approx(burnham, abs=1e-9)


def test_a_long_history_does_not_underflow():
    """Its chance is about 1e-1300, and no symbol shows the state, so it is one piece."""
    rates = Breeding.parameters | {"p_breeder": 0.1, "p_other": 0.1, "known": 0.5, "S": 0.99}
    table = pd.DataFrame({"ch": ["B" + "U" * 999]})
    assert loglik(Breeding(fixed=rates), table) == approx(999 * np.log(0.99 * 0.05), rel=1e-12)


def test_the_work_grows_with_the_occasions_and_not_with_their_square():
    def places(occasions):
        birds = np.arange(10 * occasions)
        psi = np.full((3, 3), 1 / 3)
        table = world.moving(birds // 10, birds % 3, occasions, [0.9] * 3, [0.4] * 3, psi)
        return bind_whole(jr.Multistate(), behind(jr.read_histories(table))).counts.tracks.seen.size

    assert places(400) < 12 * places(50)


def test_impossible_cells_have_the_four_derivatives_that_random_effects_need():
    table = pd.DataFrame({"ch": ["AB0", "0BB", "AA0"]})
    model = jr.Multistate(fixed={"psi[state=B, to=A]": 0})
    bound = bind_whole(model, behind(jr.read_histories(table)))
    rates = bound.design.by_cell(bound.design.with_constants(bound.start))

    def along(shift):
        return bound.objective.loglik({name: rates[name] + shift for name in rates}, bound.counts)

    for _ in range(4):
        along = jax.jacfwd(along)
    with jax.enable_x64():
        assert np.isfinite(jax.jit(along)(0.0))


def test_staying_can_be_fixed():
    table = pd.DataFrame({"ch": ["AB", "AC", "A0", "BB", "CA"]})
    fixed = {"S": 0.8, "p": 0.5, "psi[state=A, to=A]": 0}
    found = loglik(jr.Multistate(fixed=fixed), table, lambda *_: logit(0.75))
    # From A, the odds of B against C are 3. From the others, each move has 3 against staying.
    assert found == approx(np.log([0.4 * 3 / 4, 0.4 / 4, 0.6, 0.4 / 7, 0.4 * 3 / 7]).sum())
