"""The likelihoods that compare dead animals with the live ones around them (Manly 1981)."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import log_sigmoid
from jaxtyping import Float

from jaxring.arrays import Floats
from jaxring.engine.precision import require_float64
from jaxring.likelihoods.arrays import Rates, Same, probability, shares, sum_of_logs


class ByType(NamedTuple):
    """Counts of types.

    Attributes:
        exposure: The period's length times the number of types; 0 outside the study.
        roles: What each value of ``beta`` is.
        sampled: 1 where the live counts are a sample, and 0 where they are exact.
    """

    dead: Float[np.ndarray, "group period type"]
    exposure: Float[np.ndarray, "group period 1"]
    roles: Float[np.ndarray, "group period type"]
    live: Float[np.ndarray, "group 1 type"]
    sampled: Float[np.ndarray, "group 1 type"]


class ByTrait(NamedTuple):
    """The dead and the live animals that have each distinct set of measurements."""

    dead: Floats
    live: Floats


def type_means(logs: Rates[Same], counts: ByType) -> tuple[Same, Same]:
    """The cell function of types: the expected dead and live animals."""
    xp = logs["A"].__array_namespace__()
    live = xp.where(counts.sampled > 0, xp.exp(logs["A"]), counts.live)
    beta = shares(logs["beta"], counts.roles)
    return live * counts.exposure * xp.exp(logs["alpha"]) * beta, live


def trait_means(log_rate: Same, dead: Same, live: Same, exact: bool) -> tuple[Same, Same]:
    """The cell function of traits. A live sample shares the animals of each kind with the dead."""
    xp = log_rate.__array_namespace__()
    if exact:
        return live * xp.exp(xp.where(live > 0, log_rate, 0.0)), live
    animals = dead + live
    return animals * probability(log_rate), animals * probability(-log_rate)


def relative_mortality(rates: Rates[Array], counts: ByType) -> Array:
    """Poisson log-likelihood, from the logs ``alpha`` and ``A`` and the log odds ``beta``."""
    require_float64(*rates.values())
    dead, live = type_means(rates, counts)
    of_dead = sum_of_logs(counts.dead, dead) - jnp.sum(dead)
    return (
        of_dead + sum_of_logs(counts.sampled * counts.live, live) - jnp.sum(counts.sampled * live)
    )


def traits_sampled(rates: Rates[Array], counts: ByTrait) -> Array:
    """Logistic regression of dead against live, from the logs ``level`` and ``mortality``."""
    odds = _predictor(rates)
    return jnp.sum(counts.dead * log_sigmoid(odds) + counts.live * log_sigmoid(-odds))


def traits_exact(rates: Rates[Array], counts: ByTrait) -> Array:
    """Poisson log-likelihood of the dead, when the live animals are the whole population."""
    rate = _predictor(rates)
    dead, live = map(jnp.asarray, counts)
    return jnp.sum(dead * rate - trait_means(rate, dead, live, exact=True)[0])


def _predictor(rates: Rates[Array]) -> Array:
    require_float64(*rates.values())
    # A mortality that is fixed at 0 has an infinite log.
    return jnp.maximum(rates["level"] + rates["mortality"], -1e6)
