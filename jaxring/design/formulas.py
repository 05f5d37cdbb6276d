"""Formulas to design matrices.

A formula is Python code, so it comes only from the caller. Names and labels from the data reach
it as values, never as text to be evaluated.
"""

import ast
import builtins
import copy
import keyword
import re
import unicodedata
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from typing import Any, TypeAlias

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError
from formulaic.parser.types import Factor, Term
from formulaic.transforms import TRANSFORMS

from jaxring.arrays import Column, Floats
from jaxring.data.cohorts import distinct
from jaxring.design.r_syntax import refuse_other_meanings, with_powers
from jaxring.errors import InputError, listed

MOST_PARAMETERS = 5000
_MOST_ENTRIES = 50_000_000
# Matrices of up to so many rows are kept, and so many of those.
_FEW_ROWS, _MOST_KEPT = 50, 200
_RANDOM = re.compile(r"random\(\s*(\w+)\s*\)")
# As in R's lme4.
_RANDOM_INTERCEPT = re.compile(r"\(\s*1\s*\|\s*(\w+)\s*\)")
_QUOTED = re.compile(r"""('[^']*'|"[^"]*"|`[^`]*`)""")

# From variables, the names of the factors among them and their length, to a matrix and its terms.
Builder: TypeAlias = Callable[[Mapping[str, Column], set[str], int], tuple[Floats, list[str]]]


# By expression, what formulaic keeps of the data, such as a mean.
Constants: TypeAlias = dict[str, Any]

_kept: dict[str, tuple[Floats, list[str]]] = {}


class Formula:
    """One parameter's formula, such as ``"~ age * trend"``.

    Attributes:
        text: The formula as written.
        names: The variables in it.
        random: Each random term's factor, and the formula of what multiplies its effects.
        fixed_names: The variables in the other terms.
        expressions: What its terms multiply, such as "age" or "I(trend > 5)".
    """

    def __init__(self, parameter: str, text: str, may_be_empty: bool = False) -> None:
        self.parameter, self.text = parameter, text
        self._constants: Constants = {}
        remedy = (
            "Write it like '~ 1', '~ age + year' or '~ age * trend', with nothing before the ~."
        )
        if not isinstance(text, str) or not text.strip(" ~"):
            raise InputError(f"The formula for {parameter} is {text!r}. {remedy}")
        if "|" in text or "random" in text:
            remedy += " Write random effects like '~ age + random(year)' or 'young:random(year)'."
        code = with_powers(_joined(text), str(self))
        try:
            parsed = formulaic.Formula(_RANDOM_INTERCEPT.sub(r"random(\1)", code))
        except (FormulaicError, SyntaxError) as error:
            raise InputError(f"{self} cannot be read: {_first_line(error)}. {remedy}") from None
        if not isinstance(parsed, formulaic.SimpleFormula):
            raise InputError(f"{self} is not a list of terms. {remedy}")
        self.random: list[tuple[str, Formula]] = []
        self._parsed = self._without_random(parsed, remedy)
        if not len(self._parsed) and (self.random or not may_be_empty):
            raise InputError(f"{self} is not a list of terms. {remedy}")
        codes = [factor.expr for term in parsed for factor in term.factors]
        self.expressions = list(dict.fromkeys(codes))
        for expression in self.expressions:
            refuse_other_meanings(expression, str(self))
        self.fixed_names = _variables_in(self._parsed)
        in_random = [name for factor, by in self.random for name in (factor, *by.names)]
        self.names: list[str] = sorted({*self.fixed_names, *in_random})

    def _without_random(self, parsed: Any, remedy: str) -> Any:
        fixed = []
        for term in parsed:
            factors = [
                match[1] for factor in term.factors if (match := _RANDOM.fullmatch(factor.expr))
            ]
            others = [factor.expr for factor in term.factors if not _RANDOM.fullmatch(factor.expr)]
            if len(factors) > 1 or any(re.search(r"(?<![\w.])random\(", code) for code in others):
                raise InputError(f"{self}: the term {term} cannot be used. {remedy}")
            if factors:
                multiplier = f"~ 0 + {':'.join(others)}" if others else "~ 1"
                self.random.append((factors[0], Formula(self.parameter, multiplier)))
            else:
                fixed.append(term)
        return formulaic.SimpleFormula(fixed) if self.random else parsed

    @property
    def is_empty(self) -> bool:
        """Whether the formula is ``"~ 0"``."""
        return not len(self._parsed)

    @property
    def has_interactions(self) -> bool:
        """Whether any term, random ones aside, is a product."""
        return any(len(term.factors) > 1 for term in self._parsed)

    def factors_with(self, names: Collection[str]) -> list[str]:
        """The factors of the fixed terms that use any of these variables, such as "I(frost**2)"."""
        factors = {factor.expr: factor for term in self._parsed for factor in term.factors}
        alone = {
            code: formulaic.SimpleFormula([Term([factor])]) for code, factor in factors.items()
        }
        return [code for code, formula in alone.items() if set(_variables_in(formula)) & set(names)]

    @property
    def terms(self) -> list[Term]:
        """The fixed terms, and those that multiply random effects."""
        return [*self._parsed, *(term for _, by in self.random for term in by.terms)]

    def variables_by_factor(self) -> dict[str, list[str]]:
        """What each factor of those terms names."""
        factors = [factor for term in self.terms for factor in term.factors]
        return {
            factor.expr: _variables_in(formulaic.SimpleFormula([Term([factor])]))
            for factor in factors
        }

    def part_with(self, factors: Collection[str]) -> "Formula":
        """The formula whose terms are what each term has of these factors, for `matrix` alone."""
        return self._copy(_parsed=self._only(factors), random=[])

    def constants_of(self, factors: Collection[str], variables: Mapping[str, Column]) -> Constants:
        """What such factors as scale(mass) learn from these values."""
        with np.errstate(all="ignore"), suppress(FormulaicError, TypeError, ValueError):
            matrix = self._only(factors).get_model_matrix(
                pd.DataFrame(variables), context={}, na_action="ignore", output="numpy"
            )
            return matrix.model_spec.transform_state
        return {}  # The fault shows when a matrix is built.

    def with_constants(self, constants: Constants) -> "Formula":
        """The formula that uses these constants, whatever values it is given."""
        random = [(factor, by.with_constants(constants)) for factor, by in self.random]
        return self._copy(_constants=constants, random=random)

    def _only(self, factors: Collection[str]) -> Any:
        parts = [[each for each in term.factors if each.expr in factors] for term in self.terms]
        return formulaic.SimpleFormula(list(dict.fromkeys(Term(part) for part in parts if part)))

    def _copy(self, **changes: Any) -> "Formula":
        other = copy.copy(self)
        vars(other).update(changes)
        return other

    def __str__(self) -> str:
        return f"The formula {self.text!r} for {self.parameter}"

    def matrix(
        self,
        variables: Mapping[str, Column],
        factors: set[str],
        rows: int,
        observed: int | None = None,
    ) -> tuple[Floats, list[str]]:
        """The design matrix and the names of its columns, random terms aside.

        Terms such as scale(x) take their constants from the first `observed` rows, by default all.
        A factor that is itself among the variables is looked up, and not evaluated.
        """
        if self.is_empty:
            return np.zeros((rows, 0)), []
        numbers = [name for name in self.fixed_names if name not in factors]
        if numbers and observed is None and self._only_multiplies(variables, numbers):
            return self._from_levels(variables, factors, numbers, rows)
        return self._remembered(variables, factors, rows, observed)

    def _only_multiplies(self, variables: Mapping[str, Column], numbers: list[str]) -> bool:
        """Whether every term is a product of variables, of which these are ordinary numbers."""
        parts = {factor.expr for term in self._parsed for factor in term.factors}
        if not parts - {"1"} == set(self.fixed_names) <= variables.keys():
            return False
        columns = [variables[name] for name in numbers]
        return all(each.dtype.kind in "if" and np.all(np.abs(each) < 1e30) for each in columns)

    def _from_levels(
        self, variables: Mapping[str, Column], factors: set[str], numbers: list[str], rows: int
    ) -> tuple[Floats, list[str]]:
        """Such a matrix is that of the factors' levels, which strata share, times the numbers."""
        levels = {name: variables[name] for name in self.fixed_names if name in factors}
        kind, first = distinct(list(levels.values()), rows)
        copies = 1 + len(numbers)
        if len(first) * copies > _FEW_ROWS:
            return self._remembered(variables, factors, rows, None)
        # Every number is 1, and then each in turn is 2, to show the columns that it multiplies.
        trial = {name: np.tile(values[first], copies) for name, values in levels.items()}
        for place, name in enumerate(numbers, start=1):
            trial[name] = np.repeat(1.0 + (np.arange(copies) == place), len(first))
        trials, terms = self._remembered(trial, set(levels), len(first) * copies, None)
        ones, *doubled = np.split(trials, copies)
        matrix = ones[kind]
        for name, changed in zip(numbers, doubled, strict=True):
            matrix[:, np.any(changed != ones, axis=0)] *= variables[name][:, None]
        used = np.flatnonzero(matrix.any(axis=0))
        return matrix[:, used], [terms[column] for column in used]

    def _remembered(
        self, variables: Mapping[str, Column], factors: set[str], rows: int, observed: int | None
    ) -> tuple[Floats, list[str]]:
        if rows > _FEW_ROWS or self._constants:
            return self._built(variables, factors, rows, observed)
        # One stratum or model after another asks for the same matrix, which takes milliseconds.
        terms = [[(part.expr, part.eval_method) for part in term.factors] for term in self._parsed]
        shown = {name: (values.dtype, values.tolist()) for name, values in variables.items()}
        asked = repr((terms, shown, sorted(factors), rows, observed))
        found = _kept.get(asked)
        if found is None:
            if len(_kept) >= _MOST_KEPT:
                _kept.clear()
            found = _kept[asked] = self._built(variables, factors, rows, observed)
        return found[0].copy(), list(found[1])

    def _built(
        self, variables: Mapping[str, Column], factors: set[str], rows: int, observed: int | None
    ) -> tuple[Floats, list[str]]:
        columns = {
            name: _factor(values) if name in factors else values
            for name, values in variables.items()
        }
        frame = pd.DataFrame(columns, index=pd.RangeIndex(rows))
        known = {name: Factor(name, eval_method="lookup") for name in variables}
        parsed = formulaic.SimpleFormula(
            [Term(known.get(part.expr, part) for part in term.factors) for term in self._parsed]
        )
        try:
            with np.errstate(all="ignore"):
                sparse = parsed.get_model_matrix(
                    frame[:observed],
                    context={},
                    na_action="ignore",
                    output="sparse",
                    transform_state=copy.deepcopy(self._constants),
                )
                if observed is not None:
                    sparse = sparse.model_spec.get_model_matrix(frame, context={})
        except (FormulaicError, TypeError, ValueError) as error:
            raise InputError(
                f"{self} cannot be evaluated: {_first_line(error)}. Note that age, year, cohort "
                "and groups are factors; trend and covariates are numbers."
            ) from None
        # An empty column of the user's own making stays, so that its loss can be reported.
        names = [str(name) for name in sparse.model_spec.column_names]
        computed = np.array([is_computed(name) for name in names], dtype=bool)
        used = np.flatnonzero((sparse.getnnz(axis=0) > 0) | computed)
        if len(used) > MOST_PARAMETERS or rows * len(used) > _MOST_ENTRIES:
            raise InputError(
                f"{self} has {len(used):,} coefficients for {rows:,} values. The limits are "
                f"{MOST_PARAMETERS:,} coefficients and {_MOST_ENTRIES:,} of the two multiplied. "
                "Use fewer interactions, or fit the groups apart with fit_many (--by)."
            )
        matrix = np.asarray(sparse[:, used].toarray(), dtype=np.float64)
        terms = [names[column] for column in used]
        if not np.isfinite(matrix).all():
            row, column = np.argwhere(~np.isfinite(matrix))[0]
            where = ", ".join(f"{name} is {values[row]}" for name, values in variables.items())
            raise InputError(
                f"{self}: {terms[column]} is not a finite number where {where}. Change the term "
                "or the data."
            )
        return matrix, terms


def as_term(name: str) -> str:
    """A variable as a formula has to name it."""
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"`{name}`"


def main_terms(text: str) -> list[str]:
    """The pieces of a formula's text between those plus signs that no bracket or quote holds."""
    pieces, depth = [""], 0
    for number, part in enumerate(_QUOTED.split(text.strip().removeprefix("~"))):
        for character in [part] if number % 2 else part:
            depth += (character in ("(", "[", "{")) - (character in (")", "]", "}"))
            if character == "+" and not depth:
                pieces.append("")
            else:
                pieces[-1] += character
    return [piece.strip() for piece in pieces]


def is_computed(term: str) -> bool:
    """Whether a column is one expression of the user's, such as I(trend > 5)."""
    return term.startswith("I(") and term.endswith(")") and "):" not in term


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


def independent_columns(matrix: Floats) -> tuple[list[int], Floats]:
    """The columns that repeat no earlier ones, and an orthonormal basis of them."""
    kept: list[int] = []
    basis = np.zeros((min(matrix.shape), len(matrix)))
    for number, column in enumerate(matrix.T):
        rest, earlier = column, basis[: len(kept)]
        for _ in range(2):  # The second pass removes the rounding errors of the first.
            rest = rest - (earlier @ rest) @ earlier
        length = np.linalg.norm(rest)
        if length > 1e-10 * np.linalg.norm(column):
            basis[len(kept)] = rest / length
            kept.append(number)
    return kept, basis[: len(kept)].T


def _joined(text: str) -> str:
    """Join accents to their letters, as formulaic needs in a name. Quoted text stays as typed."""
    return "".join(
        part if number % 2 else unicodedata.normalize("NFC", part)
        for number, part in enumerate(_QUOTED.split(text))
    )


def _variables_in(parsed: Any) -> list[str]:
    """formulaic cuts a name at a dot, and leaves out those inside scale() and its like."""
    names = set()
    for factor in (factor for term in parsed for factor in term.factors):
        if factor.eval_method.value == "lookup":
            names.add(factor.expr)
        elif factor.eval_method.value == "python":
            names |= set(map(str, formulaic.SimpleFormula([Term([factor])]).required_variables))
            with suppress(SyntaxError):
                nodes = ast.walk(ast.parse(factor.expr, mode="eval"))
                names |= {node.id for node in nodes if isinstance(node, ast.Name)} - {
                    *TRANSFORMS,
                    *vars(builtins),
                }
    return sorted(names)


def _factor(labels: Column) -> pd.Categorical:
    # formulaic takes a level that starts with two underscores for its own, and leaves it out.
    levels = pd.Categorical(labels, ordered=True)
    return levels.rename_categories(
        lambda level: f" {level}" if str(level).startswith("__") else level
    )


def _first_line(error: Exception) -> str:
    return str(error).strip().split("\n")[0].rstrip(". ")
