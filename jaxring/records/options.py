"""The options of `tabulate`, checked before any file is read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from jaxring.data.groups import RESERVED
from jaxring.data.live import RESIDENT, VISITS
from jaxring.data.table import EXPOSURE, canonical
from jaxring.errors import InputError, listed, suggestion
from jaxring.io.tables import Source
from jaxring.records import codes as code_tables
from jaxring.records import dates, layouts
from jaxring.records.headers import Named, heading

_OWN_COLUMNS = {
    "ring_age",
    "ring_year",
    "recovery_year",
    "cause",
    "count",
    "ringed",
    "ring",
    EXPOSURE,
}
# A longer season is no occasion.
LONGEST_SEASON = 184
_MOST_VISITS = 30


@dataclass(frozen=True)
class Options:
    """As in `tabulate`, with days of the year as numbers from 0.

    Attributes:
        year_start: None unless a day was given.
        from_mean_date: Whether years start at each species' mean date of ringing (Cavé 1977).
        may_share_years: Whether a species gets shared years if its birds' own would mislead.
        occasions: "month", or a table of sessions, if histories have no yearly season.
        effort: A table of the years in which each site was worked.
        measures: The headings of measurements at ringing.
        state: The heading of the column that gives each capture its state.
        visits: The equal parts of a season that are kept as its visits, or 0.
        residents: The days after which a recapture in its first season marks a bird, or 0.
    """

    columns: Named
    codes: code_tables.Groupings
    groups: Sequence[str]
    year_start: int | None
    from_mean_date: bool
    may_share_years: bool
    window: tuple[int, int] | None
    last_year: int | None
    date_order: str | None
    extract: bool | None
    subspecies: bool
    histories: bool
    readings: bool
    measures: Sequence[str]
    state: str | None
    resightings: bool
    occasions: Source | None
    effort: Source | None
    visits: int
    residents: int

    @property
    def from_ringing(self) -> bool:
        """Whether each bird's years begin with its own ringing."""
        return self.year_start is None and not self.from_mean_date


def checked(
    columns: Any, codes: Any, groups: Any, year_start: Any, window: Any, **others: Any
) -> Options:
    """Refuse an option that cannot be used."""
    named = _named(columns)
    code_tables.checked(codes)
    names = [groups] if isinstance(groups, str) else groups
    names = list(dict.fromkeys(heading(name) for name in names))
    for name in names:
        if not name or canonical(name) in RESERVED | _OWN_COLUMNS:
            raise InputError(
                f"Records cannot be grouped by {name!r}, a name that jaxring uses itself. Leave "
                "it out, or rename that column."
            )
    from_mean_date = str(year_start).strip().lower() == "mean"
    may_share_years = year_start is None
    if from_mean_date or str(year_start).strip().lower() == "ringing":
        year_start = None
    elif year_start is not None:
        year_start = dates.parse_month_day(year_start, "The start of the year")
    if window is not None:
        if isinstance(window, str) or not isinstance(window, Sequence) or len(window) != 2:
            raise InputError(
                f"The window is {window!r}. Give its first and last day, such as 04-01 and 08-31."
            )
        window = tuple(dates.parse_month_day(end, "An end of the window") for end in window)
    last_year, order = others["last_year"], others["date_order"]
    latest = dates.today() // dates.YEAR
    if last_year is not None and not (
        isinstance(last_year, Integral) and dates.FIRST_YEAR <= int(last_year) <= latest
    ):
        raise InputError(
            f"The last year is given as {last_year!r}. Give one from {dates.FIRST_YEAR} to "
            f"{latest}."
        )
    if order not in (None, "dmy", "mdy"):
        raise InputError(f"The date order is {order!r}. Give dmy for the day first, or mdy.")
    for name, least, most in (("visits", 2, _MOST_VISITS), ("residents", 1, LONGEST_SEASON)):
        given = others[name]
        if given is not None and not (isinstance(given, Integral) and least <= int(given) <= most):
            raise InputError(f"`{name}` is {given!r}. Give a whole number from {least} to {most}.")
        others[name] = int(given or 0)
    measures = others.pop("measures")
    measures = [measures] if isinstance(measures, str) else measures
    others["measures"] = list(dict.fromkeys(heading(name) for name in measures))
    others["state"] = None if others["state"] is None else heading(others["state"])
    options = Options(
        named, codes, names, year_start, from_mean_date, may_share_years, window, **others
    )
    _check_histories(options)
    return options


def _check_histories(options: Options) -> None:
    if not options.histories:
        if options.readings or options.measures or options.resightings or options.state is not None:
            raise InputError(
                "Readings, resightings, states and measurements go into histories. Add --histories."
            )
        if options.occasions is not None or options.effort is not None:
            raise InputError("Occasions and effort are those of histories. Add --histories.")
        if options.visits or options.residents:
            raise InputError("Visits and residents are those of histories. Add --histories.")
        return
    if (options.visits or options.residents) and options.occasions is not None:
        raise InputError(
            "Visits and residents are those of a yearly season. Leave out --occasions."
        )
    if options.visits and options.state is not None:
        raise InputError("No model takes both states and visits. Give --state or --visits.")
    made = [VISITS] * bool(options.visits) + [RESIDENT] * bool(options.residents)
    if clashing := set(made) & {*options.groups, *options.measures}:
        raise InputError(
            f"The histories get a column {listed(clashing)}. Rename that of the records."
        )
    if options.state is not None and options.resightings:
        raise InputError(
            "No model takes both states and resightings. Give --state for Multistate, or "
            "--resightings for Barker."
        )
    if options.state is not None and options.state in ("", *options.groups, *options.measures):
        raise InputError(
            f"The state is given as {options.state!r}. Name a column that is neither a group nor "
            "a measurement."
        )
    if options.occasions is not None and options.effort is not None:
        raise InputError(
            "A table of effort is by year, and these occasions are shorter. Leave out --effort: "
            "the records show when each site was worked."
        )
    if options.window is not None and options.occasions is None:
        days = (options.window[1] - options.window[0]) % dates.YEAR + 1
        if days > LONGEST_SEASON:
            raise InputError(
                f"The window has {days} days. Histories take a season as one occasion, so give six "
                "months at most, and fewer if you can. Or give --occasions month."
            )
    if not options.from_ringing:
        raise InputError(
            "In histories, each bird's years run from its own ringing date. Leave out --year-start."
        )
    taken = RESERVED | _OWN_COLUMNS | {"species", "sex", "ch", "freq", "new", *options.groups}
    for name in options.measures:
        if not name or canonical(name) in taken:
            raise InputError(
                f"{name!r} is in use, and cannot be a measurement. Rename that column."
            )


def _named(columns: Any) -> Named:
    if not isinstance(columns, Mapping):
        raise InputError(f"`columns` is {columns!r}. Write it like {{'ring': 'RING_NO'}}.")
    named = {}
    for field, names in columns.items():
        if field not in layouts.FIELDS:
            raise InputError(
                f"A column was named for {field!r}, which is unknown."
                f"{suggestion(str(field), layouts.FIELDS)} The fields are "
                f"{listed(layouts.FIELDS, 20)}."
            )
        several = isinstance(names, list | tuple) and len(names) > 0
        named[field] = [str(name) for name in (names if several else [names])]
    return named
