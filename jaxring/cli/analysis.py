"""From the options of `jaxring fit` to library calls, and their results as plain tables."""

import inspect
import re
import secrets
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from jaxring.cli import terminal
from jaxring.data.dataset import Dataset
from jaxring.data.recoveries import Data
from jaxring.engine.newton import Status
from jaxring.errors import InputError, JaxringWarning, listed
from jaxring.inference.bootstrapping import bootstrap, check_options
from jaxring.inference.estimates import Numbers
from jaxring.inference.fitting import fit, fit_many
from jaxring.inference.results import Fit, Fits
from jaxring.models.causes import Causes
from jaxring.models.collars import Collars
from jaxring.models.family import Family
from jaxring.models.poisson import Poisson
from jaxring.models.recovery import Brownie, Conditional, Seber
from jaxring.models.relative import RelativeMortality
from jaxring.models.traits import TraitMortality

_FAMILIES: Mapping[str, type[Family]] = {
    "seber": Seber,
    "brownie": Brownie,
    "conditional": Conditional,
    "causes": Causes,
    "poisson": Poisson,
    "collars": Collars,
    "relative": RelativeMortality,
    "trait": TraitMortality,
}
_FAILURES = [status.name.lower() for status in Status if status != Status.CONVERGED]
# Arguments of a family whose flags have other names.
_FLAGS = {"live": "live-counts"}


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
    data: Dataset
    resampling: Resampling | None
    summary: pd.DataFrame
    estimates: pd.DataFrame
    coefficients: pd.DataFrame | None
    messages: Sequence[str]

    @property
    def converged(self) -> bool:
        """Whether every fit that was tried converged."""
        return not self.summary["status"].isin(_FAILURES).any()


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
    data: Dataset,
    formulas: Mapping[str, str | None],
    fixes: Sequence[str],
    **options: Any,
) -> Family:
    """The model that the options describe. Those that are None were not given."""
    name = name or _usual_family(data, formulas)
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
                f"--{_FLAGS.get(key, key).replace('_', '-')} does not apply to the "
                f"{family.__name__} family. Leave it out, or add --model {' or '.join(takers)}."
            )
    return family(**given, fixed=_fixed(fixes))


def _usual_family(data: Dataset, formulas: Mapping[str, str | None]) -> str:
    if not isinstance(data, Data):
        return "relative" if "type" in data._groups and formulas["mortality"] is None else "trait"
    if data._holds == Collars._takes:
        return "collars"
    return "conditional" if data._cohorts.ringed is None else "seber"


def _fixed(fixes: Sequence[str]) -> dict[str, tuple[float, float] | float]:
    fixed: dict[str, tuple[float, float] | float] = {}
    for text in fixes:
        key, _, numbers = text.rpartition("=")
        try:
            value, *error = map(float, re.split(r"\+/?-|±", numbers if key else "", maxsplit=1))
        except ValueError:
            raise InputError(
                f"--fix {text!r} cannot be read. Write it like 'S[age=0, year=1962]=0', or with a "
                "standard error like 'r[cause=shot]=0.3+-0.05'."
            ) from None
        if key.strip() in fixed:
            raise InputError(f"--fix names {key.strip()} twice. Give it one value.")
        fixed[key.strip()] = (value, error[0]) if error else value
    return fixed


def trait_values(flag: str, texts: Sequence[str] | None, several: bool) -> dict[str, Any] | None:
    """Options such as ``length=1.56`` or, if there may be several values, ``length=0.5,3.1``."""
    found = {}
    for text in texts or []:
        name, _, values = (part.strip() for part in text.partition("="))
        if not name or not values or name in found:
            raise InputError(
                f"{flag} {text!r} cannot be used. Write it like 'length=1.5', once for each trait."
            )
        found[name] = (
            [_number_or_label(own) for own in values.split(",")]
            if several
            else _number_or_label(values)
        )
    return found or None


def _number_or_label(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text.strip()


def analyse(
    model: Family,
    data: Dataset,
    by: Sequence[str],
    information: Any,
    method: Any,
    resampling: Resampling | None,
) -> Result:
    """Fit, and bootstrap what converged."""
    if by and method != "direct":
        raise InputError(
            f"--method {method} cannot be used with --by. Leave it out: the direct method reaches "
            "the same optimum."
        )
    if by:
        return _analyse_strata(model, data, by, information, resampling)
    with terminal.progress_bar("Fitting"):
        fitted = fit(model, data, information=information, method=method)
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
    model: Family, data: Dataset, by: Sequence[str], information: Any, resampling: Resampling | None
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
    rows = summary.index[[isinstance(own, Fit) for own in fits._strata.values()]]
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
