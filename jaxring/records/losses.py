"""Notes on the records that were left out, where that may change an estimate."""

from collections.abc import Sequence

import pandas as pd
from duckdb import DuckDBPyConnection

from jaxring.data.notes import BOOKKEEPING, ON_DEATHS, marked
from jaxring.errors import listed
from jaxring.records import dates
from jaxring.records.events import LINE_BITS
from jaxring.records.last_year import LastYear
from jaxring.records.reasons import MEANINGS, Reason
from jaxring.records.seasons import Naming

_SHARE_OF_DEATHS = 0.02
# Faults that may take ringings too are worth a note beside all records, or beside the deaths.
_WORRYING_SHARE = 0.1
_BESIDE_RECORDS = (Reason.RING_ON_TWO_BIRDS, Reason.UNKNOWN_AGE, Reason.UNKNOWN_SPECIES)
_BESIDE_DEATHS = (
    *(Reason.DAMAGED_LINE, Reason.NO_RING, Reason.BAD_DATE, Reason.VAGUE_DATE),
    *(Reason.SPOILT_RING, Reason.NO_RINGING, Reason.BEFORE_RINGING),
)
# Each of these is a slip that the user can mend, so one is enough for a note.
_SLIPS = (Reason.STRAY_DATE, Reason.IMPLAUSIBLE_AGE)
_MOST_NAMED = 5
_REMEDIES = {
    Reason.UNKNOWN_AGE: (
        " From January to March that includes the codes that fit both a bird in its first winter "
        "and an adult: EURING's 4, and the Laboratory's 1. If you know their age, give it to their "
        "codes, with --code age:adult=CODES or --code age:young=CODES."
    ),
    Reason.SPOILT_RING: " Go back to the original, and keep the column of rings as text.",
    Reason.BAD_DATE: " Write dates like 1987-06-15.",
    Reason.NO_RINGING: (
        " Check that the file of ringings was given too. If each row holds the date of its ringing "
        "as well, name the two dates ring_date and recovery_date."
    ),
    Reason.NO_NUMBER_RINGED: " Check that the totals have the same years, ages and labels.",
}


class Losses:
    """Reads the tables of `Counts`. `names` are those of the files."""

    def __init__(
        self, database: DuckDBPyConnection, names: Sequence[str], of_species: Naming
    ) -> None:
        self._database, self._names, self._of_species = database, names, of_species

    def notes(
        self, last: LastYear, records: int, has_totals: bool, totals_given: bool
    ) -> list[str]:
        """One for each reason that takes too many. Given totals may count birds that are out."""
        notes = {reason: self._on_slips(reason, last) for reason in _SLIPS}
        for reason, deaths in self._shares(totals_given).groupby("reason"):
            if reason not in (*_SLIPS, Reason.PARTIAL_EXTRACT):
                notes[Reason(reason)] = self._on_deaths(Reason(reason), deaths, last, has_totals)
        lost_deaths = dict(
            self._database.sql("select reason, count(*) from lost group by all").fetchall()
        )
        deaths = self._database.table("deaths").shape[0]
        for number, count, place in self._database.execute(
            "select reason, count(*), min(place) from excluded group by reason order by reason"
        ).fetchall():
            reason = Reason(number)
            whole = records if reason in _BESIDE_RECORDS else deaths
            watched = reason in (*_BESIDE_RECORDS, *_BESIDE_DEATHS)
            if reason == Reason.AFTER_LAST_YEAR and not last.is_given and not notes.get(reason):
                notes[reason] = self._on_later_records(last)
            if watched and count > _WORRYING_SHARE * whole and not notes.get(reason):
                notes[reason] = self._left_out(place, count, reason)
                notes[reason] += _REMEDIES.get(reason, "")
            if reason == Reason.AFTER_LAST_YEAR:
                notes[reason] = marked(notes.get(reason, ""), BOOKKEEPING, ON_DEATHS)
            elif count == lost_deaths.get(number):
                notes[reason] = marked(notes.get(reason, ""), ON_DEATHS)
        return [note for _, note in sorted(notes.items()) if note]

    def _shares(self, totals_given: bool) -> pd.DataFrame:
        """By reason and species, the deaths that are lost while their birds still count."""
        goes_too = f"with_bird and (not {totals_given} or reason = {Reason.AFTER_LAST_YEAR})"
        return self._database.sql(
            f"""with dropped as (from lost where not ({goes_too})),
                died as (select species, count(*) as died from
                    (select species from deaths union all select species from dropped) group by all)
            select reason, species, count(*) as count, min(place) as place, died,
                bool_or(with_bird) as with_bird
            from dropped join died using (species) group by all order by all"""
        ).df()

    def _on_deaths(
        self, reason: Reason, deaths: pd.DataFrame, last: LastYear, has_totals: bool
    ) -> str:
        shares = deaths["count"] / deaths["died"]
        many = deaths[shares > _SHARE_OF_DEATHS]
        if not len(many):
            return ""
        share = (
            f"{'up to ' if len(many) > 1 else ''}{shares.max():.0%} of the deaths"
            f"{self._of_species(many['species'].tolist())}"
        )
        if reason == Reason.AFTER_LAST_YEAR:
            return f"{self._on_later_records(last)} They include {share} of birds ringed by then."
        note = self._left_out(int(many["place"].min()), int(many["count"].sum()), reason)
        note += f" That is {share}."
        if many["with_bird"].any():
            note += " Unless the totals leave these birds out too, the reporting rate is too low."
        elif reason == Reason.NO_NUMBER_RINGED:
            pass
        elif has_totals:
            note += (
                " The birds stay in the numbers ringed, so the reporting rate is lower by as much. "
                "Survival is biased if such losses depend on age or year."
            )
        else:
            note += " Survival is biased if such losses depend on age or year."
        return note + _REMEDIES.get(reason, "")

    def _on_later_records(self, last: LastYear) -> str:
        count = self._database.sql(f"from excluded where reason = {Reason.AFTER_LAST_YEAR}").shape[
            0
        ]
        why = "as given" if last.is_given else "the last that is complete for all its birds"
        later = "one later record" if count == 1 else f"{count:,} later records"
        return (
            f"The records run to {dates.written(last.end)}, and the counts end with the year "
            f"{last.year}, {why}. Leaving out the {later} biases nothing."
        )

    def _on_slips(self, reason: Reason, last: LastYear) -> str:
        places = self._database.execute(
            f"select distinct place from excluded where reason = {reason} order by place"
        ).fetchall()
        if not places:
            return ""
        named = listed((self._place(place) for (place,) in places), _MOST_NAMED)
        subject = "these records are" if len(places) > 1 else "this record is"
        if reason == Reason.IMPLAUSIBLE_AGE:
            return (
                f"{named}: {subject} left out, because {MEANINGS[reason]}. Check the ring, and the "
                "years of its ringing and its death."
            )
        return (
            f"{named}: {subject} left out as stray, being dated after a gap, when the bulk of the "
            f"records ends on {dates.written(last.strays_after)}. Check for a mistyped year."
        )

    def _left_out(self, place: int, count: int, reason: Reason) -> str:
        others = f" and {count - 1:,} more are" if count > 1 else " is"
        return f"{self._place(place)}: this record{others} left out, because {MEANINGS[reason]}."

    def _place(self, place: int) -> str:
        file, line = divmod(place, 1 << LINE_BITS)
        return f"{self._names[file]}, line {line}"
