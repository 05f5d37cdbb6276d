"""`fit` and `fit_many`."""

import warnings
from collections.abc import Sequence
from numbers import Integral
from typing import Any, get_args

from jaxring.data.recoveries import Data
from jaxring.errors import InputError, JaxringWarning, listed
from jaxring.inference.optimum import Information, Progress, optimise
from jaxring.inference.results import Fit, Fits
from jaxring.models.family import Family

_LARGEST_CHUNK = 100_000


def fit(model: Family, data: Data, *, information: Information = "observed") -> Fit:
    """Fit a model by maximum likelihood.

    Args:
        model: Such as ``Seber(S="~ age")``.
        data: From `read`.
        information: Whether standard errors use the ``"observed"`` or ``"expected"`` information.

    Warns:
        JaxringWarning: Once for each of the fit's `messages`.
    """
    _check(model, data, information)
    (optimum,) = optimise(model._studies(data, [data._cohorts]), information, restart="all")
    result = Fit(model, optimum)
    for message in result.messages:
        warnings.warn(message, JaxringWarning, stacklevel=2)
    return result


def fit_many(
    model: Family,
    data: Data,
    by: str | Sequence[str],
    *,
    information: Information = "observed",
    chunk_size: int | None = None,
    progress: Progress | None = None,
) -> Fits:
    """Fit a model to each stratum of the data, all in a few batches.

    Each stratum starts in its own first ringing year, and all end in the data's last year.

    Args:
        model: As for `fit`.
        data: As for `fit`.
        by: The grouping column, or columns, that define the strata.
        information: As for `fit`.
        chunk_size: How many strata a compiled program takes at once. It affects speed and memory.
        progress: Called now and then with the number of strata done and their total.

    Warns:
        JaxringWarning: Once, if any stratum has a message in `Fits.summary`.
    """
    _check(model, data, information)
    check_chunk_size(chunk_size)
    names = [by] if isinstance(by, str) or not isinstance(by, Sequence) else by
    columns = list(
        dict.fromkeys(
            data._resolve(str(name), list(data._cohorts.groups), "The strata are to be split by")
            for name in names
        )
    )
    if not columns:
        raise InputError("`by` is empty. Name a grouping column, or use `fit`.")
    strata = dict(data._cohorts.split(columns))
    usable = {key: cohorts for key, cohorts in strata.items() if len(cohorts.count)}
    optima = optimise(
        model._studies(data, list(usable.values())), information, "unanchored", chunk_size, progress
    )
    fits: dict[tuple[Any, ...], Fit | None] = dict.fromkeys(strata)
    fits.update((key, Fit(model, optimum)) for key, optimum in zip(usable, optima, strict=True))
    noted = ["/".join(map(str, key)) for key, own in fits.items() if own is None or own.messages]
    if noted:
        warnings.warn(
            f"{len(noted)} of {len(fits)} strata have a message in the summary: {listed(noted)}.",
            JaxringWarning,
            stacklevel=2,
        )
    return Fits(columns, fits)


def check_chunk_size(chunk_size: int | None) -> None:
    """Refuse a chunk size that is not a sensible count."""
    if chunk_size is not None and not (
        isinstance(chunk_size, Integral) and 1 <= chunk_size <= _LARGEST_CHUNK
    ):
        raise InputError(
            f"chunk_size is {chunk_size!r}. Give a whole number from 1 to {_LARGEST_CHUNK:,}, or "
            "leave it out."
        )


def _check(model: object, data: object, information: object) -> None:
    if not isinstance(model, Family):
        raise InputError(
            f"The model is a {type(model).__name__}. Give a model first, such as Seber(S='~ "
            "age'), and then the data."
        )
    if not isinstance(data, Data):
        raise InputError(
            f"The data are a {type(data).__name__}. Pass files or DataFrames through `read` first."
        )
    if information not in get_args(Information):
        raise InputError(
            f"The information {information!r} is unknown. Use 'observed' or 'expected'."
        )
