"""The terms that a rate without a formula takes from survival's.

Any such rate can be mistaken for survival. So wherever survival may differ, it may differ too. The
terms are not chosen by tests, as a difference that is too small to detect can still bias survival.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from jaxring.data.dataset import Dataset
from jaxring.design.formulas import Formula, RandomTerm
from jaxring.design.language.syntax import as_term
from jaxring.design.terms import Terms
from jaxring.families.base import Specification
from jaxring.families.cohorts import BY_AGE
from jaxring.families.description import Parameter

# In this order, as of two terms that the study cannot separate, the earlier one is kept.
Kind = Literal["age", "new", "group", "trend", "as_it_is"]
_ORDER = ["age", "new", "group", "trend", "as_it_is"]


class Term(NamedTuple):
    """A term of a supplied formula.

    Attributes:
        kind: Individual covariates and random effects are taken "as_it_is", whatever the study.
        variable: What it depends on.
    """

    text: str
    kind: Kind
    variable: str


def survival_formula(asked: Specification, data: Dataset) -> str:
    """That of a survival which was given none."""
    survival = asked.survival
    assert survival is not None
    by_age = data.has_young and "age" in survival.variables and asked.age_classes > 1
    if not by_age or survival.timing == "both" or asked.is_one_value(survival.name):
        return survival.usual
    return with_terms(survival, ["age"])


def with_terms(parameter: Parameter, texts: Sequence[str]) -> str:
    """A parameter's usual formula, and these terms."""
    if parameter.usual == "~ 1" and texts:
        return f"~ {' + '.join(texts)}"
    return " + ".join([parameter.usual, *texts])


def terms_following(
    survivals: Sequence[Terms], parameter: Parameter, classes: Sequence[int], data: Dataset
) -> list[Term]:
    """The main effects of these formulas of survival, whose models have so many age classes."""
    terms, ages = [], set()
    for survival in survivals:
        for expression in survival.formula.expressions:
            names = expression.names
            for name in names:
                variable = survival.variables[name]
                # An expression of one variable comes as it is, such as log(mass) or C(site).
                is_alone = all(survival.variables[each] in data.individual for each in names)
                text = as_term(name)
                if is_alone or len(names) == 1:
                    is_operator = expression.kind == "operator"
                    text = f"I({expression.written})" if is_operator else expression.written
                terms.append(_following(variable, text, data))
                ages |= {variable} & BY_AGE
        for random in survival.formula.random:
            terms += _following_random(random, survival, data)
        if survival.has_bird_effect and parameter.topic == "recapture":
            terms.append(Term("random(bird)", "as_it_is", "mixture"))
    terms = [*_of_age(ages, parameter, classes), *(t for t in terms if t.kind != "age")]

    usual = Formula(parameter.name, parameter.usual).names
    usual += ["trend"] if "year" in usual else []
    changes = parameter.timing != "both"
    possible = [
        *data.groups,
        *data.individual,
        "ring_age",
        *(parameter.variables if changes else ()),
    ]
    terms = [term for term in terms if term.variable in possible and term.variable not in usual]
    return sorted(dict.fromkeys(terms), key=lambda term: _ORDER.index(term.kind))


def _following_random(random: RandomTerm, survival: Terms, data: Dataset) -> list[Term]:
    """Groups whose survival differs at random get random levels, and for time random trends."""
    by_factor = [
        _following(survival.variables[name], as_term(name), data) for name in random.factors
    ]
    groups = [term for term in by_factor if term.kind == "group"]
    terms = [term for term in by_factor if term.kind != "group"]
    if groups:
        grouping = f"random({':'.join(term.text for term in groups)})"
        terms.append(Term(grouping, "as_it_is", groups[0].variable))
        meant = [survival.variables[name] for name in (*random.factors, *random.multiplier.names)]
        if any(_following(name, "", data).kind == "trend" for name in meant):
            terms.append(Term(f"center(trend):{grouping}", "as_it_is", "trend"))
    return terms


def _following(variable: str, text: str, data: Dataset) -> Term:
    if variable in data.individual:
        return Term(text, "as_it_is", variable)
    if variable in (*data.groups, "ring_age", "state"):
        return Term(text, "group", variable)
    if variable in BY_AGE:
        return Term(variable, "age", variable)
    if variable == "new":
        return Term("new", "new", "new")
    if variable == "mixture":
        return Term("mixture", "as_it_is", "mixture")
    # What is left is the year, the cohort, or a yearly covariate.
    return Term("trend", "trend", "trend")


def _of_age(ages: set[str], parameter: Parameter, classes: Sequence[int]) -> list[Term]:
    """The first year of life, and then any further classes, which a study may not separate."""
    has_more = max(classes) > 2
    names = ["young"] if "young" in ages or "age" in ages else []
    if has_more and len(set(classes)) == 1:
        names += ["age"] if "age" in ages else sorted(ages & {"adult"})
    elif not has_more and ages - {"young"}:
        names = ["age"]
    elif ages:
        names = ["young"]

    # A bird is a year old by its first recapture.
    if parameter.timing == "occasion" and names:
        is_first_year = names[0] == "young" or not has_more
        names[0] = "was_young" if is_first_year else names[0]
    return [Term(name, "age", name) for name in names]
