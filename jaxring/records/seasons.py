"""Notes on birds that are ringed far from the start of their year, or far from one another."""

from collections.abc import Callable, Sequence

import numpy as np

from jaxring.arrays import Column
from jaxring.data.notes import ON_DEATHS, marked
from jaxring.records import dates
from jaxring.records.dates import YEAR
from jaxring.records.events import Age
from jaxring.records.options import Options
from jaxring.records.years import Years, mean_date

# Usual rates, by age class, with which the size of a bias is given.
_SURVIVAL = (0.4, 0.7)
_WORRYING_BIAS = 0.01
_JUST_BEFORE = 60
_SHARE_MIXED = 0.1
_QUARTER, _SHARE_FAR = 91, 0.2
_REMEDY = "Leave out --year-start, to count each bird's years from its own ringing date."

# From the numbers of some species, the words that name them after a noun.
Naming = Callable[[Sequence[int]], str]


def notes_on(years: Years, options: Options, of_species: Naming) -> list[str]:
    """What the dates of ringing do to the estimates."""
    notes = _spread_of_young(years, of_species)
    if options.from_ringing:
        return [*notes, *_young_in_season(years, of_species)]
    undated = years.species[~years.seasons[years.species].any(axis=(1, 2))]
    if len(undated):
        notes.append(
            f"The ringings{of_species(undated.tolist())} are dated by their year alone. A bird's "
            "first year then runs only from its ringing to 31 December, and survival in it comes "
            "out too high: near 0.63 for a true 0.40, if birds are ringed in midsummer. The years "
            "are right only if each was already counted from the ringing season."
        )
    return [*_biases(years, options, of_species), *_cut_season(years, options), *notes]


def _biases(years: Years, options: Options, of_species: Naming) -> list[str]:
    # The days from the year's start to each day of ringing, by species.
    late = (np.arange(YEAR) - years.start[:, None]) % YEAR
    if options.from_mean_date:
        late = np.where(late > YEAR // 2, late - YEAR, late)
    notes = []
    for age, birds in ((Age.YOUNG, "young birds"), (Age.ADULT, "adults")):
        ringed, truth = years.seasons[:, age], _SURVIVAL[age]
        shares = ringed / np.maximum(ringed.sum(axis=1, keepdims=True), 1)
        # A late bird's first year is short. An early one's runs on, at the survival of adults.
        survival = truth * np.where(late > 0, truth, _SURVIVAL[Age.ADULT]) ** (-late / YEAR)
        bias = np.sum(shares * (survival - truth), axis=1)
        biased = np.flatnonzero(np.abs(bias) >= _WORRYING_BIAS)
        if not len(biased):
            continue
        worst = biased[np.argmax(np.abs(bias[biased]))]
        days = shares[worst] @ late[worst]
        notes.append(
            f"The {birds}{of_species(biased.tolist())} were ringed on average "
            f"{'up to ' if len(biased) > 1 else ''}{abs(days):.0f} days "
            f"{'after' if days >= 0 else 'before'} the start of the year. That biases their "
            f"survival in the year of ringing by about {bias[worst]:+.2f}: a true {truth:.2f} "
            f"would come out near {truth + bias[worst]:.2f}. {_REMEDY}"
        )
    return notes


def _cut_season(years: Years, options: Options) -> list[str]:
    """Birds that are ringed just before a fixed start belong to the year before."""
    if options.year_start is None:
        return []
    days = (options.year_start - np.arange(_JUST_BEFORE, 0, -1)) % YEAR
    ringed = years.seasons.sum(axis=(0, 1))[days]
    if not ringed.any():
        return []
    start = dates.month_day(options.year_start)
    note = (
        f"The year starts on {start}, inside the ringing season or just after it: "
        f"{ringed.sum():,.0f} birds were ringed in the {_JUST_BEFORE} days before, from "
        f"{dates.month_day(days[ringed > 0][0])} on. They count for the year before, and are a "
        f"year older within weeks. {_REMEDY}"
    )
    if options.window:
        note += (
            f" (--year-start {dates.month_day(options.window[0])} keeps the season in one year, "
            "but still cuts the first year short.)"
        )
    return [note]


def _spread_of_young(years: Years, of_species: Naming) -> list[str]:
    """A nestling's next twelve months are not those of a bird in its first winter."""
    young: Column = years.seasons[:, Age.YOUNG]
    far = (np.arange(YEAR) - mean_date(young)[:, None] + _QUARTER) % YEAR > 2 * _QUARTER
    spread = np.flatnonzero(np.sum(young * far, axis=1) > _SHARE_FAR * young.sum(axis=1))
    if not len(spread):
        return []
    return [
        f"Over {_SHARE_FAR:.0%} of the young birds{of_species(spread.tolist())} were ringed more "
        "than three months from the others' mean date. Those ringed late have survived the worst "
        "of their first year, so first-year survival is an average over birds of different ages. "
        "To keep one season, give its first and last day with --window."
    ]


def _young_in_season(years: Years, of_species: Naming) -> list[str]:
    """The first year of a young bird is its own twelve months, even where the years are shared."""
    mixed = []
    for species in np.flatnonzero(years.is_shared & years.seasons[:, Age.YOUNG].any(axis=1)):
        misplaced = years.season_misplaced(int(species), years.start[species])
        if np.average(misplaced, weights=years.seasons[species, Age.YOUNG]) > _SHARE_MIXED:
            mixed.append(int(species))
    note = (
        f"Young birds{of_species(mixed)} were ringed during the season of deaths. Their first year "
        "is the twelve months after that, so each year's value for them holds a part of the next "
        "or the last such season. To keep those ringed at other times, give --window."
    )
    return [marked(note, ON_DEATHS)] if mixed else []
