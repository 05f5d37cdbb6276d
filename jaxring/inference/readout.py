"""Every row of a design at an optimum, the derived ones too, with its error and its flags."""

from typing import Any, NamedTuple

import numpy as np

from jaxring.engine.space import Flags, Floats
from jaxring.models.derived import Derived
from jaxring.models.design import Design, real_values

# A derived value lies on a ridge if a unit step along the ridge moves it by more logits.
_ON_RIDGE = 1e-3


class Readout(NamedTuple):
    """Every field has a leading axis of rows.

    Attributes:
        value: The logit or log; infinite at a limit.
        predictor: The same on the scale of the link.
        roots: A square root of the values' covariance.
        predictor_roots: That of the predictors.
        structural: Whether no counts could give the row.
    """

    value: Any
    predictor: Any
    roots: Any
    predictor_roots: Any
    boundary: Any
    confounded: Any
    structural: Any
    fixed: Any


class Spans(NamedTuple):
    """(engine rows, coordinates): how values vary within their errors, and along ridges."""

    roots: Any
    ridges: Any


def read_out(design: Design, own: Readout, spans: Spans | None) -> Readout:
    """Add the derived rows to the engine's, whose values are still finite."""
    parts = [own._replace(value=at_limits(own.value, own.boundary))]
    if spans is not None:
        parts += [_derive(derived, own, spans) for derived in design.derived]
    return Readout(*(np.concatenate(field) for field in zip(*parts, strict=True)))


def _derive(derived: Derived, own: Readout, spans: Spans) -> Readout:
    slopes = derived.slopes(own.value) * ~own.fixed[derived.arguments]
    roots, ridges = (np.einsum("va,vac->vc", slopes, span[derived.arguments]) for span in spans)
    # Confounded rows may cancel, but only along a ridge that the information shows.
    on_ridge = (np.linalg.norm(spans.ridges, axis=1) > _ON_RIDGE) & (np.abs(own.value) < 10)
    value = derived.evaluate(own.value, own.boundary, own.confounded & ~on_ridge)
    confounded = np.isnan(value) | (
        np.isfinite(value) & (np.linalg.norm(ridges, axis=1) > _ON_RIDGE)
    )
    held = np.isinf(derived.evaluate(own.value, np.zeros_like(own.boundary), ~own.fixed))
    fixed = ~confounded & (held | ~slopes.any(axis=1))
    boundary = (
        (np.isinf(value) | (derived.pinned & own.boundary[derived.arguments[:, -1]]))
        & ~fixed
        & ~confounded
    )
    structural = confounded & own.structural[derived.arguments].any(axis=1)
    return Readout(value, value, roots, roots, boundary, confounded, structural, fixed)


def at_limits(values: Floats, boundary: Flags) -> Floats:
    """Values that are infinite on a boundary."""
    return np.where(boundary, np.copysign(np.inf, values), values)


def reportable(design: Design, values: Floats, confounded: Flags) -> Floats:
    """Every row's real value; NaN if it is confounded or without limit. Leading axes are kept."""
    real = real_values(values, design.bounded)
    exact = np.flatnonzero(~np.isnan(design.fixed))
    real[..., exact] = design.fixed[exact]
    return np.where(confounded | np.isinf(real), np.nan, real)


def of_replicates(
    design: Design, parent: Readout, values: Floats, boundary: Flags, confounded: Flags
) -> Floats:
    """(replicates, reported rows): real values, from the engine's rows and flags."""
    new = confounded & ~parent.confounded[: values.shape[1]]
    derived = [own.evaluate(values, boundary, new) for own in design.derived]
    values = np.hstack([np.where(confounded, np.nan, at_limits(values, boundary)), *derived])
    return reportable(design, values, parent.confounded)[:, design.rows]
