"""The estimates with which the table of a run's strata begins."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from jaxring.inference.results import Result
from jaxring.inference.tables import Table
from jaxring.plot import canvas
from jaxring.report.grids import Grid
from jaxring.report.sketch import series_of

_MOST_COLUMNS = 3


def leading_estimates(results: Sequence[Result], classes: int | None) -> Grid:
    """A row for each stratum, and a column for each of the commonest kinds of bird.

    They hold the first parameter. If it differs by year, that is a typical or the middle year's.
    """
    cells = [{} if each.estimates is None else _cells(each.estimates, classes) for each in results]
    counts = Counter(heading for own in cells for heading in own)
    headings = [heading for heading, _ in counts.most_common(_MOST_COLUMNS)]
    rows = [[own.get(heading, "") for heading in headings] for own in cells]
    return Grid(headings, rows, [False] * len(rows))


def _cells(estimates: Table, classes: int | None) -> dict[str, str]:
    labels, columns = estimates
    parameters = labels["parameter"]
    name = parameters[0]
    shown = f"{name}_typical" if f"{name}_typical" in parameters else name
    series: dict[str, list[int]] = {}
    for row in np.flatnonzero(parameters == shown).tolist():
        series.setdefault(series_of(labels, row, classes), []).append(row)
    cells = {}
    for words, rows in series.items():
        known = [row for row in rows if not np.isnan(columns["estimate"][row])] or rows
        heading = ", ".join(filter(None, [canvas.axis_name(name), words]))
        cells[heading] = _in_words(estimates, known[len(known) // 2])
    return cells


def _in_words(estimates: Table, row: int) -> str:
    """Such as "0.65 (0.63 to 0.67) in 1967"."""
    labels, columns = estimates
    estimate, lower, upper = (columns[name][row] for name in ("estimate", "lower", "upper"))
    words = [] if np.isnan(estimate) else [f"{estimate:.3f}"]
    if not np.isnan(lower + upper):
        words.append(f"({lower:.3f} to {upper:.3f})")
    if words and "year" in labels and labels["year"][row] is not None:
        words.append(f"in {labels['year'][row]}")
    return " ".join([*words, columns["flag"][row]]).strip()
