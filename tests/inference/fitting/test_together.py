"""What is worked out for many strata at once is what each would get alone."""

import numpy as np
import pandas as pd
import pytest

import jaxring as jr
from benchmarks import hard_cases
from benchmarks.hard_cases import World
from tests.families.live.world import follow
from tests.families.states.world import moving
from tests.support import fit, quietly

_PLAIN = World(12, 1500, 700)
# They have the same years, and so are checked together, but not the same cohorts.
WORLDS = {
    "plain": (_PLAIN, None),
    "sparse": (World(12, 25, 10), None),
    "falling": (World(12, 8000, 4000, falling=0.93), None),
    "broods": (hard_cases.CASES["broods"].world._replace(years=12), None),
    "ageing": (World(12, 20_000, 5000, (0.4, 0.55, 0.75)), None),
    "few adults": (_PLAIN, "ring_age == 'young' or ring_year > 2008"),
    "idle years": (_PLAIN, "ring_year % 3 != 0"),
    "lost records": (
        _PLAIN._replace(keep="not (ring_year == 2004 and ring_age == 'adult')"),
        "ring_year != 2002",
    ),
}


def species():
    for seed, (name, (world, ringed)) in enumerate(WORLDS.items()):
        tables = hard_cases.simulate(world, np.random.default_rng(seed))[:2]
        yield name, [table.query(ringed) if ringed else table for table in tables]


@pytest.mark.parametrize(
    "model",
    [
        jr.Seber("~ age", "~ age"),
        jr.Seber("~ age", "~ age", fixed={"r[age=0]": 0.1}),
        jr.Brownie("~ age + trend", "~ age"),
        jr.Conditional("~ age"),
    ],
    ids=repr,
)
def test_checks_estimates_and_messages(model):
    tables = dict(species())
    joined = [
        pd.concat(both[part].assign(species=name) for name, both in tables.items())
        for part in (0, 1)
    ]
    data = jr.read(*joined)
    fits = quietly(jr.fit_many, model, data, "species", intervals="delta")
    assert {"passed", "failed"} <= set(fits.checks["result"])
    for name in WORLDS:
        own = [table[table["species"] == name] for table in joined]
        assert_same(fits[name], fit(model, jr.read(*own, last_year=data.last_year)))


@pytest.mark.parametrize("model", [jr.CJS(), jr.Burnham(), jr.Multistate()], ids=repr)
def test_live_strata_with_other_cohorts(model):
    studies = {}
    for name, marked_at in {"all": [0, 1, 2, 3], "some": [0, 2], "first": [0]}.items():
        first = np.repeat(marked_at, 300)
        # One study has an occasion without recaptures.
        p = (lambda occasion, _: 0.5 * (occasion != 3)) if name == "some" else 0.5
        table = follow(first, 5, p=p, F=0.9).table(deaths=isinstance(model, jr.Burnham))
        if isinstance(model, jr.Multistate):
            psi = np.array([[0.8, 0.2], [0.3, 0.7]])
            table = moving(first, np.arange(len(first)) % 2, 5, [0.7, 0.7], [0.5, 0.5], psi)
        studies[name] = table.assign(study=name)
    data = jr.read_histories(pd.concat(studies.values()))
    fits = quietly(jr.fit_many, model, data, "study", intervals="delta")
    for name, table in studies.items():
        assert_same(fits[name], fit(model, jr.read_histories(table)))


def assert_same(stratum, alone):
    pd.testing.assert_frame_equal(stratum.checks, alone.checks, rtol=1e-4, atol=1e-12)
    pd.testing.assert_frame_equal(stratum.estimates, alone.estimates, rtol=1e-5)
    assert set(stratum.messages) <= set(alone.messages)
