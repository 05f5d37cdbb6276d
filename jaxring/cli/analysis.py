"""From the options of `jaxring fit` to library calls, and their results as plain tables."""

import inspect
import secrets
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from jaxring.cli import terminal
from jaxring.data.recoveries import Data
from jaxring.errors import InputError, JaxringWarning, listed
from jaxring.inference.bootstrapping import bootstrap, check_options
from jaxring.inference.estimates import Numbers
from jaxring.inference.fitting import fit, fit_many
from jaxring.inference.results import NO_RECOVERIES, Fits
from jaxring.models.family import Family
from jaxring.models.recovery import Brownie, Conditional, Seber

_FAMILIES: Mapping[str, type[Family]] = {
    "seber": Seber,
    "brownie": Brownie,
    "conditional": Conditional,
}


class Resampling(NamedTuple):
    """The options of a bootstrap."""

    replicates: int
    seed: int
    method: Any


class Result(NamedTuple):
    """What the command prints or writes.

    Attributes:
        summary: A row per fit.
        coefficients: None for strata.
    """

    model: Family
    data: Data
    resampling: Resampling | None
    summary: pd.DataFrame
    estimates: pd.DataFrame
    coefficients: pd.DataFrame | None
    messages: Sequence[str]

    @property
    def converged(self) -> bool:
        """Whether every fit that was tried converged."""
        return bool(self.summary["status"].isin(["converged", NO_RECOVERIES]).all())


def resampling(replicates: int | None, seed: int | None, method: str | None) -> Resampling | None:
    """Check the bootstrap's options before any work is done."""
    if replicates is None:
        if method is not None:
            raise InputError(
                "--bootstrap-method was given without --bootstrap. Add --bootstrap 1000."
            )
        if seed is not None:
            terminal.note("--seed has no effect without --bootstrap.")
        return None
    options = Resampling(
        replicates, secrets.randbits(32) if seed is None else seed, method or "parametric"
    )
    check_options(*options)
    return options


def choose_model(
    name: str | None,
    data: Data,
    formulas: Mapping[str, str | None],
    fixes: Sequence[str],
    **options: Any,
) -> Family:
    """The model that the options describe. Those that are None were not given."""
    if name is None:
        name = "conditional" if data._cohorts.ringed is None else "seber"
    if name.lower() not in _FAMILIES:
        raise InputError(f"--model {name} is unknown. The families are {listed(_FAMILIES, 10)}.")
    family = _FAMILIES[name.lower()]
    given = {key: value for key, value in {**formulas, **options}.items() if value is not None}
    for key in given:
        if key not in inspect.signature(family).parameters:
            takers = [
                other
                for other, own in _FAMILIES.items()
                if key in inspect.signature(own).parameters
            ]
            raise InputError(
                f"--{key.replace('_', '-')} does not apply to the {family.__name__} family. "
                f"Leave it out, or add --model {' or '.join(takers)}."
            )
    return family(**given, fixed=_fixed(fixes))


def _fixed(fixes: Sequence[str]) -> dict[str, float]:
    fixed: dict[str, float] = {}
    for text in fixes:
        key, _, number = text.rpartition("=")
        try:
            value = float(number if key else "")
        except ValueError:
            raise InputError(
                f"--fix {text!r} cannot be read. Write it like 'r=0.3' or 'S[age=0, year=1962]=0'."
            ) from None
        if fixed.setdefault(key.strip(), value) is not value:
            raise InputError(f"--fix names {key.strip()} twice. Give it one value.")
    return fixed


def analyse(
    model: Family, data: Data, by: Sequence[str], information: Any, resampling: Resampling | None
) -> Result:
    """Fit, and bootstrap what converged."""
    if by:
        return _analyse_strata(model, data, by, information, resampling)
    with terminal.progress_bar("Fitting"):
        fitted = fit(model, data, information=information)
    summary = {
        name: getattr(fitted, name) for name in ("status", "loglik", "rank", "deviance", "aicc")
    }
    estimates, messages = fitted.estimates, fitted.messages
    if resampling and fitted.status == "converged":
        with terminal.progress_bar("Replicates") as progress:
            boot = bootstrap(fitted, **resampling._asdict(), progress=progress)
        estimates, messages = boot.estimates, messages + boot.messages
        summary["n_failed"] = boot.n_failed
    table = pd.DataFrame([summary | {"message": " ".join(messages)}])
    return Result(model, data, resampling, table, estimates, fitted.coefficients, messages)


def _analyse_strata(
    model: Family, data: Data, by: Sequence[str], information: Any, resampling: Resampling | None
) -> Result:
    # Each stratum's messages are shown with its label, once all are known.
    with warnings.catch_warnings(action="ignore", category=JaxringWarning):
        with terminal.progress_bar("Strata") as progress:
            fits = fit_many(model, data, by, information=information, progress=progress)
        summary, estimates = (
            _bootstrap_strata(fits, resampling) if resampling else (fits.summary, fits.estimates)
        )
    noted = summary[summary["message"] != ""]
    labels = noted.iloc[:, : len(fits._by)].astype(str).to_numpy()
    messages = [
        f"{'/'.join(own)}: {message}" for own, message in zip(labels, noted["message"], strict=True)
    ]
    for message in messages:
        terminal.note(message)
    return Result(model, data, resampling, summary, estimates, None, messages)


def _bootstrap_strata(fits: Fits, resampling: Resampling) -> tuple[pd.DataFrame, pd.DataFrame]:
    summary = fits.summary.copy()
    numbers: list[Numbers] = []
    summary.insert(
        len(summary.columns) - 1, "n_failed", pd.array([None] * len(summary), dtype="Int64")
    )
    rows = summary.index[summary["status"] != NO_RECOVERIES]
    with terminal.progress_bar("Strata bootstrapped") as progress:
        for row, fitted in zip(rows, fits.values(), strict=True):
            progress(len(numbers), len(fits))
            numbers.append(fitted._numbers)
            if fitted.status == "converged":
                boot = bootstrap(fitted, **resampling._asdict())
                numbers[-1] = boot._numbers
                summary.loc[row, "n_failed"] = boot.n_failed
                summary.loc[row, "message"] = " ".join(fitted.messages + boot.messages)
    return summary, fits._table(numbers)
