"""`likelihood_ratio`: the test of a model against a more general one."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from jaxring.engine.members import take
from jaxring.engine.space import Floats
from jaxring.errors import InputError, warn
from jaxring.families.bound import Study
from jaxring.inference.fitting.fit import check_fit, seed_or_new
from jaxring.inference.fitting.fitted import Fit
from jaxring.inference.fitting.optimum import Optimum, optimise
from jaxring.inference.intervals import replicates as drawing
from jaxring.inference.intervals.bootstrap import check_options
from jaxring.inference.selection.chi_square import ChiSquare
from jaxring.inference.selection.choice import require_same_data, shared_c_hat
from jaxring.inference.selection.discrepancy import deviances
from jaxring.inference.selection.goodness import p_value

_MOST_FAILED = 0.1


def likelihood_ratio(
    first: Fit, second: Fit, replicates: int = 0, *, seed: int | None = None
) -> ChiSquare:
    """Test the simpler of two fits against the other, of which it must be a special case.

    Args:
        first: A fit that converged.
        second: Another, of the same data and with the same `c_hat`, which divides the statistic.
        replicates: If above 0, the p-value comes from so many simulations of the simpler model,
            and not from the chi-square distribution.
        seed: As for `bootstrap`.

    Warns:
        JaxringWarning: If the chi-square distribution is in doubt, or replicates failed.
    """
    for fit in (first, second):
        check_fit(fit, "test")
    if replicates != 0:
        check_options(replicates, seed)
    require_same_data(
        {
            f"{own.model!r}{' ' * number}": (own.model, own._optimum.study)
            for number, own in enumerate((first, second))
        }
    )
    shared_c_hat([first, second])
    simple, general = sorted((first, second), key=size_of)
    if not is_nested(simple, general):
        raise InputError(
            f"{simple.model!r} is not a special case of {general.model!r}, or is the same model, "
            "so there is no likelihood-ratio test. Rank them with `compare`."
        )
    result, messages = ratio_test(simple, general, int(replicates), seed_or_new(seed))
    warn(messages)
    return result


def is_nested(simple: Fit, general: Fit) -> bool:
    """Whether one model is larger, and can give just what the other expects at generic values."""
    study, other = simple._optimum.study, general._optimum.study.unaided()
    terms = set(study.design.random_terms) <= set(other.design.random_terms)
    if size_of(simple) >= size_of(general) or not terms:
        return False
    expected = study.means(simple._optimum.generic_values())
    found = _fitted_to(other, expected)
    return bool(deviances(expected, other.means(found.fitted)).sum() < 1e-6)


def ratio_test(
    simple: Fit, general: Fit, replicates: int, seed: int
) -> tuple[ChiSquare, list[str]]:
    """The test of nested fits, and its messages."""
    statistic, df = 2 * (general.loglik - simple.loglik), general.rank - simple.rank
    fits, messages = (simple, general), []
    variances = len(general._optimum.study.design.random_terms) - len(
        simple._optimum.study.design.random_terms
    )
    if statistic < -1e-4 or df < 1:
        chance, method = np.nan, "no test"
        messages.append(
            "These data determine no more parameters in the general model than in the simple one."
            if df < 1
            else "The general model fits worse than its special case, so it is on a lower peak."
        )
    elif replicates:
        simulated = _simulated(simple._optimum, general._optimum, replicates, seed)
        failed = int(np.isnan(simulated).sum())
        chance = (
            np.nan
            if failed > _MOST_FAILED * replicates
            else p_value(simulated[~np.isnan(simulated)], statistic)
        )
        method = f"{replicates:,} replicates, seed {seed}"
        messages += [
            f"{failed:,} of {replicates:,} replicates did not converge and are left out."
        ] * bool(failed)
    else:
        scaled = max(statistic, 0.0) / simple.c_hat
        chance, method = chdtrc(df, scaled), "chi-square"
        if variances:
            # Half the time, a variance that is truly 0 is estimated as 0 and adds nothing.
            chance = (chance + (chdtrc(df - 1, scaled) if df > 1 else scaled < 1e-6)) / 2
            method = "chi-square, allowing for a variance on its boundary"
        flagged = np.sum(general._numbers.flag == "boundary") > variances
        at_limit = any(
            fix.value in (0, 1) and fix not in general.model._fixes for fix in simple.model._fixes
        )
        if flagged or at_limit or variances > 1:
            messages.append(
                "Some values lie on a boundary, where the chi-square distribution does not hold. "
                "Test by simulation, with 1,000 replicates."
            )
    statistic = max(statistic, 0.0) / simple.c_hat
    table = pd.DataFrame(
        [(repr(own.model), own.rank, own.loglik) for own in fits],
        columns=["model", "rank", "loglik"],
    )
    conclusion = (
        "Likelihood ratio "
        f"{statistic:.2f}{f' (divided by c_hat {simple.c_hat:.4g})' * (simple.c_hat != 1)} "
        f"on {df} df: p = {chance:.3g} ({method})."
    )
    return ChiSquare(statistic, df, float(chance), table, conclusion), messages


def size_of(fit: Fit) -> int:
    """The number of parameters that ample data would determine."""
    return int(fit._optimum.structure.rank)


def _fitted_to(study: Study, cells: Floats) -> Optimum:
    return optimise([study.with_counts(take(study.counts_of(cells[None]), 0))])[0]


def _simulated(simple: Optimum, general: Optimum, count: int, seed: int) -> Floats:
    """The statistic in replicates of the simple model; NaN where a fit failed."""
    # Replicates lie around the simple fit, which may be far from the general one.
    centred = _fitted_to(general.study, simple.study.means(simple.values))
    block = drawing.block_of_cells(simple, general)

    def draw(rng: np.random.Generator, size: int) -> Floats:
        return drawing.simulated_cells(simple, rng, size, simple.c_hat)[0]

    def refitter(own: Optimum) -> drawing.Refitter:
        return drawing.Refitter(own, lambda *given: own.study.counts_of(draw(*given)), seed, block)

    refits = [(refitter(own), own.study) for own in (simple, centred)]

    def work(rng: np.random.Generator, kept: slice) -> Any:
        cells = draw(rng, block)[kept]
        low, high = (refit(study.counts_of(cells)).loglik for refit, study in refits)
        return np.where(high < low - 1e-4, np.nan, 2 * (high - low))

    return np.concatenate(list(drawing.in_blocks(work, count, block, seed, drawing.REPLICATES)))
