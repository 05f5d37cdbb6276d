"""The bootstrap: its draws, its intervals, and one result for one seed."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import jaxring as jr
from benchmarks import workloads
from jaxring.engine.loop import Status
from jaxring.facade import behind
from jaxring.families.base import bind_whole
from jaxring.inference.intervals import replicates
from tests.oracle import cell_chances
from tests.support import fit, load, quietly, row, triangle


@pytest.fixture(scope="module")
def herons():
    return fit(jr.Conditional("~ age", age_classes=3), "herons")


@pytest.mark.parametrize("method", ["parametric", "birds"])
def test_on_ample_data_that_fit_the_model_it_agrees_with_the_delta_method(herons, method):
    # Resampling birds allows for lack of fit, and the delta method does not: leave none.
    survival, cells = herons.estimates["estimate"], []
    for year, found in load("herons").recoveries.groupby("ring_year")["count"].sum().items():
        cohort = {"ring_age": "young", "ring_year": year}
        chances = pd.Series(
            cell_chances(
                "Conditional",
                cohort,
                1975,
                3,
                lambda name, cell: survival[cell["age"]] if name == "S" else 1,
            )
        )
        cells.append(
            pd.DataFrame(
                cohort | {"recovery_year": chances.index, "count": found * chances / chances.sum()}
            )
        )
    herons = fit(herons.model, jr.read(pd.concat(cells)))
    boot = quietly(jr.bootstrap, herons, 4000, seed=1, method=method)
    assert boot.n_failed == 0
    assert list(boot.estimates.columns) == list(herons.estimates.columns)
    assert list(boot.estimates["estimate"]) == list(herons.estimates["estimate"])
    assert boot.estimates["se"].to_numpy() == approx(herons.estimates["se"], rel=0.06)
    limits = boot.estimates[["lower", "upper"]].to_numpy()
    assert limits == approx(herons.estimates[["lower", "upper"]].to_numpy(), abs=0.006)
    assert limits == approx(boot.replicates.quantile([0.025, 0.975]).T.to_numpy())


def test_one_seed_gives_one_result(herons):
    first = jr.bootstrap(herons, 600, seed=7).replicates
    pd.testing.assert_frame_equal(
        jr.bootstrap(herons, 600, seed=7).replicates, first, check_exact=True
    )
    pd.testing.assert_frame_equal(
        jr.bootstrap(herons, 600, seed=7, chunk_size=7).replicates, first, rtol=1e-9
    )
    pd.testing.assert_frame_equal(
        jr.bootstrap(herons, 300, seed=7).replicates, first[:300], rtol=1e-9
    )
    assert not np.allclose(jr.bootstrap(herons, 600, seed=8).replicates, first)
    unseeded = jr.bootstrap(herons, 200)
    assert jr.bootstrap(herons, 200, seed=unseeded.seed).replicates.equals(unseeded.replicates)


def test_each_replicate_equals_a_fit_of_its_own_table(herons):
    tables = workloads.replicate_tables(herons, workloads.small().tables[0], 30, seed=3)
    fits = quietly(
        jr.fit_many, herons.model, workloads.as_data(tables, conditional=True), "species"
    )
    boot = jr.bootstrap(herons, 200, seed=3)
    assert boot.summary["loglik"][:30].to_numpy() == approx(fits.summary["loglik"], abs=1e-7)
    assert boot.replicates[:30].to_numpy().ravel() == approx(fits.estimates["estimate"], abs=1e-5)


def test_pooled_draws_are_distributed_as_birds_followed_one_by_one():
    ringed, survival, reporting = [[40, 0, 30], [20, 25, 0]], [0.45, 0.7], [0.3, 0.5]
    tables = [
        triangle([[1, 1, 1, 1]], birds, ring_age=age)
        for age, birds in zip(("young", "adult"), ringed, strict=True)
    ]
    data = jr.read(*(pd.concat(parts) for parts in zip(*tables, strict=True)))
    fixed = {
        f"{name}[age={age}]": rates[age]
        for name, rates in (("S", survival), ("r", reporting))
        for age in (0, 1)
    }
    bound = bind_whole(jr.Seber(fixed=fixed), behind(data))
    rng, count = np.random.default_rng(0), 20_000
    drawn = bound.draw(bound.design.with_constants(bound.start), rng, count)

    recovered, survived = np.zeros((2, count, 2, 4))
    for (ring_age, first), birds in np.ndenumerate(ringed):
        alive, path = np.ones((count, birds), dtype=bool), []
        for year in range(first, 4):
            age = min(ring_age + year - first, 1)
            dies = alive & (rng.random(alive.shape) > survival[age])
            found = np.sum(dies & (rng.random(alive.shape) < reporting[age]), axis=1)
            recovered[:, age, year] += found
            for earlier in path:
                survived[:, *earlier] += found
            alive &= ~dies
            path.append((age, year))
    ours, theirs = (
        np.hstack([array.reshape(count, -1) for array in pair])
        for pair in (drawn[:2], (recovered, survived))
    )
    assert ours.mean(axis=0) == approx(theirs.mean(axis=0), abs=0.12)
    assert np.cov(ours.T) == approx(np.cov(theirs.T), abs=0.5)


def test_resampling_keeps_the_cohorts_and_the_mean():
    bound = behind(fit(jr.Seber("~ age"), "gulls")).optimum.bound
    drawn = bound.resample(np.random.default_rng(0), 5000)
    assert set((drawn.recovered + drawn.released).sum(axis=(1, 2, 3))) == {
        load("gulls").ringed["ringed"].sum()
    }
    for replicated, observed in zip(drawn, bound.counts, strict=True):
        assert replicated.mean(axis=0) == approx(observed, abs=0.4)


def test_confounded_rows_get_no_interval():
    boot = quietly(jr.bootstrap, fit(jr.Seber("~ year", "~ year"), "adult mallards"), 250, seed=1)
    confounded = (boot.estimates["flag"] == "confounded").to_numpy()
    assert confounded.sum() == 2
    assert list(boot.estimates["lower"].isna()) == list(confounded)
    assert (
        list(boot.replicates.isna().any()) == list(boot.replicates.isna().all()) == list(confounded)
    )


def test_a_boundary_that_never_moves_gets_no_interval():
    parent = fit(jr.Seber(), jr.read(*triangle([[9], [11], [8]], [99] * 3)))
    with pytest.warns(jr.JaxringWarning, match="That does not make it certain"):
        boot = jr.bootstrap(parent, 250, seed=1)
    assert np.isnan(row(boot, "S")["upper"])
    assert row(boot, "r")["se"] == approx(row(parent, "r")["se"], rel=0.15)


def test_failed_replicates_are_counted_and_left_out(herons, monkeypatch):
    solve = replicates.solve_replicates

    def spoiled(*arguments, **options):
        outcome = solve(*arguments, **options)
        outcome.solution.status[:5], outcome.solution.values[:5] = Status.STALLED, 30
        return outcome

    monkeypatch.setattr(replicates, "solve_replicates", spoiled)
    with pytest.warns(
        jr.JaxringWarning, match=r"10 of 2,000 replicates did not converge \(10 stalled\)"
    ):
        boot = jr.bootstrap(herons, 2000, seed=1)
    assert (
        boot.n_failed
        == boot.replicates.isna().all(axis=1).sum()
        == boot.summary["loglik"].isna().sum()
        == 10
    )
    assert boot.estimates["upper"].max() < 0.8


def test_progress_reaches_the_total(herons):
    calls = []
    jr.bootstrap(herons, 2400, seed=1, progress=lambda *call: calls.append(call))
    assert calls == [(1000, 2400), (2000, 2400), (2400, 2400)]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"replicates": 0}, "number of replicates is 0"),
        ({"replicates": 10**9}, "from 2 to 10,000,000"),
        ({"seed": -1}, "seed is -1"),
        ({"method": "jackknife"}, "'parametric', 'birds' or 'cohorts'"),
        ({"chunk_size": 0}, "chunk_size is 0"),
    ],
)
def test_bad_options(herons, options, words):
    with pytest.raises(jr.InputError, match=words):
        jr.bootstrap(herons, **options)
