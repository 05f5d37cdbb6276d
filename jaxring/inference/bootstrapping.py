"""`bootstrap` and its result."""

import secrets
import warnings
from collections import Counter
from functools import cached_property
from numbers import Integral
from typing import get_args

import numpy as np
import pandas as pd

from jaxring.engine.batch import put
from jaxring.engine.newton import Status
from jaxring.errors import InputError, JaxringWarning, listed
from jaxring.inference.estimates import Numbers, frame
from jaxring.inference.fitting import check_chunk_size, check_fit, check_seed
from jaxring.inference.messages import named
from jaxring.inference.optimum import Progress
from jaxring.inference.replicates import Method, Refitted, refit
from jaxring.inference.results import Fit, as_text

_MOST_REPLICATES = 10_000_000
_MOST_VALUES = 500_000_000
# Replicates that give no value are not a random few, so beyond this share the rest mislead.
_MOST_MISSING = 0.1
# With fewer, less than five replicates lie beyond each limit.
_FEW = 200


class Bootstrap:
    """Percentile intervals for a fit. Made by `bootstrap`.

    Attributes:
        n_failed: The replicates whose fit did not converge. They are left out of the intervals.
        seed: The seed that repeats this result.
        messages: What was left out or left blank, and why.
    """

    def __init__(self, fit: Fit, refitted: Refitted, seed: int) -> None:
        self._design, self._refitted = fit._optimum.study.design, refitted
        self.seed = seed
        self.n_failed = int(np.sum(refitted.status != Status.CONVERGED))
        self._numbers, self.messages = _summarise(fit, refitted)

    @cached_property
    def estimates(self) -> pd.DataFrame:
        """As `Fit.estimates`, with the replicates' standard deviation and 95% limits."""
        return frame(self._design.labels, self._numbers)

    @cached_property
    def replicates(self) -> pd.DataFrame:
        """A row per replicate and a column per row of `estimates`; NaN where there is no value."""
        names = [self._design.name(row) for row in range(len(self._design.rows))]
        return pd.DataFrame(self._refitted.estimates, columns=names, copy=False)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row per replicate: status and loglik."""
        names = np.array([status.name.lower() for status in Status], dtype=object)
        return pd.DataFrame(
            {"status": names[self._refitted.status], "loglik": self._refitted.loglik}
        )

    def __repr__(self) -> str:
        heading = (
            f"{len(self._refitted.status):,} replicates, {self.n_failed:,} failed, seed {self.seed}"
        )
        return "\n".join([heading, as_text(self.estimates), *self.messages])


def bootstrap(
    fit: Fit,
    replicates: int = 1000,
    *,
    seed: int | None = None,
    method: Method = "parametric",
    chunk_size: int | None = None,
    progress: Progress | None = None,
) -> Bootstrap:
    """Refit a model to many replicates of its data, for 95% percentile intervals.

    Args:
        fit: A fit that converged.
        replicates: How many.
        seed: One seed gives one result, whatever the chunk size, cores and devices.
        method: ``"parametric"`` simulates from the fit; ``"birds"`` resamples the birds of each
            cohort. Both keep the cohorts' sizes.
        chunk_size: How many replicates a compiled program takes at once.
        progress: Called now and then with the number of replicates done and their total.

    Warns:
        JaxringWarning: Once for each of the result's `messages`.
    """
    check_fit(fit, "bootstrap")
    check_options(replicates, seed, method, max(len(fit._numbers.estimate), 1))
    check_chunk_size(chunk_size)
    seed = secrets.randbits(32) if seed is None else int(seed)
    result = replicate(fit, replicates, seed, method, chunk_size, progress)
    for message in result.messages:
        warnings.warn(message, JaxringWarning, stacklevel=2)
    return result


def replicate(
    fit: Fit,
    replicates: int,
    seed: int,
    method: Method,
    chunk_size: int | None,
    progress: Progress | None,
) -> Bootstrap:
    """The bootstrap itself, without checks or warnings."""
    rows = len(fit._numbers.estimate)
    refitted = Refitted(
        np.empty((replicates, rows), order="F"),
        np.empty(replicates, dtype=int),
        np.empty(replicates),
    )
    done = 0
    for block in refit(fit._optimum, int(replicates), method, seed, chunk_size):
        put(refitted, slice(done, done + len(block.status)), block)
        done += len(block.status)
        if progress:
            progress(done, replicates)
    return Bootstrap(fit, refitted, seed)


def check_options(replicates: int, seed: int | None, method: str, rows: int = 1) -> None:
    """Refuse a bootstrap that cannot be run."""
    most = min(_MOST_REPLICATES, _MOST_VALUES // rows)
    if not isinstance(replicates, Integral) or not 2 <= replicates <= most:
        raise InputError(
            f"The number of replicates is {replicates!r}. Give a whole number from 2 to {most:,}; "
            "1,000 is usual."
        )
    check_seed(seed)
    if method not in get_args(Method):
        raise InputError(
            f"The bootstrap method {method!r} is unknown. Use 'parametric' or 'birds'."
        )


def _summarise(fit: Fit, refitted: Refitted) -> tuple[Numbers, tuple[str, ...]]:
    """The intervals, and the messages that go with them."""
    design, own, count = fit._optimum.study.design, fit._numbers, len(refitted.status)
    failed = refitted.status != Status.CONVERGED
    estimated = (own.flag != "fixed") & ~np.isnan(own.estimate)
    se, lower, upper = np.full((3, len(estimated)), np.nan)
    missing = np.zeros(len(estimated), dtype=int)
    for row in np.flatnonzero(estimated):
        values = refitted.estimates[:, row]
        values = values[~np.isnan(values)]
        missing[row] = count - len(values)
        if missing[row] <= _MOST_MISSING * count:
            se[row], (lower[row], upper[row]) = (
                np.std(values, ddof=1),
                np.quantile(values, [0.025, 0.975]),
            )
    stuck = upper - lower <= 1e-9 * upper
    se[stuck] = lower[stuck] = upper[stuck] = np.nan

    messages = []
    if failed.any():
        reasons = [
            f"{number:,} {Status(status).name.lower()}"
            for status, number in Counter(refitted.status[failed]).items()
        ]
        messages.append(
            f"{failed.sum():,} of {count:,} replicates did not converge ({listed(reasons)}) and "
            "are left out of the intervals."
        )
    too_many = missing > _MOST_MISSING * count
    some = (missing > failed.sum()) & ~too_many
    if some.any():
        messages.append(
            f"In up to {missing[some].max():,} of {count:,} replicates, {named(design, some)} "
            "could not be estimated. Those intervals rest on the other replicates."
        )
    if too_many.any():
        messages.append(
            f"No interval is given for {named(design, too_many)}: over {_MOST_MISSING:.0%} of the "
            "replicates gave no value. Try a model with fewer parameters."
        )
    if stuck.any():
        messages.append(
            f"No interval is given for {named(design, stuck)}: nearly every replicate repeats the "
            "estimate, as when no bird of that kind was found. That does not make it certain."
        )
    if not fit._optimum.study.whole_birds:
        messages.append(
            "Replicates hold whole birds, so fractional cohort sizes were rounded up or down at "
            "random, keeping their means."
        )
    if count < _FEW:
        messages.append(f"{count} replicates are too few for 95% limits. Use 1,000 or more.")
    return Numbers(own.estimate, se, lower, upper, own.flag), tuple(messages)
