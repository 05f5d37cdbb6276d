"""The engine on its own, on several devices, and lowered for a GPU."""

import io
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxring as jr
from jaxring.engine import lbfgs, newton, shared_curvature, solve
from jaxring.engine.batch import Batch
from jaxring.engine.derivatives import derivatives
from jaxring.engine.programs import vectorise
from jaxring.engine.space import Objective, Space
from jaxring.engine.step import Status, plan_step
from jaxring.facade import behind
from tests.support import fit, load


def binomial(rates, counts):
    return jnp.sum(
        counts[0] * jax.nn.log_sigmoid(rates["p"]) + counts[1] * jax.nn.log_sigmoid(-rates["p"])
    )


def binomials(counts):
    """Members with two free probabilities each. The axes are (member, outcome, probability)."""
    space = Space(
        np.zeros((0, 0)), np.zeros(0), np.ones(2, bool), np.ones(2, bool), {"p": np.arange(2)}
    )
    return Batch(Objective(binomial), space, np.array(counts, dtype=float))


def python(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.run(
        command, env=os.environ | environment, check=True, stdout=subprocess.PIPE, text=True
    ).stdout


def test_every_member_has_its_own_status():
    batch = binomials([[[3, 5], [7, 5]], [[np.nan, 1], [1, 1]], [[0, 4], [9, 0]]])
    solution = newton.newton(batch, np.zeros((3, 2)))
    assert list(solution.status) == [Status.CONVERGED, Status.NOT_FINITE, Status.CONVERGED]
    assert 1 / (1 + np.exp(-solution.values[[0, 2]])) == pytest.approx(
        np.array([[0.3, 0.5], [0, 1]]), abs=1e-9
    )


def test_a_false_boundary_is_left():
    # Started at S = 1, where the score on the logit scale is zero.
    optimum = behind(fit(jr.Seber("~ age * year", "~ age * year"), "mallards")).optimum
    start = np.tile(optimum.start, (9, 1))
    start[np.arange(9), np.arange(9, 18)] = 1.0
    solution = newton.newton(optimum.batch.select(np.zeros(9, dtype=int)), start)
    assert solution.loglik == pytest.approx(-10325.20049, abs=1e-4)


def test_lbfgs_alone_reaches_the_optimum():
    optimum = behind(fit(jr.Seber("~ age", "~ age"), "mallards")).optimum
    assert lbfgs.lbfgs(optimum.batch, optimum.start[None])[0] == pytest.approx(
        optimum.outcome.solution.point, abs=1e-5
    )


def test_a_very_large_model_equals_its_parts():
    tables, sites = jr.datasets.tables("mallards"), 12
    data = jr.read(
        **{
            name: pd.concat(table.assign(site=site) for site in range(sites))
            for name, table in tables.items()
        }
    )
    result = fit(jr.Brownie("~ site:age:year", "~ site:age:year"), data)
    assert result.rank == 34 * sites > solve.LARGE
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
fit = jr.fit(jr.Conditional("~ age", age_classes=3), jr.datasets.load("herons"))
print(jr.bootstrap(fit, 1000, seed=5).replicates.to_csv(index=False))
"""
    theirs = pd.read_csv(
        io.StringIO(python(code, XLA_FLAGS="--xla_force_host_platform_device_count=3"))
    )
    ours = jr.bootstrap(fit(jr.Conditional("~ age", age_classes=3), "herons"), 1000, seed=5)
    pd.testing.assert_frame_equal(theirs, ours.replicates, rtol=1e-12)


@pytest.mark.parametrize(
    "program",
    [derivatives, plan_step, shared_curvature.ascend, lbfgs.ascend],
    ids=lambda program: f"{program.__module__}.{program.__name__}",
)
def test_every_program_lowers_for_cuda(program):
    optimum = behind(fit(jr.Seber("~ age"), "gulls")).optimum
    batch, point, square = optimum.batch, optimum.start[None], optimum.information[None]
    argument = (
        shared_curvature.Centre(point, square) if program is shared_curvature.ascend else point
    )
    objective, arguments = batch.objective, (batch.space, batch.data, argument)
    if program is plan_step:
        objective, arguments = None, (point, np.ones(1), point, square, np.ones(1))
    compiled = vectorise(program, objective, (True,) * len(arguments), False)
    with jax.enable_x64():
        text = compiled.trace(1, *arguments).lower(lowering_platforms=("cuda",)).as_text()
    assert "f64" in text
    assert "lapack" not in text


def test_the_lower_layers_load_no_tables_and_change_no_setting():
    code = """
import sys, jax, jaxring.engine.solve, jaxring.likelihoods.pooled
print([name for name in ("pandas", "matplotlib", "duckdb", "formulaic") if name in sys.modules])
import jaxring as jr
jr.fit
print(jax.config.jax_enable_x64)
"""
    assert python(code).split() == ["[]", "False"]


def test_a_fit_leaves_jax_in_single_precision():
    fit(jr.Seber(), "gulls")
    assert jnp.zeros(1).dtype == jnp.float32
