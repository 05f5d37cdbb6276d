"""The TraitMortality family: how mortality depends on measurements."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any, Literal

import numpy as np

from jaxring.arrays import Column, Floats
from jaxring.data.cohorts import distinct
from jaxring.data.samples import SampleData
from jaxring.design.cells import Cells, Variable
from jaxring.design.fixed import Fixed, has_label
from jaxring.design.formulas import Formula
from jaxring.design.layout import Shown, lay_out
from jaxring.design.terms import Terms
from jaxring.errors import InputError, listed
from jaxring.families.base import Binder
from jaxring.families.bound import BoundModel, Unfit
from jaxring.families.description import Parameter
from jaxring.families.samples import TRAIT
from jaxring.families.samples.bound_traits import BoundTraits
from jaxring.families.samples.family import SampleFamily

# A trait with more distinct values than this is reported on an even grid of as many.
_POINTS = 25


class TraitMortality(SampleFamily):
    """Mortality as a function of traits, from dead and live animals (Manly 1981).

    The dead have the density of the live times the mortality, whose log follows the formula.
    The estimates are the curve: mortality relative to a reference animal, with a band.

    Args:
        mortality: The formula, such as ``"~ length + I(length**2)"``.
        live: Whether the live animals were ``"sampled"`` or are the ``"exact"`` population.
        reference: The reference animal's traits. By default, each is the mean of the live animals,
            or the first label.
        at: Where to give the curve: values of some traits, each taken with the others at the
            reference. By default, over the range of every trait.
        fixed: As for `Seber`, such as ``{"mortality[length=3.0]": 0}``.

    Examples:
        >>> fit = jr.fit(jr.TraitMortality("~ length"), jr.datasets.load("daphnia"))
        >>> fit.coefficients["estimate"].round(2).tolist()
        [-3.02]
    """

    _usual_live = "sampled"

    def __init__(
        self,
        mortality: str = "~ 1",
        *,
        live: Literal["sampled", "exact"] = "sampled",
        reference: Mapping[str, Any] | None = None,
        at: Mapping[str, Sequence[Any]] | None = None,
        fixed: Fixed | None = None,
    ) -> None:
        if not isinstance(reference, Mapping | None) or not isinstance(at, Mapping | None):
            raise InputError(
                "`reference` and `at` are dictionaries by trait, such as "
                "{'length': 1.56} and {'length': [0.5, 3.1]}."
            )
        self._reference = dict(reference or {})
        self._at = {
            name: np.ravel(np.array(values, dtype=object)).tolist()
            for name, values in (at or {}).items()
        }
        formulas = {"mortality": mortality}
        super().__init__(TRAIT, formulas, live, fixed, reference=self._reference, at=self._at)
        if self._inner.is_random:
            raise InputError(
                f"{self._inner.formulas['mortality']} has a random term, which this family cannot "
                "take. Remove it."
            )

    def _variable(self, data: SampleData, parameter: Parameter, name: str, context: str) -> str:
        return data.resolve(name, data.groups if parameter.has_formula else [], context)

    def _binder(self, strata: Sequence[SampleData]) -> Binder:
        first, terms = strata[0], self._terms(strata[0])
        traits = list(dict.fromkeys(terms["mortality"].used))
        if not traits:
            raise InputError(
                "The formula for mortality names no trait. Give one such as '~ "
                f"{first.groups[0]}'; the data have {listed(first.groups)}."
            )
        reference = {
            first.resolve(name, traits, "The reference names"): value
            for name, value in self._reference.items()
        }
        at = {
            first.resolve(name, traits, "`at` names"): values for name, values in self._at.items()
        }
        return lambda data: _apart(data, traits) or self._bound(data, terms, traits, reference, at)

    def _bound(
        self,
        data: SampleData,
        terms: Mapping[str, Terms],
        traits: list[str],
        reference: Mapping[str, Any],
        at: Mapping[str, list[Any]],
    ) -> BoundModel:
        counts = np.concatenate([data.dead.count, data.live.count])
        live = np.arange(len(counts)) >= len(data.dead.count)
        seen = {name: data.both(name)[counts > 0] for name in traits}
        centre = {name: _typical(seen[name], (counts * live)[counts > 0]) for name in traits}
        centre |= {name: _checked(name, [reference[name]], seen[name])[0] for name in reference}
        lines = {name: _checked(name, at[name], seen[name]) for name in at} or {
            name: _spread(column) for name, column in seen.items()
        }
        # The points of the curve, the reference first, are cells without animals.
        points = [
            centre,
            *(centre | {name: value} for name, line in lines.items() for value in line),
        ]
        columns = {
            name: _joined(column, [point[name] for point in points])
            for name, column in seen.items()
        }
        observed = int(np.sum(counts > 0))
        cell, example = distinct(list(columns.values()), len(columns[traits[0]]))
        variables = {
            name: Variable(column[example], (name,), factor=column.dtype == object)
            for name, column in columns.items()
        }
        cells = {
            "mortality": Cells((len(example),), np.arange(len(example)), variables, traits),
            "level": Cells((1,), np.zeros(1, dtype=int), {}, []),
        }

        names = terms["mortality"].variables
        known = {name: columns[meant][: observed + 1] for name, meant in names.items()}
        builder = partial(_relative_to_last, terms["mortality"].formula, known)
        design = lay_out(
            {**terms, "mortality": terms["mortality"]._replace(builder=builder)}, cells, "logit"
        )
        shown = cells["mortality"].select(np.unique(cell[observed:]))
        labels = {name: shown.variables[name].values.astype(object) for name in traits}
        rows = design.rows_of("mortality", shown)
        design = replace(
            design.with_rows("mortality", labels, rows),
            regressions={"mortality": design.regressions["mortality"]},
            shown={"mortality": Shown(shown, traits, rows)},
        )
        return BoundTraits(design, data, cells["mortality"], cell[:observed], self._exact)


def _joined(column: Column, more: Sequence[Any]) -> Column:
    """Labels as objects, or measurements as floats."""
    return np.r_[column, np.array(more, dtype=object if column.dtype == object else float)]


def _typical(column: Column, live: Floats) -> Any:
    """The first label, or the live animals' mean to six digits."""
    return (
        min(column) if column.dtype == object else float(f"{np.average(column, weights=live):.6g}")
    )


def _spread(column: Column) -> Column:
    values = np.unique(column)
    if column.dtype == object or len(values) <= _POINTS:
        return values
    grid = np.linspace(values[0], values[-1], _POINTS)
    return np.array([float(f"{value:.10g}") for value in grid])


def _checked(name: str, values: Sequence[Any], column: Column) -> Column:
    """Values that a user gave for a trait, as the data would spell them."""
    found = []
    for value in values:
        same = column[has_label(column, str(value))]
        if column.dtype == object and not len(same):
            raise InputError(
                f"No animal has the {name} {value!r}. Use "
                f"{listed(map(repr, np.unique(column))).replace(' and ', ' or ')}."
            )
        if column.dtype != object and not (isinstance(value, Real) and np.isfinite(float(value))):
            raise InputError(
                f"The {name} {value!r} is not a number. Give one in the units of the data."
            )
        found.append(same[0] if column.dtype == object else value)
    return _joined(column[:0], found)


def _relative_to_last(
    formula: Formula,
    known: Mapping[str, Column],
    variables: Mapping[str, Column],
    factors: set[str],
    rows: int,
) -> tuple[Floats, list[str]]:
    """The design, less the row of the reference. `known` holds the data and then the reference."""
    if formula.offsets:
        raise InputError(f"{formula} has an offset, which this family cannot use. Leave it out.")
    observed = len(next(iter(known.values()), [None, None])) - 1
    columns = {name: np.concatenate([column, variables[name]]) for name, column in known.items()}
    matrix, terms = formula.matrix(columns, factors, observed + 1 + rows, observed)
    return matrix[observed + 1 :] - matrix[observed], terms


def _apart(data: SampleData, traits: Sequence[str]) -> Unfit | None:
    """Why the dead and the live cannot be compared, if they cannot."""
    if not data.live.count.any():
        return Unfit("no_live_animals", "There are no live animals to compare the dead with.")
    for name in traits:
        dead, live = (sample.columns[name][sample.count > 0] for sample in (data.dead, data.live))
        if dead.dtype == object:
            apart = not set(dead) & set(live)
            ranges = [listed(sorted(set(values))) for values in (dead, live)]
        else:
            apart = dead.max() < live.min() or live.max() < dead.min()
            ranges = [f"{values.min():g} to {values.max():g}" for values in (dead, live)]
        if apart:
            return Unfit(
                "no_overlap",
                f"The dead and the live do not overlap in {name}: the dead have {ranges[0]}, "
                f"and the live {ranges[1]}. An ever steeper curve then always fits better, so "
                "none can be estimated. Check that both use the same units.",
            )
    return None
