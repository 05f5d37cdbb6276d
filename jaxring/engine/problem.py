"""What the engine maximises: a likelihood, and arrays whose first axis is strata or replicates."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import jax
import numpy as np

from jaxring.arrays import Floats, Indices
from jaxring.engine.effort import allowance, is_ample_for
from jaxring.engine.kernel import LONGEST_SIDE
from jaxring.engine.members import repeat, take
from jaxring.engine.packing import Shape, cost_of_data, pack, shape_of
from jaxring.engine.penalty import Penalty, no_penalty
from jaxring.engine.programs import Build, for_groups, in_chunks, vectorise
from jaxring.engine.space import Objective, Space, cost_of
from jaxring.engine.threads import on_cpu

# The floats in the derivatives of a group of members.
_GROUP = 500_000
# The work of a step, in cells times coordinates, that does not depend on those.
_LEAST_WORK = 200
# A matrix is factorised with so many multiplications in the time that one cell takes.
_CUBES_IN_A_CELL = 1000
# With random effects, the optimised build costs so many times as much, so it is put off.
_SLOWER_TO_COMPILE = 6
_FEW_WITH_EFFECTS = 8
# The most cost and the largest tall basis of members that run in small groups.
_SMALL_COST, _SMALL_BASIS = 1024, 4096
# The members of such a group, and of a chunk of groups.
_SMALL_GROUP, _SMALL_CHUNK = 8, 256
# A chunk on a GPU holds at most so many floats, and its queue has at least so many lanes.
_FLOATS_ON_DEVICE, _FEWEST_LANES = 80_000_000, 256
# The work of a step from which scores alone climb sooner: if there are many climbs, or only one.
_DEAR, _VERY_DEAR = 100_000, 10_000_000
# A climb by scores takes a few times as many steps as Newton's, and solves equations in each.
_MANY_DIRECTIONS, _TIMES_SOLVING = 16, 5


@dataclass(frozen=True)
class Problem:
    """Members that one compiled program can serve.

    Attributes:
        objective: The log-likelihood and link.
        space: One space for all, as in a bootstrap, or one per member along a leading axis.
        data: The likelihood's data, as NumPy arrays with a leading axis of members.
        chunk_size: How many members a program takes at once; by default, what fits the cache.
        penalty: In a profile, what holds each member away from its peak.
        guess: If Hessians are dear, what each member's climbs first take for its information.
    """

    objective: Objective
    space: Space
    data: Any
    chunk_size: int | None = None
    penalty: Penalty | None = None
    guess: Floats | None = None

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

    @cached_property
    def cost(self) -> int:
        """What one member's log-likelihood costs to evaluate."""
        return max(cost_of(self.space), cost_of_data(self.data))

    @cached_property
    def shape(self) -> Shape:
        """That in which members take Newton steps."""
        return shape_of(self.space, self.data)

    @property
    def n_directions(self) -> int:
        """Those in which a Hessian has to differentiate the score."""
        if self.space.blocks is None or self.shape.packed:
            return self.shape.coordinates
        return int(self.space.blocks.directions.shape[-2])

    @property
    def work_of_solving(self) -> int:
        """That of handling one Hessian, in the units of cells times directions."""
        size = self.n_coordinates
        return size**2 + size**3 // _CUBES_IN_A_CELL

    @property
    def work_of_step(self) -> int:
        """What one Newton step of one member takes from an `Allowance`."""
        work = self.objective.weight * self.shape.cost * self.n_directions + _LEAST_WORK
        work += self.work_of_solving
        return work if self.space.effects is None else work // _SLOWER_TO_COMPILE

    @property
    def has_dear_hessians(self) -> bool:
        """Whether the many climbs of restarts and limits repay a program that needs no Hessian."""
        is_mostly_hessian = self.work_of_step > _TIMES_SOLVING * self.work_of_solving
        has_many_directions = min(self.n_directions, self.n_coordinates) >= _MANY_DIRECTIONS
        return has_many_directions and is_mostly_hessian and self.work_of_step >= _DEAR

    @property
    def has_very_dear_hessians(self) -> bool:
        """Whether a single climb does."""
        return self.has_dear_hessians and self.work_of_step >= _VERY_DEAR

    def quick_steps(self, members: int) -> int:
        """How many steps each of so many members may take in a program that is compiled quickly."""
        has_quick_build = self.shape.packed or self.space.effects is not None
        has_quick_build &= not self.has_dear_hessians
        is_worth_it = self.shape.is_small or (has_quick_build and is_ample_for(self.work_of_step))
        if not (on_cpu() and is_worth_it):
            return 0
        return max(int(allowance().work / (members * self.work_of_step)), 0)

    def space_of(self, members: Indices | int) -> Space:
        """The space of one member, or of several."""
        return self.space if self.shares_space else take(self.space, members)

    def penalty_of(self, members: Indices) -> Penalty:
        """That of some members, which outside a profile changes nothing."""
        if self.penalty is None:
            return no_penalty(self.objective, len(members))
        penalty: Penalty = take(self.penalty, members)
        return penalty

    def select(self, members: Indices) -> "Problem":
        """The problem of these members, which may repeat."""
        data, penalty, guess = take((self.data, self.penalty, self.guess), members)
        return replace(self, space=self.space_of(members), data=data, penalty=penalty, guess=guess)

    def in_groups(self, members: Indices) -> list[Indices]:
        """These members, as many at a time as have small Hessians together."""
        floats = self.n_coordinates * (self.n_coordinates + self.space.bounded.shape[-1])
        size = max(1, _GROUP // floats)
        return [members[first : first + size] for first in range(0, len(members), size)]

    def run(
        self,
        program: Callable[..., Any],
        members: Indices,
        shared: tuple[Any, ...],
        by_member: tuple[Any, ...],
        keep: Callable[[Any], Any] = lambda found: found,
        steps: int | None = 1,
    ) -> Any:
        """Apply `program(objective, space, data, *shared, *by_member)` to members in their `shape`.

        `by_member` has a leading axis as long as `members`, and so has the result, which is NumPy.
        Each member takes at most so many `steps`. With None, only optimised code will do.
        """
        coordinates, rows, cost, _ = self.shape
        floats = coordinates * (coordinates + rows) + 4 * cost
        room = self._room(len(members), 200_000 // floats, 32, cost * coordinates + floats)
        differs = (True, True, *[False] * len(shared), *[True] * len(by_member))
        is_quick = on_cpu() and steps is not None and steps <= self.quick_steps(len(members))
        build = Build(_lanes_for(room), on_cpu() and self.shape.is_small, is_quick)
        program_for = partial(vectorise, program, self.objective, differs, build)

        def filled(array: Any) -> Any:
            if len(array) == room:
                return array
            whole = np.zeros((room, *array.shape[1:]), array.dtype)
            whole[: len(array)] = array
            return whole

        def arguments(slots: slice) -> tuple[Any, ...]:
            some = members[slots]
            space = repeat(self.space, len(some)) if self.shares_space else take(self.space, some)
            packed = pack(space, take(self.data, some), self.shape)
            (space, data), others = jax.tree.map(filled, (packed, take(by_member, slots)))
            return space, data, *shared, *others

        return in_chunks(program_for, arguments, len(members), room, keep)

    def run_once(self, program: Callable[..., Any], members: Indices, argument: Floats) -> Any:
        """The same for a program without steps, which takes one more argument for each member."""
        # With random effects, optimised code would take far longer to compile than a few to run.
        are_few = self.space.effects is not None and len(members) <= _FEW_WITH_EFFECTS
        return self.run(program, members, (), (argument,), steps=0 if are_few else 1)

    def run_together(self, program: Callable[..., Any], shared: Any, by_member: Any) -> Any:
        """Apply `program(objective, space, data, shared, by_member)` to groups of members.

        They share their space. For the program, they are the last axis of all that differs.
        """
        has_effects, is_small = self.space.effects is not None, self._suits_small_groups()
        lanes = self._room(len(self), 30_000 // max(self.cost, 1), 125, max(4 * self.cost, 1))
        groups = 1
        if is_small:
            lanes, groups = _SMALL_GROUP, -(-(self.chunk_size or _SMALL_CHUNK) // _SMALL_GROUP)
        elif on_cpu() and has_effects:
            lanes = 1  # Each has a search of its own for its effects.
        build, differs = Build(1, is_small), (False, True, False, True)
        program_for = partial(for_groups, program, self.objective, differs, build, has_effects)

        def in_groups(array: Any) -> Any:
            return np.moveaxis(array.reshape(groups, lanes, *array.shape[1:]), 1, -1)

        def in_order(array: Any) -> Any:
            return np.moveaxis(array, -1, 1).reshape(-1, *array.shape[1:-1])[: len(self)]

        def arguments(slots: slice) -> tuple[Any, ...]:
            some: slice | Indices = slice(slots.start * lanes, slots.stop * lanes)
            if slots.stop * lanes > len(self):
                some = self._filling(slice(slots.start * lanes, slots.stop * lanes))
            data, others = jax.tree.map(in_groups, take((self.data, by_member), some))
            return self.space, data, shared, others

        found = in_chunks(program_for, arguments, -(-len(self) // lanes), groups)
        return jax.tree.map(in_order, found)

    def _suits_small_groups(self) -> bool:
        """Whether a few members stay in a core's cache, and one kernel multiplies them well."""
        if not on_cpu() or self.space.effects is not None:
            return False
        basis, is_cheap = self.space.basis, self.objective.weight * self.cost <= _SMALL_COST
        has_small_basis = len(basis) <= LONGEST_SIDE or basis.size <= _SMALL_BASIS
        return is_cheap and has_small_basis and self.n_coordinates <= LONGEST_SIDE

    def _filling(self, slots: slice) -> Indices:
        """A chunk's members. The last chunk repeats its last one to keep the compiled shape."""
        return np.minimum(np.arange(slots.start, slots.stop), len(self) - 1)

    def _room(self, count: int, suits_cpu: int, most_on_cpu: int, floats: int) -> int:
        """The members of a chunk. Off a CPU it is a power of 4 that holds them all, if they fit."""
        if self.chunk_size is not None:
            return self.chunk_size
        if on_cpu():
            return min(max(suits_cpu, 1), most_on_cpu)
        enough = 4 ** math.ceil(math.log2(count) / 2)
        return max(1, min(enough, _FLOATS_ON_DEVICE // floats))


def _lanes_for(room: int) -> int:
    """A quarter as many as there are jobs, so that few lanes idle while the slowest jobs end."""
    return 1 if on_cpu() else min(room, max(room // 4, _FEWEST_LANES))
