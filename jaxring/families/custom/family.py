"""`CustomFamily`: a recovery model that a user writes."""

from collections.abc import Mapping
from functools import cache
from numbers import Real
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import logit

from jaxring.data.cohorts import Cohorts
from jaxring.data.recoveries import Data
from jaxring.design.fixed import Fixed
from jaxring.design.layout import Design
from jaxring.engine.members import take
from jaxring.engine.space import HUGE, Flags, Floats, Link, Objective
from jaxring.errors import InputError, listed
from jaxring.families.bound import Study, for_each
from jaxring.families.cohorts.bound import CohortStudy, Listed
from jaxring.families.cohorts.grid import Grid
from jaxring.families.recovery.seber import OneCause
from jaxring.likelihoods.custom import ByYear, Custom, Paths

_TRIAL_YEARS = 6


class CustomFamily(OneCause):
    """The base of a recovery model of your own, which then works like any other.

    A subclass sets `parameters` and writes the static method `chances`. Without numbers ringed,
    the likelihood is given recovery.

    Args:
        age_classes: As for `Seber`.
        fixed: As for `Seber`.
        link: As for `Seber`.
        formulas: One for each parameter; by default ``"~ 1"``.

    Attributes:
        parameters: By name, a typical value to start from. All are probabilities.
    """

    parameters: ClassVar[Mapping[str, float]] = {}

    def __init__(
        self,
        *,
        age_classes: int = 2,
        fixed: Fixed | None = None,
        link: Link = "logit",
        **formulas: str,
    ) -> None:
        kind, name = type(self), type(self).__name__
        if not self.parameters or not all(
            str(key).isidentifier() and isinstance(own, Real) and 0 < own < 1
            for key, own in self.parameters.items()
        ):
            raise InputError(
                f"{name} needs `parameters`, such as {{'S': 0.6, 'r': 0.1}}: names, and values "
                "between 0 and 1 to start from."
            )
        for unknown in formulas.keys() - self.parameters.keys():
            raise InputError(f"{name} has no parameter {unknown}. Use {listed(self.parameters)}.")
        _check_chances(kind)
        kind._scales = dict.fromkeys(self.parameters, "probability")
        super().__init__(dict.fromkeys(self.parameters, "~ 1") | formulas, age_classes, fixed, link)

    @staticmethod
    def chances(rates: Mapping[str, Array]) -> Array:
        """The chance that a ringed bird is recovered in each year, from that of its ringing on.

        `rates` holds each parameter's value for this bird in those years. Write it with
        ``jax.numpy``, and let no year's chance depend on the rates of a later year.
        """
        raise InputError("A CustomFamily needs a static method `chances`. See its documentation.")

    def _objective(self, data: Data) -> Objective:
        return Objective(Custom(type(self).chances, data._cohorts.ringed is None), self._link)

    def _study(
        self, objective: Objective, design: Design, grid: Grid, data: Data, cohorts: Cohorts
    ) -> Study:
        return _CustomStudy(objective, design, grid, data, cohorts, self.parameters)


@cache
def _check_chances(family: type[CustomFamily]) -> None:
    """Years past the end of a study are filled in, so looking ahead would give wrong answers."""
    start = np.array(list(family.parameters.values()))[:, None]
    later = np.arange(_TRIAL_YEARS) >= np.arange(_TRIAL_YEARS, 0, -1)[:, None, None]
    trials = np.where(later, 0.9 * start, start).swapaxes(0, 1)
    name = f"{family.__name__}.chances"
    try:
        with jax.enable_x64():
            rates = dict(zip(family.parameters, jnp.asarray(trials), strict=True))
            found = np.asarray(jax.jit(jax.vmap(family.chances))(rates))
    except (TypeError, KeyError) as error:
        raise InputError(
            f"{name} cannot be evaluated: {str(error).splitlines()[0]}. Make it a @staticmethod of "
            "`rates` alone, use only the names in `parameters`, and write it with jax.numpy."
        ) from error
    if found.shape != (_TRIAL_YEARS,) * 2:
        raise InputError(
            f"{name} gives the shape {found.shape[1:]} for {_TRIAL_YEARS} years. Give one chance "
            "a year."
        )
    if not (np.all(found[0] >= 0) and found[0].sum() < 1):
        raise InputError(
            f"{name} gives {listed(found[0].round(3))} at the starting values. Chances cannot be "
            "negative, and must add up to less than 1."
        )
    if not np.allclose(np.where(later[:, 0], found[0], found), found[0], rtol=1e-10, atol=0):
        raise InputError(
            f"{name} lets a year's chance depend on later years. Use only that year and earlier "
            "ones."
        )


class _CustomStudy(CohortStudy):
    """See `Study`. The counts are `ByYear`."""

    constraint = (
        "at the best fit, a cohort's chances are negative or add up to more than 1. Check "
        "`chances`."
    )

    def __init__(
        self,
        objective: Objective,
        design: Design,
        grid: Grid,
        data: Data,
        cohorts: Cohorts,
        start: Mapping[str, float],
    ) -> None:
        super().__init__(objective, design, grid, data, cohorts, conditional=cohorts.ringed is None)
        classes, years, groups = grid.shape
        age, first, group = (own[:, None] for own in np.unravel_index(grid.entry, grid.shape))
        since = np.arange(years)[::-1]
        self._year = np.minimum(first + since, years - 1)
        place = (
            np.minimum(age + self._year - first, classes - 1) - classes,
            self._year - years,
            group - groups + 0 * since,
        )
        self._along = Paths(place, 1.0 * ((first + since < years) & (self._sizes[:, None] > 0)))
        self.counts = take(
            self._counts_from(self._found, cohorts.count[None], self._sizes[None]), 0
        )
        self.start = self.from_guesses({name: logit(own) for name, own in start.items()})

    def expected(self, values: Floats) -> Any:
        return take(self.counts_of(self.means(values[None])), 0)

    def draw(self, values: Floats, rng: np.random.Generator, count: int) -> Any:
        return self.counts_of(self.tally.draw(self.means(values), rng, count))

    def possible(self, values: Floats) -> Flags:
        chances = self._cell_chances(values)[..., 0]
        within = self._conditional | np.all(chances.sum(axis=-1) < 1 + 1e-6, axis=-1)
        return np.asarray(within & np.all(chances > -1e-9, axis=(-2, -1)))

    def _cell_chances(self, values: Floats) -> Floats:
        sets = np.clip(values, -HUGE, HUGE).reshape(-1, values.shape[-1])
        # A few sizes, so that few programs are compiled.
        padded = np.resize(sets, (16 ** -(-(len(sets) - 1).bit_length() // 4), sets.shape[1]))
        with jax.enable_x64():
            along = np.asarray(_compiled(self.objective.loglik)(self.cells(padded), self._along))
        chances, observed = np.zeros((len(sets), *self._year.shape)), self._along.observed > 0
        chances[:, np.nonzero(observed)[0], self._year[observed]] = along[: len(sets), observed]
        return chances.reshape(*values.shape[:-1], *self._year.shape, 1)

    def _counts_from(self, listed: Listed, cells: Floats, sizes: Floats) -> ByYear:
        entered, left = (
            np.unravel_index(own, self._grid.shape)[1]
            for own in (self._grid.entry[listed.cohort], listed.exit)
        )
        recovered = np.zeros((len(cells), *self._year.shape))
        recovered[:, listed.cohort, entered - left - 1] = cells
        found = recovered.sum(axis=-1)
        rest = (
            found
            if self._conditional
            else np.where(found < sizes * (1 - 1e-12), sizes - found, 0.0)
        )
        return ByYear(
            jax.tree.map(lambda own: for_each(len(cells), own), self._along), recovered, rest
        )


@cache
def _compiled(likelihood: Any) -> Any:
    return jax.jit(jax.vmap(likelihood.along, in_axes=(0, None)))
