"""Manly's (1981) relative death rates that need no search."""

import numpy as np
import pandas as pd

from jaxring.data.samples import Samples
from jaxring.errors import InputError
from jaxring.facade import behind
from jaxring.families.samples.periods import TypeTable


def direct_estimates(data: Samples) -> pd.DataFrame:
    """Each type's relative death rate in each period, straight from the counts.

    It is the type's dead over its live count, as a share of that of all types. A period without
    deaths has none. Its ``bias``, ``variance`` and ``se`` are Manly's, from a Taylor series with
    Poisson deaths and exact live counts. An estimate of 0 or 1 has none.

    Args:
        data: Samples of dead and live animals of several types.

    Examples:
        >>> jr.direct_estimates(jr.datasets.load("snails"))["estimate"][:2].round(2).tolist()
        [0.0, 1.0]
    """
    if not isinstance(data, Samples):
        raise InputError(
            "direct_estimates takes dead and live animals. Give it `read(dead, live=live)`."
        )
    table = TypeTable(behind(data))
    rates = table.dead / table.live
    with np.errstate(invalid="ignore"):
        beta = rates / rates.sum(axis=-1, keepdims=True)
        # The variance of each rate, as a share of the squared sum of the rates.
        spread = beta / (table.live * rates.sum(axis=-1, keepdims=True))
    of_all = spread.sum(axis=-1, keepdims=True)
    inside = np.where((beta > 0) & (beta < 1), 1.0, np.nan)
    variance = inside * ((1 - 2 * beta) * spread + beta**2 * of_all)
    figures = {
        "dead": table.dead,
        "estimate": beta,
        "bias": inside * (beta * of_all - spread),
        "variance": variance,
        "se": np.sqrt(variance),
    }
    cells = table.periods.times("type", table.types)
    labels = cells.labels
    columns = {name: column.flat[cells.position] for name, column in figures.items()}
    return pd.DataFrame(labels | columns).infer_objects()
