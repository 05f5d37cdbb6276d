"""What inference needs from a model once it has met its data."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from jaxring.data.dataset import Dataset
from jaxring.data.observed import Tally
from jaxring.design.layout import Design, real_values
from jaxring.engine.space import Flags, Floats, Objective, moving_rows, varying_rows
from jaxring.errors import InputError

# The log of the variance from which random effects start.
_FIRST_VARIANCE = np.log(0.3**2)


class Unfit(NamedTuple):
    """A stratum that the model cannot be fitted to, and why."""

    status: str
    message: str


class Findings(NamedTuple):
    """A fit by row of its design: real estimates or NaN, and errors on the logit or log scale."""

    estimate: Floats
    deviation: Floats
    boundary: Flags


class Study(ABC):
    """A model applied to one stratum.

    `values` are the rows of `design.space`. `counts` are the likelihood's data, a tree of
    arrays; drawn counts have a leading axis of replicates. The engine pads every axis at the
    front with zeros, which the likelihood must ignore.

    Attributes:
        start: Values to start from, worked out from the data.
        sample_size: The n of AICc.
        saturated_loglik: What the deviance is measured from.
        whole_birds: Whether every count is a whole number.
        notes: What a user should hear however the fit ends.
        constraint: Why an optimum may not be `possible`, and what to do.
        advice: What to do if the search does not end.
    """

    objective: Objective
    design: Design
    counts: Any
    start: Floats
    sample_size: float
    saturated_loglik: float
    whole_birds: bool
    notes: tuple[str, ...] = ()
    constraint: str = ""
    advice: str = "Try a model with fewer parameters, or fix some."

    def cells(self, values: Floats) -> dict[str, Floats]:
        """Each parameter's value in every cell; `values` may have leading axes."""
        return {name: values[..., rows] for name, rows in self.design.space.index.items()}

    def rates(self, values: Floats) -> dict[str, Floats]:
        """The same as real numbers."""
        return self.cells(real_values(values, self.design.space.bounded))

    def from_guesses(self, guesses: Mapping[str, Any]) -> Floats:
        """Starting values, from a guess at each parameter's cells."""
        space = self.design.space
        values = np.zeros(len(space.bounded))
        for name, rows in space.index.items():
            values[rows] = guesses[name]
        for name, own in self.design.regressions.items():
            if own.variances:
                engine = self.design.rows_of(name, own.cells)
                varying = varying_rows(space)[engine]
                values[own.typical[varying]] = values[engine[varying]]
                values[list(own.variances.values())] = _FIRST_VARIANCE
        return np.where(moving_rows(space), values, 0.0)

    def with_counts(self, counts: Any) -> Self:
        """The same study, to be fitted to other counts."""
        other = copy.copy(self)
        other.counts = counts
        return other

    def as_stated(self, counts: Any) -> Any:
        """Counts with which the likelihood takes each parameter itself, in no handier form."""
        return counts

    def unaided(self) -> "Study":
        """The study without any evidence from elsewhere."""
        return self

    @property
    @abstractmethod
    def tally(self) -> Tally:
        """The data cell by cell. Models of the same data have the same tally."""

    @abstractmethod
    def means(self, values: Floats) -> Floats:
        """The expected cells of the tally; `values` may have leading axes."""

    @abstractmethod
    def counts_of(self, cells: Floats, rng: np.random.Generator | None = None) -> Any:
        """The counts of replicates of the tally. With `rng`, any evidence is drawn again."""

    @abstractmethod
    def expected(self, values: Floats) -> Any:
        """The expected counts. The information at them must be the expected information."""

    @abstractmethod
    def draw(self, values: Floats, rng: np.random.Generator, count: int) -> Any:
        """Counts simulated from the model."""

    @abstractmethod
    def resample(self, rng: np.random.Generator, count: int) -> Any:
        """Counts of animals drawn from the data with replacement."""

    @abstractmethod
    def simulate(self, values: Floats, rng: np.random.Generator) -> Dataset:
        """Data like the stratum's, simulated from the model."""

    def by_em(self) -> tuple[Floats, Floats]:
        """The values at which the EM algorithm ends, and the log-likelihood at every step."""
        raise InputError(
            "The EM algorithm is for the Collars family, with no value given with a standard "
            "error. Leave the method out."
        )

    def possible(self, values: Floats) -> Flags:
        """By member, whether the values obey the constraints that the likelihood cannot enforce."""
        return np.ones(len(values), dtype=bool)

    def explain(self, confounded: Flags, structural: Flags) -> list[tuple[Flags, str]]:
        """Known causes for some confounded reported rows. No counts could give the structural."""
        return []

    def remarks(self, found: Findings) -> list[str]:
        """Anything else that a user should hear about a fit."""
        return []


def for_each(count: int, constant: Any) -> Any:
    """A part of the counts that is the same in every replicate."""
    return np.broadcast_to(constant, (count, *constant.shape))
