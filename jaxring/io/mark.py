"""The input files of Program MARK: recovery matrices, or encounter histories."""

import re
from collections.abc import Sequence
from numbers import Integral

import pandas as pd

from jaxring.data.encounters import check_histories, from_histories
from jaxring.data.table import Table
from jaxring.errors import InputError, listed
from jaxring.io.mark_commands import COMMANDS, data_among
from jaxring.io.mark_matrices import COUNT, HEADING, Record, matrices_of, tables_of

_HISTORY = re.compile(r"[01.]{2,}(\s+[-+.0-9eE]+)+\s*;")
RMARK_HEADER = re.compile(r"""^(.*[\s,;])?["']?ch["']?([\s,;].*)?$""", re.IGNORECASE)


def is_mark(text: str, name: str) -> bool:
    """Whether a file is meant for MARK, by its content or else its ending."""
    start = text[:5000].lstrip()
    if start.startswith("/*") and re.match(r"\s*H:", start.partition("*/")[2]):
        return False
    if start.startswith("/*") or HEADING.search(text) or _HISTORY.match(start[:2000]):
        return True
    if COMMANDS.search(start) or start.lower().startswith("glabel"):
        return True
    return name.lower().endswith(".inp") and not RMARK_HEADER.match(start.partition("\n")[0])


def parse_mark(
    text: str,
    source: str,
    first_year: int,
    ring_ages: Sequence[str | int] | None,
    groups: int | None,
    notes: list[str],
) -> tuple[Table, Table | None]:
    """The recoveries and, if the file has them, the numbers ringed."""
    if groups is not None and not (isinstance(groups, Integral) and groups > 0):
        raise InputError(f"The number of groups is given as {groups!r}. Give one from 1 up.")
    records, stated, *_ = data_among(records_in(text, source), source, notes)
    if stated and groups not in (None, stated):
        raise InputError(f"{source} says that it has {stated} groups. Leave out their number.")
    groups = groups or stated
    if any(HEADING.fullmatch(" ".join(record.words)) for record in records):
        matrices = matrices_of(records, source, notes)
        if groups not in (None, len(matrices)):
            raise InputError(
                f"{source} has {len(matrices)} recovery matrices, not {groups}. Leave out the "
                "number of groups."
            )
        ages = ages_of_groups(ring_ages, len(matrices), source, notes)
        return tables_of(matrices, ages, first_year, source)
    groups = _count_groups(records, groups, len(ring_ages) if ring_ages else None, source, notes)
    rows = [
        {"line": record.line, "ch": record.words[0], "freq": record.words[group], **age}
        | ({"group": group} if groups > 1 else {})
        for group, age in enumerate(ages_of_groups(ring_ages, groups, source, notes), 1)
        for record in records
        if groups == 1 or float(record.words[group])
    ]
    cells = pd.DataFrame(rows or {"line": [], "ch": []}).set_index("line")
    return from_histories(Table(source, cells.sort_index(kind="stable")), first_year, notes)


def records_in(text: str, source: str) -> list[Record]:
    """What stands between the semicolons, without the comments."""
    pieces, end = [], 0
    while (start := text.find("/*", end)) >= 0:
        pieces.append(text[end:start])
        if (end := text.find("*/", start + 2) + 2) < 2:
            line = text.count("\n", 0, start) + 1
            raise InputError(
                f"{source}, line {line}: this comment is never closed. End it with */."
            )
        pieces.append(" " + "\n" * text.count("\n", start, end))
    parts = "".join([*pieces, text[end:]]).split(";")
    records, first = [], 1
    for number, part in enumerate(parts, 1):
        line = first + part[: len(part) - len(part.lstrip())].count("\n")
        first += part.count("\n")
        if not part.strip():
            continue
        if number == len(parts) or (HEADING.search(part) and not HEADING.fullmatch(part.strip())):
            raise InputError(
                f"{source}, line {line}: this record does not end in a semicolon. Add one, or put "
                "text between /* and */."
            )
        records.append(Record(line, part.split()))
    if not records:
        raise InputError(f"{source} is empty. It needs recovery matrices or encounter histories.")
    return records


def _count_groups(
    records: list[Record], stated: int | None, ages: int | None, source: str, notes: list[str]
) -> int:
    """How many of the numbers after each history are frequencies, and not covariates."""
    given = stated or ages
    lines = pd.DataFrame(index=[record.line for record in records])
    check_histories(Table(source, lines), [record.words[0] for record in records])
    width = len(records[0].words) - 1
    for line, words in records:
        if len(words) - 1 != width or width < (given or 1):
            raise InputError(
                f"{source}, line {line}: this history has {len(words) - 1} numbers after it, where "
                f"{max(width, given or 1)} are due. Give a frequency for each group, and end each "
                "record in a semicolon."
            )
    # A record is there to count birds, so its first number that is not 0 is nearly always a
    # frequency. But a table of all histories also lists those that no bird had.
    first_filled = {
        line: next((place for place, word in enumerate(words[1:], 1) if word.strip("0.")), 1)
        for line, words in records
    }
    fewest = max(first_filled.values())
    if given is None and width > 1 and (fewest < width or ends_in_indicator(records)):
        raise InputError(
            f"{source} has {width} numbers after each history, which could be groups or "
            "covariates. Give the number of groups (--groups), or each one's age (--ring-ages)."
        )
    groups = given or width
    if given is None and width > 1:
        notes.append(
            f"{source}: the {width} numbers after each history were taken as {width} groups. If "
            "the last are covariates, give the number of groups (--groups)."
        )
    if groups < fewest and stated is None:
        raise InputError(
            f"{source} has frequencies for at least {fewest} groups, and {groups} were given. Give "
            "an age at ringing for each, or the number of all groups (--groups)."
        )
    if groups < fewest:
        empty = [line for line, place in first_filled.items() if place > groups]
        notes.append(
            f"{source}, line {listed(empty)}: these histories have no birds in any group "
            "of the number given. If their later numbers count birds, give more groups."
        )
    for line, words in records:
        for word in words[1 : groups + 1]:
            if not COUNT.fullmatch(word):
                fault = (
                    "is negative, which marks birds that were not released again. Recovery data "
                    "have none; live recaptures need read_histories (--model cjs)"
                    if word.startswith("-")
                    else "is not a number of birds"
                )
                raise InputError(
                    f"{source}, line {line}: the frequency {word[:40]!r} {fault}. Correct the "
                    "record, or put it between /* and */."
                )
    if groups < width:
        notes.append(
            f"{source}: birds were summed over the individual covariates, the last "
            f"{width - groups} of the {width} numbers after each history. To use them, read the "
            "file with read_histories (--individual)."
        )
    return groups


def ends_in_indicator(records: list[Record]) -> bool:
    """Whether the last number is only ever 0 or 1, also in records that count other birds."""
    last = [record.words[-1].strip("0.") for record in records]
    shared = any(
        end and any(word.strip("0.") for word in record.words[1:-1])
        for end, record in zip(last, records, strict=True)
    )
    return shared and all(re.fullmatch(r"0*[01](\.0*)?", record.words[-1]) for record in records)


def ages_of_groups(
    given: Sequence[str | int] | None, groups: int, source: str, notes: list[str]
) -> list[dict[str, str | int]]:
    """For each group, its column ring_age, or no column if the ages were not given."""
    if given is None:
        notes.append(
            f"{source} does not say at what age birds were ringed, so all count as young. This "
            "matters only to a model with age; to change it, give ring_ages (--ring-ages)."
        )
        return [{} for _ in range(groups)]
    if len(given) != groups:
        raise InputError(
            f"{source} has {groups} groups, but {len(given)} ages at ringing were given. Give one "
            "for each group, in order, such as adult,young."
        )
    ages = pd.DataFrame({"ring_age": list(given)}, index=range(1, groups + 1))
    Table("The ages at ringing", ages, "group").ages("ring_age")
    return [{"ring_age": age} for age in given]
