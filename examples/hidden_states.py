"""A family of your own on the forward pass: breeders that cannot always be told (Pradel 2005).

A bird is met as a breeder (B), as a non-breeder (N), or without its state being known (U).
"""

from collections.abc import Mapping
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

import jaxring as jr


class Breeding(jr.HiddenStates):
    """Survival and breeding, where the state of some birds is not known when they are met."""

    # The states are breeder, non-breeder and dead.
    symbols = "BNU"
    parameters: ClassVar = {
        "S": 0.8,
        "skips": 0.3,
        "resumes": 0.5,
        "p_breeder": 0.6,
        "p_other": 0.4,
        "known": 0.7,
    }

    @staticmethod
    def start(rates: Mapping[str, Array]) -> Array:
        """Birds are marked only when their state is known, so the last row is not used."""
        return jnp.array([[1, 0, 0], [0, 1, 0], [1, 1, 0]])

    @staticmethod
    def transition(rates: Mapping[str, Array]) -> Array:
        """A bird survives, and then may change its state."""
        S, skips, resumes = rates["S"], rates["skips"], rates["resumes"]
        return jnp.array(
            [
                [S * (1 - skips), S * skips, 1 - S],
                [S * resumes, S * (1 - resumes), 1 - S],
                [0, 0, 1],
            ]
        )

    @staticmethod
    def observation(rates: Mapping[str, Array]) -> Array:
        """The columns are a miss, B, N and U."""
        breeder, other, known = rates["p_breeder"], rates["p_other"], rates["known"]
        return jnp.array(
            [
                [1 - breeder, breeder * known, 0, breeder * (1 - known)],
                [1 - other, 0, other * known, other * (1 - known)],
                [1, 0, 0, 0],
            ]
        )


def colony(birds: int = 8000, years: int = 7) -> pd.DataFrame:
    """Birds with S = 0.85, of which 20% skip and 60% resume, and 70% can be told."""
    rng = np.random.default_rng(1)
    marked, breeds = rng.integers(0, years - 1, birds), rng.random(birds) < 0.7
    histories, alive = np.full(birds, "", dtype=object), np.zeros(birds, dtype=bool)
    for year in range(years):
        new = marked == year
        met = new | (alive & (rng.random(birds) < np.where(breeds, 0.7, 0.3)))
        known = new | (rng.random(birds) < 0.7)
        histories += np.where(met, np.where(known, np.where(breeds, "B", "N"), "U"), "0")
        alive = (alive | new) & (rng.random(birds) < 0.85)
        breeds = rng.random(birds) < np.where(breeds, 0.8, 0.6)
    return pd.DataFrame({"ch": histories})


if __name__ == "__main__":
    result = jr.fit(Breeding(), jr.read_histories(colony(), first_year=2015))
    print(result)
