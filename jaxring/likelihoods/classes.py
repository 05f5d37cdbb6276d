"""Birds that differ in ways that nobody has measured.

Each bird belongs for life to a hidden *class*, and the chance of its history is the weighted mean
over the classes. The classes are those of a finite mixture (Pledger 2000), or the nodes of a
Gauss-Hermite quadrature over a normal effect of the bird, or both.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxring.arrays import Floats, Indices
from jaxring.engine.space import HUGE, Link, logit_of_cloglog
from jaxring.likelihoods.arrays import Rates, Same

# The argument that holds the log odds of each class of a mixture against the last.
SHARES = "pi"
# A node with less weight changes no digit that is reported, and is left out.
_NO_WEIGHT = 1e-10
# Times the cube of the amount by which two classes of a mixture are in the wrong order.
_STIFFNESS = 1e5


def variance_of(parameter: str) -> str:
    """The argument that holds the log of the variance of the birds' effects on a parameter."""
    return f"{parameter}_bird_variance"


@dataclass(frozen=True)
class Classes:
    """Those of one model. By default all birds are in one class.

    Attributes:
        mixed: The parameters whose last axis of their own is the class of the mixture.
        varying: Those on which each bird has a normal effect. Two effects are independent.
        nodes: Those of the quadrature over each effect.
        ordered_by: The parameter that must fall from each class of the mixture to the next.
    """

    mixtures: int = 1
    mixed: tuple[str, ...] = ()
    varying: tuple[str, ...] = ()
    nodes: int = 1
    ordered_by: str = ""

    @property
    def count(self) -> int:
        return len(self._layout[0])

    @property
    def arguments(self) -> list[str]:
        """Those that the classes add to a likelihood."""
        shares = [SHARES] if self.mixtures > 1 else []
        return [*shares, *map(variance_of, self.varying)]

    @cached_property
    def _layout(self) -> tuple[Indices, Floats, Floats]:
        """By class: its class of the mixture, its standardised effects, and their weight."""
        points, weights = np.polynomial.hermite_e.hermegauss(self.nodes)
        nodes = np.array(list(itertools.product(range(self.nodes), repeat=len(self.varying))), int)
        weight = np.prod(weights[nodes] / weights.sum(), axis=1)
        nodes, weight = nodes[weight > _NO_WEIGHT], weight[weight > _NO_WEIGHT]
        mixture, node = np.divmod(np.arange(self.mixtures * len(nodes)), len(nodes))
        return mixture, points[nodes[node]], weight[node] / weight.sum()

    def of_each(self, logits: Rates[Same], link: Link) -> dict[str, Same]:
        """Each rate's logit in each class, from arrays that start with (years, birds).

        The class is the second axis of the results, and has the length 1 if it makes no difference.
        """
        mixture, effects, _ = self._layout
        by_class = {}
        for name, along in logits.items():
            if name in self.arguments:
                continue
            xp = along.__array_namespace__()
            own = xp.moveaxis(along, -1, 1)[:, mixture] if name in self.mixed else along[:, None]
            if name in self.varying:
                deviation = xp.exp(xp.clip(logits[variance_of(name)], -HUGE, 20.0) / 2)
                effect = deviation[:, None] * effects[:, self.varying.index(name), None]
                own = _moved(own, effect.reshape(*effect.shape, *[1] * (own.ndim - 3)), link)
            by_class[name] = own
        return by_class

    def weights(self, logits: Rates[Same]) -> Same | Floats:
        """(years or 1, classes, birds or 1): the share of the birds that is in each class."""
        mixture, _, weight = self._layout
        if self.mixtures == 1:
            return weight[None, :, None]
        xp = logits[SHARES].__array_namespace__()
        is_last = np.arange(self.mixtures) == self.mixtures - 1
        odds = xp.exp(xp.where(is_last, 0.0, xp.clip(logits[SHARES], -100.0, 100.0)))
        shares = odds / xp.sum(odds, axis=-1, keepdims=True)
        weights: Same = xp.moveaxis(shares, -1, 1)[:, mixture] * weight[:, None]
        return weights

    def disorder(self, logits: Rates[Array], individual: tuple[str, ...]) -> Array | float:
        """A penalty that is 0 while the classes of the mixture are in order.

        Their labels could otherwise be swapped, and every peak would have a twin.
        """
        if not self.ordered_by:
            return 0.0
        by_cell = logits[self.ordered_by]
        if self.ordered_by in individual:
            by_cell = by_cell[..., -1]
        by_cell = by_cell.reshape(-1, self.mixtures)
        cells = jnp.maximum(jnp.sum(by_cell[:, 0] > -HUGE / 2), 1)
        rise = jnp.diff(jax.nn.sigmoid(by_cell).sum(axis=0) / cells)
        return _STIFFNESS * jnp.sum(jnp.maximum(rise, 0.0) ** 3)


def _moved(logit: Same, effect: Same, link: Link) -> Same:
    """A logit with an effect that acts on the scale of the link."""
    if link == "logit":
        return logit + effect
    xp = logit.__array_namespace__()
    moved: Same = logit_of_cloglog(xp.log(xp.logaddexp(0.0, logit)) + effect)
    return moved
