"""What inference needs from a family. A new family implements these two classes."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, get_args

import numpy as np
from scipy.special import expit

from jaxring.data.cohorts import Cohorts
from jaxring.data.recoveries import Data
from jaxring.engine.space import Flags, Floats, Link, Objective
from jaxring.errors import InputError, listed
from jaxring.models.design import Design, Scale, Terms
from jaxring.models.fixed import parse_fix
from jaxring.models.formulas import Formula


class Study(ABC):
    """A model applied to one stratum.

    `values` are the rows of `design.space`. `counts` are the likelihood's data, a tree of
    arrays; drawn counts have a leading axis of replicates.

    Attributes:
        start: Values to start from, worked out from the data.
        sample_size: The n of AICc.
        saturated_loglik: What the deviance is measured from.
        whole_birds: Whether every count is a whole number.
    """

    objective: Objective
    design: Design
    counts: Any
    start: Floats
    sample_size: float
    saturated_loglik: float
    whole_birds: bool

    def rates(self, values: Floats) -> dict[str, Floats]:
        """Each parameter's real value in every cell; `values` may have leading axes."""
        real = real_values(values, self.design.space.bounded)
        return {name: real[..., rows] for name, rows in self.design.space.index.items()}

    @abstractmethod
    def expected(self, values: Floats) -> Any:
        """The expected counts. The information at them must be the expected information."""

    @abstractmethod
    def draw(self, values: Floats, rng: np.random.Generator, count: int) -> Any:
        """Counts simulated from the model."""

    @abstractmethod
    def resample(self, rng: np.random.Generator, count: int) -> Any:
        """Counts of birds drawn from the data with replacement."""

    def possible(self, values: Floats) -> Flags:
        """By member, whether the values obey the constraints that the likelihood cannot enforce."""
        return np.ones(len(values), dtype=bool)

    def explain(self, confounded: Flags) -> list[tuple[Flags, str]]:
        """Known causes: some of these reported rows, and why no counts could give them."""
        return []

    def remarks(self, estimates: Floats) -> list[str]:
        """Anything else that a user should hear, given each engine row's estimate or NaN."""
        return []


class Family(ABC):
    """A kind of model, with a formula for each of its parameters."""

    _scales: ClassVar[Mapping[str, Scale]]

    def __init__(
        self, formulas: Mapping[str, str], fixed: Mapping[str, float] | None, link: Link
    ) -> None:
        if link not in get_args(Link):
            raise InputError(f"The link {link!r} is unknown. Use 'logit' or 'cloglog'.")
        if not isinstance(fixed, Mapping | None):
            raise InputError(
                f"`fixed` is {fixed!r}. Give a dictionary, such as {{'S[year=1962]': 0}}."
            )
        bounded = {name: scale == "probability" for name, scale in self._scales.items()}
        self._formulas = {name: Formula(name, text) for name, text in formulas.items()}
        self._fixes = [parse_fix(key, value, bounded) for key, value in (fixed or {}).items()]
        self._link = link

    def __repr__(self) -> str:
        options = {name: formula.text for name, formula in self._formulas.items()} | self._options()
        inside = ", ".join(f"{name}={value!r}" for name, value in options.items())
        return f"{type(self).__name__}({inside})"

    def _options(self) -> dict[str, Any]:
        """The arguments, other than formulas, that differ from their defaults."""
        fixed = {"fixed": {fix.key: fix.value for fix in self._fixes}} if self._fixes else {}
        return fixed | ({} if self._link == "logit" else {"link": self._link})

    @abstractmethod
    def _studies(self, data: Data, strata: Sequence[Cohorts]) -> list[Study]:
        """Apply the model to each stratum of the data."""

    def _terms(self, resolve: Callable[[str, str], str]) -> dict[str, Terms]:
        """Each parameter's terms, given `resolve(name, start of an error)` for the variables."""
        terms = {}
        for parameter, formula in self._formulas.items():
            variables = {name: resolve(name, f"{formula} names") for name in formula.names}
            fixes = [
                fix._replace(
                    labels={
                        resolve(name, f"The fixed parameter {fix.key} names"): label
                        for name, label in fix.labels.items()
                    }
                )
                for fix in self._fixes
                if fix.parameter == parameter
            ]
            terms[parameter] = Terms(self._scales[parameter], formula, variables, fixes)
        return terms

    def _refuse_unmatched(self, studies: Sequence[Study]) -> None:
        """A fixed value need not apply to every stratum, but must apply to one."""
        for fix in self._fixes:
            if not any(fix.key in study.design.matched for study in studies):
                raise InputError(
                    f"The fixed parameter {fix.key} matches no birds in these data. Check its "
                    f"{listed(fix.labels) or 'name'} against the labels in the estimates; age "
                    "classes count from 0."
                )


def real_values(values: Floats, bounded: Flags) -> Floats:
    """Probabilities from logits, and positive quantities from logs."""
    real: Floats = expit(values)
    real[..., ~bounded] = np.exp(np.minimum(values[..., ~bounded], 700))
    return real
