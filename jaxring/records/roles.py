"""What each of several tables holds, and whether together they have the columns that are needed."""

import os
import re
from collections.abc import Sequence

from jaxring.data.notes import BOOKKEEPING, marked
from jaxring.errors import InputError
from jaxring.records.cells import Cells
from jaxring.records.dates import is_blank
from jaxring.records.headers import Named, heading, lacking
from jaxring.records.meanings import Role

# The Bird Banding Laboratory's headings for what is learnt at an encounter.
_OF_ENCOUNTER = re.compile(r"(r|e|encounter|gisr|how_obt|who|pres|hunt)(_.*|lat|long)?|hss")
# A file or a sheet with such a name is not taken for live captures.
_OF_THE_DEAD = re.compile("dead|death|recover|found|shot", re.IGNORECASE)


def role_of(
    table: Cells, tables: Sequence[Cells], named: Named, histories: bool, notes: list[str]
) -> Role:
    """Beside a list of ringings, a table that does not mark ringings has none."""
    header = table.header
    if header.layout.family != "plain":
        return Role.EITHER
    if histories and _is_ringing_list(table) and header.has_date("date"):
        if _OF_THE_DEAD.search(table.source.rpartition(os.sep)[2]):
            raise lacking(header, "condition", named, table.source)
        note = (
            f"{table.source} has no column 'condition', so it was read as a list of live captures. "
            "Each animal was marked at its first."
        )
        notes.append(marked(note, BOOKKEEPING) if len(tables) == 1 else note)
        return Role.EITHER
    if _is_ringing_list(table):
        if header.has_date("date") and all(map(_is_ringing_list, tables)):
            raise lacking(header, "condition", named, table.source)
        if header.has_date("date"):
            notes.append(
                f"{table.source} has no column 'condition', so it was read as a list of ringings. "
                "If it lists dead birds, name its dates recovery_date."
            )
        return Role.RINGINGS
    if header.has_date("recovery_date") and "condition" not in header.positions:
        notes.append(
            f"{table.source} has no column 'condition', so every recovery counts as a death. If "
            "some birds were alive, add that column, or name it with --column condition=NAME."
        )
    if header.has_date("recovery_date") and header.has_date("ring_date"):
        # Beside other ringings, a table without unrecovered birds only quotes its ringings.
        others_ring = any(not _has_only_recoveries(other) for other in tables)
        return Role.ENCOUNTERS if others_ring and _has_only_recoveries(table) else Role.EITHER
    if any(map(_is_ringing_list, tables)) and "event" not in header.positions:
        return Role.ENCOUNTERS
    return Role.EITHER


def check_columns(tables: Sequence[Cells], named: Named, histories: bool, notes: list[str]) -> None:
    """A column that the user named must be in some table, and a group in all that have ringings."""
    for field, names in named.items():
        for name in names:
            if not any(heading(name) in map(heading, table.header.cells) for table in tables):
                raise lacking(tables[0].header, field, {field: [name]}, tables[0].source)
        if field.startswith(("group", "measure")):
            _check_group(tables, field, names[0])
    for table in tables:
        second_bands = [code for code in table.texts.get("replaced", []) if code.strip("0")]
        if second_bands and "other_rings" not in table.header.positions:
            notes.append(
                f"{table.source} has recoveries of second bands, and no column other_bands. A "
                "death that was reported under both bands counts twice. Export that column too."
            )
    if not any("age" in table.header.positions for table in tables):
        like_age = [cell for cell in tables[0].header.cells if re.search(r"(?i)(\b|_)age", cell)]
        advice = f" If {like_age[0]!r} holds them, give --column age=NAME." if like_age else ""
        note = f"The records have no column 'age', so all birds count as young.{advice}"
        # Studies of live animals often know no ages, and no default formula then has any.
        notes.append(marked(note, BOOKKEEPING) if histories and not advice else note)


def _check_group(tables: Sequence[Cells], field: str, name: str) -> None:
    lists = [table for table in tables if _is_ringing_list(table)]
    if tables[0].header.layout.family == "plain":
        lists = lists or [table for table in tables if not _has_only_recoveries(table)]
    for table in lists if lists and lists[0].header.layout.family == "plain" else tables:
        if field not in table.header.positions:
            raise lacking(table.header, field, {field: [name]}, table.source)
    if tables[0].header.layout.family == "gamebirds" and _OF_ENCOUNTER.fullmatch(name):
        raise InputError(
            f"Birds cannot be grouped by {name!r}, which is learnt at recovery and so depends on "
            "when they die. Group by a column that describes the banding."
        )


def _has_only_recoveries(table: Cells) -> bool:
    return "recovery_date" in table.texts and not any(map(is_blank, table.texts["recovery_date"]))


def unshared_fields(tables: Sequence[Cells], notes: list[str]) -> list[str]:
    """What only the bandings or only their recoveries say would part a bird from its death."""
    if tables[0].header.layout.family != "gamebirds":
        return []
    unshared = []
    for field in ("sex", "mark", "release"):
        having = [table for table in tables if field in table.header.positions]
        if having and len(having) < len(tables):
            name = having[0].header.cells[having[0].header.positions[field]]
            notes.append(
                f"Not every file has the column {name!r}, so it is not used, and birds are counted "
                "whatever it says. Export it with both the bandings and the recoveries."
            )
            unshared.append(field)
    return unshared


def _is_ringing_list(table: Cells) -> bool:
    header = table.header
    if header.has_date("date"):
        return "condition" not in header.positions
    return not header.has_date("recovery_date")
