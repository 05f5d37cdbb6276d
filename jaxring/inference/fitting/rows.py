"""Every row of a design at an optimum, the derived ones too, with its error and its flags."""

from typing import Any, NamedTuple

import numpy as np

from jaxring.design.derived import Derived
from jaxring.design.layout import Design, real_values
from jaxring.engine import rank
from jaxring.engine.space import Flags, Floats, varying_rows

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
    """(engine rows, directions): how values vary within their errors, and along ridges."""

    roots: Any
    ridges: Any


class Local(NamedTuple):
    """What the spans follow from: the information, and the engine rows' slopes and extra roots."""

    information: Floats
    jacobian: Floats
    extra_roots: Floats

    def spans(self) -> Spans:
        """The spans."""
        roots, ridges = rank.spans(self.information, self.jacobian)
        return Spans(np.hstack([roots, self.extra_roots]), ridges)


def read_out(design: Design, own: Readout, local: Local) -> Readout:
    """Add the derived rows to the engine's, whose values are still finite."""
    derived = []
    if design.derived:
        spans, varying = local.spans(), varying_rows(design.space)
        if varying.any():
            own = _with_effects(own, spans, varying)
        derived = [_derive(one, own, spans) for one in design.derived]
    parts = [own._replace(value=at_limits(own.value, own.boundary)), *derived]
    return Readout(*(np.concatenate(field) for field in zip(*parts, strict=True)))


def _with_effects(own: Readout, spans: Spans, varying: Flags) -> Readout:
    """A row with random effects has their uncertainty, and follows the ridges that they follow."""
    extra = [(0, 0), (0, spans.roots.shape[1] - own.roots.shape[1])]
    on_ridge = varying & ~own.boundary & (np.linalg.norm(spans.ridges, axis=1) > _ON_RIDGE)
    return own._replace(
        roots=np.where(varying[:, None], spans.roots, np.pad(own.roots, extra)),
        predictor_roots=np.pad(own.predictor_roots, extra),
        confounded=own.confounded | on_ridge,
    )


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


def reportable(
    design: Design, values: Floats, confounded: Flags, rows: Any = slice(None)
) -> Floats:
    """Some rows' real values; NaN if confounded or without limit. Leading axes are kept."""
    real = real_values(values[..., rows], design.bounded[rows])
    fixed = np.concatenate([design.fixed, np.full(len(confounded) - len(design.fixed), np.nan)])[
        rows
    ]
    held = ~np.isnan(fixed)
    if held.any():
        real[..., held] = np.where(np.isnan(real[..., held]), np.nan, fixed[held])
    real[np.isinf(real) | confounded[rows]] = np.nan
    return real


def of_replicates(
    design: Design, parent: Readout, values: Floats, boundary: Flags, confounded: Flags
) -> Floats:
    """(replicates, design rows), from the engine's: NaN where a replicate alone gives no value.

    Rows that the parent confounds too stay where the search left them, for the sake of any
    function of them that can be estimated.
    """
    new = confounded & ~parent.confounded[: values.shape[1]]
    derived = [own.evaluate(values, boundary, new) for own in design.derived]
    return np.hstack([np.where(new, np.nan, at_limits(values, boundary)), *derived])
