"""`simulate` and `sensitivity`: what other data, or another assumption, would have given."""

from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np

from jaxring.errors import InputError
from jaxring.families.bound import Unfit
from jaxring.inference.fitting.fit import check_fit, check_seed, fit_together
from jaxring.inference.fitting.fitted import Fit, Fits

_MOST_POINTS = 10_000


def simulate(fit: Fit, *, seed: int | None = None) -> Any:
    """New data from a fitted model, of the same kind and with the same cohorts or samples.

    Random effects are drawn afresh. To simulate from values of your own, fit a model in which
    they are all fixed.
    """
    check_fit(fit, "simulate")
    check_seed(seed)
    rng = np.random.default_rng(seed)
    return fit._optimum.study.simulate(fit._optimum.with_new_effects(rng), rng)


def sensitivity(fit: Fit, parameter: str, values: Iterable[float]) -> Fits:
    """Refit with one parameter fixed at each of some values, as one batch (Cavé 1977, Fig. 1).

    Args:
        fit: The model and data.
        parameter: A key of `fixed`, such as ``"r[cause=shot]"``.
        values: The grid.

    Returns:
        The fits, labelled by ``fixed_at``. A value that the data rule out has the status
        ``impossible_value``.
    """
    check_fit(fit, "refit")
    grid = list(values) if isinstance(values, Iterable) else []
    if not 0 < len(grid) <= _MOST_POINTS or not all(isinstance(value, Real) for value in grid):
        raise InputError(
            f"The values for {parameter} must be a list of 1 to {_MOST_POINTS:,} numbers, such as "
            "[0.2, 0.3, 0.4]."
        )
    jobs = {}
    for value in map(float, grid):
        model = fit.model._fixing(parameter, value)
        try:
            (study,) = model._studies([fit._data])
        except InputError as error:
            study = Unfit("impossible_value", str(error))
        jobs[value,] = (model, fit._data, study)
    fits = fit_together(
        (fit.model, fit._data), ["fixed_at"], jobs, fit.c_hat, fit._intervals, one_shape=True
    )
    fits._held = parameter
    return fits
