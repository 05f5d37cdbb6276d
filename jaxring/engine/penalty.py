"""Quadratic penalties, which hold a function of a member's rows near a target."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxring.arrays import Floats, Indices
from jaxring.engine.space import HUGE

# From (values, roles) along the last axis to one value, in NumPy and JAX alike. It ignores leading
# entries whose role is 0.
Function = Callable[[Any, Any], Any]


def multiple(values: Any, roles: Any) -> Any:
    """The `Function` that every program has: one row, times its role."""
    return values[..., -1] * roles[..., -1]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Penalty:
    """Takes stiffness * (function - target)^2 / 2 from each member's log-likelihood.

    Attributes:
        kind: Which of the `functions` is held.
        arguments: (width,); the rows that the function takes.
        roles: (width,); what each of them is to the function.
    """

    functions: tuple[Function, ...] = field(metadata={"static": True})
    kind: Indices
    arguments: Indices
    roles: Floats
    stiffness: Floats
    target: Floats

    def held(self, values: Floats) -> Floats:
        """Each member's function, given all its rows."""
        arguments = np.clip(np.take_along_axis(values, self.arguments, axis=1), -HUGE, HUGE)
        with np.errstate(all="ignore"):
            each = [function(arguments, self.roles) for function in self.functions]
        return np.choose(self.kind, each)

    def of_arguments(self, values: Array) -> Array:
        """The same for one member inside a compiled program, given the rows that it takes."""
        return jax.lax.switch(self.kind, self.functions, jnp.clip(values, -HUGE, HUGE), self.roles)


def no_penalty(count: int) -> Penalty:
    """One that changes nothing, so that a fit and its profiles share a program."""
    first, zeros = np.zeros((count, 1), dtype=np.intp), np.zeros((count, 1))
    return Penalty((multiple,), first[:, 0], first, zeros, zeros[:, 0], zeros[:, 0])
