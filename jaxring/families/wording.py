"""A model in plain sentences, for readers who do not know formulas."""

import inspect

from jaxring.design.formulas import Formula
from jaxring.errors import listed
from jaxring.facade import behind
from jaxring.families.base import Family
from jaxring.families.registry import on_supplied

_VARIABLES = {
    "age": "age class",
    "young": "whether a bird is in its first year",
    "adult": "whether a bird is in the last age class",
    "was_young": "whether a bird was in its first year before that occasion",
    "new": "whether a bird has just been marked",
    "time": "year",
    "trend": "a trend over the years",
    "Time": "a trend over the years",
    "cohort": "year of ringing",
    "Cohort": "a trend over the years of ringing",
    "Age": "age in years",
    "ring_age": "age at ringing",
}


def in_words(model: Family) -> list[str]:
    """The family, each formula, and the options."""
    asked, summary = behind(model), (inspect.getdoc(model) or "").split("\n")[0]
    sentences = [f"The {type(model).__name__} family. {summary}"]
    for name, formula in asked.formulas.items():
        sentences.append(_formula_in_words(formula, asked.family.by_name[name].meaning))
    sentences += on_supplied(asked.supplied)
    names = {name for formula in asked.formulas.values() for name in formula.names}
    classes = asked.age_classes
    if names & {"age", "adult"} and 0 < classes < 100:
        sentences.append(
            f"There are {classes} age classes. Class 0 is the first year of life; class "
            f"{classes - 1} holds all older birds, and those ringed as adults."
        )
    for fix in asked.fixes:
        known = f"known from elsewhere as {fix.value:g}, with a standard error of {fix.error:g}"
        sentences.append(f"{fix.key} is {known if fix.error else f'fixed at {fix.value:g}'}.")
    if asked.link == "cloglog":
        sentences.append("The link is the complementary log-log.")
    return [*sentences, *footnotes(model)]


def heading(model: Family) -> list[str]:
    """What goes above any result: the whole model, and which of its formulas were supplied."""
    return [repr(model), *on_supplied(behind(model).supplied)]


def footnotes(model: Family) -> list[str]:
    """What goes under any table of the model's estimates."""
    return behind(model).family.footnotes


def _formula_in_words(formula: Formula, meaning: str) -> str:
    subject = f"{formula.parameter}, the {meaning}," if meaning else formula.parameter
    variables = [_VARIABLES.get(name, name) for name in formula.fixed_names]
    clauses = [f"depends on {listed(variables, 12)}"] if variables else []
    if len(variables) > 1:
        clauses[0] += ", which interact" if formula.has_interactions else ", whose effects add up"
    for term in formula.random:
        factors = " and ".join(_VARIABLES.get(name, name) for name in term.factors)
        according = listed(_VARIABLES.get(name, name) for name in term.multiplier.names)
        if term.is_typical:
            clauses.append(f"follows a smooth curve, {term.written.curve[1]}")
        elif term.kind == "autoregressive":
            clauses.append(f"varies at random by {factors}, with each year like the last")
        else:
            clauses.append(f"varies at random by {factors}")
        if according and not term.is_typical:
            clauses[-1] += f", according to {according}"
    clauses = list(dict.fromkeys(clauses))
    return f"{subject} {', and '.join(clauses) or 'is constant'} ({formula.text})."
