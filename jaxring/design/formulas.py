"""A parameter's formula, and its design matrix."""

import copy
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from jaxring.arrays import Column, Floats
from jaxring.design.language import FormulaError
from jaxring.design.language.columns import (
    MOST_PARAMETERS,
    design_matrix,
    require_same_as_r,
)
from jaxring.design.language.expansion import Term, expand
from jaxring.design.language.expressions import Evaluator, require_listed
from jaxring.design.language.random_terms import Kind, Written, is_special, read_random
from jaxring.design.language.syntax import Node, parse
from jaxring.errors import InputError, listed

# From variables, the names of the factors among them and their length, to a matrix and its terms.
Builder: TypeAlias = Callable[[Mapping[str, Column], set[str], int], tuple[Floats, list[str]]]
# The name of the column that holds the sum of the offsets. Its coefficient is 1.
OFFSET = "(offset)"


class RandomTerm(NamedTuple):
    """A term that adds random effects, and the formula of what multiplies them."""

    written: Written
    multiplier: "Formula"

    @property
    def kind(self) -> Kind:
        return self.written.kind

    @property
    def factors(self) -> tuple[str, ...]:
        return self.written.factors

    @property
    def by(self) -> str:
        return self.written.by

    @property
    def is_typical(self) -> bool:
        """Whether it is a smooth of all birds or of set groups, and so part of a typical value."""
        return not self.factors


class Formula:
    """One parameter's formula, such as ``"~ age * trend"``.

    Attributes:
        text: The formula as written.
        random: Its random terms, among which are the curved parts of smooths.
        fixed_names: The variables in the other terms.
        offsets: What is added with a coefficient of 1.
    """

    def __init__(
        self, parameter: str, text: str, may_be_empty: bool = False, within: str | None = None
    ) -> None:
        """The multiplier of a random term is `within` the text that its errors name."""
        self.parameter, self.text, self._within = parameter, text, within
        remedy = "Write it like '~ 1', '~ age + year' or '~ age * trend'."
        if not isinstance(text, str) or not text.strip(" ~"):
            raise InputError(f"The formula for {parameter} is {text!r}. {remedy}")
        self.random: list[RandomTerm] = []
        self.offsets: list[Node] = []
        self._learnt: dict[Node, Any] = {}
        self._is_whole = True
        with self.named_in_errors():
            has_intercept, terms = expand(parse(text))
            self._terms: list[Term] = [()] if has_intercept else []
            for term in terms:
                self._add(term)
            self._terms.sort(key=len)
            for expression in self.expressions:
                require_listed(expression)
                if not expression.names and expression not in self.offsets:
                    raise FormulaError(f"has the term {expression.written}, which is a constant.")
        if self.is_empty and (self.random or self.offsets or not may_be_empty):
            raise InputError(f"{self} is not a list of terms. {remedy}")
        self.fixed_names = sorted({name for part in self._fixed_parts for name in part.names})

    @property
    def names(self) -> list[str]:
        """The variables in it."""
        in_random = [name for each in self.random for name in each.factors]
        in_random += [name for each in self.random for name in each.multiplier.names]
        return sorted({*self.fixed_names, *in_random})

    def __str__(self) -> str:
        text = self._within or self.text
        shown = text if len(text) < 1000 else f"{text[:100]}..."
        return f"The formula {shown!r} for {self.parameter}"

    @contextmanager
    def named_in_errors(self) -> Iterator[None]:
        """Say in which formula a fault lies."""
        try:
            yield
        except FormulaError as fault:
            raise InputError(f"{self} {fault}") from None

    def _add(self, term: Term) -> None:
        offsets = [part for part in term if part.is_call("offset")]
        special = [part for part in term if is_special(part)]
        if offsets:
            call = offsets[0]
            if call.keywords != ("",):
                raise FormulaError(
                    f"cannot use the term {call.written}. Write it like offset(log(x))."
                )
            self.offsets.append(Node("call", "I", call.arguments, call.keywords))
        elif not special or (self._within and all(part.is_call("s") for part in special)):
            self._terms.append(term)
        elif self._within:
            raise FormulaError("has one random term inside another. Write them apart.")
        else:
            fixed, random = read_random(term)
            known = set(map(frozenset, self._terms))
            self._terms += [each for each in fixed if frozenset(each) not in known]
            for written in random:
                multiplier = Formula(self.parameter, written.multiplier, within=self.text)
                self.random.append(RandomTerm(written, multiplier))

    @property
    def is_empty(self) -> bool:
        """Whether the formula is ``"~ 0"``."""
        return not self._terms

    @property
    def has_interactions(self) -> bool:
        """Whether any term, random ones aside, is a product."""
        return any(len(term) > 1 for term in self._terms)

    @property
    def expressions(self) -> list[Node]:
        """What its terms and its random effects multiply, such as age or I(trend > 5)."""
        in_random = [part for each in self.random for part in each.multiplier.expressions]
        return list(dict.fromkeys([*self._fixed_parts, *in_random]))

    @property
    def _fixed_parts(self) -> list[Node]:
        return list(dict.fromkeys([*(p for term in self._terms for p in term), *self.offsets]))

    def without(self, terms: Collection[RandomTerm]) -> "Formula":
        """The formula that lacks these of its random terms."""
        return self._copy(random=[term for term in self.random if term not in terms])

    def part_with(self, expressions: Collection[Node]) -> "Formula":
        """The formula whose terms are what each term has of these, for `matrix` alone."""
        terms = [*self._terms, *(term for _, by in self.random for term in by._terms)]  # noqa: SLF001
        terms += [(offset,) for offset in self.offsets]
        parts = (tuple(part for part in term if part in expressions) for term in terms)
        kept = [part for part in dict.fromkeys(parts) if part]
        return self._copy(_terms=kept, random=[], offsets=[], _is_whole=False)

    def having_seen(
        self, expressions: Collection[Node], variables: Mapping[str, Column]
    ) -> "Formula":
        """The formula in which such expressions as scale(mass) keep what these values give."""
        learnt: dict[Node, Any] = {}
        with self.named_in_errors(), np.errstate(all="ignore"):
            for expression in expressions:
                Evaluator(variables, (), learnt).value(expression)
        random = [RandomTerm(term, by._copy(_learnt=learnt)) for term, by in self.random]  # noqa: SLF001
        return self._copy(_learnt=learnt, random=random)

    def _copy(self, **changes: Any) -> "Formula":
        other = copy.copy(self)
        vars(other).update(changes)
        return other

    def matrix(
        self,
        variables: Mapping[str, Column],
        factors: set[str],
        rows: int,
        observed: int | None = None,
    ) -> tuple[Floats, list[str]]:
        """The design matrix and the names of its columns, random terms aside.

        Terms such as scale(x) take their constants from the first `observed` rows, by default all.
        An expression that is itself among the variables is looked up, and not evaluated.
        """
        evaluator = Evaluator(variables, factors, dict(self._learnt), observed)
        with self.named_in_errors(), np.errstate(all="ignore"):
            values = {
                part: variables[part.written]
                if part.kind != "name" and part.written in variables
                else evaluator.value(part)
                for part in self._fixed_parts
            }
            matrix, terms = design_matrix(self._terms, values, rows)
            if self._is_whole:
                require_same_as_r(self._terms, values, rows)
            if self.offsets:
                offset = sum(map(evaluator.numbers, self.offsets), np.zeros(rows))
                matrix, terms = np.column_stack([matrix, offset]), [*terms, OFFSET]
        if not np.isfinite(matrix).all():
            row, column = np.argwhere(~np.isfinite(matrix))[0]
            where = ", ".join(f"{name} is {values[row]}" for name, values in variables.items())
            raise InputError(
                f"{self}: {terms[column]} is not a finite number where {where}. Change the term "
                "or the data."
            )
        return matrix, terms


def one_each(
    variables: Mapping[str, Column], factors: set[str], rows: int
) -> tuple[Floats, list[str]]:
    """A `Builder` that gives every combination of the variables a coefficient of its own."""
    if rows > MOST_PARAMETERS:
        raise InputError(
            f"This model needs a value for each of {rows:,} combinations of {listed(variables)}, "
            f"and the limit is {MOST_PARAMETERS:,}. Remove columns, or fit the groups apart with "
            "fit_many (--by)."
        )
    return np.eye(rows), [
        ":".join(f"{name}[{levels[row]}]" for name, levels in variables.items())
        for row in range(rows)
    ]
