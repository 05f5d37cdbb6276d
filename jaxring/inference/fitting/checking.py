"""Runs the checks of fits. Strata of like shape are checked together, which is far quicker."""

from collections.abc import Hashable, Sequence

import numpy as np

from jaxring.checks.expectations import expectations
from jaxring.checks.scores import Residuals
from jaxring.checks.verdicts import Check, with_dispersion
from jaxring.engine.threads import in_parallel
from jaxring.errors import InputError
from jaxring.families.base import Specification
from jaxring.families.bound import BoundModel, Checked
from jaxring.families.evidence import without_evidence
from jaxring.inference.fitting.optimum import Optimum

# The most cells times directions that the checks of one stratum may hold.
_MOST_ENTRIES = 40_000_000
# The cells times parameters of the strata that are checked together.
_AT_ONCE = 400_000
_TOO_LARGE = "The model is too large to be checked. Fit its groups apart with fit_many (--by)."


def checks_of(optima: Sequence[Optimum], asked: Specification) -> list[list[Check]]:
    """Those of one model's optima. In each list, the checks that failed come first."""
    found: list[list[Check]] = [[] for _ in optima]
    alike: dict[Hashable, list[int]] = {}
    for number, optimum in enumerate(optima):
        if optimum.converged and optimum.design.moving.any():
            bound = without_evidence(optimum.bound)
            found[number] = bound.checks_of_data(asked, optimum.c_hat)
            if _fits_in_memory(bound):
                alike.setdefault((*_shape(bound), optimum.c_hat), []).append(number)
            else:
                which = "others" if found[number] else "all"
                found[number].append(Check(which, np.nan, "untested", _TOO_LARGE))

    def work(numbers: list[int]) -> None:
        _add_checks([optima[n] for n in numbers], asked, [found[n] for n in numbers])

    tasks = [task for numbers in alike.values() for task in _in_tasks(numbers, optima)]
    list(in_parallel(work, tasks))
    return found


def _add_checks(
    optima: Sequence[Optimum], asked: Specification, so_far: Sequence[list[Check]]
) -> None:
    models = [without_evidence(optimum.bound) for optimum in optima]
    values, c_hat = [optimum.fitted for optimum in optima], optima[0].c_hat
    expected = [
        expectations(bound.expected_cells, bound.design.space, bound.objective.link, fitted)
        for bound, fitted in zip(models, values, strict=True)
    ]
    residuals = Residuals([bound.observed for bound in models], expected, _effects(models[0]))
    of_family, residuals = models[0].checks(Checked(models, asked, values, residuals, c_hat))
    factors, p_values = residuals.inflated(c_hat).dispersion()
    for number, checks in enumerate(so_far):
        ordered = sorted([*checks, *of_family[number]], key=lambda check: check.result != "failed")
        factor, p_value = float(factors[number]), float(p_values[number])
        checks[:] = with_dispersion(ordered, factor, p_value, c_hat, asked.is_random)


def _fits_in_memory(bound: BoundModel) -> bool:
    try:
        units, slots = bound.observed.counts.shape
    except InputError:
        return False
    return units * slots * (len(bound.design.space.active) + 2 * slots) <= _MOST_ENTRIES


def _shape(bound: BoundModel) -> tuple[Hashable, ...]:
    """Equal for strata that can be checked together."""
    slots, parameters = bound.observed.runs.tobytes(), len(bound.design.space.active)
    return type(bound), slots, bound.observed.by_bird, parameters, _effects(bound)


def _effects(bound: BoundModel) -> int:
    effects = bound.design.space.effects
    return 0 if effects is None else len(effects.variance)


def _in_tasks(numbers: list[int], optima: Sequence[Optimum]) -> list[list[int]]:
    """Strata of one shape, as many at a time as the cache holds."""
    cells = max(optima[number].bound.observed.counts.size for number in numbers)
    bound = optima[numbers[0]].bound
    size = max(1, _AT_ONCE // (cells * (1 + len(bound.design.space.active) + _effects(bound))))
    return [part.tolist() for part in np.array_split(numbers, -(-len(numbers) // size))]
