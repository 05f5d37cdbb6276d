"""Which alternatives the design of a study could separate, so that no advice asks too much."""

from collections.abc import Mapping, Sequence

import numpy as np

from jaxring.checks.cell_scores import Directions, EachYear
from jaxring.families.cohorts.alternatives import Alternative, directions_of, of_further_ages
from jaxring.families.cohorts.directions import TermDirections


class Study:
    """For some alternatives, each with the first and the end of any ages that it would add."""

    def __init__(self, ages: Mapping[Alternative, tuple[int, int]], model: TermDirections) -> None:
        flat = model.at_flat_values()
        wanted: dict[Alternative, Sequence[Directions | EachYear]] = {}
        for alternative, (first, end) in ages.items():
            if alternative.kind == "age":
                wanted[alternative] = of_further_ages(alternative.parameter, flat, end - first)
            elif alternative.kind != "no_term" and not alternative.is_yearly:
                wanted[alternative] = [directions_of(alternative, flat)]
        # A parameter that is fixed as a whole has to be set free before it can take a term.
        names = {each.parameter.name for each in wanted}
        levels = {name: flat.of_term(name, np.ones((1, 1, 1))) for name in sorted(names)}

        terms = [each for directions in wanted.values() for each in directions]
        chances, (own, *scores) = flat.scores([flat.coefficients(), *levels.values(), *terms])
        self._model = flat.residuals_of_none(own, chances)
        self._no_model = flat.residuals_of_none(own[:0], chances)
        remaining = map(self._model.directions, scores)
        self._levels = {name: next(remaining) for name in levels}
        self._directions = {
            alternative: np.vstack([next(remaining) for _ in directions])
            for alternative, directions in wanted.items()
        }

    def separates(self, alternative: Alternative, beside: Sequence[Alternative] = ()) -> bool:
        """Whether a model that has the alternatives `beside` could take this one too."""
        if alternative not in self._directions:
            return True
        model = self._model.allowing_for(self._levels[alternative.parameter.name])
        for other in beside:
            if other in self._directions:
                model = model.allowing_for(self._directions[other])
        directions, needed = self._directions[alternative], 1
        # Each age of another rate must be separable, or survival at some age is lost.
        if alternative.kind == "age" and alternative.parameter.role != "survival":
            needed = max(self._no_model.chi_square(directions)[1], 1)
        return model.chi_square(directions)[1] >= needed
