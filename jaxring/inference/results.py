"""The result of a stratum, whether it comes from `fit`, `fit_many`, `run` or `load`."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxring.design.covariance import Covariance
from jaxring.errors import listed
from jaxring.inference.tables import Numbers, Table, stacked

# By table of a result: the labels that it always has, and its other columns.
TABLES = {
    **dict.fromkeys(
        ("estimates", "coefficients", "derived", "responses"), (("parameter",), Numbers._fields)
    ),
    "checks": (("check",), ("p_value", "result", "message")),
    "tests": ((), ("statistic", "df", "p_value", "method")),
    "residuals": ((), ("observed", "expected", "residual", "deviance_residual")),
}
TEXT_COLUMNS = ("flag", "limits_from", "method", "result", "message")


class Result(NamedTuple):
    """What is known of one stratum. What was not asked for is None, and so is `data` if
    the stratum was not fitted.

    Attributes:
        messages: Its warnings.
        notes: What else there is to know, which does not mark the stratum.
        data: The stratum's data in words.
        model: Its whole model, as Python prints it.
        n_failed: Of the bootstrap's replicates.
        p_value: That of the test of fit, which also gives the three estimates of c_hat.
        responses: Curves along each covariate, for a report.
        covariances: Those of the "estimates" and of the "coefficients".
    """

    labels: tuple[Any, ...]
    status: str
    messages: Sequence[str] = ()
    notes: Sequence[str] = ()
    data: str | None = None
    model: str | None = None
    loglik: float = np.nan
    rank: int = 0
    deviance: float = np.nan
    aicc: float = np.nan
    c_hat: float = np.nan
    qaicc: float = np.nan
    n_failed: int | None = None
    seed: int | None = None
    p_value: float | None = None
    c_hat_bootstrap: float | None = None
    c_hat_median: float | None = None
    c_hat_fletcher: float | None = None
    estimates: Table | None = None
    coefficients: Table | None = None
    derived: Table | None = None
    responses: Table | None = None
    checks: Table | None = None
    tests: Table | None = None
    residuals: Table | None = None
    covariances: Mapping[str, Covariance] | None = None

    @property
    def name(self) -> str:
        return "/".join(map(str, self.labels))

    @property
    def tables(self) -> dict[str, Table]:
        """Those that it has."""
        return {name: getattr(self, name) for name in TABLES if getattr(self, name) is not None}

    @property
    def assumed(self) -> list[str]:
        """What its model takes for granted, and no data could check."""
        if self.checks is None:
            return []
        return self.checks.columns["message"][self.checks.columns["result"] == "assumed"].tolist()

    def all_said(self) -> list[str]:
        """Its warnings, and then its assumptions and notes."""
        return list(dict.fromkeys([*self.messages, *self.assumed, *self.notes]))

    def with_tables(self, tables: Mapping[str, Any]) -> "Result":
        return self._replace(**tables)


class Results(NamedTuple):
    """Those of all strata, and the columns that tell them apart."""

    by: Sequence[str]
    strata: Sequence[Result]

    def summary(self, more: Mapping[str, Any]) -> pd.DataFrame:
        """A row per stratum. `more` gives the types of any figures beyond the usual."""
        types = {"loglik": float, "rank": int, "deviance": float, "aicc": float, **more}
        rows = []
        for result in self.strata:
            figures = [getattr(result, name) for name in types]
            rows.append([*result.labels, result.status, *figures, " ".join(result.messages)])
        table = pd.DataFrame(rows, columns=[*self.by, "status", *types, "message"]).astype(types)
        if any(result.notes for result in self.strata):
            table["note"] = [" ".join(result.notes) for result in self.strata]
        if len({result.model for result in self.strata if result.model}) > 1:
            table["model"] = [result.model or "" for result in self.strata]
        return table

    def table(self, name: str) -> pd.DataFrame:
        """One table of every stratum that has it, after the strata's labels."""
        parts = []
        for result in self.strata:
            if (table := getattr(result, name)) is not None:
                rows = len(table.columns[TABLES[name][1][0]])
                pairs = zip(self.by, result.labels, strict=True)
                stratum = {column: np.full(rows, label, dtype=object) for column, label in pairs}
                parts.append(Table({**table.labels, **stratum}, table.columns))
        if parts:
            return stacked(parts, self.by).frame()
        labels, columns = TABLES[name]
        return table_from(name, {column: [] for column in (*self.by, *labels, *columns)}).frame()

    def about_messages(self) -> list[str]:
        """A warning, if some strata have messages."""
        noted = [result.name for result in self.strata if result.messages]
        if not noted:
            return []
        count = f"{len(noted)} of {len(self.strata)}"
        return [f"{count} strata have a message in the summary: {listed(noted)}."]


def table_from(name: str, cells: Mapping[str, Any]) -> Table:
    """One of the `TABLES`, from the cells of each column, in which None is a blank."""
    labels = {column: np.array(values, dtype=object) for column, values in cells.items()}
    columns = {column: labels.pop(column) for column in TABLES[name][1] if column in labels}
    for column in columns.keys() - set(TEXT_COLUMNS):
        whole = column == "df" and all(isinstance(cell, int) for cell in columns[column])
        columns[column] = columns[column].astype(int if whole else float)
    return Table(labels, columns)
