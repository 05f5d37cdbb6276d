"""Likelihoods of birds that each have rates of their own, as individual covariates give them.

Birds that are released together follow one path through the grid of age class, year and group. They
are held in blocks of equal size, so that a path's rates are looked up once for a whole block. A
parameter with individual covariates has a last axis of reference birds, the mean bird last. Any
bird's linear predictor is the mean bird's, plus a weighted sum of the others' differences from it.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from jaxring.engine.space import HUGE, Link, logit_of_cloglog
from jaxring.likelihoods.arrays import AnyArray, Rates, Same
from jaxring.likelihoods.pooled import Pooled

# So many birds times years are worked on at a time, which bounds the memory.
_AT_ONCE = 16_000
# Beyond this logit, the derivatives of a power would overflow.
_CERTAIN = 100.0


class Blocks(NamedTuple):
    """Places on the grid count from its end, because padding is added at the front.

    Attributes:
        released: 1 in the year of release.
        weights: By parameter with individual covariates, the weight of each reference bird.
        found: The birds that were next met in each way and year.
        never: Those that were not met again.
    """

    group: Int[AnyArray, " block"]
    age: Int[AnyArray, "block year"]
    released: Float[AnyArray, "block year"]
    weights: Mapping[str, Float[AnyArray, "block year_or_one reference bird"]]
    found: Float[AnyArray, "block kind year bird"]
    never: Float[AnyArray, "block bird"]


class OnPaths(NamedTuple):
    """The data. `longer` is each interval's duration less 1, or None if all are 1."""

    blocks: Blocks
    longer: Float[AnyArray, " year"] | None


class Releases(NamedTuple):
    """Some blocks, as a family's log-likelihood takes them. Its rates have one age class."""

    released: Float[Array, "year block 1"]
    found: Float[Array, "kind year block bird"]
    never: Float[Array, "block bird"]


@dataclass(frozen=True)
class AsPooled:
    """A log-likelihood of `Pooled` counts, for releases that can end in only one way."""

    loglik: Callable[[Rates[Array], Pooled], Array]

    def __call__(self, rates: Rates[Array], counts: Releases) -> Array:
        (found,) = counts.found
        years = jnp.arange(len(found))
        later = jnp.tensordot(1.0 * (years > years[:, None]), found, axes=1)
        survived = later * jnp.cumsum(counts.released, axis=0)
        never = counts.released * counts.never
        return self.loglik(rates, Pooled(found[None], survived[None], never[None]))


@dataclass(frozen=True)
class AlongPaths:
    """A log-likelihood of the grid's logits.

    Attributes:
        survival: The parameter that is per unit of time.
        individual: Those that have individual covariates.
    """

    loglik: Callable[[Rates[Array], Releases], Array]
    link: Link
    survival: str
    individual: tuple[str, ...]

    def __call__(self, logits: Rates[Array], data: OnPaths) -> Array:
        def of_blocks(blocks: Blocks) -> Array:
            rates = {name: self._along(logits[name], blocks, name) for name in logits}
            if data.longer is not None:
                longer = data.longer[:, None, None]
                rates[self.survival] = over_interval(rates[self.survival], longer)
            found = jnp.transpose(blocks.found, (1, 2, 0, 3)).astype(float)
            released, never = jnp.asarray(blocks.released).T, jnp.asarray(blocks.never)
            counts = Releases(released[..., None], found, never)
            return self.loglik({name: rate[None] for name, rate in rates.items()}, counts)

        _, _, years, birds = data.blocks.found.shape
        return summed_in_parts(of_blocks, data.blocks, _AT_ONCE // (years * birds))

    def _along(self, logits: Array, blocks: Blocks, name: str) -> Array:
        """(years, blocks, birds or 1), from (age classes, years, groups[, references])."""
        of_group = jnp.clip(logits[:, -blocks.age.shape[1] :], -HUGE, HUGE)[:, :, blocks.group]
        is_class = jnp.arange(-len(logits), 0)[:, None, None] == blocks.age.T
        if name not in self.individual:
            return jnp.sum(jnp.where(is_class, of_group, 0.0), axis=0)[..., None]
        references = jnp.sum(jnp.where(is_class[..., None], of_group, 0.0), axis=0)
        weights = jnp.transpose(blocks.weights[name], (2, 1, 0, 3))
        return of_birds(self.link, jnp.moveaxis(references, -1, 0)[..., None], weights)


def summed_in_parts(loglik: Callable[[Any], Array], blocks: Any, size: int) -> Array:
    """A log-likelihood of blocks, which are the first axis of every array, so many at a time."""
    count, size = len(jax.tree.leaves(blocks)[0]), max(size, 1)
    if count <= 4 * size:
        return loglik(blocks)

    def in_parts(array: Array) -> Array:
        padding = [(-count % size, 0), *[(0, 0)] * (array.ndim - 1)]
        return jnp.pad(array, padding).reshape(-1, size, *array.shape[1:])

    # Derivatives work each part out again, rather than keep what all of them need.
    return jnp.sum(jax.lax.map(jax.checkpoint(loglik), jax.tree.map(in_parts, blocks)))


def of_birds(link: Link, references: Same, weights: Same) -> Same:
    """Birds' logits from those of the reference birds, which are the first axis of both arrays."""
    xp = references.__array_namespace__()
    references = xp.clip(references, -HUGE, HUGE)
    if link == "cloglog":
        references = xp.log(xp.logaddexp(0.0, references))
    predictor = references[-1]
    for number in range(len(references) - 1):
        predictor = predictor + weights[number] * (references[number] - references[-1])
    return logit_of_cloglog(predictor) if link == "cloglog" else predictor


def over_interval(logit: Same, longer: AnyArray) -> Same:
    """The logit of S ** (1 + longer), from that of S."""
    xp = logit.__array_namespace__()
    hazard = (1 + longer) * xp.logaddexp(0.0, -xp.clip(logit, -_CERTAIN, _CERTAIN))
    return xp.where(xp.abs(logit) > _CERTAIN, logit, -hazard - xp.log(-xp.expm1(-hazard)))
