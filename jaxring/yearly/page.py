"""The page of a yearly report."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from markupsafe import Markup

from jaxring.report.grids import grid_of
from jaxring.report.templates import digest_of, environment_for
from jaxring.yearly.folder import Stored
from jaxring.yearly.series import ADULT, YOUNG
from jaxring.yearly.sketches import Line, sketch
from jaxring.yearly.species import ALL
from jaxring.yearly.tables import SPANS

_HERE = Path(__file__).parent
_AGES = {ADULT: "adult", YOUNG: "first-year"}
_LIMITS = ["estimate", "lower", "upper"]
_WHY_BLANK = {"too_short": "too few years", "ended": "data ended", "confounded": "unknown"}
_MOST_REVISIONS = 300


class Cell(NamedTuple):
    """One of the table of species. It is sorted by its `value`, and `kind` says how it is shown."""

    text: str
    value: float | None = None
    limits: str = ""
    kind: str = ""


def page_of(stored: Stored, source: str) -> str:
    """The whole of it, which needs no other file."""
    tables, script = stored["tables"], (_HERE / "trends.js").read_text(encoding="utf-8")
    by_species = {
        name: dict(list(tables[name].groupby("species"))) for name in ("yearly", "changes")
    }
    growth = dict(list(tables["growth"].groupby("species"))) if "growth" in tables else {}
    species = [
        _species(rows, by_species["yearly"][label], by_species["changes"][label], stored)
        | _growth(growth.get(label))
        for label, rows in tables["species"].groupby("species")
    ]
    revisions, others = tables.get("revisions"), ", growth and recruitment" if growth else ""
    template = environment_for(stored["input"], _HERE).get_template("trends.html")
    return template.render(
        stored=stored,
        title=f"Trends in {stored['survival']}{others}, from {source}",
        indicators=list(_indicators(tables["indicator"])),
        spans=SPANS,
        species=sorted(species, key=lambda each: each["name"].casefold()),
        has_growth=bool(growth),
        has_groups=tables["species"]["group"].any(),
        terms=grid_of(tables["terms"]),
        revised=None if revisions is None else len(revisions),
        revisions=None if revisions is None else grid_of(_largest(revisions)),
        script=script,
        script_digest=digest_of(script),
    )


def _by_age(table: pd.DataFrame) -> Iterator[tuple[str, int, pd.DataFrame]]:
    """The word for each age, the number of its colour, and its rows. Adults come first."""
    ages = table["age"].fillna(-1)
    for age in sorted(ages.unique(), reverse=True):
        yield _AGES.get(age, "all ages"), int(age == YOUNG), table[ages == age]


def _indicators(table: pd.DataFrame) -> Iterator[dict[str, Any]]:
    for group, rows in table.groupby("group", sort=False):
        lines, sentences = [], []
        for word, colour, own in _by_age(rows):
            lines.append(Line(word, colour, own[["year", *_LIMITS]]))
            last = own.dropna(subset="estimate").iloc[-1]
            estimate, lower, upper = (last[name] - 100 for name in _LIMITS)
            sentences.append(
                f"{word.capitalize()}: {_signed(estimate)}% ({_signed(lower)} to {_signed(upper)}) "
                f"from {own['year'].min()} to {last['year']}."
            )
        count = rows["species"].max()
        yield {
            "name": f"{'All' if group == ALL else group}: {count} species",
            "figure": sketch(lines, "index", reference=100),
            "caption": " ".join(sentences),
        }


def _species(
    overview: pd.DataFrame, yearly: pd.DataFrame, changes: pd.DataFrame, stored: Stored
) -> dict[str, Any]:
    first, lines, rows = overview.iloc[0], [], []
    for word, colour, own in _by_age(yearly):
        lines.append(_line(word, colour, own))
    for (word, _, own), (_, _, of_age) in zip(_by_age(overview), _by_age(changes), strict=True):
        summary, borrowed = own.iloc[0], of_age["borrowed"].dropna()
        share = borrowed.iloc[-1] if len(borrowed) else summary["borrowed"]
        cells = [_survival(summary), *(_change(change) for _, change in of_age.iterrows())]
        cells.append(Cell(f"{share:.0%}", share))
        cells.append(Cell(f"{summary['found']:,.0f}", summary["found"]))
        rows.append({"age": word, "cells": cells})
    figure: Markup = sketch(lines, stored["survival"])
    return {
        "name": first["name"] or first["species"],
        "code": first["species"] if first["name"] else "",
        "group": first["group"],
        "rows": rows,
        "figure": figure,
        "found": f"{overview['found'].sum():,.0f}",
        "goes_own_way": "own_way" in set(overview["flag"]),
    }


def _line(label: str, colour: int, yearly: pd.DataFrame) -> Line:
    smooth = yearly[["year", "smooth", "smooth_lower", "smooth_upper"]]
    curve = smooth.set_axis(["year", *_LIMITS], axis=1)
    return Line(label, colour, curve, yearly[["year", *_LIMITS]])


def _growth(rates: pd.DataFrame | None) -> dict[str, Any]:
    """A species' mean rates as cells, and a figure of its growth and recruitment."""
    if rates is None:
        return {"rates": [], "growth": ""}
    means, yearly = rates[rates["year"].isna()].set_index("rate"), rates.dropna(subset="year")
    cells = [_survival(means.loc[rate]) for rate in ("growth", "survival", "recruitment")]
    lower, upper = means["lower"]["growth"], means["upper"]["growth"]
    cells[0] = cells[0]._replace(
        kind="fall" if upper < 1 else "rise" if lower > 1 else cells[0].kind
    )
    cells.append(Cell(f"{means['caught'].iloc[0]:,.0f}"))
    lines = [
        _line(rate, colour, yearly[yearly["rate"] == rate])
        for rate, colour in (("growth", 2), ("recruitment", 3))
    ]
    return {"rates": cells, "growth": sketch(lines, "per adult and year", reference=1)}


def _survival(row: "pd.Series[Any]") -> Cell:
    if pd.isna(row["estimate"]):
        return Cell("unknown", kind="blank")
    limits = f"{row['lower']:.2f} to {row['upper']:.2f}"
    return Cell(f"{row['estimate']:.2f}", row["estimate"], limits)


def _change(row: "pd.Series[Any]") -> Cell:
    if row["flag"]:
        return Cell(_WHY_BLANK[row["flag"]], kind="blank")
    kind = "fall" if row["upper"] < 0 else "rise" if row["lower"] > 0 else ""
    limits = f"{_signed(row['lower'])} to {_signed(row['upper'])}"
    return Cell(f"{_signed(row['estimate'])}%", row["estimate"], limits, kind)


def _signed(percent: float) -> str:
    return f"{percent:+.1f}".replace("-", "\u2212")


def _largest(revisions: pd.DataFrame) -> pd.DataFrame:
    moved = (revisions["estimate"] - revisions["previous"]).abs() / revisions["previous_se"]
    return revisions.loc[moved.sort_values(ascending=False).index[:_MOST_REVISIONS]]
