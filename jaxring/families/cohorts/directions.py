"""The directions in which a model's coefficients, and the terms that it lacks, move the rates."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import expit

from jaxring.arrays import Column, Flags, Floats
from jaxring.checks.cell_scores import CellScores, Directions, EachYear, Likelihood
from jaxring.checks.scores import InBlocks, Residuals
from jaxring.checks.year_scores import YearByYear, YearScores
from jaxring.data.cohorts import distinct
from jaxring.design.layout import Design
from jaxring.design.terms import cells_with
from jaxring.engine.space import BORDER, HUGE
from jaxring.families.base import Specification
from jaxring.families.cohorts.followed import Followed
from jaxring.likelihoods.exposure import EXPOSURE, Exposed

if TYPE_CHECKING:
    from jaxring.families.cohorts.bound import BoundCohorts

# The logit of 0.9999. A value on a boundary has no direction until it is brought in.
_INSIDE = 9.0
_MANY_LEVELS = 32


class TermDirections:
    """Those of one model at some values, for the birds that are `followed`.

    The values may have a leading axis of strata that share the model, which the scores then have
    after that of the directions.
    """

    def __init__(
        self, bound: "BoundCohorts", asked: Specification, values: Floats, followed: Followed
    ) -> None:
        self.bound, self.asked, self.followed, self._values = bound, asked, followed, values
        self.years, design = bound.grid.shape[1], bound.design
        inside = np.clip(values, -_INSIDE, _INSIDE)
        logits = bound.logits_along(
            np.where(design.moving & design.space.bounded, inside, values), followed.origin
        )
        logits = {name: np.clip(along, -HUGE, HUGE) for name, along in logits.items()}
        weights = {name: np.ones(along.shape) for name, along in logits.items()}
        for name, regression in design.laid_out.items():
            if bound.objective.link == "cloglog" and regression.source.scale == "probability":
                weights[name] = np.logaddexp(0, logits[name]) / expit(logits[name])
        cell_function, known = bound.cell_function(followed)
        function = (
            cell_function.function if isinstance(cell_function, YearByYear) else cell_function
        )
        if EXPOSURE in logits:
            function = Exposed(function)
        # The releases of all strata stand in one row.
        logits = {name: _in_one_row(along, values.ndim) for name, along in logits.items()}
        weights = {name: _in_one_row(along, values.ndim) for name, along in weights.items()}
        strata = math.prod(values.shape[:-1])
        known = {name: np.concatenate([each] * strata) for name, each in known.items()}
        method = YearScores if isinstance(cell_function, YearByYear) else CellScores
        self._scores = method(function, Likelihood(bound.conditional, logits, known, weights))
        self._is_open = self._along(_open_rows(design, asked).astype(float))

    def scores(self, directions: Sequence[Directions | EachYear]) -> tuple[Floats, list[Floats]]:
        """As `CellScores.along`."""
        strata = self._values.shape[:-1]
        chances, scores = self._scores.along([_repeated(each, strata) for each in directions])
        shape = (*strata, len(self.followed.size), chances.shape[1])
        return chances.reshape(shape), [each.reshape(len(each), *shape) for each in scores]

    def at_flat_values(self) -> "TermDirections":
        """The same for a few releases, at values that change neither with time nor with group.

        They show what a study could ever separate. At fitted values a term would seem to be
        separable wherever a trend or a group bends the link a little.
        """
        values = self.bound.design.with_constants(self.bound.start)
        return TermDirections(
            self.bound, self.asked, values, self.followed.examples(self.asked.age_classes)
        )

    def is_open(self, parameter: str) -> bool:
        """Whether a further term could change a parameter anywhere."""
        return bool(self._is_open[parameter].any())

    def residuals_of(
        self, counts: Floats, expected: Floats, own: Floats, effects: int = 0
    ) -> Residuals:
        """Those of the releases, given the scores along `own` or `coefficients`."""
        partition, grid = self.bound.design.partition, self.bound.grid
        if partition is None or not len(own):
            return Residuals(counts, expected, True, own, effects)
        border = np.sum(partition.of_column == BORDER)
        group = np.unravel_index(grid.entry[self.followed.origin], grid.shape)[2]
        in_blocks = InBlocks(own[border:], partition.of_group[group])
        return Residuals(counts, expected, True, own[:border], in_blocks=in_blocks)

    def residuals_of_none(self, own: Floats, chances: Floats) -> Residuals:
        """The same of counts that are just as expected."""
        expected = chances * self.followed.size[:, None]
        return self.residuals_of(expected, expected, own)

    def own(self) -> Directions:
        """The model's coefficients, and then its random effects."""
        return self._along(self._moves)

    def coefficients(self) -> Directions:
        """Those without the random effects, which are held near 0 and so hide no term."""
        return self._along(self._moves[: len(self._moves) - self.bound.n_effects])

    @property
    def _moves(self) -> Floats:
        """If the coefficients fall into blocks, one direction holds one of each block."""
        # They depend on the values only if there are random effects, and then there is one stratum.
        values = self._values.reshape(-1, self._values.shape[-1])[0]
        moves, blocks = self.bound.own_moves(values), self.bound.design.space.blocks
        return moves if blocks is None else blocks.directions @ moves

    def of_fixed_levels(self) -> list[Directions]:
        """For each parameter with fixed values, the direction that moves all of those together."""
        is_fixed = self._along(1.0 * ~np.isnan(self.bound.design.fixed))
        return [{name: cells[None]} for name, cells in is_fixed.items() if cells.any()]

    def of_term(self, parameter: str, columns: Column) -> Directions:
        """Those of a term whose columns broadcast to (columns, releases, years)."""
        is_open = self._is_open[parameter]
        change = columns.reshape(*columns.shape, *[1] * (is_open.ndim - 2)) * is_open
        if self.bound.design.laid_out[parameter].source.levels_of is None:
            return {parameter: change}
        # A formula for shares gives each of them a coefficient.
        shares = np.eye(change.shape[-1])[:, None, None, None]
        return {parameter: (shares * change).reshape(-1, *change.shape[1:])}

    def of_own_axis(self, parameter: str) -> Directions:
        """One for each state, or each cause, if that is the first axis that a parameter adds."""
        is_open = self._is_open[parameter]
        each = np.eye(is_open.shape[2])[:, None, None, :, *[None] * (is_open.ndim - 3)]
        return {parameter: each * is_open}

    def columns(self, variable: str, classes: int, later: int) -> Column:
        """Those of a variable's main effect, with so many age classes, so many years later."""
        followed, year = self.followed, np.arange(self.years)
        age = np.minimum(followed.age(later), classes - 1)
        time = followed.time[later : later + self.years]
        after_capture = year == followed.caught[:, None]
        match variable:
            case "age":
                return age == np.arange(classes - 1)[:, None, None]
            case "young":
                return (age == 0)[None]
            case "adult":
                return (age == classes - 1)[None]
            case "was_young":
                return (np.minimum(followed.age(), classes - 1) == 0)[None]
            case "new":
                return (after_capture & followed.is_new[:, None])[None]
            case "trap":
                return after_capture[None]
            case "trend":
                return (time - time.mean())[None, None]
        level, examples = distinct([followed.labels[variable]], len(followed.size))
        return level[:, None] == np.arange(len(examples))[:, None, None]

    def mixture_of(self, variable: str) -> Floats | None:
        """For a group with many levels, one column in which each level has a value of its own.

        If a model could imitate that, it could imitate any, and so has the group already.
        """
        labels = self.followed.labels[variable]
        level, examples = distinct([labels], len(labels))
        if len(examples) <= _MANY_LEVELS:
            return None
        return np.random.default_rng(0).normal(size=len(examples))[level][None, :, None]

    def _along(self, by_row: Floats) -> dict[str, Floats]:
        """A change in the rows of the design, as the birds meet it on the scale of the link."""
        return self.bound.logits_along(by_row, self.followed.origin, link="logit")


def _in_one_row(along: Floats, axes: int) -> Floats:
    return along.reshape(-1, *along.shape[axes:])


def _repeated(directions: Directions | EachYear, strata: tuple[int, ...]) -> Directions | EachYear:
    """Directions for the releases of so many strata."""
    if math.prod(strata) == 1:
        return directions
    if isinstance(directions, EachYear):
        return EachYear(_side_by_side(directions.directions, strata[0]))
    return _side_by_side(directions, strata[0])


def _side_by_side(directions: Directions, count: int) -> Directions:
    return {name: np.concatenate([change] * count, axis=1) for name, change in directions.items()}


def _open_rows(design: Design, asked: Specification) -> Flags:
    """The rows that a further term could change.

    It leaves alone a value that is given for some cells. But where a parameter is given as a whole,
    the data may show that it is not one value.
    """
    is_open = np.zeros(len(design.moving), dtype=bool)
    for name, regression in design.laid_out.items():
        rows = design.rows_of(name, regression.cells)
        is_open[rows] = design.moving[rows] | asked.is_one_value(name)
        for fix in regression.source.evidence:
            is_open[rows[cells_with(fix.labels, regression.cells)]] = False
    return is_open


def count_of_own(bound: "BoundCohorts") -> int:
    """How many directions `TermDirections.own` gives."""
    partition = bound.design.partition
    return (
        len(bound.design.space.active) + bound.n_effects if partition is None else partition.width
    )
