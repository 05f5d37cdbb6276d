"""Small fits that are hard on the engine, and long sessions."""

import threading
import warnings
from concurrent.futures import CancelledError
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.special import expit, logit, logsumexp

import jaxring as jr
from benchmarks import birds, workloads
from jaxring.engine import restarts, threads
from jaxring.engine.loop import Status
from jaxring.engine.newton import newton
from jaxring.engine.space import scatter
from jaxring.facade import behind
from jaxring.families.states import bound as states
from tests import oracle
from tests.engine.test_engine import python
from tests.support import fit, outside, quietly, row, rows

CASES = Path(__file__).parents[1] / "cases"


def counts_of(case):
    return jr.read(CASES / case / "recoveries.csv", CASES / case / "ringed.csv")


def test_random_years_for_species_of_unlike_spans():
    model, data = jr.Seber("~ age + random(year)", "~ 1"), counts_of("random-year-by-species")
    apart = quietly(jr.run, model, data, by="species", intervals="delta")
    together = quietly(jr.fit_many, model, data, by="species", intervals="delta")
    assert list(apart.summary["status"]) == ["converged"] * 2
    assert list(apart.summary["loglik"]) == approx(list(together.summary["loglik"]), abs=1e-6)


def test_a_random_slope_that_is_zero():
    """Its restarts pass places where the effects have no mode."""
    survival, reporting = "~ species + age + trend", "~ species + trend"
    data = counts_of("random-slope")
    result = fit(jr.Seber(f"{survival} + trend:random(species)", reporting), data)
    assert list(row(result, "S_sd")[["estimate", "flag"]]) == [0, "boundary"]
    assert result.loglik == approx(fit(jr.Seber(survival, reporting), data).loglik, abs=1e-6)


def averaged_over_years(table, result):
    """The log-likelihood at a fit's values, with the effects integrated out by drawing them."""
    typical, deviations = (
        rows(result, name)["estimate"].to_numpy() for name in ("S_typical", "S_sd")
    )
    effects = np.random.default_rng(0).normal(size=(1000, *table.ringed.shape))
    survivals = expit(logit(typical)[:, None] + deviations[:, None] * effects)
    reporting = np.full(table.ringed.shape[1], row(result, "r")["estimate"])
    logliks = [oracle.seber_loglik(table, survival, reporting) for survival in survivals]
    return logsumexp(logliks) - np.log(len(logliks))


def test_no_fit_ends_on_a_false_peak_of_the_laplace_approximation():
    """Both rare species have one at a deviation near 40. The common one's years do vary widely."""
    rng = np.random.default_rng(1)
    sizes = [(12, 8), (6, 4), (25, 10), (12, 8)]
    _, rare, _, hopeless = (workloads.yearly_table(30, *size, rng) for size in sizes)
    survival = np.vstack([expit(rng.normal(0, 3.0, 30)), np.full(30, 0.7)])
    common = workloads.simulate(survival, np.full((2, 30), 0.08), np.full((2, 30), 3000), rng)
    model = jr.Seber("~ age + young:random(year) + adult:random(year)", "~ 1")
    data = workloads.as_data([rare, hopeless, common])
    first, second, third = quietly(jr.fit_many, model, data, "species", intervals="delta").values()
    assert rows(first, "S_sd")["estimate"].max() < 1
    assert first.loglik == approx(averaged_over_years(rare, first), abs=0.2)
    assert second.status == "too_few_for_effects"
    assert "Leave a random term out" in second.messages[-1]
    wide = rows(third, "S_sd").iloc[0]
    assert wide["estimate"] > 2
    assert wide["lower"] < 3 < wide["upper"]


def test_replicates_that_end_on_a_false_peak_are_left_out():
    rng = np.random.default_rng(8)
    survival = expit(logit([[0.4], [0.7]]) + rng.normal(0, 0.5, 12))
    table = workloads.simulate(survival, np.full((2, 12), 0.08), np.full((2, 12), 15), rng)
    result = fit(jr.Seber("~ age + random(year)", "~ 1"), workloads.as_data([table]))
    boot = quietly(jr.bootstrap, result, 200, seed=1)
    assert "too_few_for_effects" in boot.messages[0]
    assert row(boot, "S_sd")["se"] < 1


def test_a_climb_ends_on_a_ridge_that_bends(monkeypatch):
    monkeypatch.setattr(restarts, "starts_per_round", lambda _: 0)
    data = quietly(jr.read_histories, CASES / "sparse-six-states/one-release.inp")
    result = fit(jr.Multistate(), data)
    assert result.status == "converged"
    assert (rows(result, "psi")["flag"] == "confounded").any()


def test_no_climb_is_pushed_off_a_boundary_that_its_score_leads_to(monkeypatch):
    monkeypatch.setattr(restarts, "starts_per_round", lambda _: 0)
    data = quietly(jr.read_histories, CASES / "sparse-six-states/one-release.inp")
    optimum = behind(fit(jr.Multistate(), data, intervals="delta")).optimum
    problem = optimum.problem.select(np.zeros(100, int))
    noise = np.random.default_rng(0).normal(size=(100, problem.n_coordinates))
    with jax.enable_x64():
        ends = newton(problem, scatter(optimum.start, problem.space, 3.0, noise))
    assert np.all(ends.status == Status.CONVERGED)


def test_limits_take_in_the_other_peaks_of_six_states():
    """Two of the states were each seen once, and either may be where the missed fish go."""
    data = quietly(jr.read_histories, outside("studies/six_states.inp"))
    result = quietly(jr.fit, jr.Multistate(), data)
    # MARK ends on a lower peak.
    assert -2 * result.loglik == approx(371.4672 - 7.914, abs=1e-3)
    held = fit(jr.Multistate(fixed={"psi[state=T, to=A]": 0.9}), data)
    assert result.loglik - held.loglik < 1.92
    assert row(result, "psi", state="T", to="A")["upper"] == 1
    assert result.estimates.query("flag != 'confounded'")[["lower", "upper"]].notna().all(axis=None)


def test_a_program_that_is_dropped_frees_its_machine_code():
    code = """
import gc, jax.extend, numpy as np
from jaxring.engine import newton, programs
from tests.engine.test_engine import binomials
def alive():
    gc.collect()
    return len(jax.extend.backend.get_backend().live_executables())
for rows in (2, 3, 4):
    newton.newton(binomials(np.ones((1, 2, rows))), np.zeros((1, rows)))
    in_use = alive()
    programs.vectorise.cache_clear()
    print(in_use, alive())
"""
    counts = [list(map(int, line.split())) for line in python(code).splitlines()]
    assert counts[0] == counts[1] == counts[2]
    assert counts[0][0] > counts[0][1]


def test_an_interrupt_waits_for_no_work_and_ends_it(monkeypatch):
    monkeypatch.setattr(threads, "usable_cores", lambda: 2)
    has_begun, may_go_on, was_stopped = (threading.Event() for _ in range(3))

    def work(is_long):
        if not is_long:
            has_begun.wait()
            raise KeyboardInterrupt
        has_begun.set()
        may_go_on.wait(60)
        try:
            threads.stop_if_given_up()
        except CancelledError:
            was_stopped.set()

    with pytest.raises(KeyboardInterrupt):
        list(threads.in_parallel(work, [False, True]))
    assert not was_stopped.is_set()
    may_go_on.set()
    assert was_stopped.wait(60)


def test_a_fit_that_will_be_long_says_so_before_it_begins():
    sites = np.repeat([f"site {number}" for number in range(1500)], 3)
    histories = ["11" + "0" * 18, "1" + "0" * 18 + "1", "01" + "0" * 18] * 1500
    data = jr.read_histories(pd.DataFrame({"ch": histories, "site": sites}), durations=[1] * 19)
    with (
        warnings.catch_warnings(action="error"),
        pytest.raises(jr.JaxringWarning, match=r"3,000 coefficients.*minutes to hours"),
    ):
        jr.fit(jr.CJS("~ site", "~ site"), data)


def test_strata_of_states_whose_counts_have_other_parts(monkeypatch):
    """Those with many rows have lanes that are cut short, and one more array of counts."""
    worlds = [birds.World("Multistate", 0, adults, years=6) for adults in (200, 3, 100)]
    rng = np.random.default_rng(0)
    tables = [birds.follow(world, 1, rng).assign(study=n) for n, world in enumerate(worlds)]
    tables[1] = tables[1][tables[1]["ch"].str[0] != "0"]
    data = jr.read_histories(pd.concat(tables), groups=["study"], individual=[])
    model = jr.Multistate("~ 1", "~ 1", "~ 1")
    usual = quietly(jr.fit_many, model, data, "study", intervals="delta").summary["loglik"]
    monkeypatch.setattr(states, "_FEW_PLACES", 40)
    fits = quietly(jr.fit_many, model, data, "study", intervals="delta")
    counts = [behind(each).optimum.bound.counts for each in fits.values()]
    assert [each.tracks.again is None for each in counts] == [False, True, False]
    for mixed in (fits, quietly(jr.run, model, data, "study", intervals="delta")):
        assert list(mixed.summary["loglik"]) == approx(list(usual), abs=1e-6)
