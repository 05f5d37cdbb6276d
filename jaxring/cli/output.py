"""A result as a table, as JSON and as files."""

import json
import math
import os
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

from jaxring.cli.analysis import Result
from jaxring.errors import InputError
from jaxring.inference.results import as_text

_FILES = ("summary.csv", "estimates.csv")


def as_table(result: Result) -> str:
    """For a person."""
    summary = result.summary.drop(columns="message")
    if result.resampling and "n_failed" in summary:
        replicates, seed, method = result.resampling
        limits = f"95% percentile limits, {replicates:,} replicates ({method}), seed {seed}"
    else:
        limits = "95% limits from the standard errors"
    heading = f"Data:       {result.data!r}\nModel:      {result.model!r}\nIntervals:  {limits}"
    return "\n\n".join([heading, as_text(summary, None), as_text(result.estimates, None)])


def as_json(result: Result) -> str:
    """For a program. A number that the data cannot give is null."""
    summary = _records(result.summary)
    body: dict[str, Any] = {"model": repr(result.model)}
    if result.coefficients is None:
        body |= {"summary": summary, "estimates": _records(result.estimates)}
    else:
        del summary[0]["message"]
        body |= summary[0] | {
            "estimates": _records(result.estimates),
            "coefficients": _records(result.coefficients),
        }
    if result.resampling:
        body["bootstrap"] = result.resampling._asdict()
    return json.dumps(body | {"messages": list(result.messages)}, allow_nan=False, indent=2)


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    def plain(value: Any) -> Any:
        return None if pd.isna(value) or value in (math.inf, -math.inf) else value

    return [{name: plain(value) for name, value in row.items()} for row in table.to_dict("records")]


def prepare_folder(folder: Path) -> None:
    """Make sure, before any work is done, that the results can be written and replace nothing."""
    for name in _FILES:
        if os.path.lexists(folder / name):
            raise InputError(
                f"{folder / name} already exists. Give --out another folder, or remove the "
                "earlier results."
            )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(
            f"--out {folder} cannot be written to: {error.strerror}. Give another folder."
        ) from None


def write_folder(folder: Path, result: Result) -> None:
    """Write both tables. A file appears only once both are complete."""
    try:
        with tempfile.TemporaryDirectory(dir=folder, prefix=".writing") as scratch:
            for name, table in zip(_FILES, (result.summary, result.estimates), strict=True):
                _inert(table).to_csv(Path(scratch, name), index=False)
            for name in _FILES:
                Path(scratch, name).replace(folder / name)
    except OSError as error:
        raise InputError(
            f"The results could not be written to {folder}: {error.strerror}. Free some space, or "
            "give another folder."
        ) from None


def _inert(table: pd.DataFrame) -> pd.DataFrame:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe comes first."""

    def guard(cell: Any) -> Any:
        return (
            f"'{cell}" if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@")) else cell
        )

    text = table.select_dtypes(exclude="number")
    return table.assign(**{name: text[name].map(guard) for name in text}).rename(columns=guard)
