"""From the values of a formula's expressions to the columns of its design matrix.

A term spans some *pieces*: its numbers, times the contrasts of any subset of its factors. Each term
gets columns for the pieces that no earlier term has.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from jaxring.arrays import Column, Floats
from jaxring.data.cohorts import distinct
from jaxring.design.language import FormulaError
from jaxring.design.language.expansion import Term
from jaxring.design.language.expressions import Levels, label_as_text
from jaxring.design.language.syntax import Node

MOST_PARAMETERS = 5000
_MOST_ENTRIES = 50_000_000


class _Block(NamedTuple):
    """The product of some expressions. Factors that are `contrasted` lack their first level."""

    parts: Term
    contrasted: frozenset[Node]


class _Column(NamedTuple):
    """A column's name in pieces, the rows in which it may not be 0, and its values there."""

    name: tuple[str, ...]
    rows: Column
    values: Floats


def name_of(expression: Node) -> str:
    """What the coefficients call it."""
    return expression.value if expression.kind == "name" else expression.written


def is_factor(value: Any) -> bool:
    """As in R, a comparison is a factor with the levels FALSE and TRUE."""
    return isinstance(value, Levels) or value.dtype == bool


def is_computed(term: str) -> bool:
    """Whether a column is one expression of the user's, such as I(trend > 5)."""
    return term.startswith("I(") and term.endswith(")") and "):" not in term


def design_matrix(
    terms: Sequence[Term], values: Mapping[Node, Any], rows: int
) -> tuple[Floats, list[str]]:
    """The columns that are not empty, and their names. The intercept is a term without parts."""
    factors = {part for part, value in values.items() if is_factor(value)}
    spanned: set[frozenset[Node]] = set()
    columns: list[_Column] = []
    for term in terms:
        pieces = [piece for piece in _pieces(term, factors) if frozenset(piece) not in spanned]
        spanned.update(map(frozenset, pieces))
        blocks = [_Block(piece, frozenset(piece) & factors) for piece in pieces]
        for block in _merged(blocks):
            columns += _columns_of(block, values, rows)
            _require_room(len(columns), rows)
    names = [":".join(column.name) or "Intercept" for column in columns]
    return _as_matrix(columns, rows), names


def require_same_as_r(terms: Sequence[Term], values: Mapping[Node, Any], rows: int) -> None:
    """R takes a term's margin to be in the model if any earlier term holds it, even by a number.

    It then leaves out columns that the formula asks for. Unless others make up for them, it fits
    another model.
    """
    factors = {part for part, value in values.items() if is_factor(value)}
    in_r: set[frozenset[Node]] = set()
    for number, term in enumerate(terms):
        contrasted = {
            part
            for part in set(term) & set(factors)
            if any(set(term) - {part} <= set(earlier) for earlier in terms[:number] if earlier)
            and len(term) > 1
        }
        in_r.update(frozenset(piece) for piece in _pieces(term, factors) if contrasted <= {*piece})
    pieces = [piece for term in terms for piece in _pieces(term, factors)]
    lacking = [piece for piece in pieces if frozenset(piece) not in in_r]
    if not lacking:
        return

    def rank(pieces: Iterable[Term]) -> int:
        blocks = [_Block(piece, frozenset(piece) & factors) for piece in dict.fromkeys(pieces)]
        columns = [column for block in blocks for column in _columns_of(block, values, rows)]
        matrix = np.nan_to_num(_as_matrix(columns, rows), posinf=0.0, neginf=0.0)
        return int(np.linalg.matrix_rank(matrix / (np.linalg.norm(matrix, axis=0) + 1e-300)))

    if rank(pieces) > rank(piece for piece in pieces if piece not in lacking):
        written = ":".join(part.written for part in lacking[0]) or "1"
        raise FormulaError(
            f"implies the term {written}, which R would leave out of it. Add that term, so that "
            "the model is plain."
        )


def _as_matrix(columns: Sequence[_Column], rows: int) -> Floats:
    matrix = np.zeros((rows, len(columns)))
    for number, column in enumerate(columns):
        matrix[column.rows, number] = column.values
    return matrix


def _pieces(term: Term, factors: Collection[Node]) -> list[Term]:
    choices = [[(part,), ()] if part in factors else [(part,)] for part in term]
    return [sum(chosen, ()) for chosen in product(*choices)]


def _merged(blocks: Sequence[_Block]) -> list[_Block]:
    """A block, and the same times a factor's contrasts, make that block times all its levels."""
    merged: list[_Block] = []
    for block in sorted(blocks, key=lambda block: len(block.parts)):
        for earlier in merged:
            extra = block.contrasted - earlier.contrasted
            is_one_more = len(extra) == 1 and set(block.parts) - extra == set(earlier.parts)
            if is_one_more and earlier.contrasted == block.contrasted - extra:
                others = [each for each in merged if each != earlier]
                merged = _merged([*others, _Block(block.parts, earlier.contrasted)])
                break
        else:
            merged.append(block)
    return merged


def _columns_of(block: _Block, values: Mapping[Node, Any], rows: int) -> list[_Column]:
    columns = [_Column((), np.arange(rows), np.ones(rows))]
    for part in block.parts:
        products = []
        for name, own in _own_columns(part, values[part], part in block.contrasted):
            # An empty column of the user's own making stays, so that its loss can be reported.
            must_stay = len(block.parts) == 1 and is_computed(name)
            for column in columns:
                times = column.values * own[column.rows]
                filled = times != 0
                if must_stay or filled.any():
                    products.append(
                        _Column((*column.name, name), column.rows[filled], times[filled])
                    )
            _require_room(len(products), rows)
        columns = products
    return columns


def _own_columns(part: Node, value: Any, contrasted: bool) -> Iterator[tuple[str, Column]]:
    name = name_of(part)
    if isinstance(value, Levels):
        level, first = distinct([value.labels], len(value.labels))
        for number, label in list(enumerate(value.labels[first].tolist()))[contrasted:]:
            yield f"{name}[{'T.' * contrasted}{label_as_text(label)}]", level == number
    elif value.dtype == bool and not contrasted:
        yield f"{name}[FALSE]", ~value
        yield f"{name}[TRUE]", value
    elif value.ndim == 2:
        for number, column in enumerate(value.T, start=1):
            yield f"{name}[{number}]", column
    else:
        yield name, value


def _require_room(columns: int, rows: int) -> None:
    if columns > MOST_PARAMETERS or columns * rows > _MOST_ENTRIES:
        raise FormulaError(
            f"has {columns:,} coefficients or more, for {rows:,} values. The limits are "
            f"{MOST_PARAMETERS:,} coefficients and {_MOST_ENTRIES:,} of the two multiplied. Use "
            "fewer interactions, or fit the groups apart with fit_many (--by)."
        )
