"""`jaxring tabulate`."""

import textwrap
from pathlib import Path
from typing import Annotated, Any

import typer

import jaxring
from jaxring.cli import terminal
from jaxring.cli.options import option
from jaxring.errors import InputError
from jaxring.options import pairs


def tabulate(
    records: Annotated[
        list[Path],
        typer.Argument(
            metavar="RECORDS...",
            help="EURING, Bird Banding Laboratory or DemOn files; tables of ring, date and "
            "condition; or lists of ringings, recoveries or live captures. BOOK.xlsx#SHEET names a "
            "sheet.",
        ),
    ],
    out: Annotated[Path, option("--out", "DIR", "The folder for the counts and excluded.csv.")],
    ringed: Annotated[
        Path | None, option("--ringed", "FILE", "Numbers ringed, in place of the records' own.")
    ] = None,
    year_start: Annotated[
        str | None,
        option(
            "--year-start",
            "MM-DD",
            "A fixed day; mean, for each species' mean date of ringing; or ringing, for each "
            "bird's own. Default: that, or a day clear of the season of deaths. It gives no bias.",
        ),
    ] = None,
    window: Annotated[
        str | None, option("--window", "MM-DD:MM-DD", "Keep only birds ringed in this season.")
    ] = None,
    last_year: Annotated[
        int | None,
        option("--last-year", "YEAR", "Default: the last year that the records cover whole."),
    ] = None,
    group: Annotated[
        list[str] | None,
        option("--group", "COLUMN", "Keep it apart, as species and sex are. Repeatable."),
    ] = None,
    column: Annotated[
        list[str] | None,
        option(
            "--column",
            "FIELD=NAME",
            "A field's heading, as in ring=RING_NO. Repeatable, even for one field.",
        ),
    ] = None,
    code: Annotated[
        list[str] | None,
        option("--code", "FIELD:LABEL=CODES", "As in cause:road=40,41. Repeatable."),
    ] = None,
    date_order: Annotated[
        str | None, option("--date-order", "ORDER", "dmy or mdy, if the dates do not show it.")
    ] = None,
    extract: Annotated[
        bool | None,
        option(
            "--extract/--no-extract",
            None,
            "Whether the records hold only birds that were seen again. Default: detected.",
        ),
    ] = None,
    subspecies: Annotated[
        bool, option("--subspecies", None, "Keep EURING's subspecies apart.")
    ] = False,
    histories: Annotated[
        bool,
        option("--histories", None, "Also write encounter histories. --window is their season."),
    ] = False,
    readings: Annotated[
        bool, option("--readings", None, "In histories, count field readings as captures.")
    ] = False,
    measure: Annotated[
        list[str] | None,
        option("--measure", "COLUMN", "In histories, carry it from the ringing. Repeatable."),
    ] = None,
    state: Annotated[
        str | None,
        option("--state", "COLUMN", "In histories, each capture's state, such as its site."),
    ] = None,
    resightings: Annotated[
        bool,
        option("--resightings", None, "In histories, keep readings between seasons, for Barker."),
    ] = False,
    occasions: Annotated[
        str | None,
        option(
            "--occasions", "month|FILE", "In histories: months, or sessions with start and end."
        ),
    ] = None,
    effort: Annotated[
        Path | None,
        option(
            "--effort",
            "FILE",
            "In histories, the site and year of all fieldwork. Default: the records'.",
        ),
    ] = None,
    visits: Annotated[
        int | None,
        option("--visits", "N", "In histories, keep N equal parts of each season, for robust."),
    ] = None,
    residents: Annotated[
        int | None,
        option(
            "--residents", "DAYS", "In histories, mark birds caught again so long after ringing."
        ),
    ] = None,
) -> None:
    """Turn individual ringing records into counts that can be fitted.

    \b
    Example:
      jaxring tabulate export.txt --out counts
      jaxring fit counts --by species --S "~ age" --bootstrap 1000 --out results
      jaxring tabulate export.txt --histories --window 05-01:08-31 --out live
      jaxring fit live --model burnham --formula "S ~ age" --by species
    """
    with terminal.reporting():
        codes: dict[str, dict[str, str]] = {}
        for name, values in pairs("--code", code, "cause:road=40,41").items():
            field, _, label = name.partition(":")
            if not label:
                raise InputError(
                    f"--code {name}={values} names no field. Write it like 'cause:road=40,41'."
                )
            codes.setdefault(field.strip(), {})[label.strip()] = values
        columns: dict[str, list[str]] = {}
        for text in column or []:
            for field, heading in pairs("--column", [text], "ring=RING_NO").items():
                columns.setdefault(field, []).append(heading)
        call: Any = jaxring.tabulate
        with terminal.progress_bar("Reading", in_bytes=True) as progress:
            result = call(
                records,
                out=out,
                ringed=ringed,
                year_start=year_start,
                window=window.split(":") if window and ":" in window else window,
                last_year=last_year,
                groups=group or (),
                columns=columns,
                codes=codes,
                date_order=date_order,
                extract=extract,
                subspecies=subspecies,
                histories=histories,
                readings=readings,
                measures=measure or (),
                state=state,
                resightings=resightings,
                occasions=occasions,
                effort=effort,
                visits=visits,
                residents=residents,
                progress=progress,
            )
        from jaxring.records.rules import in_words

        tables = "counts, the histories" if histories else "counts"
        where = f"The {tables}, these notes and excluded.csv are in {out}."
        on_years = result.rules.get("histories", result.rules)["years_in_words"]
        rules = textwrap.fill(f"{in_words(result.rules)} {on_years}", 100)
        typer.echo(terminal.printable(f"{result!r}\n\n{rules}\n\n{where}"))
