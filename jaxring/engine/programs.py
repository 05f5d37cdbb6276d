"""Compiles a one-member program for chunks of members, and runs it over them."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxring.arrays import Indices
from jaxring.engine.members import take
from jaxring.engine.space import Objective


def run_alone(program: Callable[..., Any], *own: Any, lanes: int) -> Any:
    """Run a program that takes only arrays with a leading axis of members."""
    compiled = vectorise(program, None, (True,) * len(own), jax.default_backend() == "cpu")
    return in_chunks(compiled, lambda slots: take(own, slots), len(own[0]), lanes)


def in_chunks(compiled: Any, arguments: Callable[[Indices], Any], total: int, lanes: int) -> Any:
    """Run `total` members, and join their results in NumPy. `arguments` gives those of a chunk."""
    results = []
    with jax.enable_x64():
        for first in range(0, total, lanes):
            # The last chunk repeats its last member to keep the compiled shape.
            own = arguments(np.minimum(np.arange(first, first + lanes), total - 1))
            count = min(lanes, total - first)
            with nullcontext() if first else _first_call_alone(compiled, own):
                results.append(compiled(np.int32(count), *own))
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:total], *results)


@cache
def vectorise(
    program: Callable[..., Any],
    objective: Objective | None,
    by_member: tuple[bool, ...],
    in_turn: bool,
    heavy: bool = True,
) -> Any:
    """Compile a one-member program for chunks. Spaces and data are arguments, never constants.

    The result takes the number of members that matter, and then the program's arguments.
    """
    one = program if objective is None else partial(program, objective)

    def side_by_side(_: Array, *arguments: Any) -> Any:
        return jax.vmap(one, in_axes=tuple(0 if own else None for own in by_member))(*arguments)

    def one_by_one(count: Array, *arguments: Any) -> Any:
        traced = jax.jit(one)

        def member(number: Any) -> Any:
            return traced(
                *(
                    take(tree, number) if own else tree
                    for tree, own in zip(arguments, by_member, strict=True)
                )
            )

        def fill(number: Array, results: Any) -> Any:
            return jax.tree.map(lambda old, new: old.at[number].set(new), results, member(number))

        lanes = len(jax.tree.leaves(arguments[1])[0])
        empty = jax.tree.map(
            lambda like: jnp.zeros((lanes, *like.shape), like.dtype), jax.eval_shape(member, 0)
        )
        return jax.lax.fori_loop(0, count, fill, empty)

    return jax.jit(one_by_one if in_turn else side_by_side, compiler_options=_options(heavy))


def _options(heavy: bool) -> dict[str, bool]:
    """The compiler's options, as far as this version of XLA has them."""
    # Every core is busy already, so a program gains nothing by spreading out.
    unwanted = ["xla_cpu_enable_concurrency_optimized_scheduler"]
    # The older code generator compiles twice as fast, and its code is a tenth slower.
    unwanted += ["xla_cpu_use_fusion_emitters"] * heavy
    return {name: False for name in unwanted if _is_known(name)}


@cache
def _is_known(option: str) -> bool:
    try:
        jax.jit(lambda: None, compiler_options={option: False}).lower().compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True


_compiling: dict[Any, threading.Lock] = {}
_compiled: set[Any] = set()


@contextmanager
def _first_call_alone(program: Any, arguments: Any) -> Iterator[None]:
    """Keep threads that meet a new shape together from each compiling it."""
    key = (program, *(array.shape for array in jax.tree.leaves(arguments)))
    with nullcontext() if key in _compiled else _compiling.setdefault(key, threading.Lock()):
        yield
        _compiled.add(key)
