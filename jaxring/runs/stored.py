"""A stratum's result as JSON; see "The run folder" in the manual."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxring.design.covariance import Covariance
from jaxring.inference.results import TABLES, Result, table_from
from jaxring.inference.tables import Table

_WITH_COVARIANCE = ("estimates", "coefficients")


def to_json(number: int, result: Result) -> dict[str, Any]:
    """A stratum, with its place among all."""
    record = {"number": number, "labels": plain(result.labels), "status": result.status}
    record |= {"messages": list(result.messages), "notes": list(result.notes)}
    for name, value in result._asdict().items():
        if isinstance(value, Table):
            record[name] = {column: plain(cells) for column, cells in value.named().items()}
        elif name == "covariances" and value is not None:
            record[name] = {
                table: {part: array.tolist() for part, array in covariance._asdict().items()}
                for table, covariance in value.items()
            }
        elif value is not None and name not in record and result.estimates is not None:
            record[name] = plain([value])[0]
    return record


def from_json(record: Mapping[str, Any]) -> Result:
    """The reverse. A damaged record raises a KeyError, a TypeError or a ValueError."""
    fields = {name: record[name] for name in Result._fields if name in record}
    for name, value in fields.items():
        if name in TABLES:
            (_,) = {len(cells) for cells in dict(value).values()}
            fields[name] = table_from(name, value)
        elif name == "covariances":
            fields[name] = {table: _covariance(**value[table]) for table in _WITH_COVARIANCE}
        elif value is None:
            fields[name] = math.nan
    texts = (record["status"], *record["messages"], *record.get("notes", ()))
    if not all(isinstance(text, str) for text in texts):
        raise TypeError("A status or a message is no text.")
    return Result(**fields)._replace(labels=tuple(record["labels"]))


def _covariance(shared: list[Any], own: list[Any], block: list[int]) -> Covariance:
    factors = [np.array(each, float) if block else np.zeros((0, 0)) for each in (shared, own)]
    if any(factor.ndim != 2 or len(factor) != len(block) for factor in factors):
        raise ValueError("The parts of a covariance differ in length.")
    return Covariance(factors[0], factors[1], np.array(block, dtype=np.intp))


def plain(values: Iterable[Any]) -> list[Any]:
    """What JSON can hold. A number that is not finite is None."""
    cells = values.tolist() if isinstance(values, np.ndarray) else values
    return [_plain_cell(cell) for cell in cells]


def _plain_cell(cell: Any) -> Any:
    cell = cell.item() if isinstance(cell, np.generic) else cell
    is_blank = cell is pd.NA or (isinstance(cell, float) and not math.isfinite(cell))
    return None if is_blank else cell
