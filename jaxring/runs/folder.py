"""A run's folder: its manifest, its lock, and the parts that are finished."""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from jaxring.errors import InputError
from jaxring.inference.results import TABLES, Result
from jaxring.io import files
from jaxring.runs.stored import from_json, to_json

FORMAT_VERSION = 4
MANIFEST = "manifest.json"
_RESUME = "Free some space and run the same command again: finished strata are kept."
# What must agree for a run to be resumed, in words.
_SAME = {
    "input_digest": "other data",
    "model": "the model {}",
    "by": "the strata {}",
    "min_recoveries": "{} recoveries as the least",
    "information": "the {} information",
    "method": "the method {}",
    "bootstrap": "{} replicates",
    "bootstrap_method": "the bootstrap method {}",
    "intervals": "{} intervals",
    "c_hat": "the c_hat {}",
    "goodness_of_fit": "{} replicates for the test of fit",
    "derive": "{} as derived values",
    "predict": "{} as predictions",
    "seed": "the seed {}",
}


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep others out of a folder that holds this run, or none."""
    files.prepare_folder(folder)
    with files.locked(folder):
        if not os.path.lexists(folder / MANIFEST):
            files.prepare_folder(
                folder, ["parts", *(f"{name}.csv" for name in (*TABLES, "summary"))]
            )
        yield


def read_manifest(folder: Path) -> dict[str, Any]:
    """The manifest, if this release can read the run."""
    path = folder / MANIFEST
    if not os.path.lexists(path):
        raise InputError(f"{folder} has no {MANIFEST}. Give the folder that a run wrote.")
    manifest = _read(path)
    if not isinstance(manifest, dict) or manifest.get("format") != "jaxring run":
        raise InputError(f"{path} is damaged, or is not jaxring's. Give another folder.")
    if manifest.get("format_version") not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{path} has the format version {manifest.get('format_version')!r}, and this jaxring "
            f"reads up to version {FORMAT_VERSION}. Upgrade jaxring."
        )
    if manifest["format_version"] == 1:
        manifest = _implied_by_version_1(manifest) | manifest
    kinds: dict[str, type] = dict.fromkeys(
        ("by", "strata", "model_in_words", "input_in_words"), list
    )
    kinds |= {"versions": dict}
    if not set(_SAME) <= set(manifest) or not all(
        isinstance(manifest.get(name), kind) for name, kind in kinds.items()
    ):
        raise InputError(f"{path} is damaged. Restore it, or run again into another folder.")
    return dict(manifest)


def _implied_by_version_1(manifest: Mapping[str, Any]) -> dict[str, Any]:
    return {
        "intervals": "percentile" if manifest.get("bootstrap") else "delta",
        "c_hat": 1.0,
        "goodness_of_fit": None,
        **{name: [] for name in ("derive", "predict", "model_in_words", "input_in_words")},
    }


def refuse_earlier_format(folder: Path) -> None:
    """An earlier release meant another model by the same formulas, so its runs are not resumed."""
    if os.path.lexists(folder / MANIFEST) and is_earlier(read_manifest(folder)):
        raise InputError(
            f"{folder} holds a run of an earlier release, whose defaults and checks were "
            "different, and is left as it is. Its results open with jaxring.load. To run again, "
            "give another folder."
        )


def is_earlier(manifest: Mapping[str, Any]) -> bool:
    """Whether a run has the format of an earlier release."""
    return bool(manifest["format_version"] < FORMAT_VERSION)


def how_to_finish(manifest: Mapping[str, Any]) -> str:
    """What to do about a run that lacks some strata."""
    if is_earlier(manifest):
        return "An earlier release began it: finish it with that, or run again into another folder."
    return "Repeat the run's command to finish it."


def refuse_other_run(folder: Path, stored: Mapping[str, Any], manifest: Mapping[str, Any]) -> None:
    """Results of different runs must not mix."""
    for name, words in _SAME.items():
        if stored[name] != manifest[name]:
            raise InputError(
                f"{folder} holds a different run, with {words.format(stored[name] or 'no')}. "
                "Repeat that run's command to resume it, or give another folder."
            )


def read_results(folder: Path, manifest: Mapping[str, Any]) -> tuple[dict[int, Result], list[Path]]:
    """The finished strata by number, and the files that are damaged."""
    results: dict[int, Result] = {}
    damaged, strata = [], dict(enumerate(manifest["strata"]))
    for path in sorted((folder / "parts").glob("[0-9]*.json")):
        records = _read(path)
        try:
            if isinstance(records, list) and all(
                strata[record["number"]] == record["labels"] for record in records
            ):
                results |= {record["number"]: from_json(record) for record in records}
                continue
        except (KeyError, TypeError, ValueError):
            pass
        damaged.append(path)
    return results, damaged


def write_manifest(folder: Path, manifest: Mapping[str, Any]) -> None:
    """Begin a run."""
    write(folder / MANIFEST, json.dumps(manifest, indent=1).encode())


def write_part(folder: Path, results: Mapping[int, Result]) -> None:
    """Keep a finished part, under the number of its first stratum."""
    records = [to_json(number, result) for number, result in results.items()]
    path = folder / "parts" / f"{records[0]['number']:06}.json"
    write(path, json.dumps(records, allow_nan=False).encode())


def write_tables(folder: Path, tables: Mapping[str, pd.DataFrame]) -> None:
    """End a run."""
    for name, table in tables.items():
        write(folder / f"{name}.csv", files.as_csv(table))


def write(path: Path, content: bytes) -> None:
    """Write one of a run's files whole, or not at all."""
    with files.writing(path, _RESUME):
        path.parent.mkdir(exist_ok=True)
        files.write_whole(path, content)


def _read(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except (ValueError, RecursionError):
        return None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the folder.") from None
