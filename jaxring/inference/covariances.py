"""The covariance of a result's coefficients or estimates, as users see it."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from jaxring.arrays import Column
from jaxring.design.covariance import Covariance
from jaxring.design.layout import name_of
from jaxring.errors import InputError, listed
from jaxring.inference.results import Result

_MOST_ROWS = 10_000


def covariance_in(result: Result, table: str) -> Covariance:
    """That of a result's "estimates" or its "coefficients"."""
    if result.status != "converged":
        raise InputError(f"Its status is {result.status}, so it has no estimates.")
    if result.covariances is None:
        raise InputError(
            "This run is from an earlier version, which kept no covariance. Fit it again."
        )
    return result.covariances[table]


def labelled(result: Result, parameter: str | None) -> pd.DataFrame:
    """That of the coefficients, or of one parameter's estimates."""
    if parameter is None:
        return matrix_of(result, "coefficients")
    covariance_in(result, "estimates")
    parameters = result.tables["estimates"].labels["parameter"]
    if not isinstance(parameter, str) or parameter not in parameters:
        known = listed(dict.fromkeys(parameters), 12)
        raise InputError(f"{parameter!r} is no parameter of the estimates, which have {known}.")
    return matrix_of(result, "estimates", np.flatnonzero(parameters == parameter))


def matrix_of(result: Result, table: str, rows: Column | None = None) -> pd.DataFrame:
    """That of some rows of a table. One that has no error is blank, unless it was fixed."""
    covariance, (labels, columns) = covariance_in(result, table), result.tables[table]
    rows = np.arange(len(covariance.block)) if rows is None else rows
    if len(rows) > _MOST_ROWS:
        raise InputError(
            f"This covariance has {len(rows):,} rows, and the limit is {_MOST_ROWS:,}. For the "
            "error of a function of them, use `derive`."
        )
    some = covariance.select(rows)
    is_known = (some.errors > 0) | (columns["flag"][rows] == "fixed")
    names = [_name(labels, row, table) for row in rows.tolist()]
    matrix = np.where(is_known & is_known[:, None], some.matrix(), np.nan)
    return pd.DataFrame(matrix, index=names, columns=names)


def _name(labels: Mapping[str, Column], row: int, table: str) -> str:
    if table == "coefficients":
        return f"{labels['parameter'][row]}:{labels['term'][row]}"
    return name_of(labels, row)
