"""Files of MARK's commands, as RMark writes one for each run, which hold the data too."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from jaxring.errors import InputError, listed
from jaxring.io.mark_matrices import Record

COMMANDS = re.compile(r"proc\s+chmatrix\b", re.IGNORECASE)
_RECOVERY_TYPES = ("brownie", "dead", "recovery", "bto", "redead", "pmdead")
_LIVE_TYPES = ("live", "both")
_SETTINGS = re.compile(r"glabel|icovariates|time\s+interval|strata|mixtures", re.IGNORECASE)


class Chmatrix(NamedTuple):
    """The data, and what the file states about them."""

    records: list[Record]
    groups: int | None
    labels: Sequence[str] = ()
    individual: Sequence[str] = ()
    durations: Sequence[str] = ()
    has_deaths: bool = False


def data_among(
    records: list[Record], source: str, notes: list[str], live: bool = False
) -> Chmatrix:
    """The records from ``proc chmatrix`` to the next ``proc``."""
    texts = [" ".join(record.words) for record in records]
    start = next((number for number, text in enumerate(texts) if COMMANDS.match(text)), None)
    if start is None:
        return Chmatrix(records, None)
    kind = re.search(r"etype\s*=\s*(\w+)", texts[start], re.IGNORECASE)
    etype = kind[1].lower() if kind else ""
    if kind and etype not in _RECOVERY_TYPES + (_LIVE_TYPES if live else ()):
        remedy = "Fit them in MARK."
        if etype in _LIVE_TYPES:
            remedy = "Read them with read_histories (--model cjs, --model burnham)."
        raise InputError(
            f"{source}, line {records[start].line}: these are MARK's commands for data of the type "
            f"{kind[1]}, not for dead recoveries{' or recaptures' if live else ''}. {remedy}"
        )
    data, labels, individual, durations = [], [], [], []
    for record, text in zip(records[start + 1 :], texts[start + 1 :], strict=True):
        if text.lower().startswith("proc "):
            break
        if not _SETTINGS.match(text):
            data.append(record)
        elif text.lower().startswith("glabel"):
            labels.append(text.partition("=")[2].strip())
        elif text.lower().startswith("icov"):
            individual = text.replace("=", " ").split()[1:]
        elif text.lower().startswith("time") and live:
            durations = record.words[2:]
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
    if len(labels) > 1 and not live:
        notes[-1] += f" The groups 1 to {len(labels)} are {listed(map(repr, labels), 20)}."
    groups = re.search(r"groups\s*=\s*([1-9][0-9]{0,5})", texts[start], re.IGNORECASE)
    count, has_deaths = int(groups[1]) if groups else None, etype not in ("live", "")
    return Chmatrix(data, count, labels, individual, durations, has_deaths)
