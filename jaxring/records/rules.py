"""The rules by which a set of counts was made, as values and in words."""

from collections.abc import Sequence
from typing import Any

from jaxring.data.notes import marks_of
from jaxring.errors import listed
from jaxring.records import dates
from jaxring.records.last_year import LastYear
from jaxring.records.options import Options
from jaxring.records.recaptures import Seasons


def rules_of(
    options: Options, last: LastYear, form: str, ringed_from: str | None, set_aside: list[str]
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
        "year_start": year_start,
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


def of_histories(options: Options, seasons: Seasons, states: dict[str, str]) -> dict[str, Any]:
    """Those that only histories have."""
    return {
        "first_year": int(seasons.first),
        "last_season": int(seasons.searched.max(initial=seasons.first)),
        "readings": bool(options.readings),
        "measures": list(options.measures),
        "resightings": bool(options.resightings),
        "state": options.state,
        "states": states,
    }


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
