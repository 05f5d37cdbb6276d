"""`fit`, `fit_many`, `run` and `load` give one kind of result."""

import pandas as pd
import pytest

import jaxring as jr
from jaxring.facade import behind
from jaxring.inference.results import Result
from tests.support import default_fit, load, quietly


def test_every_path_gives_the_same_result(tmp_path):
    model, tables = jr.Seber("~ age"), jr.datasets.tables("gulls")
    data = jr.read(**{name: table.assign(site="a") for name, table in tables.items()})
    alone = default_fit(model, data)
    many = quietly(jr.fit_many, model, data, "site")
    run = quietly(jr.run, model, data, "site", out=tmp_path)
    loaded = jr.load(tmp_path)
    results = [behind(many).results.strata[0], behind(run).strata[0], behind(loaded).strata[0]]
    assert {type(result) for result in [behind(alone).result, *results]} == {Result}
    for other in (many, run, loaded):
        for name in ("estimates", "checks"):
            table = getattr(other, name).drop(columns="site")
            pd.testing.assert_frame_equal(table, getattr(alone, name), atol=1e-6)
        pd.testing.assert_frame_equal(other.summary, many.summary)


@pytest.mark.parametrize(
    ("make", "names"),
    [
        (lambda: load("gulls"), "last_year recoveries ringed"),
        (lambda: load("snails"), "dead live"),
        (
            lambda: default_fit(jr.Seber(), "gulls"),
            "aicc c_hat checks coefficients covariance deviance estimates loglik messages model "
            "notes qaicc rank status supplied trace",
        ),
    ],
)
def test_public_objects_show_only_their_documented_names(make, names):
    assert [name for name in dir(make()) if not name.startswith("_")] == names.split()
