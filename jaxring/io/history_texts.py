"""Histories in text without a plain header: bare ones, U-CARE's headed files, RMark's comments."""

import re

import pandas as pd

from jaxring.data.table import Table
from jaxring.errors import InputError, listed

_COMMENT = re.compile(r"/\*.*?\*/", re.DOTALL)
_HEADED = re.compile(r"\s*H:", re.IGNORECASE)
_BARE = re.compile(r"[0-9.]{2,}|(?=.*0)[0-9A-Z.]{2,}|[A-Z]*[A-Z]{4}")
_HEADING = re.compile(r"(H|S|RC|\$?COV):(.*)", re.IGNORECASE)


def without_comments(text: str) -> str:
    """The same lines, without what stands between /* and */."""
    bare = _COMMENT.sub(lambda comment: "\n" * comment[0].count("\n"), text)
    return text if bare == text else "\n".join(line.strip(" ") for line in bare.split("\n"))


def parse_without_header(text: str, source: str, notes: list[str]) -> Table | str | None:
    """A table; or, for histories with numbers after them, the same text as MARK would have it.

    None if the text has an ordinary header.
    """
    lines = without_comments(text).split("\n")
    rows = {
        number: re.split(r"[\s,;]+", line.strip(" \t,;").replace('"', ""))
        for number, line in enumerate(lines, 1)
        if line.strip(" \t,;")
    }
    if len(rows) < 2:
        return None
    first, second, *_ = rows.values()
    if _HEADED.match(first[0]):
        return _headed(rows, source)
    if len(first) > 1 and all(word in ("0", "1", ".") for row in rows.values() for word in row):
        if all(row[-1] == "1" for row in rows.values()):
            raise InputError(
                f"{source} has no header, and its last column could be an occasion or the numbers "
                "of birds. Head the occasions y1, y2 and so on, and any numbers freq."
            )
        notes.append(
            f"{source} has no header, and all its {len(first)} columns were read as occasions."
        )
        return _table(source, {number: {"ch": "".join(row)} for number, row in rows.items()})
    is_bare = _BARE.fullmatch(first[0]) and len(first[0]) == len(second[0])
    if not is_bare or not all(re.fullmatch(r"[-+.0-9eE]+", word) for word in first[1:]):
        return None
    if all(len(row) == 1 for row in rows.values()):
        return _table(source, {number: {"ch": row[0]} for number, row in rows.items()})
    _refuse_names_of_birds(list(rows.values()), source)
    return "\n".join(
        " ".join(rows[number]) + ";" if number in rows else ""
        for number in range(1, len(lines) + 1)
    )


def _refuse_names_of_birds(rows: list[list[str]], source: str) -> None:
    """Without a header, the number of each bird looks like its history, or like a count."""
    histories, numbers = ([row[place] for row in rows if len(row) > 1] for place in (0, 1))
    are_numbered = len(set(histories)) < len(set(numbers)) == len(numbers)
    are_swapped = all(re.fullmatch("[01.]{3,}", word) for word in numbers)
    if are_numbered or are_swapped:
        raise InputError(
            f"{source} has no header, and may give the number of each bird beside its history. "
            "Head the columns: ch for the history, freq for any counts, and id for such numbers."
        )


def _headed(rows: dict[int, list[str]], source: str) -> Table:
    """H: is a history or an occasion, S: the birds, RC: their removal, and $COV: a group."""
    (line, header), *body = rows.items()
    matches = [_HEADING.fullmatch(heading) for heading in header]
    headings = [(match[1].upper().lstrip("$"), match[2]) for match in matches if match]
    if len(headings) < len(header):
        odd = [repr(heading) for heading, match in zip(header, matches, strict=True) if not match]
        raise InputError(
            f"{source}, line {line}: the heading {listed(odd)} is unknown. A headed file can have "
            "H:, S:, RC: and $COV:name."
        )
    if [kind for kind, _ in headings].count("S") > 1:
        headings = [
            ("COV", f"freq_{name}") if kind == "S" else (kind, name) for kind, name in headings
        ]
    records = {}
    for number, words in body:
        if len(words) != len(headings):
            raise InputError(
                f"{source}, line {number}: there are {len(words)} values for {len(headings)} "
                "headings. Give every row one value for each heading."
            )
        record = {"ch": "", "freq": "1"} if ("S", "") in headings else {"ch": ""}
        is_removed = False
        for (kind, name), word in zip(headings, words, strict=True):
            if kind == "H":
                record["ch"] += word
            elif kind == "RC":
                is_removed = word != "0"
            else:
                record["freq" if kind == "S" else name or "group"] = word
        if is_removed:
            record["freq"] = "-" + record.get("freq", "1").lstrip("-")
        records[number] = record
    return _table(source, records)


def _table(source: str, rows: dict[int, dict[str, str]]) -> Table:
    return Table(source, pd.DataFrame.from_dict(rows, orient="index", dtype=object))
