"""The likelihood of birds that carry a ring and a collar that may be lost (Kremers 1984).

Only a bird's last observation counts. In each year a bird is recovered or not; if not, it is
sighted or not, and survives or not; if it survives, it keeps its collar or not. Arrays have the
axes (1, year, cohort).
"""

from collections.abc import Mapping, Sequence
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxring.engine.precision import require_float64
from jaxring.likelihoods.arrays import Rates, Same, over_years, probability, sum_of_logs


class Fates(NamedTuple, Generic[Same]):
    """Counts or chances by year of last observation; `never_seen` stands in the year of release."""

    with_collar: Same
    without_collar: Same
    last_sighted: Same
    never_seen: Same


class Observed(NamedTuple, Generic[Same]):
    """The likelihood's data.

    Attributes:
        release: 1 in the year of each cohort's release.
        unless_recovered: For S and g, 1 where the value is the chance for a bird that is not
            recovered, such as S / (1 - f). In that form the model's constraints always hold.
    """

    fates: Fates[Same]
    release: Same
    unless_recovered: Rates[Same]


# For each of f, g, S and P, the chances that the event happens and that it does not.
Branches = Mapping[str, tuple[Same, Same]]
# What passes to the next year of a recursion, and what this year gives.
Step = tuple[tuple[Same, Same], tuple[Same, Same]]


def collars(rates: Rates[Array], data: Observed[Array]) -> Array:
    """Log-likelihood, from the logits ``S``, ``f``, ``g`` and ``P``."""
    require_float64(*rates.values())
    return of_branches(branches(rates, data.unless_recovered), data)


def of_branches(tree: Branches[Array], data: Observed[Array]) -> Array:
    """Log-likelihood, from the chances of every branch."""
    pairs = zip(data.fates, chances(tree, data.release), strict=True)
    terms = [sum_of_logs(count, chance) for count, chance in pairs]
    return sum(terms[1:], start=terms[0])


def branches(rates: Rates[Same], unless_recovered: Rates[Same]) -> Branches[Same]:
    """The chance of each event, given the events before it in the year."""
    tree = {name: (probability(logit), probability(-logit)) for name, logit in rates.items()}
    recovered, spared = tree["f"]
    for name, ready in unless_recovered.items():
        xp = spared.__array_namespace__()
        scale = xp.where((ready > 0) | (spared < 1e-100), 1.0, spared)
        yes, no = tree[name]
        tree[name] = (yes / scale, (no - xp.where(ready > 0, 0.0, recovered)) / scale)
    return tree


def chances(tree: Branches[Same], release: Same) -> Fates[Same]:
    """The cell function: the chance of every fate.

    A bird without a collar cannot be sighted, so it may still be recovered later. Kremers's own
    formula for never being seen again overlooks that.
    """
    yearly = [release[0]]
    for name in ("f", "g", "S", "P"):
        yearly += [tree[name][0][0], tree[name][1][0]]

    def earlier_year(unseen: tuple[Same, Same], year: Sequence[Same]) -> Step[Same]:
        _, _, spared, sighted, missed, survives, dies, keeps, loses = year
        collared, bare = unseen
        never_again = dies + survives * (keeps * collared + loses * bare)
        # The two add up to 1. Written out, they let the EM algorithm count unseen sightings.
        bare = spared * (sighted + missed) * (dies + survives * bare)
        collared = spared * missed * never_again
        return (collared, bare), (never_again, collared)

    def later_year(alive: tuple[Same, Same], year: Sequence[Same]) -> Step[Same]:
        released, _, spared, sighted, missed, survives, _, keeps, loses = year
        collared, bare = alive[0] + released, alive[1]
        onward = spared * (sighted + missed) * survives
        return (onward * collared * keeps, onward * (bare + collared * loses)), (collared, bare)

    none: Same = 0 * release[0, 0]
    never_again, never_seen = over_years(earlier_year, (none + 1, none + 1), yearly, reverse=True)
    collared, bare = over_years(later_year, (none, none), yearly)
    recovered, spared = tree["f"]
    return Fates(
        collared * recovered,
        bare * recovered,
        collared * spared * tree["g"][0] * never_again,
        release * never_seen,
    )


def after_release(logits: Rates[Array], known: Mapping[str, Array]) -> Array:
    """(years, fates) for one release. It must know `Observed`'s marks for S, g and ``released``."""
    logits, marks = jax.tree.map(lambda by_year: by_year[None, :, None], (logits, known))
    forms = {name: marks[name] for name in ("S", "g")}
    fates = chances(branches(logits, forms), marks["released"])
    return jnp.stack([fate[0, :, 0] for fate in fates[:-1]], axis=1)
