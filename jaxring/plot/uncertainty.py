"""What lies behind an interval: the bootstrap's replicates, or the profile likelihood."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from jaxring.design.fixed import parse_key
from jaxring.errors import InputError, listed
from jaxring.inference.intervals.bootstrap import Bootstrap
from jaxring.inference.intervals.profile import Profile
from jaxring.inference.intervals.profile_search import RISE
from jaxring.plot import canvas
from jaxring.plot.canvas import COLOURS, GREY
from jaxring.plot.series import FLAGS

_MOST_PANELS = 12
_LINES: dict[str, dict[str, Any]] = {
    "estimate": {"color": COLOURS[2], "linewidth": 1.4},
    "95% limits": {"color": COLOURS[1], "linewidth": 1.2, "linestyle": "--"},
}


def bootstrap(result: Bootstrap, key: str | None = None) -> Figure:
    """Histograms of the replicates, with each estimate and its limits.

    Args:
        result: From `jaxring.bootstrap`.
        key: Up to 12 rows of the estimates, as in ``"S[age=0]"``. By default all, if so few.
    """
    if not isinstance(result, Bootstrap):
        raise InputError(
            f"A {type(result).__name__} was given. Give the result of jaxring.bootstrap."
        )

    def histogram(axes: Axes, row: int) -> None:
        values = result._columns(result._values)(np.array([row]))[:, 0]
        values = values[np.isfinite(values)]
        # Values that differ only by rounding cannot be cut into bins.
        axes.hist(
            values.round(10), min(40, 5 + int(len(values) ** 0.5)), color=COLOURS[0], alpha=0.45
        )

    return _panels(result, key, histogram, "Replicates")


def profile(result: Profile, key: str | None = None) -> Figure:
    """The rise in deviance around each estimate. `key` is as for `bootstrap`."""
    if not isinstance(result, Profile):
        raise InputError(
            f"A {type(result).__name__} was given. Give the result of jaxring.profile."
        )

    def curve(axes: Axes, row: int) -> None:
        if result._wanted[row] and not np.isnan(result._numbers.lower[row]):
            axes.plot(*result._curve(row), color=COLOURS[0])
        axes.axhline(RISE, color=GREY, linestyle=":", linewidth=1)
        axes.set_ylim(-0.2, 2 * RISE)

    return _panels(result, key, curve, "Rise in deviance")


def _panels(
    result: Bootstrap | Profile, key: str | None, draw: Callable[[Axes, int], None], up: str
) -> Figure:
    design, numbers = result._fit._optimum.study.design, result._numbers
    chosen = (
        numbers.flag != "fixed" if key is None else design.selected(*parse_key(key, "parameter"))
    )
    rows = np.flatnonzero(chosen)
    if not 0 < len(rows) <= _MOST_PANELS:
        raise InputError(
            f"That selects {len(rows):,} estimates, and 1 to {_MOST_PANELS} can be drawn. Give a "
            f"key for some of {listed(map(design.name, range(len(chosen))))}."
        )
    figure, grid = canvas.panels(len(rows))
    for axes, row in zip(grid, rows, strict=True):
        flag = numbers.flag[row]
        canvas.title(axes, design.name(row) + (f": {FLAGS[flag][1]}" if flag else ""), 40)
        if flag in ("confounded", "fixed"):
            axes.set(xticks=[], yticks=[])
            continue
        draw(axes, int(row))
        estimate, limits = _LINES.values()
        for value, style in (
            (numbers.estimate, estimate),
            (numbers.lower, limits),
            (numbers.upper, limits),
        ):
            axes.axvline(value[row], **style)
    return canvas.finish(
        figure, "Value", up, {words: Line2D([], [], **own) for words, own in _LINES.items()}
    )
