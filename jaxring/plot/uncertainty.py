"""What lies behind an interval: the bootstrap's replicates, or the profile likelihood."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from jaxring.design.fixed import parse_key
from jaxring.errors import InputError, listed
from jaxring.facade import Facade, behind
from jaxring.inference.intervals.bootstrap import Bootstrap, Bootstrapped
from jaxring.inference.intervals.profile import Profile, Profiled
from jaxring.inference.intervals.profile_search import RISE
from jaxring.inference.tables import Table
from jaxring.plot import canvas
from jaxring.plot.canvas import COLOURS, GREY
from jaxring.plot.series import FLAGS
from jaxring.plot.words import in_words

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

    Examples:
        >>> fit = jr.fit(jr.Seber(S="~ age", r="~ age"), jr.datasets.load("mallards"))
        >>> boot = jr.bootstrap(fit, 1000, seed=1)
        >>> jr.plot.bootstrap(boot, "S").savefig("figure.png")
    """
    if not isinstance(result, Bootstrap):
        raise InputError(
            f"A {type(result).__name__} was given. Give the result of jaxring.bootstrap."
        )

    def histogram(axes: Axes, row: int) -> None:
        values = result.replicates.iloc[:, row].to_numpy()
        values = values[np.isfinite(values)]
        # Values that differ only by rounding cannot be cut into bins.
        axes.hist(
            values.round(10), min(40, 5 + int(len(values) ** 0.5)), color=COLOURS[0], alpha=0.45
        )

    return _panels(result, key, histogram, "Replicates")


def profile(result: Profile, key: str | None = None) -> Figure:
    """The rise in deviance around each estimate.

    Args:
        result: From `jaxring.profile`.
        key: As for `bootstrap`.

    Examples:
        >>> fit = jr.fit(jr.Seber(S="~ age", r="~ age"), jr.datasets.load("mallards"))
        >>> jr.plot.profile(jr.profile(fit), "S[age=0]").savefig("figure.png")
    """
    if not isinstance(result, Profile):
        raise InputError(
            f"A {type(result).__name__} was given. Give the result of jaxring.profile."
        )

    def curve(axes: Axes, row: int) -> None:
        if behind(result).searched[row] and not np.isnan(behind(result).numbers.lower[row]):
            axes.plot(*behind(result).curve(row), color=COLOURS[0])
        axes.axhline(RISE, color=GREY, linestyle=":", linewidth=1)
        axes.set_ylim(-0.2, 2 * RISE)

    return _panels(result, key, curve, "Rise in deviance")


def _panels(
    result: Facade[Bootstrapped | Profiled],
    key: str | None,
    draw: Callable[[Axes, int], None],
    up: str,
) -> Figure:
    design, numbers = behind(result).fitted.optimum.design, behind(result).numbers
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
    table = in_words(Table(design.labels, {}).frame(), result)
    for axes, row in zip(grid, rows, strict=True):
        flag = numbers.flag[row]
        parameter, *labels = table.iloc[row].items()
        name = ", ".join(filter(None, [parameter[1], canvas.described(labels)]))
        canvas.title(axes, name + (f": {FLAGS[flag][1]}" if flag else ""), 40)
        if flag in ("confounded", "fixed"):
            axes.set(xticks=[], yticks=[])
            continue
        draw(axes, int(row))
        axes.axvline(numbers.estimate[row], **_LINES["estimate"])
        for limit in (numbers.lower, numbers.upper):
            axes.axvline(limit[row], **_LINES["95% limits"])
    return canvas.finish(
        figure, "Value", up, {words: Line2D([], [], **style) for words, style in _LINES.items()}
    )
