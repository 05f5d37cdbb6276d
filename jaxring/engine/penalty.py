"""Springs, which pull a function of a member's rows towards a target.

A spring is added to the derivatives outside the compiled program, so a profile needs no program
that the fit did not have.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import jax
import numpy as np

from jaxring.arrays import Floats, Indices
from jaxring.engine.space import HUGE

# From (values, roles) along the last axis to one value, in NumPy and JAX alike. It ignores leading
# entries whose role is 0.
Function = Callable[[Any, Any], Any]

_LANES = 16
_NEAR = 0.5


def last_argument(values: Any, roles: Any) -> Any:
    """The `Function` of a spring that pulls a row itself."""
    return values[..., -1]


@dataclass(frozen=True)
class Springs:
    """One spring for each member. Every array has a leading axis of members.

    Attributes:
        kind: Which of the `functions` the spring pulls.
        arguments: (width,); the rows that the function takes.
        roles: (width,); what each of them is to the function.
    """

    functions: tuple[Function, ...]
    kind: Indices
    arguments: Indices
    roles: Floats
    stiffness: Floats
    target: Floats

    def select(self, members: Indices) -> "Springs":
        """Those of some members, which may repeat."""
        names = ("kind", "arguments", "roles", "stiffness", "target")
        return replace(self, **{name: getattr(self, name)[members] for name in names})

    def pulled(self, values: Floats) -> Floats:
        """What each spring pulls, given every row of its member."""
        arguments, pulled = self._of_arguments(values), np.zeros(len(self.kind))
        for kind in np.unique(self.kind):
            own = self.kind == kind
            with np.errstate(all="ignore"):
                pulled[own] = self.functions[kind](arguments[own], self.roles[own])
        return pulled

    def energy(
        self, values: Floats, slopes: Floats, bends: Floats, directions: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """What each spring takes from the log-likelihood, with its gradient and its Hessian.

        The rows' `slopes` and `bends` are their first two derivatives along their `directions`.
        """
        first, second = self._derivatives(self._of_arguments(values))
        slopes, bends = (np.nan_to_num(self._of_arguments(own, np.inf)) for own in (slopes, bends))
        directions = np.take_along_axis(directions, self.arguments[..., None], axis=1)
        gradient = np.einsum("ma,mac->mc", first * slopes, directions)
        by_row = second * slopes[:, :, None] * slopes[:, None, :]
        by_row += (first * bends)[:, :, None] * np.eye(first.shape[1])
        hessian = directions.swapaxes(1, 2) @ by_row @ directions

        miss = self.pulled(values) - self.target
        pull = self.stiffness * miss
        squared = gradient[:, :, None] * gradient[:, None, :]
        # Far from its target, a spring on a logarithm curves upwards, like a false boundary. So
        # the Hessian is exact only near the target, where members come to rest.
        bending = self.stiffness * np.clip(miss, -_NEAR, _NEAR)
        return (
            pull * miss / 2,
            pull[:, None] * gradient,
            self.stiffness[:, None, None] * squared + bending[:, None, None] * hessian,
        )

    def _of_arguments(self, by_row: Floats, most: float = HUGE) -> Floats:
        return np.clip(np.take_along_axis(by_row, self.arguments, axis=1), -most, most)

    def _derivatives(self, arguments: Floats) -> tuple[Floats, Floats]:
        """The first and second derivatives of each function by its arguments."""
        count, width = arguments.shape
        first, second = np.zeros((count, width)), np.zeros((count, width, width))
        for kind in np.unique(self.kind):
            members = np.flatnonzero(self.kind == kind)
            if self.functions[kind] is last_argument:
                first[members, -1] = 1.0
                continue
            for start in range(0, len(members), _LANES):
                some = members[start : start + _LANES]
                full = np.resize(some, _LANES)
                with jax.enable_x64():
                    found = _twice(self.functions[kind])(arguments[full], self.roles[full])
                first[some], second[some] = (np.nan_to_num(own)[: len(some)] for own in found)
        return first, second


@cache
def _twice(function: Function) -> Any:
    def both(values: Any, roles: Any) -> Any:
        return jax.grad(function)(values, roles), jax.hessian(function)(values, roles)

    return jax.jit(jax.vmap(both))
