"""`fit` and `fit_many`."""

import secrets
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any, Literal, get_args

from jaxring.data.dataset import Dataset
from jaxring.errors import InputError, listed, warn
from jaxring.families.base import Family
from jaxring.families.bound import Study, Unfit
from jaxring.families.recovery.checks import assumptions
from jaxring.inference.fitting.fitted import Fit, Fits, find_checks, find_limits
from jaxring.inference.fitting.optimum import Information, Progress, optimise
from jaxring.inference.intervals.limits import Intervals

Jobs = dict[tuple[Any, ...], tuple[Family, Dataset, Study | Unfit]]

_LARGEST_CHUNK = 100_000
_LARGEST_C_HAT = 1000


def fit(
    model: Family,
    data: Dataset,
    *,
    information: Information = "observed",
    method: Literal["direct", "em"] = "direct",
    c_hat: float = 1.0,
    intervals: Intervals = "auto",
) -> Fit:
    """Fit a model by maximum likelihood, and check its assumptions.

    Args:
        model: Such as ``Seber(S="~ age")``.
        data: From `read`.
        information: Whether standard errors use the ``"observed"`` or ``"expected"`` information.
        method: With ``"em"``, a Collars model climbs by Kremers's (1984) EM algorithm. Its end
            then takes the same convergence test as any fit.
        c_hat: A variance inflation factor from 1 up, as `goodness_of_fit` estimates. It carries
            into errors, every kind of interval, and QAICc.
        intervals: ``"auto"`` gives limits from the standard errors where those hold, and profile
            limits elsewhere. ``"delta"`` and ``"profile"`` give one kind throughout.

    Warns:
        JaxringWarning: Once for each of the fit's `messages`, which start with any notes that
            `tabulate` made on the data.
    """
    check_arguments(model, data, information, method)
    check_c_hat(model, c_hat)
    check_intervals(intervals)
    study = study_of(model, data)
    result = fit_study(model, data, study, information, method, c_hat, intervals)
    result.messages = (*data._record_notes, *result.messages, *assumptions([study]))
    warn(result.messages)
    return result


def fit_study(
    model: Family,
    data: Dataset,
    study: Study,
    information: Information,
    method: str,
    c_hat: float = 1.0,
    intervals: Intervals = "auto",
) -> Fit:
    """One fit, without warnings."""
    end, trace = study.by_em() if method == "em" else (study.start, None)
    optimum = optimise([study], information, first=[end])[0].inflated(float(c_hat))
    return Fit(model, data, optimum, trace, intervals)


def fit_many(
    model: Family,
    data: Dataset,
    by: str | Sequence[str],
    *,
    information: Information = "observed",
    c_hat: float = 1.0,
    intervals: Intervals = "auto",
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
        c_hat: As for `fit`; one for all strata.
        intervals: As for `fit`.
        chunk_size: How many strata a compiled program takes at once. It affects speed and memory.
        progress: Called now and then with the number of strata done and their total.

    Warns:
        JaxringWarning: Once, if any stratum has a message in `Fits.summary`.
    """
    check_arguments(model, data, information)
    check_c_hat(model, c_hat)
    check_intervals(intervals)
    check_chunk_size(chunk_size)
    columns, jobs = jobs_by(model, data, by)
    fits = fit_together(
        (model, data),
        columns,
        jobs,
        float(c_hat),
        intervals,
        information=information,
        restart="unanchored",
        chunk_size=chunk_size,
        progress=progress,
    )
    find_checks(list(fits.values()))
    noted = [
        "/".join(map(str, key))
        for key, own in fits._strata.items()
        if isinstance(own, Unfit) or own.messages
    ]
    warn([*data._record_notes, *about_strata(noted, len(jobs)), *assumptions(require_some(jobs))])
    return fits


def about_strata(noted: Sequence[str], total: int) -> list[str]:
    """The warning, if some strata have messages."""
    message = f"{len(noted)} of {total} strata have a message in the summary: {listed(noted)}."
    return [message] * bool(noted)


def jobs_by(model: Family, data: Dataset, by: str | Sequence[str]) -> tuple[list[str], Jobs]:
    """The columns that `by` means, and the model applied to each of their strata."""
    names = [by] if isinstance(by, str) or not isinstance(by, Sequence) else by
    context = "The strata are to be split by"
    columns = list(dict.fromkeys(data._resolve(str(name), data._groups, context) for name in names))
    if not columns:
        raise InputError("`by` is empty. Name a grouping column, or use `fit`.")
    strata = data._split(columns)
    studies = model._studies(list(strata.values()))
    return columns, {
        key: (model, strata[key], study) for key, study in zip(strata, studies, strict=True)
    }


def study_of(model: Family, data: Dataset) -> Study:
    """A model applied to the whole of the data."""
    (study,) = model._studies([data])
    if isinstance(study, Unfit):
        raise InputError(f"{data._source}: {study.message}")
    return study


def require_some(jobs: Jobs) -> list[Study]:
    """The studies that can be fitted, of which there must be one."""
    studies = [study for _, _, study in jobs.values() if isinstance(study, Study)]
    if not studies:
        reason = next(study.message for _, _, study in jobs.values() if isinstance(study, Unfit))
        raise InputError(f"No stratum can be fitted. In the first: {reason}")
    return studies


def fit_together(
    whole: tuple[Family, Dataset],
    by: Sequence[str],
    jobs: Jobs,
    c_hat: float = 1.0,
    intervals: Intervals = "auto",
    **options: Any,
) -> Fits:
    """Fit labelled studies of one family in a few batches.

    `whole` is the model and the data that they come from. The options are those of `optimise`.
    """
    optima = iter(optimise(require_some(jobs), **options))
    fits = Fits(
        *whole,
        by,
        {
            key: study
            if isinstance(study, Unfit)
            else Fit(model, data, next(optima).inflated(c_hat), intervals=intervals)
            for key, (model, data, study) in jobs.items()
        },
    )
    find_limits(list(fits.values()))
    return fits


def check_fit(fit: object, purpose: str) -> None:
    """Refuse anything but a fit that converged."""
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


def check_seed(seed: int | None) -> None:
    """Refuse a seed that NumPy cannot take."""
    if seed is not None and not (isinstance(seed, Integral) and seed >= 0):
        raise InputError(f"The seed is {seed!r}. Give a whole number from 0 up.")


def seed_or_new(seed: int | None) -> int:
    """The seed that was given, or a new one that can be reported."""
    check_seed(seed)
    return secrets.randbits(32) if seed is None else int(seed)


def check_c_hat(model: Family, c_hat: object) -> None:
    """Refuse a variance inflation factor that makes no sense, or none for this model."""
    if not isinstance(c_hat, Real) or not 1 <= float(c_hat) <= _LARGEST_C_HAT:
        raise InputError(
            f"c_hat is {c_hat!r}. Give a number from 1 to {_LARGEST_C_HAT:,}; if its estimate is "
            "below 1, use 1."
        )
    if c_hat != 1 and model._is_random:
        raise InputError(
            f"{model!r} has random effects, which take up the extra variation themselves, so a "
            "c_hat would count it twice. Use one or the other."
        )


def check_intervals(intervals: object) -> None:
    """Refuse a kind of limits that a fit cannot give."""
    if intervals not in get_args(Intervals):
        raise InputError(
            f"The intervals {intervals!r} are unknown. Use 'auto', 'delta' or 'profile'; for "
            "percentile or BCa limits, give the fit to `bootstrap`."
        )


def check_chunk_size(chunk_size: int | None) -> None:
    """Refuse a chunk size that is not a sensible count."""
    if chunk_size is not None and not (
        isinstance(chunk_size, Integral) and 1 <= chunk_size <= _LARGEST_CHUNK
    ):
        raise InputError(
            f"chunk_size is {chunk_size!r}. Give a whole number from 1 to {_LARGEST_CHUNK:,}, or "
            "leave it out."
        )


def check_arguments(
    model: object, data: object, information: object, method: object = "direct"
) -> None:
    """Refuse what is not a model, data, or a known option."""
    if not isinstance(model, Family):
        raise InputError(
            f"The model is a {type(model).__name__}. Give a model first, such as Seber(S='~ "
            "age'), and then the data."
        )
    if not isinstance(data, Dataset):
        raise InputError(
            f"The data are a {type(data).__name__}. Pass files or DataFrames through `read` first."
        )
    if information not in get_args(Information):
        raise InputError(
            f"The information {information!r} is unknown. Use 'observed' or 'expected'."
        )
    if method not in ("direct", "em"):
        raise InputError(f"The method {method!r} is unknown. Use 'direct' or 'em'.")
    if model._is_random and (information, method) != ("observed", "direct"):
        raise InputError(
            "Random effects need the direct method and the observed information. Leave the method "
            "and the information out."
        )
