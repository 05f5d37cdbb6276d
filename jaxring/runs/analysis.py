"""One stratum's results as plain values; see "The run folder" in the manual."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from jaxring.checks.table import Check
from jaxring.data.cohorts import Column
from jaxring.errors import InputError
from jaxring.families.bound import Unfit
from jaxring.inference.derived import life_tables, prediction
from jaxring.inference.derived.quantities import Reported, joined
from jaxring.inference.fitting.fitted import Fit
from jaxring.inference.fitting.optimum import Progress
from jaxring.inference.intervals.bootstrap import Bootstrap
from jaxring.inference.intervals.delta import Numbers
from jaxring.inference.intervals.profile import Profile
from jaxring.inference.selection.goodness import GoodnessOfFit
from jaxring.runs import requests
from jaxring.runs.settings import Settings

Record = dict[str, Any]

# A run with more strata keeps residuals only if they are asked for, and no responses.
MOST_IN_DETAIL = 50


def of_unfit(unfit: Unfit) -> Record:
    """A stratum that was not fitted."""
    return {"status": unfit.status, "messages": [unfit.message]}


def analysed(
    fit: Fit, settings: Settings, detail: bool, alone: bool, progress: Progress | None
) -> Record:
    """Everything that the settings ask of a fit.

    What one stratum among many cannot give becomes a message. For a fit `alone` it is an error.
    """
    messages: list[str] = []

    def attempt(what: str, function: Any, *arguments: Any, **options: Any) -> Any:
        try:
            return function(*arguments, **options) if fit.status == "converged" else None
        except InputError as error:
            if alone:
                raise
            messages.append(f"{what} was left out. {error}")

    test, seed, c_hat = None, settings.seed or 0, settings.c_hat
    if settings.goodness_of_fit is not None:
        test = attempt("The test of fit", GoodnessOfFit, fit, settings.goodness_of_fit, seed)
        messages += test.messages if test else []
    if isinstance(c_hat, str):
        estimate = test.c_hat[c_hat] if test else math.nan
        if math.isnan(estimate) and fit.status == "converged":
            messages.append(f"There is no {c_hat} c_hat, so the errors are not widened.")
        c_hat = float(np.fmax(estimate, 1.0))
    if c_hat != fit.c_hat:
        fit = Fit(fit.model, fit._data, fit._optimum.inflated(c_hat), fit.trace, fit._intervals)

    result = fit
    if settings.bootstrap:
        options = (settings.bootstrap, seed, settings.bootstrap_method, settings.intervals)
        result = attempt("The bootstrap", Bootstrap, fit, *options, progress=progress)
    elif settings.intervals == "profile":
        result = attempt("The profile", Profile, fit, progress)
    asked = [
        *((text, requests.derived(text)) for text in settings.derive),
        *((text, requests.predicted(text)) for text in settings.predict),
    ]
    source = result if isinstance(result, Bootstrap) else fit
    derived = [own for text, request in asked if (own := attempt(text, request, source))]

    record = of_result(result or fit, test, detail or test is not None, detail)
    if derived:
        record["derived"] = _table(*joined(derived)[:2])
    if result is None:
        # Limits of another kind than the run says would mislead.
        for table in (
            record[name] for name in ("estimates", "derived", "responses") if name in record
        ):
            table |= {name: [None] * len(table[name]) for name in ("se", "lower", "upper")}
            table["limits_from"] = [""] * len(table["flag"])
    record["messages"] += [*messages, *(one for own in derived for one in own.messages)]
    return record


def of_result(
    result: Fit | Bootstrap | Profile, test: GoodnessOfFit | None, residuals: bool, responses: bool
) -> Record:
    """A fit with its intervals. Without a `test`, it gets the one that needs no simulation."""
    fit = result if isinstance(result, Fit) else result._fit
    design = fit._optimum.study.design
    names = ("status", "loglik", "rank", "deviance", "aicc", "c_hat", "qaicc")
    record = dict(zip(names, plain([getattr(fit, name) for name in names]), strict=True))
    record |= {
        "data": repr(fit._data),
        "messages": list(dict.fromkeys([*fit.messages, *result.messages])),
        "estimates": _table(design.labels, result._numbers),
        "coefficients": _table(*fit._coefficients()),
    }
    if isinstance(result, Bootstrap):
        record["n_failed"] = result.n_failed
    if fit.status != "converged":
        return record
    record["checks"] = {
        name: plain(getattr(own, name) for own in fit._checks) for name in Check._fields
    }
    with suppress(InputError):
        test = test or GoodnessOfFit(fit, 0, 0)
        record |= {"tests": _columns(test.tests), "p_value": plain([test.p_value])[0]}
        record |= dict(
            zip([f"c_hat_{name}" for name in test.c_hat], plain(test.c_hat.values()), strict=True)
        )
        record |= {"residuals": _columns(test.cells)} if residuals else {}
    covariates = [name for name in prediction.covariates_of(design) if name != "trend"]
    with suppress(InputError):
        source = result if isinstance(result, Bootstrap) else fit
        lines = [_termed(prediction.along(source, name), name) for name in covariates if responses]
        if responses and "P" in design.shown and "collar_age" in design.shown["P"].cells.axes:
            lines.append(_termed(life_tables.of_retention(source), "collar_age"))
        record |= {"responses": _table(*joined(lines)[:2])} if lines else {}
    return record


def in_version_2(record: Record) -> Record:
    """A record for a run that an earlier format began, and whose other strata have no more."""
    return {
        name: {key: own[key] for key in own if key != "limits_from"}
        if isinstance(own, dict)
        else own
        for name, own in record.items()
        if name != "checks"
    }


def plain(values: Any) -> list[Any]:
    """What JSON can hold. A number that is not finite is None."""
    own = [value.item() if isinstance(value, np.generic) else value for value in values]
    return [None if pd.isna(value) or value in (math.inf, -math.inf) else value for value in own]


def _termed(line: Reported, term: str) -> Reported:
    terms = np.full(len(line.numbers.se), term, dtype=object)
    return line._replace(labels={**line.labels, "term": terms})


def _table(labels: Mapping[str, Column], numbers: Numbers) -> dict[str, Sequence[Any]]:
    return _columns({**labels, **numbers._asdict()})


def _columns(table: Any) -> dict[str, Sequence[Any]]:
    return {name: plain(own) for name, own in table.items()}
