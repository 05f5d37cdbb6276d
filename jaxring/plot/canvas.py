"""Figures, their panels, and text that is safe to draw."""

import io
import math
import textwrap
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxring.errors import printable
from jaxring.families.registry import meaning_among

# Okabe and Ito's colours. No series differs from another in colour alone.
COLOURS = ("#0072B2", "#D55E00", "#000000", "#009E73", "#CC79A7", "#E69F00")
GREY = "#666666"
_WIDTH = 8.0
_SELF_EVIDENT = ("age", "young", "adult")
_AT_MARKING = {"ring_age": "ringed", "release_age": "released"}
_AXES = {
    "year": "Year",
    "age": "Age",
    "cohort": "Year of ringing",
    "trend": "Years since the first",
    "collar_age": "Age of the collar (years)",
    "start": "Start of the period",
    "type": "Type",
    "cause": "Cause",
    "state": "State",
    "visit": "Visit",
    "N_total": "Number of birds in all groups (N_total)",
    "N_alive": "Number of birds alive (N_alive)",
    "N_gross": "Number of birds that ever entered (N_gross)",
    "S_overall": "Survival through the whole study (S_overall)",
}


class _Shown(Figure):
    """A figure that a notebook shows without pyplot."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def panels(
    count: int, height: float = 3.6, most_across: int = 3, **shared: bool
) -> tuple[Figure, list[Axes]]:
    """A figure with so many panels. `shared` may hold sharex and sharey."""
    across = 2 if count == 4 else min(count, most_across)
    down = math.ceil(count / across)
    size = (_WIDTH, height if count == 1 else 1 + down * min(height - 0.8, 0.75 * _WIDTH / across))
    figure = _Shown(figsize=size, layout="constrained")
    options: Any = shared
    grid = list(figure.subplots(down, across, squeeze=False, **options).flat)
    for spare in grid[count:]:
        spare.remove()
    for number, axes in enumerate(grid[:count]):
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=9 if across < 3 else 8)
        if number + across >= count:
            axes.tick_params(labelbottom=True)
    return figure, grid[:count]


def finish(figure: Figure, across: str, up: str, legend: Mapping[str, Any]) -> Figure:
    """Name the axes, and put the legend above the panels."""
    if len(figure.axes) == 1:
        figure.axes[0].set(xlabel=text(across), ylabel=text(up))
    else:
        figure.supxlabel(text(across), fontsize=10)
        figure.supylabel(text(up), fontsize=10)
    if legend:
        labels = [text(label, 60) for label in legend]
        columns = max(1, 90 // (max(map(len, labels)) + 8))
        style: Any = {"loc": "outside upper right", "frameon": False, "fontsize": 9}
        figure.legend(legend.values(), labels, ncols=columns, **style)
    return figure


def title(axes: Axes, words: str, width: int = 30) -> None:
    """Name a panel."""
    axes.set_title(textwrap.fill(text(words, 3 * width), width), fontsize=9, loc="left")


def text(label: object, most: int = 120) -> str:
    """Any label as plain text of a bounded length: a dollar sign does not start a formula."""
    words = printable(str(label)).replace("\n", " ")
    return (words if len(words) <= most else words[: most - 1] + "…").replace("$", r"\$")


def described(labels: Iterable[tuple[str, Any]]) -> str:
    """Such as "first year, sex F". Blank labels are left out."""
    words = []
    for name, label in labels:
        if pd.isna(label):
            continue
        if name in _SELF_EVIDENT and isinstance(label, str):
            words.append(label)
        elif name in _AT_MARKING and label in ("young", "adult"):
            words.append(f"{_AT_MARKING[name]} as {label}")
        else:
            words.append(f"{name} {label:g}" if isinstance(label, float) else f"{name} {label}")
    return ", ".join(words)


def axis_name(name: str, result: Any = None) -> str:
    """A label's or a parameter's name in words. The `result` shows which family's it is."""
    table = getattr(result, "estimates", result)
    meaning = meaning_among(name, set(table.get("parameter", ())) if table is not None else ())
    return _AXES.get(name) or (f"{meaning.capitalize()} ({name})" if meaning else name)
