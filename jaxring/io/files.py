"""Writing files that appear whole or not at all, and CSV that a spreadsheet will not run."""

import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from filelock import FileLock, Timeout

from jaxring.errors import InputError

# A spreadsheet runs text that starts with one of these, unless an apostrophe comes first.
RUNS_AS_FORMULA = "=+-@\t\r"
LOCK = ".lock"
CLOSE_IT = "If it is open in Excel or another program, close it and try again."


@contextmanager
def writing(place: Path, remedy: str = "Free some space, or give another place.") -> Iterator[None]:
    """Turn a failure to write into an error that says what to do."""
    try:
        yield
    except OSError as error:
        # Windows lets no one replace a file that another program has open.
        file = Path(os.fsdecode(error.filename2 or error.filename or place))
        if isinstance(error, PermissionError) and file.is_file():
            place, remedy = file, f"{CLOSE_IT} Otherwise give another place."
        elif isinstance(error, PermissionError):
            remedy = "Give a place in which you may write."
        raise InputError(f"{place} cannot be written to: {error.strerror}. {remedy}") from None


def prepare_folder(folder: Path, new: Iterable[str] = ()) -> None:
    """Make sure, before any work is done, that files can be written and that these are new."""
    for name in new:
        if os.path.lexists(folder / name):
            raise InputError(
                f"{folder / name} already exists. Give another place, or remove the earlier files."
            )
    with writing(folder, "Give another folder."):
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep others out. The system frees the lock when its process ends, however that happens."""
    lock = FileLock(folder / LOCK)
    with writing(folder, "Give another folder."):
        try:
            lock.acquire(blocking=False)
        except Timeout:
            raise InputError(
                f"{folder} is in use by another run. Wait for that to end, or give another folder."
            ) from None
    try:
        yield
    finally:
        lock.release()


def write_whole(path: Path, content: bytes) -> None:
    """Replace a file in one step, once its content is on the disk."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        partial.unlink(missing_ok=True)
        with partial.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_new(path: Path, content: bytes) -> None:
    """Write a file that replaces nothing."""
    prepare_folder(path.parent, [path.name])
    with writing(path):
        write_whole(path, content)


def guarded(cell: Any) -> Any:
    """A cell that a spreadsheet will show, and not run."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple(RUNS_AS_FORMULA)) else cell


def inert(table: pd.DataFrame) -> pd.DataFrame:
    """A table whose text stays text."""
    safe = table.copy()
    for name in table.select_dtypes(exclude="number"):
        codes, cells = pd.factorize(table[name], use_na_sentinel=False)
        safe[name] = np.array([guarded(cell) for cell in cells], dtype=object)[codes]
    return safe.rename(columns=guarded)


def as_csv(table: pd.DataFrame) -> bytes:
    """The same in UTF-8."""
    text: str = inert(table).to_csv(index=False, lineterminator="\n")
    return text.encode(errors="backslashreplace")
