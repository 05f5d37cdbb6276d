"""What is worked out for many strata at once is what each would get alone."""

import numpy as np
import pandas as pd
import pytest

import jaxring as jr
from benchmarks import hard_cases
from benchmarks.hard_cases import World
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
        alone = fit(model, jr.read(*own, last_year=data.last_year))
        pd.testing.assert_frame_equal(fits[name].checks, alone.checks, rtol=1e-4, atol=1e-12)
        pd.testing.assert_frame_equal(fits[name].estimates, alone.estimates, rtol=1e-5)
        assert set(fits[name].messages) <= set(alone.messages)
