"""What a model takes from the columns of histories: groups, factors and individual covariates."""

from collections.abc import Mapping

import numpy as np

from jaxring.arrays import Column, Floats
from jaxring.data.cohorts import distinct
from jaxring.data.live import HistoryData
from jaxring.data.recoveries import whole
from jaxring.design.individual import References, Uses, references_for
from jaxring.design.terms import Terms, variables_of
from jaxring.errors import InputError

# With more kinds of bird than this, as when a column names each one, only those in use are kept.
_MOST_GROUPS = 200


def groups_of(data: HistoryData, terms: Mapping[str, Terms], uses: Uses) -> dict[str, Column]:
    """By record, the labels that divide the cohorts."""
    groups = dict(data.birds.groups)
    if len(distinct(list(groups.values()), len(data.birds.count))[1]) > _MOST_GROUPS:
        groups = {name: labels for name, labels in groups.items() if name in variables_of(terms)}
        keys = [] if data.covariates is None else data.covariates.keys
        groups |= {name: data.birds.groups[name] for name in keys}
    return groups | {name: whole(_complete(data, name)).astype(object) for name in uses.factors}


def covariates_of(data: HistoryData, uses: Uses) -> dict[str, Floats]:
    """By record, the individual covariates in use."""
    return {name: _complete(data, name) for name in uses.covariates}


def references_of(
    data: HistoryData, terms: Mapping[str, Terms], uses: Uses
) -> dict[str, References]:
    """Those of each parameter that has individual covariates."""
    return {
        parameter: references_for(
            terms[parameter], {name: _complete(data, name) for name in names}, data.birds.count
        )
        for parameter, names in uses.slopes.items()
    }


def _complete(data: HistoryData, name: str) -> Floats:
    values = data.birds.individual[name]
    gaps = np.isnan(values)
    if gaps.any():
        raise InputError(
            f"{data.place(np.argmax(gaps))} has no {name}; {data.birds.count[gaps].sum():,.10g} of "
            f"{data.birds.count.sum():,.10g} birds lack it. Give their values, or read the "
            "histories with missing='drop' to leave them out or 'mean' to fill them in (--missing)."
        )
    return values
