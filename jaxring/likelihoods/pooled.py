"""The fast path of dead recoveries: their log-likelihoods on pooled statistics.

Birds that share a group, an age class and a year share their rates, whichever cohort they
came from. The multinomial likelihood of all cohorts therefore collapses to

    log L = sum(recovered * log f + survived * log S + never_recovered * log(1 - theta))

where theta, the chance of ever being recovered, follows from one backward recursion:

    theta[a, t] = f[a, t] + S[a, t] * theta[min(a + 1, last class), t + 1]

Every array has the axes (age class, year, group). Rates arrive as logits, which keep their
precision next to 0 and 1; a rate of exactly 0 or 1 is an infinite logit.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import sigmoid
from jaxtyping import Float

from jaxring.engine.precision import require_float64
from jaxring.likelihoods.arrays import (
    FIXED,
    AnyArray,
    Rates,
    Same,
    from_the_end,
    over_years,
    shares,
    sum_of_logs,
    yes_and_no,
)

# Each derivative doubles the loops to be compiled, so up to this many age classes get none.
_WRITTEN_OUT = 4


class Pooled(NamedTuple):
    """The sufficient statistics of a recovery table.

    Attributes:
        recovered: Birds recovered in this class and year.
        survived: Birds known to have survived it, because they were recovered later.
        released: Birds ringed in this class and year: those never recovered or, where
            numbers ringed are unknown, those recovered at any time.
    """

    recovered: Float[AnyArray, "age year group"]
    survived: Float[AnyArray, "age year group"]
    released: Float[AnyArray, "age year group"]


class ByCause(NamedTuple):
    """Recoveries by cause. `roles` says which shares are fixed."""

    pooled: Pooled
    recovered: Float[AnyArray, "age year group cause"]
    roles: Float[AnyArray, "age year group cause"]


class ByCohort(NamedTuple):
    """Recoveries of cohorts of unknown size. `roles` marks the cell in which each was ringed."""

    pooled: Pooled
    roles: Float[AnyArray, "age year group"]


def seber(rates: Rates[Array], counts: Pooled) -> Array:
    """Log-likelihood with f = (1 - S) r, from the logits ``S`` and ``r`` (Seber 1970)."""
    survival, death = yes_and_no(rates, "S")
    reported, missed = yes_and_no(rates, "r")
    # Summing the ways to be missed keeps the digits that 1 - theta loses when r is near 1.
    never_recovered = over_lifetime(death * missed, survival, after_study=1.0)
    known = _known_fates(survival, death * reported, counts)
    return known + sum_of_logs(counts.released, never_recovered)


def brownie(rates: Rates[Array], counts: Pooled) -> Array:
    """Log-likelihood with f free, from the logits ``S`` and ``f`` (Brownie et al. 1985)."""
    survival, recovery = yes_and_no(rates, "S")[0], yes_and_no(rates, "f")[0]
    never_recovered = 1 - over_lifetime(recovery, survival, after_study=0.0)
    return _known_fates(survival, recovery, counts) + sum_of_logs(counts.released, never_recovered)


def conditional(rates: Rates[Array], counts: Pooled) -> Array:
    """Log-likelihood given recovery, from the logit ``S`` and the log ``r`` (Seber 1971).

    Any common factor of r cancels.
    """
    survival, death = yes_and_no(rates, "S")
    recovery = death * jnp.exp(rates["r"])
    ever_recovered = over_lifetime(recovery, survival, after_study=0.0)
    return _known_fates(survival, recovery, counts) - sum_of_logs(counts.released, ever_recovered)


def causes(rates: Rates[Array], counts: ByCause) -> Array:
    """Log-likelihood with f[c] = (1 - S) m[c] r[c], from the logits ``S`` and ``r`` (Cavé 1977).

    It is Seber's with the mean reporting rate, times the chance of each recovery's cause.
    """
    share = shares(rates["m"], counts.roles)
    reported = share * sigmoid(rates["r"])
    missed = _total(share * sigmoid(-rates["r"]))
    mean = jnp.log(_total(reported)) - jnp.log(missed)
    return seber({"S": rates["S"], "r": mean}, counts.pooled) + _causes_given_recovery(
        reported, counts
    )


def conditional_causes(rates: Rates[Array], counts: ByCause) -> Array:
    """The same given recovery, from the log ``r``."""
    reported = shares(rates["m"], counts.roles) * jnp.exp(rates["r"])
    mean = jnp.log(_total(reported))
    return conditional({"S": rates["S"], "r": mean}, counts.pooled) + _causes_given_recovery(
        reported, counts
    )


def poisson(rates: Rates[Array], counts: ByCohort) -> Array:
    """Log-likelihood of Poisson counts with the means B p, from the logit ``S`` (Manly 1981).

    Unless it is fixed, ``B`` arrives as log(B theta), a cohort's expected recoveries. That stays
    finite as S tends to 1, where B itself does not.
    """
    survival, death = yes_and_no(rates, "S")
    ever = over_lifetime(death, survival, after_study=0.0)
    expected = jnp.exp(rates["B"]) * jnp.where(counts.roles == FIXED, ever, counts.roles)
    found = counts.pooled.released
    totals = sum_of_logs(found, expected) - jnp.sum(expected)
    return _known_fates(survival, death, counts.pooled) - sum_of_logs(found, ever) + totals


def _causes_given_recovery(reported: Array, counts: ByCause) -> Array:
    return sum_of_logs(counts.recovered, reported) - sum_of_logs(
        counts.pooled.recovered, _total(reported)
    )


def _total(by_cause: Array) -> Array:
    """The sum over causes, kept from zero so that its log has derivatives."""
    return jnp.sum(by_cause, axis=-1) + 1e-120


def over_lifetime(this_year: Same, survival: Same, after_study: float) -> Same:
    """Solve x[a, t] = this_year[a, t] + survival[a, t] * x[next class, t + 1].

    Only the last class feeds itself, so only it needs a loop over the years.
    """
    xp = this_year.__array_namespace__()
    end = xp.full_like(this_year[0, 0], after_study)

    def younger_class(older: Same, rates: Sequence[Same]) -> tuple[Same, tuple[Same]]:
        chance = rates[0] + rates[1] * xp.concatenate([older[1:], end[None]])
        return chance, (chance,)

    is_last = np.arange(this_year.shape[1]) == this_year.shape[1] - 1
    beyond = after_study * is_last.reshape(-1, *[1] * end.ndim)
    oldest = from_the_end(this_year[-1] + survival[-1] * beyond, survival[-1])
    if len(this_year) > _WRITTEN_OUT:
        (younger,) = over_years(
            younger_class, oldest, (this_year[:-1], survival[:-1]), reverse=True
        )
        return xp.concatenate([younger, oldest[None]])
    classes = [oldest]
    for age in reversed(range(len(this_year) - 1)):
        classes.insert(0, younger_class(classes[0], (this_year[age], survival[age]))[0])
    return xp.stack(classes)


def _known_fates(survival: Array, recovery: Array, counts: Pooled) -> Array:
    require_float64(survival, recovery)
    return sum_of_logs(counts.survived, survival) + sum_of_logs(counts.recovered, recovery)
