"""`compare` and its result."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jaxring.data.dataset import PublicData, dataset_of
from jaxring.display import Displayed
from jaxring.errors import InputError, listed, warn
from jaxring.facade import behind
from jaxring.families.base import Family, bind_whole
from jaxring.families.bound import BoundModel
from jaxring.inference.arguments import check_c_hat
from jaxring.inference.fitting.fit import Stratum, fit_strata
from jaxring.inference.fitting.fitted import Fit, Fitted
from jaxring.inference.selection import averaging

_MOST_MODELS = 1000


class Comparison(Displayed):
    """Models of the same data, in order of AICc or QAICc. Made by `compare`.

    Attributes:
        table: A row per model: model, status, rank, loglik, deviance, aicc (or qaicc), delta and
            weight.
        fits: By name, the best first.
        c_hat: The one that all share.
        messages: What was left out or counts twice, and the checks that the best model fails.

    Examples:
        >>> data = jr.datasets.load("mallards")
        >>> ranked = jr.compare([jr.Seber(S, r="~ age") for S in ("~ 1", "~ age")], data)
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
        best = [
            check.message for check in behind(fits[names[0]]).checks if check.result == "failed"
        ]
        best = [f"Even the best model, {names[0]}, fails a check. {text}" for text in best]
        self.messages = (*_cautions(table), *self._averaged.messages, *best)

    @cached_property
    def estimates(self) -> pd.DataFrame:
        """The model-averaged estimates, with errors that allow for the choice of model."""
        return self._averaged.table.frame()

    def _parts(self) -> list[str | pd.DataFrame]:
        heading = [] if self.c_hat == 1 else [f"c_hat {self.c_hat:.4g}"]
        return [*heading, self.table, *self.messages]


def compare(
    candidates: Iterable[Fit | Family] | Mapping[str, Fit | Family],
    data: PublicData | None = None,
    *,
    c_hat: float | None = None,
) -> Comparison:
    """Rank models of the same data by AICc or QAICc, and average their estimates.

    A model's weight is in proportion to exp(-delta / 2), where delta is its excess of QAICc.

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
        >>> ranked = jr.compare([jr.Seber(S, r="~ age") for S in ("~ 1", "~ age")], data)
        >>> ranked.table["weight"].round(2).tolist()
        [1.0, 0.0]
    """
    named = _named(candidates)
    fits = {name: behind(fit) for name, fit in named.items() if isinstance(fit, Fit)}
    models = {name: model for name, model in named.items() if isinstance(model, Family)}
    if data is None and models:
        raise InputError("Models were given without data. Give the data too, or give fits.")
    if data is not None and not models:
        raise InputError("Data were given with fits, which have their own. Leave the data out.")
    bound = {name: fitted.optimum.bound for name, fitted in fits.items()}
    for name, model in models.items():
        dataset = dataset_of(data)
        try:
            bound[name] = bind_whole(model, dataset)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    require_same_data({name: (_model(named[name]), bound[name]) for name in named})
    c_hat = shared_c_hat(list(fits.values())) if c_hat is None else c_hat
    for candidate in named.values():
        check_c_hat(_model(candidate), c_hat)

    for objective in dict.fromkeys(bound[name].objective for name in models):
        alike = [name for name in models if bound[name].objective == objective]
        strata = [Stratum((), models[name], dataset, bound[name]) for name in alike]
        new = [fitted for fitted in fit_strata(strata) if isinstance(fitted, Fitted)]
        fits |= zip(alike, new, strict=True)
    result = Comparison({name: Fit(fits[name].inflated(float(c_hat))) for name in named})
    warn([*(dataset.record_notes if models else ()), *result.messages])
    return result


def require_same_data(candidates: Mapping[str, tuple[Family, BoundModel]]) -> None:
    """Refuse likelihoods that are not of the same observations."""
    (first, (model, bound)), *others = candidates.items()
    for name, (other, other_bound) in others:
        if _evidence(model) != _evidence(other):
            reason = "values given with a standard error are data too. Give both the same ones."
        elif bound.fingerprint == other_bound.fingerprint:
            continue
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
        raise InputError(f"{first} and {name} cannot be compared: {reason}")


def shared_c_hat(fits: Sequence[Fitted]) -> float:
    """The one c_hat of some fits."""
    found = sorted({fitted.optimum.c_hat for fitted in fits})
    if len(found) > 1:
        raise InputError(
            f"The fits have the c_hat {listed(f'{c_hat:g}' for c_hat in found)}, and need one and "
            "the same. Use that of the most general model for all."
        )
    return found[0] if found else 1.0


def _named(candidates: Any) -> dict[str, Fit | Family]:
    given = candidates.values() if isinstance(candidates, Mapping) else candidates
    items = list(given) if isinstance(given, Iterable) else []
    if not 0 < len(items) <= _MOST_MODELS or not all(
        isinstance(item, Fit | Family) for item in items
    ):
        raise InputError(
            f"Give a list of 1 to {_MOST_MODELS:,} fits, or of models and then the data, as in "
            "compare([Seber('~ age'), Seber('~ age + trend')], data)."
        )
    if isinstance(candidates, Mapping):
        return dict(zip(map(str, candidates), items, strict=True))
    named: dict[str, Fit | Family] = {}
    for number, item in enumerate(items, 1):
        name = repr(_model(item))
        named[f"{name} ({number})" if name in named else name] = item
    return named


def _model(candidate: Fit | Family) -> Family:
    return candidate.model if isinstance(candidate, Fit) else candidate


def _evidence(model: Family) -> list[Any]:
    fixes = [fix for fix in behind(model).fixes if fix.error]
    return sorted(
        (fix.parameter, sorted(fix.labels.items()), fix.value, fix.error) for fix in fixes
    )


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
