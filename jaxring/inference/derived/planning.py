"""`plan_study` and its result."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxring.design.layout import name_of
from jaxring.display import Displayed
from jaxring.errors import InputError, warn
from jaxring.facade import behind
from jaxring.families.base import Family, bind
from jaxring.families.cohorts.assumed import Assumed
from jaxring.families.wording import footnotes, heading
from jaxring.inference.arguments import check_replicates, seed_or_new
from jaxring.inference.fitting.fit import Stratum, fit_strata, whole_stratum
from jaxring.inference.fitting.fitted import Fitted
from jaxring.inference.fitting.messages import not_estimable
from jaxring.inference.fitting.progress import Progress
from jaxring.inference.intervals.replicates import REPLICATES, stream
from jaxring.inference.selection.discrepancy import deviances
from jaxring.inference.tables import Reported, Table
from jaxring.io.tables import Source

_MOST_REPLICATES = 20_000


class Plan(Displayed):
    """What a study could estimate, and how well. Made by `plan_study`.

    Attributes:
        model: The whole model, with the formulas that were supplied.
        estimates: A row per value: its labels; truth; the mean, bias and sd of its estimates; their
            median se; the coverage of their 95% limits; usable, the share of studies that gave
            limits; and flag, ``confounded`` if no amount of data would give it.
        coefficients: The same on the scale of the link, with power: the share of all studies whose
            limits exclude 0.
        recoveries: The expected number of birds recovered or seen again.
        n_failed: The simulated studies that found no bird, or whose fit did not converge.
        seed: The seed that repeats this result.
        messages: What cannot be estimated and why, and anything else to know.

    Examples:
        >>> ringed = pd.DataFrame({"ring_year": range(2030, 2039), "ringed": 500})
        >>> plan = jr.plan_study(jr.Seber(), ringed, {"S": 0.6, "r": 0.1}, 50, seed=1)
        >>> round(plan.recoveries)
        376
    """

    def __init__(
        self, assumed: Assumed, ideal: Fitted, fits: Sequence[Fitted], count: int, seed: int
    ) -> None:
        bound, design = ideal.optimum.bound, ideal.optimum.design
        self.seed, self.n_failed, self._count = seed, count - len(fits), count
        self.recoveries, truth = ideal.data.found, ideal.by_delta_method
        for parameter, _ in design.random_terms:
            rows = design.label("parameter") == f"{parameter}_sd"
            truth.estimate[rows] = (
                assumed.deviations.get(parameter, 0.0) if rows.sum() == 1 else np.nan
            )
            truth.flag[rows] = ""
        each = [Reported(fitted.optimum.design.labels, fitted.numbers) for fitted in fits]
        table = _performance(Reported(design.labels, truth), each, count).drop(columns="power")
        # A random year has no true value to set its estimates against.
        self.estimates = table[~design.varying[design.rows]].reset_index(drop=True)
        each = [fitted.coefficients for fitted in fits]
        self.coefficients = _performance(ideal.coefficients, each, count)
        messages = [*design.left_out, *not_estimable(ideal.optimum, ideal.numbers)]
        messages += [each.text for each in behind(ideal.model).assumed]
        if (
            deviances(bound.observed.counts, bound.expected_cells(ideal.optimum.fitted)).sum()
            > 1e-6
        ):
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
        self.model, self.messages = ideal.model, tuple(messages)

    def _parts(self) -> list[str | pd.DataFrame]:
        studies = (
            f"{self._count:,} simulated studies, {self.n_failed:,} failed, seed {self.seed}; "
            f"{self.recoveries:,.1f} recoveries expected"
        )
        tables = [self.estimates, self.coefficients]
        return [*heading(self.model), studies, *tables, *footnotes(self.model), *self.messages]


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

    Examples:
        >>> ringed = pd.DataFrame({"ring_year": range(2030, 2039), "ringed": 500})
        >>> plan = jr.plan_study(jr.Seber(), ringed, {"S": 0.6, "r": 0.1}, 50, seed=1)
        >>> plan.estimates["truth"].round(2).tolist()
        [0.6, 0.1]
    """
    check_replicates(replicates, seed, rows=500_000_000 // _MOST_REPLICATES)
    seed, truth = seed_or_new(seed), Assumed(model, ringed, assumed, covariates, last_year)
    data = truth.expected()
    (ideal,) = fit_strata([whole_stratum(model, data)], intervals="delta")
    assert isinstance(ideal, Fitted)
    model = ideal.model
    if not ideal.optimum.converged:
        raise InputError(f"Even the expected counts cannot be fitted. {ideal.result.messages[-1]}")
    studies = [truth.simulate(stream(seed, REPLICATES, number)) for number in range(replicates)]
    strata = [Stratum((), model, *pair) for pair in zip(studies, bind(model, studies), strict=True)]
    options: Any = {"restart": "unanchored", "like": [ideal.optimum.bound], "progress": progress}
    fits = fit_strata(strata, intervals="delta", **options)
    converged = [fit for fit in fits if isinstance(fit, Fitted) and fit.optimum.converged]
    result = Plan(truth, ideal, converged, int(replicates), seed)
    warn(result.messages)
    return result


def _performance(truth: Reported, each: Sequence[Reported], count: int) -> pd.DataFrame:
    """How the studies' rows, matched by their labels, fall around the true ones."""
    labels, true, _ = truth
    place = {name_of(labels, row): row for row in range(len(true.estimate))}
    found = np.full((4, max(len(each), 1), len(place)), np.nan)
    for number, (of_study, numbers, _) in enumerate(each):
        names = [name_of(of_study, row) for row in range(len(numbers.estimate))]
        rows = np.array([place.get(name, -1) for name in names], dtype=int)
        found[:, number, rows[rows >= 0]] = np.array(numbers[:4])[:, rows >= 0]
    found[:, :, true.flag == "confounded"] = np.nan
    estimate, se, lower, upper = map(pd.DataFrame, found)
    usable = lower.notna()
    known = ~np.isnan(true.estimate) & (true.flag != "fixed")
    covered = (lower <= true.estimate) & (true.estimate <= upper)
    columns = {
        "truth": true.estimate,
        "mean": estimate.mean(),
        "bias": estimate.mean() - true.estimate,
        "sd": estimate.std(),
        "se": se.median(),
        "coverage": covered.where(usable & known).astype(float).mean(),
        "usable": usable.sum() / count,
        "power": (((lower > 0) | (upper < 0)).sum() / count).where(true.flag != "confounded"),
        "flag": true.flag,
    }
    return Table(labels, {name: np.asarray(column) for name, column in columns.items()}).frame()
