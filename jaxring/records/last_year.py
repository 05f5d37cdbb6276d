"""Where the records end, and which is the last year that they cover."""

import numpy as np
import pandas as pd

from jaxring.arrays import Column
from jaxring.data.ending import end_of_bulk, end_of_records
from jaxring.data.notes import ON_DEATHS, marked
from jaxring.records import dates
from jaxring.records.dates import YEAR
from jaxring.records.events import DEAD, Age, Events, select
from jaxring.records.linking import Links
from jaxring.records.options import Options
from jaxring.records.years import Years

# A year is incomplete if, in the years before it, so many deaths came later in the year.
_YEARS_COMPARED = 5
_SHARE_MISSING, _FEWEST_MISSING = 0.02, 3
# The last record of a complete year comes by chance before its end: this many a year are no chance.
_MISSING_A_YEAR = 4
# With fewer deaths to compare, only the calendar can tell, to within these days.
_ENOUGH_DEATHS, _SLACK = 50, 30
# With fewer deaths than this in all, the last record says little about when the records end.
_FEWEST_KEPT = 20
# So many deaths in a year are followed by more, unless the records stop.
_SUDDEN = 10
# A bird's life is implausible if it is twice as long as any but a few others', and this much more.
_LEAP, _FEW, _ENOUGH_LIVES = 10 * YEAR, 3, 20
_LONGEST_LIFE = 80 * YEAR


class LastYear:
    """Takes every part with `add`, and then judges.

    Attributes:
        year: The last year of observation.
        end: The day on which the bulk of the records ends.
        strays_after: Records after this day are left out as mistyped.
        longest_life: By species, the most days from ringing to death that can be believed.
    """

    def __init__(self, options: Options) -> None:
        self._given, self.is_given = options.last_year, options.last_year is not None
        self._deaths_by_day, self._others_by_day = np.zeros((2, dates.today() + YEAR))
        self._parts: list[pd.DataFrame] = []
        self._makes_histories = options.histories

    def add(self, events: Events, links: Links) -> None:
        """Take in one part's dates. Each counts at its earliest, which is never in the future."""
        days = len(self._deaths_by_day)
        dated = (events["fault"] == 0) & ~events["vague"]
        earliest = (events["day"] - events["before"]) * dated
        dead = np.flatnonzero(dated & (events["condition"] == DEAD))
        deaths_by_day = np.bincount(earliest[dead], minlength=days)
        self._deaths_by_day += deaths_by_day
        self._others_by_day += np.bincount(earliest, events["birds"] * dated, days) - deaths_by_day

        counted = (links.reason[links.later] == 0) & (links.reason[links.ringing] == 0)
        deaths = links.later[counted]
        birds = select(
            events, links.ringing[counted], ("species", "scheme", "age", "day", "cohort_day")
        )
        self._parts.append(
            pd.DataFrame(birds | {"died": events["day"][deaths], "earliest": earliest[deaths]})
        )

    def settle(self, years: Years, totals: pd.DataFrame | None, notes: list[str]) -> None:
        """Fix the last year. A table of `totals` shows ringing that the records may lack."""
        deaths = pd.concat(self._parts, ignore_index=True)
        columns = {str(name): column.to_numpy() for name, column in deaths.items()}
        deaths["year"] = years.recovery_year(columns, columns["died"])
        self._deaths = deaths
        self.longest_life = _longest_lives(deaths, len(years.start))
        self.end = end_of_records(self._deaths_by_day, self._with_totals(years, totals), YEAR)
        self.strays_after = self.end if self._given is None else len(self._deaths_by_day)
        last_record = np.flatnonzero(self._deaths_by_day + self._others_by_day).max(initial=0)
        if end_of_bulk(self._others_by_day, YEAR) > self.end:
            # The deaths stop first. What follows is not mistyped, but after the last year.
            self.strays_after = max(self.strays_after, end_of_bulk(self._others_by_day, YEAR))
        if not len(years.species):
            self.year = self._given or int(last_record) // YEAR
            return

        deaths = deaths[deaths["earliest"] <= self.end]
        complete = self._latest_year(years, deaths)
        while self._misses_deaths(deaths, complete) or self._cuts_new_birds(deaths, complete):
            complete -= 1
        covered = complete
        if len(_compared(deaths, complete)) < _ENOUGH_DEATHS and years.seasons.any():
            complete = min(complete, self._last_year_over(years))
        can_spare = np.count_nonzero(deaths["year"] <= complete) >= _FEWEST_KEPT
        self.year = self._given or (complete if can_spare else covered)
        if self.year > complete and (len(self._deaths) or not self._makes_histories):
            note = self._note_on_incomplete(complete, int(last_record), deaths)
            notes.append(marked(note, ON_DEATHS))

    def _with_totals(self, years: Years, totals: pd.DataFrame | None) -> Column:
        others = self._others_by_day.copy()
        if totals is not None and len(years.species):
            days = totals["ring_year"].to_numpy() * YEAR + years.start[years.species].min()
            np.add.at(others, np.minimum(days, len(others) - 1), totals["ringed"].to_numpy())
        return others

    def _latest_year(self, years: Years, deaths: pd.DataFrame) -> int:
        """The latest year that has a ringing or a death, or that is over."""
        species = years.species
        latest = np.minimum(years.latest_ringing[species], self.end)
        ringed = years.ring_year(latest, species, np.full(len(species), Age.ADULT))
        died = deaths["year"].to_numpy().max(initial=0)
        return int(max(ringed.max(), died, self._last_year_over(years)))

    def _last_year_over(self, years: Years) -> int:
        """By the calendar, for every species."""
        return int(years.year(np.array(self.end + 1 + _SLACK), years.species).min()) - 1

    def _misses_deaths(self, deaths: pd.DataFrame, year: int) -> bool:
        """Whether birds of some species and age die in the part of this year that is to come."""
        earlier = _compared(deaths, year)
        late = earlier["earliest"] + (year - earlier["year"]) * YEAR > self.end
        if not late.any() or late.sum() < _MISSING_A_YEAR * (year - earlier["year"].min()):
            return False
        counts = late.groupby([earlier["species"], earlier["age"]]).agg(["sum", "size"])
        missing, total = np.vstack([counts.to_numpy(), counts.to_numpy().sum(axis=0)]).T
        return bool(np.any((missing >= _FEWEST_MISSING) & (missing > _SHARE_MISSING * total)))

    def _cuts_new_birds(self, deaths: pd.DataFrame, year: int) -> bool:
        """Whether this year is not over for a species that has no earlier deaths to go by."""
        earlier = _compared(deaths, year)
        new = deaths[(deaths["year"] == year) & ~deaths["species"].isin(earlier["species"])]
        ringed = new.groupby("species")["day"].agg(["mean", "size"])
        is_cut = (ringed["mean"] + YEAR > self.end + _SLACK) & (ringed["size"] >= _SUDDEN)
        return len(earlier) >= _FEWEST_KEPT and bool(is_cut.any())

    def ended_early(self, name: str) -> dict[int, int]:
        """By species or scheme, the year after which its many deaths stop dead, if they do."""
        counts = self._deaths[self._deaths["year"] <= self.year].groupby([name, "year"]).size()
        ended = {}
        for label, of_label in counts.groupby(name):
            by_year = of_label.droplevel(name)
            latest = int(by_year.index[-1])
            if latest < self.year and by_year[latest] >= _SUDDEN:
                ended[int(str(label))] = latest
            elif latest < self.year and by_year.get(latest - 1, 0) >= 3 * _SUDDEN:
                # Its records stop early in the latest year.
                ended[int(str(label))] = latest - 1
        return ended

    def _note_on_incomplete(self, complete: int, last_record: int, deaths: pd.DataFrame) -> str:
        note = f"The records end on {dates.written(self.end)}"
        if last_record > self.end:
            note = (
                f"The bulk of the deaths ends on {dates.written(self.end)}, though other records "
                f"run to {dates.written(last_record)}"
            )
        note += (
            f", before the year {self.year} is over. Deaths that are still to be reported would "
            "bias survival."
        )
        if np.any(deaths["day"] // YEAR <= complete):
            note += f" Unless none are, give --last-year {complete}."
        return note


def _compared(deaths: pd.DataFrame, year: int) -> pd.DataFrame:
    return deaths[deaths["year"].between(year - _YEARS_COMPARED, year - 1)]


def _longest_lives(deaths: pd.DataFrame, species: int) -> Column:
    """A mistyped year of ringing, or of an old bird's death, shows as a life unlike any other."""
    longest = np.full(species, _LONGEST_LIFE)
    for number, lives in (deaths["died"] - deaths["day"]).groupby(deaths["species"]):
        if len(lives) >= _ENOUGH_LIVES:
            oldest = np.sort(lives.to_numpy())[-_FEW - 1 :]
            leaps = np.flatnonzero(oldest[1:] > 2 * oldest[:-1] + _LEAP)
            if len(leaps):
                longest[number] = oldest[leaps[0]]
    return longest
