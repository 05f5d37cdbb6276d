"""From terms such as ``random(year)`` to the effects that they add to a parameter's cells."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxring.arrays import Column, Floats
from jaxring.design.formulas import Formula
from jaxring.errors import InputError

_MOST_EFFECTS = 500


class Loadings(NamedTuple):
    """One parameter's random effects.

    Attributes:
        matrix: (rows, effects).
        term: By effect, which of `names` it belongs to. Each has one standard deviation.
    """

    matrix: Floats
    term: Column
    names: Sequence[str]


def loadings(
    formula: Formula,
    variables: Mapping[str, Column],
    factors: set[str],
    fixed: Floats,
    levels_of: str | None,
) -> Loadings:
    """The effects on the rows of a design matrix, `fixed`.

    Each level of `levels_of` has effects of its own, as each has its own coefficients.
    """
    blocks, names = [np.zeros((len(fixed), 0))], []
    for factor, multiplier in formula.random if len(fixed) else []:
        if factor not in factors:
            raise InputError(
                f"{formula}: random({factor}) needs a factor, and {factor} is a number. Use "
                "random(year)."
            )
        indicators = variables[factor][:, None] == np.unique(variables[factor])
        matrix, terms = multiplier.matrix(variables, factors, len(fixed))
        parts = {
            "" if term == "Intercept" else f"{term}:": column
            for term, column in zip(terms, matrix.T, strict=True)
        }
        if levels_of:
            parts = {
                f"{levels_of}[{level}]:{term}": column * (variables[levels_of] == level)
                for level in dict.fromkeys(variables[levels_of])
                for term, column in parts.items()
            }
        for term, column in parts.items():
            block = (indicators * column[:, None])[:, (indicators.T @ np.abs(column)) > 0]
            if block.size:
                names.append(f"{term}random({factor})")
                _require_room(formula, names[-1], block, fixed)
                blocks.append(block)
    sizes = [block.shape[1] for block in blocks[1:]]
    if sum(sizes) > _MOST_EFFECTS:
        raise InputError(
            f"{formula} has {sum(sizes):,} random effects, and the limit is {_MOST_EFFECTS}. Use "
            "fewer, or fit the groups apart with fit_many (--by)."
        )
    return Loadings(np.hstack(blocks), np.repeat(np.arange(len(sizes)), sizes), names)


def _require_room(formula: Formula, name: str, block: Floats, fixed: Floats) -> None:
    rest = block - fixed @ np.linalg.lstsq(fixed, block)[0]
    if np.linalg.norm(rest) < 1e-8 * np.linalg.norm(block):
        raise InputError(
            f"{formula}: nothing is left for {name} to explain, as the other terms already give "
            f"each of its {block.shape[1]} levels a value of its own. Remove it, or remove them."
        )
