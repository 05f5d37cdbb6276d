"""`goodness_of_fit` and its result."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from jaxring.arrays import Floats
from jaxring.checks.verdicts import LARGE_C_HAT
from jaxring.display import Displayed
from jaxring.engine.members import take
from jaxring.errors import InputError, warn
from jaxring.facade import Facade, behind
from jaxring.families.bound import Counts
from jaxring.inference.arguments import check_replicates, seed_or_new
from jaxring.inference.fitting.fitted import Fit, fitted_of
from jaxring.inference.fitting.optimum import Optimum
from jaxring.inference.intervals import replicates as drawing
from jaxring.inference.selection import discrepancy as measures
from jaxring.inference.tables import Table

C_HATS = ("bootstrap", "median", "fletcher")

ONLY_POOLED = (
    "On sparse data the pooled chi-square rejects too often. Confirm it by simulation "
    "(--goodness-of-fit 1000)."
)

# With a larger share of failed replicates, there is no test.
MOST_FAILED = 0.1
_DESIGN_POINTS = 6
_LARGEST_CLUMP = 100.0


class _Simulated(NamedTuple):
    """By replicate that converged; `df` is MARK's, the filled cells less the rank."""

    deviance: Floats
    pearson: Floats
    df: Floats


class GoodnessOfFit(Facade[Table], Displayed):
    """How well a model fits its data. Made by `goodness_of_fit`.

    Attributes:
        tests: A row per test: test, statistic, df, p_value, and the method behind that.
        p_value: Twice the smaller of the two by bootstrap, or else that of the pooled chi-square.
        c_hat: The estimates ``"bootstrap"``, ``"median"`` and ``"fletcher"``; NaN if there is none.
        n_failed: The replicates whose fit did not converge, which are left out.
        seed: The seed that repeats this result.
        messages: What the figures call for, and why any is blank.

    Examples:
        >>> fit = jr.fit(jr.Seber(S="~ age", r="~ age"), jr.datasets.load("mallards"))
        >>> jr.goodness_of_fit(fit, 0).tests["test"].tolist()
        ['pooled_chi_square', 'deviance', 'pearson']
    """

    def __init__(self, fit: Fit, replicates: int, seed: int, median: bool = True) -> None:
        optimum, observed = behind(fit).optimum, behind(fit).optimum.bound.observed
        self._observed, self._replicates, self.seed = observed, replicates, seed
        self._is_random = behind(fit.model).is_random
        self._expected = expected = optimum.bound.expected_cells(optimum.fitted)
        if np.any((observed.counts > 0) & (expected <= 0)):
            raise InputError(
                "Some dead animals are unlike every live one, so their cells have no expectation "
                "to test. Group the traits into classes, or use live='sampled'."
            )
        super().__init__(self._residuals())
        measured = measures.discrepancy(observed.counts, expected, observed.fixed_totals)
        pooled, pools = measures.pooled_chi_square(observed, expected)
        df = np.array([pools, measured.filled, measured.cells]) - round(optimum.freedom, 1)
        p_values = [chdtrc(df[0], pooled) if df[0] >= 1 else np.nan, np.nan, np.nan]
        self.c_hat = dict.fromkeys(C_HATS, np.nan) | {
            "fletcher": measures.fletcher(measured, optimum.freedom)
        }
        self.n_failed, self._untestable = 0, bool(df[2] < 1)

        if replicates and not self._untestable:
            simulator = _Simulator(optimum, seed)
            null = simulator(replicates, 1.0, drawing.REPLICATES)
            self.n_failed = replicates - len(null.df)
            if self.n_failed <= MOST_FAILED * replicates:
                p_values[1:] = [
                    p_value(null.deviance, measured.deviance),
                    p_value(null.pearson, measured.pearson),
                ]
                if min(df[1], null.df.min()) >= 1 and not self._is_random:
                    ratio, ratios = float(measured.deviance / df[1]), null.deviance / null.df
                    self.c_hat["bootstrap"] = ratio / float(ratios.mean())
                    if median:
                        self.c_hat["median"] = _median_c_hat(simulator, ratio, ratios)
        if self._is_random:
            self.c_hat = dict.fromkeys(C_HATS, np.nan)
        method = "bootstrap" if replicates else ""
        self.tests = pd.DataFrame(
            {
                "test": ["pooled_chi_square", "deviance", "pearson"],
                "statistic": np.array([pooled, measured.deviance, measured.pearson]),
                "df": np.maximum(df, 0).astype(float if self._is_random else int),
                "p_value": np.array(p_values, dtype=float),
                "method": ["chi-square", method, method],
            }
        )
        # On sparse data the deviance misses single odd cells, and Pearson's statistic misses
        # broad patterns.
        self.p_value = float(np.minimum(2 * np.min(p_values[1:]), 1) if replicates else p_values[0])
        self.messages = tuple(self._explain())

    @cached_property
    def cells(self) -> pd.DataFrame:
        """A row per cell: its labels, observed, expected, residual and deviance_residual.

        The first residual is Pearson's. A blank year is the birds that were never seen again.
        """
        return self._inner.frame()

    def _residuals(self) -> Table:
        observed, expected = (
            cells[self._observed.possible] for cells in (self._observed.counts, self._expected)
        )
        columns = {
            "observed": observed,
            "expected": expected,
            "residual": (observed - expected) / np.sqrt(np.maximum(expected, 1e-100)),
            "deviance_residual": np.sign(observed - expected)
            * np.sqrt(measures.deviances(observed, expected)),
        }
        return Table(self._observed.labels_of_possible(), columns)

    def _explain(self) -> list[str]:
        if self._untestable:
            return ["The model has a parameter for every cell, so its fit cannot be tested."]
        messages = []
        if np.isnan(self.tests["p_value"][0]):
            messages.append(
                "Pooling small cells leaves no degrees of freedom for the chi-square test. Rely on "
                "the bootstrap."
            )
        if self.n_failed:
            too_many = " That is too many for a test." if np.isnan(self.p_value) else ""
            messages.append(
                f"{self.n_failed:,} of {self._replicates:,} replicates did not converge and are "
                f"left out.{too_many}"
            )
        if self._is_random:
            messages.append(
                "The cells are compared with the shrunken yearly estimates, and no c_hat is given, "
                "as none can be used with random effects."
            )
        elif self._replicates and not np.isnan(self.p_value) and np.isnan(self.c_hat["bootstrap"]):
            messages.append(
                "Too few cells hold animals for the bootstrap and median c_hat, which divide the "
                "deviance by their number less the rank. Use Fletcher's."
            )
        if self.p_value < 0.05:
            messages += self._one_odd_cell() if self._replicates else [ONLY_POOLED]
            large = any(c_hat > LARGE_C_HAT for c_hat in self.c_hat.values())
            remedy = "" if self._is_random else "If there is none, a c_hat allows for it."
            if large:
                remedy = (
                    "With a c_hat above 3 the model is probably wrong, and no c_hat mends that."
                )
            messages.append(
                f"The model does not fit (p = {self.p_value:.3g}). Look in the residuals for a "
                f"pattern by age or year that it should have. {remedy}".strip()
            )
        return messages

    def _one_odd_cell(self) -> list[str]:
        squares = self.cells["residual"] ** 2
        if self.tests["p_value"][1] < 0.025 or squares.max() < squares.sum() / 2:
            return []
        *labels, (_, observed), (_, expected), _, _ = self.cells.loc[squares.idxmax()].items()
        where = ", ".join(f"{name} {label}" for name, label in labels if not pd.isna(label))
        return [
            f"The lack of fit rests on one cell ({where}), which holds {observed:g} where "
            f"{expected:.2g} are expected. Check those records before you change the model."
        ]

    def _parts(self) -> list[str | pd.DataFrame]:
        known = [f"{name} {c_hat:.3f}" for name, c_hat in self.c_hat.items() if not np.isnan(c_hat)]
        heading = f"{self._replicates:,} replicates, {self.n_failed:,} failed, seed {self.seed}"
        parts: list[str | pd.DataFrame] = (
            [heading, self.tests] if self._replicates else [self.tests]
        )
        if known:
            parts.append(f"c_hat: {', '.join(known)}")
        return [*parts, *self.messages]


def goodness_of_fit(fit: Fit, replicates: int = 1000, *, seed: int | None = None) -> GoodnessOfFit:
    """Residuals, tests of fit, and three estimates of the variance inflation factor c_hat.

    Args:
        fit: A fit that converged. Any `c_hat` that it has is ignored.
        replicates: For the bootstrap tests; the median c_hat takes about twice as many again.
            With 0, only what needs no simulation is given.
        seed: As for `bootstrap`.

    Warns:
        JaxringWarning: Once for each of the result's `messages`.

    Examples:
        >>> fit = jr.fit(jr.Seber(S="~ age", r="~ age"), jr.datasets.load("mallards"))
        >>> round(jr.goodness_of_fit(fit, 0).c_hat["fletcher"], 2)
        1.97
    """
    fitted_of(fit, "test")
    if replicates != 0:
        check_replicates(replicates, seed)
    result = GoodnessOfFit(fit, int(replicates), seed_or_new(seed))
    warn(result.messages)
    return result


def p_value(simulated: Floats, observed: float | Floats) -> float:
    """The share of replicates as extreme as the data, which count as one of them."""
    return float((1 + np.sum(simulated >= observed - 1e-6)) / (1 + len(simulated)))


class _Simulator:
    """Simulates a fit's data cell by cell, refits them, and measures their discrepancy."""

    def __init__(self, optimum: Optimum, seed: int) -> None:
        self._optimum, self._seed, self._block = optimum, seed, drawing.block_of_cells(optimum)

        def draw(rng: np.random.Generator, count: int) -> Counts:
            return optimum.bound.counts_of(drawing.simulated_cells(optimum, rng, count)[0])

        self._refit = drawing.Refitter(optimum, draw, seed, self._block)

    def __call__(self, count: int, inflation: float, *key: int) -> _Simulated:
        optimum, bound = self._optimum, self._optimum.bound

        def draw(rng: np.random.Generator) -> Floats:
            return drawing.simulated_cells(optimum, rng, self._block, inflation)[0]

        def work(cells: Floats) -> _Simulated:
            refitted = self._refit(bound.counts_of(cells))
            cells, refitted = take((cells, refitted), ~np.isnan(refitted.loglik))
            if not len(cells):
                return _Simulated(*np.zeros((3, 0)))
            expected = bound.expected_cells(refitted.values)
            if bound.observed.fixed_totals and not bound.whole_birds:
                due = np.maximum(expected.sum(axis=-1), 1e-100)
                expected *= (cells.sum(axis=-1) / due)[..., None]
            measured = measures.discrepancy(cells, expected, bound.observed.fixed_totals)
            df = measured.filled - refitted.rank + bound.n_numbers
            return _Simulated(measured.deviance, measured.pearson, df)

        blocks = drawing.in_blocks(draw, work, count, self._block, self._seed, *key)
        return _Simulated(*map(np.concatenate, zip(*blocks, strict=True)))


def _median_c_hat(simulator: _Simulator, observed: float, null: Floats) -> float:
    """The mean size of clumps at which half the replicates pass the observed deviance / df."""
    if np.mean(null > observed) >= 0.5:
        return 1.0
    guess, width = observed / null.mean(), 1 + 3 * null.std() / null.mean()
    low, high = max(1.0, guess / width / 1.3), max(1.0, guess) * width
    for attempt in range(5):
        sizes, passed = np.linspace(low, min(high, _LARGEST_CLUMP), _DESIGN_POINTS), []
        for point, size in enumerate(sizes):
            simulated = simulator(
                max(len(null) // 3, 10), _inflation(size), drawing.CLUMPED, attempt, point
            )
            passed.append(simulated.deviance > observed * simulated.df)
        shares = np.array([above.sum() / max(len(above), 1) for above in passed])
        if shares[-1] < 0.5 and high < _LARGEST_CLUMP:
            low, high = sizes[-2], 2 * high
        elif shares[0] > 0.5 and low > 1:
            low, high = max(1.0, low / 2), sizes[1]
        elif shares[-1] >= 0.5:
            return _half_way(sizes, shares)
    return np.nan


def _inflation(mean_size: float) -> float:
    """The factor in the variance, if clumps of two neighbouring sizes have this mean."""
    larger = mean_size % 1
    return mean_size + larger * (1 - larger) / mean_size


def _half_way(sizes: Floats, shares: Floats) -> float:
    """Where a logistic regression of the shares on the sizes passes one half."""
    from scipy.optimize import minimize  # Slow to import, and most commands never come here.

    middle, half_width = (sizes[0] + sizes[-1]) / 2, (sizes[-1] - sizes[0]) / 2
    design = np.column_stack([np.ones(len(sizes)), (sizes - middle) / half_width])

    def loss(beta: Floats) -> float:
        return float(np.sum(np.logaddexp(0, design @ beta) - shares * (design @ beta)))

    level, slope = minimize(loss, [0.0, 1.0], bounds=[(-50, 50), (1e-3, 50)]).x
    return float(np.clip(middle - half_width * level / slope, sizes[0], sizes[-1]))
