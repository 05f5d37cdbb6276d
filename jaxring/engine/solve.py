"""The engine's front door: from starting points to optima whose rows are classified."""

from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np

from jaxring.arrays import Flags, Floats, Indices
from jaxring.engine import restarts
from jaxring.engine.effects import are_too_wide
from jaxring.engine.loop import Status
from jaxring.engine.members import put, repeat, take
from jaxring.engine.newton import Derivatives, Solution, approach, derivatives_at, newton
from jaxring.engine.problem import Problem
from jaxring.engine.rank import Reading, Structure, examine
from jaxring.engine.shared_curvature import Centre, from_centre, returning
from jaxring.engine.space import count_of_parameters, moving_rows
from jaxring.engine.unused import release_unused

# Values with smaller standard errors than this are well determined. In simulations of ten recovery
# models, no first climb ended on a lower peak with errors under twice this.
_ANCHORED = 0.15
# Nor did any in which every value had an error under 1.1. Members with half of that get no
# restarts, and the others under this bound get a few.
_SETTLED, _NEARLY_SETTLED, _FEW_STARTS = 0.5, 1.0, 8
# A replicate whose values all lie this near the centre's has a curvature like the centre's.
_NEAR = 1.0
# Up a ridge that bends towards a boundary, a climb can take over a thousand steps. A small model,
# whose steps cost little, gets so many further climbs.
_LAST_CLIMBS = 8

# Who gets restarts. Each class includes those after it; failed members always do. A stray is a
# replicate that ends far from a well-determined fit, and gets a short round.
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
    problem: Problem,
    start: Floats,
    structure: Structure,
    restart: Restart,
    solution: Solution,
    one_peak: Flags | bool = False,
    usual_rank: int | None = None,
    local: Derivatives | None = None,
) -> Outcome:
    """Go on from where each member's first climb ended. Restarts are scattered around `start`.

    A member that is known to have `one_peak` gets them only if it is irregular. One that
    has the `usual_rank` of its parent shares the parent's ridges, and needs only a few. If the
    derivatives at the `solution` are given as `local`, they are kept up to date in place.
    """
    one_peak = np.broadcast_to(one_peak, len(start))
    reading = examine(problem, solution, restart != "irregular", local)
    parameters = count_of_parameters(problem.space)

    # The convergence test cannot see past an infinite predictor or along an unexpected ridge.
    has_new_ridge = reading.ridges != parameters - structure.rank
    doubtful = (solution.status != Status.CONVERGED) | has_new_ridge
    doubtful |= reading.slack & ~solution.peaked
    starts = np.where(doubtful, restarts.starts_per_round(problem), 0)
    familiar = (solution.status == Status.CONVERGED) & (parameters - reading.ridges == usual_rank)
    familiar &= (reading.ridges > 0) & ~reading.boundary.any(axis=1)
    starts[familiar] = np.minimum(starts[familiar], _FEW_STARTS)
    if restart != "irregular":
        starts = np.maximum(starts, _starts_for_peaks(problem, reading, restart) * ~one_peak)
    starts[one_peak] = np.minimum(starts[one_peak], 2 * _FEW_STARTS)

    undecided = np.zeros_like(reading.boundary)
    rival = np.full(len(start), np.inf)
    for count in np.unique(starts[starts > 0]):
        members = np.flatnonzero(starts == count)
        some = problem.select(members)
        loose = (reading.boundary | reading.confounded)[members]
        found = restarts.search(some, start[members], take(solution, members), loose, int(count))
        best = _finished(some, found.best)
        moved = members[np.any(best.point != solution.point[members], axis=1)]
        put((solution, undecided, rival), members, (best, found.undecided, found.rival))
        if local is not None and len(moved):
            put(local, moved, derivatives_at(problem, solution.point[moved], moved))
        again = examine(some, best, restart != "irregular", take(local, members))
        release_unused(some, best, again)
        put(reading, members, again)

    confounded = structure.confounded | reading.confounded | undecided
    rank = np.minimum(structure.rank, parameters - reading.ridges)
    return Outcome(
        solution=solution,
        boundary=reading.boundary & ~confounded,
        confounded=confounded,
        rank=rank,
        anchored=_anchored(problem, reading),
        settled=_settled(problem, reading),
        rival=rival,
    )


def solve_replicates(
    problem: Problem,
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
    outcome: Outcome = repeat(parent, len(problem))
    quick = from_centre(problem, centre)
    outcome = outcome._replace(solution=quick)

    moving = moving_rows(problem.space)
    near = np.all(np.abs(quick.values[:, moving] - parent.solution.values[moving]) < _NEAR, axis=1)
    extreme = np.any(np.abs(parent.solution.values[moving]) > 10)
    has_no_new_ridge = np.array_equal(parent.confounded, structure.confounded)
    regular = restart != "all" and not extreme and has_no_new_ridge and same_design
    members = np.flatnonzero(~(regular & near & (quick.status == Status.CONVERGED)))
    if len(members):
        some, solution = problem.select(members), take(quick, members)
        # Other restarts need each member's errors, and members with their parent's ridge stay away.
        if restart == "irregular" and not parent.confounded.any() and problem.space.effects is None:
            _confirm(some, centre, solution)
        _climb_on(some, solution)
        starts = np.tile(start, (len(members), 1))
        solved = solve(some, starts, structure, restart, solution, one_peak, int(parent.rank))
        put(outcome, members, solved)
    return outcome


def _confirm(problem: Problem, centre: Centre, solution: Solution) -> None:
    """Mark in place the members that the cheap method can show to be on peaks."""
    members = np.flatnonzero(solution.status == Status.CONVERGED)
    if len(members):
        back = returning(problem.select(members), centre, take(solution, members))
        put(solution, members[back.peaked], take(back, back.peaked))


def _climb_on(problem: Problem, solution: Solution) -> None:
    """Take Newton steps in place with the members that are not known to be on peaks."""
    members = np.flatnonzero(~solution.peaked)
    if len(members):
        put(solution, members, newton(problem.select(members), solution.point[members]))


def nearest_rivals(problem: Problem, centre: Centre, start: Floats) -> Floats:
    """A short search of each member: how far apart its two highest peaks lie, if it shows two."""
    start = np.tile(start, (len(problem), 1))
    found = newton(problem, from_centre(problem, centre).point)
    loose = np.abs(found.values) > 10
    tries = min(8, restarts.starts_per_round(problem))
    return np.asarray(restarts.search(problem, start, found, loose, tries, rounds=1).rival)


def _finished(problem: Problem, solution: Solution) -> Solution:
    """The best ends of restarts, ready for their rank to be read.

    Where Newton steps did not converge, secant steps are tried.
    """
    exact = replace(problem, guess=None)
    may_go_on = np.isfinite(solution.loglik) & ~are_too_wide(problem.space, solution.values)
    is_unfinished = may_go_on & (solution.status != Status.CONVERGED)
    members, points = np.flatnonzero(is_unfinished), solution.point.copy()
    if len(members):
        points[members] = approach(exact.select(members), points[members]).point
    if problem.guess is not None:
        members = np.flatnonzero(may_go_on & ~solution.peaked)
    for _ in range(_LAST_CLIMBS if problem.shape.is_small else 1):
        if len(members):
            put(solution, members, newton(exact.select(members), points[members]))
        points = solution.point
        members = members[solution.status[members] == Status.ITERATION_LIMIT]
    return solution


def _starts_for_peaks(problem: Problem, reading: Reading, restart: Restart) -> Indices:
    """How many restarts each member needs, going by how well its values are determined."""
    anchored, most = _anchored(problem, reading), restarts.starts_per_round(problem)
    few = anchored | (_errors(reading).max(axis=1) < _NEARLY_SETTLED)
    starts = np.where(few, min(_FEW_STARTS, most), most)
    if restart == "strays":
        starts = np.minimum(starts, _FEW_STARTS // 2)
    return (
        starts if restart == "all" else np.where(anchored | _settled(problem, reading), 0, starts)
    )


def _errors(reading: Reading) -> Floats:
    return np.where(reading.boundary | reading.confounded, np.inf, reading.spread)


def _settled(problem: Problem, reading: Reading) -> Flags:
    """That bound was measured only in the families that say how their peaks behave."""
    is_measured = bool(problem.objective.anchors) or problem.objective.has_many_peaks
    return (_errors(reading).max(axis=1) < _SETTLED) & is_measured


def _anchored(problem: Problem, reading: Reading) -> Flags:
    count = len(reading.spread)
    moving = np.broadcast_to(moving_rows(problem.space), reading.spread.shape)
    spread = _errors(reading)
    anchored = np.zeros(count, dtype=bool)
    members = 1 if problem.shares_space else count
    for names in problem.objective.anchors or [problem.space.index]:
        rows = np.hstack([problem.space.index[name].reshape(members, -1) for name in names])
        cells = (np.arange(count)[:, None], rows)
        anchored |= np.any(moving[cells], axis=1) & np.all(spread[cells] < _ANCHORED, axis=1)
    return anchored
