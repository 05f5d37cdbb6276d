"""`derive`: a function of the parameters that the user writes."""

import ast
import re
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Literal, get_args

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxring.arrays import Floats
from jaxring.design.fixed import parse_key
from jaxring.design.layout import Design, name_of, real_values
from jaxring.engine.programs import on_numpy
from jaxring.errors import InputError, listed
from jaxring.inference.derived.quantities import Quantity, fitted_behind, report
from jaxring.inference.fitting.fitted import Fit
from jaxring.inference.intervals.bootstrap import Bootstrap
from jaxring.inference.tables import Reported

Scale = Literal["identity", "log", "logit"]

# All that the text of a quantity may hold. Without attributes, it can reach nothing else.
_ARITHMETIC = (
    *(ast.Expression, ast.BinOp, ast.UnaryOp, ast.Compare, ast.Call, ast.Subscript, ast.Slice),
    *(ast.Name, ast.Constant, ast.Load, ast.operator, ast.unaryop, ast.cmpop),
)
_FUNCTIONS = ("log", "exp", "sqrt", "abs", "sum", "mean", "prod", "min", "max", "std", "diff")


class _Parameters:
    """The estimates by key: a scalar for a key that selects one row, and else a vector."""

    def __init__(self, design: Design, real: Array) -> None:
        self._design, self._real = design, real

    def __getitem__(self, key: str) -> Array:
        design = self._design
        chosen = np.flatnonzero(design.selected(*parse_key(key, "parameter")))
        if not len(chosen):
            raise InputError(
                f"{key} matches no estimate. They are "
                f"{listed(map(design.name, range(len(design.rows))))}."
            )
        return self._real[design.rows[chosen if len(chosen) > 1 else chosen[0]]]


class _Written(Quantity):
    def __init__(
        self, design: Design, function: Callable[[Any], Any], name: str, scale: str
    ) -> None:
        self._design, self.scale = design, scale
        shapes: dict[str, tuple[int, ...]] = {}

        def flat(real: Array) -> Array:
            found = function(_Parameters(design, real))
            found = found if isinstance(found, Mapping) else {name: found}
            values = {str(key): jnp.asarray(value, dtype=float) for key, value in found.items()}
            shapes.update({key: value.shape for key, value in values.items()})
            return jnp.concatenate([value.ravel() for value in values.values()])

        # Forwards, so that an infinite slope in one value does not spoil the others.
        self._values, self._slopes = on_numpy(jax.vmap(flat)), on_numpy(jax.jacfwd(flat))
        try:
            self.at(np.zeros((3, len(design.bounded))))
        except InputError:
            raise
        except (TypeError, ValueError, NameError, IndexError, AttributeError) as error:
            raise InputError(
                f"{name} cannot be evaluated: {str(error).splitlines()[0].rstrip('.')}. It must "
                "give numbers by jax.numpy and arithmetic alone, without `if` or NumPy."
            ) from error
        sizes = [int(np.prod(shape)) for shape in shapes.values()]
        self.labels = {"parameter": np.repeat(np.array(list(shapes), dtype=object), sizes)}
        if any(shapes.values()):
            elements: list[int | None] = []
            for shape, size in zip(shapes.values(), sizes, strict=True):
                elements += range(size) if shape else [None]
            self.labels["element"] = np.array(elements, dtype=object)

    def at(self, rows: Floats) -> Floats:
        # A few sizes, so that few programs are compiled.
        size = 8 ** max(1, -(-(len(rows) - 1).bit_length() // 3))
        real = real_values(np.resize(rows, (size, rows.shape[1])), self._design.bounded)
        return self._values(real)[: len(rows)]

    def jacobian(self, rows: Floats) -> Floats:
        bounded = self._design.bounded
        real = real_values(rows, bounded)
        inside = np.clip(real, 1e-100, np.where(bounded, 1 - 1e-16, 1e100))
        slopes = self._slopes(np.where(np.isnan(real), 0.5, inside))
        return slopes * np.nan_to_num(real * np.where(bounded, 1 - real, 1.0), posinf=0.0)


def derive(
    result: Fit | Bootstrap, function: Callable[[Any], Any] | str, *, scale: Scale = "identity"
) -> pd.DataFrame:
    """Estimate any function of the parameters, with an error and 95% limits.

    A function of confounded parameters is given exactly when it is itself estimable.

    Args:
        result: A fit or a bootstrap, whose kind of limits it gets.
        function: A JAX function such as ``lambda p: p["S[age=0]"] * p["S[age=1]"]``. A key selects
            rows of the estimates, as in `fixed`. It may give a vector, or a dictionary by name.
            Or text such as ``"both = S[age=0] * S[age=1]"``, which like a formula is code.
        scale: Where the delta method's limits are symmetric: ``"logit"`` suits a probability, and
            ``"log"`` anything positive.

    Returns:
        A table with the columns of `Fit.estimates`.

    Warns:
        JaxringWarning: For each kind of value that is flagged or left blank.

    Examples:
        >>> fit = jr.fit(jr.Seber(S="~ age", r="~ age"), jr.datasets.load("mallards"))
        >>> both = jr.derive(fit, lambda p: p["S[age=0]"] * p["S[age=1]"], scale="logit")
        >>> both["estimate"].round(2).tolist()
        [0.35]
    """
    return of_function(result, function, scale).for_user()


def of_function(
    result: Fit | Bootstrap, function: Callable[[Any], Any] | str, scale: str = "identity"
) -> Reported:
    """The same without warnings."""
    quantity = written(fitted_behind(result, "derive from").optimum.design, function, scale)
    reported = report(result, quantity)
    estimate = reported.numbers.estimate
    for row in np.flatnonzero(
        (estimate < 0) & (scale != "identity") | (estimate > 1) & (scale == "logit")
    ):
        raise InputError(
            f"{name_of(quantity.labels, row)} is {estimate[row]:g}, which has no {scale}. Use the "
            "scale 'identity'."
        )
    return reported


def written(
    design: Design, function: Callable[[Any], Any] | str, scale: str = "identity"
) -> Quantity:
    """A user's function or text, checked against a design."""
    if scale not in get_args(Scale):
        raise InputError(f"The scale {scale!r} is unknown. Use 'identity', 'log' or 'logit'.")
    if isinstance(function, str):
        name, function = _from_text(function, set(design.label("parameter")))
    elif callable(function):
        name = getattr(function, "__name__", "derived").replace("<lambda>", "derived")
    else:
        raise InputError(
            f"The function is a {type(function).__name__}. Give one like lambda p: p['S'] ** 2."
        )
    return _Written(design, function, name, scale)


def _from_text(text: str, parameters: set[str]) -> tuple[str, Callable[[Any], Any]]:
    match = re.fullmatch(r"\s*(\w+)\s*=(?!=)(.*)", text, re.DOTALL)
    name, expression = (match[1], match[2].strip()) if match else (text.strip(),) * 2
    keys = re.compile(rf"(?<![\w.])({'|'.join(sorted(parameters))})\b(\s*\[[^\]]*=[^\]]*\])?")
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
