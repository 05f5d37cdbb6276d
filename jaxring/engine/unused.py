"""Finds rows that ended at a limit only by drifting there: nothing in the data holds them."""

from typing import Any

import numpy as np
from jax import Array

from jaxring.arrays import Flags, Floats, Indices
from jaxring.engine.newton import Solution
from jaxring.engine.packing import extended
from jaxring.engine.problem import Problem
from jaxring.engine.queue import Job, without_steps
from jaxring.engine.rank import Reading
from jaxring.engine.space import Objective, Space, loglik_of, row_directions

_NO_EFFECT = 1e-6


def release_unused(problem: Problem, solution: Solution, reading: Reading) -> None:
    """Mark as confounded the boundary rows that do not matter, unless others drag them along."""
    members, rows = np.nonzero(reading.boundary & ~solution.peaked[:, None])
    if not len(members):
        return
    moved = solution.values[members]
    moved[np.arange(len(rows)), rows] = 0.0
    change = logliks_of(problem, moved, members) - solution.loglik[members]
    unheld = np.zeros_like(reading.boundary)
    unheld[members, rows] = np.abs(change) < _NO_EFFECT
    for member in np.flatnonzero(unheld.any(axis=1)):
        outwards = np.where(solution.values[member] < 0, -1, 1)
        directions = row_directions(problem.space_of(int(member))) * outwards[:, None]
        boundary, confounded = reading.boundary[member], reading.confounded[member]
        unused = unheld[member] & ~_dragged(
            directions, ~boundary & ~confounded, boundary & ~unheld[member]
        )
        reading.ridges[member] += np.linalg.matrix_rank(directions) - np.linalg.matrix_rank(
            directions * ~unused[:, None]
        )
        boundary[unused], confounded[unused] = False, True


def logliks_of(problem: Problem, values: Floats, members: Indices) -> Floats:
    """Those of some members, at any values."""
    return problem.run_once(probe, members, extended(values, problem.shape.rows))


def probe(objective: Objective, space: Space, data: Any, values: Array) -> Job:
    """One member's log-likelihood at any values, whether or not a point gives them."""
    return without_steps(lambda: loglik_of(objective, values, space, data))


def _dragged(directions: Floats, inside: Flags, held: Flags) -> Flags:
    """The rows that, with those inside kept still, move only as one of those held at a limit."""
    still = directions * inside[:, None]
    rest = directions - directions @ np.linalg.pinv(still, rcond=1e-9) @ still
    length = np.linalg.norm(rest, axis=1, keepdims=True)
    unit = rest / np.maximum(length, 1e-9)
    # A row that cannot move at all is where the rows inside put it.
    return np.asarray(np.any(unit @ unit[held].T > 1 - 1e-8, axis=1) | (length[:, 0] < 1e-9))
