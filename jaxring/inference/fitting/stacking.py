"""Turns bound models into arrays with an axis of strata, on which all fitting is then done."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, NoReturn

import jax
import numpy as np

from jaxring.arrays import Flags, Floats, Indices
from jaxring.design.layout import MOST_FOR_ENGINE, Design, require_few_effects
from jaxring.engine import padding, rank
from jaxring.engine.members import put, take
from jaxring.engine.newton import logliks_and_scores
from jaxring.engine.packing import MUCH_DATA
from jaxring.engine.padding import slightly_rounded, with_rounded_axes
from jaxring.engine.penalty import Penalty, functions_of, held_values, multiple
from jaxring.engine.problem import Problem
from jaxring.engine.space import Objective, locate, values_at
from jaxring.engine.unused import logliks_of
from jaxring.families.bound import BoundModel


class RowKinds(NamedTuple):
    """What each row is, as (strata, rows). The engine's rows come first, and then the derived ones.

    Attributes:
        bounded: Whether it is a probability.
        given: The real value that the user fixed, or NaN.
        seen: If it holds the birds that were not seen, those that were. Otherwise 0.
        reported: Whether users see it.
        deviations: Whether it is the standard deviation or the correlation of a random term.
        varying: Whether it depends on random effects.
        skewed: Whether its parameter is one of the design's `skewed`.
        function: Which of the objective's functions gives it.
        arguments: (strata, rows, arguments); the engine's rows which that function takes.
        roles: What each of those is to the function.
    """

    bounded: Flags
    given: Floats
    seen: Floats
    reported: Flags
    deviations: Flags
    varying: Flags
    skewed: Flags
    function: Indices
    arguments: Indices
    roles: Floats


@dataclass(frozen=True, eq=False)
class Strata:
    """Bound models that are padded to one shape.

    Attributes:
        places: By stratum, where each row of its design stands among the padded rows.
    """

    models: Sequence[BoundModel]
    problem: Problem
    places: Sequence[Indices]
    kinds: RowKinds

    @property
    def n_engine_rows(self) -> int:
        return int(self.problem.space.bounded.shape[-1])

    def select(self, numbers: Indices) -> "Strata":
        """Only these."""
        models, places = [self.models[n] for n in numbers], [self.places[n] for n in numbers]
        return Strata(models, self.problem.select(numbers), places, take(self.kinds, numbers))

    def own_rows(self, number: int) -> Indices:
        """Where the engine's rows of one stratum stand."""
        return self.places[number][: len(self.models[number].design.fixed)]

    def by_stratum(self, values: Floats) -> list[Floats]:
        """Each stratum's own rows, from (strata, engine rows)."""
        return [values[number, self.own_rows(number)] for number in range(len(values))]

    def points_of(self, by_stratum: Sequence[Floats]) -> Floats:
        """The points that come nearest to each stratum's own rows."""
        values = np.zeros(self.problem.space.bounded.shape)
        for number, own in enumerate(by_stratum):
            values[number, self.own_rows(number)] = own
        return locate(self.problem.objective.link, values, self.problem.space)

    def holding(self, numbers: Indices, rows: Indices) -> Penalty:
        """For each pair of a stratum and a row, a penalty on that row without any stiffness."""
        kinds, zeros = self.kinds, np.zeros(len(rows))
        function, arguments = kinds.function[numbers, rows], kinds.arguments[numbers, rows]
        return Penalty(function, arguments, kinds.roles[numbers, rows], zeros, zeros)

    def with_derived(self, numbers: Indices, values: Floats) -> Floats:
        """Every row, from a set of values of the engine's rows for each of these strata."""
        rows = np.arange(self.n_engine_rows, self.kinds.bounded.shape[1])
        penalties = self.holding(numbers[:, None], rows)
        return np.hstack([values, held_values(self.problem.objective, penalties, values[:, None])])

    def possible(self, numbers: Indices, values: Floats) -> Flags:
        """Whether each such set obeys the constraints that its likelihood cannot."""
        is_possible = np.ones(len(numbers), dtype=bool)
        for number in np.unique(numbers):
            own = numbers == number
            is_possible[own] = self.models[number].possible(values[own][:, self.own_rows(number)])
        return is_possible


def in_classes(models: Sequence[BoundModel]) -> list[list[int]]:
    """Sort models into those that can be padded to one shape, and are of like size."""
    classes = []
    for numbers in by_kind(models):
        for places in padding.by_size([models[number].design.space for number in numbers]):
            classes.append([numbers[place] for place in places])
    return classes


def by_kind(models: Sequence[BoundModel]) -> list[list[int]]:
    """The same whatever their sizes. Some strata have exposures, or counts with a further part.

    A model that goes by blocks is of a kind of its own.
    """
    kinds: dict[Hashable, list[int]] = {}
    for number, bound in enumerate(models):
        kind = (bound.objective, jax.tree.structure(bound.counts))
        kinds.setdefault(number if bound.design.goes_by_blocks else kind, []).append(number)
    return list(kinds.values())


def stacked(models: Sequence[BoundModel], chunk_size: int | None = None) -> Strata:
    """Models of one kind as arrays."""
    # Strata that have one layout have the very same design.
    designs = {id(bound.design): bound.design for bound in models}
    number_of = {key: number for number, key in enumerate(designs)}
    numbers = np.array([number_of[id(bound.design)] for bound in models])
    may_round = not models[0].design.goes_by_blocks
    space, rows = padding.stack_spaces([design.space for design in designs.values()], may_round)
    objective = _with_derived_values(models[0].objective, [*designs.values()])
    if models[0].n_effects > MOST_FOR_ENGINE:
        # Its space lacks the effects, so the engine would climb another model.
        objective = replace(objective, loglik=partial(_refuse, models[0].design))

    first_derived = space.bounded.shape[-1]
    places = [
        np.r_[own, first_derived + np.arange(len(design.bounded) - len(own))]
        for design, own in zip(designs.values(), rows, strict=True)
    ]
    count = max(first_derived, *(own[-1] + 1 for own in places))
    kinds = [
        _kinds_of_rows(design, own, count, objective)
        for design, own in zip(designs.values(), places, strict=True)
    ]
    counts = padding.stack([bound.counts for bound in models])
    if space.effects is not None and may_round:
        counts = jax.tree.map(lambda array: with_rounded_axes(array, slightly_rounded), counts)
    problem = Problem(objective, take(space, numbers), counts, chunk_size)
    return Strata(
        models, problem, [places[n] for n in numbers], take(padding.stack(kinds), numbers)
    )


def _refuse(design: Design, *_: object) -> NoReturn:
    require_few_effects(design, "what was asked of it")
    raise AssertionError("The engine can take this model.")


def _with_derived_values(objective: Objective, designs: Sequence[Design]) -> Objective:
    """The objective with room for a profile of any derived value."""
    steps = [step for design in designs for step in design.derived]
    functions = dict.fromkeys(step.function for step in steps if step.function is not multiple)
    widest = max((step.arguments.shape[1] for step in steps), default=1)
    # A few widths, so that few programs are compiled.
    most_arguments = 2 ** (widest - 1).bit_length()
    return replace(objective, derived=tuple(functions), most_arguments=most_arguments)


def _kinds_of_rows(design: Design, places: Indices, count: int, objective: Objective) -> RowKinds:
    bounded, reported, deviations, varying, skewed = np.zeros((5, count), dtype=bool)
    given, function = np.full(count, np.nan), np.zeros(count, dtype=np.intp)
    bounded[places], given[places] = design.bounded, design.fixed_by_row
    seen = np.zeros(count)
    seen[places] = design.added
    deviations[places], varying[places] = design.deviations, design.varying
    reported[places[design.rows]] = True
    for parameter in design.skewed:
        skewed[places[design.rows[design.label("parameter") == parameter]]] = True

    roles = np.zeros((count, objective.most_arguments))
    arguments, first = np.zeros(roles.shape, dtype=np.intp), len(design.fixed)
    arguments[places[:first], -1], roles[places[:first], -1] = places[:first], 1.0
    for step in design.derived:
        rows, width = places[first : first + len(step.arguments)], step.arguments.shape[1]
        function[rows] = functions_of(objective).index(step.function)
        arguments[rows, -width:], roles[rows, -width:] = places[step.arguments], step.roles
        first += len(rows)
    return RowKinds(
        bounded, given, seen, reported, deviations, varying, skewed, function, arguments, roles
    )


def generic_points(problem: Problem, start: Floats) -> tuple[Floats, Floats]:
    """Generic points at which the likelihood is defined, and the values there."""
    points, values = start.copy(), np.zeros(problem.space.bounded.shape)
    members = np.arange(len(start))
    for size in (0.4, 0.1, 0.02):
        some = problem.select(members)
        trials = rank.generic_points(start[members], some.space, size)
        there = values_at(some.objective.link, trials, some.space)
        put((points, values), members, (trials, there))
        if problem.cost > MUCH_DATA and not problem.has_very_dear_hessians:
            loglik = logliks_of(some, there, np.arange(len(some)))
        else:  # A program that climbs has to be compiled anyway.
            loglik = logliks_and_scores(some, trials, np.arange(len(some)))[0]
        members = members[~np.isfinite(loglik)]
        if not len(members):
            break
    return points, values
