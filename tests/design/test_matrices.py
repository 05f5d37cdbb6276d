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
