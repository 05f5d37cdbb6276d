"""A plain figure of one stratum among many, written as SVG because matplotlib is slow."""

from collections.abc import Mapping
from html import escape
from typing import Any

import numpy as np
from markupsafe import Markup

from jaxring.arrays import Floats
from jaxring.inference.tables import Table
from jaxring.plot import canvas
from jaxring.plot.words import age_in_words

_LEFT, _RIGHT, _TOP, _BOTTOM = 44, 790, 34, 234
_MARKERS = "●□▲◇▼○"
_FLAGS = {"boundary": "☆", "weak": "?", "fixed": "+", "confounded": "✕"}


def sketch(estimates: Table, classes: int | None) -> Markup | None:
    """The first parameter by year, if it is a probability that differs by year."""
    labels, columns = estimates
    name, years = labels["parameter"][0], labels.get("year", np.zeros(0))
    rows = [
        row
        for row, year in enumerate(years)
        if year is not None and labels["parameter"][row] == name
    ]
    series: dict[str, list[int]] = {}
    for row in rows:
        series.setdefault(series_of(labels, row, classes), []).append(row)
    if len(rows) < 5 or len(series) > len(_MARKERS) or np.any(columns["upper"][rows] > 1):
        return None
    first, last = min(years[rows]), max(years[rows])

    def across(year: Any) -> Any:
        return _LEFT + (_RIGHT - _LEFT) * (year - first + 0.5) / (last - first + 1)

    ticks = np.unique(np.linspace(first, last, 6).round()).astype(int)
    parts = [f'<text x="{across(year):.0f}" y="{_BOTTOM + 18}">{year}</text>' for year in ticks]
    for level in (0, 0.25, 0.5, 0.75, 1):
        height = _height(np.array(level))
        parts.append(f'<path d="M{_LEFT} {height:.0f}H{_RIGHT}" stroke="#e4e4e4"/>')
        parts.append(f'<text x="22" y="{height:.0f}">{level:g}</text>')
    for number, (label, own) in enumerate(series.items()):
        x = across(years[own].astype(float) + 0.6 * ((number + 0.5) / len(series) - 0.5))
        y, low, high = (_height(columns[each][own]) for each in ("estimate", "lower", "upper"))
        known = ~np.isnan(low + high)
        bars = "".join(map("M{:.0f} {:.0f}V{:.0f}".format, x[known], low[known], high[known]))
        marks = "".join(_FLAGS.get(flag, _MARKERS[number]) for flag in columns["flag"][own])
        xs, ys = (
            " ".join(map("{:.0f}".format, each)) for each in (x, np.nan_to_num(y, nan=_BOTTOM))
        )
        middle = _LEFT + (_RIGHT - _LEFT) * (number + 0.5) / len(series)
        legend = escape(f"{_MARKERS[number]} {label}" if label else "")
        colour = canvas.COLOURS[number]
        parts.append(
            f'<g fill="{colour}"><path d="{bars}" stroke="{colour}"/>'
            f'<text class="marks" x="{xs}" y="{ys}">{marks}</text>'
            f'<text x="{middle:.0f}" y="12">{legend}</text></g>'
        )
    caption = escape(f"{canvas.axis_name(name)}, with 95% limits.")
    caption += "".join(
        f" {_FLAGS[flag]} is {flag}." for flag in _FLAGS if flag in columns["flag"][rows]
    )
    return Markup(
        f'<figure><svg class="sketch" viewBox="0 0 800 262" role="img">{"".join(parts)}</svg>'
        f"<figcaption>{caption}</figcaption></figure>"
    )


def _height(probability: Floats) -> Floats:
    return _BOTTOM - (_BOTTOM - _TOP) * probability


def series_of(labels: Mapping[str, Any], row: int, classes: int | None) -> str:
    """A row's labels in words, but for its parameter and its year."""
    pairs = []
    for name, column in labels.items():
        if name not in ("parameter", "year") and column[row] is not None:
            pairs.append(
                (name, age_in_words(column[row], classes) if name == "age" else column[row])
            )
    return canvas.described(pairs)
