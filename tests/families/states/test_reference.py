"""MARK's answers for multistate models and for Barker's, and what is confounded in them."""

import numpy as np
import pytest
from pytest import approx

import jaxring as jr
from jaxring.facade import behind
from tests.families.live.test_reference import histories, sample_size
from tests.families.states import world
from tests.support import fit, row, rows

BARKER = {"S": 0.7, "p": 0.5, "r": 0.3, "R": 0.3, "R_prime": 0.2, "F": 0.8, "F_prime": 0.3}


@pytest.mark.parametrize(
    ("name", "minus_twice", "n", "states", "survival", "move"),
    [
        ("mssurv", 30443.705, 11879, "AB", (0.689183, 0.014138), (0.199345, 0.014125)),
        ("geese", 73693.267, 30169, "12", (0.653909, 0.007533), (0.258429, 0.008387)),
    ],
)
def test_marks_multistate_fits(name, minus_twice, n, states, survival, move):
    result = fit(jr.Multistate(), histories(name))
    assert -2 * result.loglik == approx(minus_twice, abs=1e-3)
    assert (result.rank, round(sample_size(result))) == (12, n)
    found = row(result, "S", state=states[0])
    assert (found.estimate, found.se) == approx(survival, abs=1e-5)
    found = row(result, "psi", state=states[0], to=states[1])
    assert (found.estimate, found.se) == approx(move, abs=1e-5)
    assert rows(result, "psi").groupby("state")["estimate"].sum().to_numpy() == approx(1)
    if name == "geese":  # As in R2ucare.
        assert "chi-square 117.75 on 12 df" in result.checks.set_index("check")["message"]["3G.SR"]
        assert result.checks.set_index("check")["result"]["memory"] == "failed"


def test_marks_barker_fit_is_a_peak_and_a_higher_one_is_found():
    data = histories("cago_barker")
    marks = fit(jr.Barker(fixed={"F": 1, "F_prime": 0}), data)
    assert -2 * marks.loglik == approx(39553.463, abs=1e-3)
    assert round(sample_size(marks)) == 17362
    assert row(marks, "S")[["estimate", "se"]].tolist() == approx([0.522384, 0.005549], abs=1e-5)
    assert row(marks, "R")[["estimate", "se"]].tolist() == approx([0.111518, 0.003070], abs=1e-5)
    assert row(marks, "R_prime")[["estimate", "flag"]].tolist() == [0, "boundary"]

    free = fit(jr.Barker(), data)
    assert -2 * free.loglik < 39553.463 - 16
    rates = dict(zip(free.estimates["parameter"], free.estimates["estimate"], strict=True))
    table = data.table
    chances = [world.by_matrices(history, **rates) for history in table["ch"]]
    assert table["freq"] @ np.log(chances) == approx(free.loglik, abs=1e-4)


def confounded(result):
    table = result.estimates[result.estimates["flag"] == "confounded"]
    return set(zip(table["parameter"], table["year"], strict=True))


@pytest.mark.parametrize("r", [None, [0.3, 0.4]])
def test_what_is_confounded_when_states_vary_by_year(r):
    birds = np.arange(40_000)
    psi = [[0.7, 0.3], [0.4, 0.6]]
    data = jr.read_histories(
        world.moving(birds % 4, birds // 4 % 2, 4, [0.7, 0.6], [0.6, 0.4], psi, r)
    )
    by_year = "~ state * year"
    result = fit(jr.Multistate(by_year, by_year, by_year, r and by_year), data)
    if r is None:
        assert result.rank == 3 * 3 * 2 - 2
        assert confounded(result) == {("S", 3), ("psi", 3), ("p", 4)}
    else:
        assert result.rank == (2 * 4 + 2 * 3) * 2 - 2
        assert confounded(result) == {("S", 4), ("r", 4)}


@pytest.mark.parametrize("returns", [False, True])
def test_what_is_confounded_when_barkers_rates_vary_by_year(returns):
    truth = BARKER | {"F_prime": 0.3 * returns}
    data = jr.read_histories(world.resighted(np.arange(200_000) % 4, 4, **truth))
    model = jr.Barker(**dict.fromkeys(BARKER, "~ year"), fixed={} if returns else {"F_prime": 0})
    result = fit(model, data)
    lost = {("F", 3), ("p", 4), ("S", 4), ("r", 4), ("R", 4), ("R_prime", 4)}
    if returns:
        # Nobody is away in the first interval, so it has no F_prime: there are 24 values, not 25.
        assert (len(result.estimates), behind(result).optimum.structure.rank) == (24, 20)
        assert confounded(result) >= lost | {("F_prime", 2), ("F_prime", 3), ("F", 1), ("p", 2)}
    else:
        assert result.rank == 4 * 4 + 2 * 3 - 3
        assert confounded(result) == lost
