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

from jaxring import Run, plot
from jaxring.errors import InputError
from jaxring.families.description import Description
from jaxring.inference.results import Result
from jaxring.plot import canvas, comparisons, rates, series
from jaxring.plot.tables import labels_in, rows_of
from jaxring.plot.words import in_words

# Settings of matplotlib belong to the whole process.
_saving = threading.Lock()

Wanted = Iterable[tuple[str, Callable[[], Figure]]]


class Image(NamedTuple):
    """A figure as a data address, or with an empty one and the reason in its caption."""

    caption: str
    address: str


def of_estimates(result: Result, family: Description | None, run: Run) -> list[Image]:
    """One stratum's figures."""
    if result.status != "converged":
        return []
    wanted = [*_of_rates(in_words(result.tables["estimates"].frame(), run), family)]
    if result.responses is not None:
        wanted += _of_responses(
            in_words(result.responses.frame(), run), run, result.n_failed is None
        )
    return _images(wanted)


def of_residuals(result: Result) -> list[Image]:
    """The figure of one stratum's residuals, if the run kept them."""
    if result.residuals is None:
        return []
    caption = "Deviance residuals. Look for a pattern; about one in twenty passes 2 by chance."
    return _images([(caption, partial(plot.residuals, result.residuals.frame()))])


def of_overview(run: Run) -> list[Image]:
    """The first parameter in all strata."""
    table, by = in_words(run.estimates, run), run.manifest["by"]
    if not by or not (run.summary["status"] == "converged").any():
        return []
    name = table["parameter"][0]
    rows, words = rows_of(table, name), canvas.axis_name(name, table)
    if by == ["fixed_at"]:
        return _images(
            [(f"{words} along the assumed value.", partial(plot.sensitivity, run, name))]
        )
    if "year" not in rows or len(run.summary) <= series.MOST_PANELS:
        return _images(
            [(f"{words} in each stratum, with 95% limits.", partial(plot.strata, run, name))]
        )
    # A mean over the years would need an error that the run does not hold.
    kinds = labels_in(rows, "year")
    usable = rows[rows["flag"] != "confounded"].sort_values("year", kind="stable")
    middle = usable.groupby(kinds, dropna=False, sort=False).cumcount()
    middle = (
        middle == usable.groupby(kinds, dropna=False, sort=False)["flag"].transform("size") // 2
    )
    draw = partial(comparisons.ranked, usable[middle].drop(columns="year").sort_index(), by, words)
    return _images([(f"{words} in the middle year of each stratum, with 95% limits.", draw)])


def _of_rates(table: pd.DataFrame, family: Description | None) -> Wanted:
    styles = (
        {parameter.name: parameter.drawn_as for parameter in family.parameters} if family else {}
    )
    for name in table["parameter"].unique():
        rows, words = rows_of(table, name), canvas.axis_name(name, table)
        if styles.get(name) == "relative":
            yield f"{words}. The dotted line is par.", partial(plot.relative_mortality, table)
        elif styles.get(name) == "moves" and not {"year", "cohort"} & set(rows):
            yield "The chances of moving in one interval.", partial(plot.moves, table)
        elif styles.get(name) == "moves":
            dated = "year" if "year" in rows else "cohort"
            middle = rows[dated].dropna().sort_values().iloc[rows[dated].count() // 2]
            then = table[table[dated].isna() | (table[dated] == middle)]
            yield f"The chances of moving, for the {dated} {middle}.", partial(plot.moves, then)
            yield f"{words}, with 95% limits.", partial(plot.by_year, table, name)
        elif len(rows) > 1 and {"year", "cohort", "start"} & set(rows):
            by_start = table.drop(columns=["end", "period"], errors="ignore")
            yield f"{words}, with 95% limits.", partial(plot.by_year, by_start, name)
        elif len(rows) > 1 and styles.get(name) != "curve":
            x = next((name for name in ("age", "visit") if name in rows), labels_in(rows)[-1])
            yield f"{words}, with 95% limits.", partial(series.along, rows, x, words)


def _of_responses(table: pd.DataFrame, run: Run, from_errors: bool) -> Wanted:
    kind = "the standard errors" if from_errors else "the bootstrap"
    for (term, name), rows in table.groupby(["term", "parameter"], sort=False):
        rows = rows.drop(columns="term")
        if name == "retained":
            yield "Collars that last, with 95% limits.", partial(rates.retained, rows)
        else:
            words = canvas.axis_name(name, run)
            caption = f"{words} along {term}, with a 95% band from {kind}."
            yield caption, partial(rates.curves, rows, term, name, words)


def _images(wanted: Wanted) -> list[Image]:
    images = []
    for caption, draw in wanted:
        try:
            images.append(Image(caption, _address(draw())))
        except InputError as error:
            images.append(Image(f"{caption} It is not drawn. {error}", ""))
    return images


def _address(figure: Figure) -> str:
    """An SVG in an img element runs no script, whatever its labels say."""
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
