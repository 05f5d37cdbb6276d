"""Takes bound models through the engine: what they could give, their optima, and the errors."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import jax
import numpy as np

from jaxring.arrays import Flags, Floats, Indices
from jaxring.design.layout import Design
from jaxring.engine import effects, padding, rank, restarts
from jaxring.engine.batch import Batch
from jaxring.engine.effort import allowing, for_fits
from jaxring.engine.lbfgs import climb
from jaxring.engine.loop import Status
from jaxring.engine.members import each_member, put, repeat
from jaxring.engine.newton import derivatives_at, logliks_and_scores
from jaxring.engine.packing import MUCH_DATA, cost_of_data
from jaxring.engine.solve import Outcome, Restart, solve
from jaxring.engine.space import (
    locate,
    moving_rows,
    row_directions,
    values_at,
    variance_coordinates,
    with_effects,
)
from jaxring.engine.threads import in_parallel, taking_turns
from jaxring.engine.unused import logliks_of
from jaxring.errors import warn
from jaxring.families.bound import BoundModel, Counts
from jaxring.inference.fitting.progress import Progress, log_strata_left
from jaxring.inference.fitting.rows import Curvature, RowEstimates, with_derived

Information = Literal["observed", "expected"]

# The fewest and the most strata that are handed to a core at a time.
_TASK = (64, 256)
# In cells times coordinates: a Newton step of some seconds.
_LONG_STEP = 30_000_000
# The errors and limits of more than this take a minute, however quick the steps are.
_MANY_COEFFICIENTS = 2000


@dataclass(frozen=True)
class Optimum:
    """One bound model's optimum. The engine's fields are padded; `rows` finds the model's own.

    Attributes:
        among: The batch in which it was fitted, and its place there.
        start: The point that the data suggested.
        information: The observed information.
        estimates: The rows of the design.
        fitted: The engine's rows, with any random effects at their likeliest.
        freedom: The parameters that the fitted values use up, random effects counted in part.
        errors_from: The kind of information behind the estimates.
        c_hat: The factor in their variances.
    """

    bound: BoundModel
    among: tuple[Batch, int]
    rows: Indices
    estimates: RowEstimates
    start: Floats
    structure: rank.Structure
    outcome: Outcome
    information: Floats
    curvature: Curvature
    fitted: Floats
    freedom: float
    errors_from: Information
    c_hat: float = 1.0

    @cached_property
    def batch(self) -> Batch:
        """The model alone, in the shape in which it was compiled."""
        return self.among[0].select(np.array([self.among[1]]))

    @property
    def design(self) -> Design:
        return self.bound.design

    @property
    def is_cloglog(self) -> Flags:
        """By row of the design, whether its link is not the logit or log that it is held as."""
        return self.design.bounded & (self.bound.objective.link == "cloglog")

    def on_link_scale(self, values: Floats) -> Floats:
        """Rows of the design, from their logits or logs."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.is_cloglog, np.log(np.logaddexp(0.0, values)), values)

    def inflated(self, c_hat: float) -> "Optimum":
        """The same with variances that are `c_hat` times the model's."""
        if c_hat == self.c_hat:
            return self
        factor = np.sqrt(c_hat / self.c_hat) * self.estimates.factor
        return replace(self, estimates=self.estimates._replace(factor=factor), c_hat=c_hat)

    def with_new_effects(self, rng: np.random.Generator, *count: int) -> Floats:
        """The values, or if there are random effects, `count` sets of values with new ones."""
        space = self.design.space
        if space.effects is None:
            return self.values
        noise = rng.normal(size=(*count, len(space.effects.variance)))
        return with_effects(self.batch.objective.link, self.values, space, noise)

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
        return self.design.with_derived(np.vstack([self.fitted, values[:, self.rows]]))

    def generic_values(self) -> Floats:
        """Values that the model allows, of which no two are equal by accident."""
        return _generic(_known_effects(self.batch, 0.0), self.start[None])[1][0, self.rows]

    @property
    def values(self) -> Floats:
        """The model's own rows, where the engine left them."""
        return self.outcome.solution.values[self.rows]

    @cached_property
    def status(self) -> Status:
        return Status(int(self.outcome.solution.status))

    @property
    def converged(self) -> bool:
        """Whether there is an optimum to report."""
        return self.status == Status.CONVERGED


def optimise(
    models: Sequence[BoundModel],
    information: Information = "observed",
    restart: Restart = "all",
    *,
    first: Sequence[Floats] | None = None,
    like: Sequence[BoundModel] | None = None,
    chunk_size: int | None = None,
    progress: Progress | None = None,
    labels: Sequence[tuple[Any, ...]] = (),
) -> list[Optimum]:
    """Fit bound models of any sizes, with one compiled shape for each class of sizes.

    Each climbs from its `first` values, if they are given, and else from its start. With `like`
    sizes make no classes, and the shape is large enough for those models too. With `labels`, the
    log says which are left.
    """
    classes = in_classes(models) if like is None else _by_kind(models)
    by_class = []
    for numbers in classes:
        alike = [*(models[number] for number in numbers), *(like or ())]
        space, rows = padding.stack_spaces([bound.design.space for bound in alike])
        counts = padding.stack([bound.counts for bound in alike])
        batch = Batch(alike[0].objective, space, counts, chunk_size)
        _warn_if_long(batch)
        size = np.clip(len(models) // 6, *_TASK)
        parts = np.array_split(np.arange(len(numbers)), -(-len(numbers) // size))
        by_class.append(
            [([numbers[n] for n in members], batch, members, rows) for members in parts]
        )
    tasks = taking_turns(by_class)

    def work(task: tuple[list[int], Batch, Indices, list[Indices]]) -> dict[int, Optimum]:
        numbers, batch, members, rows = task
        optima = _optimise_batch(
            [models[number] for number in numbers],
            batch.select(members),
            [rows[member] for member in members],
            information,
            restart,
            first and [first[number] for number in numbers],
        )
        return dict(zip(numbers, optima, strict=True))

    done: dict[int, Optimum] = {}
    in_turn = [labels[number] for task in tasks for number in task[0]] if labels else []
    log_strata_left(in_turn)
    # Each class has programs of its own.
    with allowing(for_fits(len(models)) * len(classes)):
        for optima in in_parallel(work, tasks):
            done |= optima
            log_strata_left(in_turn[len(done) :])
            if progress:
                progress(len(done), len(models))
    return [done[number] for number in range(len(models))]


def in_classes(models: Sequence[BoundModel]) -> list[list[int]]:
    """Sort models into those that can be padded to one shape, and are of like size."""
    classes = []
    for numbers in _by_kind(models):
        for places in padding.by_size([models[number].design.space for number in numbers]):
            classes.append([numbers[place] for place in places])
    return classes


def _by_kind(models: Sequence[BoundModel]) -> list[list[int]]:
    """Some strata have exposures, or counts with a further part, that the others lack."""
    kinds: dict[Hashable, list[int]] = {}
    for number, bound in enumerate(models):
        kinds.setdefault((bound.objective, jax.tree.structure(bound.counts)), []).append(number)
    return list(kinds.values())


def _warn_if_long(batch: Batch) -> None:
    coefficients = int(batch.space.active.sum(axis=-1).max())
    if batch.work_of_step > _LONG_STEP or coefficients > _MANY_COEFFICIENTS:
        message = (
            f"This model has {coefficients:,} coefficients and many cells, so its fit may take "
            "from minutes to hours. To be quicker, use fewer terms, or fit its groups apart with "
            "fit_many (--by)."
        )
        warn([message])


def _optimise_batch(
    models: Sequence[BoundModel],
    batch: Batch,
    rows: Sequence[Indices],
    information: Information,
    restart: Restart,
    first: Sequence[Floats] | None,
) -> list[Optimum]:
    def points_of(of_models: Sequence[Floats]) -> Floats:
        values = np.zeros(batch.space.bounded.shape)
        for member, places in enumerate(rows):
            values[member, places] = of_models[member]
        return locate(batch.objective.link, values, batch.space)

    known = _known_effects(batch, 0.4)

    def with_counts(data: Counts) -> Batch:
        # They take the shape of the data, so that one program serves both. But where they hold
        # only a few of very many birds, that would cost more than another program.
        of_all = max(cost_of_data(repeat(bound.counts, 1)) for bound in models)
        is_sample = of_all > max(MUCH_DATA, cost_of_data(data))
        return replace(known, data=data if is_sample else padding.pad_like(data, batch.data))

    def by_member(values: Floats) -> list[Floats]:
        return [of_member[places] for of_member, places in zip(values, rows, strict=True)]

    start = points_of([bound.start for bound in models])
    variances = variance_coordinates(batch.space)
    points, values = _generic(known, start)
    counts = models[0].stacked_for_rank(models, by_member(values))
    generic = derivatives_at(with_counts(counts), points).information
    structure = rank.structure(
        batch.space, generic + variances[..., None] * np.eye(batch.n_coordinates)
    )
    # Anchors are known only for some families. With random effects a climb costs a hundredfold.
    if variances.any() or batch.objective.anchors:
        restart = "unanchored"
    elif batch.objective.has_many_peaks:
        restart = "all"
    one_peak = np.array([bound.has_one_peak for bound in models])
    solution = climb(batch, points_of(first) if first else start)
    outcome = solve(batch, start, structure, restart, solution, one_peak)
    points = outcome.solution.point
    observed = local = derivatives_at(batch, points)
    if information == "expected":
        pairs = zip(models, by_member(observed.values), strict=True)
        counts = padding.stack([bound.expected_counts(fitted) for bound, fitted in pairs])
        local = derivatives_at(with_counts(counts), points)
    boundary = outcome.boundary if information == "expected" else None
    reading, factor = rank.read(batch.space, points, local, boundary)
    outcome.confounded[reading.confounded & ~outcome.boundary] = True

    if batch.space.effects is None:
        jacobian = row_directions(batch.space) * local.slopes[..., None]
        no_effects = (jacobian[..., :0], np.zeros(len(points)))
        predicted = effects.Predicted(local.values, jacobian, *no_effects)
    else:
        predicted = effects.predict(batch, points)
        outcome.solution.status[:] = effects.status_of(batch, outcome.solution, predicted)
    engine_rows = RowEstimates(
        value=predicted.values,
        factor=local.slopes[..., None] * factor,
        boundary=outcome.boundary,
        confounded=outcome.confounded,
        structural=structure.confounded,
        fixed=~moving_rows(batch.space),
    )
    freedom = outcome.rank - variances.sum(axis=1) + predicted.freedom

    fitted = by_member(predicted.values)
    for member, bound in enumerate(models):
        if not bound.possible(fitted[member][None])[0]:
            outcome.solution.status[member] = Status.IMPOSSIBLE_PROBABILITIES

    optima, outcomes, structures = [], each_member(outcome), each_member(structure)
    for member, (bound, places) in enumerate(zip(models, rows, strict=True)):
        jacobian, of_effects = predicted.jacobian[member, places], predicted.factor[member, places]
        curvature = Curvature(local.information[member], jacobian, of_effects)
        estimates = RowEstimates._make(field[member][places] for field in engine_rows)
        optimum = Optimum(
            bound=bound,
            among=(batch, member),
            rows=places,
            estimates=with_derived(bound.design, estimates, curvature),
            start=start[member],
            structure=structures[member],
            outcome=outcomes[member],
            information=observed.information[member],
            curvature=curvature,
            fitted=fitted[member],
            freedom=float(freedom[member]),
            errors_from=information,
        )
        optima.append(optimum)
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
        there = values_at(some.objective.link, trials, some.space)
        put((points, values), members, (trials, there))
        if batch.cost > MUCH_DATA:
            loglik = logliks_of(some, there, np.arange(len(some)))
        else:  # The program that climbs has to be compiled anyway.
            loglik = logliks_and_scores(some, trials, np.arange(len(some)))[0]
        members = members[~np.isfinite(loglik)]
        if not len(members):
            break
    return points, values
