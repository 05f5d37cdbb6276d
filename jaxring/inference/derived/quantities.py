"""Estimates, errors and flags for any function of a design's rows."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np

from jaxring.arrays import Column, Flags, Floats
from jaxring.design.derived import Derived, through
from jaxring.design.layout import name_of, real_values
from jaxring.errors import InputError
from jaxring.facade import behind
from jaxring.inference.fitting.fitted import Fit, Fitted, fitted_of
from jaxring.inference.fitting.optimum import Optimum
from jaxring.inference.fitting.rows import RowEstimates
from jaxring.inference.intervals.bootstrap import Bootstrap
from jaxring.inference.intervals.delta import from_real
from jaxring.inference.intervals.functions import Function, with_limits_of_fit
from jaxring.inference.intervals.percentiles import Columns
from jaxring.inference.tables import Numbers, Reported, say

# A function lies on a ridge if its terms' movements along it cancel to no less than this share.
_ON_RIDGE = 1e-3
_REPLICATES_AT_ONCE = 1000


class Quantity(ABC):
    """Some values that follow from the rows of a design, which are logits or logs.

    Attributes:
        labels: Those of the values, "parameter" first.
        scale: Where their intervals are symmetric: "logit", "log" or "identity".
        interpolates: Whether they lie on a line through many rows. One at its far end may then be
            weak, and they not.
    """

    labels: Mapping[str, Column]
    scale: str
    interpolates = False

    @abstractmethod
    def at(self, rows: Floats) -> Floats:
        """(sets, values): the real values, from (sets, rows)."""

    @abstractmethod
    def jacobian(self, rows: Floats) -> Floats:
        """(values, rows): their slopes."""


class Chain(Quantity):
    """Derived values, each step of which may use the rows of those before. The last is shown."""

    def __init__(self, labels: Mapping[str, Column], *steps: Derived) -> None:
        self.labels, self._steps = labels, steps
        self.scale = "logit" if steps[-1].bounded else "log"

    def at(self, rows: Floats) -> Floats:
        none = np.zeros(0, dtype=bool)
        for step in self._steps:
            last = step.evaluate(rows, np.zeros(rows.shape, dtype=bool), none)
            rows = np.hstack([rows, last])
        return real_values(last, np.full(last.shape[1], self.scale == "logit"))

    def jacobian(self, rows: Floats) -> Floats:
        real = self.at(rows[None])[0]
        slope = np.where(np.isfinite(real), real, 0.0) * (1 - real if self.scale == "logit" else 1)
        last = through(self._steps, rows)[-len(real) :].toarray()
        return np.asarray(np.nan_to_num(slope)[:, None] * last)


def fitted_behind(result: Fit | Bootstrap, purpose: str) -> Fitted:
    """What is behind a fit, or behind the fit of a bootstrap."""
    if not isinstance(result, Fit | Bootstrap):
        raise InputError(
            f"A {type(result).__name__} was given to {purpose}. Give the result of `fit` or of "
            "`bootstrap`, or one stratum of `fit_many`."
        )
    return behind(result).fitted if isinstance(result, Bootstrap) else fitted_of(result, purpose)


def report(result: Fit | Bootstrap, quantity: Quantity) -> Reported:
    """A quantity with the fit's kind of intervals or, given a bootstrap, with its intervals."""
    fitted = fitted_behind(result, "derive from")
    rows = fitted.optimum.estimates
    numbers, leaning, jacobian = _estimated(fitted.optimum, quantity)
    uses, boundary = np.nan_to_num(jacobian) != 0, np.flatnonzero(rows.boundary)
    if len(boundary):
        without = np.where(boundary[:, None] == np.arange(uses.shape[1]), np.nan, rows.value)
        uses[:, boundary] = np.isnan(quantity.at(without)).T
    weak = (fitted.numbers.flag == "weak") & (not quantity.interpolates)
    function = Function(quantity.at, jacobian, uses, quantity.scale)
    numbers = with_limits_of_fit(numbers, function, fitted.optimum, fitted.limits, weak)
    reasons = [
        (
            numbers.flag == "confounded",
            "{} cannot be estimated: it takes other values where the likelihood is just as high.",
        ),
        (
            numbers.flag == "boundary",
            "Values on a boundary decide {}. There is no estimate where they make it infinite or "
            "undefined, and any limits from a bootstrap are likely to be too narrow.",
        ),
        (
            numbers.flag == "weak",
            "{} is flagged weak: it rests on a value that is weak or on a boundary, or its own "
            "limits are very wide. Do not rely on the estimate alone.",
        ),
        (
            leaning & (numbers.flag == ""),
            "The limits of {} are too narrow: they rest on a value on a boundary, which an error "
            "takes as known and replicates tend to repeat. Share that value with other years or "
            "ages.",
        ),
    ]
    reported = Reported(quantity.labels, numbers, say(reasons, quantity.labels))

    def columns(rows: Floats) -> Columns:
        parts = np.split(rows, range(_REPLICATES_AT_ONCE, len(rows), _REPLICATES_AT_ONCE))
        values = np.concatenate([quantity.at(part) for part in parts])
        return lambda chosen: values[:, chosen]

    return (
        behind(result).intervals(reported, columns) if isinstance(result, Bootstrap) else reported
    )


def _estimated(optimum: Optimum, quantity: Quantity) -> tuple[Numbers, Flags, Floats]:
    """The numbers, which of them depend on a boundary value, and their slopes by the other rows."""
    rows, engine_rows = optimum.estimates, len(optimum.fitted)
    factor, ridges = optimum.curvature.factor_and_ridges()
    by_engine = through(optimum.design.derived, optimum.fitted)
    by_engine = by_engine * ~(rows.fixed | rows.boundary)[:engine_rows]
    covariance = optimum.covariance_of(by_engine @ factor * np.sqrt(optimum.c_hat))
    ridges = by_engine @ (ridges * rows.confounded[:engine_rows, None]) * rows.confounded[:, None]

    blanked = [np.where(blank, np.nan, rows.value) for blank in (rows.confounded, rows.boundary)]
    estimate, *without = quantity.at(np.stack([rows.value, *blanked]))
    involved, leaning = np.isnan(without)
    jacobian = quantity.jacobian(rows.value) * ~(rows.fixed | rows.boundary)
    jacobian[:, ~np.isfinite(rows.value)] = 0.0
    se = covariance.errors_of(jacobian)

    if not isinstance(quantity, Chain):
        _refuse_steps(quantity, rows, estimate, np.all(jacobian == 0, axis=1))

    confounded = np.zeros(len(se), dtype=bool)
    if optimum.among.in_blocks is not None:
        # No other optima are searched for, so nothing shows that such rows cancel.
        confounded = involved & rows.confounded.any()
    elif involved.any() and rows.confounded.any():
        movement = np.linalg.norm(ridges, axis=1)
        confounded = np.linalg.norm(jacobian @ ridges, axis=1) > _ON_RIDGE * (
            np.abs(jacobian) @ movement
        )
        # A slope of zero may be an accident of where the search stopped, and some optima are
        # separate, so the function is also tried at others.
        others = optimum.equal_optima
        with np.errstate(invalid="ignore"):
            apart = np.abs(quantity.at(others) - estimate) > 1e-2 * se + 1e-5 * np.abs(estimate)
            seen_to_move = (movement > _ON_RIDGE) | np.any(
                np.abs(others - rows.value) > 0.01, axis=0
            )
        blind = quantity.at(np.where(rows.confounded & ~seen_to_move, np.nan, rows.value)[None])[0]
        confounded = involved & (confounded | apart.any(axis=0) | np.isnan(blind))
    still = ~np.isfinite(estimate + se) | (se <= 1e-9 * np.abs(estimate))
    boundary = still & (leaning | ~np.isfinite(estimate))
    flag = np.select([confounded, boundary, still], ["confounded", "boundary", "fixed"], "")
    estimate = np.where(confounded | ~np.isfinite(estimate), np.nan, estimate)
    return from_real(estimate, se[:, None], quantity.scale, flag.astype(object)), leaning, jacobian


def _refuse_steps(quantity: Quantity, rows: RowEstimates, estimate: Floats, flat: Flags) -> None:
    """A function without a slope would pass for a constant, even if the data leave it open."""
    flat = flat & np.isfinite(estimate)
    if flat.any():
        shifts = np.random.default_rng(0).normal(0, 4, (8, len(rows.value)))
        others = quantity.at(rows.value + shifts * ~(rows.fixed | rows.boundary))
        for row in np.flatnonzero(flat & np.any(np.abs(others - estimate) > 1e-9, axis=0)):
            raise InputError(
                f"{name_of(quantity.labels, row)} has no slope at the estimates, yet changes "
                "further off, as a comparison or a rounding does, so it has no standard error. "
                "Derive a smooth function, such as a difference, or count in Bootstrap.replicates."
            )
