"""The optima of many strata as arrays, and the view of one stratum that other inference takes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from jaxring.arrays import Flags, Floats, Indices
from jaxring.design.covariance import Covariance
from jaxring.design.layout import Design
from jaxring.engine import effects, rank, restarts
from jaxring.engine.loop import Status
from jaxring.engine.members import repeat, take
from jaxring.engine.problem import Problem
from jaxring.engine.solve import Outcome
from jaxring.engine.space import with_effects
from jaxring.families.bound import BoundModel
from jaxring.inference.fitting.by_blocks import InBlocks
from jaxring.inference.fitting.rows import Curvature, RowEstimates
from jaxring.inference.fitting.stacking import Strata, generic_points

Information = Literal["observed", "expected"]


class Found(NamedTuple):
    """What fitting found. Every array has a leading axis of strata, and is padded as theirs are.

    Attributes:
        start: The point that the data suggested.
        information: The observed information.
        estimates: Every row, the derived ones too.
        fitted: The engine's rows, with any random effects at their likeliest.
        freedom: The parameters that the fitted values use up, random effects counted in part.
        was_long: Whether the fit used up its allowance, so that optimised code is at hand.
    """

    start: Floats
    structure: rank.Structure
    outcome: Outcome
    information: Floats
    curvature: Curvature
    estimates: RowEstimates
    fitted: Floats
    freedom: Floats
    was_long: Flags


@dataclass(frozen=True, eq=False)
class Optima:
    """Strata of one shape at their optima.

    Attributes:
        errors_from: The kind of information behind the estimates.
        c_hat: The factor in their variances.
        in_blocks: For a model that goes by blocks, and so is the only stratum here.
    """

    strata: Strata
    found: Found
    errors_from: Information
    c_hat: float = 1.0
    in_blocks: InBlocks | None = None

    def __len__(self) -> int:
        return len(self.strata.models)

    @property
    def problem(self) -> Problem:
        return self.strata.problem

    @property
    def converged(self) -> Flags:
        """By stratum, whether there is an optimum to report."""
        return np.asarray(self.found.outcome.solution.status == Status.CONVERGED)

    @cached_property
    def errors(self) -> Floats:
        """(strata, rows), on the logit or log scale."""
        return self.found.estimates.se

    def select(self, numbers: Sequence[int] | Indices) -> "Optima":
        """Only these strata."""
        chosen = np.asarray(numbers, dtype=np.intp)
        if np.array_equal(chosen, np.arange(len(self))):
            return self
        return replace(self, strata=self.strata.select(chosen), found=take(self.found, chosen))

    def inflated(self, c_hat: float) -> "Optima":
        """The same with variances that are `c_hat` times the model's."""
        if c_hat == self.c_hat:
            return self
        estimates = self.found.estimates
        estimates = estimates._replace(factor=np.sqrt(c_hat / self.c_hat) * estimates.factor)
        return replace(self, found=self.found._replace(estimates=estimates), c_hat=c_hat)


@dataclass(frozen=True, eq=False)
class Optimum:
    """The stratum that has this `number` `among` some optima.

    Its estimates, curvature and values have only the rows of its own design. What comes from the
    engine is padded, and `rows` finds the design's rows there.
    """

    among: Optima
    number: int

    @cached_property
    def alone(self) -> Optima:
        """The same as optima of one stratum."""
        return self.among.select([self.number])

    @property
    def problem(self) -> Problem:
        """The model alone, in the shape in which it was compiled."""
        return self.alone.problem

    @property
    def bound(self) -> BoundModel:
        return self.among.strata.models[self.number]

    @property
    def design(self) -> Design:
        return self.bound.design

    @property
    def places(self) -> Indices:
        """Where each row of the design stands among the padded rows."""
        return self.among.strata.places[self.number]

    @property
    def rows(self) -> Indices:
        """The same for the engine's rows alone."""
        return self.among.strata.own_rows(self.number)

    @property
    def c_hat(self) -> float:
        return self.among.c_hat

    @property
    def errors_from(self) -> Information:
        return self.among.errors_from

    @property
    def status(self) -> Status:
        return Status(int(self.among.found.outcome.solution.status[self.number]))

    @property
    def converged(self) -> bool:
        """Whether there is an optimum to report."""
        return self.status == Status.CONVERGED

    @property
    def loglik(self) -> float:
        return float(self.among.found.outcome.solution.loglik[self.number])

    @property
    def rival(self) -> float:
        """How far below it the next peak lies, if restarts saw one; otherwise infinite."""
        return float(self.among.found.outcome.rival[self.number])

    @property
    def start(self) -> Floats:
        start: Floats = self.among.found.start[self.number]
        return start

    @cached_property
    def structure(self) -> rank.Structure:
        return rank.Structure._make(field[self.number] for field in self.among.found.structure)

    @cached_property
    def outcome(self) -> Outcome:
        outcome: Outcome = take(self.among.found.outcome, self.number)
        return outcome

    @property
    def information(self) -> Floats:
        information: Floats = self.among.found.information[self.number]
        return information

    @cached_property
    def curvature(self) -> Curvature:
        return self.among.found.curvature.of_stratum(self.number, self.rows)

    @cached_property
    def estimates(self) -> RowEstimates:
        of_all = self.among.found.estimates
        return RowEstimates._make(field[self.number, self.places] for field in of_all)

    @property
    def values(self) -> Floats:
        """The engine's rows, where it left them."""
        values: Floats = self.among.found.outcome.solution.values[self.number, self.rows]
        return values

    @property
    def fitted(self) -> Floats:
        """The same with any random effects at their likeliest."""
        return self.among.found.fitted[self.number, self.rows]

    @property
    def freedom(self) -> float:
        """The parameters that the observed cells have to give."""
        return float(self.among.found.freedom[self.number]) - self.bound.n_numbers

    @property
    def is_cloglog(self) -> Flags:
        """By row of the design, whether its link is not the logit or log that it is held as."""
        return self.design.bounded & (self.bound.objective.link == "cloglog")

    def on_link_scale(self, values: Floats) -> Floats:
        """Rows of the design, from their logits or logs."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.is_cloglog, np.log(np.logaddexp(0.0, values)), values)

    def covariance_of(self, factor: Floats) -> Covariance:
        """That of the design's rows, from a factor that has the columns of their estimates'."""
        in_blocks = self.among.in_blocks
        return (
            Covariance.of_factor(factor) if in_blocks is None else in_blocks.covariance_of(factor)
        )

    def inflated(self, c_hat: float) -> "Optimum":
        """The same with variances that are `c_hat` times the model's."""
        return self if c_hat == self.c_hat else Optimum(self.alone.inflated(c_hat), 0)

    def with_new_effects(self, rng: np.random.Generator, *count: int) -> Floats:
        """The values, or if there are random effects, `count` sets of values with new ones."""
        random = self.design.effects
        if not random.n_effects:
            return self.values
        space = self.design.space._replace(effects=random.for_engine())
        noise = rng.normal(size=(*count, random.n_effects))
        return with_effects(self.problem.objective.link, self.values, space, noise)

    @cached_property
    def equal_optima(self) -> Floats:
        """(optima, design rows): other values of the confounded rows that fit just as well."""
        outcome = repeat(self.outcome, 1)
        loose = outcome.confounded | outcome.boundary
        found = restarts.equal_optima(self.problem, self.start[None], outcome.solution, loose)
        values = found.values
        if self.problem.space.effects is not None and len(values):
            members = self.problem.select(np.zeros(len(values), dtype=np.intp))
            values = effects.predict(members, found.point).values
        return self.design.with_derived(np.vstack([self.fitted, values[:, self.rows]]))

    def generic_values(self) -> Floats:
        """Values that the model allows, of which no two are equal by accident."""
        space = effects.without_effects(self.problem.space, 0.0)
        objective = replace(self.problem.objective, loglik=self.bound.objective.loglik)
        problem = replace(self.problem, objective=objective, space=space)
        return generic_points(problem, self.start[None])[1][0, self.rows]
