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

from jaxring.engine.space import (
    Objective,
    Space,
    along_basis,
    free_odds,
    loglik_at,
    tied_values,
    values_at,
)


class Logits(dict[str, Array]):
    """A likelihood's arguments, which also have each probability and its complement ready."""

    def __init__(
        self, logits: Mapping[str, Array], chances: Mapping[str, tuple[Array, Array]]
    ) -> None:
        super().__init__(logits)
        self.chances = chances


def logliks_at(
    objective: Objective, points: Float[Array, "members coordinates"], space: Space, data: Any
) -> Float[Array, " members"]:
    """As `loglik_at`. The members are the last axis of the data."""
    if space.effects is not None:
        return jax.vmap(partial(loglik_at, objective), (0, None, -1))(points, space, data)

    values = values_at(objective.link, points, space).T
    tied = tied_values(objective.link, along_basis(points, space) + space.offset, space).T
    favour, against = free_odds(points[:, : space.n_free].T)
    share = 1 / (favour + against)
    yes = jnp.concatenate([favour * share, jax.nn.sigmoid(tied)])
    no = jnp.concatenate([against * share, jax.nn.sigmoid(-tied)])

    def by_cell(by_row: Array, name: str) -> Array:
        return by_row.at[space.index[name]].get(mode="promise_in_bounds")

    def of_cells(logits: Mapping[str, Array], chances: Any, counts: Any) -> Array:
        return objective.loglik(Logits(logits, chances), counts)

    # The compiler drops whichever of these the likelihood does not use.
    logits = {name: by_cell(values, name) for name in space.index}
    chances = {name: (by_cell(yes, name), by_cell(no, name)) for name in space.index}
    padding = jnp.sum(jnp.where(space.active, 0.0, points**2), axis=1)
    return jax.vmap(of_cells, in_axes=-1)(logits, chances, data) - padding / 2
