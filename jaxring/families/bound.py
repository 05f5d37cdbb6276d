"""The second half of the contract: a model that is bound to one stratum's data."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from jaxring.arrays import Column, Flags, Floats, Indices
from jaxring.checks.scores import Residuals
from jaxring.checks.verdicts import Check, with_dispersion
from jaxring.data.dataset import Dataset
from jaxring.data.observed import ObservedCells
from jaxring.design.derived import Derived
from jaxring.design.layout import MOST_FOR_ENGINE, Design
from jaxring.engine.members import take
from jaxring.engine.padding import stack
from jaxring.engine.space import Objective, in_own_units, row_directions

if TYPE_CHECKING:
    from jaxring.families.base import Specification

# The data of a family's log-likelihood: a tuple of arrays, or of such tuples. The engine pads every
# axis at the front with zeros, which the likelihood must ignore.
Counts = Any
# Some reported rows, and what to say about them.
Reason = tuple[Flags, str]

# That of the differences which show how the expected cells follow each parameter.
_STEP = 1e-6
_LARGEST_LOG_VARIANCE = 9.0


class Unfit(NamedTuple):
    """A stratum that the model cannot be fitted to, and why."""

    status: str
    message: str


class Assumption(NamedTuple):
    """What a model takes for granted about a parameter, and the check that no data could make."""

    parameter: str
    check: str
    text: str


class RowSummary(NamedTuple):
    """A fit by row of its design: real estimates or NaN, and errors on the logit or log scale."""

    estimate: Floats
    link_se: Floats
    boundary: Flags


class Curve(NamedTuple):
    """Values of a family's own that a report draws along the last of their labels."""

    labels: Mapping[str, Column]
    values: Derived


class BoundModel(ABC):
    """A model on one stratum. `values` are the rows of `design.space`, as logits or logs.

    The four abstract methods are all that a family must give.

    Attributes:
        start: Values to start from, worked out from the data.
        sample_size: The n of AICc.
        saturated_loglik: What the deviance is measured from.
        whole_birds: Whether every count is a whole number.
        has_one_peak: Whether it is proved that every peak of the likelihood is the highest.
        has_many_cells: Whether its counts may be so large that few replicates fit in memory.
        cautions: What a user should act on, however the fit ends.
        notes: What was done with the data, and calls for no action.
        assumptions: What no data can check. It is said once for all strata.
        constraint: Why an optimum may not be `possible`, and what to do.
        advice: What to do if the search does not end.
        other_methods: By name, a climb that gives its last values and each step's log-likelihood.
        curves: By name, what gives each.
        n_numbers: The parameters that are numbers of birds, of which the cells say nothing.
        n_predicted: Those of them that the likelihood only predicts, so that they add no rank.
        describes: What the likelihood is of, if another of the same data may be of something else.
        roles: By parameter whose values are shares of 1, what `shares` needs to give them.
    """

    objective: Objective
    design: Design
    counts: Counts
    start: Floats
    sample_size: float
    saturated_loglik: float
    whole_birds: bool
    has_one_peak: bool = False
    has_many_cells: bool = False
    cautions: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    assumptions: tuple[Assumption, ...] = ()
    constraint: str = ""
    advice: str = "Try a model with fewer parameters, or fix some."
    other_methods: Mapping[str, Callable[[], tuple[Floats, Floats]]] = {}
    curves: Mapping[str, Callable[[], Curve]] = {}
    roles: Mapping[str, Column] = {}
    n_numbers: int = 0
    n_predicted: int = 0
    describes: str = ""

    @property
    @abstractmethod
    def observed(self) -> ObservedCells:
        """The data cell by cell."""

    @abstractmethod
    def expected_cells(self, values: Floats) -> Floats:
        """Those cells' means, from the cell function. `values` may have leading axes."""

    @abstractmethod
    def counts_of(self, cells: Floats, rng: np.random.Generator | None = None) -> Counts:
        """The counts of replicates of the cells. With `rng`, any evidence is drawn again."""

    @abstractmethod
    def simulate(self, values: Floats, rng: np.random.Generator) -> Dataset:
        """Data like the stratum's, simulated from the model."""

    # These follow from the above. A family may have a faster way.

    def expected_counts(self, values: Floats) -> Counts:
        """The information at these is the expected information."""
        return take(self.counts_of(self.expected_cells(values[None])), 0)

    def counts_for_rank(self, values: Floats) -> Counts:
        """Expected counts of enough animals to show what the data could estimate."""
        return self.expected_counts(values)

    @classmethod
    def stacked_for_rank(cls, models: Sequence[Self], values: Sequence[Floats]) -> Counts:
        """The `counts_for_rank` of several strata, padded to one shape."""
        return stack([each.counts_for_rank(at) for each, at in zip(models, values, strict=True)])

    def draw(self, values: Floats, rng: np.random.Generator, count: int) -> Counts:
        """Replicates of the counts, simulated from the model."""
        return self.counts_of(self.observed.draw(self.expected_cells(values), rng, count), rng)

    def resample(self, rng: np.random.Generator, count: int) -> Counts:
        """Replicates of the counts, of animals drawn from the data with replacement."""
        return self.counts_of(self.observed.draw(self.observed.counts, rng, count), rng)

    # These are for a family that has more to say.

    @property
    def fingerprint(self) -> Hashable:
        """Equal for models whose likelihoods are of the same observations."""
        observed = self.observed
        cells = ((observed.counts + 0.0).tobytes(), observed.possible.tobytes())
        return observed.fixed_totals, observed.counts.shape, *cells

    def units_within(self, other: "BoundModel") -> Indices | None:
        """For each observed unit, the one that holds it in another model of the same data.

        None if that model divides the animals further.
        """
        return np.arange(len(self.observed.counts))

    def as_stated(self, counts: Counts) -> Counts:
        """Counts with which the likelihood takes each parameter itself, in no handier form."""
        return counts

    def of_cells_alone(self, counts: Counts) -> Counts:
        """Counts with which the likelihood is only that of the observed cells."""
        return counts

    def possible(self, values: Floats) -> Flags:
        """For each set of values, whether it obeys constraints that the likelihood cannot."""
        return np.ones(len(values), dtype=bool)

    def within_constraints(self, start: Floats) -> Floats:
        """All values, from a start. Fixed ones may break a constraint until the rest come down."""
        values = self.design.with_constants(start)
        for _ in range(12):
            if self.has_room(values):
                break
            values[self.design.moving] -= 1
        return values

    def has_room(self, values: Floats) -> bool:
        """Whether the estimated values lie well within the constraints."""
        return bool(self.possible(values[None] + 0.5 * self.design.moving)[0])

    @property
    def checked_with(self) -> Hashable:
        """Equal for strata that `checks_of_all` can take together."""
        return id(self)

    @classmethod
    def checks_of_all(
        cls, models: Sequence[Self], values: Floats, asked: "Specification", c_hat: float
    ) -> list[list[Check]]:
        """Those of each fit, with the failed first, from (strata, rows) values."""
        pairs = zip(models, values, strict=True)
        dispersions = [bound.dispersion(own, c_hat) for bound, own in pairs]
        return [with_dispersion([], *each, c_hat, asked.is_random) for each in dispersions]

    def dispersion(self, values: Floats, c_hat: float) -> tuple[float, float]:
        """Any family's counts can be overdispersed. This gives the factor and its p-value."""
        if self.n_effects > MOST_FOR_ENGINE:
            return np.nan, np.nan
        moves = self.own_moves(values)
        nearby = self.expected_cells(values + _STEP * np.vstack([np.zeros(len(values)), moves]))
        logs = np.log(np.maximum(nearby, 1e-300))
        observed, scores = self.observed, (logs[1:] - logs[0]) / _STEP
        expected = nearby[0] * observed.possible
        residuals = Residuals(
            observed.counts, expected, observed.fixed_totals, scores, self.n_effects
        )
        factor, p_value = residuals.inflated(c_hat).dispersion()
        return float(factor), float(p_value)

    @property
    def n_effects(self) -> int:
        """The number of random effects."""
        return self.design.effects.n_effects

    def own_moves(self, values: Floats) -> Floats:
        """(moves, rows): how each coefficient, and then each standardised effect, moves them."""
        space = self.design.space
        if not self.n_effects:
            return row_directions(space).T
        effects, spreads = self.design.effects, np.minimum(values, _LARGEST_LOG_VARIANCE)
        each = in_own_units(effects.for_engine(), spreads, np.eye(effects.n_effects))
        return np.hstack([row_directions(space), effects.loadings @ each.T]).T

    def explain(self, confounded: Flags, structural: Flags) -> list[Reason]:
        """Known causes for some confounded reported rows. No counts could give the structural."""
        return []

    def remarks(self, rows: RowSummary) -> list[str]:
        """Anything else that a user should hear about a fit."""
        return []


def for_each(count: int, constant: Column) -> Column:
    """A part of the counts that is the same in every replicate."""
    return np.broadcast_to(constant, (count, *constant.shape))
