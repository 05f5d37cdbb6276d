"""Files of MARK's commands, as RMark writes one for each run, which hold the data too."""

import re
from typing import NamedTuple

from jaxring.errors import InputError, listed
from jaxring.io.mark_matrices import Record

COMMANDS = re.compile(r"proc\s+chmatrix\b", re.IGNORECASE)
_RECOVERY_TYPES = ("brownie", "dead", "recovery", "bto", "redead", "pmdead")
_SETTINGS = re.compile(r"glabel|icovariates|time\s+interval|strata|mixtures", re.IGNORECASE)


class Chmatrix(NamedTuple):
    """The data, and the number of groups if the file states it."""

    records: list[Record]
    groups: int | None


def data_among(records: list[Record], source: str, notes: list[str]) -> Chmatrix:
    """The records from ``proc chmatrix`` to the next ``proc``."""
    texts = [" ".join(record.words) for record in records]
    start = next((number for number, text in enumerate(texts) if COMMANDS.match(text)), None)
    if start is None:
        return Chmatrix(records, None)
    kind = re.search(r"etype\s*=\s*(\w+)", texts[start], re.IGNORECASE)
    if kind and kind[1].lower() not in _RECOVERY_TYPES:
        raise InputError(
            f"{source}, line {records[start].line}: these are MARK's commands for data of the type "
            f"{kind[1]}, not for dead recoveries. Fit them in MARK."
        )
    data, labels = [], []
    for record, text in zip(records[start + 1 :], texts[start + 1 :], strict=True):
        if text.lower().startswith("proc "):
            break
        if not _SETTINGS.match(text):
            data.append(record)
        elif text.lower().startswith("glabel"):
            labels.append(text.partition("=")[2].strip())
        elif text.lower().startswith("time") and not all(
            re.fullmatch(r"1(\.0*)?", word) for word in record.words[2:]
        ):
            raise InputError(
                f"{source}, line {record.line}: not every time interval is 1. Recoveries need a "
                "column for each year: add the years without releases, or fit the data in MARK."
            )
    if not data:
        raise InputError(f"{source} has MARK's commands, but no data. Give the file of histories.")
    notes.append(f"{source} holds MARK's commands. Its data were read, and its model was not.")
    if len(labels) > 1:
        notes[-1] += f" The groups 1 to {len(labels)} are {listed(map(repr, labels), 20)}."
    groups = re.search(r"groups\s*=\s*([1-9][0-9]{0,5})", texts[start], re.IGNORECASE)
    return Chmatrix(data, int(groups[1]) if groups else None)
