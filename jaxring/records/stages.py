"""From the events in the store to tables of counts, stage by stage."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxring.data.notes import BOOKKEEPING, ON_DEATHS, marked
from jaxring.data.recoveries import whole
from jaxring.data.table import EXPOSURE
from jaxring.errors import InputError, listed
from jaxring.io.reading import read_ringed
from jaxring.io.tables import Source
from jaxring.records import effort, excluded, rules, seasons, totals
from jaxring.records.conclusions import Conclusions
from jaxring.records.counting import Counts
from jaxring.records.events import STATION, Events, Vocabulary
from jaxring.records.extracts import Extracts
from jaxring.records.first_intervals import FirstIntervals
from jaxring.records.groupings import without_hindsight
from jaxring.records.histories import Encounters, as_numbers
from jaxring.records.last_year import LastYear
from jaxring.records.linking import Links, link
from jaxring.records.losses import Losses
from jaxring.records.options import Options
from jaxring.records.reasons import Reason
from jaxring.records.recaptures import Seasons
from jaxring.records.releases import age_classes, exclude_releases
from jaxring.records.schedule import Schedule, Sessions, schedule_of
from jaxring.records.sites import Sites
from jaxring.records.sources import Loader
from jaxring.records.store import Store
from jaxring.records.summaries import Summaries
from jaxring.records.years import Years

# Gives all parts of the records, each time that it is called.
Parts = Callable[[], Iterable[tuple[Events, Links]]]

_SHARE_SHIFTED = 0.02


class Counted(NamedTuple):
    """The tables of `Tabulation`, and the rules by which they were made."""

    recoveries: pd.DataFrame
    ringed: pd.DataFrame | None
    years: pd.DataFrame
    summary: pd.DataFrame
    rules: dict[str, Any]
    histories: pd.DataFrame | None


def count(
    store: Store, loader: Loader, ringed: Source | None, options: Options, notes: list[str]
) -> Counted:
    """Link the records, learn their years, and count them. `ringed` is a table of totals."""
    vocabulary, groups = store.vocabulary, loader.groups()
    given, ringed_from = None, "the records"
    if ringed is not None and (options.measures or options.state):
        raise InputError(
            "Totals have no measurements or states. Leave out --measure and --state, or give every "
            "bird's ringing in place of --ringed."
        )
    if ringed is not None and (options.visits or options.residents):
        raise InputError("Totals have no visits or residents. Give every bird's ringing instead.")
    if ringed is not None and options.occasions is not None:
        raise InputError("Totals are by year. With --occasions, give every bird's ringing instead.")
    if ringed is not None:
        table, species = read_ringed(ringed, notes), len(vocabulary["species"].texts) - 1
        given, ringed_from = (
            totals.cohorts_of(table, groups, loader.labels, species, notes),
            table.source,
        )
        groups = {column: name for column, name in groups.items() if column in (*given, "species")}
    conclusions, schedule = Conclusions(), None
    if options.histories:
        is_by_records = ringed is None and options.effort is None
        is_by_records &= not (options.visits or options.residents)
        schedule, options = schedule_of(store, options, is_by_records, notes)
    parts = _birds(store, loader, conclusions, schedule, options, notes)

    years, last = Years(vocabulary, options), LastYear(options)
    extracts = Extracts(vocabulary, options.extract, notes)
    for events, links in parts():
        years.add(events, links)
        last.add(events, links)
        extracts.add(events, links)
    years.settle(has_totals=given is not None)
    of_species = partial(_of_species, vocabulary, len(years.species) > 1)
    notes += seasons.notes_on(years, options, of_species)
    last.settle(years, given, notes)
    notes += [marked(note, ON_DEATHS) for note in _on_early_ends(last, vocabulary)]
    has_totals = given is not None or extracts.give_totals()
    if given is not None and "scheme" not in groups:
        extracts.check_schemes()

    histories = None
    if schedule is not None:
        met = Seasons(schedule, options, loader.meanings.kin())
        sites = Sites(met, vocabulary, loader.site_heading, has_ages="age" in loader.fields)
        first_intervals = FirstIntervals(met, len(years.start))
        for events, links in parts():
            for stage in (met, sites, first_intervals):
                stage.add(events, links)
        met.settle(years, last, given)
        sites.settle(options.effort, has_totals=given is not None, notes=notes)
        first_intervals.settle(years)
        histories = Encounters(met, sites, first_intervals, list(groups), vocabulary)
    counts = Counts(store.database, years, last, extracts, list(groups), histories)
    for events, links in parts():
        counts.add(events, links)
    cohorts = None
    if has_totals:
        cohorts = counts.ringed() if given is None else totals.up_to(given, last.year, notes)
        if "species" in groups and "species" not in cohorts:
            cohorts = cohorts.assign(species=len(vocabulary["species"].texts) - 1)
        counts.exclude_deaths_outside(cohorts[cohorts["ringed"] > 0].drop(columns="ringed"))
    of_birds = None
    if histories is not None:
        numbers = cohorts if given is not None else pd.concat(histories.ringed)
        of_birds = _histories(
            histories, numbers if has_totals else None, counts, groups, vocabulary, notes
        )
    cells = counts.recoveries("cause" in loader.fields)
    deaths = int(cells["count"].sum())
    if cohorts is not None:
        hindsight: list[str] = []
        cohorts, cells = without_hindsight(cohorts, cells, groups, vocabulary, hindsight)
        notes += [marked(note, ON_DEATHS) for note in hindsight]
        cohorts = cohorts.assign(ringed=whole(cohorts["ringed"].to_numpy()))
        cohorts = _labelled(counts.with_exposures(cohorts, given is None), groups, vocabulary)
    cells = counts.with_exposures(cells, by_year=has_totals and given is None)
    if given is not None and counts.shifted > _SHARE_SHIFTED * deaths:
        notes.append(
            f"{counts.shifted:,} of the recovered birds count for another ring_year than the "
            "calendar year of their ringing, as when a winter's ringing runs past 1 January. The "
            "totals must be by the same years, which years.csv gives."
        )
    losses = Losses(store.database, loader.names, of_species)
    notes += losses.notes(last, counts.records, has_totals, given is not None)

    starts = years.table().drop(columns=[] if "species" in groups else "species")
    used_rules = rules.rules_of(
        options,
        years,
        last,
        loader.format,
        ringed_from if has_totals else None,
        conclusions.set_aside,
    )
    used_rules["gives_ages"] = "age" in loader.fields
    if names := loader.meanings.species_names():
        used_rules["species_names"] = names
    if histories is not None:
        used_rules["histories"] = rules.of_histories(
            options, years, histories, histories.state_names(notes)
        )
    # A study of live birds needs no word on the deaths that it lacks.
    is_of_live_birds = histories is not None and any(map(len, histories.seen))
    return Counted(
        _labelled(
            _to_last_year(cells, last.year, [] if is_of_live_birds else notes), groups, vocabulary
        ),
        cohorts,
        starts.sort_values([*starts], ignore_index=True),
        excluded.summary(store.database, counts.records, counts.ringings, deaths),
        used_rules,
        of_birds,
    )


def _histories(
    histories: Encounters,
    ringed: pd.DataFrame | None,
    counts: Counts,
    groups: Mapping[str, str],
    vocabulary: Vocabulary,
    notes: list[str],
) -> pd.DataFrame:
    """Their table, with text for labels and numbers for measurements."""
    if ringed is None:
        table = histories.from_first_recapture(notes)
    else:
        totals, seen, unused = histories.with_totals(ringed, notes)
        counts.exclude_recaptures(unused)
        notes += effort.notes_on(
            ringed, *histories.birds(), histories.seasons, histories.sites.idle, vocabulary
        )
        hindsight: list[str] = []
        table = histories.table(*without_hindsight(totals, seen, groups, vocabulary, hindsight))
        notes += [
            f"In the histories, counting recaptures as recoveries: {note}" for note in hindsight
        ]
        exposure = histories.first_intervals.exposure
        if np.any(exposure != 1):
            own = exposure[table.get("species", 0), table["age"]]
            table.insert(table.columns.get_loc("ch"), EXPOSURE, own)
    if histories.sites.column:
        groups = {**groups, STATION: histories.sites.column}
    for column, name in vocabulary.measures.items():
        birds = table["freq"].abs().to_numpy()
        values = as_numbers(vocabulary[column], table[column].to_numpy(), birds, notes)
        table = table.assign(**{column: values}).rename(columns={column: name})
    return _labelled(table, groups, vocabulary)


def _birds(
    store: Store,
    loader: Loader,
    conclusions: Conclusions,
    schedule: Schedule | None,
    options: Options,
    notes: list[str],
) -> Parts:
    """The linked events, each ringing with its cohort's labels or the reason why it is out."""
    meanings, summaries = loader.meanings, Summaries()
    if meanings.pooled:
        note = (
            f"The subspecies {listed(sorted(meanings.pooled))} were counted with their species. "
            "To keep them apart, give --subspecies."
        )
        notes.append(marked(note, BOOKKEEPING))

    def link_all() -> Iterator[tuple[Events, Links]]:
        for events in store.parts():
            yield events, link(events, meanings.claims_hold(), meanings.kin())

    linked = _kept_if(store.in_memory, link_all)
    if meanings.has_conclusions:
        for events, links in linked():
            conclusions.add(events, links)
        conclusions.settle(notes)
    if "birds" in loader.fields:
        for events in store.parts():
            summaries.add(events)

    def release_all() -> Iterator[tuple[Events, Links]]:
        for as_read, links in linked():
            events = conclusions.at_ringing(as_read)
            events["cohort_day"] = summaries.middles(events["day"])
            events["age"] = age_classes(events, options)
            exclude_releases(events, links, store.vocabulary, options, "species" in loader.fields)
            if isinstance(schedule, Sessions):
                is_between = links.is_ringing & ~schedule.holds(events["cohort_day"])
                links.reason[is_between & (links.reason == 0)] = Reason.OUTSIDE_WINDOW
            yield events, links

    return _kept_if(store.in_memory, release_all)


def _kept_if(in_memory: bool, make: Parts) -> Parts:
    """Parts that do not fit in memory together are made again for each stage."""
    if not in_memory:
        return make
    parts = list(make())
    return lambda: parts


def _of_species(vocabulary: Vocabulary, several: bool, numbers: Sequence[int]) -> str:
    names = sorted(vocabulary["species"].texts[number] for number in numbers)
    return f" of species {listed(names)}" if several else ""


def _on_early_ends(last: LastYear, vocabulary: Vocabulary) -> list[str]:
    """All counts share one last year, which is wrong for records from a source that ends sooner."""
    notes = []
    for name in ("species", "scheme"):
        ends = last.ended_early(name)
        if ends and len(vocabulary[name].texts) > 2:
            which = sorted(
                f"{vocabulary[name].texts[label]} in {year}" for label, year in ends.items()
            )
            notes.append(
                f"The deaths of the {name} {listed(which)} stop dead, though the counts run to "
                f"{last.year}. If their records end then, their survival is biased: tabulate "
                "those records apart."
            )
    return notes


def _to_last_year(cells: pd.DataFrame, last_year: int, notes: list[str]) -> pd.DataFrame:
    """A row of no birds carries the last year to any reader of the table."""
    if not len(cells):
        note = (
            "The records hold no dead recoveries that can be used, so no recovery model can be "
            "fitted."
        )
        notes.append(marked(note, ON_DEATHS))
    elif cells["recovery_year"].max() < last_year:
        first = cells.sort_values([*cells])[:1]
        return pd.concat([cells, first.assign(recovery_year=last_year, count=0)])
    return cells


def _labelled(
    table: pd.DataFrame, groups: Mapping[str, str], vocabulary: Vocabulary
) -> pd.DataFrame:
    """Text in place of the numbers of labels, with the rows in its order."""
    texts = {column: labels.texts for column, labels in vocabulary.items()}
    texts["age"] = ["young", "adult"]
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
