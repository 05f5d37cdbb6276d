"""`read_histories`."""

import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from jaxring.arrays import Floats
from jaxring.data.calendar import Calendar
from jaxring.data.covariates import Covariates
from jaxring.data.encounters import age_column
from jaxring.data.history_layouts import with_frequency, with_history
from jaxring.data.live import END_OF_SESSION, MISSED, SEEN, VISITS, Birds, Histories, HistoryData
from jaxring.data.live_table import Missing, birds_of, without_gaps
from jaxring.data.table import Table, canonical
from jaxring.errors import InputError, listed, warn
from jaxring.facade import behind
from jaxring.io.counts_folder import HISTORIES, Origin, origin_of
from jaxring.io.mark_histories import parse_histories
from jaxring.io.reading import checked_first_year, refuse_records, with_origin
from jaxring.io.tables import MarkFile, Source, as_path, load, load_table

_NO_GROUP = (
    "it holds numbers, and so is an individual covariate. Name it among the groups when the "
    "histories are read (--groups)"
)


def read_histories(
    source: Source,
    *,
    groups: int | Sequence[str] | None = None,
    individual: Sequence[str] | None = None,
    counts: Sequence[str] | None = None,
    covariates: Source | None = None,
    durations: Sequence[float] | None = None,
    first_year: int | None = None,
    ring_ages: Sequence[str | int] | None = None,
    missing: Missing = "refuse",
) -> Histories:
    """Read and check encounter histories.

    Args:
        source: A file for MARK or U-CARE; or bare histories; or a table with the column ``ch`` or
            a column for each occasion, and perhaps ``freq``, ``ring_age``, groups as text and
            individual covariates as numbers; or a folder that `tabulate` wrote with histories.
        groups: For a MARK file, the number of groups or their labels. For a table, columns of
            numbers that are groups all the same.
        individual: For a MARK file, names for the individual covariates; by default x1, x2 and so
            on. For a table, the only columns that are such covariates.
        counts: For a table, the column that counts birds, or one such for each group. By default
            they are known by their headings.
        covariates: A table of yearly covariates, as for `read`.
        durations: The length of each interval, in the unit for which survival is wanted. A
            length of 0 joins two occasions into a session, which only `Robust` looks inside.
        first_year: The year of the first occasion. By default 1.
        ring_ages: For a MARK file, each group's age at first release. By default all are young.
        missing: For a bird without a covariate: ``"refuse"`` any model that needs it, ``"drop"``
            the bird, or give it the ``"mean"`` of its stratum and age at marking.

    Raises:
        InputError: Naming the file, the line and the remedy.

    Warns:
        JaxringWarning: For anything that was assumed, left out or filled in.

    Examples:
        >>> counts = {"111": 30, "110": 42, "101": 14, "100": 114, "011": 61, "010": 89}
        >>> data = jr.read_histories(pd.DataFrame(counts.items(), columns=["ch", "freq"]))
        >>> data
        350 birds in histories of 3 characters, 147 of them met again
    """
    notes: list[str] = []
    source, origin = _in_folder(source)
    names: Sequence[str] | None
    names, ages = _words("individual", individual), _words("ring_ages", ring_ages)
    labels = groups if groups is None or isinstance(groups, Integral) else _words("groups", groups)
    found, has_deaths = load(source, "histories", notes), origin is not None
    lengths = _durations(durations)
    if isinstance(found, MarkFile):
        table, names, stated, has_deaths = parse_histories(*found, labels, names, ages, notes)
        labels, lengths = None, _durations(stated or None) if lengths is None else lengths
    else:
        table, years = with_history(found, notes)
        _refuse_marks_options(table, labels, ages)
        assert labels is None or isinstance(labels, list)
        table.require("ch")
        others = [*(labels or ()), *(names or ())]
        table = with_frequency(table, _words("counts", counts), others, notes)
        if years and first_year is None:
            first_year = years[0]
        if years and lengths is None:
            lengths = np.diff(years).astype(float)
    if origin is not None:
        if not len(table):
            raise InputError(f"{table.source} holds no histories. {' '.join(origin.notes)}")
        if names is None:
            names = [name for name in origin.measures if name in table]
    assert labels is None or isinstance(labels, list)
    read = birds_of(table, labels, names, isinstance(source, pd.DataFrame), notes)
    birds = without_gaps(read.birds, missing, table.source, notes).merged()
    yearly = None if covariates is None else load_table(covariates, "covariates", notes)
    data = HistoryData(
        source=table.source,
        unusable=read.unusable | dict.fromkeys(birds.individual, _NO_GROUP),
        birds=birds,
        unit=table.unit,
        first_year=checked_first_year(first_year),
        durations=lengths,
        has_deaths=has_deaths,
        covariates=_yearly(yearly, birds),
        notes=tuple(notes),
        gives_ages=age_column(table, []) is not None,
        may_be_codes=read.may_be_codes,
        fills_gaps=missing == "mean",
        lacks_unmeasured=missing == "drop"
        and any(np.isnan(values).any() for values in read.birds.individual.values()),
    )
    if lengths is not None and not lengths.all():
        data = _in_sessions(data, lengths)
    if origin is not None:
        data = _as_tabulated(data, origin, first_year)
    warn(notes)
    return data.public()


def _in_sessions(data: HistoryData, durations: Floats) -> HistoryData:
    """The data whose occasions are the sessions into which intervals of length 0 join them."""
    codes = data.birds.codes
    if data.has_deaths or len(durations) != codes.shape[1] - 1:
        raise InputError(
            f"{len(durations)} durations were given, and the histories of {data.source} have "
            f"{codes.shape[1]} characters. Durations of 0 are for captures alone (LLLL): give one "
            "for each interval between two visits."
        )
    sessions = np.cumsum(np.r_[0, durations > 0])
    birds = data.birds.in_sessions(sessions)
    is_mixed = np.any((codes > MISSED) & (codes != birds.codes[:, sessions]), axis=1)
    if is_mixed.any():
        raise InputError(
            f"{data.place(np.argmax(is_mixed))} has two states within one session, in which no "
            "bird can move. Write one state for the session, or give its intervals a length."
        )
    words = (
        f"The {len(sessions)} visits fall into {sessions[-1] + 1} sessions. A model that has no "
        "visits takes each session as one occasion."
    )
    return replace(
        data,
        birds=birds,
        durations=durations[durations > 0],
        sessions=sessions,
        years_in_words=words,
    )


def read_tabulated(histories: pd.DataFrame, origin: Origin) -> Histories:
    """Histories that `tabulate` has just made, and whose notes it has raised."""
    if not len(histories):
        raise InputError(f"The records gave no histories. {' '.join(origin.notes)}")
    data = behind(read_histories(histories, individual=origin.measures))
    return _as_tabulated(data, origin, None).public()


def _as_tabulated(data: HistoryData, origin: Origin, first_year: int | None) -> HistoryData:
    """With what `tabulate` knew, but for any first year and durations that the user has given."""
    assert origin.first_year is not None
    later = 0 if first_year is None else int(first_year) - origin.first_year
    data = replace(
        with_origin(data, origin),
        first_year=origin.first_year + later,
        has_deaths=True,
        state_names=origin.states,
        idle=origin.idle,
        lacks_birds=""
        if origin.has_all_birds
        else "the records held only birds that were met again",
    )
    if origin.has_visits and VISITS in data.birds.groups:
        data = _with_visits(data)
    if origin.effort:
        effort = Table("the table of effort", pd.DataFrame(origin.effort), "row")
        given = None if data.covariates is None else data.covariates.table
        data = replace(data, covariates=_yearly(_beside(effort, given), data.birds))
    if data.durations is not None or origin.calendar is None:
        return replace(data, years_in_words="")
    calendar = Calendar(origin.calendar.times + later, origin.calendar.names + later)
    return replace(data, calendar=calendar, durations=origin.durations)


def _with_visits(data: HistoryData) -> HistoryData:
    """The data whose column of visits has become the visits of their birds."""
    groups = dict(data.birds.groups)
    texts, caught = groups.pop(VISITS).astype(str), data.birds.codes[:, ::2] == SEEN
    ends = np.array([character == END_OF_SESSION for character in texts[0]])
    sessions = (np.cumsum(ends) - ends)[~ends]
    shape = "".join(re.escape(END_OF_SESSION) if is_end else "[01.]" for is_end in ends)
    is_wrong = np.array([not re.fullmatch(shape, text) for text in texts]) | (
        ends.sum() != caught.shape[1]
    )
    if not is_wrong.any():
        visits = np.frombuffer("".join(texts).encode(), np.uint8).reshape(len(texts), -1)[:, ~ends]
        pooled = replace(data.birds, codes=visits).in_sessions(sessions).codes
        is_wrong = np.any((pooled == SEEN) != caught, axis=1)
    if is_wrong.any():
        raise InputError(
            f"{data.place(np.argmax(is_wrong))} does not agree with its visits. Tabulate again, or "
            f"remove the column {VISITS}."
        )
    birds = replace(data.birds, groups=groups, visits=visits)
    return replace(data, birds=birds, sessions=sessions)


def _beside(effort: Table, given: Table | None) -> Table:
    """One table of covariates by site and year, from that of effort and the user's own."""
    if given is None:
        return effort
    site = str(effort.cells.columns[0])
    if shared := [name for name in effort.others(("year", canonical(site))) if name in given]:
        raise InputError(f"{given.source} and the table of effort both have {listed(shared)}.")
    cells = given.cells[[name for name in given.cells if canonical(name) not in ("year", site)]]
    cells = cells.assign(year=given.years("year"), line=given.cells.index)
    if site in given:
        cells[site] = given.labels(site)
    else:
        cells = cells.merge(effort.cells[[site]].drop_duplicates(), how="cross")
    cells = cells.merge(effort.cells, how="outer", on=[site, "year"]).astype({"line": "Int64"})
    return replace(given, cells=cells.set_index("line"))


def _in_folder(source: Source) -> tuple[Source, Origin | None]:
    if isinstance(source, pd.DataFrame):
        return source, None
    path = as_path(source, "source")
    if not os.path.isdir(path):
        return source, origin_of(path, HISTORIES)
    if not os.path.lexists(path / HISTORIES):
        raise InputError(
            f"{path} has no {HISTORIES}. Tabulate the records with --histories and --window."
        )
    return path / HISTORIES, origin_of(path / HISTORIES, HISTORIES)


def _words(argument: str, given: Any) -> list[str] | None:
    """A list, or text with commas."""
    if given is None:
        return None
    if not isinstance(given, Iterable):
        raise InputError(f"`{argument}` is {given!r}. Give a list.")
    return [str(word).strip() for word in (given.split(",") if isinstance(given, str) else given)]


def _refuse_marks_options(table: Table, groups: object, ring_ages: object) -> None:
    if "ch" not in table:
        refuse_records(table)
    if "ch" not in table and "ring_year" in table:
        raise InputError(
            f"{table.source} holds counts, not histories. Give it to `read`, or tabulate the "
            "records with --histories."
        )
    if isinstance(groups, Integral) or ring_ages is not None:
        raise InputError(
            "A number of groups and their ages are for MARK files only. Leave them out: a table "
            "has its groups as columns, and the ages in the column ring_age."
        )


def _durations(given: Any) -> Floats | None:
    words = _words("durations", given)
    if words is None:
        return None
    lengths = pd.to_numeric(pd.Series(words, dtype=object), errors="coerce").to_numpy(float)
    wrong = [
        word
        for word, length in zip(words, lengths, strict=True)
        if not (length == 0 or 1e-6 < length < 1e6)
    ]
    if wrong:
        raise InputError(
            f"The durations hold {listed(map(repr, wrong))}. Give a length for each "
            "interval, such as 1, 1, 2, with 0 between the visits of one session."
        )
    return np.asarray(lengths)


def _yearly(table: Table | None, birds: Birds) -> Covariates | None:
    if table is None:
        return None
    yearly = Covariates(table, list(birds.groups))
    shared = set(map(canonical, yearly.names)) & set(map(canonical, birds.individual))
    if shared:
        raise InputError(
            f"{listed(shared)} is a column of {yearly.table.source} and an individual covariate "
            "too. Rename one, or name it among the groups (--groups)."
        )
    return yearly
