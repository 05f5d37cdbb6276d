"""Takes bound models through the engine: what they could give, their optima, and the errors."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxring.arrays import Floats, Indices
from jaxring.engine import effects, padding, rank
from jaxring.engine.effort import allowance, allowing, for_fits
from jaxring.engine.loop import Status
from jaxring.engine.members import concatenated, repeat
from jaxring.engine.newton import Derivatives, approach, derivatives_at, newton
from jaxring.engine.packing import MUCH_DATA, cost_of_data
from jaxring.engine.problem import Problem
from jaxring.engine.secant import guess_from
from jaxring.engine.solve import Outcome, Restart, solve
from jaxring.engine.space import (
    count_of_parameters,
    moving_rows,
    row_directions,
    variance_coordinates,
)
from jaxring.engine.threads import in_parallel, on_cpu, taking_turns
from jaxring.errors import warn
from jaxring.families.bound import BoundModel, Counts
from jaxring.inference.fitting.by_blocks import InBlocks, solve_by_blocks
from jaxring.inference.fitting.optimum import Found, Information, Optima, Optimum
from jaxring.inference.fitting.progress import Progress, log_strata_left
from jaxring.inference.fitting.rows import Curvature, RowEstimates, with_derived
from jaxring.inference.fitting.stacking import Strata, by_kind, generic_points, in_classes, stacked

# The fewest and the most strata that are handed to a core at a time. A GPU gets them all.
_TASK = (64, 256)
# In cells times coordinates: a Newton step of some seconds.
_LONG_STEP = 30_000_000
# The errors and limits of more than this take a minute, however quick the steps are.
_MANY_COEFFICIENTS = 2000
# The size of the random effects at a generic point, on the scale of the link.
_GENERIC_EFFECT = 0.4


class _Task(NamedTuple):
    """Some members of one class of strata, and their numbers among all strata."""

    of_class: int
    members: Indices
    numbers: list[int]


def optimise(
    models: Sequence[BoundModel],
    information: Information = "observed",
    restart: Restart = "all",
    *,
    c_hat: float = 1.0,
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
    classes = in_classes(models) if like is None else by_kind(models)
    like = [bound for bound in like or () if not bound.design.goes_by_blocks]
    of_classes, tasks_by_class = [], []
    for of_class, numbers in enumerate(classes):
        if models[numbers[0]].design.goes_by_blocks:
            strata = stacked([models[numbers[0]]], chunk_size)
        else:
            strata = stacked([*(models[number] for number in numbers), *like], chunk_size)
            _warn_if_long(strata.problem)
            strata = strata.select(np.arange(len(numbers))) if like else strata
        of_classes.append(strata)
        size = np.clip(len(models) // 6, *_TASK) if on_cpu() else len(numbers)
        parts = np.array_split(np.arange(len(numbers)), -(-len(numbers) // size))
        tasks_by_class.append([_Task(of_class, part, [numbers[n] for n in part]) for part in parts])
    tasks = taking_turns(tasks_by_class)

    in_blocks: dict[int, InBlocks | None] = {}

    def work(task: _Task) -> tuple[Found, Floats | None]:
        if models[task.numbers[0]].design.goes_by_blocks:
            of_one, in_blocks[task.numbers[0]] = _fitted_by_blocks(of_classes[task.of_class])
            return of_one, None
        starts = [first[n] for n in task.numbers] if first else None
        return _fitted(of_classes[task.of_class].select(task.members), information, restart, starts)

    found: list[list[tuple[Found, Floats | None]]] = [[] for _ in classes]
    in_turn, done = [labels[n] for task in tasks for n in task.numbers] if labels else [], 0
    log_strata_left(in_turn)
    # Each class has programs of its own.
    with allowing(for_fits(len(models)) * len(classes)):
        for task, of_task in zip(tasks, in_parallel(work, tasks), strict=True):
            found[task.of_class].append(of_task)
            done += len(task.numbers)
            log_strata_left(in_turn[done:])
            if progress:
                progress(done, len(models))

    by_number: dict[int, Optimum] = {}
    for numbers, strata, parts_found in zip(classes, of_classes, found, strict=True):
        of_all, guess = concatenated(parts_found)
        strata = replace(strata, problem=replace(strata.problem, guess=guess))
        optima = Optima(strata, of_all, information, in_blocks=in_blocks.get(numbers[0]))
        optima = optima.inflated(c_hat)
        by_number |= {number: Optimum(optima, member) for member, number in enumerate(numbers)}
    return [by_number[number] for number in range(len(models))]


def _warn_if_long(problem: Problem) -> None:
    coefficients = int(count_of_parameters(problem.space).max())
    if problem.work_of_step > _LONG_STEP or coefficients > _MANY_COEFFICIENTS:
        message = (
            f"This model has {coefficients:,} coefficients and many cells, so its fit may take "
            "from minutes to hours. To be quicker, use fewer terms, or fit its groups apart with "
            "fit_many (--by)."
        )
        warn([message])


def _fitted(
    strata: Strata, information: Information, restart: Restart, first: Sequence[Floats] | None
) -> tuple[Found, Floats | None]:
    """With what is found comes the `guess` for any further climbs."""
    problem, models = strata.problem, strata.models
    start = strata.points_of([bound.start for bound in models])
    generic = _generic_information(strata, start)
    structure = rank.structure(problem.space, generic)

    guess = guess_from(generic) if problem.has_dear_hessians else None
    guessing, points = replace(problem, guess=guess), strata.points_of(first) if first else start
    if problem.has_very_dear_hessians:
        points = approach(guessing, points).point
    solution = newton(problem, points)
    observed = derivatives_at(problem, solution.point)

    # Anchors are known only for some families. With random effects a climb costs a hundredfold.
    if problem.space.effects is not None or problem.objective.anchors:
        restart = "unanchored"
    elif problem.objective.has_many_peaks:
        restart = "all"
    one_peak = np.array([bound.has_one_peak for bound in models])
    outcome = solve(guessing, start, structure, restart, solution, one_peak, local=observed)

    local = observed
    if information == "expected":
        pairs = zip(models, strata.by_stratum(observed.values), strict=True)
        counts = padding.stack([bound.expected_counts(fitted) for bound, fitted in pairs])
        local = derivatives_at(_with_counts(strata, counts), outcome.solution.point)
    estimates, curvature, predicted = _errors(strata, structure, outcome, local, information)
    is_possible = strata.possible(np.arange(len(models)), predicted.values)
    outcome.solution.status[~is_possible] = Status.IMPOSSIBLE_PROBABILITIES
    found = Found(
        start=start,
        structure=structure,
        outcome=outcome,
        information=observed.information,
        curvature=curvature,
        estimates=estimates,
        fitted=predicted.values,
        freedom=outcome.rank - variance_coordinates(problem.space).sum(axis=1) + predicted.freedom,
        was_long=np.full(len(models), allowance().work <= 0),
    )
    if guess is not None:
        # On a boundary, the observed information says little of the slopes around it.
        is_inside = ~outcome.boundary.any(axis=1)
        guess[is_inside] = guess_from(observed.information[is_inside])
    return found, guess


def _fitted_by_blocks(strata: Strata) -> tuple[Found, InBlocks | None]:
    """The same for one model with many random effects."""
    (bound,) = strata.models
    start, structure, outcome, local, predicted, in_blocks = solve_by_blocks(
        bound, strata.problem.space
    )
    estimates, curvature, _ = _errors(strata, structure, outcome, local, "observed", predicted)
    if not bound.possible(predicted.values)[0]:
        outcome.solution.status[:] = Status.IMPOSSIBLE_PROBABILITIES
    found = Found(
        start=start,
        structure=structure,
        outcome=outcome,
        information=local.information,
        curvature=curvature,
        estimates=estimates,
        fitted=predicted.values,
        freedom=outcome.rank - len(bound.design.effects.spreads) + predicted.freedom,
        was_long=np.zeros(1, dtype=bool),
    )
    return found, in_blocks


def _generic_information(strata: Strata, start: Floats) -> Floats:
    """The expected information at a generic point, at which any random effects are known."""
    problem, models = _with_known_effects(strata.problem), strata.models
    points, values = generic_points(problem, start)
    counts = models[0].stacked_for_rank(models, strata.by_stratum(values))
    information: Floats = derivatives_at(_with_counts(strata, counts), points).information
    variances = variance_coordinates(strata.problem.space)
    return information + variances[..., None] * np.eye(problem.n_coordinates)


def _with_counts(strata: Strata, counts: Counts) -> Problem:
    """The problem of other counts, in which any random effects are known.

    They take the shape of the data, so that one program serves both. But where they hold only a
    few of very many birds, that would cost more than another program.
    """
    problem = strata.problem
    of_all = cost_of_data(problem.data)
    if of_all > MUCH_DATA:
        of_all = max(cost_of_data(repeat(bound.counts, 1)) for bound in strata.models)
    is_sample = of_all > max(MUCH_DATA, cost_of_data(counts))
    data = counts if is_sample else padding.pad_like(counts, problem.data)
    return replace(_with_known_effects(problem), data=data)


def _with_known_effects(problem: Problem) -> Problem:
    return replace(problem, space=effects.without_effects(problem.space, _GENERIC_EFFECT))


def _errors(
    strata: Strata,
    structure: rank.Structure,
    outcome: Outcome,
    local: Derivatives,
    information: Information,
    predicted: effects.Predicted | None = None,
) -> tuple[RowEstimates, Curvature, effects.Predicted]:
    """Every row's estimate. What this shows of ridges and of failures goes into the `outcome`."""
    problem, points = strata.problem, outcome.solution.point
    boundary = outcome.boundary if information == "expected" else None
    reading, factor = rank.read(problem.space, points, local, boundary)
    outcome.confounded[reading.confounded & ~outcome.boundary] = True

    fixed = ~moving_rows(problem.space)
    if predicted is not None:
        fixed = ~strata.models[0].design.moving[None]
    elif problem.space.effects is None:
        jacobian = row_directions(problem.space) * local.slopes[..., None]
        no_effects = (jacobian[..., :0], np.zeros(len(points)))
        predicted = effects.Predicted(local.values, jacobian, *no_effects)
    else:
        predicted = effects.predict(problem, points)
        outcome.solution.status[:] = effects.status_of(problem, outcome.solution, predicted)
    engine_rows = RowEstimates(
        value=predicted.values,
        factor=local.slopes[..., None] * factor,
        boundary=outcome.boundary,
        confounded=outcome.confounded,
        structural=structure.confounded,
        fixed=fixed,
    )
    curvature = Curvature(local.information, predicted.jacobian, predicted.factor)
    return with_derived(strata, engine_rows, curvature), curvature, predicted
