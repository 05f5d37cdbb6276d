"""`Run` and `load`."""

import os
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import pandas as pd

from jaxring.display import IN_ATTRIBUTES, Displayed, slopes_first
from jaxring.errors import InputError, listed, warn
from jaxring.facade import Facade
from jaxring.families.registry import footnotes_of, on_supplied
from jaxring.inference.covariances import labelled
from jaxring.inference.results import Result, Results
from jaxring.inference.selection.goodness import C_HATS
from jaxring.io.tables import as_path
from jaxring.runs import folder as folders
from jaxring.runs.manifest import with_names


class Run(Facade[Results], Displayed):
    """The results of every stratum. Made by `run` and `load`.

    Attributes:
        manifest: The whole model, the options, the seed, the digest of the data, and the versions.

    Examples:
        >>> data = jr.datasets.load("mallards")
        >>> jr.run(jr.Seber(S="~ age", r="~ age"), data).manifest["model"]
        "Seber(S='~ age', r='~ age')"
    """

    def __init__(self, manifest: Mapping[str, Any], results: Mapping[int, Result]) -> None:
        self.manifest = dict(manifest)
        strata = [
            results.get(number, Result((), "pending"))._replace(labels=tuple(labels))
            for number, labels in enumerate(manifest["strata"])
        ]
        super().__init__(Results(manifest["by"], strata))

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row per stratum, as in `Fits.summary`.

        A bootstrap adds n_failed. A test of fit adds its p_value and its three estimates of c_hat.
        Strata that were simulated add the seed of each.
        """
        types: dict[str, Any] = {}
        if self.manifest["c_hat"] != 1:
            types |= {"c_hat": float, "qaicc": float}
        if self.manifest["goodness_of_fit"] is not None:
            types |= dict.fromkeys(["p_value", *(f"c_hat_{name}" for name in C_HATS)], float)
        if self.manifest["bootstrap"]:
            types["n_failed"] = pd.Int64Dtype()
        if any(result.seed is not None for result in self._inner.strata):
            types["seed"] = pd.Int64Dtype()
        return self._inner.summary(types)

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

    def covariance(self, parameter: str | None = None, stratum: Any = None) -> pd.DataFrame:
        """As `Fit.covariance`. It is that of the fit, also in a run with a bootstrap.

        Args:
            parameter: As for `Fit.covariance`.
            stratum: Its label, or with several `by` columns a tuple, if the run has strata.
        """
        labels = stratum if isinstance(stratum, tuple) else () if stratum is None else (stratum,)
        for result in self._inner.strata:
            if result.labels == labels:
                return labelled(result, parameter)
        if not self._inner.by:
            raise InputError("This run has no strata. Leave `stratum` out.")
        known = listed(
            repr(each.labels if each.labels[1:] else each.labels[0]) for each in self._inner.strata
        )
        raise InputError(f"The stratum is {stratum!r}. Give one of {known}.")

    def _parts(self) -> list[str | pd.DataFrame]:
        names = self.manifest.get("species_names", {})
        summary = self.summary.drop(columns=["message", "note"], errors="ignore")
        model = [self.manifest["model"], *on_supplied(self.manifest.get("supplied", []))]
        parts = [*model, with_names(summary, names)]
        if self._inner.by:
            return parts
        parts += slopes_first(self.coefficients, self.estimates, IN_ATTRIBUTES)
        return [*parts, *footnotes_of(self.manifest["model"]), *self._inner.strata[0].all_said()]

    def _table(self, name: str) -> pd.DataFrame:
        table = self._inner.table(name)
        if self.manifest["format_version"] < 3:
            return table.drop(columns="limits_from", errors="ignore")
        return table


def tables_of(run: Run) -> dict[str, pd.DataFrame]:
    """The tables that a run asked for."""
    names = ["estimates", "coefficients"]
    if run.manifest["format_version"] >= 3:
        names.append("checks")
    if run.manifest["derive"] or run.manifest["predict"]:
        names.append("derived")
    if run.manifest["goodness_of_fit"] is not None:
        names += ["tests", "residuals"]
    return {name: getattr(run, name) for name in (*names, "summary")}


def load(folder: str | os.PathLike[str]) -> Run:
    """Read the folder of a run, or one that `save` wrote.

    It is plain JSON, so nothing in it is ever executed.

    Args:
        folder: Its path.

    Warns:
        JaxringWarning: If the run is not finished. Its other strata have the status ``pending``.

    Examples:
        >>> fit = jr.fit(jr.Seber(S="~ age", r="~ age"), jr.datasets.load("mallards"))
        >>> jr.save(fit, "kept")
        >>> jr.load("kept").summary["rank"].tolist()
        [4]
    """
    path = as_path(folder, "folder")
    manifest = folders.read_manifest(path)
    results, damaged = folders.read_results(path, manifest)
    if damaged:
        raise InputError(f"{damaged[0]} is damaged. {folders.how_to_finish(manifest)}")
    if len(results) < len(manifest["strata"]):
        held = f"{path} holds only {len(results):,} of {len(manifest['strata']):,} strata."
        warn([f"{held} {folders.how_to_finish(manifest)}"])
    return Run(manifest, results)
