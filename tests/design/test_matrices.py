"""A matrix that is put together from the levels that strata share is formulaic's own."""

import formulaic
import numpy as np
import pandas as pd
import pytest

from jaxring.design.formulas import Formula


@pytest.mark.parametrize(
    "text",
    [
        "~ trend",
        "~ age + trend",
        "~ age * trend",
        "~ 0 + age:trend + sex",
        "~ age * sex * trend",
        "~ trend * frost + age:frost",
        "~ age + age:young + trend",
        "~ age + I(trend**2) + frost",
    ],
)
def test_stratum_after_stratum(text):
    rng, formula = np.random.default_rng(0), Formula("S", text)
    for rows in (60, 7, 60, 12):
        age = rng.permutation(np.arange(rows) % (3 if rows > 10 else 2))
        variables = {
            "age": age,
            "sex": rng.choice(np.array(["F", "M"], dtype=object), rows),
            "young": 1 * (age == 0),
            "trend": np.arange(rows),
            "frost": rng.normal(size=rows),
        }
        table = pd.DataFrame(variables).astype({"age": "category", "sex": "category"})
        due = formulaic.model_matrix(text, table)
        due = pd.DataFrame(due).loc[:, (due != 0).any()]
        matrix, terms = formula.matrix(variables, {"age", "sex"}, rows)
        assert terms == list(due)
        assert matrix == pytest.approx(due.to_numpy(float), rel=1e-14)


def test_a_kept_matrix_serves_only_the_same_terms_and_levels():
    def built(text, *levels):
        matrix, terms = Formula("S", text).matrix({"age": np.array(levels)}, {"age"}, 2)
        found = matrix.tolist(), list(terms)
        matrix[:], terms[:] = 9, []
        return found

    for _ in range(2):
        assert built("~ age", 0, 1) == ([[1, 0], [1, 1]], ["Intercept", "age[T.1]"])
        assert built("~ age", 2, 0) == ([[1, 1], [1, 0]], ["Intercept", "age[T.2]"])
        assert built("~ 0 + age", 0, 1) == ([[1, 0], [0, 1]], ["age[0]", "age[1]"])
