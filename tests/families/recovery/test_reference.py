"""Published and independently recomputed answers, from default starting values."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import jaxring as jr
from tests.support import fit, load, outside, quietly, row, rows

YEARLY = "~ age * year"
# Data, model, log-likelihood, rank, and rows as (parameter, labels, estimate, standard error).
FITS = [
    (
        "gulls",
        jr.Seber("~ 1", "~ 1"),
        -888.13011,
        2,
        [("S", {}, 0.68136, 0.04132), ("r", {}, 0.08518, 0.00796)],
    ),
    (
        "gulls",
        jr.Seber("~ age"),
        -885.19632,
        3,
        [
            ("S", {"age": 0}, 0.70308, 0.06659),
            ("S", {"age": 1}, 0.80931, 0.07295),
            ("r", {}, 0.10472, 0.02217),
        ],
    ),
    ("gulls", jr.Seber("~ age", "~ age"), -885.19632, 3, [("S", {"age": 1}, 0.80931, 0.07295)]),
    (
        "gulls",
        jr.Conditional("~ age"),
        -241.84669,
        2,
        [("S", {"age": 0}, 0.69738, 0.06572), ("S", {"age": 1}, 0.80129, 0.07361)],
    ),
    ("herons", jr.Conditional("~ 1"), -1023.89628, 1, [("S", {}, 0.51051, 0.01412)]),
    (
        "herons",
        jr.Conditional("~ age", age_classes=3),
        -991.18215,
        3,
        [
            ("S", {"age": 0}, 0.44132, 0.01841),
            ("S", {"age": 1}, 0.53155, 0.02868),
            ("S", {"age": 2}, 0.69649, 0.02731),
        ],
    ),
    (
        "herons",
        jr.Conditional("~ age + young:year", age_classes=3),
        -965.56254,
        22,
        [
            ("S", {"age": 1}, 0.52690, None),
            ("S", {"age": 2}, 0.69714, None),
            ("S", {"year": 1955}, 0.26201, None),
            ("S", {"year": 1962}, 0.0, None),
        ],
    ),
    (
        "mallards",
        jr.Seber("~ age", "~ age"),
        -10377.86394,
        4,
        [
            ("S", {"age": 0}, 0.53658, 0.02478),
            ("S", {"age": 1}, 0.64936, 0.01150),
            ("r", {"age": 0}, 0.22218, None),
            ("r", {"age": 1}, 0.19416, None),
        ],
    ),
    *(
        (
            "mallards",
            family(YEARLY, YEARLY),
            -10325.20049,
            34,
            [
                ("S", {"age": 0, "year": 1963}, 0.47379, 0.05979),
                ("S", {"age": 1, "year": 1963}, 0.57906, 0.11406),
            ],
        )
        for family in (jr.Brownie, jr.Seber)
    ),
    (
        "adult mallards",
        jr.Brownie("~ year", "~ year"),
        -4311.87019,
        17,
        [("S", {"year": 1963}, 0.5790621, None), ("f", {"year": 1963}, 0.04329, None)],
    ),
    (
        "adult mallards",
        jr.Seber("~ year", "~ 1"),
        -4316.68154,
        10,
        [("S", {"year": 1963}, 0.7344, None)],
    ),
    (
        "peregrines",
        jr.Seber("~ age"),
        -762.24736,
        3,
        [
            ("S", {"age": 0}, 0.60239, None),
            ("S", {"age": 1}, 0.80892, None),
            ("r", {}, 0.09567, None),
        ],
    ),
]


@pytest.mark.parametrize(
    ("data", "model", "loglik", "rank", "expected"),
    FITS,
    ids=[f"{case[0]} {case[1]}" for case in FITS],
)
def test_reference_fit(data, model, loglik, rank, expected):
    result = fit(model, data)
    assert (result.status, result.rank) == ("converged", rank)
    assert result.loglik == approx(loglik, abs=1e-4)
    for parameter, labels, estimate, se in expected:
        found = row(result, parameter, **labels)
        assert found["estimate"] == approx(estimate, abs=1e-4)
        assert se is None or found["se"] == approx(se, abs=1e-4)


def survival_coefficients(result):
    return result.coefficients.query("parameter == 'S'").set_index("term")["estimate"]


def test_lapwings_and_frost():
    result = fit(jr.Seber("~ age * frost", "~ trend"), "lapwings")
    beta = survival_coefficients(result)
    assert result.loglik == approx(-7156.46583, abs=1e-4)
    young = beta[["Intercept", "frost"]].to_numpy()
    assert young == approx([0.53438, -0.20495], abs=1e-4)
    assert young + beta[["age[T.1]", "age[T.1]:frost"]].to_numpy() == approx(
        [1.52878, -0.31024], abs=1e-4
    )


def test_herons_and_frost():
    result = fit(jr.Seber("~ age * frost", "~ trend", age_classes=3), "herons-1955-1997")
    beta = survival_coefficients(result)
    assert result.loglik == approx(-8482.50952, abs=1e-4)
    slopes = beta["frost"] + np.array([0, beta["age[T.1]:frost"], beta["age[T.2]:frost"]])
    assert slopes == approx([-0.03091, -0.01548, -0.01097], abs=1e-4)


@pytest.mark.parametrize(
    ("name", "survival"), [("S(t)f(t)", "~ time"), ("S(.)f(t)", "~ 1"), ("S(T)f(t)", "~ Time")]
)
def test_marks_california_fits(name, survival):
    data = quietly(jr.read, outside("mark/california-male-mallard.inp"))
    result = fit(jr.Brownie(survival, "~ time"), data)
    summary, estimates = (
        table[table["model"].str.startswith(name)]
        for table in (
            pd.read_csv(outside(f"mark/california_mark_{part}.csv"))
            for part in ("summary", "estimates")
        )
    )
    mark = summary.iloc[0]
    assert result.rank == mark["npar"]
    # MARK prints three decimals of the first two.
    assert (-2 * result.loglik, result.aicc) == approx((mark["neg2logL"], mark["AICc"]), abs=6e-4)
    assert result.deviance == approx(mark["deviance"], abs=1e-4)
    assert list(result.estimates["parameter"]) == list(estimates["parameter"])
    ours = result.estimates[["estimate", "se", "lower", "upper"]].to_numpy()
    assert ours == approx(estimates[["estimate", "se", "lcl", "ucl"]].to_numpy(), abs=1e-4)


def test_brownies_model_1_has_its_closed_form():
    data = load("adult mallards")
    table = data.recoveries.pivot_table(
        "count", "ring_year", "recovery_year", fill_value=0
    ).to_numpy()
    ringed, of_cohort, in_year = (
        data.ringed["ringed"].to_numpy(),
        table.sum(axis=1),
        table.sum(axis=0),
    )
    at_large = np.cumsum(of_cohort) - np.r_[0, np.cumsum(in_year)[:-1]]
    share = of_cohort / ringed
    result = fit(jr.Brownie("~ year", "~ year"), data)
    assert rows(result, "f")["estimate"].to_numpy() == approx(share * in_year / at_large, abs=1e-8)
    assert rows(result, "S")["estimate"].to_numpy() == approx(
        (share * (1 - in_year / at_large))[:-1] / share[1:], abs=1e-8
    )


def test_the_mark_books_figures_from_a_file_for_mark(tmp_path):
    jr.write_mark(load("adult mallards"), tmp_path / "adults.inp")
    data = quietly(jr.read, tmp_path / "adults.inp")
    result = fit(jr.Brownie("~ time", "~ time"), data)
    first = [rows(result, name)["estimate"].iloc[0] for name in "Sf"]
    assert (result.rank, first) == (17, approx([0.5790621, 0.0432900], abs=2e-7))
    pooled = quietly(jr.goodness_of_fit, result, 0).tests.iloc[0]
    assert (pooled["statistic"], pooled["df"]) == (approx(31.57, abs=0.005), 25)
