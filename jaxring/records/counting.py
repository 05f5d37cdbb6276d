"""Gives ringings and deaths their years, and adds them up. Whatever is left out gets a reason."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from duckdb import DuckDBPyConnection

from jaxring.arrays import Column
from jaxring.data.table import EXPOSURE
from jaxring.io import sql
from jaxring.records.dates import YEAR
from jaxring.records.events import ALIVE, DEAD, Events, select
from jaxring.records.extracts import Extracts
from jaxring.records.histories import Encounters
from jaxring.records.last_year import LastYear
from jaxring.records.linking import Links
from jaxring.records.reasons import Reason
from jaxring.records.years import Years

_IDENTITY = ("place", "ring_head", "ring_tail")
_REPEATED = (Reason.DUPLICATE, Reason.SECOND_DEATH, Reason.TEST_RING)


class Counts:
    """Collects four tables in DuckDB: ``ringed``, ``deaths``, ``excluded`` and ``lost``.

    A cohort is the `groups`, age and ring_year. Each death keeps a row of its own. ``lost`` has a
    row for each death that is not counted, and says whether its bird went out with it.

    Attributes:
        shifted: The deaths whose ring_year is not the calendar year of their ringing.
    """

    def __init__(
        self,
        database: DuckDBPyConnection,
        years: Years,
        last: LastYear,
        extracts: Extracts,
        groups: Sequence[str],
        histories: Encounters | None,
    ) -> None:
        self._database, self._labels = database, [*groups, "age"]
        self._years, self._last, self._extracts = years, last, extracts
        self._histories = histories
        self.records = self.ringings = self.shifted = 0

    def add(self, events: Events, links: Links) -> None:
        """Count one part."""
        reason, last = links.reason, self._last

        def exclude(rows: Column, why: Reason) -> None:
            reason[rows[reason[rows] == 0]] = why

        ring_year = self._years.ring_year(events["cohort_day"], events["species"], events["age"])
        is_stray = events["day"] - events["before"] > last.strays_after
        for where, why in (
            (is_stray, Reason.STRAY_DATE),
            (ring_year > last.year, Reason.AFTER_LAST_YEAR),
            (self._extracts.is_partial(events), Reason.PARTIAL_EXTRACT),
        ):
            exclude(np.flatnonzero(links.is_ringing & where), why)

        # A death goes out with its bird, however well it is dated.
        dead = np.isin(reason[links.later], (0, Reason.VAGUE_DATE))
        deaths, ringings = links.later[dead], links.ringing[dead]
        reason[deaths] = np.where(reason[ringings] > 0, reason[ringings], reason[deaths])
        birds, died = (
            select(events, ringings, ("species", "age", "day", "cohort_day")),
            events["day"][deaths],
        )
        year = self._years.recovery_year(birds, died)
        too_old = died - birds["day"] > last.longest_life[birds["species"]]
        exclude(deaths[is_stray[deaths]], Reason.STRAY_DATE)
        exclude(deaths[too_old], Reason.IMPLAUSIBLE_AGE)
        exclude(deaths[year > last.year], Reason.AFTER_LAST_YEAR)
        used = reason[deaths] == 0
        self.shifted += int(np.count_nonzero(used & (birds["day"] // YEAR != ring_year[ringings])))

        if self._histories is not None:
            self._histories.add(
                events, links, ring_year, {"day": died[used], "ringing": ringings[used]}
            )

        is_record = events["birds"] > 0
        counted = links.is_ringing & (reason == 0) & is_record
        self.records += int(np.count_nonzero(is_record))
        self.ringings += int(np.count_nonzero(counted))
        cohorts = {name: events[name] for name in self._labels} | {"ring_year": ring_year}
        self._append(
            "ringed",
            cohorts | {"birds": events["birds"], "counted": counted},
            f"select {', '.join(cohorts)}, sum(birds)::bigint as ringed from batch where counted "
            "group by all",
        )
        if self._years.is_shared.any():
            # A ringing that is only quoted stands for its own bird.
            rows = np.flatnonzero(links.is_ringing & (reason == 0))
            cell = events["species"][rows], events["age"][rows], events["cohort_day"][rows] % YEAR
            self._append(
                "exposures",
                select(cohorts, rows)
                | {
                    "birds": np.maximum(events["birds"][rows], 1),
                    "own": self._years.exposure[cell],
                },
                f"select {', '.join(cohorts)}, sum(birds)::double as birds, sum(birds * own) as "
                "total from batch group by all",
            )
        found = select(cohorts, ringings) | select(events, deaths, (*_IDENTITY, "cause"))
        found |= {"species": birds["species"], "recovery_year": year}
        self._append("deaths", select(found, used))
        left_out = np.flatnonzero((reason > 0) & is_record)
        self._append("excluded", select(events, left_out, _IDENTITY) | {"reason": reason[left_out]})
        self._append("lost", _lost_deaths(events, links, left_out, ringings[used]))

    def ringed(self) -> pd.DataFrame:
        """The birds ringed in each cohort."""
        return self._database.sql(
            f"select {self._cohort}, sum(ringed)::bigint as ringed from ringed group by all"
        ).df()

    def with_exposures(self, table: pd.DataFrame, by_year: bool) -> pd.DataFrame:
        """A table with the mean exposure of each row's cohort, if any species has shared years.

        Unless the records have all the birds, and so give it `by_year`, it is that of all years.
        """
        if not self._years.is_shared.any():
            return table
        ringed, exposure = self._database.table("exposures").df(), np.full(len(table), np.nan)
        cohort = [name for name in (*self._labels, "ring_year") if name in table]
        kind = [name for name in ("species", "age") if name in cohort]
        for keys in (cohort if by_year else cohort[:-1], kind):
            sums = ringed.groupby(keys)[["total", "birds"]].sum()
            means = table.join((sums["total"] / sums["birds"]).rename("mean"), on=keys)["mean"]
            exposure = np.where(np.isnan(exposure), means, exposure)
        table = table.copy()
        table.insert(table.shape[1] - 1, EXPOSURE, np.nan_to_num(exposure, nan=1.0).round(2))
        return table

    def exclude_deaths_outside(self, cohorts: pd.DataFrame) -> None:
        """Leave out the deaths of all cohorts but these, which may have fewer columns."""
        self._database.register("known", cohorts)
        self._database.execute(
            f"""create table lacking as from deaths anti join known using ({", ".join(cohorts)});
            insert into excluded
                select place, ring_head, ring_tail, {Reason.NO_NUMBER_RINGED} from lacking;
            insert into lost select place, species, {Reason.NO_NUMBER_RINGED}, false from lacking;
            delete from deaths where place in (select place from lacking)"""
        )

    def exclude_recaptures(self, places: Column) -> None:
        """Leave out these recaptures, whose cohorts have no number ringed."""
        self._database.register("unused", pd.DataFrame({"place": places}))
        self._database.execute(
            f"update excluded set reason = {Reason.NO_NUMBER_RINGED} "
            f"where reason = {Reason.RECAPTURE} and place in (select place from unused)"
        )

    def recoveries(self, by_cause: bool) -> pd.DataFrame:
        """The deaths in each cell."""
        cell = f"{self._cohort}, recovery_year{', cause' if by_cause else ''}"
        return self._database.sql(f"select {cell}, count(*) as count from deaths group by all").df()

    @property
    def _cohort(self) -> str:
        return ", ".join([*self._labels, "ring_year"])

    def _append(self, table: str, columns: Events, query: str = "from batch") -> None:
        sql.append(self._database, table, pd.DataFrame(columns, copy=False), query)


def _lost_deaths(events: Events, links: Links, left_out: Column, recovered: Column) -> Events:
    """One record of each bird that may have died, and is not among the `recovered`."""
    reason, condition = links.reason[left_out], events["condition"][left_out]
    may_be_dead = (reason == Reason.SHOT_BUT_ALIVE) | (
        (condition != ALIVE) & np.isin(reason, (Reason.RING_ONLY, Reason.UNKNOWN_CONDITION))
    )
    is_death = ((condition == DEAD) | may_be_dead) & ~np.isin(reason, _REPEATED)
    rows = left_out[is_death & (reason != Reason.DAMAGED_LINE)]
    # A death without a ringing stands for its bird, whose ring may have been mistyped.
    bird = pd.Series(links.ringing, links.later).reindex(rows).fillna(pd.Series(rows, rows))
    bird = bird[~bird.isin(recovered) & ~bird.duplicated()].astype(np.int64)
    rows, birds = bird.index.to_numpy(np.int64), bird.to_numpy()
    # The bandings count a bird whose ringing is only quoted, whatever is wrong with its ring.
    with_bird = (birds != rows) & (links.reason[birds] > 0)
    with_bird &= (events["birds"][birds] > 0) | (links.reason[birds] >= Reason.UNUSUAL_RELEASE)
    return {
        "place": events["place"][rows],
        "species": events["species"][birds],
        "reason": np.where(with_bird, links.reason[birds], links.reason[rows]),
        "with_bird": with_bird,
    }
