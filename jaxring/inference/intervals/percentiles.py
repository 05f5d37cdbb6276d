"""From replicates of some values to their standard errors and 95% limits."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from jaxring.arrays import Column, Floats
from jaxring.engine.loop import Status
from jaxring.engine.threads import in_parallel
from jaxring.inference.intervals.delta import source_of
from jaxring.inference.tables import Reported, say

Kind = Literal["percentile", "bca"]
# From some estimates to their (refits, estimates) real values, NaN where a refit gave none.
Columns = Callable[[Column], Floats]

# Replicates that give no value are not a random few, so beyond this share the rest mislead.
_MOST_MISSING = 0.1
_VALUES_AT_ONCE = 50_000


class Jackknife(NamedTuple):
    """Refits that each lack a few birds, or one ringing year.

    Attributes:
        values: (refits, design rows).
        removed: How many birds, or years, each refit lacks.
        weight: How many such there are in the data.
        unit: Refits with the same number share a fixed total. None if no total is fixed.
        inflation: The variance of the bootstrap over that of the jackknife.
    """

    values: Floats
    removed: Floats
    weight: Floats
    unit: Column | None
    inflation: float

    def acceleration(self, estimate: float, refits: Floats, variance: float) -> float:
        """A sixth of the skewness of the birds' influence on one value (Efron 1987)."""
        influence = np.nan_to_num((estimate - refits) / self.removed, posinf=0.0, neginf=0.0)
        if self.unit is not None:
            totals = (
                np.bincount(self.unit, terms) for terms in (self.weight * influence, self.weight)
            )
            influence -= (next(totals) / np.maximum(next(totals), 1e-300))[self.unit]
        # Evidence from elsewhere adds to the variance, and nothing to the third moment.
        spread = max(float(self.weight @ influence**2), variance / self.inflation, 1e-100)
        return float(self.weight @ influence**3 / spread**1.5 / 6 * np.sqrt(self.inflation))


def tails_of(units: int | None) -> Floats:
    """The shares of replicates below the two limits.

    A spread that comes from few resampled `units` is itself uncertain, so the limits move out as
    those of Student's t do.
    """
    tails = np.array([0.025, 0.975])
    return tails if units is None else ndtr(stdtrit(units - 1, tails))


def summarise(
    estimates: Reported,
    status: Column,
    tails: Floats,
    replicates: Columns,
    jackknife: tuple[Jackknife, Columns] | None,
) -> Reported:
    """Intervals from replicates that ended with these statuses. With a jackknife they are BCa."""
    fit, count, failed = estimates.numbers, len(status), np.sum(status != Status.CONVERGED)
    estimated = (fit.flag != "fixed") & ~np.isnan(fit.estimate)
    se, lower, upper = np.full((3, len(estimated)), np.nan)
    missing = np.zeros(len(estimated), dtype=int)
    extreme, endless = np.zeros((2, len(estimated)), dtype=bool)

    def work(rows: Column) -> None:
        values = np.sort(replicates(rows).T)
        missing[rows] = np.isnan(values).sum(axis=1)
        usable = missing[rows] <= _MOST_MISSING * count
        rows, values = (rows, values) if usable.all() else (rows[usable], values[usable])
        present, each = count - missing[rows], np.arange(len(rows))
        endless[rows] = np.isinf(values[:, 0]) | np.isinf(values[each, present - 1])
        with np.errstate(invalid="ignore"):
            se[rows] = (np.nanstd if missing[rows].any() else np.std)(values, axis=1, ddof=1)
        levels = np.tile(tails, (len(rows), 1))
        for place in each[(fit.flag[rows] != "boundary") & (jackknife is not None)]:
            assert jackknife
            row, refits = rows[place], jackknife[1](rows[[place]])[:, 0]
            skew = jackknife[0].acceleration(fit.estimate[row], refits, np.nan_to_num(se[row]) ** 2)
            levels[place] = _bca_levels(
                values[place, : present[place]], fit.estimate[row], skew, tails
            )
            extreme[row] = min(levels[place, 0], 1 - levels[place, 1]) * present[place] < 1
        lower[rows], upper[rows] = _quantiles(values, levels * (present[:, None] - 1)).T

    wanted, at_once = np.flatnonzero(estimated), max(1, _VALUES_AT_ONCE // count)
    list(in_parallel(work, np.split(wanted, range(at_once, len(wanted), at_once))))
    stuck = upper - lower <= 1e-9 * np.abs(upper)
    se[stuck] = lower[stuck] = upper[stuck] = np.nan

    limits_from = source_of(lower, upper, "bca" if jackknife else "percentile")
    # Replicates are drawn from the estimates, and so take a boundary value to be the truth.
    leaning = (fit.flag == "weak") & np.isnan(fit.se)
    kept = (leaning | (fit.limits_from == "integrated")) & (fit.limits_from != "")
    kept &= ~(upper - lower >= fit.upper - fit.lower)
    se[kept], lower[kept], upper[kept] = fit.se[kept], fit.lower[kept], fit.upper[kept]
    limits_from[kept] = fit.limits_from[kept]

    stuck &= ~kept
    too_many = (missing > _MOST_MISSING * count) & ~kept
    some = (missing > failed) & ~too_many & ~kept
    reasons = [
        (
            kept & leaning,
            "The fit's own limits are kept for {}: the replicates tend to repeat the boundary "
            "value on which that leans, and vary too little.",
        ),
        (
            some,
            f"In up to {missing[some].max(initial=0):,} of {count:,} replicates, {{}} could not "
            "be estimated. Those intervals rest on the other replicates.",
        ),
        (
            too_many,
            f"No interval is given for {{}}: over {_MOST_MISSING:.0%} of the replicates gave no "
            "value. Try a model with fewer parameters.",
        ),
        (
            stuck,
            "No interval is given for {}: nearly every replicate repeats the estimate, as when no "
            "bird of that kind was found. That does not make it certain.",
        ),
        (
            endless,
            "In some replicates {} is infinite, so it has no standard error, and may have no limit "
            "on that side.",
        ),
        (
            extreme & ~stuck,
            "A BCa limit of {} is the most extreme replicate, and so is unsteady. Use more "
            "replicates, or profile limits.",
        ),
    ]
    numbers = fit._replace(se=se, lower=lower, upper=upper, limits_from=limits_from)
    return Reported(
        estimates.labels, numbers, [*estimates.messages, *say(reasons, estimates.labels)]
    )


def _quantiles(ordered: Floats, places: Floats) -> Floats:
    """Each row's values at fractional places, as in `np.quantile`; NaN next to an infinite one."""
    below, above = (
        np.clip(np.take_along_axis(ordered, place.astype(np.intp), axis=1), -1e300, 1e300)
        for place in (np.floor(places), np.ceil(places))
    )
    limits = below + (above - below) * (places % 1)
    return np.where(np.abs(limits) < 1e200, limits, np.nan)


def _bca_levels(values: Floats, estimate: float, acceleration: float, tails: Floats) -> Floats:
    below = np.mean(values < estimate) + np.mean(values == estimate) / 2
    bias = ndtri(np.clip(below, 0.5 / len(values), 1 - 0.5 / len(values)))
    shifted = bias + ndtri(tails)
    return ndtr(bias + shifted / np.maximum(1 - acceleration * shifted, 1e-9))
