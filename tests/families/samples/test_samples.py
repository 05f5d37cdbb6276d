"""Manly's (1981) situations (c), (d) and (e): the dead against the live."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.special import expit, xlogy

import jaxring as jr
from tests import birds
from tests.support import (
    assert_cells_agree,
    assert_errors_agree,
    assert_near,
    fit,
    load,
    quietly,
    row,
    rows,
)

LIVE = {"a": 300_000, "b": 100_000, "c": 200_000}
SHARES, DAILY = {"a": 0.2, "b": 0.5, "c": 0.3}, {0: 0.002, 2: 0.004, 7: 0.001}
QUADRATIC = "~ I(length - 1.56) + I((length - 1.56)**2)"
CURVE = {"reference": {"length": 1.56}, "at": {"length": [0.5, 3.1]}}


def glm(design, counts, trials=None, exposure=1):
    """Poisson or logistic regression by Newton's method: coefficients and their covariance."""
    start = np.log((counts + 0.5) / (exposure + 0.5)) if trials is None else 0 * counts
    beta = np.linalg.lstsq(design, start)[0]
    for _ in range(50):
        mean = exposure * np.exp(design @ beta) if trials is None else trials * expit(design @ beta)
        information = design.T * (mean if trials is None else mean * (1 - mean / trials)) @ design
        beta += np.linalg.solve(information, design.T @ (counts - mean))
    return beta, np.linalg.inv(information)


@cache
def moths():
    dead = birds.predation(LIVE, [0, 2, 7, 10], lambda kind, day: 3 * DAILY[day] * SHARES[kind], 1)
    return jr.read(dead, live=pd.DataFrame({"type": list(LIVE), "count": list(LIVE.values())}))


@pytest.mark.parametrize(
    ("beta", "alpha", "deviance", "df"),
    [
        ("~ 0", "~ 1", 84.884, 27),
        ("~ 0", "~ period", 20.846, 14),
        ("~ 1", "~ period", 20.592, 13),
        ("~ start", "~ period", 14.335, 12),
    ],
)
def test_the_snails(beta, alpha, deviance, df):
    result = fit(jr.RelativeMortality(beta, alpha), "snails")
    assert (result.deviance, 28 - result.rank) == (approx(deviance, abs=1e-3), df)


def test_the_snails_trend():
    table = fit(jr.RelativeMortality("~ start"), "snails").coefficients.query("parameter == 'beta'")
    assert list(table["estimate"]) == approx([-1.36306, 0.07917], abs=1e-5)
    assert list(table["se"]) == approx([0.61349, 0.03455], abs=1e-5)


def test_the_cells_agree_with_animals_followed_one_by_one():
    fixed = {f"alpha[start={day}]": rate for day, rate in DAILY.items()}
    fixed |= {f"beta[type={kind}]": SHARES[kind] for kind in "ab"}
    assert_cells_agree(fit(jr.RelativeMortality(fixed=fixed), moths()), 9)


def test_a_large_study_and_its_simulation_return_the_truth():
    result = fit(jr.RelativeMortality(), moths())
    truth = [("beta", {"type": kind}, share) for kind, share in SHARES.items()]
    truth += [("alpha", {"start": day}, rate) for day, rate in DAILY.items()]
    assert_near(result, truth)
    assert_near(fit(result.model, jr.simulate(result, seed=1)), truth, errors=5)
    assert_errors_agree(result)


def test_the_direct_estimate():
    direct = jr.direct_estimates(moths())
    rates = direct["dead"] / direct["type"].map(LIVE)
    assert list(direct["estimate"]) == approx(
        list(rates / rates.groupby(direct["start"]).transform("sum"))
    )
    fitted = rows(fit(jr.RelativeMortality("~ period"), moths()), "beta")
    both = direct.merge(fitted, on=["start", "type"])
    assert len(both) == 9
    assert list(both["estimate_x"]) == approx(list(both["estimate_y"]), abs=1e-6)


def test_the_direct_estimates_bias_and_variance_against_simulation():
    live, dead = np.array([100, 900, 400]), np.array([30, 90, 60])
    direct = jr.direct_estimates(
        jr.read(
            pd.DataFrame({"type": list("abc"), "start": 0, "end": 1, "count": dead}),
            live=pd.DataFrame({"type": list("abc"), "count": live}),
        )
    )
    rates = np.random.default_rng(1).poisson(dead, (2_000_000, 3)) / live
    estimates = rates / rates.sum(axis=1, keepdims=True)
    assert list(direct["variance"]) == approx(estimates.var(axis=0), rel=0.05)
    assert list(direct["bias"]) == approx(estimates.mean(axis=0) - direct["estimate"], rel=0.08)


def test_sampled_proportions_are_a_poisson_regression():
    dead, live = moths().dead, pd.DataFrame({"type": list(LIVE), "count": [310, 95, 204]})
    both = pd.concat([dead, live.assign(start=-1)])
    kind, period = (pd.get_dummies(both[name]).to_numpy(float) for name in ("type", "start"))
    design = np.hstack([kind[:, :2] * (1 - period[:, :1]), kind[:, :2], period])
    counts = both["count"].to_numpy(float)
    beta, covariance = glm(design, counts)
    result = fit(jr.RelativeMortality(live="sampled"), jr.read(dead, live=live))
    table = result.coefficients.query("parameter == 'beta'")
    assert list(table["estimate"]) == approx(list(beta[:2]), abs=1e-6)
    assert list(table["se"]) == approx(list(np.sqrt(np.diag(covariance))[:2]), rel=1e-5)
    assert result.deviance == approx(2 * xlogy(counts, counts / np.exp(design @ beta)).sum())
    assert_errors_agree(result, method="birds")


def test_sampled_proportions_tend_to_known_ones():
    snails = load("snails")
    errors = [
        fit(
            jr.RelativeMortality("~ start", live="sampled"),
            jr.read(snails.dead, live=snails.live.assign(count=snails.live["count"] * times)),
        ).coefficients["se"][0]
        for times in (0.1, 1, 1000)
    ]
    assert errors[0] > errors[1] > errors[2] == approx(0.61349, abs=2e-5)


def test_strata_of_types():
    dead, live = (
        pd.concat([table.assign(wood="east"), table.assign(wood="west", count=table["count"] * 2)])
        for table in (moths().dead, moths().live)
    )
    fits = jr.fit_many(jr.RelativeMortality(), jr.read(dead, live=live), "wood")
    east, west = (rows(fits[wood], "beta") for wood in ("east", "west"))
    assert list(west["estimate"]) == approx(list(east["estimate"]))
    assert list(west["se"] * 2**0.5) == approx(list(east["se"]), rel=1e-5)


@pytest.mark.parametrize("count", [None, 0])
def test_a_type_missing_from_the_live_sample(count):
    live = moths().live[:2] if count is None else moths().live.assign(count=[5, 5, 0])
    with pytest.raises(jr.InputError, match="row 2: the type 'c' is missing from the live"):
        jr.fit(jr.RelativeMortality(live="sampled"), jr.read(moths().dead, live=live))


@pytest.mark.parametrize(
    ("live", "slopes", "curve"),
    [
        ("sampled", [-7.42784, -6.49982], [1.769, 2.2e-12]),
        ("exact", [-8.10057, -7.36908], [1.359, 9.8e-14]),
    ],
)
def test_the_daphnia(live, slopes, curve):
    data = load("daphnia")
    result = fit(jr.TraitMortality(QUADRATIC, live=live, **CURVE), data)
    assert list(result.coefficients["estimate"]) == approx(slopes, abs=1e-4)
    dead, alive = (table["count"].to_numpy(float) for table in (data.dead, data.live))
    design = np.vander(data.dead["length"] - 1.56, 3, increasing=True)
    regression = glm(design, dead, *([dead + alive] if live == "sampled" else [None, alive]))[0]
    assert list(result.coefficients["estimate"]) == approx(list(regression[1:]), abs=1e-6)
    assert row(result, "mortality", length=0.5)["estimate"] == approx(curve[0], abs=5e-4)
    assert row(result, "mortality", length=3.1)["estimate"] == approx(curve[1], rel=0.025, abs=0)
    assert live == "exact" or result.deviance == approx(10.871, abs=1e-3)


@cache
def sparrows(count=4000):
    """Each bird's own measurements, and its own chance of dying."""
    rng = np.random.default_rng(1)
    everyone = pd.DataFrame(
        {"wing": rng.normal(size=40 * count), "mass": rng.normal(size=40 * count)}
    )
    risk = 0.03 * np.exp(0.5 * everyone["wing"] - 0.4 * everyone["mass"] ** 2)
    return everyone[rng.random(len(risk)) < risk], everyone


def test_several_traits_measured_on_individuals():
    dead, everyone = sparrows()
    live = everyone.sample(4000, random_state=1)
    model = jr.TraitMortality(
        "~ wing + I(mass**2)", reference={"wing": 0, "mass": 0}, at={"wing": [1], "mass": [1.5]}
    )
    result = fit(model, jr.read(dead, live=live))
    assert_near(result, [("mortality", {"mass": 1.5}, np.exp(-0.4 * 1.5**2))])

    both, died = pd.concat([dead, live]), np.repeat([1.0, 0.0], [len(dead), len(live)])
    beta, covariance = glm(
        np.column_stack([1 + 0 * died, both["wing"], both["mass"] ** 2]), died, 1
    )
    assert list(result.coefficients["estimate"]) == approx(list(beta[1:]), abs=1e-6)
    assert abs(beta[1] - 0.5) < 4 * covariance[1, 1] ** 0.5
    band = np.exp(beta[1] + np.array([-1.96, 1.96]) * covariance[1, 1] ** 0.5)
    assert list(row(result, "mortality", wing=1)[["lower", "upper"]]) == approx(
        list(band), rel=1e-4
    )


@pytest.mark.parametrize("live", ["sampled", "exact"])
def test_grouped_traits_agree_with_animals_followed_one_by_one(live):
    rng = np.random.default_rng(2)
    length = rng.binomial(6, 0.5, 1_000_000)
    dead = length[rng.random(len(length)) < 0.01 * np.exp(0.3 * (length - 3))]
    alive = length if live == "exact" else rng.choice(length, 20_000)
    data = jr.read(
        pd.DataFrame({"length": dead}),
        live=pd.Series(alive, name="length").value_counts().to_frame(),
    )
    result = fit(jr.TraitMortality("~ length", live=live, reference={"length": 3}), data)
    truth = [("mortality", {"length": length}, np.exp(0.3 * (length - 3))) for length in (0, 2, 4)]
    assert result.deviance < 20.5  # The 0.1% point on 5 df.
    assert_near(result, truth)
    assert_near(fit(result.model, jr.simulate(result, seed=1)), truth, errors=5)
    assert_errors_agree(result, method="birds" if live == "exact" else "parametric")


def test_traits_that_do_not_overlap():
    dead, live = pd.DataFrame({"mass": [1, 2, 3]}), pd.DataFrame({"mass": [4, 5, 6]})
    with pytest.raises(jr.InputError, match="do not overlap in mass: the dead have 1 to 3"):
        jr.fit(jr.TraitMortality("~ mass"), jr.read(dead, live=live))

    mixed = [
        pd.concat([table.assign(lake="apart"), pd.DataFrame({"mass": other, "lake": "mixed"})])
        for table, other in ((dead, [1, 2, 5]), (live, [2, 4, 6]))
    ]
    fits = quietly(
        jr.fit_many, jr.TraitMortality("~ mass"), jr.read(mixed[0], live=mixed[1]), "lake"
    )
    assert list(fits.summary["status"]) == ["no_overlap", "converged"]


@pytest.mark.parametrize("live", ["sampled", "exact"])
@pytest.mark.parametrize(
    ("formula", "dead", "alive"),
    [
        ("~ mass", {"mass": [3, 3, 3]}, {"mass": [3, 4, 5]}),
        ("~ mass + I(mass**2)", {"mass": [3, 4]}, {"mass": [1, 2, 5, 6]}),
        (
            "~ mass + wing",
            {"mass": [1, 3, 3], "wing": [3, 1, 3]},
            {"mass": [0, 2, 0], "wing": [2, 0, 0]},
        ),
    ],
)
def test_a_hidden_separation_gives_no_plain_number(formula, dead, alive, live):
    data = jr.read(pd.DataFrame(dead), live=pd.DataFrame(alive))
    result = fit(jr.TraitMortality(formula, live=live), data)
    assert result.estimates.query("flag == ''")["estimate"].isna().all()
    assert any("do not overlap" in message for message in result.messages)
