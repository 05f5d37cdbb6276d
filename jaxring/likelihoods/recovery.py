"""The cell functions of dead recoveries: the chance that a ringed bird is recovered in each year.

Each rate is the bird's value in every year from its ringing on, and may have leading axes.
"""

from jaxtyping import Float

from jaxring.likelihoods.arrays import Rates, Same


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
