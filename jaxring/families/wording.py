"""A model in plain sentences, for readers who do not know formulas."""

import inspect

from jaxring.design.formulas import Formula
from jaxring.errors import listed
from jaxring.families.base import Family

MEANINGS = {
    "S": "annual survival",
    "r": "reporting rate",
    "f": "recovery rate",
    "m": "share of deaths",
    "mortality": "mortality",
    "g": "resighting rate",
    "P": "collar retention",
    "beta": "relative death rate",
    "alpha": "mean death rate",
}
_VARIABLES = {
    "age": "age class",
    "young": "whether a bird is in its first year",
    "adult": "whether a bird is in the last age class",
    "time": "year",
    "trend": "a trend over the years",
    "Time": "a trend over the years",
    "cohort": "year of ringing",
    "ring_age": "age at ringing",
}


def in_words(model: Family) -> list[str]:
    """The family, each formula, and the options."""
    summary = (inspect.getdoc(model) or "").split("\n")[0]
    sentences = [f"The {type(model).__name__} family. {summary}"]
    sentences += [_formula_in_words(own) for own in model._formulas.values()]
    names = {name for own in model._formulas.values() for name in own.names}
    classes = getattr(model, "_age_classes", None)
    if names & {"age", "adult"} and classes and classes < 100:
        sentences.append(
            f"There are {classes} age classes. Class 0 is the first year of life; class "
            f"{classes - 1} holds all older birds, and those ringed as adults."
        )
    for fix in model._fixes:
        known = f"known from elsewhere as {fix.value:g}, with a standard error of {fix.error:g}"
        sentences.append(f"{fix.key} is {known if fix.error else f'fixed at {fix.value:g}'}.")
    return sentences + ["The link is the complementary log-log."] * (model._link == "cloglog")


def _formula_in_words(formula: Formula) -> str:
    name = formula.parameter
    subject = f"{name}, the {MEANINGS[name]}," if name in MEANINGS else name
    variables = [_VARIABLES.get(own, own) for own in formula.fixed_names]
    clauses = [f"depends on {listed(variables, 12)}"] * bool(variables)
    if len(variables) > 1:
        clauses[0] += ", which interact" if formula.has_interactions else ", whose effects add up"
    for factor, multiplier in formula.random:
        according = listed(_VARIABLES.get(own, own) for own in multiplier.names)
        clauses.append(
            f"varies at random by {_VARIABLES.get(factor, factor)}"
            + f", according to {according}" * bool(according)
        )
    return f"{subject} {', and '.join(clauses) or 'is constant'} ({formula.text})."
