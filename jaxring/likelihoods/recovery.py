"""The cell functions of dead recoveries: the chance that a ringed bird is recovered in each year.

Each rate is the bird's value in every year from its ringing on, and may have leading axes.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxring.likelihoods.arrays import Rates, Same, shares


def brownie(rates: Rates[Same]) -> Float[Same, "*birds year"]:
    """A bird that is alive at the start of a year is recovered in it with the chance f."""
    return _alive(rates["S"]) * rates["f"]


def seber(rates: Rates[Same]) -> Float[Same, "*birds year"]:
    """A bird that dies is reported with the chance r. Without r, this is the chance of death."""
    return _alive(rates["S"]) * ((1 - rates["S"]) * rates.get("r", 1.0))


def causes(rates: Rates[Same]) -> Float[Same, "*birds year cause"]:
    """A share m of the deaths has each cause, and is reported with the chance r of that cause."""
    return _alive(rates["S"])[..., None] * ((1 - rates["S"][..., None]) * rates["m"] * rates["r"])


def _alive(survival: Same) -> Same:
    """The chance of being alive at the start of each year."""
    xp = survival.__array_namespace__()
    return xp.cumulative_prod(survival[..., :-1], axis=-1, include_initial=True)


@dataclass(frozen=True)
class InOneYear:
    """One of these for a single year, from its logits: the chance of survival, and of recovery.

    For causes it must know the ``roles`` of the shares. Given recovery, r is a relative rate.
    """

    chances: Callable[[Rates[Array]], Array]
    conditional: bool

    def __call__(self, logits: Rates[Array], known: Mapping[str, Array]) -> Array:
        rates = {name: jax.nn.sigmoid(logits[name]) for name in logits}
        if self.conditional and "r" in logits:
            rates["r"] = jnp.exp(logits["r"])
        if "m" in logits:
            rates["m"] = shares(logits["m"], known["roles"])
        recovered = self.chances({name: rate[None] for name, rate in rates.items()})
        return jnp.append(rates["S"], recovered)
