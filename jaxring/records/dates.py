"""Dates as days of a calendar in which every year has 365, with how vague each is."""

import calendar
import re
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from jaxring.data.notes import BOOKKEEPING, marked
from jaxring.errors import InputError

YEAR = 365
# Before the first scheme that used numbered rings.
FIRST_YEAR = 1880
# A date known this well, in days to either side, is taken at its middle.
SHARP = 46
# How far from its record a death may lie if nobody knows when it happened.
YEARS_OUT = 3 * YEAR

_RARE = 10
_NO_DATE = ("na", "n/a", "#n/a", "nan", "nat", "null", "none", "\\n", "na|na|na")
_LENGTHS = (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)
_STARTS = np.cumsum([0, *_LENGTHS]).tolist()
MONTH_LENGTHS, MONTH_STARTS = np.array(_LENGTHS), np.array(_STARTS[:-1])
# With two digits for their years, dates that span more than this could lie in either century.
_PLAIN_SPAN = 60
_SHORT_YEAR = re.compile(r"([0-9]{1,2}[-/. ]?[^\W\d_]{3,9}[-/. ]?)([0-9]{2})")
_MONTHS = "january february march april may june july august september october november december"
# The Bird Banding Laboratory's seasons, as days from the start of the coded year.
_SEASONS = {
    83: (78, 170),  # Spring: 20 March to 20 June
    82: (171, 263),  # Summer: 21 June to 21 September
    93: (264, 353),  # Autumn: 22 September to 20 December
    94: (243, 454),  # The hunting season: 1 September to 31 March
}
# Its manual's winter runs from 21 December of the year before to 19 March. Many real records mean
# the winter after that one.
_WINTER, _EITHER_WINTER = 92, (-11, YEAR + 77)
# Its thirds of a month, and a special hunting season within one.
_PARTS_OF_MONTH = {41: (1, 10), 42: (11, 20), 43: (21, 31), 45: (1, 31)}


class Span(NamedTuple):
    """The likeliest day, and how many days earlier or later it could be. Day 0 is no date.

    A `vague` date is too wide to be taken at its middle.
    """

    day: int = 0
    before: int = 0
    after: int = 0
    vague: bool = False


def day_of_year(month: int, day: int) -> int:
    """From 0; -1 if there is no such day. 29 February is the 28th."""
    if not (1 <= month <= 12 and 1 <= day <= _LENGTHS[month - 1] + (month == 2)):
        return -1
    return int(_STARTS[month - 1] + min(day, _LENGTHS[month - 1]) - 1)


def today() -> int:
    """The last day that is not in the future anywhere."""
    now = datetime.now(UTC)
    return now.year * YEAR + day_of_year(now.month, now.day) + 1


def month_day(day: int) -> str:
    """A day as MM-DD."""
    month = int(np.searchsorted(_STARTS, day % YEAR, side="right"))
    return f"{month:02}-{day % YEAR - _STARTS[month - 1] + 1:02}"


def month_name(day: int) -> str:
    """That of the month in which a day falls."""
    return _MONTHS.split()[int(month_day(day)[:2]) - 1].capitalize()


def written(day: int) -> str:
    """A day as YYYY-MM-DD."""
    return f"{day // YEAR}-{month_day(day)}"


def is_blank(text: str) -> bool:
    """Whether a cell is empty, or holds what people and databases put in place of no date."""
    text = text.strip("|").casefold()
    return text in _NO_DATE or "9999" in text or not re.search(r"[^\W0_]", text)


def are_years(spans: Sequence[Span]) -> bool:
    """Whether every one of these that is a date at all is a year alone."""
    return {span.before + span.after for span in spans if span.day} == {YEAR - 1}


def parse_month_day(text: object, what: str) -> int:
    """An option such as 06-15, as a day of the year."""
    match = re.fullmatch(r"\s*([0-9]{1,2})-([0-9]{1,2})\s*", str(text))
    day = day_of_year(int(match[1]), int(match[2])) if match else -1
    if day < 0:
        raise InputError(f"{what} is {text!r}. Give the month and then the day, such as 06-15.")
    return day


def exact(year: int, month: int, day: int) -> Span:
    """One day, if the calendar has it."""
    day_number = day_of_year(month, day)
    missing = day_number < 0 or ((month, day) == (2, 29) and not calendar.isleap(year))
    return Span() if missing else _between(year, day_number, day_number)


def _between(year: int, first: int, last: int) -> Span:
    if not FIRST_YEAR <= year <= 9999:
        return Span()
    middle = (first + last) // 2
    return Span(year * YEAR + middle, middle - first, last - middle, last - middle > SHARP)


def _within(year: int, month: int, first: int = 1, last: int = 31) -> Span:
    if not 1 <= month <= 12:
        return Span()
    return _between(
        year, day_of_year(month, first), day_of_year(month, min(last, _LENGTHS[month - 1]))
    )


def _parts(text: str) -> list[int]:
    """Year, month and day from "y|m|d"; 99 where one is unknown, and -1 where it is no number."""
    parts = text.split("|")
    return [_part(column) for column in parts] if len(parts) == 3 else [-1] * 3


def _part(text: str) -> int:
    if re.fullmatch("[0-9]{1,9}", text):
        return int(text) or 99
    return 99 if text.lower() in ("", "na", "nan", "null", "-", "?") else -1


def from_parts(text: str) -> Span:
    """A year, a month and a day, of which the last two may be unknown."""
    year, month, day = _parts(text)
    if month == 99:
        return _between(year, 0, YEAR - 1)
    return _within(year, month) if day == 99 else exact(year, month, day)


def from_bbl(text: str) -> Span:
    """The same with the Bird Banding Laboratory's codes for seasons, thirds and postmarks."""
    year, month, day = _parts(text)
    if month == _WINTER:
        return _between(year, *_EITHER_WINTER)
    if month in _SEASONS:
        # The hunting season is wide, but lies between one summer's ringing and the next.
        return _between(year, *_SEASONS[month])._replace(vague=False)
    if day in _PARTS_OF_MONTH and month != 99:
        return _within(year, month, *_PARTS_OF_MONTH[day])
    return exact(year, month, day - 50) if 51 <= day <= 81 and month != 99 else from_parts(text)


def from_day_code(text: str) -> Span:
    """A GameBirds banding, whose day is a span of five from 1 to 6, or 0 if unknown."""
    year, month, code = _parts(text)
    if 1 <= code <= 6 and month <= 12:
        return _within(year, month, 5 * code - 4, 5 * code + (code == 6))
    return from_bbl(f"{year}|{month}|")


def from_texts(
    texts: Sequence[str],
    order: str | None,
    place: Callable[[str], str],
    notes: list[str],
    usual_order: str | None = None,
) -> list[Span]:
    """A table's distinct dates. They share one order of day and month, which is never guessed.

    A format's `usual_order` holds unless some date cannot be read in it.
    """
    whole = _with_centuries(texts, place, notes)
    readings = [_readings(text) for text in whole]
    for number in _months_like_seasons(texts):
        readings[number] = {"any": _within(int(texts[number][:4]), int(texts[number][5:]))}
    if any(texts) and sum(map(bool, readings)) <= sum(map(_lacks_century, whole)):
        example = next((text for text in texts if _lacks_century(text)), None)
        fault = "has no four-digit year" if example else "cannot be read, nor can any other"
        example = example or max(texts, key=bool)
        raise InputError(
            f"{place(example)}: the date {example[:40]!r} {fault}. Write dates like 1987-06-15."
        )
    if not order and all({"any", usual_order} & set(found) for found in readings if found):
        order = usual_order
    order = order or _order(texts, readings, place, notes)
    return [reading.get("any") or reading.get(order, Span()) for reading in readings]


def _with_centuries(
    texts: Sequence[str], place: Callable[[str], str], notes: list[str]
) -> Sequence[str]:
    """Dates such as 1-Oct-14 with their whole years, if all dates then lie close together."""
    this_year, whole = today() // YEAR, {}
    for text in texts:
        if short := _SHORT_YEAR.fullmatch(text):
            whole[text] = f"{short[1]}{this_year - (this_year - int(short[2])) % 100}"
    mended = [whole.get(text, text) for text in texts]
    years = (
        [span.day // YEAR for text in mended for span in _readings(text).values()] if whole else []
    )
    if not years or max(years) - min(years) > _PLAIN_SPAN:
        return texts
    example = next(iter(whole))
    note = f"{place(example)}: years have two digits, and {example!r} was read as {whole[example]}."
    notes.append(marked(note, BOOKKEEPING))
    return mended


def _months_like_seasons(texts: Sequence[str]) -> list[int]:
    """Which texts such as 2003-04 are months, going by the others. Alone, a hyphen means one."""
    unclear, evidence = [], 0
    for number, text in enumerate(texts):
        if re.fullmatch(r"[0-9]{4}[-/.][0-9]{2}", text):
            is_season, is_month = (
                (int(text[5:]) - int(text[:4])) % 100 == 1,
                1 <= int(text[5:]) <= 12,
            )
            evidence += is_month - is_season
            if is_season and is_month:
                unclear.append(number)
    return [number for number in unclear if evidence > 0 or (not evidence and "-" in texts[number])]


def _order(
    texts: Sequence[str],
    readings: Sequence[dict[str, Span]],
    place: Callable[[str], str],
    notes: list[str],
) -> str:
    """The order that the dates show."""
    pairs = list(zip(texts, readings, strict=True))
    day_first, month_first = (
        [t for t, reading in pairs if [*reading] == [only]] for only in ("dmy", "mdy")
    )
    unclear = [text for text, reading in pairs if len(set(reading.values())) > 1]
    shown, remedy = day_first or month_first, "Give the order with --date-order dmy or mdy"
    if day_first and month_first:
        raise InputError(
            f"{place(day_first[0])}: {day_first[0]!r} has the day first, but {month_first[0]!r} "
            f"({place(month_first[0])}) has the month first. {remedy}, or write dates like "
            "1987-06-15."
        )
    # Most dates show their order, so a rare one that does is more likely a slip.
    if len(unclear) > _RARE * len(shown):
        raise InputError(
            f"{place(unclear[0])}: {unclear[0]!r} could have the day or the month first, and "
            f"{'too few other dates show' if shown else 'no other date shows'} which. {remedy}, or "
            "write dates like 1987-06-15."
        )
    if len(unclear) > len(shown):
        notes.append(
            f"{place(shown[0])}: as in {shown[0]!r}, all dates were read with the "
            f"{'day' if day_first else 'month'} first. {remedy} if that is a slip."
        )
    return "mdy" if month_first else "dmy"


def _readings(text: str) -> dict[str, Span]:
    """The dates that a text could be, by the order that gives each; "any" if order is no issue."""
    words = re.findall(r"[0-9]+|[^\W\d_]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text.lower()))
    found = {}
    if len(words) == 1 and len(words[0]) == 8 and words[0].isdigit():
        found = _readings("-".join([text[:4], text[4:6], text[6:]]))
        words = [text[:2], text[2:4], text[4:]]
    numbers = [int(word) for word in words if re.fullmatch("[0-9]{1,4}", word)]
    named = [
        number
        for number, month in enumerate(_MONTHS.split(), 1)
        for word in words
        if len(word) >= 3 and month.startswith(word)
    ]
    if not 0 < len(numbers) + len(named) == len(words) <= 3 or not numbers or len(named) > 1:
        return {}
    if len(words) == 1:
        found = {"any": _between(numbers[0], 0, YEAR - 1)}
    elif len(words) == 2 and not named and (numbers[1] - numbers[0]) % 100 == 1:
        # 2003/04 could be April, or a season.
        found = {"any": _between(numbers[0], 0, 2 * YEAR - 1)}
    elif len(words) == 2:
        found = {"any": _within(max(numbers), (named or [min(numbers)])[0])}
    elif named:
        found = {"any": _written(max(numbers), named[0], min(numbers))}
    elif len(words[0]) == 4:
        found = {"any": _written(*numbers)}
    else:
        first, second, year = numbers
        found |= {"dmy": _written(year, second, first), "mdy": _written(year, first, second)}
    return {order: span for order, span in found.items() if span.day}


def _written(year: int, month: int, day: int) -> Span:
    """Zeros stand for an unknown day, or day and month."""
    return exact(year, month, day) if day else from_parts(f"{year}|{month}|")


def _lacks_century(text: str) -> bool:
    """A two-digit year, or a spreadsheet's count of days."""
    return bool(re.fullmatch(r"\d{1,2}[-/. ]\w{1,9}[-/. ]\d{2}|\d{5}", text))
