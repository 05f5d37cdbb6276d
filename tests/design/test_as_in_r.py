"""A formula spans what it does in R, or is refused. It never runs code."""

import json
import shutil
import subprocess

import jax
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.special import expit

import jaxring as jr
from jaxring.design.formulas import Formula
from jaxring.design.terms import without_offset
from tests.support import fit, mallards, quietly, rows

PARTS = [
    *("a", "b", "site.name", "x", "z", "a", "b", "x", "log", "1", "0"),
    *("I(x > 0)", "I(a == 'q')", "I(x > -1 & z < 2 | b != 2)", "I(!(a %in% c('p', 'r')))"),
    *("(z > 1)", "I(b %in% 1:2)", "I((x > 0) + (z > 1))", "I(-x^2 / 2)", "I(2^-z)", "I(n %% 2)"),
    *("sqrt(z)", "abs(x)", "log(z, 2)", "log(log)", "exp(x)", "factor(n)", "factor(x > 0)"),
    *("as.numeric(x > 0)", "as.numeric(as.character(b))", "ifelse(x > 0, z, 1)", "pmax(x, 0)"),
    *("ifelse(z > 1, 'u', 'v')", "ifelse(a == 'p', TRUE, x > 0)", "scale(x)", "poly(x, 2)"),
    *("scale(z, scale = FALSE)", "bs(x, df = 5)", "bs(z, knots = c(1, 2), degree = 2)"),
    *("ns(x, 3)", "ns(z, knots = 1.5)", "poly(z, 2, raw = TRUE)", "offset(log(z))"),
]
SIGNS = [" + ", " + ", " + ", ":", ":", " * ", " - ", " / ", " %in% "]
IN_R = """
library(splines)
table <- read.csv("table.csv", stringsAsFactors = TRUE)
table$b <- factor(table$b)
found <- lapply(readLines("formulas.txt"), function(text) tryCatch({
    frame <- model.frame(as.formula(text), table)
    offset <- model.offset(frame)
    columns <- model.matrix(as.formula(text), frame)
    list(columns = c(columns), offset = if (is.null(offset)) rep(0, nrow(table)) else offset)
}, error = function(error) list()))
writeLines(jsonlite::toJSON(found, digits = NA), "found.json")
"""


def random_formula(rng, depth):
    if not depth or rng.random() < 0.2:
        return rng.choice(PARTS)
    text = random_formula(rng, depth - 1) + rng.choice(SIGNS) + random_formula(rng, depth - 1)
    return rng.choice([text, text, f"({text})", f"({text})^2"], p=[0.35, 0.35, 0.25, 0.05])


def rank(*matrices):
    both = np.hstack(matrices)
    return np.linalg.matrix_rank(both / np.maximum(np.linalg.norm(both, axis=0), 1e-9), 1e-8)


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_random_formulas_span_what_they_do_in_r(tmp_path):
    rng, count = np.random.default_rng(1), 150
    variables = {
        "a": rng.choice(np.array(["p", "q", "r"], dtype=object), count),
        "b": rng.integers(1, 4, count),
        "site.name": rng.choice(np.array(["east", "west"], dtype=object), count),
        "n": rng.integers(0, 3, count),
        "x": rng.normal(size=count).round(3),
        "z": rng.uniform(0.2, 3, count).round(3),
        "log": rng.uniform(1, 3, count).round(3),
    }
    texts = [f"~ {part}" for part in PARTS] + [f"~ {random_formula(rng, 2)}" for _ in range(600)]
    pd.DataFrame(variables).to_csv(tmp_path / "table.csv", index=False)
    (tmp_path / "formulas.txt").write_text("\n".join(texts) + "\n")
    subprocess.run(["Rscript", "-e", IN_R], cwd=tmp_path, check=True, capture_output=True)
    compared = 0
    for text, in_r in zip(texts, json.loads((tmp_path / "found.json").read_text()), strict=True):
        try:
            built = Formula("S", text).matrix(variables, {"a", "b", "site.name"}, count)
        except jr.InputError:
            assert text not in texts[: len(PARTS)] or text == "~ 0"
            continue
        if in_r:
            ours, _, offset = without_offset(*built)
            theirs = np.reshape(in_r["columns"], (-1, count)).T
            assert rank(ours) == rank(theirs) == rank(ours, theirs), text
            assert offset == approx(np.ravel(in_r["offset"])), text
            compared += 1
    assert compared > 0.75 * len(texts)


@pytest.mark.parametrize(
    "term",
    [
        "I(open('{0}', 'w'))",
        "I(__import__('pathlib').Path('{0}').touch())",
        "I(np.save('{0}', trend))",
        "I(trend.tofile('{0}'))",
        "{{open('{0}', 'w')}}",
        "I([open('{0}', 'w') for x in (1,)])",
        "I((lambda: open('{0}', 'w'))())",
        "random(year):file.create('{0}')",
    ],
)
def test_what_is_not_listed_is_refused_before_any_data_are_seen(term, tmp_path):
    with pytest.raises(jr.InputError):
        jr.Seber(f"~ age + {term.format(tmp_path / 'made')}")
    assert not list(tmp_path.iterdir())


def test_the_text_of_a_derived_quantity_is_only_arithmetic():
    with pytest.raises(jr.InputError, match="cannot be read"):
        jr.derive(mallards(), "S[age=0] + (lambda: ().__class__)()")


@pytest.mark.parametrize(
    "text", ["~ " + "(" * 5000, "~ " + "x + " * 2000 + "x", "~ " + "*".join("abcdefghijklmnop")]
)
def test_a_vast_formula_is_refused_at_once(text):
    with pytest.raises(jr.InputError, match="over"):
        jr.Seber(text)


def test_the_upgrade_step_for_astype_is_named():
    with pytest.raises(jr.InputError, match=r"Write as.numeric\(mass\)"):
        jr.Seber("~ I(mass.astype('float'))")


def test_an_offset_is_a_slope_that_is_held():
    free = mallards("~ age + trend")
    slope = free.coefficients.set_index("term")["estimate"]["trend"]
    held = mallards(f"~ age + offset({slope} * trend)")
    assert (held.loglik, held.rank) == (approx(free.loglik, abs=1e-6), free.rank - 1)
    others = free.coefficients.query("term != 'trend'")["estimate"]
    assert list(held.coefficients["estimate"]) == approx(list(others), abs=1e-5)
    along = quietly(jr.predict, held, "trend", [20])["estimate"]
    assert along[0] == approx(expit(others[0] + 20 * slope), abs=1e-5)
    boot = quietly(jr.bootstrap, held, 200, seed=1)
    assert list(boot.estimates["se"]) == approx(list(held.estimates["se"]), rel=0.2)
    pure = jr.embed(held.model, jr.datasets.load("mallards"))
    with jax.enable_x64():
        assert pure.loglik(held.coefficients["estimate"].to_numpy()) == approx(held.loglik)


def test_an_offset_in_a_relative_rate():
    free = fit(jr.Conditional("~ age", "~ I(trend > 9)"), "herons")
    step = free.coefficients["estimate"].iloc[-1]
    held = fit(jr.Conditional("~ age", f"~ offset({step} * (trend > 9))"), "herons")
    assert held.loglik == approx(free.loglik, abs=1e-6)


def test_age_as_a_number_is_the_years_since_hatching():
    """Among birds ringed as young, a slope in Age holds the classes of age to a line."""
    found = rows(fit(jr.Conditional("~ young + Age"), "herons"), "S")
    by_classes = jr.Conditional("~ young + as.numeric(as.character(age))", age_classes=40)
    due = rows(fit(by_classes, "herons"), "S")
    assert sorted(found["estimate"]) == approx(sorted(due["estimate"]), abs=1e-6)
    assert sorted(found["Age"]) == list(range(len(found)))
    with pytest.raises(jr.InputError, match="ringed as adults is not known"):
        fit(jr.Seber("~ Age"), "mallards")


@pytest.mark.parametrize("label", ["Wood, north", 'the "Ings"', "a]b", "x, y=z", "it's", "'tis"])
def test_any_label_can_be_fixed(label):
    counts = {"111": 30, "110": 42, "101": 14, "100": 114, "011": 61, "010": 89}
    table = pd.DataFrame(counts.items(), columns=["ch", "freq"])
    data = jr.read_histories(pd.concat(table.assign(site=site) for site in (label, "other")))
    for written in [f"'{label}'", *([] if "=" in label else [label])]:
        result = fit(jr.CJS("~ site", "~ 1", fixed={f"phi[site={written}]": 0.6}), data)
        assert list(rows(result, "phi", site=label)["flag"]) == ["fixed"]
