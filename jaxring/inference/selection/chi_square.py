"""The result of a chi-square test."""

from dataclasses import dataclass

import pandas as pd

from jaxring.display import Displayed


@dataclass(frozen=True, repr=False, eq=False)
class ChiSquare(Displayed):
    """A chi-square test. Made by `likelihood_ratio`, `constant_survival` and `compare_causes`.

    Attributes:
        statistic: With `df` and `p_value`. NaN if the data allow no test.
        table: What the test rests on.
        conclusion: The result in words.
        age: From `constant_survival`, the age from which survival is constant, if one was found.

    Examples:
        >>> data = jr.datasets.load("mallards")
        >>> fits = [jr.fit(jr.Seber(S, r="~ age"), data) for S in ("~ 1", "~ age")]
        >>> test = jr.likelihood_ratio(*fits)
        >>> test.p_value < 0.001
        True
    """

    statistic: float
    df: int
    p_value: float
    table: pd.DataFrame
    conclusion: str
    age: int | None = None

    def _parts(self) -> list[str | pd.DataFrame]:
        return [self.table, self.conclusion]
