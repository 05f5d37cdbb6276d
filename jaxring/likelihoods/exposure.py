"""Years that some birds live only a part of, or a little more than.

Where all birds share their years, one that is ringed late in a year meets only a share w of that
year's mortality: its *exposure*. It survives with the chance S ** w. Any family's likelihood takes
that in, as one more argument whose cells are constants: the log of w.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from jaxring.likelihoods.arrays import Rates, Same
from jaxring.likelihoods.paths import over_interval

EXPOSURE = "the exposure"
SURVIVALS = ("S", "phi")
# Padding may hold any value. No real exposure lies outside these logs.
_LEAST, _MOST = -7.0, 1.5
_CERTAIN = 30.0


def exposed(logits: Rates[Same]) -> Rates[Same]:
    """The other arguments, as birds with these exposures meet them."""
    if EXPOSURE not in logits:
        return logits
    xp = logits[EXPOSURE].__array_namespace__()
    exposure = xp.exp(xp.clip(logits[EXPOSURE], _LEAST, _MOST))
    others = {name: logits[name] for name in logits if name != EXPOSURE}

    def like(values: Same, other: Same) -> Same:
        """The last axes of a rate may be its states or its reference birds."""
        return values.reshape(*values.shape, *[1] * (other.ndim - values.ndim))

    name = next(name for name in SURVIVALS if name in logits)
    survival = logits[name]
    others[name] = over_interval(survival, like(exposure, survival) - 1)
    if "f" in logits:
        # Brownie's f is (1 - S) r, and so falls as the deaths do.
        typical = survival if survival.ndim == exposure.ndim else survival[..., -1]
        hazard = xp.logaddexp(0.0, -xp.clip(typical, -_CERTAIN, _CERTAIN))
        deaths = xp.expm1(-exposure * hazard) / xp.expm1(-hazard)
        others["f"] = -over_interval(-logits["f"], like(deaths, logits["f"]) - 1)
    return others


@dataclass(frozen=True)
class Exposed:
    """A log-likelihood or a cell function that takes the exposure too."""

    function: Callable[[Any, Any], Any]

    def __call__(self, logits: Rates[Same], data: Any) -> Any:
        return self.function(exposed(logits), data)
