"""The likelihood of birds that carry a ring and a collar that may be lost (Kremers 1984).

Only a bird's last observation counts. In each year a bird is recovered or not; if not, it is
sighted or not, and survives or not; if it survives, it keeps its collar or not. Arrays have the
axes (1, year, cohort).
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

from jax import Array

from jaxring.engine.precision import require_float64
from jaxring.likelihoods.arrays import over_years, probability, sum_of_logs


class Fates(NamedTuple):
    """Counts or chances by year of last observation; `never_seen` stands in the year of release."""

    with_collar: Any
    without_collar: Any
    last_sighted: Any
    never_seen: Any


class Observed(NamedTuple):
    """The likelihood's data.

    Attributes:
        release: 1 in the year of each cohort's release.
        unless_recovered: For S and g, 1 where the value is the chance for a bird that is not
            recovered, such as S / (1 - f). In that form the model's constraints always hold.
    """

    fates: Fates
    release: Any
    unless_recovered: Mapping[str, Any]


# For each of f, g, S and P, the chances that the event happens and that it does not.
Branches = Mapping[str, tuple[Any, Any]]


def collars(rates: Mapping[str, Array], data: Observed) -> Array:
    """Log-likelihood, from the logits ``S``, ``f``, ``g`` and ``P``."""
    require_float64(*rates.values())
    return of_branches(branches(rates, data), data)


def of_branches(tree: Branches, data: Observed) -> Array:
    """Log-likelihood, from the chances of every branch."""
    pairs = zip(data.fates, chances(tree, data.release), strict=True)
    total: Array = sum(sum_of_logs(count, chance) for count, chance in pairs)  # type: ignore[assignment]
    return total


def branches(rates: Mapping[str, Any], data: Observed) -> Branches:
    """The chance of each event, given the events before it in the year."""
    tree = {name: (probability(logit), probability(-logit)) for name, logit in rates.items()}
    recovered, spared = tree["f"]
    for name, ready in data.unless_recovered.items():
        xp = spared.__array_namespace__()
        scale = xp.where((ready > 0) | (spared < 1e-100), 1.0, spared)
        yes, no = tree[name]
        tree[name] = (yes / scale, (no - xp.where(ready > 0, 0.0, recovered)) / scale)
    return tree


def chances(tree: Branches, release: Any) -> Fates:
    """The chance of every fate.

    A bird without a collar cannot be sighted, so it may still be recovered later. Kremers's own
    formula for never being seen again overlooks that.
    """
    yearly = {name: (yes[0], no[0]) for name, (yes, no) in tree.items()} | {"release": release[0]}

    def earlier_year(unseen: tuple[Any, Any], year: Any) -> tuple[Any, Any]:
        (survives, dies), (keeps, loses), (sighted, missed) = year["S"], year["P"], year["g"]
        collared, bare = unseen
        never_again = dies + survives * (keeps * collared + loses * bare)
        # The two add up to 1. Written out, they let the EM algorithm count unseen sightings.
        bare = year["f"][1] * (sighted + missed) * (dies + survives * bare)
        collared = year["f"][1] * missed * never_again
        return (collared, bare), (never_again, collared)

    def later_year(alive: tuple[Any, Any], year: Any) -> tuple[Any, Any]:
        collared, bare = alive[0] + year["release"], alive[1]
        onward = year["f"][1] * (year["g"][0] + year["g"][1]) * year["S"][0]
        return (onward * collared * year["P"][0], onward * (bare + collared * year["P"][1])), (
            collared,
            bare,
        )

    none = 0 * release[0, 0]
    never_again, never_seen = over_years(earlier_year, (none + 1, none + 1), yearly, reverse=True)
    collared, bare = over_years(later_year, (none, none), yearly)
    recovered, spared = tree["f"]
    return Fates(
        collared * recovered,
        bare * recovered,
        collared * spared * tree["g"][0] * never_again,
        release * never_seen,
    )
