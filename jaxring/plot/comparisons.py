"""Many fits in one figure."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from jaxring import Fits, Run
from jaxring.errors import InputError
from jaxring.facade import behind
from jaxring.plot import canvas, series
from jaxring.plot.tables import labels_in, rows_of, split, strata_of, survival_of

_MOST_NAMED = 40


def sensitivity(fits: Fits | Run, parameter: str | None = None) -> Figure:
    """How estimates move with an assumed value, from `jaxring.sensitivity` (Cavé 1977, Fig. 1).

    Args:
        fits: From `jaxring.sensitivity`.
        parameter: As for `by_year`.

    Examples:
        >>> fit = jr.fit(jr.Seber(S="~ age", r="~ age"), jr.datasets.load("mallards"))
        >>> fits = jr.sensitivity(fit, "r[age=0]", [0.2, 0.3])
        >>> jr.plot.sensitivity(fits).savefig("figure.png")
    """
    parameter = parameter or survival_of(fits)
    if strata_of(fits) != ["fixed_at"]:
        raise InputError("Give the result of jaxring.sensitivity.")
    figure = series.along(
        rows_of(fits, parameter), "fixed_at", canvas.axis_name(parameter, fits), smooth=True
    )
    held = behind(fits).held if isinstance(fits, Fits) else "the fixed parameter"
    return canvas.finish(figure, f"Assumed value of {held}", canvas.axis_name(parameter, fits), {})


def strata(fits: Fits | Run, parameter: str | None = None) -> Figure:
    """A small panel for each stratum if the parameter differs by year; else the strata in order.

    For more than 48 panels, give `by_year` some rows of the estimates at a time.

    Args:
        fits: From `fit_many`, or a run with strata.
        parameter: As for `by_year`.

    Examples:
        >>> tables = jr.datasets.tables("mallards").values()
        >>> data = jr.read(*(pd.concat([t.assign(site=s) for s in "AB"]) for t in tables))
        >>> fits = jr.fit_many(jr.Seber(S="~ age", r="~ age"), data, by="site")
        >>> jr.plot.strata(fits).savefig("figure.png")
    """
    parameter = parameter or survival_of(fits)
    by = strata_of(fits)
    if not by:
        raise InputError("Give the result of fit_many, or of a run with strata.")
    table = rows_of(fits, parameter)
    if "year" in table:
        return series.along(
            table,
            "year",
            canvas.axis_name(parameter, fits),
            by,
            smooth=table["year"].nunique() > 15,
        )
    return ranked(table, by, canvas.axis_name(parameter, fits))


def ranked(table: pd.DataFrame, by: list[str], across: str) -> Figure:
    """A panel for each kind of row and a line for each stratum, in the last panel's order."""
    parts = list(split(table, labels_in(table, *by)))
    if len(parts) > series.MOST_PANELS:
        raise InputError(
            f"Each stratum has {len(parts):,} kinds of value, which is too many to draw."
        )
    names = table[by].astype(str).agg(" / ".join, axis=1)
    stratum = table.groupby(by, sort=False, dropna=False).ngroup()
    last = parts[-1][1]
    height = last["estimate"].groupby(stratum[last.index]).first().reindex(stratum.unique())
    order = height.sort_values(kind="stable", na_position="first").index
    place = stratum.map({key: number for number, key in enumerate(order)})
    named = len(order) <= _MOST_NAMED
    figure, grid = canvas.panels(len(parts), most_across=4, sharex=True, sharey=True)
    figure.set_figheight(1.3 + -(-len(parts) // 4) * (max(0.19 * len(order), 1.2) if named else 4))
    for axes, (heading, rows) in zip(grid, parts, strict=True):
        at = place[rows.index].to_numpy()
        style: Any = series.point_style(0) | {"markersize": 4.5 if named else 1.5}
        estimate, lower, upper = (
            rows[name].to_numpy(float) for name in ("estimate", "lower", "upper")
        )
        width, alpha = (1, 0.8) if named else (0.4, 0.5)
        axes.hlines(at, lower, upper, color=style["color"], linewidth=width, alpha=alpha)
        axes.plot(np.where(rows["flag"] == "weak", np.nan, estimate), at, linestyle="", **style)
        for flag, (marker, _) in series.FLAGS.items():
            chosen = (rows["flag"] == flag).to_numpy()
            edge = chosen & np.isnan(estimate)
            options: Any = {"linestyle": "", "color": canvas.COLOURS[1], "gid": flag, **marker}
            options |= {"clip_on": False, "in_layout": False}
            axes.plot(estimate[chosen], at[chosen], **options)
            axes.plot(
                np.zeros(edge.sum()), at[edge], transform=axes.get_yaxis_transform(), **options
            )
        axes.grid(axis="x", color="#e4e4e4", linewidth=0.6)
        canvas.title(axes, heading)
    labels = names.groupby(stratum).first()[order] if named else []
    grid[0].set_yticks(range(len(labels)), [canvas.text(label, 30) for label in labels])
    grid[0].set_ylim(-0.7, len(order) - 0.3)
    return canvas.finish(
        figure, across, "" if named else f"{len(order):,} strata, in order", series.flags_in(table)
    )
