"""Draws replicates of one optimum's data, and refits them."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Literal, NamedTuple, TypeVar

import numpy as np

from jaxring.arrays import Column, Flags, Floats
from jaxring.engine import effects, padding
from jaxring.engine.loop import Status
from jaxring.engine.members import concatenated, take
from jaxring.engine.problem import Problem
from jaxring.engine.shared_curvature import centre_at
from jaxring.engine.solve import Restart, nearest_rivals, solve_replicates
from jaxring.engine.threads import in_parallel
from jaxring.families.bound import BoundModel, Counts
from jaxring.inference.fitting.optimum import Optimum

Method = Literal["parametric", "birds", "cohorts"]
Drawn = TypeVar("Drawn")
Result = TypeVar("Result")
# Gives the likelihood's counts for a number of replicates.
Source = Callable[[np.random.Generator, int], Counts]

# Each block of replicates has its own random stream, so a replicate's data depend on the seed
# and its number alone. Changing the size of a block changes every seeded result.
BLOCK = 250
_BLOCK_WITH_EFFECTS = 10
_CELLS_IN_A_BLOCK = 2_000_000
# The most blocks that are refitted at once, and their number times cells times coordinates.
_MOST_TOGETHER, _WORK_TOGETHER = 4, 4000
# A few replicates are searched for second peaks first, where the fit leaves room for any. A peak
# that stays this far below in all of them is most unlikely to come out on top in another.
_PILOT = 100
_FAR_BELOW = 5.0
# The gap between two peaks has about twice its size as its variance, so this one never closes.
_OUT_OF_REACH = 30.0
# The random streams of one seed.
REPLICATES, PILOT, CLUMPED = range(3)


class Refitted(NamedTuple):
    """Refitted replicates. The first three fields are by engine row of the model.

    Attributes:
        values: With any random effects at their likeliest.
        loglik: NaN where the fit failed.
    """

    values: Floats
    boundary: Flags
    confounded: Flags
    status: Column
    loglik: Floats
    rank: Column


class Refitter:
    """Fits an optimum's model to replicates like those of `source`.

    Unless they have the `same_design` as the data, each gets a test of what it can estimate.
    """

    def __init__(
        self,
        optimum: Optimum,
        source: Source,
        seed: int,
        block: int = BLOCK,
        chunk_size: int | None = None,
        same_design: bool = True,
    ) -> None:
        self._optimum, self._chunk_size, self._same_design = optimum, chunk_size, same_design
        self._space = take(optimum.problem.space, 0)
        self._centre = centre_at(self._space, optimum.outcome.solution.point, optimum.information)
        self._restart = self._restarts_needed(source, seed, block)

    def __call__(self, counts: Counts) -> Refitted:
        """Fit counts that have a leading axis of replicates."""
        optimum, problem = self._optimum, self._problem_of(counts)
        outcome = solve_replicates(
            problem,
            parent=optimum.outcome,
            centre=self._centre,
            start=optimum.start,
            structure=optimum.structure,
            restart=self._restart,
            same_design=self._same_design,
            one_peak=optimum.bound.has_one_peak,
        )
        point, loglik, status, values, _ = outcome.solution
        if problem.space.effects is not None:
            predicted = effects.predict(problem, point)
            values = predicted.values
            status = effects.status_of(problem, outcome.solution, predicted)
        by_row = (values, outcome.boundary, outcome.confounded)
        values, boundary, confounded = take(by_row, np.s_[:, optimum.rows])
        status = np.where(optimum.bound.possible(values), status, Status.IMPOSSIBLE_PROBABILITIES)
        loglik = np.where(status == Status.CONVERGED, loglik, np.nan)
        return Refitted(values, boundary, confounded, status, loglik, outcome.rank)

    def _problem_of(self, counts: Counts) -> Problem:
        alone = self._optimum.problem
        data = padding.pad_like(counts, alone.data)
        return replace(alone, space=self._space, data=data, guess=None, chunk_size=self._chunk_size)

    def _restarts_needed(self, source: Source, seed: int, block: int) -> Restart:
        optimum = self._optimum
        if optimum.bound.has_one_peak:
            return "irregular"
        if optimum.rival < _FAR_BELOW:
            return "all"
        is_alone = optimum.rival > _OUT_OF_REACH or not optimum.bound.objective.has_many_peaks
        if (is_alone and optimum.outcome.anchored) or optimum.problem.space.effects is not None:
            return "irregular"
        if is_alone and optimum.outcome.settled:
            return "strays"
        pilot = self._problem_of(source(stream(seed, PILOT, 0), block))
        # Each part ends in a long tail of slow climbs, so more parts would cost more.
        parts = np.array_split(np.arange(min(_PILOT, block)), min(2, block))
        rivals = in_parallel(
            lambda members: nearest_rivals(pilot.select(members), self._centre, optimum.start),
            parts,
        )
        return "all" if any(np.any(gaps < _FAR_BELOW) for gaps in rivals) else "irregular"


def stream(seed: int, *key: int) -> np.random.Generator:
    """One of a seed's independent random streams."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def in_blocks(
    draw: Callable[[np.random.Generator], Drawn],
    work: Callable[[Drawn], Result],
    count: int,
    block: int,
    seed: int,
    *key: int,
    together: int = 1,
) -> Iterator[Result]:
    """Draw whole blocks and `work` on those of them that are wanted, on every core.

    What is drawn has a leading axis of replicates. So many blocks are worked on `together`.
    """
    blocks = -(-count // block)

    def task(first: int) -> Result:
        numbers = range(first, min(first + together, blocks))
        drawn = concatenated([draw(stream(seed, *key, number)) for number in numbers])
        return work(take(drawn, slice(count - first * block)))

    return in_parallel(task, range(0, blocks, together))


def blocks_together(optimum: Optimum, block: int) -> int:
    """Replicates of a small model cost less than the handling of a block."""
    if block < BLOCK:
        return 1
    work = optimum.problem.objective.weight * optimum.problem.cost * optimum.problem.n_coordinates
    return int(np.clip(_WORK_TOGETHER // work, 1, _MOST_TOGETHER))


def block_of_counts(optimum: Optimum) -> int:
    """The size of a block of replicates whose counts are drawn directly."""
    if not optimum.bound.has_many_cells:
        return BLOCK
    return int(np.clip(_CELLS_IN_A_BLOCK // optimum.problem.cost, 1, BLOCK))


def block_of_cells(*optima: Optimum) -> int:
    """The size of a block of replicates that are drawn cell by cell."""
    slow = any(optimum.problem.space.effects is not None for optimum in optima)
    fitting = _CELLS_IN_A_BLOCK // optima[0].bound.observed.counts.size
    return int(np.clip(fitting, 1, _BLOCK_WITH_EFFECTS if slow else BLOCK))


def simulated_cells(
    optimum: Optimum, rng: np.random.Generator, count: int, inflation: float = 1.0
) -> tuple[Floats, Floats]:
    """Replicates of the cells from the fitted model, and the values that they were drawn from."""
    truth = optimum.with_new_effects(rng, count)
    return optimum.bound.observed.draw(
        optimum.bound.expected_cells(truth), rng, count, inflation
    ), truth


def resampled_cohorts(bound: BoundModel, rng: np.random.Generator, count: int) -> Floats:
    """Replicates of the observed cells in which whole ringing years are drawn with replacement.

    Drawing one year fewer than there are, and weighting up, keeps the variance unbiased.
    """
    observed, years = bound.observed, ringing_years(bound)
    drawn = rng.multinomial(len(years) - 1, np.full(len(years), 1 / len(years)), count)
    weights = drawn @ (years[:, None] == observed.ring_year) * len(years) / (len(years) - 1)
    return weights[..., None] * observed.counts


def ringing_years(bound: BoundModel) -> Column:
    """The years in which the likelihood has birds."""
    observed = bound.observed
    assert observed.ring_year is not None
    return np.unique(observed.ring_year[observed.counts.any(axis=1)])
