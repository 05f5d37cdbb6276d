"""Averages estimates over models, cell by cell, however differently the models group the cells."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
import pandas as pd

from jaxring.arrays import Column, Flags, Floats
from jaxring.data.cohorts import distinct
from jaxring.design.cells import Cells, Variable, label_rows
from jaxring.design.layout import Design, Shown
from jaxring.engine.members import take
from jaxring.errors import listed
from jaxring.facade import behind
from jaxring.inference.fitting.fitted import Fitted
from jaxring.inference.intervals.delta import Z, from_real, is_wide, scale_of
from jaxring.inference.tables import Numbers, Reported, joined

# Models that cannot give a value are passed over if they have less weight than this together.
_NEGLIGIBLE = 0.01
# A model with less weight than this is not worth its profiles.
_WEIGHTLESS = 1e-4


def average(fits: Sequence[Fitted], weights: Floats) -> Reported:
    """Every parameter that all these fits report, and that means the same in each."""
    designs = [fitted.optimum.design for fitted in fits]
    reported = dict.fromkeys(name for design in designs for name in design.shown)
    names = [name for name in reported if all(name in design.shown for design in designs)]
    if len({repr(behind(fitted.model).options.get("reference")) for fitted in fits}) > 1:
        names = []
    each = [
        fitted.numbers if weight >= _WEIGHTLESS else fitted.by_delta_method
        for fitted, weight in zip(fits, weights, strict=True)
    ]
    parts = [Reported({"parameter": np.zeros(0, dtype=object)}, take(each[0], slice(0)))]
    messages = []
    for name in names:
        alike = _at_the_same_means([design.shown[name] for design in designs])
        if weights[~alike].sum() >= _NEGLIGIBLE:
            messages.append(
                f"{name} has no average, as the models report it for birds with different means "
                "of a covariate. Give it the same ages in each, or use `predict`."
            )
            continue
        if len({frozenset(design.seen[design.shown[name].rows]) for design in designs}) > 1:
            messages.append(
                f"{name} has no average, as the models count other groups. Give N the same "
                "formula in each."
            )
            continue
        used, shares = np.flatnonzero(alike), weights[alike] / weights[alike].sum()
        labels, rows = _common_rows([designs[model].shown[name] for model in used])
        bounded = designs[0].bounded[rows[0]]
        cells = [_numbers_at(designs[n], each[n], own) for n, own in zip(used, rows, strict=True)]
        # The birds that were seen are no estimate, so only the others are averaged.
        added, seen = designs[0].added[rows[0]], designs[0].seen[rows[0]]
        cells = [_shifted(each, -added, 0 * seen) for each in cells] if added.any() else cells
        numbers = _weighted(cells, shares, bounded)
        if any(fitted.intervals != "delta" for fitted in fits):
            numbers = _combined(numbers, cells, shares, bounded)
        numbers = _shifted(numbers, added, seen) if seen.any() else numbers
        parts.append(
            Reported({"parameter": np.full(len(bounded), name, object), **labels}, numbers)
        )
    averaged = joined(parts, ["parameter", *(axis for design in designs for axis in design.axes)])
    consequences = {"confounded": "no average", "boundary": "no error", "weak": "little support"}
    for flag, consequence in consequences.items():
        parameters = averaged.labels["parameter"][averaged.numbers.flag == flag]
        if len(parameters):
            messages.append(
                f"{len(parameters)} averaged values of {listed(dict.fromkeys(parameters))} have "
                f"{consequence}, as they are flagged {flag} in models that carry weight."
            )
    return averaged._replace(messages=messages)


def _shifted(numbers: Numbers, by: Floats, least: Floats) -> Numbers:
    estimate, lower, upper = (
        np.maximum(each + by, least) for each in (numbers.estimate, numbers.lower, numbers.upper)
    )
    return numbers._replace(estimate=estimate, lower=lower, upper=upper)


def _at_the_same_means(shown: Sequence[Shown]) -> Flags:
    """The models that report each individual covariate where the best one that has it does."""
    means: dict[str, set[float]] = {}
    alike = np.ones(len(shown), dtype=bool)
    for number, model in enumerate(shown):
        for axis in model.axes:
            variable = model.cells.variables[axis]
            if variable.of_birds is not None:
                own = set(variable.values.tolist())
                alike[number] &= means.setdefault(axis, own) == own
    return alike


def _common_rows(shown: Sequence[Shown]) -> tuple[dict[str, Column], Column]:
    """The labels of the cells that any model tells apart, and (models, rows) each model's row."""
    oldest = max(
        int(model.cells.variables["age"].values.max()) if "age" in model.axes else 0
        for model in shown
    )
    tables = [
        _by_cell(model, oldest).rename(columns={"": number}) for number, model in enumerate(shown)
    ]
    table = reduce(_merged, tables)
    if {"age", "cohort", "year"} <= set(table):
        table = table[table["age"] >= np.minimum(table["year"] - table["cohort"], oldest)]
    order = dict.fromkeys(axis for model in shown for axis in model.cells.axes)
    axes = [axis for axis in order if any(axis in model.axes for model in shown)]
    variables = {axis: Variable(table[axis].to_numpy(), (axis,)) for axis in axes}
    rows = table[list(range(len(shown)))].to_numpy().T
    cells = Cells((len(table),), np.arange(len(table)), variables, axes)
    labels, examples = label_rows(
        cells, axes, distinct(list(rows), len(table))[0], np.zeros(len(table), dtype=bool)
    )
    return labels, rows[:, examples]


def _by_cell(shown: Shown, oldest: int) -> pd.DataFrame:
    """A model's row, in the column "", by label. Its last age class stands for the older too."""
    axes = [
        axis for axis in shown.cells.axes if axis in shown.axes or axis not in ("age", "collar_age")
    ]
    table = pd.DataFrame(
        {**{axis: shown.cells.variables[axis].values for axis in axes}, "": shown.rows}
    )
    if "age" in table:
        last = table[table["age"] == table["age"].max()]
        older = range(int(table["age"].max()) + 1, oldest + 1)
        table = pd.concat([table, *(last.assign(age=age) for age in older)])
    return table.drop_duplicates()


def _merged(left: pd.DataFrame, right: pd.DataFrame) -> pd.DataFrame:
    return left.merge(right, how="inner" if set(left) & set(right) else "cross")


def _numbers_at(design: Design, numbers: Numbers, rows: Column) -> Numbers:
    reported = design.rows
    order = np.argsort(reported)
    return Numbers(*(column[order[np.searchsorted(reported[order], rows)]] for column in numbers))


def _weighted(each: Sequence[Numbers], weights: Floats, bounded: Flags) -> Numbers:
    """The unconditional variance is Burnham and Anderson's revised one, as in MARK."""
    estimate, se, _, _, flag, _ = map(np.array, zip(*each, strict=True))
    known = weights[:, None] * ~np.isnan(estimate)
    confounded, boundary, fixed = (
        weights @ (flag == name) for name in ("confounded", "boundary", "fixed")
    )
    blank = known.sum(axis=0) <= 1 - _NEGLIGIBLE
    known /= np.where(blank, np.nan, known.sum(axis=0))
    estimate = np.nan_to_num(estimate)
    mean = np.sum(known * estimate, axis=0)
    variance = np.sum(known * (np.nan_to_num(se) ** 2 + (estimate - mean) ** 2), axis=0)
    flags = np.full(len(mean), "", dtype=object)
    flags[(fixed > 1 - 1e-12) & (variance < 1e-24)] = "fixed"
    flags[blank | (boundary >= _NEGLIGIBLE)] = "boundary"
    flags[blank & (confounded >= boundary)] = "confounded"
    return from_real(mean, np.sqrt(variance)[:, None], scale_of(bounded), flags)


def _combined(
    averaged: Numbers, each: Sequence[Numbers], weights: Floats, bounded: Flags
) -> Numbers:
    """Where a model's limits are not from its error, each side gets an error from its limit."""
    estimate, se, lower, upper, flag, limits_from = map(np.array, zip(*each, strict=True))
    mean, error, low, high, flags, source = (column.copy() for column in averaged)
    combined = weights @ ~np.isin(limits_from, ["", "delta"]) >= _NEGLIGIBLE
    combined &= np.isin(flags, ["", "boundary"]) & ~np.isnan(mean)
    for side, ends, limit in ((-1, lower, low), (1, upper, high)):
        ends = np.where(flag == "fixed", estimate, ends)
        squares = ((ends - estimate) / Z) ** 2 + (estimate - mean) ** 2
        known = weights @ ~np.isnan(squares) > 1 - _NEGLIGIBLE
        reach = Z * np.sqrt(np.where(known, weights @ np.nan_to_num(squares), np.nan))
        limit[combined] = np.clip(mean + side * reach, 0, np.where(bounded, 1, np.inf))[combined]
    source[combined] = np.where(np.isnan(low) & np.isnan(high), "", "combined")[combined]
    weak = (weights @ (flag == "weak") >= _NEGLIGIBLE) | (bounded & is_wide(low, high))
    flags[weak & (flags == "")] = "weak"
    error[weights @ ((flag == "weak") & np.isnan(se)) >= _NEGLIGIBLE] = np.nan
    return Numbers(mean, error, low, high, flags, source)
