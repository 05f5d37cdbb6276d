"""The figures of a yearly report, written as SVG because a scheme needs hundreds."""

from collections.abc import Sequence
from html import escape
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from markupsafe import Markup

from jaxring.arrays import Floats
from jaxring.plot.canvas import COLOURS

_LEFT, _RIGHT, _TOP, _BOTTOM = 52, 790, 30, 234


class Line(NamedTuple):
    """A curve with its band, and perhaps yearly points with their bars.

    Both have the columns year, estimate, lower and upper.
    """

    label: str
    colour: int
    curve: pd.DataFrame
    points: pd.DataFrame | None = None


def sketch(lines: Sequence[Line], axis: str, reference: float | None = None) -> Markup:
    """Some lines over the years, with a dashed one at the `reference`."""
    tables = pd.concat([each for line in lines for each in line[2:] if each is not None])
    if tables["estimate"].isna().all():
        return Markup("")
    first, last = tables["year"].min(), tables["year"].max()
    levels = _ticks(tables["lower"].min(), tables["upper"].max())

    def across(years: Any) -> Any:
        return _LEFT + (_RIGHT - _LEFT) * (np.asarray(years, float) - first + 0.5) / (
            last - first + 1
        )

    def up(values: Any) -> Any:
        return _BOTTOM - (_BOTTOM - _TOP) * (np.asarray(values) - levels[0]) / np.ptp(levels)

    years = [year for year in _ticks(first, last) if first <= year <= last and year % 1 == 0]
    parts = [f'<text x="{across(year):.0f}" y="{_BOTTOM + 18}">{year:g}</text>' for year in years]
    for level in levels:
        parts.append(f'<path d="M{_LEFT} {up(level):.0f}H{_RIGHT}" stroke="#e4e4e4"/>')
        parts.append(f'<text x="34" y="{up(level):.0f}">{level:g}</text>')
    if reference is not None:
        dashed = 'stroke="#666" stroke-dasharray="4 4"'
        parts.append(f'<path d="M{_LEFT} {up(reference):.0f}H{_RIGHT}" {dashed}/>')
    parts.append(
        f'<text transform="translate(8 {(_TOP + _BOTTOM) / 2}) rotate(-90)">{escape(axis)}</text>'
    )
    for number, line in enumerate(lines):
        colour, curve = COLOURS[line.colour], line.curve.dropna()
        x, y, low, high = across(curve["year"]), *(up(curve[name]) for name in curve.columns[1:])
        band = _pairs(np.r_[x, x[::-1]], np.r_[low, high[::-1]])
        parts.append(f'<g fill="{colour}"><polygon points="{band}" opacity="0.18"/>')
        parts.append(
            f'<polyline points="{_pairs(x, y)}" fill="none" stroke="{colour}" stroke-width="2"/>'
        )
        if line.points is not None:
            points = line.points.dropna()
            x = across(points["year"] + 0.3 * (number - (len(lines) - 1) / 2))
            y, low, high = (up(points[name]) for name in points.columns[1:])
            bars = "".join(map("M{:.0f} {:.0f}V{:.0f}".format, x, low, high))
            dots = "".join(map("M{:.0f} {:.0f}h0".format, x, y))
            parts.append(f'<path d="{bars}" stroke="{colour}" opacity="0.4"/>')
            parts.append(
                f'<path d="{dots}" stroke="{colour}" stroke-width="5" stroke-linecap="round"/>'
            )
        middle = _LEFT + (_RIGHT - _LEFT) * (number + 0.5) / len(lines)
        parts.append(f'<text x="{middle:.0f}" y="12">━ {escape(line.label)}</text></g>')
    label = escape(f"{axis} by year")
    return Markup(
        f'<svg class="sketch" viewBox="0 0 800 262" role="img" aria-label="{label}">'
        f"{''.join(parts)}</svg>"
    )


def _pairs(x: Floats, y: Floats) -> str:
    return " ".join(map("{:.0f},{:.1f}".format, x, y))


def _ticks(low: float, high: float) -> Floats:
    """Some round numbers that reach from below the one to above the other."""
    rough = max(high - low, 1e-3) / 6
    sizes = 10 ** np.floor(np.log10(rough)) * np.array([1, 2, 5, 10])
    step = sizes[sizes >= rough][0]
    return np.round(np.arange(np.floor(low / step), np.floor(high / step) + 2) * step, 9)
