"""`plan_study` and its result."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxring.data.cohorts import Column
from jaxring.data.recoveries import Data
from jaxring.design.layout import name_of
from jaxring.display import Shows
from jaxring.errors import InputError, warn
from jaxring.families.base import Family
from jaxring.families.bound import Study
from jaxring.families.cohorts.assumed import Assumed
from jaxring.inference.fitting import fit as fitting
from jaxring.inference.fitting.fitted import Fit
from jaxring.inference.fitting.optimum import Progress, optimise
from jaxring.inference.intervals.bootstrap import check_options
from jaxring.inference.intervals.delta import Numbers, table_of
from jaxring.inference.intervals.replicates import REPLICATES, stream
from jaxring.inference.selection.discrepancy import deviances
from jaxring.io.tables import Source

Rows = tuple[Mapping[str, Column], Numbers]

_MOST_REPLICATES = 20_000


class Plan(Shows):
    """What a study could estimate, and how well. Made by `plan_study`.

    Attributes:
        estimates: A row per value: its labels; truth; the mean, bias and sd of its estimates; their
            median se; the coverage of their 95% limits; usable, the share of studies that gave
            limits; and flag, ``confounded`` if no amount of data would give it.
        coefficients: The same on the scale of the link, with power: the share of all studies whose
            limits exclude 0.
        recoveries: The expected number of birds recovered or seen again.
        n_failed: The simulated studies that found no bird, or whose fit did not converge.
        seed: The seed that repeats this result.
        messages: What cannot be estimated and why, and anything else to know.
    """

    def __init__(
        self, assumed: Assumed, ideal: Fit, fits: Sequence[Fit], count: int, seed: int
    ) -> None:
        study, design = ideal._optimum.study, ideal._optimum.study.design
        self.seed, self.n_failed, self._count = seed, count - len(fits), count
        self.recoveries = ideal._data._found
        truth = ideal._numbers._replace(
            estimate=ideal._numbers.estimate.copy(), flag=ideal._numbers.flag.copy()
        )
        for parameter, _ in design.random_terms:
            rows = design.label("parameter") == f"{parameter}_sd"
            truth.estimate[rows] = (
                assumed.deviations.get(parameter, 0.0) if rows.sum() == 1 else np.nan
            )
            truth.flag[rows] = ""
        each = [(own._optimum.study.design.labels, own._numbers) for own in fits]
        table = _performance((design.labels, truth), each, count)
        # A random year has no true value to set its estimates against.
        self.estimates = (
            table[~design.varying[design.rows]].drop(columns="power").reset_index(drop=True)
        )
        self.coefficients = _performance(
            ideal._coefficients(),
            [own._coefficients() for own in fits],
            count,
        )
        messages = [own for own in ideal.messages if "cannot be estimated" in own]
        if deviances(study.tally.observed, study.means(ideal._optimum.fitted)).sum() > 1e-6:
            messages.append(
                "The model cannot express the assumed values. Its truth here is what it would give "
                "from endless data, so set that against what you assumed, or add the missing terms."
            )
        random = {parameter for parameter, _ in design.random_terms}
        messages += [
            f"The model has no random years in {name}, so its limits ignore the {name}_sd that you "
            f"assumed. Add random(year) to the formula of {name}."
            for name, deviation in assumed.deviations.items()
            if deviation and name not in random
        ]
        if self.n_failed:
            messages.append(
                f"{self.n_failed:,} of {count:,} simulated studies found no bird, or did not "
                "converge."
            )
        self.messages = tuple(messages)

    def _parts(self) -> list[str | pd.DataFrame]:
        heading = (
            f"{self._count:,} simulated studies, {self.n_failed:,} failed, seed {self.seed}; "
            f"{self.recoveries:,.1f} recoveries expected"
        )
        return [heading, self.estimates, self.coefficients, *self.messages]


def plan_study(
    model: Family,
    ringed: Source,
    assumed: Mapping[str, float],
    replicates: int = 1000,
    *,
    covariates: Source | None = None,
    last_year: int | None = None,
    seed: int | None = None,
    progress: Progress | None = None,
) -> Plan:
    """Before any data exist: what a model will estimate, with what precision, bias and power.

    Args:
        model: The model that will be fitted.
        ringed: The numbers to be ringed, as for `read`.
        assumed: The true values, with keys as in `fixed`: ``{"S[age=0]": 0.4, "S[age=1]": 0.7,
            "r": 0.1}``. ``"S:trend"`` adds a slope on the scale of the link, and ``"S_sd"`` the
            standard deviation of random years.
        replicates: How many studies to simulate.
        covariates: As for `read`.
        last_year: The last year of observation. By default, the last of ringing.
        seed: As for `bootstrap`.
        progress: Called now and then with the number of studies done and their total.

    Warns:
        JaxringWarning: Once for each of the result's `messages`.
    """
    check_options(replicates, seed, rows=500_000_000 // _MOST_REPLICATES)
    seed, truth = fitting.seed_or_new(seed), Assumed(model, ringed, assumed, covariates, last_year)
    data = truth.expected()
    ideal = fitting.fit_study(
        model, data, fitting.study_of(model, data), "observed", "direct", intervals="delta"
    )
    if ideal.status != "converged":
        raise InputError(f"Even the expected counts cannot be fitted. {ideal.messages[-1]}")
    simulated: list[Data] = [
        truth.simulate(stream(seed, REPLICATES, number)) for number in range(replicates)
    ]
    jobs = [
        pair
        for pair in zip(simulated, model._studies(simulated), strict=True)
        if isinstance(pair[1], Study)
    ]
    studies: Any = [study for _, study in jobs]
    optima = (
        optimise(studies, restart="unanchored", like=[ideal._optimum.study], progress=progress)
        if jobs
        else []
    )
    fits = [
        Fit(model, own, one, intervals="delta")
        for (own, _), one in zip(jobs, optima, strict=True)
        if one.converged
    ]
    result = Plan(truth, ideal, fits, int(replicates), seed)
    warn(result.messages)
    return result


def _performance(truth: Rows, each: Sequence[Rows], count: int) -> pd.DataFrame:
    """How the studies' rows, matched by their labels, fall around the true ones."""
    labels, true = truth
    place = {name_of(labels, row): row for row in range(len(true.estimate))}
    found = np.full((4, max(len(each), 1), len(place)), np.nan)
    for number, (own, numbers) in enumerate(each):
        rows = np.array(
            [place.get(name_of(own, row), -1) for row in range(len(numbers.estimate))], dtype=int
        )
        found[:, number, rows[rows >= 0]] = np.array(numbers[:4])[:, rows >= 0]
    found[:, :, true.flag == "confounded"] = np.nan
    estimate, se, lower, upper = map(pd.DataFrame, found)
    usable = lower.notna()
    known = ~np.isnan(true.estimate) & (true.flag != "fixed")
    columns = {
        "truth": true.estimate,
        "mean": estimate.mean(),
        "bias": estimate.mean() - true.estimate,
        "sd": estimate.std(),
        "se": se.median(),
        "coverage": ((lower <= true.estimate) & (true.estimate <= upper))
        .where(usable & known)
        .astype(float)
        .mean(),
        "usable": usable.sum() / count,
        "power": (((lower > 0) | (upper < 0)).sum() / count).where(true.flag != "confounded"),
        "flag": true.flag,
    }
    return table_of(labels, {name: np.asarray(own) for name, own in columns.items()})
