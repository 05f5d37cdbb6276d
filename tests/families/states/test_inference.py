"""Fits of states to birds that were followed one by one, and all that follows from a fit."""

from functools import cache

import jax
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.special import expit
from scipy.stats import chi2

import jaxring as jr
from benchmarks.states import long_study
from examples.hidden_states import Breeding
from jaxring.facade import behind
from jaxring.families.base import bind_whole
from jaxring.families.states import bound as bound_module
from tests.families.states import world
from tests.support import assert_errors_agree, assert_near, failed, fit, quietly, row, rows

S, P, PSI = [0.8, 0.65], [0.6, 0.4], np.array([[0.75, 0.25], [0.4, 0.6]])
TRUTH = [
    *(("S", {"state": state}, value) for state, value in zip("AB", S, strict=True)),
    *(("p", {"state": state}, value) for state, value in zip("AB", P, strict=True)),
    ("psi", {"state": "A", "to": "B"}, 0.25),
    ("psi", {"state": "B", "to": "B"}, 0.6),
]
BIRDS = np.arange(8000)


def two_sites(birds=BIRDS, **changes):
    return world.moving(birds % 4, birds // 4 % 2, 5, **{"S": S, "p": P, "psi": PSI} | changes)


@cache
def usual():
    return fit(jr.Multistate(), jr.read_histories(two_sites()))


def test_a_fit_gives_the_truth_and_the_bootstrap_its_errors():
    assert_near(usual(), TRUTH)
    assert usual().messages == ()
    for method in ("parametric", "birds"):
        assert_errors_agree(usual(), method=method)
    assert quietly(jr.goodness_of_fit, usual(), 100, seed=1).p_value > 0.01


def test_limits_cover_in_many_strata():
    studies = [two_sites(BIRDS[:1200], seed=seed, study=f"s{seed}") for seed in range(100)]
    data = jr.read_histories(pd.concat(studies))
    fits = quietly(jr.fit_many, jr.Multistate(), data, "study", intervals="delta")
    assert set(fits.summary["status"]) == {"converged"}
    for parameter, labels, value in TRUTH:
        found = rows(fits, parameter, **labels)
        assert np.sum((found["lower"] < value) & (value < found["upper"])) >= 88
    assert fits.checks.query("result == 'failed'")["study"].nunique() <= 10


def test_staying_has_profile_limits_that_mirror_those_of_moving():
    limits = quietly(jr.profile, usual())
    stay, move = (row(limits, "psi", state="A", to=to) for to in "AB")
    assert (stay["lower"], stay["upper"]) == approx(
        (1 - move["upper"], 1 - move["lower"]), abs=1e-4
    )
    held = jr.Multistate(fixed={"psi[state=A, to=B]": move["upper"]})
    lower = fit(held, jr.read_histories(two_sites())).loglik
    assert 2 * (usual().loglik - lower) == approx(3.841, abs=0.01)


def test_models_are_compared():
    data = jr.read_histories(two_sites())
    simple = fit(jr.Multistate(psi="~ 1"), data)
    test = quietly(jr.likelihood_ratio, simple, usual())
    assert (test.df, test.statistic) == (1, approx(2 * (usual().loglik - simple.loglik)))
    assert test.p_value == approx(chi2.sf(test.statistic, 1))
    assert len(quietly(jr.compare, [simple, usual()]).table) == 2


def test_simulated_histories_give_the_fit_again():
    again = fit(jr.Multistate(), jr.simulate(usual(), seed=1))
    assert_near(
        again, [(name, labels, row(usual(), name, **labels).estimate) for name, labels, _ in TRUTH]
    )


def test_a_life_is_not_spent_in_one_state_or_as_a_new_bird():
    with pytest.raises(jr.InputError, match="birds change their states"):
        jr.life_expectancy(usual())
    result = fit(jr.Multistate(S="~ new"), jr.read_histories(two_sites()))
    lives = quietly(jr.survival_to, result, 2)
    assert list(lives["estimate"]) == approx([row(result, "S", new=0).estimate ** 2])


def test_embedding():
    pure = jr.embed(jr.Multistate(), jr.read_histories(two_sites()))
    best = usual().coefficients["estimate"].to_numpy()
    with jax.enable_x64():
        assert float(jax.jit(pure.loglik)(best, pure.counts)) == approx(usual().loglik, abs=1e-7)
        moves = np.array(pure.rates(best)["psi"])[pure.labels["psi"]["state"] == "A"]
        drawn = np.array(jax.jit(pure.simulate)(jax.random.key(0), best))
    assert moves == approx(row(usual(), "psi", state="A", to="B").estimate)
    assert np.all(np.abs(drawn - pure.counts) < 6 * np.sqrt(pure.counts + 1))


def test_short_lanes_give_what_whole_ones_do(monkeypatch):
    """Few birds in a long study leave most of the m-array empty."""
    birds = np.arange(600)
    data = jr.read_histories(world.moving(birds % 11, birds % 2, 12, S, P, PSI))
    whole = bind_whole(jr.Multistate(), behind(data))
    monkeypatch.setattr(bound_module, "_FEW_PLACES", 0)
    short = fit(jr.Multistate(), data)
    optimum = behind(short).optimum
    assert optimum.bound.counts.tracks.seen.size < whole.counts.tracks.seen.size
    assert short.rank == 6
    with jax.enable_x64():
        loglik = jax.jit(whole.objective.loglik)
        rates = whole.design.by_cell(whole.design.with_constants(optimum.values))
        assert float(loglik(rates, whole.counts)) == approx(short.loglik)
        drawn = [
            each.draw(optimum.values, np.random.default_rng(0), 1)
            for each in (whole, optimum.bound)
        ]
        first, second = (float(loglik(rates, jax.tree.map(lambda a: a[0], each))) for each in drawn)
    assert first == approx(second)


def test_a_covariate_of_moves_among_three_states_is_predicted():
    birds = np.arange(30_000)
    size = birds // 12 % 3 - 1.0

    def chances(state, size):
        odds = np.array([[0, -1, -np.inf], [-1, 0, -0.5], [-2, -1, 0]])[state]
        weights = np.exp(odds + 0.5 * (np.arange(3) != state[:, None]) * size[:, None])
        return weights / weights.sum(axis=1, keepdims=True)

    table = world.moving(
        birds % 4, birds % 3, 5, lambda *_: expit(1 + 0.3 * size), [0.6] * 3,
        lambda _, state: chances(state, size), size=size,
    )  # fmt: skip
    model = jr.Multistate("~ size", "~ 1", "~ state:to + size", fixed={"psi[state=A, to=C]": 0})
    result = fit(model, jr.read_histories(table))
    slopes = result.coefficients.query("term == 'size'")
    assert np.all(np.abs(slopes["estimate"] - [0.3, 0.5]) < 3 * slopes["se"])
    assert row(result, "psi", state="A", to="C")[["estimate", "flag"]].tolist() == [0, "fixed"]
    line = jr.predict(result, "size", [-1, 0, 1]).query("parameter == 'psi'")
    state, to = (line[end].map("ABC".index).to_numpy() for end in ("state", "to"))
    due = chances(state, line["size"].to_numpy(float))[np.arange(len(line)), to]
    assert len(line) == 3 * 8
    assert np.all(np.abs(line["estimate"] - due) < 3.5 * line["se"])
    at_mean = line.query("size == 0 and state == 'B'").sort_values("to")["estimate"]
    assert list(at_mean) == approx(list(rows(result, "psi", state="B")["estimate"]), abs=1e-3)


@pytest.mark.parametrize("link", ["logit", "cloglog"])
def test_a_state_in_which_no_bird_stays_keeps_the_errors_of_the_rest(link):
    birds, psi = np.arange(3000), [[0, 0.7, 0.3], [0.2, 0.7, 0.1], [0.1, 0.3, 0.6]]
    table = world.moving(birds % 5, birds % 3, 6, [0.7, 0.8, 0.7], [0.5, 0.4, 0.6], psi, seed=1)
    data = jr.read_histories(table)
    free = fit(jr.Multistate(link=link), data)
    known = fit(jr.Multistate(link=link, fixed={"psi[state=A, to=A]": 0}), data)
    assert row(free, "psi", state="A", to="A")[["estimate", "flag"]].tolist() == [0, "boundary"]
    for column in ("estimate", "se"):
        assert list(free.estimates[column]) == approx(
            list(known.estimates[column]), rel=2e-3, nan_ok=True
        )


def test_a_state_in_which_no_bird_stays_keeps_its_rank_and_expected_errors():
    birds, psi = np.arange(3000), [[0, 0.7, 0.3], [0.2, 0.7, 0.1], [0.1, 0.3, 0.6]]
    table = world.moving(birds % 5, birds % 3, 6, [0.7, 0.8, 0.7], [0.5, 0.4, 0.6], psi, seed=1)
    models = (jr.Multistate(), jr.Multistate(fixed={"psi[state=A, to=A]": 0}))
    free, known = (fit(each, jr.read_histories(table), information="expected") for each in models)
    assert (free.rank, known.rank) == (12, 11)
    assert list(free.estimates["se"]) == approx(list(known.estimates["se"]), rel=1e-4, nan_ok=True)


@pytest.mark.parametrize("fixed", [{}, {"psi[state=A, to=B]": 0.25}], ids=["free", "one fixed"])
def test_coefficients_of_moves_are_log_odds_against_staying(fixed):
    """The fit climbs on shares of 1, and `embed` takes the coefficients as they are reported."""
    birds, psi = np.arange(3000), [[0.5, 0.3, 0.2], [0.2, 0.7, 0.1], [0.1, 0.3, 0.6]]
    table = world.moving(birds % 5, birds % 3, 6, [0.7, 0.8, 0.7], [0.5, 0.4, 0.6], psi, seed=1)
    model, data = jr.Multistate(fixed=fixed), jr.read_histories(table)
    result, pure = fit(model, data), jr.embed(model, data)
    estimates = result.coefficients["estimate"].to_numpy()
    assert result.rank == len(pure.names) == 12 - len(fixed)
    with jax.enable_x64():
        loglik, information = jax.jit(lambda at: (pure.loglik(at), pure.information(at)))(estimates)
    assert float(loglik) == approx(result.loglik, abs=1e-7)
    errors = np.sqrt(np.diag(np.linalg.inv(information)))
    assert list(result.coefficients["se"]) == approx(list(errors), rel=1e-5)


def test_moves_that_are_free_at_both_values_of_a_covariate_are_predicted_there():
    birds, psi = np.arange(1500), [[0.5, 0.3, 0.2], [0.2, 0.7, 0.1], [0.1, 0.3, 0.6]]
    table = world.moving(birds % 4, birds % 3, 5, [0.7, 0.8, 0.7], [0.5, 0.4, 0.6], psi, seed=5)
    floods = pd.DataFrame({"year": [1, 2, 3, 4, 5], "flood": [0, 2, 0, 2, 0]})
    model = jr.Multistate("~ 1", "~ 1", "~ state:to + state:to:flood")
    result = fit(model, jr.read_histories(table, covariates=floods))
    estimated, predicted = (
        each.query("parameter == 'psi'").sort_values(["state", "to", "flood"])[["estimate", "se"]]
        for each in (result.estimates, jr.predict(result, "flood", [0, 2]))
    )
    assert len(predicted) == 18
    assert predicted.to_numpy() == approx(estimated.to_numpy(), abs=1e-7)


def test_the_higher_of_two_well_determined_peaks_is_found():
    """Birds that mostly alternate look much like birds that stay (Lebreton and Pradel 2002)."""
    birds, psi = np.arange(4000), [[0.4, 0.6], [0.85, 0.15]]
    data = jr.read_histories(world.moving(0 * birds, birds % 2, 5, [1, 1], [0.6, 0.6], psi))
    result = fit(jr.Multistate("~ 1", "~ state", fixed={"S": 1}), data)
    assert_near(result, [("psi", {"state": "B", "to": "A"}, 0.85), ("p", {"state": "A"}, 0.6)])


def test_checks_find_transients_a_trap_response_and_emigration():
    first = BIRDS % 4
    transients = two_sites(S=lambda year, _: np.where(first == year, 0.5, 0.8))
    assert "3G.SR" in failed(fit(jr.Multistate(), jr.read_histories(transients)))
    shy = two_sites(p=lambda *_: np.where(BIRDS % 16 < 8, 0.15, 0.85))
    assert "trap" in failed(fit(jr.Multistate(), jr.read_histories(shy)))

    psi = [[0.55, 0.2, 0.25], [0.3, 0.45, 0.25], [0, 0, 1]]
    data = jr.read_histories(two_sites(S=[0.7] * 3, p=[*P, 0], psi=psi, r=[0.3] * 3))
    assert "emigration" in failed(fit(jr.Multistate("~ 1", r="~ 1"), data))
    gone = {"psi[state=X, to=A]": 0, "psi[state=X, to=B]": 0}
    mended = fit(jr.Multistate("~ 1", r="~ 1", unobservable="X", fixed=gone), data)
    assert_near(mended, [("S", {}, 0.7), ("r", {}, 0.3), ("psi", {"state": "A", "to": "X"}, 0.25)])
    assert not failed(mended)


def test_a_true_model_passes_its_checks_with_more_states_times_years_than_a_byte_holds():
    result = fit(jr.Multistate(), long_study(66, birds=100))
    assert result.checks.set_index("check").loc["recapture_by_age", "result"] == "passed"
    assert not failed(result)


def test_barker_with_birds_that_leave_and_return():
    truth = {"S": 0.75, "p": 0.6, "r": 0.3, "R": 0.3, "R_prime": 0.2, "F": 0.7, "F_prime": 0.15}
    result = fit(jr.Barker(), jr.read_histories(world.resighted(np.arange(60_000) % 5, 5, **truth)))
    assert_near(result, [(name, {}, value) for name, value in truth.items()])
    assert not failed(result)
    assert_errors_agree(result, 200)
    assert_near(fit(jr.Barker(), jr.simulate(result, seed=2)), [("S", {}, 0.75), ("R", {}, 0.3)])


def test_the_report_draws_the_moves(tmp_path):
    arrows = [
        patch for patch in jr.plot.moves(usual()).axes[0].patches if patch.get_gid() == "move"
    ]
    widths = [0.7 + 8 * row(usual(), "psi", state=a, to=b).estimate for a, b in ("AB", "BA")]
    assert [arrow.get_linewidth() for arrow in arrows] == approx(widths)
    jr.write_report(usual(), tmp_path / "moves.html")
    assert "The chances of moving in one interval" in (tmp_path / "moves.html").read_text()


class Leaky(Breeding):
    @staticmethod
    def transition(rates):
        return Breeding.transition(rates) * 0.9


@pytest.mark.parametrize(
    ("make", "histories", "words"),
    [
        (lambda: jr.Multistate(fixed={"psi[state=A, to=B]": 0}), ["AA0", "AB0"], "is impossible"),
        (lambda: jr.Multistate(fixed={"psi": 0.1}), ["AA0", "AB0"], "add up to 1"),
        (lambda: jr.Multistate(fixed={"p[state=U]": 0}), ["AA0", "AB0"], "unobservable='U'"),
        (jr.Multistate, ["Aa0", "0AA"], "cannot be told apart"),
        (jr.Multistate, ["A" * 1001], "limit is 1,000"),
        (jr.Multistate, ["ABCDEFGHIJKLMNOPQRSTUVWXYZ12345"], "the limit is 30"),
        (jr.Multistate, ["A0B1", "00A1", "A000"], "looks like pairs"),
        (lambda: jr.Multistate(r="~ 1"), ["A0BB", "A0A0"], "second of a pair"),
        (lambda: jr.Multistate(r="~ 1"), ["A1B0", "A0A0"], "after a death"),
        (jr.Barker, ["1102", "1010"], "after a death"),
        (jr.Barker, ["0210", "1010"], "before its first release"),
        (jr.Barker, ["1020", "1010"], "knows only 1"),
        (Breeding, ["BX0", "BB0"], "knows only B, N and U"),
        (Leaky, ["BB0"], "Row 0 of Leaky.transition"),
    ],
)  # fmt: skip
def test_faults_are_refused(make, histories, words):
    with pytest.raises(jr.InputError, match=words):
        jr.fit(make(), jr.read_histories(pd.DataFrame({"ch": histories})))
