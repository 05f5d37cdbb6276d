"""Cavé's (1977) pitfall: causes of death that strike at different ages bias survival by age."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from jaxring.data.cohorts import Cohorts

# Rarer causes are tested as one.
_FEWEST = 5
# Older birds are too few to be classes of their own.
_MOST_CLASSES = 6


class Agreement(NamedTuple):
    """A chi-square test. With no degrees of freedom, the p-value is NaN."""

    statistic: float
    df: int
    p_value: float

    def __str__(self) -> str:
        chance = "< 1e-10" if self.p_value < 1e-10 else f"= {self.p_value:.2g}"
        return f"chi-square {self.statistic:.1f} on {self.df} df, p {chance}"


def age_patterns(cohorts: Cohorts, classes: int, c_hat: float = 1.0) -> Agreement:
    """Whether, within cohorts, all causes have the same ages at death.

    That is so exactly when every cause, fitted alone, estimates the same survival. The test is
    the generalised one of Cochran, Mantel and Haenszel, which needs no fit and suits small cohorts.
    """
    classes, stratum = min(classes, _MOST_CLASSES), cohorts.cohort
    since = cohorts.recovery_year - cohorts.ring_year[stratum]
    age = np.minimum(cohorts.ring_age[stratum] + since, classes - 1)
    common = np.bincount(cohorts.kind, cohorts.count) >= _FEWEST
    cause = (np.cumsum(common) * common)[cohorts.kind]
    tables = np.zeros((stratum.max(initial=0) + 1, classes, common.sum() + 1))
    np.add.at(tables, (stratum, age, cause), cohorts.count)
    tables = tables[tables.sum(axis=(1, 2)) > 1]

    birds = tables.sum(axis=(1, 2))
    ages, causes = (tables.sum(axis=axis) / birds[:, None] for axis in (2, 1))
    excess = (tables.sum(axis=0) - np.einsum("h,ha,hc->ac", birds, ages, causes)).ravel()
    spreads = [
        share[:, :, None] * (np.eye(share.shape[1]) - share[:, None, :]) for share in (ages, causes)
    ]
    covariance = np.einsum("h,hab,hcd->acbd", birds**2 / (birds - 1), *spreads)
    variances, axes = np.linalg.eigh(covariance.reshape(len(excess), -1))
    kept = variances > 1e-9 * max(variances.max(), 1)
    statistic = float(np.sum((excess @ axes[:, kept]) ** 2 / variances[kept])) / c_hat
    df = int(kept.sum())
    return Agreement(statistic, df, float(chdtrc(df, statistic)) if df else np.nan)
