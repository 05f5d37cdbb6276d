"""The occasions of histories: one season in each year, or sessions that are shorter."""

from dataclasses import dataclass, replace

import numpy as np

from jaxring.arrays import Column, Floats
from jaxring.data.calendar import Calendar
from jaxring.data.notes import BOOKKEEPING, marked
from jaxring.data.table import Table, text_of
from jaxring.errors import InputError
from jaxring.io.tables import load_table
from jaxring.records import dates
from jaxring.records.dates import MONTH_STARTS, YEAR
from jaxring.records.events import ALIVE, DEAD, Claim
from jaxring.records.options import LONGEST_SEASON, Options
from jaxring.records.store import Store

_FEWEST_MONTHS, _MOST_SESSIONS = 3, 1000
# So many of the captures may lie outside a season that the user did not give.
_SHARE_OUTSIDE = 0.02
_MONTHS_A_YEAR = 12


@dataclass(frozen=True)
class Window:
    """A season in each year. Its number is the year in which it opens."""

    opens: int
    closes: int

    @property
    def days(self) -> int:
        """Those from its first to its last."""
        return (self.closes - self.opens) % YEAR

    def of(self, day: Column) -> Column:
        """The occasion that opened last before each day."""
        return (day - self.opens) // YEAR

    def holds(self, day: Column) -> Column:
        """Whether each day is in an occasion."""
        return (day - self.opens) % YEAR <= self.days


@dataclass(frozen=True)
class Sessions:
    """Occasions with dates of their own. Their numbers count from 0.

    Attributes:
        first_days: By session.
        last_days: By session.
        times: When each counts as having been, in years.
    """

    first_days: Column
    last_days: Column
    times: Floats

    def of(self, day: Column) -> Column:
        """As for a `Window`."""
        return np.maximum(np.searchsorted(self.first_days, day, side="right") - 1, 0)

    def holds(self, day: Column) -> Column:
        """As for a `Window`."""
        return (self.first_days[0] <= day) & (day <= self.last_days[self.of(day)])

    @property
    def is_by_month(self) -> bool:
        """Whether the usual interval is so short that survival is given per month."""
        return bool(np.median(np.diff(self.times)) < 0.5)

    def calendar(self, first: int, count: int) -> tuple[Calendar, Floats]:
        """That of so many sessions, and the duration of the interval after each."""
        after_last = self.times[-1] + np.median(np.diff(self.times))
        times = np.append(self.times, after_last)[first : first + count + 1]
        durations = np.diff(times) * (_MONTHS_A_YEAR if self.is_by_month else 1)
        return Calendar.at(times), durations.round(6)


Schedule = Window | Sessions


def schedule_of(
    store: Store, options: Options, may_be_months: bool, notes: list[str]
) -> tuple[Schedule, Options]:
    """The occasions; and the options, with the window that the captures show if none was given.

    One season without deaths says nothing of survival, so its months are taken if they may be.
    """
    by_day = _captures(store, options)
    if options.occasions is None:
        if options.window is None:
            options = replace(options, window=_window_of(by_day, notes))
        assert options.window is not None
        window, sessions, days = (
            Window(*options.window),
            _months(by_day, options),
            np.flatnonzero(by_day),
        )
        is_one_season = len(np.unique(window.of(days[window.holds(days)]))) == 1
        has_deaths = any(np.any(events["condition"] == DEAD) for events in store.parts())
        if (
            has_deaths
            or not is_one_season
            or len(sessions.times) < _FEWEST_MONTHS
            or not may_be_months
        ):
            return window, options
        note = "All captures fall in one season, so its months are the occasions."
        notes.append(marked(note, BOOKKEEPING))
    elif isinstance(options.occasions, str) and options.occasions.lower() in ("month", "months"):
        sessions = _months(by_day, options)
    else:
        sessions = _listed(load_table(options.occasions, "sessions", notes), options, notes)
    if not 2 <= len(sessions.times) <= _MOST_SESSIONS:
        raise InputError(
            f"There are {len(sessions.times):,} occasions, and histories need 2 to "
            f"{_MOST_SESSIONS:,}. Check --occasions and --window."
        )
    return sessions, options


def _captures(store: Store, options: Options) -> Column:
    """How many there were on each day."""
    by_day = np.zeros(dates.today() + 2 * YEAR)
    for events in store.parts():
        is_live = (events["condition"] == ALIVE) | (events["claim"] != Claim.NO)
        is_live &= (events["fault"] == 0) & ~events["vague"]
        is_live &= ~events["reading"] | options.readings
        by_day += np.bincount(events["day"][is_live], minlength=len(by_day))
    return by_day


def _window_of(by_day: Column, notes: list[str]) -> tuple[int, int]:
    """The shortest season that holds as many of the captures as six months can."""
    in_year = np.bincount(np.arange(len(by_day)) % YEAR, by_day)
    before, days = np.r_[0, np.cumsum(np.tile(in_year, 2))], np.arange(YEAR)
    most = np.max(before[days + LONGEST_SEASON] - before[days])
    if most >= (1 - _SHARE_OUTSIDE) * in_year.sum():
        ends = np.searchsorted(before, before[days] + max(most, 1))
        opens = int(np.argmin(ends - days))
        window = opens, int(ends[opens] - 1) % YEAR
        note = "The captures run from {} to {}, which is taken as the season of each year."
        notes.append(marked(note.format(*map(dates.month_day, window)), BOOKKEEPING))
        return window
    raise InputError(
        "Histories need a season of capture, which is their occasion, and these captures are "
        "spread over more than six months. Give the season's first and last day, as in --window "
        "05-01:08-31, or give --occasions month."
    )


def _months(by_day: Column, options: Options) -> Sessions:
    """Each month in which any bird was caught, as far as it lies in the window."""
    days = np.flatnonzero(by_day)
    if options.window is not None:
        days = days[Window(*options.window).holds(days)]
    year, month = days // YEAR, np.searchsorted(MONTH_STARTS, days % YEAR, side="right") - 1
    months, first = np.unique(year * _MONTHS_A_YEAR + month, return_index=True)
    last = np.append(first[1:], len(days))[: len(first)] - 1
    return Sessions(days[first], days[last], months / _MONTHS_A_YEAR)


def _listed(table: Table, options: Options, notes: list[str]) -> Sessions:
    """From the columns start and end, or from a date for each session of one day."""
    columns = ["date"] * 2 if "date" in table and "start" not in table else ["start", "end"]
    table.require(*columns)
    texts = [text_of(cell).split(" 00:")[0] for name in columns for cell in table.column(name)]

    def place(text: str) -> str:
        return table.place(texts.index(text) % len(table))

    spans = dates.from_texts(texts, options.date_order, place, notes)
    for text, span in zip(texts, spans, strict=True):
        if not span.day or span.vague:
            raise InputError(f"{place(text)}: {text!r} is no date. Write it like 1987-06-15.")
    first = np.array([span.day - span.before for span in spans[: len(table)]], dtype=np.int64)
    last = np.array([span.day + span.after for span in spans[len(table) :]], dtype=np.int64)
    order = np.argsort(first, kind="stable")
    first, last = first[order], last[order]
    is_wrong = (last < first) | (first <= np.r_[0, last[:-1]])
    if is_wrong.any():
        raise InputError(
            f"{table.place(int(order[np.argmax(is_wrong)]))}: this session ends before it starts, "
            "or overlaps another. Correct its dates."
        )
    return Sessions(first, last, (first + last) / 2 / YEAR)
