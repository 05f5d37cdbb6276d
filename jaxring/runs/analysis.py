"""Adds to a fit's result whatever else a run asks for."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

import numpy as np

from jaxring.errors import InputError
from jaxring.facade import Facade, behind
from jaxring.inference.derived import life_tables, prediction
from jaxring.inference.derived.quantities import fitted_behind
from jaxring.inference.fitting.fitted import Fit, Fitted
from jaxring.inference.fitting.progress import Progress
from jaxring.inference.intervals.bootstrap import Bootstrap, Bootstrapped
from jaxring.inference.intervals.profile import Profile, Profiled
from jaxring.inference.results import Result, table_from
from jaxring.inference.selection.goodness import GoodnessOfFit
from jaxring.inference.tables import Numbers, Reported, Table, joined
from jaxring.runs import requests
from jaxring.runs.settings import Settings

Outcome = TypeVar("Outcome")
# A run with more strata keeps residuals only if they are asked for, and no responses.
MOST_IN_DETAIL = 50
# Individual covariates give every bird residuals of its own, and a run keeps no more than these.
_MOST_CELLS_BY_BIRD = 200_000


def analysed(fitted: Fitted, settings: Settings, detail: bool, progress: Progress | None) -> Result:
    """Everything that the settings ask of a fit.

    What one stratum among many cannot give becomes a message. For a fit alone it is an error.
    """
    messages: list[str] = []

    def attempt(what: str, function: Callable[[], Outcome]) -> Outcome | None:
        try:
            return function() if fitted.optimum.converged else None
        except InputError as error:
            if not fitted.labels:
                raise
            messages.append(f"{what} was left out. {error}")
            return None

    test, seed, fit = None, settings.seed or 0, Fit(fitted)
    if settings.goodness_of_fit is not None:
        test = attempt(
            "The test of fit", partial(GoodnessOfFit, fit, settings.goodness_of_fit, seed)
        )
        messages += test.messages if test else []
    if isinstance(settings.c_hat, str):
        estimate = test.c_hat[settings.c_hat] if test else math.nan
        if math.isnan(estimate) and fitted.optimum.converged:
            messages.append(f"There is no {settings.c_hat} c_hat, so the errors are not widened.")
        fit = Fit(fitted.inflated(float(np.fmax(estimate, 1.0))))

    limits: Fit | Bootstrap | Profile | None = fit
    if settings.bootstrap:
        options = (settings.bootstrap, seed, settings.bootstrap_method, settings.intervals)
        limits = attempt("The bootstrap", partial(Bootstrap, fit, *options, progress=progress))
    elif settings.intervals == "profile":
        limits = attempt("The profile", partial(Profile, fit, progress))
    asked = [(text, requests.derived(text)) for text in settings.derive]
    asked += [(text, requests.predicted(text)) for text in settings.predict]
    source = limits if isinstance(limits, Bootstrap) else fit
    derived = [part for text, request in asked if (part := attempt(text, partial(request, source)))]

    result = in_full(limits or fit, test, detail)
    if derived:
        messages += joined(derived).messages
        result = result._replace(derived=_finite(joined(derived)))
    if limits is None:
        # Limits of another kind than the run says would mislead.
        for name in result.tables.keys() & {"estimates", "derived", "responses"}:
            result = result.with_tables({name: _without_limits(result.tables[name])})
    return result._replace(messages=[*result.messages, *messages])


def in_full(limits: Fit | Bootstrap | Profile, test: GoodnessOfFit | None, detail: bool) -> Result:
    """A fit with its intervals. Without a `test`, it gets the one that needs no simulation."""
    fitted, numbers = fit_and_numbers(limits)
    fit = Fit(fitted)
    result = fitted.result._replace(
        messages=list(dict.fromkeys([*fit.messages, *limits.messages])),
        estimates=_finite(Reported(fitted.optimum.design.labels, numbers)),
        coefficients=_finite(fitted.coefficients),
        n_failed=limits.n_failed if isinstance(limits, Bootstrap) else None,
    )
    if not fitted.optimum.converged:
        return result
    result = result._replace(covariances=fitted.covariances)
    with suppress(InputError):
        observed = fitted.optimum.bound.observed
        if not (observed.by_bird and observed.counts.size > _MOST_CELLS_BY_BIRD):
            with_residuals = detail or test is not None
            result = _with_test(result, test or GoodnessOfFit(fit, 0, 0), with_residuals)
        elif test is not None:
            result = _with_test(result, test, with_residuals=False)
    with suppress(InputError):
        if detail and (curves := [*_responses(limits if isinstance(limits, Bootstrap) else fit)]):
            result = result._replace(responses=_finite(joined(curves)))
    return result


def fit_and_numbers(limits: Facade[Fitted | Bootstrapped | Profiled]) -> tuple[Fitted, Numbers]:
    """The fit behind any kind of limits, and its reported rows with those limits."""
    inner = behind(limits)
    return inner if isinstance(inner, Fitted) else inner.fitted, inner.numbers


def _with_test(result: Result, test: GoodnessOfFit, with_residuals: bool) -> Result:
    tests = {column: values.tolist() for column, values in test.tests.items()}
    result = result._replace(tests=table_from("tests", tests))
    if with_residuals:
        result = result._replace(residuals=table_from("residuals", behind(test).named()))
    c_hats: Any = {f"c_hat_{name}": estimate for name, estimate in test.c_hat.items()}
    return result._replace(p_value=test.p_value, **c_hats)


def _responses(source: Fit | Bootstrap) -> Iterator[Reported]:
    """Curves along each covariate, and the family's own. Each has the label "term"."""
    covariates = prediction.covariates_of(fitted_behind(source, "draw").optimum.design)
    curves = [(name, prediction.along(source, name)) for name in covariates if name != "trend"]
    curves += [(list(curve.labels)[-1], curve) for curve in life_tables.of_curves(source).values()]
    for term, curve in curves:
        terms = np.full(len(curve.numbers.se), term, dtype=object)
        yield curve._replace(labels={**curve.labels, "term": terms})


def _finite(estimates: Reported) -> Table:
    """A run holds no infinite number."""
    estimate, se, lower, upper = np.where(
        np.isinf(estimates.numbers[:4]), np.nan, estimates.numbers[:4]
    )
    numbers = estimates.numbers._replace(estimate=estimate, se=se, lower=lower, upper=upper)
    return Reported(estimates.labels, numbers).table


def _without_limits(table: Table) -> Table:
    rows = len(table.columns["flag"])
    blanks = dict.fromkeys(("se", "lower", "upper"), np.full(rows, np.nan))
    return Table(
        table.labels, {**table.columns, **blanks, "limits_from": np.full(rows, "", object)}
    )
