"""`embed`: a model and its data as pure JAX functions of the coefficients."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jax.typing import ArrayLike
from scipy.linalg import block_diag

from jaxring.arrays import Floats
from jaxring.data.dataset import Dataset, PublicData
from jaxring.design.layout import on_link_scale, real_values, require_few_effects
from jaxring.design.predictors import Predictor
from jaxring.engine import laplace
from jaxring.engine.implicit import Maximum, maximise
from jaxring.engine.members import take
from jaxring.engine.precision import require_float64
from jaxring.engine.space import HUGE, in_own_units, logit_of_cloglog
from jaxring.errors import InputError, listed, warn
from jaxring.facade import behind
from jaxring.families.base import Family, bind_whole
from jaxring.families.bound import BoundModel
from jaxring.families.supplied import completed
from jaxring.families.wording import heading
from jaxring.inference.arguments import check_arguments
from jaxring.inference.fitting.messages import formula_notes
from jaxring.inference.tables import Table
from jaxring.likelihoods.arrays import shares

Counts = ArrayLike | None
Yearly = Mapping[str, ArrayLike] | None

_FLOATS_AT_ONCE = 5_000_000


class Embedded:
    """A model and its data as pure functions. Made by `embed`.

    Each works under the caller's `jax.jit`, `jax.vmap` and `jax.grad`, and needs float64. Where
    `counts` or `covariates` are left out, those of the data are used.

    Attributes:
        model: The whole model, with the formulas that were supplied.
        names: Those of the coefficients, such as ``"S:trend"``, as in `Fit.coefficients`.
        start: Coefficients to start from, worked out from the data.

    Examples:
        >>> import jax
        >>> pure = jr.embed(jr.Seber(S="~ age", r="~ age"), jr.datasets.load("mallards"))
        >>> with jax.enable_x64():
        ...     print(round(float(jax.jit(pure.solve)().loglik), 2))
        -10377.86
    """

    def __init__(self, model: Family, bound: BoundModel, data: Dataset) -> None:
        self.model = model
        self._bound, self._table = bound, getattr(data, "covariates", None)
        design = bound.design
        require_few_effects(design, "`embed`")
        self._predictors = {name: Predictor(design, name, self._table) for name in design.laid_out}
        names, starts, axes, self._places = list[str](), [], [], {}
        for name, regression in design.laid_out.items():
            self._places[name] = slice(len(names), len(names) + len(regression.terms))
            names += [f"{name}:{term}" for term in regression.terms]
            first = bound.start[regression.rows]
            if self._is_curved(name):
                first = on_link_scale(real_values(first, first == first), "cloglog")
            starts.append(np.linalg.lstsq(regression.matrix, first - regression.offset)[0])
            scaled = regression.matrix / np.sqrt(max(len(regression.rows), 1))
            axes.append(np.linalg.qr(scaled, mode="r"))
        # The variances of random effects are the design's first rows.
        self._variances = slice(len(names), None)
        random = [
            f"{each.parameter}:{'atanh correlation' if each.is_correlation else 'log sd'} of "
            f"{each.name}"
            for each in design.effects.spreads
        ]
        self.names = (*names, *random)
        self.start: Floats = np.concatenate([*starts, bound.start[: len(random)] / 2])
        # In these coordinates a step of 1 moves the predictors by about 1, whatever their units.
        self._to_even = block_diag(*axes, np.eye(len(random)))
        self._counts = bound.as_stated(bound.counts)

    def __repr__(self) -> str:
        functions = f"Pure functions of the coefficients {listed(self.names)}"
        return "\n".join([*heading(self.model), functions])

    @property
    def cells(self) -> pd.DataFrame:
        """The labels of `counts`. A cohort's cell with a blank year holds the birds never found."""
        return Table(self._bound.observed.labels_of_possible(), {}).frame()

    @property
    def counts(self) -> Floats:
        """The data's count in each cell, the empty ones included."""
        return np.asarray(self._bound.observed.counts[self._bound.observed.possible], dtype=float)

    @property
    def covariates(self) -> dict[str, Floats]:
        """Each covariate in use, by row of its table; NaN in the rows that the model ignores."""
        found: dict[str, Floats] = {}
        for predictor in self._predictors.values():
            for name, rows in predictor.table_rows.items():
                assert self._table is not None
                values = found.setdefault(name, np.full(len(self._table.table.cells), np.nan))
                values[rows.ravel()] = self._table.table.numbers(name, rows.ravel())
        return found

    @property
    def labels(self) -> dict[str, pd.DataFrame]:
        """By parameter, the age class, year and group of each of its `rates`."""
        return {
            name: Table(regression.cells.labels, {}).frame()
            for name, regression in self._bound.design.laid_out.items()
        }

    def loglik(
        self, coefficients: ArrayLike, counts: Counts = None, covariates: Yearly = None
    ) -> Array:
        """The log-likelihood, as in `Fit.loglik`, with any random effects integrated out."""
        return self._loglik(coefficients, self._pooled(counts), self._matrices(covariates))

    def score(
        self, coefficients: ArrayLike, counts: Counts = None, covariates: Yearly = None
    ) -> Array:
        """Its gradient."""
        score: Array = jax.grad(self.loglik)(self._checked(coefficients), counts, covariates)
        return score

    def information(
        self, coefficients: ArrayLike, counts: Counts = None, covariates: Yearly = None
    ) -> Array:
        """The observed information: minus its Hessian."""
        hessian: Array = jax.hessian(self.loglik)(self._checked(coefficients), counts, covariates)
        return -hessian

    def rates(self, coefficients: ArrayLike, covariates: Yearly = None) -> dict[str, Array]:
        """By parameter, its value in each row of `labels`, with any random effects at zero."""
        values = self._values(self._checked(coefficients), self._matrices(covariates))
        for name, regression in self._bound.design.laid_out.items():
            inverse = jax.nn.sigmoid if regression.source.scale == "probability" else jnp.exp
            real = inverse(values[name])
            if name in self._bound.roles:
                # Any reference birds are the last axis.
                roles = self._bound.roles[name]
                odds = jnp.moveaxis(values[name].reshape(*roles.shape, -1), -1, 0)
                real = jnp.moveaxis(shares(odds, roles), 0, -1)
            values[name] = real.ravel()[regression.cells.position]
        return {name: values[name] for name in self._predictors}

    def solve(
        self, counts: Counts = None, covariates: Yearly = None, start: ArrayLike | None = None
    ) -> Maximum:
        """The peak uphill of `start`, with derivatives with respect to the counts and covariates.

        Unlike `fit` it climbs once, and gives NaN if a value is confounded or on a boundary.
        """
        from_even = np.linalg.inv(self._to_even)
        found = maximise(
            lambda even, *data: self._loglik(from_even @ even, *data),
            self._to_even @ self._checked(self.start if start is None else start),
            self._pooled(counts),
            self._matrices(covariates),
        )
        return found._replace(coefficients=found.coefficients @ from_even.T)

    def simulate(self, key: Array, coefficients: ArrayLike, covariates: Yearly = None) -> Array:
        """New `counts` from the model, with new random effects if it has any.

        Totals that the model takes as given stay as they are, and so do values from elsewhere.
        """
        observed, effects = self._bound.observed, self._bound.design.space.effects
        for_effects, for_totals, for_cells = jax.random.split(key, 3)
        standard = None
        if effects is not None:
            standard = jax.random.normal(for_effects, effects.variance.shape)
        logs = self._log_means(self._checked(coefficients), self._matrices(covariates), standard)
        if not observed.fixed_totals:
            return jax.random.poisson(for_cells, jnp.exp(logs)).astype(float)
        # A fraction of a bird goes up or down at random.
        totals = observed.counts.sum(axis=-1).round(6)
        totals = jnp.floor(totals + jax.random.uniform(for_totals, totals.shape))
        chances = jnp.zeros(observed.possible.shape).at[observed.possible].set(jnp.exp(logs))
        chances = jnp.where(totals[:, None] > 0, chances, 1.0)
        return jax.random.multinomial(for_cells, totals, chances)[observed.possible]

    def _log_means(
        self, coefficients: Array, matrices: Mapping[str, Any], standard: Array | None = None
    ) -> Array:
        """The log of each cell's chance or Poisson mean: what a bird in it adds to log L."""

        def loglik(counts: Array) -> Array:
            pooled = self._bound.of_cells_alone(self._pooling(counts))
            return self._given_effects(standard, (coefficients, matrices, pooled))

        return jax.grad(loglik)(jnp.ones(len(self.counts)))

    def _loglik(self, coefficients: ArrayLike, counts: Any, matrices: Mapping[str, Any]) -> Array:
        arguments = (self._checked(coefficients), matrices, counts)
        effects = self._bound.design.space.effects
        if effects is None:
            return self._given_effects(None, arguments)
        return laplace.marginal(self._given_effects, arguments, len(effects.variance))

    def _given_effects(self, standard: Array | None, arguments: Any) -> Array:
        """The log-likelihood at random effects that are in units of their standard deviations."""
        coefficients, matrices, counts = arguments
        effects, shifts = self._bound.design.space.effects, None
        if effects is not None and standard is not None:
            spreads = 2 * coefficients[self._variances]
            shifts = effects.loadings @ in_own_units(effects, spreads, standard)
        return self._bound.objective.loglik(self._values(coefficients, matrices, shifts), counts)

    def _values(
        self, coefficients: Array, matrices: Mapping[str, Any], shifts: Array | Floats | None = None
    ) -> dict[str, Array]:
        """The likelihood's arguments. `shifts` are by row of the design."""
        design = self._bound.design
        by_cell = design.by_cell(np.clip(design.constants, -HUGE, HUGE))
        values = {name: jnp.asarray(constants) for name, constants in by_cell.items()}
        for name, predictor in self._predictors.items():
            cells, constants = predictor.cells, values[name]
            linear = matrices[name] @ coefficients[self._places[name]]
            linear += predictor.offset
            linear += 0.0 if shifts is None else shifts[design.rows_of(name, cells)]
            linear = logit_of_cloglog(linear) if self._is_curved(name) else linear
            flat = jnp.ravel(constants).at[cells.position].set(linear)
            values[name] = flat.reshape(constants.shape)
        return values

    def _is_curved(self, parameter: str) -> bool:
        scale = self._bound.design.laid_out[parameter].source.scale
        return self._bound.objective.link == "cloglog" and scale == "probability"

    def _checked(self, coefficients: ArrayLike) -> Array:
        return _vector("coefficients", coefficients, len(self.names))

    def _pooled(self, counts: Counts) -> Any:
        if counts is None:
            return self._counts
        return self._pooling(_vector("counts", counts, int(self._bound.observed.possible.sum())))

    def _matrices(self, covariates: Yearly) -> dict[str, Any]:
        if covariates is None:
            return {name: predictor.matrix for name, predictor in self._predictors.items()}
        known = self.covariates
        if not isinstance(covariates, Mapping) or not set(covariates) <= set(known):
            raise InputError(
                f"This model uses {listed(known) or 'no covariate'}. Give `covariates` as a "
                "dictionary with no other names."
            )
        given = {
            name: _vector(name, covariates.get(name, values), len(values))
            for name, values in known.items()
        }
        return {name: predictor.matrix_at(given) for name, predictor in self._predictors.items()}

    @cached_property
    def _pooling(self) -> Callable[[Array], Any]:
        """A family's counts are sums of cells, or constants. A bird in each cell shows which."""
        bound = self._bound
        shape, places = bound.observed.counts.shape, np.flatnonzero(bound.observed.possible)

        def flat(cells: Floats) -> Floats:
            counts = jax.tree.leaves(bound.as_stated(bound.counts_of(cells.reshape(-1, *shape))))
            return np.hstack([array.reshape(len(cells), -1) for array in counts])

        constant = flat(np.zeros((1, *shape)))[0]
        at_once, entries = max(1, _FLOATS_AT_ONCE // (len(constant) + int(np.prod(shape)))), []
        for first in range(0, len(places), at_once):
            one_bird = places[first : first + at_once, None] == np.arange(np.prod(shape))
            change = flat(1.0 * one_bird) - constant
            cell, total = np.nonzero(change)
            entries.append((first + cell, total, change[cell, total]))
        cell, total, weight = map(np.concatenate, zip(*entries, strict=True))
        empty = take(bound.as_stated(bound.counts_of(np.zeros((1, *shape)))), 0)
        leaves, tree = jax.tree.flatten(empty)
        ends = np.cumsum([leaf.size for leaf in leaves])[:-1]

        def pool(counts: Array) -> Any:
            parts = jnp.split(jnp.asarray(constant).at[total].add(weight * counts[cell]), ends)
            pairs = zip(parts, leaves, strict=True)
            arrays = [part.reshape(like.shape).astype(like.dtype) for part, like in pairs]
            return jax.tree.unflatten(tree, arrays)

        return pool


def embed(model: Family, data: PublicData) -> Embedded:
    """A model and its data as pure JAX functions, for use inside your own program.

    Args:
        model: As for `fit`.
        data: As for `fit`.

    Warns:
        JaxringWarning: If a term or a cause had to be left out.

    Examples:
        >>> import jax
        >>> pure = jr.embed(jr.Seber(S="~ age", r="~ age"), jr.datasets.load("mallards"))
        >>> pure.names
        ('S:Intercept', 'S:age[T.1]', 'r:Intercept', 'r:age[T.1]')
    """
    dataset = check_arguments(model, data)
    model = completed(model, dataset)
    asked, bound = behind(model), bind_whole(model, dataset)
    # There is no table of results here, under which notes could stand.
    warn([*bound.cautions, *bound.notes, *formula_notes(bound.design, asked)])
    warn([*bound.design.left_out, *(each.text for each in asked.assumed)])
    return Embedded(model, bound, dataset)


def _vector(what: str, given: ArrayLike, size: int) -> Array:
    values = jnp.asarray(given)
    values = values if jnp.issubdtype(values.dtype, jnp.floating) else values.astype(float)
    require_float64(values)
    if values.shape != (size,):
        raise InputError(
            f"The {what} have the shape {values.shape}. Give a vector of {size:,}; for several "
            "sets, use jax.vmap."
        )
    return values
