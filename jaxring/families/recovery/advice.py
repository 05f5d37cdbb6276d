"""What a failed check says, in a ringer's words, and the model that mends it."""

import re

from jaxring.errors import listed
from jaxring.families.base import Specification
from jaxring.families.cohorts.advice import Advice
from jaxring.families.cohorts.bound import BoundCohorts
from jaxring.families.recovery.pitfall import Agreement


class RecoveryAdvice(Advice):
    """The messages about one fit to recoveries."""

    def __init__(self, asked: Specification, c_hat: float, bound: BoundCohorts) -> None:
        super().__init__(asked, c_hat)
        self._bound = bound

    def survival_trend(self) -> str:
        """For a trend that the model lacks."""
        self.add("S", "trend")
        return (
            "Survival rises or falls over the years, and the model has no such trend, so its "
            f"estimates suit neither the early years nor the late. {self.model()}"
        )

    def survival_by_year(self) -> str:
        """For years that vary."""
        shown = self._bound.design.shown["S"]
        variables = {name: shown.cells.variables[name] for name in shown.used}
        slopes = [
            name for name, kind in variables.items() if "year" in kind.axes and not kind.factor
        ]
        consequence = (
            f"The error of {listed(slopes)} is then too small, and an effect may look significant "
            "when there is none."
            if slopes
            else "The limits then hold for these years only, and are too narrow for survival at "
            "large."
        )
        self.add("S", "random(year)")
        return (
            "Survival varies between years more than the model allows. "
            f"{consequence} {self.model()}"
        )

    def reporting_trend(self) -> str:
        """For a trend in reporting."""
        return self._reporting("trend", "rises or falls over the years")

    def reporting_by_year(self) -> str:
        """For reporting that varies."""
        return self._reporting("year", "changes between years")

    def _reporting(self, term: str, how: str) -> str:
        self.add(self.reporting, term)
        return (
            f"Reporting {how}, and the model does not allow for that. It biases survival, and can "
            f"make up a trend in it. {self.model()}"
        )

    def reporting_by_age(self) -> str:
        """For young birds that are reported otherwise than adults."""
        self._add_young_reporting()
        return (
            "Birds that die in their first year are reported more or less often than older ones, "
            f"and the model does not allow for that. It biases survival. {self.model()}"
        )

    def last_age_class(self, last_class: int, more: int) -> str:
        """For survival that changes in the first `more` ages of the last class."""
        classes = max(self._classes, last_class + more + 1)
        if self._classes == 2 < classes:
            # Reporting by each new class could not be told from survival.
            for name in self.formulas.keys() & {"r", "f"}:
                self.formulas[name] = re.sub(r"\bage\b", "young", self.formulas[name])
        if "f" in self.formulas and last_class:
            self.formulas["r"], self._family = self.formulas.pop("f"), "the Seber family with "
        self._classes = classes
        self.add("S", "age")
        finding = (
            f"Survival still changes with age in the last class, from age {last_class} on."
            if last_class
            else "Survival changes with age, and the model gives all ages the same."
        )
        return f"{finding} That biases its estimates. {self.model()}"

    def causes(self, test: Agreement) -> str:
        """For causes of death that differ by age."""
        finding = f"The causes of death have different age patterns ({test})"
        if "m" in self.formulas:
            self.add("m", "age")
            self.add("S", "age")
            return (
                f"{finding}, and the model gives all ages the same shares. That biases survival "
                f"by age (Cavé 1977). {self.model()}"
            )
        finding += (
            ". Unless all causes are reported equally well, survival by age is then biased (Cavé "
            "1977)."
        )
        self.add("S", "age")
        cohorts = self._bound.cohorts
        if not self._bound.conditional and cohorts.ring_age[self._bound.sizes > 0].max() > 0:
            self._add_young_reporting()
            return f"{finding} {self.model()}"
        totals = " Give the numbers ringed." if cohorts.ringed is None else ""
        return (
            f"{finding}{totals} Fit the Causes family with S={self.formulas['S']!r}, m='~ age' "
            "and one known reporting rate, as in fixed={'r[cause=shot]': 0.3}."
        )

    def _add_young_reporting(self) -> None:
        self._classes = max(self._classes, 2)
        self.add(self.reporting, "age" if self._classes == 2 else "young")
