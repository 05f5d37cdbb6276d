"""Reads the terms that add random effects: random(), ar1(), s() and those of R's lme4."""

from typing import Literal, NamedTuple

from jaxring.design.language import FormulaError
from jaxring.design.language.expansion import ON_RANDOM, Term, expand
from jaxring.design.language.expressions import arguments_of
from jaxring.design.language.syntax import Node, as_term

# How the effects of one term are related. Two that are "paired" have a correlation, and the
# effects of a "smooth" are the coefficients of a curve.
Kind = Literal["independent", "paired", "autoregressive", "smooth"]

# By factor of time, the number that counts its years.
YEARS_OF = {"year": "trend", "time": "trend", "cohort": "Cohort"}


class Written(NamedTuple):
    """A random term as a formula has it.

    Attributes:
        factors: Each combination of their levels has effects of its own. In an autoregression,
            the last is that of time.
        multiplier: The formula of what multiplies those effects.
        curve: For a smooth, the expression that gives its columns, and what the user called it.
        by: For a smooth, a variable by which there are several.
    """

    kind: Kind
    factors: tuple[str, ...]
    multiplier: str
    curve: tuple[str, str] = ("", "")
    by: str = ""


def is_special(part: Node) -> bool:
    """Whether a part of a term makes it a random one."""
    return part.is_call("random", "ar1", "s") or part.is_operator("|", "||")


def read_random(term: Term) -> tuple[list[Term], list[Written]]:
    """The fixed terms and the random ones that a term with a special part stands for."""
    written = ":".join(part.written for part in term)
    others = tuple(part for part in term if not is_special(part))
    smooths = [part for part in term if part.is_call("s")]
    groupings = [part for part in term if is_special(part) and part not in smooths]
    is_plain = all(part.is_call("random") for part in groupings)
    if len(smooths) > 1 or len(groupings) > 1 or (smooths and not is_plain):
        raise FormulaError(f"cannot use the term {written}. {ON_RANDOM}")
    if smooths:
        return _smooth(smooths[0], others, groupings)

    (part,) = groupings
    if part.kind == "operator":
        if others:
            raise FormulaError(f"cannot use the term {written}. Put all its slopes before the |.")
        slopes, levels = part.arguments
        kind: Kind = "paired" if part.is_operator("|") else "independent"
        return [], [Written(kind, each, f"~ {slopes.written}") for each in _factors(levels)]
    if part.is_call("ar1"):
        return [], [Written("autoregressive", _series(part), _product(others))]
    return [], [Written("independent", each, _product(others)) for each in _factors(_only(part))]


def _smooth(call: Node, others: Term, groupings: list[Node]) -> tuple[list[Term], list[Written]]:
    """A smooth is a straight line, and a curve whose coefficients are random effects."""
    arguments = arguments_of(call)
    x, by = arguments.pop("x"), arguments.pop("by", None)
    if by is not None and (by.kind != "name" or groupings):
        raise FormulaError(
            f"cannot use the term {call.written}. Write it like s(year, by=species) or "
            "s(year):random(species)."
        )
    number = Node("name", YEARS_OF.get(x.value.lower(), x.value)) if x.kind == "name" else x
    line = Node("call", "center", (number,), ("",))
    curve = Node("call", "s", (number, *arguments.values()), ("", *arguments))
    names = (curve.written, f"s({x.written})")
    if not groupings:
        smooth = Written("smooth", (), _product((*others, curve)), names, by.value if by else "")
        return [(*others, *([by] if by else []), line)], [smooth]
    terms = []
    for factors in _factors(_only(groupings[0])):
        terms.append(Written("independent", factors, _product((*others, line))))
        terms.append(Written("smooth", factors, _product((*others, curve)), names))
    return [], terms


def _only(call: Node) -> Node:
    if call.keywords != ("",):
        raise FormulaError(f"cannot use the term {call.written}. {ON_RANDOM}")
    return call.arguments[0]


def _factors(levels: Node) -> list[tuple[str, ...]]:
    """The groupings that an expression stands for: a:b is one, and a/b is a and a:b."""
    terms = expand(levels).terms
    if not terms or any(part.kind != "name" for term in terms for part in term):
        raise FormulaError(f"has random effects by {levels.written}. {ON_RANDOM}")
    return [tuple(part.value for part in term) for term in terms]


def _series(call: Node) -> tuple[str, ...]:
    """The factors of ar1(species:year), or of ar1(year + 0 | species) as R's glmmTMB has it."""
    inside = _only(call)
    sides = inside.arguments if inside.is_operator("|") else [inside]
    groupings = [factors for side in sides for factors in _factors(side)]
    names = [name for factors in groupings for name in factors]
    times = [name for name in names if name.lower() in YEARS_OF]
    if len(times) != 1 or len(groupings) != len(sides):
        raise FormulaError(
            f"cannot use the term {call.written}. Write it like ar1(year), young:ar1(year) or "
            "ar1(species:year)."
        )
    return (*(name for name in names if name not in times), *times)


def _product(parts: Term) -> str:
    return f"~ 0 + {':'.join(f'({part.written})' for part in parts)}" if parts else "~ 1"


def name_of_grouping(term: Written) -> str:
    """Such as "random(species:year)", or nothing for a smooth that no factor divides."""
    call = "ar1" if term.kind == "autoregressive" else "random"
    return f"{call}({':'.join(map(as_term, term.factors))})" if term.factors else ""
