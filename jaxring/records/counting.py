"""Gives ringings and deaths their years, and adds them up. Whatever is left out gets a reason."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from duckdb import DuckDBPyConnection

from jaxring.data.cohorts import Column
from jaxring.io import sql
from jaxring.records.dates import SHARP
from jaxring.records.events import DEAD, Events, reach, select
from jaxring.records.linking import Links
from jaxring.records.reasons import Reason
from jaxring.records.years import Years


class Counts:
    """Collects three tables in DuckDB: ``ringed``, ``deaths`` and ``excluded``.

    A cohort is the `groups`, age and ring_year. Each death keeps a row of its own.
    """

    def __init__(
        self,
        database: DuckDBPyConnection,
        years: Years,
        partial: Mapping[str, Column],
        groups: Sequence[str],
    ) -> None:
        self._database, self._years, self._labels = database, years, [*groups, "age"]
        self._partial = partial
        self.records = self.ringings = 0

    def add(self, events: Events, links: Links) -> None:
        """Count one part."""
        reason, years = links.reason, self._years

        def exclude(rows: Column, why: Reason) -> None:
            reason[rows[reason[rows] == 0]] = why

        ring_year = years.ring_year(events["day"], events["species"])
        rows = np.flatnonzero(links.is_ringing & (events["after"] > SHARP))
        day, species = events["day"][rows], events["species"][rows]
        first, last = (
            years.ring_year(own, species)
            for own in (day - events["before"][rows], day + events["after"][rows])
        )
        exclude(rows[first != last], Reason.VAGUE_DATE)
        exclude(
            np.flatnonzero(links.is_ringing & (ring_year > years.last_year)),
            Reason.AFTER_LAST_YEAR,
        )
        for name, labels in self._partial.items():
            exclude(
                np.flatnonzero(links.is_ringing & np.isin(events[name], labels)),
                Reason.PARTIAL_EXTRACT,
            )

        dead = (reason[links.later] == 0) & (events["condition"][links.later] == DEAD)
        deaths, ringings = links.later[dead], links.ringing[dead]
        reason[deaths] = reason[ringings]
        own = select(events, deaths, ("day", "before", "after"))
        before, after = reach(own)
        # A death before the year starts is in the bird's first year (Cavé 1977).
        first, last = (
            np.maximum(years.year(day, events["species"][ringings]), ring_year[ringings])
            for day in (own["day"] - before, own["day"] + after)
        )
        exclude(deaths[first > years.last_year], Reason.AFTER_LAST_YEAR)
        exclude(deaths[first != last], Reason.VAGUE_DATE)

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
        identity = ("place", "ring_head", "ring_tail")
        found = select(cohorts, ringings) | select(events, deaths, (*identity, "cause"))
        self._append("deaths", select(found | {"recovery_year": first}, reason[deaths] == 0))
        left_out = np.flatnonzero((reason > 0) & is_record)
        self._append("excluded", select(events, left_out, identity) | {"reason": reason[left_out]})

    def ringed(self) -> pd.DataFrame:
        """The birds ringed in each cohort."""
        return self._database.sql(
            f"select {self._cohort}, sum(ringed)::bigint as ringed from ringed group by all"
        ).df()

    def exclude_deaths_outside(self, cohorts: pd.DataFrame) -> None:
        """Leave out the deaths of all cohorts but these, which may have fewer columns."""
        self._database.register("known", cohorts)
        self._database.execute(
            f"""create table lacking as from deaths anti join known using ({", ".join(cohorts)});
            insert into excluded
                select place, ring_head, ring_tail, {Reason.NO_NUMBER_RINGED} from lacking;
            delete from deaths where place in (select place from lacking)"""
        )

    def recoveries(self, by_cause: bool) -> pd.DataFrame:
        """The deaths in each cell."""
        return self._database.sql(
            f"select {self._cohort}, recovery_year, {'cause,' * by_cause} count(*) as count "
            "from deaths group by all"
        ).df()

    @property
    def _cohort(self) -> str:
        return ", ".join([*self._labels, "ring_year"])

    def _append(self, table: str, columns: Events, query: str = "from batch") -> None:
        sql.append(self._database, table, pd.DataFrame(columns, copy=False), query)
