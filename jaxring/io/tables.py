"""From a file of any kind, or a DataFrame, to an unchecked table."""

import os
import re
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeAlias

import pandas as pd

from jaxring.data.table import Table
from jaxring.errors import InputError
from jaxring.io import sheet, text
from jaxring.io.delimited import parse_delimited
from jaxring.io.history_texts import parse_without_header, without_comments
from jaxring.io.mark import RMARK_HEADER, is_mark
from jaxring.io.parquet import parse_parquet
from jaxring.io.workbook import parse_workbook

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame

# The start of a record: the scheme, the method, and later the species twice.
EURING = re.compile(
    r"^(?:[A-Z]{3}[A-Z][0-9].{14}[0-9]{10}[^|\n]{40}"
    r'|"?[A-Z]{3}"? *(?P<separator>[|;,\t])(?:[^|;,\t\n]*[|;,\t]){6} *"?[0-9]{4,5}"? *'
    r"(?:[|;,\t][^|;,\t\n]*){20})",
    re.MULTILINE,
)
# By a table's role, the headings by which its header is found.
_KEYS = {
    "recoveries": ("ring_year", "event", "ch", "band", "ring", "ring_no", "band_num"),
    "histories": ("ch", "history", "capture_history", "ring_year", "band", "ring"),
    "effort": ("site", "year"),
    "sessions": ("start", "date"),
    "ringed": ("ring_year", "ringed", "year", "year_ringed", "cohort"),
    "covariates": ("year",),
    "species": ("species",),
    "excluded": ("reason",),
    "dead": ("count", "type"),
    "live": ("count", "type"),
}


class MarkFile(NamedTuple):
    """Text that is meant for MARK."""

    text: str
    source: str


def as_path(source: object, role: str) -> Path:
    """Refuse what is not a path."""
    if not isinstance(source, str | os.PathLike) or "\0" in str(source):
        raise InputError(
            f"`{role}` is a {type(source).__name__}. Give a file's path or a pandas DataFrame."
        )
    return Path(os.path.expanduser(source))


def file_and_sheet(source: object, role: str) -> tuple[Path, str | None]:
    """A workbook's sheet is named after a #, as in "study.xlsx#Ringings"."""
    path = as_path(source, role)
    name, mark, sheet_name = path.name.rpartition("#")
    if mark and name and not os.path.lexists(path) and os.path.isfile(path.with_name(name)):
        return path.with_name(name), sheet_name
    return path, None


def from_frame(frame: pd.DataFrame, role: str) -> Table:
    """A named index, as groupby leaves, holds columns."""
    named = [name for name in frame.index.names if name is not None and name not in frame]
    return Table(
        f"the {role} DataFrame", frame.reset_index(named) if named else frame.copy(), "row"
    )


def load(source: Source, role: str, notes: list[str]) -> Table | MarkFile:
    """Tell the kind of file from its content, and parse it."""
    if isinstance(source, pd.DataFrame):
        return from_frame(source, role)
    path, sheet_name = file_and_sheet(source, role)
    raw, name = text.read_bytes(path), str(source if sheet_name is None else path)
    is_header = partial(sheet.is_header, keys=_KEYS[role], triangles=role == "recoveries")
    if text.kind_of(raw) == "workbook":
        return parse_workbook(raw, name, role, sheet_name, is_header, notes)[0]
    if text.kind_of(raw) == "parquet":
        return parse_parquet(raw, name)
    if EURING.search(raw[:5000].decode("latin-1")):
        raise InputError(
            f"{name} holds EURING records, not counts. Make the counts with `jaxring tabulate`, "
            "and fit those."
        )
    content = text.decode(raw, name, notes)
    if is_mark(content, name):
        return MarkFile(content, name)
    if role == "histories" and (found := parse_without_header(content, name, notes)) is not None:
        return MarkFile(found, name) if isinstance(found, str) else found
    if RMARK_HEADER.match(content.lstrip().partition("\n")[0]):
        content = without_comments(content)
    return parse_delimited(content, name, is_header, notes)


def load_table(source: Source, role: str, notes: list[str]) -> Table:
    """As `load`, where only a table will do."""
    found = load(source, role, notes)
    if isinstance(found, MarkFile):
        raise InputError(f"{found.source} is a MARK file. Give the {role} table as CSV or xlsx.")
    return found
