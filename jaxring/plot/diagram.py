"""The moves between states, as arrows."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch

from jaxring.errors import InputError, listed
from jaxring.plot import canvas
from jaxring.plot.canvas import COLOURS, GREY
from jaxring.plot.tables import labels_in, rows_of, split

MOST_DIAGRAMS = 12
# With more states than this, only moves that are at least so common get a number.
_FEW_STATES, _COMMON = 4, 0.1
_BEND = 0.18


def moves(result: Any) -> Figure:
    """The chances of moving between states, as arrows of that width; staying is beside each state.

    A move that is fixed at 0 has no arrow. One that is flagged is dashed.

    Args:
        result: Anything that has `estimates` of a `Multistate` model, or some rows of those.

    Examples:
        >>> rows = pd.DataFrame({"state": [*"AABB"], "to": [*"ABAB"]})  # or a fit
        >>> rows = rows.assign(parameter="psi", estimate=[0.8, 0.2, 0.4, 0.6], flag="")
        >>> jr.plot.moves(rows.assign(se=np.nan, lower=np.nan, upper=np.nan)).savefig("figure.png")
    """
    table = rows_of(result, "psi")
    others = labels_in(table, "state", "to")
    kinds = table[others].drop_duplicates()
    # A blank label means any, so such a row belongs in every diagram that it fits.
    kinds = kinds[kinds.notna().sum(axis=1) == kinds.notna().sum(axis=1).max()] if others else table
    parts = list(split(kinds, others))
    if len(parts) > MOST_DIAGRAMS:
        raise InputError(
            f"The moves differ by {listed(others)}, which would take {len(parts):,} diagrams. Use "
            "by_year, or give some rows of the estimates, as in result.estimates.query(...)."
        )
    states = list(pd.concat([table["state"], table["to"]]).dropna().unique())
    figure, grid = canvas.panels(len(parts), height=5.0 if len(states) > 2 else 2.6, most_across=2)
    for axes, (heading, kind) in zip(grid, parts, strict=True):
        fits = (table[others].isna() | (table[others] == kind[others].iloc[0])).all(axis=1)
        _diagram(axes, table[fits], states, with_limits=len(parts) == 1)
        canvas.title(axes, heading, 45)
    return figure


def _diagram(axes: Axes, table: pd.DataFrame, states: list[Any], with_limits: bool) -> None:
    angles = np.pi * (1 if len(states) == 2 else 0.5) - 2 * np.pi * np.arange(len(states)) / len(
        states
    )
    places = dict(zip(states, np.column_stack([np.cos(angles), np.sin(angles)]), strict=True))
    is_few = len(states) <= _FEW_STATES
    centred: Any = {"ha": "center", "va": "center", "fontsize": 9}
    for state, place in places.items():
        box: Any = {"boxstyle": "round,pad=0.6", "facecolor": "#f4f4f4", "edgecolor": GREY}
        axes.text(place[0], place[1], canvas.text(state, 16), bbox=box, weight="bold", **centred)
    for _, move in table.iterrows():
        words = _in_figures(move, with_limits and is_few)
        for origin, target in _pairs(move, states):
            start, end = places[origin], places[target]
            if origin == target:
                axes.text(1.6 * start[0], 1.36 * start[1], f"stays {words}", **centred)
            elif not (move["flag"] == "fixed" and move["estimate"] == 0):
                _arrow(axes, start, end, move)
                middle = (start + end) / 2 + _BEND * 0.55 * (end - start)[::-1] * [1, -1]
                # Among more states, a number must lie on its arrow to show whose it is.
                aside = middle if len(states) == 2 else 0.12 * (start - end)
                if is_few or not move["estimate"] < _COMMON:
                    box = {"facecolor": "white", "edgecolor": "none", "pad": 1, "alpha": 0.9}
                    x, y = middle + aside
                    axes.text(x, y, words, bbox=box, **centred)
    heights = np.sin(angles)
    axes.set(xlim=(-2, 2), ylim=(heights.min() - 0.6, heights.max() + 0.6), aspect="equal")
    axes.set_axis_off()


def _pairs(move: pd.Series, states: list[Any]) -> list[tuple[Any, Any]]:
    """A blank state stands for any."""
    origins, targets = (states if pd.isna(move[end]) else [move[end]] for end in ("state", "to"))
    return [(origin, target) for origin in origins for target in targets]


def _arrow(axes: Axes, start: Any, end: Any, move: pd.Series) -> None:
    arrow = FancyArrowPatch(
        start,
        end,
        arrowstyle="-|>",
        connectionstyle=f"arc3,rad={_BEND}",
        shrinkA=26,
        shrinkB=26,
        mutation_scale=14,
        linewidth=0.7 + 8 * np.nan_to_num(move["estimate"]),
        linestyle="--" if move["flag"] else "-",
        color=GREY if move["flag"] else COLOURS[0],
        gid="move",
    )
    axes.add_patch(arrow)


def _in_figures(move: pd.Series, with_limits: bool) -> str:
    if pd.isna(move["estimate"]):
        return "?"
    limits = f"{move['lower']:.3f} to {move['upper']:.3f}" if pd.notna(move["lower"]) else ""
    return "\n".join(
        filter(None, [f"{move['estimate']:.3f} {move['flag']}".strip(), with_limits * limits])
    )
