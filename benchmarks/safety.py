"""How often a fit of sparse data ends below the best of a search from 64 random starts.

It also compares the test of peaks that replicates get with a Hessian's.
Run it as ``python -m benchmarks.safety``.
"""

import argparse
import sys
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import expit

import jaxring as jr
from benchmarks import workloads
from jaxring.engine.members import take
from jaxring.engine.newton import newton
from jaxring.engine.padding import pad_like
from jaxring.engine.shared_curvature import centre_at, from_centre, returning
from jaxring.engine.solve import solve
from jaxring.engine.space import scatter
from jaxring.engine.threads import in_parallel
from jaxring.facade import behind
from jaxring.inference.fitting.fit import fit_strata, strata_by
from jaxring.inference.fitting.fitted import Fitted
from jaxring.inference.fitting.optimum import Optima, Optimum

_STARTS = 64
_PARENTS, _REPLICATES = 40, 250
_MODELS = (
    jr.Seber("~ age", "~ age"),
    jr.Seber("~ age", "~ 1"),
    jr.Seber("~ age + trend", "~ age"),
    jr.Seber("~ age * trend", "~ trend"),
    jr.Seber("~ year", "~ age"),
    jr.Brownie("~ age", "~ age"),
    jr.Brownie("~ age + trend", "~ age"),
    jr.Conditional("~ age + trend"),
    jr.CJS("~ age + trend", "~ trend"),
    jr.Burnham("~ age + trend", "~ 1", "~ age", "~ 1"),
)


def sparse_tables(species: int, rng: np.random.Generator) -> list[workloads.Table]:
    """Eight years of 10 to 150 birds, which give about 5 to 70 recoveries."""
    tables: list[workloads.Table] = []
    while len(tables) < species:
        birds = np.exp(rng.uniform(np.log(10), np.log(150)))
        table = workloads.yearly_table(8, round(birds * 2 / 3), round(birds / 3), rng)
        if table.counts.any():
            tables.append(table)
    return tables


def sparse_histories(species: int, rng: np.random.Generator) -> jr.Histories:
    """Eight occasions with 3 to 40 new birds each, whose survival varies by year."""
    birds = np.exp(rng.uniform(np.log(3), np.log(40), species)).round().astype(int)
    owner = np.repeat(np.arange(species), 8 * birds)
    first, by_year = rng.integers(0, 8, len(owner)), rng.normal(0, 0.3, (8, species))
    codes, alive, here = np.full((len(owner), 8, 2), ord("0"), np.uint8), first < 0, first < 0
    for year in range(8):
        new, chance = first == year, rng.random((4, len(owner)))
        codes[new | (alive & here & (chance[0] < 0.3)), year, 0] = ord("1")
        lives = chance[1] < expit(np.where(new, -0.4, 0.85) + by_year[year, owner])
        codes[(alive | new) & ~lives & (chance[2] < 0.15), year, 1] = ord("1")
        alive, here = (alive | new) & lives, (here | new) & (chance[3] < 0.85)
    histories = codes.reshape(-1, 16).view("S16")[:, 0].astype(str)
    table = pd.DataFrame({"ch": histories, "species": owner})
    return jr.read_histories(table, groups=["species"], durations=[1] * 8)


def against_search(optima: Optima) -> pd.DataFrame:
    """For each fit, how far it lies below the search, and whether their flags and ranks agree."""
    problem, rng = optima.problem, np.random.default_rng(1)
    start, structure, ours = optima.found[:3]
    owners = np.repeat(np.arange(len(optima)), _STARTS)
    starts = problem.select(owners)
    # Free values are scattered by up to 4 logits, and tied ones by up to 30.
    free = np.arange(problem.n_coordinates) < problem.space.n_free
    sizes = 0.5 * np.where(free, 8.0, 60.0) ** rng.random((len(owners), 1))
    points = scatter(start[owners], starts.space, sizes, rng.normal(size=start[owners].shape))
    ends = newton(starts, points)
    highest = np.nan_to_num(ends.loglik, nan=-np.inf).reshape(-1, _STARTS).argmax(axis=1)
    best = ends.point[np.arange(len(optima)) * _STARTS + highest]
    theirs = solve(problem, start, structure, "irregular", newton(problem, best))
    same = (ours.boundary == theirs.boundary) & (ours.confounded == theirs.confounded)
    converged = optima.converged
    return pd.DataFrame(
        {
            "fits": 1,
            "failed": ~converged,
            "below": converged & (theirs.solution.loglik - ours.solution.loglik > 1e-4),
            "other flags": converged & ~same.all(axis=1),
            "other rank": converged & (ours.rank != theirs.rank),
        }
    )


def against_hessians(optimum: Optimum, count: int, rng: np.random.Generator) -> pd.Series:
    """Counts of the replicates that come back when pushed, and of those that a Hessian disputes."""
    space = optimum.problem.space_of(0)
    counts = pad_like(optimum.bound.draw(optimum.values, rng, count), optimum.problem.data)
    problem = replace(optimum.problem, space=space, data=counts)
    centre = centre_at(space, optimum.outcome.solution.point, optimum.information)
    quick = from_centre(problem, centre)
    back = returning(problem, centre, quick)
    members = np.flatnonzero(back.peaked)
    columns = ["without a Hessian", "on a boundary", "below", "other flags", "other rank"]
    found = pd.Series({"replicates": count} | dict.fromkeys(columns, 0))
    if len(members):
        some, start = problem.select(members), np.tile(optimum.start, (len(members), 1))
        ours, theirs = (
            solve(some, start, optimum.structure, "irregular", solution)
            for solution in (take(back, members), newton(some, quick.point[members]))
        )
        differs = (ours.boundary != theirs.boundary) | (ours.confounded != theirs.confounded)
        found[columns] = [
            len(members),
            np.sum(ours.boundary.any(axis=1)),
            np.sum(theirs.solution.loglik - ours.solution.loglik > 1e-8),
            np.sum(differs.any(axis=1)),
            np.sum(ours.rank != theirs.rank),
        ]
    return found


def main() -> None:
    """Print the counts for each model: of its fits, and of replicates of some of them."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.safety", description=__doc__)
    parser.add_argument("--fits", type=int, default=20_400)
    species, rng = parser.parse_args().fits // len(_MODELS), np.random.default_rng(0)
    warnings.simplefilter("ignore", jr.JaxringWarning)
    counts, of_replicates = {}, {}
    for model in _MODELS:
        if isinstance(model, jr.CJS | jr.Burnham):
            data = sparse_histories(species, rng)
        else:
            data = workloads.as_data(sparse_tables(species, rng), isinstance(model, jr.Conditional))
        fits = fit_strata(strata_by(model, behind(data), "species")[-1], restart="unanchored")
        optima = [fitted.optimum for fitted in fits if isinstance(fitted, Fitted)]
        groups = [
            of_class.select(range(len(of_class))[first : first + 50])
            for of_class in dict.fromkeys(optimum.among for optimum in optima)
            for first in range(0, len(of_class), 50)
        ]
        counts[repr(model)] = pd.concat(in_parallel(against_search, groups)).sum()
        parents = [each for each in optima if each.converged and not each.outcome.confounded.any()]
        streams = np.random.default_rng(2).spawn(_PARENTS)
        pairs = list(zip(parents, streams, strict=False))
        found = in_parallel(lambda pair: against_hessians(pair[0], _REPLICATES, pair[1]), pairs)
        of_replicates[repr(model)] = sum(found)
        print(model, *counts[repr(model)], file=sys.stderr, flush=True)
    for table in map(pd.DataFrame, (counts, of_replicates)):
        print(table.assign(all=table.sum(axis=1)).T.to_string())


if __name__ == "__main__":
    main()
