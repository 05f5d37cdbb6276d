"""`bootstrap` and its result."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import get_args

import numpy as np
import pandas as pd

from jaxring.arrays import Column, Floats, Indices
from jaxring.design.layout import require_few_effects
from jaxring.display import Displayed, cut_short
from jaxring.engine.loop import Status
from jaxring.engine.members import put
from jaxring.engine.space import varying_rows
from jaxring.engine.threads import in_parallel
from jaxring.errors import InputError, listed, warn
from jaxring.facade import Facade, behind
from jaxring.families.bound import BoundModel, Counts
from jaxring.families.wording import footnotes, heading
from jaxring.inference.arguments import check_chunk_size, check_replicates, seed_or_new
from jaxring.inference.fitting.fitted import Fit, Fitted, fitted_of
from jaxring.inference.fitting.optimum import Optimum
from jaxring.inference.fitting.progress import Progress
from jaxring.inference.fitting.rows import of_replicates, reportable
from jaxring.inference.intervals import replicates as drawing
from jaxring.inference.intervals.percentiles import Columns, Jackknife, Kind, summarise, tails_of
from jaxring.inference.intervals.replicates import Method, Refitted, Refitter
from jaxring.inference.tables import Numbers, Reported

# With fewer, less than five replicates lie beyond each limit.
_FEW = 200
_FEWEST_YEARS, _FEW_YEARS = 5, 20


@dataclass(eq=False)
class Bootstrapped:
    """A fit's replicates.

    Attributes:
        values: By row of the design: logits or logs, infinite on a boundary, and NaN if unknown.
        tails: The shares of them below the two limits.
        jackknife: For BCa limits.
    """

    fitted: Fitted
    method: Method
    values: Floats
    status: Column
    loglik: Floats
    tails: Floats
    jackknife: Jackknife | None

    @cached_property
    def reported(self) -> Reported:
        """The fit's reported rows."""
        fit = Reported(self.fitted.optimum.design.labels, self.fitted.numbers)
        return self.intervals(fit, lambda values: partial(self.real_values, values))

    @property
    def numbers(self) -> Numbers:
        return self.reported.numbers

    def real_values(self, values: Floats, chosen: Indices | slice) -> Floats:
        """Some reported rows, from every row of the design."""
        optimum = self.fitted.optimum
        design = optimum.design
        return reportable(design, values, optimum.estimates.confounded, design.rows[chosen])

    def intervals(self, estimates: Reported, columns: Callable[[Floats], Columns]) -> Reported:
        """Intervals for any estimates, given how their columns follow from the design's rows."""
        jackknife = self.jackknife and (self.jackknife, columns(self.jackknife.values))
        return summarise(estimates, self.status, self.tails, columns(self.values), jackknife)


class Bootstrap(Facade[Bootstrapped], Displayed):
    """Bootstrap intervals for a fit. Made by `bootstrap`.

    Attributes:
        n_failed: The replicates whose fit did not converge. They are left out of the intervals.
        seed: The seed that repeats this result.
        messages: What was left out or left blank, and why.

    Examples:
        >>> fit = jr.fit(jr.Seber(S="~ age", r="~ age"), jr.datasets.load("mallards"))
        >>> boot = jr.bootstrap(fit, 1000, seed=1)
        >>> boot.replicates.shape, boot.n_failed
        ((1000, 4), 0)
    """

    def __init__(
        self,
        fit: Fit,
        replicates: int,
        seed: int,
        method: Method = "parametric",
        intervals: Kind = "percentile",
        chunk_size: int | None = None,
        progress: Progress | None = None,
    ) -> None:
        optimum, self.seed = behind(fit).optimum, seed
        notes = require_suitable(optimum.bound, method, intervals)
        draw, block = _source(optimum, method)
        refit = Refitter(
            optimum, lambda *given: draw(*given)[0], seed, block, chunk_size, method != "cohorts"
        )

        def work(drawn: tuple[Counts, Floats | None]) -> tuple[Floats, Column, Floats]:
            counts, truth = drawn
            refitted = refit(counts)
            return _design_rows(optimum, refitted, truth), refitted.status, refitted.loglik

        values = np.empty((replicates, len(optimum.design.bounded)), order="F")
        status, loglik, done = np.empty(replicates, dtype=int), np.empty(replicates), 0
        for part in drawing.in_blocks(
            lambda rng: draw(rng, block),
            work,
            replicates,
            block,
            seed,
            drawing.REPLICATES,
            together=drawing.blocks_together(optimum, block),
        ):
            put((values, status, loglik), slice(done, done + len(part[0])), part)
            done += len(part[0])
            if progress:
                progress(done, replicates)
        tails = tails_of(len(drawing.ringing_years(optimum.bound)) if method == "cohorts" else None)
        jackknife = _jackknife(optimum, method, refit) if intervals == "bca" else None
        super().__init__(
            Bootstrapped(behind(fit), method, values, status, loglik, tails, jackknife)
        )

        failed = Counter(status[status != Status.CONVERGED])
        self.n_failed, messages = failed.total(), [*self._inner.reported.messages, *notes]
        if failed:
            reasons = [f"{count:,} {Status(code).name.lower()}" for code, count in failed.items()]
            messages.insert(
                0,
                f"{self.n_failed:,} of {replicates:,} replicates did not converge "
                f"({listed(reasons)}) and are left out of the intervals.",
            )
        if not optimum.bound.whole_birds:
            messages.append(
                "Replicates hold whole birds, so fractional cohort sizes were rounded up or down "
                "at random, keeping their means."
            )
        if replicates < _FEW:
            messages.append(
                f"{replicates} replicates are too few for 95% limits. Use 1,000 or more."
            )
        self.messages = tuple(messages)

    @cached_property
    def estimates(self) -> pd.DataFrame:
        """As `Fit.estimates`, with the replicates' standard deviation and 95% limits."""
        return self._inner.reported.table.frame()

    @cached_property
    def replicates(self) -> pd.DataFrame:
        """A row per replicate and a column per row of `estimates`; NaN where there is no value."""
        design = self._inner.fitted.optimum.design
        values = self._inner.real_values(self._inner.values, slice(None))
        return pd.DataFrame(
            values, columns=[*map(design.name, range(len(design.rows)))], copy=False
        )

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row per replicate: status and loglik."""
        names = np.array([status.name.lower() for status in Status], dtype=object)
        return pd.DataFrame({"status": names[self._inner.status], "loglik": self._inner.loglik})

    def _parts(self) -> list[str | pd.DataFrame]:
        model = self._inner.fitted.model
        figures = f"{len(self.summary):,} replicates, {self.n_failed:,} failed, seed {self.seed}"
        if self._inner.jackknife:
            figures += ", BCa limits"
        table = cut_short(self.estimates, "The attribute `estimates` has all.")
        return [*heading(model), figures, *table, *footnotes(model), *self.messages]


def bootstrap(
    fit: Fit,
    replicates: int = 1000,
    *,
    seed: int | None = None,
    method: Method = "parametric",
    intervals: Kind = "percentile",
    chunk_size: int | None = None,
    progress: Progress | None = None,
) -> Bootstrap:
    """Refit a model to many replicates of its data, for 95% intervals.

    Args:
        fit: A fit that converged. With a `c_hat`, birds are drawn in clumps to match it.
        replicates: How many.
        seed: One seed gives one result, whatever the chunk size, cores and devices.
        method: ``"parametric"`` simulates from the fit; ``"birds"`` resamples the birds of each
            cohort; ``"cohorts"`` resamples whole ringing years, and needs no `c_hat`.
        intervals: ``"percentile"``, or ``"bca"`` to correct those for bias and skewness.
        chunk_size: How many replicates a compiled program takes at once.
        progress: Called now and then with the number of replicates done and their total.

    Warns:
        JaxringWarning: Once for each of the result's `messages`.

    Examples:
        >>> fit = jr.fit(jr.Seber(S="~ age", r="~ age"), jr.datasets.load("mallards"))
        >>> boot = jr.bootstrap(fit, 1000, seed=1)
        >>> boot.estimates["se"].round(2).tolist()
        [0.03, 0.01, 0.01, 0.01]
    """
    design = fitted_of(fit, "bootstrap").optimum.design
    check_replicates(replicates, seed, method, len(design.bounded))
    if intervals not in get_args(Kind):
        raise InputError(f"The intervals {intervals!r} are unknown. Use 'percentile' or 'bca'.")
    check_chunk_size(chunk_size)
    result = Bootstrap(
        fit, int(replicates), seed_or_new(seed), method, intervals, chunk_size, progress
    )
    warn(result.messages)
    return result


def require_suitable(bound: BoundModel, method: str, intervals: str) -> list[str]:
    """Refuse a bootstrap that would mislead for this model, and give any caution about it."""
    require_few_effects(bound.design, "the bootstrap")
    if bound.design.random_terms and (method != "parametric" or intervals == "bca"):
        raise InputError(
            "With random effects, resampling birds would count their chance variation twice, and "
            "BCa has no jackknife. Use the parametric bootstrap with percentile limits."
        )
    if method != "cohorts":
        return []
    if bound.observed.ring_year is None or not bound.observed.fixed_totals:
        raise InputError(
            "Cohorts cannot be resampled in this family. Use the method 'birds' or, in place of "
            "Poisson, the Conditional family, which gives the same survival."
        )
    years = len(drawing.ringing_years(bound))
    if years < _FEWEST_YEARS:
        raise InputError(
            f"Resampling cohorts needs at least {_FEWEST_YEARS} ringing years, and these data have "
            f"{years}. Use the parametric bootstrap, with a c_hat if need be."
        )
    cautions = []
    if years < _FEW_YEARS:
        cautions.append(
            f"With only {years} ringing years to resample, these intervals tend to be too narrow. "
            "The parametric bootstrap with a c_hat is safer."
        )
    if any({"year", "cohort"} & set(cells.used) for cells in bound.design.shown.values()):
        cautions.append(
            "A value for one year or cohort rests on a few ringing years, and resampling those "
            "gives it limits that are too narrow. Use the parametric bootstrap with a c_hat."
        )
    return cautions


def _source(optimum: Optimum, method: Method) -> tuple[drawing.Source, int]:
    """What draws counts, with their true values if those vary; and the size of its blocks."""
    bound, random = optimum.bound, optimum.problem.space.effects is not None
    direct = optimum.c_hat == 1 and method != "cohorts" and not random

    def draw(rng: np.random.Generator, count: int) -> tuple[Counts, Floats | None]:
        if direct and method == "birds":
            return bound.resample(rng, count), None
        if direct:
            return bound.draw(optimum.values, rng, count), None
        truth = None
        if method == "cohorts":
            cells = drawing.resampled_cohorts(bound, rng, count)
        elif method == "birds":
            cells = bound.observed.draw(bound.observed.counts, rng, count, optimum.c_hat)
        else:
            cells, truth = drawing.simulated_cells(optimum, rng, count, optimum.c_hat)
        return bound.counts_of(cells, rng), truth if random else None

    if not direct or (method == "parametric" and bound.has_many_cells):
        return draw, drawing.block_of_cells(optimum)
    return draw, drawing.block_of_counts(optimum)


def _design_rows(optimum: Optimum, refitted: Refitted, truth: Floats | None = None) -> Floats:
    design, values = optimum.design, refitted.values
    if truth is not None:
        # Each replicate has years of its own, so what carries over is its error in predicting them.
        varying, values = varying_rows(design.space), values.copy()
        values[:, varying] += optimum.fitted[varying] - truth[:, varying]
    rows = of_replicates(design, optimum.estimates, values, refitted.boundary, refitted.confounded)
    rows[refitted.status != Status.CONVERGED] = np.nan
    return rows


def _jackknife(optimum: Optimum, method: Method, refit: Refitter) -> Jackknife:
    bound, observed = optimum.bound, optimum.bound.observed
    if method == "cohorts":
        years = drawing.ringing_years(bound)
        removed = weight = np.ones(len(years))
        unit = np.zeros(len(years), dtype=np.intp)
    else:
        unit, slot = np.nonzero(observed.counts)
        weight = observed.counts[unit, slot]
        # One bird among thousands would move the optimum by less than its tolerance.
        removed = np.clip(weight / 100, np.minimum(weight, 1), None)

    def work(members: Indices) -> Floats:
        cells = np.tile(observed.counts, (len(members), 1, 1))
        if method == "cohorts":
            cells[years[members, None] == observed.ring_year] = 0
        else:
            cells[np.arange(len(members)), unit[members], slot[members]] -= removed[members]
        return _design_rows(optimum, refit(bound.counts_of(cells)))

    blocks = np.array_split(np.arange(len(unit)), -(-len(unit) // drawing.block_of_cells(optimum)))
    values = np.concatenate(list(in_parallel(work, blocks)))
    inflation = 1.0 if method == "cohorts" else optimum.c_hat
    by_unit = observed.fixed_totals and not observed.by_bird
    return Jackknife(values, removed, weight, unit if by_unit else None, inflation)
