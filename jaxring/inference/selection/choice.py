"""`compare` and its result."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jaxring.checks.verdicts import warnings_of
from jaxring.data.dataset import Dataset, PublicData
from jaxring.display import Displayed
from jaxring.errors import InputError, listed, warn
from jaxring.facade import behind
from jaxring.families.base import Family, bind_whole, terms_of
from jaxring.families.bound import BoundModel
from jaxring.families.supplied import completed_alike
from jaxring.inference.arguments import check_c_hat, data_for
from jaxring.inference.fitting.fit import Stratum, assumptions, fit_strata
from jaxring.inference.fitting.fitted import Fit, Fitted
from jaxring.inference.fitting.yearly import doubts_about, yearly_covariates
from jaxring.inference.selection import averaging

_MOST_MODELS = 1000


class Comparison(Displayed):
    """Models of the same data, in order of AICc or QAICc. Made by `compare`.

    Attributes:
        table: A row per model: model, status, rank, loglik, deviance, aicc (or qaicc), delta and
            weight.
        fits: By name, the best first.
        c_hat: The one that all share.
        supplied: By parameter, the formula of every candidate that was given none.
        messages: What was left out or counts twice, and the checks that the best model fails.

    Examples:
        >>> data = jr.datasets.load("mallards")
        >>> ranked = jr.compare([jr.Seber(S) for S in ("~ 1", "~ age")], data)
        >>> ranked.table["rank"].tolist()
        [4, 3]
    """

    def __init__(self, fits: Mapping[str, Fit]) -> None:
        order = np.argsort([fit.qaicc for fit in fits.values()], kind="stable")
        names = [list(fits)[number] for number in order]
        self.fits, self.c_hat = {name: fits[name] for name in names}, fits[names[0]].c_hat
        columns = ["status", "rank", "loglik", "deviance", "aicc" if self.c_hat == 1 else "qaicc"]
        table = pd.DataFrame(
            [[name, *(getattr(fits[name], column) for column in columns)] for name in names],
            columns=["model", *columns],
        )
        table["delta"] = table[columns[-1]] - table[columns[-1]].min()
        table["weight"] = np.exp(-table["delta"] / 2) / np.exp(-table["delta"] / 2).sum()
        self.table = table
        weighed = table.dropna(subset="weight")
        self._averaged = averaging.average(
            [behind(fits[name]) for name in weighed["model"]], weighed["weight"].to_numpy()
        )
        best, *others = (behind(fit) for fit in self.fits.values())
        failed = [
            f"Even the best model, {names[0]}, fails a check. {text}"
            for text in warnings_of(best.checks)
        ]
        yearly = _on_yearly_covariates(best, [fit for fit in others if fit.optimum.converged])
        assumed = assumptions([Stratum((), best.model, best.data, best.optimum.bound)])
        self.messages = (*_cautions(table), *self._averaged.messages, *yearly, *failed, *assumed)
        self.supplied = {name: text for fit in fits.values() for name, text in fit.supplied.items()}

    @cached_property
    def estimates(self) -> pd.DataFrame:
        """The model-averaged estimates, with errors that allow for the choice of model."""
        return self._averaged.table.frame()

    def _parts(self) -> list[str | pd.DataFrame]:
        heading = [] if self.c_hat == 1 else [f"c_hat {self.c_hat:.4g}"]
        return [*heading, self.table, *on_supplied_alike(self.supplied), *self.messages]


def on_supplied_alike(supplied: Mapping[str, str]) -> list[str]:
    """A sentence on the formulas that the candidates were supplied, if there are any."""
    formulas = listed((f"{name}={text!r}" for name, text in supplied.items()), 12)
    return [f"Supplied by default, wherever no formula was given: {formulas}."] if supplied else []


def compare(
    candidates: Iterable[Fit | Family] | Mapping[str, Fit | Family],
    data: PublicData | None = None,
    *,
    c_hat: float | None = None,
) -> Comparison:
    """Rank models of the same data by AICc or QAICc, and average their estimates.

    A model's weight is in proportion to exp(-delta / 2), where delta is its excess of QAICc.

    A rate without a formula takes the variables of all the candidates' survival, and so is the
    same in each. A fit that was supplied another formula is fitted again.

    Args:
        candidates: Fits, or models to be fitted together; as a list, or a dictionary by name.
        data: What to fit the models to.
        c_hat: For all of them. By default, the one that the fits have.

    Raises:
        InputError: If the likelihoods are of different data, as Seber's and Conditional's are.

    Warns:
        JaxringWarning: Once for each of the result's `messages`.

    Examples:
        >>> data = jr.datasets.load("mallards")
        >>> ranked = jr.compare([jr.Seber(S) for S in ("~ 1", "~ age")], data)
        >>> ranked.table["weight"].round(2).tolist()
        [1.0, 0.0]
    """
    items = _items(candidates)
    models = [item for item in items if isinstance(item, Family)]
    if data is None and models:
        raise InputError("Models were given without data. Give the data too, or give fits.")
    if data is not None and not models:
        raise InputError("Data were given with fits, which have their own. Leave the data out.")
    dataset = data_for(models[0], data) if models else None
    if c_hat is None:
        c_hat = shared_c_hat([behind(item) for item in items if isinstance(item, Fit)])
    for item in items:
        check_c_hat(_model(item), c_hat)

    fits = fitted_alike(items, dataset)
    names = map(str, candidates) if isinstance(candidates, Mapping) else _names(fits)
    inflated = (Fit(fitted.inflated(float(c_hat))) for fitted in fits)
    result = Comparison(dict(zip(names, inflated, strict=True)))
    warn([*(dataset.record_warnings if dataset else ()), *result.messages])
    return result


def fitted_alike(candidates: Sequence[Fit | Family], dataset: Dataset | None) -> list[Fitted]:
    """The fits of some candidates, all with the same supplied formulas. Models take `dataset`."""
    fits = {n: behind(item) for n, item in enumerate(candidates) if isinstance(item, Fit)}
    data: Any = [fits[n].data if n in fits else dataset for n in range(len(candidates))]
    for candidate, each in zip(candidates, data, strict=True):
        with _naming(_model(candidate)):
            terms_of(_model(candidate), each)

    strata = []
    for number, model in enumerate(completed_alike(list(map(_model, candidates)), data)):
        if number in fits and repr(model) == repr(fits[number].model):
            bound = fits[number].optimum.bound
        else:
            with _naming(model):
                bound = bind_whole(model, data[number])
        strata.append((model, bound))
    _require_same_data(strata)

    # Those that are to be fitted in one way share a batch.
    batches: dict[tuple[Any, ...], list[int]] = {}
    for number, (_, bound) in enumerate(strata):
        if number not in fits:
            batches.setdefault((bound.objective, "observed", "auto"), []).append(number)
        elif bound is not fits[number].optimum.bound:
            way = (fits[number].optimum.errors_from, fits[number].intervals)
            batches.setdefault((bound.objective, *way), []).append(number)
    for (_, information, intervals), numbers in batches.items():
        alike = [Stratum((), strata[n][0], data[n], strata[n][1]) for n in numbers]
        new = fit_strata(alike, information, intervals=intervals)
        fits |= {n: each for n, each in zip(numbers, new, strict=True) if isinstance(each, Fitted)}
    return [fits[number] for number in range(len(candidates))]


@contextmanager
def _naming(model: Family) -> Iterator[None]:
    """An error says which of the candidates it is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{model!r}: {error}") from None


def _require_same_data(candidates: Sequence[tuple[Family, BoundModel]]) -> None:
    """Refuse likelihoods that are not of the same observations."""
    (model, bound), *others = candidates
    for other, other_bound in others:
        if _evidence(model) != _evidence(other):
            reason = "values given with a standard error are data too. Give both the same ones."
        elif bound.fingerprint == other_bound.fingerprint:
            continue
        elif bound.describes and other_bound.describes not in ("", bound.describes):
            reason = (
                f"the first has {bound.describes}, and the second {other_bound.describes}. Their "
                "AICc are on other scales. Give both the same likelihood, and the same N."
            )
        elif type(model) is type(other):
            reason = (
                "their counts, cohorts or last years differ. Fit both to the same data, read once."
            )
        else:
            reason = (
                "a likelihood given recovery, one with numbers ringed, one of Poisson counts, "
                "one by cause and one with recaptures each describe other observations, even of "
                "the same birds. Compare within a family, or Seber with Brownie, on the same data."
            )
        raise InputError(f"{model!r} and {other!r} cannot be compared: {reason}")


def shared_c_hat(fits: Sequence[Fitted]) -> float:
    """The one c_hat of some fits."""
    found = sorted({fitted.optimum.c_hat for fitted in fits})
    if len(found) > 1:
        raise InputError(
            f"The fits have the c_hat {listed(f'{c_hat:g}' for c_hat in found)}, and need one and "
            "the same. Use that of the most general model for all."
        )
    return found[0] if found else 1.0


def _items(candidates: Any) -> list[Fit | Family]:
    given = candidates.values() if isinstance(candidates, Mapping) else candidates
    items = list(given) if isinstance(given, Iterable) else []
    if not 0 < len(items) <= _MOST_MODELS or not all(
        isinstance(item, Fit | Family) for item in items
    ):
        raise InputError(
            f"Give a list of 1 to {_MOST_MODELS:,} fits, or of models and then the data, as in "
            "compare([Seber('~ age'), Seber('~ age + trend')], data)."
        )
    return items


def _names(fits: Sequence[Fitted]) -> list[str]:
    names: list[str] = []
    for number, fitted in enumerate(fits, 1):
        name = repr(fitted.model)
        names.append(f"{name} ({number})" if name in names else name)
    return names


def _model(candidate: Fit | Family) -> Family:
    return candidate.model if isinstance(candidate, Fit) else candidate


def _evidence(model: Family) -> list[Any]:
    fixes = [fix for fix in behind(model).fixes if fix.error]
    return sorted(
        (fix.parameter, sorted(fix.labels.items()), fix.value, fix.error) for fix in fixes
    )


def _on_yearly_covariates(best: Fitted, others: Sequence[Fitted]) -> list[str]:
    """A warning for each one that another candidate lacks, and that the years do not bear out."""
    messages, without = [], ", without a c_hat" if best.optimum.c_hat != 1 else ""
    for parameter in behind(best.model).formulas:
        of_others = [yearly_covariates(fitted, parameter).values() for fitted in others]
        own = yearly_covariates(best, parameter)
        won = [name for name in own if any(own[name] not in theirs for theirs in of_others)]
        for doubt in doubts_about(best, parameter) if won else []:
            if doubt.name in won:
                messages.append(
                    f"The model with {doubt.name} in {parameter} may win only because the years "
                    f"vary. {doubt} Add random(year) to {parameter} in every candidate{without}, "
                    "and compare again."
                )
    return messages


def _cautions(table: pd.DataFrame) -> list[str]:
    failed = table["status"] != "converged"
    unranked = table["weight"].isna() & ~failed
    same = (table["loglik"].diff().abs() < 1e-6) & (table["rank"].diff() == 0)
    reasons = [
        (failed, "{} did not converge, and has no weight."),
        (unranked, "{} has too many parameters for so few birds, so it has no AICc and no weight."),
        (
            (same | same.shift(-1, fill_value=False)) & (table["weight"] > 0.01),
            "{} fit equally well with the same rank. If they are one model written in two ways, "
            "its weight counts twice: remove one.",
        ),
    ]
    return [text.format(listed(table["model"][rows])) for rows, text in reasons if rows.any()]
