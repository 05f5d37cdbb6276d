"""The directions in which a model's coefficients, and the terms that it lacks, move the rates."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import expit

from jaxring.arrays import Column, Floats
from jaxring.checks.cell_scores import Directions, Likelihood, scores_along
from jaxring.data.cohorts import distinct
from jaxring.engine.space import HUGE
from jaxring.families.cohorts.followed import Followed

if TYPE_CHECKING:
    from jaxring.families.cohorts.bound import BoundCohorts

# The logit of 0.9999. A value on a boundary has no direction until it is brought in.
_INSIDE = 9.0


class TermDirections:
    """Those of one model at some values, for the birds that are `followed`."""

    def __init__(self, bound: "BoundCohorts", values: Floats, followed: Followed) -> None:
        self.bound, self.followed, self._values = bound, followed, values
        self.years, design = bound.grid.shape[1], bound.design
        inside = np.clip(values, -_INSIDE, _INSIDE)
        logits = bound.logits_along(
            np.where(design.moving & design.space.bounded, inside, values), followed.origin
        )
        logits = {name: np.clip(along, -HUGE, HUGE) for name, along in logits.items()}
        weights = {name: np.ones(along.shape) for name, along in logits.items()}
        for name, along in logits.items():
            is_probability = design.laid_out[name].source.scale == "probability"
            if bound.objective.link == "cloglog" and is_probability:
                weights[name] = np.logaddexp(0, along) / expit(along)
        cell_function, known = bound.cell_function(followed)
        self._likelihood = Likelihood(cell_function, bound.conditional, logits, known, weights)
        self._is_estimated = self._along(design.moving.astype(float))

    def scores(self, directions: Sequence[Directions]) -> tuple[Floats, list[Floats]]:
        """As `scores_along`."""
        return scores_along(self._likelihood, directions)

    def is_estimated(self, parameter: str) -> bool:
        """Whether a term could change a parameter, as it cannot change a value that is fixed."""
        return parameter in self._is_estimated and bool(self._is_estimated[parameter].any())

    def own(self) -> Directions:
        """The model's coefficients, and then its random effects."""
        return self._along(self.bound.own_moves(self._values))

    def of_fixed_levels(self) -> list[Directions]:
        """For each parameter with fixed values, the direction that moves all of those together."""
        is_fixed = self._along(1.0 * ~np.isnan(self.bound.design.fixed))
        return [{name: cells[None]} for name, cells in is_fixed.items() if cells.any()]

    def of_term(self, parameter: str, columns: Column) -> Directions:
        """Those of a term whose columns broadcast to (columns, releases, years)."""
        is_estimated = self._is_estimated[parameter]
        change = columns.reshape(*columns.shape, *[1] * (is_estimated.ndim - 2)) * is_estimated
        if self.bound.design.laid_out[parameter].source.levels_of is None:
            return {parameter: change}
        # A formula for shares gives each of them a coefficient.
        shares = np.eye(change.shape[-1])[:, None, None, None]
        return {parameter: (shares * change).reshape(-1, *change.shape[1:])}

    def of_own_axis(self, parameter: str) -> Directions:
        """One for each state, or each cause, if that is the only axis that a parameter adds."""
        is_estimated = self._is_estimated[parameter]
        return {parameter: np.eye(is_estimated.shape[-1])[:, None, None] * is_estimated}

    def columns(self, variable: str, classes: int, later: int) -> Column:
        """Those of a variable's main effect, with so many age classes, so many years later."""
        followed, year = self.followed, np.arange(self.years)
        age = np.minimum(followed.age(later), classes - 1)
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
                return (year - year.mean())[None, None]
            case "year":
                return np.eye(self.years)[:, None]
        level, examples = distinct([followed.labels[variable]], len(followed.size))
        return level[:, None] == np.arange(len(examples))[:, None, None]

    def _along(self, by_row: Floats) -> dict[str, Floats]:
        """A change in the rows of the design, as the birds meet it on the scale of the link."""
        return self.bound.logits_along(by_row, self.followed.origin, link="logit")
