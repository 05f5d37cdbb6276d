"""The folder of a yearly report: one JSON file that holds everything, and copies to be read."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from jaxring.errors import InputError
from jaxring.io import files
from jaxring.runs.stored import plain

FORMAT, FORMAT_VERSION = "jaxring trends", 1
STORED, REPORT = "trends.json", "report.html"
TABLES = ("yearly", "changes", "indicator", "species", "terms")
_WHOLE_NUMBERS = ("age", "year", "years", "first_year", "last_year")
_TEXTS = ("species", "name", "group", "flag", "table", "parameter", "term", "kind", "rate")
_RESUME = "Free some space and run the same command again."

# What the JSON file holds. One that is not finished has no "tables".
Stored = dict[str, Any]


def begun_in(folder: Path, settings: Stored) -> Stored | None:
    """What a folder holds of this very report. A folder with anything else is refused."""
    if not os.path.lexists(folder / STORED):
        files.prepare_folder(
            folder, [REPORT, *(f"{name}.csv" for name in (*TABLES, "growth", "revisions"))]
        )
        return None
    stored = read(folder)
    if any(stored.get(name) != settings[name] for name in ("input_digest", "model", "groups")):
        raise InputError(
            f"{folder} holds the trends of other data or of another model, and is left as it is. "
            "Give a new folder. To start from this one and list what has changed, give it as "
            "`previous` (--previous)."
        )
    return stored


def read(folder: Path) -> Stored:
    """What a folder holds, if this release can read it."""
    path = folder / STORED
    try:
        stored = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(
            f"{path} cannot be read: {error.strerror}. Give a folder that `trends` wrote."
        ) from None
    except (ValueError, RecursionError):
        stored = None
    damaged = InputError(f"{path} is damaged, or is not jaxring's. Restore it, or give another.")
    if not isinstance(stored, dict) or stored.get("format") != FORMAT:
        raise damaged
    if stored.get("format_version") not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{path} has the format version {stored.get('format_version')!r}, and this jaxring "
            f"reads up to version {FORMAT_VERSION}. Upgrade jaxring."
        )
    try:
        stored["values"] = {str(name): float(value) for name, value in stored["values"].items()}
        if "tables" in stored:
            names = dict.fromkeys([*TABLES, *stored["tables"]])
            stored["tables"] = {name: _as_table(stored["tables"][name]) for name in names}
    except (KeyError, TypeError, ValueError, AttributeError):
        raise damaged from None
    return stored


def read_finished(folder: Path) -> Stored:
    """The same, if it has its tables."""
    stored = read(folder)
    if "tables" not in stored:
        raise InputError(f"The trends in {folder} are not finished. Repeat their command.")
    return stored


def write(folder: Path, stored: Stored) -> None:
    """Keep a report as far as it has come."""
    content = dict(stored)
    if "tables" in stored:
        content["tables"] = {name: as_columns(table) for name, table in stored["tables"].items()}
    write_file(folder / STORED, json.dumps(content, allow_nan=False).encode())


def write_file(path: Path, content: bytes) -> None:
    """Write one of its files whole, or not at all."""
    with files.writing(path, _RESUME):
        files.write_whole(path, content)


def as_columns(table: pd.DataFrame) -> dict[str, list[Any]]:
    """A table as JSON can hold it."""
    return {name: plain(table[name].tolist()) for name in table}


def _as_table(columns: Mapping[str, list[Any]]) -> pd.DataFrame:
    table = pd.DataFrame(columns, dtype=object)
    for name in table:
        is_text = name in _TEXTS and not table[name].map(lambda cell: type(cell) is int).any()
        if not is_text:
            table[name] = table[name].astype("Int64" if name in _WHOLE_NUMBERS + _TEXTS else float)
    return table
