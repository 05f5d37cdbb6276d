"""L-BFGS from optax: the first method for very large models, and the fallback for the rest."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxring.arrays import Floats
from jaxring.engine.batch import Batch
from jaxring.engine.newton import Peak, Solution, newton
from jaxring.engine.space import Objective, Space, fold, loglik_at

_MOST_ITERATIONS = 1000
_LANES = 1
# With so many directions and so much work in a step, the Hessians of a whole climb cost more than
# compiling L-BFGS.
_MANY_DIRECTIONS, _MUCH_WORK = 24, 10_000_000


def climb(batch: Batch, start: Floats, known: Peak | None = None) -> Solution:
    """As `newton`, but with few Hessians if they are dear."""
    is_dear = batch.n_directions >= _MANY_DIRECTIONS and batch.work_of_step >= _MUCH_WORK
    if is_dear and batch.space.effects is None and batch.penalty is None:
        start = lbfgs(batch, start)
    return newton(batch, start, known)


def lbfgs(batch: Batch, start: Floats) -> Floats:
    """Climb from `start`. Newton steps follow, and decide whether a member has converged."""
    return replace(batch, chunk_size=_LANES).run(ascend, (start,), steps=_MOST_ITERATIONS)


def ascend(objective: Objective, space: Space, data: Any, start: Array) -> Array:
    """One member's climb. It never ends lower than it began."""
    import optax  # Slow to import, and most fits never come here.

    def loss(point: Array) -> Array:
        value = -loglik_at(objective, point, space, data)
        return jnp.where(jnp.isfinite(value), value, jnp.inf)

    solver = optax.lbfgs(memory_size=20)
    value_and_grad = optax.value_and_grad_from_state(loss)

    def advance(carry: tuple[Array, Any, Array]) -> tuple[Array, Any, Array]:
        point, state, _ = carry
        value, grad = value_and_grad(point, state=state)
        change, state = solver.update(grad, state, point, value=value, grad=grad, value_fn=loss)
        gain = value - optax.tree.get(state, "value")
        return jnp.where(gain > 0, point + change, point), state, gain

    def gaining(carry: tuple[Array, Any, Array]) -> Array:
        return jnp.logical_and(
            carry[2] > 1e-9, optax.tree.get(carry[1], "count") < _MOST_ITERATIONS
        )

    point, _, _ = jax.lax.while_loop(gaining, advance, (start, solver.init(start), jnp.ones(())))
    return jnp.asarray(fold(point, space))
