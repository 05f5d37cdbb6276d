"""Fits the model of a whole scheme, from the start or from values that were kept."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from jaxring.arrays import Flags, Floats
from jaxring.design.covariance import Covariance
from jaxring.design.language.random_terms import YEARS_OF
from jaxring.design.random_terms import Spread
from jaxring.engine.effects import WIDEST
from jaxring.engine.loop import Status
from jaxring.engine.space import UNIT, locate
from jaxring.families.bound import BoundModel
from jaxring.hierarchy.climbing import Climb, Place
from jaxring.hierarchy.errors import Departure, Departures, Errors
from jaxring.hierarchy.laplace import Marginal
from jaxring.yearly.species import SPECIES

# A climb ends when a step promises less than this, and moves nothing by a twentieth of an error.
_TOLERANCE = 1e-3
# The constants below were set by the coverage of limits in simulated schemes. These are the weights
# on standard deviations. Single years easily hide the common curve of survival, and every change
# and the indicator rest on those two. The second makes up for the years' fitted level and trend.
_WEIGHTS_OF_SURVIVAL, _WEIGHT = {"s(year)": 1.25, "random(year)": 2.0}, 0.1
# Recruitment's single years look much like those of capture, and would be smoothed away.
_WEIGHTS_OF_RECRUITMENT = {"random(year)": 3.0, "random(species:year)": 2.0}
# The effects of a species that goes its own way are so many times as wide, and move it at least
# this far on the logit scale; a curve less. Its own line then changes it by 1.2 over the study.
_WIDER, _OWN_MOVE, _OWN_CURVE = 1.8, 0.35, 0.08
# The chance that is allowed for a trend in survival of its own, and for each other departure. The
# first is far above the share of such species, as their limits must hold too.
_OF_OWN_TREND, _OF_OTHERS = 0.25, 0.02
# Such species also widen the estimated spread of trends. So there is this chance that a species
# keeps so much closer to the common trend.
_OF_CLOSER, _CLOSER = 0.45, 0.5
_NEARLY_SURE = 0.9
# On the logit scale, the usual size of the levels of species, of other levels, and of all else.
_OF_SPECIES, _OF_LEVELS, _OF_TIME = 1.0, 0.5, 0.3
# No survival of a whole year lies beyond this logit, so a fit that ends there is on a false peak.
_MOST_EXTREME = 9.0

# By name, each coefficient, and each spread as the engine holds it.
Values = Mapping[str, float]


class Estimated(NamedTuple):
    """The fitted model.

    Attributes:
        rows: The design's, without their random effects.
        effects: The mean of each given the data.
        is_yearly: By spread, whether it is that of single years, and so no part of the smooth.
    """

    marginal: Marginal
    peak: Place
    departures: Departures
    rows: Floats
    effects: Floats
    is_yearly: Flags

    def of_values(self, weights: csr_array, loadings: csr_array) -> tuple[Floats, Covariance]:
        """Weighted sums of the design's rows, given the loadings of those sums."""
        directions = weights @ self.marginal.directions
        covariance = self.departures.covariance(loadings, directions, self.departures.effects)
        return weights @ self.rows + loadings @ self.effects, covariance

    @property
    def goes_own_way(self) -> Flags:
        """By block, whether its trend in survival is clearly unlike the others'."""
        return np.asarray(self.departures.weights[:, 1:3].sum(axis=1) > _NEARLY_SURE)


def estimate(
    bound: BoundModel, survival: str, first: Values, watch: Callable[[Values, float], None]
) -> Estimated | None:
    """Climb from the `first` values, as far as there are any. None if no sound peak is found.

    After each step, `watch` gets the values and the share of the climb that is done.
    """
    marginal = Marginal(bound.objective, bound.design, bound.counts, SPECIES)
    promises: list[float] = []

    def after_step(place: Place, promise: float) -> None:
        promises.append(max(promise, _TOLERANCE))
        done = np.log(promises[0] / min(promises)) / np.log(2 * promises[0] / _TOLERANCE)
        watch(values_at(marginal, place.point), float(done))

    spreads = bound.design.effects.spreads
    weights = np.full(len(spreads), _WEIGHT)
    for number, spread in enumerate(spreads):
        if spread.parameter == survival:
            weights[number] = _WEIGHTS_OF_SURVIVAL.get(spread.name, _WEIGHT)
        elif (survival, spread.parameter) == ("phi", "f"):
            weights[number] = _WEIGHTS_OF_RECRUITMENT.get(spread.name, _WEIGHT)
    usual = np.array([_usual_size(spread) for spread in spreads])
    climb = Climb(marginal, _TOLERANCE, weights, usual, watch=after_step)
    for values in [first, {}] if first else [first]:
        peak, status = climb.peak(_start(marginal, bound, values))
        if (
            peak is not None
            and status == Status.CONVERGED
            and _is_sound(bound, climb, peak, survival)
        ):
            break
    else:
        return None
    others = _departures(marginal, peak.mode.spreads, survival)
    departures = Departures(Errors(marginal, peak), climb.root(peak), others)
    is_yearly = np.array([_is_yearly(spread) for spread in spreads])
    rows = np.nan_to_num(marginal.rows_at(peak.point), posinf=0.0, neginf=0.0)
    effects = departures.effects + peak.slopes.skew
    return Estimated(marginal, peak, departures, rows, effects, is_yearly)


def _is_sound(bound: BoundModel, climb: Climb, peak: Place, survival: str) -> bool:
    """With wide effects, the Laplace approximation has false peaks at which values seem certain."""
    design, marginal = bound.design, climb.marginal
    deviations = np.exp(peak.mode.spreads / 2) * design.effects.sizes
    if np.any(deviations[~design.correlations[: len(deviations)]] > WIDEST):
        return False
    rows = design.rows_of(survival, design.laid_out[survival].cells)
    logits = (marginal.rows_at(peak.point) + design.effects.loadings @ peak.mode.effects)[rows]
    # A coefficient that the data take to infinity has an error to match, and is left blank.
    of_coefficients = marginal.directions[rows] @ climb.root(peak)
    errors = np.linalg.norm(of_coefficients, axis=1)
    return not np.any((np.abs(logits) > _MOST_EXTREME) & (errors < np.abs(logits) / 2))


def _usual_size(spread: Spread) -> float:
    if _is_yearly(spread) or "trend" in spread.term.multiplier.names:
        return _OF_TIME
    return _OF_SPECIES if spread.name.startswith("random(") else _OF_LEVELS


def _is_yearly(spread: Spread) -> bool:
    return any(name in YEARS_OF for name in spread.term.factors)


def _departures(marginal: Marginal, spreads: Floats, survival: str) -> list[Departure]:
    """The ways in which a species may be unlike the others. Those of its trends come first."""
    effects = marginal.design.effects

    def where(holds: Callable[[Spread], object]) -> Flags:
        return np.array([bool(holds(spread)) for spread in effects.spreads])

    is_own = where(lambda each: SPECIES in each.term.factors and not each.is_correlation)
    if not is_own.any():
        return []
    of_survival = where(lambda each: each.parameter == survival)
    of_young = where(lambda each: "young" in each.term.multiplier.names)
    is_trend, is_yearly = (
        where(lambda each: "trend" in each.term.multiplier.names),
        where(_is_yearly),
    )
    least = np.where(where(lambda each: each.term.kind == "smooth"), _OWN_CURVE, _OWN_MOVE)
    wider = np.maximum(spreads + 2 * np.log(_WIDER), 2 * np.log(least / effects.sizes))
    chances = [
        (is_trend & of_survival & ~of_young, _OF_OWN_TREND),
        (is_trend & of_survival & of_young, _OF_OTHERS),
        (is_trend & ~of_survival, _OF_OTHERS),
        (is_yearly & of_survival, _OF_OTHERS),
        (~is_trend & ~is_yearly, _OF_OTHERS),
    ]
    found = [Departure(np.where(is_own & own, wider, spreads), chance) for own, chance in chances]
    closer = np.where(is_own & chances[0][0], spreads + 2 * np.log(_CLOSER), spreads)
    return [*found, Departure(closer, _OF_CLOSER)]


def values_at(marginal: Marginal, point: Floats) -> dict[str, float]:
    """A point in terms that next year's model of the scheme has too."""
    design, rows = marginal.design, marginal.rows_at(point)
    values = dict(zip(_names_of_spreads(marginal), rows.tolist(), strict=False))
    for parameter, regression in design.laid_out.items():
        coefficients = np.linalg.lstsq(regression.matrix, rows[regression.rows])[0]
        names = [f"{parameter}: {term}" for term in regression.terms]
        values |= zip(names, coefficients.tolist(), strict=True)
    return values


def _start(marginal: Marginal, bound: BoundModel, first: Values) -> Floats:
    point = locate("logit", bound.start, bound.design.space)
    if not first:
        return point
    values = values_at(marginal, point) | dict(first)
    point[: marginal.n_spreads] = np.tanh(
        [values[name] / UNIT for name in _names_of_spreads(marginal)]
    )
    for parameter, regression in bound.design.laid_out.items():
        wanted = regression.matrix @ [values[f"{parameter}: {term}"] for term in regression.terms]
        directions = marginal.directions[regression.rows].toarray()
        tied = np.flatnonzero(directions.any(axis=0) & (np.arange(len(point)) >= marginal.n_free))
        point[tied] = np.linalg.lstsq(directions[:, tied], wanted)[0]
    return point


def _names_of_spreads(marginal: Marginal) -> list[str]:
    spreads = marginal.design.effects.spreads
    return [f"{spread.parameter}: spread of {spread.name}" for spread in spreads]
