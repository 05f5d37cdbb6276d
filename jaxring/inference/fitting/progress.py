"""How a long job says what it has done, and what is left."""

import logging
from collections.abc import Callable, Sequence
from typing import Any

from jaxring.errors import listed, printable

# Called with the members done and their total.
Progress = Callable[[int, int], None]

_LOG = logging.getLogger("jaxring")


def log_strata_left(labels: Sequence[tuple[Any, ...]]) -> None:
    """Name them in the order in which they are fitted. The whole of the data has no labels."""
    if any(labels) and _LOG.isEnabledFor(logging.INFO):
        names = listed("/".join(map(str, each)) for each in labels)
        _LOG.info("Strata left to fit (%d): %s.", len(labels), printable(names))
