"""What `fit` and `fit_many` return, and what the rest of the package reads behind those."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jaxring.arrays import Floats
from jaxring.checks.verdicts import Check, warnings_of
from jaxring.data.dataset import Dataset
from jaxring.design.covariance import Covariance
from jaxring.display import IN_ATTRIBUTES, Displayed, slopes_first
from jaxring.engine.effort import allowance, allowing, for_fits
from jaxring.errors import InputError
from jaxring.facade import Facade, behind
from jaxring.families.base import Family
from jaxring.families.wording import footnotes, heading
from jaxring.inference.covariances import labelled
from jaxring.inference.fitting import messages
from jaxring.inference.fitting.checking import checks_of
from jaxring.inference.fitting.coefficients import coefficients_of
from jaxring.inference.fitting.optimum import Optima, Optimum
from jaxring.inference.intervals.limits import Intervals, Limits, LimitsOfStrata
from jaxring.inference.intervals.numbers import by_delta_method, of_rows_reported, with_limits
from jaxring.inference.results import Result, Results, table_from
from jaxring.inference.tables import Numbers, Reported


@dataclass(eq=False)
class Fitted:
    """A model at its optimum. Its limits and checks are worked out when they are first needed."""

    model: Family
    data: Dataset
    optimum: Optimum
    intervals: Intervals = "auto"
    trace: Floats | None = None
    labels: tuple[Any, ...] = ()

    @cached_property
    def figures(self) -> Result:
        """The part of the result that costs nothing."""
        optimum, found = self.optimum, self.optimum.among.found
        loglik, rank = math.nan, int(found.structure.rank[optimum.number])
        if optimum.converged:
            loglik = optimum.loglik
            rank = int(found.outcome.rank[optimum.number])
        rank -= optimum.bound.n_predicted
        spare = optimum.bound.sample_size - rank - 1
        penalty = 2 * rank * (1 + (rank + 1) / spare) if spare > 0 else math.nan
        return Result(
            self.labels,
            optimum.status.name.lower(),
            loglik=loglik,
            rank=rank,
            deviance=float(np.maximum(2 * (optimum.bound.saturated_loglik - loglik), 0)),
            aicc=-2 * loglik + penalty,
            c_hat=optimum.c_hat,
            qaicc=-2 * loglik / optimum.c_hat + penalty,
        )

    @cached_property
    def result(self) -> Result:
        checks = {name: [getattr(check, name) for check in self.checks] for name in Check._fields}
        asked = behind(self.model)
        said = messages.explain(self.optimum, asked, self.numbers, self.limits)
        return self.figures._replace(
            messages=(*warnings_of(self.checks), *said.warnings),
            notes=tuple(said.notes),
            model=repr(self.model),
            data=repr(self.data),
            estimates=Reported(self.optimum.design.labels, self.numbers).table,
            checks=table_from("checks", checks) if self.optimum.converged else None,
        )

    @cached_property
    def limits(self) -> Limits:
        _add_limits([self], self.optimum.alone)
        return self.limits

    @cached_property
    def numbers(self) -> Numbers:
        """Those of the reported rows, each with the limits that suit it."""
        _add_limits([self], self.optimum.alone)
        return self.numbers

    @property
    def by_delta_method(self) -> Numbers:
        """The same with only the limits from the standard errors, which cost nothing."""
        return of_rows_reported(self.optimum.alone, by_delta_method(self.optimum.alone), 0)

    @cached_property
    def _coefficients_and_factor(self) -> tuple[Reported, Floats]:
        return coefficients_of(self.optimum, self.limits, self.numbers)

    @property
    def coefficients(self) -> Reported:
        return self._coefficients_and_factor[0]

    @cached_property
    def covariances(self) -> dict[str, Covariance]:
        """Those of the "estimates" and the "coefficients". A row without an error has none."""
        optimum, rows = self.optimum, self.optimum.design.rows
        of_links = optimum.covariance_of(np.nan_to_num(optimum.estimates.factor)).select(rows)
        with np.errstate(all="ignore"):
            slopes = np.nan_to_num(self.numbers.se / of_links.errors, posinf=0.0)
        of_coefficients = Covariance.of_factor(self._coefficients_and_factor[1])
        both = {"estimates": of_links.scaled(slopes), "coefficients": of_coefficients}
        return {name: covariance.compact() for name, covariance in both.items()}

    @cached_property
    def checks(self) -> list[Check]:
        """Those that failed come first."""
        return checks_of([self])[0]

    def inflated(self, c_hat: float) -> "Fitted":
        """The same fit with another c_hat."""
        return replace(self, optimum=self.optimum.inflated(c_hat))


def _add_limits(fits: Sequence[Fitted], optima: Optima) -> None:
    """Give these fits, whose optima those are, their limits and their numbers."""
    with allowing(0.0 if optima.found.was_long.any() else allowance().work):
        limits = LimitsOfStrata(optima, fits[0].intervals)
    numbers = with_limits(optima, by_delta_method(optima), limits)
    for stratum, (fitted, own) in enumerate(zip(fits, limits.by_stratum(), strict=True)):
        fitted.limits, fitted.numbers = own, of_rows_reported(optima, numbers, stratum)


def finish_together(fits: Sequence[Fitted]) -> None:
    """Work out the numbers and checks of fits of one kind, which is far quicker than one by one."""
    classes: dict[Optima, list[Fitted]] = {}
    for fitted in fits:
        classes.setdefault(fitted.optimum.among, []).append(fitted)
    with allowing(for_fits(len(fits))):
        for optima, own in classes.items():
            _add_limits(own, optima.select([fitted.optimum.number for fitted in own]))

    for fitted, checks in zip(fits, checks_of(fits), strict=True):
        fitted.checks = checks


class Fit(Facade[Fitted], Displayed):
    """A model fitted to one set of data. Made by `fit`.

    Unless `status` is ``"converged"``, every estimate and measure of fit is NaN.

    With K the rank and n the birds released,

        aicc = -2 loglik + 2 K + 2 K (K + 1) / (n - K - 1)

    Attributes:
        model: The whole model, with the formulas that were supplied.
        supplied: Those formulas, by parameter.
        status: ``"converged"``, boundary optima included, or what happened instead.
        loglik: The log-likelihood, without multinomial coefficients, as in MARK.
        rank: The number of parameters that the data determine. Boundary values count.
        deviance: Against each cohort's observed proportions.
        aicc: With `rank` parameters; NaN if there are too few birds for its correction.
        c_hat: The factor in every variance; 1 unless one was given.
        qaicc: The AICc with the log-likelihood divided by `c_hat`.
        trace: The log-likelihood at each step of the EM algorithm; None for the direct method.

    Examples:
        >>> fit = jr.fit(jr.Seber(S="~ age", r="~ age"), jr.datasets.load("mallards"))
        >>> fit.estimates["estimate"].round(2).tolist()
        [0.54, 0.65, 0.22, 0.19]
    """

    def __init__(self, fitted: Fitted) -> None:
        super().__init__(fitted)
        figures = fitted.figures
        self.model, self.trace, self.status = fitted.model, fitted.trace, figures.status
        self.supplied = behind(fitted.model).supplied_formulas
        self.loglik, self.rank, self.deviance = figures.loglik, figures.rank, figures.deviance
        self.aicc, self.c_hat, self.qaicc = figures.aicc, figures.c_hat, figures.qaicc

    @cached_property
    def estimates(self) -> pd.DataFrame:
        """A row per value: parameter, its labels, estimate, se, lower, upper, flag, limits_from."""
        return self._inner.result.tables["estimates"].frame()

    @cached_property
    def coefficients(self) -> pd.DataFrame:
        """The same on the scale of the link, with a row per term of each formula."""
        return self._inner.coefficients.table.frame()

    @cached_property
    def checks(self) -> pd.DataFrame:
        """A row per assumption of the model: check, p_value, result and message."""
        return Results((), [self._inner.result._replace(labels=())]).table("checks")

    def covariance(self, parameter: str | None = None) -> pd.DataFrame:
        """That of the coefficients, or of one parameter's estimates, with their names as labels.

        Its diagonal is the square of `se`. A value that has no error is blank, and a fixed one 0.

        Args:
            parameter: One that `estimates` has, such as ``"S"``.
        """
        fitted = fitted_of(self, "give a covariance of")
        tables = {
            "estimates": Reported(fitted.optimum.design.labels, fitted.numbers).table,
            "coefficients": fitted.coefficients.table,
        }
        result = fitted.figures._replace(covariances=fitted.covariances).with_tables(tables)
        return labelled(result, parameter)

    @property
    def messages(self) -> tuple[str, ...]:
        """Its warnings: the checks that failed, what could not be estimated and why, and so on."""
        return tuple(self._inner.result.messages)

    @property
    def notes(self) -> tuple[str, ...]:
        """What else there is to know, which calls for no action and raises no warning."""
        return tuple(self._inner.result.notes)

    def _parts(self) -> list[str | pd.DataFrame]:
        figures = (
            f"{self.status}; log L {self.loglik:.4f}, rank {self.rank}, deviance "
            f"{self.deviance:.3f}, AICc {self.aicc:.3f}"
        )
        if self.c_hat != 1:
            figures += f"; c_hat {self.c_hat:.4g}, QAICc {self.qaicc:.3f}"
        tables = slopes_first(self.coefficients, self.estimates, IN_ATTRIBUTES)
        said = self._inner.result.all_said()
        return [*heading(self.model), figures, *tables, *footnotes(self.model), *said]


def fitted_of(fit: object, purpose: str) -> Fitted:
    """What is behind a fit that converged. Anything else is refused."""
    if not isinstance(fit, Fit):
        raise InputError(
            f"A {type(fit).__name__} was given to {purpose}. Give the result of `fit`, or one "
            "stratum of `fit_many`."
        )
    if fit.status != "converged":
        raise InputError(
            f"This fit did not converge ({fit.status}), so there is nothing to {purpose}. Fit a "
            "simpler model."
        )
    return behind(fit)


@dataclass(eq=False)
class FittedStrata:
    """A model on the strata of some data. In `sensitivity`, `held` is the key that was fixed."""

    model: Family
    data: Dataset
    by: Sequence[str]
    strata: Sequence[Fitted | Result]
    held: str = "the fixed parameter"

    @property
    def fits(self) -> list[Fitted]:
        return [stratum for stratum in self.strata if isinstance(stratum, Fitted)]

    @cached_property
    def results(self) -> Results:
        finish_together(self.fits)
        strata = [each.result if isinstance(each, Fitted) else each for each in self.strata]
        return Results(self.by, strata)


class Fits(Facade[FittedStrata], Displayed, Mapping[Any, Fit]):
    """A model fitted to each stratum. Made by `fit_many`.

    It maps a stratum's label to its `Fit`; with several `by` columns the key is a tuple.
    A stratum that gives the model nothing to work on has no fit, and appears in `summary` alone.

    Attributes:
        model: The whole model. A stratum that could not separate a supplied term lacks that term.

    Examples:
        >>> tables = jr.datasets.tables("mallards").values()
        >>> data = jr.read(*(pd.concat([t.assign(site=s) for s in "AB"]) for t in tables))
        >>> fits = jr.fit_many(jr.Seber(S="~ age", r="~ age"), data, by="site")
        >>> fits["A"].rank
        4
    """

    def __init__(self, strata: FittedStrata) -> None:
        super().__init__(strata)
        self.model = strata.model
        self._fits = {
            fitted.labels if len(strata.by) > 1 else fitted.labels[0]: Fit(fitted)
            for fitted in strata.fits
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

        With a `c_hat`, it also has that and qaicc. If the strata's models differ, it has model; and
        if any has notes, note.
        """
        inflated = any(fit.c_hat != 1 for fit in self.values())
        return self._inner.results.summary({"c_hat": float, "qaicc": float} if inflated else {})

    @cached_property
    def estimates(self) -> pd.DataFrame:
        """Every stratum's estimates, after its labels."""
        return self._inner.results.table("estimates")

    @cached_property
    def coefficients(self) -> pd.DataFrame:
        """Every stratum's coefficients, after its labels."""
        strata = [
            fitted.result._replace(coefficients=fitted.coefficients.table)
            for fitted in self._inner.fits
        ]
        return Results(self._inner.by, strata).table("coefficients")

    @cached_property
    def checks(self) -> pd.DataFrame:
        """Every stratum's checks, after its labels."""
        return self._inner.results.table("checks")

    def _parts(self) -> list[str | pd.DataFrame]:
        table = self.summary.drop(columns=["message", "note"], errors="ignore")
        return [*heading(self.model), table]
