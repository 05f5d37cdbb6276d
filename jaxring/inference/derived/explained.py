"""`variance_explained`: how much of the variation between years a covariate accounts for."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from jaxring.arrays import Column, Floats, Indices
from jaxring.data.cohorts import distinct, members_of
from jaxring.design.language.random_terms import YEARS_OF
from jaxring.engine.space import UNCORRELATED
from jaxring.errors import InputError
from jaxring.inference.derived.quantities import fitted_behind
from jaxring.inference.fitting.fitted import Fit, Fitted
from jaxring.inference.fitting.yearly import terms_naming, yearly_covariates
from jaxring.inference.intervals.bootstrap import Bootstrap
from jaxring.inference.intervals.delta import Z
from jaxring.inference.tables import Numbers, Reported, joined

# The limits come from a fixed set of so many values that the fit allows.
_DRAWS = 20_000


def variance_explained(fit: Fit) -> pd.DataFrame:
    """The share of the variance between years that each yearly covariate or trend explains.

    It is on the scale of the link: the variance that the covariate gives the years, over the sum of
    that, of what any others give them, and of the variance of the random years.

    Args:
        fit: One with a formula such as ``"~ age + frost + random(year)"``.

    Returns:
        A table with the columns of `Fit.estimates`, and a row for each covariate, age and group.

    Examples:
        >>> model = jr.Seber(S="~ age + trend + random(year)", r="~ age")
        >>> shares = jr.variance_explained(jr.fit(model, jr.datasets.load("mallards")))
        >>> shares["covariate"].tolist(), shares["lower"].tolist()
        (['trend', 'trend'], [0.0, 0.0])
    """
    return of_variance_explained(fit).for_user()


def of_variance_explained(result: Fit | Bootstrap) -> Reported:
    """The same without warnings."""
    fitted = fitted_behind(result, "explain")
    parts = [part for name in fitted.optimum.design.regressions for part in _shares(fitted, name)]
    if not parts:
        raise InputError(
            "The share of the variance needs a formula with a yearly covariate, with random years "
            "for the rest, and without a smooth, such as '~ age + frost + random(year)'."
        )
    return joined(parts, ["parameter", "covariate"])


def _shares(fitted: Fitted, parameter: str) -> Iterator[Reported]:
    design = fitted.optimum.design
    regression, covariates = design.regressions[parameter], yearly_covariates(fitted, parameter)
    random, cells = regression.source.formula.random, regression.cells.select(regression.by_formula)
    is_yearly = [
        each.parameter == parameter and any(name.lower() in YEARS_OF for name in each.term.factors)
        for each in design.effects.spreads
    ]
    if not covariates or not any(is_yearly) or any(term.is_typical for term in random):
        return
    # The first of the draws is the estimate itself.
    rng = np.random.default_rng(0)
    coefficients, deviations = _coefficients(fitted, parameter, rng), _deviations(fitted, rng)
    matrix = np.zeros((len(design.fixed), len(regression.terms)))
    matrix[regression.rows] = regression.matrix
    matrix = matrix[regression.plain[regression.by_formula]]
    loadings = design.effects.only(is_yearly)[design.rows_of(parameter, cells)]

    named = [
        *regression.source.formula.fixed_names,
        *(n for t in random for n in t.multiplier.names),
    ]
    used = [cells.variables[regression.source.variables[name]] for name in named]
    axes = [axis for axis in cells.axes if axis != "year" and any(axis in v.axes for v in used)]
    series, first = distinct([cells.labels[axis] for axis in axes], len(matrix))
    for members, example in zip(members_of(series, len(first)), first, strict=True):
        years = members[distinct([cells.labels["year"][members]], len(members))[1]]
        rest = _variance_of_effects(fitted, loadings[years], deviations)
        centred = matrix[years] - matrix[years].mean(axis=0)
        # Maximum likelihood takes no account of the years that the coefficients use up.
        inflation = len(years) / max(len(years) - np.linalg.matrix_rank(centred) - 2, 1)
        rest[1:] *= inflation
        slopes = coefficients[0] + np.sqrt(inflation) * (coefficients - coefficients[0])
        for name, meant in covariates.items():
            own = terms_naming(name, regression.terms)
            if centred[:, own].any() and loadings[years].nnz:
                moves = slopes @ (centred * own).T
                others = slopes @ (centred * ~own).T
                labels = {"parameter": f"{parameter}_explained", "covariate": meant}
                labels |= {axis: cells.labels[axis][example] for axis in axes}
                columns = {key: np.array([label], dtype=object) for key, label in labels.items()}
                yield Reported(columns, _numbers(moves, np.mean(others**2, axis=1) + rest))


def _numbers(moves: Floats, rest: Floats) -> Numbers:
    """From (draws, years): how the covariate moves each year, and the rest of their variance."""
    own = np.mean(moves**2, axis=1)
    # A slope of the other sign is further from the estimate than one of 0.
    shares = own / (own + rest) * (moves @ moves[0] > 0)
    lower, upper = np.quantile(shares, [0.025, 0.975])
    is_known = bool(np.isfinite(lower + upper))
    figures = [shares[0], shares.std(), min(lower, shares[0]), max(upper, shares[0])]
    estimate, se, lower, upper = np.array(figures if is_known else [np.nan] * 4)[:, None]
    words: Column = np.array([["", "combined"] if is_known else ["confounded", ""]], dtype=object)
    return Numbers(estimate, se, lower, upper, *words.T)


def _coefficients(fitted: Fitted, parameter: str, rng: np.random.Generator) -> Floats:
    """(draws, coefficients). They are as uncertain as their limits say."""
    labels, (estimate, se, lower, upper, _, _), _ = fitted.coefficients
    rows: Indices = np.flatnonzero(labels["parameter"] == parameter)
    factor = fitted.covariances["coefficients"].shared[rows]
    factor = factor * np.nan_to_num((upper - lower) / (2 * Z * se))[rows, None]
    noise = rng.normal(size=(_DRAWS, factor.shape[1]))
    noise[0] = 0.0
    return np.asarray(estimate[rows] + noise @ factor.T)


def _deviations(fitted: Fitted, rng: np.random.Generator) -> Floats:
    """(draws, spreads): each standard deviation or correlation, through its limits."""
    design, numbers = fitted.optimum.design, fitted.numbers
    spreads = design.effects.spreads
    draws = np.tile(np.tanh(fitted.optimum.values[: len(spreads)] / 2), (_DRAWS, 1))
    variances = [number for number, spread in enumerate(spreads) if not spread.is_correlation]
    rows = np.flatnonzero((design.deviations & ~design.correlations)[design.rows])
    for number, row in zip(variances, rows, strict=False):
        estimate, noise = numbers.estimate[row], rng.normal(size=_DRAWS)
        noise[0] = 0.0
        # A lower limit of 0 says only that the likelihood has not dropped far by then.
        above = numbers.upper[row] - estimate
        below = estimate - numbers.lower[row] if numbers.lower[row] > 0 else max(estimate, above)
        draws[:, number] = np.maximum(estimate + noise * np.where(noise < 0, below, above) / Z, 0)
    return draws


def _variance_of_effects(fitted: Fitted, loadings: csr_array, deviations: Floats) -> Floats:
    """By draw, the mean variance that some rows have from their effects."""
    effects = fitted.optimum.design.effects
    products = csr_array(loadings.T @ loadings).tocoo()
    variance = np.zeros(len(deviations))
    for one, other, product in zip(products.row, products.col, products.data, strict=True):
        both = (
            product * deviations[:, effects.variance[one]] * deviations[:, effects.variance[other]]
        )
        if one == other:
            variance += both
        elif other == one + 1 and effects.correlation[other] != UNCORRELATED:
            variance += 2 * both * deviations[:, effects.correlation[other]]
    return np.asarray(variance / loadings.shape[0])
