"""Compiles the queue for a program that gives one member's job, and hands it chunks of members."""

import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, nullcontext
from functools import cache, lru_cache
from itertools import compress
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary, WeakSet

import jax
import numpy as np
from jax import Array

from jaxring.engine import xla
from jaxring.engine.kernel import as_one_kernel
from jaxring.engine.members import take
from jaxring.engine.queue import Job, done_alone, in_lanes, in_one_lane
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
    room: int,
    keep: Callable[[Any], Any] = lambda found: found,
) -> Any:
    """Run `total` members, and join what is kept of their results in NumPy.

    `arguments` gives those of some members, in chunks with `room` for so many, and `program_for`
    gives the program for their shapes.
    """
    results, under_way = [], []
    with _setting():
        for first in range(0, total, room):
            stop_if_given_up()
            chunk = arguments(slice(first, first + room))
            if not first:
                with _looking_up:
                    compiled = program_for(_signature(chunk))
            with _first_call_alone(compiled):
                under_way.append(compiled(np.int32(min(room, total - first)), *chunk))
            # The next chunk is made ready while this one runs, and no more are held than that.
            if len(under_way) > 1:
                results.append(jax.tree.map(np.array, keep(under_way.pop(0))))
        results.append(keep(under_way.pop()))
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:total], *results)


class Build(NamedTuple):
    """How a one-member program is compiled.

    Attributes:
        lanes: Those of its queue.
        is_small: Whether it should be one kernel.
        is_quick: Whether its machine code is left unoptimised; see `effort`.
    """

    lanes: int
    is_small: bool = False
    is_quick: bool = False


@lru_cache(_MOST_PROGRAMS)
def vectorise(
    program: Callable[..., Job],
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
    return _for_members(program, objective, shapes, by_member, build, options)


@lru_cache(_MOST_FOR_GROUPS)
def for_groups(
    program: Callable[..., Job],
    objective: Objective,
    by_member: tuple[bool, ...],
    build: Build,
    has_effects: bool,
    shapes: Hashable,
) -> Any:
    """The same where each member is a group of lanes, which only optimised code runs well."""
    options = xla.options(older_generator=build.is_small or has_effects)
    return _for_members(program, objective, shapes, by_member, build, options)


def _for_members(
    program: Callable[..., Job],
    objective: Objective,
    shapes: Hashable,
    by_member: tuple[bool, ...],
    build: Build,
    options: Any,
) -> Any:
    of_member = _traced_once(program, objective, shapes)

    def queue(count: Array, *arguments: Any) -> Any:
        def arguments_of(number: Any) -> list[Any]:
            pairs = zip(arguments, by_member, strict=True)
            return [take(tree, number) if differs else tree for tree, differs in pairs]

        room = len(jax.tree.leaves(arguments[1])[0])
        if build.lanes == 1:
            return in_one_lane(lambda number: of_member(*arguments_of(number)), count, room)
        return in_lanes(lambda n: program(objective, *arguments_of(n)), count, room, build.lanes)

    usual = jax.jit(queue, compiler_options=options)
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
def _traced_once(program: Callable[..., Job], objective: Objective, shapes: Hashable) -> Any:
    """One member's result. Every build of it shares this trace."""
    return jax.jit(lambda *arguments: done_alone(program(objective, *arguments)))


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
