"""Compiles a one-member program for chunks of members, and runs it over them."""

import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, nullcontext
from functools import cache, lru_cache, partial
from itertools import compress
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary, WeakSet

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxring.engine import xla
from jaxring.engine.kernel import as_one_kernel
from jaxring.engine.members import take
from jaxring.engine.space import Objective
from jaxring.engine.threads import devices, stop_if_given_up

# A compiled program holds tens of megabytes and hundreds of memory mappings, of which Linux allows
# a process 65,530. So only the latest are kept: of members, and of groups.
_MOST_PROGRAMS, _MOST_FOR_GROUPS = 48, 16

_looking_up = threading.Lock()
_compiling: WeakKeyDictionary[Any, threading.Lock] = WeakKeyDictionary()
_compiled: WeakSet[Any] = WeakSet()


def on_numpy(function: Callable[..., Any]) -> Callable[..., Any]:
    """A JAX function, compiled on first use, that takes and gives NumPy arrays in float64."""
    compiled = cache(lambda: jax.jit(function, compiler_options=xla.options(older_generator=True)))

    def call(*arguments: Any) -> Any:
        with _setting():
            return jax.tree.map(np.array, compiled()(*arguments))

    return call


def in_chunks(
    program_for: Callable[[Hashable], Callable[..., Any]],
    arguments: Callable[[slice], Any],
    total: int,
    lanes: int,
    keep: Callable[[Any], Any] = lambda found: found,
) -> Any:
    """Run `total` members, and join what is kept of their results in NumPy.

    `arguments` gives those of some members, in whole chunks of `lanes`, and `program_for` gives the
    program for their shapes.
    """
    results, under_way = [], []
    with _setting():
        for first in range(0, total, lanes):
            stop_if_given_up()
            chunk = arguments(slice(first, first + lanes))
            if not first:
                with _looking_up:
                    compiled = program_for(_signature(chunk))
            with _first_call_alone(compiled):
                under_way.append(compiled(np.int32(min(lanes, total - first)), *chunk))
            # The next chunk is made ready while this one runs, and no more are held than that.
            if len(under_way) > 1:
                results.append(jax.tree.map(np.array, keep(under_way.pop(0))))
        results.append(keep(under_way.pop()))
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:total], *results)


class Build(NamedTuple):
    """How a one-member program is compiled.

    Attributes:
        in_turn: Whether members run one after another, and not side by side.
        is_small: Whether it should be one kernel.
        is_quick: Whether its machine code is left unoptimised; see `effort`.
    """

    in_turn: bool
    is_small: bool = False
    is_quick: bool = False


@lru_cache(_MOST_PROGRAMS)
def vectorise(
    program: Callable[..., Any],
    objective: Objective,
    by_member: tuple[bool, ...],
    build: Build,
    shapes: Hashable,
) -> Any:
    """Compile a one-member program for chunks of these `shapes`.

    Spaces and data are arguments, never constants. The result takes the number of members that
    matter, and then the program's arguments.
    """
    options = xla.options(older_generator=True, level=0 if build.is_quick else 2)
    return _for_members(_traced_once(program, objective, shapes), by_member, build, options)


@lru_cache(_MOST_FOR_GROUPS)
def for_groups(
    program: Callable[..., Any],
    objective: Objective,
    by_member: tuple[bool, ...],
    build: Build,
    has_effects: bool,
    shapes: Hashable,
) -> Any:
    """The same where each member is a group of lanes, which only optimised code runs well."""
    options = xla.options(older_generator=build.is_small or has_effects)
    return _for_members(_traced_once(program, objective, shapes), by_member, build, options)


def _for_members(
    of_member: Callable[..., Any], by_member: tuple[bool, ...], build: Build, options: Any
) -> Any:
    def side_by_side(_: Array, *arguments: Any) -> Any:
        axes = tuple(0 if differs else None for differs in by_member)
        return jax.vmap(of_member, in_axes=axes)(*arguments)

    def one_by_one(count: Array, *arguments: Any) -> Any:
        def member(number: Any) -> Any:
            pairs = zip(arguments, by_member, strict=True)
            return of_member(*(take(tree, number) if differs else tree for tree, differs in pairs))

        def fill(number: Array, results: Any) -> Any:
            return jax.tree.map(lambda old, new: old.at[number].set(new), results, member(number))

        lanes, like = len(jax.tree.leaves(arguments[1])[0]), jax.eval_shape(member, 0)
        empty = jax.tree.map(lambda array: jnp.zeros((lanes, *array.shape), array.dtype), like)
        return jax.lax.fori_loop(0, count, fill, empty)

    usual = jax.jit(one_by_one if build.in_turn else side_by_side, compiler_options=options)
    if not build.is_small:
        return usual
    kernels: dict[Any, Any] = {}

    def of_both(shared: list[Any], own: list[Any]) -> Any:
        sources = {False: iter(shared), True: iter(own)}
        return of_member(*(next(sources[differs]) for differs in by_member))

    def in_one_kernel(count: int, *arguments: Any) -> Any:
        own = list(compress(arguments, by_member))
        shared = list(compress(arguments, [not differs for differs in by_member]))
        device = jax.default_device.value
        if device not in kernels:
            kernels[device] = as_one_kernel(of_both, shared, own, options)
        if kernels[device] is None:
            return usual(count, *arguments)
        return kernels[device](count, shared, own)

    return in_one_kernel


@lru_cache(_MOST_PROGRAMS)
def _traced_once(program: Callable[..., Any], objective: Objective, shapes: Hashable) -> Any:
    """Whichever way it is built."""
    return jax.jit(partial(program, objective))


@contextmanager
def _setting() -> Iterator[None]:
    """A default device is part of what a program is compiled for, so there always is one."""
    with jax.enable_x64(), jax.default_device(devices()[0]):
        yield


@contextmanager
def _first_call_alone(program: Any) -> Iterator[None]:
    """Keep threads that meet a new program together from each compiling it."""
    is_ready = program in _compiled
    with nullcontext() if is_ready else _compiling.setdefault(program, threading.Lock()):
        yield
        _compiled.add(program)


def _signature(arguments: Any) -> tuple[Any, ...]:
    """What a program is compiled for."""
    arrays, structure = jax.tree.flatten(arguments)
    return structure, *((array.shape, array.dtype) for array in arrays)
