"""The engine's front door: from starting points to optima whose rows are classified."""

from typing import Any, Literal, NamedTuple

import numpy as np

from jaxring.arrays import Flags, Floats, Indices
from jaxring.engine import restarts
from jaxring.engine.batch import Batch
from jaxring.engine.effects import are_too_wide
from jaxring.engine.lbfgs import climb, lbfgs
from jaxring.engine.loop import Status
from jaxring.engine.members import put, repeat, take
from jaxring.engine.newton import Solution, newton
from jaxring.engine.rank import Reading, Structure, examine
from jaxring.engine.shared_curvature import Centre, from_centre, returning
from jaxring.engine.space import moving_rows
from jaxring.engine.unused import release_unused

# Values with smaller standard errors than this are well determined. In simulations of ten recovery
# models, no first climb ended on a lower peak with errors under twice this.
_ANCHORED = 0.15
# Nor did any in which every value had an error under 1.1. Members with half of that get no
# restarts, and the others under this bound get a few.
_SETTLED, _NEARLY_SETTLED, _FEW_STARTS = 0.5, 1.0, 8
# A replicate whose values all lie this near the centre's has a curvature like the centre's.
_NEAR = 1.0

# Who gets restarts. Each class includes those after it; failed members always do. Strays are
# the unanchored replicates of a settled fit, and get a short round.
Restart = Literal["all", "unanchored", "strays", "irregular"]


class Outcome(NamedTuple):
    """Every member's result; each field has a leading axis of members.

    Attributes:
        solution: The optimum and its status.
        boundary: (rows,); the likelihood is highest with this row at its limit.
        confounded: (rows,); other values of this row fit equally well. Never also `boundary`.
        rank: The number of parameters that the data determine, those on a boundary included.
        anchored: Whether one of the objective's sets of anchors is well determined.
        settled: Whether every value is determined well enough to leave no room for a second peak.
        rival: How far below the next peak lies, if restarts saw one; otherwise infinite.
    """

    solution: Solution
    boundary: Any
    confounded: Any
    rank: Any
    anchored: Any
    settled: Any
    rival: Any


def solve(
    batch: Batch,
    start: Floats,
    structure: Structure,
    restart: Restart,
    solution: Solution,
    one_peak: Flags | bool = False,
    usual_rank: int | None = None,
) -> Outcome:
    """Go on from where each member's first `climb` ended. Restarts are scattered around `start`.

    A member that is known to have `one_peak` gets them only if it is irregular. One that
    has the `usual_rank` of its parent shares the parent's ridges, and needs only a few.
    """
    one_peak = np.broadcast_to(one_peak, len(start))
    reading = examine(batch, solution, with_spread=restart != "irregular")
    parameters = np.sum(batch.space.active, axis=-1)

    # The convergence test cannot see past an infinite predictor or along an unexpected ridge.
    doubtful = (solution.status != Status.CONVERGED) | (
        reading.ridges != parameters - structure.rank
    )
    doubtful |= reading.slack & ~solution.peaked
    starts = np.where(doubtful, restarts.starts_per_round(batch), 0)
    familiar = (solution.status == Status.CONVERGED) & (parameters - reading.ridges == usual_rank)
    familiar &= (reading.ridges > 0) & ~reading.boundary.any(axis=1)
    starts[familiar] = np.minimum(starts[familiar], _FEW_STARTS)
    if restart != "irregular":
        starts = np.maximum(starts, _starts_for_peaks(batch, reading, restart) * ~one_peak)
    starts[one_peak] = np.minimum(starts[one_peak], 2 * _FEW_STARTS)

    undecided = np.zeros_like(reading.boundary)
    rival = np.full(len(start), np.inf)
    for count in np.unique(starts[starts > 0]):
        members = np.flatnonzero(starts == count)
        some = batch.select(members)
        loose = (reading.boundary | reading.confounded)[members]
        found = restarts.search(some, start[members], take(solution, members), loose, int(count))
        best = _rescue(some, found.best)
        put((solution, undecided, rival), members, (best, found.undecided, found.rival))
        again = examine(some, best, with_spread=restart != "irregular")
        release_unused(some, best, again)
        put(reading, members, again)

    confounded = structure.confounded | reading.confounded | undecided
    rank = np.minimum(structure.rank, parameters - reading.ridges)
    return Outcome(
        solution=solution,
        boundary=reading.boundary & ~confounded,
        confounded=confounded,
        rank=rank,
        anchored=_anchored(batch, reading),
        settled=_settled(batch, reading),
        rival=rival,
    )


def solve_replicates(
    batch: Batch,
    parent: Outcome,
    centre: Centre,
    start: Floats,
    structure: Structure,
    restart: Restart,
    same_design: bool = True,
    one_peak: bool = False,
) -> Outcome:
    """Maximise members that resemble one solved parent, whose fields have no axis of members.

    A member that ends near a regular parent shares its rank and its confounded rows. The others
    must show that they are on peaks, or are solved in full from where the cheap method left them.
    So must all, unless they have the `same_design`: a row that has lost its data stays at the
    centre, and looks regular.
    """
    outcome: Outcome = repeat(parent, len(batch))
    quick = from_centre(batch, centre)
    outcome = outcome._replace(solution=quick)

    moving = moving_rows(batch.space)
    near = np.all(np.abs(quick.values[:, moving] - parent.solution.values[moving]) < _NEAR, axis=1)
    extreme = np.any(np.abs(parent.solution.values[moving]) > 10)
    regular = (
        restart != "all" and not extreme and np.array_equal(parent.confounded, structure.confounded)
    )
    regular &= same_design
    members = np.flatnonzero(~(regular & near & (quick.status == Status.CONVERGED)))
    if len(members):
        some, solution = batch.select(members), take(quick, members)
        # Other restarts need each member's errors, and members with their parent's ridge stay away.
        if restart == "irregular" and not parent.confounded.any() and batch.space.effects is None:
            _confirm(some, centre, solution)
        _climb_on(some, solution)
        starts = np.tile(start, (len(members), 1))
        solved = solve(some, starts, structure, restart, solution, one_peak, int(parent.rank))
        put(outcome, members, solved)
    return outcome


def _confirm(batch: Batch, centre: Centre, solution: Solution) -> None:
    """Mark in place the members that the cheap method can show to be on peaks."""
    members = np.flatnonzero(solution.status == Status.CONVERGED)
    if len(members):
        back = returning(batch.select(members), centre, take(solution, members))
        put(solution, members[back.peaked], take(back, back.peaked))


def _climb_on(batch: Batch, solution: Solution) -> None:
    """Take Newton steps in place with the members that are not known to be on peaks."""
    members = np.flatnonzero(~solution.peaked)
    if len(members):
        put(solution, members, climb(batch.select(members), solution.point[members]))


def nearest_rivals(batch: Batch, centre: Centre, start: Floats) -> Floats:
    """A short search of each member: how far apart its two highest peaks lie, if it shows two."""
    start = np.tile(start, (len(batch), 1))
    found = climb(batch, from_centre(batch, centre).point)
    loose = np.abs(found.values) > 10
    tries = min(8, restarts.starts_per_round(batch))
    return np.asarray(restarts.search(batch, start, found, loose, tries, rounds=1).rival)


def _rescue(batch: Batch, solution: Solution) -> Solution:
    """Hand members that Newton steps could not finish to L-BFGS, and test them again."""
    is_unfinished = (solution.status != Status.CONVERGED) & np.isfinite(solution.loglik)
    members = np.flatnonzero(is_unfinished & ~are_too_wide(batch.space, solution.values))
    if len(members):
        some = batch.select(members)
        put(solution, members, newton(some, lbfgs(some, solution.point[members])))
    return solution


def _starts_for_peaks(batch: Batch, reading: Reading, restart: Restart) -> Indices:
    """How many restarts each member needs, going by how well its values are determined."""
    anchored, most = _anchored(batch, reading), restarts.starts_per_round(batch)
    few = anchored | (_errors(reading).max(axis=1) < _NEARLY_SETTLED)
    starts = np.where(few, min(_FEW_STARTS, most), most)
    if restart == "strays":
        starts = np.minimum(starts, _FEW_STARTS // 2)
    return starts if restart == "all" else np.where(anchored | _settled(batch, reading), 0, starts)


def _errors(reading: Reading) -> Floats:
    return np.where(reading.boundary | reading.confounded, np.inf, reading.spread)


def _settled(batch: Batch, reading: Reading) -> Flags:
    """That bound was measured only in the families that say how their peaks behave."""
    is_measured = bool(batch.objective.anchors) or batch.objective.has_many_peaks
    return (_errors(reading).max(axis=1) < _SETTLED) & is_measured


def _anchored(batch: Batch, reading: Reading) -> Flags:
    count = len(reading.spread)
    moving = np.broadcast_to(moving_rows(batch.space), reading.spread.shape)
    spread = _errors(reading)
    anchored = np.zeros(count, dtype=bool)
    members = 1 if batch.shares_space else count
    for names in batch.objective.anchors or [batch.space.index]:
        rows = np.hstack([batch.space.index[name].reshape(members, -1) for name in names])
        cells = (np.arange(count)[:, None], rows)
        anchored |= np.any(moving[cells], axis=1) & np.all(spread[cells] < _ANCHORED, axis=1)
    return anchored
