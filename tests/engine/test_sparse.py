"""On sparse data, nothing is called converged below what an independent optimiser reaches."""

import numpy as np
import pytest

import jaxring as jr
from benchmarks import workloads
from tests.oracle import best_seber_loglik
from tests.support import fit, quietly


def check(summary, tables, designs, starts):
    assert (summary["status"] != "converged").mean() <= 0.005
    rng = np.random.default_rng(0)
    best = np.array([best_seber_loglik(table, *designs, starts, rng) for table in tables])
    lead = summary["loglik"].to_numpy()[: len(tables)] - best
    assert np.nanmin(lead) > -1e-4
    # The oracle is a real rival: it usually finds the same optimum.
    assert np.nanmedian(lead) < 1e-4


@pytest.mark.parametrize(
    ("years", "young", "adults", "replicates", "compared", "starts"),
    [(50, 300, 150, 1000, 40, 1), (9, 67, 33, 200, 200, 3)],
    ids=["sparse", "9 years of 100 birds"],
)
def test_replicates(years, young, adults, replicates, compared, starts):
    workload = workloads.yearly(years, young, adults)
    parent = fit(workload.model, workload.data)
    boot = quietly(jr.bootstrap, parent, replicates, seed=1)
    assert boot.replicates.isin([0, 1]).any(axis=1).mean() > 0.2
    tables = workloads.replicate_tables(parent, workload.tables[0], compared, seed=1)
    check(boot.summary, tables, workload.designs[0], starts)


def test_strata_of_9_years_and_100_birds_from_cold():
    rng = np.random.default_rng(2)
    workload = workloads.yearly(9, 67, 33)
    tables = [workloads.yearly_table(9, 67, 33, rng) for _ in range(200)]
    fits = quietly(
        jr.fit_many, workload.model, workloads.as_data(tables), "species", intervals="delta"
    )
    check(fits.summary, tables, workload.designs[0], starts=3)


def test_a_climb_of_over_a_thousand_steps_ends():
    """With five recoveries, survival creeps to 1 along a ridge that bends."""
    counts = np.zeros((2, 8, 8))
    counts[[0, 0, 1, 1], [2, 2, 0, 0], [2, 7, 2, 7]] = [2, 1, 1, 1]
    tables = [workloads.Table(counts.sum(axis=2), counts)]
    tables.append(workloads.yearly_table(8, 150, 75, np.random.default_rng(0)))
    model, data = jr.Conditional("~ age + trend"), workloads.as_data(tables, conditional=True)
    fits = quietly(jr.fit_many, model, data, "species", intervals="delta")
    assert fits[0].status == "converged"
