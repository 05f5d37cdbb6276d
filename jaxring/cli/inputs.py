"""From the options that name data to the data."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jaxring
from jaxring.cli import groups, terminal
from jaxring.datasets.bundled import read_bundled
from jaxring.design.formulas import Formula
from jaxring.errors import InputError, listed
from jaxring.facade import behind
from jaxring.families.description import HISTORIES
from jaxring.families.registry import FAMILIES
from jaxring.io import counts_folder


def read_data(
    file: Path, options: Mapping[str, Any], model: str | None, formulas: Mapping[str, Sequence[str]]
) -> Any:
    """The data that the options name, or the part of them that --where selects."""
    data = _read_all(file, {**options, "where": None}, model, formulas)
    if conditions := options.get("where"):
        joined = " & ".join(f"({each})" for each in conditions) if conditions[1:] else conditions[0]
        data = jaxring.where(data, joined)
        terminal.note(behind(data).notes[-1])
    return data


def _read_all(
    file: Path, options: Mapping[str, Any], model: str | None, formulas: Mapping[str, Sequence[str]]
) -> Any:
    """A user's files or, if nothing of that name exists, a bundled data set.

    They are read as encounter histories if the options, the model or its formulas call for that.
    """
    given = {name: value for name, value in options.items() if value is not None}
    if given.get("groups", "").strip().lstrip("-").isdecimal():
        given["groups"] = int(given["groups"])
    ringed = given.pop("ringed", None)
    if str(file) in jaxring.datasets.names() and not os.path.lexists(file):
        if ringed or given.keys() & {"live", *groups.HISTORIES}:
            raise InputError(
                f"The data set {file} is complete. Leave out --ringed, --live and the options for "
                "histories."
            )
        return read_bundled(str(file), **given)
    if given.keys() & groups.HISTORIES.keys() or _needs_histories(file, model, formulas):
        if unused := [name for name in ("ringed", "live", "last_year") if options.get(name)]:
            flags = listed(f"--{name.replace('_', '-')}" for name in unused)
            raise InputError(
                f"For this model or these options, {file} is read as encounter histories, which "
                f"hold all their birds and years. Leave out {flags}, or fit a model of recoveries."
            )
        return jaxring.read_histories(file, **given)
    read: Any = jaxring.read
    data = read(file, ringed, **given)
    beside = file.parent / "ringed.csv"
    if file.name == "recoveries.csv" and getattr(data, "ringed", True) is None and beside.exists():
        terminal.note(f"{beside} was not read. To use it, give it with --ringed.")
    return data


def has_histories(file: Path) -> bool:
    """Whether this is a folder in which `tabulate` wrote some."""
    return os.path.isfile(file / counts_folder.HISTORIES)


def _needs_histories(file: Path, model: str | None, formulas: Mapping[str, Sequence[str]]) -> bool:
    suited = [family for family in FAMILIES.values() if set(formulas) <= set(family.formulas)]
    if model:
        suited = [family for family in FAMILIES.values() if family.keyword == model.lower()]
    if file.name == counts_folder.HISTORIES or {family.takes for family in suited} == {HISTORIES}:
        return True
    histories = file / counts_folder.HISTORIES
    origin = counts_folder.origin_of(histories, histories.name) if has_histories(file) else None
    if origin is None:
        return False
    texts = [(parameter, text) for parameter in formulas for text in formulas[parameter]]
    names = {name.lower() for given in texts for name in Formula(*given, may_be_empty=True).names}
    return not names.isdisjoint(origin.measures)
