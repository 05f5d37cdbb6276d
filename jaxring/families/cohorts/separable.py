"""Which of some terms a study could ever tell from the rest of its model.

That depends on when and at what age birds were released, and not on their fates.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from jaxring.families.base import Specification
from jaxring.families.cohorts.bound import BoundCohorts
from jaxring.families.cohorts.directions import TermDirections, count_of_own
from jaxring.families.cohorts.examining import MOST_ENTRIES
from jaxring.families.cohorts.followed import followed_in
from jaxring.families.cohorts.following import Term


class Separated(NamedTuple):
    """One parameter's terms. One that would change nothing for these birds is in neither list."""

    kept: list[Term]
    inseparable: list[Term]


def separated(
    bound: BoundCohorts, asked: Specification, wanted: Mapping[str, Sequence[Term]]
) -> dict[str, Separated]:
    """Sort the terms that are wanted for each parameter. The bound model has none of them yet."""
    found = {name: Separated([], []) for name in wanted}
    followed = followed_in(bound, asked.age_classes)[0].examples(asked.age_classes)
    entries = len(followed.size) * bound.grid.shape[1] * len(bound.cohorts.kinds)
    if entries * count_of_own(bound) > MOST_ENTRIES:
        # The fit itself then flags whatever cannot be estimated.
        return {name: Separated(list(terms), []) for name, terms in wanted.items()}

    model = TermDirections(bound, asked, bound.design.with_constants(bound.start), followed)
    # Each kind of term is tried for every parameter, before the next kind is.
    queue = [(name, term) for name in wanted if model.is_open(name) for term in wanted[name]]
    queue.sort(key=lambda pair: (pair[1].kind != "age", pair[1].kind == "trend"))
    directions = {}
    for name, term in queue:
        is_known = term.kind != "group" or term.variable in followed.labels
        if term.kind != "as_it_is" and is_known:
            later = int(asked.family.by_name[name].timing == "occasion")
            columns = model.mixture_of(term.variable) if term.kind == "group" else None
            if columns is None:
                columns = model.columns(term.variable, asked.age_classes, later)
            directions[name, term] = model.of_term(name, columns)
    own = model.coefficients()
    of_each = [{name: own[name]} for name in found]
    chances, (of_all, *scores) = model.scores([own, *of_each, *directions.values()])

    whole = model.residuals_of_none(of_all, chances)
    alone = {name: model.residuals_of_none(scores[n], chances) for n, name in enumerate(found)}
    of_terms = dict(zip(directions, scores[len(found) :], strict=True))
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
