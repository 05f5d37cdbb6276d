"""Takes studies through the engine: what they could give, their optima, and the errors there."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from jaxring.engine import padding, rank
from jaxring.engine.batch import Batch, Indices, in_parallel, put, take
from jaxring.engine.derivatives import Derivatives, derivatives
from jaxring.engine.newton import Status
from jaxring.engine.solve import Outcome, Restart, solve
from jaxring.engine.space import Floats, Scales, locate
from jaxring.models.family import Study

Information = Literal["observed", "expected"]
# Called with the members done and their total.
Progress = Callable[[int, int], None]

# Strata handed to a core at a time.
_TASK = 64


@dataclass(frozen=True)
class Optimum:
    """One study's optimum. The engine's fields are padded; `rows` finds the study's own.

    Attributes:
        batch: The study alone, in the shape in which it was compiled.
        start: The point that the data suggested.
        information: The observed information.
        scales: Every row's value, predictor and real value.
        slopes: Their slopes along `roots`.
        roots: A square root of the rows' covariance.
    """

    study: Study
    batch: Batch
    rows: Indices
    start: Floats
    structure: rank.Structure
    outcome: Outcome
    information: Floats
    scales: Scales
    slopes: Scales
    roots: Floats

    @property
    def converged(self) -> bool:
        """Whether there is an optimum to report."""
        return bool(self.outcome.solution.status == Status.CONVERGED)


def optimise(
    studies: Sequence[Study],
    information: Information,
    restart: Restart,
    chunk_size: int | None = None,
    progress: Progress | None = None,
) -> list[Optimum]:
    """Fit studies of any sizes, with one compiled shape for each class of sizes."""
    tasks = []
    for numbers in padding.by_size([study.design.space for study in studies]):
        own = [studies[number] for number in numbers]
        space, rows = padding.stack_spaces([study.design.space for study in own])
        batch = Batch(
            own[0].objective, space, padding.stack([study.counts for study in own]), chunk_size
        )
        for first in range(0, len(own), _TASK):
            members = np.arange(first, min(first + _TASK, len(own)))
            tasks.append(([numbers[member] for member in members], batch, members, rows))

    def work(task: tuple[list[int], Batch, Indices, list[Indices]]) -> dict[int, Optimum]:
        numbers, batch, members, rows = task
        optima = _optimise_batch(
            [studies[number] for number in numbers],
            batch.select(members),
            [rows[member] for member in members],
            information,
            restart,
        )
        return dict(zip(numbers, optima, strict=True))

    done: dict[int, Optimum] = {}
    for optima in in_parallel(work, tasks):
        done |= optima
        if progress:
            progress(len(done), len(studies))
    return [done[number] for number in range(len(studies))]


def _optimise_batch(
    studies: Sequence[Study],
    batch: Batch,
    rows: Sequence[Indices],
    information: Information,
    restart: Restart,
) -> list[Optimum]:
    values = np.zeros(batch.space.bounded.shape)
    for member, study in enumerate(studies):
        values[member, rows[member]] = study.start
    start = locate(batch.objective.link, values, batch.space)

    def expected_at(points: Floats, values: Floats) -> Derivatives:
        counts = [
            study.expected(own[places])
            for study, own, places in zip(studies, values, rows, strict=True)
        ]
        return _derivatives(
            replace(batch, data=padding.pad_like(padding.stack(counts), batch.data)), points
        )

    structure = rank.structure(batch.space, expected_at(*_generic(batch, start)).information)
    outcome = solve(batch, start, structure, restart)
    points = outcome.solution.point
    observed = local = _derivatives(batch, points)
    if information == "expected":
        local = expected_at(points, observed.rows.value)
    reading, roots = rank.read(
        batch.space, points, local, outcome.boundary if information == "expected" else None
    )
    outcome.confounded[reading.confounded & ~outcome.boundary] = True

    optima = []
    for member, study in enumerate(studies):
        if not study.possible(outcome.solution.values[member, rows[member]][None])[0]:
            outcome.solution.status[member] = Status.IMPOSSIBLE_PROBABILITIES
        fields = take(
            (start, structure, outcome, observed.information, local.rows, local.slopes, roots),
            member,
        )
        optima.append(Optimum(study, batch.select(np.array([member])), rows[member], *fields))
    return optima


def _generic(batch: Batch, start: Floats) -> tuple[Floats, Floats]:
    """Generic points at which the likelihood is defined, and the values there."""
    points, values = start.copy(), np.zeros(batch.space.bounded.shape)
    members = np.arange(len(start))
    for size in (0.4, 0.1, 0.02):
        some = batch.select(members)
        trials = rank.generic_points(start[members], some.space, size)
        local = _derivatives(some, trials)
        put((points, values), members, (trials, local.rows.value))
        members = members[~np.isfinite(local.loglik)]
        if not len(members):
            break
    return points, values


def _derivatives(batch: Batch, points: Floats) -> Derivatives:
    local: Derivatives = batch.run(
        derivatives, np.arange(len(points)), points, lanes=batch.lanes(second_order=True)
    )
    return local
