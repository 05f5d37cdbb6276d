"""Many problems of one shape, and the chunks that suit them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from jaxring.arrays import Indices
from jaxring.engine.members import repeat, take
from jaxring.engine.penalty import Springs
from jaxring.engine.programs import in_chunks, vectorise
from jaxring.engine.space import Objective, Space, cost_of

# A member is large from so many floats in an intermediate array.
_LARGE_MEMBER = 4000
# The floats in the derivatives of a group of members.
_GROUP = 500_000


@dataclass(frozen=True)
class Batch:
    """Members that one compiled program can serve.

    Attributes:
        objective: The log-likelihood and link.
        space: One space for all, as in a bootstrap, or one per member along a leading axis.
        data: The likelihood's data, as NumPy arrays with a leading axis of members.
        chunk_size: How many members a program takes at once; by default, what fits the cache.
        springs: In a profile, what pulls each member away from its peak.
    """

    objective: Objective
    space: Space
    data: Any
    chunk_size: int | None = None
    springs: Springs | None = None

    def __len__(self) -> int:
        return len(jax.tree.leaves(self.data)[0])

    @property
    def shares_space(self) -> bool:
        """Whether one space serves every member."""
        return bool(self.space.active.ndim == 1)

    @property
    def n_coordinates(self) -> int:
        """The length of a point, padding included."""
        return int(self.space.active.shape[-1])

    @property
    def cost(self) -> int:
        """What one member's log-likelihood costs to evaluate."""
        return cost_of(self.space)

    def space_of(self, members: Indices | int) -> Space:
        """The space of one member, or of several."""
        return self.space if self.shares_space else take(self.space, members)

    def select(self, members: Indices) -> "Batch":
        """The batch of these members, which may repeat."""
        springs = self.springs and self.springs.select(members)
        space, data = self.space_of(members), take(self.data, members)
        return replace(self, space=space, data=data, springs=springs)

    def in_turn(self, heavy: bool) -> bool:
        """Whether a program takes its members one after another, and not side by side.

        A large member fills a CPU's vector units alone, and then need not wait for the others.
        """
        large = self._floats(heavy) > _LARGE_MEMBER or self.space.effects is not None
        return jax.default_backend() == "cpu" and large

    def _floats(self, heavy: bool) -> int:
        return max(1, self.cost * (self.n_coordinates if heavy else 4))

    def lanes(self, heavy: bool) -> int:
        """The chunk size. It depends on the shape alone, so no batch size needs a new program."""
        if self.chunk_size is not None:
            return self.chunk_size
        if jax.default_backend() != "cpu":
            return int(np.clip(20_000_000 // self._floats(heavy), 1, 1024))
        # Members side by side all run, whether or not the chunk is full.
        budget = 40_000 if heavy and not self.in_turn(heavy) else 400_000
        return int(np.clip(budget // self._floats(heavy), 1, 125))

    def in_groups(self, members: Indices) -> list[Indices]:
        """These members in whole chunks, as many at a time as have small Hessians together."""
        lanes = self.lanes(heavy=True)
        floats = self.n_coordinates * (self.n_coordinates + self.space.bounded.shape[-1])
        size = lanes * max(1, _GROUP // (lanes * floats))
        return [members[first : first + size] for first in range(0, len(members), size)]

    def run(
        self,
        program: Callable[..., Any],
        members: Indices,
        *own: Any,
        heavy: bool,
        shared: Any = (),
    ) -> Any:
        """Apply `program(objective, space, data, *shared, *own)` to members, a chunk at a time.

        `own` has a leading axis as long as `members`, and so has the result, which is NumPy. A
        `heavy` program costs a gradient for each coordinate, and another only a few.
        """
        # Otherwise each member gets a copy of the space, so that a fit's programs serve again.
        one_space = self.shares_space and bool(shared)
        by_member = (not one_space, True, *[False] * len(shared), *[True] * len(own))
        compiled = vectorise(program, self.objective, by_member, self.in_turn(heavy), heavy)
        lanes = self.lanes(heavy)

        def arguments(slots: Indices) -> tuple[Any, ...]:
            space = self.space_of(members[slots])
            if self.shares_space and not one_space:
                space = repeat(space, lanes)
            return space, take(self.data, members[slots]), *shared, *take(own, slots)

        return in_chunks(compiled, arguments, len(members), lanes)


def by_shape(batches: Sequence[Batch]) -> list[list[int]]:
    """Sort batches, whose members each have a space, into those that can be `joined`."""
    classes: dict[Any, list[int]] = {}
    for number, own in enumerate(batches):
        shapes = [leaf.shape[1:] for leaf in jax.tree.leaves((own.space, own.data))]
        classes.setdefault((own.objective, *shapes), []).append(number)
    return list(classes.values())


def joined(batches: Sequence[Batch]) -> Batch:
    """The members of several batches of one shape."""
    trees = [(own.space, own.data) for own in batches]
    space, data = jax.tree.map(lambda *arrays: np.concatenate(arrays), *trees)
    return replace(batches[0], space=space, data=data)
