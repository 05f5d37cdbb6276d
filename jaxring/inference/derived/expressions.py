"""A function of the estimates that a user writes, in Python or as text."""

import ast
import re
from collections import OrderedDict
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxring.arrays import Column, Floats, Indices
from jaxring.design.fixed import parse_key
from jaxring.design.layout import name_of, rows_with
from jaxring.engine.programs import on_numpy
from jaxring.errors import InputError, listed

Written = Callable[[Any], Any] | str

# All that the text of a quantity may hold. Without attributes, it can reach nothing else.
_ARITHMETIC = (
    *(ast.Expression, ast.BinOp, ast.UnaryOp, ast.Compare, ast.Call, ast.Subscript, ast.Slice),
    *(ast.Name, ast.Constant, ast.Load, ast.operator, ast.unaryop, ast.cmpop),
)
_FUNCTIONS = ("log", "exp", "sqrt", "abs", "sum", "mean", "prod", "min", "max", "std", "diff")
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_CONSTANT = re.compile(rf"(?<![\w.])({_NUMBER})\s*(?:\+/?-|±)\s*({_NUMBER})")


class _Lookup:
    """What the user's function gets: a scalar for a key that selects one row, and else a vector."""

    def __init__(self, value_of: Callable[[str], Array]) -> None:
        self._value_of = value_of

    def __getitem__(self, key: str) -> Array:
        return self._value_of(key)


class Expression:
    """Such a function of some reported rows. Its arguments are their real values and its constants.

    Attributes:
        used: The reported rows that it takes.
        constants: (constants, 2); each one that has an error, and that error.
        labels: Those of its values.
    """

    def __init__(self, rows: Mapping[str, Column], function: Written) -> None:
        self._name, self._function = _named(function, set(rows["parameter"]))
        self._rows, self._selected = rows, dict[str, Indices]()
        self._constants: dict[str, tuple[float, float]] = {}
        shapes = self._tried()
        self.used = np.unique(np.concatenate([np.zeros(0, np.intp), *self._selected.values()]))
        self.constants = np.reshape([*dict.fromkeys(self._constants.values())], (-1, 2))
        self.labels = self._labels(shapes)
        # Forwards, so that an infinite slope in one value does not spoil the others.
        self._values = on_numpy(jax.vmap(self._flat, in_axes=(0, None)))
        self._slopes = on_numpy(jax.jacfwd(self._flat))

    def at(self, real: Floats, constants: Floats | None = None) -> Floats:
        """(sets, values), from (sets, used rows)."""
        # A few sizes, so that few programs are compiled.
        size = 8 ** max(1, -(-(len(real) - 1).bit_length() // 3))
        constants = self.constants[:, 0] if constants is None else constants
        return self._values(np.resize(real, (size, real.shape[1])), constants)[: len(real)]

    def slopes(self, real: Floats) -> Floats:
        """(values, used rows)."""
        return self._slopes(real, self.constants[:, 0])

    def _tried(self) -> dict[str, tuple[int, ...]]:
        """The shape of each result. Trying the function also shows the keys that it takes."""

        def noted(number: Array, key: str) -> Array:
            if constant := _CONSTANT.fullmatch(str(key).strip()):
                self._constants[key] = float(constant[1]), float(constant[2])
                return number
            self._selected[key] = rows = self._rows_of(key)
            return jnp.full(len(rows) if len(rows) > 1 else (), number)

        try:
            with jax.enable_x64():
                found = jax.eval_shape(lambda number: self._results(partial(noted, number)), 0.5)
        except InputError:
            raise
        except (TypeError, ValueError, NameError, IndexError, AttributeError) as error:
            raise InputError(
                f"{self._name} cannot be evaluated: {str(error).splitlines()[0].rstrip('.')}. It "
                "must give numbers by jax.numpy and arithmetic alone, without `if` or NumPy."
            ) from error
        return {name: value.shape for name, value in found.items()}

    def _rows_of(self, key: str) -> Indices:
        chosen = np.flatnonzero(rows_with(self._rows, *parse_key(key, "parameter")))
        if not len(chosen):
            names = (name_of(self._rows, row) for row in range(len(self._rows["parameter"])))
            raise InputError(f"{key} matches no estimate. They are {listed(names)}.")
        return chosen

    def _results(self, value_of: Callable[[str], Array]) -> OrderedDict[str, Array]:
        """JAX would sort the names of a plain dictionary."""
        found = self._function(_Lookup(value_of))
        found = found if isinstance(found, Mapping) else {self._name: found}
        return OrderedDict((str(key), jnp.asarray(value, float)) for key, value in found.items())

    def _flat(self, real: Array, constants: Array) -> Array:
        def value_of(key: str) -> Array:
            if key in self._constants:
                return constants[self.constants.tolist().index([*self._constants[key]])]
            places = np.searchsorted(self.used, self._selected[key])
            return real[places if len(places) > 1 else places[0]]

        return jnp.concatenate([value.ravel() for value in self._results(value_of).values()])

    def _labels(self, shapes: Mapping[str, tuple[int, ...]]) -> dict[str, Column]:
        sizes = [int(np.prod(shape)) for shape in shapes.values()]
        labels = {"parameter": np.repeat(np.array(list(shapes), dtype=object), sizes)}
        if any(shapes.values()):
            elements: list[int | None] = []
            for shape, size in zip(shapes.values(), sizes, strict=True):
                elements += range(size) if shape else [None]
            labels["element"] = np.array(elements, dtype=object)
        return labels

    def with_labels_of_rows(self, real: Floats) -> dict[str, Column]:
        """The labels, with those of the estimates if each value follows from a row of its own."""
        depends = self.slopes(real) != 0
        vectors = [rows for rows in self._selected.values() if len(rows) > 1]
        depends &= np.isin(self.used, np.concatenate([self.used[:0], *vectors]))
        if "element" not in self.labels or np.any(depends.sum(axis=1) != 1):
            return self.labels
        rows = self.used[depends.argmax(axis=1)]
        of_rows = {name: column[rows] for name, column in self._rows.items()}
        known = {name: column for name, column in of_rows.items() if {*column} != {None}}
        return self.labels | {name: known[name] for name in known if name not in self.labels}


def _named(function: Written, parameters: set[str]) -> tuple[str, Callable[[Any], Any]]:
    if isinstance(function, str):
        return _from_text(function, parameters)
    if callable(function):
        return getattr(function, "__name__", "derived").replace("<lambda>", "derived"), function
    raise InputError(
        f"The function is a {type(function).__name__}. Give one like lambda p: p['S'] ** 2."
    )


def _from_text(text: str, parameters: set[str]) -> tuple[str, Callable[[Any], Any]]:
    match = re.fullmatch(r"\s*(\w+)\s*=(?!=)(.*)", text, re.DOTALL)
    name, expression = (match[1], match[2].strip()) if match else (text.strip(),) * 2
    if re.search(r"\+/?-|±", _CONSTANT.sub("", re.sub(r"\[[^\]]*\]", "", expression))):
        raise InputError(
            f"{text!r} cannot be read. A +- stands between a number and its standard error, as in "
            "'f / (0.8 +- 0.04)'. For a difference, write -."
        )
    of_rows = rf"(?<![\w.])({'|'.join(sorted(parameters))})\b(\s*\[[^\]]*=[^\]]*\])?"
    keys = re.compile(f"{of_rows}|{_CONSTANT.pattern}")
    try:
        tree = ast.parse(keys.sub(lambda key: f"_p[{key[0]!r}]", expression), mode="eval")
    except (SyntaxError, ValueError, RecursionError):
        tree = None
    parts = list(ast.walk(tree)) if tree else []
    unknown = {part.id for part in parts if isinstance(part, ast.Name)} - {"_p", *_FUNCTIONS}
    is_arithmetic = all(isinstance(part, _ARITHMETIC) for part in parts)
    if tree is None or unknown or not is_arithmetic or "^" in expression:
        reason = f": {listed(sorted(unknown))} is unknown" if unknown else ""
        raise InputError(
            f"{text!r} cannot be read{reason}. "
            "Write it like 'both = S[age=0] * S[age=1]**2', with the parameters "
            f"{listed(sorted(parameters), 12)} and the functions {listed(_FUNCTIONS, 12)}."
        )
    code = compile(tree, "<derive>", "eval")
    names = {word: getattr(jnp, word) for word in _FUNCTIONS}
    names |= {
        word: partial(_over_all, names[word]) for word in ("min", "max", "sum", "mean", "prod")
    }
    return name, lambda p: eval(code, {"__builtins__": {}, "_p": p, **names})


def _over_all(function: Callable[[Any], Any], *arguments: Any) -> Any:
    """As in R, min(a, b) is over both."""
    return function(jnp.concatenate([jnp.ravel(jnp.asarray(argument)) for argument in arguments]))
