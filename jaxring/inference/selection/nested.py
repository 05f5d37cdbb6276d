"""`likelihood_ratio`: the test of a model against a more general one."""

import copy
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from jaxring.arrays import Floats, Indices
from jaxring.data.cohorts import totals_by
from jaxring.engine.members import take
from jaxring.errors import InputError, warn
from jaxring.facade import behind
from jaxring.families.bound import BoundModel, Counts
from jaxring.families.evidence import without_evidence
from jaxring.inference.arguments import check_replicates, seed_or_new
from jaxring.inference.fitting.fitted import Fit, fitted_of
from jaxring.inference.fitting.optimising import optimise
from jaxring.inference.fitting.optimum import Optimum
from jaxring.inference.intervals import replicates as drawing
from jaxring.inference.selection.chi_square import ChiSquare
from jaxring.inference.selection.choice import fitted_alike, shared_c_hat
from jaxring.inference.selection.discrepancy import deviances
from jaxring.inference.selection.goodness import MOST_FAILED, p_value


def likelihood_ratio(
    first: Fit, second: Fit, replicates: int = 0, *, seed: int | None = None
) -> ChiSquare:
    """Test the simpler of two fits against the other, of which it must be a special case.

    The statistic is twice the difference of the log-likelihoods, over c_hat. As in `compare`, both
    are supplied the same formulas, so that only what the user has stated is tested.

    Args:
        first: A fit that converged.
        second: Another, of the same data and with the same `c_hat`, which divides the statistic.
        replicates: If above 0, the p-value comes from so many simulations of the simpler model,
            and not from the chi-square distribution.
        seed: As for `bootstrap`.

    Warns:
        JaxringWarning: If the chi-square distribution is in doubt, or replicates failed.

    Examples:
        >>> data = jr.datasets.load("mallards")
        >>> fits = [jr.fit(jr.Seber(S, r="~ age"), data) for S in ("~ 1", "~ age")]
        >>> test = jr.likelihood_ratio(*fits)
        >>> round(test.statistic, 1), test.df
        (15.2, 1)
    """
    fits = [fitted_of(first, "test"), fitted_of(second, "test")]
    if replicates != 0:
        check_replicates(replicates, seed)
    c_hat = shared_c_hat(fits)
    first, second = (Fit(each.inflated(c_hat)) for each in fitted_alike([first, second], None))
    for fit in (first, second):
        fitted_of(fit, "test")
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
    bound, other = behind(simple).optimum.bound, without_evidence(behind(general).optimum.bound)
    terms = set(bound.design.random_terms) <= set(other.design.random_terms)
    if size_of(simple) >= size_of(general) or not terms:
        return False
    if other.units_within(without_evidence(bound)) is None:
        return False
    expected = _in_cells_of(other, bound, behind(simple).optimum.generic_values())
    found = _fitted_to(other, expected)
    return bool(deviances(expected, other.expected_cells(found.fitted)).sum() < 1e-6)


def ratio_test(
    simple: Fit, general: Fit, replicates: int, seed: int
) -> tuple[ChiSquare, list[str]]:
    """The test of nested fits, and its messages."""
    statistic, df = 2 * (general.loglik - simple.loglik), general.rank - simple.rank
    fits, messages = (simple, general), []
    terms = [len(behind(fit).optimum.design.random_terms) for fit in fits]
    variances = terms[1] - terms[0]
    if statistic < -1e-4 or df < 1:
        chance, method = np.nan, "no test"
        messages.append(
            "These data determine no more parameters in the general model than in the simple one."
            if df < 1
            else "The general model fits worse than its special case, so it is on a lower peak."
        )
    elif replicates:
        simulated = _simulated(behind(simple).optimum, behind(general).optimum, replicates, seed)
        failed = int(np.isnan(simulated).sum())
        chance, method = np.nan, f"{replicates:,} replicates, seed {seed}"
        if failed <= MOST_FAILED * replicates:
            chance = p_value(simulated[~np.isnan(simulated)], statistic)
        if failed:
            messages.append(
                f"{failed:,} of {replicates:,} replicates did not converge and are left out."
            )
    else:
        scaled = max(statistic, 0.0) / simple.c_hat
        chance, method = chdtrc(df, scaled), "chi-square"
        if variances:
            # Half the time, a variance that is truly 0 is estimated as 0 and adds nothing.
            chance = (chance + (chdtrc(df - 1, scaled) if df > 1 else scaled < 1e-6)) / 2
            method = "chi-square, allowing for a variance on its boundary"
        flagged = np.sum(behind(general).numbers.flag == "boundary") > variances
        at_limit = any(
            fix.value in (0, 1) and fix not in behind(general.model).fixes
            for fix in behind(simple.model).fixes
        )
        if flagged or at_limit or variances > 1:
            messages.append(
                "Some values lie on a boundary, where the chi-square distribution does not hold. "
                "Test by simulation, with 1,000 replicates."
            )
    statistic = max(statistic, 0.0) / simple.c_hat
    table = pd.DataFrame(
        [(repr(fit.model), fit.rank, fit.loglik) for fit in fits],
        columns=["model", "rank", "loglik"],
    )
    divided = "" if simple.c_hat == 1 else f" (divided by c_hat {simple.c_hat:.4g})"
    conclusion = (
        f"Likelihood ratio {statistic:.2f}{divided} on {df} df: p = {chance:.3g} ({method})."
    )
    return ChiSquare(statistic, df, float(chance), table, conclusion), messages


def size_of(fit: Fit) -> int:
    """The number of parameters that ample data would determine."""
    return int(behind(fit).optimum.structure.rank)


def _in_cells_of(general: BoundModel, simple: BoundModel, values: Floats) -> Floats:
    """What the simple model expects in the cells of the general one, which may be finer."""
    expected, within = simple.expected_cells(values), _holding(general, simple)
    if len(within) == len(simple.observed.counts):
        return expected[..., within, :]
    share = general.observed.counts.sum(axis=1) / simple.observed.counts.sum(axis=1)[within]
    return expected[..., within, :] * share[:, None]


def _holding(general: BoundModel, simple: BoundModel) -> Indices:
    within = general.units_within(without_evidence(simple))
    assert within is not None
    return within


def _fitted_to(bound: BoundModel, cells: Floats) -> Optimum:
    other = copy.copy(bound)
    other.counts = take(bound.counts_of(cells[None]), 0)
    return optimise([other])[0]


def _simulated(simple: Optimum, general: Optimum, count: int, seed: int) -> Floats:
    """The statistic in replicates of the simple model; NaN where a fit failed."""
    # Replicates lie around the simple fit, which may be far from the general one.
    centred = _fitted_to(general.bound, _in_cells_of(general.bound, simple.bound, simple.values))
    block, within = drawing.block_of_cells(general, simple), _holding(general.bound, simple.bound)

    def draw(rng: np.random.Generator, size: int) -> Floats:
        means = _in_cells_of(general.bound, simple.bound, simple.with_new_effects(rng, size))
        return general.bound.observed.draw(means, rng, size, simple.c_hat)

    def simple_counts(cells: Floats) -> Counts:
        pooled = totals_by(within, cells.swapaxes(1, 2), len(simple.bound.observed.counts))
        return simple.bound.counts_of(pooled.swapaxes(1, 2))

    def refitter(optimum: Optimum, counts_of: Callable[[Floats], Counts]) -> drawing.Refitter:
        return drawing.Refitter(optimum, lambda *given: counts_of(draw(*given)), seed, block)

    refit_simple = refitter(simple, simple_counts)
    refit_general = refitter(centred, centred.bound.counts_of)

    def work(cells: Floats) -> Floats:
        low = refit_simple(simple_counts(cells)).loglik
        high = refit_general(centred.bound.counts_of(cells)).loglik
        return np.where(high < low - 1e-4, np.nan, 2 * (high - low))

    key = drawing.REPLICATES
    parts = drawing.in_blocks(lambda rng: draw(rng, block), work, count, block, seed, key)
    return np.concatenate(list(parts))
