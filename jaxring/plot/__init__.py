"""Results as matplotlib figures, readable in grey and by the colour-blind.

Each function returns a new `matplotlib.figure.Figure`; keep it with its ``savefig``. Nothing here
uses pyplot or changes a setting of matplotlib.
"""

from jaxring.plot.cells import residuals
from jaxring.plot.comparisons import sensitivity, strata
from jaxring.plot.diagram import moves
from jaxring.plot.rates import by_age, by_year, relative_mortality, response, retention
from jaxring.plot.uncertainty import bootstrap, profile

__all__ = [
    "bootstrap",
    "by_age",
    "by_year",
    "moves",
    "profile",
    "relative_mortality",
    "residuals",
    "response",
    "retention",
    "sensitivity",
    "strata",
]
