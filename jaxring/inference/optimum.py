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
from jaxring.engine.space import Floats, locate, moving_rows
from jaxring.inference.readout import Readout, Spans, read_out
from jaxring.models.study import Study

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
        readout: The rows of the study's design.
    """

    study: Study
    batch: Batch
    rows: Indices
    readout: Readout
    start: Floats
    structure: rank.Structure
    outcome: Outcome
    information: Floats

    @property
    def values(self) -> Floats:
        """The study's own rows, where the engine left them."""
        return np.asarray(self.outcome.solution.values[self.rows])

    @property
    def converged(self) -> bool:
        """Whether there is an optimum to report."""
        return bool(self.outcome.solution.status == Status.CONVERGED)


def optimise(
    studies: Sequence[Study],
    information: Information = "observed",
    restart: Restart = "all",
    *,
    first: Sequence[Floats] | None = None,
    one_shape: bool = False,
    like: Sequence[Study] = (),
    chunk_size: int | None = None,
    progress: Progress | None = None,
) -> list[Optimum]:
    """Fit studies of any sizes, with one compiled shape for each class of sizes, or for all.

    Each climbs from its `first` values, if they are given, and else from its start. With `like`,
    the one shape is large enough for those studies too.
    """
    tasks, spaces = [], [study.design.space for study in studies]
    for numbers in [list(range(len(studies)))] if one_shape or like else padding.by_size(spaces):
        own = [*(studies[number] for number in numbers), *like]
        space, rows = padding.stack_spaces([study.design.space for study in own])
        batch = Batch(
            own[0].objective, space, padding.stack([study.counts for study in own]), chunk_size
        )
        for members in np.split(np.arange(len(numbers)), range(_TASK, len(numbers), _TASK)):
            tasks.append(([numbers[member] for member in members], batch, members, rows))

    def work(task: tuple[list[int], Batch, Indices, list[Indices]]) -> dict[int, Optimum]:
        numbers, batch, members, rows = task
        optima = _optimise_batch(
            [studies[number] for number in numbers],
            batch.select(members),
            [rows[member] for member in members],
            information,
            restart,
            first and [first[number] for number in numbers],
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
    first: Sequence[Floats] | None,
) -> list[Optimum]:
    def points_of(own_values: Sequence[Floats]) -> Floats:
        values = np.zeros(batch.space.bounded.shape)
        for member, own in enumerate(own_values):
            values[member, rows[member]] = own
        return locate(batch.objective.link, values, batch.space)

    def expected_at(points: Floats, values: Floats) -> Derivatives:
        counts = [
            study.expected(own[places])
            for study, own, places in zip(studies, values, rows, strict=True)
        ]
        return _derivatives(
            replace(batch, data=padding.pad_like(padding.stack(counts), batch.data)), points
        )

    start = points_of([study.start for study in studies])
    structure = rank.structure(batch.space, expected_at(*_generic(batch, start)).information)
    outcome = solve(batch, start, structure, restart, points_of(first) if first else None)
    points = outcome.solution.point
    observed = local = _derivatives(batch, points)
    if information == "expected":
        local = expected_at(points, observed.rows.value)
    reading, roots = rank.read(
        batch.space, points, local, outcome.boundary if information == "expected" else None
    )
    outcome.confounded[reading.confounded & ~outcome.boundary] = True

    by_scale = [slope[..., None] * roots for slope in local.slopes]
    flags = (outcome.boundary, outcome.confounded, structure.confounded, ~moving_rows(batch.space))
    engine_rows = Readout._make([*local.rows, *by_scale, *flags])
    spans = (
        Spans(*rank.spans(batch.space, local))
        if any(study.design.derived for study in studies)
        else None
    )

    optima = []
    for member, (study, own) in enumerate(zip(studies, rows, strict=True)):
        if not study.possible(outcome.solution.values[member, own][None])[0]:
            outcome.solution.status[member] = Status.IMPOSSIBLE_PROBABILITIES
        readout = read_out(study.design, *take((engine_rows, spans), (member, own)))
        fields = take((start, structure, outcome, observed.information), member)
        optima.append(Optimum(study, batch.select(np.array([member])), own, readout, *fields))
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
