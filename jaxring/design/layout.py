"""A model's parameters as the engine's space, and the rows of it that users see."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse import csr_array
from scipy.special import expit

from jaxring.arrays import Column, Flags, Floats
from jaxring.data.cohorts import distinct
from jaxring.data.table import caseless
from jaxring.design import blocks
from jaxring.design.blocks import Partition
from jaxring.design.cells import Cells, label_rows
from jaxring.design.derived import Derived
from jaxring.design.fixed import has_label, key_of
from jaxring.design.formula_notes import notes_on
from jaxring.design.random_terms import RandomEffects, is_of_groups, side_by_side
from jaxring.design.terms import Terms, distinct_values
from jaxring.engine.penalty import multiple
from jaxring.engine.space import UNIT, Link, Space, moving_rows, row_directions
from jaxring.errors import InputError, listed
from jaxring.likelihoods.arrays import Same
from jaxring.likelihoods.exposure import EXPOSURE, SURVIVALS, exposed

# How far random effects move a value at the start, on the scale of the link.
_FIRST_DEVIATION = 0.3
# The engine takes no more random effects than this as one full matrix.
MOST_FOR_ENGINE = 500
# With more effects than the first, or as many of groups as the second, a fit goes by blocks.
_MANY_EFFECTS, _SEVERAL_GROUPS = 150, 5


@dataclass(frozen=True)
class Regression:
    """A parameter's coefficients: the link of these rows is `matrix` times them, plus `offset`.

    Attributes:
        source: The formula and the fixed values, which were applied to `cells`.
        plain: By cell, the row that it would have without random effects.
        typical: The same with the effects of smooths alone.
        by_formula: By cell, whether the formula gives its value.
    """

    rows: Column
    matrix: Floats
    terms: Sequence[str]
    source: Terms
    cells: Cells
    plain: Column
    typical: Column
    by_formula: Flags
    offset: Floats

    def renumbered(self, new: Column) -> "Regression":
        """The same, given the new number of each row."""
        return replace(self, rows=new[self.rows], plain=new[self.plain], typical=new[self.typical])


class Shown(NamedTuple):
    """A reported parameter cell by cell: the variables by which it may differ, and its rows."""

    cells: Cells
    used: Sequence[str]
    rows: Column

    @property
    def axes(self) -> list[str]:
        """The labels on which those variables depend."""
        needed = {axis for name in self.used for axis in self.cells.variables[name].axes}
        return [axis for axis in self.cells.axes if axis in needed]


@dataclass(frozen=True)
class Design:
    """A model laid out on one stratum. Its rows are the engine's, and then the derived ones.

    Attributes:
        space: The engine's coordinates. Its last row is a constant, for cells out of reach.
        effects: The random effects. Their spreads are the first rows: the log of each variance,
            and the logit of (1 + correlation) / 2. The `space` has them too, unless they are many.
        partition: Of those coordinates and of the groups, if they fall into blocks.
        regressions: By parameter, those whose coefficients are reported.
        laid_out: Those of every argument of the likelihood, on the engine's rows.
        fixed: By engine row, the real value that the user fixed, or NaN.
        constants: By engine row, the value that the likelihood gets if the row does not move.
        matched: The keys of `fixed` that met a cell.
        axes: The order of the labels.
        notes: By parameter, on terms that may be misread.
        left_out: On terms that had to be left out.
        labels: The reported rows: "parameter", then each label, with None for "any".
        rows: The row behind each reported row.
        shown: By reported parameter.
        skewed: The parameters whose limits hold only if they are profiled, unless they are precise.
    """

    space: Space
    effects: RandomEffects
    partition: Partition | None
    regressions: Mapping[str, Regression]
    laid_out: Mapping[str, Regression]
    fixed: Floats
    constants: Floats
    matched: frozenset[str]
    axes: Sequence[str]
    notes: Mapping[str, Sequence[str]]
    left_out: Sequence[str]
    derived: tuple[Derived, ...] = ()
    labels: Mapping[str, Column] = field(
        default_factory=lambda: {"parameter": np.zeros(0, dtype=object)}
    )
    rows: Column = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
    shown: Mapping[str, Shown] = field(default_factory=dict)
    skewed: tuple[str, ...] = ()

    @cached_property
    def moving(self) -> Flags:
        """By engine row, whether it is estimated."""
        return moving_rows(self.space) | self.effects.moved_rows

    @cached_property
    def fixed_by_row(self) -> Floats:
        """As `fixed`, for the derived rows too."""
        return np.append(self.fixed, np.full(len(self.bounded) - len(self.fixed), np.nan))

    @cached_property
    def varying(self) -> Flags:
        """By row, whether it depends on random effects."""
        by_engine = self.effects.moved_rows
        derived = [
            np.any(by_engine[step.arguments] & (step.roles != 0), axis=1) for step in self.derived
        ]
        return np.concatenate([by_engine, *derived])

    @cached_property
    def deviations(self) -> Flags:
        """By row, whether it is the standard deviation or the correlation of a random term."""
        derived = [np.full(len(step.arguments), step.function is multiple) for step in self.derived]
        return np.concatenate([np.zeros(len(self.fixed), dtype=bool), *derived]) | self.correlations

    @cached_property
    def correlations(self) -> Flags:
        """By row, whether it is a correlation, which is held as the probability (1 + it) / 2."""
        flags = np.zeros(len(self.bounded), dtype=bool)
        flags[: len(self.effects.spreads)] = [each.is_correlation for each in self.effects.spreads]
        return flags

    @property
    def random_terms(self) -> list[tuple[str, str]]:
        """The name of each variance and each correlation, after its parameter."""
        return [(spread.parameter, spread.name) for spread in self.effects.spreads]

    @cached_property
    def goes_by_blocks(self) -> bool:
        """Whether it is fitted by `hierarchy`, and not by the engine's compiled climbs."""
        effects = self.effects
        if not effects.n_effects:
            return False
        counts = np.bincount(effects.variance, minlength=len(effects.spreads))
        of_groups = counts[[is_of_groups(spread) for spread in effects.spreads]]
        return effects.n_effects > _MANY_EFFECTS or of_groups.max(initial=0) >= _SEVERAL_GROUPS

    @cached_property
    def bounded(self) -> Flags:
        """By row, whether it is a probability."""
        derived = [np.full(len(step.arguments), step.bounded) for step in self.derived]
        return np.concatenate([self.space.bounded, *derived])

    @cached_property
    def seen(self) -> Floats:
        """By row, the birds seen if it is a number of birds, and else 0."""
        derived = [
            np.zeros(len(step.roles)) if step.seen is None else step.seen for step in self.derived
        ]
        return np.concatenate([np.zeros(len(self.fixed)), *derived])

    @cached_property
    def added(self) -> Floats:
        """The same for the rows that hold only the birds which were not seen."""
        derived = [np.full(len(step.roles), step.adds_seen) for step in self.derived]
        return np.asarray(self.seen * np.concatenate([np.zeros(len(self.fixed)), *derived]))

    def as_reported(self, real: Same, rows: Column | slice) -> Same:
        """Real values of some rows, with correlations and whole numbers of birds put right."""
        is_correlation, seen = self.correlations[rows], self.seen[rows]
        if seen.any():
            real = real.__array_namespace__().maximum(real + self.added[rows], seen)
        return real * (1 + is_correlation) - is_correlation if is_correlation.any() else real

    def with_derived(self, values: Floats) -> Floats:
        """Every row, from values of the engine's rows that may have leading axes."""
        return np.concatenate([values, *(step.at(values) for step in self.derived)], axis=-1)

    def with_constants(self, values: Floats) -> Floats:
        """These values of the engine's rows, with the fixed ones put right."""
        return np.where(self.moving, values, self.constants)

    def with_nothing_out_of_reach(self) -> "Design":
        """The design in which every cell that is not laid out has the probability 0."""
        offset, constants = self.space.offset.copy(), self.constants.copy()
        offset[-1] = constants[-1] = -np.inf
        return replace(self, space=self.space._replace(offset=offset), constants=constants)

    def by_cell(self, values: Floats) -> dict[str, Floats]:
        """Each parameter's logit or log in every cell; `values` may have leading axes."""
        return {name: values.take(rows, axis=-1) for name, rows in self.space.index.items()}

    def rates(self, values: Floats) -> dict[str, Floats]:
        """The same as real numbers, and as the birds meet them in years that are not whole."""
        if EXPOSURE not in self.space.index:
            return self.by_cell(real_values(values, self.space.bounded))
        is_probability = {name: self.space.bounded[rows] for name, rows in self.space.index.items()}
        return {
            name: real_values(logits, is_probability[name])
            for name, logits in exposed(self.by_cell(values)).items()
        }

    def start_from(self, guesses: Mapping[str, Floats | float]) -> Floats:
        """Starting values, from a guess at each parameter's cells."""
        values = np.zeros(len(self.fixed))
        for name, rows in self.space.index.items():
            values[rows] = 0.0 if name == EXPOSURE else guesses[name]
        if self.effects.n_effects:
            for name in {spread.parameter for spread in self.effects.spreads}:
                regression = self.laid_out[name]
                rows = self.rows_of(name, regression.cells)
                varying = self.effects.moved_rows[rows]
                for others in (regression.plain, regression.typical):
                    values[others[varying]] = values[rows[varying]]
            spreads = len(self.effects.spreads)
            variances = 2 * np.log(_FIRST_DEVIATION / self.effects.sizes)
            values[:spreads] = np.where(self.correlations[:spreads], 0.0, variances)
        return np.where(self.moving, values, 0.0)

    def rows_of(self, parameter: str, cells: Cells) -> Column:
        """The engine row of each of a parameter's cells."""
        return self.space.index[parameter].flat[cells.position]

    def deriving(self, derived: Derived) -> tuple["Design", Column]:
        """The design with these derived values, each distinct one once, and the row of each."""
        number, first = distinct([*derived.arguments.T, *derived.roles.T], len(derived.roles))
        once_each = derived._replace(arguments=derived.arguments[first], roles=derived.roles[first])
        if derived.seen is not None:
            once_each = once_each._replace(seen=derived.seen[first])
        return replace(self, derived=(*self.derived, once_each)), len(self.bounded) + number

    def with_wholes(self, parameter: str, of_shares: Column, of_rest: Column) -> "Design":
        """The design in which some free rows form wholes, each with one new row for the rest.

        The arguments give the whole's number, from 1, in the cells of those rows. The design must
        report nothing yet. The new rows follow the other free ones.
        """
        space, first, count = self.space, self.space.n_free, int(of_rest.max())

        def renumbered(rows: Column) -> Column:
            return np.where(rows < first, rows, rows + count)

        def lengthened(by_row: Column, filler: float) -> Column:
            return np.insert(by_row, [first] * count, filler, axis=0)

        index = {name: renumbered(rows) for name, rows in space.index.items()}
        index[parameter][of_rest > 0] = first + of_rest[of_rest > 0] - 1
        wholes, whole = np.zeros(len(space.active) + count, dtype=np.intp), of_shares + of_rest
        wholes[index[parameter][whole > 0]] = whole[whole > 0]
        new = renumbered(np.arange(len(self.fixed)))
        effects = _on_rows(self.effects, new, len(new) + count)
        bounded, active = lengthened(space.bounded, True), lengthened(space.active, True)
        space = Space(space.basis, space.offset, bounded, active, index, wholes=wholes)
        space = _with_effects(space, effects)
        partition = None if self.partition is None else _partition_of(space)
        regressions = {name: each.renumbered(new) for name, each in self.regressions.items()}
        return replace(
            self,
            space=space._replace(blocks=None if partition is None else partition.for_engine()),
            effects=effects,
            partition=partition,
            regressions=regressions,
            laid_out=regressions,
            fixed=lengthened(self.fixed, np.nan),
            constants=lengthened(self.constants, 0.0),
        )

    def with_coefficients_of(self, *parameters: str) -> "Design":
        """The design that reports the coefficients of only these."""
        return replace(self, regressions={name: self.regressions[name] for name in parameters})

    def reporting(
        self, parameter: str, cells: Cells, used: Sequence[str], rows: Column | None = None
    ) -> "Design":
        """The design that also reports these cells, whose rows are by default the engine's."""
        rows = self.rows_of(parameter, cells) if rows is None else rows
        if not len(rows):
            return self
        is_fixed = np.isin(rows, np.flatnonzero(~np.isnan(self.fixed)))
        labels, examples = label_rows(cells, used, rows, is_fixed)
        shown = {**self.shown, parameter: Shown(cells, used, rows)}
        design: Design = replace(self.with_rows(parameter, labels, rows[examples]), shown=shown)
        regression = self.regressions.get(parameter)
        if regression is None or parameter not in dict(self.random_terms):
            return design
        return design._with_random(parameter, regression, cells)

    def _with_random(self, parameter: str, regression: Regression, cells: Cells) -> "Design":
        """The design that also reports a typical year's values, and the standard deviations."""
        design = self
        source = regression.source
        if cells is regression.cells or (source.individual and not source.is_moves):
            is_shown = np.isin(regression.cells.position, cells.position)
            typical, full = regression.typical[is_shown], self.rows_of(parameter, cells)
            # Where smooths are the only random terms, every value is a typical one.
            chosen = self.effects.moved_rows[full]
            chosen &= self.moving[np.where(chosen, typical, 0)]
            if not all(term.is_typical for term in source.formula.random):
                used, rows = source.typically_used, typical[chosen]
                design = design.reporting(f"{parameter}_typical", cells.select(chosen), used, rows)

        names = np.array([spread.name for spread in self.effects.spreads], dtype=object)
        is_own = np.array([spread.parameter == parameter for spread in self.effects.spreads])
        is_correlation = self.correlations[: len(names)]
        variances = np.flatnonzero(is_own & ~is_correlation)
        halves = np.full((len(variances), 1), 0.5)
        design, rows = design.deriving(
            Derived(multiple, variances[:, None], halves, bounded=False, pinned=True)
        )
        labels = {"term": names[variances]} if len(rows) > 1 else {}
        design = design.with_rows(f"{parameter}_sd", labels, rows)
        rows = np.flatnonzero(is_own & is_correlation)
        labels = {"term": names[rows]} if len(rows) > 1 else {}
        return design.with_rows(f"{parameter}_correlation", labels, rows)

    def with_rows(self, parameter: str, labels: Mapping[str, Column], rows: Column) -> "Design":
        """The design that also reports these rows, under these labels."""
        added = {"parameter": np.full(len(rows), parameter, dtype=object), **labels}
        joined = join_labels([self.labels, added], ["parameter", *self.axes])
        return replace(self, labels=joined, rows=np.concatenate([self.rows, rows]))

    def label(self, name: str) -> Column:
        """One label of every reported row."""
        return self.labels.get(name, np.full(len(self.rows), None))

    def selected(self, parameter: str, labels: Mapping[str, str]) -> Flags:
        """The reported rows of a parameter that have these labels, as a user typed them."""
        return rows_with(self.labels, parameter, labels)

    def name(self, row: int | np.integer) -> str:
        """A reported row as `fixed` would select it, such as "S[age=0, year=1962]"."""
        return name_of(self.labels, row)


def rows_with(table: Mapping[str, Column], parameter: str, labels: Mapping[str, str]) -> Flags:
    """The rows of a table that are of a parameter and have these labels, as a user typed them."""
    chosen: Flags = table["parameter"] == parameter
    columns = {caseless(name): column for name, column in table.items()}
    for name, label in labels.items():
        chosen &= has_label(columns.get(caseless(name), np.full(len(chosen), None)), label)
    return chosen


def require_few_effects(design: Design, what: str) -> None:
    """Refuse what only the engine's compiled climbs can do, for a model that is beyond them."""
    if design.effects.n_effects > MOST_FOR_ENGINE:
        raise InputError(
            f"This model has {design.effects.n_effects:,} random effects, and {what} can take "
            f"{MOST_FOR_ENGINE}. Use the fit's own limits, which allow for the uncertainty of its "
            "variances, or a smaller model."
        )


def name_of(labels: Mapping[str, Column], row: int | np.integer) -> str:
    """A row of a table, from its parameter and its other labels."""
    parameter, *others = ((name, column[row]) for name, column in labels.items())
    return key_of(str(parameter[1]), {name: label for name, label in others if label is not None})


def lay_out(parameters: Mapping[str, Terms], cells: Mapping[str, Cells], link: Link) -> Design:
    """A design that reports nothing yet. Values with a coefficient of their own are free rows."""
    matched: set[str] = set()
    values = {
        name: distinct_values(terms, cells[name], matched) for name, terms in parameters.items()
    }
    # The spreads of random effects are the first rows.
    variances = sum(len(part.effects.spreads) for part in values.values())
    n_free = variances + sum(int(part.free.sum()) for part in values.values())
    next_free, next_tied = variances, n_free
    last = variances + sum(len(part.free) + len(part.constants) for part in values.values())
    exposure = _exposure_of(cells)
    exposures = np.unique(exposure) if exposure.size else np.zeros(0)
    last += len(exposures)
    bounded, fixed = np.ones(last + 1, dtype=bool), np.full(last + 1, np.nan)
    offset, constants = np.zeros((2, last + 1))
    index, regressions, bases, effects = {}, {}, [], []
    for name, part in values.items():
        scale, estimated = parameters[name].scale, len(part.free)
        free = np.concatenate([part.free, np.zeros(len(part.constants), dtype=bool)])
        rows = np.where(free, next_free + np.cumsum(free), next_tied + np.cumsum(~free)) - 1
        next_free, next_tied = next_free + free.sum(), next_tied + (~free).sum()
        bounded[rows], held = scale == "probability", rows[estimated:]
        fixed[held] = part.constants
        held_as = "logit" if scale in ("probability", "odds") else "log"
        constants[held] = on_link_scale(part.constants, held_as)
        offset[held] = on_link_scale(part.constants, link if scale == "probability" else held_as)
        # The coordinates take up any part of an offset that the formula's terms could give.
        tied, beside = rows[:estimated][~part.free], part.offset[~part.free]
        offset[tied] = constants[tied] = beside - part.tied_basis @ (beside @ part.tied_basis)
        bases.append(np.pad(part.tied_basis, [(0, len(part.constants)), (0, 0)]))
        index[name] = np.full(cells[name].shape, last, dtype=np.int32)
        index[name].flat[cells[name].position] = rows[part.of_cell]
        effects.append(_on_rows(part.effects, rows[:estimated], last + 1))
        plain = ~part.effects.moved_rows
        regressions[name] = Regression(
            rows=rows[:estimated][plain],
            matrix=part.matrix[plain],
            terms=part.terms,
            source=parameters[name],
            cells=cells[name],
            plain=rows[part.plain],
            typical=rows[part.typical],
            by_formula=part.by_formula,
            offset=part.offset[plain],
        )

    if exposure.size:
        rows = next_tied + np.arange(len(exposures))
        bounded[rows], offset[rows], constants[rows] = False, np.log(exposures), np.log(exposures)
        index[EXPOSURE] = rows[np.searchsorted(exposures, exposure)].astype(np.int32)
    basis = UNIT * block_diag(*bases, np.zeros((len(exposures) + 1, 0)))
    active = np.ones(n_free + basis.shape[1], dtype=bool)
    all_effects = side_by_side(effects) if variances else effects[0]
    space = _with_effects(Space(basis, offset[n_free:], bounded, active, index), all_effects)
    has_groups = all(part.has_groups for part in cells.values())
    partition = _partition_of(space) if has_groups and not variances else None
    if partition is not None:
        space = space._replace(blocks=partition.for_engine())
    axes = [axis for part in cells.values() for axis in part.axes]
    left_out = [
        f"{parameters[name].formula}: {listed(part.lost_slopes)} cannot be estimated and was left "
        "out. It does not vary, or varies only as the other terms do, as a yearly covariate does "
        "beside year."
        for name, part in values.items()
        if part.lost_slopes
    ]
    notes = {name: notes_on(parameters[name], cells[name]) for name in parameters}
    return Design(
        space=space,
        effects=all_effects,
        partition=partition,
        regressions=regressions,
        laid_out=regressions,
        fixed=fixed,
        constants=constants,
        matched=frozenset(matched),
        axes=axes,
        notes=notes,
        left_out=left_out,
    )


def _on_rows(effects: RandomEffects, rows: Column, count: int) -> RandomEffects:
    """The same effects, if their rows are these among so many."""
    if not effects.n_effects:
        return effects._replace(loadings=csr_array((count, 0)))
    entries = effects.loadings.tocoo()
    places = (rows[entries.row], entries.col)
    return effects._replace(loadings=csr_array((entries.data, places), (count, effects.n_effects)))


def _with_effects(space: Space, effects: RandomEffects) -> Space:
    if not 0 < effects.n_effects <= MOST_FOR_ENGINE:
        return space
    in_full = effects.for_engine()._replace(loadings=effects.loadings.toarray())
    return space._replace(effects=in_full)


def _partition_of(space: Space) -> Partition | None:
    if len(space.active) < blocks.FEWEST_COLUMNS:
        return None
    rows = np.concatenate([cells.ravel() for cells in space.index.values()])
    groups = np.concatenate([np.indices(cells.shape)[2].ravel() for cells in space.index.values()])
    return blocks.partition_of(row_directions(space), rows, groups)


def _exposure_of(cells: Mapping[str, Cells]) -> Floats:
    """By (age class, year, group), the share of a year that it is. Empty if all are whole."""
    for name in SURVIVALS:
        if name in cells and cells[name].exposure is not None:
            return np.asarray(cells[name].exposure)
    if any(part.exposure is not None for part in cells.values()):
        raise InputError(
            "Some of these birds live only a part of their first year, and this family has no S or "
            "phi to allow for that. Name its survival so, or tabulate with --year-start ringing."
        )
    return np.zeros(0)


def join_labels(
    parts: Sequence[Mapping[str, Column]], order: Sequence[str] = ()
) -> dict[str, Column]:
    """Stack tables of labels, with None where a table lacks a column."""
    present = dict.fromkeys(name for part in parts for name in part)
    names = dict.fromkeys([*(name for name in order if name in present), *present])
    blanks = [np.full(len(next(iter(part.values()))), None) for part in parts]
    pairs = list(zip(parts, blanks, strict=True))
    return {
        name: np.concatenate([part.get(name, blank) for part, blank in pairs]) for name in names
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
    if not bounded.all():
        with np.errstate(over="ignore"):
            real[..., ~bounded] = np.exp(values[..., ~bounded])
    return real
