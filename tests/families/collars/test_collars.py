"""The Collars family (Kremers 1984)."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.special import expit

import jaxring as jr
from jaxring.engine.penalty import held_values
from jaxring.facade import behind
from tests import birds
from tests.support import (
    assert_cells_agree,
    assert_errors_agree,
    assert_near,
    fit,
    load,
    quietly,
    rows,
)

TRUE = {"S": [0.8, 0.8, 0.7], "f": [0.02] * 4, "g": [0.6, 0.6, 0.5, 0.5], "P": [0.8, 0.9, 0.9]}
TRUTH = [
    (name, {"age": number} if name == "P" else {"year": number + 1}, value)
    for name, values in TRUE.items()
    for number, value in enumerate(values)
]
ALL_FIXED = jr.Collars(
    fixed={f"{name}[{axis}={at[axis]}]": value for name, at, value in TRUTH for axis in at}
)
FULL = jr.Collars("~ year", "~ year", "~ year", "~ age")


@cache
def geese(ringed=100_000, seed=1):
    return jr.read(birds.collared([ringed] * 4, **TRUE, seed=seed))


def test_table_one():
    result = fit(FULL, "collars")
    assert (result.loglik, result.rank) == (approx(-5374.5155, abs=1e-4), 14)
    expected = [0.8, 0.799, 0.701, *[0.02] * 4, 0.603, 0.6, 0.5, 0.5, 0.8, 0.901, 0.898]
    assert list(result.estimates["estimate"]) == approx(expected, abs=6e-4)


def test_the_printed_table_differs_in_one_cell():
    optimum = behind(fit(ALL_FIXED, "collars")).optimum
    expected = 1000 * optimum.bound.cell_chances(optimum.values)
    table = load("collars").recoveries
    fate = table["fate"].map(
        {"recovered_with_collar": 0, "recovered_without_collar": 1, "last_sighted": 2}
    )
    gaps = table["count"] - expected[table["ring_year"] - 1, table["last_seen_year"] - 1, fate]
    assert expected[0, 0, 2] == approx(277.51, abs=0.005)
    assert np.sum(np.abs(gaps) > 0.6) == 1


def test_the_cells_agree_with_birds_followed_one_by_one():
    assert_cells_agree(fit(ALL_FIXED, geese()), 26)


def test_a_large_study_returns_the_truth():
    assert_near(fit(FULL, geese()), TRUTH)


@pytest.mark.parametrize(
    ("model", "ringed"),
    [(FULL, 0), (FULL, 150), (jr.Collars(P="~ age", fixed={"P[age=0]": 0.8}), 150)],
)
def test_em_climbs_to_the_direct_optimum(model, ringed):
    data = geese(ringed) if ringed else load("collars")
    direct, em = fit(model, data), fit(model, data, method="em")
    assert len(em.trace) > 10
    assert np.diff(em.trace).min() > -1e-9
    assert em.trace[-1] == approx(direct.loglik, abs=1e-5)
    assert list(em.estimates["estimate"]) == approx(list(direct.estimates["estimate"]), abs=1e-4)


def test_resightings_alone_give_only_the_ratios_of_survival():
    events = birds.collared([100_000] * 4, **TRUE | {"f": [0] * 4, "g": [0.6] * 4}, seed=2)
    result = fit(jr.Collars("~ year", "~ 1", "~ 1", "~ age"), jr.read(events))
    assert set(result.estimates.query("parameter in ('S', 'P')")["flag"]) == {"confounded"}
    truth = [("S_ratio", {"year": 2}, 1), ("S_ratio", {"year": 3}, 0.7 / 0.8), ("g", {}, 0.6)]
    assert_near(result, truth)
    assert any("lost its collar looks the same" in message for message in result.messages)
    assert_errors_agree(result)

    # S and its ratios are functions of two and of four rows. A profile can hold either alone.
    optimum = behind(result).optimum
    rows, values = optimum.places, optimum.outcome.solution.values[None]
    penalties = optimum.alone.strata.holding(0 * rows, rows)
    held = held_values(optimum.problem.objective, penalties, values)
    assert expit(held) == approx(expit(optimum.design.with_derived(optimum.values)))


def test_the_constraints_hold_where_they_bind():
    events = birds.collared([300] * 4, [0.8] * 3, [0.2] * 4, [0.8] * 4, [1] * 3, seed=3)
    result = fit(FULL, quietly(jr.read, events))
    S, f, g = (rows(result, name)["estimate"].to_numpy() for name in "Sfg")
    assert result.status == "converged"
    assert S + f[:3] == approx(1)
    assert g[3] + f[3] == approx(1)
    # Every survivor is sighted in the last year, so no earlier sighting is ever a bird's last.
    assert np.isnan(g[:3]).all()
    assert set(rows(result, "S")["flag"]) == {"boundary"}


@pytest.mark.parametrize("method", ["parametric", "birds"])
def test_the_bootstrap(method):
    assert_errors_agree(fit(FULL, geese()), method=method)


def test_strata_and_simulated_data():
    parts = {"a": geese(150), "b": jr.simulate(fit(ALL_FIXED, geese()), seed=1)}
    data = jr.read(
        pd.concat(part.recoveries.assign(site=site) for site, part in parts.items()),
        pd.concat(part.ringed.assign(site=site) for site, part in parts.items()),
    )
    fits = quietly(jr.fit_many, FULL, data, "site")
    assert fits["a"].loglik == approx(fit(FULL, geese(150)).loglik, abs=1e-6)
    assert_near(fits["b"], TRUTH)


HISTORIES = """ring,year,event
A,1,ringed
A,3,sighted
a,2,Sighted
B,2,recovered without collar
B,1,ringed
B,1,sighted
C,2,ringed
"""


def test_each_birds_last_observation(tmp_path):
    (tmp_path / "birds.csv").write_text(HISTORIES)
    data = jr.read(tmp_path / "birds.csv")
    assert data.recoveries.drop(columns="ring_age").to_numpy().tolist() == [
        [1, 2, "recovered_without_collar", 1],
        [1, 3, "last_sighted", 1],
    ]
    assert list(data.ringed["ringed"]) == [2, 1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HISTORIES + "B,3,sighted", "line 5: .* 'B' is recovered dead here, and observed again"),
        (HISTORIES + "D,3,sighted", "line 9: .* no 'ringed' row"),
        (HISTORIES + "C,3,ringed", "line 9: .* a second time"),
        (HISTORIES + "C,3,seen", "line 9: event is 'seen', which is unknown"),
        (HISTORIES + "C,2,recovered_without_collar", "line 9: .* year of its release"),
        ("ring_year,last_seen_year,fate\n1,2,shot", "line 2: fate is 'shot', which is unknown"),
    ],
)
def test_bad_observations(tmp_path, text, message):
    (tmp_path / "birds.csv").write_text(text)
    with pytest.raises(jr.InputError, match=message):
        jr.read(tmp_path / "birds.csv")


def test_a_model_of_other_data_is_refused():
    with pytest.raises(jr.InputError, match="Use Collars"):
        jr.fit(jr.Seber(), load("collars"))
    with pytest.raises(jr.InputError, match="EM algorithm is for the Collars family"):
        jr.fit(jr.Seber(), load("gulls"), method="em")
    with pytest.raises(jr.InputError, match="closed form only if"):
        jr.fit(jr.Collars("~ trend"), load("collars"), method="em")
    with pytest.raises(jr.InputError, match="break the model's constraints"):
        jr.fit(jr.Collars(fixed={"S": 0.9, "f": 0.2}), load("collars"))
