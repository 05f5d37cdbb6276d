"""`trends` and `load_trends`."""

import os
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxring.data.dataset import PublicData, dataset_of
from jaxring.data.live import HistoryData
from jaxring.data.recoveries import CohortData
from jaxring.display import Displayed
from jaxring.errors import InputError, listed, warn
from jaxring.facade import behind
from jaxring.families.base import bind_whole
from jaxring.families.bound import BoundModel
from jaxring.families.cohorts.bound import BoundCohorts
from jaxring.families.populations.bound import BoundPopulation
from jaxring.inference.arguments import data_for
from jaxring.inference.fitting.progress import Progress
from jaxring.io import files
from jaxring.io.tables import Source, as_path
from jaxring.report.privacy import file_name
from jaxring.runs.manifest import versions_in_use
from jaxring.yearly import folder as folders
from jaxring.yearly.estimating import Estimated, Values, estimate, values_at
from jaxring.yearly.folder import Stored
from jaxring.yearly.growth import growth_table
from jaxring.yearly.model import Chosen, choose, choose_for_growth, with_known_layout
from jaxring.yearly.page import page_of
from jaxring.yearly.series import series_of
from jaxring.yearly.sites import Sites, sites_of
from jaxring.yearly.species import Species, column_of_species, with_species
from jaxring.yearly.tables import revisions_of, tables_of

Folder = str | os.PathLike[str]

# Of 100, the part of the work that is the climb.
_CLIMBING = 80
# What the names of the values of the model of growth begin with.
_GROWTH = "growth, "


class Trends(Displayed):
    """The yearly report of a scheme. Made by `trends` and `load_trends`.

    In every table, the age 0 is the first year of life and 1 is adults, and the limits are 95%.

    Attributes:
        yearly: Survival by species, age and year, with the smooth and the data behind it.
        changes: The change of the smooth over the last 10 and 25 years, in percent.
        indicator: An index across species, and for each group, which is 100 in its first year.
        species: By species and age, the smooth in the last year, and the totals of the data.
        growth: For histories with sites, each species' growth, recruitment and survival by year,
            and with a blank year their means. None without.
        terms: The standard deviation or the correlation of each random term.
        revisions: What has moved by more than its error since the previous report; None without.
        model: The whole model, as Python prints it.
        model_in_words: The same in sentences.
        messages: Its warnings.

    Examples:
        >>> jr.trends(jr.datasets.load("mallards")).changes["flag"].unique().tolist()
        ['too_short']
    """

    def __init__(self, stored: Stored) -> None:
        tables = stored["tables"]
        self.yearly: pd.DataFrame = tables["yearly"]
        self.changes: pd.DataFrame = tables["changes"]
        self.indicator: pd.DataFrame = tables["indicator"]
        self.species: pd.DataFrame = tables["species"]
        self.growth: pd.DataFrame | None = tables.get("growth")
        self.terms: pd.DataFrame = tables["terms"]
        self.revisions: pd.DataFrame | None = tables.get("revisions")
        self.model: str = stored["model"]
        self.model_in_words = tuple(stored["model_in_words"])
        self.messages = tuple(stored["messages"])

    def headlines(self) -> dict[str, pd.DataFrame]:
        """By their titles, the last year of the indicator and of each species."""
        latest = self.indicator.groupby(["group", "age"], dropna=False, sort=False).tail(1)
        columns = ["species", "name", "age", "last_year", "estimate", "lower", "upper", "borrowed"]
        if not self.species["name"].any():
            columns.remove("name")
        tables = {
            "The indicator, which is 100 in its first year:": latest.drop(columns="se"),
            "Survival by the smooth, in the first year of life (0) and of adults (1):": (
                self.species[columns]
            ),
        }
        if self.growth is not None:
            means = self.growth[self.growth["year"].isna()]
            title = "The mean yearly rates of resident adults:"
            tables[title] = means[["species", "rate", "estimate", "lower", "upper"]]
        return tables

    def _parts(self) -> list[str | pd.DataFrame]:
        tables = [part for titled in self.headlines().items() for part in titled]
        return [*self.model_in_words, *tables, *self.messages]


def trends(
    data: PublicData,
    species: Source | None = None,
    *,
    out: Folder | None = None,
    previous: Folder | None = None,
    by: str | None = None,
    family: str | None = None,
    progress: Progress | None = None,
) -> Trends:
    """Yearly survival and a smooth trend for every species, and an indicator across them.

    All species are fitted in one model, so that rare ones borrow from the rest. The model is chosen
    from the data, and lets reporting or recapture change too. Histories that have a column of sites
    are taken to be from constant effort, and also give growth and recruitment.

    Args:
        data: Recoveries from `read`, or histories from `read_histories`.
        species: A table with the column ``species``, and ``name``, ``group`` or both. A species
            borrows most from those of its own group.
        out: A folder for the tables and ``report.html``. The same call resumes in it.
        previous: The folder of last year's report, to start from and to compare with.
        by: The column that tells the species apart, if it is not ``species``.
        family: ``"seber"``, ``"conditional"``, ``"cjs"`` or ``"burnham"``. By default, by the data.
        progress: Called now and then with the part of the work that is done, and 100.

    Warns:
        JaxringWarning: Once for each of the result's `messages`.

    Examples:
        >>> report = jr.trends(jr.datasets.load("mallards"))
        >>> report.yearly.query("year == 1965")["smooth"].round(1).tolist()
        [0.6, 0.7]
    """
    given = dataset_of(data)
    if not isinstance(given, CohortData | HistoryData) or given.holds == "observations of collars":
        raise InputError(
            f"Trends need recoveries or histories, and {given.source} holds {given.holds}."
        )
    messages: list[str] = []
    pooled: Any = given
    pooled, column = with_known_layout(pooled, family), column_of_species(given, by, messages)
    sites = sites_of(pooled, column, messages)
    pooled, known = with_species(pooled, column, sites.column, species, messages)
    chosen = choose(pooled, known, sites, family)
    pooled = data_for(chosen.model, pooled)
    earlier = None if previous is None else folders.read_finished(as_path(previous, "previous"))
    stored = _settings(chosen, pooled, known)
    with ExitStack() as stack:
        folder, begun = None if out is None else as_path(out, "out"), None
        if folder is not None:
            files.prepare_folder(folder)
            stack.enter_context(files.locked(folder))
            begun = folders.begun_in(folder, stored)
        if begun is not None and "tables" in begun and begun.get("names") == stored["names"]:
            stored = begun
        else:
            stored["values"] = (begun or earlier or stored)["values"]
            stored["messages"] = [*pooled.record_warnings, *messages, *chosen.assumptions]
            has_growth = bool(sites.column) and not pooled.lacks_birds
            work = _Work(stored, folder, progress, fits=1 + has_growth)
            tables = _of_survival(work, chosen, pooled, known)
            if has_growth:
                tables |= _of_growth(work, pooled, known, sites)
            stored["tables"] = tables
            if progress:
                progress(100, 100)
        if earlier is not None:
            stored["tables"]["revisions"] = revisions_of(stored["tables"], earlier["tables"])
        if folder is not None:
            _write(folder, stored)
    warn(stored["messages"])
    return Trends(stored)


def load_trends(folder: Folder) -> Trends:
    """Read the folder that `trends` wrote. It is plain JSON, so nothing in it is ever executed.

    Args:
        folder: Its path.

    Examples:
        >>> report = jr.trends(jr.datasets.load("mallards"), out="mallard-trends")
        >>> len(jr.load_trends("mallard-trends").yearly)
        18
    """
    return Trends(folders.read_finished(as_path(folder, "folder")))


def _settings(chosen: Chosen, data: CohortData | HistoryData, species: Species) -> Stored:
    rules = [words for words in (data.rules, data.years_in_words) if words]
    summary, survival = repr(data).partition(", by ")[0], behind(chosen.model).survival
    assert survival is not None
    return {
        "format": folders.FORMAT,
        "format_version": folders.FORMAT_VERSION,
        "model": repr(chosen.model),
        "model_in_words": chosen.in_words,
        "survival": survival.meaning,
        "input": data.source,
        "input_digest": data.digest(),
        "input_in_words": [summary, *data.record_bookkeeping, *data.notes, *rules],
        "names": dict(species.names),
        "groups": dict(species.groups),
        "versions": versions_in_use(),
        "values": {},
    }


@dataclass
class _Work:
    """The fits of one report. Each step of a climb is kept in the folder.

    Attributes:
        fits: How many there are, and how many are `done`.
    """

    stored: Stored
    folder: Path | None
    progress: Progress | None
    fits: int
    done: int = 0

    def estimated(self, bound: BoundModel, survival: str, prefix: str = "") -> Estimated | None:
        """One fit, whose values are kept under names with this prefix."""
        kept: dict[str, float] = self.stored["values"]
        others = {
            name: value for name, value in kept.items() if name.startswith(_GROWTH) != bool(prefix)
        }
        first = {
            name.removeprefix(prefix): value for name, value in kept.items() if name not in others
        }

        def watch(values: Values, done: float) -> None:
            self.stored["values"] = others | {
                prefix + name: value for name, value in values.items()
            }
            if self.folder is not None:
                folders.write(self.folder, self.stored)
            if self.progress:
                self.progress(int(_CLIMBING * (self.done + done) / self.fits), 100)

        found = estimate(bound, survival, first, watch)
        if found is not None:
            watch(values_at(found.marginal, found.peak.point), 1.0)
        self.done += 1
        return found


def _of_survival(
    work: _Work, chosen: Chosen, data: CohortData | HistoryData, species: Species
) -> dict[str, pd.DataFrame]:
    bound, survival = bind_whole(chosen.model, data), behind(chosen.model).survival
    assert isinstance(bound, BoundCohorts)
    assert survival is not None
    every, stored = series_of(bound, survival.name, data.has_young), work.stored
    estimated = work.estimated(bound, survival.name)
    if estimated is None:
        raise InputError(
            f"No sound fit to {data.source} was found, so there are no trends. That happens where "
            "few birds were met again, or where the species are very unlike. Select some with "
            "--where, or fit a simpler model with `fit`."
        )
    tables = tables_of(estimated, every, species) | {"terms": _terms(estimated)}
    stored["loglik"] = estimated.peak.mode.loglik

    stored["messages"] += [*bound.cautions, *(each.text for each in bound.assumptions)]
    if unmet := sorted(set(species.names) - {series.species for series in every}):
        stored["messages"].append(f"No bird of {listed(unmet)} was met again: there are no trends.")
    yearly = tables["yearly"]
    if unknown := yearly.loc[yearly["flag"] == "confounded", "species"].unique().tolist():
        stored["messages"].append(
            f"Some values of {listed(unknown)} are left blank, as too few birds were met again."
        )
    return tables


def _of_growth(
    work: _Work, data: HistoryData, species: Species, sites: Sites
) -> dict[str, pd.DataFrame]:
    """Where there is none to be had, the report says why, and has its survival all the same."""
    chosen, stored = choose_for_growth(data, species, sites), work.stored
    try:
        bound = bind_whole(chosen.model, data)
    except InputError as error:
        stored["messages"].append(f"There is no growth or recruitment. {error}")
        return {}
    assert isinstance(bound, BoundPopulation)
    estimated = work.estimated(bound, "phi", _GROWTH)
    if estimated is None:
        stored["messages"].append(
            "There is no growth or recruitment, as too few adults were caught again."
        )
        return {}
    stored["model_of_growth"] = repr(chosen.model)
    stored["model_in_words"] = [*stored["model_in_words"], *chosen.in_words, *bound.notes]
    return {"growth": growth_table(estimated, bound.study, sites.column)}


def _terms(estimated: Estimated) -> pd.DataFrame:
    spreads, halves = estimated.marginal.design.effects.spreads, estimated.peak.mode.spreads / 2
    is_correlation = np.array([spread.is_correlation for spread in spreads])
    return pd.DataFrame(
        {
            "parameter": [spread.parameter for spread in spreads],
            "term": [spread.name for spread in spreads],
            "kind": np.where(is_correlation, "correlation", "sd"),
            "estimate": np.where(is_correlation, np.tanh(halves), np.exp(halves)),
        }
    )


def _write(folder: Path, stored: Stored) -> None:
    folders.write(folder, stored)
    for name, table in stored["tables"].items():
        folders.write_file(folder / f"{name}.csv", files.as_csv(table))
    page = page_of(stored, file_name(stored["input"]))
    folders.write_file(folder / folders.REPORT, page.encode(errors="backslashreplace"))
