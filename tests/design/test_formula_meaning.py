"""A formula means what it would in R, is refused, or gets a note."""

import pandas as pd
import pytest
from pytest import approx

import jaxring as jr
from tests.support import fit, mallards


@pytest.mark.parametrize("square", ["I(Time^2)", "I(Time ^ 2)", "I((Time - 4)^2)", "I(-Time^2)"])
def test_a_caret_in_a_call_is_a_power(square):
    assert mallards(f"~ Time + {square}").loglik == approx(-10382.44706, abs=1e-4)


def test_a_power_of_a_sum_crosses_its_terms():
    assert mallards("~ (age + trend)^2").loglik == approx(mallards("~ age * trend").loglik)


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        *((f"~ trend + {term}", "single term") for term in ("trend^2", "trend**2", "(trend)^2")),
        ("~ log(trend + 1)^2", "single term"),
        ("~ (trend + 1)^2", "single term"),
        ("~ I(2 < trend < 6)", "two comparisons"),
        ("~ (1 | log(trend))", "random effects"),
        ("~ 2 * trend", "is a constant"),
        ("~ age:1", "holds no term"),
        ("~ age:offset(trend)", "like offset"),
    ],
)
def test_what_would_mean_something_else_is_refused(formula, words):
    with pytest.raises(jr.InputError, match=words):
        jr.Seber(formula)


def notes(formula):
    tables = jr.datasets.tables("mallards")
    groups = [{"mass": 10, "site": "a^b"}, {"mass": 20, "site": "c"}, {"mass": 40, "site": "c"}]
    data = jr.read(
        *(
            pd.concat(tables[name].assign(**labels) for labels in groups)
            for name in ("recoveries", "ringed")
        )
    )
    result = fit(jr.Seber(formula, "~ 1"), data)
    return result.rank, " ".join(text for text in result.messages if text.startswith("The formula"))


def test_numbers_that_are_used_as_labels():
    rank, said = notes("~ mass")
    assert rank == 4
    assert "write as.numeric(mass). If they are labels, write factor(mass)" in said
    assert notes("~ as.numeric(mass)") == (3, "")
    assert notes("~ C(mass)") == (4, "")


@pytest.mark.parametrize(
    "term",
    ["I(site == 'C')", "age:I(site != 'C')", "I(site %in% c('c', 'C'))", "I(year == 1865)"],
)
def test_a_label_that_matches_nothing(term):
    assert "which matches nothing" in notes(f"~ age + {term}")[1]


def test_a_label_that_matches_is_taken_as_typed():
    assert notes("~ I(site == 'a^b')") == (3, "")
