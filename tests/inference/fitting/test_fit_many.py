"""Many strata at once give what each gives alone."""

import jax
import numpy as np
import pandas as pd
import pytest

import jaxring as jr
from benchmarks import workloads
from jaxring.facade import behind
from tests.support import default_fit as fit
from tests.support import load, quietly, triangle


def joined(*strata):
    return [pd.concat(tables) for tables in zip(*strata, strict=True)]


def test_strata_of_different_years_equal_single_fits():
    mallards = load("mallards")
    strata = {
        "all": (mallards.recoveries, mallards.ringed),
        "late": tuple(
            table.query("ring_year > 1965") for table in (mallards.recoveries, mallards.ringed)
        ),
        "young": tuple(
            table.query("ring_age == 'young' and ring_year < 1969")
            for table in (mallards.recoveries, mallards.ringed)
        ),
    }
    model = jr.Seber("~ young:year + adult + adult:trend", "~ age")
    data = jr.read(
        *joined(*([table.assign(kind=name) for table in tables] for name, tables in strata.items()))
    )
    fits = quietly(jr.fit_many, model, data, by="kind")
    assert list(fits.summary.columns[:4]) == ["kind", "status", "loglik", "rank"]
    for name, tables in strata.items():
        alone = fit(model, jr.read(*tables, last_year=1971))
        assert (fits[name].rank, fits[name].aicc) == (alone.rank, pytest.approx(alone.aicc))
        alone_in = (
            fits.estimates[fits.estimates["kind"] == name]
            .drop(columns="kind")
            .reset_index(drop=True)
        )
        pd.testing.assert_frame_equal(alone_in, alone.estimates, atol=1e-5, check_dtype=False)
        pd.testing.assert_frame_equal(fits[name].coefficients, alone.coefficients, atol=1e-4)


def test_hopeless_strata_spoil_nothing():
    good = triangle([[9, 5, 2], [8, 4], [7]], [99] * 3, kind="good", site=1)
    none = triangle([[0]], [99] * 3, kind="none", site=1)
    late = triangle([[3]], [50], first=2003, kind="late", site=2)
    with pytest.warns(jr.JaxringWarning, match="2 of 3 strata have a message"):
        fits = jr.fit_many(jr.Seber(), jr.read(*joined(good, none, late)), by=["kind", "site"])
    assert list(fits.summary["status"]) == ["converged", "converged", "no_recoveries"]
    assert list(fits) == [("good", 1), ("late", 2)]
    assert set(fits["late", 2].estimates["flag"]) == {"confounded"}
    pd.testing.assert_frame_equal(
        fits["good", 1].estimates, fit(jr.Seber(), jr.read(*good)).estimates
    )


def test_the_last_year_is_the_whole_files():
    early, late = (
        triangle([[9, 5], [8]], [99] * 2, kind="early"),
        triangle([[9, 5, 2]], [99], kind="late"),
    )
    fits = quietly(jr.fit_many, jr.Seber(), jr.read(*joined(early, late)), by="kind")
    assert fits["early"].loglik == pytest.approx(
        fit(jr.Seber(), jr.read(*early, last_year=2003)).loglik
    )
    assert fits["early"].loglik < fit(jr.Seber(), jr.read(*early)).loglik - 0.5


def test_many_sizes_need_few_programs():
    workload, compiled = workloads.strata(60), []

    def listen(event, *_, **__):
        compiled.append(event.endswith("backend_compile_duration"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        fits = quietly(jr.fit_many, workload.model, workload.data, by="species")
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    assert len({table.counts.shape for table in workload.tables}) > 25
    assert 0 < sum(compiled) <= 8
    assert set(fits.summary["status"]) == {"converged"}
    # A stratum that was padded can be bootstrapped like any fit.
    largest = max(fits.values(), key=lambda fitted: behind(fitted).optimum.bound.sample_size)
    boot = jr.bootstrap(largest, 1000, seed=1)
    assert np.allclose(boot.estimates["se"], largest.estimates["se"], rtol=0.1)


def test_an_unknown_column_is_named():
    with pytest.raises(jr.InputError, match=r"split by 'speces'.*Did you mean 'species'"):
        jr.fit_many(jr.Seber(), jr.read(*triangle([[3, 1]], [10], species="coot")), by="speces")


def test_a_stratum_whose_recoveries_stop_dead_is_pointed_out():
    tables = jr.datasets.tables("mallards")
    early = {"recoveries": "recovery_year < 1969", "ringed": "ring_year < 1969"}
    both = {
        name: pd.concat([table.assign(site="all"), table.query(early[name]).assign(site="early")])
        for name, table in tables.items()
    }
    fits = quietly(jr.fit_many, jr.Seber("~ age", "~ age"), jr.read(**both), "site")
    assert "none from then" not in " ".join(fits["all"].messages)
    assert "in 1968, and none from then to 1971" in fits["early"].messages[-1]


def two_sites_and_an_empty_one():
    recoveries, ringed = jr.datasets.tables("mallards").values()
    return jr.read(
        pd.concat(recoveries.assign(site=site) for site in "AB"),
        pd.concat(ringed.assign(site=site) for site in "ABC"),
    )


def test_the_coefficients_of_all_strata_are_those_of_each():
    fits = quietly(jr.fit_many, jr.Seber("~ age", "~ age"), two_sites_and_an_empty_one(), "site")
    assert list(fits.coefficients["site"]) == [*"AAAABBBB"]
    of_one = fits.coefficients.query("site == 'B'").drop(columns="site").reset_index(drop=True)
    pd.testing.assert_frame_equal(of_one, fits["B"].coefficients)


@pytest.mark.parametrize("function", [jr.fit_many, jr.run])
def test_the_log_names_the_strata_that_are_left(caplog, function):
    with caplog.at_level("INFO", "jaxring"):
        quietly(function, jr.Seber("~ age", "~ age"), two_sites_and_an_empty_one(), "site")
    assert caplog.messages[0] == "Strata left to fit (2): A and B."
