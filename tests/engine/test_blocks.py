"""Models in which many sites have coefficients of their own, with and without their blocks."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import jaxring as jr
from benchmarks import birds, workloads
from jaxring.design import blocks
from jaxring.engine.space import BORDER
from jaxring.facade import behind
from tests.support import fit, quietly

SITES = 70


def recoveries(sites=SITES, seed=0):
    rng = np.random.default_rng(seed)
    data = workloads.as_data([workloads.yearly_table(5, 900, 600, rng) for _ in range(sites)])
    tables = [table.rename(columns={"species": "site"}) for table in (data.recoveries, data.ringed)]
    return [table.assign(region=table["site"].astype(int) % 3) for table in tables]


def histories(family, **options):
    rng = np.random.default_rng(0)
    table = birds.follow(birds.World(family, 30, 30, years=4), SITES, rng)
    table = table.rename(columns={"study": "site"}).drop(columns="sex")
    if options.get("individual"):
        table["mass"] = rng.integers(18, 22, len(table)) + 0.5
    return quietly(jr.read_histories, table, groups=["site"], **options)


def without_blocks(monkeypatch, function, *arguments, **options):
    with monkeypatch.context() as patch:
        patch.setattr(blocks, "FEWEST_COLUMNS", 10**6)
        return function(*arguments, **options)


def assert_same(one, other):
    for name in ("estimates", "coefficients", "checks"):
        tables = getattr(one, name), getattr(other, name)
        pd.testing.assert_frame_equal(*tables, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize(
    ("model", "data"),
    [
        (jr.Seber("~ age + site", "~ trend"), lambda: jr.read(*recoveries())),
        (jr.Seber("~ age + region + site", "~ site"), lambda: jr.read(*recoveries())),
        (jr.Brownie("~ age:site", "~ age + year"), lambda: jr.read(*recoveries())),
        (jr.CJS("~ site + mass", "~ year"), lambda: histories("CJS", individual=["mass"])),
    ],
    ids=["a border", "regions of sites", "free values", "an individual covariate"],
)
def test_blocks_change_no_result(monkeypatch, model, data):
    in_blocks, whole = fit(model, data()), without_blocks(monkeypatch, fit, model, data())
    assert behind(in_blocks).optimum.problem.n_directions <= 16
    assert behind(whole).optimum.problem.n_directions > SITES
    assert (in_blocks.loglik, in_blocks.rank) == approx((whole.loglik, whole.rank), abs=1e-7)
    assert_same(in_blocks, whole)


def test_strata_with_and_without_blocks_share_a_batch(monkeypatch):
    studies = [recoveries(sites, seed=sites) for sites in (60, SITES)]
    pairs = zip(*studies, strict=True)
    data = jr.read(*(pd.concat([a.assign(species="A"), b.assign(species="B")]) for a, b in pairs))
    arguments = (jr.fit_many, jr.Seber("~ age + site", "~ 1"), data, "species")
    fits = quietly(*arguments, intervals="delta")
    optima = [behind(each).optimum for each in fits.values()]
    assert [each.design.partition is None for each in optima] == [True, False]
    assert optima[0].among is optima[1].among
    assert_same(fits, without_blocks(monkeypatch, quietly, *arguments, intervals="delta"))


def test_columns_that_many_groups_share_are_the_border():
    groups = np.arange(100)
    matrix = np.column_stack([np.ones(100), groups % 2, np.eye(100)])
    partition = blocks.partition_of(matrix, groups, groups)
    assert list(partition.of_column[:2]) == [BORDER, BORDER]
    assert list(partition.of_column[2:]) == list(partition.of_group)
    assert len(set(partition.of_group)) == 100
    assert blocks.partition_of(np.tri(100), groups, groups) is None
