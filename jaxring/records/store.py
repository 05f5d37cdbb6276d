"""Holds the events: in memory while they are few enough, and beyond that in DuckDB."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from duckdb import DuckDBPyConnection

from jaxring.io import sql
from jaxring.records import dates
from jaxring.records.events import Events, Vocabulary, select
from jaxring.records.reasons import WITHOUT_RING, Reason

# About 700 MB, and as much again while they are linked.
EVENTS_IN_MEMORY = 12_000_000


class Store:
    """Events in the order in which they came."""

    def __init__(self, database: DuckDBPyConnection, vocabulary: Vocabulary) -> None:
        self.database, self.vocabulary = database, vocabulary
        self._held = self._spilled = 0
        self._buffer = {
            name: np.empty(EVENTS_IN_MEMORY, dtype=kind) for name, kind in vocabulary.types.items()
        }

    @property
    def in_memory(self) -> bool:
        """Whether there is only one part."""
        return not self._spilled

    def add(self, events: Events) -> None:
        """Keep a batch."""
        future = (events["day"] - events["before"] > dates.today()) & (events["fault"] == 0)
        events = events | {"fault": np.where(future, Reason.BAD_DATE.value, events["fault"])}
        done, count = 0, len(future)
        while done < count:
            if self._held == EVENTS_IN_MEMORY:
                self._spill()
            size = min(count - done, EVENTS_IN_MEMORY - self._held)
            for name, column in self._buffer.items():
                column[self._held : self._held + size] = events[name][done : done + size]
            self._held, done = self._held + size, done + size

    def parts(self) -> Iterator[Events]:
        """All events, in parts that fit in memory. A ring's events are all in one part."""
        if self.in_memory:
            yield select(self._buffer, slice(self._held))
            return
        if self._buffer:
            self._spill()
            self._buffer = {}
        count = 2 * self._spilled // EVENTS_IN_MEMORY + 1
        # Records that are linked to none go by their place, as they may all have one ring.
        alone = f"ring_head = 0 or fault in {tuple(map(int, WITHOUT_RING))}"
        key = f"if({alone}, hash(place), hash(ring_head, ring_tail))"
        for part in range(count):
            found = self.database.execute(
                f"from events where {key} % {count} = {part}"
            ).fetchnumpy()
            yield {name: np.asarray(column) for name, column in found.items()}

    def _spill(self) -> None:
        batch = pd.DataFrame(select(self._buffer, slice(self._held)), copy=False)
        sql.append(self.database, "events", batch)
        self._spilled, self._held = self._spilled + self._held, 0
