"""Reported values that are functions of the engine's rows, such as mortality by cause."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import jax
import numpy as np
from scipy.sparse import csr_array, eye_array, vstack

from jaxring.arrays import Column, Flags, Floats
from jaxring.engine.programs import on_numpy
from jaxring.engine.space import HUGE, Function
from jaxring.likelihoods.arrays import Same


class Derived(NamedTuple):
    """Some values that one function gives.

    Attributes:
        function: From (values, roles) to a logit or a log. It works along the last axis, on
            NumPy and JAX arrays alike, and ignores leading entries whose role is 0.
        arguments: (values, arguments); engine rows.
        roles: Of the same shape; numbers that tell the function what each argument is.
        bounded: Whether the result is a logit.
        pinned: Whether the result is on a boundary of its own whenever its last argument is.
        seen: For numbers of birds, those that were seen. Nothing less is ever reported.
        adds_seen: Whether the function gives only the birds that were not, so that their limits are
            worked out apart.
    """

    function: Function
    arguments: Column
    roles: Column
    bounded: bool
    pinned: bool = False
    seen: Floats | None = None
    adds_seen: bool = False

    def evaluate(self, values: Floats, boundary: Flags, unknown: Flags) -> Floats:
        """From the engine's rows, which may have leading axes, and what is known of them.

        The result is infinite where boundary rows take it to a limit, and NaN where it depends on
        rows that are `unknown`.
        """
        values = np.clip(values, -HUGE, HUGE)
        result = self.at(values)
        further = self.at(values + 5 * np.sign(values) * boundary)
        limit = (np.abs(result) > HUGE / 2) | (
            np.abs(further) > np.maximum(np.abs(result), 6.9) + 2
        )
        if unknown.any():
            noise = np.random.default_rng(0).uniform(0.2, 0.7, values.shape[-1])
            elsewhere = np.clip(values, -2, 2) + noise
            other = self.at(np.where(unknown, elsewhere, values))
            same = (np.abs(other - result) < 1e-6) | (limit & (other * np.sign(result) > 6.9))
            result = np.where(same, result, np.nan)
        return np.where(limit, result * np.where(limit, np.inf, 1), result)

    def slopes(self, values: Floats) -> Floats:
        """(values, arguments): the gradient of each value."""
        count, width = self.arguments.shape
        # Strata of different sizes then share a few compiled shapes.
        rows = max(2 ** (count - 1).bit_length(), 256)
        columns = max(2 ** (width - 1).bit_length(), 4)
        arrays = np.stack([np.clip(values, -HUGE, HUGE)[self.arguments], self.roles])
        padded = np.pad(arrays, [(0, 0), (0, 0), (columns - width, 0)])
        padded = np.pad(padded, [(0, 0), (0, rows - count), (0, 0)], "edge")
        slopes = _gradient(self.function)(*padded)
        return np.nan_to_num(slopes[:count, -width:])

    def at(self, values: Floats) -> Floats:
        """The plain values, which stay finite at a limit."""
        with np.errstate(all="ignore"):
            arguments = np.clip(values, -HUGE, HUGE)[..., self.arguments]
            return self.function(arguments, self.roles)


def through(steps: Sequence[Derived], values: Floats) -> csr_array:
    """(values and then each step's, values): the slopes of a chain of derived values."""
    jacobian = csr_array(eye_array(len(values)))
    for step in steps:
        count, width = step.arguments.shape
        places = (np.repeat(np.arange(count), width), step.arguments.ravel())
        slopes = csr_array((step.slopes(values).ravel(), places), (count, len(values)))
        jacobian = csr_array(vstack([jacobian, slopes @ jacobian]))
        values = np.r_[values, step.at(values)]
    return jacobian


def logit_of_product(values: Same, roles: Same) -> Same:
    """That of the product of some probabilities, from their logits."""
    xp = values.__array_namespace__()
    hazard = (roles * xp.logaddexp(0.0, -values)).sum(axis=-1)
    return -hazard - xp.log(-xp.expm1(-hazard))


@cache
def _gradient(function: Function) -> Callable[..., Floats]:
    return on_numpy(jax.vmap(jax.grad(function)))
