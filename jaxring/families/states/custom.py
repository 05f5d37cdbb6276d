"""`HiddenStates`: a model on the forward pass that a user writes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar

import jax
import numpy as np
from jax import Array

from jaxring.data.captures import doubts_about_layout
from jaxring.data.live import MISSED, HistoryData
from jaxring.data.symbols import Symbol, by_state
from jaxring.design.cells import Cells
from jaxring.design.fixed import Fixed
from jaxring.design.terms import Terms
from jaxring.engine.programs import on_numpy
from jaxring.engine.space import Link
from jaxring.errors import InputError, listed
from jaxring.families.base import Binder
from jaxring.families.bound import BoundModel
from jaxring.families.cohorts import VARIABLES
from jaxring.families.cohorts.grid import Grid
from jaxring.families.custom.family import own_description
from jaxring.families.description import HISTORIES, Parameter
from jaxring.families.live.occasions import Occasions
from jaxring.families.states.bound import BoundStates, Setting
from jaxring.families.states.family import ForwardFamily, OnForwardPass

_FUNCTIONS = ("start", "transition", "observation")


class HiddenStates(ForwardFamily):
    """The base of a model of your own with hidden or uncertain states (Pradel 2005).

    A subclass sets `parameters` and `symbols`, and writes three static methods with ``jax.numpy``.
    Each takes one bird's rates in one interval. The forward pass that `Multistate` and `Barker`
    use then gives the likelihood, given each bird's first symbol:

        alpha[t + 1] = (alpha[t] @ transition) * observation[:, symbol[t + 1]]

    Histories have a character for each occasion. Death is a state like any other. Parameters of
    `observation` have the age and the year of their own occasion, as p does in `CJS`.

    Args:
        age_classes: As for `Seber`.
        fixed: As for `Seber`.
        link: As for `Seber`.
        formulas: One for each parameter, with the defaults of a `CustomFamily`.

    Attributes:
        parameters: By name, a typical value to start from. All are probabilities.
        symbols: The characters that an encounter can have, such as ``"12U"``.

    Examples:
        >>> import jax.numpy as jnp
        >>> class Alive(jr.HiddenStates):
        ...     parameters, symbols = {"S": 0.6, "p": 0.5}, "1"
        ...     @staticmethod
        ...     def start(rates):
        ...         return jnp.array([[1, 0]])
        ...     @staticmethod
        ...     def transition(rates):
        ...         return jnp.array([[rates["S"], 1 - rates["S"]], [0, 1]])
        ...     @staticmethod
        ...     def observation(rates):
        ...         return jnp.array([[1 - rates["p"], rates["p"]], [1, 0]])
        >>> Alive(p="~ year")
        Alive(p='~ year')
    """

    parameters: ClassVar[Mapping[str, float]] = {}
    symbols: ClassVar[str] = ""

    def __init__(
        self,
        *,
        age_classes: int = 2,
        fixed: Fixed | None = None,
        link: Link = "logit",
        **formulas: str | None,
    ) -> None:
        family = own_description(type(self), formulas, HISTORIES, VARIABLES)
        users = _users_of(type(self))
        timed = [_with_timing(each, users[each.name]) for each in family.parameters]
        formulas = dict.fromkeys(self.parameters) | formulas
        super().__init__(family._replace(parameters=timed), formulas, age_classes, fixed, link)

    @staticmethod
    def start(rates: Mapping[str, Array]) -> Array:
        """(symbols, states): for each symbol at a first capture, weights for the bird's state."""
        raise _missing("start")

    @staticmethod
    def transition(rates: Mapping[str, Array]) -> Array:
        """(states, states): the chance of going from each to each. Every row adds up to 1."""
        raise _missing("transition")

    @staticmethod
    def observation(rates: Mapping[str, Array]) -> Array:
        """(states, 1 + symbols): the chance of a miss, and of each symbol. Rows add up to 1."""
        raise _missing("observation")

    def _binder(self, strata: Sequence[Any]) -> Binder:
        terms, first = self._terms(strata[0]), strata[0]
        forward = OnForwardPass(self._inner, terms, first)
        self._require_one_time(terms, first)
        kinds = [Symbol(character, MISSED, ord(character)) for character in self.symbols]
        symbols = {stratum: by_state(stratum, kinds, with_deaths=False) for stratum in strata}
        if np.any(symbols[first].captures.durations != 1):
            raise InputError(
                f"{type(self).__name__} takes every interval as one step. Leave out the durations, "
                "and write dots for any occasions that were skipped."
            )
        cautions = doubts_about_layout(strata, "fit Multistate with r", "this model")
        likelihood = forward.likelihood(_Functions(type(self)), kinds, {})

        def bind_one(data: HistoryData) -> BoundModel:
            cut = forward.cut(data, symbols[data])
            design = forward.design(cut, self._cells)
            setting = Setting(self.parameters, cautions, masks_dots=True)
            return BoundStates(cut, design, likelihood, setting)

        return bind_one

    def _cells(self, parameter: str, terms: Terms, grid: Grid) -> Cells:
        assert isinstance(grid, Occasions)
        users = _users_of(type(self))[parameter]
        if users == {"observation"}:
            return grid.cells_of("p", terms.used)
        return grid.cells(grid.reached if "start" in users else grid.entering("S"), terms.used)

    def _require_one_time(self, terms: Mapping[str, Terms], data: HistoryData) -> None:
        """A parameter cannot have both the year of an interval, and that of its end."""
        steady = {*data.groups, *data.birds.individual, "cohort", "ring_age"}
        for name, users in _users_of(type(self)).items():
            changing = [variable for variable in terms[name].used if variable not in steady]
            if changing and self._inner.family.by_name[name].timing == "both":
                raise InputError(
                    f"{name} is used by {listed(sorted(users))}, which are an occasion apart, so "
                    f"it cannot depend on {listed(changing)}. Give each function a parameter of "
                    "its own."
                )


@dataclass(frozen=True)
class _Functions:
    """A family's three functions. Models of one family are equal, and so share programs."""

    family: type[HiddenStates]

    def start(self, rates: Mapping[str, Array]) -> Array:
        return self.family.start(rates)

    def transition(self, rates: Mapping[str, Array]) -> Array:
        return self.family.transition(rates)

    def observation(self, rates: Mapping[str, Array]) -> Array:
        return self.family.observation(rates)


def _with_timing(parameter: Parameter, users: set[str]) -> Parameter:
    """A parameter that `observation` uses belongs to the occasion at the end of an interval."""
    if users == {"observation"}:
        return parameter._replace(variables=(*VARIABLES, "was_young"), timing="occasion")
    return parameter._replace(timing="both") if "observation" in users else parameter


def _missing(function: str) -> InputError:
    return InputError(f"A HiddenStates needs a static method `{function}`. See its documentation.")


@cache
def _users_of(family: type[HiddenStates]) -> dict[str, set[str]]:
    """Try the functions out, and give those that each parameter changes."""
    symbols, names = family.symbols, list(family.parameters)
    is_plain = isinstance(symbols, str) and symbols.isascii() and symbols.isalnum()
    if not is_plain or "0" in symbols or len(set(symbols)) < len(symbols):
        raise InputError(
            f"{family.__name__} needs `symbols`, such as '12U': different letters or digits, "
            "and no 0."
        )
    # A point at which nothing cancels by chance, and the same with each parameter changed.
    values = np.array([*family.parameters.values()]) * np.linspace(0.99, 0.93, len(names))
    trials = values[:, None] * (1 - 0.1 * np.eye(len(names), len(names) + 1, 1))
    found = {
        name: _tried(family, name, dict(zip(names, trials, strict=True))) for name in _FUNCTIONS
    }
    states = found["transition"].shape[-1]
    shapes = [(len(symbols), states), (states, states), (states, 1 + len(symbols))]
    for (name, matrices), shape in zip(found.items(), shapes, strict=True):
        if matrices.shape[1:] != shape:
            raise InputError(
                f"{family.__name__}.{name} gives the shape {matrices.shape[1:]}. With {states} "
                f"states and {len(symbols)} symbols, give {shape}."
            )
        sums = matrices.sum(axis=-1)
        wrong = sums <= 0 if name == "start" else ~(np.abs(sums - 1) < 1e-9)
        wrong |= ~np.all(matrices >= 0, axis=-1)
        if wrong.any():
            trial, row = np.argwhere(wrong)[0]
            rule = "not all be 0" if name == "start" else "add up to 1; death is a state too"
            raise InputError(
                f"Row {row} of {family.__name__}.{name} is {listed(matrices[trial, row].round(3))} "
                f"near the starting values. Its entries cannot be negative, and must {rule}."
            )
    return {
        parameter: {name for name, each in found.items() if np.any(each[number] != each[0])}
        for number, parameter in enumerate(names, 1)
    }


def _tried(family: type[HiddenStates], name: str, rates: Mapping[str, np.ndarray]) -> np.ndarray:
    try:
        return np.asarray(on_numpy(jax.vmap(getattr(family, name)))(rates), dtype=float)
    except (TypeError, KeyError, jax.errors.JAXTypeError) as error:
        raise InputError(
            f"{family.__name__}.{name} cannot be evaluated: {str(error).splitlines()[0]}. Make it "
            "a @staticmethod of `rates` alone, use only the names in `parameters`, and write it "
            "with jax.numpy."
        ) from error
