"""Files of MARK's commands, as RMark writes one for each run, which hold the data too."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from jaxring.errors import InputError, listed
from jaxring.io.mark_matrices import Record

COMMANDS = re.compile(r"proc\s+chmatrix\b", re.IGNORECASE)
_RECOVERY_TYPES = ("brownie", "dead", "recovery", "bto", "redead", "pmdead")
_OPEN = ("live", "multistrata", "cjsmixture", "cjsrandom", "popan", "jolly", "linkbarker")
_PRADEL = ("pradel", "pradsen", "pradlambda", "pradrec")
_CLOSED = ("closed", "hetclosed", "fullhet", "huggins", "hughet", "hugfullhet")
_ROBUST = ("robust", "rdhet", "rdfullhet", "rdhuggins", "rdhhet", "rdhfhet")
_WITHOUT_DEATHS = (*_OPEN, *_PRADEL, *_CLOSED, *_ROBUST)
_LIVE_TYPES = (*_WITHOUT_DEATHS, "both", "barker", "mslivedead", "known")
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
    if start is None and not any(map(_SETTINGS.match, texts)):
        return Chmatrix(records, None)
    # Settings, such as the labels of groups, may also stand among bare data.
    command, start = ("", -1) if start is None else (texts[start], start)
    kind = re.search(r"etype\s*=\s*(\w+)", command, re.IGNORECASE)
    etype = kind[1].lower() if kind else ""
    if kind and etype not in _RECOVERY_TYPES + (_LIVE_TYPES if live else ()):
        remedy = "Fit them in MARK."
        if etype in _LIVE_TYPES:
            remedy = "Read them with read_histories (--model cjs, or another family of histories)."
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
    said = [f"{source} holds MARK's commands. Its data were read, and its model was not."]
    said = said if command else []
    if len(labels) > 1 and not live:
        said.append(f"The groups 1 to {len(labels)} are {listed(map(repr, labels), 20)}.")
    notes += [" ".join(said)] if said else []
    groups = re.search(r"groups\s*=\s*([1-9][0-9]{0,5})", command, re.IGNORECASE)
    count = int(groups[1]) if groups else len(labels) or None
    has_deaths = etype not in (*_WITHOUT_DEATHS, "")
    return Chmatrix(data, count, labels, individual, durations, has_deaths)
