"""The account of the records that were left out."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd
from duckdb import DuckDBPyConnection

from jaxring.io import sql
from jaxring.io.files import RUNS_AS_FORMULA, guarded
from jaxring.records.events import LINE_BITS
from jaxring.records.reasons import MEANINGS, Reason

_LINE = f"place & {(1 << LINE_BITS) - 1}"
_RING = """case when ring_head = 0 or reason = {damaged} then null
    when ring_tail & 255 = 255 then try(decode(unhex(hex(ring_head)))) || '...'
    else rtrim(try(decode(unhex(hex(ring_head) || hex(ring_tail))))) end"""


def as_frame(database: DuckDBPyConnection, names: Sequence[str]) -> pd.DataFrame:
    """A row for each record: file, line, ring and reason."""
    return database.sql(_rows(names, "ring")).df()


def write(database: DuckDBPyConnection, names: Sequence[str], file: Path) -> None:
    """The same as CSV, straight from the database."""
    runs = ", ".join(map(sql.text, RUNS_AS_FORMULA))
    rows = _rows([guarded(name) for name in names], f"if(ring[1] in ({runs}), '''' || ring, ring)")
    database.execute(f"copy ({rows}) to {sql.text(str(file.absolute()))} (format csv, header)")


def _rows(names: Sequence[str], ring: str) -> str:
    files = ", ".join(sql.text(name.encode(errors="backslashreplace").decode()) for name in names)
    reasons = ", ".join(sql.text(reason.name.lower()) for reason in Reason)
    return f"""select [{files}][(place >> {LINE_BITS}) + 1] as file, {_LINE} as line,
            {ring} as ring, [{reasons}][reason + 1] as reason
        from (select *, {_RING.format(damaged=Reason.DAMAGED_LINE.value)} as ring
            from (from excluded where reason != {Reason.RECAPTURE.value} order by place, reason))"""


def summary(database: DuckDBPyConnection, records: int, ringings: int, deaths: int) -> pd.DataFrame:
    """How many records had each outcome."""
    rows = [("ringing", ringings, "used"), ("recovery", deaths, "used")]
    for number, count in database.execute(
        "select reason, count(*) from excluded group by reason order by reason"
    ).fetchall():
        place = 2 if number == Reason.RECAPTURE else len(rows)
        rows.insert(place, (Reason(number).name.lower(), count, MEANINGS[Reason(number)]))
    table = pd.DataFrame(rows, columns=["outcome", "records", "meaning"])
    assert table["records"].sum() == records, "Every record must be used or excluded."
    return table
