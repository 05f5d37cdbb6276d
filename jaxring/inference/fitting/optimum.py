"""Takes studies through the engine: what they could give, their optima, and the errors there."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from jaxring.engine import effects, padding, rank, restarts
from jaxring.engine.batch import Batch
from jaxring.engine.derivatives import Derivatives, derivatives_at
from jaxring.engine.members import Indices, put, repeat, take
from jaxring.engine.newton import Status
from jaxring.engine.solve import Outcome, Restart, solve
from jaxring.engine.space import (
    Floats,
    locate,
    moving_rows,
    row_directions,
    variance_coordinates,
    with_effects,
)
from jaxring.engine.threads import in_parallel
from jaxring.families.bound import Study
from jaxring.inference.fitting.rows import Local, Readout, read_out

Information = Literal["observed", "expected"]
# Called with the members done and their total.
Progress = Callable[[int, int], None]

# The fewest and the most strata that are handed to a core at a time.
_TASK = (64, 256)


@dataclass(frozen=True)
class Optimum:
    """One study's optimum. The engine's fields are padded; `rows` finds the study's own.

    Attributes:
        batch: The study alone, in the shape in which it was compiled.
        start: The point that the data suggested.
        information: The observed information.
        readout: The rows of the study's design.
        fitted: The study's own rows, with any random effects at their likeliest.
        freedom: The parameters that the fitted values use up, random effects counted in part.
        errors_from: The kind of information behind the readout.
        c_hat: The factor in the variances of the readout.
    """

    study: Study
    batch: Batch
    rows: Indices
    readout: Readout
    start: Floats
    structure: rank.Structure
    outcome: Outcome
    information: Floats
    local: Local
    fitted: Floats
    freedom: float
    errors_from: Information
    c_hat: float = 1.0

    def inflated(self, c_hat: float) -> "Optimum":
        """The same with variances that are `c_hat` times the model's."""
        factor, own = np.sqrt(c_hat / self.c_hat), self.readout
        own = own._replace(roots=factor * own.roots, predictor_roots=factor * own.predictor_roots)
        return replace(self, readout=own, c_hat=c_hat)

    def with_new_effects(self, rng: np.random.Generator, *count: int) -> Floats:
        """The values, or if there are random effects, `count` sets of values with new ones."""
        space = self.study.design.space
        if space.effects is None:
            return self.values
        noise = rng.normal(size=(*count, len(space.effects.variance)))
        return np.asarray(with_effects(self.batch.objective.link, self.values, space, noise))

    @cached_property
    def equal_optima(self) -> Floats:
        """(optima, design rows): other values of the confounded rows that fit just as well."""
        outcome = repeat(self.outcome, 1)
        loose = outcome.confounded | outcome.boundary
        found = restarts.equal_optima(self.batch, self.start[None], outcome.solution, loose)
        values = found.values
        if self.batch.space.effects is not None and len(values):
            members = self.batch.select(np.zeros(len(values), dtype=np.intp))
            values = effects.predict(members, found.point).values
        return self.study.design.with_derived(np.vstack([self.fitted, values[:, self.rows]]))

    def generic_values(self) -> Floats:
        """Values that the model allows, of which no two are equal by accident."""
        return np.asarray(
            _generic(_known_effects(self.batch, 0.0), self.start[None])[1][0, self.rows]
        )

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
        size = np.clip(len(studies) // 6, *_TASK)
        for members in np.array_split(np.arange(len(numbers)), -(-len(numbers) // size)):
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

    known = _known_effects(batch, 0.4)

    def expected_at(points: Floats, values: Floats) -> Derivatives:
        counts = [
            study.expected(own[places])
            for study, own, places in zip(studies, values, rows, strict=True)
        ]
        return derivatives_at(
            replace(known, data=padding.pad_like(padding.stack(counts), batch.data)), points
        )

    start = points_of([study.start for study in studies])
    variances = variance_coordinates(batch.space)
    generic = expected_at(*_generic(known, start)).information
    structure = rank.structure(
        batch.space, generic + variances[..., None] * np.eye(batch.n_coordinates)
    )
    if variances.any() and restart == "all":
        restart = "unanchored"  # A climb costs a hundred times as much with random effects.
    outcome = solve(batch, start, structure, restart, points_of(first) if first else None)
    points = outcome.solution.point
    observed = local = derivatives_at(batch, points)
    if information == "expected":
        local = expected_at(points, observed.rows.value)
    reading, roots = rank.read(
        batch.space, points, local, outcome.boundary if information == "expected" else None
    )
    outcome.confounded[reading.confounded & ~outcome.boundary] = True

    by_scale = [slope[..., None] * roots for slope in local.slopes]
    flags = (outcome.boundary, outcome.confounded, structure.confounded, ~moving_rows(batch.space))
    if batch.space.effects is None:
        jacobian = row_directions(batch.space) * local.slopes.value[..., None]
        rows_at = effects.Predicted(
            local.rows.value, jacobian, jacobian[..., :0], np.zeros(len(points))
        )
    else:
        rows_at = effects.predict(batch, points)
    engine_rows = Readout._make([rows_at.values, local.rows.predictor, *by_scale, *flags])
    freedom = outcome.rank - variances.sum(axis=1) + rows_at.freedom

    optima = []
    for member, (study, own) in enumerate(zip(studies, rows, strict=True)):
        fitted, jacobian, roots = take(rows_at[:3], (member, own))
        if not study.possible(fitted[None])[0]:
            outcome.solution.status[member] = Status.IMPOSSIBLE_PROBABILITIES
        around = Local(local.information[member], jacobian, roots)
        readout = read_out(study.design, take(engine_rows, (member, own)), around)
        fields: Any = (study, batch.select(np.array([member])), own, readout)
        fields += take((start, structure, outcome, observed.information), member)
        fields += (around, fitted, float(freedom[member]), information)
        optima.append(Optimum(*fields))
    return optima


def _known_effects(batch: Batch, size: float) -> Batch:
    return replace(batch, space=effects.without_effects(batch.space, size))


def _generic(batch: Batch, start: Floats) -> tuple[Floats, Floats]:
    """Generic points at which the likelihood is defined, and the values there."""
    points, values = start.copy(), np.zeros(batch.space.bounded.shape)
    members = np.arange(len(start))
    for size in (0.4, 0.1, 0.02):
        some = batch.select(members)
        trials = rank.generic_points(start[members], some.space, size)
        local = derivatives_at(some, trials)
        put((points, values), members, (trials, local.rows.value))
        members = members[~np.isfinite(local.loglik)]
        if not len(members):
            break
    return points, values
