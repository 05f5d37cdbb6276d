"""Arranges the releases of a stratum in the blocks and lanes that `likelihoods.forward` takes."""

import heapq
from collections.abc import Mapping
from typing import NamedTuple

import jax
import numpy as np

from jaxring.arrays import Column, Floats, Indices
from jaxring.data.cohorts import distinct, totals_by
from jaxring.families.bound import for_each
from jaxring.families.states.family import Cut
from jaxring.likelihoods.hidden import Paths, Tracks


class Rows(NamedTuple):
    """The rows of the m-array that the model tells apart. Years count from the grid's first.

    Attributes:
        of_cohort: The row of each cohort.
        start: The year in which a row's birds set out.
        origin: That of their last release, which is earlier if their state is in doubt.
        release: The symbol of that release.
        parent: The row that they were in before, or -1 if they have just been released.
        path: Rows of one path have the same rates in every year.
        of_paths: A block for each path.
        seen: (records, years); the symbols, of which each row has an example in its `record`.
    """

    of_cohort: Column
    start: Column
    origin: Column
    release: Column
    parent: Column
    path: Column
    of_paths: Paths
    record: Column
    seen: Column
    kinds: int

    @property
    def to_the_end(self) -> Column:
        """The years that each row has left."""
        return self.seen.shape[1] - self.start

    def longest(self, cohort: Column, year: Column) -> Column:
        """The years that each row needs, to hold the encounters in these cells."""
        row, lengths = self.of_cohort[cohort], np.zeros(len(self.start), dtype=np.intp)
        np.maximum.at(lengths, row, year + 1 - self.start[row])
        return lengths


def rows_of(cut: Cut, roles: Mapping[str, Column], masks_dots: bool) -> Rows:
    """`roles` are on the grid. A model `masks_dots` if it has no rate that is 0 at a dot."""
    released, grid, (classes, years, groups) = cut.released, cut.grid, cut.grid.shape
    example, origin = released.example, cut.trails.origin[released.example]
    age, first, group = np.unravel_index(grid.entry[released.cohort[origin]], grid.shape)
    born = np.where(age == classes - 1, -classes, first - age)
    path, one = distinct([group, born, *cut.cohorts.individual.values()], len(born))

    ages, group = np.clip(np.arange(years) - born[one, None], 0, classes - 1), group[one]
    of_paths = Paths(
        group=(group - groups).astype(np.int32),
        age=(ages - classes).astype(np.int16),
        weights={
            name: birds.weights[released.record[one]] for name, birds in cut.references.items()
        },
        roles={
            name: by_cell[ages, np.arange(years), group[:, None]] for name, by_cell in roles.items()
        },
        unsought=(~grid.searched.T[group]).astype(np.int8) if masks_dots else None,
    )
    of_cohort, kept = distinct([path, cut.trails.trail[example]], len(path))
    return Rows(
        of_cohort=of_cohort,
        start=cut.cohorts.ring_year[kept] - grid.first_year,
        origin=first[kept],
        release=cut.trails.release[origin[kept]],
        parent=np.where(origin == example, -1, of_cohort[released.cohort[example - 1]])[kept],
        path=path[kept],
        of_paths=of_paths,
        record=released.record[kept],
        seen=cut.symbols.seen[:, -years:],
        kinds=len(cut.symbols.kinds),
    )


class Lanes:
    """A place for each row, in which it is followed for so many years.

    Attributes:
        block: By row.
        lane: By row, within its block.
    """

    def __init__(self, rows: Rows, lengths: Column, width: int | None = None) -> None:
        self.rows, self.lengths, years = rows, lengths, rows.seen.shape[1]
        host = _hosts(rows, lengths)
        own = np.flatnonzero(host == np.arange(len(host)))
        ends = rows.start[own] + np.maximum(lengths[own], 1)
        number = np.zeros(len(host), dtype=np.intp)
        number[own] = _lanes_in_paths(rows.path[own], rows.origin[own], ends)
        needed = np.zeros(len(rows.of_paths.group), dtype=np.intp)
        np.maximum.at(needed, rows.path, number + 1)

        self.width = width or _best_width(needed)
        blocks = -(-needed // self.width)
        self.block = (np.cumsum(blocks) - blocks)[rows.path] + number[host] // self.width
        self.lane = number[host] % self.width
        path = np.repeat(np.arange(len(blocks)), blocks)
        if width:  # Replicates differ in their blocks, and should share a few shapes.
            path = np.r_[path, np.zeros(-len(path) % 2 ** max(len(path).bit_length() - 2, 0), int)]
        self._paths = jax.tree.map(lambda array: array[path], rows.of_paths)
        self._begins, self._seen = np.zeros((2, len(path), years, self.width), dtype=np.int8)
        self._begins[self.block[own], rows.origin[own], self.lane[own]] = rows.release[own]
        row, year = _spans(own, rows.origin[own], rows.start[own])
        self._seen[self.block[row], year, self.lane[row]] = rows.seen[rows.record[row], year]

    @property
    def empty(self) -> Tracks:
        """The lanes without counts, which is all that their chances need."""
        nothing = np.zeros(0)
        return Tracks(self._paths, self._begins, self._seen, nothing, nothing, None)

    def holds(self, cohort: Column, year: Column) -> bool:
        """Whether there is a place for encounters in these cells."""
        return bool(np.all(year < (self.rows.start + self.lengths)[self.rows.of_cohort[cohort]]))

    def filled(
        self,
        cohort: Column,
        kind: Column,
        year: Column,
        cells: Floats,
        sizes: Floats,
        is_short: bool,
    ) -> Tracks:
        """The lanes with these counts, which may have a leading axis of replicates."""
        shape, start = self._begins.shape, self.rows.start
        by_symbol = (shape[0], shape[1], 1 + self.rows.kinds, shape[2])
        row, sizes = self.rows.of_cohort[cohort], totals_by(self.rows.of_cohort, sizes, len(start))
        block, lane = self.block[row], self.lane[row]
        exits = np.ravel_multi_index((block, year, 1 + kind, lane), by_symbol)
        counts = totals_by(exits, cells, int(np.prod(by_symbol)))
        counts = counts.reshape(*sizes.shape[:-1], *by_symbol)
        found = totals_by(row, cells, len(start))
        # Until its encounter, a bird is missed.
        missed = np.cumsum(self._at_starts(found) - counts.sum(axis=-2), axis=-2)
        counts[..., 0, :] = np.where(np.abs(missed) > 1e-13 * sizes.max(initial=0), missed, 0.0)
        never = self._at_starts(np.where(sizes - found > 1e-12 * sizes, sizes - found, 0.0))
        constants = (self._paths, self._begins, self._seen)
        if sizes.ndim > 1:
            constants = jax.tree.map(lambda array: for_each(len(sizes), array), constants)
        return Tracks(*constants, counts, never, 0 * never if is_short else None)

    def expected(self, next_symbol: Floats, never: Floats, sizes: Floats) -> Tracks:
        """Counts whose information has the rank of all that these lanes can show.

        The chances are those of `forward`.
        """
        start = self.rows.start
        sizes = totals_by(self.rows.of_cohort, sizes, len(start))
        row, year = _spans(np.arange(len(start)), start, start + self.lengths)
        birds = np.zeros(self._begins.shape)
        birds[self.block[row], year, self.lane[row]] = sizes[row]
        counts = birds[:, :, None] * np.transpose(next_symbol, (2, 0, 1, 3))
        released, never = self._at_starts(sizes), np.minimum(never.swapaxes(0, 1), 1)
        again = released * (1 - never) * (never < 1 - 1e-12)
        return Tracks(self._paths, self._begins, self._seen, counts, released * never, again)

    def _at_starts(self, by_row: Floats) -> Floats:
        totals = np.zeros((*by_row.shape[:-1], *self._begins.shape))
        totals[..., self.block, self.rows.start, self.lane] = by_row
        return totals


def _spans(rows: Indices, first: Column, after: Column) -> tuple[Column, Column]:
    """Each of these rows in each of its years."""
    lengths = after - first
    years = np.arange(lengths.sum()) + np.repeat(after - np.cumsum(lengths), lengths)
    return np.repeat(rows, lengths), years


def _hosts(rows: Rows, lengths: Column) -> Column:
    """The row whose lane each row uses. One that ends where a child starts lies on its way."""
    host, children = np.arange(len(lengths)), np.flatnonzero(rows.parent >= 0)
    parent = rows.parent[children]
    follows = rows.start[children] == (rows.start + lengths)[parent]
    host[parent[follows]] = children[follows]
    while not np.array_equal(host[host], host):
        host = host[host]
    return host


def _lanes_in_paths(path: Column, first: Column, after: Column) -> Column:
    """Number each path's lanes from 0. A span takes the lane that has been free the longest."""
    order, lanes, current = np.lexsort([first, path]), [], -1
    in_use: list[tuple[int, int]] = []
    for own_path, start, end in np.column_stack([path, first, after])[order].tolist():
        if own_path != current:
            current, in_use = own_path, []
        lane = heapq.heappop(in_use)[1] if in_use and in_use[0][0] <= start else len(in_use)
        heapq.heappush(in_use, (end, lane))
        lanes.append(lane)
    return np.array(lanes, dtype=np.intp)[np.argsort(order)]


def _best_width(needed: Column) -> int:
    """The lanes in a block. A block's rates cost as much as a few lanes do."""
    widths = np.unique(needed)
    costs = [np.sum(-(-needed // width)) * (width + 3) for width in widths]
    return int(widths[np.argmin(costs)])
