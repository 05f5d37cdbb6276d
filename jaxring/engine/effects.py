"""What a model with random effects says about each row: its likeliest value, and its error."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxring.arrays import Column, Flags, Floats
from jaxring.engine import laplace
from jaxring.engine.loop import Status
from jaxring.engine.newton import Solution
from jaxring.engine.problem import Problem
from jaxring.engine.queue import Job, without_steps
from jaxring.engine.space import Objective, Space, given_effects, values_at, with_effects

# A standard deviation on the scale of the link. Beyond it, a year with few birds has a likelihood
# like a step, and the Laplace approximation can be too high by whole units.
WIDEST = 2.0


class Predicted(NamedTuple):
    """Every field has a leading axis of members.

    Attributes:
        values: (rows,), with the likeliest effects added.
        jacobian: (rows, coordinates); how those values follow the point.
        factor: (rows, effects); a factor of their covariance, if the point were known.
        freedom: The number of parameters that the effects amount to.
    """

    values: Any
    jacobian: Any
    factor: Any
    freedom: Any


def predict(problem: Problem, points: Floats) -> Predicted:
    """Every member's rows at its point."""
    return problem.run_once(_prediction, np.arange(len(points)), points)


def _prediction(objective: Objective, space: Space, data: Any, point: Array) -> Job:
    return without_steps(partial(_predicted, objective, space, data, point))


def _predicted(objective: Objective, space: Space, data: Any, point: Array) -> Predicted:
    assert space.effects is not None
    size = len(space.effects.variance)

    def likeliest(at: Array) -> tuple[Array, tuple[Array, Array, laplace.Mode]]:
        values = values_at(objective.link, at, space)
        mode = laplace.mode(partial(given_effects, objective), (values, space, data), size)
        moved = with_effects(objective.link, values, space, mode.effects)
        return moved, (moved, values, mode)

    jacobian, (moved, values, mode) = jax.jacfwd(likeliest, has_aux=True)(point)
    by_effect = jax.jacfwd(partial(with_effects, objective.link, values, space))(mode.effects)
    return Predicted(moved, jacobian, by_effect @ mode.root, size - jnp.sum(mode.root**2))


def are_too_wide(space: Space, values: Floats) -> Flags:
    """Whether each member has effects so wide that its height is no proof of a better fit."""
    if space.effects is None:
        return np.zeros(len(values), dtype=bool)
    loadings, variance, _ = space.effects
    log_variances = np.take_along_axis(values, np.atleast_2d(variance), axis=-1)
    deviations = np.exp(log_variances / 2) * np.abs(loadings).max(axis=-2)
    return np.asarray(np.any(deviations > WIDEST, axis=-1))


def status_of(problem: Problem, solution: Solution, predicted: Predicted) -> Column:
    """Each member's status. Wide effects count only at a peak where the data pin them down."""
    status = solution.status.copy()
    for member in np.flatnonzero(are_too_wide(problem.space, solution.values)):
        effects = problem.space_of(int(member)).effects
        assert effects is not None
        loadings, variance, _ = effects
        errors = np.linalg.norm(predicted.factor[member], axis=1)
        terms = [loadings[:, variance == row].any(axis=1) for row in np.unique(variance)]
        is_founded = all(np.median(errors[rows]) <= WIDEST for rows in terms if rows.any())
        if status[member] != Status.CONVERGED or not is_founded:
            status[member] = Status.TOO_FEW_FOR_EFFECTS
    return status


def without_effects(space: Space, size: float) -> Space:
    """Members' spaces in which the effects are known, and have generic values of about `size`."""
    if space.effects is None:
        return space
    loadings = space.effects.loadings[..., space.n_free :, :]
    # Drawn from the end, so that padding at the front changes nothing.
    noise = np.random.default_rng(0).normal(size=loadings.shape[-1:])[::-1]
    shift: Floats = (
        size * (loadings / np.maximum(np.abs(loadings).max(axis=-2, keepdims=True), 1)) @ noise
    )
    return space._replace(offset=space.offset + shift, effects=None)
