"""`capture_tests`."""

import numpy as np
import pandas as pd

from jaxring.data.captures import doubts_about_layout, live_captures
from jaxring.data.cohorts import distinct
from jaxring.data.live import Histories
from jaxring.data.releases import RECAPTURED
from jaxring.errors import InputError, warn
from jaxring.facade import behind
from jaxring.families.live.contingency import as_total, totals_of
from jaxring.families.live.occasions import releases_of


def capture_tests(data: Histories) -> pd.DataFrame:
    """Tests 3.SR, 3.Sm, 2.CT and 2.CL of the CJS model with rates for each occasion and group.

    Args:
        data: From `read_histories`.

    Returns:
        For each group, a row per test and one for their total: statistic, df and p_value. The sum
        of the totals' statistics over that of their df is an estimate of c_hat.

    Examples:
        >>> counts = {"111": 30, "110": 42, "101": 14, "100": 114, "011": 61, "010": 89}
        >>> data = jr.read_histories(pd.DataFrame(counts.items(), columns=["ch", "freq"]))
        >>> jr.capture_tests(data)["test"].tolist()
        ['3.SR', '3.Sm', '2.CT', '2.CL', 'total']
    """
    if not isinstance(data, Histories):
        raise InputError("These tests are of live recaptures. Give what `read_histories` makes.")
    histories = behind(data)
    warn(doubts_about_layout([histories]))
    groups, captures = histories.birds.groups, live_captures(histories)
    cohorts, released = releases_of(histories, captures, (RECAPTURED,), (), 1, groups, {})
    # Birds with other dots are tested apart, and added to their group.
    part, examples = distinct(list(cohorts.groups.values()), len(cohorts.ring_age))
    totals = totals_of(released, part[released.cohort], 0 * released.cohort, classes=1)
    by_group: dict[tuple[object, ...], dict[str, np.ndarray]] = {}
    for example, tests in zip(examples, totals, strict=True):
        sums = by_group.setdefault(tuple(cohorts.groups[name][example] for name in groups), {})
        for test, total in [*tests.items(), ("total", np.sum(list(tests.values()), axis=0))]:
            sums[test] = sums.get(test, np.zeros(4)) + total
    rows = []
    for labels, sums in by_group.items():
        for test, fields in sums.items():
            total = as_total(fields)
            rows.append((*labels, test, total.statistic, total.df, total.p_value))
    return pd.DataFrame(rows, columns=[*groups, "test", "statistic", "df", "p_value"])
