"""Draws bootstrap replicates of one optimum and refits them."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from jaxring.data.cohorts import Column
from jaxring.engine import padding
from jaxring.engine.batch import Batch, in_parallel, take
from jaxring.engine.newton import Status
from jaxring.engine.shared_curvature import Centre, centre_at
from jaxring.engine.solve import Restart, nearest_rivals, solve_replicates
from jaxring.engine.space import Floats
from jaxring.inference.optimum import Optimum
from jaxring.inference.readout import of_replicates

Method = Literal["parametric", "birds"]

# Each block of replicates has its own random stream, so a replicate's data depend on the seed
# and its number alone. Changing this changes every seeded result.
BLOCK = 250
# A few replicates are searched for second peaks first, where the fit leaves room for any. A peak
# that stays this far below in all of them is most unlikely to come out on top in another.
_PILOT = 100
_FAR_BELOW = 5.0


class Refitted(NamedTuple):
    """Refitted replicates: their reported rows, NaN where they give none; status; loglik."""

    estimates: Floats
    status: Column
    loglik: Floats


def refit(
    optimum: Optimum, count: int, method: Method, seed: int, chunk_size: int | None
) -> Iterator[Refitted]:
    """The replicates in order, a block at a time."""
    study, rows = optimum.study, optimum.rows
    centre = centre_at(
        optimum.outcome.solution.point, optimum.information, optimum.batch.space.n_free
    )
    restart = _restarts_needed(optimum, centre, method, seed, chunk_size)

    def work(block: int) -> Refitted:
        batch = draw(optimum, method, (seed, 0, block), chunk_size)
        batch = batch.select(np.arange(min(BLOCK, count - block * BLOCK)))
        outcome = solve_replicates(
            batch, optimum.outcome, centre, optimum.start, optimum.structure, restart
        )
        _, loglik, status, values, _ = outcome.solution
        status = np.where(study.possible(values[:, rows]), status, Status.IMPOSSIBLE_PROBABILITIES)
        failed = status != Status.CONVERGED
        flags = (outcome.boundary[:, rows], outcome.confounded[:, rows])
        estimates = of_replicates(study.design, optimum.readout, values[:, rows], *flags)
        estimates[failed] = np.nan
        return Refitted(estimates, status, np.where(failed, np.nan, loglik))

    return in_parallel(work, range(-(-count // BLOCK)))


def draw(
    optimum: Optimum, method: Method, stream: tuple[int, int, int], chunk_size: int | None = None
) -> Batch:
    """One block of replicates. `stream` is the seed, 0 or 1 for the pilot, and the block."""
    study, alone = optimum.study, optimum.batch
    rng = np.random.default_rng(np.random.SeedSequence(stream[0], spawn_key=stream[1:]))
    if method == "parametric":
        counts = study.draw(optimum.values, rng, BLOCK)
    else:
        counts = study.resample(rng, BLOCK)
    return replace(
        alone,
        space=take(alone.space, 0),
        data=padding.pad_like(counts, alone.data),
        chunk_size=chunk_size,
    )


def _restarts_needed(
    optimum: Optimum, centre: Centre, method: Method, seed: int, chunk_size: int | None
) -> Restart:
    if optimum.outcome.rival < _FAR_BELOW:
        return "all"
    if optimum.outcome.anchored:
        return "irregular"
    pilot = draw(optimum, method, (seed, 1, 0), chunk_size)
    parts = np.array_split(np.arange(_PILOT), 4)
    rivals = in_parallel(
        lambda members: nearest_rivals(pilot.select(members), centre, optimum.start), parts
    )
    return "all" if any(np.any(gaps < _FAR_BELOW) for gaps in rivals) else "irregular"
