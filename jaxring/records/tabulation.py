"""`tabulate` and its result."""

import os
import tempfile
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Literal

import duckdb
import numpy as np
import pandas as pd

from jaxring.data.recoveries import Data, whole
from jaxring.errors import InputError, JaxringWarning, listed
from jaxring.io import files, sql
from jaxring.io.reading import read, read_ringed
from jaxring.io.tables import Source, as_path
from jaxring.records import excluded, totals
from jaxring.records.codes import Groupings
from jaxring.records.counting import Counts
from jaxring.records.events import AGES, Events, Vocabulary
from jaxring.records.extracts import Extracts
from jaxring.records.linking import Links, link
from jaxring.records.options import Options, checked
from jaxring.records.releases import exclude_releases
from jaxring.records.sources import Loader
from jaxring.records.store import Store
from jaxring.records.years import Years

# The recoveries come last, so a folder that has them is complete.
_FILES = ("excluded.csv", "years.csv", "ringed.csv", "recoveries.csv")


class Tabulation:
    """Counts made from individual records. Made by `tabulate`.

    Attributes:
        recoveries: The deaths by species, sex, age at ringing, years and cause.
        ringed: The numbers ringed; None if the records hold only birds that were seen again.
        years: The day on which each species' year starts.
        summary: How many records had each outcome. They add up to the input.
        messages: What was assumed, and what to check.
    """

    def __init__(
        self,
        tables: Mapping[str, pd.DataFrame],
        left_out: pd.DataFrame | Path,
        messages: Sequence[str],
    ) -> None:
        self.recoveries, self.ringed = tables["recoveries"], tables.get("ringed")
        self.years, self.summary = tables["years"], tables["summary"]
        self._left_out, self.messages = left_out, tuple(messages)

    @cached_property
    def excluded(self) -> pd.DataFrame:
        """A row for each record that is not counted: file, line, ring and reason."""
        if isinstance(self._left_out, Path):
            return pd.read_csv(self._left_out, dtype={"file": str, "ring": str})
        return self._left_out

    @cached_property
    def data(self) -> Data:
        """The counts, ready to fit."""
        return read(self.recoveries, self.ringed)

    def __repr__(self) -> str:
        lines = [f"{self.summary['records'].sum():>12,}  records"]
        lines += [
            f"{records:>12,}  {outcome:<18} {meaning}"
            for outcome, records, meaning in self.summary.itertuples(index=False)
        ]
        return "\n".join(lines)


def tabulate(
    records: Source | Sequence[Source],
    *,
    out: str | os.PathLike[str] | None = None,
    ringed: Source | None = None,
    year_start: str | None = None,
    window: tuple[str, str] | None = None,
    last_year: int | None = None,
    groups: Sequence[str] = (),
    columns: Mapping[str, str] | None = None,
    codes: Groupings | None = None,
    date_order: Literal["dmy", "mdy"] | None = None,
    extract: bool | None = None,
    subspecies: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> Tabulation:
    """Link recoveries to ringings, and count them by species, age and survival year.

    Args:
        records: One or more files or DataFrames, of EURING records, of the Bird Banding
            Laboratory's, or with the columns ``ring``, ``date`` and ``condition``.
        out: A folder for recoveries.csv, ringed.csv, years.csv and excluded.csv.
        ringed: A table of numbers ringed, to use in place of the records' own.
        year_start: As ``"MM-DD"``. By default, each species' mean ringing date (Cavé 1977).
        window: The first and last day of the season whose ringings count.
        last_year: The last year of observation. By default, the latest in the records.
        groups: Further columns to keep apart, beside species and sex.
        columns: The heading of each field, such as ``{"ring": "RING_NO"}``.
        codes: Labels for codes, such as ``{"cause": {"road": [40], "cat": "61"}}``.
        date_order: Whether the day or the month comes first, if the dates do not show it.
        extract: Whether only birds that were seen again are held. By default it is detected.
        subspecies: Whether to keep EURING's subspecies apart.
        progress: Called now and then with the bytes read and their total.

    Raises:
        InputError: If a file cannot be understood, or no record can be used.

    Warns:
        JaxringWarning: Once for each of the result's `messages`.
    """
    options = checked(
        *(columns or {}, codes or {}, groups or (), year_start, window),
        last_year=last_year,
        date_order=date_order,
        extract=extract,
        subspecies=subspecies,
    )
    sources = (
        records if isinstance(records, Sequence) and not isinstance(records, str) else [records]
    )
    if not sources:
        raise InputError("No records were given. Give one or more files.")
    folder = None if out is None else as_path(out, "out")
    if folder is not None:
        files.prepare_folder(folder, _FILES)
    notes: list[str] = []
    with sql.connect() as (database, scratch):
        store = Store(database, Vocabulary(options.groups))
        loader = Loader(store, scratch, options, notes)
        loader.load(sources, progress)
        tables = _count(store, loader, ringed, options, notes)
        if not tables["summary"]["records"][:2].any():
            raise _nothing_usable(loader.names, tables["summary"], notes)
        if folder is not None:
            _write(folder, tables, database, loader.names)
        left_out = folder / _FILES[0] if folder else excluded.as_frame(database, loader.names)
    for note in notes:
        warnings.warn(note, JaxringWarning, stacklevel=2)
    return Tabulation(tables, left_out, notes)


def _count(
    store: Store, loader: Loader, ringed: Source | None, options: Options, notes: list[str]
) -> dict[str, pd.DataFrame]:
    vocabulary, groups = store.vocabulary, loader.groups()
    given = None
    if ringed is not None:
        table, species = read_ringed(ringed, notes), len(vocabulary["species"].texts) - 1
        given = totals.cohorts_of(table, groups, loader.labels, species, notes)
        groups = {column: name for column, name in groups.items() if column in (*given, "species")}

    def linked() -> Iterator[tuple[Events, Links]]:
        for events in store.parts():
            links = link(events, loader.claims_hold())
            exclude_releases(events, links, vocabulary, options, "species" in groups)
            yield events, links

    # Parts that do not fit in memory together are linked twice.
    kept = list(linked()) if store.in_memory else []
    years, extracts = (
        Years(vocabulary, options, notes),
        Extracts(vocabulary, options.extract, notes),
    )
    for events, links in kept or linked():
        years.add(events, links)
        extracts.add(events, links)
    years.settle(0 if given is None else int(np.max(given["ring_year"].to_numpy(), initial=0)))
    has_totals = given is None and extracts.give_totals()
    if given is not None and "scheme" not in groups:
        extracts.check_schemes()
    counts = Counts(store.database, years, extracts.partial, list(groups))
    for events, links in kept or linked():
        counts.add(events, links)

    cohorts = counts.ringed() if has_totals else None
    if given is not None:
        cohorts = given[given["ring_year"] <= years.last_year]
        if "species" in groups and "species" not in given:
            cohorts = cohorts.assign(species=len(vocabulary["species"].texts) - 1)
    if cohorts is not None:
        counts.exclude_deaths_outside(cohorts[cohorts["ringed"] > 0].drop(columns="ringed"))
    cells = counts.recoveries("cause" in loader.fields)
    deaths = int(cells["count"].sum())
    if not deaths:
        notes.append(
            "The records hold no dead recoveries that can be used, so nothing can be fitted."
        )
    elif cells["recovery_year"].max() < years.last_year:
        # A row of no birds carries the last year to `read`.
        cells = pd.concat(
            [cells, cells.sort_values([*cells])[:1].assign(recovery_year=years.last_year, count=0)]
        )
    starts = years.table().drop(columns=[] if "species" in groups else "species")
    tables = {
        "recoveries": _labelled(cells, groups, vocabulary),
        "years": starts.sort_values([*starts], ignore_index=True),
        "summary": excluded.summary(
            store.database, loader.names, counts.records, counts.ringings, deaths, notes
        ),
    }
    if cohorts is not None:
        cohorts = cohorts.assign(ringed=whole(cohorts["ringed"].to_numpy()))
        tables["ringed"] = _labelled(cohorts, groups, vocabulary)
    return tables


def _labelled(
    table: pd.DataFrame, groups: Mapping[str, str], vocabulary: Vocabulary
) -> pd.DataFrame:
    """Text in place of the numbers of labels, with the rows in its order."""
    texts = {column: own.texts for column, own in vocabulary.items()} | {"age": list(AGES)}
    labels = {
        name: pd.Categorical.from_codes(table[name], texts[name]).reorder_categories(
            sorted(texts[name])
        )
        for name in table
        if name in texts
    }
    table = table.assign(**labels)[[*groups, *(name for name in table if name not in groups)]]
    table = table.sort_values([*table], ignore_index=True).astype(dict.fromkeys(labels, object))
    return table.rename(columns={**groups, "age": "ring_age"})


def _nothing_usable(names: Sequence[str], summary: pd.DataFrame, notes: list[str]) -> InputError:
    reasons = [
        f"{outcome} {count:,} ({meaning})" for outcome, count, meaning in summary[2:].to_numpy()
    ]
    if not reasons:
        return InputError(f"{listed(names)} has a header, but no records. Check that it is whole.")
    losses = [note for note in notes if "left out, because" in note]
    said = " ".join(losses) or f"The reasons are {listed(reasons)}. Check the options and the file."
    return InputError(f"No record can be used. {said}")


def _write(
    folder: Path,
    tables: Mapping[str, pd.DataFrame],
    database: duckdb.DuckDBPyConnection,
    names: Sequence[str],
) -> None:
    with files.writing(folder), tempfile.TemporaryDirectory(dir=folder, prefix=".partial") as own:
        try:
            excluded.write(database, names, Path(own, _FILES[0]))
            for name in _FILES[1:]:
                if (table := tables.get(name.removesuffix(".csv"))) is not None:
                    database.from_df(files.inert(table)).write_csv(str(Path(own, name).absolute()))
        except duckdb.IOException as error:
            raise OSError(0, sql.cause(error)) from None
        for name in _FILES:
            if Path(own, name).exists():
                Path(own, name).replace(folder / name)
