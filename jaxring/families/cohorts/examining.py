"""The residuals of fits to ringed birds, and the directions of the terms that their model lacks."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxring.arrays import Floats, Indices
from jaxring.checks.cell_scores import Directions, EachYear
from jaxring.checks.scores import Residuals
from jaxring.errors import InputError
from jaxring.families.base import Specification
from jaxring.families.cohorts.alternatives import Alternative, alternatives_of, directions_of
from jaxring.families.cohorts.directions import TermDirections, count_of_own
from jaxring.families.cohorts.faults import Tested
from jaxring.families.cohorts.followed import Followed, counts_of, followed_in

if TYPE_CHECKING:
    from jaxring.families.cohorts.bound import BoundCohorts

# The most cells times directions that the checks of one stratum may hold.
MOST_ENTRIES = 40_000_000
# A sample of releases leaves room for so many terms, and has at least so many releases.
_YEARLY_TERMS, _OTHER_TERMS, _FEWEST_RELEASES = 3, 20, 5000


class Examined(NamedTuple):
    """Fits to strata that are checked together. Every array has a leading axis of strata.

    Attributes:
        followed: The releases of each stratum.
        expected: The cells of each model.
        tested: The directions of the alternatives that are small enough to test.
    """

    followed: list[Followed]
    expected: Floats
    residuals: Residuals
    tested: Tested
    too_large: list[Alternative]
    share_of_birds: float

    def of_stratum(self, number: int) -> tuple[Residuals, Tested]:
        """The residuals and the directions of one."""
        tested = {each: directions[number] for each, directions in self.tested.items()}
        return self.residuals.of_stratum(number), tested


def examined(
    models: Sequence["BoundCohorts"], values: Floats, asked: Specification
) -> Examined | None:
    """From (strata, rows) values. None if even the model's own directions are too large."""
    bound = models[0]
    try:
        slots = bound.observed.counts.shape[1]
    except InputError:
        return None
    of_all, release = followed_in(bound, asked.age_classes)
    rows = _releases_to_check(bound, len(of_all.size), slots)
    room = MOST_ENTRIES // (len(rows) * slots) - count_of_own(bound)
    if room < 0:
        return None
    followed = [of_all.select(rows)]
    followed += [followed[0]._replace(size=each.sizes[followed[0].cohort]) for each in models[1:]]
    counts = np.array([counts_of(each, of_all, release)[rows] for each in models])
    model = TermDirections(bound, asked, values, followed[0])

    pairs = zip(models, values, strict=True)
    sizes = np.array([each.expected_sizes(own) for each, own in pairs])
    expected = bound.cells_expected_of(sizes, values)
    means = expected[:, followed[0].cohort]
    means *= (np.array([each.size for each in followed]) / means.sum(axis=2))[..., None]
    _, (own, *levels) = model.scores([model.own(), *model.of_fixed_levels()])
    residuals = model.residuals_of(counts, means, own, bound.n_effects)
    # A fixed value that is wrong is no reason to change a formula.
    for scores in levels:
        residuals = residuals.allowing_for(residuals.directions(scores))

    tested, too_large = _alternatives(model, residuals, room)
    share = float(followed[0].size.sum() / of_all.size.sum())
    return Examined(followed, expected, residuals, tested, too_large, share)


def _alternatives(
    model: TermDirections, residuals: Residuals, room: int
) -> tuple[Tested, list[Alternative]]:
    """The directions of those for which there is `room`, and the others."""
    directions: dict[Alternative, Directions | EachYear] = {}
    alternatives, too_large = alternatives_of(model), []
    # Those with a direction for each year or group are the first to be left out.
    for alternative in sorted(alternatives, key=lambda each: _size(each, model)):
        if (stand_in := _if_in_model(alternative, model, residuals)) is not None:
            directions[alternative] = stand_in
            continue
        room -= _size(alternative, model)
        if room < 0:
            too_large.append(alternative)
        else:
            directions[alternative] = directions_of(alternative, model)

    found = dict(zip(directions, model.scores([*directions.values()])[1], strict=True))
    tested = {each: residuals.directions(found[each]) for each in alternatives if each in found}
    for alternative, scores in model.bound.other_alternatives(model.asked, model.followed).items():
        tested[alternative] = residuals.directions(scores[:, None])
    return tested, too_large


def _releases_to_check(bound: "BoundCohorts", count: int, slots: int) -> Indices:
    """All of them, unless individual covariates make so many that even steps through them will do.

    A score test holds for any releases that are chosen without regard to their fate. But random
    effects are predicted from all the birds.
    """
    directions = count_of_own(bound) + _YEARLY_TERMS * bound.grid.shape[1] + _OTHER_TERMS
    most = max(MOST_ENTRIES // (slots * directions), _FEWEST_RELEASES)
    if count <= most or not bound.cohorts.individual or bound.n_effects:
        return np.arange(count)
    return np.linspace(0, count - 1, most).astype(np.intp)


def _if_in_model(
    alternative: Alternative, model: TermDirections, residuals: Residuals
) -> Directions | None:
    """For a group of many levels that the model has already, one direction in place of all."""
    if alternative.kind != "group" or alternative.variable not in model.followed.labels:
        return None
    mixture = model.mixture_of(alternative.variable)
    if mixture is None:
        return None
    direction = model.of_term(alternative.parameter.name, mixture)
    p_values = residuals.test_slopes(residuals.directions(model.scores([direction])[1][0]))
    return direction if np.isnan(p_values).all() else None


def _size(alternative: Alternative, model: TermDirections) -> int:
    """About how many directions it has."""
    if alternative.is_yearly:
        return model.years * (2 if alternative.kind == "year_by_age" else 1)
    labels = (
        model.followed.labels.get(alternative.variable) if alternative.kind == "group" else None
    )
    return 1 if labels is None else len(set(labels))
