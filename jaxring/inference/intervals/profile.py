"""`profile` and its result."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxring.arrays import Flags, Floats
from jaxring.design.layout import real_values
from jaxring.display import Displayed
from jaxring.engine.members import take
from jaxring.errors import warn
from jaxring.facade import Facade, behind
from jaxring.families.wording import footnotes, heading
from jaxring.inference.fitting.fitted import Fit, Fitted, fitted_of
from jaxring.inference.fitting.messages import about_profiles
from jaxring.inference.fitting.progress import Progress
from jaxring.inference.intervals import profile_search
from jaxring.inference.intervals.limits import LimitsOfStrata
from jaxring.inference.intervals.numbers import by_delta_method, of_rows_reported, with_limits
from jaxring.inference.tables import Numbers, Reported, named

_CURVE_POINTS = 21


class Profiled(NamedTuple):
    """A fit's reported rows with their profile limits, and which of them have a profile."""

    fitted: Fitted
    numbers: Numbers
    searched: Flags

    def curve(self, row: int) -> tuple[Floats, Floats]:
        """Values of a reported row around its interval, and how much higher the deviance is."""
        optimum, (estimate, _, lower, upper, _, _) = self.fitted.optimum, take(self.numbers, row)
        bounded = optimum.design.bounded[optimum.design.rows[row]]
        low, high = np.nanmin([lower, estimate]), np.nanmax([upper, estimate])
        rows = optimum.design.rows[[row]]
        if optimum.design.correlations[rows].any():
            low, high = (1 + low) / 2, (1 + high) / 2
        low, high = (end - optimum.design.added[rows[0]] for end in (low, high))
        real = np.linspace(low - (high - low) / 5, high + (high - low) / 5, _CURVE_POINTS)
        real = np.clip(real, 1e-6 * high, 1 - 1e-6 if bounded else np.inf)
        targets = np.log(real / (1 - real) if bounded else real)
        value, loglik = profile_search.curve(optimum, optimum.design.rows[row], targets)
        rise = 2 * (self.fitted.figures.loglik - loglik) / optimum.c_hat
        real = real_values(value, np.full(len(value), bounded))
        return optimum.design.as_reported(real, rows), rise


class Profile(Facade[Profiled], Displayed):
    """Profile-likelihood intervals for a fit. Made by `profile`.

    Attributes:
        messages: What was left blank, and why.

    Examples:
        >>> fit = jr.fit(jr.Seber(S="~ age", r="~ age"), jr.datasets.load("mallards"))
        >>> jr.profile(fit).estimates["upper"].round(2).tolist()
        [0.59, 0.67, 0.25, 0.21]
    """

    def __init__(self, fit: Fit, progress: Progress | None = None) -> None:
        optimum, design = behind(fit).optimum, behind(fit).optimum.design
        optima = optimum.alone
        of_all = LimitsOfStrata(optima, "profile", progress)
        numbers = of_rows_reported(optima, with_limits(optima, by_delta_method(optima), of_all), 0)
        (limits,) = of_all.by_stratum()
        super().__init__(Profiled(behind(fit), numbers, limits.searched[design.rows]))
        messages, varying = about_profiles(optimum, limits), design.varying[design.rows]
        if varying.any():
            messages.append(
                f"{named(design.labels, varying)} depend on random effects, and have no "
                "profile. They keep the limits that a fit gives them."
            )
        if optimum.rival < profile_search.DROP * optimum.c_hat:
            messages.append(
                "The likelihood has a second peak that is nearly as high. Values near it fit well "
                "too, and may lie outside these limits."
            )
        self.messages = tuple(messages)

    @cached_property
    def estimates(self) -> pd.DataFrame:
        """As `Fit.estimates`, with the limits at which the deviance is 3.84 higher."""
        return Reported(self._inner.fitted.optimum.design.labels, self._inner.numbers).table.frame()

    def _parts(self) -> list[str | pd.DataFrame]:
        return [
            *heading(self._inner.fitted.model),
            "95% profile-likelihood limits",
            self.estimates,
            *footnotes(self._inner.fitted.model),
            *self.messages,
        ]


def profile(fit: Fit, *, progress: Progress | None = None) -> Profile:
    """95% profile-likelihood limits for every estimate, those on a boundary included.

    A limit is the value at which the highest log-likelihood lies 1.92 c_hat below the fit's.

    Args:
        fit: A fit that converged. Its `c_hat` widens the limits.
        progress: Called now and then with the number of limits done and their total.

    Warns:
        JaxringWarning: Once for each of the result's `messages`.

    Examples:
        >>> fit = jr.fit(jr.Seber(S="~ age", r="~ age"), jr.datasets.load("mallards"))
        >>> jr.profile(fit).estimates["lower"].round(2).tolist()
        [0.49, 0.63, 0.2, 0.18]
    """
    fitted_of(fit, "profile")
    result = Profile(fit, progress)
    warn(result.messages)
    return result
