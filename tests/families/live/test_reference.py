"""MARK's answers, and those of the MARK book, for live recaptures."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import jaxring as jr
from tests.families.live import world
from tests.support import fit, outside, quietly, row, rows

SEXES = {"groups": ["male", "female"]}
AGES = {"ring_ages": ["young", "adult"]}
WEIGHT = {"groups": 1, "individual": ["nsex", "weight"]}


def histories(name, **options):
    folder = "mark" if name == "dipper" else "live"
    return quietly(jr.read_histories, outside(f"{folder}/{name}.inp"), **options)


def sample_size(result):
    correction = result.aicc + 2 * result.loglik - 2 * result.rank
    return 2 * result.rank * (result.rank + 1) / correction + result.rank + 1


# The file, how it is read, the model, -2 log L, the rank, n, and some estimates with their errors.
CASES = [
    ("dipper", SEXES, jr.CJS(), 666.83766, 2, 426,
     [("phi", {}, 0.560243, 0.025133), ("p", {}, 0.902584, 0.028586)]),
    ("dipper", SEXES, jr.CJS("~ group", "~ 1"), 666.67620, 3, 426,
     [("phi", {"group": "male"}, 0.570264, 0.035329)]),
    ("dipper", SEXES, jr.CJS("~ time", "~ time"), 656.95021, 11, 426,
     [("phi", {"year": 1}, 0.718182, 0.155548), ("p", {"year": 2}, 0.696202, 0.165764)]),
    ("dipper_weight", WEIGHT, jr.CJS("~ nsex + weight", "~ 1"), 665.87058, 4, 426,
     [("phi", {"term": "weight"}, 0.086150, 0.096052)]),
    ("variable_interval", {"durations": [7, 5] * 3}, jr.CJS(), 2123.4574, 2, 1213,
     [("phi", {}, 0.949719, 0.002884)]),
    ("missing_occasion_dot", {}, jr.CJS("~ year", "~ 1"), 5674.9226, 5, 2947,
     [("p", {}, 0.498061, 0.015623)]),
    ("capsid", {}, jr.CJS(), 4800.5726, 2, 1857, [("phi", {}, 0.783663, 0.009798)]),
    ("LD1", AGES, jr.Burnham("~ age", "~ 1", "~ 1", "~ age"), 97644.831, 6, 34993,
     [("S", {"age": 0}, 0.391557, 0.007058), ("F", {"age": 0}, 0.577311, 0.013802),
      ("F", {"age": 1}, 0.881186, 0.005271)]),
    ("LD1", AGES, jr.Seber("~ age", "~ 1"), 52164.905, 3, 23727,
     [("S", {"age": 0}, 0.371096, 0.008290)]),
    ("trinomial", {"groups": 4, "individual": ["x"]},
     jr.Burnham("~ x", "~ group", "~ group", fixed={"F": 1, "r[year=2]": 0}), 1211.1758, 9, 1147,
     [("S", {"term": "x"}, 1.028205, 0.132341)]),
    ("cago_burnham", {"groups": 6}, jr.Burnham(), 2768.1323, 3, 7075,
     [("S", {}, 0.063442, 0.014941)]),
]  # fmt: skip


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case[0]} {case[2]!r}")
def test_marks_fits(case):
    name, options, model, minus_twice, parameters, n, estimates = case
    result = fit(model, histories(name, **options))
    assert -2 * result.loglik == approx(minus_twice, abs=1e-3)
    # MARK does not count a value that is on a boundary.
    assert result.rank - np.sum(result.estimates["flag"] == "boundary") == parameters
    assert sample_size(result) == approx(n, abs=1e-3)
    for parameter, labels, estimate, se in estimates:
        if "term" in labels:
            table = result.coefficients.set_index(["parameter", "term"])
            found = table.loc[parameter, labels["term"]]
        else:
            found = row(result, parameter, **labels)
        assert (found["estimate"], found["se"]) == approx((estimate, se), abs=1e-4)


def test_the_deviance_moves_with_the_grouping():
    by_sex = histories("dipper", **SEXES)
    pooled = jr.read_histories(by_sex.table.drop(columns="group"))
    assert fit(jr.CJS(), by_sex).deviance == approx(84.361, abs=1e-3)
    assert fit(jr.CJS("~ 1"), pooled).deviance == approx(58.158, abs=1e-3)


def test_the_dippers_tests():
    data = histories("dipper", **SEXES)
    table = jr.capture_tests(data).set_index("group")
    assert list(table.loc["female", "statistic"]) == approx(
        [4.985, 2.041, 3.25, 0, 10.276], abs=2e-3
    )
    assert list(table.loc["female", "df"]) == [5, 3, 4, 0, 12]
    assert list(table.loc["male", "statistic"]) == approx([6.778, 0, 4.284, 0, 11.062], abs=2e-3)
    assert list(table.loc["male", "df"]) == [5, 2, 2, 0, 9]
    checks = fit(jr.CJS(), data).checks.set_index("check")
    assert "11.76 on 10 df" in checks.loc["3.SR", "message"]
    assert "failed" not in set(checks["result"])


def test_sparse_tables_are_pooled_as_r2ucare_pools_them():
    data = jr.read_histories(Path(__file__).parents[2] / "cases" / "sparse-captures.inp")
    found = jr.capture_tests(data).set_index("test").loc["3.Sm"]
    assert list(found) == approx([10.853, 8, 0.210], abs=2e-3)


@pytest.mark.parametrize(
    ("model", "rank", "confounded", "words"),
    [
        (jr.CJS("~ year", "~ year"), 2 * 6 - 3, {("phi", 5), ("p", 6)}, "At the last occasion"),
        (
            jr.Burnham("~ year", "~ year", "~ year", "~ year"),
            4 * 6 - 4,
            {("F", 5), ("p", 6), ("S", 6), ("r", 6)},
            "At the last occasion",
        ),
        (
            jr.Burnham("~ year", "~ year", "~ year", fixed={"F": 1}),
            3 * 6 - 2,
            {("S", 6), ("r", 6)},
            "In the last interval",
        ),
    ],
    ids=["CJS", "Burnham", "F = 1"],
)
def test_what_is_confounded_when_everything_varies_by_year(model, rank, confounded, words):
    birds = world.follow(np.repeat(np.arange(6), 3000), 6, F=1 if "fixed" in repr(model) else 0.8)
    result = fit(model, jr.read_histories(birds.table(deaths=isinstance(model, jr.Burnham))))
    flagged = result.estimates.query("flag == 'confounded'")
    assert result.rank == rank
    assert set(zip(flagged["parameter"], flagged["year"], strict=True)) == confounded
    assert words in " ".join(result.messages)


def test_an_occasion_without_a_search_leaves_only_a_product():
    result = fit(jr.CJS("~ year", "~ year"), histories("missing_occasion_dot"))
    assert list(rows(result, "p")["year"]) == [2, 3, 5, 6]
    assert list(rows(result, "phi").query("flag == 'confounded'")["year"]) == [3, 4, 5]
    assert "only their product is known" in " ".join(result.messages)


def test_the_buzzards_condition_in_both_families():
    """Apparent survival is below survival, and both rise with a nestling's condition."""
    first_year = {}
    for name, model in (("cjs", jr.CJS), ("burnham", jr.Burnham)):
        table = pd.read_csv(outside(f"live/buzzards_{name}.csv"), dtype={"ch": str})
        result = fit(model("~ age + young:BCI"), jr.read_histories(table))
        assert result.coefficients.set_index("term").loc["young:BCI", "estimate"] > 0
        first_year[name] = result.estimates["estimate"][0]
    assert first_year["cjs"] < first_year["burnham"]
