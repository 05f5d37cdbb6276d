"""Individual covariates, through a few reference birds.

A linear predictor is linear in what its terms make of a bird's covariates. So the design is laid
out for just enough birds to span all the others, and each bird is a weighted sum of those. The last
reference has the mean of every covariate. Those before it may have the means of the birds of one
age, and each value is reported for the mean of the birds that it concerns.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxring.arrays import Column, Flags, Floats
from jaxring.design.cells import Cells, Variable
from jaxring.design.language.expressions import MAKE_FACTORS
from jaxring.design.terms import Terms
from jaxring.errors import InputError, listed

_MOST_REFERENCES = 30
_MOST_REPEATED = 5_000_000


class Uses(NamedTuple):
    """How a model uses columns of numbers.

    Attributes:
        slopes: By parameter, those that are covariates in it.
        factors: Those whose values are levels somewhere, as in C(site).
    """

    slopes: Mapping[str, list[str]]
    factors: list[str]

    @property
    def covariates(self) -> list[str]:
        return list(dict.fromkeys(name for names in self.slopes.values() for name in names))


class Concerned(NamedTuple):
    """For each value of one of the cells' variables, the records of the birds that it concerns."""

    variable: str
    birds: Mapping[Any, Flags]


class References(NamedTuple):
    """One parameter's reference birds.

    Attributes:
        terms: With the constants that terms such as scale(mass) take from all the birds.
        variables: By covariate, with a value for each reference.
        weights: (records, years, references), with one year unless a covariate changes. Those of
            the mean birds are 0.
        reported_by: The variable of the cells that decides which mean bird is reported.
        reported: For each of its values, that bird's place among the references.
    """

    terms: Terms
    variables: Mapping[str, Variable]
    weights: Floats
    reported_by: str
    reported: Mapping[Any, int]

    def mean_bird_of(self, cells: Cells) -> Column:
        """For each cell, the reference that is reported."""
        values = cells.variables[self.reported_by].values
        return np.array([self.reported[value] for value in values.tolist()], dtype=np.intp)

    def in_every(self, cells: Cells) -> Cells:
        """Each of these cells for each reference, which is the last axis of the argument."""
        count = self.weights.shape[-1]
        cell, reference = np.divmod(np.arange(len(cells.position) * count), count)
        copies = cells.select(cell)
        own = {
            name: variable._replace(values=variable.values[reference])
            for name, variable in self.variables.items()
        }
        mean_bird = self.mean_bird_of(cells)[cell]
        means = {
            mean_of(name): Variable(variable.values[mean_bird], (name,))
            for name, variable in self.variables.items()
        }
        axes = list(dict.fromkeys([*cells.axes, *own]))
        position = copies.position * count + reference
        variables = {**copies.variables, **own, **means}
        shape = (*cells.shape, count)
        return Cells(shape, position, variables, axes, cells.exposure, cells.has_groups)

    def of_mean_bird(self, cells: Cells) -> Cells:
        """Of the cells that `in_every` gives, those to report."""
        reference = cells.position % cells.shape[-1]
        is_shown = reference == self.mean_bird_of(cells)
        shown = cells.select(is_shown)
        variables = dict(shown.variables)
        for name, variable in self.variables.items():
            # The mean of a centred covariate is 0, and not its rounding error.
            size = np.abs(variable.values).max()
            values = np.where(np.abs(variable.values) > 1e-9 * size, variable.values, 0.0)
            rounded = np.array([float(f"{value:.5g}") for value in values])
            variables[name] = variable._replace(values=rounded[reference[is_shown]])
        return replace(shown, variables=variables)


def mean_of(covariate: str) -> str:
    """The name of the cells' variable that holds a covariate's mean among the birds concerned."""
    return f"the mean of {covariate}"


def uses_of(terms: Mapping[str, Terms], columns: Collection[str]) -> Uses:
    """Sort these columns of numbers by what the formulas and the fixed values do with them."""
    slopes, factors = {}, []
    for parameter, part in terms.items():
        numbers: list[str] = []
        levels = [part.variables[name] for term in part.formula.random for name in term.factors]
        levels += [name for fix in (*part.fixes, *part.evidence) for name in fix.labels]
        for expression in part.formula.expressions:
            meant = [part.variables[name] for name in expression.names]
            own = [name for name in meant if name in columns]
            if expression.is_call(*MAKE_FACTORS):
                levels += own
            elif own and len(own) < len(meant):
                raise InputError(
                    f"{part.formula}: {expression.written} mixes an individual covariate with "
                    "other variables. Give each an expression of its own, and multiply them with "
                    "a colon, as in mass:trend."
                )
            else:
                numbers += own
        if both := sorted(set(numbers) & set(levels)):
            raise InputError(
                f"{listed(both)} is a covariate of {parameter}, and is also used as a label, in "
                f"factor(), random() or a fixed value. Use it in one way, or copy the column."
            )
        factors += [name for name in levels if name in columns]
        if numbers:
            slopes[parameter] = list(dict.fromkeys(numbers))
    return Uses(slopes, list(dict.fromkeys(factors)))


def references_for(
    terms: Terms, covariates: Mapping[str, Floats], birds: Floats, concerned: Concerned
) -> References:
    """From the covariates that a parameter uses, and the number of birds, in each record."""
    names = {name: meant for name, meant in terms.variables.items() if meant in covariates}
    factors = [part for part in terms.formula.expressions if set(part.names) & set(names)]
    repeats = np.ceil(birds * min(1, _MOST_REPEATED / birds.sum())).astype(np.intp)
    of_all = {name: np.repeat(covariates[meant], repeats) for name, meant in names.items()}
    formula = terms.formula.having_seen(factors, of_all)
    mean_birds, reported = _mean_birds(covariates, birds, concerned)
    columns = {
        name: np.r_[values, mean_birds[:, number]]
        for number, (name, values) in enumerate(covariates.items())
    }
    of_each = {name: columns[meant] for name, meant in names.items()}
    matrix = formula.part_with(factors).matrix(of_each, set(), len(birds) + len(mean_birds))[0]
    differences = _standardised(matrix[: len(birds)], matrix[-1])
    spanning = _spanning(differences, str(formula))
    chosen = np.array([*spanning, *range(len(birds), len(matrix))])
    weights = np.zeros((len(birds), len(chosen)))
    weights[:, : len(spanning)] = differences @ np.linalg.pinv(differences[spanning])
    variables = {
        name: Variable(columns[name][chosen], (name,), of_birds=(values.min(), values.max()))
        for name, values in covariates.items()
    }
    places = {value: len(spanning) + number for value, number in reported.items()}
    terms = terms._replace(formula=formula, individual=list(covariates))
    return References(terms, variables, weights[:, None], concerned.variable, places)


def _mean_birds(
    covariates: Mapping[str, Floats], birds: Floats, concerned: Concerned
) -> tuple[Floats, dict[Any, int]]:
    """(mean birds, covariates), with that of all birds last; and the one that each value has."""

    def mean_bird(chosen: Flags) -> tuple[float, ...]:
        weights = birds * chosen if chosen.any() else birds
        return tuple(np.average(values, weights=weights) for values in covariates.values())

    of_all = mean_bird(birds > 0)
    of_each = {value: mean_bird(chosen) for value, chosen in concerned.birds.items()}
    means = [*sorted(set(of_each.values()) - {of_all}), of_all]
    return np.array(means), {value: means.index(mean) for value, mean in of_each.items()}


def _standardised(features: Floats, of_mean_bird: Floats) -> Floats:
    """Each record's difference from the mean bird, in units of their usual size."""
    differences = features - of_mean_bird
    size = np.sqrt(np.mean(differences**2, axis=0))
    varies = size > 1e-11 * np.abs(of_mean_bird)
    return differences[:, varies] / size[varies]


def _spanning(differences: Floats, formula: str) -> list[int]:
    """Records whose differences span all the others', and that are neither odd nor average."""
    rest, chosen = differences.copy(), list[int]()
    size = 1 + np.sum(differences**2, axis=1) / max(differences.shape[1], 1)
    while (left := np.sum(rest**2, axis=1) / size).max() > 1e-16:
        chosen.append(int(np.argmax(left / np.sqrt(size))))
        direction = rest[chosen[-1]] / np.linalg.norm(rest[chosen[-1]])
        rest -= np.outer(rest @ direction, direction)
        if len(chosen) > _MOST_REFERENCES:
            raise InputError(
                f"{formula} makes over {_MOST_REFERENCES} terms of the individual covariates. Use "
                "fewer, or write factor(x) for a column of labels."
            )
    return chosen
