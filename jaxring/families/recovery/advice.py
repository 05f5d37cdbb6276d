"""What a failed check says, in a ringer's words, and the model that mends it."""

import re
from collections.abc import Sequence

from jaxring.data.recoveries import age_labels
from jaxring.errors import listed
from jaxring.families.base import Family
from jaxring.families.cohorts.bound import CohortStudy
from jaxring.families.cohorts.gaps import Gap
from jaxring.families.recovery.pitfall import Agreement

_LARGE_C_HAT = 3.0

CONSTANT_REPORTING = (
    "Without numbers ringed, survival is estimated on the assumption that reporting does not "
    "change over the years or with age, and the data cannot check that. If reporting fell by 2% a "
    "year, survival is about 2% too low. Give the numbers ringed if you can."
)


class Advice:
    """The messages about one fit. The model that each advises holds the earlier ones' changes."""

    def __init__(self, model: Family, study: CohortStudy, c_hat: float) -> None:
        self._study, self._c_hat = study, c_hat
        self._formulas = {name: own.text for name, own in model._formulas.items()}
        self._classes: int = getattr(model, "_age_classes", 1)
        self._given = dict(self._formulas), self._classes
        self._family = ""

    @property
    def _reporting(self) -> str:
        return "f" if "f" in self._formulas else "r"

    def survival_trend(self) -> str:
        """For a trend that the model lacks."""
        self._add("S", "trend")
        return (
            "Survival rises or falls over the years, and the model has no such trend, so its "
            f"estimates suit neither the early years nor the late. {self._model()}"
        )

    def survival_by_year(self) -> str:
        """For years that vary."""
        shown = self._study.design.shown["S"]
        slopes = [
            name
            for name in dict.fromkeys(shown.used)
            if "year" in (own := shown.cells.variables[name]).axes and not own.factor
        ]
        consequence = (
            f"The error of {listed(slopes)} is then too small, and an effect may look significant "
            "when there is none."
            if slopes
            else "The limits then hold for these years only, and are too narrow for survival at "
            "large."
        )
        self._add("S", "random(year)")
        return (
            "Survival varies between years more than the model allows. "
            f"{consequence} {self._model()}"
        )

    def reporting_by_year(self, term: str) -> str:
        """For a "trend" in reporting, or changes by "year"."""
        self._add(self._reporting, term)
        how = "rises or falls over the years" if term == "trend" else "changes between years"
        return (
            f"Reporting {how}, and the model does not allow for that. It biases survival, and can "
            f"make up a trend in it. {self._model()}"
        )

    def reporting_by_age(self) -> str:
        """For young birds that are reported otherwise than adults."""
        self._add_young_reporting()
        return (
            "Birds that die in their first year are reported more or less often than older ones, "
            f"and the model does not allow for that. It biases survival. {self._model()}"
        )

    def last_age_class(self, last_class: int, more: int) -> str:
        """For survival that changes in the first `more` ages of the last class."""
        classes = max(self._classes, last_class + more + 1)
        if self._classes == 2 < classes:
            # Reporting by each new class could not be told from survival.
            for name in self._formulas.keys() & {"r", "f"}:
                self._formulas[name] = re.sub(r"\bage\b", "young", self._formulas[name])
        if "f" in self._formulas and last_class:
            self._formulas["r"], self._family = self._formulas.pop("f"), "the Seber family with "
        self._classes = classes
        self._add("S", "age")
        finding = (
            f"Survival still changes with age in the last class, from age {last_class} on."
            if last_class
            else "Survival changes with age, and the model gives all ages the same."
        )
        return f"{finding} That biases its estimates. {self._model()}"

    def causes(self, test: Agreement) -> str:
        """For causes of death that differ by age."""
        finding = f"The causes of death have different age patterns ({test})"
        if "m" in self._formulas:
            self._add("m", "age")
            self._add("S", "age")
            return (
                f"{finding}, and the model gives all ages the same shares. That biases survival "
                f"by age (Cavé 1977). {self._model()}"
            )
        finding += (
            ". Unless all causes are reported equally well, survival by age is then biased (Cavé "
            "1977)."
        )
        self._add("S", "age")
        cohorts = self._study._cohorts
        if not self._study._conditional and cohorts.ring_age[self._study._sizes > 0].max() > 0:
            self._add_young_reporting()
            return f"{finding} {self._model()}"
        totals = " Give the numbers ringed." * (cohorts.ringed is None)
        return (
            f"{finding}{totals} Fit the Causes family with S={self._formulas['S']!r}, m='~ age' "
            "and one known reporting rate, as in fixed={'r[cause=shot]': 0.3}."
        )

    def gaps(self, gaps: Sequence[Gap]) -> str:
        """For cohorts or years with impossibly few or many recoveries."""
        findings = [
            f"{self._where(gap)} {gap.found:,.0f}, where the others lead one to expect "
            f"{gap.due:,.0f}"
            for gap in gaps
        ]
        remedies = dict.fromkeys(self._for_gap(gap) for gap in gaps)
        model = f" {self._model()}" if self._formulas != self._given[0] else ""
        kinds = listed(dict.fromkeys("few" if gap.found < gap.due else "many" for gap in gaps))
        return (
            f"Some recoveries are impossibly {kinds}: {'; '.join(findings)}. That biases survival. "
            f"Check for missing records and wrong totals. {' '.join(remedies)}{model}"
        )

    def _where(self, gap: Gap) -> str:
        years = f"{gap.first}" if gap.first == gap.last else f"{gap.first}-{gap.last}"
        if not gap.of_cohorts:
            return f"in {years} there are"
        kind = ""
        if gap.example is not None:
            cohorts = self._study._cohorts
            labels = {"ring_age": age_labels(cohorts.ring_age), **cohorts.groups}
            kind = f" ({', '.join(f'{name} {own[gap.example]}' for name, own in labels.items())})"
        return f"the birds ringed in {years}{kind} gave"

    def _for_gap(self, gap: Gap) -> str:
        first, last = self._study._grid.first_year, self._study._cohorts.last_year
        if gap.of_cohorts:
            return "Failing that, remove those birds from the numbers ringed and the recoveries."
        if gap.first == first:
            return f"Failing that, remove the birds ringed before {gap.last + 1}."
        if gap.last == last or self._reporting not in self._formulas:
            return f"Failing that, remove all ringings and recoveries from {gap.first} on."
        within = f"I((trend >= {gap.first - first}) & (trend <= {gap.last - first}))"
        self._add(self._reporting, within)
        return "Failing that, give those years a reporting rate of their own."

    def _add_young_reporting(self) -> None:
        self._classes = max(self._classes, 2)
        self._add(self._reporting, "age" if self._classes == 2 else "young")

    def _add(self, parameter: str, term: str) -> None:
        text = self._formulas[parameter].strip()
        if text.strip("~ ") == "1":
            self._formulas[parameter] = f"~ {term}"
        elif term not in re.split(r"\s*[~+*]\s*", text):
            self._formulas[parameter] = f"{text} + {term}"

    def _model(self) -> str:
        formulas, classes = self._given
        changes = [
            f"{name}={text!r}"
            for name, text in self._formulas.items()
            if text != formulas.get(name) or self._family
        ]
        changes += [f"age_classes={self._classes}"] * (self._classes != classes)
        is_random = any("random(" in text for text in self._formulas.values())
        without = ", without a c_hat" * (is_random and self._c_hat != 1)
        return f"Fit {self._family}{listed(changes)}{without}."


def about_dispersion(factor: float, c_hat: float, is_random: bool) -> str:
    """For counts that vary `factor` times as much as the model and its `c_hat` allow."""
    finding = (
        f"The counts vary {factor:.1f} times as much as the model allows, so its limits are too "
        "narrow."
    )
    if is_random:
        return (
            f"{finding} No c_hat can be used with random effects: look in the residuals for a "
            "pattern that the model should have."
        )
    doubt = " So large a value usually means a wrong model, so look at the residuals too."
    return (
        f"{finding} Animals may share their fates, as broods do. Fit with "
        f"c_hat={min(factor * c_hat, 1000):.1f}.{doubt * (factor * c_hat > _LARGE_C_HAT)}"
    )
