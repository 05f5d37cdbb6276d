"""The pooled likelihood against a plain one, and its derivatives against finite differences."""

from functools import partial
from itertools import product

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

import jaxring as jr
from jaxring.engine.members import repeat
from jaxring.engine.newton import derivatives_at
from jaxring.engine.problem import Problem
from jaxring.engine.space import loglik_at
from jaxring.facade import behind
from jaxring.families.base import bind_whole
from jaxring.likelihoods import pooled
from tests import oracle
from tests.support import fit, load, quietly, row

FAMILIES = ["Seber", "Brownie", "Conditional"]


def random_tables(rng):
    """Several ages at ringing, two sexes, years without releases, a tail and fractions."""
    years, tail = rng.integers(2, 6), rng.integers(0, 3)
    ages = rng.choice(["young", "1", "2", "adult"], rng.integers(1, 4), replace=False).tolist()
    ringed, cells = [], []
    for sex, age, year in product("FM", ages, range(2000, 2000 + years)):
        if ringed and rng.random() < 0.25:
            continue
        cohort = {"sex": sex, "ring_age": age, "ring_year": year}
        ringed.append(cohort | {"ringed": rng.uniform(100, 200)})
        for later in range(year, 2000 + years + tail):
            count = rng.choice([0, 1, 3, rng.uniform(0, 5)]) if cells else 2
            cells.append(cohort | {"recovery_year": later, "count": count})
    return pd.DataFrame(cells), pd.DataFrame(ringed), int(2000 + years + tail - 1)


def bound_to(model, data):
    return bind_whole(model, behind(data))


@pytest.mark.parametrize("seed", range(45))
def test_pooled_equals_cell_by_cell(seed):
    rng = np.random.default_rng(seed)
    family, classes = FAMILIES[seed % 3], int(rng.integers(1, 6))
    recoveries, ringed, last_year = random_tables(rng)
    names = [
        [name for name in ("age", "year", "cohort", "sex", "ring_age") if rng.random() < 0.4]
        for _ in "Sr"
    ]
    formulas = ["~ " + (":".join(terms) or "1") for terms in names]
    model = getattr(jr, family)(*formulas, age_classes=classes)
    bound = bound_to(model, jr.read(recoveries, ringed, last_year=last_year))

    # Any values will do: the oracle finds them through the labels that a user would see.
    design = bound.design
    labels = pd.DataFrame(design.labels).to_dict("records")
    real = np.array(
        [rng.uniform(0.01, 0.1 if label["parameter"] == "f" else 0.95) for label in labels]
    )
    values = np.zeros(len(design.space.bounded))
    values[design.rows] = np.where(design.space.bounded[design.rows], logit(real), np.log(real))

    def rate(parameter, cell):
        cell = cell | {"parameter": parameter}
        found = [
            value
            for line, value in zip(labels, real, strict=True)
            if all(pd.isna(label) or label == cell[name] for name, label in line.items())
        ]
        assert len(found) == 1 or (family, parameter, found) == ("Conditional", "r", [])
        return found[0] if found else 1.0

    with jax.enable_x64():
        fast = jax.jit(bound.objective.loglik)(
            {name: values[rows] for name, rows in design.space.index.items()}, bound.counts
        )
    assert float(fast) == pytest.approx(
        oracle.loglik(family, recoveries, ringed, last_year, classes, rate), rel=1e-11
    )


@pytest.mark.parametrize(
    ("family", "link"), list(zip(FAMILIES, ["cloglog", "logit", "cloglog"], strict=True))
)
def test_derivatives_equal_finite_differences(family, link):
    rng = np.random.default_rng(len(family))
    recoveries, ringed, last_year = random_tables(rng)
    fixed = {"f[sex=F]": 0.05, "f[sex=M]": 0.1} if family == "Brownie" else None
    model = getattr(jr, family)(
        "~ young:year + adult + adult:trend + adult:sex",
        "~ sex + trend",
        age_classes=3,
        link=link,
        fixed=fixed,
    )
    bound = bound_to(model, jr.read(recoveries, ringed, last_year=last_year))
    space = bound.design.space
    point = rng.uniform(-0.3, 0.3, len(space.active))
    with jax.enable_x64():
        local = derivatives_at(
            Problem(bound.objective, space, repeat(bound.counts, 1)), point[None]
        )
        loglik = jax.jit(lambda at: loglik_at(bound.objective, at, space, bound.counts))
        score = [
            float(loglik(point + move) - loglik(point - move)) / 2e-6
            for move in 1e-6 * np.eye(len(point))
        ]
        hessian = oracle.numerical_hessian(lambda at: float(loglik(at)), point)
    assert local.score[0] == pytest.approx(score, rel=1e-6, abs=1e-6)
    assert -local.information[0] == pytest.approx(hessian, rel=1e-4, abs=1e-3)


@pytest.mark.parametrize("link", ["logit", "cloglog"])
def test_errors_of_a_trend_equal_those_of_a_numerical_hessian(link):
    data = load("mallards")
    result = fit(jr.Seber("~ age + trend", "~ 1", link=link), data)
    inverse = expit if link == "logit" else lambda x: 1 - np.exp(-np.exp(x))

    def rate(beta, parameter, cell):
        return inverse(
            beta[3] if parameter == "r" else beta[:3] @ [1, cell["age"], cell["year"] - 1963]
        )

    def loglik(beta):
        return oracle.loglik("Seber", data.recoveries, data.ringed, 1971, 2, partial(rate, beta))

    beta = result.coefficients["estimate"].to_numpy()
    covariance = np.linalg.inv(-oracle.numerical_hessian(loglik, beta))
    assert result.loglik == pytest.approx(loglik(beta), abs=1e-8)
    assert result.coefficients["se"].to_numpy() == pytest.approx(
        np.sqrt(np.diag(covariance)), rel=1e-4
    )
    cell = {"age": 1, "year": 1970}
    slope = (
        np.array(
            [
                rate(beta + move, "S", cell) - rate(beta - move, "S", cell)
                for move in 1e-6 * np.eye(4)
            ]
        )
        / 2e-6
    )
    assert row(result, "S", **cell)["se"] == pytest.approx(
        np.sqrt(slope @ covariance @ slope), rel=1e-4
    )


@pytest.mark.parametrize("family", ["Seber", "Conditional"])
def test_expected_information_is_the_multinomials(family):
    data = load("gulls")
    result = fit(getattr(jr, family)("~ age"), data, information="expected")
    estimate = result.estimates["estimate"].to_numpy()

    def chances(values, cohort):
        def rate(parameter, cell):
            return values[cell["age"]] if parameter == "S" else [*values, 1][2]

        cells = np.array(list(oracle.cell_chances(family, cohort, 1966, 2, rate).values()))
        return cells / cells.sum() if family == "Conditional" else np.r_[cells, 1 - cells.sum()]

    information = 0
    recovered = data.recoveries.groupby("ring_year")["count"].sum()
    for cohort in data.ringed.to_dict("records"):
        size = recovered[cohort["ring_year"]] if family == "Conditional" else cohort["ringed"]
        moves = 1e-6 * np.eye(len(estimate))
        slopes = (
            np.array(
                [
                    chances(estimate + move, cohort) - chances(estimate - move, cohort)
                    for move in moves
                ]
            )
            / 2e-6
        )
        information += size * (slopes / chances(estimate, cohort)) @ slopes.T
    assert result.estimates["se"].to_numpy() == pytest.approx(
        np.sqrt(np.diag(np.linalg.inv(information))), rel=1e-6
    )


def test_a_covariates_units_do_not_matter():
    tables, years = jr.datasets.tables("mallards"), np.arange(1963, 1972)
    fits = [
        fit(
            jr.Seber("~ age + rain", "~ 1"),
            jr.read(**tables, covariates=pd.DataFrame({"year": years, "rain": rain})),
        )
        for rain in (years - 1963, 1e9 + 1e5 * years, 1e-8 * years)
    ]
    for other in fits[1:]:
        assert other.rank == 4
        pd.testing.assert_frame_equal(other.estimates, fits[0].estimates, atol=1e-7)


def test_halving_every_count_halves_the_likelihood():
    data = load("gulls")
    half = quietly(
        jr.read, data.recoveries.eval("count = count / 2"), data.ringed.eval("ringed = ringed / 2")
    )
    whole, halved = fit(jr.Seber("~ age"), data), fit(jr.Seber("~ age"), half)
    assert halved.loglik == pytest.approx(whole.loglik / 2)
    assert halved.estimates["se"].to_numpy() == pytest.approx(whole.estimates["se"] * np.sqrt(2))


def test_single_precision_is_refused():
    cells = np.zeros((1, 3, 1), dtype=np.float32)
    with pytest.raises(TypeError, match="float64"):
        pooled.seber({"S": cells, "r": cells}, pooled.Pooled(cells, cells, cells))
