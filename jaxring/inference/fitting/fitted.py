"""What `fit` and `fit_many` return."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jaxring.checks.table import Check, checks_table
from jaxring.data.cohorts import Column
from jaxring.data.dataset import Dataset
from jaxring.design.layout import join_labels
from jaxring.display import Shows
from jaxring.engine.newton import Status
from jaxring.engine.space import Floats
from jaxring.engine.threads import in_parallel
from jaxring.families.base import Family
from jaxring.families.bound import Unfit
from jaxring.families.recovery.checks import check_assumptions
from jaxring.inference.fitting import messages
from jaxring.inference.fitting.coefficients import coefficient_numbers
from jaxring.inference.fitting.optimum import Optimum
from jaxring.inference.intervals.delta import Numbers, frame, table_of
from jaxring.inference.intervals.functions import weak_rows
from jaxring.inference.intervals.limits import Intervals, Limits, limits_of, numbers_of

_FIGURES = ("loglik", "rank", "deviance", "aicc", "c_hat", "qaicc")


class Fit(Shows):
    """A model fitted to one set of data. Made by `fit`.

    Unless `status` is ``"converged"``, every estimate and measure of fit is NaN.

    Attributes:
        model: The model.
        status: ``"converged"``, boundary optima included, or what happened instead.
        loglik: The log-likelihood, without multinomial coefficients, as in MARK.
        rank: The number of parameters that the data determine. Boundary values count.
        deviance: Against each cohort's observed proportions.
        aicc: With `rank` parameters; NaN if there are too few birds for its correction.
        c_hat: The factor in every variance; 1 unless one was given.
        qaicc: The AICc with the log-likelihood divided by `c_hat`.
        trace: The log-likelihood at each step of the EM algorithm; None for the direct method.
    """

    def __init__(
        self,
        model: Family,
        data: Dataset,
        optimum: Optimum,
        trace: Floats | None = None,
        intervals: Intervals = "auto",
    ) -> None:
        self._data, self._optimum, self._intervals = data, optimum, intervals
        self.trace = trace
        solution, study = optimum.outcome.solution, optimum.study
        self.model = model
        self.status = Status(solution.status).name.lower()
        self.loglik = float(solution.loglik) if optimum.converged else math.nan
        self.rank = int(optimum.outcome.rank if optimum.converged else optimum.structure.rank)
        self.deviance = float(np.maximum(2 * (study.saturated_loglik - self.loglik), 0))
        self.c_hat = optimum.c_hat
        self.aicc, self.qaicc = self._criterion(1.0), self._criterion(self.c_hat)

    @cached_property
    def estimates(self) -> pd.DataFrame:
        """A row per distinct value.

        It has parameter, its labels, estimate, se, lower, upper, flag and limits_from.
        """
        return frame(self._optimum.study.design.labels, self._numbers)

    @cached_property
    def coefficients(self) -> pd.DataFrame:
        """The same on the scale of the link, with a row per term of each formula."""
        return frame(*self._coefficients())

    @cached_property
    def checks(self) -> pd.DataFrame:
        """A row per assumption of the model: check, p_value, result and message."""
        return checks_table(self._checks)

    @cached_property
    def messages(self) -> tuple[str, ...]:
        """The checks that failed, what could not be estimated and why, and anything else."""
        failed = [own.message for own in self._checks if own.result == "failed"]
        return (*failed, *messages.explain(self._optimum, self._numbers, self._limits))

    @cached_property
    def _limits(self) -> Limits:
        return limits_of([self._optimum], self._intervals)[0]

    @cached_property
    def _numbers(self) -> Numbers:
        return numbers_of(self._optimum, self._limits)

    @cached_property
    def _checks(self) -> list[Check]:
        return self._run_checks()

    def _run_checks(self) -> list[Check]:
        own = self._optimum
        if not own.converged:
            return []
        return check_assumptions(self.model, own.study, own.fitted, own.c_hat)

    def _coefficients(self) -> tuple[dict[str, Column], Numbers]:
        weak = weak_rows(self._optimum, self._numbers)
        return coefficient_numbers(self._optimum, self._limits, weak)

    def _criterion(self, c_hat: float) -> float:
        spare = self._optimum.study.sample_size - self.rank - 1
        penalty = 2 * self.rank * (1 + (self.rank + 1) / spare) if spare > 0 else math.nan
        return -2 * self.loglik / c_hat + penalty

    def _parts(self) -> list[str | pd.DataFrame]:
        figures = (
            f"{self.status}; log L {self.loglik:.4f}, rank {self.rank}, deviance "
            f"{self.deviance:.3f}, AICc {self.aicc:.3f}"
        )
        figures += f"; c_hat {self.c_hat:.4g}, QAICc {self.qaicc:.3f}" * (self.c_hat != 1)
        return [repr(self.model), figures, self.estimates, *self.messages]


def find_limits(fits: Sequence[Fit]) -> None:
    """Work out the limits of many fits together, which is far quicker than one by one."""
    for kind in dict.fromkeys(fit._intervals for fit in fits):
        alike = [fit for fit in fits if fit._intervals == kind]
        for fit, limits in zip(
            alike, limits_of([own._optimum for own in alike], kind), strict=True
        ):
            fit._limits = limits


def find_checks(fits: Sequence[Fit]) -> None:
    """Run the checks of many fits on all cores."""
    for fit, checks in zip(fits, in_parallel(Fit._run_checks, fits), strict=True):
        fit._checks = checks


class Fits(Shows, Mapping[Any, Fit]):
    """A model fitted to each stratum. Made by `fit_many`.

    It maps a stratum's label to its `Fit`; with several `by` columns the key is a tuple.
    A stratum that gives the model nothing to work on has no fit, and appears in `summary` alone.
    """

    # In `sensitivity`, the key of the value that was fixed.
    _held = "the fixed parameter"

    def __init__(
        self,
        model: Family,
        data: Dataset,
        by: Sequence[str],
        fits: Mapping[tuple[Any, ...], Fit | Unfit],
    ) -> None:
        self._model, self._data = model, data
        self._by, self._strata = list(by), dict(fits)
        self._fits = {
            key if len(by) > 1 else key[0]: fit for key, fit in fits.items() if isinstance(fit, Fit)
        }

    def __getitem__(self, key: Any) -> Fit:
        return self._fits[key]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row per stratum: its labels, status, loglik, rank, deviance, aicc and message.

        With a `c_hat`, it also has that and qaicc.
        """
        rows = [(*key, *_summary(fit)) for key, fit in self._strata.items()]
        table = pd.DataFrame(rows, columns=[*self._by, "status", *_FIGURES, "message"])
        inflated = any(fit.c_hat != 1 for fit in self.values())
        return table if inflated else table.iloc[:, [*range(len(self._by) + 5), -1]]

    @cached_property
    def estimates(self) -> pd.DataFrame:
        """Every stratum's estimates, after its labels."""
        labels = []
        for key, fit in self._strata.items():
            if isinstance(fit, Fit):
                own = fit._optimum.study.design.labels
                stratum = {
                    name: np.full(len(own["parameter"]), label, dtype=object)
                    for name, label in zip(self._by, key, strict=True)
                }
                labels.append({**own, **stratum})
        numbers = [fit._numbers for fit in self.values()]
        joined = Numbers(*(np.concatenate(column) for column in zip(*numbers, strict=True)))
        return frame(join_labels(labels, self._by), joined)

    @cached_property
    def checks(self) -> pd.DataFrame:
        """Every stratum's checks, after its labels."""
        fits = {key: fit for key, fit in self._strata.items() if isinstance(fit, Fit)}
        keys = [key for key, fit in fits.items() for _ in fit._checks]
        checks = checks_table([own for fit in fits.values() for own in fit._checks])
        labels = {
            name: np.array([key[place] for key in keys], dtype=object)
            for place, name in enumerate(self._by)
        }
        return table_of(labels, dict(checks))

    def _parts(self) -> list[str | pd.DataFrame]:
        return [self.summary.drop(columns="message")]


def _summary(fit: Fit | Unfit) -> tuple[Any, ...]:
    if isinstance(fit, Unfit):
        return fit.status, *(0 if name == "rank" else math.nan for name in _FIGURES), fit.message
    return fit.status, *(getattr(fit, name) for name in _FIGURES), " ".join(fit.messages)
