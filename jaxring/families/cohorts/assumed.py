"""A study that has not been done: numbers to be ringed, and true values that someone assumes."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from jaxring.arrays import Floats
from jaxring.data.checks import check
from jaxring.data.dataset import Dataset
from jaxring.data.recoveries import CohortData
from jaxring.data.table import canonical
from jaxring.design.fixed import has_label, parse_key
from jaxring.engine.space import logit_of_cloglog
from jaxring.errors import InputError, listed
from jaxring.facade import behind
from jaxring.families.base import Family, bind_whole
from jaxring.families.cohorts.bound import BoundCohorts
from jaxring.families.cohorts.family import CohortFamily
from jaxring.io.reading import read_ringed
from jaxring.io.tables import Source, load_table

_SLOPE = re.compile(r"(.*):\s*(\w+)\s*")


class Assumed:
    """The truth, as a model whose values are all fixed, and then moved cell by cell.

    Attributes:
        deviations: By parameter, the standard deviation of its random years.
    """

    def __init__(
        self,
        model: Family,
        ringed: Source,
        assumed: Mapping[str, float],
        covariates: Source | None,
        last_year: int | None,
    ) -> None:
        if not isinstance(model, CohortFamily):
            raise InputError(
                "A plan starts from numbers ringed. Give a model of ringed birds, such as "
                "Seber(S='~ age')."
            )
        levels, slopes, self.deviations = _sorted(assumed)
        asked, family = behind(model), model._truth_in_plans()  # noqa: SLF001
        parameters = behind(family).family.by_name
        named = [parse_key(key, "assumed value") for key in (*levels, *(key for key, _ in slopes))]
        for parameter in (*(name for name, _ in named), *self.deviations):
            if parameter not in parameters:
                raise InputError(
                    f"A value is assumed for {parameter}, and the truth has "
                    f"{listed(parameters)}. Use those."
                )
        for parameter in self.deviations.keys() & asked.formulas.keys():
            if {"year", "time"} & set(asked.formulas[parameter].fixed_names):
                raise InputError(
                    f"With {parameter}_sd the years differ from study to study, so a value for "
                    "each year has no truth. Use random(year) in the model, or leave "
                    f"{parameter}_sd out."
                )
        data = _empty_study(ringed, covariates, last_year, family, [labels for _, labels in named])
        # The formulas only bring in the variables that the slopes need.
        assumed_for = {name for name, _ in named}
        needed = {
            name: ["1"]
            for name in parameters
            if name in assumed_for or not parameters[name].is_optional
        }
        for key, variable in slopes:
            parameter, labels = parse_key(key, "assumed value")
            needed[parameter] += [variable, *(name for name in labels if name != "cause")]
        arguments: Any = asked.arguments | {"fixed": levels}
        # The classes of birds that the model has are no part of the truth.
        for name in ("mixtures", "nodes", *parameters):
            arguments.pop(name, None)
        arguments |= {name: f"~ {' + '.join(terms)}" for name, terms in needed.items()}
        try:
            study = family._study_in_plans(data)  # noqa: SLF001
            bound = bind_whole(type(family)(**arguments), study)
        except InputError as error:
            raise InputError(f"The assumed values are held like fixed ones. {error}") from None
        assert isinstance(bound, BoundCohorts)
        self._bound, self._link = bound, asked.link
        self._require_all()
        self._lay_out_by_cell(slopes)
        if not bound.possible(self._values[None])[0]:
            raise InputError(
                "The assumed values give chances that add up to more than 1. Lower some of them."
            )

    def expected(self) -> Dataset:
        """The expected counts, in years without random variation."""
        return self._bound.expected_data(self._values)

    def simulate(self, rng: np.random.Generator) -> Dataset:
        """One study."""
        shift = np.zeros(len(self._values))
        for parameter, deviation in self.deviations.items():
            rows = self._bound.design.space.index[parameter]
            shift[np.moveaxis(rows, 1, -1)] = rng.normal(0, deviation, rows.shape[1])
        return self._bound.simulate(self._moved(shift), rng)

    def _require_all(self) -> None:
        design = self._bound.design
        for parameter, regression in design.regressions.items():
            free = design.moving[design.rows_of(parameter, regression.cells)]
            if free.any():
                labels = [
                    f"{axis}={regression.cells.variables[axis].values[free][0]}"
                    for axis in regression.cells.axes
                    if axis in regression.source.used
                ]
                example = f"{parameter}[{', '.join(labels)}]" if labels else parameter
                raise InputError(
                    f"No value is assumed for {example}. Every bird needs one of each of "
                    f"{listed(design.regressions)}."
                )

    def _lay_out_by_cell(self, slopes: Mapping[tuple[str, str], float]) -> None:
        """Give every cell a row of its own, and add the slopes."""
        design = self._bound.design
        rows = np.concatenate([cells.ravel() for cells in design.space.index.values()])
        firsts = np.cumsum([0, *(cells.size for cells in design.space.index.values())])
        index = {
            name: first + np.arange(cells.size).reshape(cells.shape)
            for first, (name, cells) in zip(firsts, design.space.index.items(), strict=False)
        }
        space = design.space._replace(index=index, bounded=design.space.bounded[rows])
        self._bound.design, self._values = replace(design, space=space), design.constants[rows]
        shift = np.zeros(len(rows))
        for (key, variable), slope in slopes.items():
            parameter, labels = parse_key(key, "assumed value")
            regression = design.regressions[parameter]
            along = regression.cells.variables[regression.source.variables[variable]]
            chosen = np.ones(len(along.values), dtype=bool)
            for name, label in labels.items():
                meant = regression.source.variables.get(name, name)
                chosen &= has_label(regression.cells.variables[meant].values, label)
            if along.factor or not chosen.any():
                raise InputError(
                    f"The slope {key}:{variable} needs a number, such as trend, and birds that "
                    "have its labels."
                )
            moved = index[parameter].flat[regression.cells.position[chosen]]
            shift[moved] += slope * along.values[chosen]
        self._values = self._moved(shift)

    def _moved(self, shift: Floats) -> Floats:
        curved = self._bound.design.space.bounded & np.isfinite(self._values)
        curved &= self._link == "cloglog"
        predictor = np.log(np.logaddexp(0.0, np.where(curved, self._values, 0.0)))
        return np.where(curved, logit_of_cloglog(predictor + shift), self._values + shift)


def _sorted(
    assumed: Any,
) -> tuple[dict[str, float], dict[tuple[str, str], float], dict[str, float]]:
    """The levels, the slopes and the standard deviations."""
    if not isinstance(assumed, Mapping) or not assumed:
        raise InputError(
            "The assumed values must be a dictionary, such as {'S': 0.6, 'r': 0.1, 'S:trend': "
            "-0.02}."
        )
    levels, slopes, deviations = {}, {}, {}
    for key, value in assumed.items():
        is_deviation, slope = str(key).strip().endswith("_sd"), _SLOPE.fullmatch(str(key))
        if not isinstance(value, Real) or not math.isfinite(value) or (value < 0 and not slope):
            raise InputError(
                f"{key} is assumed to be {value!r}. Give one number, below 0 only for a slope."
            )
        if slope and "]" not in slope[2]:
            slopes[slope[1], slope[2]] = float(value)
        elif is_deviation:
            deviations[key.strip().removesuffix("_sd")] = float(value)
        else:
            levels[key] = float(value)
    return levels, slopes, deviations


def _empty_study(
    ringed: Source,
    covariates: Source | None,
    last_year: int | None,
    family: CohortFamily,
    labels: list[dict[str, str]],
) -> CohortData:
    """Data with these numbers ringed, in which a trace of each kind stands for recoveries."""
    notes: list[str] = []
    totals = read_ringed(ringed, notes)
    totals.require("ring_year", "ringed")
    counts = totals.counts("ringed")
    others = [name for name in totals.cells if canonical(name) not in ("ringed", "ring_year")]
    cells = totals.cells[others].assign(ring_year=totals.years("ring_year"), count=counts / 1024)
    cells = family._found_in_plans(cells[counts > 0], labels)  # noqa: SLF001
    yearly = None if covariates is None else load_table(covariates, "covariates", notes)
    return check(replace(totals, cells=cells), totals, yearly, last_year, notes)
