"""The rules by which a set of counts was made, as values and in words."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxring.data.calendar import Calendar
from jaxring.data.notes import marks_of
from jaxring.errors import listed
from jaxring.records import dates
from jaxring.records.histories import Encounters
from jaxring.records.last_year import LastYear
from jaxring.records.options import Options
from jaxring.records.recaptures import Seasons
from jaxring.records.schedule import Sessions, Window
from jaxring.records.years import Years


def rules_of(
    options: Options,
    years: Years,
    last: LastYear,
    form: str,
    ringed_from: str | None,
    set_aside: list[str],
) -> dict[str, Any]:
    """Plain values. `ringed_from` is None if there are no numbers ringed."""
    year_start = "ringing" if options.from_ringing else "mean"
    if options.year_start is not None:
        year_start = dates.month_day(options.year_start)
    codes = {
        field: {str(label): _as_text(listing) for label, listing in labels.items()}
        for field, labels in options.codes.items()
    }
    return {
        "records": form,
        "year_start": "shared" if years.is_shared.any() else year_start,
        "years_in_words": years.in_words(),
        "window": options.window and [dates.month_day(day) for day in options.window],
        "last_year": int(last.year),
        "last_year_given": options.last_year is not None,
        "records_end": dates.written(last.end),
        "ringed_from": ringed_from,
        "as_mentioned": set_aside,
        "groups": list(options.groups),
        "columns": {field: list(names) for field, names in options.columns.items()},
        "codes": codes,
        "date_order": options.date_order,
        "extract": None if options.extract is None else bool(options.extract),
        "subspecies": bool(options.subspecies),
    }


def of_histories(
    options: Options, years: Years, histories: Encounters, states: dict[str, str]
) -> dict[str, Any]:
    """Those that only histories have."""
    seasons, durations = histories.seasons, None
    if isinstance(seasons.schedule, Sessions):
        calendar, durations = seasons.schedule.calendar(seasons.first, seasons.count)
        unit = "month" if seasons.schedule.is_by_month else "year"
        on_years = (
            f"Survival is per {unit}. Each occasion is labelled by its time in years, so that "
            "2015.5 is the middle of 2015."
        )
    else:
        calendar = Calendar.yearly(seasons.first, seasons.count, seasons.late)
        on_years = _on_seasons(seasons, years)
    last = int(seasons.searched.max(initial=seasons.first)) - seasons.first
    return {
        "first_year": int(calendar.names[0]),
        "last_season": calendar.names[last].item(),
        "times": calendar.times.tolist(),
        "names": calendar.names.tolist(),
        "durations": None if durations is None else durations.tolist(),
        "years_in_words": on_years,
        "has_exposures": bool(np.any(histories.first_intervals.exposure != 1)),
        "readings": bool(options.readings),
        "measures": list(options.measures),
        "resightings": bool(options.resightings),
        "state": options.state,
        "states": states,
        "visits": options.visits,
        "residents": options.residents,
        **histories.sites.in_rules(histories.characters()),
    }


def _on_seasons(seasons: Seasons, years: Years) -> str:
    """Which months each interval covers."""
    assert isinstance(seasons.schedule, Window)
    ahead = (seasons.mean_day < seasons.schedule.opens) - seasons.renamed
    year = {-1: "t - 1", 0: "t", 1: "t + 1"}[ahead]
    sentence = (
        f"Year t is the twelve months from the season's captures, on average in "
        f"{dates.month_name(seasons.mean_day)} of {year}."
    )
    if not seasons.late:
        return sentence
    start = dates.month_name(years.start[np.argmax(years.seasons.sum(axis=(1, 2)))])
    return (
        f"{sentence} That is in the season of deaths. So yearly covariates are for the twelve "
        f"months from 1 {start}, and each interval takes its share of two such years."
    )


def how_made(rules: dict[str, Any], notes: Sequence[str]) -> dict[str, Any]:
    """The rules and the notes, as a counts folder keeps them."""
    return {
        "rules": rules,
        "rules_in_words": in_words(rules),
        "rules_without_deaths": in_words(rules, with_deaths=False),
        "notes": list(map(str, notes)),
        "marks_of_notes": [list(marks_of(note)) for note in notes],
    }


def in_words(rules: dict[str, Any], with_deaths: bool = True) -> str:
    """One paragraph, which for a model of live birds has no word on the deaths."""
    start = {
        "ringing": "Each bird's years run from its own ringing date.",
        "shared": "Where birds' own years would split a season of deaths, a species' years start "
        "on one day, and each bird counts for the part of a year that it lives after its ringing.",
        "mean": "Each species' years run from its mean ringing date (Cavé 1977).",
    }.get(rules["year_start"], f"Years start on {rules['year_start']}.")
    sentences = [
        f"The counts were made from {rules['records']}.",
        *([start] if with_deaths else []),
    ]
    if rules["window"]:
        sentences.append("Only birds ringed from {} to {} count.".format(*rules["window"]))
    why = "as given" if rules["last_year_given"] else "as found from the records"
    last_year = f"The last year of recoveries is {rules['last_year']}, {why}; the"
    sentences.append(
        f"{last_year if with_deaths else 'The'} records end on {rules['records_end']}."
    )
    if rules["ringed_from"]:
        sentences.append(f"The numbers ringed come from {rules['ringed_from']}.")
    if rules["as_mentioned"]:
        sentences.append(f"Birds have the {listed(rules['as_mentioned'])} that the ringer gave.")
    if rules["subspecies"]:
        sentences.append("Subspecies are kept apart.")
    sentences.append("Unusual releases, birds of unknown age and vague dates are left out.")
    if histories := rules.get("histories"):
        sentences.append(
            f"In the histories, a bird counts once in each season up to {histories['last_season']} "
            f"if it is caught{' or read' if histories['readings'] else ''} within the window."
        )
        if histories["visits"]:
            sentences.append(
                f"Each season is also kept as {histories['visits']} visits of equal length."
            )
        if histories["residents"]:
            sentences.append(
                f"A bird is a resident if it was caught again in its first season, at least "
                f"{histories['residents']} days after its ringing."
            )
        if histories["has_exposures"]:
            sentences.append(
                "The season is long, so the interval after ringing has a length of its own."
            )
        sentences += filter(None, [histories["sites_in_words"]])
        if histories["resightings"]:
            sentences.append("Field readings between seasons are resightings.")
        elif not histories["readings"]:
            sentences.append("Field readings count only with --readings or --resightings.")
        if histories["state"]:
            legend = listed([f"{code} is {name}" for code, name in histories["states"].items()], 30)
            sentences.append(f"Its state is the {histories['state']} of that capture: {legend}.")
    given = [
        f"{field}:{label}={listing}"
        for field, labels in rules["codes"].items()
        for label, listing in labels.items()
    ]
    if given:
        sentences.append(f"These codes were given: {'; '.join(given)}.")
    return " ".join(sentences)


def _as_text(codes: Any) -> str:
    if isinstance(codes, str) or not hasattr(codes, "__iter__"):
        return str(codes)
    return ",".join(map(str, codes))
