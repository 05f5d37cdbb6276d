"""The model that mends the checks that failed."""

import re

from jaxring.errors import listed
from jaxring.families.base import Specification


class Advice:
    """Changes to a model. Each message advises the changes of the earlier ones too."""

    def __init__(self, asked: Specification, c_hat: float) -> None:
        self._asked, self.c_hat = asked, c_hat
        self.formulas = {name: formula.text for name, formula in asked.formulas.items()}
        self._classes, self._family = asked.age_classes, ""

    @property
    def reporting(self) -> str:
        """The parameter that says how often birds are found."""
        return "f" if "f" in self.formulas else "r"

    def add(self, parameter: str, term: str) -> None:
        """Add a term to a formula that lacks it."""
        text = self.formulas[parameter].strip()
        if text.strip("~ ") == "1":
            self.formulas[parameter] = f"~ {term}"
        elif term not in re.split(r"\s*[~+*]\s*", text):
            self.formulas[parameter] = f"{text} + {term}"

    def model(self) -> str:
        """The changes as a sentence, or nothing if there are none."""
        given = self._asked.arguments
        changes = [
            f"{name}={text!r}"
            for name, text in self.formulas.items()
            if text != given.get(name) or self._family
        ]
        if self._classes != self._asked.age_classes:
            changes.append(f"age_classes={self._classes}")
        is_random = any("random(" in text for text in self.formulas.values())
        without = ", without a c_hat" if is_random and self.c_hat != 1 else ""
        return f"Fit {self._family}{listed(changes)}{without}." if changes else ""
