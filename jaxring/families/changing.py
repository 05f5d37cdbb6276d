"""The values that a model takes from an individual covariate that changes with time."""

from collections.abc import Mapping, Sequence

import numpy as np

from jaxring.arrays import Flags, Floats
from jaxring.data.live import HistoryData
from jaxring.design.individual import Concerned, References, references_for
from jaxring.design.terms import Terms
from jaxring.errors import InputError

_KNOWN_THROUGHOUT = (
    "A covariate that changes must be known at every occasion, also when the bird was missed. Use "
    "its value at marking, or make states of its classes and fit Multistate."
)
# If so many missed birds all have one value, that stands for a gap.
_MANY_MISSED = 20


def values_over_time(
    data: HistoryData, name: str, times: Sequence[float], needed: Flags, later: int = 0
) -> Floats:
    """(records, steps): the covariate, which must be known wherever it is `needed`.

    The steps start `later` than the first of the `times`, which are the names of all occasions.
    Columns are numbered by those names, or else from 1.
    """
    series, steps = data.changing[name], needed.shape[1]
    is_by_name = set(series) <= set(times)
    numbers = list(times) if is_by_name else list(range(1, len(times) + 1))
    # With a column for each interval, an occasion takes that of the interval which it ends.
    if later and set(series) <= set(numbers[:steps]) and numbers[0] in series:
        later = 0
    values = np.zeros(needed.shape)
    for step in np.flatnonzero(needed.any(axis=0)):
        number = numbers[step + later]
        if not is_by_name and min(series) > len(times):
            raise InputError(
                f"The columns {series[min(series)]} to {series[max(series)]} of {data.source} do "
                f"not match its occasions, {times[0]:g} to {times[-1]:g}. Give first_year."
            )
        if number not in series:
            raise InputError(
                f"{data.source} has no column of numbers called {name}{number:g}, so {name} is "
                f"unknown then. {_KNOWN_THROUGHOUT}"
            )
        values[:, step] = data.birds.individual[series[int(number)]]
        gaps = needed[:, step] & np.isnan(values[:, step])
        if gaps.any():
            raise InputError(
                f"{data.place(np.argmax(gaps))} has no {series[int(number)]}, as "
                f"{data.birds.count[gaps].sum():,.10g} birds have not. {_KNOWN_THROUGHOUT}"
            )
    return np.where(needed, values, 0.0)


def refuse_filled_gaps(data: HistoryData, name: str, if_caught: Floats, if_missed: Floats) -> None:
    """One value for every bird that was missed would make up an effect on its fate."""
    if len(if_missed) >= _MANY_MISSED and not np.ptp(if_missed) and len(np.unique(if_caught)) > 2:
        raise InputError(
            f"In {data.source}, {name} is {if_missed[0]:g} whenever a bird was missed, so it seems "
            f"to be known only at captures. {_KNOWN_THROUGHOUT}"
        )


def references_over_time(
    terms: Terms, covariates: Mapping[str, Floats], birds: Floats, needed: Flags, of_all: Concerned
) -> References:
    """As `references_for`, where covariates broadcast to the (records, steps) that are `needed`."""
    record, step = np.nonzero(needed)
    each = {
        name: np.broadcast_to(values, needed.shape)[record, step]
        for name, values in covariates.items()
    }
    concerned = {value: chosen[record] for value, chosen in of_all.birds.items()}
    references = references_for(terms, each, birds[record], Concerned(of_all.variable, concerned))
    weights = np.zeros((*needed.shape, references.weights.shape[-1]))
    weights[record, step] = references.weights[:, 0]
    return references._replace(weights=weights)
