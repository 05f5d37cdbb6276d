"""`life_expectancy`, `survival_to` and `mean_survival`: quantities that follow from S alone."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from jaxring.arrays import Column
from jaxring.data.cohorts import distinct
from jaxring.data.last_year import MOST_YEARS
from jaxring.design.cells import Cells, label_rows
from jaxring.design.derived import Derived, logit_of_product
from jaxring.design.layout import Design, Shown
from jaxring.engine.space import HUGE
from jaxring.errors import InputError, listed
from jaxring.families.cohorts.bound import BoundCohorts
from jaxring.families.cohorts.grid import Grid
from jaxring.families.evidence import without_evidence
from jaxring.families.wording import footnotes
from jaxring.inference.derived.quantities import Chain, fitted_behind, report
from jaxring.inference.fitting.fitted import Fit
from jaxring.inference.intervals.bootstrap import Bootstrap
from jaxring.inference.tables import Reported
from jaxring.likelihoods.arrays import Same, probability


def life_expectancy(result: Fit | Bootstrap, age: int = 0) -> pd.DataFrame:
    """The further years that a bird of this age can expect to live.

    The risk of death is constant within a year, so one survival S gives -1 / log S. Where survival
    varies by year, each year has a row: the expectancy if that year's rates were to last.

    Args:
        result: A fit, for the delta method; or a bootstrap, for its kind of limits.
        age: In years, from 0 at ringing as young.

    Returns:
        A table with the columns of `Fit.estimates`.

    Examples:
        >>> fit = jr.fit(jr.Seber(S="~ age", r="~ age"), jr.datasets.load("mallards"))
        >>> jr.life_expectancy(fit)["estimate"].round(2).tolist()
        [1.99]
    """
    return of_life_expectancy(result, age).for_user()


def survival_to(result: Fit | Bootstrap, age: int) -> pd.DataFrame:
    """The chance that a bird of age 0 lives to this age.

    Where survival varies by year, each year in which such a life can start has a row. The result is
    as for `life_expectancy`.

    It is the product S[0] ... S[age - 1].

    Args:
        result: A fit or a bootstrap, whose kind of limits it gets.
        age: In years.

    Examples:
        >>> fit = jr.fit(jr.Seber(S="~ age", r="~ age"), jr.datasets.load("mallards"))
        >>> jr.survival_to(fit, 3)["estimate"].round(2).tolist()
        [0.23]
    """
    return of_survival_to(result, age).for_user()


def mean_survival(result: Fit | Bootstrap, years: Iterable[int] | None = None) -> pd.DataFrame:
    """The arithmetic mean of survival over some years, for each age class and group.

    `years` lists each one, as ``range(1970, 1981)`` does. By default it is over all years in
    which survival is not confounded. Its error is that of the mean of those very years. The rest
    is as for `life_expectancy`.

    Args:
        result: A fit or a bootstrap, whose kind of limits it gets.
        years: Those to take the mean over.

    Examples:
        >>> fit = jr.fit(jr.Seber(S="~ age + trend", r="~ age"), jr.datasets.load("mallards"))
        >>> jr.mean_survival(fit)["estimate"].round(2).tolist()
        [0.53, 0.64]
    """
    return of_mean_survival(result, years).for_user()


def of_life_expectancy(result: Fit | Bootstrap, age: int = 0) -> Reported:
    """As `life_expectancy`, without warnings."""
    shown = _survival(result, "life_expectancy", age, least=0, start=age)
    last = _oldest_class(result) if "age" in shown.axes else 0
    labels, rows = _lives(result, shown, range(min(age, last), last + 1), ageing=False)
    name = f"life_expectancy_at_{age}" if age else "life_expectancy"
    expectancy = Derived(_log_of_expectancy, rows, np.ones(rows.shape), bounded=False)
    return _reported(result, name, labels, expectancy)


def of_survival_to(result: Fit | Bootstrap, age: int) -> Reported:
    """As `survival_to`, without warnings."""
    shown = _survival(result, "survival_to", age, least=1, start=0)
    labels, rows = _lives(result, shown, range(age), ageing=True)
    derived = Derived(logit_of_product, rows, np.ones(rows.shape), True)
    return _reported(result, f"survival_to_{age}", labels, derived)


def of_mean_survival(result: Fit | Bootstrap, years: Iterable[int] | None = None) -> Reported:
    """As `mean_survival`, without warnings."""
    shown = _survival(result, "mean_survival")
    year = shown.cells.variables["year"].values
    wanted = list(years) if isinstance(years, Iterable) else []
    if years is not None and not (wanted and all(asked in year for asked in wanted)):
        raise InputError(
            f"The years are {years!r}, and survival is estimated for {year.min()} to {year.max()}. "
            f"Give a list of such years, or range({year.min()}, {year.max() + 1})."
        )
    axes = [axis for axis in shown.axes if axis != "year"]
    group, first = distinct([shown.cells.variables[axis].values for axis in axes], len(year))
    confounded = fitted_behind(result, "derive from").optimum.estimates.confounded[shown.rows]
    confounded &= (np.bincount(group, ~confounded) > 0)[group]
    chosen = np.flatnonzero(np.isin(year, wanted) if wanted else ~confounded)
    chosen = chosen[distinct([group[chosen], year[chosen]], len(chosen))[1]]

    groups, member = np.unique(group[chosen], return_inverse=True)
    slot = np.arange(len(chosen)) - np.searchsorted(member, member)
    rows = np.repeat(shown.rows[chosen[slot == 0], None], slot.max() + 1, axis=1)
    roles = np.zeros(rows.shape)
    rows[member, slot], roles[member, slot] = shown.rows[chosen], 1.0
    labels = {
        axis: shown.cells.variables[axis].values[first[groups]].astype(object) for axis in axes
    }
    mean = Derived(_logit_of_mean, rows, roles, bounded=True)
    reported = _reported(result, "mean_survival", labels, mean)
    if confounded.any() and not wanted:
        left_out = (
            f"The mean survival leaves out {listed(np.unique(year[confounded]))} wherever survival "
            "cannot be estimated then."
        )
        return reported._replace(messages=[*reported.messages, left_out])
    return reported


def of_curves(result: Fit | Bootstrap) -> dict[str, Reported]:
    """The family's own curves, by name."""
    curves = fitted_behind(result, "derive from").optimum.bound.curves
    return {name: _reported(result, name, *curve()) for name, curve in curves.items()}


def survival_in(design: Design, purpose: str) -> Shown:
    """Survival cell by cell, if the model has it."""
    for name in ("S", "phi"):
        if name in design.shown:
            return design.shown[name]
    raise InputError(f"{purpose} needs survival, which this family does not estimate.")


def _survival(
    result: Fit | Bootstrap, purpose: str, age: int = 0, least: int = 0, start: int | None = None
) -> Shown:
    """Survival cell by cell; for a life, that of the bird which is reported at its `start`."""
    design = fitted_behind(result, "derive from").optimum.design
    shown = survival_in(design, purpose)
    if not isinstance(age, Integral) or not least <= age <= MOST_YEARS:
        raise InputError(f"The age is {age!r}. Give a whole number from {least} to {MOST_YEARS}.")
    return shown if start is None else _of_one_bird(design, shown, start)


def _of_one_bird(design: Design, shown: Shown, age: int) -> Shown:
    """Each age is reported at its own birds' mean of a covariate, but a bird keeps its value."""
    cells, variables = shown.cells, dict(shown.cells.variables)
    covariates = [name for name in shown.axes if variables[name].of_birds is not None]
    if not covariates or "age" not in shown.axes or "ring_age" in shown.axes:
        return shown
    example = np.argmin(np.abs(variables["age"].values - age))
    for name in covariates:
        values = np.full(len(shown.rows), variables[name].values[example])
        variables[name] = variables[name]._replace(values=values)
    # The reference birds are the last axis.
    reference = cells.position % cells.shape[-1]
    cells = replace(
        cells, position=cells.position - reference + reference[example], variables=variables
    )
    parameter = next(name for name, each in design.shown.items() if each is shown)
    return Shown(cells, shown.used, design.rows_of(parameter, cells))


def _grid_of(result: Fit | Bootstrap) -> Grid:
    bound = without_evidence(fitted_behind(result, "derive from").optimum.bound)
    assert isinstance(bound, BoundCohorts)
    return bound.grid


def _oldest_class(result: Fit | Bootstrap) -> int:
    return _grid_of(result).age_classes - 1


def _lives(
    result: Fit | Bootstrap, shown: Shown, ages: Sequence[int], ageing: bool
) -> tuple[dict[str, Column], Column]:
    """Labels, and (lives, ages) the rows of S in each distinct life. With `ageing`, years pass."""
    cells, axes = shown.cells, [axis for axis in shown.axes if axis != "age"]
    has_states = len(cells.shape) > 3 and cells.axes[0] == "state"
    if has_states and "state" in axes:
        raise InputError(
            "Survival differs by state, and birds change their states, so no one value of S holds "
            "for a life. Let the states share S, or write the quantity out with `derive`."
        )
    if "Age" in axes:
        raise InputError(
            "Survival follows Age, which the study has only up to its oldest birds. Use the "
            "classes of age, or write the quantity out with `derive`."
        )
    age, last = np.zeros(len(shown.rows), dtype=int), 0
    if "age" in shown.axes:
        grid = _grid_of(result)
        if not np.allclose(grid.durations, np.diff(grid.calendar.times), rtol=0.2):
            raise InputError(
                "Survival is per month here, and age classes are years. Write the quantity out "
                "with `derive`, in which a year's survival is phi ** 12."
            )
        age, last = cells.variables["age"].values, _oldest_class(result)
    keys = list(zip(age, *(cells.variables[axis].values for axis in axes), strict=True))
    row_of = dict(zip(keys, shown.rows, strict=True))

    def life(start: tuple[Any, ...]) -> list[int]:
        labels, rows = dict(zip(axes, start[1:], strict=True)), []
        for now in ages:
            rows.append(row_of.get((min(now, last), *labels.values()), -1))
            if ageing and "year" in labels:
                labels["year"] += 1
        return rows

    # No bird is newly marked all its life.
    is_new = cells.variables["new"].values == 1 if "new" in axes else False
    starts = np.flatnonzero((age == ages[0]) & np.logical_not(is_new))
    rows = np.array([life(keys[start]) for start in starts], dtype=np.intp).reshape(-1, len(ages))
    whole = np.all(rows >= 0, axis=1)
    if not whole.any():
        raise InputError(
            f"That needs survival at every age from {ages[0]} to {ages[-1]}, "
            f"{'in successive years' if ageing else 'in one year'} and one group, and this fit "
            f"does not have it. Its age classes run from {age.min()} to {age.max()}; ask for "
            "another age, or let survival not depend on the year or the cohort."
        )
    births: Cells = cells.select(starts[whole])
    number = distinct(list(rows[whole].T), int(whole.sum()))[0]
    labels, examples = label_rows(births, axes, number, np.zeros(len(number), dtype=bool))
    return labels, rows[whole][examples]


def _reported(
    result: Fit | Bootstrap, name: str, labels: Mapping[str, Column], derived: Derived
) -> Reported:
    names = np.full(len(derived.arguments), name, dtype=object)
    reported = report(result, Chain({"parameter": names, **labels}, derived))
    cautions = footnotes(fitted_behind(result, "derive from").model)
    cautions = [f"{name} rests on this: {text}" for text in cautions]
    return reported._replace(messages=[*reported.messages, *cautions])


def _hazards(values: Same, roles: Same) -> Same:
    return roles * values.__array_namespace__().logaddexp(0.0, -values)


def _logit_of_mean(values: Same, roles: Same) -> Same:
    xp = values.__array_namespace__()
    lives, dies = ((roles * probability(side * values)).sum(axis=-1) for side in (1, -1))
    return xp.log(lives) - xp.log(dies)


def _log_of_expectancy(values: Same, roles: Same) -> Same:
    """From survival in each age class; the last is open-ended."""
    xp, hazard = values.__array_namespace__(), _hazards(values, roles)
    alive = xp.exp(hazard - xp.cumsum(hazard, axis=-1))
    dying = xp.concatenate(
        [-xp.expm1(-hazard[..., :-1]), roles[..., -1:] + 0 * hazard[..., -1:]], axis=-1
    )
    # A survival of 0 arrives as a large hazard, which must stand for an infinite one.
    rate = xp.where(hazard > HUGE / 2, xp.exp(HUGE), xp.where(roles > 0, hazard, 1.0))
    return xp.log(xp.sum(alive * dying / rate, axis=-1))
