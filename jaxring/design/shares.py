"""A parameter whose values add up to 1 over a factor, as the shares of the causes of death do.

It is a multinomial logit: the formula applies to each level's odds against a reference level.
"""

from collections.abc import Mapping
from functools import partial

import numpy as np

from jaxring.arrays import Column, Floats
from jaxring.design.cells import Cells
from jaxring.design.derived import Derived
from jaxring.design.formulas import Formula
from jaxring.design.layout import Design
from jaxring.design.terms import Terms, fixed_cells
from jaxring.engine.space import Link
from jaxring.errors import InputError
from jaxring.likelihoods.arrays import ESTIMATED, FIXED, REFERENCE, Same, shares


class Shares:
    """The shares of `levels` in each of some cells.

    Attributes:
        terms: For `lay_out`.
        cells: For `lay_out`: those of every level but the reference, the last that is never fixed.
        all_cells: Those of every level.
        roles: By cell of the whole argument, for the likelihood.
    """

    def __init__(
        self, terms: Terms, cells: Cells, factor: str, levels: Column, link: Link = "logit"
    ) -> None:
        self._name, self._count = terms.formula.parameter, len(levels)
        self.all_cells = cells.times(factor, levels)
        fixes = terms.fixes if len(levels) > 1 else []
        fixed = fixed_cells(fixes, self.all_cells, set()).reshape(-1, len(levels))
        unfixed = np.flatnonzero(np.isnan(fixed).all(axis=0))
        if not len(unfixed) or np.any(np.nansum(fixed, axis=1) > 1 + 1e-12):
            raise InputError(
                f"The values of {self._name} add up to 1 over the {factor}s, so they cannot be "
                f"fixed as they are. Name the {factor}, as in "
                f"'{self._name}[{factor}={levels[0]}]', leave one {factor} free throughout, and "
                "keep the sum within 1."
            )
        self.cells = self.all_cells.select(self.all_cells.position % len(levels) != unfixed[-1])
        self.roles = np.zeros(self.all_cells.shape)
        roles = np.where(np.isnan(fixed), ESTIMATED, FIXED)
        roles[:, unfixed[-1]] = REFERENCE
        self.roles.flat[self.all_cells.position] = roles.ravel()
        self._reference = unfixed[-1]
        # With two levels the odds are those of a plain probability, which can rest on 0 or 1.
        plain = len(levels) == 2 and link == "logit" and not terms.formula.is_empty
        self.terms = terms._replace(
            scale="probability" if plain else "odds",
            variables={**terms.variables, factor: factor},
            fixes=fixes,
            builder=partial(_for_each_level, terms.formula, factor),
            levels_of=factor,
        )

    def guess(self, amounts: Column) -> Floats:
        """Log odds to start from, given amounts by level."""
        return np.log(amounts / amounts[..., self._reference, None])

    def arguments(self, design: Design) -> tuple[Column, Column]:
        """(cells, levels): the rows and roles of each cell's fellows, with its own last."""
        cell, level = np.divmod(self.all_cells.position, self._count)
        levels = (level[:, None] + np.arange(1, self._count + 1)) % self._count
        fellows = self._count * cell[:, None] + levels
        return design.space.index[self._name].flat[fellows], self.roles.flat[fellows]

    def reported(self, design: Design) -> Design:
        """The design that also reports every level's share."""
        share = Derived(logit_of_share, *self.arguments(design), bounded=True)
        design, rows = design.deriving(share)
        return design.reporting(self._name, self.all_cells, self.terms.used, rows)


def last_and_others(values: Same, roles: Same) -> tuple[Same, Same]:
    """The last share and the sum of the rest, both kept from zero so that they have logs."""
    each = shares(values, roles)
    return each[..., -1] + 1e-130, each[..., :-1].sum(axis=-1) + 1e-130


def logit_of_share(values: Same, roles: Same) -> Same:
    """That of the last level, from every level's log odds."""
    last, others = last_and_others(values, roles)
    xp = values.__array_namespace__()
    return xp.log(last) - xp.log(others)


def _for_each_level(
    formula: Formula, factor: str, variables: Mapping[str, Column], factors: set[str], rows: int
) -> tuple[Floats, list[str]]:
    matrix, terms = formula.matrix(variables, factors, rows)
    levels = list(dict.fromkeys(variables[factor]))
    blocks = [matrix * (variables[factor] == level)[:, None] for level in levels]
    return np.hstack(blocks), [f"{factor}[{level}]:{term}" for level in levels for term in terms]
