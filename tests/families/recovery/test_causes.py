"""The Causes family and Cavé's (1977) checks."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.stats import chi2_contingency, kstest

import jaxring as jr
from jaxring.checks.verdicts import LEVEL
from jaxring.facade import behind
from jaxring.families.recovery.pitfall import age_patterns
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

SURVIVAL, SHOT, REPORTING = (0.4, 0.7), (0.7, 0.3), {"shot": 0.3, "other": 0.05}
BY_AGE = {"S": "~ age", "m": "~ age"}
TRUTH = [
    *(("S", {"age": age}, SURVIVAL[age]) for age in (0, 1)),
    *(("m", {"age": age, "cause": "shot"}, SHOT[age]) for age in (0, 1)),
    ("r", {"cause": "other"}, 0.05),
    ("mortality", {"age": 0, "cause": "shot"}, 0.6 * 0.7),
    ("mortality", {"age": 1, "cause": "other"}, 0.3 * 0.7),
]


def two_causes(share):
    return {"shot": (share, REPORTING["shot"]), "other": (1 - share, REPORTING["other"])}


@cache
def coots(ringed=100_000, shot=SHOT, seed=1):
    return birds.deaths(
        [ringed] * 6,
        6,
        lambda age, _: SURVIVAL[age > 0],
        lambda age, _: two_causes(shot[age > 0]),
        seed,
    )


@cache
def known():
    return fit(jr.Causes(**BY_AGE, r="~ cause", fixed={"r[cause=shot]": 0.3}), jr.read(*coots()))


def adults(shot, ringed=100_000):
    survival = [0.5, 0.7, 0.6, 0.55, 0.65, 0.6]
    tables = birds.deaths(
        [ringed] * 6,
        6,
        lambda _, year: survival[year],
        lambda _, year: two_causes(shot[year]),
        2,
        "adult",
    )
    return tables, [("S", {"year": year}, rate) for year, rate in enumerate(survival[:-1])]


def test_the_cells_agree_with_birds_followed_one_by_one():
    fixed = {f"S[age={age}]": SURVIVAL[age] for age in (0, 1)}
    fixed |= {f"m[cause=shot, age={age}]": SHOT[age] for age in (0, 1)}
    fixed |= {f"r[cause={cause}]": rate for cause, rate in REPORTING.items()}
    assert_cells_agree(fit(jr.Causes(fixed=fixed), jr.read(*coots())), 42)


def test_one_known_reporting_rate_gives_everything():
    assert (known().rank, known().messages) == (5, ())
    assert_near(known(), TRUTH)


def test_without_one_only_adult_survival_is_estimable():
    result = fit(jr.Causes(**BY_AGE), jr.read(*coots()))
    assert (result.rank, result.loglik) == (5, approx(known().loglik, abs=1e-6))
    given = result.estimates.dropna(subset="estimate")
    assert list(zip(given["parameter"], given["age"], strict=True)) == [("S", 1)]
    assert given["se"].item() == approx(row(known(), "S", age=1)["se"], rel=1e-4)
    assert "fix one reporting rate" in result.messages[0]


def test_shares_free_at_every_age_are_reported_as_weak():
    tables = birds.deaths(
        [5000] * 6,
        6,
        lambda age, _: SURVIVAL[age > 0],
        lambda age, _: two_causes([0.7, 0.36, 0.33, 0.3, 0.27, 0.24][age]),
        3,
    )
    result = fit(jr.Causes("~ young", "~ age", age_classes=6), jr.read(*tables))
    assert result.rank == 10
    assert any("weakly determined" in message for message in result.messages)


def test_shares_that_vary_by_year_give_both_reporting_rates():
    tables, survival = adults([0.2, 0.7, 0.4, 0.8, 0.3, 0.5])
    result = fit(jr.Causes("~ year", "~ year", "~ cause"), jr.read(*tables))
    assert (result.rank, result.messages) == (14, ())
    assert_near(result, survival + [("r", {"cause": c}, rate) for c, rate in REPORTING.items()])


def test_shares_that_do_not_vary_leave_survival_alone_estimable():
    # Expected counts: in a sample, the shares always vary a little.
    survival = np.array([0.5, 0.7, 0.6, 0.55, 0.65, 0.6])
    cells = [
        (first, year, cause, 1e4 * survival[first:year].prod() * (1 - survival[year]) * m * r)
        for first in range(6)
        for year in range(first, 6)
        for cause, (m, r) in two_causes(0.4).items()
    ]
    table = pd.DataFrame(cells, columns=["ring_year", "recovery_year", "cause", "count"])
    totals = pd.DataFrame({"ring_year": range(6), "ringed": 1e4, "ring_age": "adult"})
    result = fit(
        jr.Causes("~ year", "~ year", "~ cause"), jr.read(table.assign(ring_age="adult"), totals)
    )
    assert result.rank == 13
    assert list(rows(result, "S")["estimate"]) == approx(list(survival), abs=1e-5)
    assert set(result.estimates.query("parameter != 'S'")["flag"]) == {"confounded"}


def test_three_causes():
    def causes(age, _):
        shares = (0.3, 0.2, 0.5) if age else (0.5, 0.4, 0.1)
        return dict(
            zip(("shot", "cat", "road"), zip(shares, (0.3, 0.1, 0.2), strict=True), strict=True)
        )

    tables = birds.deaths([100_000] * 6, 6, lambda age, _: SURVIVAL[age > 0], causes, 4)
    model = jr.Causes(**BY_AGE, fixed={"r[cause=shot]": 0.3, "r[cause=cat]": 0.1})
    result = fit(model, jr.read(*tables))
    shares = [
        ("m", {"age": age, "cause": cause}, share)
        for age in (0, 1)
        for cause, (share, _) in causes(age, 0).items()
    ]
    assert_near(result, [*TRUTH[:2], *shares, ("r", {"cause": "road"}, 0.2)])


def test_without_numbers_ringed_the_ratio_of_reporting_rates_must_be_known():
    fixed = {f"r[cause={cause}]": rate for cause, rate in REPORTING.items()}
    assert_near(fit(jr.Causes(**BY_AGE, fixed=fixed), jr.read(coots()[0])), TRUTH[:4])


def test_the_error_of_a_known_rate_reaches_the_other_estimates():
    """The data say nothing of r, so its variance adds through the slope of the estimate."""
    near = jr.sensitivity(known(), "r[cause=shot]", [0.299, 0.301])
    slope = np.diff(rows(near, "S", age=0)["estimate"]).item() / 0.002
    result = fit(jr.Causes(**BY_AGE, fixed={"r[cause=shot]": (0.3, 0.02)}), jr.read(*coots()))
    assert list(row(result, "r", cause="shot")[["estimate", "se"]]) == approx([0.3, 0.02], rel=1e-4)
    assert row(result, "S", age=0)["se"] == approx(
        np.hypot(row(known(), "S", age=0)["se"], slope * 0.02), rel=1e-3
    )
    assert_errors_agree(result)


def test_adult_survival_does_not_move_with_the_assumed_reporting_rate():
    fits = jr.sensitivity(known(), "r[cause=shot]", [0, 0.25, 0.3, 0.6, 1])
    assert list(fits.summary["status"]) == ["impossible_value"] + ["converged"] * 4
    assert list(rows(fits, "S", age=1)["estimate"]) == approx(
        [row(known(), "S", age=1)["estimate"]] * 4, abs=1e-6
    )
    assert np.all(np.diff(rows(fits, "S", age=0)["estimate"]) > 0.01)
    assert fits[0.3].loglik == approx(known().loglik, abs=1e-6)


@pytest.mark.parametrize("method", ["parametric", "birds"])
def test_the_bootstrap(method):
    assert_errors_agree(known(), method=method)


def test_simulated_data_return_the_fit():
    again = fit(known().model, jr.simulate(known(), seed=1))
    assert_near(again, [(name, at, row(known(), name, **at)["estimate"]) for name, at, _ in TRUTH])


def test_strata_and_a_cause_that_one_lacks():
    tables = {"a": coots(), "b": coots(2000, seed=2)}
    tables["c"] = (tables["b"][0].query("cause == 'shot'"), tables["b"][1])
    data = jr.read(
        *(pd.concat(both[n].assign(site=site) for site, both in tables.items()) for n in (0, 1))
    )
    fits = quietly(jr.fit_many, known().model, data, "site")
    assert fits["a"].loglik == approx(known().loglik, abs=1e-6)
    assert "No recovery has the cause 'other'" in fits["c"].notes[0]
    assert set(fits["c"].estimates["cause"].dropna()) == {"shot"}


def test_a_cause_that_never_occurs():
    recoveries, ringed = coots()
    none = recoveries.assign(count=recoveries["count"] * (recoveries["cause"] == "shot"))
    with pytest.raises(jr.InputError, match="'other' never occurs"):
        jr.fit(jr.Causes(), jr.read(none, ringed))
    with pytest.raises(jr.InputError, match=r"r\[cause=cat\] matches no birds"):
        jr.fit(jr.Causes(fixed={"r[cause=cat]": 0.1}), jr.read(recoveries, ringed))
    with pytest.raises(jr.InputError, match="needs a column 'cause'"):
        jr.fit(jr.Causes(), load("gulls"))


def test_the_pitfall():
    data = jr.read(*coots())
    test = jr.compare_causes(data)
    first_year = test.table.query("age == 0").set_index("cause")["estimate"]
    # Of a cause's deaths, those after the first year are S m[1] to (1 - S) m[0].
    assert first_year["shot"] == approx(0.4 * 0.3 / (0.4 * 0.3 + 0.6 * 0.7), abs=0.01)
    assert first_year["other"] == approx(0.4 * 0.7 / (0.4 * 0.7 + 0.6 * 0.3), abs=0.02)
    assert test.p_value < 1e-10
    assert "different age patterns" in fit(jr.Conditional("~ age"), data).messages[0]


def test_causes_that_agree_are_warned_of_at_the_level_of_the_test():
    recoveries, ringed = coots(shot=(0.5, 0.5))
    # Thinning leaves the age patterns equal, and makes many small studies of one large one.
    studies = np.random.default_rng(1).multinomial(recoveries["count"], [1 / 200] * 200).T
    p_values = np.array(
        [
            age_patterns(behind(jr.read(recoveries.assign(count=counts))).cohorts, 2).p_value
            for counts in studies
        ]
    )
    assert kstest(p_values, "uniform").pvalue > 0.01
    for chosen in (p_values.argmax(), p_values.argmin()):
        data = jr.read(recoveries.assign(count=studies[chosen]), ringed)
        check = fit(jr.Conditional("~ age"), data).checks.set_index("check").loc["causes_by_age"]
        assert check["p_value"] == approx(p_values[chosen])
        assert (check["result"] == "failed") == (p_values[chosen] < LEVEL)


def test_with_one_cohort_the_comparison_is_pearsons():
    cohort = coots(2000)[0].query("ring_year == 0")
    counts = cohort.groupby(["cause", cohort["recovery_year"] > 0])["count"].sum().unstack()
    birds = counts.to_numpy().sum()
    assert quietly(jr.compare_causes, jr.read(cohort)).statistic == approx(
        chi2_contingency(counts, correction=False).statistic * (birds - 1) / birds
    )


def test_the_age_from_which_the_herons_survive_at_a_constant_rate():
    test = jr.constant_survival(load("herons"))
    assert test.age == 2
    assert list(test.table["p_value"][:3] > 0.05) == [False, False, True]

    # The test from age 0, from the published constant survival.
    cells, observed, expected = load("herons").recoveries, np.zeros(21), np.zeros(21)
    np.add.at(observed, cells["recovery_year"] - cells["ring_year"], cells["count"])
    for year, found in cells.groupby("ring_year")["count"].sum().items():
        chances = 0.51051 ** np.arange(1976 - year)
        expected[: len(chances)] += found * chances / chances.sum()
    last = max(age for age in range(21) if expected[age:].sum() >= 5)
    observed, expected = (
        np.append(counts[:last], counts[last:].sum()) for counts in (observed, expected)
    )
    assert list(test.table.loc[0, ["chi_square", "df"]]) == approx(
        [np.sum((observed - expected) ** 2 / expected), last - 1], rel=1e-3
    )


def test_the_gyrfalcons_many_rare_causes_give_no_unsupported_number():
    result = fit(jr.Causes("~ age", "~ 1"), "gyrfalcons")
    assert result.status == "converged"
    assert rows(result, "r")["estimate"].isna().all()
    assert row(result, "S", age=0)["estimate"] == approx(
        row(fit(jr.Seber("~ age"), "gyrfalcons"), "S", age=0)["estimate"], abs=1e-5
    )
