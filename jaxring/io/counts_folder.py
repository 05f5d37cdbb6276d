"""The folder that `tabulate` writes: its tables, and how they were made."""

import hashlib
import json
import os
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxring.arrays import Floats
from jaxring.data.calendar import Calendar
from jaxring.data.notes import marked
from jaxring.errors import InputError
from jaxring.io import files, text

# Version 1 has the same tables, and no counts.json. In version 2, the notes have no marks,
# and nothing is said of months, sessions, idle states, effort or visits.
FORMAT_VERSION = 3
DESCRIPTION = "counts.json"
HISTORIES, RECOVERIES = "histories.csv", "recoveries.csv"
# The recoveries come last, so a folder that has them is complete.
FILES = ("excluded.csv", "years.csv", DESCRIPTION, "ringed.csv", HISTORIES, RECOVERIES)
# The files are written to a hidden folder with this prefix, and then moved.
PARTIAL = ".partial"


class Origin(NamedTuple):
    """How counts were made from records.

    Attributes:
        last_year: None if the counts have changed since.
        first_year: That of any histories.
        measures: Their individual covariates.
        states: What their characters stand for.
        species_names: By code.
        gives_ages: Whether the records had ages. If not, the counts call every bird young.
        years_in_words: Which months each year covers.
        calendar: When the occasions of histories fell.
        durations: Those of their intervals, if they are not years.
        idle: By the character of a state, the occasions at which nobody searched there.
        effort: The columns of a table of covariates by site and year.
        has_visits: Whether the histories have a column of the visits within each season.
        has_all_birds: Whether the birds that were never met again are known.
    """

    notes: tuple[str, ...]
    rules_in_words: str
    rules_without_deaths: str
    last_year: int | None
    first_year: int | None = None
    measures: tuple[str, ...] = ()
    states: Mapping[str, str] = {}
    species_names: Mapping[str, str] = {}
    gives_ages: bool = True
    years_in_words: str = ""
    calendar: Calendar | None = None
    durations: Floats | None = None
    idle: Mapping[str, Sequence[int]] | None = None
    effort: Mapping[str, Sequence[Any]] = {}
    has_visits: bool = False
    has_all_birds: bool = True

    @classmethod
    def of(cls, content: Mapping[str, Any]) -> "Origin":
        """From what counts.json holds, apart from its format and digests."""
        rules, texts, words = content["rules"], content["notes"], str(content["rules_in_words"])
        marks = content.get("marks_of_notes", [[]] * len(texts))
        return cls(
            tuple(marked(str(text), *own) for text, own in zip(texts, marks, strict=True)),
            words,
            str(content.get("rules_without_deaths", words)),
            int(rules["last_year"]),
            species_names={
                code: str(name) for code, name in dict(rules.get("species_names", {})).items()
            },
            has_all_birds=rules.get("ringed_from", "") is not None,
            gives_ages=bool(rules.get("gives_ages", True)),
            years_in_words=str(rules.get("years_in_words", "")),
        )

    def with_histories(self, rules: Mapping[str, Any]) -> "Origin":
        """The same, with what the rules of its histories say."""
        times, names = (np.array(rules.get(key) or []) for key in ("times", "names"))
        durations, idle = rules.get("durations"), rules.get("idle")
        return self._replace(
            years_in_words=str(rules.get("years_in_words", "")),
            calendar=Calendar(times.astype(float), names) if len(times) else None,
            durations=np.array(durations, dtype=float) if durations else None,
            # A folder that does not say which states were idle was fitted as if none were.
            idle={code: list(map(int, own)) for code, own in dict(idle or {}).items()},
            effort={name: list(cells) for name, cells in dict(rules.get("effort", {})).items()},
            has_visits=bool(rules.get("visits")),
            first_year=int(rules["first_year"]),
            measures=tuple(map(str, rules["measures"])),
            states={code: str(name) for code, name in dict(rules.get("states", {})).items()},
        )


@contextmanager
def claimed(folder: Path | None) -> Iterator[None]:
    """Keep other commands out of a folder that has no counts yet. A failure leaves no trace."""
    if folder is None:
        yield
        return
    is_new = not os.path.lexists(folder)
    files.prepare_folder(folder)
    with files.locked(folder):
        try:
            _clear_leftovers(folder)
            files.prepare_folder(folder, FILES)
            yield
        except BaseException:
            _clear_leftovers(folder)
            if is_new and [path.name for path in folder.iterdir()] == [files.LOCK]:
                shutil.rmtree(folder, ignore_errors=True)
            raise
        finally:
            with suppress(OSError):
                (folder / files.LOCK).unlink()


def _clear_leftovers(folder: Path) -> None:
    """Remove what a command left that was stopped while it wrote its files or put them in place."""
    for partial in folder.glob(f"{PARTIAL}*"):
        if partial.is_symlink() or not partial.is_dir():
            continue
        was_being_moved = (partial / RECOVERIES).exists() and not (partial / FILES[0]).exists()
        if was_being_moved and not (folder / RECOVERIES).exists():
            for name in FILES:
                (folder / name).unlink(missing_ok=True)
        shutil.rmtree(partial, ignore_errors=True)


def describe(folder: Path, how_made: Mapping[str, Any]) -> None:
    """Write counts.json beside the tables. `how_made` is what `Origin.of` takes."""
    content = {
        "format": "jaxring counts",
        "format_version": FORMAT_VERSION,
        **how_made,
        "recoveries_digest": _digest(folder / RECOVERIES),
    }
    if (folder / HISTORIES).exists():
        content["histories_digest"] = _digest(folder / HISTORIES)
    (folder / DESCRIPTION).write_text(json.dumps(content, indent=1), encoding="ascii")


def origin_of(table: Path, name: str = RECOVERIES) -> Origin | None:
    """How a table was made, if it is the one of that name that `tabulate` wrote."""
    path = table.with_name(DESCRIPTION) if table.name == name else None
    if path is None or not os.path.lexists(path):
        return None
    damaged = InputError(
        f"{path} is damaged. Tabulate again, or remove it to read the counts alone."
    )
    try:
        content = json.loads(text.read_bytes(path))
    except (ValueError, RecursionError):
        raise damaged from None
    if not isinstance(content, dict) or content.get("format") != "jaxring counts":
        return None
    if content.get("format_version") not in (2, FORMAT_VERSION):
        raise InputError(
            f"{path} has the format version {content.get('format_version')!r}, and this jaxring "
            f"reads up to version {FORMAT_VERSION}. Upgrade jaxring."
        )
    try:
        origin = Origin.of(content)
        if name == HISTORIES and "histories_digest" not in content:
            return None
        if name == HISTORIES:
            origin = origin.with_histories(content["rules"]["histories"])
        digest = content[f"{table.stem}_digest"]
    except (AttributeError, KeyError, TypeError, ValueError):
        raise damaged from None
    if digest == _digest(table):
        return origin
    changed = f"{table} has been changed since it was tabulated, so its notes may not hold."
    return origin._replace(notes=(changed, *origin.notes), last_year=None, gives_ages=True)


def _digest(path: Path) -> str:
    """The same whichever way the lines end."""
    return "sha256:" + hashlib.sha256(text.read_bytes(path).replace(b"\r\n", b"\n")).hexdigest()
