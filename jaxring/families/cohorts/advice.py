"""What a failed check of a formula says, and the model that mends it."""

import re

from jaxring.design.formulas import as_term, main_terms
from jaxring.errors import listed
from jaxring.families.base import Specification
from jaxring.families.cohorts.faults import Fault

_FINDINGS = {
    "new": "is not the same for birds that have just been marked as for others",
    "trend": "rises or falls over the years",
    "year": "varies between years",
    "year_by_age": "varies between years in one way for young birds and in another for older ones",
}


class Advice:
    """Changes to a model. Each message advises the changes of the earlier ones too."""

    def __init__(self, asked: Specification, c_hat: float) -> None:
        self._asked, self.c_hat = asked, c_hat
        self.formulas = {name: formula.text for name, formula in asked.formulas.items()}
        self._classes, self._needs_seber = asked.age_classes, False
        self._changed: set[str] = set()

    @property
    def reporting(self) -> str:
        """The parameter that says how often birds are found."""
        return "f" if "f" in self.formulas else "r"

    def on(self, fault: Fault) -> str:
        """The message for a fault, whose remedy joins the advice."""
        parameter = fault.alternative.parameter
        if fault.alternative.kind == "no_term":
            return fault.alternative.message
        for each in (fault, *fault.rivals):
            self._mend(each)
        subject = parameter.in_words if parameter.meaning else f"the parameter {parameter.name}"
        sentences = [
            f"T{subject[1:]} {_finding(fault)}, and the model does not allow for that.",
            self._consequence(fault),
        ]
        if fault.rivals:
            others = listed(rival.alternative.parameter.name for rival in fault.rivals)
            sentences.append(f"The difference may lie in {others} instead, so allow for that too.")
        return " ".join([*sentences, self.model()])

    def add(self, parameter: str, term: str, instead_of: tuple[str, ...] = ()) -> None:
        """Add a term to a formula that lacks it, and take out any that it makes redundant."""
        terms = main_terms(self.formulas[parameter])
        if term not in terms:
            kept = [each for each in terms if each not in ("1", *instead_of)]
            self.formulas[parameter] = f"~ {' + '.join([*kept, term])}"
        self._changed.add(parameter)

    def add_ages(self, name: str, shared_from: int) -> None:
        """Give a parameter a value for each age at the start of a year, up to this one."""
        parameter = self._asked.family.by_name[name]
        at_occasion = parameter.timing == "occasion"
        if shared_from == 1:
            self._classes = max(self._classes, 2)
            young = "age" if self._classes == 2 else "young"
            self.add(parameter.name, "was_young" if at_occasion else young)
            return
        classes = max(self._classes, shared_from + 1 + at_occasion)
        if self._classes == 2:
            for other in self.formulas.keys() - {name}:
                self._keep_two_classes(other)
        self._classes = classes
        # Brownie's f changes with survival, and the data cannot give one for each further age.
        self._needs_seber |= self._asked.family.name == "Brownie" and parameter.role == "survival"
        if not re.search(r"\bage\s*\*|\*\s*age\b", self.formulas[parameter.name]):
            self.add(parameter.name, "age", instead_of=("young", "adult", "was_young"))

    def model(self) -> str:
        """The changes as a sentence, or nothing if there are none."""
        asked, changes = self._asked, []
        for name, text in self.formulas.items():
            is_supplied = name in asked.supplied and name not in self._changed
            is_changed = name in self._changed or text != asked.formulas[name].text
            if (is_changed or self._needs_seber) and not is_supplied:
                changes.append(f"{'r' if name == 'f' and self._needs_seber else name}={text!r}")
        if self._classes != asked.age_classes:
            changes.append(f"age_classes={self._classes}")
        family = "the Seber family with " if self._needs_seber else ""
        is_random = any("random(" in text for text in self.formulas.values())
        without = ", without a c_hat" if is_random and self.c_hat != 1 else ""
        is_same = all(text == asked.formulas[name].text for name, text in self.formulas.items())
        if is_same and self._classes == asked.age_classes:
            return ""
        return f"Fit {family}{listed(changes, 12)}{without}."

    def _mend(self, fault: Fault) -> None:
        _, parameter, kind, variable, _ = fault.alternative
        if kind == "age":
            self.add_ages(parameter.name, fault.ages[1])
        elif kind == "year_by_age":
            self.add(parameter.name, "age:random(year)", instead_of=("random(year)",))
        elif kind == "year" and parameter.role == "survival":
            self.add(parameter.name, "random(year)")
        elif kind == "year":
            self.add(parameter.name, "year", instead_of=("trend", "Time"))
        else:
            self.add(parameter.name, as_term(variable) if kind == "group" else kind)

    def _keep_two_classes(self, parameter: str) -> None:
        """Where there are to be more age classes, a formula's two are young and the rest."""
        text = self.formulas[parameter]
        if ":" not in text and "I(" not in text:
            self.formulas[parameter] = re.sub(r"\b(age|adult)\b", "young", text)
        if self._asked.family.by_name[parameter].role == "survival":
            self._changed.add(parameter)

    def _consequence(self, fault: Fault) -> str:
        parameter, kind = fault.alternative.parameter, fault.alternative.kind
        if parameter.role != "survival":
            made_up = ", and make up a trend in it" if kind in ("trend", "year") else ""
            return f"That can bias survival{made_up}."
        if fault.alternative.is_yearly:
            return (
                "Its limits are then too narrow, and a trend or a yearly covariate can look "
                "significant when it has no effect."
            )
        if kind == "new":
            return "Some of those may be transients, which only pass through."
        if kind == "trend":
            return "Its estimates then suit neither the early years nor the late."
        return "That biases its estimates."


def _finding(fault: Fault) -> str:
    _, parameter, kind, variable, _ = fault.alternative
    if kind == "group":
        return f"differs by {variable}"
    if kind != "age":
        return _FINDINGS[kind]
    first = fault.ages[0]
    if first:
        return f"still changes with age from age {first + (parameter.timing == 'occasion')} on"
    return "changes with age"
