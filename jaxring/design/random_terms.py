"""From terms such as ``random(year)`` to the effects that they add to a parameter's cells."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, hstack

from jaxring.arrays import Column, Flags, Floats, Indices
from jaxring.data.cohorts import distinct
from jaxring.design.formulas import Formula, RandomTerm
from jaxring.design.language.expressions import label_as_text
from jaxring.design.language.random_terms import YEARS_OF, name_of_grouping
from jaxring.engine.space import UNCORRELATED, Effects
from jaxring.errors import InputError

_MOST_EFFECTS = 500_000
# With more levels than this, the smooths of s(x, by=...) share one smoothness.
_MOST_WITH_OWN_SMOOTHNESS = 10


class Spread(NamedTuple):
    """A variance of random effects, or a correlation between them."""

    parameter: str
    name: str
    term: RandomTerm
    is_correlation: bool = False


class RandomEffects(NamedTuple):
    """Normal effects on the scale of the link.

    Attributes:
        loadings: (rows, effects); what each effect adds to each row.
        variance: By effect, which of the `spreads` is its variance.
        correlation: Likewise, its correlation with the effect before it, or `UNCORRELATED`.
    """

    loadings: csr_array
    variance: Indices
    correlation: Indices
    spreads: Sequence[Spread]

    @property
    def n_effects(self) -> int:
        return len(self.variance)

    @property
    def moved_rows(self) -> Flags:
        return np.diff(self.loadings.indptr) > 0

    @property
    def sizes(self) -> Floats:
        """By variance, how far an effect of 1 typically moves a row. A correlation has 1."""
        entries = self.loadings.tocoo()
        spread, count = self.variance[entries.col], len(self.spreads)
        examples = distinct([spread, entries.row], len(spread))[1]
        rows = np.bincount(spread[examples], minlength=count)
        squares = np.bincount(spread, entries.data**2, count)
        return np.where(rows > 0, np.sqrt(squares / np.maximum(rows, 1)), 1.0)

    def only(self, spreads: Sequence[bool] | Flags) -> csr_array:
        """The loadings of the effects whose variances are marked, with zeros for the others."""
        loadings = csr_array(self.loadings * np.array(spreads, dtype=bool)[self.variance])
        loadings.eliminate_zeros()
        return loadings

    def for_engine(self) -> Effects:
        """The same in the engine's terms, with loadings that are still sparse."""
        has_correlations = np.any(self.correlation != UNCORRELATED)
        correlation = self.correlation if has_correlations else None
        return Effects(self.loadings, self.variance, correlation)


def no_effects(rows: int) -> RandomEffects:
    """Those of a formula without random terms."""
    none = np.zeros(0, dtype=np.intp)
    return RandomEffects(csr_array((rows, 0)), none, none, ())


def side_by_side(parts: Sequence[RandomEffects]) -> RandomEffects:
    """The effects of several terms on the same rows."""
    spreads: list[Spread] = []
    variances, correlations = [], []
    for part in parts:
        variances.append(part.variance + len(spreads))
        is_correlated = part.correlation != UNCORRELATED
        correlations.append(part.correlation + len(spreads) * is_correlated)
        spreads += part.spreads
    loadings = csr_array(hstack([part.loadings for part in parts], format="csr"))
    return RandomEffects(loadings, np.concatenate(variances), np.concatenate(correlations), spreads)


def effects_of(
    formula: Formula,
    variables: Mapping[str, Column],
    factors: set[str],
    fixed: Floats,
    levels_of: str | None,
) -> RandomEffects:
    """The effects on the rows of a design matrix, `fixed`.

    Each level of `levels_of` has effects of its own, as each has its own coefficients.
    """
    if not formula.random or not len(fixed):
        return no_effects(len(fixed))
    parts = []
    for term in formula.random:
        level = _levels(formula, term, variables, factors, len(fixed))
        matrix, names = term.multiplier.matrix(variables, factors, len(fixed))
        for prefix, weight in _divisions(term, variables, factors, levels_of):
            for columns in _related_columns(formula, term, names):
                own = [prefix + _name_of(term, names[column]) for column in columns]
                weighted = matrix[:, columns] * weight[:, None]
                if weighted.any():
                    parts.append(_of_columns(formula.parameter, term, own, weighted, level))
    if not parts:
        return no_effects(len(fixed))
    effects = side_by_side(parts)
    _require_room(formula, effects, fixed)
    return effects


class _Levels(NamedTuple):
    """By row, the number of its series of effects, and its place in time if it has one."""

    series: Indices
    place: Indices


def _levels(
    formula: Formula,
    term: RandomTerm,
    variables: Mapping[str, Column],
    factors: set[str],
    rows: int,
) -> _Levels:
    names = list(term.factors)
    for name in names:
        if name not in factors:
            raise InputError(
                f"{formula}: random effects need a factor, and {name} is a number. Use "
                f"random(year), or for a random slope {name}:random(species)."
            )
    place = np.zeros(rows, dtype=np.intp)
    if term.kind == "autoregressive":
        place = _steps(formula, variables[names.pop()])
    if term.by in factors:
        names.append(term.by)
    return _Levels(distinct([variables[name] for name in names], rows)[0], place)


def _steps(formula: Formula, labels: Column) -> Indices:
    """The number of equal steps from the first time to each."""
    times = labels.astype(float)
    shortest = np.diff(np.unique(times)).min(initial=1.0)
    steps = (times - times.min()) / shortest
    if np.abs(steps - steps.round()).max() > 0.1:
        raise InputError(
            f"{formula}: an autoregression needs occasions at equal steps, and these are not. Use "
            "s(year) + random(year)."
        )
    return steps.round().astype(np.intp)


def _divisions(
    term: RandomTerm, variables: Mapping[str, Column], factors: set[str], levels_of: str | None
) -> Iterator[tuple[str, Floats]]:
    """The parts of a term that have their own variances: what begins their names, and weights."""
    rows = len(next(iter(variables.values())))
    by_level: dict[str, Column] = {"": np.ones(rows)}
    if levels_of:
        labels = variables[levels_of]
        by_level = {f"{levels_of}[{label}]:": labels == label for label in dict.fromkeys(labels)}
    by_group: dict[str, Column] = {"": np.ones(rows)}
    if term.by in factors:
        labels = variables[term.by]
        by_group = {f"{term.by}:": np.ones(rows)}
        if len(set(labels)) <= _MOST_WITH_OWN_SMOOTHNESS:
            known = np.unique(labels).tolist()
            by_group = {f"{term.by}[{label_as_text(each)}]:": labels == each for each in known}
    elif term.by:
        by_group = {f"{term.by}:": variables[term.by]}
    for level, of_level in by_level.items():
        for group, of_group in by_group.items():
            yield level + group, 1.0 * of_level * of_group


def _related_columns(formula: Formula, term: RandomTerm, names: Sequence[str]) -> list[list[int]]:
    """The columns of a multiplier, in the sets that form a pair or a curve."""
    if term.kind == "paired" and len(names) > 2:
        raise InputError(
            f"{formula} asks for correlations among {len(names)} random effects of each "
            f"{':'.join(term.factors)}, and the limit is 2. Write || in place of |, which makes "
            "them independent."
        )
    if term.kind == "paired":
        return [list(range(len(names)))]
    sets: dict[str, list[int]] = {}
    for column, name in enumerate(names):
        sets.setdefault(_name_of(term, name), []).append(column)
    return list(sets.values())


def _name_of(term: RandomTerm, column: str) -> str:
    """That of a column's variance. All the columns of a curve have the same."""
    if term.kind == "smooth":
        expression, as_written = term.written.curve
        column = re.sub(rf"{re.escape(expression)}\[\d+\]", lambda _: as_written, column)
    parts = ["" if column == "Intercept" else column, name_of_grouping(term.written)]
    return ":".join(filter(None, parts))


def _of_columns(
    parameter: str, term: RandomTerm, names: Sequence[str], matrix: Floats, level: _Levels
) -> RandomEffects:
    """The effects that multiply some related columns, series by series.

    A series runs from its first effect that moves a row to its last.
    """
    row, column = np.nonzero(matrix)
    series = distinct([level.series[row]], len(row))[0]
    place = level.place[row] + column
    first, last = np.full(series.max() + 1, place.max()), np.zeros(series.max() + 1, dtype=np.intp)
    np.minimum.at(first, series, place)
    np.maximum.at(last, series, place)
    lengths = last - first + 1
    starts = np.cumsum(lengths) - lengths
    effect, count = starts[series] + place - first[series], int(lengths.sum())
    loadings = csr_array((matrix[row, column], (row, effect)), shape=(len(matrix), count))

    spreads = [Spread(parameter, names[0], term)]
    variance, correlation = np.zeros(count, dtype=np.intp), np.full(count, UNCORRELATED)
    is_pair = term.kind == "paired" and len(set(column)) == 2
    if is_pair:
        spreads.append(Spread(parameter, names[1], term))
        variance[effect] = column
    if is_pair or term.kind == "autoregressive":
        correlation[:] = len(spreads)
        correlation[starts] = UNCORRELATED
        both = " with ".join(spread.name for spread in spreads)
        spreads.append(Spread(parameter, both, term, is_correlation=True))
    return RandomEffects(loadings, variance, correlation, spreads)


def _require_room(formula: Formula, effects: RandomEffects, fixed: Floats) -> None:
    if effects.n_effects > _MOST_EFFECTS:
        raise InputError(
            f"{formula} has {effects.n_effects:,} random effects, and the limit is "
            f"{_MOST_EFFECTS:,}. Use fewer, or fit the groups apart with fit_many (--by)."
        )
    # If the coefficients can give one random mixture of a term's effects, they can give any.
    is_own = effects.variance[:, None] == np.arange(len(effects.spreads))
    mixtures = effects.loadings @ (np.random.default_rng(0).normal(size=is_own.shape) * is_own)
    rest = mixtures - fixed @ np.linalg.lstsq(fixed, mixtures)[0]
    is_repeated = np.linalg.norm(rest, axis=0) < 1e-8 * np.linalg.norm(mixtures, axis=0)
    names = ["" if spread.is_correlation else spread.name for spread in effects.spreads]
    for number, name in enumerate(names):
        if is_repeated[number]:
            raise InputError(
                f"{formula}: nothing is left for {name} to explain, as the other terms already "
                f"give each of its {is_own[:, number].sum()} levels a value of its own. Remove "
                "it, or remove them."
            )
        if name and name in names[:number]:
            raise InputError(f"{formula} has {name} twice, in two of its terms. Remove one.")


def is_of_groups(spread: Spread) -> bool:
    """Whether it belongs to effects of species, sites or the like, and not of time alone."""
    return any(name.lower() not in YEARS_OF for name in spread.term.factors)
