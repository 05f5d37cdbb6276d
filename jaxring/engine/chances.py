"""Rows as probabilities and their complements, which spare a likelihood its exponentials."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
from jax import Array

Pair = tuple[Array, Array]


class Logits(dict[str, Array]):
    """A likelihood's arguments, which also have each probability and its complement ready.

    The compiler drops whichever of them the likelihood does not use.
    """

    def __init__(self, logits: Mapping[str, Array], chances: Mapping[str, Pair]) -> None:
        super().__init__(logits)
        self.chances = chances


def odds_of(logit: Array) -> Pair:
    """The weights for and against, from one exponential that cannot overflow."""
    is_likely = logit > 0
    lesser = jnp.exp(jnp.where(is_likely, -logit, logit))
    return jnp.where(is_likely, 1.0, lesser), jnp.where(is_likely, lesser, 1.0)


def chances_of(favour: Any, against: Any) -> Pair:
    """A probability and its complement, each to full precision."""
    share = 1 / (favour + against)
    return favour * share, against * share
