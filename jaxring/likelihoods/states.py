"""Models on the forward pass: multistate (Arnason 1973, Brownie et al. 1993), and Barker (1997)."""

from collections.abc import Mapping
from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array


@dataclass(frozen=True)
class Multistate:
    """The states are the living ones, then newly dead if deaths are reported, and then dead.

    S and r are by the state that a bird leaves, p by the one that it reaches, and psi by both.
    The symbols are the `observable` states, which come first, and then any reported death.
    """

    living: int
    observable: int
    has_deaths: bool

    def start(self, rates: Mapping[str, Array]) -> Array:
        return jnp.eye(self.observable, self.living + 1 + self.has_deaths)

    def transition(self, rates: Mapping[str, Array]) -> Array:
        S, psi = rates["S"][:, None], rates["psi"]
        dying = [1 - S]
        if self.has_deaths:
            r = rates["r"][:, None]
            dying = [(1 - S) * r, (1 - S) * (1 - r)]
        of_living = jnp.hstack([S * psi, *dying])
        of_dead = jnp.zeros((len(dying), of_living.shape[1])).at[:, -1].set(1.0)
        return jnp.vstack([of_living, of_dead])

    def observation(self, rates: Mapping[str, Array]) -> Array:
        p = rates["p"][:, None]
        symbols = self.observable + self.has_deaths
        of_living = jnp.hstack([1 - p, p * jnp.eye(self.living, symbols)])
        reported = [jnp.eye(1, 1 + symbols, symbols)] if self.has_deaths else []
        return jnp.vstack([of_living, *reported, jnp.eye(1, 1 + symbols)])


@dataclass(frozen=True)
class Barker:
    """The states are here, away, newly dead and dead.

    The symbols are caught; resighted and then caught; only resighted; and found dead.
    """

    def start(self, rates: Mapping[str, Array]) -> Array:
        return jnp.eye(1, 4)

    def transition(self, rates: Mapping[str, Array]) -> Array:
        S, F, F_prime = rates["S"], rates["F"], rates["F_prime"]
        return jnp.array(
            [
                [S * F, S * (1 - F), 1 - S, 0],
                [S * F_prime, S * (1 - F_prime), 1 - S, 0],
                [0, 0, 0, 1],
                [0, 0, 0, 1],
            ]
        )

    def observation(self, rates: Mapping[str, Array]) -> Array:
        p, r, R, R_prime = rates["p"], rates["r"], rates["R"], rates["R_prime"]
        return jnp.array(
            [
                [(1 - R) * (1 - p), (1 - R) * p, R * p, R * (1 - p), 0],
                [1 - R, 0, 0, R, 0],
                [(1 - r) * (1 - R_prime), 0, 0, (1 - r) * R_prime, r],
                [1, 0, 0, 0, 0],
            ]
        )
