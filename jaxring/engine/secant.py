"""Climbs without Hessians, for models in which one costs as much as dozens of scores.

The steps are Newton's, but with an information that is only guessed. Each change in the score
corrects the guess (BFGS, with Powell's safeguard). Such a climb is blind to ridges and false
boundaries, so exact steps follow it wherever those matter.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxring.arrays import Floats
from jaxring.engine.loop import Climber, goes_on, judged
from jaxring.engine.penalty import Penalty, held_value
from jaxring.engine.queue import Job, chosen
from jaxring.engine.space import Objective, Space, fold, loglik_at, values_at
from jaxring.engine.step import PEAKED, Peak, arrived, moved

# A step may lower the guessed curvature along it to this share, and no further.
_LEAST_SHARE = 0.2
# Over a step that is worth less log-likelihood, the change in the score is mostly rounding.
_TOO_SHORT = 1e-18


class _Accepted(NamedTuple):
    """What is known at the last point that was accepted, leaving any penalty aside.

    Attributes:
        slopes: Those of the value that the penalty holds.
        information: The guess.
    """

    point: Array
    loglik: Array
    score: Array
    slopes: Array
    information: Array


def guess_from(information: Floats) -> Floats:
    """The same matrices, in which a ridge has an ordinary curvature."""
    curvatures, axes = np.linalg.eigh(np.nan_to_num(information, posinf=0.0, neginf=0.0))
    usual = np.maximum(np.median(curvatures, axis=-1, keepdims=True), 1.0)
    curvatures = np.where(curvatures > PEAKED, curvatures, usual)
    return np.asarray((axes * curvatures[..., None, :]) @ axes.swapaxes(-1, -2))


def climb(
    objective: Objective,
    space: Space,
    data: Any,
    steps: Array,
    penalty: Penalty,
    climber: Climber,
    known: Peak,
    guess: Array,
) -> Job:
    """It gives the climber after up to so many steps, with its log-likelihood and its score."""

    def held_at(point: Array) -> Array:
        arguments = values_at(objective.link, point, space)[penalty.arguments]
        return held_value(objective, penalty, arguments)

    def advance(state: tuple[Climber, _Accepted]) -> tuple[Climber, _Accepted]:
        climber, before = state
        point = fold(climber.point + climber.length * climber.direction, space)
        loglik, score = jax.value_and_grad(partial(loglik_at, objective))(point, space, data)
        held, slopes = jax.value_and_grad(held_at)(point)
        pull = penalty.stiffness * (held - penalty.target)
        height, uphill = loglik - pull * (held - penalty.target) / 2, score - pull * slopes
        climber, is_accepted = judged(climber, height, jnp.isfinite(height + jnp.sum(uphill)))

        fall = before.score - score + pull * (slopes - before.slopes)
        information = _corrected(before.information, point - before.point, fall)
        here = chosen(is_accepted, _Accepted(point, loglik, score, slopes, information), before)
        # The rule is always worked out, so it must have harmless numbers if it is not wanted.
        uphill = jnp.where(is_accepted, uphill, 0.0)
        information = here.information + penalty.stiffness * jnp.outer(here.slopes, here.slopes)
        bare = space._replace(index={})
        onwards = moved(bare, climber, point, height, uphill, information, is_exact=False)
        return chosen(is_accepted, arrived(onwards, known), climber), here

    zeros = jnp.zeros(climber.point.shape)
    return Job(
        first=(climber, _Accepted(jnp.nan + zeros, jnp.full((), jnp.nan), zeros, zeros, guess)),
        goes_on=lambda state: goes_on(state[0], steps),
        advance=advance,
        result=lambda state: (state[0], state[1].loglik, state[1].score),
    )


def _corrected(information: Array, step: Array, fall: Array) -> Array:
    """The guess, given the fall in the score over a step."""
    expected = information @ step
    due, found = step @ expected, step @ fall
    weight = jnp.where(found < _LEAST_SHARE * due, (1 - _LEAST_SHARE) * due / (due - found), 1.0)
    fall = weight * fall + (1 - weight) * expected
    corrected = information + jnp.outer(fall, fall) / (step @ fall)
    corrected -= jnp.outer(expected, expected) / due
    return jnp.where((due > _TOO_SHORT) & jnp.isfinite(jnp.sum(corrected)), corrected, information)
