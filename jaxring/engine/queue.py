"""The one queue through which every compiled job runs: fits, restarts, limits and replicates.

A *lane* works on one job, and takes the next that waits as soon as that ends. So no job waits for a
slower one. A GPU has hundreds of lanes, which step together. Each core of a CPU has one.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array


class Job(NamedTuple):
    """One member's work, as a loop over a state that is a tree of arrays.

    Attributes:
        first: The state from which it starts.
        goes_on: Whether a state calls for another step.
        advance: From a state to the next.
        result: What is kept of the last state.
    """

    first: Any
    goes_on: Callable[[Any], Array]
    advance: Callable[[Any], Any]
    result: Callable[[Any], Any] = lambda state: state


def without_steps(work: Callable[[], Any]) -> Job:
    """The job of working something out once."""
    return Job((), lambda _: jnp.array(False), lambda state: state, lambda _: work())


def done_alone(job: Job) -> Any:
    """The result of one job."""
    return job.result(jax.lax.while_loop(job.goes_on, job.advance, job.first))


def in_one_lane(result_of: Callable[[Any], Any], count: Array, room: int) -> Any:
    """The results of the first `count` jobs, along a leading axis that has `room` for more."""

    def add(number: Array, results: Any) -> Any:
        return jax.tree.map(lambda old, new: old.at[number].set(new), results, result_of(number))

    return jax.lax.fori_loop(0, count, add, _blank(jax.eval_shape(result_of, 0), room))


def in_lanes(job_of: Callable[[Any], Job], count: Array, room: int, lanes: int) -> Any:
    """The same in many lanes."""

    @jax.vmap
    def first_state(number: Array) -> Any:
        return job_of(number).first

    @jax.vmap
    def step(number: Array, state: Any) -> tuple[Any, Array, Any]:
        job = job_of(number)
        state = chosen(job.goes_on(state), job.advance(state), state)
        return state, job.goes_on(state), job.result(state)

    def turn(queue: tuple[Array, Array, Any, Any]) -> tuple[Array, Array, Any, Any]:
        numbers, next_number, states, results = queue
        states, goes_on, found = step(jnp.minimum(numbers, count - 1), states)
        has_ended = ~goes_on & (numbers < count)
        places = jnp.where(has_ended, numbers, room)
        results = jax.tree.map(
            lambda old, new: old.at[places].set(new, mode="drop"), results, found
        )
        numbers = jnp.where(has_ended, next_number + jnp.cumsum(has_ended) - 1, numbers)
        fresh = first_state(jnp.minimum(numbers, count - 1))
        states = jax.vmap(chosen)(has_ended, fresh, states)
        return numbers, next_number + has_ended.sum(), states, results

    def result_of_first() -> Any:
        job = job_of(0)
        return job.result(job.first)

    numbers = jnp.arange(lanes)
    states = first_state(jnp.minimum(numbers, count - 1))
    queue = (numbers, jnp.array(lanes), states, _blank(jax.eval_shape(result_of_first), room))
    return jax.lax.while_loop(lambda queue: jnp.any(queue[0] < count), turn, queue)[-1]


def chosen(condition: Array, if_true: Any, otherwise: Any) -> Any:
    """One of two like trees of arrays."""
    return jax.tree.map(partial(jnp.where, condition), if_true, otherwise)


def _blank(like: Any, room: int) -> Any:
    return jax.tree.map(lambda array: jnp.zeros((room, *array.shape), array.dtype), like)
