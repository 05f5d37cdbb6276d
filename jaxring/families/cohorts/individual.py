"""What a model takes from the columns of histories: groups, factors and individual covariates."""

from collections.abc import Collection, Mapping

import numpy as np

from jaxring.arrays import Column, Flags, Floats
from jaxring.data.captures import Captures
from jaxring.data.cohorts import distinct
from jaxring.data.live import HistoryData
from jaxring.data.recoveries import age_labels, whole
from jaxring.design.individual import Concerned, References, Uses, references_for
from jaxring.design.terms import Terms, variables_of
from jaxring.errors import InputError
from jaxring.families.base import Specification
from jaxring.families.changing import references_over_time, refuse_filled_gaps, values_over_time
from jaxring.families.cohorts.grid import AGE_AT_START, Grid

# Columns that the model does not use are kept for the checks, up to so many kinds of bird.
_MOST_GROUPS = 200


def refuse_codes_as_slopes(terms: Mapping[str, Terms], data: HistoryData) -> None:
    """A column of a few whole numbers may be amounts or groups, so its formula must say which."""
    for part in terms.values():
        for each in part.formula.expressions:
            if each.kind == "name" and part.variables[each.value] in data.may_be_codes:
                raise InputError(
                    f"{part.formula} names {each.written}, whose few whole numbers may be "
                    f"amounts or the codes of groups. For groups, write "
                    f"factor({each.written}). For a slope, write as.numeric({each.written})."
                )


def groups_of(data: HistoryData, terms: Mapping[str, Terms], uses: Uses) -> dict[str, Column]:
    """By record, the labels that divide the cohorts."""
    groups, records = dict(data.birds.groups), len(data.birds.count)
    used = {*variables_of(terms), *([] if data.covariates is None else data.covariates.keys)}
    labels = {name: len(distinct([groups[name]], records)[1]) for name in groups.keys() - used}
    for name in sorted(labels, key=lambda name: (-labels[name], name)):
        names_birds = labels[name] > max(data.birds.count.sum() / 2, 2)
        if names_birds or len(distinct(list(groups.values()), records)[1]) > _MOST_GROUPS:
            del groups[name]
    for name in uses.factors:
        if name in data.changing:
            raise InputError(
                f"{name} changes with time, and so cannot be a label. Use it as a number, as in "
                f"I({name} == 1), or make states of it and fit Multistate."
            )
        # A label has no mean.
        groups[name] = whole(_complete(data, name, data.birds.individual[name])).astype(object)
    return groups


def covariates_of(data: HistoryData, terms: Mapping[str, Terms], uses: Uses) -> dict[str, Floats]:
    """By record, the columns of the individual covariates in use."""
    groups, columns = variables_of(terms), {}
    for name in uses.covariates:
        if name in data.changing:
            for column in data.changing[name].values():
                columns[column] = np.nan_to_num(data.birds.individual[column])
        else:
            columns[name] = _complete(data, name, data.covariate(name, groups))
    return columns


def references_of(
    data: HistoryData,
    captures: Captures,
    terms: Mapping[str, Terms],
    uses: Uses,
    asked: Specification,
    grid: Grid,
) -> dict[str, References]:
    """Those of each parameter that has individual covariates."""
    columns, references = covariates_of(data, terms, uses), {}
    times = data.calendar_of(captures.intervals).names.tolist()
    first = grid.first_year - data.first_year
    for parameter, names in uses.slopes.items():
        later = int(asked.family.by_name[parameter].timing == "occasion")
        concerned = _concerned(data, terms[parameter].used, asked.age_classes, later)
        birds, changing = data.birds.count, [name for name in names if name in data.changing]
        if not changing:
            own = {name: columns[name] for name in names}
            references[parameter] = references_for(terms[parameter], own, birds, concerned)
            continue
        needed = _at_large(data, captures) & (captures.searched | (not later))
        own = {name: columns[name][:, None] for name in names if name not in changing}
        caught = np.pad(captures.caught, [(0, 0), (0, 1)])[:, later : later + captures.intervals]
        for name in changing:
            own[name] = values = values_over_time(data, name, times, needed, later)
            refuse_filled_gaps(data, name, values[needed & caught], values[needed & ~caught])
        found = references_over_time(terms[parameter], own, birds, needed, concerned)
        weights = found.weights[:, first : first + grid.shape[1]]
        references[parameter] = found._replace(weights=weights)
    return references


def _at_large(data: HistoryData, captures: Captures) -> Flags:
    """(records, intervals): whether a bird may be alive as each begins, and could be met again."""
    interval = np.arange(captures.intervals)
    last = captures.caught.shape[1] - 1 - captures.caught[:, ::-1].argmax(axis=1)
    end = np.where(data.birds.lost, last - 1, captures.intervals)
    end = np.where(captures.death >= 0, captures.death, end)
    could_be_met = (captures.searched | captures.reportable)[:, ::-1]
    could_be_met = np.logical_or.accumulate(could_be_met, axis=1)[:, ::-1]
    return np.asarray(
        (interval >= captures.first[:, None]) & (interval <= end[:, None]) & could_be_met
    )


def _concerned(data: HistoryData, used: Collection[str], classes: int, later: int) -> Concerned:
    """The birds at whose mean each of a parameter's ages is reported.

    They are those that were marked at that age or, if there are none, those that grow into it. The
    parameter has the age of so many years `later`.
    """
    ring_age = data.birds.ring_age
    if "ring_age" in used:
        labels = age_labels(ring_age)
        return Concerned("ring_age", {label: labels == label for label in set(labels)})
    ages = np.arange(classes)
    own_age = np.minimum(ages + later, classes - 1)
    variables = {
        "age": own_age,
        "young": own_age == 0,
        "adult": own_age == classes - 1,
        "was_young": ages == 0,
    }
    # Ages that the formula does not tell apart have one kind.
    kind = distinct([variables[name] for name in variables if name in used], classes)[0]
    marked_at, birds = np.minimum(ring_age, classes - 1), {}
    for age in ages.tolist():
        alike = ages[kind == kind[age]]
        marked_then = np.isin(marked_at, alike)
        birds[age] = marked_then if marked_then.any() else marked_at <= alike.max()
    return Concerned(AGE_AT_START, birds)


def _complete(data: HistoryData, name: str, values: Floats) -> Floats:
    gaps = np.isnan(values)
    if gaps.any():
        remedy = "'drop' to leave them out or 'mean' to fill them in"
        if data.fills_gaps:
            remedy = "'drop' to leave them out, as no mean can stand in for these"
        raise InputError(
            f"{data.place(np.argmax(gaps))} has no {name}; {data.birds.count[gaps].sum():,.10g} of "
            f"{data.birds.count.sum():,.10g} birds lack it. Give their values, or read the "
            f"histories with missing={remedy} (--missing)."
        )
    return values
