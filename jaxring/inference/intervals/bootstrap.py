"""`bootstrap` and its result."""

from collections import Counter
from collections.abc import Callable
from functools import cached_property
from numbers import Integral
from typing import Any, get_args

import numpy as np
import pandas as pd

from jaxring.display import Shows
from jaxring.engine.members import put, take
from jaxring.engine.newton import Status
from jaxring.engine.space import Flags, Floats, varying_rows
from jaxring.engine.threads import in_parallel
from jaxring.errors import InputError, listed, warn
from jaxring.families.bound import Study
from jaxring.inference.fitting.fit import check_chunk_size, check_fit, check_seed, seed_or_new
from jaxring.inference.fitting.fitted import Fit
from jaxring.inference.fitting.messages import named
from jaxring.inference.fitting.optimum import Optimum, Progress
from jaxring.inference.fitting.rows import of_replicates, reportable
from jaxring.inference.intervals import replicates as drawing
from jaxring.inference.intervals.delta import Numbers, frame
from jaxring.inference.intervals.percentiles import Columns, Jackknife, Kind, summarise, tails_of
from jaxring.inference.intervals.replicates import Method, Refitted, Refitter

_MOST_REPLICATES = 10_000_000
_MOST_VALUES = 500_000_000
# With fewer, less than five replicates lie beyond each limit.
_FEW = 200
_FEWEST_YEARS, _FEW_YEARS = 5, 20


class Bootstrap(Shows):
    """Bootstrap intervals for a fit. Made by `bootstrap`.

    Attributes:
        n_failed: The replicates whose fit did not converge. They are left out of the intervals.
        seed: The seed that repeats this result.
        messages: What was left out or left blank, and why.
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
        self._fit, self.seed, self._method, self._kind = fit, seed, method, intervals
        optimum, design = fit._optimum, fit._optimum.study.design
        notes = require_suitable(optimum.study, method, intervals)
        years = len(drawing.ringing_years(optimum.study)) if method == "cohorts" else None
        self._tails = tails_of(years)
        draw, block = _source(optimum, method)
        refit = Refitter(
            optimum, lambda *given: draw(*given)[0], seed, block, chunk_size, method != "cohorts"
        )

        def work(rng: np.random.Generator, kept: slice) -> tuple[Floats, Any, Floats]:
            counts, truth = take(draw(rng, block), kept)
            refitted = refit(counts)
            return _design_rows(optimum, refitted, truth), refitted.status, refitted.loglik

        # By row of the design: logits or logs, infinite on a boundary and NaN if there are none.
        self._values = np.empty((replicates, len(design.bounded)), order="F")
        self._status, self._loglik = np.empty(replicates, dtype=int), np.empty(replicates)
        done = 0
        for own in drawing.in_blocks(work, replicates, block, seed, drawing.REPLICATES):
            put((self._values, self._status, self._loglik), slice(done, done + len(own[0])), own)
            done += len(own[0])
            if progress:
                progress(done, replicates)
        self.n_failed = int(np.sum(self._status != Status.CONVERGED))
        self._jackknife = _jackknife(optimum, method, refit) if intervals == "bca" else None
        self._numbers, messages = self._summarise(
            fit._numbers, self._columns, lambda rows: named(design, rows)
        )
        self.messages = (*self._failures(), *messages, *notes, *self._cautions())

    @cached_property
    def estimates(self) -> pd.DataFrame:
        """As `Fit.estimates`, with the replicates' standard deviation and 95% limits."""
        return frame(self._fit._optimum.study.design.labels, self._numbers)

    @cached_property
    def replicates(self) -> pd.DataFrame:
        """A row per replicate and a column per row of `estimates`; NaN where there is no value."""
        design = self._fit._optimum.study.design
        values = self._reported(self._values, design.rows)
        return pd.DataFrame(
            values, columns=[*map(design.name, range(len(design.rows)))], copy=False
        )

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row per replicate: status and loglik."""
        names = np.array([status.name.lower() for status in Status], dtype=object)
        return pd.DataFrame({"status": names[self._status], "loglik": self._loglik})

    def _summarise(
        self,
        numbers: Numbers,
        columns: Callable[[Floats], Columns],
        name: Callable[[Flags], str],
    ) -> tuple[Numbers, list[str]]:
        """Intervals for any estimates, given how their columns follow from the design's rows."""
        jackknife = self._jackknife and (self._jackknife, columns(self._jackknife.values))
        return summarise(
            numbers,
            len(self._status),
            self._tails,
            columns(self._values),
            jackknife,
            self.n_failed,
            name,
        )

    def _columns(self, values: Floats) -> Columns:
        rows = self._fit._optimum.study.design.rows
        return lambda chosen: self._reported(values, rows[chosen])

    def _reported(self, values: Floats, rows: Any) -> Floats:
        optimum = self._fit._optimum
        return reportable(optimum.study.design, values, optimum.readout.confounded, rows)

    def _failures(self) -> list[str]:
        counts = Counter(self._status[self._status != Status.CONVERGED])
        reasons = [f"{number:,} {Status(status).name.lower()}" for status, number in counts.items()]
        return [
            f"{self.n_failed:,} of {len(self._status):,} replicates did not converge "
            f"({listed(reasons)}) and are left out of the intervals."
        ] * bool(counts)

    def _cautions(self) -> list[str]:
        count = len(self._status)
        return [
            "Replicates hold whole birds, so fractional cohort sizes were rounded up or down at "
            "random, keeping their means."
        ] * (not self._fit._optimum.study.whole_birds) + [
            f"{count} replicates are too few for 95% limits. Use 1,000 or more."
        ] * (count < _FEW)

    def _parts(self) -> list[str | pd.DataFrame]:
        heading = f"{len(self._status):,} replicates, {self.n_failed:,} failed, seed {self.seed}"
        return [heading + ", BCa limits" * (self._kind == "bca"), self.estimates, *self.messages]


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
    """
    check_fit(fit, "bootstrap")
    check_options(replicates, seed, method, len(fit._optimum.study.design.bounded))
    if intervals not in get_args(Kind):
        raise InputError(f"The intervals {intervals!r} are unknown. Use 'percentile' or 'bca'.")
    check_chunk_size(chunk_size)
    result = Bootstrap(
        fit, int(replicates), seed_or_new(seed), method, intervals, chunk_size, progress
    )
    warn(result.messages)
    return result


def check_options(
    replicates: int, seed: int | None, method: str = "parametric", rows: int = 1
) -> None:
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
            f"The bootstrap method {method!r} is unknown. Use 'parametric', 'birds' or 'cohorts'."
        )


def require_suitable(study: Study, method: str, intervals: str) -> list[str]:
    """Refuse a bootstrap that would mislead for this study, and give any caution about it."""
    if study.design.random_terms and (method != "parametric" or intervals == "bca"):
        raise InputError(
            "With random effects, resampling birds would count their chance variation twice, and "
            "BCa has no jackknife. Use the parametric bootstrap with percentile limits."
        )
    if method != "cohorts":
        return []
    if study.tally.ring_year is None or not study.tally.fixed_totals:
        raise InputError(
            "Cohorts cannot be resampled in this family. Use the method 'birds' or, in place of "
            "Poisson, the Conditional family, which gives the same survival."
        )
    years = len(drawing.ringing_years(study))
    if years < _FEWEST_YEARS:
        raise InputError(
            f"Resampling cohorts needs at least {_FEWEST_YEARS} ringing years, and these data have "
            f"{years}. Use the parametric bootstrap, with a c_hat if need be."
        )
    return [
        f"With only {years} ringing years to resample, these intervals tend to be too narrow. The "
        "parametric bootstrap with a c_hat is safer."
    ] * (years < _FEW_YEARS) + [
        "A value for one year or cohort rests on a few ringing years, and resampling those gives "
        "it limits that are too narrow. Use the parametric bootstrap with a c_hat."
    ] * any({"year", "cohort"} & set(own.used) for own in study.design.shown.values())


def _source(optimum: Optimum, method: Method) -> tuple[drawing.Source, int]:
    """What draws counts, with their true values if those vary; and the size of its blocks."""
    study, random = optimum.study, optimum.batch.space.effects is not None
    direct = optimum.c_hat == 1 and method != "cohorts" and not random

    def draw(rng: np.random.Generator, count: int) -> tuple[Any, Floats | None]:
        if direct and method == "birds":
            return study.resample(rng, count), None
        if direct:
            return study.draw(optimum.values, rng, count), None
        truth = None
        if method == "cohorts":
            cells = drawing.resampled_cohorts(study, rng, count)
        elif method == "birds":
            cells = study.tally.draw(study.tally.observed, rng, count, optimum.c_hat)
        else:
            cells, truth = drawing.simulated_cells(optimum, rng, count, optimum.c_hat)
        return study.counts_of(cells, rng), truth if random else None

    return draw, drawing.BLOCK if direct else drawing.block_of_cells(optimum)


def _design_rows(optimum: Optimum, refitted: Refitted, truth: Floats | None = None) -> Floats:
    design, values = optimum.study.design, refitted.values
    if truth is not None:
        # Each replicate has years of its own, so what carries over is its error in predicting them.
        varying, values = varying_rows(design.space), values.copy()
        values[:, varying] += optimum.fitted[varying] - truth[:, varying]
    rows = of_replicates(design, optimum.readout, values, refitted.boundary, refitted.confounded)
    rows[refitted.status != Status.CONVERGED] = np.nan
    return rows


def _jackknife(optimum: Optimum, method: Method, refit: Refitter) -> Jackknife:
    study, tally = optimum.study, optimum.study.tally
    if method == "cohorts":
        years = drawing.ringing_years(study)
        removed = weight = np.ones(len(years))
        unit = np.zeros(len(years), dtype=np.intp)
    else:
        unit, slot = np.nonzero(tally.observed)
        weight = tally.observed[unit, slot]
        # One bird among thousands would move the optimum by less than its tolerance.
        removed = np.clip(weight / 100, np.minimum(weight, 1), None)

    def work(members: Any) -> Floats:
        cells = np.tile(tally.observed, (len(members), 1, 1))
        if method == "cohorts":
            cells[years[members, None] == tally.ring_year] = 0
        else:
            cells[np.arange(len(members)), unit[members], slot[members]] -= removed[members]
        return _design_rows(optimum, refit(study.counts_of(cells)))

    blocks = np.array_split(np.arange(len(unit)), -(-len(unit) // drawing.block_of_cells(optimum)))
    values = np.concatenate(list(in_parallel(work, blocks)))
    inflation = 1.0 if method == "cohorts" else optimum.c_hat
    return Jackknife(values, removed, weight, unit if tally.fixed_totals else None, inflation)
