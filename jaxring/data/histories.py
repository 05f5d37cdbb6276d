"""From each collared bird's observations to its last one, which is all that the model uses."""

import numpy as np

from jaxring.arrays import Column
from jaxring.data.cohorts import distinct
from jaxring.data.recoveries import FATES
from jaxring.data.table import Table, canonical, caseless
from jaxring.errors import InputError

# In the order in which they can happen within a year.
_EVENTS = ("ringed", "sighted", "recovered_with_collar", "recovered_without_collar")
_FATE_OF_EVENT = np.array(["", FATES[2], *FATES[:2]])


def is_histories(table: Table) -> bool:
    """Whether a table has a row for each observation of each collared bird.

    A scheme's records may have events too, but with a `condition`, and without those of collars.
    """
    if "ring" not in table or "event" not in table:
        return False
    events = set(map(canonical, table.column("event").unique()))
    return "condition" not in table or not events.isdisjoint(_EVENTS[1:])


def last_observations(table: Table, notes: list[str]) -> tuple[Table, Table]:
    """The last observations and the numbers ringed, as tables that keep the original lines.

    A bird's other columns are taken from the row of its ringing.
    """
    table.require("ring", "year", "event")
    if "count" in table:
        raise InputError(
            f"{table.source} has a row for each bird, and a column 'count'. Remove that column."
        )
    rings, year, event = table.labels("ring"), table.years("year"), table.choices("event", _EVENTS)
    bird = distinct([np.array([caseless(ring) for ring in rings], dtype=str)], len(table))[0]
    order = np.lexsort([event, year, bird])
    starts, ends = np.diff(bird[order], prepend=-1) > 0, np.diff(bird[order], append=len(table)) > 0

    def refuse(wrong: Column, fault: str) -> None:
        if wrong.any():
            row = int(order[wrong].min())
            raise InputError(f"{table.place(row)}: the bird with ring {rings[row]!r} {fault}")

    refuse(
        starts & (event[order] > 0),
        "is observed here, but has no 'ringed' row in this year or before. Add it, or check the "
        "ring and the year.",
    )
    refuse(
        ~starts & (event[order] == 0),
        "is ringed a second time. Keep one ringing, or give the two birds different rings.",
    )
    refuse(
        ~ends & (event[order] > 1),
        "is recovered dead here, and observed again afterwards. Check the ring and the years.",
    )

    first, last = order[starts], order[ends]
    seen = event[last] > 0
    if len(seen) > 20 and seen.all():
        notes.append(
            f"Every bird in {table.source} was seen again. If it leaves out those that never "
            "were, give the numbers ringed."
        )
    others = {
        name: table.column(name).to_numpy()[first]
        for name in table.others(("ring", "year", "event"))
    }
    birds = table.cells.iloc[first, :0].assign(**others, ring_year=year[first])
    found = birds.assign(last_seen_year=year[last], fate=_FATE_OF_EVENT[event[last]]).set_axis(
        table.cells.index[last]
    )
    ringed = Table(table.source, birds.assign(ringed=1), table.unit)
    return Table(table.source, found[seen], table.unit), ringed
