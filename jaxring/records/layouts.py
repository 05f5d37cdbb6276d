"""The layouts of tables of records: the headings that each field may have."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from jaxring.records import dates
from jaxring.records.dates import Span


class Layout(NamedTuple):
    """Each field has patterns for its heading, with spaces between, of which the first found wins.

    The fields `date`, `ring_date` and `recovery_date` may each come as a year, a month and a day.
    A row with only one of the last two is a ringing or an encounter; with both, it is both.

    Attributes:
        family: Files can be read together only if they share it.
        coding: Whose codes the cells hold.
        signs: The fields by which a header is known to have this layout.
        parse_date: From "year|month|day".
        usual_order: Of the day and the month in a date, if the format has one.
    """

    name: str
    family: str
    coding: str
    signs: tuple[str, ...]
    needed: Mapping[str, str]
    optional: Mapping[str, str]
    parse_date: Callable[[str], Span] = dates.from_parts
    usual_order: str | None = None


_BBL = Layout(
    "Bird Banding Laboratory",
    "bbl",
    "bbl",
    signs=("event", "year"),
    needed={
        "event": "event_type",
        "year": "event_year",
        "month": "event_month",
        "day": "event_day",
        "ring": "band original_band",
        "species": "species_id",
        "age": "age_code",
        "condition": "present_condition(_code)?",
    },
    optional={
        "original_ring": "original_band",
        "other_rings": "other_bands",
        "accuracy": "event_day",
        "sex": "sex_code",
        "release": "bird_status(_code)?",
        "mark": "extra_info(_code)?",
        "cause": "how_obtained(_code)?",
    },
    parse_date=dates.from_bbl,
)

# In GameBirds and in the older files, an encounter quotes its banding, and bandings come apart.
_GAME_BIRD = {
    "ring_year": "b_year",
    "ring_month": "b_month",
    "species": "sp_num",
    "age": "age",
    "release": "status",
}
_GAME_BIRD_MORE = {"sex": "sex", "mark": "add_info"}
_GAME_BANDINGS = Layout(
    "GameBirds bandings",
    "gamebirds",
    "bbl",
    signs=("birds", "ring_year"),
    needed={"birds": "count_of_birds", **_GAME_BIRD},
    optional={"ring_day": "b_day", "day_code": "b_day_code", **_GAME_BIRD_MORE},
    parse_date=dates.from_bbl,
)
_GAME_RECOVERIES = Layout(
    "GameBirds recoveries",
    "gamebirds",
    "bbl",
    signs=("recovery_year", "recovery_month"),
    needed={
        "recovery_year": "r_year",
        "recovery_month": "r_month",
        "recovery_day": "r_day",
        "ring": "band",
        "condition": "pres_cond",
        "ring_day": "b_day",
        **_GAME_BIRD,
    },
    optional={
        "accuracy": "r_day",
        "cause": "how_obt",
        "replaced": "replaced_band_code",
        "other_rings": "other_bands",
        **_GAME_BIRD_MORE,
    },
    parse_date=dates.from_bbl,
)
_OLDER_BIRD = {
    "ring": "(b_)?band_num original_band",
    "ring_year": "banding_year",
    "ring_month": "banding_month",
    "ring_day": "banding_day",
    "species": "(b_)?species_id",
    "age": "(b_)?age_code",
}
_OLDER_BIRD_MORE = {
    "original_ring": "original_band",
    "other_rings": "other_bands",
    "sex": "(b_)?sex_code",
    "release": "(b_)?bird_status",
    "mark": "(b_)?extra_info_code",
}
_OLDER_ENCOUNTERS = Layout(
    "Bird Banding Laboratory encounter",
    "gamebirds",
    "bbl",
    signs=("recovery_year", "ring_year", "species"),
    needed={
        "recovery_year": "encounter_year",
        "recovery_month": "encounter_month",
        "recovery_day": "encounter_day",
        "condition": "(e_)?present_condition(_code)?",
        **_OLDER_BIRD,
    },
    optional={
        "accuracy": "encounter_day",
        "cause": "(e_)?how_obtained(_code)?",
        **_OLDER_BIRD_MORE,
    },
    parse_date=dates.from_bbl,
)
_OLDER_BANDINGS = Layout(
    "Bird Banding Laboratory banding",
    "gamebirds",
    "bbl",
    signs=("ring", "ring_year", "species"),
    needed=_OLDER_BIRD,
    optional=_OLDER_BIRD_MORE,
    parse_date=dates.from_bbl,
)

_DEMON = Layout(
    "DemOn",
    "demon",
    "demon",
    signs=("ring", "event", "date", "condition"),
    needed={
        "ring": "ring_no",
        "event": "record_type",
        "date": "visit_date",
        "condition": "finding_condition",
        "age": "age",
    },
    optional={
        "other_condition": "record_type",
        "species": "species_name species",
        "sex": "sex",
        "cause": "finding_circumstances",
        "release": "condition",
        "scheme": "scheme",
        "other_rings": "ring_no2",
    },
    usual_order="dmy",
)

# The names of EURING's manual, and those of the R package birdring.
_SPECIES = "spec(ies)?"
_MENTIONED, _CONCLUDED = (
    "(mentioned|reported|by_?ringer|as_mentioned.*)",
    "(concluded|by_?scheme|as_concluded.*)",
)
_EURING = Layout(
    "EURING",
    "euring_table",
    "euring",
    signs=("event", "condition", "cause"),
    needed={
        "ring": "ring identification_number(_ring)? ring_?(no|nr|number)",
        "event": "metal_?ring_?info(rmation)?",
        "condition": "condition",
        "cause": "circumstances",
    },
    optional={
        "scheme": "(ringing_)?scheme",
        "date": "date",
        "year": "year",
        "month": "month",
        "day": "day",
        "accuracy": "date_?acc(uracy)? accuracy_?(of_?)?date",
        "mark": "(other_?)?marks_?info(rmation)? other_marks",
        "release": "manipulated",
        "species": f"{_SPECIES}_?{_CONCLUDED} species {_SPECIES}_?{_MENTIONED}",
        "species_mentioned": f"{_SPECIES}_?{_MENTIONED}",
        "sex": f"sex_?{_CONCLUDED} sex sex_?{_MENTIONED}",
        "sex_mentioned": f"sex_?{_MENTIONED}",
        "age": f"age_?{_CONCLUDED} age age_?{_MENTIONED}",
        "age_mentioned": f"age_?{_MENTIONED}",
    },
    usual_order="dmy",
)

# A heading that names EURING says whose codes its column holds.
_EURING_CODE = "(eur(ing)?_?{0}(_?code)?|{0}_?eur(ing)?(_?code)?)"
_CONDITION = f"condition {_EURING_CODE.format('condition')}"
_ACCURACY = "(accura[a-z]+_of_date|date_accuracy)"
_RINGING = "(ring|band)(ing|ed)?"
_RECOVERY = "(recovery|recovered|finding|found|death|encounter)"
_PLAIN_MORE = {
    **{name: name for name in ("species", "sex", "event", "scheme", "release", "mark")},
    "age": f"age (ring|ringing)_age age_at_(ring|band)ing {_EURING_CODE.format('age')}",
    "cause": f"cause {_EURING_CODE.format('circumstances')}",
    "accuracy": f"{_ACCURACY} {_EURING_CODE.format(_ACCURACY)}",
    "original_ring": "original_ring",
    "other_rings": "other_rings?",
    "ring_date": f"{_RINGING}_?date date_?(of_)?{_RINGING}",
}
OTHER_RINGS = "(ring|band)_?(no|nr|num|number|id)"
ANIMALS = "(animal|bird|individual|ind|tag)(_?id)? id"
# The headings under which tables say where a bird was caught.
SITES = (
    *("site", "site_id", "site_code", "site_name", "sitename", "station", "colony", "study_site"),
    *("place", "place_code", "loc_id", "location", "locality", "permit", "permit_num"),
    *("plot", "study_area", "area", "site_no", "sitecode", "siteid", "station_id"),
)
# A row for each event.
EVENTS = Layout(
    "plain",
    "plain",
    "plain",
    signs=(),
    needed={"ring": f"ring band {OTHER_RINGS} {ANIMALS}", "condition": _CONDITION},
    optional={**{name: name for name in ("date", "year", "month", "day")}, **_PLAIN_MORE},
)
# A list of ringings, a list of recoveries, or a row for each bird.
LISTS = Layout(
    "plain",
    "plain",
    "plain",
    signs=(),
    needed={"ring": f"ring band {OTHER_RINGS}"},
    optional={
        "recovery_date": f"{_RECOVERY}_?date date_?(of_)?{_RECOVERY}",
        "condition": _CONDITION,
        **{f"ring_{part}": f"{_RINGING}_?{part}" for part in ("year", "month", "day")},
        **{f"recovery_{part}": f"{_RECOVERY}_?{part}" for part in ("year", "month", "day")},
        **_PLAIN_MORE,
    },
)
SCHEMES = (
    *(_BBL, _GAME_BANDINGS, _GAME_RECOVERIES, _OLDER_ENCOUNTERS, _OLDER_BANDINGS),
    *(_DEMON, _EURING),
)
# The fields whose column a user may name.
FIELDS = tuple(dict.fromkeys([*EVENTS.needed, *EVENTS.optional, *LISTS.optional, "site"]))
