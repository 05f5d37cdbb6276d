"""A family that a user writes."""

import html
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from pytest import approx

import jaxring as jr
from tests.support import fit, load, mallards, quietly


def seber(rates):
    return jnp.cumprod(jnp.append(1.0, rates["S"][:-1])) * (1 - rates["S"]) * rates["r"]


def family(chances=seber, **parameters):
    members = {"parameters": parameters or {"S": 0.5, "r": 0.1}, "chances": staticmethod(chances)}
    return type("Own", (jr.CustomFamily,), members)


def test_sebers_model_written_by_a_user_is_sebers():
    ours, theirs = (
        mallards("~ age + trend"),
        fit(family()(S="~ age + trend", r="~ age"), "mallards"),
    )
    assert (theirs.loglik, theirs.deviance, theirs.aicc) == approx(
        (ours.loglik, ours.deviance, ours.aicc)
    )
    columns = ["estimate", "se"]
    for table in (lambda result: result.estimates, lambda result: jr.survival_to(result, 3)):
        assert table(theirs)[columns].to_numpy() == approx(
            table(ours)[columns].to_numpy(), rel=1e-5
        )
    tests = [quietly(jr.goodness_of_fit, result, 0).tests["statistic"] for result in (ours, theirs)]
    assert list(tests[0]) == approx(list(tests[1]), rel=1e-5)
    pure = jr.embed(theirs.model, load("mallards"))
    with jax.enable_x64():
        assert jax.jit(pure.loglik)(
            ours.coefficients["estimate"].to_numpy(), pure.counts
        ) == approx(ours.loglik)


def test_without_numbers_ringed_the_reporting_rate_is_confounded():
    theirs = fit(family()(S="~ age", age_classes=3), "herons")
    ours = fit(jr.Conditional("~ age", age_classes=3), "herons")
    assert list(theirs.estimates["estimate"]) == approx(
        [*ours.estimates["estimate"], np.nan], nan_ok=True
    )


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: jr.CustomFamily(), "needs `parameters`"),
        (lambda: family(S=2)(), "between 0 and 1"),
        (lambda: family()(f="~ 1"), "no parameter f"),
        (lambda: family(lambda rates: rates["S"][0])(), "one chance a year"),
        (lambda: family(lambda rates: rates["S"])(), "less than 1"),
        (lambda: family(lambda rates: seber(rates) * rates["S"].mean())(), "later years"),
        (lambda: family(lambda self, rates: seber(rates))(), "staticmethod"),
        (lambda: family(lambda rates: np.asarray(rates["S"]))(), "jax.numpy"),
    ],
)
def test_a_family_that_cannot_work_is_refused(make, words):
    with pytest.raises(jr.InputError, match=words):
        make()


def test_the_reports_line_repeats_the_run(tmp_path):
    kind, data = family(), load("mallards")
    result = fit(kind(S="~ age + trend", r="~ age"), data)
    jr.write_report(result, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    line = html.unescape(re.search('<pre id="command">(.*)</pre>', page)[1])
    again = quietly(eval, line, {"jr": jr, "data": data, kind.__name__: kind})
    assert again.summary["loglik"][0] == approx(result.loglik)
