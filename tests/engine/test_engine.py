"""The engine on its own, on several devices, and lowered for a GPU."""

import io
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache
from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxring as jr
from benchmarks import workloads
from jaxring.engine import (
    effort,
    kernel,
    linear,
    newton,
    restarts,
    secant,
    shared_curvature,
    threads,
    unused,
    xla,
)
from jaxring.engine import problem as problem_module
from jaxring.engine.loop import Status
from jaxring.engine.problem import Problem
from jaxring.engine.programs import Build, for_groups, vectorise
from jaxring.engine.space import Objective, Space
from jaxring.facade import behind
from jaxring.families.base import bind_whole
from jaxring.inference.fitting import optimising
from jaxring.inference.intervals import profile_search, quadratic
from tests.support import fit, load, quietly


def binomial(rates, counts):
    return jnp.sum(
        counts[0] * jax.nn.log_sigmoid(rates["p"]) + counts[1] * jax.nn.log_sigmoid(-rates["p"])
    )


def binomials(counts):
    """Members with free probabilities. The axes are (member, outcome, probability)."""
    free = np.ones(np.shape(counts)[-1], bool)
    space = Space(np.zeros((0, 0)), np.zeros(0), free, free, {"p": np.arange(len(free))})
    return Problem(Objective(binomial), space, np.array(counts, dtype=float))


def python(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.run(
        command, env=os.environ | environment, check=True, stdout=subprocess.PIPE, text=True
    ).stdout


def test_every_member_has_its_own_status():
    problem = binomials([[[3, 5], [7, 5]], [[np.nan, 1], [1, 1]], [[0, 4], [9, 0]]])
    solution = newton.newton(problem, np.zeros((3, 2)))
    assert list(solution.status) == [Status.CONVERGED, Status.NOT_FINITE, Status.CONVERGED]
    assert 1 / (1 + np.exp(-solution.values[[0, 2]])) == pytest.approx(
        np.array([[0.3, 0.5], [0, 1]]), abs=1e-9
    )


def test_a_false_boundary_is_left():
    # Started at S = 1, where the score on the logit scale is zero.
    optimum = behind(fit(jr.Seber("~ age * year", "~ age * year"), "mallards")).optimum
    start = np.tile(optimum.start, (9, 1))
    start[np.arange(9), np.arange(9, 18)] = 1.0
    solution = newton.newton(optimum.problem.select(np.zeros(9, dtype=int)), start)
    assert solution.loglik == pytest.approx(-10325.20049, abs=1e-4)


def knowing_nothing(problem):
    return replace(problem, guess=np.tile(np.eye(problem.n_coordinates), (len(problem), 1, 1)))


def test_secant_steps_alone_reach_the_optimum():
    optimum = behind(fit(jr.Seber("~ age", "~ age"), "mallards")).optimum
    (point,) = newton.approach(optimum.problem, optimum.start[None]).point
    assert point == pytest.approx(optimum.outcome.solution.point, abs=1e-5)


def test_restarts_and_limits_by_secant_steps_are_those_by_newtons(monkeypatch, programs):
    table = workloads.yearly_table(8, 40, 20, np.random.default_rng(0))
    model, data = jr.Seber("~ age + trend", "~ age"), workloads.as_data([table])
    usual = quietly(jr.fit, model, data, intervals="profile").estimates
    assert secant.climb not in {how[0] for how, _ in programs}
    monkeypatch.setattr(Problem, "has_dear_hessians", True)
    monkeypatch.setattr(Problem, "has_very_dear_hessians", True)
    by_scores = quietly(jr.fit, model, data, intervals="profile").estimates
    assert secant.climb in {how[0] for how, _ in programs}
    pd.testing.assert_frame_equal(by_scores, usual, atol=1e-5)


def test_a_very_large_model_equals_its_parts():
    tables, sites = jr.datasets.tables("mallards"), 12
    data = jr.read(
        **{
            name: pd.concat(table.assign(site=site) for site in range(sites))
            for name, table in tables.items()
        }
    )
    result = fit(jr.Brownie("~ site:age:year", "~ site:age:year"), data)
    assert result.rank == 34 * sites
    assert result.loglik == pytest.approx(-10325.20049 * sites, abs=1e-4)


@pytest.mark.timeout(300, method="thread")
def test_threads_that_factorise_at_once_all_finish():
    model, data = jr.Brownie("~ age * year", "~ age * year"), load("mallards")
    with ThreadPoolExecutor(4) as pool:
        logliks = list(pool.map(lambda _: jr.fit(model, data).loglik, range(8)))
    assert logliks == pytest.approx([-10325.20049] * 8, abs=1e-4)


def test_several_devices_give_the_same_answers():
    code = """
import jax, jaxring as jr
from jaxring.engine.threads import in_parallel
assert len(set(in_parallel(lambda _: jax.numpy.zeros(1).device, range(6)))) == 3
with jax.default_device(last := jax.devices()[-1]):
    assert set(in_parallel(lambda _: jax.numpy.zeros(1).device, range(6))) == {last}
fit = jr.fit(jr.Conditional("~ age", age_classes=3), jr.datasets.load("herons"))
print(jr.bootstrap(fit, 1000, seed=5).replicates.to_csv(index=False))
"""
    flags = os.environ["XLA_FLAGS"] + " --xla_force_host_platform_device_count=3"
    theirs = pd.read_csv(io.StringIO(python(code, XLA_FLAGS=flags)))
    ours = jr.bootstrap(fit(jr.Conditional("~ age", age_classes=3), "herons"), 1000, seed=5)
    pd.testing.assert_frame_equal(theirs, ours.replicates, rtol=1e-12)


@pytest.fixture
def programs(monkeypatch):
    """Every call of a compiled program from here on, with what it was made from."""
    calls = []

    def watching(compiler):
        def watched(*how):
            def call(*arguments):
                calls.append((how, arguments))
                return compiler(*how)(*arguments)

            return call

        return cache(watched)

    monkeypatch.setattr(problem_module, "vectorise", watching(vectorise))
    monkeypatch.setattr(problem_module, "for_groups", watching(for_groups))
    return calls


def test_every_program_lowers_for_cuda(programs):
    result = fit(jr.Seber("~ age", "~ age"), "mallards")
    optimum = behind(result).optimum
    problem, start = optimum.problem, optimum.start[None]
    quietly(jr.bootstrap, result, 10, seed=1)
    newton.approach(problem, start)
    problem.run(unused.probe, np.arange(1), (), (np.zeros((1, problem.shape.rows)),))
    last_calls = {how[0]: (how, arguments) for how, arguments in programs}
    assert set(last_calls) == {newton.climb, shared_curvature.ascend, secant.climb, unused.probe}
    for how, arguments in last_calls.values():
        compiler = for_groups if how[0] is shared_curvature.ascend else vectorise
        compiled = compiler(*how[:3], Build(lanes=2), *how[4:])
        with jax.enable_x64():
            text = compiled.trace(*arguments).lower(lowering_platforms=("cuda",)).as_text()
        assert "f64" in text
        assert "lapack" not in text


@pytest.mark.parametrize("guessing", [lambda problem: problem, knowing_nothing])
def test_a_queue_of_several_lanes_ends_as_one_lane_does(monkeypatch, programs, guessing):
    counts = np.random.default_rng(0).integers(0, 4, (50, 2, 2)) + np.array([[0], [1]])
    problem, start = guessing(binomials(counts)), np.linspace(-0.999, 0.999, 100).reshape(50, 2)
    in_one_lane = newton.newton(problem, start)
    monkeypatch.setattr(problem_module, "on_cpu", lambda: False)
    monkeypatch.setattr(problem_module, "_FEWEST_LANES", 1)
    programs.clear()
    in_many = newton.newton(problem, start)
    assert set(in_many.status) == {Status.CONVERGED}
    assert in_many.point == pytest.approx(in_one_lane.point, abs=1e-9)
    # Each program is called once, and its lanes take all the jobs in turn.
    assert [how[3].lanes for how, _ in programs] == [16] * (1 + (problem.guess is not None))


def test_as_on_a_gpu_calls_do_not_grow_with_the_strata(monkeypatch, programs):
    """The strata repeat, so that the stages which they need are the same."""
    rng = np.random.default_rng(0)
    tables = [workloads.yearly_table(8, *birds, rng) for birds in ((3000, 2000), (60, 40))]

    def fitted(copies):
        programs.clear()
        data = workloads.as_data(tables * copies)
        return quietly(jr.fit_many, jr.Seber("~ age", "~ 1"), data, "species", chunk_size=1024)

    on_cpu = fitted(2).estimates
    for module in (problem_module, optimising, profile_search, quadratic, restarts):
        monkeypatch.setattr(module, "on_cpu", lambda: False)
    monkeypatch.setattr(problem_module, "_lanes_for", lambda _: 16)
    pd.testing.assert_frame_equal(fitted(2).estimates, on_cpu, atol=1e-7)
    assert "profile" in set(on_cpu["limits_from"])
    calls = len(programs)
    fitted(50)
    assert len(programs) == calls > 0


def test_calls_to_the_device_do_not_grow_with_the_steps(programs):
    problem = binomials([[[3, 5], [7, 5]]])
    for start in (0.0, 0.999999):
        programs.clear()
        assert newton.newton(problem, np.full((1, 2), start)).status[0] == Status.CONVERGED
        assert len(programs) == 1


def test_a_long_job_moves_on_to_the_optimised_build_and_ends_the_same(programs):
    problem = binomials([[[3, 5], [7, 5]]] * 2)
    start = np.array([[0.0, 0.0], [0.999999, -0.999999]])
    quick = newton.newton(problem, start)
    assert [how[3].is_quick for how, _ in programs] == [True]
    programs.clear()
    with effort.allowing(12.5 * problem.work_of_step):
        in_two_rounds = newton.newton(problem, start)
    assert [(int(arguments[0]), how[3].is_quick) for how, arguments in programs] == [
        (2, True),
        (1, False),
    ]
    assert list(in_two_rounds.status) == [Status.CONVERGED] * 2
    assert in_two_rounds.point == pytest.approx(quick.point, abs=1e-12)


@pytest.mark.parametrize(("members", "is_quick"), [(1, True), (32, False)])
def test_many_climbs_of_a_larger_model_start_in_the_optimised_build(programs, members, is_quick):
    found = newton.newton(binomials([[[3] * 30, [7] * 30]] * members), np.zeros((members, 30)))
    assert {how[3].is_quick for how, _ in programs} == {is_quick}
    assert found.values == pytest.approx(np.log(3 / 7), abs=1e-5)


def test_each_item_has_its_share_of_the_allowance_whatever_the_others_use():
    def spend(_):
        effort.allowance().work -= 1
        return effort.allowance().work

    with effort.allowing(40):
        assert list(threads.in_parallel(spend, range(8))) == [4] * 8


def test_everything_works_without_the_private_switches_of_xla(monkeypatch):
    def replicates():
        result = fit(jr.Seber("~ age", "~ age"), "mallards")
        return quietly(jr.bootstrap, result, 20, seed=1).replicates

    usual = replicates()
    monkeypatch.setattr(xla, "options", lambda **_: {})
    monkeypatch.setattr(xla, "has_kernels", lambda: False)
    monkeypatch.setattr(problem_module, "vectorise", cache(vectorise.__wrapped__))
    monkeypatch.setattr(problem_module, "for_groups", cache(for_groups.__wrapped__))
    pd.testing.assert_frame_equal(replicates(), usual, rtol=1e-7)
    assert problem_module.for_groups.cache_info().misses


def test_one_kernel_gives_each_members_results_or_declines():
    values, flags = np.array([[3.0, 1.0], [2.0, 5.0]]), np.array([True, False])
    with jax.enable_x64():
        assert kernel.as_one_kernel(lambda _, x: jnp.sort(x), (), values, {}) is None
        compiled = kernel.as_one_kernel(
            lambda least, own: (own[0].sum(), own[0] > least), np.ones(()), (values, flags), {}
        )
        if compiled is None:
            pytest.skip("This JAX has not been tried with one kernel")
        total, large = compiled(2, np.ones(()), (values, flags))
    assert (total.tolist(), large.tolist()) == ([4, 7], [[True, False], [True, True]])


@pytest.mark.parametrize("size", [1, linear.WITHOUT_LAPACK, linear.WITHOUT_LAPACK + 1])
def test_a_shifted_solve_equals_numpys(size):
    rng = np.random.default_rng(size)
    axes, score = np.linalg.qr(rng.normal(size=(size, size)))[0], rng.normal(size=size)
    with jax.enable_x64():
        solve_shifted = jax.jit(linear.solve_shifted)
        for least, due in ((1e-3, 1e-6), (-0.5, 1.0)):
            information = axes * np.r_[least, np.geomspace(10, 1e6, size - 1)] @ axes.T
            move, shift, _ = map(np.asarray, solve_shifted(information, score, 1e-6))
            assert shift == pytest.approx(due)
            exact = np.linalg.solve(information + shift * np.eye(size), score)
            assert move == pytest.approx(exact, rel=1e-5)


def test_programs_do_not_depend_on_the_formulas(programs):
    for S, r in product(workloads.SURVIVAL_FORMULAS, ["~ 1", "~ age * trend"]):
        assert fit(jr.Seber(S, r), "mallards").status == "converged"
    shapes = {(how, str(jax.tree.map(jax.typeof, arguments))) for how, arguments in programs}
    assert 1 <= len(shapes) <= 4


def test_random_years_of_nearly_one_span_share_their_programs(programs):
    rng, shapes = np.random.default_rng(0), []
    for years in (17, 18, 20):
        programs.clear()
        data = workloads.as_data([workloads.yearly_table(years, 3000, 2000, rng)])
        assert fit(jr.Seber("~ age + random(year)", "~ 1"), data).status == "converged"
        shapes.append({str(jax.tree.map(jax.typeof, arguments)) for _, arguments in programs})
    assert shapes[0] == shapes[1] == shapes[2]


def test_a_proof_of_one_peak_holds_in_very_sparse_data():
    rng = np.random.default_rng(3)
    data = workloads.as_data([workloads.yearly_table(9, 6, 4, rng) for _ in range(100)])
    fits = quietly(jr.fit_many, jr.Seber("~ age", "~ age"), data, "species", intervals="delta")
    optima = [behind(result).optimum for result in fits.values()]
    assert all(optimum.bound.has_one_peak for optimum in optima)
    problem, starts = optima[0].among.problem, 16
    owners = np.repeat(np.arange(len(optima)), starts)
    points = rng.uniform(-0.99, 0.99, (len(owners), problem.n_coordinates))
    ends = newton.newton(problem.select(owners), points).loglik.reshape(-1, starts)
    lead = fits.summary["loglik"].dropna().to_numpy() - ends.max(axis=1)
    assert np.abs(lead).max() < 1e-6


@pytest.mark.parametrize(
    ("model", "proved"),
    [
        (jr.Seber(), True),
        (jr.Seber("~ age", "~ age * year"), True),
        (jr.Brownie("~ year", "~ age"), True),
        (jr.Seber("~ age"), False),
        (jr.Seber("~ age + trend", "~ age"), False),
        (jr.Seber("~ age", "~ age", fixed={"r[age=0]": 0.2}), False),
        (jr.Seber("~ age", "~ age", fixed={"r[age=0]": (0.2, 0.01)}), False),
        (jr.Conditional(), False),
    ],
    ids=repr,
)
def test_which_models_have_the_proof(model, proved):
    assert bind_whole(model, behind(load("mallards"))).has_one_peak == proved


@pytest.mark.timeout(60)
def test_work_within_work_shares_the_cores_and_is_given_up_with_it(monkeypatch):
    monkeypatch.setattr(threads, "usable_cores", lambda: 4)

    def threads_used(_):
        return len(set(threads.in_parallel(lambda _: threading.get_ident(), range(50))))

    assert max(threads.in_parallel(threads_used, range(4))) == 1

    def endless_unless_first(number):
        return sum(1 for _ in threads.in_parallel(abs, range(10**12 if number else 3)))

    results = threads.in_parallel(endless_unless_first, range(4))
    assert next(results) == 3
    results.close()


def test_the_lower_layers_load_no_tables_and_change_no_setting():
    code = """
import sys, jax, jaxring.engine.solve, jaxring.likelihoods.pooled
print([name for name in ("pandas", "matplotlib", "duckdb") if name in sys.modules])
import jaxring as jr
jr.fit
print(jax.config.jax_enable_x64)
"""
    assert python(code).split() == ["[]", "False"]


def test_a_fit_leaves_jax_in_single_precision():
    fit(jr.Seber(), "gulls")
    assert jnp.zeros(1).dtype == jnp.float32
