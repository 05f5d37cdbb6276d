"""Quadratic penalties, which hold a function of a member's rows near a target."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxring.arrays import Floats, Indices
from jaxring.engine.space import HUGE, Function, Objective


class Penalty(NamedTuple):
    """Takes stiffness * (function - target)^2 / 2 from each member's log-likelihood.

    Attributes:
        kind: Which of the `functions_of` the objective is held.
        arguments: (width,); the rows that the function takes.
        roles: (width,); what each of them is to the function.
    """

    kind: Indices
    arguments: Indices
    roles: Floats
    stiffness: Floats
    target: Floats


def multiple(values: Any, roles: Any) -> Any:
    """The `Function` that every program has: one row, times its role."""
    return values[..., -1] * roles[..., -1]


def functions_of(objective: Objective) -> list[Function]:
    """Those that its programs can hold."""
    return list(dict.fromkeys([multiple, *objective.derived]))


def held_values(objective: Objective, penalty: Penalty, values: Floats) -> Floats:
    """Each member's function, given all its rows. The members may have several axes."""
    arguments = np.clip(np.take_along_axis(values, penalty.arguments, axis=-1), -HUGE, HUGE)
    with np.errstate(all="ignore"):
        each = [function(arguments, penalty.roles) for function in functions_of(objective)]
    return np.choose(penalty.kind, each)


def held_value(objective: Objective, penalty: Penalty, arguments: Array) -> Array:
    """The same for one member inside a compiled program, given the rows that it takes."""
    arguments = jnp.clip(arguments, -HUGE, HUGE)
    return jax.lax.switch(penalty.kind, functions_of(objective), arguments, penalty.roles)


def no_penalty(objective: Objective, count: int) -> Penalty:
    """One that changes nothing, so that a fit and its profiles share their programs."""
    roles = np.zeros((count, objective.most_arguments))
    kind, arguments = np.zeros(count, np.intp), np.zeros(roles.shape, np.intp)
    return Penalty(kind, arguments, roles, stiffness=np.zeros(count), target=np.zeros(count))
