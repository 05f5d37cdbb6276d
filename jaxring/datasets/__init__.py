"""Published tables of figures, with their citations."""

from typing import Any

import pandas as pd

from jaxring.datasets import bundled

__all__ = ["citation", "load", "names", "tables"]


def names() -> list[str]:
    """The bundled data sets.

    Examples:
        >>> "mallards" in jr.datasets.names()
        True
    """
    return list(bundled.CITATIONS)


def citation(name: str) -> str:
    """What a data set holds, and whom to cite for it.

    Args:
        name: One of `names`.

    Examples:
        >>> "Manly" in jr.datasets.citation("snails")
        True
    """
    bundled.files_of(name)
    return bundled.CITATIONS[name]


def tables(name: str) -> dict[str, pd.DataFrame]:
    """A data set's tables by name, such as ``"recoveries"`` and ``"ringed"``.

    Args:
        name: One of `names`.

    Examples:
        >>> list(jr.datasets.tables("mallards"))
        ['recoveries', 'ringed']
    """
    return {table: pd.read_csv(path) for table, path in bundled.files_of(name).items()}


def load(name: str) -> Any:
    """A data set, ready to fit: `Samples` for the daphnia and snails, and `Data` for the rest.

    Args:
        name: One of `names`.

    Examples:
        >>> jr.datasets.load("herons").last_year
        1975
    """
    return bundled.read_bundled(name)
