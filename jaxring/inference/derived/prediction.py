"""`predict`: parameters along a covariate, at values that the data need not have."""

from collections.abc import Iterable, Mapping
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxring.arrays import Column, Floats
from jaxring.data.cohorts import distinct
from jaxring.data.table import canonical
from jaxring.design import moves
from jaxring.design.derived import Derived
from jaxring.design.individual import mean_of
from jaxring.design.layout import Design, Regression
from jaxring.design.shares import logit_of_share
from jaxring.design.terms import combinations
from jaxring.engine.space import HUGE, logit_of_cloglog
from jaxring.errors import InputError, listed
from jaxring.inference.derived.quantities import Chain, fitted_behind, report
from jaxring.inference.fitting.fitted import Fit
from jaxring.inference.fitting.optimum import Optimum
from jaxring.inference.intervals.bootstrap import Bootstrap
from jaxring.inference.tables import Reported, joined
from jaxring.likelihoods.arrays import ESTIMATED, Same

_POINTS, _MOST_POINTS = 25, 1000
# Numbers in a formula that stand for age classes.
_INDICATORS = ("young", "adult", "was_young", "new", "caught", "marked")


class _Line(NamedTuple):
    """New rows of one parameter, each a weighted sum of rows of the design on the link scale."""

    labels: dict[str, Column]
    rows: Column
    weights: Floats
    notes: list[str]


def predict(
    result: Fit | Bootstrap,
    covariate: str,
    values: Iterable[float] | None = None,
    *,
    at: Mapping[str, float] | None = None,
) -> pd.DataFrame:
    """Every parameter that depends on a covariate, along it, for each age class and group.

    It follows any smooths, and takes other random effects as zero.

    Args:
        result: A fit or a bootstrap, whose kind of limits it gets.
        covariate: A number that a formula names, such as ``"frost"`` or ``"trend"``.
        values: Where to predict. By default, at 25 points over its range.
        at: Values for the other covariates. By default, their means: for an individual
            covariate, that of the birds in each age class.

    Returns:
        A table with the columns of `Fit.estimates`.

    Warns:
        JaxringWarning: If a value lies outside the range of the data.

    Examples:
        >>> fit = jr.fit(jr.Seber(S="~ age + trend", r="~ age"), jr.datasets.load("mallards"))
        >>> jr.predict(fit, "trend", [0, 8])["estimate"].round(2).tolist()
        [0.56, 0.49, 0.67, 0.6]
    """
    return along(result, covariate, values, at).for_user()


def covariates_of(design: Design) -> dict[str, list[str]]:
    """The numbers that the formulas name, and the parameters that depend on each."""
    found: dict[str, list[str]] = {}
    for parameter, regression in design.regressions.items():
        if parameter in design.shown and (
            regression.source.builder is None or regression.source.levels_of
        ):
            for name in (
                regression.source.variables[name] for name in regression.source.formula.fixed_names
            ):
                is_number = not regression.cells.variables[name].factor and name not in _INDICATORS
                if is_number and len(regression.rows):
                    found.setdefault(name, []).append(parameter)
    return found


def covariate_named(design: Design, name: object) -> str:
    """The covariate that a user means."""
    known = covariates_of(design)
    # Where a parameter starts at the first occasion, Time and trend are the same.
    for meant in (name, {"Time": "trend", "trend": "Time"}.get(str(name))):
        for candidate in known:
            if canonical(candidate) == canonical(meant):
                return candidate
    choices = (
        f"Use {listed(known)}"
        if known
        else "Make it a fixed term; for traits, use the model's `at`"
    )
    raise InputError(f"{name!r} is no covariate of this model. {choices}.")


def along(
    result: Fit | Bootstrap,
    covariate: str,
    values: Iterable[float] | None = None,
    at: Mapping[str, float] | None = None,
) -> Reported:
    """As `predict`, without warnings."""
    optimum = fitted_behind(result, "predict from").optimum
    known, resolve = covariates_of(optimum.design), partial(covariate_named, optimum.design)
    covariate = resolve(covariate)
    if not isinstance(at, Mapping | None):
        raise InputError(f"`at` is {at!r}. Give a dictionary, such as {{'trend': 10}}.")
    held = {resolve(name): _numbers(name, [value])[0] for name, value in (at or {}).items()}
    points = None if values is None else _numbers(covariate, values)
    parts, notes = [], []
    for parameter in known[covariate]:
        line = _line(optimum, parameter, covariate, points, held)
        chain = _chain(optimum, parameter, line)
        chain.interpolates = True
        parts.append(report(result, chain))
        notes += [note for note in line.notes if note not in notes]
    whole = joined(parts)
    return whole._replace(messages=[*notes, *whole.messages])


def _numbers(name: str, values: Any) -> Floats:
    numbers = list(values) if isinstance(values, Iterable) else []
    if not 0 < len(numbers) <= _MOST_POINTS or not all(
        isinstance(number, Real) and np.isfinite(float(number)) for number in numbers
    ):
        raise InputError(f"The values of {name} must be 1 to {_MOST_POINTS:,} finite numbers.")
    return np.array(numbers, dtype=float)


def _line(
    optimum: Optimum,
    parameter: str,
    covariate: str,
    points: Floats | None,
    held: Mapping[str, float],
) -> _Line:
    regression = optimum.design.regressions[parameter]
    terms, by_formula = regression.source, regression.by_formula
    if terms.levels_of and terms.fixes:
        raise InputError(
            f"{parameter} cannot be predicted while some of its shares are fixed. Free them."
        )
    if terms.is_moves:
        moves.require_plain_fixes(optimum.design, parameter)
        terms = terms._replace(variables={**terms.variables, **moves.states_unnamed(terms)})
    seen, factors, combination = combinations(terms, regression.cells, by_formula)
    examples = np.flatnonzero(by_formula)[np.unique(combination, return_index=True)[1]]
    rows = regression.typical[examples]
    names = dict.fromkeys([*terms.formula.fixed_names, *filter(None, [terms.levels_of])])
    if terms.is_moves:
        names = {
            name: None for name in terms.variables if terms.variables[name] in moves.STATES
        } | names
    levels = [name for name in names if name in factors or terms.variables[name] in _INDICATORS]
    first = distinct([seen[name] for name in levels], len(rows))[1]

    new, notes = {}, []
    for name in (name for name in names if name not in levels):
        variable = terms.variables[name]
        of_birds = regression.cells.variables[variable].of_birds
        low, high = of_birds or (seen[name].min(), seen[name].max())
        if variable == covariate:
            points = np.linspace(low, high, _POINTS) if points is None else points
            new[name] = points[None]
        elif of_birds and variable not in held:
            new[name] = regression.cells.variables[mean_of(variable)].values[examples[first], None]
        else:
            new[name] = np.array([[held.get(variable, seen[name].mean())]])
        if np.any((new[name] < low) | (new[name] > high)):
            notes.append(
                f"The data have {variable} from {low:g} to {high:g}. Beyond that, a prediction "
                "rests on the formula alone."
            )
    assert points is not None
    columns = {name: np.repeat(column[first], len(points)) for name, column in seen.items()}
    for name, column in new.items():
        columns[name] = np.broadcast_to(column, (len(first), len(points))).ravel()
    labels = {terms.variables[name]: columns[name].astype(object) for name in [*levels, *new]}
    both = {name: np.concatenate([seen[name], columns[name]]) for name in seen}
    matrix = _matrix(regression, both, factors, len(rows), terms.lacks_level(regression.cells))
    return _Line(labels, rows, _weights(optimum, rows, matrix), notes)


def _matrix(
    regression: Regression,
    columns: Mapping[str, Column],
    factors: set[str],
    seen: int,
    relative: bool,
) -> Floats:
    """The design matrix of the rows that were seen, and then of the new."""
    count = len(next(iter(columns.values())))
    formula = regression.source.formula
    matrix = formula.matrix(columns, factors, count, seen)[0]
    for term in formula.random:
        if term.is_typical:
            curve = term.multiplier.matrix(columns, factors, count, seen)[0]
            by = columns[term.by][:, None] if term.by else np.ones((count, 1))
            by = by == np.unique(by) if term.by in factors else by
            matrix = np.hstack([matrix, *(curve * weight[:, None] for weight in by.T)])
    if regression.source.levels_of:
        level = columns[regression.source.levels_of]
        matrix = np.hstack([matrix * (level == label)[:, None] for label in dict.fromkeys(level)])
    if relative:
        matrix = np.column_stack([matrix, np.ones(count)])
    return matrix / np.maximum(np.linalg.norm(matrix[:seen], axis=0), 1e-100)


def _weights(optimum: Optimum, rows: Column, matrix: Floats) -> Floats:
    """NaN for a new row that those seen do not determine. Rows on a boundary are a last resort."""
    seen, new = matrix[: len(rows)], matrix[len(rows) :]
    estimates = optimum.estimates
    weights = np.full((len(new), len(rows)), np.nan)
    for usable in (
        rows >= 0,
        ~estimates.boundary[rows],
        ~(estimates.boundary | estimates.confounded)[rows],
    ):
        trial = new @ np.linalg.pinv(seen * usable[:, None], rcond=1e-11)
        trial[np.abs(trial) < 1e-11] = 0.0
        exact = np.linalg.norm(trial @ seen - new, axis=1) <= 1e-7 * np.linalg.norm(new, axis=1)
        weights[exact] = trial[exact]
    return weights


def _chain(optimum: Optimum, parameter: str, line: _Line) -> Chain:
    design, terms = optimum.design, optimum.design.regressions[parameter].source
    curved = optimum.problem.objective.link == "cloglog" and terms.scale == "probability"
    # Each new row takes only the rows that it needs, so that a blank elsewhere does not reach it.
    needed = line.weights != 0
    rows = np.where(needed, line.rows, line.rows[np.argmax(needed, axis=1), None])
    steps = [
        Derived(_curved_sum if curved else _sum, rows, line.weights, terms.scale == "probability")
    ]
    labels = line.labels
    if terms.levels_of:
        # The reference level has log odds of zero, as has the design's last engine row.
        level, by_cell = labels[terms.levels_of], design.shown[parameter].cells.variables
        levels = pd.unique(by_cell[terms.levels_of].values).astype(object)
        size = int(np.sum(level == level[0]))
        odds = np.full((len(levels), size), len(optimum.fitted) - 1)
        for number, label in enumerate(levels):
            if label in level:
                odds[number] = len(design.bounded) + np.flatnonzero(level == label)
        arguments = np.vstack(
            [np.roll(odds, -1 - number, axis=0).T for number in range(len(levels))]
        )
        steps.append(Derived(logit_of_share, arguments, np.full(arguments.shape, ESTIMATED), True))
        labels = {
            name: np.tile(column[level == level[0]], len(levels)) for name, column in labels.items()
        }
        labels = {terms.levels_of: labels.pop(terms.levels_of)} | labels
        labels[terms.levels_of] = np.repeat(levels, size)
    if terms.is_moves:
        labels, shares = moves.with_staying(design, labels)
        steps.append(shares)
    return Chain(
        {"parameter": np.full(len(steps[-1].arguments), parameter, dtype=object), **labels}, *steps
    )


def _sum(values: Same, roles: Same) -> Same:
    """Infinite values leave a sum undefined, unless there is only the one."""
    xp = values.__array_namespace__()
    total = xp.sum(roles * values, axis=-1)
    infinite = xp.any((xp.abs(values) >= HUGE) & (roles != 0), axis=-1) & (
        xp.abs(xp.abs(total) - HUGE) > 1e-6
    )
    return xp.where(infinite, xp.nan, total)


def _curved_sum(values: Same, roles: Same) -> Same:
    xp = values.__array_namespace__()
    predictors = xp.where(xp.abs(values) >= HUGE, values, xp.log(xp.logaddexp(0.0, values)))
    return logit_of_cloglog(_sum(predictors, roles))
