"""Live recaptures alone (Cormack 1964, Jolly 1965, Seber 1965), and with deaths (Burnham 1993).

A bird that is released survives each interval or not, stays or leaves for good, and if it is there
is caught at the interval's end or missed. The cell functions give the chance of each next
encounter. Their arrays have the interval as the first axis, and each rate is a probability and its
complement.
"""

from collections.abc import Mapping
from typing import Generic, NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxring.engine.precision import require_float64
from jaxring.likelihoods.arrays import (
    AnyArray,
    Rates,
    Same,
    from_the_start,
    probability,
    sum_of_logs,
    yes_and_no,
)
from jaxring.likelihoods.paths import Releases, over_interval
from jaxring.likelihoods.pooled import Pooled, over_lifetime


class Next(NamedTuple, Generic[Same]):
    """The chances of being next met in each way in each interval, and of never being met again."""

    found: tuple[Same, ...]
    never: Same


class Recaptures(NamedTuple):
    """Releases on the grid, pooled as recoveries are: a recapture ends one as a recovery does.

    Attributes:
        longer: By interval, its duration less 1; None if all are 1.
    """

    pooled: Pooled
    longer: Float[AnyArray, " year"] | None


def staying(rates: Mapping[str, tuple[Same, Same]]) -> tuple[Same, Same]:
    """The chance that a bird is still there after an interval, and that it is not.

    Any ``transients`` are 0, except in the interval after marking.
    """
    lives, dies = rates["phi"]
    if "transients" not in rates:
        return lives, dies
    transient, resident = rates["transients"]
    return resident * lives, transient + resident * dies


def cjs_chances(rates: Mapping[str, tuple[Same, Same]], released: Same) -> Next[Same]:
    """The cell function of ``phi`` and ``p``. `released` is 1 in the interval after the release."""
    (remains, gone), (caught, missed) = staying(rates), rates["p"]
    here = from_the_start(released, remains * missed)
    never = (here * gone).sum(axis=0) + (here * remains * missed)[-1]
    return Next((here * remains * caught,), never)


def burnham_chances(rates: Mapping[str, tuple[Same, Same]], released: Same) -> Next[Same]:
    """That of ``S``, ``p``, ``r`` and ``F``. A death is reported wherever the bird is."""
    (lives, dies), (caught, missed) = rates["S"], rates["p"]
    (reported, unreported), (stays, leaves) = rates["r"], rates["F"]
    here = from_the_start(released, lives * stays * missed)
    leaving = here * lives * leaves
    # Those who are away at the end of each interval, and so at the start of the next.
    xp = here.__array_namespace__()
    away_after = from_the_start(leaving, xp.roll(lives, -1, axis=0))
    dying = dies * (here + xp.concat([0 * away_after[:1], away_after[:-1]]))
    outlive = away_after[-1] + (here * lives * stays * missed)[-1]
    never = (dying * unreported).sum(axis=0) + outlive
    return Next((here * lives * stays * caught, dying * reported), never)


def cjs_in_one_year(logits: Rates[Array], known: Mapping[str, Array]) -> Array:
    """The chance that a bird is still there and missed, and that it is caught.

    It must know the interval's duration less 1, as ``extra_years``.
    """
    logits = {**logits, "phi": over_interval(logits["phi"], known["extra_years"])}
    rates = {name: yes_and_no(logits, name) for name in logits}
    (remains, _), (caught, missed) = staying(rates), rates["p"]
    return jnp.stack([remains * missed, remains * caught])


def burnham_after_release(logits: Rates[Array], known: Mapping[str, Array]) -> Array:
    """The cell function of one release. It must know the year in which that is ``released`` too."""
    logits = {**logits, "S": over_interval(logits["S"], known["extra_years"])}
    rates = {name: yes_and_no(logits, name) for name in logits}
    return jnp.stack(burnham_chances(rates, known["released"]).found, axis=1)


def cjs(rates: Rates[Array], counts: Pooled) -> Array:
    """The log-likelihood on pooled counts, from logits. Its cost is linear in the occasions."""
    chances = {name: yes_and_no(rates, name) for name in rates}
    (remains, gone), (caught, missed) = staying(chances), chances["p"]
    require_float64(remains, caught)
    never = over_lifetime(gone + 0 * missed, remains * missed, after_study=1.0)
    met_again = sum_of_logs(counts.survived, remains * missed)
    met_again += sum_of_logs(counts.recovered, remains * caught)
    return met_again + sum_of_logs(counts.released, never)


def cjs_on_grid(rates: Rates[Array], counts: Recaptures) -> Array:
    """The same, where intervals may differ in length."""
    if counts.longer is not None:
        rates = {**rates, "phi": over_interval(rates["phi"], counts.longer[:, None])}
    return cjs(rates, counts.pooled)


def burnham(rates: Rates[Array], counts: Releases) -> Array:
    """The log-likelihood of releases, from logits along their paths."""
    require_float64(*rates.values())
    along = {name: rates[name][0] for name in rates}
    chances = burnham_chances({name: yes_and_no(along, name) for name in along}, counts.released)
    loglik = sum_of_logs(counts.never, chances.never)
    for found, chance in zip(counts.found, chances.found, strict=True):
        loglik += sum_of_logs(found, chance)
    return loglik


def known_fate(rates: Rates[Array], counts: Releases) -> Array:
    """The log-likelihood of releases that are followed for one interval, and die in it or not."""
    require_float64(rates["S"])
    lives, dies = yes_and_no({"S": rates["S"][0]}, "S")
    return sum_of_logs(counts.found[0], dies) + sum_of_logs(counts.released * counts.never, lives)


def known_fate_after_release(logits: Rates[Array], known: Mapping[str, Array]) -> Array:
    """Their cell function, as for `burnham_after_release`."""
    dies = probability(-over_interval(logits["S"], known["extra_years"]))
    return (known["released"] * dies)[:, None]
