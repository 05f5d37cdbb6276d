"""An embedded DuckDB that works out of core, and the quoting that keeps text as text."""

import os
import re
import shutil
import stat
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from jaxring.errors import InputError
from jaxring.io import files

if TYPE_CHECKING:
    import pandas as pd
    from duckdb import DuckDBPyConnection

# Beyond this DuckDB spills to its scratch folder.
_MEMORY = "2GB"
_PREFIX = "jaxring-scratch-"


@contextmanager
def connect() -> Iterator[tuple["DuckDBPyConnection", Path]]:
    """A database that downloads nothing, and a private scratch folder. Both end with the block."""
    import duckdb

    try:
        _clear_abandoned()
        with tempfile.TemporaryDirectory(prefix=_PREFIX) as scratch, files.locked(Path(scratch)):
            settings: dict[str, str | bool | int | float | list[str]] = {
                "memory_limit": _MEMORY,
                "temp_directory": str(Path(scratch, "spill")),
                "autoinstall_known_extensions": False,
                "python_enable_replacements": False,
            }
            with duckdb.connect(config=settings) as database:
                database.execute("set enable_progress_bar = false")
                # A timestamp with a zone would else take its date from the computer's zone.
                database.execute("set TimeZone = 'UTC'")
                yield database, Path(scratch)
    except (RuntimeError, duckdb.InterruptException) as error:
        # This is how DuckDB passes on a Ctrl-C.
        if "interrupted" in str(error).lower():
            raise KeyboardInterrupt from None
        raise
    except (duckdb.IOException, duckdb.OutOfMemoryException, OSError) as error:
        raise InputError(
            f"The work ran out of room in {tempfile.gettempdir()}, or could not write there "
            f"({cause(error)}). Free some space, or set TMPDIR to a larger disk."
        ) from None


def _clear_abandoned() -> None:
    """Remove the scratch folders of commands that were killed, whose locks nobody holds."""
    for lock in Path(tempfile.gettempdir()).glob(f"{_PREFIX}*/{files.LOCK}"):
        with suppress(OSError, InputError):
            status = lock.parent.lstat()
            is_mine = stat.S_ISDIR(status.st_mode) and status.st_uid == getattr(os, "getuid", int)()
            # A command that has only just made its lock may not hold it yet.
            if is_mine and time.time() - lock.stat().st_mtime > 1:
                with files.locked(lock.parent):
                    shutil.rmtree(lock.parent, ignore_errors=True)


def append(
    database: "DuckDBPyConnection", table: str, batch: "pd.DataFrame", query: str = "from batch"
) -> None:
    """Add a batch, or the result of a query on it, to a table that is made if need be."""
    database.register("batch", batch)
    database.execute(f"create table if not exists {table} as {query} limit 0")
    database.execute(f"insert into {table} {query}")
    database.unregister("batch")


def cause(error: Exception) -> str:
    """What the system said, without DuckDB's wrapping."""
    return str(error).partition("\n")[0].rpartition(": ")[2].partition('"')[0]


def text(value: str) -> str:
    """A string literal."""
    return "'" + value.replace("'", "''") + "'"


def parquet(file: Path) -> str:
    """The table in one local file, whose path is no pattern, no address, and adds no columns."""
    literal = text(re.sub(r"[*?[]", r"[\g<0>]", str(file.absolute())))
    return f"read_parquet({literal}, hive_partitioning = false)"
