"""Models on the forward pass: multistate (Arnason 1973, Brownie et al. 1993), and Barker (1997).

CJS and Burnham's model need it only if a capture does not say all that matters about a bird.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from jaxring.likelihoods.forward import Model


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


@dataclass(frozen=True)
class CJS:
    """The states are here and gone, and the one symbol is a capture."""

    def start(self, rates: Mapping[str, Array]) -> Array:
        return jnp.eye(1, 2)

    def transition(self, rates: Mapping[str, Array]) -> Array:
        remains = rates["phi"] * (1 - rates.get("transients", 0.0))
        return jnp.array([[remains, 1 - remains], [0, 1]])

    def observation(self, rates: Mapping[str, Array]) -> Array:
        return jnp.array([[1 - rates["p"], rates["p"]], [1, 0]])


@dataclass(frozen=True)
class Burnham:
    """The states are here, away, newly dead and dead. The symbols are caught, and found dead."""

    def start(self, rates: Mapping[str, Array]) -> Array:
        return jnp.eye(1, 4)

    def transition(self, rates: Mapping[str, Array]) -> Array:
        return Barker().transition({**rates, "F_prime": jnp.zeros(())})

    def observation(self, rates: Mapping[str, Array]) -> Array:
        p, r = rates["p"], rates["r"]
        return jnp.array([[1 - p, p, 0], [1, 0, 0], [1 - r, 0, r], [1, 0, 0]])


@dataclass(frozen=True)
class WithTrapResponse:
    """Another model, in which the last axis of p is whether the bird was caught the time before.

    Its states are the other's for a bird that has just been missed, and then for one just caught.

    Attributes:
        captures: The symbols at which a bird is caught, counted from 1.
    """

    model: Model
    captures: tuple[int, ...]

    def start(self, rates: Mapping[str, Array]) -> Array:
        states = self.model.start(rates)
        return jnp.hstack([0 * states, states])

    def transition(self, rates: Mapping[str, Array]) -> Array:
        moves, rows = self.model.transition(rates), []
        for was_caught in (0, 1):
            symbols = self.model.observation({**rates, "p": rates["p"][..., was_caught]})
            caught = sum(symbols[:, symbol] for symbol in self.captures)
            rows.append([moves * (1 - caught), moves * caught])
        return jnp.block(rows)

    def observation(self, rates: Mapping[str, Array]) -> Array:
        certain = jnp.ones_like(rates["p"][..., 0])
        if_missed = self.model.observation({**rates, "p": 0 * certain})
        return jnp.vstack([if_missed, self.model.observation({**rates, "p": certain})])
