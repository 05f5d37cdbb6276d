"""`Run` and `load`."""

import os
import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jaxring.design.layout import join_labels
from jaxring.display import Shows
from jaxring.errors import InputError, JaxringWarning
from jaxring.inference.intervals.delta import Numbers, table_of
from jaxring.inference.selection.goodness import C_HATS
from jaxring.io.tables import as_path
from jaxring.runs import folder as folders

# The columns that follow the labels, in tables that are not of estimates.
_FIGURES = {
    "checks": ("p_value", "result", "message"),
    "tests": ("statistic", "df", "p_value", "method"),
    "residuals": ("observed", "expected", "residual", "deviance_residual"),
}
_TEXT = ("flag", "limits_from", "method", "result", "message")
_LIMITS = {
    "auto": "limits from the standard errors, or from the profile where those do not hold",
    "delta": "limits from the standard errors",
    "profile": "profile-likelihood limits",
    "percentile": "percentile limits",
    "bca": "BCa limits",
}


class Run(Shows):
    """The results of every stratum. Made by `run` and `load`.

    Attributes:
        manifest: The model, the options, the seed, the digest of the data, and the versions.
    """

    def __init__(self, manifest: Mapping[str, Any], records: Mapping[int, Any]) -> None:
        self.manifest = dict(manifest)
        self._records = [
            records.get(number) or {"labels": labels, "status": "pending", "messages": []}
            for number, labels in enumerate(manifest["strata"])
        ]

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row per stratum, as in `Fits.summary`.

        A bootstrap adds n_failed. A test of fit adds its p_value and its three estimates of c_hat.
        Strata that were simulated add the seed of each.
        """
        types = {"loglik": float, "rank": int, "deviance": float, "aicc": float}
        types |= dict.fromkeys(["c_hat", "qaicc"] * (self.manifest["c_hat"] != 1), float)
        if self.manifest["goodness_of_fit"] is not None:
            types |= dict.fromkeys(["p_value", *(f"c_hat_{name}" for name in C_HATS)], float)
        types |= {"n_failed": pd.Int64Dtype()} if self.manifest["bootstrap"] else {}
        types |= {"seed": pd.Int64Dtype()} if any("seed" in own for own in self._records) else {}
        rows = [
            [
                *own["labels"],
                own["status"],
                *(own.get(name, 0 if name == "rank" else None) for name in types),
                " ".join(own["messages"]),
            ]
            for own in self._records
        ]
        columns = [*self.manifest["by"], "status", *types, "message"]
        return pd.DataFrame(rows, columns=columns).astype(types)

    @cached_property
    def estimates(self) -> pd.DataFrame:
        """Every stratum's estimates, with the kind of limits that the run asked for."""
        return self._table("estimates")

    @cached_property
    def coefficients(self) -> pd.DataFrame:
        """The same on the scale of the link, with the limits that a fit gives them."""
        return self._table("coefficients")

    @cached_property
    def derived(self) -> pd.DataFrame:
        """The derived values and the predictions that the run asked for."""
        return self._table("derived")

    @cached_property
    def checks(self) -> pd.DataFrame:
        """Every stratum's `Fit.checks`. A run in a format before the third has none."""
        return self._table("checks")

    @cached_property
    def tests(self) -> pd.DataFrame:
        """Every stratum's `GoodnessOfFit.tests`; simulated only if the run asked for that."""
        return self._table("tests")

    @cached_property
    def residuals(self) -> pd.DataFrame:
        """Every stratum's `GoodnessOfFit.cells`, if the run asked for them or has few strata."""
        return self._table("residuals")

    def _tables(self) -> dict[str, pd.DataFrame]:
        """The tables that the run asked for."""
        names = ["estimates", "coefficients"]
        names += ["checks"] * (self.manifest["format_version"] >= 3)
        names += ["derived"] * bool(self.manifest["derive"] or self.manifest["predict"])
        names += ["tests", "residuals"] * (self.manifest["goodness_of_fit"] is not None)
        return {name: getattr(self, name) for name in (*names, "summary")}

    def _intervals(self) -> str:
        """In words."""
        own = self.manifest
        parts = [f"95% {_LIMITS[own['intervals']]}"]
        if own["intervals"] == "profile" and (own["derive"] or own["predict"]):
            parts.append("but derived values' as in a plain fit")
        if own["bootstrap"]:
            parts.append(f"{own['bootstrap']:,} replicates ({own['bootstrap_method']})")
        parts += [f"c_hat {own['c_hat']}"] * (own["c_hat"] != 1)
        return ", ".join(parts + [f"seed {own['seed']}"] * (own["seed"] is not None))

    def _parts(self) -> list[str | pd.DataFrame]:
        alone = [] if self.manifest["by"] else [self.estimates, *self._records[0]["messages"]]
        return [self.manifest["model"], self.summary.drop(columns="message"), *alone]

    def _table(self, name: str) -> pd.DataFrame:
        return table_in(self._records, name, self.manifest["by"])


def table_in(
    records: Sequence[Mapping[str, Any]], name: str, by: Sequence[str] = ()
) -> pd.DataFrame:
    """One table of some strata, after their labels if those are named."""
    figures = _FIGURES.get(name, Numbers._fields)
    if name not in _FIGURES and not any(figures[-1] in own.get("estimates", ()) for own in records):
        figures = figures[:-1]  # Formats before the third have no limits_from.
    label = {"checks": ["check"], "tests": [], "residuals": []}.get(name, ["parameter"])
    tables = [
        {
            column: [label] * len(own[name][figures[0]])
            for column, label in zip(by, own["labels"], strict=False)
        }
        | own[name]
        for own in records
        if name in own
    ] or [{column: [] for column in (*by, *label, *figures)}]
    columns = join_labels(
        [{key: np.array(one, dtype=object) for key, one in own.items()} for own in tables], by
    )
    numbers = {field: columns.pop(field) for field in figures}
    return table_of(
        columns,
        {
            field: own
            if field in _TEXT
            else pd.to_numeric(own)
            if field == "df"
            else own.astype(float)
            for field, own in numbers.items()
        },
    )


def load(folder: str | os.PathLike[str]) -> Run:
    """Read the folder of a run, or one that `save` wrote.

    It is plain JSON, so nothing in it is ever executed.

    Warns:
        JaxringWarning: If the run is not finished. Its other strata have the status ``pending``.
    """
    path = as_path(folder, "folder")
    manifest = folders.read_manifest(path)
    records, damaged = folders.read_records(path, manifest)
    if damaged:
        raise InputError(f"{damaged[0]} is damaged. Repeat the run's command to compute it again.")
    if len(records) < len(manifest["strata"]):
        message = (
            f"{path} holds only {len(records):,} of {len(manifest['strata']):,} strata. Repeat the "
            "run's command to finish it."
        )
        warnings.warn(message, JaxringWarning, stacklevel=2)
    return Run(manifest, records)
