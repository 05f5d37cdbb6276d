"""Divides a model's rows and its random effects into blocks and a border."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.sparse import block_array, csr_array
from scipy.sparse.csgraph import connected_components

from jaxring.arrays import Floats, Indices
from jaxring.data.cohorts import distinct, members_of
from jaxring.design.layout import Design
from jaxring.engine.space import UNCORRELATED
from jaxring.engine.threads import in_parallel, usable_cores
from jaxring.errors import InputError

Result = TypeVar("Result")

# In place of the number of a block.
BORDER = -1
# The most effects in the border or in one block, and the most rows times effects of a block.
_MOST_TOGETHER, _MOST_ENTRIES = 5000, 100_000_000
# Narrower blocks are worked on by one thread, as their time goes on Python and not on arithmetic.
_WORTH_THREADS = 64
_TOO_LARGE = (
    "This model is too large: it has {}. Leave out a crossed random term, or fit the groups apart "
    "with fit_many (--by)."
)


class Block(NamedTuple):
    """Birds that share no random effects with any others, but for those of the border.

    Attributes:
        rows: Its stretch of the `Blocks.rows`.
        axes: (rows, axes); an orthonormal basis of all the ways in which those rows can move.
        effects: Its own.
        own: (axes, effects); their loadings.
        touched: The places in the border of the effects that it shares.
        shared: (axes, touched); their loadings.
    """

    rows: slice
    axes: Floats
    effects: Indices
    own: Floats
    touched: Indices
    shared: Floats


class Blocks(NamedTuple):
    """Those of a design. A row that several blocks use has a copy in each.

    Attributes:
        rows: The design's row behind each copy.
        cells: By argument of the likelihood, the copy that each cell has.
        loadings: (copies, effects).
        of_effect: The block of each effect, or `BORDER`.
        border: The effects in the border.
    """

    each: Sequence[Block]
    rows: Indices
    cells: Mapping[str, Indices]
    loadings: csr_array
    of_effect: Indices
    border: Indices

    @property
    def width(self) -> int:
        """The most axes that any block has."""
        return max(block.axes.shape[1] for block in self.each)

    def for_each(self, work: Callable[[int], Result]) -> list[Result]:
        """What a function of a block's number gives for each."""
        return _for_each(work, len(self.each), self.width)

    def totals(self, by_row: Floats) -> Floats:
        """By block, the sum over its rows."""
        return np.add.reduceat(by_row, [block.rows.start for block in self.each])


def blocks_of(design: Design, directions: csr_array, by: str = "") -> Blocks:
    """Those of a design, given (rows, coordinates): how its coefficients move its rows.

    They go `by` that factor if it has random effects, and else by whichever makes least work.
    """
    index, effects = design.space.index, design.effects
    has_groups = all(each.cells.has_groups for each in design.laid_out.values())
    row = np.concatenate([cells.ravel() for cells in index.values()])
    group = np.zeros(len(row), dtype=np.intp)
    if has_groups:
        group = np.concatenate([np.indices(cells.shape)[2].ravel() for cells in index.values()])
    uses = csr_array((np.ones(len(row)), (group, row)), (group.max() + 1, len(design.fixed)))
    of_group, of_effect = _best_division(design, uses, by)

    copy, first = distinct([of_group[group], row], len(row))
    rows, ends = row[first], np.cumsum(np.bincount(of_group[group[first]]))
    parts = np.split(copy, np.cumsum([cells.size for cells in index.values()])[:-1])
    cells = {name: part.reshape(index[name].shape) for name, part in zip(index, parts, strict=True)}
    loadings, directions = effects.loadings[rows], directions[rows]
    border, *own = members_of(of_effect + 1, len(ends) + 1)
    _require_room(len(border), max(map(len, own)))

    def block(number: int) -> Block:
        stretch = slice(int(ends[number - 1]) if number else 0, int(ends[number]))
        of_effects, of_coefficients = loadings[stretch], directions[stretch]
        used = np.unique(of_effects.indices)
        shared, moving = used[of_effect[used] == BORDER], np.unique(of_coefficients.indices)
        if of_effects.shape[0] * (len(used) + len(moving)) > _MOST_ENTRIES:
            raise InputError(_TOO_LARGE.format(f"{len(used):,} effects on birds that are linked"))
        of_own, of_shared = _columns(of_effects, own[number]), _columns(of_effects, shared)
        axes = _axes(np.hstack([of_own, of_shared, _columns(of_coefficients, moving)]))
        touched = np.searchsorted(border, shared)
        return Block(stretch, axes, own[number], axes.T @ of_own, touched, axes.T @ of_shared)

    each = _for_each(block, len(ends), max(map(len, own)))
    return Blocks(each, rows, cells, loadings, of_effect, border)


def _best_division(design: Design, uses: csr_array, by: str) -> tuple[Indices, Indices]:
    """The block of each group and of each effect. Each random term suggests one division."""
    effects, groups = design.effects, uses.shape[0]
    series = np.cumsum(effects.correlation == UNCORRELATED) - 1
    in_series = csr_array((np.ones(effects.n_effects), (np.arange(effects.n_effects), series)))
    touches = csr_array(uses @ abs(effects.loadings) @ in_series)
    terms = [(spread.parameter, spread.term.written) for spread in effects.spreads]
    term = np.zeros(series[-1] + 1, dtype=np.intp)
    term[series] = np.array([terms.index(each) for each in terms])[effects.variance]

    best = np.zeros(groups, dtype=np.intp), np.zeros(effects.n_effects, dtype=np.intp)
    least_work = np.inf
    of_factor = [n for n in np.unique(term) if by in effects.spreads[n].term.factors]
    for suggesting in [of_factor] if of_factor else np.unique(term):
        links = touches[:, np.flatnonzero(np.isin(term, suggesting))]
        component = connected_components(block_array([[None, links], [links.T, None]]))[1]
        if len(np.unique(component[groups:])) < 2:
            continue
        of_group = np.unique(component[:groups], return_inverse=True)[1]
        of_effect = _block_of_series(touches, of_group, term)[series]
        in_block = csr_array((np.ones(groups), (of_group, np.arange(groups))))
        sizes = np.bincount(of_effect + 1, minlength=in_block.shape[0] + 1).astype(float)
        sizes[1:] += np.diff(csr_array(in_block @ uses).indptr)
        if (work := np.sum(sizes**3)) < least_work:
            best, least_work = (of_group, of_effect), work
    return best


def _block_of_series(touches: csr_array, of_group: Indices, term: Indices) -> Indices:
    """A term is in the border if any of its series of effects reaches into two blocks."""
    group, series = touches.nonzero()
    first, last = np.full(len(term), of_group.max()), np.zeros(len(term), dtype=np.intp)
    np.minimum.at(first, series, of_group[group])
    np.maximum.at(last, series, of_group[group])
    return np.where(np.isin(term, term[first < last]), BORDER, last)


def _columns(matrix: csr_array, columns: Indices) -> Floats:
    """Some columns in ascending order, as a full matrix. The time does not depend on the others."""
    entries = matrix.tocoo()
    full, is_wanted = np.zeros((matrix.shape[0], len(columns))), np.isin(entries.col, columns)
    places = np.searchsorted(columns, entries.col[is_wanted])
    full[entries.row[is_wanted], places] = entries.data[is_wanted]
    return full


def _axes(columns: Floats) -> Floats:
    """An orthonormal basis of some columns."""
    columns = columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
    is_tall = len(columns) > columns.shape[1]
    squares, axes = np.linalg.eigh(columns.T @ columns if is_tall else columns @ columns.T)
    axes = axes[:, squares > 1e-12 * squares.max(initial=0.0)]
    # Rounding must not move a row that is fixed.
    return (np.linalg.qr(columns @ axes)[0] if is_tall else axes) * columns.any(axis=1)[:, None]


def _for_each(work: Callable[[int], Result], count: int, width: int) -> list[Result]:
    if width < _WORTH_THREADS or count == 1:
        return [work(number) for number in range(count)]
    tasks = np.array_split(np.arange(count), min(count, 4 * usable_cores()))
    done = in_parallel(lambda numbers: [work(number) for number in numbers], tasks)
    return [result for results in done for result in results]


def _require_room(in_border: int, in_block: int) -> None:
    if max(in_border, in_block) > _MOST_TOGETHER:
        count = f"{max(in_border, in_block):,} random effects that are linked with each other"
        raise InputError(_TOO_LARGE.format(f"{count}, and the limit is {_MOST_TOGETHER:,}"))
