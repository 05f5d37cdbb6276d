"""The test of a peak that needs no Hessian, against closed forms and against the Hessian's."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxring as jr
from benchmarks import safety, workloads
from jaxring.engine.problem import Problem
from jaxring.engine.shared_curvature import centre_at, from_centre, returning
from jaxring.engine.space import Objective, Space
from jaxring.facade import behind
from tests.support import fit


def two_chances(rates, counts):
    """Successes and failures of the first chance, of the second, and of both together."""
    first, second = jax.nn.sigmoid(rates["p"])
    chances = jnp.stack([first, second, first * second])
    return jnp.sum(counts[0] * jnp.log(chances) + counts[1] * jnp.log1p(-chances))


def test_only_members_on_peaks_come_back():
    members = {
        "peak": [[30, 60, 0], [70, 40, 0]],
        "boundary": [[0, 60, 0], [100, 40, 0]],
        "no data on the second": [[30, 0, 0], [70, 0, 0]],
        "only the product": [[0, 0, 20], [0, 0, 80]],
        "false boundary": [[90, 60, 0], [0, 40, 0]],
    }
    ones = np.ones(2, bool)
    space = Space(np.zeros((0, 0)), np.zeros(0), ones, ones, {"p": np.arange(2)})
    problem = Problem(Objective(two_chances), space, np.array(list(members.values()), float))
    centre = centre_at(space, np.zeros(2), 400 * np.eye(2))
    found = from_centre(problem, centre)
    found.point[4, 0] = -1.0
    back = returning(problem, centre, found)
    assert back.peaked.tolist() == [True, True, False, False, False]
    chances = 1 / (1 + np.exp(-back.values[:2]))
    assert chances == pytest.approx(np.array([[0.3, 0.6], [0, 0.6]]), abs=1e-6)
    assert back.point[1, 0] == -1


@pytest.mark.parametrize(
    ("model", "study"),
    [
        (jr.Seber("~ age * year", "~ age * trend"), (50, 300, 150)),
        (jr.Seber("~ age", "~ age"), (9, 30, 15)),
    ],
    ids=["sparse", "a few dozen recoveries"],
)
def test_replicates_end_as_they_would_with_a_hessian_each(model, study):
    optimum = behind(fit(model, workloads.yearly(*study).data)).optimum
    found = safety.against_hessians(optimum, 250, np.random.default_rng(0))
    assert found["without a Hessian"] > 100
    assert found["on a boundary"] > 0
    assert (found["below"], found["other flags"], found["other rank"]) == (0, 0, 0)
