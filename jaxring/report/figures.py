"""Chooses a report's figures, and turns them into images that the page can hold."""

import base64
import io
import threading
import warnings
from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import matplotlib
import pandas as pd
from matplotlib.figure import Figure

from jaxring import plot
from jaxring.errors import InputError
from jaxring.plot import canvas, comparisons, rates, series
from jaxring.plot.tables import labels_in, rows_of
from jaxring.runs.analysis import Record
from jaxring.runs.results import Run, table_in

# Settings of matplotlib belong to the whole process.
_saving = threading.Lock()

Wanted = Iterable[tuple[str, Callable[[], Figure]]]


class Image(NamedTuple):
    """A figure as a data address, or with an empty one and the reason in its caption."""

    caption: str
    address: str


def of_estimates(record: Record, detail: bool) -> list[Image]:
    """One stratum's figures. Without `detail` there is one at most, and it is drawn quickly."""
    if record["status"] != "converged":
        return []
    estimates = table_in([record], "estimates")
    if not detail:
        first = estimates[estimates["parameter"] == estimates["parameter"][0]]
        return _images(_of_rates(first), quick=True) if len(first) > 4 else []
    return _images(_of_rates(estimates)) + _images(_of_responses(record))


def of_residuals(record: Record) -> list[Image]:
    """The figure of one stratum's residuals, if the run kept them."""
    if "residuals" not in record:
        return []
    caption = "Deviance residuals. Look for a pattern; about one in twenty passes 2 by chance."
    return _images([(caption, partial(plot.residuals, table_in([record], "residuals")))])


def of_overview(run: Run) -> list[Image]:
    """The first parameter in all strata."""
    table, by = run.estimates, run.manifest["by"]
    if not by or not (run.summary["status"] == "converged").any():
        return []
    name = table["parameter"][0]
    own, words = rows_of(table, name), canvas.axis_name(name)
    if by == ["fixed_at"]:
        return _images(
            [(f"{words} along the assumed value.", partial(plot.sensitivity, run, name))]
        )
    if "year" not in own or len(run.summary) <= series.MOST_PANELS:
        return _images(
            [(f"{words} in each stratum, with 95% limits.", partial(plot.strata, run, name))]
        )
    # A mean over the years would need an error that the run does not hold.
    kinds = labels_in(own, "year")
    usable = own[own["flag"] != "confounded"].sort_values("year", kind="stable")
    middle = usable.groupby(kinds, dropna=False, sort=False).cumcount()
    middle = (
        middle == usable.groupby(kinds, dropna=False, sort=False)["flag"].transform("size") // 2
    )
    draw = partial(comparisons.ranked, usable[middle].drop(columns="year").sort_index(), by, words)
    return _images([(f"{words} in the middle year of each stratum, with 95% limits.", draw)])


def _of_rates(table: pd.DataFrame) -> Wanted:
    for name in table["parameter"].unique():
        own, words = rows_of(table, name), canvas.axis_name(name)
        if name == "beta" or (name == "mortality" and "cause" not in own):
            yield f"{words}. The dotted line is par.", partial(plot.relative_mortality, table)
        elif len(own) > 1 and {"year", "cohort", "start"} & set(own):
            yield (
                f"{words}, with 95% limits.",
                partial(plot.by_year, table.drop(columns=["end", "period"], errors="ignore"), name),
            )
        elif len(own) > 1 and name != "P":
            x = "age" if "age" in own else labels_in(own)[-1]
            yield f"{words}, with 95% limits.", partial(series.along, own, x, words)


def _of_responses(record: Record) -> Wanted:
    if "responses" in record:
        for (term, name), own in table_in([record], "responses").groupby(
            ["term", "parameter"], sort=False
        ):
            own = own.drop(columns="term")
            if name == "retained":
                yield "Collars that last, with 95% limits.", partial(rates.retained, own)
            else:
                kind = "the bootstrap" if "n_failed" in record else "the standard errors"
                yield (
                    f"{canvas.axis_name(name)} along {term}, with a 95% band from {kind}.",
                    partial(rates.curves, own, term, name),
                )


def _images(wanted: Wanted, quick: bool = False) -> list[Image]:
    images = []
    for caption, draw in wanted:
        try:
            images.append(Image(caption, _address(draw(), quick)))
        except InputError as error:
            images.append(Image(f"{caption} It is not drawn. {error}", ""))
    return images


def _address(figure: Figure, quick: bool) -> str:
    """An SVG in an img element runs no script, whatever its labels say."""
    if quick and len(figure.axes) == 1:
        figure.set_layout_engine(None)
        figure.subplots_adjust(0.08, 0.14, 0.99, 0.9)
    image = io.BytesIO()
    with (
        _saving,
        matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "jaxring"}),
        warnings.catch_warnings(),
    ):
        # The browser draws the text, with its own fonts.
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        figure.savefig(image, format="svg", metadata={"Date": None, "Creator": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}"
