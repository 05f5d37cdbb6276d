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
# Losses are worth a note if they are many beside the deaths, or for these, beside all records.
_OF_RINGINGS = (Reason.RING_ON_TWO_BIRDS, Reason.UNKNOWN_AGE, Reason.UNKNOWN_SPECIES)
# What a survival model has no use for, or the user asked to leave out.
_EXPECTED = (
    *(Reason.DUPLICATE, Reason.TEST_RING, Reason.SEEN_ALIVE, Reason.REPLACED_RING),
    *(Reason.UNUSUAL_RELEASE, Reason.SPECIAL_MARK, Reason.OUTSIDE_WINDOW, Reason.AFTER_LAST_YEAR),
    Reason.PARTIAL_EXTRACT,
)
_WORRYING_SHARE = 0.1
_REMEDIES = {
    Reason.UNKNOWN_AGE: " To count them, give their codes an age, as in --code 'age:adult=2'.",
    Reason.BAD_DATE: " Write dates like 1987-06-15.",
    Reason.VAGUE_DATE: " If only calendar years are known, give --year-start 01-01.",
    Reason.NO_RINGING: " Check that the file of ringings was given too.",
    Reason.NO_NUMBER_RINGED: " Check that the totals have the same years, ages and labels.",
}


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
            from (from excluded order by place))"""


def summary(
    database: DuckDBPyConnection,
    names: Sequence[str],
    records: int,
    ringings: int,
    deaths: int,
    notes: list[str],
) -> pd.DataFrame:
    """How many records had each outcome. Large losses join the notes."""
    rows = [("ringing", ringings, "used"), ("recovery", deaths, "used")]
    for number, count, place in database.execute(
        "select reason, count(*), min(place) from excluded group by reason order by reason"
    ).fetchall():
        reason = Reason(number)
        rows.append((reason.name.lower(), count, MEANINGS[reason]))
        whole = records if reason in _OF_RINGINGS else deaths
        if reason not in _EXPECTED and count > _WORRYING_SHARE * whole:
            file, line = divmod(place, 1 << LINE_BITS)
            others = f" and {count - 1:,} more are" if count > 1 else " is"
            notes.append(
                f"{names[file]}, line {line}: this record{others} left out, because "
                f"{MEANINGS[reason]}.{_REMEDIES.get(reason, '')}"
            )
    table = pd.DataFrame(rows, columns=["outcome", "records", "meaning"])
    assert table["records"].sum() == records, "Every record must be used or excluded."
    return table
