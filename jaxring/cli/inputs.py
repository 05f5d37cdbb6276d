"""From the options that name data to the data."""

import os
from pathlib import Path
from typing import Any

import jaxring
from jaxring.cli import terminal
from jaxring.datasets.bundled import read_bundled
from jaxring.errors import InputError


def read_data(file: Path, **options: Any) -> Any:
    """A user's files or, if nothing of that name exists, a bundled data set."""
    ringed = options.pop("ringed")
    if str(file) in jaxring.datasets.names() and not os.path.lexists(file):
        if ringed or options.pop("live", None):
            raise InputError(f"The data set {file} is complete. Leave out --ringed and --live.")
        return read_bundled(str(file), **options)
    read: Any = jaxring.read
    data = read(file, ringed, **options)
    beside = file.parent / "ringed.csv"
    if file.name == "recoveries.csv" and getattr(data, "ringed", True) is None and beside.exists():
        terminal.note(f"{beside} was not read. To use it, give it with --ringed.")
    return data
