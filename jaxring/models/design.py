"""A model's parameters as the engine's space, and the rows of it that users see."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import block_diag
from scipy.special import expit

from jaxring.data.cohorts import Column, distinct
from jaxring.engine.space import UNIT, Flags, Floats, Link, Space, moving_rows
from jaxring.errors import listed
from jaxring.models.cells import Cells, label_rows
from jaxring.models.derived import Derived
from jaxring.models.terms import Terms, distinct_values


@dataclass(frozen=True)
class Regression:
    """A parameter's coefficients: the link of these rows is `matrix` times them."""

    rows: Column
    matrix: Floats
    terms: Sequence[str]


@dataclass(frozen=True)
class Design:
    """A model laid out on one stratum. Its rows are the engine's, and then the derived ones.

    Attributes:
        space: The engine's coordinates. Its last row is a constant, for cells out of reach.
        regressions: By parameter.
        fixed: By engine row, the real value that the user fixed, or NaN.
        constants: By engine row, the value that the likelihood gets if the row does not move.
        matched: The keys of `fixed` that met a cell.
        axes: The order of the labels.
        notes: On terms that had to be left out.
        labels: The reported rows: "parameter", then each label, with None for "any".
        rows: The row behind each reported row.
    """

    space: Space
    regressions: Mapping[str, Regression]
    fixed: Floats
    constants: Floats
    matched: frozenset[str]
    axes: Sequence[str]
    notes: Sequence[str]
    derived: tuple[Derived, ...] = ()
    labels: Mapping[str, Column] = field(
        default_factory=lambda: {"parameter": np.zeros(0, dtype=object)}
    )
    rows: Column = field(default_factory=lambda: np.zeros(0, dtype=np.intp))

    @property
    def bounded(self) -> Flags:
        """By row, whether it is a probability."""
        derived = [np.full(len(own.arguments), own.bounded) for own in self.derived]
        return np.concatenate([self.space.bounded, *derived])

    def with_constants(self, values: Floats) -> Floats:
        """These values of the engine's rows, with the fixed ones put right."""
        return np.where(moving_rows(self.space), values, self.constants)

    def rows_of(self, parameter: str, cells: Cells) -> Column:
        """The engine row of each of a parameter's cells."""
        return np.asarray(self.space.index[parameter].flat[cells.position])

    def deriving(self, derived: Derived) -> tuple["Design", Column]:
        """The design with these derived values, each distinct one once, and the row of each."""
        number, first = distinct([*derived.arguments.T, *derived.roles.T], len(derived.roles))
        own = derived._replace(arguments=derived.arguments[first], roles=derived.roles[first])
        return replace(self, derived=(*self.derived, own)), len(self.bounded) + number

    def reporting(
        self, parameter: str, cells: Cells, used: Sequence[str], rows: Column | None = None
    ) -> "Design":
        """The design that also reports these cells, whose rows are by default the engine's."""
        rows = self.rows_of(parameter, cells) if rows is None else rows
        if not len(rows):
            return self
        labels, examples = label_rows(
            cells, used, rows, np.isin(rows, np.flatnonzero(~np.isnan(self.fixed)))
        )
        return self.with_rows(parameter, labels, rows[examples])

    def with_rows(self, parameter: str, labels: Mapping[str, Column], rows: Column) -> "Design":
        """The design that also reports these rows, under these labels."""
        own = {"parameter": np.full(len(rows), parameter, dtype=object), **labels}
        joined = join_labels([self.labels, own], ["parameter", *self.axes])
        return replace(self, labels=joined, rows=np.concatenate([self.rows, rows]))

    def label(self, name: str) -> Column:
        """One label of every reported row."""
        return self.labels.get(name, np.full(len(self.rows), None))

    def name(self, row: int | np.integer) -> str:
        """A reported row as `fixed` would select it, such as "S[age=0, year=1962]"."""
        parameter, *labels = ((name, column[row]) for name, column in self.labels.items())
        inside = ", ".join(f"{name}={label}" for name, label in labels if label is not None)
        return f"{parameter[1]}[{inside}]" if inside else str(parameter[1])


def lay_out(parameters: Mapping[str, Terms], cells: Mapping[str, Cells], link: Link) -> Design:
    """A design that reports nothing yet. Values with a coefficient of their own are free rows."""
    matched: set[str] = set()
    values = {
        name: distinct_values(terms, cells[name], matched) for name, terms in parameters.items()
    }
    n_free = sum(int(own.free.sum()) for own in values.values())
    next_free, next_tied = 0, n_free
    last = sum(len(own.free) + len(own.constants) for own in values.values())
    bounded, fixed = np.ones(last + 1, dtype=bool), np.full(last + 1, np.nan)
    offset, constants = np.zeros((2, last + 1))
    index, regressions, bases = {}, {}, []
    for name, own in values.items():
        scale, estimated = parameters[name].scale, len(own.free)
        free = np.concatenate([own.free, np.zeros(len(own.constants), dtype=bool)])
        rows = np.where(free, next_free + np.cumsum(free), next_tied + np.cumsum(~free)) - 1
        next_free, next_tied = next_free + free.sum(), next_tied + (~free).sum()
        bounded[rows], held = scale == "probability", rows[estimated:]
        fixed[held] = own.constants
        constants[held] = on_link_scale(
            own.constants, "logit" if scale in ("probability", "odds") else "log"
        )
        offset[held] = (
            on_link_scale(own.constants, link) if scale == "probability" else constants[held]
        )
        bases.append(np.pad(own.tied_basis, [(0, len(own.constants)), (0, 0)]))
        index[name] = np.full(cells[name].shape, last, dtype=np.int32)
        index[name].flat[cells[name].position] = rows[own.of_cell]
        regressions[name] = Regression(rows[:estimated], own.matrix, own.terms)

    basis = UNIT * block_diag(*bases, np.zeros((1, 0)))
    space = Space(
        basis, offset[n_free:], bounded, np.ones(n_free + basis.shape[1], dtype=bool), index
    )
    axes = [axis for own in cells.values() for axis in own.axes]
    notes = [
        f"{parameters[name].formula}: {listed(own.lost_slopes)} cannot be estimated and was left "
        "out. It does not vary, or varies only as the other terms do, as a yearly covariate does "
        "beside year. Check it, or remove one of them."
        for name, own in values.items()
        if own.lost_slopes
    ]
    return Design(space, regressions, fixed, constants, frozenset(matched), axes, notes)


def join_labels(
    parts: Sequence[Mapping[str, Column]], order: Sequence[str] = ()
) -> dict[str, Column]:
    """Stack tables of labels, with None where a table lacks a column."""
    present = dict.fromkeys(name for part in parts for name in part)
    names = dict.fromkeys([*(name for name in order if name in present), *present])
    return {
        name: np.concatenate(
            [part.get(name, np.full(len(part["parameter"]), None)) for part in parts]
        )
        for name in names
    }


def on_link_scale(real: Floats, link: str) -> Floats:
    """The "logit", "cloglog" or "log" of real values."""
    with np.errstate(divide="ignore"):
        if link == "cloglog":
            return np.log(-np.log1p(-real))
        return np.log(real) - (np.log1p(-real) if link == "logit" else 0.0)


def real_values(values: Floats, bounded: Flags) -> Floats:
    """Probabilities from logits, and positive quantities from logs."""
    real: Floats = expit(values)
    with np.errstate(over="ignore"):
        real[..., ~bounded] = np.exp(values[..., ~bounded])
    return real
