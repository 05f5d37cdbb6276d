"""One parameter along years, ages, covariates, types or traits."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from jaxring import Bootstrap, Fit
from jaxring.errors import InputError, warn
from jaxring.inference.derived import life_tables, prediction
from jaxring.inference.derived.quantities import fitted_behind
from jaxring.plot import canvas, series
from jaxring.plot.tables import labels_in, rows_of, split, strata_of, survival_of
from jaxring.plot.words import in_words


def by_year(result: Any, parameter: str | None = None) -> Figure:
    """Estimates by year with their 95% limits. A value that all years share is a band.

    Args:
        result: Anything that has `estimates`, or some rows of those.
        parameter: Which to draw. By default S or, in a model without it, phi.

    Examples:
        >>> fit = jr.fit(jr.Seber(S="~ age + trend", r="~ age"), jr.datasets.load("mallards"))
        >>> jr.plot.by_year(fit).savefig("figure.png")
    """
    parameter = parameter or survival_of(result)
    table = rows_of(result, parameter)
    x = next((name for name in ("year", "cohort", "start") if name in table), "year")
    return series.along(table, x, canvas.axis_name(parameter, result), strata_of(result))


def by_age(result: Any, parameter: str | None = None) -> Figure:
    """Estimates by age class with their 95% limits.

    Args:
        result: As for `by_year`.
        parameter: As for `by_year`.

    Examples:
        >>> fit = jr.fit(jr.Seber(S="~ age", r="~ age"), jr.datasets.load("mallards"))
        >>> jr.plot.by_age(fit, "r").savefig("figure.png")
    """
    parameter = parameter or survival_of(result)
    table = rows_of(result, parameter)
    if "year" in table:
        raise InputError(
            f"{parameter} differs by year. Draw it with by_year or, for survival, give "
            "mean_survival(fit) and the parameter 'mean_survival'."
        )
    return series.along(table, "age", canvas.axis_name(parameter, result), strata_of(result))


def response(result: Fit | Bootstrap, covariate: str, parameter: str | None = None) -> Figure:
    """A parameter along a covariate, as `predict` gives it; by default the first that names it.

    Args:
        result: A fit or a bootstrap.
        covariate: A number that a formula names.
        parameter: Which to draw.

    Examples:
        >>> fit = jr.fit(jr.Seber(S="~ age + trend", r="~ age"), jr.datasets.load("mallards"))
        >>> jr.plot.response(fit, "trend").savefig("figure.png")
    """
    line = prediction.along(result, covariate)
    warn(line.messages)
    name = prediction.covariate_named(fitted_behind(result, "draw").optimum.design, covariate)
    parameter = parameter or line.labels["parameter"][0]
    words = canvas.axis_name(parameter, result)
    return curves(in_words(line.table.frame(), result), name, parameter, words)


def curves(table: pd.DataFrame, x: str, parameter: str, words: str) -> Figure:
    """Predictions that have been made, with these `words` for the parameter."""
    rows = rows_of(table, parameter)
    for name in labels_in(rows, x):
        if rows[name].dtype.kind == "f" or pd.api.types.infer_dtype(rows[name]) == "floating":
            rows[name] = rows[name].astype(float).round(4)
    return series.along(rows, x, words, smooth=True)


def retention(result: Fit | Bootstrap) -> Figure:
    """The share of survivors that still wear a collar, by its age, from a Collars fit.

    Args:
        result: A fit or a bootstrap.

    Examples:
        >>> model = jr.Collars(S="~ year", f="~ year", g="~ year", P="~ age")
        >>> fit = jr.fit(model, jr.datasets.load("collars"))
        >>> jr.plot.retention(fit).savefig("figure.png")
    """
    curve = life_tables.of_curves(result).get("retained")
    if curve is None:
        raise InputError("This fit has no collar retention. Give one of the Collars family.")
    return retained(curve.table.frame())


def retained(table: pd.DataFrame) -> Figure:
    """The same from its table."""
    figure = series.along(
        rows_of(table, "retained"), "collar_age", "Share of survivors with a collar"
    )
    figure.axes[0].set_ylim(0, 1.03)
    return figure


def relative_mortality(result: Any) -> Figure:
    """Each type's relative death rate, or mortality along each trait. The dotted line is par.

    Args:
        result: Anything that has `estimates` of a model of samples.

    Examples:
        >>> fit = jr.fit(jr.RelativeMortality(beta="~ start"), jr.datasets.load("snails"))
        >>> jr.plot.relative_mortality(fit).savefig("figure.png")
    """
    table = getattr(result, "estimates", result)
    if isinstance(table, pd.DataFrame) and "beta" not in set(table.get("parameter", ["beta"])):
        return _along_traits(rows_of(result, "mortality"), strata_of(result))
    rows = rows_of(result, "beta").drop(columns=["end", "period"], errors="ignore")
    figure = series.along(
        rows, "start" if "start" in rows else "type", canvas.axis_name("beta"), strata_of(result)
    )
    for axes in figure.axes if "type" in rows else []:
        axes.axhline(1 / rows["type"].nunique(), color=canvas.GREY, linestyle=":", linewidth=1)
    return figure


def _along_traits(table: pd.DataFrame, by: list[str]) -> Figure:
    """A panel for each trait, with the others at the reference, which is their commonest value."""
    if "cause" in table:
        raise InputError(
            "These are deaths by cause. Draw them with by_age or by_year, and the parameter "
            "'mortality'."
        )
    traits = labels_in(table, *by)
    parts = [(trait, *part) for part in split(table, by) for trait in traits][: series.MOST_PANELS]
    figure, grid = canvas.panels(len(parts), sharey=True)
    for axes, (trait, heading, rows) in zip(grid, parts, strict=True):
        for other in traits:
            rows = rows[rows[other] == rows[other].mode()[0]] if other != trait else rows
        series.draw(axes, rows, trait, [], smooth=True, whole=rows)
        axes.axhline(1, color=canvas.GREY, linestyle=":", linewidth=1)
        axes.set_xlabel(canvas.text(trait))
        canvas.title(axes, heading)
    highest = np.nanmax([table["estimate"].max(), 1.0])
    grid[0].set_ylim(0, min(grid[0].get_ylim()[1], 3 * highest))
    across = traits[0] if len(parts) == 1 else ""
    return canvas.finish(
        figure, across, "Mortality, relative to the reference", series.flags_in(table)
    )
