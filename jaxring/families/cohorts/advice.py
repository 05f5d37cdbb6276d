"""What a failed check of a formula says, and the model that mends it."""

import re

from jaxring.design.fixed import Fix, key_of
from jaxring.design.language.syntax import as_term, main_terms
from jaxring.errors import listed
from jaxring.families.base import Specification
from jaxring.families.cohorts import BY_AGE
from jaxring.families.cohorts.alternatives import TRAP_RESPONSE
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
        self._given = {name: formula.text for name, formula in asked.formulas.items()}
        self.formulas = dict(self._given)
        self._classes, self._needs_seber = asked.age_classes, False
        self._changed: set[str] = set()
        self._fixes = list(asked.fixes)

    @property
    def reporting(self) -> str:
        """The parameter that says how often birds are found."""
        return "f" if "f" in self.formulas else "r"

    def on(self, fault: Fault) -> str:
        """The message for a fault, whose remedy joins the advice."""
        parameter = fault.alternative.parameter
        if fault.alternative.check == "trap":
            return self.on_trap_response()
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

    def on_trap_response(self) -> str:
        """The message for captures that depend on the last one. Its remedy joins the advice."""
        recapture = self._asked.family.by_name["p"]
        if "caught" not in recapture.variables:
            return f"{TRAP_RESPONSE} Give the model states for it, or groups or covariates in p."
        self.add("p", "caught")
        for_life = "If they differ for life, add random(bird) to p too."
        return f"{TRAP_RESPONSE} {for_life} {self.model()}".strip()

    def add(self, parameter: str, term: str, instead_of: tuple[str, ...] = ()) -> None:
        """Add a term to a formula that lacks it, and take out any that it makes redundant."""
        terms = main_terms(self.formulas[parameter]) if parameter in self.formulas else []
        if term not in terms:
            kept = [each for each in terms if each not in ("1", *instead_of)]
            self.formulas[parameter] = f"~ {' + '.join([*kept, term])}"
        self._changed.add(parameter)
        # A value that is given for the parameter as a whole would overrule any formula.
        self._fixes = [fix for fix in self._fixes if fix.parameter != parameter or fix.labels]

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
        if classes > self._classes:
            self._fixes = [
                new for fix in self._fixes for new in self._for_more_classes(fix, classes)
            ]
        self._classes = classes
        # Brownie's f changes with survival, and the data cannot give one for each further age.
        holds_survival = [each.name for each in self._asked.parameters if each.holds_survival]
        is_free = not any(fix.parameter in holds_survival for fix in self._fixes)
        self._needs_seber |= bool(holds_survival) and is_free and parameter.role == "survival"
        if not re.search(r"\bage\s*\*|\*\s*age\b", self.formulas[parameter.name]):
            self.add(parameter.name, "age", instead_of=("young", "adult", "was_young"))

    def model(self) -> str:
        """The changes as a sentence, or nothing if there are none."""
        asked, changes = self._asked, []
        for name, text in self.formulas.items():
            is_supplied = name in asked.supplied and name not in self._changed
            is_changed = name in self._changed or text != self._given[name]
            if (is_changed or self._needs_seber) and not is_supplied:
                changes.append(f"{'r' if name == 'f' and self._needs_seber else name}={text!r}")
        if self._classes != asked.age_classes:
            changes.append(f"age_classes={self._classes}")
        if self._fixes != list(asked.fixes) or (self._needs_seber and self._fixes):
            changes.append(f"fixed={asked._replace(fixes=self._fixes).fixed!r}")
        family = "the Seber family with " if self._needs_seber else ""
        is_random = any("random(" in text for text in self.formulas.values())
        without = ", without a c_hat" if is_random and self.c_hat != 1 else ""
        if self.formulas == self._given and self._classes == asked.age_classes:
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
        terms = main_terms(self.formulas[parameter])
        has_intercept = "0" not in terms and not re.search(r"-\s*1\b", self.formulas[parameter])
        for number, term in enumerate(terms):
            # Only beside an intercept, and with its main effect, is the number as good as a factor.
            is_plain = has_intercept and ":" not in term
            if not re.search(r"\w\([^)]*\b(age|adult)\b", term):
                term = re.sub(r"\bage\b", "young" if is_plain else "C(young)", term)
                terms[number] = re.sub(r"\badult\b", "young" if is_plain else "I(1 - young)", term)
        if terms != main_terms(self.formulas[parameter]):
            self.formulas[parameter] = f"~ {' + '.join(terms)}"
        if self._asked.family.by_name[parameter].role == "survival":
            self._changed.add(parameter)

    def _for_more_classes(self, fix: Fix, classes: int) -> list[Fix]:
        """A value that is given for the last age class goes on to hold for all those birds."""
        labels = {name.lower(): label for name, label in fix.labels.items()}
        last = self._classes - 1
        if labels.get("age") != str(last) and labels.get("adult") != "1":
            return [fix]
        others = {name: label for name, label in fix.labels.items() if name.lower() not in BY_AGE}
        ages = [{"young": "0"}] if last == 1 else [{"age": str(a)} for a in range(last, classes)]
        fixes = []
        for age in ages:
            labels = age | others
            fixes.append(fix._replace(key=key_of(fix.parameter, labels), labels=labels))
        return fixes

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
