"""Takes a model with many random effects through `hierarchy`, and gives what the engine would."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxring.arrays import Flags, Floats, Indices
from jaxring.design.covariance import Covariance
from jaxring.design.derived import through
from jaxring.engine import effects, rank
from jaxring.engine.loop import Status
from jaxring.engine.members import repeat
from jaxring.engine.newton import Derivatives, Solution
from jaxring.engine.solve import Outcome
from jaxring.engine.space import Space, locate, logit_of_cloglog
from jaxring.families.bound import BoundModel
from jaxring.hierarchy.climbing import Climb, Place
from jaxring.hierarchy.errors import Departures, Errors, each_term_wider
from jaxring.hierarchy.laplace import Marginal

# The climb that only weighs the variances, for limits, ends when a step promises less than this.
_ROUGHLY = 0.01


class InBlocks(NamedTuple):
    """A fit by blocks, for the limits that come later.

    Attributes:
        block: By engine row, the block whose own effects move it.
        own_columns: How many of the last columns of the rows' factor are those of their blocks.
    """

    climb: Climb
    peak: Place
    block: Indices
    own_columns: int

    def covariance_of(self, factor: Floats) -> Covariance:
        """That of every row of the design, from their factor."""
        shared = factor.shape[1] - self.own_columns
        return Covariance(factor[:, :shared], factor[:, shared:], self._with_derived(self.block))

    def _with_derived(self, block: Indices) -> Indices:
        steps = self.climb.marginal.design.derived
        return np.concatenate([block, *(block[step.arguments].max(axis=1) for step in steps)])

    def values_at(self, place: Place) -> Floats:
        """The engine's rows as the likelihood takes them, without their random effects."""
        return _values_and_slopes(self.climb.marginal, place, with_effects=False)[0]

    def squared_error(self, sound: Flags) -> Covariance:
        """That of every row, if the variances are uncertain and some blocks unlike the rest.

        Engine rows that are not `sound` get none.
        """
        marginal, peak = self.climb.marginal, self.peak
        climb = replace(self.climb, tolerance=_ROUGHLY, weight=1.0, usual=effects.WIDEST)
        place = climb.peak(_off_boundaries(marginal, peak.point), peak.mode)[0] or peak
        wider = each_term_wider(marginal, place.mode.spreads)
        departures = Departures(Errors(marginal, place), climb.root(place), wider)
        loadings = marginal.design.effects.loadings
        shared, own, block = departures.covariance(loadings, marginal.directions, peak.mode.effects)
        with np.errstate(invalid="ignore"):
            moved = marginal.rows_at(place.point) - marginal.rows_at(peak.point)
        shared[:, -1] += np.where(sound, moved, 0.0)

        fitted, slopes = _values_and_slopes(marginal, peak, with_effects=True)
        of_rows = through(marginal.design.derived, fitted) * np.where(sound, slopes, 0.0)
        return Covariance(of_rows @ shared, of_rows @ own, self._with_derived(block))


class Solved(NamedTuple):
    """What the engine would have found, with a leading axis of one stratum."""

    start: Floats
    structure: rank.Structure
    outcome: Outcome
    local: Derivatives
    predicted: effects.Predicted
    in_blocks: InBlocks | None


def solve_by_blocks(bound: BoundModel, space: Space) -> Solved:
    """Fit one model, whose `space` has that leading axis."""
    marginal = Marginal(bound.objective, bound.design, bound.counts)
    start = locate(bound.objective.link, bound.start, bound.design.space)
    climb = Climb(marginal)
    peak, status = climb.peak(start)
    structure = _structure(bound, marginal, start, space)
    if peak is None:
        return _failed(marginal, start, structure, status)

    values, slopes = _values_and_slopes(marginal, peak, with_effects=False)
    slopes[: marginal.n_free] = marginal.stretch(peak.point)[: marginal.n_free]
    is_peak = status == Status.CONVERGED
    information = climb.information(peak) if is_peak else climb.guess(peak)
    local = repeat(Derivatives(peak.height, peak.score, information, values, slopes), 1)
    reading = rank.read(space, peak.point[None], local)[0]

    parts = Errors(marginal, peak).parts(bound.design.effects.loadings, marginal.directions)
    fitted, slopes = _values_and_slopes(marginal, peak, with_effects=True)
    factor = slopes[:, None] * np.hstack([parts.of_border, parts.own])
    jacobian = slopes[:, None] * parts.by_coordinate
    predicted = effects.Predicted(fitted, jacobian, factor, peak.slopes.freedom)
    if _are_too_wide(marginal, peak, factor, is_peak):
        status = Status.TOO_FEW_FOR_EFFECTS

    confounded = structure.confounded | reading.confounded
    solution = Solution(*repeat((peak.point, peak.height, int(status), values, is_peak), 1))
    determined = np.minimum(structure.rank, len(start) - reading.ridges)
    outcome = _outcome(solution, reading.boundary & ~confounded, confounded, determined)
    in_blocks = InBlocks(climb, peak, parts.block, parts.own.shape[1])
    return Solved(start[None], structure, outcome, local, repeat(predicted, 1), in_blocks)


def _structure(
    bound: BoundModel, marginal: Marginal, start: Floats, space: Space
) -> rank.Structure:
    """What no counts could give, from the expected information without the random effects."""
    for size in (0.4, 0.1, 0.02):
        point = rank.generic_points(start, bound.design.space, size)
        values = _as_likelihood_takes(marginal, marginal.rows_at(point))[0]
        if bound.possible(values[None])[0]:
            break
    information = marginal.information_of(bound.counts_for_rank(values), point)
    is_spread = np.arange(len(start)) < marginal.n_spreads
    return rank.structure(space, (information + np.diag(1.0 * is_spread))[None])


def _failed(marginal: Marginal, start: Floats, structure: rank.Structure, status: Status) -> Solved:
    values, slopes = _as_likelihood_takes(marginal, marginal.rows_at(start))
    solution = Solution(*repeat((start, np.nan, int(status), values, False), 1))
    none = np.zeros((2, 1, len(values)), dtype=bool)
    local = Derivatives(np.nan, 0 * start, np.eye(len(start)), values, slopes)
    jacobian = np.zeros((len(values), len(start)))
    predicted = effects.Predicted(values, jacobian, jacobian[:, :0], 0.0)
    outcome = _outcome(solution, none[0], none[1], structure.rank)
    return Solved(start[None], structure, outcome, repeat(local, 1), repeat(predicted, 1), None)


def _outcome(
    solution: Solution, boundary: Flags, confounded: Flags, determined: Indices
) -> Outcome:
    anchored, settled = np.zeros((2, 1), dtype=bool)
    return Outcome(
        solution, boundary, confounded, determined, anchored, settled, np.full(1, np.inf)
    )


def _values_and_slopes(
    marginal: Marginal, place: Place, with_effects: bool
) -> tuple[Floats, Floats]:
    rows = marginal.rows_at(place.point)
    if with_effects:
        rows += marginal.design.effects.loadings @ place.mode.effects
    return _as_likelihood_takes(marginal, rows)


def _as_likelihood_takes(marginal: Marginal, rows: Floats) -> tuple[Floats, Floats]:
    """Logits or logs from rows on the scale of the link, and their slopes."""
    hazard = np.exp(np.clip(rows, -40.0, 7.0))
    values = np.where(marginal.is_curved, logit_of_cloglog(rows), rows)
    return values, np.where(marginal.is_curved, hazard / -np.expm1(-hazard), 1.0)


def _are_too_wide(marginal: Marginal, peak: Place, factor: Floats, is_peak: bool) -> bool:
    """As in the engine, wide effects count only at a peak where the data pin them down."""
    random, errors = marginal.design.effects, np.linalg.norm(factor, axis=1)
    is_variance = ~marginal.design.correlations[: marginal.n_spreads]
    deviations = np.exp(peak.mode.spreads / 2) * random.sizes * is_variance
    for number in np.flatnonzero(deviations > effects.WIDEST):
        rows = np.diff(random.only(np.arange(len(deviations)) == number).indptr) > 0
        if not is_peak or np.median(errors[rows]) > effects.WIDEST:
            return True
    return False


def _off_boundaries(marginal: Marginal, point: Floats) -> Floats:
    """The point with no variance at 0 and no correlation near 1, where they have no weight."""
    count, moved = marginal.n_spreads, point.copy()
    least = np.tanh(np.log(0.03 / marginal.design.effects.sizes) / 2)
    is_correlation = marginal.design.correlations[:count]
    inside = np.clip(point[:count], -0.6, 0.6)
    moved[:count] = np.where(is_correlation, inside, np.maximum(point[:count], least))
    return moved
