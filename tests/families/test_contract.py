"""What every registered family must obey."""

import copy
import inspect
import pickle
import subprocess
import sys

import jax
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.special import xlogy

import jaxring as jr
from benchmarks import colonies
from jaxring.engine.space import moving_rows
from jaxring.facade import behind
from jaxring.families.base import bind_whole
from jaxring.families.registry import FAMILIES
from tests.families.live import world
from tests.families.states import world as states
from tests.support import load


def recoveries(with_ringed):
    tables = jr.datasets.tables("mallards")
    found = tables["recoveries"]
    shot = found.assign(cause="shot", count=found["count"] // 3)
    other = found.assign(cause="other", count=found["count"] - shot["count"])
    return jr.read(pd.concat([shot, other]), tables["ringed"] if with_ringed else None)


def histories():
    birds = world.follow(np.arange(400) % 4, 4, F=0.8)
    table = birds.table(deaths=True, mass=np.arange(400) % 3)
    return jr.read_histories(table, durations=[1, 1, 1, 1])


def with_states():
    birds, psi = np.arange(400), [[0.7, 0.3], [0.4, 0.6]]
    table = states.moving(birds % 3, birds % 2, 4, [0.7, 0.6], [0.5, 0.6], psi, r=[0.2, 0.3])
    return jr.read_histories(table)


def known_fates():
    counts = {"101010": 30, "101011": 4, "101100": 5, "110000": 6, "001010": 9, "100011": 3}
    return jr.read_histories(
        pd.DataFrame({"ch": [*counts], "freq": [*counts.values()], "mass": np.arange(6.0) ** 0.5})
    )


def population(visits):
    colony = colonies.follow(np.random.default_rng(0), 100, 4, visits, leave=0.2 * (visits > 1))
    table = colony.table().assign(mass=np.sign(colony.mass[colony.is_seen]))
    return jr.read_histories(table, durations=colony.durations)


def bound_models(family):
    """The family on each of some examples that it can take, with the formula for all parameters."""
    examples = [
        (recoveries(True), "~ age + trend", {}),
        (recoveries(False), "~ age + trend", {}),
        (load("collars"), "~ trend", {}),
        (histories(), "~ age + trend", {}),
        (histories(), "~ trend + mass", {}),
        (histories(), "~ mixture", {}),
        (known_fates(), "~ age + trend + mass", {}),
        (population(1), "~ trend", {}),
        (population(3), "~ trend + mass", {}),
        (population(3), "~ trend", {"likelihood": "full"}),
        (population(1), "~ Time + marked + random(bird)", {}),
        (with_states(), "~ state + age + trend", {}),
        *((load("snails"), "~ start", {"live": live}) for live in ("exact", "sampled")),
        *((load("daphnia"), "~ length", {"live": live}) for live in ("exact", "sampled")),
    ]
    models = []
    for data, formula, options in examples:
        if family.can_take(behind(data).holds):
            needed = [name for name in family.formulas if not family.by_name[name].is_optional]
            if not set(options) <= set(family.arguments):
                continue
            try:
                model = getattr(jr, family.name)(**dict.fromkeys(needed, formula), **options)
                models.append(bind_whole(model, behind(data)))
            except jr.InputError:
                continue
    assert models, f"Add an example that {family.name} can take."
    return models


@pytest.mark.parametrize("name", FAMILIES)
def test_fast_paths_agree_with_the_cell_function(name):
    rng = np.random.default_rng(0)
    for bound in bound_models(FAMILIES[name]):
        design, observed = bound.design, bound.observed
        noise = rng.uniform(-0.1, 0.1, (3, len(bound.start))) * moving_rows(design.space)
        sets = np.clip(design.with_constants(bound.start + noise), -300, 300)

        # Up to a constant, multinomial and Poisson cells have the same log-likelihood.
        means = bound.expected_cells(sets)
        by_cell = np.sum(xlogy(observed.counts, means) - means, axis=(1, 2))
        with jax.enable_x64():
            loglik = jax.jit(jax.vmap(bound.objective.loglik, (0, None)))
            fast = np.asarray(loglik(design.by_cell(sets), bound.of_cells_alone(bound.counts)))
        assert np.ptp(by_cell) > 0.1
        assert np.diff(fast) == approx(np.diff(by_cell), abs=1e-8)

        expected = flat(bound.of_cells_alone(bound.counts_of(means[:1])))[0]
        counts = jax.tree.map(lambda array: array[None], bound.expected_counts(sets[0]))
        assert flat(bound.of_cells_alone(counts))[0] == approx(expected, rel=1e-9, abs=1e-9)

        drawn = flat(bound.of_cells_alone(bound.draw(sets[0], rng, 2000)))
        assert np.all(
            np.abs(drawn.mean(axis=0) - expected) <= 5 * np.sqrt(np.abs(expected) / 2000) + 2e-3
        )


def flat(replicates):
    return np.hstack([array.reshape(len(array), -1) for array in jax.tree.leaves(replicates)])


@pytest.mark.parametrize("name", FAMILIES)
def test_a_description_names_the_arguments_of_its_class(name):
    family = getattr(jr, name)
    assert {*FAMILIES[name].arguments, "fixed"} == set(inspect.signature(family).parameters)
    model = family()
    assert behind(model).family is FAMILIES[name]
    assert repr(pickle.loads(pickle.dumps(model))) == repr(copy.deepcopy(model)) == repr(model)
    assert [name for name in dir(model) if not name.startswith("_")] == []


def test_the_registry_and_the_help_load_no_jax():
    code = "import sys, jaxring.cli.main; print({'jax', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
