"""Writes the two simulated files of the tutorials, records.csv and colony.csv. No bird is real."""

import numpy as np
import pandas as pd

END = pd.Timestamp("2024-12-31")
# By code and name: first-year survival, and adult survival.
SPECIES = {
    ("1860", "Mallard"): (0.45, 0.65),
    ("4290", "Coot"): (0.4, 0.7),
    ("1520", "Mute Swan"): (0.6, 0.8),
}


def days(numbers: np.ndarray) -> pd.TimedeltaIndex:
    """Whole days."""
    return pd.to_timedelta(np.round(numbers), unit="D")


def scheme(rng: np.random.Generator) -> pd.DataFrame:
    """Twenty years of ringing in early summer, in which finders come to report fewer rings."""
    tables = []
    for (code, name), (first_year, adult) in SPECIES.items():
        year, is_young = rng.integers(2005, 2025, 30_000), rng.random(30_000) < 0.6
        ringed = pd.to_datetime([f"{each}-06-01" for each in year]) + days(
            rng.uniform(0, 45, len(year))
        )
        lived = rng.exponential(-1 / np.log(np.where(is_young, first_year, adult)))
        lived = np.where(lived < 1, lived, 1 + rng.exponential(-1 / np.log(adult), len(year)))
        died = ringed + days(365.25 * np.minimum(lived, 40))
        reporting = 0.2 * 0.94 ** (year + lived.astype(int) - 2005)
        is_found = (rng.random(len(year)) < reporting) & (died <= END)
        birds = pd.DataFrame(
            {"ring": [f"{name[:2].upper()}{bird:05}" for bird in range(len(year))]}
        )
        birds = birds.assign(species=code, species_name=name)
        tables.append(
            birds.assign(date=ringed, condition="alive", age=np.where(is_young, "young", "adult"))
        )
        tables.append(birds.assign(date=died, condition="dead")[is_found])
    records = pd.concat(tables, ignore_index=True)
    # As in any database, some records were entered twice.
    return pd.concat([records, records.sample(40, random_state=1)]).sort_values(["date", "ring"])


def colony(rng: np.random.Generator) -> pd.DataFrame:
    """Adults at two sites, with a survival of 0.8. A third of the new birds only pass through."""
    marked, site = rng.integers(2017, 2024, 4000), rng.integers(0, 2, 4000)
    is_here, tables = np.zeros(len(marked), dtype=bool), []
    for year in range(2017, 2025):
        is_new = marked == year
        caught = np.flatnonzero(
            is_new | (is_here & (rng.random(len(site)) < np.where(site, 0.4, 0.6)))
        )
        dates = pd.Timestamp(f"{year}-06-01") + days(rng.uniform(0, 30, len(caught)))
        sites = np.where(site[caught], "shore", "island")
        tables.append(
            pd.DataFrame({"ring": [f"T{bird:04}" for bird in caught], "date": dates, "site": sites})
        )
        is_here |= is_new & (rng.random(len(site)) < 2 / 3)
        is_here &= rng.random(len(site)) < 0.8
        site = np.where(
            (marked <= year) & (rng.random(len(site)) < np.where(site, 0.3, 0.1)), 1 - site, site
        )
    return pd.concat(tables).assign(condition="alive", age="adult")


scheme(np.random.default_rng(1)).to_csv("records.csv", index=False)
colony(np.random.default_rng(1)).to_csv("colony.csv", index=False)
print("Wrote records.csv and colony.csv.")
