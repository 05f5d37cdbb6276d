"""`fit` and `fit_many`, and the one path from bound models to fits."""

from collections.abc import Iterable, Sequence
from typing import Any, Literal, NamedTuple

from jaxring.data.dataset import Dataset, PublicData
from jaxring.errors import InputError, StrataWarning, listed, warn
from jaxring.facade import behind
from jaxring.families.base import Family, bind_each, bind_whole
from jaxring.families.bound import BoundModel, Unfit
from jaxring.families.supplied import completed, completed_by_stratum
from jaxring.inference.arguments import (
    check_arguments,
    check_c_hat,
    check_chunk_size,
    check_intervals,
)
from jaxring.inference.fitting.checking import unstated_assumptions
from jaxring.inference.fitting.fitted import Fit, Fits, Fitted, FittedStrata
from jaxring.inference.fitting.optimising import optimise
from jaxring.inference.fitting.optimum import Information
from jaxring.inference.fitting.progress import Progress
from jaxring.inference.intervals.limits import Intervals
from jaxring.inference.results import Result


class Stratum(NamedTuple):
    """A model that is ready to be fitted. The whole of the data is a stratum without labels."""

    labels: tuple[Any, ...]
    model: Family
    data: Dataset
    bound: BoundModel | Unfit


def fit(
    model: Family,
    data: PublicData,
    *,
    information: Information = "observed",
    method: Literal["direct", "em"] = "direct",
    c_hat: float = 1.0,
    intervals: Intervals = "auto",
) -> Fit:
    """Fit a model by maximum likelihood, and check its assumptions.

    Args:
        model: Such as ``Seber(S="~ age")``. A rate without a formula takes the variables of
            survival, and survival takes ``age`` if the data say that some birds were marked young.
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

    Examples:
        >>> fit = jr.fit(jr.Seber(S="~ age", r="~ age"), jr.datasets.load("mallards"))
        >>> fit.status, round(fit.loglik, 2)
        ('converged', -10377.86)
    """
    dataset = check_arguments(model, data, information, method)
    check_c_hat(model, c_hat)
    check_intervals(intervals)
    whole = [whole_stratum(model, dataset)]
    (fitted,) = fit_strata(whole, information, method, c_hat, intervals)
    assert isinstance(fitted, Fitted)
    messages = (*dataset.record_warnings, *fitted.result.messages, *assumptions(whole))
    on_years = [dataset.years_in_words] if dataset.years_in_words else []
    notes = (*on_years, *dataset.record_bookkeeping, *fitted.result.notes)
    fitted.result = fitted.result._replace(messages=messages, notes=notes)
    warn(messages)
    return Fit(fitted)


def fit_many(
    model: Family,
    data: PublicData,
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
    The logger ``"jaxring"`` names the strata that are left to fit, at the level ``INFO``.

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

    Examples:
        >>> tables = jr.datasets.tables("mallards").values()
        >>> data = jr.read(*(pd.concat([t.assign(site=s) for s in "AB"]) for t in tables))
        >>> fits = jr.fit_many(jr.Seber(S="~ age", r="~ age"), data, by="site")
        >>> fits.summary["status"].tolist()
        ['converged', 'converged']
    """
    dataset = check_arguments(model, data, information)
    check_c_hat(model, c_hat)
    check_intervals(intervals)
    check_chunk_size(chunk_size)
    model, columns, strata = strata_by(model, dataset, by)
    require_some(strata)
    options: Any = {"restart": "unanchored", "chunk_size": chunk_size, "progress": progress}
    labels = [stratum.labels for stratum in strata if isinstance(stratum.bound, BoundModel)]
    fits = fit_strata(strata, information, "direct", c_hat, intervals, labels=labels, **options)
    fitted = FittedStrata(model, dataset, columns, fits)
    warn(dataset.record_warnings)
    warn(fitted.results.about_messages(), StrataWarning)
    warn(assumptions(strata))
    return Fits(fitted)


def fit_strata(
    strata: Sequence[Stratum],
    information: Information = "observed",
    method: str = "direct",
    c_hat: float = 1.0,
    intervals: Intervals = "auto",
    **options: Any,
) -> list[Fitted | Result]:
    """Fit strata of one family in a few batches. One that cannot be fitted has its result at once.

    The options are those of `optimise`.
    """
    models = bound_models(strata)
    if method != "direct" and any(method not in bound.other_methods for bound in models):
        raise InputError(
            "The EM algorithm is for the Collars family, with no value given with a standard "
            "error. Leave the method out."
        )
    climbs = [bound.other_methods[method]() for bound in models if method != "direct"]
    first, traces = [values for values, _ in climbs], (trace for _, trace in climbs)
    optima = iter(
        optimise(models, information, c_hat=float(c_hat), first=first, **options) if models else []
    )
    fits: list[Fitted | Result] = []
    for labels, model, data, bound in strata:
        if isinstance(bound, Unfit):
            fits.append(Result(labels, bound.status, [bound.message]))
        else:
            fits.append(Fitted(model, data, next(optima), intervals, next(traces, None), labels))
    return fits


def whole_stratum(model: Family, data: Dataset) -> Stratum:
    """The whole model, bound to the whole of the data."""
    model = completed(model, data)
    return Stratum((), model, data, bind_whole(model, data))


def strata_by(
    model: Family, data: Dataset, by: str | Sequence[str]
) -> tuple[Family, list[str], list[Stratum]]:
    """The whole model, the columns that `by` means, and each of their strata with its model."""
    names = [by] if isinstance(by, str) or not isinstance(by, Sequence) else by
    context = "The strata are to be split by"
    columns = list(dict.fromkeys(data.resolve(str(name), data.groups, context) for name in names))
    if not columns:
        raise InputError("`by` is empty. Name a grouping column, or use `fit`.")
    parts = data.split(columns)
    strata = list(parts.values())
    model, models = completed_by_stratum(model, data, strata)
    return model, columns, list(map(Stratum, parts, models, strata, bind_each(models, strata)))


def bound_models(strata: Iterable[Stratum]) -> list[BoundModel]:
    """Those of the strata that can be fitted."""
    return [stratum.bound for stratum in strata if isinstance(stratum.bound, BoundModel)]


def require_some(strata: Sequence[Stratum]) -> None:
    """Refuse strata of which none can be fitted."""
    if isinstance(strata[0].bound, Unfit) and not bound_models(strata):
        raise InputError(f"No stratum can be fitted. In the first: {strata[0].bound.message}")


def assumptions(strata: Sequence[Stratum]) -> list[str]:
    """What the models take for granted without being told to, once for all strata."""
    concerned: dict[str, list[str]] = {}
    for labels, model, _, bound in strata:
        if isinstance(bound, BoundModel):
            for text in unstated_assumptions(bound, behind(model)):
                concerned.setdefault(text, []).append("/".join(map(str, labels)))
    fitted = len(bound_models(strata))
    return [
        text if len(names) == fitted else f"For {listed(names)}: {text}"
        for text, names in concerned.items()
    ]
