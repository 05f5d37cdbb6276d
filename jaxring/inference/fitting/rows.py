"""Every row of a design at an optimum, the derived ones too, with its error and its flags."""

from typing import NamedTuple

import numpy as np

from jaxring.arrays import Flags, Floats, Indices
from jaxring.design.derived import Derived
from jaxring.design.layout import Design, real_values
from jaxring.engine import rank
from jaxring.engine.members import take
from jaxring.inference.fitting.stacking import Strata

# A derived value lies on a ridge if a unit step along the ridge moves it by more logits.
_ON_RIDGE = 1e-3


class RowEstimates(NamedTuple):
    """Every field has an axis of rows, which may follow one of strata.

    Attributes:
        value: The logit or log; infinite at a limit.
        factor: Times its own transpose, the covariance of the values.
        structural: Whether no counts could give the row.
    """

    value: Floats
    factor: Floats
    boundary: Flags
    confounded: Flags
    structural: Flags
    fixed: Flags

    @property
    def se(self) -> Floats:
        """On the logit or log scale."""
        return np.sqrt(np.vecdot(self.factor, self.factor))


class Curvature(NamedTuple):
    """The information, the slopes of the engine's rows, and the factor of any random effects."""

    information: Floats
    jacobian: Floats
    of_effects: Floats

    def of_stratum(self, number: int, rows: Indices) -> "Curvature":
        """From that of many strata, the one whose rows are these."""
        information, jacobian, of_effects = self
        return Curvature(information[number], jacobian[number, rows], of_effects[number, rows])

    def factor_and_ridges(self) -> tuple[Floats, Floats]:
        """(engine rows, directions): how values vary within their errors, and along ridges."""
        factor, ridges = rank.spans(self.information, self.jacobian)
        return np.hstack([factor, self.of_effects]), ridges


def with_derived(strata: Strata, rows: RowEstimates, curvature: Curvature) -> RowEstimates:
    """Every row of every stratum, from the engine's rows, whose values are still finite."""
    shape, axes = strata.kinds.bounded.shape, rows.factor.shape[2] + curvature.of_effects.shape[2]
    boundary, confounded, structural = np.zeros((3, *shape), dtype=bool)
    value, factor, fixed = np.zeros(shape), np.zeros((*shape, axes)), np.ones(shape, dtype=bool)
    every = RowEstimates(value, factor, boundary, confounded, structural, fixed)
    at_ends = rows._replace(value=at_limits(rows.value, rows.boundary))
    for of_all, of_engine in zip(every, at_ends, strict=True):
        of_all[tuple(map(slice, of_engine.shape))] = of_engine

    for number, bound in enumerate(strata.models):
        if bound.design.derived:
            own = strata.own_rows(number)
            of_engine, of_own = take(rows, (number, own)), curvature.of_stratum(number, own)
            found = _of_design(bound.design, of_engine, of_own)
            for of_all, of_stratum in zip(every, found, strict=True):
                of_all[number, strata.places[number]] = of_stratum
    return every


def _of_design(design: Design, rows: RowEstimates, curvature: Curvature) -> RowEstimates:
    """The same for one stratum that has derived rows."""
    (factor, ridges), varying = curvature.factor_and_ridges(), design.effects.moved_rows
    # A row with random effects has their uncertainty, and follows their ridges.
    on_ridge = varying & ~rows.boundary & (np.linalg.norm(ridges, axis=1) > _ON_RIDGE)
    padded = np.pad(rows.factor, [(0, 0), (0, factor.shape[1] - rows.factor.shape[1])])
    rows = rows._replace(
        factor=np.where(varying[:, None], factor, padded), confounded=rows.confounded | on_ridge
    )
    derived = [_derive(function, rows, factor, ridges) for function in design.derived]
    rows = rows._replace(value=at_limits(rows.value, rows.boundary))
    return RowEstimates(*map(np.concatenate, zip(rows, *derived, strict=True)))


def _derive(derived: Derived, rows: RowEstimates, factor: Floats, ridges: Floats) -> RowEstimates:
    slopes = derived.slopes(rows.value) * ~rows.fixed[derived.arguments]
    # Confounded rows may cancel, but only along a ridge that the information shows.
    on_ridge = (np.linalg.norm(ridges, axis=1) > _ON_RIDGE) & (np.abs(rows.value) < 10)
    value = derived.evaluate(rows.value, rows.boundary, rows.confounded & ~on_ridge)
    along_ridges = np.einsum("va,vac->vc", slopes, ridges[derived.arguments])
    moves = np.isfinite(value) & (np.linalg.norm(along_ridges, axis=1) > _ON_RIDGE)
    confounded = np.isnan(value) | moves
    held = np.isinf(derived.evaluate(rows.value, np.zeros_like(rows.boundary), ~rows.fixed))
    fixed = ~confounded & (held | ~slopes.any(axis=1))
    boundary = np.isinf(value) | (derived.pinned & rows.boundary[derived.arguments[:, -1]])
    structural = confounded & rows.structural[derived.arguments].any(axis=1)
    factor = np.einsum("va,vac->vc", slopes, factor[derived.arguments])
    return RowEstimates(
        value, factor, boundary & ~fixed & ~confounded, confounded, structural, fixed
    )


def at_limits(values: Floats, boundary: Flags) -> Floats:
    """Values that are infinite on a boundary."""
    return np.where(boundary, np.copysign(np.inf, values), values)


def reportable(
    design: Design, values: Floats, confounded: Flags, rows: Indices | slice = slice(None)
) -> Floats:
    """Some rows' real values; NaN if confounded or without limit. Leading axes are kept."""
    bounded, fixed = design.bounded[rows], design.fixed_by_row[rows]
    real = real_or_blank(values[..., rows], bounded, fixed, confounded[rows])
    return design.as_reported(real, rows)


def real_or_blank(values: Floats, bounded: Flags, fixed: Floats, confounded: Flags) -> Floats:
    """The same for rows of any designs. `fixed` is the value that a user gave, or NaN."""
    real, held = real_values(values, bounded), ~np.isnan(fixed)
    if held.any():
        real[..., held] = np.where(np.isnan(real[..., held]), np.nan, fixed[held])
    real[np.isinf(real) | confounded] = np.nan
    return real


def of_replicates(
    design: Design, parent: RowEstimates, values: Floats, boundary: Flags, confounded: Flags
) -> Floats:
    """(replicates, design rows), from the engine's: NaN where a replicate alone gives no value.

    Rows that the parent confounds too stay where the search left them, for the sake of any
    function of them that can be estimated.
    """
    new = confounded & ~parent.confounded[: values.shape[1]]
    derived = [step.evaluate(values, boundary, new) for step in design.derived]
    return np.hstack([np.where(new, np.nan, at_limits(values, boundary)), *derived])
