"""The multinomial likelihood of cohorts, cell by cell, from any cell function."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from jaxring.engine.precision import require_float64
from jaxring.likelihoods.arrays import AnyArray, Rates, sum_of_logs

Chances = Callable[[Rates[Array]], Array]


class Paths(NamedTuple):
    """Where each cohort's birds are, with the axes (cohort, years since ringing, last first).

    Years run backwards, and places count from the end, because padding is added at the front.

    Attributes:
        place: The age class, year and group, as negative positions.
        observed: 1 within the study.
    """

    place: tuple[Int[AnyArray, "cohort since"], ...]
    observed: Float[AnyArray, "cohort since"]


class ByYear(NamedTuple):
    """Recoveries along the paths. `rest` is the birds never found or, given recovery, all."""

    paths: Paths
    recovered: Float[AnyArray, "cohort since"]
    rest: Float[AnyArray, " cohort"]


@dataclass(frozen=True)
class Multinomial:
    """A log-likelihood of logits by name. Equal ones share their compiled programs."""

    chances: Chances
    conditional: bool

    def __call__(self, logits: Rates[Array], counts: ByYear) -> Array:
        """With numbers ringed, or given recovery."""
        chances = self.along(logits, counts.paths)
        ever = chances.sum(axis=1)
        if self.conditional:
            return sum_of_logs(counts.recovered, chances) - sum_of_logs(counts.rest, ever)
        return sum_of_logs(counts.recovered, chances) + sum_of_logs(counts.rest, 1 - ever)

    def along(self, logits: Rates[Array], paths: Paths) -> Array:
        """The chance of recovery in each year of each path."""
        require_float64(*logits.values())
        rates = {name: jax.nn.sigmoid(logits[name])[paths.place][:, ::-1] for name in logits}
        return jnp.where(paths.observed > 0, jax.vmap(self.chances)(rates)[:, ::-1], 0.0)


@dataclass(frozen=True)
class FromRinging:
    """The same `chances` for one release, from logits over all the study's years."""

    chances: Chances

    def __call__(self, logits: Rates[Array], known: Mapping[str, Array]) -> Array:
        # The years before the ringing go to the end, where no chance may depend on them.
        first = jnp.argmax(known["released"])
        rates = {name: jnp.roll(jax.nn.sigmoid(logits[name]), -first) for name in logits}
        is_ringed = jnp.arange(len(known["released"])) >= first
        return jnp.where(is_ringed, jnp.roll(self.chances(rates), first), 0.0)[:, None]
