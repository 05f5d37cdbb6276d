"""Climbs from scattered starts, which find the other peaks of sparse data, and hidden ridges."""

from typing import Any, NamedTuple

import jax
import numpy as np

from jaxring.arrays import Flags, Floats
from jaxring.engine.batch import Batch
from jaxring.engine.members import put, take
from jaxring.engine.newton import Peak, Solution, newton
from jaxring.engine.space import locate, moving_rows, scatter, variance_coordinates
from jaxring.engine.step import Status

# The cells of the restarts that are held in memory at once.
_MOST_CELLS = 1_000_000
# A second peak this near in log-likelihood shows a landscape that deserves a longer search.
_RUGGED = 10.0
_MOST_ROUNDS = 5
# Two optima differ in a row if the square root of its probability, or of its complement, does
# by this much.
_DIFFERENT = 0.01
# The coordinates of standard deviations from 0.05 to 1.5.
_PLAUSIBLE_VARIANCE = (-0.9, 0.2)


class Search(NamedTuple):
    """What the restarts found; every field has a leading axis of members.

    Attributes:
        best: The highest point reached.
        undecided: (rows,); rows that differ between equally high optima.
        rival: How far below the best the next peak lies; infinite if none was seen.
    """

    best: Solution
    undecided: Any
    rival: Any


def starts_per_round(batch: Batch) -> int:
    """More for more parameters, until the cost of a Hessian forbids it."""
    affordable = 2_000_000 // (batch.n_coordinates * batch.cost)
    return int(np.clip(min(4 * batch.n_coordinates, affordable), 4, 32))


def search(
    batch: Batch,
    start: Floats,
    found: Solution,
    loose: Flags,
    count: int,
    rounds: int = _MOST_ROUNDS,
) -> Search:
    """Try to better `found`, with `count` restarts in the first round.

    `start` holds the first starting points and `loose` marks rows on a boundary or a ridge.
    Members that show a second peak get a longer round, and another for as long as they improve.
    """
    result = Search(
        take(found, np.arange(len(start))), np.zeros_like(loose), np.full(len(start), np.inf)
    )
    members = np.arange(len(start))
    for number in range(rounds):
        before = result.best.loglik[members]
        tries = count * (4 if number else 1)
        size = max(1, _MOST_CELLS // (tries * batch.cost))
        for first in range(0, len(members), size):
            group = members[first : first + size]
            so_far = take(result, group)
            ends = _climb_again(
                batch.select(group), start[group], so_far.best, loose[group], tries, number
            )
            put(result, group, _judge(so_far, ends))
        improved = result.best.loglik[members] > before + 1e-6
        members = members[improved | ((number == 0) & (result.rival[members] < _RUGGED))]
    return result


def equal_optima(batch: Batch, start: Floats, found: Solution, loose: Flags) -> Solution:
    """Other points as high as one member's optimum, which differ from it in the `loose` rows."""
    ends = take(_climb_again(batch, start, found, loose, max(starts_per_round(batch), 8), 0), 0)
    level = np.abs(ends.loglik - found.loglik) < 1e-7 + 1e-14 * np.abs(found.loglik)
    equal: Solution = take(ends, level & (ends.status == Status.CONVERGED))
    return equal


def _climb_again(
    batch: Batch, start: Floats, best: Solution, loose: Flags, tries: int, seed: int
) -> Solution:
    """The ends of `tries` climbs for each member, with the axes (member, try)."""
    # Every member gets the same random numbers, so its result does not depend on its company.
    rng = np.random.default_rng(seed)
    points = np.stack(
        [_restart(batch, start, best, loose, rng, number) for number in range(tries)], axis=1
    )
    variance = variance_coordinates(batch.space)[..., None, :]
    points = np.where(variance, np.clip(points, *_PLAUSIBLE_VARIANCE), points)
    owners = np.repeat(np.arange(len(start)), tries)
    points = points.reshape(len(owners), -1)
    known = Peak(best.point, np.where(best.peaked, best.loglik, np.nan))
    ends = newton(batch.select(owners), points, take(known, owners))
    for _ in range(3):
        impossible = np.flatnonzero(ends.status == Status.NOT_FINITE)
        if not len(impossible):
            break
        points[impossible] = (points[impossible] + start[owners[impossible]]) / 2
        put(ends, impossible, newton(batch.select(owners[impossible]), points[impossible]))
    return jax.tree.map(lambda field: field.reshape(len(start), tries, *field.shape[1:]), ends)


def _restart(
    batch: Batch, start: Floats, best: Solution, loose: Flags, rng: np.random.Generator, number: int
) -> Floats:
    """One starting point for each member. The kinds take turns, as each finds peaks others miss."""
    space, link = batch.space, batch.objective.link
    noise = rng.normal(size=batch.n_coordinates)
    free = np.arange(batch.n_coordinates) < space.n_free
    values = np.where(moving_rows(space), np.nan_to_num(best.values), 0.0)
    near_best = np.where(space.bounded | loose, np.clip(values, -3, 3), values)
    match number % 8:
        case 0 | 4:  # Only the loose rows move: first a little way in, later anywhere.
            dealt = rng.choice([-7.0, 0.0, 7.0], size=values.shape[-1]) if number else near_best
            centre = locate(link, np.where(loose, dealt, np.clip(values, -7, 7)), space)
            return scatter(centre, space, 0.3, noise)
        case 1 | 5:  # Around the first start, near and far.
            return scatter(start, space, 1.5 if number % 8 == 1 else 3.0, noise)
        case 2:  # Around the best so far.
            return scatter(locate(link, near_best, space), space, 2.0, noise)
        case _:  # Every probability about one level, whatever the data say; steep tied rows.
            level = 2.5 if number % 8 == 3 else rng.normal(0.5, 2.0)
            centre = locate(link, np.where(space.bounded, level, near_best), space)
            return scatter(centre, space, np.where(free, 1.5, 3.0), noise)


def _judge(so_far: Search, ends: Solution) -> Search:
    """Take the highest end, and compare the other optima with it."""
    ends = Solution(
        *(
            np.concatenate([old[:, None], new], axis=1)
            for old, new in zip(so_far.best, ends, strict=True)
        )
    )
    converged = ends.status == Status.CONVERGED
    height = np.where(np.isfinite(ends.loglik), ends.loglik, -np.inf)
    top = np.max(height, axis=1, keepdims=True)
    level = height >= top - (1e-7 + 1e-14 * np.abs(top))
    # Of the optima at the top, that with the fewest rows near a limit wins: a ridge shows best
    # away from its ends. An unfinished climb that is clearly higher than every optimum wins too,
    # as it proves that none of them is the answer.
    merit = 2 * (converged & level) + 2 * (converged & (height >= top - 1e-5)) + level
    merit = merit - np.mean(np.abs(ends.values) > 5, axis=2) / 2
    best = take(ends, (np.arange(len(top)), np.argmax(merit, axis=1)))

    with np.errstate(invalid="ignore"):
        differs = np.abs(_angle(ends.values) - _angle(best.values)[:, None]) > _DIFFERENT
        below = top - height
        gained = best.loglik - so_far.best.loglik
    undecided = np.any(differs & (converged & level)[..., None], axis=1)
    undecided |= so_far.undecided & (gained < 1e-6)[:, None]
    rival = np.min(np.where(converged & ~level & differs.any(axis=2), below, np.inf), axis=1)
    return Search(best, undecided, np.fmin(rival, so_far.rival + gained))


def _angle(values: Floats) -> Floats:
    """The arcsine of the square root of a probability, from its logit."""
    return np.asarray(np.arctan(np.exp(np.clip(values, -100, 100) / 2)))
