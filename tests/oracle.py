"""Independent answers: the likelihood cell by cell, and SciPy's optimiser. Nothing of jaxring."""

import math
from functools import cache

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import minimize
from scipy.special import expit, log_expit, xlogy


def cell_chances(family, cohort, last_year, classes, rate):
    """By year, a cohort's chance of recovery. `rate(parameter, labels)` gives any rate."""
    alive, chances = 1.0, {}
    ring_age = {"young": 0, "adult": classes}.get(cohort["ring_age"], cohort["ring_age"])
    for year in range(cohort["ring_year"], last_year + 1):
        age = min(int(ring_age) + year - cohort["ring_year"], classes - 1)
        labels = {**cohort, "age": age, "year": year, "cohort": cohort["ring_year"]}
        survival = 0.0 if family == "Brownie" and year == last_year else rate("S", labels)
        chances[year] = alive * (
            rate("f", labels) if family == "Brownie" else (1 - survival) * rate("r", labels)
        )
        alive *= survival
    return chances


def loglik(family, recoveries, ringed, last_year, classes, rate):
    """The multinomial log-likelihood, one cohort and one cell at a time."""
    total, cells = 0.0, recoveries.to_dict("records")
    for cohort in ringed.to_dict("records"):
        size = cohort.pop("ringed")
        of_cohort = [cell for cell in cells if cohort.items() <= cell.items()]
        found = sum(cell["count"] for cell in of_cohort)
        if not (found if family == "Conditional" else size):
            continue
        chances = cell_chances(family, cohort, last_year, classes, rate)
        total += sum(xlogy(cell["count"], chances[cell["recovery_year"]]) for cell in of_cohort)
        ever = sum(chances.values())
        total += (
            -found * math.log(ever) if family == "Conditional" else xlogy(size - found, 1 - ever)
        )
    return total


@cache
def _factors_of_cells(classes, years):
    """(cells, rates): which chances of survival, death and reporting multiply in each cell."""
    age, first, year = np.indices((classes, years, years))
    cells = np.nonzero(year >= first)
    factors = np.zeros((len(cells[0]), 3, classes, years))
    for cell, (age, first, last) in enumerate(zip(*cells, strict=True)):
        lived = np.arange(first, last + 1)
        ages = np.minimum(age + lived - first, classes - 1)
        factors[cell, 0, ages[:-1], lived[:-1]] = 1
        factors[cell, 1:, ages[-1], last] = 1
    return factors.reshape(len(factors), -1), cells[0] * years + cells[1], cells


def best_seber_loglik(table, survival_design, reporting_design, starts, rng):
    """The highest log-likelihood that L-BFGS-B reaches, for a benchmark table and its designs."""
    classes, years = table.ringed.shape
    factors, cohort, cells = _factors_of_cells(classes, years)
    counts, never = table.counts[cells], (table.ringed - table.counts.sum(axis=2)).ravel()
    # The logits of survival, of death and of reporting.
    design = block_diag(np.vstack([survival_design, -survival_design]), reporting_design)
    split = survival_design.shape[1]

    def loss(beta):
        logits = design @ beta
        logs = factors @ log_expit(logits)
        chances = np.exp(logs)
        missed = 1 - np.bincount(cohort, chances)
        excess = counts - (never / missed)[cohort] * chances
        value = counts @ logs + xlogy(never, missed).sum()
        return -value, -((excess @ factors) * expit(-logits)) @ design

    plain = np.r_[
        np.zeros(split), np.linalg.lstsq(reporting_design, np.full(classes * years, -2.5))[0]
    ]
    best = -np.inf
    for number in range(starts):
        start = plain + rng.normal(0, 1.5 * bool(number), len(plain))
        options = {"maxiter": 2000, "ftol": 1e-13, "gtol": 1e-8}
        with np.errstate(all="ignore"):
            found = minimize(
                loss,
                start,
                jac=True,
                method="L-BFGS-B",
                bounds=[(-25, 25)] * len(plain),
                options=options,
            )
        best = np.fmax(best, -found.fun)
    return best


def numerical_hessian(function, point, step=1e-4):
    moves = step * np.eye(len(point))
    return np.array(
        [
            [
                function(point + a + b)
                - function(point + a - b)
                - function(point - a + b)
                + function(point - a - b)
                for a in moves
            ]
            for b in moves
        ]
    ) / (4 * step**2)


def seber_means(ringed, survival, reporting):
    """Expected recoveries, as in a benchmark table. Arguments have the axes (age class, year)."""
    classes, years = ringed.shape
    age, first, year = np.indices((classes, years, years))
    cell, seen = (np.clip(age + year - first, 0, classes - 1), year), year >= first
    survival, reporting = (
        np.broadcast_to(rate, ringed.shape)[cell] for rate in (survival, reporting)
    )
    alive = np.cumprod(np.where(seen, survival, 1), axis=2)
    alive = np.concatenate([np.ones((classes, years, 1)), alive[..., :-1]], axis=2)
    return ringed[..., None] * seen * alive * (1 - survival) * reporting


def seber_loglik(table, survival, reporting):
    chances = seber_means(np.ones(table.ringed.shape), survival, reporting)
    never = table.ringed - table.counts.sum(axis=2)
    found = xlogy(table.counts, np.maximum(chances, 1e-300)).sum()
    return found + xlogy(never, np.maximum(1 - chances.sum(axis=2), 1e-300)).sum()


def highest(function, start, bounds=None):
    """The maximum of a function and where it lies, by SciPy with numerical slopes."""
    options = {"ftol": 1e-15, "gtol": 1e-8}
    # The search can stop short beside a bound, so it is run again from where it ended.
    for _ in range(3):
        found = minimize(
            lambda point: -function(point),
            start,
            jac="3-point",
            method="L-BFGS-B",
            bounds=bounds,
            options=options,
        )
        start = found.x
    return -found.fun, found.x
