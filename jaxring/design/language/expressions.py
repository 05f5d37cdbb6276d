"""Works out the expressions of a formula. Only what is listed here can ever be applied."""

import operator
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxring.arrays import Column
from jaxring.design.language import FormulaError, curves
from jaxring.design.language.syntax import COMPARISONS, CONSTANTS, Node
from jaxring.errors import listed

_ARITHMETIC = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "%%": operator.mod,
    "%/%": operator.floordiv,
}
_COMPARE = dict(
    zip(
        COMPARISONS,
        (operator.eq, operator.ne, operator.lt, operator.le, operator.gt, operator.ge),
        strict=True,
    )
)
# By R's name, that in NumPy and JAX.
_OF_ONE_NUMBER = {
    **{name: name for name in ("abs", "sqrt", "exp", "log2", "log10", "log1p", "sin", "cos")},
    **{"floor": "floor", "ceiling": "ceil", "round": "round"},
}
MAKE_FACTORS = ("factor", "as.factor", "C")
_CURVES: dict[str, Callable[..., curves.Curve]] = {
    "poly": curves.poly,
    "bs": curves.bs,
    "ns": curves.ns,
    "s": curves.smooth,
}
# By function, the arguments that it needs and those that it may have, in R's order.
_ARGUMENTS = {
    **dict.fromkeys([*_OF_ONE_NUMBER, *MAKE_FACTORS], ("x", "")),
    **dict.fromkeys(["I", "as.numeric", "as.character", "center"], ("x", "")),
    **dict.fromkeys(["pmin", "pmax"], ("x y", "")),
    "log": ("x", "base"),
    "scale": ("x", "center scale"),
    "ifelse": ("test yes no", ""),
    "poly": ("x", "degree raw"),
    "bs": ("x", "df knots degree"),
    "ns": ("x", "df knots"),
    "s": ("x", "k by"),
}
# In RMark, as.numeric would give the place of each level of these, and not its label.
_INSTEAD_OF_LEVELS = {"age": "Age", "year": "trend", "time": "Time", "cohort": "Cohort"}
_LONGEST_RANGE = 10_000


class Levels(NamedTuple):
    """The value of a factor: each row's label."""

    labels: Column


def require_listed(expression: Node) -> None:
    """Refuse any function that is not listed, and any argument that a listed one lacks."""
    for part in expression.parts():
        if part.kind == "call" and part.value != "c":
            arguments_of(part)
        if part.is_operator("||"):
            raise FormulaError(f"has {part.written} inside an expression. For 'or', write |.")
        if part.is_call("s") and part is not expression:
            raise FormulaError(f"has {part.written} inside an expression. Make it a term.")


def arguments_of(call: Node) -> dict[str, Node]:
    """Those of a call, by their names."""
    if call.value not in _ARGUMENTS:
        remedy = f"The functions are {listed(sorted([*_ARGUMENTS, 'c'], key=str.lower), 40)}"
        remedy += "; offset, random and ar1 can be whole terms."
        if call.value.endswith(".astype"):
            remedy = f"Write as.numeric({call.value.removesuffix('.astype')})."
        raise FormulaError(f"calls {call.value}, which a formula cannot use here. {remedy}")
    needed, optional = (names.split() for names in _ARGUMENTS[call.value])
    unnamed = iter(name for name in (*needed, *optional) if name not in call.keywords)
    keywords = [keyword or next(unnamed, "") for keyword in call.keywords]
    if len(set(keywords)) < len(keywords) or not {*needed} <= {*keywords} <= {*needed, *optional}:
        more = f", and may have {listed(optional)}" if optional else ""
        raise FormulaError(f"has {call.written}, but {call.value} takes {listed(needed)}{more}.")
    return dict(zip(keywords, call.arguments, strict=True))


class Evaluator:
    """Gives an expression's value in every row: numbers, truth values, a matrix or `Levels`.

    Args:
        factors: The variables whose values are labels.
        learnt: By call, what such functions as scale took from the data. New ones are added.
        observed: They take it from so many of the first rows, by default all.
        xp: NumPy, or JAX's form of it.
    """

    def __init__(
        self,
        variables: Mapping[str, Any],
        factors: Collection[str],
        learnt: dict[Node, Any],
        observed: int | None = None,
        xp: Any = np,
    ) -> None:
        self._variables, self._factors, self._learnt = variables, factors, learnt
        self._observed, self._xp = observed, xp

    def value(self, node: Node) -> Any:
        """That of any expression."""
        if node.kind == "name":
            values = self._variables[node.value]
            return Levels(values) if node.value in self._factors else values
        if node.kind == "text":
            return Levels(np.array(node.value, dtype=object))
        if node.kind == "constant":
            return np.asarray(
                CONSTANTS[node.value] if node.value in CONSTANTS else float(node.value)
            )
        if node.is_call("c") or node.is_operator(":"):
            raise FormulaError(
                f"has the list {node.written} where one value is due. A list can follow %in% or "
                "knots=. Inside a function, multiply with *."
            )
        return self._call(node) if node.kind == "call" else self._operator(node)

    def numbers(self, node: Node) -> Any:
        """That of an expression which must be one number in each row. TRUE counts as 1."""
        values = self.value(node)
        if isinstance(values, Levels) or np.ndim(values) > 1:
            what = "holds labels" if isinstance(values, Levels) else "has several columns"
            raise FormulaError(
                f"cannot be evaluated: {node.written} {what}, where a number is due. Note that "
                "age, year, cohort and groups are factors; Age, trend and covariates are numbers."
            )
        return self._xp.asarray(values, dtype=float)

    def _operator(self, node: Node) -> Any:
        sign, first, last = node.value, node.arguments[0], node.arguments[-1]
        if sign == "%in%":
            own, found = self.value(first), np.asarray(False)
            for member in self._members(last):
                found = found | _compared("==", own, member)
            return found
        if sign in COMPARISONS:
            return _compared(sign, self.value(first), self.value(last))
        if sign == "!":
            return self.numbers(first) == 0
        if sign in ("&", "|"):
            left, right = self.numbers(first) != 0, self.numbers(last) != 0
            return left & right if sign == "&" else left | right
        left = self.numbers(first) if len(node.arguments) == 2 else 0.0
        return _ARITHMETIC[sign](left, self.numbers(last))

    def _members(self, node: Node) -> list[Any]:
        """The constants of a list, such as c('A', 'B') or 1962:1965."""
        if node.names:
            raise FormulaError(f"has {node.written} where constants are due, such as c(1, 2).")
        if node.is_call("c"):
            return [member for argument in node.arguments for member in self._members(argument)]
        if not node.is_operator(":"):
            return [self.value(node)]
        first, last = (float(self.numbers(end)) for end in node.arguments)
        if not abs(last - first) < _LONGEST_RANGE:
            raise FormulaError(f"has a range of over {_LONGEST_RANGE:,} numbers. Compare its ends.")
        return list(first + np.sign(last - first) * np.arange(int(abs(last - first)) + 1))

    def _call(self, call: Node) -> Any:
        function, arguments, xp = call.value, arguments_of(call), self._xp
        if function == "ifelse":
            return self._either(**arguments)
        x = arguments.pop("x")
        if function == "I":
            return self.value(x)
        if function in (*MAKE_FACTORS, "as.character"):
            return self._as_levels(x)
        if function == "as.numeric":
            return self._as_numbers(x)
        if function in _OF_ONE_NUMBER:
            return getattr(xp, _OF_ONE_NUMBER[function])(self.numbers(x))
        if function == "log":
            of_base = xp.log(self.numbers(arguments["base"])) if arguments else 1.0
            return xp.log(self.numbers(x)) / of_base
        if function in ("pmin", "pmax"):
            choose = xp.minimum if function == "pmin" else xp.maximum
            return choose(self.numbers(x), self.numbers(arguments["y"]))
        return self._fitted_to_data(call, x, arguments)

    def _fitted_to_data(self, call: Node, x: Node, options: Mapping[str, Node]) -> Any:
        values = self.numbers(x)
        if not x.names or any(option.names for option in options.values()):
            raise FormulaError(f"has {call.written}, which takes a variable and then constants.")
        if call not in self._learnt:
            seen = values[: self._observed]
            if call.value in _CURVES:
                given = {name: self._option(name, node) for name, node in options.items()}
                self._learnt[call] = _CURVES[call.value](seen, **given)
            else:
                self._learnt[call] = self._scaling(seen, call.value == "scale", options)
        return self._learnt[call](values)

    def _option(self, name: str, node: Node) -> Any:
        if name != "knots":
            return float(self.numbers(node))
        return np.array([_labels_as_numbers(knot, "the knots") for knot in self._members(node)])

    def _scaling(self, seen: Any, divides: bool, options: Mapping[str, Node]) -> curves.Curve:
        """As in R, each option is TRUE, FALSE or the number to use."""

        def chosen(name: str, of_data: Any, neutral: float) -> Any:
            if name not in options or options[name].written == "TRUE":
                return of_data
            return neutral if options[name].written == "FALSE" else self.numbers(options[name])

        centre = chosen("center", seen.mean(), 0.0)
        spread = self._xp.sqrt(((seen - centre) ** 2).sum() / max(len(seen) - 1, 1))
        spread = chosen("scale", spread, 1.0) if divides else 1.0
        return lambda values: (values - centre) / spread

    def _either(self, test: Node, yes: Node, no: Node) -> Any:
        holds, choices = self.numbers(test) != 0, [self.value(yes), self.value(no)]
        if yes.kind == no.kind == "text":
            return Levels(np.where(holds, choices[0].labels, choices[1].labels))
        chosen = self._xp.where(holds, self.numbers(yes), self.numbers(no))
        return chosen != 0 if all(choice.dtype == bool for choice in choices) else chosen

    def _as_levels(self, x: Node) -> Levels:
        values = self.value(x)
        if isinstance(values, Levels):
            return values
        numbers = np.asarray(self.numbers(x))
        if values.dtype == bool:
            return Levels(np.asarray(values))
        is_whole = np.all((numbers % 1 == 0) & (np.abs(numbers) < 1e15))
        return Levels(numbers.astype(np.int64) if is_whole else numbers)

    def _as_numbers(self, x: Node) -> Any:
        """A grouping column of numbers gives those, as R would have read them from the file."""
        values = self.value(x)
        if not isinstance(values, Levels):
            return self.numbers(x)
        if x.kind == "name" and x.value.lower() in _INSTEAD_OF_LEVELS:
            raise FormulaError(
                f"has as.numeric({x.value}), which in R would number its levels from 1. Write "
                f"{_INSTEAD_OF_LEVELS[x.value.lower()]}."
            )
        if x.kind != "name" and not x.is_call("as.character"):
            raise FormulaError(
                f"has as.numeric({x.written}), which in R would number its levels from 1. Give "
                "as.numeric the variable itself."
            )
        return _labels_as_numbers(values, x.written)


def _labels_as_numbers(values: Any, name: str) -> Any:
    if not isinstance(values, Levels):
        return values
    try:
        return values.labels.astype(float)
    except ValueError:
        example = str(np.ravel(values.labels)[0])
        raise FormulaError(
            f"needs numbers in {name}, which has labels such as {example!r}. For a 0 or a 1, "
            "compare it with a label, as in I(sex == 'M')."
        ) from None


def _compared(sign: str, left: Any, right: Any) -> Any:
    """As in R, the label 1965 equals the number 1965 and the text '1965'."""
    if any(not isinstance(side, Levels) and np.ndim(side) > 1 for side in (left, right)):
        raise FormulaError("compares a curve, which has several columns. Compare its variable.")
    if sign in ("==", "!=") and (isinstance(left, Levels) or isinstance(right, Levels)):
        return _COMPARE[sign](_as_text(left), _as_text(right))
    sides = (_labels_as_numbers(side, f"each side of {sign}") for side in (left, right))
    return _COMPARE[sign](*sides)


def _as_text(values: Any) -> Column:
    labels = np.asarray(values.labels if isinstance(values, Levels) else values)
    texts = [label_as_text(label) for label in labels.ravel().tolist()]
    return np.array(texts, dtype=str).reshape(labels.shape)


def label_as_text(label: object) -> str:
    """A label or a number as R would write it."""
    if isinstance(label, bool):
        return str(label).upper()
    return f"{label:.15g}" if isinstance(label, float) else str(label)
