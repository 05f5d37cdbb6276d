"""With unequal intervals, trends, labels and yearly covariates follow the time that has passed."""

from pathlib import Path

import jax
import pandas as pd
import pytest
from pytest import approx

import jaxring as jr
from tests.support import fit, outside, quietly, rows

CASES = Path(__file__).parents[2] / "cases"
BIRDS, WINTERS = (
    CASES / "covariates-unequal-intervals" / name for name in ("birds.inp", "winters.csv")
)


def with_winters(winters, durations=(1, 2, 1, 1, 1)):
    data = jr.read_histories(BIRDS, first_year=2001, durations=durations, covariates=winters)
    return fit(jr.CJS("~ frost", "~ 1"), data), data


def test_years_are_named_as_in_rmark():
    result = with_winters(WINTERS)[0]
    assert result.coefficients["estimate"][1] == approx(-0.618, abs=5e-4)
    by_year = fit(jr.CJS("~ year", "~ 1", fixed={"phi[year=2004]": 0.42}), with_winters(WINTERS)[1])
    assert list(rows(by_year, "phi")["year"]) == [2001, 2002, 2004, 2005, 2006]
    assert set(jr.embed(by_year.model, with_winters(WINTERS)[1]).cells["next_year"].dropna()) == {
        2002,
        2004,
        2005,
        2006,
        2007,
    }


def test_an_interval_takes_the_mean_of_its_years():
    winters, usual = pd.read_csv(WINTERS), with_winters(WINTERS)[0]
    uneven = winters.assign(frost=winters["frost"] + [0, 1, -1, 0, 0, 0, 0])
    result, data = with_winters(uneven)
    assert result.loglik == approx(usual.loglik)
    assert with_winters(winters.query("year != 2003"))[0].loglik == approx(usual.loglik)
    pure = jr.embed(result.model, data)
    with jax.enable_x64():
        given = {"frost": winters["frost"].to_numpy(float)}
        assert pure.solve(covariates=given).loglik == approx(usual.loglik)
    with pytest.raises(jr.InputError, match="no row for 2004"):
        with_winters(winters.query("year != 2004"))


def test_occasions_within_a_year_can_each_have_a_covariate():
    by_label = pd.DataFrame(
        {"year": [2001, 2001.25, 2001.75, 2002, 2002.25], "frost": [0, 1, 3, 0, 2]}
    )
    result = with_winters(by_label, (0.25, 0.5, 0.25, 0.25, 0.25))[0]
    assert list(rows(result, "phi")["year"].dropna())[-1] in by_label["year"].tolist()
    assert result.deviance < 100


def test_time_counts_elapsed_years():
    data = jr.read_histories(
        CASES / "rmark-time-unequal-intervals/birds.inp", durations=[1, 1, 4, 1, 1]
    )
    for term in ("Time", "trend"):
        result = fit(jr.CJS(f"~ {term}", "~ 1"), data)
        assert result.coefficients["estimate"][1] == approx(-0.248, abs=5e-4)
        assert result.loglik == approx(-14570.00, abs=0.005)


def test_time_starts_at_0_for_recapture_too():
    data = jr.read_histories(CASES / "rmark-time-for-p/birds.csv")
    assert fit(jr.CJS("~ 1", "~ Time:sex"), data).loglik == approx(-5024.364, abs=1e-3)
    assert fit(jr.CJS("~ 1", "~ Time"), data).coefficients["estimate"][1] == approx(1.018, abs=1e-3)


def test_the_carp():
    carp_a, carp_b = (quietly(jr.read_histories, outside(f"studies/carp_{x}.inp")) for x in "ab")
    assert -2 * fit(jr.CJS("~ Time", "~ 1"), carp_a).loglik == approx(2836.7372, abs=1e-3)
    assert list(rows(fit(jr.CJS("~ 1", "~ time"), carp_b), "p")["year"])[4:6] == [6, 12]
