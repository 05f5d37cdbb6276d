"""`tabulate` and its result."""

import os
import tempfile
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Literal

import duckdb
import pandas as pd

from jaxring.data.live import Histories
from jaxring.data.recoveries import Data
from jaxring.errors import InputError, JaxringWarning, listed
from jaxring.io import counts_folder, files, sql
from jaxring.io.counts_folder import FILES, PARTIAL, Origin
from jaxring.io.history_reading import read_tabulated
from jaxring.io.reading import read_counts
from jaxring.io.tables import Source, as_path
from jaxring.records import excluded, rules, stages
from jaxring.records.codes import Groupings
from jaxring.records.events import Vocabulary
from jaxring.records.options import checked
from jaxring.records.sources import Loader
from jaxring.records.stages import Counted
from jaxring.records.store import Store


class Tabulation:
    """Counts made from individual records. Made by `tabulate`.

    Attributes:
        recoveries: The deaths by species, sex, age at ringing, years and cause.
        ringed: The numbers ringed; None if the records hold only birds that were seen again.
        years: The day on which each species' year starts; by default, its mean date of ringing.
        rules: The rules by which the records were counted, as plain values.
        summary: How many records had each outcome. They add up to the input.
        messages: What was assumed, and what to check.

    Examples:
        >>> records = pd.DataFrame({"ring": ["A1", "A2", "A1"], "age": "adult"})
        >>> records["date"] = ["2001-06-01", "2001-06-02", "2002-11-30"]
        >>> records["condition"] = ["alive", "alive", "dead"]
        >>> counts = jr.tabulate(records, last_year=2002)
        >>> counts.ringed["ringed"].tolist()
        [2]
    """

    def __init__(
        self, counted: Counted, left_out: pd.DataFrame | Path, messages: Sequence[str]
    ) -> None:
        self.recoveries, self.ringed = counted.recoveries, counted.ringed
        self.years, self.summary, self.rules = counted.years, counted.summary, counted.rules
        self._left_out, self.messages = left_out, tuple(messages)
        self._histories = counted.histories

    @cached_property
    def excluded(self) -> pd.DataFrame:
        """A row for each record that is not counted: file, line, ring and reason."""
        if isinstance(self._left_out, Path):
            return pd.read_csv(self._left_out, dtype={"file": str, "ring": str})
        return self._left_out

    @cached_property
    def data(self) -> Data:
        """The counts, ready to fit."""
        origin = Origin.of(rules.how_made(self.rules, self.messages))
        return read_counts(self.recoveries, self.ringed, origin)

    @cached_property
    def histories(self) -> Histories:
        """The encounter histories, ready to fit, if they were asked for."""
        if self._histories is None:
            raise InputError("No histories were made. Tabulate with histories=True and a window.")
        origin = Origin.of(rules.how_made(self.rules, self.messages))
        origin = origin.with_histories(self.rules["histories"])
        return read_tabulated(self._histories, origin)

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
    columns: Mapping[str, str | Sequence[str]] | None = None,
    codes: Groupings | None = None,
    date_order: Literal["dmy", "mdy"] | None = None,
    extract: bool | None = None,
    subspecies: bool = False,
    histories: bool = False,
    readings: bool = False,
    measures: Sequence[str] = (),
    state: str | None = None,
    resightings: bool = False,
    occasions: Source | None = None,
    effort: Source | None = None,
    visits: int | None = None,
    residents: int | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Tabulation:
    """Link recoveries to ringings, and count them by species, age and survival year.

    Args:
        records: One or more files or DataFrames, of EURING records, of the Bird Banding
            Laboratory's, of DemOn's, or with the columns ``ring``, ``date`` and ``condition``; or
            lists with ``ring`` and a ``ring_date``, a ``recovery_date`` or both; or, for
            histories, lists of live captures. ``"study.xlsx#Ringings"`` names a workbook's sheet.
        out: A folder for the tables, with the notes and the rules.
        ringed: A table of numbers ringed, to use in place of the records' own.
        year_start: As ``"MM-DD"``, or ``"mean"`` for each species' mean ringing date (Cavé 1977).
            With ``"ringing"``, each bird's years run from its own ringing date. By default they do,
            unless that would split a species' season of deaths between two years.
        window: The first and last day of the season whose ringings count.
        last_year: The last year of observation. By default, the last that the records cover whole.
        groups: Further columns to keep apart, beside species and sex.
        columns: The heading of each field, such as ``{"ring": "RING_NO"}``, or a list of the
            headings that different files have for it.
        codes: Labels for codes, such as ``{"cause": {"road": [40], "cat": "61"}}``.
        date_order: Whether the day or the month comes first, if the dates do not show it.
        extract: Whether only birds that were seen again are held. By default it is detected.
        subspecies: Whether to keep EURING's subspecies apart.
        histories: Whether to make encounter histories too. Their season is the `window`, or by
            default that of the captures.
        readings: Whether rings that are read in the field count in those as captures do.
        measures: Columns of measurements at ringing, to carry as individual covariates.
        state: A column, such as the site, that gives each capture its state for `Multistate`.
        resightings: Whether rings that are read between seasons are resightings for `Barker`.
        occasions: For occasions that are shorter than a year, ``"month"``, or a table of sessions
            with the columns ``start`` and ``end``.
        effort: A table with a row for each ``site`` and ``year`` that was worked, whose other
            columns become covariates. By default the records show those years.
        visits: For `Robust`, the number of equal parts of the season that are kept as its visits.
        residents: A number of days. Birds that are caught again at least so long after their
            ringing, in the same season, get ``resident`` yes, and so are no transients.
        progress: Called now and then with the bytes read and their total.

    Raises:
        InputError: If a file cannot be understood, or no record can be used.

    Warns:
        JaxringWarning: Once for each of the result's `messages`.

    Examples:
        >>> records = pd.DataFrame({"ring": ["A1", "A2", "A1"], "age": "adult"})
        >>> records["date"] = ["2001-06-01", "2001-06-02", "2002-11-30"]
        >>> records["condition"] = ["alive", "alive", "dead"]
        >>> counts = jr.tabulate(records, last_year=2002)
        >>> counts.recoveries["recovery_year"].tolist()
        [2002]
    """
    options = checked(
        columns=columns or {},
        codes=codes or {},
        groups=groups or (),
        year_start=year_start,
        window=window,
        last_year=last_year,
        date_order=date_order,
        extract=extract,
        subspecies=subspecies,
        histories=bool(histories),
        readings=bool(readings),
        measures=measures or (),
        state=state,
        resightings=bool(resightings),
        occasions=occasions,
        effort=effort,
        visits=visits,
        residents=residents,
    )
    sources = (
        records if isinstance(records, Sequence) and not isinstance(records, str) else [records]
    )
    if not sources:
        raise InputError("No records were given. Give one or more files.")
    folder = None if out is None else as_path(out, "out")
    notes: list[str] = []
    with counts_folder.claimed(folder), sql.connect() as (database, scratch):
        vocabulary = Vocabulary(options.groups, options.measures, options.histories, options.state)
        store = Store(database, vocabulary)
        loader = Loader(store, scratch, options, notes)
        loader.load(sources, progress)
        counted = stages.count(store, loader, ringed, options, notes)
        if not counted.summary["records"][:2].any():
            raise _nothing_usable(loader.names, counted.summary, notes)
        if folder is not None:
            _write(folder, counted, notes, database, loader.names)
        left_out = folder / FILES[0] if folder else excluded.as_frame(database, loader.names)
    for note in notes:
        warnings.warn(note, JaxringWarning, stacklevel=2)
    return Tabulation(counted, left_out, notes)


def _nothing_usable(names: Sequence[str], summary: pd.DataFrame, notes: list[str]) -> InputError:
    reasons = [
        f"{outcome} {count:,} ({meaning})" for outcome, count, meaning in summary[2:].to_numpy()
    ]
    if not reasons:
        return InputError(f"{listed(names)} has a header, but no records. Check that it is whole.")
    losses = [note for note in notes if "left out, because" in note]
    said = " ".join(losses) or f"The reasons are {listed(reasons)}. Check the options and the file."
    if "vague_date" in summary["outcome"].to_numpy():
        said += (
            " Survival needs the month of each ringing and death. Only if the records' years are "
            "already counted from the ringing season, give --year-start 01-01."
        )
    return InputError(f"No record can be used. {said}")


def _write(
    folder: Path,
    counted: Counted,
    notes: Sequence[str],
    database: duckdb.DuckDBPyConnection,
    names: Sequence[str],
) -> None:
    tables = {"years": counted.years, "ringed": counted.ringed, "recoveries": counted.recoveries}
    tables["histories"] = counted.histories
    with files.writing(folder):
        partial = Path(tempfile.mkdtemp(dir=folder, prefix=PARTIAL)).absolute()
        try:
            excluded.write(database, names, partial / FILES[0])
            for name, table in tables.items():
                if table is not None:
                    database.from_df(files.inert(table)).write_csv(str(partial / f"{name}.csv"))
        except duckdb.IOException as error:
            raise OSError(0, sql.cause(error)) from None
        counts_folder.describe(partial, rules.how_made(counted.rules, notes))
        for name in FILES:
            if (partial / name).exists():
                (partial / name).replace(folder / name)
        partial.rmdir()
