"""A study that has not been done: numbers to be ringed, and true values that someone assumes."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from jaxring.data.checks import check
from jaxring.data.recoveries import COLLAR_COLUMNS, FATES, Data
from jaxring.data.table import canonical
from jaxring.design.fixed import has_label, parse_key
from jaxring.engine.space import Floats, logit_of_cloglog, moving_rows
from jaxring.errors import InputError, listed
from jaxring.families.base import Family
from jaxring.families.cohorts.bound import CohortStudy
from jaxring.families.collars.family import Collars
from jaxring.families.recovery.causes import Causes
from jaxring.families.recovery.poisson import Poisson
from jaxring.families.recovery.seber import AgeFamily, Conditional, Seber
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
        if not isinstance(model, AgeFamily):
            raise InputError(
                "A plan starts from numbers ringed. Give a model of ringed birds, such as "
                "Seber(S='~ age')."
            )
        levels, slopes, self.deviations = _sorted(assumed)
        family: Any = Seber if isinstance(model, Conditional | Poisson) else type(model)
        named = [parse_key(key, "assumed value") for key in (*levels, *(key for key, _ in slopes))]
        for parameter in (*(own for own, _ in named), *self.deviations):
            if parameter not in family._scales:
                raise InputError(
                    f"A value is assumed for {parameter}, and the truth has "
                    f"{listed(family._scales)}. Use those."
                )
        for parameter in self.deviations:
            if parameter in model._formulas and {"year", "time"} & set(
                model._formulas[parameter].fixed_names
            ):
                raise InputError(
                    f"With {parameter}_sd the years differ from study to study, so a value for "
                    "each year has no truth. Use random(year) in the model, or leave "
                    f"{parameter}_sd out."
                )
        causes = list(
            dict.fromkeys(
                own
                for _, labels in named
                for name, own in labels.items()
                if canonical(name) == "cause"
            )
        )
        data = _empty_study(ringed, covariates, last_year, family, causes)
        # The formulas only bring in the variables that the slopes need.
        needed: dict[str, list[str]] = {name: ["1"] for name in family._scales}
        for key, variable in slopes:
            parameter, labels = parse_key(key, "assumed value")
            needed[parameter] += [variable, *(name for name in labels if name != "cause")]
        options = {name: own for name, own in model._options().items() if name != "fixed"}
        try:
            truth = family(
                **{name: f"~ {' + '.join(own)}" for name, own in needed.items()},
                **options | {"fixed": levels},
            )
            (study,) = truth._studies([data])
        except InputError as error:
            words = str(error).replace(", or that and its standard error", "")
            raise InputError(
                re.sub(r"\bfixed( at)?", lambda own: "assumed" + " to be" * bool(own[1]), words)
            ) from None
        self._study: CohortStudy = study
        self._link = model._link
        self._require_all(family)
        self._lay_out_by_cell(data, slopes)
        if not study.possible(self._values[None])[0]:
            raise InputError(
                "The assumed values give chances that add up to more than 1. Lower some of them."
            )

    def expected(self) -> Data:
        """The expected counts, in years without random variation."""
        return self._study.expected_data(self._values)

    def simulate(self, rng: np.random.Generator) -> Data:
        """One study."""
        shift = np.zeros(len(self._values))
        for parameter, deviation in self.deviations.items():
            rows = self._study.design.space.index[parameter]
            shift[np.moveaxis(rows, 1, -1)] = rng.normal(0, deviation, rows.shape[1])
        return self._study.simulate(self._moved(shift), rng)

    def _require_all(self, family: Any) -> None:
        design = self._study.design
        for parameter, own in design.regressions.items():
            free = moving_rows(design.space)[design.rows_of(parameter, own.cells)]
            if free.any():
                labels = [
                    f"{axis}={own.cells.variables[axis].values[free][0]}"
                    for axis in own.cells.axes
                    if axis in own.source.used
                ]
                example = parameter + f"[{', '.join(labels)}]" * bool(labels)
                raise InputError(
                    f"No value is assumed for {example}. Every bird needs one of each of "
                    f"{listed(family._scales)}."
                )

    def _lay_out_by_cell(self, data: Data, slopes: Mapping[tuple[str, str], float]) -> None:
        """Give every cell a row of its own, and add the slopes."""
        design = self._study.design
        rows = np.concatenate([own.ravel() for own in design.space.index.values()])
        firsts = np.cumsum([0, *(own.size for own in design.space.index.values())])
        index = {
            name: first + np.arange(own.size).reshape(own.shape)
            for first, (name, own) in zip(firsts, design.space.index.items(), strict=False)
        }
        space = design.space._replace(index=index, bounded=design.space.bounded[rows])
        self._study.design, self._values = replace(design, space=space), design.constants[rows]
        shift = np.zeros(len(rows))
        for (key, variable), slope in slopes.items():
            parameter, labels = parse_key(key, "assumed value")
            own = design.regressions[parameter]
            along = own.cells.variables[own.source.variables[variable]]
            chosen = np.ones(len(along.values), dtype=bool)
            for name, label in labels.items():
                chosen &= has_label(
                    own.cells.variables[own.source.variables.get(name, name)].values, label
                )
            if along.factor or not chosen.any():
                raise InputError(
                    f"The slope {key}:{variable} needs a number, such as trend, and birds that "
                    "have its labels."
                )
            shift[index[parameter].flat[own.cells.position[chosen]]] += slope * along.values[chosen]
        self._values = self._moved(shift)

    def _moved(self, shift: Floats) -> Floats:
        curved = (
            (self._link == "cloglog") & self._study.design.space.bounded & np.isfinite(self._values)
        )
        predictor = np.log(np.logaddexp(0.0, np.where(curved, self._values, 0.0)))
        return np.asarray(
            np.where(curved, logit_of_cloglog(predictor + shift), self._values + shift)
        )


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
    ringed: Source, covariates: Source | None, last_year: int | None, family: Any, causes: list[str]
) -> Data:
    """Data with these numbers ringed, in which a trace of each kind stands for recoveries."""
    notes: list[str] = []
    totals = read_ringed(ringed, notes)
    totals.require("ring_year", "ringed")
    if family is Causes and len(causes) < 2:
        raise InputError(
            "Name two or more causes in the assumed values, as in 'r[cause=shot]' and "
            "'r[cause=other]'."
        )
    when, how = COLLAR_COLUMNS if family is Collars else ("recovery_year", "cause")
    counts = totals.counts("ringed")
    cells = totals.cells[[name for name in totals.cells if canonical(name) != "ringed"]]
    cells = cells.assign(**{when: totals.years("ring_year"), "count": counts / 1024})[counts > 0]
    kinds = FATES[::2] if family is Collars else causes if family is Causes else []
    cells = pd.concat([cells.assign(**{how: kind}) for kind in kinds] or [cells])
    yearly = None if covariates is None else load_table(covariates, "covariates", notes)
    return check(replace(totals, cells=cells), totals, yearly, last_year, notes)
