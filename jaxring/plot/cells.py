"""Residuals, cell by cell."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from jaxring import Fit, GoodnessOfFit, Run
from jaxring.data.recoveries import COLLAR_COLUMNS, RECOVERY_COLUMNS
from jaxring.errors import InputError
from jaxring.inference.derived.quantities import fitted_behind
from jaxring.inference.results import TABLES
from jaxring.inference.selection.discrepancy import deviances
from jaxring.plot import canvas
from jaxring.plot.canvas import COLOURS, GREY
from jaxring.plot.tables import split
from jaxring.plot.words import in_words

_FIGURES = TABLES["residuals"][1]
# The columns of a triangle's rows and columns, and the names of its axes.
_TRIANGLES = {
    ("ring_year", RECOVERY_COLUMNS[0]): ("Year of recovery", "Year of ringing"),
    ("ring_year", COLLAR_COLUMNS[0]): ("Year of the last observation", "Year of ringing"),
    ("release_year", "next_year"): ("Year of the next encounter", "Year of release"),
    ("release_visit", "next_visit"): ("Visit of the next capture", "Visit of release"),
}
_MOST_PANELS = 12
_LARGE = 2.0
_SIGNS: dict[str, dict[str, Any]] = {
    "more than expected": {"marker": "o", "facecolors": COLOURS[1], "edgecolors": COLOURS[1]},
    "fewer than expected": {"marker": "s", "facecolors": "none", "edgecolors": COLOURS[0]},
}


def residuals(result: Any) -> Figure:
    """Deviance residuals on the recovery triangle; for samples, along the periods or a trait.

    Args:
        result: A fit, a `GoodnessOfFit`, a run, or rows of their table of residuals. Of over 12
            panels, those that fit worst are drawn.

    Examples:
        >>> fit = jr.fit(jr.Seber(S="~ age", r="~ age"), jr.datasets.load("mallards"))
        >>> jr.plot.residuals(fit).savefig("figure.png")
    """
    table = in_words(_table_of(result), result)
    released, year = next((pair for pair in _TRIANGLES if pair[1] in table), ("", None))
    labels = [name for name in table if name not in _FIGURES]
    if year:
        table = _without_covariates(table, labels)
        labels = [name for name in labels if name in table]
        table, axes_names = table[table[year].notna()], [released, year]
    else:
        table = table[table["status"] == "dead"] if "status" in table else table
        along = "start" if "start" in table else max(labels, key=lambda name: table[name].nunique())
        axes_names = [along, "end"]
        axes_names += [name for name in labels if table[name].nunique() > _MOST_PANELS]
    apart = [name for name in labels if name not in axes_names and table[name].nunique() > 1]
    parts = list(split(table, apart))
    worst = np.argsort(
        [-rows["deviance_residual"].pow(2).mean() for _, rows in parts], kind="stable"
    )
    shown = [parts[number] for number in sorted(worst[:_MOST_PANELS])]
    figure, grid = canvas.panels(len(shown), 5.5 if year else 3.6, sharex=True, sharey=True)
    for axes, (heading, rows) in zip(grid, shown, strict=True):
        canvas.title(axes, heading, 90 // min(len(shown), 3))
        if year is None:
            _along(axes, rows, axes_names[0])
    more = ""
    if len(parts) > len(shown):
        more = f" (the {len(shown)} of {len(parts):,} panels that fit worst)"
    if year is None:
        return canvas.finish(
            figure, canvas.axis_name(axes_names[0]) + more, "Deviance residual", {}
        )

    times = np.unique(table[[released, year]].to_numpy(float))
    years = float(np.ptp(times) / np.diff(times).min(initial=1.0) + 2)
    width = {1: 300.0, 2: 195.0}.get(len(shown), 195.0 / 1.4)  # Of a panel, in points.
    cell = min(22.0, width / years)
    for axes, (_, rows) in zip(grid, shown, strict=True):
        _triangle(axes, rows, released, year, cell)
    grid[0].invert_yaxis()
    legend = {}
    for words, style in _SIGNS.items():
        line = Line2D([], [], linestyle="", marker=style["marker"], markersize=0.75 * cell)
        line.set(color=style["edgecolors"], markerfacecolor=style["facecolors"])
        legend[f"{words} (residual {_LARGE:g})"] = line
    across, down = _TRIANGLES[released, year]
    return canvas.finish(figure, across + more, down, legend)


def _table_of(result: Any) -> pd.DataFrame:
    if isinstance(result, Run):
        result = result.residuals
    elif isinstance(result, GoodnessOfFit):
        result = result.cells
    elif not isinstance(result, pd.DataFrame):
        result = GoodnessOfFit(Fit(fitted_behind(result, "draw")), 0, 0).cells
    if not set(_FIGURES) <= set(result) or result.empty:
        raise InputError(
            "There are no residuals here. Give a fit, or a run with goodness_of_fit=0."
        )
    return result


def _without_covariates(table: pd.DataFrame, labels: list[str]) -> pd.DataFrame:
    """Single birds show nothing, so they are added up over their individual covariates."""
    times = {"cohort", *(name for pair in _TRIANGLES for name in pair)}
    kept = [
        name
        for name in labels
        if name in times or pd.api.types.infer_dtype(table[name]) != "floating"
    ]
    if kept == labels:
        return table
    sums = table.groupby(kept, dropna=False, as_index=False)[["observed", "expected"]].sum()
    observed, expected = sums["observed"].to_numpy(), sums["expected"].to_numpy()
    signs = np.sign(observed - expected)
    return sums.assign(deviance_residual=signs * np.sqrt(deviances(observed, expected)))


def _triangle(axes: Axes, table: pd.DataFrame, released: str, year: str, cell: float) -> None:
    """A mark's area follows its residual. `cell` is about a cell's width, in points."""
    residual, x, y = (table[name].to_numpy(float) for name in ("deviance_residual", year, released))
    area = (0.75 * cell) ** 2 * np.minimum(np.abs(residual), 3 * _LARGE) / _LARGE
    for sign, style in zip((1, -1), _SIGNS.values(), strict=True):
        chosen = sign * residual > 0.05
        axes.scatter(x[chosen], y[chosen], area[chosen], linewidths=0.7, **style)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(
            MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True, min_n_ticks=1)
        )
    axes.ticklabel_format(useOffset=False)
    margin = 0.3 * np.diff(np.union1d(x, y)).min(initial=1.0)
    axes.update_datalim(
        [(x.min() - margin, y.min() - margin), (x.max() + margin, y.max() + margin)]
    )


def _along(axes: Axes, table: pd.DataFrame, name: str) -> None:
    at = [canvas.text(label, 20) if isinstance(label, str) else label for label in table[name]]
    axes.plot(at, table["deviance_residual"].to_numpy(float), "o", color=COLOURS[0], markersize=4.5)
    for level in (-_LARGE, 0, _LARGE):
        axes.axhline(level, color=GREY, linestyle=":" if level else "-", linewidth=0.8)
