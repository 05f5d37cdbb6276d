"""The terms for unequal catchability and frailty: mixture, random(bird), caught and marked."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
from scipy.special import expit, logit

from jaxring.arrays import Flags, Floats
from jaxring.data.live import HistoryData
from jaxring.design.cells import Cells, Variable
from jaxring.design.derived import Derived
from jaxring.design.formulas import Formula
from jaxring.design.layout import Design
from jaxring.design.shares import Shares
from jaxring.design.terms import Terms
from jaxring.engine.penalty import multiple
from jaxring.errors import InputError
from jaxring.families.base import Specification
from jaxring.families.bound import Reason
from jaxring.likelihoods.classes import SHARES, Classes, variance_of

MIXTURE = "mixture"
_USUAL_MIXTURES, _MOST_MIXTURES, _MOST_NODES = 2, 4, 201
# By the number of parameters on which the bird has an effect. The first is what MARK uses.
_USUAL_NODES = {0: 1, 1: 101, 2: 25}
# At the start, the first and the last class lie so many logits from the usual bird.
_APART = 0.8


def options_of_classes(mixtures: Any, nodes: Any) -> dict[str, int]:
    """Those of the two that were given."""
    options = {}
    for name, given, most in (
        ("mixtures", mixtures, _MOST_MIXTURES),
        ("nodes", nodes, _MOST_NODES),
    ):
        if given is None:
            continue
        if not isinstance(given, Integral) or not 2 <= int(given) <= most:
            raise InputError(f"`{name}` is {given!r}. Give a whole number from 2 to {most}.")
        options[name] = int(given)
    return options


def is_built_in(variable: str, terms: Terms, data: HistoryData) -> bool:
    """Whether a parameter uses this variable of ours. A user's column of that name comes first."""
    yearly = [] if data.covariates is None else data.covariates.names
    return variable in terms.used and variable not in (*data.groups, *data.individual, *yearly)


class Unequal:
    """What a model's hidden classes of birds add to its design.

    Attributes:
        terms: Those of the family's own rates.
        classes: For the likelihood.
    """

    def __init__(self, asked: Specification, terms: Mapping[str, Terms], data: HistoryData) -> None:
        self.terms = {name: part for name, part in terms.items() if name != SHARES}
        self._link = asked.link
        mixed = [name for name, part in self.terms.items() if is_built_in(MIXTURE, part, data)]
        varying = [name for name, part in terms.items() if part.has_bird_effect]
        if not mixed and (SHARES in terms or "mixtures" in asked.options):
            raise InputError(
                "No rate differs between the classes of the mixture. Name mixture in a formula, "
                "as in p='~ mixture'."
            )
        if len(varying) not in _USUAL_NODES:
            raise InputError("At most two rates can have a random effect of the bird. Drop one.")
        self._levels = 1 + np.arange(asked.options.get("mixtures", _USUAL_MIXTURES))
        self._of_shares = self._terms_of_shares(terms.get(SHARES), data)
        # A fixed value tells the classes apart.
        fixes = [fix for part in terms.values() for fix in (*part.fixes, *part.evidence)]
        are_named = any(MIXTURE in fix.labels or fix.parameter == SHARES for fix in fixes)
        self.classes = Classes(
            mixtures=len(self._levels) if mixed else 1,
            mixed=tuple(mixed),
            varying=tuple(varying),
            nodes=asked.options.get("nodes", _USUAL_NODES[len(varying)]),
            ordered_by=mixed[0] if mixed and not are_named else "",
        )

    def by_class(self, parameter: str, cells: Cells) -> Cells:
        """A rate's cells in each class of the mixture, if those differ in it."""
        return cells.times(MIXTURE, self._levels) if parameter in self.classes.mixed else cells

    def added(self, everywhere: Cells) -> tuple[dict[str, Terms], dict[str, Cells]]:
        """The terms and the cells of the classes' own parameters, given all the cells of birds."""
        terms, cells = {}, {}
        if self.classes.mixed:
            shares = self._shares(everywhere)
            terms[SHARES], cells[SHARES] = shares.terms, shares.cells
        # As for any random effect, the variance is the odds of a probability, and so can rest on 0.
        for name in map(variance_of, self.classes.varying):
            terms[name], cells[name] = (
                Terms("probability", Formula(name, "~ 1"), {}, []),
                everywhere,
            )
        return terms, cells

    def reported(self, design: Design, everywhere: Cells) -> Design:
        """The design that also reports the shares of the classes, and the standard deviations."""
        if self.classes.mixed:
            design = self._shares(everywhere).reported(design)
        for name in self.classes.varying:
            variance = design.laid_out[variance_of(name)].rows[:, None]
            root = Derived(multiple, variance, np.full((1, 1), 0.5), bounded=False, pinned=True)
            design, rows = design.deriving(root)
            design = design.with_rows(f"{name}_bird_sd", {}, rows)
        variances = set(map(variance_of, self.classes.varying))
        return design.with_coefficients_of(*(n for n in design.regressions if n not in variances))

    def guesses(
        self, of_rates: Mapping[str, Floats | float], individual: tuple[str, ...]
    ) -> dict[str, Floats | float]:
        """Probabilities to start from. The `individual` rates have a last axis of references."""
        guesses = dict(of_rates) | dict.fromkeys(self.classes.arguments, 0.5)
        for name in self.classes.mixed:
            apart = np.linspace(_APART, -_APART, len(self._levels))
            guesses[name] = expit(
                logit(guesses[name]) + (apart[:, None] if name in individual else apart)
            )
        return guesses

    def _shares(self, everywhere: Cells) -> Shares:
        return Shares(self._of_shares, everywhere, MIXTURE, self._levels, self._link)

    def _terms_of_shares(self, given: Terms | None, data: HistoryData) -> Terms:
        if given is None:
            return Terms("probability", Formula(SHARES, "~ 1"), {}, [])
        yearly = [] if data.covariates is None else data.covariates.names
        if given.has_bird_effect or set(given.used) & {*data.individual, *yearly}:
            raise InputError(f"{given.formula} has a covariate. Let pi differ only by groups.")
        fixes = [fix._replace(labels={MIXTURE: "1", **fix.labels}) for fix in given.fixes]
        if any(len(self._levels) > 2 or fix.labels[MIXTURE] != "1" for fix in fixes):
            raise InputError(
                "Only the share of the first of two classes can be fixed, as in {'pi': 0.3}."
            )
        return given._replace(fixes=fixes)


def with_response(cells: Cells, variable: str) -> Cells:
    """Each cell for the birds to which a 0/1 variable of their past does not apply, and does."""
    cells = cells.times(variable, np.arange(2))
    number = Variable(cells.variables[variable].values, (variable,))
    return replace(cells, variables={**cells.variables, variable: number})


def on_confounded_classes(design: Design, confounded: Flags) -> list[Reason]:
    """Why the shares of a mixture are left open, and the rates of its classes."""
    if not np.any(confounded & (design.label("parameter") == SHARES)):
        return []
    of_classes = np.array([label is not None for label in design.label(MIXTURE)])
    cause = (
        "The data do not tell so many classes apart: the birds are too alike, or the occasions too "
        "few. Use fewer classes, or leave mixture out."
    )
    return [(confounded & of_classes, cause)]
