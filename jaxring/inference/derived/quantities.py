"""Estimates, errors and flags for any function of a design's rows."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxring.data.cohorts import Column
from jaxring.design.derived import Derived, through
from jaxring.design.layout import join_labels, name_of, real_values
from jaxring.engine.space import Flags, Floats
from jaxring.errors import InputError, listed
from jaxring.inference.fitting.fit import check_fit
from jaxring.inference.fitting.fitted import Fit
from jaxring.inference.fitting.optimum import Optimum
from jaxring.inference.fitting.rows import Readout
from jaxring.inference.intervals.bootstrap import Bootstrap
from jaxring.inference.intervals.delta import Numbers, frame, with_limits
from jaxring.inference.intervals.functions import carried, weak_rows
from jaxring.inference.intervals.percentiles import Columns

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
        """See `Quantity`."""
        none = np.zeros(0, dtype=bool)
        for step in self._steps:
            own = step.evaluate(rows, np.zeros(rows.shape, dtype=bool), none)
            rows = np.hstack([rows, own])
        return real_values(own, np.full(own.shape[1], self.scale == "logit"))

    def jacobian(self, rows: Floats) -> Floats:
        """See `Quantity`."""
        real = self.at(rows[None])[0]
        slope = np.where(np.isfinite(real), real, 0.0) * (1 - real if self.scale == "logit" else 1)
        return np.asarray(np.nan_to_num(slope)[:, None] * through(self._steps, rows)[-len(real) :])


class Reported(NamedTuple):
    """The rows of a table of quantities, and what to say about them."""

    labels: Mapping[str, Column]
    numbers: Numbers
    messages: list[str]

    @property
    def table(self) -> pd.DataFrame:
        """As users see it."""
        return frame(self.labels, self.numbers)


def joined(parts: Sequence[Reported]) -> Reported:
    """Several tables as one."""
    numbers = Numbers(*map(np.concatenate, zip(*(own.numbers for own in parts), strict=True)))
    messages = [message for own in parts for message in own.messages]
    return Reported(join_labels([own.labels for own in parts]), numbers, messages)


def fit_of(result: Fit | Bootstrap, purpose: str) -> Fit:
    """The fit itself, or that behind a bootstrap."""
    fit = result._fit if isinstance(result, Bootstrap) else result
    if not isinstance(fit, Fit):
        raise InputError(
            f"A {type(fit).__name__} was given to {purpose}. Give the result of `fit` or of "
            "`bootstrap`, or one stratum of `fit_many`."
        )
    check_fit(fit, purpose)
    return fit


def report(result: Fit | Bootstrap, quantity: Quantity) -> Reported:
    """A quantity with the fit's kind of intervals or, given a bootstrap, with its intervals."""

    def named(rows: Flags) -> str:
        return listed(name_of(quantity.labels, row) for row in np.flatnonzero(rows))

    fit = fit_of(result, "derive from")
    numbers, leaning, jacobian = _delta_method(fit._optimum, quantity)
    numbers = _with_fits_limits(fit, quantity, numbers, jacobian)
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
    messages = [text.format(named(rows)) for rows, text in reasons if rows.any()]
    if isinstance(result, Bootstrap):

        def columns(rows: Floats) -> Columns:
            parts = np.split(rows, range(_REPLICATES_AT_ONCE, len(rows), _REPLICATES_AT_ONCE))
            values = np.concatenate([quantity.at(own) for own in parts])
            return lambda chosen: values[:, chosen]

        numbers, more = result._summarise(numbers, columns, named)
        messages += more
    return Reported(quantity.labels, numbers, messages)


def _with_fits_limits(fit: Fit, quantity: Quantity, numbers: Numbers, jacobian: Floats) -> Numbers:
    optimum, readout = fit._optimum, fit._optimum.readout
    uses, boundary = np.nan_to_num(jacobian) != 0, np.flatnonzero(readout.boundary)
    if len(boundary):
        without = np.where(boundary[:, None] == np.arange(uses.shape[1]), np.nan, readout.value)
        uses[:, boundary] = np.isnan(quantity.at(without)).T
    weak = weak_rows(optimum, fit._numbers) & (not quantity.interpolates)
    return carried(numbers, optimum, fit._limits, weak, quantity.at, jacobian, uses, quantity.scale)


def _delta_method(optimum: Optimum, quantity: Quantity) -> tuple[Numbers, Flags, Floats]:
    """The numbers, which of them depend on a boundary value, and their slopes by the other rows."""
    own, engine_rows = optimum.readout, len(optimum.fitted)
    spans = optimum.local.spans()
    by_engine = (
        through(optimum.study.design.derived, optimum.fitted)
        * ~(own.fixed | own.boundary)[:engine_rows]
    )
    roots = by_engine @ spans.roots * np.sqrt(optimum.c_hat)
    ridges = (
        by_engine @ (spans.ridges * own.confounded[:engine_rows, None]) * own.confounded[:, None]
    )

    estimate, *without = quantity.at(
        np.stack(
            [np.where(rows, np.nan, own.value) for rows in (False, own.confounded, own.boundary)]
        )
    )
    involved, leaning = np.isnan(without)
    jacobian = quantity.jacobian(own.value) * ~(own.fixed | own.boundary)
    jacobian[:, ~np.isfinite(own.value)] = 0.0
    se = np.linalg.norm(jacobian @ roots, axis=1)

    if not isinstance(quantity, Chain):
        _refuse_steps(quantity, own, estimate, ~jacobian.any(axis=1))

    confounded = np.zeros(len(se), dtype=bool)
    if involved.any() and own.confounded.any():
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
                np.abs(others - own.value) > 0.01, axis=0
            )
        blind = quantity.at(np.where(own.confounded & ~seen_to_move, np.nan, own.value)[None])[0]
        confounded = involved & (confounded | apart.any(axis=0) | np.isnan(blind))
    still = ~np.isfinite(estimate + se) | (se <= 1e-9 * np.abs(estimate))
    flag = np.select(
        [confounded, still & (leaning | ~np.isfinite(estimate)), still],
        ["confounded", "boundary", "fixed"],
        "",
    )
    estimate = np.where(confounded | ~np.isfinite(estimate), np.nan, estimate)
    return with_limits(estimate, se, flag.astype(object), quantity.scale), leaning, jacobian


def _refuse_steps(quantity: Quantity, own: Readout, estimate: Floats, flat: Flags) -> None:
    """A function without a slope would pass for a constant, even if the data leave it open."""
    flat = flat & np.isfinite(estimate)
    if flat.any():
        shifts = np.random.default_rng(0).normal(0, 4, (8, len(own.value)))
        others = quantity.at(own.value + shifts * ~(own.fixed | own.boundary))
        for row in np.flatnonzero(flat & np.any(np.abs(others - estimate) > 1e-9, axis=0)):
            raise InputError(
                f"{name_of(quantity.labels, row)} has no slope at the estimates, yet changes "
                "further off, as a comparison or a rounding does, so it has no standard error. "
                "Derive a smooth function, such as a difference, or count in Bootstrap.replicates."
            )
