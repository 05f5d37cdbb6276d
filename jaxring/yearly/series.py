"""The years that are reported for each species and age, and the data behind each."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from jaxring.arrays import Column, Flags, Floats
from jaxring.errors import InputError
from jaxring.families.cohorts.bound import BoundCohorts
from jaxring.yearly.species import SPECIES

# The labels of the first year of life, and of adults.
YOUNG, ADULT = 0, 1


class Series(NamedTuple):
    """One species at one age, in every year from its first data to its last.

    Attributes:
        age: None if the data give no ages.
        weights: (years, design rows). A year without birds lies between its neighbours.
        has_birds: By year, whether ringed birds of that age can have been alive.
        released: The birds of that age that were released in each year.
        found: Those that were found dead in it, or caught at its end.
    """

    species: str
    age: int | None
    years: Column
    weights: csr_array
    has_birds: Flags
    released: Floats
    found: Floats


def series_of(bound: BoundCohorts, survival: str, has_young: bool) -> list[Series]:
    """Those of the species of which any bird was met again."""
    cells = _reported_cells(bound, survival, has_young)
    released, found = _counts(bound, has_young)
    last_year = pd.concat([released, found]).reset_index().groupby(SPECIES)["year"].max()
    met_again, every = set(found.index.get_level_values(SPECIES)), []
    for (species, age), own in cells.groupby([SPECIES, "age"]):
        own = own[own["year"] <= last_year[species]].sort_values("year")
        if species not in met_again or own.empty:
            continue
        known, years = own["year"].to_numpy(), np.arange(own["year"].min(), own["year"].max() + 1)
        shares = np.array([np.interp(years, known, unit) for unit in np.eye(len(known))]).T
        year, which = np.nonzero(shares)
        places = (year, own["row"].to_numpy()[which])
        weights = csr_array((shares[year, which], places), (len(years), len(bound.design.fixed)))
        keys = pd.MultiIndex.from_product([[species], [age], years])
        counts = [each.reindex(keys, fill_value=0.0).to_numpy() for each in (released, found)]
        label = int(age) if bound.gives_ages else None
        every.append(Series(str(species), label, years, weights, np.isin(years, known), *counts))
    return every


def _reported_cells(bound: BoundCohorts, survival: str, has_young: bool) -> pd.DataFrame:
    """The design's row for each species, age and year. Immature birds have none."""
    cells = bound.design.laid_out[survival].cells
    variables = {name: variable.values for name, variable in cells.variables.items()}
    if variables["year"].dtype.kind != "i":
        raise InputError("Trends need one occasion in each year, and these data have others.")
    is_young = (variables["young"] == 1) & has_young
    is_reported = is_young | (variables["adult"] == 1)
    columns = {
        SPECIES: variables.get(SPECIES, _only_species(bound)),
        "age": np.where(is_young, YOUNG, ADULT),
        "year": variables["year"],
        "row": bound.design.rows_of(survival, cells),
    }
    return pd.DataFrame(columns)[is_reported].drop_duplicates([SPECIES, "age", "year"])


def _counts(bound: BoundCohorts, has_young: bool) -> tuple["pd.Series[Any]", "pd.Series[Any]"]:
    """The birds released and those found, by species, age and year."""
    cohorts = bound.cohorts
    species = cohorts.groups.get(SPECIES, np.full(len(bound.sizes), _only_species(bound), object))
    is_young = (cohorts.ring_age == 0) & has_young

    def totals(cohort: Column, year: Column, birds: Floats) -> "pd.Series[Any]":
        cohort, year, birds = cohort[birds > 0], year[birds > 0], birds[birds > 0]
        age = np.where(is_young[cohort] & (year == cohorts.ring_year[cohort]), YOUNG, ADULT)
        table = {SPECIES: species[cohort], "age": age, "year": bound.grid.name_of(year)}
        return pd.DataFrame(table | {"birds": birds}).groupby([*table])["birds"].sum()

    released = totals(np.arange(len(bound.sizes)), cohorts.ring_year, bound.sizes)
    return released, totals(cohorts.cohort, cohorts.recovery_year, cohorts.count)


def _only_species(bound: BoundCohorts) -> str:
    records = bound.cohorts if bound.released is None else bound.released.data.birds
    return str(records.groups[SPECIES][0])
