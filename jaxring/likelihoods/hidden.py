"""The log-likelihood of any model on the forward pass, from the logits on the grid."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxring.engine.precision import require_float64
from jaxring.engine.space import HUGE, Link
from jaxring.likelihoods.arrays import AnyArray, Rates, Same, from_the_start, probability, shares
from jaxring.likelihoods.classes import Classes
from jaxring.likelihoods.exposure import SURVIVALS
from jaxring.likelihoods.forward import NO_CHANCE, Chances, Matrices, Model, forward
from jaxring.likelihoods.paths import of_birds, over_interval, summed_in_parts

# Added to every chance, so that one of 0 has a logarithm.
_FLOOR = 1e-140
# So many entries of transitions, over all lanes and years, are worked on at a time.
_AT_ONCE = 25_000
_ALL_ALIKE = Classes()


class Paths(NamedTuple):
    """What gives each block its rates. Places on the grid count from its end, as in `Blocks`.

    Attributes:
        weights: By parameter with individual covariates, the weight of each reference bird.
        roles: By parameter that is shares of 1, what `shares` needs.
        unsought: 1 where a model that cannot tell by its rates must let every bird be missed.
    """

    group: Int[AnyArray, " block"]
    age: Int[AnyArray, "block year"]
    weights: Mapping[str, Float[AnyArray, "block year_or_one reference"]]
    roles: Mapping[str, Int[AnyArray, "block year state state"]]
    unsought: Int[AnyArray, "block year"] | None


class Tracks(NamedTuple):
    """Blocks of lanes, as `forward` takes them, and the birds that are counted along those.

    Attributes:
        next: Those with each symbol in each interval, of the birds that are met again.
        never: Those that are not, at the place of their last encounter.
        again: Those that are, if they are counted without saying when.
    """

    paths: Paths
    begins: Int[AnyArray, "block year lane"]
    seen: Int[AnyArray, "block year lane"]
    next: Float[AnyArray, "block year symbol lane"]
    never: Float[AnyArray, "block year lane"]
    again: Float[AnyArray, "block year lane"] | None


class OnTracks(NamedTuple):
    """The data. `longer` is each interval's duration less 1, or None if all are 1."""

    tracks: Tracks
    longer: Float[AnyArray, " year"] | None


@dataclass(frozen=True)
class Hidden:
    """A model's log-likelihood of `OnTracks`.

    Attributes:
        shapes: Each argument, and its own axes.
        individual: Those that have individual covariates.
        classes: Those of the birds, if they differ.
    """

    model: Model
    shapes: tuple[tuple[str, tuple[int, ...]], ...]
    link: Link
    individual: tuple[str, ...]
    classes: Classes = _ALL_ALIKE

    def __call__(self, logits: Rates[Array], data: OnTracks) -> Array:
        require_float64(*logits.values())

        def of_year(chances: Chances[Array], *counts: Array) -> tuple[Array]:
            by_symbol = jnp.moveaxis(counts[0], 1, 0)[-len(chances.next) :]
            loglik = jnp.sum(_times_log(by_symbol, chances.next), axis=0)
            loglik += _times_log(counts[1], chances.never)
            for again in counts[2:]:
                loglik += _times_log(again, jnp.maximum(1 - chances.never, 0))
            return (loglik,)

        def of_tracks(tracks: Tracks) -> Array:
            matrices = self.on_paths(logits, tracks.paths, data.longer, self.matrices)
            begins, seen, *counts = (array.swapaxes(0, 1) for array in jax.tree.leaves(tracks[1:]))
            return jnp.sum(forward(matrices, begins, seen, of_year, counts)[0])

        _, years, symbols, lanes = data.tracks.next.shape
        of_block = years * lanes * symbols**2 * self.classes.count
        loglik = summed_in_parts(of_tracks, data.tracks, _AT_ONCE // of_block)
        return loglik - self.classes.disorder(logits, self.individual)

    def matrices(self, rates: Rates[Array]) -> tuple[Array, Array, Array]:
        """The model's three functions, for rates whose last axis is birds. So is the result's."""

        def of_bird(own: Rates[Array]) -> tuple[Array, Array, Array]:
            start = jnp.asarray(self.model.start(own), float)
            total = jnp.sum(start, axis=1, keepdims=True)
            transition, observation = self.model.transition(own), self.model.observation(own)
            start /= jnp.where(total > 0, total, 1.0)
            return start, jnp.asarray(transition, float), jnp.asarray(observation, float)

        return jax.vmap(of_bird, in_axes=-1, out_axes=-1)(rates)

    def on_paths(
        self, logits: Rates[Same], paths: Paths, longer: Any, matrices: Callable[..., Any]
    ) -> Matrices[Same]:
        """Each block's matrices in each year. `matrices` is the method above, for such arrays."""
        along = {name: self._along(logits[name], shape, paths, name) for name, shape in self.shapes}
        roles = {name: by_block.swapaxes(0, 1) for name, by_block in paths.roles.items()}
        unsought = None if paths.unsought is None else paths.unsought.T
        return self.from_logits(along, roles, unsought, longer, matrices)

    def from_logits(
        self,
        logits: Rates[Same],
        roles: Mapping[str, Any],
        unsought: Any,
        longer: Any,
        matrices: Callable[..., Any],
    ) -> Matrices[Same]:
        """The same from the logits on the paths. All but `longer` start with (years, blocks)."""
        years, blocks = next(iter(logits.values())).shape[:2]
        classes, rates = self.classes.count, {}
        for name, along in self.classes.of_each(logits, self.link).items():
            xp = along.__array_namespace__()
            shape: tuple[int, ...] = along.shape[3:]
            if name in SURVIVALS and longer is not None:
                along = over_interval(along, longer.reshape(-1, *[1] * (along.ndim - 1)))
            if name in roles:
                along = shares(along, roles[name][:, None, :, -shape[0] :, -shape[1] :])
            else:
                # In this form the derivatives keep their digits near 1, too.
                smaller = probability(xp.where(along > 0, -along, along))
                along = xp.where(along > 0, 1 - smaller, smaller)
            along = xp.broadcast_to(along, (years, classes, blocks, *shape))
            rates[name] = xp.moveaxis(along.reshape(-1, *shape), 0, -1)
        start, transition, observation = (
            xp.moveaxis(each.reshape(*each.shape[:2], years, classes, blocks, 1), 2, 0)
            for each in matrices(rates)
        )
        start = start * self.classes.weights(logits)[:, None, None, :, :, None]
        if unsought is not None:
            missed = np.eye(observation.shape[2])[0][:, None, None, None]
            observation = xp.where(unsought[:, None, None, None, :, None], missed, observation)
        return Matrices(start, transition, observation)

    def _along(self, logits: Same, shape: tuple[int, ...], paths: Paths, name: str) -> Same:
        """(years, blocks, *shape), from (age classes, years, groups, *shape[, references])."""
        xp, years = logits.__array_namespace__(), paths.age.shape[1]
        unpadded = logits[:, -years:, :, *(slice(-size, None) for size in shape)]
        of_group = xp.clip(unpadded, -HUGE, HUGE)
        if logits.shape[2] > 1:
            of_group = of_group[:, :, paths.group]
        is_class = np.arange(-len(logits), 0)[:, None, None] == paths.age.T
        is_class = is_class.reshape(*is_class.shape, *[1] * (logits.ndim - 3))
        along = xp.sum(xp.where(is_class, of_group, 0.0), axis=0)
        if name not in self.individual:
            return along
        weights: Any = paths.weights[name].T[..., *[None] * len(shape)]
        link = "logit" if name in paths.roles else self.link
        return of_birds(link, xp.moveaxis(along, -1, 0), weights)


@dataclass(frozen=True)
class AfterEncounter:
    """A model's cell function for one row of the m-array, from the logits on its path.

    It must know the row's lane (``begins`` and ``seen``), the year in which its birds set out
    (``released``), each duration less 1 (``extra_years``), and any ``roles`` and ``unsought``.
    """

    likelihood: Hidden

    def __call__(self, logits: Rates[Array], known: Mapping[str, Array]) -> Array:
        logits, block = jax.tree.map(lambda by_year: by_year[:, None], (logits, known))
        roles = {"psi": block["roles"]} if "roles" in block else {}
        matrices = self.likelihood.from_logits(
            logits, roles, block.get("unsought"), known["extra_years"], self.likelihood.matrices
        )
        steps = forward(matrices, block["begins"][..., None], block["seen"][..., None])[0]
        steps = steps[:, :, 0, 0]
        waiting = from_the_start(known["released"], steps[:, 0])
        return waiting[:, None] * steps[:, 1:]


def _times_log(count: Array, chance: Array) -> Array:
    """An empty cell may have no chance, and must then give no derivative that overflows."""
    return count * jnp.log(chance + jnp.where((count == 0) & (chance < NO_CHANCE), 1.0, _FLOOR))
