"""A function that a user writes, of a fit or of a bootstrap."""

from collections.abc import Mapping
from typing import Literal, get_args

import numpy as np

from jaxring.arrays import Column, Floats
from jaxring.design.layout import Design, name_of, real_values
from jaxring.errors import InputError
from jaxring.inference.derived.constants import with_errors_of_constants
from jaxring.inference.derived.expressions import Expression, Written
from jaxring.inference.derived.quantities import Quantity, fitted_behind, report
from jaxring.inference.fitting.fitted import Fit
from jaxring.inference.intervals.bootstrap import Bootstrap
from jaxring.inference.tables import Reported

Scale = Literal["identity", "log", "logit"]


class _OfDesign(Quantity):
    """An expression as a function of the logits or logs of all a design's rows."""

    def __init__(self, design: Design, function: Written, scale: str) -> None:
        self.expression, self.scale = Expression(design.labels, function), scale
        self._design, self._rows = design, design.rows[self.expression.used]
        generic = np.random.default_rng(0).uniform(0.3, 0.7, len(self._rows))
        self.labels = self.expression.with_labels_of_rows(generic)

    def real(self, rows: Floats) -> Floats:
        """The values that the expression takes."""
        real = real_values(rows[..., self._rows], self._design.bounded[self._rows])
        return self._design.as_reported(real, self._rows)

    def at(self, rows: Floats) -> Floats:
        return self.expression.at(self.real(rows))

    def jacobian(self, rows: Floats) -> Floats:
        design, bounded = self._design, self._design.bounded[self._rows]
        real = real_values(rows[self._rows], bounded)
        inside = np.clip(real, 1e-100, np.where(bounded, 1 - 1e-16, 1e100))
        inside = design.as_reported(np.where(np.isnan(real), 0.5, inside), self._rows)
        slopes = self.expression.slopes(inside) * (1 + design.correlations[self._rows])
        slopes *= np.nan_to_num(real * np.where(bounded, 1 - real, 1.0), posinf=0.0)
        # Several reported rows may be one row of the design.
        jacobian = np.zeros((len(rows), len(slopes)))
        np.add.at(jacobian, self._rows, slopes.T)
        return jacobian.T


def of_function(result: Fit | Bootstrap, function: Written, scale: str = "identity") -> Reported:
    """As `derive`, without warnings."""
    optimum = fitted_behind(result, "derive from").optimum
    check_scale(scale)
    quantity = _OfDesign(optimum.design, function, scale)
    reported = report(result, quantity)
    require_in_range(quantity.labels, reported.numbers.estimate, scale)
    real = quantity.real(optimum.estimates.value)
    return with_errors_of_constants(reported, quantity.expression, real, scale)


def check_scale(scale: str) -> None:
    """Refuse one that is unknown."""
    if scale not in get_args(Scale):
        raise InputError(f"The scale {scale!r} is unknown. Use 'identity', 'log' or 'logit'.")


def require_in_range(labels: Mapping[str, Column], estimate: Floats, scale: str) -> None:
    """Refuse values that have no log or no logit, if that is their scale."""
    is_outside = (estimate < 0) & (scale != "identity") | (estimate > 1) & (scale == "logit")
    for row in np.flatnonzero(is_outside):
        raise InputError(
            f"{name_of(labels, row)} is {estimate[row]:g}, which has no {scale}. Use the scale "
            "'identity'."
        )
