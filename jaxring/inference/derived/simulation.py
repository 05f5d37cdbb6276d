"""`simulate` and `sensitivity`: what other data, or another assumption, would have given."""

from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np

from jaxring.errors import InputError
from jaxring.families.base import bind, with_fixed
from jaxring.families.bound import Unfit
from jaxring.inference.arguments import check_seed
from jaxring.inference.fitting.fit import Stratum, fit_strata, require_some
from jaxring.inference.fitting.fitted import Fit, Fits, FittedStrata, fitted_of

_MOST_POINTS = 10_000


def simulate(fit: Fit, *, seed: int | None = None) -> Any:
    """New data from a fitted model, of the same kind and with the same cohorts or samples.

    Random effects are drawn afresh. To simulate from values of your own, fit a model in which
    they are all fixed.

    Args:
        fit: A fit that converged.
        seed: As for `bootstrap`.

    Examples:
        >>> fit = jr.fit(jr.Seber(S="~ age", r="~ age"), jr.datasets.load("mallards"))
        >>> jr.simulate(fit, seed=1).last_year
        1971
    """
    optimum = fitted_of(fit, "simulate").optimum
    check_seed(seed)
    rng = np.random.default_rng(seed)
    return optimum.bound.simulate(optimum.with_new_effects(rng), rng).public()


def sensitivity(fit: Fit, parameter: str, values: Iterable[float]) -> Fits:
    """Refit with one parameter fixed at each of some values, as one batch (Cavé 1977, Fig. 1).

    Args:
        fit: The model and data.
        parameter: A key of `fixed`, such as ``"r[cause=shot]"``.
        values: The grid.

    Returns:
        The fits, labelled by ``fixed_at``. A value that the data rule out has the status
        ``impossible_value``.

    Examples:
        >>> fit = jr.fit(jr.Seber(S="~ age", r="~ age"), jr.datasets.load("mallards"))
        >>> fits = jr.sensitivity(fit, "r[age=0]", [0.2, 0.3])
        >>> fits.summary["fixed_at"].tolist()
        [0.2, 0.3]
    """
    fitted = fitted_of(fit, "refit")
    grid = list(values) if isinstance(values, Iterable) else []
    if not 0 < len(grid) <= _MOST_POINTS or not all(isinstance(value, Real) for value in grid):
        raise InputError(
            f"The values for {parameter} must be a list of 1 to {_MOST_POINTS:,} numbers, such as "
            "[0.2, 0.3, 0.4]."
        )
    strata = []
    for value in dict.fromkeys(map(float, grid)):
        model = with_fixed(fit.model, parameter, value)
        try:
            (bound,) = bind(model, [fitted.data])
        except InputError as error:
            bound = Unfit("impossible_value", str(error))
        strata.append(Stratum((value,), model, fitted.data, bound))
    require_some(strata)
    fits = fit_strata(strata, c_hat=fit.c_hat, intervals=fitted.intervals, like=[])
    return Fits(FittedStrata(fit.model, fitted.data, ["fixed_at"], fits, held=parameter))
