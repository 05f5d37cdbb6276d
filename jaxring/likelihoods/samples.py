"""The likelihoods that compare dead animals with the live ones around them (Manly 1981)."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.nn import log_sigmoid

from jaxring.engine.precision import require_float64
from jaxring.likelihoods.arrays import shares, sum_of_logs


class ByType(NamedTuple):
    """Counts of types, with the axes (group, period, type).

    Attributes:
        exposure: The period's length times the number of types; 0 outside the study.
        roles: What each value of ``beta`` is.
        live: The live counts, with one period.
        sampled: 1 where those are a sample, and 0 where they are exact.
    """

    dead: Any
    exposure: Any
    roles: Any
    live: Any
    sampled: Any


class ByTrait(NamedTuple):
    """The dead and the live animals that have each distinct set of measurements."""

    dead: Any
    live: Any


def expected_counts(rates: Mapping[str, Any], counts: ByType) -> tuple[Any, Any]:
    """The expected dead and live animals, from NumPy or JAX arrays."""
    xp = rates["A"].__array_namespace__()
    live = xp.where(counts.sampled > 0, xp.exp(rates["A"]), counts.live)
    return live * counts.exposure * xp.exp(rates["alpha"]) * shares(
        rates["beta"], counts.roles
    ), live


def relative_mortality(rates: Mapping[str, Array], counts: ByType) -> Array:
    """Poisson log-likelihood, from the logs ``alpha`` and ``A`` and the log odds ``beta``."""
    require_float64(*rates.values())
    dead, live = expected_counts(rates, counts)
    return (
        sum_of_logs(counts.dead, dead)
        - jnp.sum(dead)
        + sum_of_logs(counts.sampled * counts.live, live)
        - jnp.sum(counts.sampled * live)
    )


def traits_sampled(rates: Mapping[str, Array], counts: ByTrait) -> Array:
    """Logistic regression of dead against live, from the logs ``level`` and ``mortality``."""
    odds = _predictor(rates)
    return jnp.sum(counts.dead * log_sigmoid(odds) + counts.live * log_sigmoid(-odds))


def traits_exact(rates: Mapping[str, Array], counts: ByTrait) -> Array:
    """Poisson log-likelihood of the dead, when the live animals are the whole population."""
    rate = _predictor(rates)
    return jnp.sum(
        counts.dead * rate - counts.live * jnp.exp(jnp.where(counts.live > 0, rate, 0.0))
    )


def _predictor(rates: Mapping[str, Array]) -> Array:
    require_float64(*rates.values())
    # A mortality that is fixed at 0 has an infinite log.
    return jnp.maximum(rates["level"] + rates["mortality"], -1e6)
