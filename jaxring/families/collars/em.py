"""Kremers's (1984) EM algorithm, for the corrected likelihood.

The complete data are every bird's events in every year, with the "ghost" sightings that birds
without a collar would have had. Each fate's chance is a sum of products of branch chances, so a
branch's expected count is its chance times the derivative of the log-likelihood along it. That is
the expectation step. The maximisation step is a binomial proportion for each value.
"""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxring.arrays import Floats
from jaxring.design.layout import Design
from jaxring.engine.programs import on_numpy
from jaxring.engine.space import moving_rows
from jaxring.errors import InputError
from jaxring.likelihoods.collars import Observed, branches, of_branches

_STEPS_AT_ONCE = 200
_MOST_STEPS = 100_000
_SMALLEST_GAIN = 1e-11


def run(design: Design, data: Observed[Floats], start: Floats) -> tuple[Floats, Floats]:
    """The values at which the steps stop gaining, and the log-likelihood before each step."""
    space = design.space
    moving, recovery = moving_rows(space), space.index["f"]
    # A value of S or g in its plain form would tie the step for f to its own.
    plain = [
        (form == 0) & (moving[recovery] | moving[space.index[name]])
        for name, form in data.unless_recovered.items()
    ]
    if moving[space.n_free :].any() or np.any(plain):
        raise InputError(
            "The EM algorithm has a closed form only if each value has a coefficient of its own, "
            "as in '~ year' or '~ 1', and S and g are free wherever f is, with a value for each "
            "of f's. Use the direct method for this model."
        )
    values, trace = design.with_constants(start), np.zeros(0)
    while len(trace) < _MOST_STEPS and not np.any(np.diff(trace) < _SMALLEST_GAIN):
        values, more = _steps(values, moving, space.index, data)
        trace = np.concatenate([trace, more])
    return np.where(moving, np.clip(values, -25, 25), 0.0), trace


@on_numpy
def _steps(
    values: Array, moving: Array, index: Mapping[str, Array], data: Observed[Array]
) -> tuple[Array, Array]:
    def step(values: Array, _: None) -> tuple[Array, Array]:
        tree = branches({name: values[rows] for name, rows in index.items()}, data.unless_recovered)
        loglik, slopes = jax.value_and_grad(of_branches)(tree, data)
        happened, did_not = jnp.zeros((2, len(values)))
        for name, rows in index.items():
            happened = happened.at[rows].add(tree[name][0] * slopes[name][0])
            did_not = did_not.at[rows].add(tree[name][1] * slopes[name][1])
        logits = jnp.clip(jnp.log(happened) - jnp.log(did_not), -100, 100)
        return jnp.where(moving & (happened + did_not > 0), logits, values), loglik

    return jax.lax.scan(step, values, length=_STEPS_AT_ONCE)
