"""The columns of a design, and the names of its coefficients, are those that formulaic gives."""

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
        "~ age:sex",
        "~ 0 + age:sex:C(young)",
        "~ age:sex:C(young) + trend",
        "~ (age + sex + frost)**2 - age:sex",
        "~ sex / frost + poly(trend, 2):age + scale(frost):center(trend)",
        "~ I((trend > 2) & (trend < 6)) + log(trend + 1) + I(-frost / 2.5)",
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
        assert matrix == pytest.approx(due.to_numpy(float), rel=1e-9)
