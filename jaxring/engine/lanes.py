"""The log-likelihoods of members that share a space, in the form that a CPU does fastest.

Members are the last axis of the cells, so that vector units work across them. Each probability is
worked out once for its row, and that of a free row needs no logarithm.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxring.engine.chances import Logits, chances_of, odds_of
from jaxring.engine.space import (
    Objective,
    Space,
    by_argument,
    free_odds,
    loglik_at,
    tied_values,
)

Vectors = Float[Array, "rows members"]


def logliks_at(
    objective: Objective, points: Vectors, space: Space, data: Any
) -> Float[Array, " members"]:
    """As `loglik_at`, but padding has no effect. The members are the last axis of the data too."""
    if space.effects is not None:
        return jax.vmap(partial(loglik_at, objective), (-1, None, -1))(points, space, data)
    return _of_rows(objective, *_rows(points, space), space, data)


def scores_at(
    objective: Objective, points: Vectors, space: Space, data: Any, transposed_basis: Array
) -> Vectors:
    """Their gradients. In one kernel, a product with a transpose would not use the vector units."""
    if space.effects is not None:
        return jax.grad(lambda at: jnp.sum(logliks_at(objective, at, space, data)))(points)

    def total(free: Vectors, tied: Vectors) -> Array:
        return jnp.sum(_of_rows(objective, free, tied, space, data))

    by_free, by_tied = jax.grad(total, argnums=(0, 1))(*_rows(points, space))
    return jnp.concatenate([by_free, transposed_basis @ by_tied])


def _rows(points: Vectors, space: Space) -> tuple[Vectors, Vectors]:
    """The free coordinates, and the tied rows on the scale of the link."""
    free, tied = points[: space.n_free], points[space.n_free :]
    return free, jnp.matmul(space.basis, tied) + space.offset[:, None]


def _of_rows(
    objective: Objective, free: Vectors, tied: Vectors, space: Space, data: Any
) -> Float[Array, " members"]:
    tied = tied_values(objective.link, tied.T, space).T
    of_free, of_tied = free_odds(free), odds_of(tied)
    logits = jnp.concatenate([jnp.log(of_free[0] / of_free[1]), tied])
    yes, no = map(jnp.concatenate, zip(chances_of(*of_free), chances_of(*of_tied), strict=True))

    def of_member(logits: Mapping[str, Array], chances: Any, counts: Any) -> Array:
        return objective.loglik(Logits(logits, chances), counts)

    rates = by_argument(logits, yes, no, space.index)
    return jax.vmap(of_member, in_axes=-1)(dict(rates), rates.chances, data)
