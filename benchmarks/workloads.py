"""The benchmark's data and models, simulated cell by cell without the package's help."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit

import jaxring as jr
from jaxring.engine.members import take
from jaxring.facade import behind
from jaxring.inference.intervals import replicates

LAST_YEAR = 2020
SURVIVAL_FORMULAS = ("~ age", "~ age + trend", "~ age * trend", "~ age + year", "~ age * year")
REPORTING_FORMULAS = ("~ 1", "~ age", "~ age + trend", "~ age * trend")


class Table(NamedTuple):
    """One stratum, with the axes (age class at ringing, ringing year[, recovery year])."""

    ringed: Any
    counts: Any


class Workload(NamedTuple):
    """A model, its data, and for the peer the design of S and r over (age class, year)."""

    model: Any
    data: jr.Data
    tables: list[Table]
    designs: list[tuple[Any, Any]]


def simulate(survival: Any, reporting: Any, ringed: Any, rng: np.random.Generator) -> Table:
    """Recoveries under Seber's model. The arguments have the axes (age class, year)."""
    classes, years = survival.shape
    counts = np.zeros((classes, years, years))
    for ring_age, first in zip(*np.nonzero(ringed), strict=True):
        cells = (
            np.minimum(ring_age + np.arange(years - first), classes - 1),
            np.arange(first, years),
        )
        alive = np.cumprod(np.r_[1, survival[cells][:-1]])
        chances = alive * (1 - survival[cells]) * reporting[cells]
        counts[ring_age, first, first:] = rng.multinomial(ringed[ring_age, first], [*chances, 0])[
            :-1
        ]
    return Table(ringed, counts)


def as_data(tables: list[Table], conditional: bool = False) -> jr.Data:
    """Tidy tables, in which the strata are numbered species that end in the same year."""
    recoveries, ringed = [], []
    for species, table in enumerate(tables):
        first = LAST_YEAR + 1 - table.counts.shape[-1]
        age, year, later = np.nonzero(table.counts)
        labels = {"species": species, "ring_age": age, "ring_year": first + year}
        recoveries.append(
            pd.DataFrame(
                labels | {"recovery_year": first + later, "count": table.counts[age, year, later]}
            )
        )
        age, year = np.nonzero(table.ringed)
        labels = {"species": species, "ring_age": age, "ring_year": first + year}
        ringed.append(pd.DataFrame(labels | {"ringed": table.ringed[age, year]}))
    return jr.read(
        pd.concat(recoveries), None if conditional else pd.concat(ringed), last_year=LAST_YEAR
    )


def as_table(data: jr.Data, classes: int) -> Table:
    """The reverse, for one stratum. Birds are ringed as young or as adults."""
    cells, totals = data.recoveries, data.ringed
    first = (cells if totals is None else totals)["ring_year"].min()
    years = data.last_year - first + 1

    def cohorts(table: pd.DataFrame) -> tuple[Any, Any]:
        return (table["ring_age"] == "adult") * (classes - 1), table["ring_year"] - first

    counts, ringed = np.zeros((classes, years, years)), np.zeros((classes, years))
    counts[*cohorts(cells), cells["recovery_year"] - first] = cells["count"]
    if totals is None:
        return Table(counts.sum(axis=2), counts)
    ringed[cohorts(totals)] = totals["ringed"]
    return Table(ringed, counts)


def yearly_table(years: int, young: int, adults: int, rng: np.random.Generator) -> Table:
    """Survival varies by year, and the logit of reporting falls by 0.6 over the study."""
    survival = expit(rng.normal(logit([[0.4], [0.7]]), [[0.3], [0.25]], (2, years)))
    reporting = expit(logit([[0.06], [0.09]]) + np.linspace(0.3, -0.3, years))
    return simulate(survival, reporting, np.tile([[young], [adults]], years), rng)


def yearly(years: int, young: int, adults: int, seed: int = 0) -> Workload:
    """Seber S ~ age * year, r ~ age * trend."""
    table = yearly_table(years, young, adults, np.random.default_rng(seed))
    by_age = np.kron(np.eye(2), np.column_stack([np.ones(years), np.linspace(-1, 1, years)]))
    return Workload(
        jr.Seber("~ age * year", "~ age * trend"),
        as_data([table]),
        [table],
        [(np.eye(2 * years), by_age)],
    )


def small() -> Workload:
    """The herons: Conditional S ~ age, in three classes."""
    data = jr.datasets.load("herons")
    table = as_table(data, classes=3)
    years = table.ringed.shape[1]
    design = np.kron(np.eye(3), np.ones((years, 1)))
    return Workload(
        jr.Conditional("~ age", age_classes=3),
        data,
        [table],
        [(design, design[:, :0])],
    )


def rich() -> Workload:
    """104 parameters, all well determined."""
    return yearly(50, 5000, 3000)


def sparse() -> Workload:
    """The same model, with so few birds that boundary estimates are common."""
    return yearly(50, 300, 150)


def national(species: int = 24, seed: int = 0) -> Workload:
    """Species as in `strata`, with r near 0.04 and 20 recoveries or more: S ~ age, r ~ age."""
    rng = np.random.default_rng(seed)
    tables, designs = [], []
    while len(tables) < species:
        years, birds = rng.integers(10, 61), np.exp(rng.uniform(np.log(20), np.log(5000)))
        survival = np.tile(expit(rng.normal(logit([[0.4], [0.7]]), 0.3)), years)
        reporting = np.tile(expit(rng.normal(logit([[0.04], [0.04]]), 0.3)), years)
        ringed = np.tile(np.round(birds * np.array([[5 / 8], [3 / 8]])).astype(int), years)
        table = simulate(survival, reporting, ringed, rng)
        if table.counts.sum() >= 20:
            by_age = np.kron(np.eye(2), np.ones((years, 1)))
            tables.append(table)
            designs.append((by_age, by_age))
    return Workload(jr.Seber("~ age", "~ age"), as_data(tables), tables, designs)


def strata(species: int = 1000, seed: int = 0) -> Workload:
    """Species of 10 to 60 years and 20 to 5,000 birds a year: Seber S ~ age + trend, r ~ age."""
    rng = np.random.default_rng(seed)
    tables, designs = [], []
    for _ in range(species):
        years, birds = rng.integers(10, 61), np.exp(rng.uniform(np.log(20), np.log(5000)))
        trend = np.linspace(-1, 1, years)
        survival = expit(rng.normal(logit([[0.4], [0.7]]), 0.3) + rng.normal(0, 0.15) * trend)
        reporting = np.tile(expit(rng.normal(logit([[0.06], [0.09]]), 0.3)), years)
        ringed = np.tile(np.round(birds * np.array([[5 / 8], [3 / 8]])).astype(int), years)
        tables.append(simulate(survival, reporting, ringed, rng))
        by_age = np.kron(np.eye(2), np.ones((years, 1)))
        designs.append((np.column_stack([by_age, np.tile(trend, 2)]), by_age))
    return Workload(jr.Seber("~ age + trend", "~ age"), as_data(tables), tables, designs)


def replicate_tables(fit: jr.Fit, table: Table, count: int, seed: int) -> list[Table]:
    """The data of `bootstrap(fit, count, seed=seed)`, as full tables for another program.

    The bootstrap draws only totals by age class and year. Dealing the deaths among the birds at
    risk gives a table that has those totals, and so the same likelihood.
    """
    rng, tables = np.random.default_rng(0), []
    conditional = isinstance(fit.model, jr.Conditional)
    while len(tables) < count:
        stream = replicates.stream(seed, replicates.REPLICATES, len(tables) // replicates.BLOCK)
        block = behind(fit).optimum.bound.draw(behind(fit).optimum.values, stream, replicates.BLOCK)
        for member in range(min(replicates.BLOCK, count - len(tables))):
            recovered, _, released = (array[..., 0].astype(int) for array in take(block, member))
            found = released if conditional else table.ringed - released
            tables.append(Table(table.ringed, _deal(found, recovered, rng)))
    return tables


def _deal(found: Any, recovered: Any, rng: np.random.Generator) -> Any:
    classes, years = found.shape
    counts, alive = np.zeros((classes, years, years)), found.copy()
    ring_age, first = np.indices(found.shape)
    for year in range(years):
        age = np.where(first <= year, np.minimum(ring_age + year - first, classes - 1), -1)
        for age_class in np.flatnonzero(recovered[:, year]):
            dead = rng.multivariate_hypergeometric(
                alive[age == age_class], recovered[age_class, year]
            )
            counts[age == age_class, year] = dead
            alive[age == age_class] -= dead
    return counts
