"""Finds the profile-likelihood limits of some rows of many optima, in a few batches."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from jaxring.arrays import Flags, Floats, Indices
from jaxring.engine import profile as engine
from jaxring.engine.batch import by_shape, joined
from jaxring.engine.loop import Status
from jaxring.engine.members import concatenated, take
from jaxring.engine.padding import stack
from jaxring.engine.penalty import Function, Penalty, multiple
from jaxring.engine.space import locate, moving_rows
from jaxring.engine.threads import in_parallel
from jaxring.inference.fitting.optimum import Optimum
from jaxring.inference.fitting.progress import Progress

RISE = float(chdtri(1, 0.05))
DROP = RISE / 2
# The penalty is this many times as sharply curved as the likelihood.
_STIFFNESS = 100.0
# The logits of 0.998 and of 1 - 1e-7.
_FAR, _AT_LIMIT = 6.0, 16.0
# Unless it is thorough, a search gives up after so many targets at which no optimum is found.
_PATIENCE = 3
# In a larger model, restarts at the limits of more rows take a hundred times as long as the fit.
_FEW_ROWS = 6
# So many limits are handed to a core at a time, or as many as have this much work in a step.
_TASK, _WORK_OF_A_TASK = 32, 400_000
# The direction of each end from the estimate.
SIDES = np.array([[-1.0], [1.0]])


class Ends(NamedTuple):
    """The lower and upper limits of some rows of a design. Arrays start with the axes (2, rows).

    Attributes:
        value: A logit or log; infinite if there is no limit, and NaN if it was not found.
        impossible: Whether it is NaN because the profile breaks the model's constraints there.
        points: Every row of the design at that limit; NaN where there was nothing to search for.
        coordinates: The engine's, at that limit.
        highest: The highest log-likelihood met on the way.
    """

    value: Floats
    impossible: Flags
    points: Floats
    coordinates: Floats
    highest: Floats


class Origins(NamedTuple):
    """Points within some rows' intervals, from which to search. Arrays start with (2, rows).

    Attributes:
        value: The row's own there; NaN at an end that is not wanted.
        coordinates: The engine's.
    """

    value: Floats
    coordinates: Floats


class _Wanted(NamedTuple):
    """A member for each limit: the optimum that it is of, its end and its place among the rows."""

    owner: Indices
    end: Indices
    place: Indices
    start: Floats
    search: engine.Search


def profile_ends(
    optima: Sequence[Optimum],
    rows: Sequence[Indices],
    thorough: bool,
    progress: Progress | None = None,
    origins: Sequence[Origins] | None = None,
) -> list[Ends]:
    """The limits of each optimum's rows, searched for from the optimum or from other `origins`.

    A `thorough` search looks for a higher peak at each limit, unless the fit is well determined.
    Another does so in a small model with a second peak, and for a few rows of any model whose
    second peak is nearly as high.
    """
    pairs = list(zip(optima, rows, strict=True))
    origins = origins or [_at_optimum(*pair) for pair in pairs]
    found = [_unsearched(*pair, own) for pair, own in zip(pairs, origins, strict=True)]
    asked = [number for number, wanted in enumerate(rows) if len(wanted)]
    for alike in by_shape([optima[number].batch for number in asked]):
        numbers = [asked[member] for member in alike]
        _search(
            [optima[number] for number in numbers],
            [rows[number] for number in numbers],
            [found[number] for number in numbers],
            thorough,
            progress,
        )
    return found


def curve(optimum: Optimum, row: int, targets: Floats) -> tuple[Floats, Floats]:
    """Values of one row near these targets, and the profile log-likelihood at each."""
    rows = np.full(len(targets), row)
    batch = optimum.batch.select(np.zeros(len(rows), dtype=np.intp))
    batch = replace(batch, penalty=_penalties([optimum], [rows]))
    solution, value, loglik = engine.at_targets(batch, _starts(optimum, rows), targets)
    found = solution.status == Status.CONVERGED
    return value[found], loglik[found]


def _at_optimum(optimum: Optimum, rows: Indices) -> Origins:
    value, starts = optimum.estimates.value[rows], _starts(optimum, rows)
    return Origins(np.stack([value, value]), np.stack([starts, starts]))


def _unsearched(optimum: Optimum, rows: Indices, origins: Origins) -> Ends:
    """A row on a boundary is its own limit on that side. So is one that gets as good as there."""
    shape, value = (2, len(rows)), optimum.estimates.value
    is_endless = SIDES * origins.value > _as_good_as_limit(SIDES * value[rows])
    return Ends(
        value=np.where(is_endless, SIDES * np.inf, origins.value),
        impossible=np.zeros(shape, bool),
        points=np.full((*shape, len(value)), np.nan),
        coordinates=origins.coordinates.copy(),
        highest=np.full(shape, -np.inf),
    )


def _search(
    optima: Sequence[Optimum],
    rows: Sequence[Indices],
    found: Sequence[Ends],
    thorough: bool,
    progress: Progress | None,
) -> None:
    """Fill in the limits of optima of one shape."""
    each = [
        _wanted(number, optimum, rows[number], found[number], thorough)
        for number, optimum in enumerate(optima)
    ]
    if not any(len(wanted.place) for wanted in each):
        return
    penalties = _penalties(
        optima, [rows[number][wanted.place] for number, wanted in enumerate(each)]
    )
    owner, end, place, start, search = concatenated(each)
    whole = joined([optimum.batch for optimum in optima])

    def work(members: Indices) -> engine.Limits:
        batch = replace(whole.select(owner[members]), penalty=take(penalties, members))
        return engine.limits(batch, start[members], take(search, members))

    size = int(np.clip(_WORK_OF_A_TASK // whole.work_of_step, 1, _TASK))
    if whole.space.effects is not None:
        size = 1
    elif not whole.in_turn():
        size = _TASK
    tasks = np.split(np.arange(len(owner)), range(size, len(owner), size))
    for members, limits in zip(tasks, in_parallel(work, tasks), strict=True):
        for number in np.unique(owner[members]):
            chosen = owner[members] == number
            cells = (end[members[chosen]], place[members[chosen]])
            _keep(optima[number], rows[number], found[number], cells, take(limits, chosen))
        if progress:
            progress(int(members[-1]) + 1, len(owner))


def _keep(
    optimum: Optimum,
    rows: Indices,
    found: Ends,
    cells: tuple[Indices, Indices],
    limits: engine.Limits,
) -> None:
    values = limits.values[:, optimum.rows]
    broken = ~np.isnan(limits.value) & ~optimum.bound.possible(values)
    found.value[cells] = value = np.where(broken, np.nan, limits.value)
    found.impossible[cells], found.coordinates[cells] = broken, limits.point
    found.highest[cells] = np.where(broken, -np.inf, limits.highest)
    points = optimum.design.with_derived(values)
    points[np.arange(len(value)), rows[cells[1]]] = value
    found.points[cells] = np.where(np.isnan(value)[:, None], np.nan, points)


def _wanted(number: int, optimum: Optimum, rows: Indices, so_far: Ends, thorough: bool) -> _Wanted:
    end, place = np.nonzero(SIDES * so_far.value < np.inf)
    value, bounded = so_far.value[end, place], optimum.design.bounded[rows]
    side, at_limit = SIDES[end, 0], np.isinf(value)
    inside = np.where(at_limit, -_AT_LIMIT - 10, side * value)
    first = np.where(at_limit, -2.0, inside + np.sqrt(RISE) * _scale(optimum, rows)[place])
    furthest = np.where(bounded[place], _as_good_as_limit(inside), first + 25)
    far = np.where(bounded[place], np.maximum(inside + 2, _FAR), furthest)

    # A deviation is the root of a free row's odds, and so nears 0 as a probability does.
    to_zero = optimum.design.deviations[rows[place]] & (side < 0)
    furthest = np.where(to_zero, np.maximum(inside + 2.5, _AT_LIMIT / 2), furthest)
    far = np.where(to_zero, inside + 1, far)

    outcome, count = optimum.outcome, len(end)
    regular = outcome.anchored and not outcome.boundary[optimum.batch.space.n_free :].any()
    if thorough:
        rugged = np.isfinite(outcome.rival) or not regular
    elif optimum.batch.shape.is_small and optimum.batch.space.effects is None:
        rugged = np.isfinite(outcome.rival)
    else:
        rugged = outcome.rival < DROP * optimum.c_hat and len(rows) <= _FEW_ROWS
    start = so_far.coordinates[end, place]
    search = engine.Search(
        side,
        inside,
        first,
        far,
        furthest,
        height=np.full(count, outcome.solution.loglik),
        drop=np.full(count, DROP * optimum.c_hat),
        around=start if regular and not rugged else np.tile(optimum.start, (count, 1)),
        rugged=np.full(count, rugged),
        patience=np.full(count, np.inf if thorough else _PATIENCE),
    )
    return _Wanted(np.full(count, number), end, place, start, search)


def _as_good_as_limit(inside: Floats) -> Floats:
    """The position beyond which a probability counts as 0 or 1, for a search from `inside`."""
    return np.maximum(inside + 5, _AT_LIMIT)


def _scale(optimum: Optimum, rows: Indices) -> Floats:
    """About how far each row can move."""
    deviation = optimum.estimates.se[rows]
    return np.where(optimum.estimates.boundary[rows], 0.5, np.clip(deviation, 1e-6, 1.0))


def _as_function(optimum: Optimum, row: int) -> tuple[Function, Indices, Floats]:
    """A row of the design as a function, with its arguments among the padded rows, and roles."""
    if row < len(optimum.rows):
        return multiple, optimum.rows[[row]], np.ones(1)
    row -= len(optimum.rows)
    for derived in optimum.design.derived:
        if row < len(derived.arguments):
            break
        row -= len(derived.arguments)
    return derived.function, optimum.rows[derived.arguments[row]], derived.roles[row].astype(float)


def _penalties(optima: Sequence[Optimum], rows: Sequence[Indices]) -> Penalty:
    """A quadratic penalty on each of each optimum's rows."""
    pairs = list(zip(optima, rows, strict=True))
    held = [_as_function(optimum, row) for optimum, asked in pairs for row in asked]
    # Rows of the engine need no program but the fit's. One more serves all the derived rows.
    steps = []
    if any(function is not multiple for function, _, _ in held):
        steps = [step for optimum in optima for step in optimum.design.derived]
    functions = tuple(dict.fromkeys([multiple, *(step.function for step in steps)]))
    kind = np.array([functions.index(function[0]) for function in held])
    arguments, roles = stack([function[1:] for function in held])
    # A few widths, so that few programs are compiled. Every function must find its arguments.
    widest = max([1, *(step.arguments.shape[1] for step in steps)])
    padding = [(0, 0), (2 ** (widest - 1).bit_length() - arguments.shape[1], 0)]
    stiffness = [
        _STIFFNESS * optimum.c_hat / _scale(optimum, asked) ** 2 for optimum, asked in pairs
    ]
    arguments, roles = np.pad(arguments, padding), np.pad(roles, padding)
    return Penalty(
        functions, kind, arguments, roles, np.concatenate(stiffness), np.zeros(len(kind))
    )


def _starts(optimum: Optimum, rows: Indices) -> Floats:
    """The optimum, but a boundary row that a penalty must move starts a little way in.

    So does a tied one that has run off, which no slope would bring back.
    """
    outcome, batch = optimum.outcome, optimum.batch
    if not (len(rows) and outcome.boundary.any()):
        return np.tile(outcome.solution.point, (len(rows), 1))
    inwards = np.tile(np.arange(len(outcome.boundary)) >= batch.space.n_free, (len(rows), 1))
    for number, row in enumerate(rows):
        inwards[number, _as_function(optimum, row)[1]] = True
    inwards &= outcome.boundary
    space = batch.space_of(0)
    values = np.where(moving_rows(space), outcome.solution.values, 0.0)
    moved = locate(batch.objective.link, np.where(inwards, np.clip(values, -4, 4), values), space)
    return np.where(inwards.any(axis=1, keepdims=True), moved, outcome.solution.point)
