"""Which of some terms a study could ever tell from the rest of its model.

That depends on when and at what age birds were released, and not on their fates. It is judged at
values that do not change with time, or a term would seem to be separable wherever a trend bends the
link a little.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxring.arrays import Indices
from jaxring.checks.scores import Residuals
from jaxring.data.cohorts import distinct, members_of
from jaxring.families.base import Specification
from jaxring.families.cohorts.bound import BoundCohorts
from jaxring.families.cohorts.checks import MOST_ENTRIES
from jaxring.families.cohorts.directions import TermDirections
from jaxring.families.cohorts.followed import Followed, followed_in
from jaxring.families.cohorts.following import Term

# So many releases of each kind of bird show as much as all of them.
_FEW_OF_A_KIND = 6


class Separated(NamedTuple):
    """One parameter's terms. One that would change nothing for these birds is in neither list."""

    kept: list[Term]
    inseparable: list[Term]


def separated(
    bound: BoundCohorts, asked: Specification, wanted: Mapping[str, Sequence[Term]]
) -> dict[str, Separated]:
    """Sort the terms that are wanted for each parameter. The bound model has none of them yet."""
    found = {name: Separated([], []) for name in wanted}
    followed = followed_in(bound, asked.age_classes)[0]
    followed = followed.select(_examples(followed, asked.age_classes))
    entries = len(followed.size) * bound.grid.shape[1] * len(bound.cohorts.kinds)
    if entries * (len(bound.design.space.active) + bound.n_effects) > MOST_ENTRIES:
        # The fit itself then flags whatever cannot be estimated.
        return {name: Separated(list(terms), []) for name, terms in wanted.items()}

    model = TermDirections(bound, bound.design.with_constants(bound.start), followed)
    # Each kind of term is tried for every parameter, before the next kind is.
    queue = [(name, term) for name in wanted if model.is_estimated(name) for term in wanted[name]]
    queue.sort(key=lambda pair: (pair[1].kind != "age", pair[1].kind == "trend"))
    tried, directions = [], []
    for name, term in queue:
        if term.kind != "as_it_is" and _is_known(term, followed):
            later = int(asked.family.by_name[name].timing == "occasion")
            columns = model.columns(term.variable, asked.age_classes, later)
            tried.append((name, term))
            directions.append(model.of_term(name, columns))
    # Random effects are held near 0, so they hide no term.
    own = {name: moves[: len(bound.design.space.active)] for name, moves in model.own().items()}
    of_each = [
        {name: own[name][own[name].reshape(len(own[name]), -1).any(axis=1)]} for name in found
    ]
    chances, scores = model.scores([*of_each, *directions, own])

    expected = chances * followed.size[:, None]
    whole = Residuals(expected, expected, True, scores[-1])
    alone = {name: Residuals(expected, expected, True, scores[n]) for n, name in enumerate(found)}
    of_terms = dict(zip(tried, scores[len(found) : -1], strict=True))
    for name, term in queue:
        if (name, term) not in of_terms:
            found[name].kept.append(term)
            continue
        added = whole.directions(of_terms[name, term])
        new_to_parameter, new_to_model = (
            alone[name].chi_square(added)[1],
            whole.chi_square(added)[1],
        )
        if not new_to_parameter:
            continue
        # One group that cannot be separated spoils only its own values, but an age spoils the rest.
        if new_to_model >= (new_to_parameter if term.kind == "age" else 1):
            found[name].kept.append(term)
            whole, alone[name] = whole.allowing_for(added), alone[name].allowing_for(added)
        else:
            found[name].inseparable.append(term)
    return found


def _is_known(term: Term, followed: Followed) -> bool:
    return term.kind != "group" or term.variable in followed.labels


def _examples(followed: Followed, age_classes: int) -> Indices:
    """Of each kind of bird, a few releases at even steps through the study."""
    start = np.arange(len(followed.size)), followed.caught
    age = np.minimum(followed.age()[start], age_classes)
    is_certain = followed.cohort == followed.origin
    alike = [age, followed.is_new, is_certain, *followed.labels.values()]
    kind, examples = distinct(alike, len(age))
    chosen = []
    for members in members_of(kind, len(examples)):
        in_order = members[np.argsort(followed.caught[members], kind="stable")]
        chosen.append(in_order[np.linspace(0, len(members) - 1, _FEW_OF_A_KIND).astype(int)])
    return np.unique(np.concatenate(chosen))
