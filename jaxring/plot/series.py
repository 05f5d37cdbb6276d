"""Estimates along one label, with their limits and their flags."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from jaxring.errors import InputError, listed
from jaxring.plot import canvas
from jaxring.plot.canvas import COLOURS, GREY
from jaxring.plot.tables import labels_in, split

MOST_PANELS = 48
_MARKERS = "os^Dvp"
_DASHES = ("-", "--", "-.", ":", (0, (5, 1)), (0, (3, 1, 1, 1, 1, 1)))
# Each flag's marker and words. A confounded value has no height, so it goes on the axis.
FLAGS: dict[str, tuple[dict[str, Any], str]] = {
    "boundary": ({"marker": "*", "markersize": 11, "markerfacecolor": "white"}, "on a boundary"),
    "weak": ({"marker": "$?$", "markersize": 12, "markeredgewidth": 0.4}, "weakly determined"),
    "fixed": ({"marker": "P", "markersize": 8, "markerfacecolor": "white"}, "fixed"),
    "confounded": ({"marker": "X", "markersize": 8}, "cannot be estimated"),
}


def along(
    table: pd.DataFrame, x: str, up: str, apart: Sequence[str] = (), smooth: bool = False
) -> Figure:
    """A series for each combination of the other labels, in a panel for each of those `apart`.

    Further labels get panels if there would be too many series. `smooth` draws curves with bands.
    """
    table = table if x in table else table.assign(**{x: None})
    apart = [name for name in apart if name in table]
    inside = labels_in(table, x, *apart)
    while len(table[inside].drop_duplicates()) > len(COLOURS) and inside:
        apart.append(inside.pop(0))
    parts = list(split(table, apart))
    if len(parts) > MOST_PANELS:
        raise InputError(
            f"That would take {len(parts):,} panels, by {listed(apart)}, and the limit is "
            f"{MOST_PANELS}. Give some rows of the estimates, as in result.estimates.query(...)."
        )
    figure, grid = canvas.panels(
        len(parts), most_across=3 if len(parts) < 10 else 4, sharex=True, sharey=True
    )
    legend: dict[str, Any] = {}
    for axes, (heading, rows) in zip(grid, parts, strict=True):
        canvas.title(axes, heading, 90 // min(len(parts), 4))
        legend |= draw(axes, rows, x, inside, smooth, whole=table)
    return canvas.finish(figure, canvas.axis_name(x), up, legend | flags_in(table))


def draw(
    axes: Axes, table: pd.DataFrame, x: str, names: Sequence[str], smooth: bool, whole: pd.DataFrame
) -> dict[str, Any]:
    """One panel, with the scale and the styles of the `whole` figure. Gives its legend."""
    known, legend = whole[x].dropna(), {}
    levels = list(dict.fromkeys(known))
    numeric = pd.api.types.infer_dtype(known) in ("integer", "floating", "mixed-integer-float")
    places = np.sort(np.array(levels, dtype=float)) if numeric else np.arange(max(len(levels), 1.0))
    step = np.min(np.diff(places), initial=np.ptp(places) or 1.0)
    order = [label for label, _ in split(whole, names)]
    for label, rows in split(table, names):
        number = order.index(label)
        style = number % len(COLOURS)
        level, rows = rows[rows[x].isna()], rows[rows[x].notna()]
        at = np.array([value if numeric else levels.index(value) for value in rows[x]], dtype=float)
        if not smooth:
            at += step * min(0.12, 0.6 / len(order)) * (number - (len(order) - 1) / 2)
        if len(rows):
            rows = rows.assign(**{x: at}).sort_values(x)
            legend[label] = (_curve if smooth and numeric else _points)(
                axes, rows, x, style, numeric
            )
            mark(axes, rows[x], rows, style)
        for row in range(len(level)):
            ends = level.iloc[[row, row]].assign(**{x: places[[0, -1]] + [-step / 3, step / 3]})
            legend.setdefault(label, _curve(axes, ends, x, style, True))
            mark(axes, [places.mean()], level.iloc[[row]], style)
    if not numeric:
        axes.set_xticks(places, [canvas.text(level, 20) for level in levels] or ["all"])
    elif np.all(places % 1 == 0):
        axes.xaxis.set_major_locator(
            MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True, min_n_ticks=1)
        )
        axes.ticklabel_format(axis="x", useOffset=False)
    if len(places) < 6 and not smooth:
        axes.set_xlim(places[0] - step / 2, places[-1] + step / 2)
    axes.grid(axis="y", color="#e4e4e4", linewidth=0.6)
    return {label: line for label, line in legend.items() if label}


def mark(axes: Axes, at: ArrayLike, table: pd.DataFrame, style: int) -> None:
    """Mark the flagged rows. One without an estimate goes at the edge of the panel."""
    at, estimate = np.asarray(at, dtype=float), table["estimate"].to_numpy(float)
    options: Any = {"linestyle": "", "color": COLOURS[style], "clip_on": False, "zorder": 4}
    for flag, (marker, _) in FLAGS.items():
        chosen = (table["flag"] == flag).to_numpy()
        edge = np.full(len(at), float(flag != "confounded"))
        for rows, height, scale in (
            (chosen & ~np.isnan(estimate), estimate, axes.transData),
            (chosen & np.isnan(estimate), edge, axes.get_xaxis_transform()),
        ):
            if rows.any():
                axes.plot(at[rows], height[rows], transform=scale, gid=flag, **options, **marker)


def flags_in(table: pd.DataFrame) -> dict[str, Any]:
    """The legend of the flags that occur."""
    return {
        words: Line2D([], [], linestyle="", color=GREY, **marker)
        for flag, (marker, words) in FLAGS.items()
        if (table["flag"] == flag).any()
    }


def point_style(style: int) -> dict[str, Any]:
    """The marker of a series."""
    colour, marker = COLOURS[style], _MARKERS[style]
    filling = "white" if style % 2 else colour
    return {"color": colour, "marker": marker, "markersize": 4.5, "markerfacecolor": filling}


def _points(axes: Axes, table: pd.DataFrame, x: str, style: int, joined: bool) -> Line2D:
    at, estimate, lower, upper = (
        table[name].to_numpy(float) for name in (x, "estimate", "lower", "upper")
    )
    weak = (table["flag"] == "weak").to_numpy()
    options: Any = {"color": COLOURS[style], "linewidth": 1, "alpha": 0.8}
    axes.vlines(at[~weak], lower[~weak], upper[~weak], linestyles="solid", **options)
    if weak.any():
        axes.vlines(at[weak], lower[weak], upper[weak], linestyles="dotted", **options)
    line: Any = _DASHES[style] if joined else ""
    sound = np.where(weak, np.nan, estimate)
    return axes.plot(at, sound, linestyle=line, linewidth=0.7, **point_style(style))[0]


def _curve(axes: Axes, table: pd.DataFrame, x: str, style: int, _: bool) -> Line2D:
    at, estimate, lower, upper = (
        table[name].to_numpy(float) for name in (x, "estimate", "lower", "upper")
    )
    if len(at) == 1:
        return _points(axes, table, x, style, False)
    axes.fill_between(at, lower, upper, color=COLOURS[style], alpha=0.16, linewidth=0)
    line: Any = _DASHES[style]
    weak = (table["flag"] == "weak").to_numpy()
    if weak.any():
        axes.plot(at, estimate, linestyle=line, color=COLOURS[style], linewidth=0.6, alpha=0.5)
    sound = np.where(weak, np.nan, estimate)
    return axes.plot(at, sound, linestyle=line, color=COLOURS[style], linewidth=1.6)[0]
